//! The fused pass that transport problems are made of: row sums and column sums in one trip.

use rayon::prelude::*;

use super::form::{Form, SINGLE_ACCURACY, time_by_entries};
use super::lattice::Product;
use super::masses::row_potential;
use super::{Kernel, RowMasses};
use crate::operator::LinearOperator;
use crate::simd::{self, bulk};
use crate::{Result, check};

/// Tilted row masses are rescaled when the largest leaves `exp(±this)`.
pub(super) const SHIFT_RANGE: f64 = 100.0;
/// Errors in single entries average out, so they may be this many times the accuracy of the sums.
const ENTRY_SLACK: f64 = 20.0;

/// What a [pass](Kernel::pass) finds. Start from the default, and hand it to each pass again.
#[derive(Clone, Debug, Default)]
pub struct Marginals {
    /// `Lᵢ = ln Σⱼ Kᵢⱼ·exp(vⱼ)`
    pub log_rows: Vec<f64>,
    /// The logarithms of the plan's column sums.
    pub log_columns: Vec<f64>,
    /// After a rough pass: the columns so light that the entries left out may matter. Each holds
    /// the most that those can come to, so its true sum is from zero to twice that.
    pub(super) doubtful: Vec<usize>,
}

impl Marginals {
    /// Finds the columns' sums from the rows', by a log-domain `product` with `Kᵀ`. `u` is room for
    /// the rows' potential.
    pub(super) fn sum_columns(
        &mut self,
        v: &[f64],
        masses: RowMasses<'_>,
        u: &mut [f64],
        product: impl FnOnce(&[f64], &mut [f64]),
    ) {
        row_potential(masses, &self.log_rows, u);
        product(u, &mut self.log_columns);
        bulk::axpy(1.0, v, &mut self.log_columns);
    }
}

impl Kernel<'_> {
    /// The fused pass at a finite `v`: the rows' log sums, and the column sums of the plan that has
    /// these row masses, in one trip over the entries.
    ///
    /// `log_target` is a rough guess at the result's `log_columns`, such as the logarithms of the
    /// target weights; it affects only the speed. The sums have the accuracy of
    /// [`set_reg`](Self::set_reg), and even a column too light to count there is right to a factor of 2.
    ///
    /// ```
    /// use slalom::kernel::{Cost, Marginals, RowMasses};
    ///
    /// // Sinkhorn's iteration.
    /// let (a, log_b) = ([0.5, 0.5], [0.25f64.ln(), 0.75f64.ln()]);
    /// let mut kernel = Cost::from_fn(2, 2, |i, j| f64::from(i != j)).kernel(0.5)?;
    /// let (mut v, mut sums) = ([0.0; 2], Marginals::default());
    /// for _ in 0..50 {
    ///     kernel.pass(&v, RowMasses::Fixed(&a), &log_b, &mut sums)?;
    ///     (0..2).for_each(|j| v[j] += log_b[j] - sums.log_columns[j]);
    /// }
    /// assert!((kernel.measure(&v, RowMasses::Fixed(&a))?.sums[0] - 0.25).abs() < 1e-9);
    /// # Ok::<(), slalom::Error>(())
    /// ```
    pub fn pass(
        &mut self,
        v: &[f64],
        masses: RowMasses<'_>,
        log_target: &[f64],
        out: &mut Marginals,
    ) -> Result<()> {
        masses.check(v, self.shape())?;
        check::finite("v", v)?;
        check::logarithms("log_target", v.len(), log_target)?;
        if self.joined_pass(v, masses, out) {
            self.cost.control().count_passes(1.0);
            return Ok(());
        }
        self.rough_pass(v, masses, log_target, out)?;
        self.cost.control().count_passes(1.0);
        if let RowMasses::Capped { .. } = masses {
            out.doubtful.clear();
        }
        let comm = self.cost.comm();
        if comm.is_serial() || !self.add_up_columns(masses, log_target, out) {
            self.redo_columns(v, masses, out);
            comm.log_sum(&mut out.log_columns);
        }
        self.cost.finished()
    }

    /// Adds up a team's column sums in one message, unless a column is too light for that.
    ///
    /// A column far from one member's rows is doubtful there, but is summed again only if it is
    /// light for the whole team. That is rare, and takes further messages.
    fn add_up_columns(
        &mut self,
        masses: RowMasses<'_>,
        log_target: &[f64],
        out: &mut Marginals,
    ) -> bool {
        let (comm, control, sums) = (self.cost.comm(), self.cost.control(), &mut self.work[0]);
        if let RowMasses::Tilted { .. } = masses {
            // Their sums may be out of range until the caller has scaled them.
            comm.vote(control);
            return false;
        }
        let doubts = out.doubtful.iter().map(|&j| out.log_columns[j] - log_target[j]);
        let doubt = doubts.fold(f64::NEG_INFINITY, |most, doubt| most.max(doubt.min(0.0)));
        sums.clone_from(&out.log_columns);
        sums.push(doubt);
        simd::exp(sums);
        comm.sum_and_vote(sums, control);
        let log_doubt = sums.pop().unwrap_or(1.0).ln();
        simd::ln(sums);
        let sure = |(sum, target): (&f64, &f64)| *sum > (1.1 + log_doubt + target).max(-660.0);
        let all_sure = log_doubt < 0.0 && sums.iter().zip(log_target).all(sure);
        if all_sure {
            out.log_columns.copy_from_slice(sums);
        }
        all_sure
    }

    /// A pass over this process's rows that leaves the doubtful columns as they are.
    fn rough_pass(
        &mut self,
        v: &[f64],
        masses: RowMasses<'_>,
        log_target: &[f64],
        out: &mut Marginals,
    ) -> Result<()> {
        self.cost.finished()?;
        let (rows, columns) = self.shape();
        out.doubtful.clear();
        out.log_rows.resize(rows, 0.0);
        out.log_columns.resize(columns, 0.0);
        self.row_work.resize(rows, 0.0);
        if rows == 0 || columns == 0 {
            out.log_rows.fill(f64::NEG_INFINITY);
            out.log_columns.fill(f64::NEG_INFINITY);
            return Ok(());
        }
        if let Form::Factored(factored) = &self.form {
            let Self { row_work: u, work, log_masses, .. } = self;
            let masses = log_masses.of(masses);
            factored.log_apply(false, v, &mut out.log_rows, work);
            self.cost.finished()?;
            out.sum_columns(v, masses, u, |u, out| factored.log_apply(true, u, out, work));
            return Ok(());
        }
        self.age.total += 1;
        self.age.at_this_reg += 1;
        if self.age.is_milestone() && matches!(self.form, Form::OnTheFly) {
            self.form = Form::Stored(Box::default());
        }
        if self.lattice_pass(v, masses, out) {
            return self.cost.finished();
        }
        self.entry_pass(v, masses.lowered(self.shift), log_target, out)?;
        if let RowMasses::Tilted { .. } = masses {
            masses.logs(&out.log_rows, &mut self.row_work);
            let top = simd::extremes(&self.row_work).1;
            if top.is_finite() && (top - self.shift).abs() > SHIFT_RANGE {
                self.shift = top;
                self.entry_pass(v, masses.lowered(top), log_target, out)?;
            }
            out.log_columns.iter_mut().for_each(|log| *log += self.shift);
        }
        Ok(())
    }

    /// A pass as two products, if the lattice is the form, or beats the others where none is chosen.
    fn lattice_pass(&mut self, v: &[f64], masses: RowMasses<'_>, out: &mut Marginals) -> bool {
        self.claim.get_or_insert_with(|| self.cost.control().claim(self.cost.entries()));
        let accuracy = self.pass_accuracy();
        match &self.form {
            Form::Lattice => self.log_product(accuracy, false, v, &mut out.log_rows),
            Form::Stored(stored) if !stored.is_filled() => {
                let choice = self.choice(stored);
                let (all, fits) = (self.cost.entries(), |bytes| choice.grant(bytes) >= bytes);
                let rival = |pairs| time_by_entries(all, pairs, self.accuracy, &fits) / 2.0;
                let Some(product) = Product::plan(&self.cost, self.reg, accuracy, v, &rival) else {
                    return false;
                };
                product.run(&mut out.log_rows, &mut []);
                self.form = Form::Lattice;
            }
            _ => return false,
        }
        let mut u = std::mem::take(&mut self.row_work);
        out.sum_columns(v, masses, &mut u, |u, out| self.log_product(accuracy, true, u, out));
        self.row_work = u;
        true
    }

    /// The relative error that a pass allows a single entry, as it does for `f32`.
    pub(super) fn entry_slack(&self) -> f64 {
        if self.accuracy < SINGLE_ACCURACY { 0.0 } else { (ENTRY_SLACK * self.accuracy).min(1e-3) }
    }

    /// The accuracy of a pass on the lattice, whose bound is on single entries too.
    pub(super) fn pass_accuracy(&self) -> f64 {
        self.accuracy.max(self.entry_slack())
    }

    /// Sums the doubtful columns again, in the log domain.
    fn redo_columns(&mut self, v: &[f64], masses: RowMasses<'_>, out: &mut Marginals) {
        if out.doubtful.is_empty() {
            return;
        }
        row_potential(masses, &out.log_rows, &mut self.row_work);
        let (u, cost, reg) = (&self.row_work, &self.cost, self.reg);
        let lost: Vec<usize> =
            out.doubtful.iter().copied().filter(|&j| v[j] > f64::NEG_INFINITY).collect();
        // A column read entry by entry costs about twenty in a whole trip, which may also skip.
        let sums: Vec<f64> = if lost.len() * 20 < v.len() && lost.len() * u.len() < 1 << 22 {
            let column = |&j: &usize| {
                let mut terms: Vec<f64> =
                    u.iter().enumerate().map(|(i, u)| u - cost.entry(i, j) / reg).collect();
                simd::log_sum_exp(&mut terms)
            };
            lost.par_iter().with_min_len(1 + 4096 / u.len()).map(column).collect()
        } else {
            let mut all = vec![0.0; v.len()];
            self.log_product(self.accuracy, true, u, &mut all);
            lost.iter().map(|&j| all[j]).collect()
        };
        out.doubtful.iter().for_each(|&j| out.log_columns[j] = f64::NEG_INFINITY);
        lost.into_iter().zip(sums).for_each(|(j, sum)| out.log_columns[j] = v[j] + sum);
    }
}
