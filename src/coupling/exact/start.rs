//! What the simplex method starts from: a plan, potentials near the optimal ones, and candidates.

use super::crash::{fill, greedy};
use super::pricing::{Prices, price};
use super::{Instance, Pair, SAMPLES, Shipment};
use crate::Result;

/// A point's first candidates. More save rounds, and slow the search for a pivot.
const FIRST_PAIRS: usize = 7;
/// The share of the mass that may be left over when each row has gone to its partner.
const UNMATCHED: f64 = 0.03;

/// What the caller knows beforehand.
#[derive(Default)]
pub(super) struct Guess {
    /// It meets the marginals, and has no cycle.
    pub plan: Option<Vec<Shipment>>,
    /// The target's.
    pub potential: Option<Vec<f64>>,
}

pub(super) struct Start {
    pub plan: Vec<Shipment>,
    /// Feasible, or infinite at a point that has no allowed pair.
    pub potentials: [Vec<f64>; 2],
    pub pairs: Vec<Pair>,
}

impl Start {
    /// Starts near `f`, with the pairs of least reduced cost in each column and each row. The `plan` is
    /// taken only on success. Those pairs, filled in order, may give a better one.
    pub fn near(
        instance: &Instance<'_>,
        mut f: Vec<f64>,
        plan: &mut Option<Vec<Shipment>>,
    ) -> Result<Self> {
        f.iter_mut().filter(|f| !f.is_finite()).for_each(|f| *f = instance.extent.high);
        let Prices { transform: g, mut pairs } = price(instance, 1, None, &f, FIRST_PAIRS)?;
        if g.iter().all(|g| g.is_finite()) {
            let rows = price(instance, 0, None, &g, FIRST_PAIRS)?;
            f = rows.transform;
            pairs.extend(rows.pairs);
        }
        let [rows, columns] = [0, 1].map(|side| 0..instance.points(side) as u32);
        if let Some(slack) = instance.slack(0) {
            pairs.extend(columns.map(|column| (slack as u32, column, 0.0)));
        }
        if let Some(slack) = instance.slack(1) {
            pairs.extend(rows.map(|row| (row, slack as u32, 0.0)));
        }
        let potentials = [f, g];
        // Among neighbours in a few dimensions, no such plan comes near a coarser copy's.
        let worth_trying = plan.is_none() || instance.cost.near_points().is_none();
        let own = worth_trying.then(|| greedy(instance, &cheapest_first(&pairs, &potentials)));
        let plans = plan.take().into_iter().chain(own).map(|plan| (instance.upper(&plan), plan));
        let plan = plans.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default().1;
        Ok(Self { plan, potentials, pairs })
    }

    /// The start for a target that is nearly a copy of the source, where almost every row can simply go
    /// to its cheapest column. Merging points would only hide that.
    pub fn obvious(instance: &Instance<'_>) -> Result<Option<Self>> {
        let (rows, columns) = instance.shape();
        if rows != columns || instance.cost.shape() != (rows, columns) || !has_partners(instance) {
            return Ok(None);
        }
        let g = vec![0.0; columns];
        let Prices { transform: f, pairs } = price(instance, 0, None, &g, 1)?;
        let tight: Vec<Pair> = pairs
            .chunk_by(|a, b| a.0 == b.0)
            .filter_map(|own| own.iter().copied().min_by(|a, b| a.2.total_cmp(&b.2)))
            .collect();
        let matched: f64 =
            fill(&mut instance.weights.clone(), &tight).iter().map(|arc| arc.mass).sum();
        let start = || Self { plan: greedy(instance, &tight), potentials: [f, g], pairs };
        Ok((matched >= (1.0 - UNMATCHED) * instance.total).then(start))
    }
}

/// Whether most of a few rows have a column of their own weight that is far cheaper than the next.
fn has_partners(instance: &Instance<'_>) -> bool {
    let ((rows, columns), low) = (instance.shape(), instance.extent.low);
    let mut costs = vec![0.0; columns];
    let lacks_one = |sample: &usize| {
        let row = sample * rows / SAMPLES;
        instance.cost.fill(row..row + 1, &mut costs);
        let best = (0..columns).min_by(|&a, &b| costs[a].total_cmp(&costs[b])).unwrap_or(0);
        let rivals = costs.iter().filter(|&&cost| cost - low <= 4.0 * (costs[best] - low)).count();
        rivals > 1 || instance.weights[0][row] != instance.weights[1][best]
    };
    (0..SAMPLES).filter(lacks_one).nth(1).is_none()
}

fn cheapest_first(pairs: &[Pair], [f, g]: &[Vec<f64>; 2]) -> Vec<Pair> {
    // Reduced costs are not negative but for rounding, and the bits of such numbers sort as they do.
    let reduced = |pair: &Pair| (pair.2 - f[pair.0 as usize] - g[pair.1 as usize]).abs().to_bits();
    let mut keyed: Vec<_> = pairs.iter().map(|pair| (reduced(pair), *pair)).collect();
    keyed.sort_unstable_by_key(|pair| pair.0);
    keyed.into_iter().map(|pair| pair.1).collect()
}
