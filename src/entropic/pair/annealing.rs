//! The dual with its potential, and where annealing starts: at a large `γ`, or from a coarser copy.

use super::correction::{Correction, Coupling};
use super::dual::Dual;
use super::instance::{Instance, Level};
use super::joint::Joint;
use crate::engine::{Control, Engine, error_at};
use crate::entropic::anneal::{FIRST_REG, MARGIN, STAGE_TOL, accuracy, stage_tol};
use crate::entropic::weights::logs;
use crate::entropic::{Anneal, Annealer};
use crate::error::unless_halted;
use crate::{Result, Status};

/// The error to which a coarse copy is solved at the final `γ`, about what merging leaves anyway.
const COARSE_TOL: f64 = 1e-3;
/// A side needs this many points for a coarse copy to pay.
const COARSEN_FROM: f64 = 2500.0;
/// With this many columns, and this many times those of the coarsest copy, the copies also correct
/// each step.
const CORRECT_FROM: usize = 6000;
const CORRECTION_RATIO: usize = 4;

pub(crate) struct Annealing<'a> {
    pub dual: Dual<'a>,
    /// The target potential, in the units of the cost.
    pub potential: Vec<f64>,
    /// The `γ` of the last run, and the error that its passes found.
    pub reached: Option<(f64, f64)>,
    /// The `γ` and the potential of the run before that.
    earlier: Option<(f64, Vec<f64>)>,
}

impl<'a> Annealing<'a> {
    /// Starts from the potential `warm`, or from zero.
    pub fn new(
        level: Level<'a>,
        warm: Option<Vec<f64>>,
        reg: f64,
        control: &Control<'a>,
    ) -> Result<Self> {
        let potential = warm.unwrap_or_else(|| vec![0.0; level.target.len()]);
        Ok(Self { dual: Dual::new(level, reg, control)?, potential, reached: None, earlier: None })
    }

    /// Prepares the way down to `reg` and `tol`. A limit that stops a coarse copy stops the next stage too.
    pub fn start<'e: 'a>(
        instance: &Instance<'a>,
        [reg, tol]: [f64; 2],
        warm: Option<Vec<f64>>,
        engine: &mut Engine<'e>,
    ) -> Result<(Self, Annealer)> {
        let level = instance.level.clone();
        let native = level.cost.native_reg().filter(|&native| native == reg);
        let first_reg = native.unwrap_or(FIRST_REG * instance.extent.range);
        let stage_tol = if level.is_balanced() { stage_tol(first_reg, reg) } else { STAGE_TOL };
        let mut annealer = Annealer::below(first_reg).handing_over_at(stage_tol);
        let is_warm = warm.is_some();
        let mut this = Self::new(level, warm, reg, engine.control())?;
        if is_warm {
            annealer.resume(&mut this, reg, tol)?;
        } else if !engine.method().is_primal_dual() {
            unless_halted(this.start_coarse(&mut annealer, reg, stage_tol, engine))?;
        }
        Ok((this, annealer))
    }

    /// Solves a copy with merged points as far down as it resembles the problem, and carries its
    /// potential over by one soft c-transform.
    fn start_coarse(
        &mut self,
        annealer: &mut Annealer,
        reg: f64,
        stage_tol: f64,
        engine: &mut Engine<'_>,
    ) -> Result<()> {
        let (level, control) = (&self.dual.level, self.dual.kernel.cost().control());
        let [rows] = level.comm.sum([level.source.len() as f64]);
        let large = rows.min(level.target.len() as f64) >= COARSEN_FROM && !control.is_stopped();
        let coarse = large.then(|| level.cost.coarsen(&level.source, &level.target)).flatten();
        let [grain] =
            level.comm.max([coarse.as_ref().map_or(f64::INFINITY, |coarse| coarse.grain)]);
        let Some(coarse) = coarse.filter(|_| grain < annealer.ceiling()) else { return Ok(()) };

        let (coarse_reg, tol) = match grain {
            // Only equal points were merged, so the copy's answer is the problem's.
            0.0 => (reg, MARGIN * MARGIN * engine.tol().min(stage_tol)),
            _ if grain <= reg => (reg, COARSE_TOL.min(stage_tol)),
            _ => (grain, stage_tol),
        };
        let part = control.part(level.comm.sum([coarse.source.len() as f64])[0] / rows);
        let copy = level.with_weights(coarse.cost, coarse.source, coarse.target);
        let mut inner = Annealing::new(copy, None, coarse_reg, &part)?;
        let mut cooling = *annealer;
        unless_halted(inner.start_coarse(&mut cooling, coarse_reg, stage_tol, engine))?;
        let status = cooling.cool(&mut inner, coarse_reg, tol, engine)?;
        inner.dual.kernel.set_control(&part.for_measuring());
        inner.set_reg(coarse_reg, accuracy(tol))?;
        inner.marginal_error()?;
        inner.dual.kernel.set_control(&part);
        let mut u = logs(&inner.dual.row_shares());
        crate::simd::axpy(-1.0, &inner.dual.marginals.log_rows, &mut u);
        let bridge = coarse.bridge.with_comm(level.comm).with_control(&part);
        let bridge = Coupling::new(&bridge, coarse_reg, u, accuracy(tol))?;
        let factor = -coarse_reg / (1.0 + coarse_reg / level.penalties[1]);
        self.potential = bridge.log_columns().iter().map(|log| factor * log).collect();
        let ceiling = if coarse_reg == reg { reg } else { 0.99 * coarse_reg };
        *annealer = Annealer::below(ceiling).handing_over_at(stage_tol);

        let pays = level.target.len() >= CORRECT_FROM.max(CORRECTION_RATIO * inner.dual.coarsest());
        if pays && level.is_balanced() && status.may_continue() {
            let correction = Correction::new(bridge, &level.log_target, inner.dual)?;
            self.dual.correction = Some(Box::new(correction));
        }
        Ok(())
    }

    /// Moves the potential on along the line through the last two stages' answers. As `γ` falls,
    /// the answer tends to such a line.
    fn extrapolate(&mut self, reg: f64) {
        let Some((last, _)) = self.reached.filter(|&(last, _)| reg < last) else { return };
        let earlier = self.earlier.replace((last, self.potential.clone()));
        if let Some((first, before)) = earlier.filter(|&(first, _)| last < first) {
            let share = ((last - reg) / (first - last)).min(1.0);
            for (g, before) in self.potential.iter_mut().zip(before) {
                *g += share * (*g - before);
            }
        }
    }

    /// `v`, at the kernel's `γ`.
    pub fn point(&self) -> Vec<f64> {
        self.dual.level.to_point(&self.potential, self.dual.kernel.reg())
    }
}

impl Anneal for Annealing<'_> {
    fn set_reg(&mut self, reg: f64, accuracy: f64) -> Result<()> {
        self.dual.set_reg(reg, accuracy)
    }

    fn run(&mut self, tol: f64, engine: &mut Engine<'_>) -> Result<Status> {
        let reg = self.dual.kernel.reg();
        if !engine.method().is_primal_dual() && self.dual.level.is_balanced() {
            self.extrapolate(reg);
        }
        self.dual.slack = engine.tol().min(tol) / 4.0;
        let mut point = self.point();
        let Dual { level, kernel, .. } = &mut self.dual;
        // The paper's methods get the paper's two blocks, where there is such a form.
        let has_blocks = level.is_balanced() && level.comm.is_serial();
        let status = if has_blocks && engine.method().is_primal_dual() {
            let mut joint = Joint::new(kernel, &level.source, &level.target);
            let Ok(mut both) = joint.with_exact_rows(&point) else { return Ok(engine.halted()) };
            let status = engine.run(&mut joint, &mut both, tol)?;
            point = both.split_off(level.source.len());
            status
        } else {
            engine.run(&mut self.dual, &mut point, tol)?
        };
        self.potential = self.dual.level.to_potential(&point, reg);
        self.reached = Some((reg, engine.report(status).error));
        Ok(status)
    }

    fn marginal_error(&mut self) -> Result<f64> {
        let point = self.point();
        error_at(&mut self.dual, &point)
    }
}
