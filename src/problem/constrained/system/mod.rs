//! The equations of a Newton step: by one of two factorisations, or by conjugate gradients.

mod gram;
mod saddle;

pub(super) use saddle::Saddle;

use std::sync::Arc;

use super::instance::Operator;
use super::primal::{apply, apply_transpose};
use crate::Result;
use crate::control::Control;
use crate::operator::cholesky::{Analysis, Cholesky};
use crate::operator::{LinearOperator, conjugate, norm, probe};
use crate::simd::bulk;
use gram::Gram;

/// Flops of a dense kernel that take as long as one sparse multiply-add, the unit of work here.
pub(super) const DENSE_SPEED: f64 = 25.0;
/// The most rows for which the matrix is built from products, if that is needed at every step, and
/// if it is needed once. Conjugate gradients seldom beat the first and often lose to the second.
const FEW_ROWS: usize = 32;
const FEW_ROWS_ONCE: usize = 256;
/// The most steps of conjugate gradients for one direction, without a factor and with one.
const MOST_STEPS: usize = 1000;
const MOST_REFINEMENTS: usize = 10;
/// Products that estimate the diagonal when the entries are unknown.
const DIAGONAL_PROBES: u64 = 12;

/// What one factorisation may cost. A larger system is left to conjugate gradients.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    entries: usize,
    factor_entries: usize,
    work: f64,
}

impl Limits {
    /// About half a second and 300 MiB, where sweeps or conjugate gradients also do well.
    pub const BRIEF: Self = Self { entries: 3_200_000, factor_entries: 12_000_000, work: 6e8 };
    /// About twenty seconds and 2 GiB, where they do not.
    pub const LONG: Self = Self { entries: 13_000_000, factor_entries: 200_000_000, work: 2.5e10 };

    /// The work of an assembly and a factorisation, if that is within the limits.
    fn admit(self, cholesky: &Cholesky, assembly: f64) -> Option<f64> {
        let work = assembly + cholesky.flops() / DENSE_SPEED + 4.0 * cholesky.entries() as f64;
        (work <= self.work && cholesky.entries() <= self.factor_entries).then_some(work)
    }
}

/// `D`.
#[derive(Clone, Copy)]
pub(super) enum Metric<'m> {
    Diagonal(&'m [f64]),
    /// Multiplies a vector by `D`, in place.
    Map(&'m dyn Fn(&mut [f64])),
}

impl Metric<'_> {
    /// `vector ← A D Aᵀ vector`, by way of `out`. Returns whether that is in range.
    pub fn multiply(
        self,
        operator: &dyn LinearOperator,
        vector: &mut [f64],
        out: &mut [f64],
    ) -> Result<bool> {
        if !apply_transpose(operator, vector, out)? {
            return Ok(false);
        }
        match self {
            Self::Diagonal(weights) => bulk::for_chunks(out, |span, out| {
                out.iter_mut().zip(&weights[span]).for_each(|(out, weight)| *out *= weight);
            }),
            Self::Map(map) => map(out),
        }
        Ok(bulk::dot(out, out).is_finite() && apply(operator, out, vector)?)
    }
}

/// What is known of a system before it is analysed.
#[derive(Clone, Copy)]
pub(super) struct Plan<'p> {
    /// Whether `D` is diagonal, and whether it changes from step to step.
    pub diagonal: bool,
    pub varying: bool,
    /// Whether a column would fill the normal equations.
    pub dense_column: bool,
    pub limits: Limits,
    pub earlier: Option<&'p Arc<Analysis>>,
}

impl Plan<'_> {
    pub const DIAGONAL: Self = Self {
        diagonal: true,
        varying: true,
        dense_column: false,
        limits: Limits::BRIEF,
        earlier: None,
    };
}

enum Factor {
    Normal(Gram),
    Saddle(Saddle),
    None,
}

/// The equations `(A D Aᵀ + E + ridge·M) d = r`, where `E` is diagonal and `M` is the diagonal of the
/// first two. The ridge makes redundant rows harmless, and being relative it does not care how rows
/// are scaled.
pub(super) struct System<'a> {
    pub operator: Operator<'a>,
    factor: Factor,
    /// `E` and `M`.
    pub extra: Vec<f64>,
    pub diagonal: Vec<f64>,
    /// The ridge of the matrix that is ready, if one is.
    pub ridge: Option<f64>,
    control: Control<'a>,
    /// Whether the last iteration fell short, so that the matrix is worth building from products.
    pub struggled: bool,
}

impl<'a> System<'a> {
    pub fn new(operator: Operator<'a>, plan: Plan<'_>, control: &Control<'a>) -> Result<Self> {
        let (size, Plan { limits, earlier, .. }) = (operator.shape().0, plan);
        let few = if plan.varying { FEW_ROWS } else { FEW_ROWS_ONCE };
        let normal = |gram: Option<Gram>| gram.map_or(Factor::None, Factor::Normal);
        let factor = if !plan.diagonal {
            normal(Gram::from_products(size)?)
        } else if plan.dense_column
            && let Some(saddle) = Saddle::new(&operator, None, limits, earlier)?
        {
            Factor::Saddle(saddle)
        } else {
            match Gram::from_entries(&operator, limits, earlier, control)? {
                None if size <= few => normal(Gram::from_products(size)?),
                gram => normal(gram),
            }
        };
        let (extra, diagonal, control) = (vec![0.0; size], vec![0.0; size], control.clone());
        Ok(Self { operator, factor, extra, diagonal, ridge: None, control, struggled: false })
    }

    /// The work of one factorisation, or `None` if the system is solved by iteration.
    pub fn factor_work(&self) -> Option<f64> {
        match &self.factor {
            Factor::Normal(gram) => Some(gram.work),
            Factor::Saddle(saddle) => Some(saddle.work),
            Factor::None => None,
        }
    }

    pub fn analysis(&self) -> Option<Arc<Analysis>> {
        match &self.factor {
            Factor::Normal(gram) => Some(gram.cholesky.analysis().clone()),
            Factor::Saddle(saddle) => Some(saddle.analysis()),
            Factor::None => None,
        }
    }

    pub fn stopped(&self) -> bool {
        self.control.is_stopped()
    }

    /// Gets ready to solve with this metric. `scratch` has an entry for each variable.
    pub fn prepare(&mut self, metric: Metric<'_>, ridge: f64, scratch: &mut [f64]) -> Result<()> {
        if std::mem::take(&mut self.struggled) {
            self.factor =
                Gram::from_products(self.diagonal.len())?.map_or(Factor::None, Factor::Normal);
        }
        self.ridge = None;
        let Self { operator, extra, diagonal, control, .. } = self;
        let ready = match (&mut self.factor, metric) {
            (Factor::Normal(gram), _) => {
                gram.factor(operator, (metric, extra), ridge, diagonal, scratch, control)?
            }
            (Factor::Saddle(saddle), Metric::Diagonal(weights)) => {
                operator.sweep()?;
                saddle.factor(weights, extra, ridge, control)?;
                diagonal.copy_from_slice(saddle.row_diagonal());
                true
            }
            _ => self.find_diagonal(metric, scratch).map(|()| true)?,
        };
        self.ridge = ready.then_some(ridge);
        Ok(())
    }

    /// Replaces `vector` with the solution. Iteration ends once the residual has shrunk by
    /// `accuracy`, or its norm is below `enough`; each of its iterates is a descent direction.
    pub fn solve(
        &mut self,
        metric: Metric<'_>,
        vector: &mut [f64],
        goal: (f64, f64),
        scratch: &mut [f64],
    ) -> Result<()> {
        match (&mut self.factor, self.ridge) {
            (Factor::Normal(gram), Some(_)) => gram.cholesky.solve(vector),
            (_, ridge) => self.iterate(metric, ridge.unwrap_or(0.0), vector, goal, scratch)?,
        }
        Ok(())
    }

    /// Solves with another `ridge` than the factor has, which then serves to precondition.
    pub fn iterate(
        &mut self,
        metric: Metric<'_>,
        ridge: f64,
        vector: &mut [f64],
        (accuracy, enough): (f64, f64),
        scratch: &mut [f64],
    ) -> Result<()> {
        if self.ridge.is_none() {
            vector.fill(0.0);
            return Ok(());
        }
        let factored = self.factor_work().is_some();
        let most =
            if factored { MOST_REFINEMENTS } else { MOST_STEPS.min(2 * vector.len()) } as u64;
        let Self { operator, factor, extra, diagonal, control, .. } = self;
        let mut failure = Ok(());
        let matrix = &mut |d: &[f64], out: &mut [f64]| {
            out.copy_from_slice(d);
            match metric.multiply(operator, out, scratch) {
                Ok(true) => {
                    (0..d.len()).for_each(|i| out[i] += (extra[i] + ridge * diagonal[i]) * d[i])
                }
                outcome => {
                    failure = outcome.map(drop);
                    out.fill(f64::NAN);
                }
            }
        };
        let precondition = &mut |residual: &[f64], out: &mut [f64]| {
            out.copy_from_slice(residual);
            match factor {
                Factor::Normal(gram) => gram.cholesky.solve(out),
                Factor::Saddle(saddle) => saddle.solve_rows(out),
                Factor::None => {
                    bulk::combine(out, residual, diagonal, |r, m| if m > 0.0 { r / m } else { 0.0 })
                }
            }
        };
        let more = |steps, residual: &[f64]| {
            steps == 0 || (steps < most && norm(residual) > enough && !control.is_stopped())
        };
        let (steps, sound) =
            conjugate::iterate(matrix, precondition, &mut vector.to_vec(), vector, accuracy, &more);
        self.struggled = !factored && (steps == most || !sound);
        failure
    }

    /// Writes `M`, or an estimate that serves as well to precondition.
    fn find_diagonal(&mut self, metric: Metric<'_>, scratch: &mut [f64]) -> Result<()> {
        let diagonal = &mut self.diagonal;
        diagonal.copy_from_slice(&self.extra);
        let mut estimate = Vec::new();
        let weights = match metric {
            Metric::Diagonal(weights) => weights,
            Metric::Map(_) => {
                estimate.resize(scratch.len(), 1.0);
                &estimate
            }
        };
        if self.operator.visit_entries(&mut |i, j, a| diagonal[i] += a * a * weights[j]) {
            return Ok(());
        }
        // E (A √D z)ᵢ² = Mᵢ for independent signs z.
        let mut product = vec![0.0; diagonal.len()];
        for seed in 0..DIAGONAL_PROBES {
            let signed = scratch.iter_mut().zip(probe(seed)).zip(weights);
            signed.for_each(|((entry, z), weight)| *entry = weight.sqrt().copysign(z));
            apply(&self.operator, scratch, &mut product)?;
            let squares = product.iter().map(|p| p * p / DIAGONAL_PROBES as f64);
            diagonal.iter_mut().zip(squares).for_each(|(m, square)| *m += square);
        }
        Ok(())
    }
}
