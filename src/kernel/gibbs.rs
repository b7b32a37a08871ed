//! The Gibbs kernel of a cost at one `γ`, and its products.

use std::fmt;

use super::pass::Mode;
use super::source::Factored;
use super::stored::Stored;
use super::{Cost, EXACT, Scan};
use crate::brake::Brake;
use crate::operator::LinearOperator;
use crate::simd;
use crate::{Error, Result, check};

/// The kernel `K = exp(−C/γ)`, made by [`Cost::kernel`].
///
/// It is a [`LinearOperator`], and can also be applied in the log domain, where nothing overflows
/// or underflows however small `γ` is.
///
/// ```
/// use slalom::kernel::Cost;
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
    pub(super) factored: Option<Box<dyn Factored>>,
    /// The relative accuracy of a pass's row sums.
    pub(super) accuracy: f64,
    /// Whether transport may set the factors aside where single entries are faster.
    pub(super) truncates: bool,
    pub(super) stored: Stored,
    pub(super) mode: Mode,
    /// What was last taken off tilted masses' logarithms.
    pub(super) level: f64,
    pub(super) lift: Vec<f64>,
    pub(super) row_work: Vec<f64>,
    pub(super) work: [Vec<f64>; 2],
}

impl<'a> Kernel<'a> {
    pub(crate) fn new(cost: Cost<'a>, reg: f64) -> Self {
        let factored = cost.source().factored(reg);
        let (stored, lift, row_work, work) = Default::default();
        let (accuracy, mode) = (EXACT, Mode::Undecided);
        Self {
            cost,
            reg,
            factored,
            accuracy,
            truncates: false,
            stored,
            mode,
            level: 0.0,
            lift,
            row_work,
            work,
        }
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
        check::length("the product's input", if transposed { rows } else { columns }, v.len())?;
        check::length("the product's output", if transposed { columns } else { rows }, out.len())?;
        if let Some(at) = v.iter().position(|v| v.is_nan() || *v == f64::INFINITY) {
            return Err(Error::invalid("the product's input", format!("entry {at} is {}", v[at])));
        }
        self.log_product(transposed, v, out, EXACT);
        Ok(())
    }

    /// The log-domain product, with nothing stored and nothing checked.
    pub(crate) fn log_product(&self, transposed: bool, v: &[f64], out: &mut [f64], accuracy: f64) {
        if v.is_empty() || out.is_empty() || self.cost.finished().is_err() {
            return out.fill(f64::NEG_INFINITY);
        }
        if let Some(factored) = &self.factored {
            return factored.log_apply(transposed, v, out, &mut Default::default());
        }
        let cost = if transposed { self.cost.transposed() } else { self.cost.clone() };
        let base = cost.base() / self.reg;
        let scan = Scan::new(v, self.reg, accuracy);
        out.iter_mut()
            .zip(scan.sum(&cost, false, &mut [], |_| 0.0))
            .for_each(|(out, row)| *out = row.log() - base);
    }

    /// Moves to another `γ` and accuracy, keeping the memory. A pass's row sums, and its column sums
    /// taken together, then have that relative accuracy, or that of `f32` if it is above 5e-9.
    pub(crate) fn retune(&mut self, reg: f64, accuracy: f64) {
        let source = self.cost.source();
        if reg != self.reg || self.truncates {
            self.factored = if self.truncates && source.prefers_entries(reg) {
                None
            } else {
                source.factored(reg)
            };
        }
        (self.reg, self.accuracy, self.mode) = (reg, accuracy.max(EXACT), Mode::Undecided);
    }

    /// From the next `retune` on, lets a grid be treated as points where that is faster. That suits
    /// problems in which no column is far lighter than its target.
    pub(crate) fn allow_truncation(&mut self) {
        self.truncates = true;
    }

    /// Lets `brake` cut products and passes short, and returns the brake that did so until now.
    pub(crate) fn obey(&mut self, brake: Option<Brake<'a>>) -> Option<Brake<'a>> {
        let former = self.cost.brake().cloned();
        self.cost = self.cost.clone().braked(brake);
        former
    }

    pub(crate) fn cost(&self) -> &Cost<'a> {
        &self.cost
    }

    pub(crate) fn reg(&self) -> f64 {
        self.reg
    }

    pub(crate) fn is_factored(&self) -> bool {
        self.factored.is_some()
    }

    /// `out = K·x` or `Kᵀ·x`, from the log-domain products of the positive and the negative part.
    fn product(&self, transposed: bool, x: &[f64], out: &mut [f64]) -> Result<()> {
        check::finite("the product's input", x)?;
        let mut part = vec![0.0; out.len()];
        out.fill(0.0);
        for sign in [1.0, -1.0] {
            if sign > 0.0 || x.iter().any(|&x| x < 0.0) {
                let logs: Vec<f64> = x.iter().map(|x| (sign * x).max(0.0).ln()).collect();
                self.checked(transposed, &logs, &mut part)?;
                simd::exp(&mut part);
                simd::axpy(sign, &part, out);
            }
        }
        if out.iter().all(|sum| sum.is_finite()) {
            Ok(())
        } else {
            Err(Error::NotFinite { what: "a kernel's product" })
        }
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

impl fmt::Debug for Kernel<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = formatter.debug_struct("Kernel");
        fields.field("shape", &self.shape()).field("reg", &self.reg).finish_non_exhaustive()
    }
}
