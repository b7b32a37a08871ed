//! The fused pass that transport problems are made of: row sums and column sums in one trip.

use rayon::prelude::*;

use super::form::{Choice, Form, SINGLE_ACCURACY, time_by_entries};
use super::lattice::Product;
use super::stored::{DRIFT, Stored, estimate_entries};
use super::{Cost, Kernel, Scan};
use crate::cost::scan::RowSum;
use crate::operator::LinearOperator;
use crate::simd::{self, bulk};
use crate::{Result, check};

/// Tilted row masses are rescaled when the largest leaves `exp(±this)`.
pub(super) const SHIFT_RANGE: f64 = 100.0;
/// The most that a light column's entries are favoured, in the exponent.
const MOST_BIAS: f64 = 500.0;
/// Errors in single entries average out, so they may be this many times the accuracy of the sums.
const ENTRY_SLACK: f64 = 20.0;

/// The mass that a pass gives each row of the plan, which spreads it in proportion to `Kᵢⱼ·exp(vⱼ)`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum RowMasses<'m> {
    /// These masses, which may be zero and total about 1.
    Fixed(&'m [f64]),
    /// `exp(offsetsᵢ + power·Lᵢ − shift)`, where `Lᵢ` is the row's log sum. A power of 1 gives the
    /// plan `exp(uᵢ + vⱼ − Cᵢⱼ/γ)`, and a smaller one the rows of an unbalanced plan.
    Tilted {
        /// One for each row. `−∞` leaves it empty.
        offsets: &'m [f64],
        /// From 0 to 1.
        power: f64,
        /// Taken off every logarithm.
        shift: f64,
    },
    /// `capsᵢ·min(1, exp(Lᵢ − shift))`: the rows of a partial plan, which total about 1. Many of its
    /// columns are all but empty, so their sums are only right to the kernel's accuracy times their
    /// `log_target`'s exponential.
    Capped {
        /// One for each row.
        caps: &'m [f64],
        /// The log sum from which a row is full.
        shift: f64,
    },
}

impl RowMasses<'_> {
    /// A row's mass over `sum`, when its log sum is `top + ln(sum)`.
    #[inline]
    pub(super) fn weight(self, row: usize, top: f64, sum: f64) -> f64 {
        match self {
            _ if sum <= 0.0 => 0.0,
            Self::Fixed(masses) => masses[row] / sum,
            Self::Capped { caps, shift } => caps[row] * (top - shift).exp().min(1.0 / sum),
            Self::Tilted { offsets, power, shift } => {
                (offsets[row] + power * (top + sum.ln()) - shift).exp() / sum
            }
        }
    }

    /// Writes the logarithms of the masses, for rows with these log sums. All three have one length.
    pub(crate) fn logs(self, log_rows: &[f64], out: &mut [f64]) {
        match self {
            Self::Fixed(masses) => bulk::for_chunks(out, |span, out| {
                out.copy_from_slice(&masses[span]);
                simd::ln(out);
            }),
            Self::Capped { caps, shift } => {
                bulk::combine(out, caps, log_rows, |cap, log| cap.ln() + (log - shift).min(0.0))
            }
            Self::Tilted { offsets, power, shift } => {
                bulk::combine(out, offsets, log_rows, |offset, log| offset + power * log - shift)
            }
        }
    }

    /// Refuses a potential or masses that do not fit a kernel of this shape.
    pub(super) fn check(self, v: &[f64], (rows, columns): (usize, usize)) -> Result<()> {
        let (Self::Fixed(values)
        | Self::Tilted { offsets: values, .. }
        | Self::Capped { caps: values, .. }) = self;
        check::logarithms("masses", rows, values)?;
        let sound = match self {
            Self::Fixed(masses) => masses.iter().fold(true, |all, &mass| all & (mass >= 0.0)),
            Self::Tilted { power, shift, .. } => (0.0..=1.0).contains(&power) && shift.is_finite(),
            Self::Capped { caps, shift } => caps.iter().all(|&cap| cap >= 0.0) && !shift.is_nan(),
        };
        if !sound {
            let reason = "must not be negative, and need a power from 0 to 1 and a finite shift";
            return Err(crate::Error::invalid("masses", reason));
        }
        check::logarithms("v", columns, v)
    }

    pub(super) fn lowered(self, by: f64) -> Self {
        match self {
            Self::Tilted { offsets, power, shift } => {
                Self::Tilted { offsets, power, shift: shift + by }
            }
            fixed => fixed,
        }
    }

    /// The same masses, for log sums that are all `by` too large.
    pub(super) fn rebased(self, by: f64) -> Self {
        match self {
            Self::Tilted { power, .. } => self.lowered(power * by),
            Self::Capped { caps, shift } => Self::Capped { caps, shift: shift + by },
            fixed => fixed,
        }
    }
}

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
            factored.log_apply(false, v, &mut out.log_rows, &mut self.work);
            self.cost.finished()?;
            row_potential(masses, &out.log_rows, &mut self.row_work);
            factored.log_apply(true, &self.row_work, &mut out.log_columns, &mut self.work);
            bulk::axpy(1.0, v, &mut out.log_columns);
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
                let Some(product) = Product::plan(&self.cost, self.reg, accuracy, v, &rival)
                else {
                    return false;
                };
                product.run(&mut out.log_rows, &mut []);
                self.form = Form::Lattice;
            }
            _ => return false,
        }
        row_potential(masses, &out.log_rows, &mut self.row_work);
        self.log_product(accuracy, true, &self.row_work, &mut out.log_columns);
        bulk::axpy(1.0, v, &mut out.log_columns);
        true
    }

    /// The relative error that a pass allows a single entry, as it does for `f32`.
    fn entry_slack(&self) -> f64 {
        if self.accuracy < SINGLE_ACCURACY { 0.0 } else { (ENTRY_SLACK * self.accuracy).min(1e-3) }
    }

    /// The accuracy of a pass on the lattice, whose bound is on single entries too.
    pub(super) fn pass_accuracy(&self) -> f64 {
        self.accuracy.max(self.entry_slack())
    }

    fn choice(&self, stored: &Stored) -> Choice<'_> {
        let claim = self.claim.as_ref().expect("a pass begins with a claim");
        Choice { cost: &self.cost, claim, age: self.age, accuracy: self.accuracy, held: stored.bytes() }
    }

    /// A pass over single entries, stored or not.
    fn entry_pass(
        &mut self,
        v: &[f64],
        masses: RowMasses<'_>,
        log_target: &[f64],
        out: &mut Marginals,
    ) -> Result<()> {
        let base = self.cost.base() / self.reg;
        let (masses, accuracy) = (masses.rebased(base), self.accuracy);
        out.doubtful.clear();
        let mut stored = match std::mem::replace(&mut self.form, Form::OnTheFly) {
            Form::Stored(stored) => Some(stored),
            _ => None,
        };
        let from_memory = |stored: &mut Stored, out: &mut Marginals| {
            stored.is_filled() && stored.pass(v, masses, accuracy, out)
        };
        let fresh = !stored.as_deref_mut().is_some_and(|stored| from_memory(stored, out));
        if fresh || stored.as_ref().is_some_and(|stored| stored.rows() < out.log_rows.len()) {
            let heaviest = simd::extremes(log_target).1;
            self.bias.clear();
            self.bias.extend(log_target.iter().map(|log| (heaviest - log).min(MOST_BIAS)));
            let slack = self.entry_slack();
            let scan = Scan { bias: Some(&self.bias), slack, ..Scan::new(v, self.reg, accuracy) };
            if fresh {
                stored = stored.and_then(|mut stored| {
                    let wider = Scan { cutoff: scan.cutoff + DRIFT, ..scan };
                    let kept = estimate_entries(&self.cost, &wider);
                    let storage = self.choice(&stored).storage(&wider, kept)?;
                    let absorbed = stored.absorb(&self.cost, &wider, storage);
                    (absorbed && self.cost.finished().is_ok() && from_memory(&mut stored, out))
                        .then_some(stored)
                });
            }
            match &stored {
                None => drop(on_the_fly(&self.cost, &scan, masses, out, false)),
                Some(stored) if stored.rows() < out.log_rows.len() => {
                    add_other_rows(&self.cost, &scan, masses, stored, out)
                }
                Some(_) => {}
            }
        }
        self.form = stored.map_or(Form::OnTheFly, Form::Stored);
        if base != 0.0 {
            out.log_rows.iter_mut().for_each(|log| *log -= base);
        }
        self.cost.finished()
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

/// `uᵢ = ln(massᵢ) − Lᵢ`, and `−∞` for a row that has nowhere to go.
pub(super) fn row_potential(masses: RowMasses<'_>, log_rows: &[f64], out: &mut [f64]) {
    masses.logs(log_rows, out);
    bulk::for_chunks(out, |span, out| {
        for (u, &log) in out.iter_mut().zip(&log_rows[span]) {
            *u = if log > f64::NEG_INFINITY { *u - log } else { log };
        }
    });
}

/// A pass that stores nothing. If the scan has a bias, columns that it cannot vouch for are doubtful.
pub(super) fn on_the_fly(
    cost: &Cost<'_>,
    scan: &Scan<'_>,
    masses: RowMasses<'_>,
    out: &mut Marginals,
    priced: bool,
) -> Vec<RowSum> {
    let weigh = |row: &RowSum| masses.weight(row.number, row.top, row.sum);
    let rows = scan.sum(cost, priced, &mut out.log_columns, weigh);
    out.log_rows.iter_mut().zip(&rows).for_each(|(log, row)| *log = row.log());
    let missed = out.log_columns.iter().sum::<f64>().ln() - scan.cutoff;
    simd::ln(&mut out.log_columns);
    for (j, (log, bias)) in
        out.log_columns.iter_mut().zip(scan.bias.unwrap_or_default()).enumerate()
    {
        let lost = if log.is_nan() { f64::INFINITY } else { (missed - bias).max(-620.0) };
        if log.is_nan() || *log <= lost {
            out.doubtful.push(j);
            *log = lost;
        }
    }
    rows
}

/// Completes the pass in `out` with the rows that are not `stored`.
fn add_other_rows(
    cost: &Cost<'_>,
    scan: &Scan<'_>,
    masses: RowMasses<'_>,
    stored: &Stored,
    out: &mut Marginals,
) {
    let mut rest = Marginals { doubtful: Vec::new(), ..out.clone() };
    on_the_fly(cost, &Scan { first: stored.rows(), ..*scan }, masses, &mut rest, false);
    stored.row_numbers().for_each(|row| rest.log_rows[row] = out.log_rows[row]);
    let mut doubts = vec![f64::NEG_INFINITY; out.log_columns.len()];
    for part in [&*out, &rest] {
        part.doubtful.iter().for_each(|&j| doubts[j] = doubts[j].max(part.log_columns[j]));
    }
    out.log_rows = rest.log_rows;
    out.doubtful.clear();
    for (j, (log, other)) in out.log_columns.iter_mut().zip(rest.log_columns).enumerate() {
        let (least, most) = (log.min(other), log.max(other));
        *log = if least.is_finite() { most + (least - most).exp().ln_1p() } else { most };
        // A doubt does no harm beside a larger sum that is sure.
        if doubts[j] >= most {
            out.doubtful.push(j);
        }
    }
}
