//! An operator made of two closures.

use super::LinearOperator;
use crate::{Result, check};

/// An operator given by two closures, which write `A x` and `Aᵀ y` to their second argument.
/// That argument arrives filled with zeros, so they may add to it.
///
/// ```
/// use slalom::operator::{MatrixFree, check_adjoint};
///
/// // The differences of neighbours.
/// let differences = MatrixFree::new(
///     (9, 10),
///     |x, out| Ok((0..9).for_each(|i| out[i] = x[i + 1] - x[i])),
///     |y, out| Ok((0..9).for_each(|i| (out[i], out[i + 1]) = (out[i] - y[i], y[i]))),
/// );
/// check_adjoint(&differences)?;
/// # Ok::<(), slalom::Error>(())
/// ```
#[derive(Clone, Copy)]
pub struct MatrixFree<F, G> {
    shape: (usize, usize),
    forward: F,
    transpose: G,
}

impl<F, G> MatrixFree<F, G>
where
    F: Fn(&[f64], &mut [f64]) -> Result<()> + Sync,
    G: Fn(&[f64], &mut [f64]) -> Result<()> + Sync,
{
    /// An operator of `shape` (rows, columns). An error from a closure ends the solve.
    pub fn new(shape: (usize, usize), forward: F, transpose: G) -> Self {
        Self { shape, forward, transpose }
    }
}

impl<F, G> LinearOperator for MatrixFree<F, G>
where
    F: Fn(&[f64], &mut [f64]) -> Result<()> + Sync,
    G: Fn(&[f64], &mut [f64]) -> Result<()> + Sync,
{
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<()> {
        check::operands(self.shape, x, out)?;
        out.fill(0.0);
        (self.forward)(x, out)
    }

    fn apply_transpose(&self, y: &[f64], out: &mut [f64]) -> Result<()> {
        check::operands((self.shape.1, self.shape.0), y, out)?;
        out.fill(0.0);
        (self.transpose)(y, out)
    }
}
