//! A small set of rows that cannot all be met.
//!
//! The first proof tends to use every row a little. So the rows that weigh most in it are solved by
//! themselves, in ever larger sets, and then ever shorter runs of rows are left out.

use std::collections::HashMap;

use super::instance::{Instance, Outcome, counted};
use super::proximal::find_feasible;
use super::rows::Survey;
use super::{Blocks, Convex};
use crate::engine::Engine;
use crate::operator::LinearOperator;
use crate::operator::compressed::{Compressed, compress};
use crate::{Result, Settings, Status};

/// The most heavy rows that are solved by themselves, and the most from which each is left out in turn.
const MOST_HEAVY: usize = 16;
const MOST_FILTERED: usize = 32;
/// The runs into which a larger set is cut, before it is given up as hard to shrink.
const MOST_RUNS: usize = 4;
/// The iterations of one trial, and the entries that all trials together may hold.
const MOST_ITERATIONS: u64 = 100;
const MOST_ENTRIES: usize = 4_000_000;

/// Replaces the proof `ray` with one that uses fewer rows, if one is found.
pub(super) fn shrink(instance: Instance<'_>, ray: &mut [f64], tol: f64) -> Result<()> {
    let weight = |i: usize| (ray[i] * instance.survey.norms[i]).abs();
    let mut rows: Vec<usize> = (0..ray.len()).filter(|&i| ray[i] != 0.0).collect();
    // A row that fails by itself was found before the solve, if the entries are known.
    let fewest = if instance.survey.entries.is_some() { 2 } else { 1 };
    if rows.len() <= fewest {
        return Ok(());
    }
    rows.sort_by(|&a, &b| weight(b).total_cmp(&weight(a)));
    let mut trials = Trials { instance, matrix: compress(instance.operator)?, tol, spent: 0 };
    for count in std::iter::successors(Some(2), |count| Some(2 * count)) {
        if count >= rows.len() || count > MOST_HEAVY || trials.refute(&rows[..count], ray)? {
            break;
        }
    }
    rows.sort_unstable();
    let mut runs = 2;
    loop {
        rows.retain(|&i| ray[i] != 0.0);
        let (before, finest) = (rows.clone(), rows.len() <= MOST_FILTERED);
        for run in before.rchunks(if finest { 1 } else { before.len().div_ceil(runs) }) {
            let others: Vec<usize> =
                rows.iter().copied().filter(|i| run.binary_search(i).is_err()).collect();
            if (fewest..rows.len()).contains(&others.len()) && trials.refute(&others, ray)? {
                rows.retain(|&i| ray[i] != 0.0);
            }
        }
        runs *= if rows.len() == before.len() { 2 } else { 1 };
        if finest || runs > MOST_RUNS {
            return Ok(());
        }
    }
}

struct Trials<'a> {
    instance: Instance<'a>,
    matrix: Option<Compressed>,
    tol: f64,
    /// The entries of the trials so far.
    spent: usize,
}

impl Trials<'_> {
    /// Whether these rows are proven infeasible by themselves. If so, the proof replaces `ray`.
    fn refute(&mut self, rows: &[usize], ray: &mut [f64]) -> Result<bool> {
        let (whole, control) = (self.instance, self.instance.control);
        if self.spent > MOST_ENTRIES {
            return Ok(false);
        }
        control.check()?;
        let (matrix, low, high) = self.extract(rows)?;
        self.spent += matrix.nnz();
        let objective = Convex::linear().lower(low).upper(high);
        let (lower, upper): (Vec<f64>, Vec<f64>) =
            rows.iter().map(|&i| whole.hard_bounds(i)).unzip();
        let share = control.part(rows.len() as f64 / ray.len() as f64);
        let operator = counted(&matrix, &share);
        let survey = Survey {
            least_extent: whole.survey.least_extent,
            ..Survey::new(&operator, &objective, &|_| 0.0)?
        };
        let part = Instance {
            objective: &objective,
            operator: &operator,
            lower: &lower,
            upper: &upper,
            variances: &vec![0.0; rows.len()],
            blocks: &Blocks::Auto,
            survey: &survey,
            control: &share,
            ..whole
        };
        let brief = Settings::default().tol(self.tol).max_iter(MOST_ITERATIONS);
        let mut engine = Engine::new(&brief.interrupt(|| control.is_stopped()))?;
        let Outcome { status, certificate, .. } = find_feasible(part, &mut engine)?;
        let (Status::Infeasible, Some(proof)) = (status, certificate) else { return Ok(false) };
        ray.fill(0.0);
        rows.iter().zip(proof).for_each(|(&i, y)| ray[i] = y);
        Ok(true)
    }

    /// These rows and the bounds of their variables. Variables with the same column become one.
    fn extract(&self, rows: &[usize]) -> Result<(Compressed, Vec<f64>, Vec<f64>)> {
        let (height, width) = self.instance.operator.shape();
        let mut picked = Compressed::empty(sprs::CSR, width);
        for &i in rows {
            if let Some(row) = self.matrix.as_ref().and_then(|matrix| matrix.outer_view(i)) {
                picked = picked.append_outer_csvec(row);
            } else {
                let (mut unit, mut row) = (vec![0.0; height], vec![0.0; width]);
                unit[i] = 1.0;
                self.instance.operator.apply_transpose(&unit, &mut row)?;
                picked = picked.append_outer(&row);
            }
        }
        let by_columns = picked.to_other_storage();
        let (mut merged, mut places) = (Compressed::empty(sprs::CSC, rows.len()), HashMap::new());
        let (mut low, mut high) = (Vec::new(), Vec::new());
        for (j, column) in
            by_columns.outer_iterator().enumerate().filter(|(_, column)| column.nnz() > 0)
        {
            let key: Vec<_> = column.iter().map(|(i, entry)| (i, entry.to_bits())).collect();
            let place = *places.entry(key).or_insert(low.len());
            if place == low.len() {
                merged = merged.append_outer_csvec(column);
                low.push(0.0);
                high.push(0.0);
            }
            let (lower, upper) = self.instance.survey.bounds[j];
            (low[place], high[place]) = (low[place] + lower, high[place] + upper);
        }
        Ok((merged, low, high))
    }
}
