//! Distances between two point clouds, computed on the fly.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::distance::Distance;
use crate::control::{Communicator, Seat};
use crate::cost::cloud::Cloud;
use crate::cost::kind::{Bounds, Coarse, CostKind, Visitor, visit_bands};
use crate::cost::leaves::Leaf;
use crate::cost::product::{Centred, Product};
use crate::cost::tree::Descent;
use crate::cost::{Cost, Metric, Scan, sphere};
use crate::operator::Matrix;
use crate::simd::{self, Aligned, Norm, WIDTH};
use crate::{Error, Result, check};

/// Up to this dimension, neighbours are near enough for skipping and merging to pay.
const LOW_DIMENSION: usize = 8;

/// Two point clouds, as a [`Cost`] that takes memory linear in the number of points.
///
/// ```
/// use slalom::cost::{Cost, Metric, Points};
/// use slalom::operator::Matrix;
///
/// let x = Matrix::row_major(&[0.0, 0.0, 1.0, 1.0], 2, 2)?;
/// let y = Matrix::row_major(&[3.0, 4.0], 1, 2)?;
/// let cost = Cost::from(Points::new(x, y)?.metric(Metric::Euclidean)?);
/// assert_eq!(cost.get(0, 0), Some(5.0));
/// # Ok::<(), slalom::Error>(())
/// ```
#[derive(Clone)]
pub struct Points {
    /// The rows' and the columns' points as they were given.
    given: [Arc<Cloud>; 2],
    /// The same as the norm sees them: scaled for the cosine, and otherwise shared.
    clouds: [Arc<Cloud>; 2],
    metric: Metric,
    centred: Arc<OnceLock<Centred>>,
}

impl Points {
    /// Each row of `source` and of `target` is a point. The metric is the squared Euclidean.
    pub fn new<'m>(source: impl Into<Matrix<'m>>, target: impl Into<Matrix<'m>>) -> Result<Self> {
        let clouds = [read("source_points", source.into())?, read("target_points", target.into())?];
        let [source, target] = clouds.each_ref().map(Cloud::dimension);
        if source != target {
            let reason = format!("each has {target} coordinates, but the source's have {source}");
            return Err(Error::invalid("target_points", reason));
        }
        Ok(Self::from_clouds(clouds.map(Arc::new), Metric::default()))
    }

    /// Measures by another metric. The cosine refuses a point at the origin.
    pub fn metric(self, metric: Metric) -> Result<Self> {
        let mut points = Self::from_clouds(self.given, metric);
        if metric == Metric::Cosine {
            let [source, target] = &points.given;
            points.clouds =
                [on_sphere("source_points", source)?, on_sphere("target_points", target)?];
        }
        if metric == Metric::GreatCircle {
            sphere::check("source_points", &points.given[0])?;
            sphere::check("target_points", &points.given[1])?;
        }
        Ok(points)
    }

    pub(crate) fn from_clouds(clouds: [Arc<Cloud>; 2], metric: Metric) -> Self {
        Self { given: clouds.clone(), clouds, metric, centred: Arc::default() }
    }

    /// Other clouds, which are already scaled as the norm needs.
    fn between(&self, rows: &Arc<Cloud>, columns: &Arc<Cloud>) -> Cost<'static> {
        Self::from_clouds([rows.clone(), columns.clone()], self.metric).into()
    }

    pub(crate) fn descent<'d>(&'d self, scan: &'d Scan<'d>) -> Descent<'d> {
        let [rows, columns] = &self.clouds;
        Descent { rows, columns, norm: self.metric.norm(), scan }
    }

    /// Does once what every part of a trip would otherwise begin with.
    pub(crate) fn sort_rows(&self) {
        self.clouds[0].order();
    }

    /// The rows' and the columns' points as they were given.
    pub(crate) fn given(&self) -> &[Arc<Cloud>; 2] {
        &self.given
    }

    pub(crate) fn measured_by(&self) -> Metric {
        self.metric
    }

    pub(crate) fn dimension(&self) -> usize {
        self.clouds[0].dimension()
    }

    /// A point as it was given. Side 0 is the source and side 1 the target.
    pub(crate) fn point(&self, side: usize, at: usize) -> &[f64] {
        self.given[side].point(at)
    }

    /// `leftᵀ·C·right` from the clouds' moments, for a squared distance.
    pub(crate) fn bilinear(&self, left: &[f64], right: &[f64]) -> Option<f64> {
        self.is_squared().then(|| {
            let (left, left_mean, left_scatter) = self.clouds[0].moments(0..left.len(), left);
            let (right, right_mean, right_scatter) = self.clouds[1].moments(0..right.len(), right);
            let apart = Norm::Squared.between(&left_mean, &right_mean);
            left * right * apart + left * right_scatter + right * left_scatter
        })
    }

    /// Whether the cost is a squared distance, between the points or between their directions.
    pub(crate) fn is_squared(&self) -> bool {
        self.metric.norm() == Norm::Squared
    }

    /// Each side's distinct points and their weights, if most columns are repeats. The rows have no
    /// say, so that all who share the columns merge them alike.
    fn without_repeats(&self, source: &[f64], target: &[f64]) -> Option<[(Cloud, Vec<f64>); 2]> {
        let columns = self.clouds[1].distinct(target, target.len() / 2)?;
        Some([self.clouds[0].distinct(source, source.len())?, columns])
    }

    /// The cost from all of a team's rows, where this member's lie there, and its seat.
    pub(crate) fn with_all_rows(
        &self,
        comm: Communicator<'_>,
    ) -> (Cost<'static>, Range<usize>, Seat) {
        let (all, own, seat) = self.clouds[0].joined(comm);
        (self.between(&Arc::new(all), &self.clouds[1]), own, seat)
    }

    /// Each side's points, in boxes of about this size.
    pub(crate) fn leaves(&self, unit: f64) -> [Arc<Vec<Leaf>>; 2] {
        rayon::join(|| self.clouds[0].leaves(unit), || self.clouds[1].leaves(unit)).into()
    }

    /// The costs as a matrix product, where that is the fastest way to them.
    pub(in crate::cost) fn product(&self) -> Option<Product<'_>> {
        let (clouds, norm) = (self.clouds.each_ref().map(|cloud| &**cloud), self.metric.norm());
        (self.is_slow() && matches!(norm, Norm::Squared | Norm::Euclidean)).then(|| {
            let centred = self.centred.get_or_init(|| Centred::new(clouds));
            Product { clouds, centred, root: norm == Norm::Euclidean }
        })
    }
}

pub(crate) fn read(argument: &'static str, points: Matrix<'_>) -> Result<Cloud> {
    let (count, dimension) = points.shape();
    if dimension == 0 {
        return Err(Error::invalid(argument, "a point needs at least one coordinate"));
    }
    check::room("a point cloud", count as f64 * dimension as f64, "check its shape")?;
    let mut coordinates = vec![0.0; count * dimension];
    points.copy_rows(0..count, &mut coordinates);
    // Squared differences of anything larger could overflow.
    if let Some(at) = coordinates.iter().position(|x| x.is_nan() || x.abs() > 1e140) {
        let (point, axis, value) = (at / dimension, at % dimension, coordinates[at]);
        let reason = format!("coordinate {axis} of point {point} (from 0) is {value:e}");
        return Err(Error::invalid(argument, reason));
    }
    Ok(Cloud::new(coordinates, dimension))
}

fn on_sphere(argument: &'static str, cloud: &Cloud) -> Result<Arc<Cloud>> {
    let mut scaled = Vec::new();
    for (at, point) in cloud.points().enumerate() {
        let largest = point.iter().fold(0.0f64, |largest, x| largest.max(x.abs()));
        if largest == 0.0 {
            let reason = format!("point {at} (from 0) is zero, and has no cosine");
            return Err(Error::invalid(argument, reason));
        }
        let length = (2.0 * point.iter().map(|x| (x / largest).powi(2)).sum::<f64>()).sqrt();
        scaled.extend(point.iter().map(|x| x / largest / length));
    }
    Ok(Arc::new(Cloud::new(scaled, cloud.dimension())))
}

impl CostKind for Points {
    fn shape(&self) -> (usize, usize) {
        (self.clouds[0].len(), self.clouds[1].len())
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        self.metric.norm().between(self.clouds[0].point(row), self.clouds[1].point(column))
    }

    fn transposed(&self) -> Cost<'_> {
        self.between(&self.clouds[1], &self.clouds[0])
    }

    fn fill(&self, rows: Range<usize>, out: &mut [f64]) {
        if let Some(product) = self.product() {
            return product.fill(rows, out);
        }
        let ([x, y], mut costs) = (&self.clouds, Aligned::default());
        for (row, out) in rows.zip(out.chunks_exact_mut(y.len())) {
            let costs = costs.resize(y.len().next_multiple_of(WIDTH));
            simd::distances(costs, x.point(row), y.packed(), self.metric.norm());
            out.copy_from_slice(&costs[..y.len()]);
        }
    }

    fn visit(&self, places: Range<usize>, scan: &Scan<'_>, visitor: &mut dyn Visitor) {
        if let Some(product) = self.product() {
            return product.visit(places, scan, visitor);
        }
        if self.is_slow() {
            return visit_bands(self, places, scan, visitor);
        }
        self.descent(scan).visit(places, visitor);
    }

    /// The cost across the box that holds both clouds.
    fn bounds(&self) -> Option<Bounds> {
        let gaps = (0..self.dimension()).map(|axis| {
            let [x, y] = self.clouds.each_ref().map(|cloud| cloud.interval(0..cloud.len(), axis));
            ((x.0 - y.1).max(y.0 - x.1).max(0.0), (x.1 - y.0).max(y.1 - x.0))
        });
        let (least, most): (Vec<f64>, Vec<f64>) = gaps.unzip();
        let length = |gaps: &[f64]| self.metric.norm().between(gaps, &vec![0.0; gaps.len()]);
        let cap = if self.metric == Metric::Cosine { 2.0 } else { f64::INFINITY };
        // In many dimensions the box's corners are far from every point, and a ball is closer.
        let cap = self.product().map_or(cap, |product| product.largest().min(cap));
        Some((length(&least).min(cap), length(&most).min(cap), false))
    }

    fn is_slow(&self) -> bool {
        self.dimension() > LOW_DIMENSION
    }

    fn subset(&self, rows: &[u32], columns: &[u32]) -> Option<Cost<'static>> {
        let (rows, columns) = (self.clouds[0].pick(rows), self.clouds[1].pick(columns));
        Some(self.between(&Arc::new(rows), &Arc::new(columns)))
    }

    fn points(&self) -> Option<&Points> {
        Some(self)
    }

    fn self_costs(&self) -> Option<[Cost<'_>; 2]> {
        Some(self.clouds.each_ref().map(|cloud| self.between(cloud, cloud)))
    }

    fn coarsen(&self, source: &[f64], target: &[f64]) -> Option<Coarse> {
        let [x, y] = &self.clouds;
        let ((rows, source, row_blur), (columns, target, column_blur)) =
            if let Some([rows, columns]) = self.without_repeats(source, target) {
                ((rows.0, rows.1, 0.0), (columns.0, columns.1, 0.0))
            } else if self.is_slow() {
                return None;
            } else {
                rayon::join(|| x.merge(source), || y.merge(target))
            };
        let (rows, blur) = (Arc::new(rows), row_blur + column_blur);
        let grain = if self.is_squared() { blur } else { blur.sqrt() };
        let (cost, bridge) =
            (self.between(&rows, &Arc::new(columns)), self.between(&rows, &self.clouds[1]));
        Some(Coarse { cost, source, target, bridge, grain })
    }
}

impl From<Points> for Cost<'_> {
    fn from(points: Points) -> Self {
        match points.metric {
            Metric::GreatCircle => Distance::of(&points, 1.0),
            _ => Self::new(points),
        }
    }
}

debug_fields!(Points, |it| shape: it.shape(), metric: it.metric);
