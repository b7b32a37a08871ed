//! The fused pass that transport problems are made of: row sums and column sums in one trip.

use rayon::prelude::*;

use super::scan::RowSum;
use super::stored::Stored;
use super::{Cost, Kernel, Scan};
use crate::Result;
use crate::operator::LinearOperator;
use crate::simd::{self, bulk};

/// Tilted row masses are rescaled when the largest leaves `exp(±this)`.
pub(super) const LEVEL_RANGE: f64 = 100.0;
/// The most that a light column's entries are favoured, in the exponent.
const MOST_LIFT: f64 = 500.0;

/// Where a kernel that is not factored gets its entries.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    Undecided,
    Stored,
    OnTheFly,
}

/// The mass that a pass gives each row of the plan, which spreads it in proportion to `Kᵢⱼ·exp(vⱼ)`.
#[derive(Clone, Copy)]
pub(crate) enum RowMasses<'m> {
    /// These masses, which may be zero and total about 1.
    Fixed(&'m [f64]),
    /// `exp(offsetsᵢ + power·Lᵢ − level)`, where `Lᵢ` is the row's log sum. Pass 0 for `level`.
    Tilted { offsets: &'m [f64], power: f64, level: f64 },
}

impl RowMasses<'_> {
    /// A row's mass over `sum`, when its log sum is `top + ln(sum)`.
    #[inline]
    pub(super) fn weight(self, row: usize, top: f64, sum: f64) -> f64 {
        match self {
            _ if sum <= 0.0 => 0.0,
            Self::Fixed(masses) => masses[row] / sum,
            Self::Tilted { offsets, power, level } => {
                (offsets[row] + power * (top + sum.ln()) - level).exp() / sum
            }
        }
    }

    /// Writes the logarithms of the masses.
    pub fn logs(self, log_rows: &[f64], out: &mut [f64]) {
        match self {
            Self::Fixed(masses) => bulk::for_chunks(out, |span, out| {
                out.copy_from_slice(&masses[span]);
                simd::ln(out);
            }),
            Self::Tilted { offsets, power, level } => {
                bulk::combine(out, offsets, log_rows, |offset, log| offset + power * log - level)
            }
        }
    }

    pub(super) fn lowered(self, by: f64) -> Self {
        match self {
            Self::Tilted { offsets, power, level } => {
                Self::Tilted { offsets, power, level: level + by }
            }
            fixed => fixed,
        }
    }

    /// The same masses, for log sums that are all `by` too large.
    pub(super) fn rebased(self, by: f64) -> Self {
        if let Self::Tilted { power, .. } = self { self.lowered(power * by) } else { self }
    }
}

/// What a pass finds.
#[derive(Clone, Debug, Default)]
pub(crate) struct Marginals {
    /// `Lᵢ = ln Σⱼ Kᵢⱼ·exp(vⱼ)`
    pub log_rows: Vec<f64>,
    /// The logarithms of the plan's column sums.
    pub log_columns: Vec<f64>,
    /// After a rough pass: the columns so light that the entries left out may matter. Each holds
    /// the most that those can come to, so its true sum is from zero to twice that.
    pub doubtful: Vec<usize>,
}

impl Kernel<'_> {
    /// The fused pass at a finite `v`: the rows' log sums, and the column sums of the plan that has
    /// these row masses. `log_target` is a rough guess at the result's `log_columns`; it affects
    /// only the speed. Every column's sum is right to a factor of 2 at worst, however small it is.
    /// It fails only if the brake comes on.
    pub(crate) fn pass(
        &mut self,
        v: &[f64],
        masses: RowMasses<'_>,
        log_target: &[f64],
        out: &mut Marginals,
    ) -> Result<()> {
        self.rough_pass(v, masses, log_target, out)?;
        self.redo_columns(v, masses, out);
        self.cost.finished()
    }

    /// A [`pass`](Self::pass) that leaves the doubtful columns as they are.
    pub(crate) fn rough_pass(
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
        if rows == 0 {
            out.log_columns.fill(f64::NEG_INFINITY);
            return Ok(());
        }
        if let Some(factored) = &self.factored {
            factored.log_apply(false, v, &mut out.log_rows, &mut self.work);
            self.cost.finished()?;
            row_potential(masses, &out.log_rows, &mut self.row_work);
            factored.log_apply(true, &self.row_work, &mut out.log_columns, &mut self.work);
            bulk::axpy(1.0, v, &mut out.log_columns);
            return Ok(());
        }
        self.entry_pass(v, masses.lowered(self.level), log_target, out)?;
        if let RowMasses::Tilted { .. } = masses {
            masses.logs(&out.log_rows, &mut self.row_work);
            let top = simd::extremes(&self.row_work).1;
            if top.is_finite() && (top - self.level).abs() > LEVEL_RANGE {
                self.level = top;
                self.entry_pass(v, masses.lowered(top), log_target, out)?;
            }
            out.log_columns.iter_mut().for_each(|log| *log += self.level);
        }
        Ok(())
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
        if !(self.mode == Mode::Stored && self.stored.pass(v, masses, accuracy, out)) {
            let heaviest = simd::extremes(log_target).1;
            self.lift.clear();
            self.lift.extend(log_target.iter().map(|log| (heaviest - log).min(MOST_LIFT)));
            let scan = Scan { lift: Some(&self.lift), ..Scan::new(v, self.reg, accuracy) };
            let stored = self.mode != Mode::OnTheFly
                && self.stored.absorb(&self.cost, &scan, accuracy)
                && self.cost.finished().is_ok()
                && self.stored.pass(v, masses, accuracy, out);
            self.mode = if stored { Mode::Stored } else { Mode::OnTheFly };
            if !stored {
                self.stored = Stored::default();
                on_the_fly(&self.cost, &scan, masses, out, false);
            }
        }
        if base != 0.0 {
            out.log_rows.iter_mut().for_each(|log| *log -= base);
        }
        self.cost.finished()
    }

    /// Sums the doubtful columns again, in the log domain.
    pub(crate) fn redo_columns(&mut self, v: &[f64], masses: RowMasses<'_>, out: &mut Marginals) {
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
            self.log_product(true, u, &mut all, self.accuracy);
            lost.iter().map(|&j| all[j]).collect()
        };
        out.doubtful.iter().for_each(|&j| out.log_columns[j] = f64::NEG_INFINITY);
        lost.into_iter().zip(sums).for_each(|(j, sum)| out.log_columns[j] = v[j] + sum);
    }

    /// The stored entries of the last pass's plan, if it had any.
    pub(crate) fn stored(&mut self) -> Option<&mut Stored> {
        (self.mode == Mode::Stored && self.factored.is_none()).then_some(&mut self.stored)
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

/// A pass that stores nothing. If the scan has a lift, columns that it cannot vouch for are doubtful.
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
    for (j, (log, lift)) in
        out.log_columns.iter_mut().zip(scan.lift.unwrap_or_default()).enumerate()
    {
        let lost = if log.is_nan() { f64::INFINITY } else { (missed - lift).max(-620.0) };
        if log.is_nan() || *log <= lost {
            out.doubtful.push(j);
            *log = lost;
        }
    }
    rows
}
