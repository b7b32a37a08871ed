//! Passes over all pairs, which find each point's pairs of least reduced cost.

use std::cell::RefCell;

use super::basis::ROUNDING;
use super::{Instance, Pair, SAMPLES};
use crate::Result;
use crate::cost::scan::Row;
use crate::cost::{Cost, Scan};
use crate::simd::{self, WIDTH};

/// A row is dealt into this many hands, whose best entries bound its `k`-th best.
const HANDS: usize = 32;

thread_local! {
    /// Room for the places that are selected from a row.
    static PLACES: RefCell<Vec<u32>> = const { RefCell::new(Vec::new()) };
}

/// What a pass finds for one side's points, given the other side's potential.
pub(super) struct Prices {
    /// The c-transform, such as `fᵢ = minⱼ (Cᵢⱼ − gⱼ)`.
    pub transform: Vec<f64>,
    /// None is forbidden, and none has a slack.
    pub pairs: Vec<Pair>,
}

/// The cost with a row for each point of `side`.
pub(super) fn facing<'c>(cost: &'c Cost<'_>, side: usize) -> Cost<'c> {
    if side == 0 { cost.clone() } else { cost.transposed() }
}

/// The potential of `side` that is the c-transform of the `other`.
pub(super) fn transform(instance: &Instance<'_>, side: usize, other: &[f64]) -> Result<Vec<f64>> {
    let cost = facing(&instance.cost, side);
    let least = cost.transform(&other[..cost.shape().1]);
    cost.finished().map(|()| with_slacks(instance, side, least, other))
}

/// Completes a c-transform between the points other than the slacks.
fn with_slacks(
    instance: &Instance<'_>,
    side: usize,
    mut least: Vec<f64>,
    other: &[f64],
) -> Vec<f64> {
    let (points, slack) = other.split_at(instance.points(1 - side));
    if let [slack] = slack {
        least.iter_mut().for_each(|least| *least = least.min(-slack));
    }
    least.extend(instance.slack(side).map(|_| -simd::extremes(points).1));
    least
}

/// Lists about `count` pairs of least reduced cost for each point of `side`, and more for a point
/// that outweighs the other side's. Given its `own` potential, it does so only for the points at
/// which `fᵢ + gⱼ ≤ Cᵢⱼ` fails.
pub(super) fn price(
    instance: &Instance<'_>,
    side: usize,
    own: Option<&[f64]>,
    other: &[f64],
    count: usize,
) -> Result<Prices> {
    let cost = facing(&instance.cost, side);
    let (base, width) = (cost.base(), cost.shape().1);
    let (zeros, partners) = (vec![0.0; width], width as f64 / instance.total);
    // The cutoff leaves room for rounding in the bounds by which far points are skipped. A tree keeps
    // the neighbours' best columns too, but in many dimensions each row is screened by itself.
    let screened = cost.points().is_some() && cost.near_points().is_none();
    let reach = if screened { reach(&cost, other, count) } else { 0.0 };
    let cutoff = reach + 1e-13 * instance.extent.range + f64::MIN_POSITIVE;
    let rows = Scan { cutoff, ..Scan::whole(&other[..width]) }.map(&cost, &mut [], |row| {
        let least = base - row.top;
        if own.is_some_and(|own| least >= own[row.number] - ROUNDING * least.abs()) {
            return (least, Vec::new());
        }
        let count = count + (partners * instance.weights[side][row.number]) as usize;
        (least, PLACES.with_borrow_mut(|places| cheapest(row, &zeros, count, places)))
    });
    cost.finished()?;
    let mut pairs = Vec::with_capacity(rows.iter().map(|row| row.1.len()).sum());
    for (row, point) in rows.iter().zip(0..) {
        let allowed = row.1.iter().filter(|pair| pair.1 < instance.toll);
        let pair = |&(at, cost): &_| if side == 0 { (point, at, cost) } else { (at, point, cost) };
        pairs.extend(allowed.map(pair));
    }
    let least = rows.iter().map(|row| row.0).collect();
    Ok(Prices { transform: with_slacks(instance, side, least, other), pairs })
}

/// How far above its least reduced cost a row has `count` more, at most, among a few rows.
fn reach(cost: &Cost<'_>, potential: &[f64], count: usize) -> f64 {
    let ((rows, columns), mut reduced) = (cost.shape(), vec![0.0; cost.shape().1]);
    let of_row = |row: usize| {
        cost.fill(row..row + 1, &mut reduced);
        simd::axpy(-1.0, &potential[..columns], &mut reduced);
        let least = simd::extremes(&reduced).0;
        *reduced.select_nth_unstable_by(count.min(columns - 1), f64::total_cmp).1 - least
    };
    (0..rows).step_by(rows.div_ceil(SAMPLES)).map(of_row).fold(0.0, f64::max)
}

/// The columns and costs of the row's largest exponents: from `count` to twice as many, if it has so
/// many allowed pairs.
fn cheapest(row: &Row<'_>, zeros: &[f64], count: usize, places: &mut Vec<u32>) -> Vec<(u32, f64)> {
    let floor = if count == 1 { row.top.max(f64::MIN) } else { floor(row.exponents, count) };
    places.resize(places.len().max(row.exponents.len() + WIDTH), 0);
    let mut found = simd::select(row.exponents, zeros, floor.next_down(), places);
    if found > 2 * count {
        // Rows that are alike must break their ties differently, or all would want the same columns.
        let offset = (row.number as u32).wrapping_mul(31);
        let lot = |at: u32| at.wrapping_add(offset).wrapping_mul(0x9E37_79B9);
        places[..found].select_nth_unstable_by(2 * count, |&a, &b| {
            let order = row.exponents[b as usize].total_cmp(&row.exponents[a as usize]);
            order.then_with(|| lot(a).cmp(&lot(b)))
        });
        found = 2 * count;
    }
    let pair = |&at: &u32| (row.column(at as usize) as u32, row.costs[at as usize]);
    places[..found].iter().map(pair).collect()
}

/// A finite number that is not far below the `rank`-th largest of `values`, unless that is `−∞`.
fn floor(values: &[f64], rank: usize) -> f64 {
    let Some(place) = HANDS.checked_sub(rank) else { return f64::MIN };
    let mut tops = [f64::MIN; HANDS];
    let (deals, rest) = values.as_chunks::<HANDS>();
    let mut deal = |deal: &[f64]| {
        tops.iter_mut().zip(deal).for_each(|(top, &x)| *top = if x > *top { x } else { *top });
    };
    deals.iter().for_each(|whole| deal(whole));
    deal(rest);
    *tops.select_nth_unstable_by(place, f64::total_cmp).1
}
