//! Linear operators: a matrix `A`, known by its products with vectors.
//!
//! | kind | pass |
//! |---|---|
//! | dense | a [`Matrix`], `faer::Mat` or `nalgebra::DMatrix` |
//! | sparse | a `sprs::CsMat` or a view of one, CSR or CSC |
//! | matrix-free | a [`MatrixFree`], or your own [`LinearOperator`] |
//! | row blocks of mixed kinds | a [`Stack`] |
//!
//! Entries are `f32` or `f64`, and a reference to an operator is an operator. Large products run
//! in the caller's rayon pool, with the same bits on any number of threads.

mod adjoint;
pub(crate) mod cholesky;
pub(crate) mod compressed;
pub(crate) mod conjugate;
mod counted;
mod dense;
mod matrix;
mod matrix_free;
mod ordered;
mod sparse;
mod stack;
mod transposed;

pub use adjoint::check_adjoint;
pub(crate) use adjoint::probe;
pub use counted::Counted;
pub use matrix::{Element, Matrix};
pub use matrix_free::MatrixFree;
pub use stack::Stack;
pub(crate) use transposed::Transposed;

use crate::Result;
use crate::simd::bulk;

/// Products with fewer entries than this stay on one thread: waking another would take longer.
pub(crate) const PARALLEL_ENTRIES: usize = 1 << 16;

/// A matrix `A`, known by its products with vectors.
///
/// The first three methods are enough for every solver. The others reveal structure that allows
/// faster steps. Test an implementation with [`check_adjoint`].
pub trait LinearOperator: Sync {
    /// Rows and columns.
    fn shape(&self) -> (usize, usize);

    /// Writes `A x` to `out`.
    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<()>;

    /// Writes `Aᵀ y` to `out`.
    fn apply_transpose(&self, y: &[f64], out: &mut [f64]) -> Result<()>;

    /// Calls `visit(row, column, value)` once for each stored entry, in any order, and returns
    /// `true`. An operator that does not know its entries visits none and returns `false`.
    fn visit_entries(&self, _visit: &mut dyn FnMut(usize, usize, f64)) -> bool {
        false
    }

    /// The entries, if they are stored densely.
    fn as_dense(&self) -> Option<Matrix<'_>> {
        None
    }

    /// The operators whose rows, in order, make up this one; none if it is all of one piece.
    fn parts(&self) -> Vec<&dyn LinearOperator> {
        Vec::new()
    }
}

/// Makes a pointer to an operator an operator.
macro_rules! forward {
    ($($pointer:ty),*) => {$(
        impl<A: LinearOperator + ?Sized> LinearOperator for $pointer {
            fn shape(&self) -> (usize, usize) {
                A::shape(self)
            }
            fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<()> {
                A::apply(self, x, out)
            }
            fn apply_transpose(&self, y: &[f64], out: &mut [f64]) -> Result<()> {
                A::apply_transpose(self, y, out)
            }
            fn visit_entries(&self, visit: &mut dyn FnMut(usize, usize, f64)) -> bool {
                A::visit_entries(self, visit)
            }
            fn as_dense(&self) -> Option<Matrix<'_>> {
                A::as_dense(self)
            }
            fn parts(&self) -> Vec<&dyn LinearOperator> {
                A::parts(self)
            }
        }
    )*};
}
forward!(&A, Box<A>);

/// The Euclidean norm, without overflow or underflow on the way.
pub(crate) fn norm(vector: &[f64]) -> f64 {
    let square = bulk::dot(vector, vector);
    if square.is_nan() || (1e-280..1e280).contains(&square) {
        return square.sqrt();
    }
    vector.iter().filter(|&&entry| entry != 0.0).fold(0.0, |norm, entry| norm.hypot(*entry))
}
