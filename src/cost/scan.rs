//! One parallel trip over a cost's rows, with each row's exponents `vⱼ − Cᵢⱼ/γ` worked out.

use std::ops::Range;

use rayon::prelude::*;

use super::kind::Visitor;
use super::product::Tiles;
use super::{Cost, Points};
use crate::control::Control;
use crate::simd::{self, Aligned};

/// The relative accuracy of a sum that is to count as exact.
pub(crate) const EXACT: f64 = 1e-14;
/// Entries in a part, below which another thread is not worth waking.
const PART_ENTRIES: usize = 1 << 16;
/// Each part has its own column sums: more parts feed more cores, and take longer to add up.
const MOST_PARTS: usize = 64;
const MOST_PARTIAL_SUMS: usize = 1 << 22;

/// A point cloud has this many times fewer parts, since each starts by looking at every column.
const DESCENT_SPARING: usize = 5;

/// What a trip is about.
#[derive(Clone, Copy)]
pub(crate) struct Scan<'s> {
    pub v: &'s [f64],
    pub reg: f64,
    /// An entry may be left out if its exponent, plus its column's bias, is more than this below
    /// the row's largest exponent.
    pub cutoff: f64,
    /// Added to each column's exponents before they are compared with the cutoff. It keeps in the
    /// entries that matter to a light column, though not to their rows.
    pub bias: Option<&'s [f64]>,
    /// The error that each exponent may have, beyond rounding.
    pub slack: f64,
    /// The place at which [`sum`](Self::sum) starts. The rows before it get a sum of zero.
    pub first: usize,
    /// What may cut the trip short. The trip fills it in, for the kind of cost to see.
    pub control: Option<&'s Control<'s>>,
}

/// One row of a trip. The slices are about the same columns.
pub(crate) struct Row<'r> {
    pub number: usize,
    /// `None` is all columns.
    pub columns: Option<&'r [u32]>,
    pub costs: &'r [f64],
    /// `vⱼ − (Cᵢⱼ − base)/γ`
    pub exponents: &'r mut [f64],
    /// Empty if the scan has none.
    pub bias: &'r [f64],
    /// This part's column sums, if they were asked for.
    pub sums: &'r mut [f64],
    /// The largest exponent.
    pub top: f64,
}

impl Row<'_> {
    /// Turns the exponents into `exp(exponent − top)`, and returns their sum.
    pub fn exponentiate(&mut self) -> f64 {
        let top = if self.top.is_finite() { self.top } else { 0.0 };
        simd::exp_sum(self.exponents, top, f64::NEG_INFINITY)
    }

    pub fn column(&self, at: usize) -> usize {
        self.columns.map_or(at, |columns| columns[at] as usize)
    }

    /// `Σ Cᵢⱼ·weightsⱼ`, with `0·∞ = 0`.
    pub fn weighted_cost(&self, weights: &[f64]) -> f64 {
        let total = simd::dot(self.costs, weights);
        if !total.is_nan() {
            return total;
        }
        let terms = self.costs.iter().zip(weights).filter(|(_, weight)| **weight != 0.0);
        terms.map(|(cost, weight)| cost * weight).sum()
    }
}

/// A row's entries `exp(vⱼ − (Cᵢⱼ − base)/γ − top)`, added up.
#[derive(Clone, Copy, Default)]
pub(crate) struct RowSum {
    pub number: usize,
    /// At or somewhat below the largest exponent.
    pub top: f64,
    pub sum: f64,
    /// The sum of entry times cost.
    pub cost: f64,
}

impl RowSum {
    pub fn log(&self) -> f64 {
        self.top + self.sum.ln()
    }

    pub fn mean_cost(&self) -> f64 {
        if self.sum > 0.0 { self.cost / self.sum } else { 0.0 }
    }
}

impl<'s> Scan<'s> {
    /// A trip whose row sums have at least this relative accuracy.
    pub fn new(v: &'s [f64], reg: f64, accuracy: f64) -> Self {
        Self { reg, cutoff: (v.len() as f64 / accuracy).ln(), ..Self::whole(v) }
    }

    /// A trip that leaves nothing out, with `γ = 1`.
    pub fn whole(v: &'s [f64]) -> Self {
        Self { v, reg: 1.0, cutoff: f64::INFINITY, bias: None, slack: 0.0, first: 0, control: None }
    }

    /// Whether the remaining rows need not be visited. Kinds of cost ask every few dozen rows.
    pub(crate) fn is_halted(&self) -> bool {
        self.control.is_some_and(Control::is_stopped)
    }

    /// Returns `work`'s result for each row. Whatever it adds to a row's `sums` is totalled in
    /// `sums`, which is otherwise empty.
    pub fn map<T: Default + Send>(
        &self,
        cost: &Cost<'_>,
        sums: &mut [f64],
        work: impl Fn(&mut Row<'_>) -> T + Sync,
    ) -> Vec<T> {
        cost.control().count_passes(1.0);
        self.map_rows(cost, sums, work)
    }

    fn map_rows<T: Default + Send>(
        &self,
        cost: &Cost<'_>,
        sums: &mut [f64],
        work: impl Fn(&mut Row<'_>) -> T + Sync,
    ) -> Vec<T> {
        in_parts(cost, self.first, 1, sums, |places, width, results| {
            self.part(cost, places, width, &mut |row| results.push((row.number, work(row))))
        })
    }

    /// Returns each row's sum. If there are `sums`, writes to them the columns' sums when each row
    /// has the weight that `weigh` gives it. The rows' costs are added up only if `priced`. The caller counts the pass.
    pub fn sum(
        &self,
        cost: &Cost<'_>,
        priced: bool,
        sums: &mut [f64],
        weigh: impl Fn(&RowSum) -> f64 + Sync,
    ) -> Vec<RowSum> {
        let (points, near) = (cost.points().filter(|_| cost.entries() > 0.0), cost.near_points());
        let product = points.and_then(Points::product);
        let tiled = product.and_then(|product| Some((product.tiles_for(self)?, product)));
        if near.is_none() && tiled.is_none() {
            return self.map_rows(cost, sums, |row| {
                let sum = row.exponentiate();
                let cost = if priced { row.weighted_cost(row.exponents) } else { 0.0 };
                let total = RowSum { number: row.number, top: row.top, sum, cost };
                simd::axpy(weigh(&total), row.exponents, row.sums);
                total
            });
        }
        let (base, scan) =
            (cost.base() / self.reg, Scan { control: cost.halting_control(), ..*self });
        in_parts(cost, self.first, DESCENT_SPARING, sums, |places, width, results| {
            let mut sums = vec![0.0; width];
            let weigh = &mut |total: RowSum| {
                let total = RowSum { top: total.top + base, ..total };
                results.push((total.number, total));
                weigh(&total)
            };
            if let Some((tiles, product)) = &tiled {
                match tiles {
                    Tiles::Single => product.sum::<f32>(places, &scan, priced, &mut sums, weigh),
                    Tiles::Double => product.sum::<f64>(places, &scan, priced, &mut sums, weigh),
                }
            } else if let Some(points) = near {
                points.descent(&scan).sum(places, priced, &mut sums, weigh);
            }
            sums
        })
    }

    /// Visits the rows at `places` on this thread, and returns `width` column sums.
    pub fn part(
        &self,
        cost: &Cost<'_>,
        places: Range<usize>,
        width: usize,
        work: &mut dyn FnMut(&mut Row<'_>),
    ) -> Vec<f64> {
        let mut scanner = Scanner {
            scan: self,
            base: cost.base(),
            work,
            columns: None,
            v: Aligned::default(),
            bias: Vec::new(),
            exponents: Aligned::default(),
            tile_sums: Aligned::default(),
            sums: vec![0.0; width],
        };
        if !places.is_empty() {
            let scan = Scan { control: cost.halting_control(), ..*self };
            cost.kind().visit(places, &scan, &mut scanner);
        }
        scanner.flush();
        scanner.sums
    }
}

/// Runs `work` on each part's places. It lists its rows' results and returns its column sums.
fn in_parts<T: Default + Send>(
    cost: &Cost<'_>,
    first: usize,
    sparing: usize,
    sums: &mut [f64],
    work: impl Fn(Range<usize>, usize, &mut Vec<(usize, T)>) -> Vec<f64> + Sync,
) -> Vec<T> {
    let ((rows, columns), width) = (cost.shape(), sums.len());
    let parts = split(rows - first, columns, (rows - first).saturating_mul(columns) / sparing)
        .into_iter()
        .map(|places| first + places.start..first + places.end)
        .filter(|places| !places.is_empty());
    let mut parts: Vec<_> = parts.map(|places| (places, Vec::new(), Vec::new())).collect();
    cost.near_points().inspect(|points| points.sort_rows());
    for_each(&mut parts, |(places, results, sums)| *sums = work(places.clone(), width, results));
    sums.fill(0.0);
    let mut out: Vec<T> = std::iter::repeat_with(T::default).take(rows).collect();
    for (_, results, part_sums) in parts {
        simd::bulk::axpy(1.0, &part_sums, sums);
        results.into_iter().for_each(|(row, result)| out[row] = result);
    }
    out
}

/// Cuts rows into parts by halving. The cuts depend on sizes alone, never on the thread count, so
/// that sums have the same bits on any number of threads.
pub(crate) fn split(rows: usize, columns: usize, entries: usize) -> Vec<Range<usize>> {
    let columns = columns.max(1);
    // Adding up the parts' column sums must stay small beside the work on the entries.
    let affordable = (entries / (96 * columns)).max(2).min((MOST_PARTIAL_SUMS / columns).max(4));
    let wanted = (entries / (PART_ENTRIES / 2)).min(affordable).min(MOST_PARTS).min(rows);
    let mut parts: Vec<_> = std::iter::once(0..rows).collect();
    while 2 * parts.len() <= wanted {
        parts = parts.into_iter().flat_map(halves).collect();
    }
    parts
}

pub(crate) fn halves(span: Range<usize>) -> [Range<usize>; 2] {
    let middle = span.start + span.len() / 2;
    [span.start..middle, middle..span.end]
}

/// Works on the parts in parallel; a lone one stays on this thread.
pub(crate) fn for_each<P: Send>(parts: &mut [P], work: impl Fn(&mut P) + Sync) {
    fn spread<P: Send>(parts: &mut [P], work: &(dyn Fn(&mut P) + Sync)) {
        parts.par_iter_mut().for_each(work);
    }
    if let [only] = parts { work(only) } else { spread(parts, &work) }
}

/// Gathers a tile's columns, so that its rows are dense, and scatters its sums when it ends.
struct Scanner<'s> {
    scan: &'s Scan<'s>,
    base: f64,
    work: &'s mut dyn FnMut(&mut Row<'_>),
    columns: Option<Vec<u32>>,
    v: Aligned<f64>,
    bias: Vec<f64>,
    exponents: Aligned<f64>,
    tile_sums: Aligned<f64>,
    sums: Vec<f64>,
}

impl Scanner<'_> {
    fn flush(&mut self) {
        let Self { columns, tile_sums, sums, .. } = self;
        let Some(columns) = columns else { return simd::axpy(1.0, tile_sums, sums) };
        columns.iter().zip(tile_sums.iter()).for_each(|(&at, sum)| sums[at as usize] += sum);
    }
}

impl Visitor for Scanner<'_> {
    fn columns(&mut self, columns: Option<&[u32]>) {
        self.flush();
        let (v, bias) = (self.scan.v, self.scan.bias.unwrap_or_default());
        let width = columns.map_or(v.len(), <[u32]>::len);
        let own_v = self.v.resize(width);
        self.exponents.resize(width);
        self.tile_sums.reset(if self.sums.is_empty() { 0 } else { width }, 0.0);
        self.bias.clear();
        if let Some(columns) = columns {
            columns.clone_into(self.columns.get_or_insert_default());
            own_v.iter_mut().zip(columns).for_each(|(out, &at)| *out = v[at as usize]);
            if !bias.is_empty() {
                self.bias.extend(columns.iter().map(|&at| bias[at as usize]));
            }
        } else {
            self.columns = None;
            own_v.copy_from_slice(v);
            self.bias.extend_from_slice(bias);
        }
    }

    fn row(&mut self, number: usize, costs: &[f64]) {
        let top =
            simd::exponents(&mut self.exponents, costs, &self.v, self.base, 1.0 / self.scan.reg);
        (self.work)(&mut Row {
            number,
            columns: self.columns.as_deref(),
            costs,
            exponents: &mut self.exponents,
            bias: &self.bias,
            sums: &mut self.tile_sums,
            top,
        });
    }
}
