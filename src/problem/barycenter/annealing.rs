//! The dual with its point, and where annealing starts: at a large `γ`, or from a coarser grid.

use super::dual::{Dual, Part};
use super::instance::{Instance, Measure};
use super::joint::Joint;
use super::unbalanced::Unbalanced;
use crate::cost::EXACT;
use crate::engine::{Control, Engine, error_at};
use crate::entropic::anneal::{COOLING, FIRST_REG, STAGE_TOL};
use crate::entropic::weights::logs;
use crate::entropic::{Anneal, Annealer};
use crate::error::unless_halted;
use crate::{Result, Status, simd};

/// A grid needs this many cells for a coarse copy to pay.
const COARSEN_FROM: usize = 4000;
/// The error to which a coarse copy is solved at the final `γ`, about what merging leaves anyway.
const COARSE_TOL: f64 = 2e-4;

pub(super) struct Annealing<'i, 'a> {
    pub dual: Dual<'i, 'a>,
    /// `v`, at the dual's `γ`.
    pub point: Vec<f64>,
}

impl<'i, 'a> Annealing<'i, 'a> {
    /// Prepares the way down to `reg`, from potentials in the units of the cost if there are any. A
    /// limit that stops a coarse copy stops the next stage too.
    pub fn start(
        instance: &'i Instance<'i, 'a>,
        reg: f64,
        warm: Option<Vec<f64>>,
        control: &Control<'a>,
        engine: &mut Engine<'_>,
    ) -> Result<(Self, Annealer)> {
        let native = instance.measures.iter().any(|measure| measure.cost.native_reg() == Some(reg));
        let [native] = instance.comm.max([f64::from(native)]);
        let mut annealer =
            Annealer::below(if native > 0.0 { reg } else { COOLING * FIRST_REG * instance.range });
        let (is_warm, balanced) = (warm.is_some(), instance.problem.is_balanced());
        let cold =
            || if balanced { vec![0.0; instance.size()] } else { instance.balancing_potentials() };
        let point = warm.unwrap_or_else(cold).iter().map(|g| g / reg).collect();
        let mut this = Self { dual: Dual::new(instance, reg, control)?, point };
        if is_warm {
            if balanced && !instance.problem.debiased {
                instance.center(&mut this.point);
            }
            annealer.resume(&mut this, reg, STAGE_TOL)?;
        } else if balanced && !engine.method().is_primal_dual() && instance.width() >= COARSEN_FROM
        {
            unless_halted(this.start_coarse(&mut annealer, reg, engine))?;
        }
        Ok((this, annealer))
    }

    /// Solves a copy with merged cells as far down as it resembles the problem, and carries its
    /// potentials over by one soft c-transform.
    fn start_coarse(
        &mut self,
        annealer: &mut Annealer,
        reg: f64,
        engine: &mut Engine<'_>,
    ) -> Result<()> {
        let instance = self.dual.instance;
        let everywhere = vec![1.0; instance.width()];
        let coarsen = |part: &Part<'_, '_>| {
            let Measure { cost, masses, .. } = part.measure;
            let alike = instance.problem.common.is_some() && cost.kind().factored(reg).is_some();
            let wanted = alike && !self.dual.control.is_stopped();
            if wanted { cost.coarsen(masses, &everywhere) } else { None }
        };
        let copies: Vec<_> = self.dual.parts.iter().map_while(coarsen).collect();
        let [grain, width] = instance.comm.max(match copies.first() {
            _ if copies.len() < instance.measures.len() => [f64::INFINITY, 0.0],
            Some(copy) => [copy.grain, copy.target.len() as f64],
            None => [0.0; 2],
        });
        if grain >= annealer.ceiling() {
            return Ok(());
        }
        let mut coarse = Instance { columns: (0..width as u32).collect(), ..instance.clone() };
        let mut bridges = Vec::new();
        for (measure, copy) in coarse.measures.iter_mut().zip(copies) {
            (measure.cost, measure.masses) = (copy.cost, copy.source);
            bridges.push(copy.bridge);
        }
        let (coarse_reg, tol) = if grain <= reg { (reg, COARSE_TOL) } else { (grain, STAGE_TOL) };
        let control = self.dual.control.part(width / instance.width() as f64);
        let (mut inner, mut cooling) =
            Annealing::start(&coarse, coarse_reg, None, &control, engine)?;
        cooling.cool(&mut inner, coarse_reg, tol.max(engine.tol()), engine)?;
        inner.set_reg(coarse_reg, EXACT)?;
        inner.dual.set_control(&control.for_measuring());

        // v = −ln(Kᵀ·exp u), up to a part that all measures have in common.
        let share = self.dual.control.for_measuring().part(1.0 / bridges.len() as f64);
        let potentials = inner.dual.map(&inner.point, |at, part, v| {
            let (mut u, mut sums) = (logs(&part.measure.masses), part.measure.masses.clone());
            part.kernel.log_apply(v, &mut sums)?;
            simd::axpy(-1.0, &sums, &mut u);
            let (mut bridge, mut sums) = (bridges[at].kernel(coarse_reg)?, everywhere.clone());
            bridge.set_control(&share);
            bridge.log_apply_transpose(&u, &mut sums).map(|()| sums)
        })?;
        self.set_reg(coarse_reg, EXACT)?;
        self.point.iter_mut().zip(potentials.concat()).for_each(|(v, log)| *v = -log);
        instance.center(&mut self.point);
        *annealer = Annealer::below(0.99 * coarse_reg);
        Ok(())
    }
}

impl Anneal for Annealing<'_, '_> {
    fn set_reg(&mut self, reg: f64, accuracy: f64) -> Result<()> {
        let ratio = self.dual.reg / reg;
        self.point.iter_mut().for_each(|v| *v *= ratio);
        self.dual.set_reg(reg, accuracy)
    }

    fn run(&mut self, tol: f64, engine: &mut Engine<'_>) -> Result<Status> {
        if !self.dual.instance.problem.is_balanced() {
            return engine.run(&mut Unbalanced::new(&mut self.dual), &mut self.point, tol);
        }
        if !engine.method().is_primal_dual() {
            return engine.run(&mut self.dual, &mut self.point, tol);
        }
        // The paper's methods get the paper's two blocks.
        let mut joint = Joint::new(&mut self.dual);
        let mut both = joint.with_exact_rows(&self.point)?;
        let status = engine.run(&mut joint, &mut both, tol)?;
        both.truncate(self.point.len());
        self.point = both;
        Ok(status)
    }

    fn marginal_error(&mut self) -> Result<f64> {
        match self.dual.instance.problem.is_balanced() {
            true => error_at(&mut self.dual, &self.point),
            false => error_at(&mut Unbalanced::new(&mut self.dual), &self.point),
        }
    }
}
