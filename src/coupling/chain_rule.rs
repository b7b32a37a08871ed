//! The chain rule from the entries of a cost to the points behind it.

use std::ops::Range;

use super::bands::sweep;
use super::{Plan, PlanParts};
use crate::cost::Cost;
use crate::cost::cloud::Cloud;
use crate::cost::geometry::{Geometry, Power, Rule};
use crate::{Error, Result, simd};

/// Writes some rows of a matrix.
pub(crate) type Rows<'f> = &'f (dyn Fn(Range<usize>, &mut [f64]) -> Result<()> + Sync);

/// Two clouds under a built-in metric.
pub(crate) struct ChainRule<'c> {
    clouds: [&'c Cloud; 2],
    power: Power,
}

impl Cost<'_> {
    /// The points behind this cost, or a refusal of what they were wanted for.
    pub(crate) fn needed_geometry(&self, purpose: &str) -> Result<Geometry<'_>> {
        self.geometry().ok_or_else(|| Error::invalid("cost", format!("{purpose} points or a grid")))
    }
}

impl<'c> ChainRule<'c> {
    /// The rows' and the columns' points come from these `sides` of `geometry`.
    pub fn new(geometry: &'c Geometry<'_>, sides: [usize; 2]) -> Result<Self> {
        let Rule::Power(power) = geometry.rule else {
            let reason = "gradients with respect to positions need a built-in metric";
            return Err(Error::invalid("metric", reason));
        };
        Ok(Self { clouds: sides.map(|side| &*geometry.clouds[side]), power })
    }

    /// `Σⱼ Pᵢⱼ·∇ₓC(xᵢ, yⱼ)` for each row, and `Σᵢ Pᵢⱼ·∇ᵧC(xᵢ, yⱼ)` for each column.
    pub fn by_plan(&self, plan: &Plan<'_>) -> Result<[Vec<f64>; 2]> {
        if !plan.is_thin() || plan.parts.remainder.is_some() {
            return self.by_rows(&plan.cost, &|rows, out| plan.write_rows(rows.start, out));
        }
        let fold = |plan: &Plan<'_>, near: &Cloud, far: &Cloud| {
            let width = near.dimension();
            if self.power.euclidean_exponent(width) == Some(2.0)
                && let Some(means) = plan.quick_means(far.span(0..far.len()), width)
            {
                let gaps = near.span(0..near.len()).iter().zip(means).map(|(x, mean)| x - mean);
                let masses = |at: usize| plan.parts.row_masses[at / width];
                return gaps.enumerate().map(|(at, gap)| 2.0 * masses(at) * gap).collect();
            }
            plan.fold_rows(width, &|row, column, mass, out| {
                self.power.add_slope(near.point(row), far.point(column), mass, out);
            })
        };
        let [x, y] = self.clouds;
        Ok([fold(plan, x, y), fold(&transposed(plan)?, y, x)])
    }

    /// The same for any matrix `W` in place of `P`.
    pub fn by_rows(&self, cost: &Cost<'_>, matrix: Rows<'_>) -> Result<[Vec<f64>; 2]> {
        let ([x, y], width) = (self.clouds, self.clouds[0].dimension());
        if let Some(exponent) = self.power.euclidean_exponent(width) {
            return self.radially(cost, exponent, matrix);
        }
        sweep(cost.shape(), [width; 2], cost.control(), &|band| {
            matrix(band.rows.clone(), band.entries)?;
            let rows = band.rows.zip(band.entries.chunks_exact(y.len()));
            for ((row, masses), out) in rows.zip(band.row_sums.chunks_exact_mut(width)) {
                let columns = y.points().zip(band.column_sums.chunks_exact_mut(width));
                for (&mass, (y, column_out)) in masses.iter().zip(columns).filter(|it| *it.0 != 0.0)
                {
                    self.power.add_slope(x.point(row), y, mass, out);
                    self.power.add_slope(y, x.point(row), mass, column_out);
                }
            }
            Ok(())
        })
    }

    /// For `C = ‖x − y‖^q` the slope is `φ·(x − y)` with `φ = q·C^(1 − 2/q)`. So both sums follow
    /// from two matrix products of `W∘φ`, with each side's points and a column of ones.
    fn radially(&self, cost: &Cost<'_>, q: f64, matrix: Rows<'_>) -> Result<[Vec<f64>; 2]> {
        let (columns, dimension) = (cost.shape().1, self.clouds[0].dimension());
        let (width, origin) = (dimension + 1, median(self.clouds[1]));
        let [x, y] = self.clouds.map(|cloud| {
            let centred = cloud.points().flat_map(|point| {
                point.iter().zip(&origin).map(|(x, origin)| x - origin).chain([1.0])
            });
            centred.collect::<Vec<_>>()
        });
        let [of_rows, of_columns] =
            sweep(cost.shape(), [width; 2], cost.control(), &|mut band| {
                matrix(band.rows.clone(), band.entries)?;
                if q != 2.0 {
                    let mut logs = vec![0.0; band.entries.len()];
                    cost.fill(band.rows.clone(), &mut logs);
                    simd::ln(&mut logs);
                    for log in &mut logs {
                        *log = if log.is_finite() { *log * (1.0 - 2.0 / q) } else { *log };
                    }
                    simd::exp(&mut logs);
                    band.entries.iter_mut().zip(logs).for_each(|(entry, factor)| *entry *= factor);
                }
                band.gather(&y);
                band.scatter(&x[band.rows.start * width..band.rows.end * width]);
                Ok(())
            })?;
        let slopes = |points: &[f64], sum: &dyn Fn(usize, usize) -> f64| {
            let slope = |at, k| q * (sum(at, dimension) * points[at * width + k] - sum(at, k));
            let of_point = |at: usize| (0..dimension).map(move |k| slope(at, k));
            (0..points.len() / width).flat_map(of_point).collect()
        };
        Ok([
            slopes(&x, &|row, k| of_rows[row * width + k]),
            slopes(&y, &|column, k| of_columns[k * columns + column]),
        ])
    }
}

/// A centre that no outlier moves, about which products lose the fewest digits.
fn median(cloud: &Cloud) -> Vec<f64> {
    let along = |axis: usize| {
        let mut values: Vec<f64> = cloud.points().map(|point| point[axis]).collect();
        *values.select_nth_unstable_by(cloud.len() / 2, f64::total_cmp).1
    };
    (0..cloud.dimension()).map(along).collect()
}

/// The transpose of a plan with no rank-one term.
fn transposed<'p>(plan: &'p Plan<'_>) -> Result<Plan<'p>> {
    let entries = plan.parts.entries.as_ref().map(|entries| entries.transpose_view().to_csr());
    let mut parts = PlanParts { reg: plan.parts.reg, entries, ..Default::default() };
    if !plan.parts.row_masses.is_empty() {
        let kernel = plan.cost.kernel(parts.reg)?;
        (parts.log_scales, parts.row_masses) =
            (plan.row_scales(&kernel)?, vec![0.0; plan.shape().1]);
        kernel.log_apply_transpose(&parts.log_scales, &mut parts.row_masses)?;
        simd::axpy(1.0, &plan.parts.log_scales, &mut parts.row_masses);
        simd::exp(&mut parts.row_masses);
    }
    Ok(Plan::new(plan.cost.transposed(), parts))
}
