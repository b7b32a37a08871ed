//! The transpose of any operator.

use super::{LinearOperator, Matrix};
use crate::Result;

pub(crate) struct Transposed<'a> {
    pub operator: &'a dyn LinearOperator,
    /// The transpose as a dense matrix, if there is one.
    pub dense: Option<Matrix<'a>>,
}

impl LinearOperator for Transposed<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.operator.shape().1, self.operator.shape().0)
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<()> {
        self.operator.apply_transpose(x, out)
    }

    fn apply_transpose(&self, y: &[f64], out: &mut [f64]) -> Result<()> {
        self.operator.apply(y, out)
    }

    fn visit_entries(&self, visit: &mut dyn FnMut(usize, usize, f64)) -> bool {
        self.operator.visit_entries(&mut |i, j, a| visit(j, i, a))
    }

    fn as_dense(&self) -> Option<Matrix<'_>> {
        self.dense
    }
}
