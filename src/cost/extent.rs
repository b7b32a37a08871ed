//! Checking a cost's entries, and measuring their range robustly.

use super::Scan;
use super::kind::{Bounds, CostKind, Visitor};
use super::scan::{for_each, split};
use crate::control::Control;
use crate::simd;

/// Costs beyond an empty stretch of this many powers of two mean "forbidden", not "scale".
const GAP_OCTAVES: usize = 20;
/// Above costs that are all equal, no gap can be measured. There this size means "forbidden".
const HUGE: f64 = 1e18;
/// Entries looked at to decide whether a search for a gap is needed.
const SAMPLES: usize = 61;

/// How large a cost's entries are.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Extent {
    /// Bounds on the finite entries.
    pub low: f64,
    pub high: f64,
    /// The spread of the ordinary entries, which are those up to `ceiling`.
    pub range: f64,
    /// Entries above this are infinite, or so far beyond the rest that they stand for infinity.
    pub ceiling: f64,
    /// Whether any entry is infinite.
    pub forbids: bool,
}

impl Extent {
    /// Whether some entries must be kept out of a rounded plan.
    pub fn has_forbidden(&self) -> bool {
        self.forbids || self.ceiling < self.high
    }

    /// The same, as part of a problem that forbids pairs somewhere and has costs of this `range`.
    pub fn forbidding(self, range: f64) -> Self {
        Self { range: range.max(self.range), forbids: true, ..self }
    }

    /// The same, with every finite entry taken at its word.
    pub fn literal(self) -> Self {
        Self { range: self.high - self.low, ceiling: f64::MAX, ..self }
    }
}

/// Returns the extent, or what is wrong with the first bad entry.
pub fn measure(kind: &dyn CostKind, control: Option<&Control<'_>>) -> Result<Extent, String> {
    let (rows, columns) = kind.shape();
    if rows.max(columns) > u32::MAX as usize {
        return Err(format!("{rows} by {columns} is beyond the limit of {} a side", u32::MAX));
    }
    let known = if rows == 0 || columns == 0 { Some((0.0, 0.0, false)) } else { kind.bounds() };
    let (low, high, forbids) = known.map_or_else(|| read_bounds(kind, control), Ok)?;
    let (low, high) = if low <= high { (low, high) } else { (0.0, 0.0) };
    if !(high - low).is_finite() {
        return Err("the entries' range overflows; scale them down".to_owned());
    }
    let extent = Extent { low, high, range: high - low, ceiling: f64::MAX, forbids };
    let suspect = known.is_none() && may_have_gap(kind, extent);
    Ok(if suspect { below_gap(kind, extent, control) } else { extent })
}

fn read_bounds(kind: &dyn CostKind, control: Option<&Control<'_>>) -> Result<Bounds, String> {
    let (width, start) = (kind.shape().1, (f64::INFINITY, f64::NEG_INFINITY, false, None));
    let parts = fold(kind, control, start, |(low, high, forbids, fault), row, columns, costs| {
        *forbids |= costs.len() < width;
        let (least, most, finite) = simd::extremes(costs);
        if finite && least > f64::NEG_INFINITY {
            (*low, *high) = (low.min(least), high.max(most));
            return;
        }
        for (at, &cost) in costs.iter().enumerate() {
            if cost.is_finite() {
                (*low, *high) = (low.min(cost), high.max(cost));
            } else if cost == f64::INFINITY {
                *forbids = true;
            } else {
                let column = columns.map_or(at, |columns| columns[at] as usize);
                fault.get_or_insert((row, column, cost));
            }
        }
    });
    if let Some((row, column, cost)) = parts.iter().find_map(|part| part.3) {
        return Err(format!("the entry in row {row}, column {column} (from 0) is {cost}"));
    }
    let start = (f64::INFINITY, f64::NEG_INFINITY, false);
    Ok(parts.iter().fold(start, |all, part| (all.0.min(part.0), all.1.max(part.1), all.2 | part.2)))
}

/// Whether a sample leaves room for a gap: few of its entries come near the largest.
fn may_have_gap(kind: &dyn CostKind, extent: Extent) -> bool {
    let (rows, columns) = kind.shape();
    let far = |at: usize| {
        let cost =
            kind.entry(at * rows / SAMPLES, (at * 37 % SAMPLES) * columns / SAMPLES) - extent.low;
        cost.is_finite() && cost > extent.range * 1e-3 && cost < extent.range * 0.999
    };
    extent.range > 0.0 && (0..SAMPLES).filter(|&at| far(at)).count() < SAMPLES * 3 / 4
}

/// Leaves out of the range whatever lies above the highest gap.
fn below_gap(kind: &dyn CostKind, extent: Extent, control: Option<&Control<'_>>) -> Extent {
    let octave = |spread: f64| (spread.to_bits() >> 52) as usize & 2047;
    let parts = fold(kind, control, vec![0.0f64; 2048], |tops, _, _, costs| {
        for spread in costs.iter().map(|cost| cost - extent.low) {
            let top = &mut tops[octave(spread)];
            *top = if spread > *top { spread } else { *top };
        }
    });
    let top = |octave: usize| parts.iter().map(|tops| tops[octave]).fold(0.0, f64::max);
    let taken: Vec<usize> = (1..2047).filter(|&octave| top(octave) > 0.0).collect();
    // Differences at the level of rounding are no scale of their own.
    let is_scale = |spread: f64| spread > 1e-12 * extent.range || extent.range >= HUGE;
    let is_gap = |pair: &&[usize]| pair[1] - pair[0] > GAP_OCTAVES && is_scale(top(pair[0]));
    let range = match (taken.windows(2).rfind(is_gap), taken.first()) {
        (Some(pair), _) => top(pair[0]),
        (None, Some(&lowest)) if top(lowest) >= HUGE && extent.low.abs() < 1e-6 * HUGE => 0.0,
        _ => return extent,
    };
    Extent { range, ceiling: extent.low + 2.0 * range, ..extent }
}

/// Folds every row into one state for each part.
fn fold<S: Clone + Send>(
    kind: &dyn CostKind,
    control: Option<&Control<'_>>,
    start: S,
    step: impl Fn(&mut S, usize, Option<&[u32]>, &[f64]) + Sync,
) -> Vec<S> {
    struct Folder<'f, S, F>(&'f mut S, &'f F, Option<Vec<u32>>);
    impl<S, F: Fn(&mut S, usize, Option<&[u32]>, &[f64])> Visitor for Folder<'_, S, F> {
        fn columns(&mut self, columns: Option<&[u32]>) {
            self.2 = columns.map(<[u32]>::to_vec);
        }
        fn row(&mut self, row: usize, costs: &[f64]) {
            (self.1)(self.0, row, self.2.as_deref(), costs);
        }
    }
    let (rows, columns) = kind.shape();
    let parts = split(rows, columns, rows.saturating_mul(columns));
    let mut parts: Vec<_> = parts.into_iter().map(|places| (places, start.clone())).collect();
    let everything = Scan { control, ..Scan::whole(&[]) };
    for_each(&mut parts, |(places, state)| {
        kind.visit(places.clone(), &everything, &mut Folder(state, &step, None))
    });
    parts.into_iter().map(|(_, state)| state).collect()
}
