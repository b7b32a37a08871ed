//! First plans, which meet the marginals and have no cycle.

use super::{Instance, Pair, Shipment};

/// Fills the `pairs` in their order, as far as the supply and the demand that are left allow.
///
/// Each shipment empties its row or its column, so none closes a cycle.
pub(super) fn fill([supply, demand]: &mut [Vec<f64>; 2], pairs: &[Pair]) -> Vec<Shipment> {
    let mut plan = Vec::new();
    for &(row, column, cost) in pairs {
        let mass = supply[row as usize].min(demand[column as usize]);
        if mass > 0.0 {
            supply[row as usize] -= mass;
            demand[column as usize] -= mass;
            plan.push(Shipment { row, column, mass, cost });
        }
    }
    plan
}

/// [`fill`], with what is left sent by the north-west corner rule.
pub(super) fn greedy(instance: &Instance<'_>, pairs: &[Pair]) -> Vec<Shipment> {
    let mut left = instance.weights.clone();
    let mut plan = fill(&mut left, pairs);
    let rest = north_west(&left[0], &left[1]).filter(|step| step.2 > 0.0);
    plan.extend(rest.map(|(row, column, mass)| instance.ship(row, column, mass)));
    plan
}

/// The staircase of `n + m − 1` pairs from the first to the last, with their masses, some of them 0.
pub(super) fn north_west<'w>(
    supply: &'w [f64],
    demand: &'w [f64],
) -> impl Iterator<Item = (u32, u32, f64)> + 'w {
    let (mut row, mut column, mut left) = (0, 0, [supply[0], demand[0]]);
    (1..supply.len() + demand.len()).map(move |_| {
        let mass = left[0].min(left[1]);
        let step = (row as u32, column as u32, mass);
        left = left.map(|left| left - mass);
        if row + 1 < supply.len() && (left[0] == 0.0 || column + 1 == demand.len()) {
            (row, left[0]) = (row + 1, supply[row + 1]);
        } else if column + 1 < demand.len() {
            (column, left[1]) = (column + 1, demand[column + 1]);
        }
        step
    })
}
