//! A borrowed dense matrix, in any precision and layout.

use std::ops::Range;

use faer::{Mat, MatRef};
use nalgebra::{DMatrix, DMatrixView, Dyn, U1};

use crate::{Error, Real, Result, check};

/// A borrowed dense matrix of `f32` or `f64`, with any strides. Making one copies nothing.
///
/// ```
/// use slalom::operator::{LinearOperator, Matrix};
///
/// let matrix = Matrix::row_major(&[1.0_f32, 2.0, 3.0, 4.0, 5.0, 6.0], 2, 3)?;
/// let mut sums = [0.0; 2];
/// matrix.apply(&[1.0; 3], &mut sums)?;
/// assert_eq!(sums, [6.0, 15.0]);
/// # Ok::<(), slalom::Error>(())
/// ```
#[derive(Clone, Copy)]
pub struct Matrix<'a>(pub(super) Typed<'a>);

#[derive(Clone, Copy)]
pub(super) enum Typed<'a> {
    Single(View<'a, f32>),
    Double(View<'a, f64>),
}

/// Evaluates `$body` with `$view` bound to the matrix's view in its own precision.
macro_rules! typed {
    ($matrix:expr, $view:ident => $body:expr) => {
        match &$matrix.0 {
            $crate::operator::matrix::Typed::Single($view) => $body,
            $crate::operator::matrix::Typed::Double($view) => $body,
        }
    };
}
pub(super) use typed;

/// What a [`Matrix`] may hold: `f32` or `f64`.
pub trait Element: Real + nalgebra::Scalar {
    /// Hides the precision. Only this crate can name the argument, which seals the trait.
    #[doc(hidden)]
    fn erase(view: View<'_, Self>) -> Matrix<'_>;
}

impl Element for f32 {
    fn erase(view: View<'_, Self>) -> Matrix<'_> {
        Matrix(Typed::Single(view))
    }
}

impl Element for f64 {
    fn erase(view: View<'_, Self>) -> Matrix<'_> {
        Matrix(Typed::Double(view))
    }
}

/// A matrix of one precision. A part of a faer or nalgebra matrix keeps its own form, because the
/// gaps between its columns belong to someone else and no slice may span them.
#[derive(Clone, Copy)]
pub enum View<'a, T: nalgebra::Scalar> {
    Strided { data: &'a [T], shape: (usize, usize), strides: (usize, usize) },
    Faer(MatRef<'a, T>),
    Nalgebra { view: DMatrixView<'a, T, U1, Dyn>, transposed: bool },
}

impl<'a, T: Element> View<'a, T> {
    pub(super) fn shape(&self) -> (usize, usize) {
        match *self {
            Self::Strided { shape, .. } => shape,
            Self::Faer(view) => view.shape(),
            Self::Nalgebra { view, transposed: false } => view.shape(),
            Self::Nalgebra { view, transposed: true } => (view.ncols(), view.nrows()),
        }
    }

    #[inline]
    pub(super) fn get(&self, i: usize, j: usize) -> f64 {
        match self {
            Self::Strided { data, strides, .. } => data[i * strides.0 + j * strides.1].as_(),
            Self::Faer(view) => view[(i, j)].as_(),
            Self::Nalgebra { view, transposed: false } => view[(i, j)].as_(),
            Self::Nalgebra { view, transposed: true } => view[(j, i)].as_(),
        }
    }

    pub(super) fn transposed(self) -> Self {
        match self {
            Self::Strided { data, shape: (rows, columns), strides: (down, across) } => {
                Self::Strided { data, shape: (columns, rows), strides: (across, down) }
            }
            Self::Faer(view) => Self::Faer(view.transpose()),
            Self::Nalgebra { view, transposed } => Self::Nalgebra { view, transposed: !transposed },
        }
    }

    /// Row `i`, if it is contiguous.
    #[inline]
    pub(super) fn row(&self, i: usize) -> Option<&[T]> {
        match self {
            Self::Nalgebra { view, transposed: true } => Some(view.column(i).data.into_slice()),
            _ => self.lasting_row(i),
        }
    }

    /// As [`Self::row`], where the slice can outlive the view.
    #[inline]
    fn lasting_row(&self, i: usize) -> Option<&'a [T]> {
        match *self {
            Self::Strided { shape: (_, 0), .. } => Some(&[]),
            Self::Strided { data, shape: (_, columns), strides: (down, across) } => {
                (across == 1 || columns == 1).then(|| &data[i * down..][..columns])
            }
            Self::Faer(view) => Some(view.row(i).transpose().try_as_col_major()?.as_slice()),
            Self::Nalgebra { .. } => None,
        }
    }

    fn copy_rows(&self, rows: Range<usize>, out: &mut [f64]) {
        /// The side of the tiles in which columns become rows: one fits the first-level cache.
        const TILE: usize = 32;
        let (columns, flipped) = (self.shape().1, self.transposed());
        if columns == 0 || rows.is_empty() {
            return;
        }
        if self.row(rows.start).is_some() {
            for (row, out) in rows.filter_map(|i| self.row(i)).zip(out.chunks_exact_mut(columns)) {
                out.iter_mut().zip(row).for_each(|(out, entry)| *out = entry.as_());
            }
            return;
        }
        for (first, out) in rows.clone().step_by(TILE).zip(out.chunks_mut(TILE * columns)) {
            let band = first..rows.end.min(first + TILE);
            for j in 0..columns {
                let out = out[j..].iter_mut().step_by(columns);
                match flipped.row(j) {
                    Some(column) => out.zip(&column[band.clone()]).for_each(|(o, a)| *o = a.as_()),
                    None => out.zip(band.clone()).for_each(|(out, i)| *out = self.get(i, j)),
                }
            }
        }
    }
}

impl<'a> Matrix<'a> {
    /// Views `data` as one row after another, as in C and NumPy.
    pub fn row_major<T: Element>(data: &'a [T], rows: usize, columns: usize) -> Result<Self> {
        check::length("matrix", rows.saturating_mul(columns), data.len())?;
        Self::strided(data, rows, columns, columns, 1)
    }

    /// Views `data` as one column after another, as in Fortran.
    pub fn column_major<T: Element>(data: &'a [T], rows: usize, columns: usize) -> Result<Self> {
        Ok(Self::row_major(data, columns, rows)?.transposed())
    }

    /// Views `data` with entry `(i, j)` at `i · row_stride + j · column_stride`.
    pub fn strided<T: Element>(
        data: &'a [T],
        rows: usize,
        columns: usize,
        row_stride: usize,
        column_stride: usize,
    ) -> Result<Self> {
        let reach = |count: usize, stride: usize| (count - 1).saturating_mul(stride);
        if rows > 0 && columns > 0 {
            let last = reach(rows, row_stride).saturating_add(reach(columns, column_stride));
            if last >= data.len() {
                let reason = format!("the strides reach entry {last} of only {}", data.len());
                return Err(Error::invalid("matrix", reason));
            }
        }
        let (shape, strides) = ((rows, columns), (row_stride, column_stride));
        Ok(T::erase(View::Strided { data, shape, strides }))
    }

    /// Rows and columns.
    pub fn shape(&self) -> (usize, usize) {
        typed!(self, view => view.shape())
    }

    /// The transpose, over the same memory.
    pub fn transposed(&self) -> Self {
        typed!(self, view => Element::erase(view.transposed()))
    }

    /// Entry `(i, j)`.
    #[inline]
    pub(crate) fn get(&self, i: usize, j: usize) -> f64 {
        typed!(self, view => view.get(i, j))
    }

    /// Row `i`, if it is contiguous and holds `f64`.
    #[inline]
    pub(crate) fn row_slice(&self, i: usize) -> Option<&'a [f64]> {
        match &self.0 {
            Typed::Double(view) => view.lasting_row(i),
            Typed::Single(_) => None,
        }
    }

    /// Copies `rows` to the start of `out`, one after another.
    pub(crate) fn copy_rows(&self, rows: Range<usize>, out: &mut [f64]) {
        typed!(self, view => view.copy_rows(rows, out));
    }
}

debug_fields!(Matrix<'_>, |it| shape: it.shape());

impl<'a, T: Element> From<MatRef<'a, T>> for Matrix<'a> {
    fn from(view: MatRef<'a, T>) -> Self {
        T::erase(View::Faer(view))
    }
}

impl<'a, T: Element> From<&'a Mat<T>> for Matrix<'a> {
    fn from(matrix: &'a Mat<T>) -> Self {
        matrix.as_ref().into()
    }
}

impl<'a, T: Element> From<DMatrixView<'a, T>> for Matrix<'a> {
    fn from(view: DMatrixView<'a, T>) -> Self {
        T::erase(View::Nalgebra { view, transposed: false })
    }
}

impl<'a, T: Element> From<&'a DMatrix<T>> for Matrix<'a> {
    fn from(matrix: &'a DMatrix<T>) -> Self {
        let shape = matrix.shape();
        T::erase(View::Strided { data: matrix.as_slice(), shape, strides: (1, shape.0) })
    }
}
