//! Distances between the cells of regular grids.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use crate::cost::kind::{Bounds, Coarse, CostKind, Factored, Visitor};
use crate::cost::separable::{Cells, Kronecker};
use crate::cost::{Cost, Metric, Points, Scan};
use crate::simd::Norm;
use crate::{Error, Result, check};

/// An axis's factor may have this many entries whatever the number of cells.
const FACTOR_ENTRIES: usize = 1 << 18;
/// Nanoseconds that a pass takes for each cell and axis, and for each stored dense or sparse entry.
/// Only their ratios matter.
const CELL_TIME: f64 = 16.0;
const DENSE_TIME: f64 = 0.1;
const SPARSE_TIME: f64 = 0.4;

/// The cells of a grid of any dimension, as a [`Cost`].
///
/// Cells are numbered with the last axis fastest. Cell `i` of an axis lies at
/// `i / (longest side − 1)`. With the squared Euclidean or the cityblock metric the kernel is
/// applied as one small product for each axis.
///
/// ```
/// use slalom::cost::{Cost, Grid};
///
/// let cost = Cost::from(Grid::new(&[3, 5])?);
/// assert_eq!(cost.shape(), (15, 15));
/// assert_eq!(cost.get(0, 4), Some(1.0));
/// # Ok::<(), slalom::Error>(())
/// ```
#[derive(Clone)]
pub struct Grid {
    sides: [Arc<Cells>; 2],
    metric: Metric,
    /// The cells as points, for the work that needs single entries.
    points: Arc<OnceLock<Points>>,
}

impl Grid {
    /// One grid for both source and target. The metric is the squared Euclidean.
    pub fn new(shape: &[usize]) -> Result<Self> {
        Self::between(shape, shape)
    }

    /// Two grids of the same dimension. Each is scaled by its own longest side.
    pub fn between(source: &[usize], target: &[usize]) -> Result<Self> {
        if source.len() != target.len() {
            let reason =
                format!("the source has {} axes and the target {}", source.len(), target.len());
            return Err(Error::invalid("shape", reason));
        }
        Ok(Self::from_sides([cells(source)?, cells(target)?].map(Arc::new), Metric::default()))
    }

    /// Sets the distance between neighbouring cells along each axis, on both sides.
    pub fn spacing(self, spacing: &[f64]) -> Result<Self> {
        check::length("spacing", self.sides[0].axes.len(), spacing.len())?;
        if let Some(step) = spacing.iter().find(|step| !(1e-130..1e130).contains(*step)) {
            let reason = format!("must be positive and finite, not {step}");
            return Err(Error::invalid("spacing", reason));
        }
        let sides = self.sides.map(|side| {
            Arc::new(spaced(side.axes.iter().map(Vec::len).zip(spacing.iter().copied())))
        });
        Ok(Self::from_sides(sides, self.metric))
    }

    /// Measures by another metric. The cosine is refused, since the first cell is the origin.
    pub fn metric(self, metric: Metric) -> Result<Self> {
        if metric == Metric::GreatCircle {
            return Err(Error::invalid("metric", "the great circle is for points, not for a grid"));
        }
        if metric == Metric::Cosine {
            let reason = "a grid's first cell is the origin, and has no cosine";
            return Err(Error::invalid("metric", reason));
        }
        Ok(Self::from_sides(self.sides, metric))
    }

    fn from_sides(sides: [Arc<Cells>; 2], metric: Metric) -> Self {
        Self { sides, metric, points: Arc::default() }
    }

    fn joining(&self, rows: &Arc<Cells>, columns: &Arc<Cells>) -> Cost<'static> {
        Self::from_sides([rows.clone(), columns.clone()], self.metric).into()
    }

    fn cells(&self) -> &Points {
        let clouds = || self.sides.each_ref().map(|side| Arc::new(side.cloud()));
        self.points.get_or_init(|| Points::from_clouds(clouds(), self.metric))
    }

    /// The cost of a step to a neighbouring cell.
    fn step_cost(&self) -> f64 {
        self.metric.norm().between(&[self.sides[0].spacing().max(self.sides[1].spacing())], &[0.0])
    }

    /// The factored kernel, if the cost is a sum over axes and the factors take linear memory.
    fn kronecker(&self, reg: f64) -> Option<Kronecker> {
        let [rows, columns] = &self.sides;
        let separable = self.metric.norm() != Norm::Euclidean || rows.axes.len() == 1;
        let limit = FACTOR_ENTRIES.max(4 * (rows.cells() + columns.cells()));
        let mut axes = rows.axes.iter().zip(&columns.axes);
        let small = axes.all(|(x, y)| x.len().saturating_mul(y.len()) <= limit);
        (separable && small).then(|| Kronecker::new(self.sides.clone(), self.metric.norm(), reg))
    }
}

fn cells(shape: &[usize]) -> Result<Cells> {
    let cells =
        shape.iter().try_fold(1u32, |cells, &side| cells.checked_mul(u32::try_from(side).ok()?));
    if shape.is_empty() || cells.is_none_or(|cells| cells == 0) {
        let reason = format!("{shape:?} must have from 1 to {} cells", u32::MAX);
        return Err(Error::invalid("shape", reason));
    }
    check::room("a grid's axes", shape.iter().sum::<usize>() as f64, "check its shape")?;
    let step = 1.0 / shape.iter().fold(1, |longest, &side| longest.max(side - 1)) as f64;
    Ok(spaced(shape.iter().map(|&side| (side, step))))
}

fn spaced(axes: impl Iterator<Item = (usize, f64)>) -> Cells {
    let axes = axes.map(|(side, step)| (0..side).map(|at| at as f64 * step).collect());
    Cells { axes: axes.collect(), kept: None }
}

impl CostKind for Grid {
    fn shape(&self) -> (usize, usize) {
        (self.sides[0].len(), self.sides[1].len())
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        self.cells().entry(row, column)
    }

    fn transposed(&self) -> Cost<'_> {
        // Once the points exist, their spatial order is worth keeping.
        match self.points.get() {
            Some(points) if self.kronecker(1.0).is_none() => points.transposed(),
            _ => self.joining(&self.sides[1], &self.sides[0]),
        }
    }

    fn fill(&self, rows: Range<usize>, out: &mut [f64]) {
        self.cells().fill(rows, out);
    }

    fn visit(&self, places: Range<usize>, scan: &Scan<'_>, visitor: &mut dyn Visitor) {
        self.cells().visit(places, scan, visitor);
    }

    fn bounds(&self) -> Option<Bounds> {
        let ends = self.sides[0].axes.iter().zip(&self.sides[1].axes);
        let gaps: Vec<f64> =
            ends.map(|(x, y)| (x[x.len() - 1] - y[0]).max(y[y.len() - 1] - x[0])).collect();
        Some((0.0, self.metric.norm().between(&gaps, &vec![0.0; gaps.len()]), false))
    }

    fn subset(&self, rows: &[u32], columns: &[u32]) -> Option<Cost<'static>> {
        let (rows, columns) = (self.sides[0].pick(rows), self.sides[1].pick(columns));
        Some(self.joining(&Arc::new(rows), &Arc::new(columns)))
    }

    fn factored(&self, reg: f64) -> Option<Box<dyn Factored>> {
        Some(Box::new(self.kronecker(reg)?))
    }

    fn prefers_entries(&self, reg: f64) -> bool {
        let ((rows, columns), axes) = (self.shape(), self.sides[0].axes.len());
        // A squared distance keeps a ball of about 30γ around each row's best column.
        let across = 1.8 * (30.0 * reg / self.step_cost()).sqrt() + 1.0;
        let squared = self.metric == Metric::SqEuclidean;
        let near = if squared { across.powi(axes as i32) } else { f64::INFINITY };
        let by_entries = rows as f64 * (DENSE_TIME * columns as f64).min(SPARSE_TIME * near);
        by_entries < CELL_TIME * (axes * self.sides[0].cells()) as f64
    }

    fn max_plus(&self, potential: &[f64], out: &mut [f64]) -> bool {
        self.kronecker(1.0).map(|kernel| kernel.max_plus(potential, out)).is_some()
    }

    fn points(&self) -> Option<&Points> {
        Some(self.cells())
    }

    fn self_costs(&self) -> Option<[Cost<'_>; 2]> {
        Some(self.sides.each_ref().map(|side| self.joining(side, side)))
    }

    fn coarsen(&self, source: &[f64], target: &[f64]) -> Option<Coarse> {
        let ((rows, source), (columns, target)) =
            (self.sides[0].merge(source), self.sides[1].merge(target));
        let rows = Arc::new(rows);
        let (cost, bridge) =
            (self.joining(&rows, &Arc::new(columns)), self.joining(&rows, &self.sides[1]));
        Some(Coarse { cost, source, target, bridge, grain: 4.0 * self.step_cost() })
    }
}

impl From<Grid> for Cost<'_> {
    fn from(grid: Grid) -> Self {
        Self::new(grid)
    }
}

debug_fields!(Grid, |it| shape: it.shape(), metric: it.metric);
