//! Many problems with a cost each, side by side.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use rayon::prelude::*;

use super::batch::in_pair;
use crate::{Error, Report, Result, Settings, Status, check};

/// The most entries in the problems that are under way at one time. A larger problem keeps all
/// threads busy by itself, and a kernel for each would only take memory.
const ENTRIES_AT_ONCE: usize = 1 << 24;

/// Runs `solve` for each number below `count`, spread over the threads, and lists the answers.
///
/// `entries` is about the size of the largest cost. The clock runs for all of them together, so
/// `solve` must use the settings that it is given. The first error ends the batch.
///
/// ```
/// use slalom::problem::transport::solve_each;
/// use slalom::{Matrix, Settings, Transport};
///
/// let (prices, weights) = ([[1.0, 3.0], [2.0, 6.0]], [0.5, 0.5]);
/// let costs = solve_each(2, 2, &Settings::default(), |at, settings| {
///     let problem = Transport::new(&[1.0], &weights, Matrix::row_major(&prices[at], 1, 2)?)?;
///     Ok(problem.solve(0.1, settings)?.cost())
/// })?;
/// assert!((costs[0] - 2.0).abs() < 1e-5 && (costs[1] - 4.0).abs() < 1e-5);
/// # Ok::<(), slalom::Error>(())
/// ```
pub fn solve_each<T: Send>(
    count: usize,
    entries: usize,
    settings: &Settings<'_>,
    solve: impl Fn(usize, &Settings<'_>) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    spread(count, entries, settings, |at, settings| {
        solve(at, settings).map_err(|error| in_pair(at, error))
    })
}

/// The `count × count` table, row by row, of what `measure` finds between each two measures, and
/// the report of the worst solve. If it is `symmetric`, only one triangle is solved.
///
/// The other arguments are those of [`solve_each`].
///
/// ```
/// use slalom::problem::transport::pairwise;
/// use slalom::{Matrix, Points, Settings, Transport};
///
/// let places = [[0.0], [1.0], [3.0]];
/// let cloud = |at: usize| Matrix::row_major(&places[at], 1, 1);
/// let (table, report) = pairwise(3, true, 1, &Settings::default(), |i, j, settings| {
///     let problem = Transport::new(&[1.0], &[1.0], Points::new(cloud(i)?, cloud(j)?)?)?;
///     problem.solve(0.1, settings).map(|solution| (solution.cost(), *solution.report()))
/// })?;
/// assert!(report.converged() && (table[2 * 3 + 1] - 4.0).abs() < 1e-9);
/// # Ok::<(), slalom::Error>(())
/// ```
pub fn pairwise(
    count: usize,
    symmetric: bool,
    entries: usize,
    settings: &Settings<'_>,
    measure: impl Fn(usize, usize, &Settings<'_>) -> Result<(f64, Report)> + Sync,
) -> Result<(Vec<f64>, Report)> {
    check::room("a table of distances", 10.0 * (count as f64).powi(2), "split the measures")?;
    let columns = |i| (if symmetric { i } else { 0 }..count).map(move |j| (i, j));
    let pairs: Vec<(usize, usize)> = (0..count).flat_map(columns).collect();
    let found = spread(pairs.len(), entries, settings, |at, settings| {
        let (i, j) = pairs[at];
        measure(i, j, settings).map_err(|error| in_pair(format_args!("({i}, {j})"), error))
    })?;
    let mut table = vec![0.0; count * count];
    for (&(i, j), &(value, _)) in pairs.iter().zip(&found) {
        table[i * count + j] = value;
        if symmetric {
            table[j * count + i] = value;
        }
    }
    let reports = found.into_iter().map(|found| found.1);
    let gravity = |report: &Report| (report.status == Status::Infeasible, !report.converged());
    let worst = reports.max_by(|one, other| {
        gravity(one).cmp(&gravity(other)).then(one.error.total_cmp(&other.error))
    });
    Ok((table, worst.ok_or_else(|| Error::invalid("measures", "there are none"))?))
}

/// Each worker takes the next number when it is free, so that unequal sizes even out.
fn spread<T: Send>(
    count: usize,
    entries: usize,
    settings: &Settings<'_>,
    solve: impl Fn(usize, &Settings<'_>) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let (began, next) = (Instant::now(), AtomicUsize::new(0));
    let work = |_| {
        let numbers = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
        let answer = |at| {
            let answer = solve(at, &settings.after(began.elapsed()));
            (at, answer.inspect_err(|_| next.store(count, Relaxed)))
        };
        numbers.take_while(|&at| at < count).map(answer).collect::<Vec<_>>()
    };
    let workers = (ENTRIES_AT_ONCE / entries.max(1)).clamp(1, rayon::current_num_threads());
    let mut answers: Vec<_> = (0..workers).into_par_iter().flat_map_iter(work).collect();
    answers.sort_unstable_by_key(|answer| answer.0);
    answers.into_iter().map(|answer| answer.1).collect()
}
