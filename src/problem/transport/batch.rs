//! Many pairs of marginals on one cost.

use rayon::prelude::*;

use super::Solution;
use crate::cost::Cost;
use crate::engine::Engine;
use crate::entropic::Pair;
use crate::entropic::pair::regularized;
use crate::{Error, Result, Settings};

/// From this many entries on, one solve keeps the threads busy, and a kernel for each would only
/// take memory.
const ONE_AT_A_TIME: usize = 1 << 22;

/// Transport between many pairs of weights on one cost, each with a solution and a status of its own.
///
/// The cost is checked and prepared once, and the pairs are solved side by side. Where `γ` is large
/// enough to need no annealing, pairs without zero weights also pass on one stored kernel. The
/// answers equal those of separate solves to within the tolerance.
///
/// ```
/// use slalom::problem::transport::Batch;
/// use slalom::{Matrix, Settings};
///
/// let cost = Matrix::row_major(&[0.0, 1.0, 1.0, 0.0], 2, 2)?;
/// let pairs = [(&[0.5, 0.5][..], &[0.9, 0.1][..]), (&[1.0, 0.0][..], &[0.0, 1.0][..])];
/// let solutions = Batch::new(&pairs, cost)?.solve(0.01, &Settings::default())?;
/// assert!((solutions[0].cost() - 0.4).abs() < 1e-5 && (solutions[1].cost() - 1.0).abs() < 1e-5);
/// # Ok::<(), slalom::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Batch<'a> {
    problems: Vec<Pair<'a>>,
}

impl<'a> Batch<'a> {
    /// Each pair holds source and target weights, as for [`Transport::new`](super::Transport::new).
    pub fn new(pairs: &[(&'a [f64], &'a [f64])], cost: impl Into<Cost<'a>>) -> Result<Self> {
        let given = cost.into();
        let mut problems: Vec<Pair<'a>> = Vec::new();
        for (number, (source, target)) in pairs.iter().enumerate() {
            let cost = problems.first().map_or(&given, |first| &first.cost).clone();
            let problem =
                Pair::new(source, target, cost).map_err(|error| in_pair(number, error))?;
            problems.push(Pair { given: given.clone(), ..problem });
        }
        Ok(Self { problems })
    }

    /// [`Transport::normalize`](super::Transport::normalize) for every pair.
    pub fn normalize(self) -> Self {
        Self { problems: self.problems.into_iter().map(Pair::normalize).collect() }
    }

    /// [`Transport::unbalanced`](super::Transport::unbalanced) for every pair.
    pub fn unbalanced(self, source: f64, target: f64) -> Result<Self> {
        let problems = self.problems.into_iter().map(|problem| problem.unbalanced(source, target));
        Ok(Self { problems: problems.collect::<Result<_>>()? })
    }

    /// [`Transport::solve`](super::Transport::solve) for every pair, in their order.
    ///
    /// The clock runs for the batch as a whole. The other limits, the warm start and the observer
    /// apply to each pair, and the observer may hear from several in turn.
    pub fn solve(&self, reg: f64, settings: &Settings<'_>) -> Result<Vec<Solution<'a>>> {
        let mut jobs = Vec::new();
        for (number, problem) in self.problems.iter().enumerate() {
            problem.check_totals().map_err(|error| in_pair(number, error))?;
            problem.cost.check_reg(reg)?;
            jobs.push((problem, Engine::new(settings)?));
        }
        let Some((rows, columns)) = self.problems.first().map(|first| first.cost.shape()) else {
            return Ok(Vec::new());
        };
        // A group passes on one kernel. Its size must not depend on the threads, or the bits would.
        let large = rows.saturating_mul(columns) >= ONE_AT_A_TIME;
        let group = if large { jobs.len() } else { jobs.len().isqrt() };
        let groups = jobs.par_chunks_mut(group).map(|jobs| {
            let mut kernel = None;
            let solutions = jobs.iter_mut().map(|(problem, engine)| {
                problem.run(reg, engine, |instance, engine| {
                    regularized::solve_sharing(instance, reg, &mut kernel, engine)
                })
            });
            solutions.collect::<Result<Vec<_>>>()
        });
        let groups: Vec<_> = rayon::scope(|_| groups.collect());
        Ok(groups.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }
}

/// Names the pair whose weights are at fault.
pub(super) fn in_pair(number: impl std::fmt::Display, error: Error) -> Error {
    let (argument, reason) = match error {
        Error::Invalid { argument, reason } => (argument, reason),
        Error::UnequalTotals { .. } => ("target", error.to_string()),
        other => return other,
    };
    Error::invalid(argument, format!("in pair {number} (from 0), {reason}"))
}
