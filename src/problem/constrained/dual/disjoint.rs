//! A block whose rows share no variable, so that each is minimised by itself.

use rayon::prelude::*;

use super::super::objective::Separable;
use super::super::primal::Primal;
use super::super::search::line_search;
use crate::Result;
use crate::control::Control;
use crate::operator::compressed::{Compressed, line};
use crate::operator::{Counted, PARALLEL_ENTRIES};

/// The greatest factor by which a rescaling is trusted. Beyond it, variables that have underflowed
/// may matter, so the row is searched from its slopes.
const WIDEST_RATIO: f64 = 1e30;
/// The most that the first trial changes the logarithm of an entropy variable.
const LONGEST_GUESS: f64 = 4.0;

/// What minimising one row comes to.
#[derive(Clone, Copy, Default)]
struct Move {
    step: f64,
    /// For a rescaling: its factor, and by how much it lowers the dual.
    rescaling: Option<(f64, f64)>,
}

pub(super) struct Disjoint<'a> {
    objective: &'a Separable<'a>,
    rows: Counted<'a, Compressed>,
    pub goal: Vec<f64>,
    /// For entropy without bounds: the entry of each row whose entries are all equal.
    levels: Vec<Option<f64>>,
    accuracy: f64,
    moves: Vec<Move>,
}

impl<'a> Disjoint<'a> {
    /// Rows without a closed form are searched until their residual shrinks by `accuracy`.
    pub fn new(
        objective: &'a Separable<'a>,
        rows: Compressed,
        goal: Vec<f64>,
        accuracy: f64,
        control: &Control<'a>,
    ) -> Self {
        let rescales =
            objective.is_entropy() && !objective.is_bounded() && objective.has_one_weight();
        let level = |i: usize| {
            let values = line(&rows, i).1;
            values.first().copied().filter(|first| rescales && values.iter().all(|a| a == first))
        };
        let levels = (0..rows.rows()).map(level).collect();
        let moves = vec![Move::default(); rows.rows()];
        Self { objective, moves, rows: Counted::new(rows, control), goal, levels, accuracy }
    }

    /// Moves the block's multipliers to their minimiser. Returns the decrease if a formula gives it.
    pub fn minimize(
        &mut self,
        primal: &mut Primal<'_>,
        multipliers: &mut [f64],
    ) -> Result<Option<f64>> {
        let entries = self.rows.sweep()?.nnz();
        let mut moves = std::mem::take(&mut self.moves);
        let (slopes, x) = (&mut primal.slopes[..], &mut primal.x[..]);
        let plan =
            |(i, planned): (usize, &mut Move)| self.plan(i, slopes, x).map(|to| *planned = to);
        if entries < PARALLEL_ENTRIES {
            moves.iter_mut().enumerate().try_for_each(plan)?;
        } else {
            moves.par_iter_mut().enumerate().try_for_each(plan)?;
        }
        let mut decrease = Some(0.0);
        for (i, planned) in moves.iter().enumerate().filter(|(_, planned)| planned.step != 0.0) {
            multipliers[i] += planned.step;
            decrease = decrease.zip(planned.rescaling).map(|(sum, (_, more))| sum + more);
            let (columns, values) = line(self.rows.inner(), i);
            if let Some((ratio, _)) = planned.rescaling {
                rescale(columns, values[0] * planned.step, ratio, slopes, x);
                continue;
            }
            self.shifted(i, planned.step, slopes, |j, _, moved| x[j] = moved);
            columns.iter().zip(values).for_each(|(&j, a)| slopes[j as usize] += a * planned.step);
        }
        self.moves = moves;
        Ok(decrease)
    }

    fn plan(&self, i: usize, slopes: &[f64], x: &[f64]) -> Result<Move> {
        if let Some(level) = self.levels[i] {
            let (sum, goal) = (gathered_sum(line(self.rows.inner(), i).0, x), self.goal[i] / level);
            if sum == goal {
                return Ok(Move::default());
            }
            if (1.0 / WIDEST_RATIO..WIDEST_RATIO).contains(&(goal / sum)) {
                // x ← x·goal/sum lowers the dual by KL(goal ‖ sum) = goal·(eᵘ − 1 − u).
                let u = (sum / goal).ln();
                let excess =
                    if u.abs() < 1e-4 { u * u * (0.5 + u / 6.0) } else { sum / goal - 1.0 - u };
                let weight = self.objective.weight(0);
                let rescaling = Some((goal / sum, weight * goal * excess));
                return Ok(Move { step: weight * u / level, rescaling });
            }
        }
        Ok(Move { step: self.search(i, slopes, x)?, rescaling: None })
    }

    /// The step that makes row `i` meet its goal.
    fn search(&self, i: usize, slopes: &[f64], x: &[f64]) -> Result<f64> {
        let (columns, values) = line(self.rows.inner(), i);
        let (mut excess, mut size, mut curvature, mut largest) = (-self.goal[i], 0.0, 0.0, 0_f64);
        let mut buffer = [0.0; Separable::RUN];
        for (columns, values) in columns.chunks(buffer.len()).zip(values.chunks(buffer.len())) {
            // In a loop of their own, the reads miss the cache side by side.
            buffer.iter_mut().zip(columns).for_each(|(out, &j)| *out = x[j as usize]);
            for ((&j, a), &x) in columns.iter().zip(values).zip(&buffer) {
                excess += a * x;
                size += (a * x).abs();
                largest = largest.max(a.abs() / self.objective.weight(j as usize));
                curvature += a * a * self.objective.free_curvature(j as usize, x);
            }
        }
        if excess.abs() <= f64::EPSILON * size || columns.is_empty() {
            return Ok(0.0);
        }
        let longest = if self.objective.is_entropy() { LONGEST_GUESS / largest } else { f64::MAX };
        let (sign, guess) = (excess.signum(), (excess.abs() / curvature).min(longest));
        // A slope within the rounding of the row's sum is as good as zero.
        let accuracy = self.accuracy.max(4.0 * f64::EPSILON * size / excess.abs());
        let length = line_search(-excess.abs(), guess, accuracy, &mut |length| {
            let mut fall = 0.0;
            self.shifted(i, sign * length, slopes, |j, a, moved| fall += a * (x[j] - moved));
            Ok(if fall.is_finite() { sign * fall - excess.abs() } else { f64::INFINITY })
        })?;
        Ok(sign * length)
    }

    /// Calls `visit(column, entry, x)` with each variable of row `i` as it would be after `step`.
    fn shifted(&self, i: usize, step: f64, slopes: &[f64], mut visit: impl FnMut(usize, f64, f64)) {
        let (columns, values) = line(self.rows.inner(), i);
        let mut buffer = [0.0; Separable::RUN];
        for (columns, values) in columns.chunks(buffer.len()).zip(values.chunks(buffer.len())) {
            let moved = &mut buffer[..columns.len()];
            let entries = || columns.iter().map(|&j| j as usize).zip(values);
            moved.iter_mut().zip(entries()).for_each(|(s, (j, a))| *s = slopes[j] + a * step);
            self.objective.minimize_at(columns, moved);
            entries().zip(moved).for_each(|((j, a), x)| visit(j, *a, *x));
        }
    }
}

/// Adds `shift` to these variables' slopes, which multiplies them by `ratio`.
fn rescale(columns: &[u32], shift: f64, ratio: f64, slopes: &mut [f64], x: &mut [f64]) {
    let x = &mut x[..slopes.len()];
    for j in columns.iter().map(|&j| j as usize) {
        (slopes[j], x[j]) = (slopes[j] + shift, x[j] * ratio);
    }
}

/// `Σ xⱼ` over `columns`, in four sums so that an addition need not wait for the one before.
fn gathered_sum(columns: &[u32], x: &[f64]) -> f64 {
    let (groups, rest) = columns.as_chunks::<4>();
    let mut sums = [0.0; 4];
    for group in groups {
        sums.iter_mut().zip(group).for_each(|(sum, &j)| *sum += x[j as usize]);
    }
    sums.into_iter().chain(rest.iter().map(|&j| x[j as usize])).sum()
}
