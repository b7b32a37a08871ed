//! Reaching a small `γ` in stages: from a large one, or from a coarser copy of a grid.

use super::dual::{Dual, Part};
use super::instance::{Instance, Measure};
use super::joint::Joint;
use crate::cost::EXACT;
use crate::engine::{Engine, Problem};
use crate::entropic::schedule::{COOLING, FIRST_REG, STAGE_TOL, WARM_ENOUGH, accuracy, stages};
use crate::{Error, Result, Status, simd};

/// A grid needs this many cells for a coarse copy to pay.
const COARSEN_FROM: usize = 4000;
/// The error to which a coarse copy is solved at the final `γ`, about what merging leaves anyway.
const COARSE_TOL: f64 = 2e-4;

pub(super) struct Annealing<'i, 'a> {
    pub dual: Dual<'i, 'a>,
    /// `v`, at the dual's `γ`.
    pub point: Vec<f64>,
    /// The largest `γ` that the next stage may have.
    next_reg: f64,
}

impl<'i, 'a> Annealing<'i, 'a> {
    /// Prepares the way down to `reg`, from potentials in the units of the cost if there are any.
    pub fn start<'e: 'a>(
        instance: &'i Instance<'i, 'a>,
        reg: f64,
        warm: Option<Vec<f64>>,
        engine: &mut Engine<'e>,
    ) -> Result<Self> {
        let native = instance.measures.iter().any(|measure| measure.cost.native_reg() == Some(reg));
        let [native] = instance.comm.max([f64::from(native)]);
        let next_reg = if native > 0.0 { reg } else { COOLING * FIRST_REG * instance.range };
        let point = vec![0.0; instance.size()];
        let mut this = Self { dual: Dual::new(instance, reg)?, point, next_reg };
        this.dual.set_control(engine.control());
        if let Some(potentials) = warm {
            this.point = potentials.iter().map(|g| g / reg).collect();
            if !instance.problem.debiased {
                instance.center(&mut this.point);
            }
            this.resume(reg, engine)?;
        } else if !engine.method().is_primal_dual() && instance.width() >= COARSEN_FROM {
            this.start_coarse(reg, engine)?;
        }
        Ok(this)
    }

    /// Solves a copy with merged cells as far down as it resembles the problem, and carries its
    /// potentials over by one soft c-transform. A limit that stops the copy stops the next stage too.
    fn start_coarse<'e: 'a>(&mut self, reg: f64, engine: &mut Engine<'e>) -> Result<()> {
        let instance = self.dual.instance;
        let everywhere = vec![1.0; instance.width()];
        let coarsen = |part: &Part<'_, '_>| {
            let Measure { cost, masses, .. } = part.measure;
            let alike = instance.problem.common.is_some() && cost.kind().factored(reg).is_some();
            alike.then(|| cost.coarsen(masses, &everywhere)).flatten()
        };
        let copies: Vec<_> = self.dual.parts.iter().map_while(coarsen).collect();
        let [grain, width] = instance.comm.max(match copies.first() {
            _ if copies.len() < instance.measures.len() => [f64::INFINITY, 0.0],
            Some(copy) => [copy.grain, copy.target.len() as f64],
            None => [0.0; 2],
        });
        if grain >= self.next_reg {
            return Ok(());
        }
        let mut coarse = Instance { columns: (0..width as u32).collect(), ..instance.clone() };
        let mut bridges = Vec::new();
        for (measure, copy) in coarse.measures.iter_mut().zip(copies) {
            (measure.cost, measure.masses) = (copy.cost, copy.source);
            bridges.push(copy.bridge);
        }
        let (coarse_reg, tol) = if grain <= reg { (reg, COARSE_TOL) } else { (grain, STAGE_TOL) };
        let mut inner = Annealing::start(&coarse, coarse_reg, None, engine)?;
        inner.cool(coarse_reg, tol.max(engine.tol()), engine)?;
        inner.retune(coarse_reg, EXACT)?;
        inner.dual.set_control(&Default::default());
        self.dual.retune(coarse_reg, EXACT)?;

        // v = −ln(Kᵀ·exp u), up to a part that all measures have in common.
        let potentials = inner.dual.map(&inner.point, |_, part, v| {
            let (mut u, mut sums) = (part.measure.masses.clone(), part.measure.masses.clone());
            part.kernel.log_apply(v, &mut sums)?;
            simd::ln(&mut u);
            simd::axpy(-1.0, &sums, &mut u);
            Ok::<_, Error>(u)
        });
        for ((u, bridge), v) in
            potentials.into_iter().zip(bridges).zip(self.point.chunks_mut(instance.width()))
        {
            bridge.kernel(coarse_reg)?.log_apply_transpose(&u?, v)?;
            v.iter_mut().for_each(|log| *log = -*log);
        }
        instance.center(&mut self.point);
        engine.control().count_passes(1.0);
        self.next_reg = 0.99 * coarse_reg;
        Ok(())
    }

    /// Finds the least `γ` that the point suits.
    fn resume(&mut self, mut reg: f64, engine: &mut Engine<'_>) -> Result<()> {
        while COOLING * reg < self.next_reg {
            self.retune(reg, accuracy(STAGE_TOL))?;
            if self.settle(engine)? <= WARM_ENOUGH || engine.halt().is_some() {
                break;
            }
            reg *= COOLING;
        }
        self.next_reg = self.next_reg.min(1.01 * reg);
        Ok(())
    }

    /// Moves to another `γ`, with the same potentials in the units of the cost.
    pub fn retune(&mut self, reg: f64, accuracy: f64) -> Result<()> {
        let ratio = self.dual.reg / reg;
        if ratio != 1.0 {
            self.point.iter_mut().for_each(|v| *v *= ratio);
        }
        self.dual.retune(reg, accuracy)
    }

    /// Evaluates the dual at the point, and returns the error there, if it can be had.
    pub fn settle(&mut self, engine: &mut Engine<'_>) -> Result<f64> {
        let mut gradient = vec![0.0; self.point.len()];
        engine.control().count_passes(1.0);
        match self.dual.evaluate(&self.point, &mut gradient) {
            Ok(f64::INFINITY) | Err(Error::Halted) => Ok(f64::INFINITY),
            outcome => outcome.and_then(|_| self.dual.error(&self.point, &gradient)),
        }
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
        self.retune(reg, accuracy(tol) / strictness)?;
        self.next_reg = 0.99 * reg;
        self.run(tol, engine)
    }

    /// Runs the engine at the present `γ` and accuracy.
    pub fn run(&mut self, tol: f64, engine: &mut Engine<'_>) -> Result<Status> {
        if !engine.method().is_primal_dual() {
            return engine.run(&mut self.dual, &mut self.point, tol);
        }
        // The paper's methods get the paper's two blocks.
        let mut joint = Joint::new(&mut self.dual);
        let mut both = match joint.with_exact_rows(&self.point) {
            Err(Error::Halted) => return Ok(engine.halt().unwrap_or(Status::Interrupted)),
            outcome => outcome?,
        };
        engine.control().count_passes(1.0);
        let status = engine.run(&mut joint, &mut both, tol)?;
        both.truncate(self.point.len());
        self.point = both;
        Ok(status)
    }
}
