//! Sums over the entries of a plan, or of a matrix like it, for several coordinates at once.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use rayon::prelude::*;

use super::Plan;
use crate::control::Control;
use crate::cost::{EXACT, Scan};
use crate::{Result, simd};

/// The entries in a band, which stay in cache between being written and being read.
const BAND_ENTRIES: usize = 1 << 15;
/// A band of fewer rows would not amortise a matrix product.
const LEAST_HEIGHT: usize = 16;
/// Each part of a sweep has its own column sums: more parts feed more cores, and take more room.
const MOST_PARTS: usize = 32;
const MOST_PARTIAL_SUMS: usize = 1 << 24;
/// From this many entries on, skipping the far pairs of a cloud beats reading all with vectors.
const SKIP_FROM: f64 = 3e7;

/// Some neighbouring rows of a matrix, and the sums that they add to.
pub(crate) struct Band<'b> {
    pub rows: Range<usize>,
    /// Room for the rows' entries.
    pub entries: &'b mut [f64],
    pub row_sums: &'b mut [f64],
    pub column_sums: &'b mut [f64],
}

/// Runs `work` on each band of a matrix of this shape. Returns the sums, of which each row has
/// `widths[0]` and each column `widths[1]`. They have the same bits on any number of threads.
///
/// This is one pass of `control`'s solve, and ends with it.
pub(crate) fn sweep(
    (rows, columns): (usize, usize),
    widths: [usize; 2],
    control: &Control<'_>,
    work: &(dyn Fn(Band<'_>) -> Result<()> + Sync),
) -> Result<[Vec<f64>; 2]> {
    control.count_passes(1.0);
    let height = (BAND_ENTRIES / columns.max(1)).max(LEAST_HEIGHT);
    let parts = (MOST_PARTIAL_SUMS / (columns * widths[1]).max(1)).clamp(2, MOST_PARTS);
    let span = rows.div_ceil(height).div_ceil(parts).max(1) * height;
    let part = |(number, sums): (usize, &mut [f64])| {
        let mut room = vec![0.0; height.min(rows) * columns];
        let mut column_sums = vec![0.0; columns * widths[1]];
        let firsts = (number * span..).step_by(height);
        for (first, row_sums) in firsts.zip(sums.chunks_mut(height * widths[0])) {
            let rows = first..first + row_sums.len() / widths[0];
            let entries = &mut room[..rows.len() * columns];
            control.check()?;
            work(Band { rows, entries, row_sums, column_sums: &mut column_sums })?;
        }
        Ok(column_sums)
    };
    let (mut row_sums, mut totals) =
        (simd::zeros(rows * widths[0]), vec![0.0; columns * widths[1]]);
    let partial: Result<Vec<_>> =
        row_sums.par_chunks_mut(span * widths[0]).enumerate().map(part).collect();
    partial?.iter().for_each(|sums| simd::axpy(1.0, sums, &mut totals));
    Ok([row_sums, totals])
}

impl Band<'_> {
    /// Adds the band's product with `values`, which has a row for each column, to the rows' sums.
    pub fn gather(&mut self, values: &[f64]) {
        let (height, columns) = (self.rows.len(), self.entries.len() / self.rows.len());
        let width = values.len() / columns;
        let band = MatRef::from_row_major_slice(self.entries, height, columns);
        let sums = MatMut::from_row_major_slice_mut(self.row_sums, height, width);
        let values = MatRef::from_row_major_slice(values, columns, width);
        matmul(sums, Accum::Add, band, values, 1.0, Par::Seq);
    }

    /// Adds the transposed band's product with `values`, which has a row for each of its rows, to
    /// the columns' sums. These are laid out as one coordinate after another.
    pub fn scatter(&mut self, values: &[f64]) {
        let (height, columns) = (self.rows.len(), self.entries.len() / self.rows.len());
        let width = values.len() / height;
        let band = MatRef::from_column_major_slice(self.entries, columns, height);
        let sums = MatMut::from_column_major_slice_mut(self.column_sums, columns, width);
        let values = MatRef::from_row_major_slice(values, height, width);
        matmul(sums, Accum::Add, band, values, 1.0, Par::Seq);
    }
}

/// Takes a row, a column, their mass and the row's sums.
type Add<'f> = &'f (dyn Fn(usize, usize, f64, &mut [f64]) + Sync);

impl Plan<'_> {
    /// Reads every entry without holding the plan, and returns `width` numbers for each row.
    ///
    /// `reduce` gets a band's first row, its entries, and its rows' numbers to fill. It runs on all
    /// threads, with bands that do not depend on them. This counts as one pass of `control`'s solve,
    /// and fails with [`Error::Halted`](crate::Error::Halted) if that ends.
    pub fn reduce_rows(
        &self,
        width: std::num::NonZeroUsize,
        control: &Control<'_>,
        reduce: impl Fn(usize, &[f64], &mut [f64]) + Sync,
    ) -> Result<Vec<f64>> {
        let [reduced, _] = sweep(self.shape(), [width.get(), 0], control, &|band| {
            self.write_rows(band.rows.start, band.entries)?;
            reduce(band.rows.start, band.entries, band.row_sums);
            Ok(())
        })?;
        Ok(reduced)
    }

    /// Whether few of the entries matter, and can be found without reading the others.
    pub(super) fn is_thin(&self) -> bool {
        self.parts.row_masses.is_empty()
            || (self.cost.near_points().is_some() && self.cost.entries() >= SKIP_FROM)
    }

    /// `width` sums for each row, over the entries that matter. It leaves out the rank-one term.
    pub(super) fn fold_rows(&self, width: usize, add: Add<'_>) -> Vec<f64> {
        let ((rows, columns), parts) = (self.shape(), &self.parts);
        let mut out = vec![0.0; rows * width];
        if !parts.row_masses.is_empty() {
            let scan = Scan::new(&parts.log_scales, parts.reg, EXACT);
            let sums = scan.map(&self.cost, &mut [], |row| {
                let scale = parts.row_masses[row.number] / row.exponentiate();
                let mut sums = vec![0.0; width];
                for (at, &weight) in row.exponents.iter().enumerate() {
                    if weight > EXACT / columns as f64 {
                        add(row.number, row.column(at), scale * weight, &mut sums);
                    }
                }
                sums
            });
            out.chunks_exact_mut(width)
                .zip(sums)
                .for_each(|(out, sums)| simd::axpy(1.0, &sums, out));
        }
        for (&mass, (row, column)) in parts.entries.iter().flatten() {
            add(row, column, mass, &mut out[row * width..][..width]);
        }
        out
    }

    /// Each row's means of `values`, which has a row of `width` for each column, if the plan is its
    /// factored term alone and the kernel has a quick way to them.
    pub(super) fn quick_means(&self, values: &[f64], width: usize) -> Option<Vec<f64>> {
        let parts = self.parts.is_only_factored().then_some(&self.parts)?;
        self.cost.kernel(parts.reg).ok()?.means_by_lattice(&parts.log_scales, values, width)
    }

    /// The plan's product with `values`, which has a row of `width` for each column.
    pub(super) fn gather(&self, values: &[f64], width: usize) -> Result<Vec<f64>> {
        if !self.is_thin() {
            let [sums, _] = sweep(self.shape(), [width, 0], self.cost.control(), &|mut band| {
                self.write_rows(band.rows.start, band.entries)?;
                band.gather(values);
                Ok(())
            })?;
            return Ok(sums);
        }
        if let Some(mut means) = self.quick_means(values, width) {
            for (means, mass) in means.chunks_exact_mut(width).zip(&self.parts.row_masses) {
                means.iter_mut().for_each(|mean| *mean *= mass);
            }
            return Ok(means);
        }
        let add = |_, column: usize, mass: f64, sums: &mut [f64]| {
            let values = &values[column * width..][..width];
            sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += mass * value);
        };
        let mut sums = self.fold_rows(width, &add);
        if let Some((left, right)) = &self.parts.remainder {
            let mut total = vec![0.0; width];
            right.iter().enumerate().for_each(|(column, &share)| add(0, column, share, &mut total));
            for (sums, &mass) in sums.chunks_exact_mut(width).zip(left) {
                simd::axpy(mass, &total, sums);
            }
        }
        self.cost.finished().map(|()| sums)
    }
}
