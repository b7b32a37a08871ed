//! Proof that a team's allowed pairs cannot carry the mass. One process asks a maximum flow first;
//! a team has no such flow, and finds the proof in the potential as it runs away.

use super::instance::Level;
use crate::cost::Scan;
use crate::{Error, Result};

/// A shortage below this may be rounding in the sums of the weights.
const ROUNDING: f64 = 1e-11;

/// Whether the columns lack more than `least`, which proves that there is no plan. Fails if they
/// lack that only without the costs that stand for infinity: a team cannot anneal up to those.
pub(super) fn is_short(level: &Level<'_>, v: &[f64], least: f64) -> Result<bool> {
    let own = level.cost.extent()?;
    let seen =
        [f64::from(own.forbids), f64::from(own.ceiling < own.high), own.low + 2.0 * own.range];
    let [forbids, gap, ceiling] = level.comm.max(seen);
    if forbids > 0.0 && shortage(level, v, f64::MAX) > least {
        return Ok(true);
    }
    if gap > 0.0 && shortage(level, v, ceiling) > least {
        let reason = "a cost far above the rest has to be paid, which needs a single process";
        return Err(Error::invalid("cost", reason));
    }
    Ok(false)
}

/// The most that the columns with the highest `v` want beyond the mass of all rows that can reach
/// them at a cost up to the `ceiling`, or zero. This is Hall's condition.
fn shortage(level: &Level<'_>, v: &[f64], ceiling: f64) -> f64 {
    let potential = |column: usize| v[column] - level.log_target[column];
    let mut order: Vec<usize> = (0..v.len()).collect();
    order.sort_by(|&a, &b| potential(b).total_cmp(&potential(a)));
    let mut places = vec![0; v.len()];
    order.iter().enumerate().for_each(|(place, &column)| places[column] = place);

    let firsts = Scan::whole(v).map(&level.cost, &mut [], |row| {
        let allowed = (0..row.costs.len()).filter(|&at| row.costs[at] <= ceiling);
        allowed.map(|at| places[row.column(at)]).min()
    });
    let mut supplies = vec![0.0; v.len()];
    for (first, mass) in firsts.into_iter().zip(&level.source) {
        first.into_iter().for_each(|first| supplies[first] += mass);
    }
    level.comm.sum_all(&mut supplies);
    let (mut short, mut most) = (0.0, 0.0f64);
    for (column, supply) in order.into_iter().zip(supplies) {
        short += level.target[column] - supply;
        most = most.max(short - ROUNDING);
    }
    most
}
