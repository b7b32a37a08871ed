//! Transport on a line. Under a convex cost the sorted matrix has the Monge property, so the
//! north-west corner rule is optimal, and any staircase through its plan gives feasible potentials.

use super::crash::north_west;
use super::{Instance, Outcome, Shipment};
use crate::cost::Cost;
use crate::cost::geometry::Geometry;

/// The cost's points, if they lie on a line and it is a convex function of their difference.
pub(super) fn points<'c>(cost: &'c Cost<'_>) -> Option<Geometry<'c>> {
    cost.geometry().filter(Geometry::is_convex_on_a_line)
}

pub(super) fn solve(instance: &Instance<'_>, points: &Geometry<'_>) -> Outcome {
    let order = [0, 1].map(|side| {
        let places = (0..instance.weights[side].len())
            .map(|at| (points.clouds[side].point(at)[0], at as u32));
        let mut places: Vec<_> = places.collect();
        places.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        places.into_iter().map(|place| place.1).collect::<Vec<_>>()
    });
    let [supply, demand] = [0, 1].map(|side| {
        order[side].iter().map(|&at| instance.weights[side][at as usize]).collect::<Vec<_>>()
    });
    let stairs = north_west(&supply, &demand).map(|(row, column, mass)| {
        instance.ship(order[0][row as usize], order[1][column as usize], mass)
    });
    let mut stairs: Vec<Shipment> = stairs.collect();
    instance.blank_dust(&mut stairs);

    // From the median outwards, so that only an outlier's own potential is large.
    let mut moved = 0.0;
    let middle = stairs.iter().position(|step| {
        moved += step.mass;
        2.0 * moved >= instance.total
    });
    let middle = middle.unwrap_or(0);
    let mut potentials = [vec![0.0; supply.len()], vec![0.0; demand.len()]];
    potentials[0][stairs[middle].row as usize] = stairs[middle].cost;
    climb(instance, stairs[middle..].iter(), &mut potentials);
    climb(instance, stairs[..=middle].iter().rev(), &mut potentials);

    stairs.retain(|step| step.mass > 0.0);
    let mut outcome = Outcome { optimal: true, ..Outcome::new(instance, stairs) };
    outcome.offer_dual(instance, potentials);
    outcome
}

/// Sets `fᵢ + gⱼ = Cᵢⱼ` on each step after the first.
fn climb<'s>(
    instance: &Instance<'_>,
    steps: impl Iterator<Item = &'s Shipment>,
    potentials: &mut [Vec<f64>; 2],
) {
    let mut steps = steps.peekable();
    let Some(mut last) = steps.next() else { return };
    while let Some(step) = steps.next() {
        let (ends, new) =
            ([step.row as usize, step.column as usize], usize::from(step.row == last.row));
        let mut potential = step.cost - potentials[1 - new][ends[1 - new]];
        // An empty corner may as well be the opposite one, or anything between. Across a wide gap,
        // that keeps the potentials small.
        let turns = |next: &&&Shipment| next.row != last.row && next.column != last.column;
        if let Some(next) = steps.peek().filter(|_| step.mass == 0.0).filter(turns) {
            let (opposite, old) = match new {
                0 => (instance.price(last.row, next.column), last.row),
                _ => (instance.price(next.row, last.column), last.column),
            };
            let least = next.cost - (opposite - potentials[new][old as usize]);
            potential = potential.min(least.max(0.0));
        }
        (potentials[new][ends[new]], last) = (potential, step);
    }
}
