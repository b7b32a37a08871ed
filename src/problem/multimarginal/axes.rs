//! A tensor seen as a matrix, with a column for each point of its last axis.

use std::ops::Range;

use crate::coupling::Plan;
use crate::coupling::bands::sweep;
use crate::{Result, simd};

/// A tensor's shape. Its rows are numbered over all axes but the last.
pub(super) struct Axes {
    pub sizes: Vec<usize>,
    /// How many rows in succession share one point of each axis.
    runs: Vec<usize>,
}

impl Axes {
    pub fn new(sizes: Vec<usize>) -> Self {
        let leading = &sizes[..sizes.len() - 1];
        let runs = (0..leading.len()).map(|axis| leading[axis + 1..].iter().product()).collect();
        Self { sizes, runs }
    }

    pub fn last(&self) -> usize {
        self.runs.len()
    }

    pub fn rows(&self) -> usize {
        self.sizes[0] * self.runs[0]
    }

    /// The point of a leading axis that a row belongs to.
    pub fn point(&self, axis: usize, row: usize) -> usize {
        row / self.runs[axis] % self.sizes[axis]
    }

    /// Where an axis's variables lie among all of them.
    pub fn span(&self, axis: usize) -> Range<usize> {
        let start = self.sizes[..axis].iter().sum();
        start..start + self.sizes[axis]
    }

    /// Adds to each row the value of its point on a leading axis.
    pub fn spread(&self, axis: usize, values: &[f64], rows: &mut [f64]) {
        for (run, value) in rows.chunks_exact_mut(self.runs[axis]).zip(values.iter().cycle()) {
            run.iter_mut().for_each(|row| *row += value);
        }
    }

    /// Writes `(u₀ ⊕ u₁ ⊕ …)` over the leading axes.
    pub fn offsets(&self, u: &[f64], rows: &mut Vec<f64>) {
        rows.clear();
        rows.resize(self.rows(), 0.0);
        (0..self.last()).for_each(|axis| self.spread(axis, &u[self.span(axis)], rows));
    }

    /// Writes `ln Σ exp(rows)` over the rows of each point of a leading axis.
    pub fn reduce(&self, axis: usize, rows: &[f64], out: &mut [f64], scratch: &mut Vec<f64>) {
        let run = self.runs[axis];
        for (point, out) in out.iter_mut().enumerate() {
            scratch.clear();
            if run == 1 {
                scratch.extend(rows[point..].iter().step_by(self.sizes[axis]));
            } else {
                let runs = rows.chunks_exact(run).skip(point).step_by(self.sizes[axis]);
                runs.for_each(|run| scratch.extend_from_slice(run));
            }
            *out = simd::log_sum_exp(scratch);
        }
    }
}

/// For each wanted pair of axes, in rising order, the plan summed over all the others: one table
/// after another.
pub(super) fn pairs(plan: &Plan<'_>, axes: &Axes, wanted: &[(usize, usize)]) -> Result<Vec<f64>> {
    let columns = plan.shape().1;
    let size = |&(k, l): &(usize, usize)| axes.sizes[k] * axes.sizes[l];
    let total: usize = wanted.iter().map(size).sum();
    let [_, mut sums] =
        sweep(plan.shape(), [1, total.div_ceil(columns)], plan.cost.control(), &|band| {
            plan.write_rows(band.rows.start, band.entries)?;
            for (row, entries) in band.rows.zip(band.entries.chunks_exact(columns)) {
                let (mass, mut start) = (simd::absolute_sum(entries), 0);
                for pair @ &(k, l) in wanted.iter().filter(|_| mass > 0.0) {
                    let out = &mut band.column_sums[start + axes.point(k, row) * axes.sizes[l]..];
                    if l == axes.last() {
                        simd::axpy(1.0, entries, &mut out[..columns]);
                    } else {
                        out[axes.point(l, row)] += mass;
                    }
                    start += size(pair);
                }
            }
            Ok(())
        })?;
    sums.truncate(total);
    Ok(sums)
}
