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
use crate::engine::{Assessment, Engine, Problem, Stages, minimize_by_step};
use crate::entropic::{Anneal, secant_curvature};
use crate::kernel::{Kernel, Marginals, RowMasses};
use crate::{Result, Status};

/// `q`. A stage divides the error by up to `1 + q`, and the larger that is, the sharper the kink.
const STIFFNESS: f64 = 100.0;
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
    log_scales: Vec<f64>,
    marginals: Marginals,
    sums: Vec<f64>,
    /// `ln t` and `ln s⁺`.
    log_wanted: Vec<f64>,
    log_next: Vec<f64>,
    error: f64,
}

impl<'a> Dual<'a> {
    /// Starts from a target `potential`, whose constant does not matter.
    pub fn new(kernel: Kernel<'a>, caps: [Caps; 2], potential: Vec<f64>) -> Self {
        let (log_centre, log_scales, marginals, sums, log_wanted, log_next) = Default::default();
        Self {
            kernel,
            caps,
            potential,
            log_centre,
            log_scales,
            marginals,
            sums,
            log_wanted,
            log_next,
            error: f64::INFINITY,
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

    /// The constant that, added to each `Lᵢ`, gives the rows a total of 1.
    pub fn row_level(&self, log_rows: &[f64]) -> f64 {
        let logs: Vec<f64> =
            log_rows.iter().zip(&self.caps[0].logs).map(|(sum, a)| sum + a).collect();
        level(&logs, &self.caps[0])
    }

    /// The logarithms of the column sums that `w` calls for, `fill(ln s − w)`, and their level.
    pub fn called_for(&self, w: &[f64], log_sums: &[f64]) -> (Vec<f64>, f64) {
        let mut logs: Vec<f64> = log_sums.iter().zip(w).map(|(log, w)| log - w).collect();
        let level = self.caps[1].fill(&mut logs);
        (logs, level)
    }

    /// Takes the column sums at `w`, and their distance from those that it calls for.
    fn pass(&mut self, w: &[f64]) -> Result<()> {
        self.log_scales = self.log_scales(w);
        let [rows, columns] = &self.caps;
        let masses = RowMasses::Capped { caps: &rows.masses, shift: 0.0 };
        self.kernel.pass(&self.log_scales, masses, &columns.logs, &mut self.marginals)?;
        raise_to_floor(&mut self.marginals.log_columns, columns);
        self.sums = self.marginals.log_columns.iter().map(|log| log.exp()).collect();
        self.error = distance(&self.sums, &self.called_for(w, &self.marginals.log_columns).0);
        Ok(())
    }

    /// Takes both block steps of the problem itself, and centres the proximal term on their result.
    ///
    /// A pass does not tell how empty a far column is. This does, so it can carry mass to an outlier at
    /// once, where the stage's own steps would creep.
    fn recentre(&mut self) -> Result<()> {
        let mut w = self.point();
        self.pass(&w)?;
        let ([rows, columns], log_rows) = (&self.caps, &self.marginals.log_rows);
        let shift = self.row_level(log_rows);
        let scale = |(log, cap): (&f64, &f64)| cap - (log + shift).max(0.0);
        let u: Vec<f64> = log_rows.iter().zip(&rows.logs).map(scale).collect();
        // Each column's log share of its cap, if its `w` were 0.
        let mut shares = vec![0.0; w.len()];
        self.kernel.log_apply_transpose(&u, &mut shares)?;
        self.log_centre =
            shares.iter().zip(&columns.logs).map(|(share, cap)| share + cap).collect();
        let level = columns.fill(&mut self.log_centre);
        raise_to_floor(&mut self.log_centre, columns);
        w.iter_mut().zip(shares).for_each(|(w, share)| *w = level.min(-share));
        self.potential = w.iter().map(|w| self.kernel.reg() * w).collect();
        Ok(())
    }
}

/// Raises the logarithm of each column's sum to what it is taken to be at least.
fn raise_to_floor(log_sums: &mut [f64], caps: &Caps) {
    let floors = caps.logs.iter().map(|cap| cap.min(0.0) + LEAST_LOG_SHARE);
    log_sums.iter_mut().zip(floors).for_each(|(log, floor)| *log = log.max(floor));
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
        for (j, log) in self.log_wanted.iter().enumerate() {
            let wanted = log.exp();
            gradient[j] = self.sums[j] - wanted;
            value -= wanted * (w[j] + (log - self.log_centre[j]) / STIFFNESS);
        }
        Ok(value)
    }

    fn magnitude(&self, w: &[f64]) -> f64 {
        self.log_wanted.iter().zip(w).map(|(log, w)| log.exp() * (1.0 + w.abs())).sum()
    }

    fn minimize_block(&mut self, _: usize, w: &mut [f64]) -> Result<Option<f64>> {
        minimize_by_step(self, w)
    }

    /// The step surely lowers the value by `KL(s⁺ ‖ s) + KL(s⁺ ‖ t)/q`.
    fn step(&mut self, _: &[f64], step: &mut [f64]) -> Result<Option<f64>> {
        let (next, sums) = (&self.log_next, &self.marginals.log_columns);
        (0..step.len()).for_each(|j| step[j] = next[j] - sums[j]);
        Ok(Some(divergence(next, sums) + divergence(next, &self.log_wanted) / STIFFNESS))
    }

    fn error(&mut self, _: &[f64], _: &[f64]) -> Result<f64> {
        Ok(self.error)
    }

    fn wants_restart(&mut self) -> bool {
        distance(&self.sums, &self.log_next) < STAGE_SHARE * self.error
    }

    fn newton_cost(&mut self) -> Option<f64> {
        self.kernel.hessian().map(|hessian| hessian.newton_cost())
    }

    /// The Hessian is `diag(s) − G` with `G` from the full rows alone, plus `q` times the covariance of
    /// `t` on the columns that are not full. A constant `μ` in the direction is solved for apart, which
    /// leaves a system of the kernel's own form.
    fn newton(
        &mut self,
        gradient: &[f64],
        damping: f64,
        direction: &mut [f64],
        _: &dyn Fn() -> bool,
    ) -> Result<bool> {
        let ([rows, columns], mut held) = (&self.caps, Marginals::default());
        let full = |(cap, log): (&f64, &f64)| if *log >= 0.0 { *cap } else { 0.0 };
        let caps: Vec<f64> = rows.masses.iter().zip(&self.marginals.log_rows).map(full).collect();
        let masses = RowMasses::Capped { caps: &caps, shift: 0.0 };
        self.kernel.pass(&self.log_scales, masses, &columns.logs, &mut held)?;
        let Some(mut hessian) = self.kernel.hessian() else { return Ok(false) };
        let curvature = |j: usize| {
            let (wanted, log_ratio) =
                (self.log_wanted[j].exp(), self.log_wanted[j] - self.marginals.log_columns[j]);
            let sum = secant_curvature(self.sums[j], wanted, log_ratio);
            let stiffness = if self.log_wanted[j] < columns.logs[j] { STIFFNESS } else { 0.0 };
            sum + (stiffness + damping.max(1e-13)) * wanted
        };
        let diagonal: Vec<f64> = (0..gradient.len()).map(curvature).collect();
        // What the rows that are not full send to each column, and the constant's effect on the rest.
        let sums = self.sums.iter().zip(&held.log_columns);
        let loose: Vec<f64> = sums.map(|(sum, log)| (sum - log.exp()).max(0.0)).collect();
        let mut response = vec![0.0; loose.len()];
        if !(hessian.newton(&diagonal, 1.0, gradient, direction)?
            && hessian.newton(&diagonal, 1.0, &loose, &mut response)?)
        {
            return Ok(false);
        }
        let total = |own: &[f64], other: &[f64]| {
            (0..own.len()).map(|j| own[j] + loose[j] * other[j]).sum::<f64>()
        };
        let constant =
            -total(gradient, direction) / (total(&loose, &response).max(0.0) + damping.max(1e-13));
        (0..response.len()).for_each(|j| direction[j] += constant * (1.0 + response[j]));
        Ok(true)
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
        self.pass(&self.point())?;
        let shift = self.kernel.reg() * self.row_level(&self.marginals.log_rows);
        self.potential.iter_mut().for_each(|g| *g += shift);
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
            dual.recentre()?;
        }
        let mut w = dual.point();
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
            self.dual.recentre()?;
        }
        Ok(Some(Assessment::new((), error, self.tol)))
    }
}
