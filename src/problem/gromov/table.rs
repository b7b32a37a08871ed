//! A dense matrix, with products that can be halted and have the same bits on any number of threads.

use faer::linalg::matmul::matmul;
use faer::traits::RealField;
use faer::{Accum, MatMut, MatRef, Par};
use rayon::prelude::*;

use crate::engine::Control;
use crate::{Cost, Error, Matrix, Result, memory, simd};

/// The most rows of a product for one task. More reuse the packed right factor; fewer share out better.
const BAND: usize = 200;
/// A band of a large product has fewer rows, down to this, so that no more than so many
/// multiplications pass between two looks at the clock.
const THINNEST: usize = 32;
const BETWEEN_POLLS: usize = 1 << 32;
/// Entries for one task of work that reads each once.
const CHUNK: usize = 1 << 15;
/// Fourth powers of anything larger could overflow.
const LARGEST: f64 = 1e60;

pub(super) const WAY_OUT: &str = "use fewer points, or give coordinates in place of matrices";

/// Row after row.
#[derive(Clone, Debug, Default)]
pub(super) struct Table<T = f64> {
    pub values: Vec<T>,
    pub rows: usize,
    pub columns: usize,
}

impl<T: RealField + Copy + Default> Table<T> {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self::collect(rayon::iter::repeat_n(T::default(), rows * columns), rows, columns)
    }

    /// The same table with `change` made to each entry.
    pub fn map<U: RealField + Copy + Default>(&self, change: impl Fn(T) -> U + Sync) -> Table<U> {
        Table::collect(self.values.par_iter().map(|&x| change(x)), self.rows, self.columns)
    }

    /// All threads write it, which for a large one is much of the cost of a thin product.
    fn collect(
        entries: impl IndexedParallelIterator<Item = T>,
        rows: usize,
        columns: usize,
    ) -> Self {
        let mut values = simd::on_huge_pages(Vec::with_capacity(rows * columns));
        values.par_extend(entries.with_min_len(CHUNK));
        Self { values, rows, columns }
    }

    pub fn from_fn(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> T + Sync) -> Self {
        let mut table = Self::zeros(rows, columns);
        table.update(|i, row| row.iter_mut().enumerate().for_each(|(j, out)| *out = entry(i, j)));
        table
    }

    pub fn row(&self, i: usize) -> &[T] {
        &self.values[i * self.columns..][..self.columns]
    }

    pub fn at(&self, i: usize, j: usize) -> T {
        self.values[i * self.columns + j]
    }

    pub fn view(&self) -> MatRef<'_, T> {
        MatRef::from_row_major_slice(&self.values, self.rows, self.columns)
    }

    /// Changes each row, given its number.
    pub fn update(&mut self, change: impl Fn(usize, &mut [T]) + Sync) {
        let width = self.columns.max(1);
        let rows =
            self.values.par_chunks_mut(width).enumerate().with_min_len(CHUNK.div_ceil(width));
        rows.for_each(|(i, row)| change(i, row));
    }

    /// `factor·left·right`
    pub fn product(
        left: MatRef<'_, T>,
        right: MatRef<'_, T>,
        factor: T,
        control: &Control<'_>,
    ) -> Result<Self> {
        let mut product = Self::zeros(left.nrows(), right.ncols());
        product.add_product(left, right, factor, control).map(|()| product)
    }

    /// `self ← self + factor·left·right`
    pub fn add_product(
        &mut self,
        left: MatRef<'_, T>,
        right: MatRef<'_, T>,
        factor: T,
        control: &Control<'_>,
    ) -> Result<()> {
        let (rows, columns, depth) = (self.rows, self.columns, left.ncols());
        let most = BAND.min(BETWEEN_POLLS / (columns * depth).max(1)).max(THINNEST);
        let band = rows.div_ceil(rows.div_ceil(2 * most).max(1) * 2).max(1);
        self.values.par_chunks_mut(band * columns.max(1)).enumerate().try_for_each(|(at, out)| {
            let left = left.subrows(at * band, out.len() / columns);
            control.check().map(|()| multiply(out, left, right, factor))
        })
    }
}

impl Table {
    /// A copy of the caller's entries, which must be finite.
    pub fn read(argument: &'static str, entries: &Cost<'_>) -> Result<Self> {
        let (rows, columns) = entries.shape();
        let what = format!("a {rows} by {columns} matrix");
        // Room for a cloud's working copies too, which a square matrix does not need.
        let copies = if rows == columns { 1.0 } else { 4.0 };
        memory::require(&what, 8.0 * rows as f64 * (copies * columns as f64 + 8.0), WAY_OUT)?;
        let (mut values, band) =
            (simd::on_huge_pages(vec![0.0; rows * columns]), CHUNK.div_ceil(columns.max(1)));
        let is_sound = |value: &f64| value.abs() <= LARGEST;
        let read = |(at, out): (usize, &mut [f64])| {
            entries.write_rows(at * band, out)?;
            Ok(out.iter().fold(true, |all, x| all & is_sound(x)))
        };
        let bands: Result<Vec<_>> =
            values.par_chunks_mut(band * columns.max(1)).enumerate().map(read).collect();
        let (is_whole, table) = (bands?.iter().all(|&band| band), Self { values, rows, columns });
        if is_whole {
            return Ok(table);
        }
        let at = table.values.iter().take_while(|value| is_sound(value)).count();
        let (row, column, value) = (at / columns, at % columns, table.values[at]);
        let place = format!("the entry in row {row}, column {column} (from 0)");
        let reason = format!("{place} is {value:e}; it must be within ±{LARGEST:e}");
        Err(Error::invalid(argument, reason))
    }

    /// Tables of equal height, side by side.
    pub fn beside(parts: &[&Self]) -> Self {
        let (rows, columns) = (parts[0].rows, parts.iter().map(|part| part.columns).sum());
        let mut values = Vec::with_capacity(rows * columns);
        (0..rows).for_each(|i| parts.iter().for_each(|part| values.extend_from_slice(part.row(i))));
        Self { values, rows, columns }
    }

    pub fn matrix(&self) -> Result<Matrix<'_>> {
        Matrix::row_major(&self.values, self.rows, self.columns)
    }

    /// `self ← self + factor·other`
    pub fn add(&mut self, factor: f64, other: &Self) {
        self.update(|i, row| row.iter_mut().zip(other.row(i)).for_each(|(x, y)| *x += factor * y));
    }

    /// `self − other`
    pub fn less(&self, other: &Self) -> Self {
        Self::from_fn(self.rows, self.columns, |i, j| self.at(i, j) - other.at(i, j))
    }

    /// `Σᵢ weightsᵢ·entry(selfᵢⱼ)` for each column `j`.
    pub fn column_means(&self, weights: &[f64], entry: impl Fn(f64) -> f64) -> Vec<f64> {
        let mut means = vec![0.0; self.columns];
        for (i, weight) in weights.iter().enumerate() {
            means.iter_mut().zip(self.row(i)).for_each(|(mean, &x)| *mean += weight * entry(x));
        }
        means
    }
}

/// Adds `factor·left·right` to `out`, which lies row after row, on this thread.
pub(super) fn multiply<T: RealField>(
    out: &mut [T],
    left: MatRef<'_, T>,
    right: MatRef<'_, T>,
    factor: T,
) {
    // faer is fastest on columns, so it forms the transpose.
    let out = MatMut::from_column_major_slice_mut(out, right.ncols(), left.nrows());
    matmul(out, Accum::Add, right.transpose(), left.transpose(), factor, Par::Seq);
}

/// `Σ term(i)` over `0..count`, for terms that each read `width` entries.
pub(super) fn sum_rows(count: usize, width: usize, term: impl Fn(usize) -> f64 + Sync) -> f64 {
    let rows = (0..count).into_par_iter().with_min_len(CHUNK.div_ceil(width.max(1)));
    rows.map(&term).collect::<Vec<_>>().iter().sum()
}

/// `Σ xₖ·yₖ`, in eight lanes so that it vectorises.
pub(super) fn dot<T: Copy + Into<f64>>(x: &[T], y: &[f64]) -> f64 {
    let ((x, x_rest), (y, y_rest)) = (x.as_chunks::<8>(), y.as_chunks::<8>());
    let mut lanes = [0.0; 8];
    for (x, y) in x.iter().zip(y) {
        (0..8).for_each(|at| lanes[at] += x[at].into() * y[at]);
    }
    lanes.iter().sum::<f64>() + x_rest.iter().zip(y_rest).map(|(&x, y)| x.into() * y).sum::<f64>()
}

/// `Σᵢⱼ xᵢⱼ·yᵢⱼ`
pub(super) fn inner(x: &Table, y: &Table) -> f64 {
    sum_rows(x.rows, x.columns, |i| dot(x.row(i), y.row(i)))
}
