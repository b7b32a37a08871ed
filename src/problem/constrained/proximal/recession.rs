//! Proofs that the objective falls without limit.
//!
//! It does so along a direction that keeps within all bounds exactly if no multipliers make the
//! Lagrangian bounded below. So the direction is a Farkas certificate for the rows `Aᵀλ + Pw`, and is
//! found and checked as any other.

use super::super::farkas::{Farkas, Region};
use super::super::instance::{Answer, Instance};
use super::super::objective::Term;
use super::super::solve::opened;
use super::super::system::Plan;
use super::super::{Convex, Objective};
use crate::Result;
use crate::operator::LinearOperator;
use crate::simd::bulk;

/// The share of its terms by which the objective must fall.
const LEAST_DESCENT: f64 = 1e-9;

/// Tries to turn `direction` into a proof. It led to the `latest` answer, and `units` are the variables'.
pub(super) fn prove(
    instance: Instance<'_>,
    convex: &Convex<'_>,
    direction: &[f64],
    latest: &Answer,
    units: &[f64],
) -> Result<Option<Vec<f64>>> {
    let operator = Stationarity {
        rows: &**instance.operator.inner(),
        hessian: convex.hessian.as_ref().map(|hessian| hessian as _),
    };
    let unless = |bound: f64, limit: f64| if bound.is_finite() { limit } else { 0.0 };
    let signs = |(&lower, &upper)| (unless(lower, f64::NEG_INFINITY), unless(upper, f64::INFINITY));
    let mut variables: Vec<_> = instance.lower.iter().zip(instance.upper).map(signs).collect();
    variables.resize(operator.shape().1, (f64::NEG_INFINITY, f64::INFINITY));
    let slopes = |j: usize| {
        let ((lower, upper), cost) = (opened(convex.bounds(j)), instance.cost(j));
        let room = match (convex.term, convex.parameters.weights.at(j)) {
            (Term::Absolute, weight) => weight,
            (Term::Square, weight) if weight > 0.0 => f64::INFINITY,
            _ => 0.0,
        };
        let reach = |bound: f64| if bound.is_finite() { f64::INFINITY } else { room };
        (-cost - reach(upper), -cost + reach(lower))
    };
    let (norms, mut x): (Vec<f64>, _) =
        (units.iter().map(|unit| unit.recip()).collect(), latest.multipliers.clone());
    x.extend(latest.x.iter().take(operator.shape().1 - x.len()));
    let plan = Plan { dense_column: true, ..Plan::DIAGONAL };
    let ray = direction.iter().map(|step| -step).collect();
    let rows: Vec<_> = (0..units.len()).map(slopes).collect();
    let region = Region { variables: &variables, rows: &rows, x: &x };
    let proof = Farkas::new(&operator, &norms, plan, instance.control).prove(region, ray)?;
    // Costs that cancel along the direction, up to their own rounding, are no descent.
    let terms =
        |ray: &[f64]| ray.iter().zip(instance.linear).map(|(y, c)| (y * c).abs()).sum::<f64>();
    Ok(proof
        .filter(|proof| proof.sure_margin > LEAST_DESCENT * terms(&proof.ray))
        .map(|proof| proof.ray.iter().map(|y| 0.0 - y).collect()))
}

/// `[Aᵀ P]`.
struct Stationarity<'a> {
    rows: &'a dyn LinearOperator,
    hessian: Option<&'a dyn LinearOperator>,
}

impl LinearOperator for Stationarity<'_> {
    fn shape(&self) -> (usize, usize) {
        let (rows, columns) = self.rows.shape();
        (columns, rows + self.hessian.map_or(0, |_| columns))
    }

    fn apply(&self, point: &[f64], out: &mut [f64]) -> Result<()> {
        let (multipliers, w) = point.split_at(self.rows.shape().0);
        let mut product = vec![0.0; w.len()];
        self.hessian.map_or(Ok(()), |hessian| hessian.apply(w, &mut product))?;
        self.rows.apply_transpose(multipliers, out)?;
        bulk::axpy(1.0, &product, &mut out[..w.len()]);
        Ok(())
    }

    fn apply_transpose(&self, x: &[f64], out: &mut [f64]) -> Result<()> {
        let (rows, coupled) = out.split_at_mut(self.rows.shape().0);
        self.hessian.map_or(Ok(()), |hessian| hessian.apply(x, coupled))?;
        self.rows.apply(x, rows)
    }

    fn visit_entries(&self, visit: &mut dyn FnMut(usize, usize, f64)) -> bool {
        let first = self.rows.shape().0;
        self.rows.visit_entries(&mut |i, j, a| visit(j, i, a))
            && self
                .hessian
                .is_none_or(|hessian| hessian.visit_entries(&mut |j, k, h| visit(j, first + k, h)))
    }
}
