//! What moving mass costs. A [`Cost`] holds no `γ`; its [`kernel`](Cost::kernel) does.
//!
//! | kind | made from | memory |
//! |---|---|---|
//! | dense | a [`Matrix`], `&faer::Mat` or `&nalgebra::DMatrix` | borrowed |
//! | point clouds | [`Points`], with a [`Metric`], a [power](Cost::power) of one, or your own function | linear |
//! | grids | [`Grid`] | linear |
//! | sparse | [`Cost::sparse`]; a missing pair is forbidden | the stored pairs |
//! | low-rank | [`LowRank`], from factors of the kernel | linear |
//! | any other | [`Cost::from_fn`] | none |

pub(crate) mod cloud;
mod extent;
pub(crate) mod geometry;
pub(crate) mod kind;
mod kinds;
pub(crate) mod leaves;
mod metric;
mod product;
pub(crate) mod scan;
mod separable;
pub(crate) mod sphere;
pub(crate) mod tree;

pub(crate) use extent::Extent;
pub use kinds::grid::Grid;
pub use kinds::low_rank::LowRank;
pub use kinds::points::Points;
pub(crate) use kinds::points::read as read_cloud;
pub use metric::Metric;
pub(crate) use scan::{EXACT, Scan};

use std::sync::{Arc, OnceLock};

use crate::control::{Communicator, Control};
use crate::operator::Matrix;
use crate::{Error, Real, Result, check, simd};
use kind::{Coarse, CostKind};
use kinds::dense::{Dense, Subset};
use kinds::function::Function;
use kinds::sparse::Sparse;

/// A pass over fewer entries ends too soon to be worth cutting short.
pub(crate) const HALT_FROM: f64 = 4e6;
/// The most entries of a slow cost that are worth storing: 128 MiB.
const CACHED_ENTRIES: usize = 1 << 24;

/// The cost `Cᵢⱼ` of moving a unit of mass from row `i` to column `j`. It is cheap to clone.
///
/// Entries may be negative. `f64::INFINITY` forbids a pair. See [the module](self) for the kinds.
#[derive(Clone)]
pub struct Cost<'a> {
    kind: Arc<dyn CostKind + 'a>,
    /// The kind of which this is a stored copy.
    original: Option<Arc<dyn CostKind + 'a>>,
    /// Found on first use, and handed down to subsets and transposes.
    extent: Arc<OnceLock<Result<Extent, String>>>,
    control: Control<'a>,
    comm: Communicator<'a>,
}

impl<'a> Cost<'a> {
    pub(crate) fn new(kind: impl CostKind + 'a) -> Self {
        let (extent, control, comm) = Default::default();
        Self { kind: Arc::new(kind), original: None, extent, control, comm }
    }

    /// A cost whose entry `(i, j)` is `entry(i, j)`, computed when it is needed.
    pub fn from_fn(
        rows: usize,
        columns: usize,
        entry: impl Fn(usize, usize) -> f64 + Send + Sync + 'a,
    ) -> Self {
        Self::new(Function { shape: (rows, columns), entry })
    }

    /// A cost that allows only the stored pairs of a CSR or CSC matrix. A stored zero is a free move.
    pub fn sparse<T: Real, I: sprs::SpIndex, P: sprs::SpIndex>(
        matrix: sprs::CsMatViewI<'_, T, I, P>,
    ) -> Result<Cost<'static>> {
        let entries = matrix.iter().map(|(cost, (i, j))| (i.index(), j.index(), cost.as_()));
        Ok(Cost::new(Sparse::new(matrix.shape(), entries.collect())?))
    }

    /// Rows and columns.
    pub fn shape(&self) -> (usize, usize) {
        self.kind.shape()
    }

    /// One entry, or `None` outside the shape.
    pub fn get(&self, row: usize, column: usize) -> Option<f64> {
        let (rows, columns) = self.shape();
        (row < rows && column < columns).then(|| self.kind.entry(row, column))
    }

    /// Writes as many whole rows as `out` holds, from row `first` on.
    pub fn write_rows(&self, first: usize, out: &mut [f64]) -> Result<()> {
        let (rows, columns) = self.shape();
        let height = (out.len() / columns.max(1)).min(rows.saturating_sub(first));
        check::length("rows", height * columns, out.len())?;
        if !out.is_empty() {
            self.kind.fill(first..first + height, out);
        }
        Ok(())
    }

    /// Refuses a `γ` that is not positive, or that these costs cannot be divided by.
    pub(crate) fn check_reg(&self, reg: f64) -> Result<()> {
        check::positive("reg", reg)?;
        let extent = self.extent()?;
        let largest = extent.low.abs().max((extent.low + extent.range).abs());
        if !(1e-290..1e290).contains(&reg) || largest / reg > 1e290 {
            let reason = format!("{reg:e} is out of range for costs of {largest:e}");
            return Err(Error::invalid("reg", reason));
        }
        Ok(())
    }

    /// Checks the entries, once, and says how large they are.
    pub(crate) fn extent(&self) -> Result<Extent> {
        if self.extent.get().is_none() {
            let extent = extent::measure(self.kind(), self.halting_control());
            self.finished()?;
            self.extent.get_or_init(|| extent);
        }
        let extent = self.extent.get().expect("it has just been set");
        extent.clone().map_err(|reason| Error::invalid("cost", reason))
    }

    /// Whether [`extent`](Self::extent) takes too little time to need a solve's limits.
    pub(crate) fn is_quick_to_check(&self) -> bool {
        self.kind.is_stored()
            || self.entries() <= 2.0 * CACHED_ENTRIES as f64
            || self.kind.bounds().is_some()
    }

    /// What is taken off every entry before it is divided by `γ`, so that a large common part costs
    /// no digits. It is the entry nearest to zero, or zero.
    pub(crate) fn base(&self) -> f64 {
        self.extent().map_or(0.0, |extent| 0.0f64.max(extent.low).min(extent.high))
    }

    pub(crate) fn kind(&self) -> &dyn CostKind {
        &*self.kind
    }

    fn inherit<'b>(&self, mut derived: Cost<'b>) -> Cost<'b> {
        if self.extent().is_ok() {
            derived.extent = self.extent.clone();
        }
        derived
    }

    pub(crate) fn entry(&self, row: usize, column: usize) -> f64 {
        self.kind.entry(row, column)
    }

    /// Writes whole rows, one after another.
    pub(crate) fn fill(&self, rows: std::ops::Range<usize>, out: &mut [f64]) {
        self.kind.fill(rows, out);
    }

    /// In a team, it has a column for each of this member's rows.
    pub(crate) fn transposed(&self) -> Cost<'_> {
        self.inherit(self.kind.transposed()).with_control(&self.control)
    }

    /// The same cost in a solve, which counts its passes and may cut them short.
    pub(crate) fn with_control(self, control: &Control<'a>) -> Self {
        Self { control: control.clone(), ..self }
    }

    /// The same cost as one member's rows of a team's. Sums over rows are then over all members'.
    pub(crate) fn with_comm(self, comm: Communicator<'a>) -> Self {
        Self { comm, ..self }
    }

    pub(crate) fn control(&self) -> &Control<'a> {
        &self.control
    }

    pub(crate) fn comm(&self) -> Communicator<'a> {
        self.comm
    }

    /// `own`, unless some member of the team has none. All members call this together.
    pub(crate) fn if_all_have<T>(&self, own: Option<T>) -> Option<T> {
        let [missing] = self.comm.max([f64::from(own.is_none())]);
        own.filter(|_| missing == 0.0)
    }

    /// The control, if it may cut a pass short. A team finishes its passes together.
    pub(crate) fn halting_control(&self) -> Option<&Control<'a>> {
        (self.entries() >= HALT_FROM && self.control.is_serial()).then_some(&self.control)
    }

    /// Fails if a pass may have ended early, so that what it returned is not to be used.
    pub(crate) fn finished(&self) -> Result<()> {
        self.halting_control().map_or(Ok(()), Control::check)
    }

    /// Rows times columns.
    pub(crate) fn entries(&self) -> f64 {
        self.shape().0 as f64 * self.shape().1 as f64
    }

    /// The points between which this cost is a distance, if a trip can skip their far pairs.
    pub(crate) fn near_points(&self) -> Option<&Points> {
        self.points().filter(|points| !points.is_slow())
    }

    /// The chosen rows and columns, which are listed in rising order.
    pub(crate) fn subset(&self, rows: &[u32], columns: &[u32]) -> Self {
        if (rows.len(), columns.len()) == self.shape() {
            return self.clone();
        }
        let general = || Self::new(Subset::new(self.clone(), rows, columns)).cached();
        let subset = self.inherit(self.kind.subset(rows, columns).unwrap_or_else(general));
        subset.with_control(&self.control).with_comm(self.comm)
    }

    /// The same cost, stored if it is slow to compute and not large.
    pub(crate) fn cached(&self) -> Self {
        let (rows, columns) = self.shape();
        if self.kind.is_slow() && (1..=CACHED_ENTRIES).contains(&rows.saturating_mul(columns)) {
            let original = Some(self.kind.clone());
            return Self { original, ..Self::new(Dense::copy_of(self.kind())) };
        }
        self.clone()
    }

    /// The c-transform `fᵢ = minⱼ (Cᵢⱼ − gⱼ)`.
    pub(crate) fn transform(&self, potential: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.shape().0];
        if self.kind.max_plus(potential, &mut out) {
            self.control.count_passes(1.0);
            return out.into_iter().map(|top| -top).collect();
        }
        // The cutoff leaves room for rounding in the bounds by which points are skipped.
        let cutoff = 1e-9 * self.extent().map_or(1.0, |extent| extent.range) + f64::MIN_POSITIVE;
        let base = self.base();
        Scan { cutoff, ..Scan::whole(potential) }.map(self, &mut [], |row| base - row.top)
    }

    /// The c-transform `gⱼ = minᵢ (Cᵢⱼ − fᵢ)`, over the whole team's rows.
    pub(crate) fn column_transform(&self, potential: &[f64]) -> Vec<f64> {
        let mut negated = vec![f64::NEG_INFINITY; self.shape().1];
        if !potential.is_empty() {
            negated = self.transposed().transform(potential).iter().map(|g| -g).collect();
        }
        self.comm.max_all(&mut negated);
        negated.into_iter().map(|g| -g).collect()
    }

    /// Each row's mean cost under the weights `exp(vⱼ − Cᵢⱼ/γ)`.
    pub(crate) fn mean_costs(&self, v: &[f64], reg: f64) -> Vec<f64> {
        self.control.count_passes(1.0);
        let rows = Scan::new(v, reg, EXACT).sum(self, true, &mut [], |_| 0.0);
        rows.iter().map(|row| row.mean_cost()).collect()
    }

    /// `leftᵀ·C·right`, for weights that are not negative, with `0·∞ = 0`.
    pub(crate) fn bilinear(&self, left: &[f64], right: &[f64]) -> f64 {
        if let Some(total) = self.points().and_then(|points| points.bilinear(left, right)) {
            return total;
        }
        let scan = Scan { bias: Some(right), ..Scan::whole(right) };
        let costs = scan.map(self, &mut [], |row| {
            if left[row.number] > 0.0 { row.weighted_cost(row.bias) } else { 0.0 }
        });
        simd::dot(&costs, left)
    }

    /// The points between which this cost is a distance.
    pub(crate) fn points(&self) -> Option<&Points> {
        self.kind.points()
    }

    /// The points behind this cost and its rule. A stored copy still knows them.
    pub(crate) fn geometry(&self) -> Option<geometry::Geometry<'_>> {
        self.original.as_ref().unwrap_or(&self.kind).geometry()
    }

    /// The costs from the rows' points to themselves, and from the columns' to themselves.
    pub(crate) fn self_costs(&self) -> Option<[Cost<'_>; 2]> {
        self.kind.self_costs()
    }

    /// The one `γ` at which the kernel is cheap, which rules out annealing.
    pub(crate) fn native_reg(&self) -> Option<f64> {
        self.kind.native_reg()
    }

    /// A smaller problem whose answer is a good start for this one. All weights are positive.
    pub(crate) fn coarsen(&self, source: &[f64], target: &[f64]) -> Option<Coarse> {
        self.kind.coarsen(source, target)
    }
}

impl<'a, M: Into<Matrix<'a>>> From<M> for Cost<'a> {
    fn from(matrix: M) -> Self {
        Self::new(Dense::Borrowed(matrix.into()))
    }
}

debug_fields!(Cost<'_>, |it| shape: it.shape());
