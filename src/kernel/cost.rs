//! The handle that every kind of cost turns into.

use std::fmt;
use std::sync::{Arc, OnceLock};

use super::dense::{Dense, Function, Subset};
use super::source::{Coarse, Source};
use super::sparse::Sparse;
use super::{EXACT, Extent, Kernel, Points, Scan, extent};
use crate::brake::Brake;
use crate::operator::Matrix;
use crate::{Error, Real, Result, check, simd};

/// The most entries of a slow cost that are worth storing: 128 MiB.
const CACHED_ENTRIES: usize = 1 << 24;

/// The cost `Cᵢⱼ` of moving a unit of mass from row `i` to column `j`. It is cheap to clone.
///
/// Entries may be negative. `f64::INFINITY` forbids a pair. See [the module](super) for the kinds.
#[derive(Clone)]
pub struct Cost<'a> {
    source: Arc<dyn Source + 'a>,
    /// Found on first use, and handed down to subsets and transposes.
    extent: Arc<OnceLock<Result<Extent, String>>>,
    /// Once it is on, trips over the entries end early, and what they return is not to be used.
    brake: Option<Brake<'a>>,
}

impl<'a> Cost<'a> {
    pub(super) fn new(source: impl Source + 'a) -> Self {
        Self { source: Arc::new(source), extent: Arc::default(), brake: None }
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
        self.source.shape()
    }

    /// One entry, or `None` outside the shape.
    pub fn get(&self, row: usize, column: usize) -> Option<f64> {
        let (rows, columns) = self.shape();
        (row < rows && column < columns).then(|| self.source.entry(row, column))
    }

    /// The Gibbs kernel `exp(−C/reg)`. Fails if an entry is NaN or `−∞`.
    pub fn kernel(&self, reg: f64) -> Result<Kernel<'a>> {
        self.check_reg(reg)?;
        Ok(Kernel::new(self.clone(), reg))
    }

    /// Refuses a `γ` that is not positive, or that these costs cannot be divided by.
    pub(crate) fn check_reg(&self, reg: f64) -> Result<()> {
        check::positive("reg", reg)?;
        let extent = self.extent()?;
        let largest = extent.low.abs().max((extent.low + extent.range).abs());
        if !(1e-290..1e290).contains(&reg) || largest / reg > 1e290 {
            return Err(Error::invalid(
                "reg",
                format!("{reg:e} is out of range for costs of {largest:e}"),
            ));
        }
        Ok(())
    }

    /// Checks the entries, once, and says how large they are.
    pub(crate) fn extent(&self) -> Result<Extent> {
        let extent = self.extent.get_or_init(|| extent::measure(self.source()));
        extent.clone().map_err(|reason| Error::invalid("cost", reason))
    }

    /// What is taken off every entry before it is divided by `γ`, so that a large common part costs
    /// no digits. It is the entry nearest to zero, or zero.
    pub(crate) fn base(&self) -> f64 {
        self.extent().map_or(0.0, |extent| 0.0f64.max(extent.low).min(extent.high))
    }

    pub(super) fn source(&self) -> &dyn Source {
        &*self.source
    }

    fn inherit<'b>(&self, mut derived: Cost<'b>) -> Cost<'b> {
        if self.extent().is_ok() {
            derived.extent = self.extent.clone();
        }
        derived
    }

    pub(crate) fn entry(&self, row: usize, column: usize) -> f64 {
        self.source.entry(row, column)
    }

    /// Writes whole rows, one after another.
    pub(crate) fn fill(&self, rows: std::ops::Range<usize>, out: &mut [f64]) {
        self.source.fill(rows, out);
    }

    pub(crate) fn transposed(&self) -> Cost<'_> {
        self.inherit(self.source.transposed()).braked(self.brake.clone())
    }

    /// The same cost, whose trips and those of its transpose end early once `brake` is on.
    pub(crate) fn braked(self, brake: Option<Brake<'a>>) -> Self {
        Self { brake, ..self }
    }

    pub(super) fn brake(&self) -> Option<&Brake<'a>> {
        self.brake.as_ref()
    }

    /// Fails if a trip may have ended early.
    pub(crate) fn finished(&self) -> Result<()> {
        if self.brake().is_some_and(Brake::is_on) { Err(Error::Halted) } else { Ok(()) }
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
        self.inherit(self.source.subset(rows, columns).unwrap_or_else(general))
    }

    /// The same cost, stored if it is slow to compute and not large.
    pub(crate) fn cached(&self) -> Self {
        let (rows, columns) = self.shape();
        if self.source.is_slow() && (1..=CACHED_ENTRIES).contains(&rows.saturating_mul(columns)) {
            return Self::new(Dense::copy_of(self.source()));
        }
        self.clone()
    }

    /// The c-transform `fᵢ = minⱼ (Cᵢⱼ − gⱼ)`.
    pub(crate) fn transform(&self, potential: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.shape().0];
        if self.source.max_plus(potential, &mut out) {
            return out.into_iter().map(|top| -top).collect();
        }
        // The cutoff leaves room for rounding in the bounds by which points are skipped.
        let cutoff = 1e-9 * self.extent().map_or(1.0, |extent| extent.range) + f64::MIN_POSITIVE;
        let base = self.base();
        Scan { cutoff, ..Scan::whole(potential) }.map(self, &mut [], |row| base - row.top)
    }

    /// Each row's mean cost under the weights `exp(vⱼ − Cᵢⱼ/γ)`.
    pub(crate) fn mean_costs(&self, v: &[f64], reg: f64) -> Vec<f64> {
        let rows = Scan::new(v, reg, EXACT).sum(self, true, &mut [], |_| 0.0);
        rows.iter().map(|row| row.mean_cost()).collect()
    }

    /// `leftᵀ·C·right`, for weights that are not negative, with `0·∞ = 0`.
    pub(crate) fn bilinear(&self, left: &[f64], right: &[f64]) -> f64 {
        if let Some(total) = self.points().and_then(|points| points.bilinear(left, right)) {
            return total;
        }
        let scan = Scan { lift: Some(right), ..Scan::whole(right) };
        let costs = scan.map(self, &mut [], |row| {
            if left[row.number] > 0.0 { row.weighted_cost(row.lift) } else { 0.0 }
        });
        simd::dot(&costs, left)
    }

    /// The points between which this cost is a distance.
    pub(crate) fn points(&self) -> Option<&Points> {
        self.source.points()
    }

    /// The costs from the rows' points to themselves, and from the columns' to themselves.
    pub(crate) fn self_costs(&self) -> Option<[Cost<'_>; 2]> {
        self.source.self_costs()
    }

    /// The one `γ` at which the kernel is cheap, which rules out annealing.
    pub(crate) fn native_reg(&self) -> Option<f64> {
        self.source.native_reg()
    }

    /// A smaller problem whose answer is a good start for this one. All weights are positive.
    pub(crate) fn coarsen(&self, source: &[f64], target: &[f64]) -> Option<Coarse> {
        self.source.coarsen(source, target)
    }
}

impl<'a, M: Into<Matrix<'a>>> From<M> for Cost<'a> {
    fn from(matrix: M) -> Self {
        Self::new(Dense::Borrowed(matrix.into()))
    }
}

impl fmt::Debug for Cost<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Cost").field("shape", &self.shape()).finish_non_exhaustive()
    }
}
