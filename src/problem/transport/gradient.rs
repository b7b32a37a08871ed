//! Gradients of the optimal objective. By the envelope theorem they need only the answer.

use rayon::prelude::*;

use super::{Plan, Solution};
use crate::cost::{EXACT, Metric, Points, Scan};
use crate::entropic::Pair;
use crate::operator::{LinearOperator, PARALLEL_ENTRIES};
use crate::{Error, Result, simd};

impl Solution<'_> {
    /// The objective's gradients with respect to the source and the target weights, as they were
    /// given. They are as accurate as the potentials.
    ///
    /// With exact marginals they hold for changes that keep the two totals equal, or for any change
    /// after [`normalize`](crate::Transport::normalize). Unregularised, they are a subgradient. An entry is
    /// infinite if its point is on an exact side and has no allowed pair.
    pub fn weight_gradients(&self) -> (Vec<f64>, Vec<f64>) {
        self.problem.through_normalization(self.weight_slopes())
    }

    /// The objective's gradients with respect to the source and the target points, each as one
    /// point after another: `Σⱼ Pᵢⱼ·∇C(xᵢ, yⱼ)`. The cost must be [`Points`] or a grid. Where the
    /// metric has a kink, its slope counts as zero.
    ///
    /// ```
    /// use slalom::{Matrix, Points, Settings, Transport};
    ///
    /// let (x, y) = (Matrix::row_major(&[0.0, 0.0], 1, 2)?, Matrix::row_major(&[3.0, 4.0], 1, 2)?);
    /// let problem = Transport::new(&[1.0], &[1.0], Points::new(x, y)?)?;
    /// let (source, _) = problem.solve(0.1, &Settings::default())?.point_gradients()?;
    /// assert!((source[0] + 6.0).abs() < 1e-12 && (source[1] + 8.0).abs() < 1e-12);
    /// # Ok::<(), slalom::Error>(())
    /// ```
    pub fn point_gradients(&self) -> Result<(Vec<f64>, Vec<f64>)> {
        let points = self.problem.points()?;
        let source = self.plan.point_gradient(true, points, [0, 1])?;
        let mut target = self.plan.point_gradient(false, points, [1, 0])?;
        self.problem.comm.sum_all(&mut target);
        Ok((source, target))
    }

    /// The gradients with respect to the weights as the solver saw them.
    pub(super) fn weight_slopes(&self) -> [Vec<f64>; 2] {
        let reg = if self.bounds.is_some() { 0.0 } else { self.reg };
        [0, 1].map(|side| {
            let penalty = self.problem.penalties[side];
            let from_prior = reg * (self.problem.wanted_totals()[1 - side] - 1.0);
            let mut slopes = self.potentials[side].clone();
            self.isolated[side].iter().for_each(|&at| slopes[at] = f64::INFINITY);
            for slope in &mut slopes {
                if penalty.is_finite() {
                    *slope = -(penalty + reg) * (-*slope / penalty).exp_m1();
                }
                *slope += from_prior;
            }
            slopes
        })
    }
}

impl Pair<'_> {
    pub(super) fn points(&self) -> Result<&Points> {
        let reason = "gradients with respect to positions need points with a built-in metric";
        self.given.points().ok_or_else(|| Error::invalid("cost", reason))
    }

    /// The chain rule through `a ↦ a/Σa`, if the weights were normalised.
    pub(super) fn through_normalization(&self, mut slopes: [Vec<f64>; 2]) -> (Vec<f64>, Vec<f64>) {
        for side in (0..2).filter(|_| self.rescaled.is_some()) {
            let (weights, total) = ([self.source, self.target][side], self.totals[side]);
            let terms = weights.iter().zip(&slopes[side]).filter(|pair| *pair.0 > 0.0);
            let own = terms.map(|(weight, slope)| weight / total * slope).sum();
            let [mean] = if side == 0 { self.comm.sum([own]) } else { [own] };
            slopes[side].iter_mut().for_each(|slope| *slope = (*slope - mean) / total);
        }
        slopes.into()
    }
}

impl Plan<'_> {
    /// `Σⱼ Pᵢⱼ·∇C(xᵢ, yⱼ)` for each row of the plan, or of its transpose. `xᵢ` and `yⱼ` come from
    /// these `sides` of `points`.
    pub(super) fn point_gradient(
        &self,
        by_rows: bool,
        points: &Points,
        sides: [usize; 2],
    ) -> Result<Vec<f64>> {
        let (parts, width, metric) = (&self.parts, points.dimension(), points.measured_by());
        let cost = if by_rows { self.cost.clone() } else { self.cost.transposed() };
        let (rows, columns) = cost.shape();
        let add = |row: usize, column: usize, mass: f64, out: &mut [f64]| {
            let (x, y) = (points.point(sides[0], row), points.point(sides[1], column));
            add_slope(metric, x, y, mass, out);
        };
        let mut out = vec![0.0; rows * width];

        if !parts.row_masses.is_empty() {
            let (masses, scales) = self.factored_side(by_rows)?;
            let gradients = Scan::new(&scales, parts.reg, EXACT).map(&cost, &mut [], |row| {
                let (scale, mut gradient) =
                    (masses[row.number] / row.exponentiate(), vec![0.0; width]);
                for (at, &weight) in row.exponents.iter().enumerate() {
                    if weight > EXACT / columns as f64 {
                        add(row.number, row.column(at), scale * weight, &mut gradient);
                    }
                }
                gradient
            });
            out = gradients.concat();
        }
        for (&mass, (i, j)) in parts.entries.iter().flatten() {
            let (row, column) = if by_rows { (i, j) } else { (j, i) };
            add(row, column, mass, &mut out[row * width..][..width]);
        }
        if let Some((left, right)) = &parts.remainder {
            let (near, far) = if by_rows { (left, right) } else { (right, left) };
            let chunks =
                out.par_chunks_mut(width).with_min_len(1 + PARALLEL_ENTRIES / (1 + columns));
            chunks.enumerate().filter(|(row, _)| near[*row] > 0.0).for_each(|(row, out)| {
                (0..columns).for_each(|column| add(row, column, near[row] * far[column], out));
            });
        }
        Ok(out)
    }

    /// The row sums and the columns' log scales of the factored term, or of its transpose.
    fn factored_side(&self, by_rows: bool) -> Result<(Vec<f64>, Vec<f64>)> {
        let parts = &self.parts;
        if by_rows {
            return Ok((parts.row_masses.clone(), parts.log_scales.clone()));
        }
        let kernel = self.cost.kernel(parts.reg)?;
        let (u, mut sums) = (self.row_scales(&kernel)?, vec![0.0; kernel.shape().1]);
        kernel.log_apply_transpose(&u, &mut sums)?;
        simd::axpy(1.0, &parts.log_scales, &mut sums);
        simd::exp(&mut sums);
        Ok((sums, u))
    }
}

/// `out += mass·∇ₓC(x, y)`
#[inline]
fn add_slope(metric: Metric, x: &[f64], y: &[f64], mass: f64, out: &mut [f64]) {
    let pairs = || x.iter().zip(y);
    let mut add = |factor: f64| {
        out.iter_mut().zip(pairs()).for_each(|(out, (x, y))| *out += factor * (x - y));
    };
    match metric {
        Metric::SqEuclidean => add(2.0 * mass),
        Metric::Euclidean => {
            let distance = pairs().map(|(x, y)| (x - y) * (x - y)).sum::<f64>().sqrt();
            add(if distance > 0.0 { mass / distance } else { 0.0 });
        }
        Metric::Cityblock => {
            for (out, (x, y)) in out.iter_mut().zip(pairs()) {
                *out += mass * (f64::from(x > y) - f64::from(x < y));
            }
        }
        // (cos·x/‖x‖ − y/‖y‖) / ‖x‖
        Metric::Cosine => {
            let [x_norm, y_norm] = [x, y].map(|point| simd::dot(point, point).sqrt());
            let cosine = simd::dot(x, y) / x_norm / y_norm;
            for (out, (x, y)) in out.iter_mut().zip(pairs()) {
                *out += mass / x_norm * (cosine / x_norm * x - y / y_norm);
            }
        }
    }
}
