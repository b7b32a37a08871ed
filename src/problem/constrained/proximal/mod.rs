//! Rows with bounds, soft rows and merely convex objectives, by proximal steps in the outer loop.
//!
//! A stage adds `σ/2·‖x − x̄‖²` to the objective and `δ/2·‖λ − λ̄‖²` to [its dual](dual), and rounds off
//! the kinks of the proximal map [by `μ`](piece). The engine minimises that dual. Then the centres move
//! to the result and [all three fall](steps), until [the problem itself](optimality) is solved. A last
//! stage without rounding puts the variables exactly on the bounds that bind.

mod dual;
mod newton;
mod optimality;
mod piece;
mod recession;
mod scaling;
mod schedule;
mod steps;
mod variables;

use super::accuracy::{RowSizes, largest};
use super::instance::{Instance, Outcome};
use super::objective::{Convex, Form, Term};
use super::primal::Primal;
use super::proofs::Proofs;
use super::softening::Softening;
use super::system::Limits;
use crate::engine::Engine;
use crate::operator::LinearOperator;
use crate::{Result, Status};
use dual::{Dual, Run};
use newton::Newton;
use optimality::Optimality;
use piece::Piece;
use scaling::Scaling;
use steps::Steps;
use variables::{Centred, Variables};

/// What is known of the answer beforehand.
#[derive(Clone, Copy, Default)]
pub(super) struct Start<'s> {
    pub x: Option<&'s [f64]>,
    pub multipliers: Option<&'s [f64]>,
}

pub(super) fn solve(
    instance: Instance<'_>,
    start: Start<'_>,
    engine: &mut Engine<'_>,
) -> Result<Outcome> {
    let mut outcome = run(instance, start, engine)?;
    if outcome.status == Status::Unbounded {
        // A direction of descent proves nothing until there is a point to follow it from.
        let direction = outcome.certificate.take();
        outcome = find_feasible(instance, engine)?;
        if outcome.status == Status::Converged {
            (outcome.status, outcome.certificate) = (Status::Unbounded, direction);
        }
        let answer = &mut outcome.answer;
        (answer.objective, answer.gap, answer.accuracy.dual) =
            (f64::NEG_INFINITY, f64::INFINITY, f64::INFINITY);
    }
    Ok(outcome)
}

/// Solves with no objective, and without the soft rows.
pub(super) fn find_feasible(instance: Instance<'_>, engine: &mut Engine<'_>) -> Result<Outcome> {
    let rows = instance.lower.len();
    let (low, high): (Vec<f64>, Vec<f64>) = instance.survey.bounds.iter().copied().unzip();
    let (lower, upper): (Vec<f64>, Vec<f64>) = (0..rows).map(|i| instance.hard_bounds(i)).unzip();
    let (objective, variances) = (&Convex::linear().lower(low).upper(high), &vec![0.0; rows]);
    let plain =
        Instance { objective, linear: &[], lower: &lower, upper: &upper, variances, ..instance };
    run(plain, Start::default(), engine)
}

fn run(instance: Instance<'_>, start: Start<'_>, engine: &mut Engine<'_>) -> Result<Outcome> {
    let (rows, columns) = instance.operator.shape();
    let (mut converted, mut centred) = (None, None);
    let convex = match instance.objective.form() {
        Form::Convex(convex) => Some(convex),
        Form::Full(full) => Some(&*converted.insert(full.to_convex()?)),
        Form::Separable(sum) if !sum.is_entropy() => {
            Some(&*converted.insert(Convex::of(Term::Square, sum.parameters.clone())))
        }
        Form::Proximal(function) => {
            centred = Some(Centred::new(function, columns));
            None
        }
        _ => None,
    };
    let slacks: Vec<Piece> =
        (0..rows).map(|i| Piece::new((instance.lower[i], instance.upper[i]))).collect();
    let (pieces, coupling) =
        convex.map(|convex| variables::split(convex, instance)).unwrap_or_default();
    let (kinks, mut least) =
        (pieces.iter().chain(&slacks).filter(|piece| piece.has_kink()).count(), 0.0);
    let (scaling, variables, limits) = if convex.is_some() {
        (Scaling::of_pieces(instance, &pieces, &slacks)?, Variables::Pieces(pieces), Limits::LONG)
    } else {
        let objective = centred.as_ref().map_or(instance.objective, |centred| centred);
        let warm = start.multipliers.is_some();
        let mut primal = Box::new(Primal::new(objective, instance.linear, columns, warm)?);
        least = 1e-6 * largest(&primal.x);
        let scaling = Scaling::of_minimiser(instance, &slacks, &mut primal)?;
        let variables = Variables::Minimiser(primal, Softening::default(), centred.as_ref());
        (scaling, variables, Limits::BRIEF)
    };
    let [ridges, anchor, shifts, target, misses] = std::array::from_fn(|_| vec![0.0; rows]);
    let point = vec![0.0; rows + coupling.as_ref().map_or(0, |_| columns)];
    let dual = Dual {
        newton: Newton::new(instance, coupling.as_ref(), limits)?,
        coupling: coupling.as_ref(),
        smoothing: 0.0,
        kinks: kinks.max(1) as f64,
        row_units: scaling.rows.clone(),
        extent: scaling.extent,
        precision: f64::INFINITY,
        assumed_curvature: scaling.extent / scaling.slope,
        x: vec![0.0; columns],
        gradient: point.clone(),
        run: Run::default(),
        instance,
        variables,
        slacks,
        ridges,
        anchor,
        shifts,
        point,
        target,
    };
    let (sizes, tol) = (RowSizes::new(instance), engine.tol());
    let optimality = Optimality { instance, sizes, tol, misses, slope: f64::INFINITY };
    let proofs = Proofs::new(instance, &dual.x)?;
    Steps::run(dual, optimality, proofs, (convex, least), scaling, start, engine)
}
