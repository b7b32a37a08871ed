//! A small set of rows that cannot all be met.
//!
//! The first proof tends to use every row a little. So the rows that weigh most in it are solved by
//! themselves, in ever larger sets, and from the first set that fails each row is left out in turn.

use super::instance::{Instance, counted};
use super::proximal::find_feasible;
use super::rows::Survey;
use super::{Blocks, Convex};
use crate::engine::Engine;
use crate::operator::LinearOperator;
use crate::operator::compressed::{Compressed, compress, line};
use crate::{Result, Settings, Status};

/// The most rows that are solved by themselves, and the most from which each is left out in turn.
const MOST_ROWS: usize = 256;
const MOST_FILTERED: usize = 32;
/// The iterations of one trial, and the entries that all trials together may hold.
const MOST_ITERATIONS: u64 = 100;
const MOST_ENTRIES: usize = 1_000_000;

/// Replaces the proof `ray` with one that uses fewer rows, if one is found.
pub(super) fn shrink(instance: Instance<'_>, ray: &mut [f64], tol: f64) -> Result<()> {
    let weight = |i: usize| (ray[i] * instance.survey.norms[i]).abs();
    let mut rows: Vec<usize> = (0..ray.len()).filter(|&i| ray[i] != 0.0).collect();
    if rows.len() < 2 {
        return Ok(());
    }
    rows.sort_by(|&a, &b| weight(b).total_cmp(&weight(a)));
    let mut trials = Trials { instance, matrix: compress(instance.operator)?, tol, spent: 0 };
    for count in std::iter::successors(Some(2), |count| Some(2 * count)) {
        if count >= rows.len() || count > MOST_ROWS || trials.refute(&rows[..count], ray)? {
            break;
        }
    }
    rows.retain(|&i| ray[i] != 0.0);
    let candidates = if rows.len() <= MOST_FILTERED { rows.clone() } else { Vec::new() };
    for &row in candidates.iter().rev() {
        let others: Vec<usize> = rows.iter().copied().filter(|&i| i != row).collect();
        if others.len() < rows.len() && !others.is_empty() && trials.refute(&others, ray)? {
            rows.retain(|&i| ray[i] != 0.0);
        }
    }
    Ok(())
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
        let (matrix, columns) = self.extract(rows)?;
        self.spent += matrix.nnz();
        let (low, high): (Vec<f64>, Vec<f64>) =
            columns.iter().map(|&j| whole.objective.bounds(j as usize)).unzip();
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
        let settings = Settings::default()
            .tol(self.tol)
            .max_iter(MOST_ITERATIONS)
            .interrupt(|| control.is_stopped());
        let outcome = find_feasible(part, &mut Engine::new(&settings)?)?;
        let Some(proof) = outcome.certificate.filter(|_| outcome.status == Status::Infeasible)
        else {
            return Ok(false);
        };
        ray.fill(0.0);
        rows.iter().zip(proof).for_each(|(&i, y)| ray[i] = y);
        Ok(true)
    }

    /// These rows without the columns that they leave empty, and the columns that remain.
    fn extract(&self, rows: &[usize]) -> Result<(Compressed, Vec<u32>)> {
        let (height, width) = self.instance.operator.shape();
        let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
        for &i in rows {
            if let Some(matrix) = &self.matrix {
                indices.extend_from_slice(line(matrix, i).0);
                values.extend_from_slice(line(matrix, i).1);
            } else {
                let (mut unit, mut row) = (vec![0.0; height], vec![0.0; width]);
                unit[i] = 1.0;
                self.instance.operator.apply_transpose(&unit, &mut row)?;
                indices.extend((0..width as u32).filter(|&j| row[j as usize] != 0.0));
                values.extend(row.into_iter().filter(|&entry| entry != 0.0));
            }
            starts.push(indices.len());
        }
        let mut columns = indices.clone();
        columns.sort_unstable();
        columns.dedup();
        indices.iter_mut().for_each(|j| *j = columns.partition_point(|column| column < j) as u32);
        Ok((Compressed::new((rows.len(), columns.len()), starts, indices, values), columns))
    }
}
