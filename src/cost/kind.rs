//! What each kind of cost provides. Only `shape`, `entry` and `transposed` are required; the rest
//! are ways to be faster.

use std::ops::Range;

use super::geometry::Geometry;
use super::{Cost, Points, Scan};

/// Rows filled at a time: enough to amortise a matrix product or a transposition.
pub(crate) const BAND: usize = 64;
/// The most entries in such a band.
const BAND_ENTRIES: usize = 1 << 20;

/// Bounds on the finite entries, and whether any is infinite.
pub(crate) type Bounds = (f64, f64, bool);

pub(crate) trait CostKind: Send + Sync {
    fn shape(&self) -> (usize, usize);

    fn entry(&self, row: usize, column: usize) -> f64;

    fn transposed(&self) -> Cost<'_>;

    /// Writes whole rows, one after another.
    fn fill(&self, rows: Range<usize>, out: &mut [f64]) {
        for (row, out) in rows.zip(out.chunks_exact_mut(self.shape().1)) {
            out.iter_mut().enumerate().for_each(|(column, out)| *out = self.entry(row, column));
        }
    }

    /// Shows the rows at `places` to the visitor. A kind may number its places in an order of its
    /// own, and may leave out entries that are beyond the scan's cutoff.
    fn visit(&self, places: Range<usize>, scan: &Scan<'_>, visitor: &mut dyn Visitor) {
        visit_bands(self, places, scan, visitor);
    }

    /// The entries' bounds, if known without reading them.
    fn bounds(&self) -> Option<Bounds> {
        None
    }

    /// Whether a stored copy would be much faster to read.
    fn is_slow(&self) -> bool {
        false
    }

    /// Whether every entry is in memory already, so that a stored kernel at most doubles that.
    fn is_stored(&self) -> bool {
        false
    }

    /// The chosen rows and columns, if this kind can do better than to look them up.
    fn subset(&self, _rows: &[u32], _columns: &[u32]) -> Option<Cost<'static>> {
        None
    }

    /// The kernel as a product of small factors.
    fn factored(&self, _reg: f64) -> Option<Box<dyn Factored>> {
        None
    }

    /// Whether, for transport at this `γ`, the entries that matter are cheaper than the factors.
    fn prefers_entries(&self, _reg: f64) -> bool {
        false
    }

    /// The only `γ` at which the kernel is factored.
    fn native_reg(&self) -> Option<f64> {
        None
    }

    /// Writes `maxⱼ (gⱼ − Cᵢⱼ)` if there is a short cut to it, and returns whether there is.
    fn max_plus(&self, _potential: &[f64], _out: &mut [f64]) -> bool {
        false
    }

    /// The points between which this is a distance.
    fn points(&self) -> Option<&Points> {
        None
    }

    /// The points behind this cost and its rule, whatever that is.
    fn geometry(&self) -> Option<Geometry<'_>> {
        self.points().map(Geometry::of)
    }

    /// The costs from the rows' points to themselves, and from the columns' to themselves.
    fn self_costs(&self) -> Option<[Cost<'_>; 2]> {
        None
    }

    /// A smaller problem whose answer is a good start for this one. All weights are positive.
    fn coarsen(&self, _source: &[f64], _target: &[f64]) -> Option<Coarse> {
        None
    }
}

pub(crate) fn visit_bands(
    kind: &(impl CostKind + ?Sized),
    rows: Range<usize>,
    scan: &Scan<'_>,
    visitor: &mut dyn Visitor,
) {
    let width = kind.shape().1;
    let band = (BAND_ENTRIES / width).clamp(1, BAND).min(rows.len()).max(1);
    let mut costs = vec![0.0; band * width];
    visitor.columns(None);
    for first in rows.clone().step_by(band).take_while(|_| !scan.is_halted()) {
        let band = first..rows.end.min(first + band);
        kind.fill(band.clone(), &mut costs[..band.len() * width]);
        band.zip(costs.chunks_exact(width)).for_each(|(row, costs)| visitor.row(row, costs));
    }
}

pub(crate) trait Visitor {
    /// The columns that the next rows' costs belong to, in rising order. `None` is all of them.
    fn columns(&mut self, columns: Option<&[u32]>);

    fn row(&mut self, row: usize, costs: &[f64]);
}

/// A kernel that is applied without forming its entries.
pub(crate) trait Factored: Send + Sync {
    /// `outᵢ = ln Σⱼ Kᵢⱼ·exp(vⱼ)`, or the same for `Kᵀ`. `work` is room to be reused.
    fn log_apply(&self, transposed: bool, v: &[f64], out: &mut [f64], work: &mut [Vec<f64>; 2]);

    /// Writes each row's mean cost under the weights `Kᵢⱼ·exp(vⱼ)`, whose log sums are `log_rows`,
    /// if the factors allow that.
    fn mean_costs(&self, _v: &[f64], _log_rows: &[f64], _out: &mut [f64]) -> bool {
        false
    }
}

/// A transport problem between merged points.
pub(crate) struct Coarse {
    pub cost: Cost<'static>,
    pub source: Vec<f64>,
    pub target: Vec<f64>,
    /// From the merged rows to the columns as they were.
    pub bridge: Cost<'static>,
    /// The `γ` below which the merging shows.
    pub grain: f64,
}
