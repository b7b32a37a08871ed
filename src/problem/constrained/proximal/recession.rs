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
use crate::operator::{LinearOperator, Stack, Transposed};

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
    let mut stack = Stack::new(&**instance.operator.inner());
    if let Some(hessian) = &convex.hessian {
        stack = stack.push(hessian)?;
    }
    let operator = Transposed { operator: &stack, dense: None };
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
