//! Where a plan sends points that it has not seen.

use std::sync::Arc;

use super::{Plan, PlanParts};
use crate::cost::cloud::Cloud;
use crate::cost::geometry::Geometry;
use crate::cost::{Cost, Points, Scan, read_cloud, sphere};
use crate::operator::Matrix;
use crate::{Error, Result, simd};

impl Plan<'_> {
    /// The mean destination of each row of `points`, as one point after another. They may be the
    /// source's own points or new ones. The cost must be between [`Points`] or grids.
    ///
    /// A regularised plan spreads a new point as it would a source point of no weight. Any other
    /// plan moves it as far as the nearest source point that sends mass. Under the great-circle
    /// metric the mean is taken on the sphere, and a new point goes where that nearest one goes.
    ///
    /// ```
    /// use slalom::{Matrix, Points, Settings, Transport};
    ///
    /// let (x, y) = (Matrix::row_major(&[0.0, 1.0], 2, 1)?, Matrix::row_major(&[5.0, 6.0], 2, 1)?);
    /// let problem = Transport::new(&[0.5, 0.5], &[0.5, 0.5], Points::new(x, y)?)?;
    /// let solution = problem.solve(1.0, &Settings::default())?;
    /// let moved = solution.plan().map(Matrix::row_major(&[0.5], 1, 1)?)?;
    /// assert!((moved[0] - 5.5).abs() < 1e-5);
    /// # Ok::<(), slalom::Error>(())
    /// ```
    pub fn map<'m>(&self, points: impl Into<Matrix<'m>>) -> Result<Vec<f64>> {
        let geometry = self.cost.needed_geometry("a map needs")?;
        let points = Arc::new(read_cloud("points", points.into())?);
        let [own, given] = [&geometry.clouds[0], &points].map(|cloud| cloud.dimension());
        if own != given {
            let reason = format!("each has {given} coordinates, but the source's have {own}");
            return Err(Error::invalid("points", reason));
        }
        if points.len() == 0 {
            return Ok(Vec::new());
        }
        // Means are taken of these, with a last coordinate that adds up the mass.
        let directions = geometry.is_spherical().then(|| sphere::directions(&geometry.clouds[1]));
        let targets = directions.as_ref().unwrap_or(&geometry.clouds[1]);
        let width = targets.dimension() + 1;
        let targets: Vec<f64> =
            targets.points().flat_map(|y| y.iter().copied().chain([1.0])).collect();

        let sums = if self.parts.is_only_factored() {
            let parts = PlanParts { row_masses: vec![1.0; points.len()], ..self.parts.clone() };
            let cost = geometry.cost_to(1, points)?.cached().with_control(self.cost.control());
            Plan::from_parts(cost, parts)?.gather(&targets, width)?
        } else {
            follow_nearest(&geometry, points, self.gather(&targets, width)?, width)?
        };

        let mut means = Vec::new();
        for (at, sums) in sums.chunks_exact(width).enumerate() {
            let Some((&mass, sums)) = sums.split_last().filter(|(mass, _)| **mass > 0.0) else {
                let reason = format!("point {at} (from 0) has no allowed destination");
                return Err(Error::invalid("points", reason));
            };
            if geometry.is_spherical() {
                means.extend(sphere::place(sums));
            } else {
                means.extend(sums.iter().map(|sum| sum / mass));
            }
        }
        Ok(means)
    }
}

/// For each of `points`, the total of the nearest senders' `sums`, moved along by its offset from
/// them. Senders that are equally near, as copies of one point are, count by their mass.
fn follow_nearest(
    geometry: &Geometry<'_>,
    points: Arc<Cloud>,
    sums: Vec<f64>,
    width: usize,
) -> Result<Vec<f64>> {
    let sums: Vec<&[f64]> = sums.chunks_exact(width).collect();
    let senders: Vec<u32> =
        (0..).zip(&sums).filter(|it| it.1[width - 1] > 0.0).map(|it| it.0).collect();
    if senders.is_empty() {
        return Ok(vec![0.0; points.len() * width]);
    }
    // Nearness is by plain distance, since the cost's own rule need not favour a point's copy.
    let sources = geometry.clouds[0].pick(&senders);
    let clouds = if geometry.is_spherical() {
        sphere::check("points", &points)?;
        [sphere::directions(&points), sphere::directions(&sources)].map(Arc::new)
    } else {
        [points, Arc::new(sources)]
    };
    let apart = Cost::from(Points::from_clouds(clouds.clone(), Default::default()));
    let zeros = vec![0.0; senders.len()];
    // The cutoff leaves room for rounding in the bounds by which points are skipped.
    let cutoff = 1e-9 * apart.extent()?.range + f64::MIN_POSITIVE;
    let totals = Scan { cutoff, ..Scan::whole(&zeros) }.map(&apart, &mut [], |row| {
        let least = row.costs.iter().fold(f64::INFINITY, |least, &cost| least.min(cost));
        let mut total = vec![0.0; width];
        for at in (0..row.costs.len()).filter(|&at| row.costs[at] == least) {
            let sums = sums[senders[row.column(at)] as usize];
            simd::axpy(1.0, sums, &mut total);
            if !geometry.is_spherical() {
                let ends = clouds[0].point(row.number).iter().zip(clouds[1].point(row.column(at)));
                for (total, (new, old)) in total.iter_mut().zip(ends) {
                    *total += sums[width - 1] * (new - old);
                }
            }
        }
        total
    });
    Ok(totals.concat())
}
