//! A pass over single entries: from memory as far as they fit, and otherwise from the cost.

use super::form::{Choice, Form};
use super::stored::{DRIFT, Stored, estimate_entries};
use super::{Cost, Kernel, Marginals, RowMasses, Scan};
use crate::cost::scan::RowSum;
use crate::{Result, simd};

/// The most that a light column's entries are favoured, in the exponent.
const MOST_BIAS: f64 = 500.0;

impl Kernel<'_> {
    /// A pass over single entries, stored or not.
    pub(super) fn entry_pass(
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

    pub(super) fn choice(&self, stored: &Stored) -> Choice<'_> {
        let claim = self.claim.as_ref().expect("a pass begins with a claim");
        let Self { ref cost, age, accuracy, .. } = *self;
        Choice { cost, claim, age, accuracy, held: stored.bytes() }
    }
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
    let biases = scan.bias.unwrap_or_default();
    for (j, (log, bias)) in out.log_columns.iter_mut().zip(biases).enumerate() {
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
