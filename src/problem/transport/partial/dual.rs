//! The dual of entropic partial transport, on the public interface of the kernel and the engine.
//!
//! The weights `a` and `b` are divided by the mass, so the plan totals 1. Let `v = ln b + w` and
//! `Lᵢ = ln Σⱼ Kᵢⱼ·exp(vⱼ)`. The row block is solved inside the oracle: `rᵢ = aᵢ·min(1, exp Lᵢ)`.
//!
//! The limits `s ≤ b` on the column sums would put a kink in the dual. So each stage adds the proximal
//! term `KL(s ‖ p)/q` to the primal, where `p` is the last stage's answer. That makes it smooth.
//!
//! | | |
//! |---|---|
//! | wanted sums | `t = fill(ln p − q·w)`, where `fill` scales to a total of 1 under the caps `b` |
//! | value | `Σ aᵢ·ψ(Lᵢ) − ⟨t, w⟩ − KL(t ‖ p)/q`, with `ψ(L) = exp L` below 0 and `1 + L` above |
//! | gradient | `s − t` |
//! | block minimiser | `w ← w + ln(s⁺/s)`, with `s⁺ = fill((ln p − q·w + q·ln s)/(1 + q))` |

use super::fill::{Caps, level};
use crate::engine::{Assessment, Engine, Problem, Stages};
use crate::entropic::Anneal;
use crate::kernel::{Kernel, Marginals, RowMasses};
use crate::{Result, Status};

/// `q`. A stage divides the error by up to `1 + q`, and the larger that is, the sharper the kink.
const STIFFNESS: f64 = 10.0;
/// A stage ends once its own error is this share of the whole problem's.
const STAGE_SHARE: f64 = 0.2;
/// A column's sum is taken to be at least its cap times the exponential of this.
const LEAST_LOG_SHARE: f64 = -40.0;

pub(super) struct Dual<'a> {
    pub kernel: Kernel<'a>,
    pub caps: [Caps; 2],
    /// `γ·w`
    potential: Vec<f64>,
    /// `ln p`
    log_centre: Vec<f64>,
    /// The rest is of the point evaluated last.
    marginals: Marginals,
    sums: Vec<f64>,
    /// `ln t` and `ln s⁺`.
    log_wanted: Vec<f64>,
    log_next: Vec<f64>,
    error: f64,
    /// Added to the value, so that its size tells the engine how much rounding it carries.
    offset: Option<f64>,
}

impl<'a> Dual<'a> {
    /// Starts from a target `potential`, whose constant does not matter.
    pub fn new(kernel: Kernel<'a>, caps: [Caps; 2], potential: Vec<f64>) -> Self {
        let (log_centre, marginals, sums, log_wanted, log_next) = Default::default();
        let (error, offset) = (f64::INFINITY, None);
        Self {
            kernel,
            caps,
            potential,
            log_centre,
            marginals,
            sums,
            log_wanted,
            log_next,
            error,
            offset,
        }
    }

    /// `w`, at the kernel's `γ`.
    pub fn point(&self) -> Vec<f64> {
        self.potential.iter().map(|g| g / self.kernel.reg()).collect()
    }

    /// `v`
    pub fn log_scales(&self, w: &[f64]) -> Vec<f64> {
        w.iter().zip(&self.caps[1].logs).map(|(w, log)| w + log).collect()
    }

    /// Each row's `Lᵢ`, and the constant that, added to those, gives the rows a total of 1.
    pub fn log_rows(&self, w: &[f64]) -> Result<(Vec<f64>, f64)> {
        let mut log_rows = vec![0.0; self.caps[0].logs.len()];
        self.kernel.log_apply(&self.log_scales(w), &mut log_rows)?;
        let logs: Vec<f64> =
            log_rows.iter().zip(&self.caps[0].logs).map(|(sum, a)| sum + a).collect();
        Ok((log_rows, level(&logs, &self.caps[0])))
    }

    /// The logarithms of the column sums that `w` calls for, `fill(ln s − w)`, and their level.
    pub fn called_for(&self, w: &[f64], log_sums: &[f64]) -> (Vec<f64>, f64) {
        let mut logs: Vec<f64> = log_sums.iter().zip(w).map(|(log, w)| log - w).collect();
        let level = self.caps[1].fill(&mut logs);
        (logs, level)
    }

    /// Takes the column sums at `w`, and their distance from those that it calls for.
    fn pass(&mut self, w: &[f64]) -> Result<()> {
        let ([rows, columns], v) = (&self.caps, self.log_scales(w));
        let masses = RowMasses::Capped { caps: &rows.masses, shift: 0.0 };
        self.kernel.pass(&v, masses, &columns.logs, &mut self.marginals)?;
        let log_sums = &mut self.marginals.log_columns;
        let floors = columns.logs.iter().map(|cap| cap.min(0.0) + LEAST_LOG_SHARE);
        log_sums.iter_mut().zip(floors).for_each(|(log, floor)| *log = log.max(floor));
        self.sums = log_sums.iter().map(|log| log.exp()).collect();
        self.error = distance(&self.sums, &self.called_for(w, &self.marginals.log_columns).0);
        Ok(())
    }

    /// Takes the block step of the problem itself, and centres the proximal term on its result.
    fn recentre(&mut self) {
        let (w, log_sums) = (self.point(), &self.marginals.log_columns);
        let (log_centre, level) = self.called_for(&w, log_sums);
        let filling =
            w.iter().zip(&self.caps[1].logs).zip(log_sums).map(|((w, cap), sum)| w + cap - sum);
        self.potential = filling.map(|w| self.kernel.reg() * w.min(level)).collect();
        self.log_centre = log_centre;
    }
}

/// `Σ |massesⱼ − exp(logsⱼ)|`
pub(super) fn distance(masses: &[f64], logs: &[f64]) -> f64 {
    masses.iter().zip(logs).map(|(mass, log)| (mass - log.exp()).abs()).sum()
}

/// `KL(exp p ‖ exp q)`, with all its digits when the two are close.
fn divergence(p: &[f64], q: &[f64]) -> f64 {
    let term = |(p, q): (&f64, &f64)| match q - p {
        x if x.abs() < 1e-3 => p.exp() * x * x * (0.5 + x / 6.0),
        x => q.exp() - p.exp() * (1.0 + x),
    };
    p.iter().zip(q).map(term).sum()
}

impl Problem for Dual<'_> {
    fn blocks(&self) -> Vec<usize> {
        vec![self.potential.len()]
    }

    fn evaluate(&mut self, w: &[f64], gradient: &mut [f64]) -> Result<f64> {
        if w.iter().any(|w| !(STIFFNESS * w).is_finite()) {
            return Ok(f64::INFINITY);
        }
        self.pass(w)?;
        let ([rows, columns], Marginals { log_rows, log_columns, .. }) =
            (&self.caps, &self.marginals);
        self.log_wanted = self.log_centre.iter().zip(w).map(|(p, w)| p - STIFFNESS * w).collect();
        let blend = |(wanted, sum): (&f64, &f64)| (wanted + STIFFNESS * sum) / (1.0 + STIFFNESS);
        self.log_next = self.log_wanted.iter().zip(log_columns).map(blend).collect();
        columns.fill(&mut self.log_wanted);
        columns.fill(&mut self.log_next);

        let psi = |log: f64| if log < 0.0 { log.exp() } else { 1.0 + log };
        let mut value: f64 = rows.masses.iter().zip(log_rows).map(|(a, &log)| a * psi(log)).sum();
        let mut size = value;
        for (j, log) in self.log_wanted.iter().enumerate() {
            let wanted = log.exp();
            gradient[j] = self.sums[j] - wanted;
            value -= wanted * (w[j] + (log - self.log_centre[j]) / STIFFNESS);
            size += wanted * w[j].abs();
        }
        Ok(value + *self.offset.get_or_insert(size.copysign(value)))
    }

    fn minimize_block(&mut self, _: usize, w: &mut [f64]) -> Result<Option<f64>> {
        let mut step = vec![0.0; w.len()];
        let decrease = self.step(w, &mut step);
        w.iter_mut().zip(step).for_each(|(w, step)| *w += step);
        decrease
    }

    /// The step surely lowers the value by `KL(s⁺ ‖ s) + KL(s⁺ ‖ t)/q`.
    fn step(&mut self, _: &[f64], step: &mut [f64]) -> Result<Option<f64>> {
        let (next, sums) = (&self.log_next, &self.marginals.log_columns);
        step.iter_mut()
            .zip(next.iter().zip(sums))
            .for_each(|(step, (next, sum))| *step = next - sum);
        Ok(Some(divergence(next, sums) + divergence(next, &self.log_wanted) / STIFFNESS))
    }

    fn error(&mut self, _: &[f64], _: &[f64]) -> Result<f64> {
        Ok(self.error)
    }

    fn wants_restart(&mut self) -> bool {
        distance(&self.sums, &self.log_next) < STAGE_SHARE * self.error
    }
}

impl Anneal for Dual<'_> {
    fn set_reg(&mut self, reg: f64, accuracy: f64) -> Result<()> {
        self.kernel.set_reg(reg, accuracy)
    }

    fn run(&mut self, tol: f64, engine: &mut Engine<'_>) -> Result<Status> {
        Ok(engine.run_stages(&mut Proximal { dual: self, tol, started: false })?.1)
    }

    fn marginal_error(&mut self) -> Result<f64> {
        if self.sums.is_empty() {
            let shift = self.kernel.reg() * self.log_rows(&self.point())?.1;
            self.potential.iter_mut().for_each(|g| *g += shift);
        }
        self.pass(&self.point()).map(|()| self.error)
    }
}

/// The stages at one `γ`.
struct Proximal<'p, 'a> {
    dual: &'p mut Dual<'a>,
    tol: f64,
    started: bool,
}

impl Stages for Proximal<'_, '_> {
    type Answer = ();

    fn solve(&mut self, engine: &mut Engine<'_>) -> Result<Status> {
        let dual = &mut *self.dual;
        if !std::mem::replace(&mut self.started, true) {
            dual.marginal_error()?;
            dual.recentre();
        }
        let mut w = dual.point();
        dual.offset = None;
        let status = engine.run(dual, &mut w, self.tol)?;
        dual.potential = w.iter().map(|w| dual.kernel.reg() * w).collect();
        Ok(status)
    }

    fn assess(
        &mut self,
        status: Status,
        engine: &mut Engine<'_>,
    ) -> Result<Option<Assessment<()>>> {
        let error = engine.report(status).error;
        if status.may_continue() {
            self.dual.marginal_error()?;
            self.dual.recentre();
        }
        Ok(Some(Assessment::new((), error, self.tol)))
    }

    fn advance(&mut self, _: &mut Engine<'_>) -> Result<bool> {
        Ok(true)
    }
}
