//! Products with dense matrices.

use std::ops::Range;

use rayon::prelude::*;

use super::matrix::{View, typed};
use super::{Element, LinearOperator, Matrix, PARALLEL_ENTRIES};
use crate::{Result, check, simd};

/// Outputs that one task accumulates: few enough for the first-level cache.
const BAND: usize = 512;
/// Partial sums of a product with few outputs, and so the most threads that it can use.
const PARTS: usize = 8;

/// `out ← A x`. The order of every sum depends on the shape and the layout alone.
fn multiply<T: Element>(matrix: &View<'_, T>, x: &[f64], out: &mut [f64]) {
    let (rows, columns) = matrix.shape();
    out.fill(0.0);
    if rows == 0 || columns == 0 {
        return;
    }
    let flipped = matrix.transposed();
    let by_columns = flipped.row(0).is_some() && (columns == 1 || matrix.row(0).is_none());
    // Adds the product with some of the columns to the outputs from `first` on.
    let add = |first: usize, span: Range<usize>, out: &mut [f64]| {
        if by_columns {
            for (column, &x) in span.clone().filter_map(|j| flipped.row(j)).zip(&x[span]) {
                simd::axpy(x, &column[first..][..out.len()], out);
            }
            return;
        }
        for (i, out) in (first..).zip(out) {
            *out += match matrix.row(i) {
                Some(row) => simd::dot(&row[span.clone()], &x[span.clone()]),
                None => span.clone().map(|j| matrix.get(i, j) * x[j]).sum(),
            };
        }
    };
    if rows.saturating_mul(columns) < PARALLEL_ENTRIES {
        add(0, 0..columns, out);
    } else if rows <= BAND && columns > rows {
        let mut parts = [[0.0; BAND]; PARTS];
        parts.par_iter_mut().enumerate().for_each(|(k, part)| {
            add(0, k * columns / PARTS..(k + 1) * columns / PARTS, &mut part[..rows]);
        });
        parts.iter().for_each(|part| simd::axpy(1.0, &part[..rows], out));
    } else {
        let band = rows.div_ceil(PARTS).min(if by_columns { 4 * BAND } else { BAND });
        out.par_chunks_mut(band).enumerate().for_each(|(k, out)| add(k * band, 0..columns, out));
    }
}

impl LinearOperator for Matrix<'_> {
    fn shape(&self) -> (usize, usize) {
        Matrix::shape(self)
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<()> {
        check::operands(self.shape(), x, out)?;
        typed!(self, view => multiply(view, x, out));
        Ok(())
    }

    fn apply_transpose(&self, y: &[f64], out: &mut [f64]) -> Result<()> {
        self.transposed().apply(y, out)
    }

    fn visit_entries(&self, visit: &mut dyn FnMut(usize, usize, f64)) -> bool {
        let (rows, columns) = self.shape();
        if rows > 0 && typed!(self, view => view.row(0).is_some()) {
            (0..rows).for_each(|i| (0..columns).for_each(|j| visit(i, j, self.get(i, j))));
        } else {
            (0..columns).for_each(|j| (0..rows).for_each(|i| visit(i, j, self.get(i, j))));
        }
        true
    }

    fn as_dense(&self) -> Option<Matrix<'_>> {
        Some(*self)
    }
}

/// Makes another library's dense matrix an operator, through its [`Matrix`].
macro_rules! viewed {
    ($($owner:ty),*) => {$(
        impl<T: Element> LinearOperator for $owner {
            fn shape(&self) -> (usize, usize) {
                Matrix::from(self).shape()
            }
            fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<()> {
                Matrix::from(self).apply(x, out)
            }
            fn apply_transpose(&self, y: &[f64], out: &mut [f64]) -> Result<()> {
                Matrix::from(self).apply_transpose(y, out)
            }
            fn visit_entries(&self, visit: &mut dyn FnMut(usize, usize, f64)) -> bool {
                Matrix::from(self).visit_entries(visit)
            }
            fn as_dense(&self) -> Option<Matrix<'_>> {
                Some(self.into())
            }
        }
    )*};
}
viewed!(faer::Mat<T>, nalgebra::DMatrix<T>);
