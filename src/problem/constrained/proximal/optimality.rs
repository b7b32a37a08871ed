//! The optimality conditions of the problem itself, measured from scratch at a point and its multipliers.

use super::super::accuracy::{Accuracy, ROUNDING, RowSizes, largest, relative, typical, worse};
use super::super::instance::{Answer, Instance};
use super::super::objective::{Convex, Parameters, Term};
use super::super::primal::{apply, apply_transpose};
use super::super::rows::absolute_product;
use super::super::solve::opened;
use super::scaling::Scaling;
use crate::Result;
use crate::error::not_nan;
use crate::operator::LinearOperator;
use crate::simd::bulk;

/// A reduced cost is measured against at least this share of the median size of those whose terms cancel.
const LEAST_SIZE: f64 = 1e-3;
/// Where the slopes or the objective vanish at the answer, this share of the data's takes their place.
const VANISHED: f64 = 1e-6;
/// A reduced cost below this relative size is put down to error, and not to a distant bound.
const NEGLIGIBLE: f64 = 1e-9;

/// An entry this many times the data's typical extent has run away.
const RUNAWAY: f64 = 1e5;

/// What tells whether `x` minimises the Lagrangian.
pub(super) enum Evidence<'e> {
    Formula(&'e Convex<'e>),
    /// A subgradient at `x`.
    Subgradient(&'e [f64]),
    /// The objective's minimiser, for which this is the least size of `x` that counts.
    Minimiser(f64),
}

pub(super) struct Optimality<'a> {
    pub instance: Instance<'a>,
    pub sizes: RowSizes<'a>,
    pub tol: f64,
    /// By how much each row missed its bounds at the last point.
    pub misses: Vec<f64>,
    /// The median size of the slopes that mattered there.
    pub slope: f64,
}

impl Optimality<'_> {
    /// The gap is that of the problem whose rows' bounds are moved by `shifts`.
    pub fn measure(
        &mut self,
        x: Vec<f64>,
        mut multipliers: Vec<f64>,
        evidence: Evidence<'_>,
        scaling: &Scaling,
        shifts: &[f64],
    ) -> Result<Answer> {
        let instance @ Instance { operator, lower, upper, variances, .. } = self.instance;
        for (i, y) in multipliers.iter_mut().enumerate() {
            let bound = if *y > 0.0 { upper[i] } else { lower[i] };
            *y = if bound.is_finite() { *y } else { 0.0 };
        }
        let (mut product, mut slopes) = (vec![0.0; lower.len()], vec![0.0; x.len()]);
        if !(bulk::dot(&x, &x).is_finite()
            && apply(operator, &x, &mut product)?
            && apply_transpose(operator, &multipliers, &mut slopes)?)
        {
            return Ok(Answer::unmeasured(x, multipliers));
        }
        bulk::axpy(1.0, instance.linear, &mut slopes[..instance.linear.len()]);
        self.sizes.update(&x, &product)?;
        let mut value = instance.objective.value(&x)? + bulk::dot(instance.linear, &x);
        not_nan("the objective's value", value)?;

        // The gap, and the sum of the sizes of its terms, so that no two errors cancel.
        let (mut gap, mut doubt, mut noise, mut nearest) = (0.0, 0.0, 0.0, vec![0.0; lower.len()]);
        for (i, (&ax, &y)) in product.iter().zip(&multipliers).enumerate() {
            let level = ax - variances[i] * y;
            let closer = if level - lower[i] <= upper[i] - level { lower[i] } else { upper[i] };
            nearest[i] = if closer.is_finite() { closer } else { 0.0 };
            self.misses[i] = level - level.clamp(lower[i], upper[i]);
            if variances[i] > 0.0 {
                value += (ax - ax.clamp(lower[i], upper[i])).powi(2) / (2.0 * variances[i]);
                // A miss that is small beside the row may still be dear beside its deviation.
                let unexplained = self.misses[i].powi(2) / (2.0 * variances[i]);
                (gap, doubt) = (gap + unexplained, doubt + unexplained);
            }
            if y != 0.0 {
                let term = y * (if y > 0.0 { upper[i] } else { lower[i] } - level);
                (gap, doubt) = (gap + term, doubt + (term + y * shifts[i]).abs());
                noise += y.abs() * self.sizes.of(i, nearest[i]);
            }
        }
        let formula = if let Evidence::Formula(convex) = evidence { Some(convex) } else { None };
        let (dual, surplus) = self.stationarity(&x, &multipliers, slopes, evidence, scaling)?;
        let floor = VANISHED * scaling.least_slope * scaling.typical_extent;
        let size = instance.objective_size(value).max(floor);
        // Rounding in the rows is forgiven only while it cannot hide an error of the objective's size.
        let error =
            relative((doubt + surplus - (ROUNDING * noise).min(NEGLIGIBLE * size)).max(0.0), size);
        let rounding = formula.map_or(0.0, |convex| self.rounding(&x, convex, scaling, size));
        let rows = self.sizes.accuracy(&self.misses, &nearest);
        let accuracy = Accuracy { dual, gap: worse(rounding, error + 0.0 * doubt), ..rows };
        let (objective, gap) = (value + instance.constant, gap + surplus);
        Ok(Answer { x, multipliers, objective, gap, accuracy })
    }

    /// The objective's rounding, over its `size`. Along a flat ray `x` can grow until no digit of the
    /// value, or of the gap, is left.
    fn rounding(&self, x: &[f64], convex: &Convex<'_>, scaling: &Scaling, size: f64) -> f64 {
        let far = |j: usize| x[j].abs() > RUNAWAY * scaling.typical_extent * scaling.columns[j];
        let linear = self.instance.linear.iter().enumerate().filter(|&(j, _)| far(j));
        let linear: f64 = linear.map(|(j, c)| (c * x[j]).abs()).sum();
        let (offset, mut quadratic) = (|j: usize| x[j] - convex.parameters.prior.at(j), 0.0);
        if let Some(hessian) = &convex.hessian {
            hessian.visit_entries(&mut |j, k, entry| {
                quadratic += (entry * offset(j) * offset(k)).abs()
            });
        }
        let of_data = scaling.typical_slope * scaling.typical_extent;
        f64::EPSILON * (relative(linear, size.max(of_data)) + relative(quadratic, size))
    }

    /// The dual residual, and by how much the Lagrangian at `x` may exceed its least value.
    fn stationarity(
        &mut self,
        x: &[f64],
        multipliers: &[f64],
        mut slopes: Vec<f64>,
        evidence: Evidence<'_>,
        scaling: &Scaling,
    ) -> Result<(f64, f64)> {
        let instance = self.instance;
        if let Evidence::Minimiser(least) = evidence {
            let mut fresh = vec![0.0; x.len()];
            instance.objective.minimize(&slopes, &mut fresh)?;
            let distance = fresh.iter().zip(x).map(|(fresh, x)| (fresh - x).abs()).fold(0.0, worse);
            return Ok((relative(distance, largest(x).max(least)), 0.0));
        }
        let mut sizes = absolute_product(instance.operator, multipliers, true)?;
        sizes.iter_mut().zip(instance.linear).for_each(|(size, c)| *size += c.abs());
        let mut surplus = 0.0;
        match evidence {
            Evidence::Formula(convex) => {
                surplus = add_subgradient(convex, x, &mut slopes, &mut sizes)
            }
            Evidence::Subgradient(own) => (0..x.len()).for_each(|j| {
                (slopes[j], sizes[j]) = (slopes[j] + own[j], sizes[j] + own[j].abs())
            }),
            Evidence::Minimiser(_) => {}
        }
        let cancelling = (0..x.len()).filter(|&j| slopes[j].abs() < sizes[j] / 2.0);
        let median = typical(cancelling.map(|j| sizes[j] * scaling.columns[j]));
        self.slope = median.unwrap_or(f64::INFINITY);
        let (floor, mut residual) =
            ((LEAST_SIZE * median.unwrap_or(0.0)).max(VANISHED * scaling.least_slope), 0.0);
        for (j, &slope) in slopes.iter().enumerate().filter(|(_, slope)| **slope != 0.0) {
            let (lower, upper) = opened(instance.survey.bounds[j]);
            let room = if slope > 0.0 { x[j] - lower } else { upper - x[j] };
            let error = slope.abs() / sizes[j].max(floor / scaling.columns[j]);
            let bounded =
                room.is_finite() && (error > NEGLIGIBLE.min(self.tol) || room < x[j].abs());
            residual = worse(residual, if bounded { 0.0 } else { error });
            let mut fall = if bounded { room } else { x[j].abs() };
            if let Evidence::Formula(Convex { term: Term::Square, parameters, .. }) = evidence {
                fall = fall.min(slope.abs() / (2.0 * parameters.weights.at(j)));
            }
            surplus += slope.abs() * fall;
        }
        Ok((residual, surplus))
    }
}

/// Adds a subgradient of `convex` to `slopes`, and the size of its terms to `sizes`. For an absolute
/// value it is the one at the kink that best cancels the slope; what that costs at `x` is returned.
fn add_subgradient(convex: &Convex<'_>, x: &[f64], slopes: &mut [f64], sizes: &mut [f64]) -> f64 {
    let Parameters { prior, weights, lower, upper } = &convex.parameters;
    let mut add = |j: usize, factor: f64, k: usize| {
        slopes[j] += factor * (x[k] - prior.at(k));
        sizes[j] += factor.abs() * (x[k].abs() + prior.at(k).abs());
    };
    match (&convex.hessian, convex.term) {
        (Some(hessian), _) => drop(hessian.visit_entries(&mut |j, k, entry| add(j, entry, k))),
        (_, Term::Square) => (0..x.len()).for_each(|j| add(j, weights.at(j), j)),
        (_, Term::Zero) => {}
        (_, Term::Absolute) => {
            let mut surplus = 0.0;
            for (j, slope) in slopes.iter_mut().enumerate() {
                let (weight, offset) = (weights.at(j), x[j] - prior.at(j));
                let own = match prior.at(j) {
                    kink if kink <= lower.at(j) => weight,
                    kink if kink >= upper.at(j) => -weight,
                    _ => (-*slope).clamp(-weight, weight),
                };
                (*slope, sizes[j]) = (*slope + own, sizes[j] + weight);
                surplus += weight * offset.abs() - own * offset;
            }
            return surplus;
        }
    }
    0.0
}
