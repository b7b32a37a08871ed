//! Reaching a small `γ` in stages: from a large one, or from a coarser copy of the problem.

use super::correction::{Correction, Coupling};
use super::dual::Dual;
use super::instance::{Level, logs};
use super::joint::Joint;
use crate::engine::{Engine, Problem};
use crate::entropic::schedule::{COOLING, FIRST_REG, STAGE_TOL, WARM_ENOUGH, accuracy, stages};
use crate::{Error, Result, Status};

/// The error to which a coarse copy is solved at the final `γ`, about what merging leaves anyway.
const COARSE_TOL: f64 = 1e-3;
/// A side needs this many points for a coarse copy to pay.
const COARSEN_FROM: f64 = 2500.0;
/// With this many columns, and this many times those of the coarsest copy, the copies also correct
/// each step.
const CORRECT_FROM: usize = 6000;
const CORRECTION_RATIO: usize = 4;

pub(super) struct Annealing<'a> {
    pub dual: Dual<'a>,
    /// The target potential, in the units of the cost.
    pub potential: Vec<f64>,
    /// The largest `γ` that the next stage may have.
    next_reg: f64,
}

impl<'a> Annealing<'a> {
    /// Prepares the way down to `reg`. Also returns the status of any coarse solve.
    pub fn start<'e: 'a>(
        level: Level<'a>,
        range: f64,
        reg: f64,
        warm: Option<Vec<f64>>,
        engine: &mut Engine<'e>,
    ) -> Result<(Self, Status)> {
        let hottest =
            level.cost.native_reg().filter(|&native| native == reg).unwrap_or(FIRST_REG * range);
        let potential = vec![0.0; level.target.len()];
        let dual = Dual::new(level, reg, engine.control())?;
        let mut this = Self { dual, potential, next_reg: hottest };
        let status = match warm {
            Some(potential) => this.resume(potential, reg, engine).map(|()| Status::Converged)?,
            None if engine.method().is_primal_dual() => Status::Converged,
            None => this.start_coarse(range, reg, engine)?,
        };
        Ok((this, status))
    }

    /// Takes up a potential at the least `γ` that it suits.
    fn resume(&mut self, potential: Vec<f64>, mut reg: f64, engine: &mut Engine<'_>) -> Result<()> {
        let mut gradient = vec![0.0; potential.len()];
        while COOLING * reg < self.next_reg {
            self.dual.retune(reg, accuracy(STAGE_TOL))?;
            let point = self.dual.level.to_point(&potential, reg);
            match self.dual.evaluate(&point, &mut gradient) {
                Err(Error::Halted) => break,
                outcome => outcome?,
            };
            if self.dual.error(&point, &gradient)? <= WARM_ENOUGH || engine.halt().is_some() {
                break;
            }
            reg *= COOLING;
        }
        (self.potential, self.next_reg) = (potential, self.next_reg.min(1.01 * reg));
        Ok(())
    }

    /// Solves a copy with merged points as far down as it resembles the problem, and carries its
    /// potential over by one soft c-transform.
    fn start_coarse<'e: 'a>(
        &mut self,
        range: f64,
        reg: f64,
        engine: &mut Engine<'e>,
    ) -> Result<Status> {
        let level = &self.dual.level;
        let [rows] = level.comm.sum([level.source.len() as f64]);
        let large = rows.min(level.target.len() as f64) >= COARSEN_FROM;
        let coarse = large.then(|| level.cost.coarsen(&level.source, &level.target)).flatten();
        let [grain] =
            level.comm.max([coarse.as_ref().map_or(f64::INFINITY, |coarse| coarse.grain)]);
        let Some(coarse) = coarse.filter(|_| grain < self.next_reg) else {
            return Ok(Status::Converged);
        };

        let (coarse_reg, tol) = if grain <= reg { (reg, COARSE_TOL) } else { (grain, STAGE_TOL) };
        let copy = level.with_weights(coarse.cost, coarse.source, coarse.target);
        let (mut inner, mut status) = Annealing::start(copy, range, coarse_reg, None, engine)?;
        if status.may_continue() {
            status = inner.cool(coarse_reg, tol, engine)?;
        }
        inner.dual.kernel.set_control(&engine.control().with_grace(std::time::Duration::MAX));
        inner.settle(coarse_reg, accuracy(tol))?;
        let mut u = logs(&inner.dual.row_shares());
        crate::simd::axpy(-1.0, &inner.dual.marginals.log_rows, &mut u);
        let bridge =
            Coupling::new(&coarse.bridge.with_comm(level.comm), coarse_reg, u, accuracy(tol))?;
        let factor = -coarse_reg / (1.0 + coarse_reg / level.penalties[1]);
        self.potential = bridge.log_columns().iter().map(|log| factor * log).collect();
        self.next_reg = if coarse_reg == reg { reg } else { 0.99 * coarse_reg };

        let coarsest =
            inner.dual.correction.as_ref().map_or(inner.potential.len(), |inner| inner.coarsest());
        let pays = level.target.len() >= CORRECT_FROM.max(CORRECTION_RATIO * coarsest);
        if pays && level.is_balanced() && status.may_continue() {
            let correction = Correction::new(bridge, &level.log_target, inner.dual)?;
            self.dual.correction = Some(Box::new(correction));
        }
        Ok(status)
    }

    /// Anneals down to `reg`, and solves there to `tol`.
    pub fn cool(&mut self, reg: f64, tol: f64, engine: &mut Engine<'_>) -> Result<Status> {
        let mut status = Status::Converged;
        for (reg, tol) in stages(self.next_reg, reg, tol) {
            if status.may_continue() {
                status = self.stage(reg, tol, 1.0, engine)?;
            }
        }
        Ok(status)
    }

    /// Runs the engine once, with passes that are `strictness` times as accurate as usual.
    pub fn stage(
        &mut self,
        reg: f64,
        tol: f64,
        strictness: f64,
        engine: &mut Engine<'_>,
    ) -> Result<Status> {
        self.dual.retune(reg, accuracy(tol) / strictness)?;
        let Dual { level, kernel, .. } = &mut self.dual;
        let mut point = level.to_point(&self.potential, reg);
        // The paper's methods get the paper's two blocks, where there is such a form.
        let status =
            if engine.method().is_primal_dual() && level.is_balanced() && level.comm.is_serial() {
                let mut joint = Joint::new(kernel, &level.source, &level.target);
                let Ok(mut both) = joint.with_exact_rows(&point) else {
                    return Ok(engine.halt().unwrap_or(Status::Interrupted));
                };
                let status = engine.run(&mut joint, &mut both, tol)?;
                point = both.split_off(level.source.len());
                status
            } else {
                engine.run(&mut self.dual, &mut point, tol)?
            };
        self.potential = self.dual.level.to_potential(&point, reg);
        self.next_reg = 0.99 * reg;
        Ok(status)
    }

    /// Evaluates the dual at the potential.
    fn settle(&mut self, reg: f64, accuracy: f64) -> Result<f64> {
        self.dual.retune(reg, accuracy)?;
        let point = self.dual.level.to_point(&self.potential, reg);
        self.dual.evaluate(&point, &mut vec![0.0; point.len()])
    }
}
