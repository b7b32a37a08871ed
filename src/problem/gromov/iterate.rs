//! One step: a state, its entropic plan, and what was measured on that.

use std::sync::Arc;

use super::linearized::Linearized;
use super::model::{Model, Moments};
use super::table::{Table, dot, inner};
use crate::coupling::PlanParts;
use crate::engine::Engine;
use crate::entropic::Pair;
use crate::{Result, Status};

/// About the most by which a step lowers the residual. One that may end the solve is measured.
const LAST_FALL: f64 = 10.0;

#[derive(Clone)]
pub(super) struct Iterate {
    pub state: Table,
    /// `T(P) − S`, and the same [weighed](Model::weigh).
    pub residual: Table,
    pub weighed: Table,
    pub moments: Moments,
    /// The root mean squares of `T(P) − S` and of `T(P)`.
    pub residual_size: f64,
    pub gradient_size: f64,
    /// The target potential, without the cost's shifts.
    pub potential: Vec<f64>,
    pub cost: Arc<Linearized>,
    pub parts: PlanParts,
    /// The transport's dual value, with the objective's constant.
    pub dual: f64,
    pub objective: f64,
    pub gromov_loss: f64,
    pub marginal_error: f64,
    /// Whether its numbers are those of the sides' own matrices, and not of approximations.
    pub is_exact: bool,
    /// Whether they come from the plan's own entries, and not from those that a kernel had stored.
    pub is_measured: bool,
}

impl Iterate {
    /// Solves the transport of `state` to `tol`, warm from `last`. A limit leaves no iterate.
    pub fn solve(
        model: &Model<'_>,
        state: Table,
        [reg, tol]: [f64; 2],
        last: Option<&Self>,
        engine: &mut Engine<'_>,
    ) -> Result<(Option<Self>, Status)> {
        let control = engine.control().clone();
        let ([a, b], cost) = (model.weights, Arc::new(model.linearize(&state, &control)?));
        let shifts = [cost.shifts(0, a.len()), cost.shifts(1, b.len())];
        let shifted = |potential: &[f64], sign: f64| -> Vec<f64> {
            potential.iter().zip(&shifts[1]).map(|(g, shift)| g + sign * shift).collect()
        };
        let warm = last.map(|last| shifted(&last.potential, 1.0));
        let may_be_last = model.defect.is_none()
            && last.is_some_and(|last| last.residual_size <= LAST_FALL * engine.tol() * reg);
        let solve = if may_be_last { Pair::solve } else { Pair::estimate };
        let transport = solve(&Pair::new(a, b, cost.cost()?)?, reg, tol, warm.as_deref(), engine)?;
        let status = transport.report().status;
        if !status.may_continue() {
            return Ok((None, status));
        }
        let moments = model.moments(transport.plan(), &control)?;
        let (mut gradient, gromov_loss) = model.gradient(&moments, &control)?;
        let residual = gradient.less(&state);
        // The dual value is right to second order in the marginal error, and so is this objective.
        let shift = model.constant() - dot(a, &shifts[0]) - dot(b, &shifts[1]);
        let dual = transport.objective() - transport.gap() + shift;
        let quadratic =
            inner(&residual, &moments.quadratic) - inner(&gradient, &moments.quadratic) / 2.0;
        let mut weighed = residual.clone();
        model.weigh(&mut weighed);
        model.weigh(&mut gradient);
        let iterate = Self {
            residual_size: inner(&weighed, &weighed).sqrt(),
            gradient_size: inner(&gradient, &gradient).sqrt(),
            potential: shifted(transport.potentials().1, -1.0),
            cost: cost.clone(),
            parts: transport.plan().parts().clone(),
            objective: dual + quadratic,
            marginal_error: transport.marginal_error(),
            is_exact: model.defect.is_none(),
            is_measured: transport.is_measured(),
            state,
            residual,
            weighed,
            moments,
            dual,
            gromov_loss,
        };
        Ok((Some(iterate), status))
    }
}
