//! The Gibbs kernel of a cost at one `γ`, and its products.

use std::sync::OnceLock;

use super::form::{Age, Form, time_on_the_fly};
use super::hessian::Newton;
use super::joined::Joined;
use super::lattice::Product;
use super::masses::LogMasses;
use super::{Cost, EXACT, Scan};
use crate::control::{Claim, Control};
use crate::operator::LinearOperator;
use crate::simd;
use crate::{Error, Result, check};

/// The kernel `K = exp(−C/γ)`, made by [`Cost::kernel`].
///
/// It is a [`LinearOperator`], and can also be applied in the log domain, where nothing overflows
/// or underflows however small `γ` is.
///
/// ```
/// use slalom::Cost;
///
/// let kernel = Cost::from_fn(1, 2, |_, j| 5.0 + j as f64).kernel(1e-3)?;
/// let mut out = [0.0];
/// kernel.log_apply(&[0.0, 0.0], &mut out)?;
/// assert!((out[0] + 5000.0).abs() < 1e-9);
/// # Ok::<(), slalom::Error>(())
/// ```
pub struct Kernel<'a> {
    pub(super) cost: Cost<'a>,
    pub(super) reg: f64,
    /// The relative accuracy of the sums.
    pub(super) accuracy: f64,
    pub(super) form: Form,
    pub(super) age: Age,
    /// Its share of the solve's memory, from when it joins the solve or makes its first pass.
    pub(super) claim: Option<Claim>,
    /// In a team: the whole cost, if it has a lattice, and the `γ` and accuracy at which that last
    /// lost to the entries.
    pub(super) joined: OnceLock<Option<Joined>>,
    pub(super) declined: Option<(f64, f64)>,
    /// Whether factors are kept even where single entries are faster.
    keeps_factors: bool,
    /// What was last taken off the logarithms of tilted masses, to keep them in range.
    pub(super) shift: f64,
    pub(super) newton: Newton,
    pub(super) log_masses: LogMasses,
    pub(super) bias: Vec<f64>,
    pub(super) row_work: Vec<f64>,
    pub(super) work: [Vec<f64>; 2],
}

impl<'a> Cost<'a> {
    /// The Gibbs kernel `exp(−C/reg)`. Fails if an entry is NaN or `−∞`.
    pub fn kernel(&self, reg: f64) -> Result<Kernel<'a>> {
        self.check_reg(reg)?;
        let stored = || Form::Stored(Box::default());
        Ok(Kernel {
            cost: self.clone(),
            reg,
            accuracy: EXACT,
            form: self.kind().factored(reg).map_or_else(stored, Form::Factored),
            age: Age::default(),
            claim: None,
            joined: OnceLock::new(),
            declined: None,
            keeps_factors: false,
            shift: 0.0,
            newton: Newton::default(),
            log_masses: LogMasses::default(),
            bias: Vec::new(),
            row_work: Vec::new(),
            work: Default::default(),
        })
    }
}

impl<'a> Kernel<'a> {
    /// The cost.
    pub fn cost(&self) -> &Cost<'a> {
        &self.cost
    }

    /// `γ`.
    pub fn reg(&self) -> f64 {
        self.reg
    }

    /// Moves to another `γ`, keeping the memory. Row sums, and column sums taken together, then have
    /// the relative `accuracy`, or that of `f32` if it is above 5e-9. A new kernel has 1e-14, the best.
    ///
    /// A hundredth of the error that a stage aims at is enough, and much faster.
    pub fn set_reg(&mut self, reg: f64, accuracy: f64) -> Result<()> {
        self.cost.check_reg(reg)?;
        if !(0.0..1.0).contains(&accuracy) {
            let reason = format!("must be from 0 to below 1, not {accuracy}");
            return Err(Error::invalid("accuracy", reason));
        }
        if (reg, accuracy.max(EXACT)) == (self.reg, self.accuracy)
            && matches!(self.form, Form::Stored(_))
        {
            return Ok(());
        }
        let kind = self.cost.kind();
        let by_entries = !self.keeps_factors && kind.prefers_entries(reg);
        self.form = match std::mem::replace(&mut self.form, Form::OnTheFly) {
            Form::Factored(same) if reg == self.reg && !by_entries => Form::Factored(same),
            old => match (kind.factored(reg).filter(|_| !by_entries), old) {
                (Some(factors), _) => Form::Factored(factors),
                (None, Form::Stored(stored)) => Form::Stored(stored.emptied()),
                (None, _) => Form::Stored(Box::default()),
            },
        };
        self.newton.forget();
        self.age.at_this_reg = 0;
        (self.reg, self.accuracy) = (reg, accuracy.max(EXACT));
        Ok(())
    }

    /// Keeps a grid's factors at every `γ`. Otherwise a small `γ` turns to the entries that matter,
    /// which is slow if some columns are far lighter than the guess that a pass is given.
    pub fn keep_factors(self) -> Self {
        Self { keeps_factors: true, ..self }
    }

    /// Joins a solve. From now on each pass, product and measurement is counted there, and a long one
    /// fails with [`Error::Halted`] when the solve is to stop.
    pub fn set_control(&mut self, control: &Control<'a>) {
        self.cost = self.cost.clone().with_control(control);
        self.claim = Some(control.claim(self.cost.entries()));
    }

    /// Writes `outᵢ = ln Σⱼ Kᵢⱼ·exp(vⱼ)`. Entries of `v` may be `−∞`.
    pub fn log_apply(&self, v: &[f64], out: &mut [f64]) -> Result<()> {
        self.checked(false, v, out)
    }

    /// Writes `outⱼ = ln Σᵢ Kᵢⱼ·exp(uᵢ)`. Entries of `u` may be `−∞`.
    pub fn log_apply_transpose(&self, u: &[f64], out: &mut [f64]) -> Result<()> {
        self.checked(true, u, out)
    }

    fn checked(&self, transposed: bool, v: &[f64], out: &mut [f64]) -> Result<()> {
        let (rows, columns) = self.shape();
        check::logarithms("the product's input", if transposed { rows } else { columns }, v)?;
        check::length("the product's output", if transposed { columns } else { rows }, out.len())?;
        self.team_product(self.accuracy, transposed, v, out);
        self.cost.control().count_passes(1.0);
        self.cost.finished()
    }

    /// The log-domain product over this process's rows, with nothing stored, checked or counted.
    pub(super) fn log_product(&self, accuracy: f64, transposed: bool, v: &[f64], out: &mut [f64]) {
        if v.is_empty() || out.is_empty() || self.cost.finished().is_err() {
            return out.fill(f64::NEG_INFINITY);
        }
        if let Form::Factored(factored) = &self.form {
            return factored.log_apply(transposed, v, out, &mut Default::default());
        }
        let cost = if transposed { self.cost.transposed() } else { self.cost.clone() };
        if let Some(product) = Product::plan(&cost, self.reg, accuracy, v, &time_on_the_fly) {
            return product.run(out, &mut []);
        }
        let base = cost.base() / self.reg;
        let rows = Scan::new(v, self.reg, accuracy).sum(&cost, false, &mut [], |_| 0.0);
        out.iter_mut().zip(rows).for_each(|(out, row)| *out = row.log() - base);
    }

    /// Each row's means of `values`, which has `width` numbers for each column, under the weights
    /// `Kᵢⱼ·exp(vⱼ)`, if the lattice has them sooner than a trip over the entries.
    pub(crate) fn means_by_lattice(
        &self,
        v: &[f64],
        values: &[f64],
        width: usize,
    ) -> Option<Vec<f64>> {
        let (rows, rival) =
            (self.shape().0, |pairs| 2.0 * time_on_the_fly(pairs) / (width + 1) as f64);
        let (mut log_sums, mut logs) = (vec![0.0; rows], vec![0.0; rows]);
        Product::plan(&self.cost, self.reg, self.accuracy, v, &rival)?.run(&mut log_sums, &mut []);
        self.cost.control().count_passes(1.0 + width as f64);
        let mut means = vec![0.0; rows * width];
        for at in 0..width {
            // Shifted to be positive, the values can join the scalings in the log domain.
            let mut input: Vec<f64> = values[at..].iter().step_by(width).copied().collect();
            let least = simd::extremes(&input).0;
            input.iter_mut().zip(v).for_each(|(value, v)| *value = (*value - least).ln() + v);
            self.log_product(self.accuracy, false, &input, &mut logs);
            let means = means[at..].iter_mut().step_by(width);
            for ((mean, log), log_sum) in means.zip(&logs).zip(&log_sums) {
                *mean = least + (log - log_sum).exp();
            }
        }
        Some(means)
    }

    /// Adds `exp(after)∘K·(exp(before)∘x)`, or the same with `Kᵀ`, to `out`. In the log domain, the
    /// positive and the negative part of `x` go separately.
    pub(crate) fn add_product(
        &self,
        transposed: bool,
        [before, after]: [&[f64]; 2],
        x: &[f64],
        out: &mut [f64],
    ) -> Result<()> {
        let mut part = vec![0.0; out.len()];
        for sign in [1.0, -1.0].into_iter().filter(|sign| x.iter().any(|x| sign * x > 0.0)) {
            let logs = x.iter().zip(before).map(|(x, scale)| (sign * x).max(0.0).ln() + scale);
            self.checked(transposed, &logs.collect::<Vec<_>>(), &mut part)?;
            simd::axpy(1.0, after, &mut part);
            simd::exp(&mut part);
            simd::axpy(sign, &part, out);
        }
        Ok(())
    }

    /// `out = K·x` or `Kᵀ·x`
    fn product(&self, transposed: bool, x: &[f64], out: &mut [f64]) -> Result<()> {
        check::product(self.shape(), transposed, x, out)?;
        out.fill(0.0);
        self.add_product(transposed, [&vec![0.0; x.len()], &vec![0.0; out.len()]], x, out)?;
        let finite = out.iter().all(|sum| sum.is_finite());
        if finite { Ok(()) } else { Err(Error::NotFinite { what: "a kernel's product" }) }
    }
}

impl LinearOperator for Kernel<'_> {
    fn shape(&self) -> (usize, usize) {
        self.cost.shape()
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<()> {
        self.product(false, x, out)
    }

    fn apply_transpose(&self, y: &[f64], out: &mut [f64]) -> Result<()> {
        self.product(true, y, out)
    }
}

debug_fields!(Kernel<'_>, |it| shape: it.shape(), reg: it.reg);
