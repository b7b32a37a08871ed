//! An operator whose passes are counted in a solve's report.

use super::{LinearOperator, Matrix};
use crate::Result;
use crate::control::Control;

/// An operator that counts its passes through a solve's [`Control`], and fails with
/// [`Error::Halted`](crate::Error::Halted) once that says to stop.
///
/// A product in one direction, or a visit of the entries, is half a pass.
///
/// ```
/// use slalom::engine::{Engine, Settings, Status};
/// use slalom::operator::{Counted, LinearOperator, Matrix};
///
/// let engine = Engine::new(&Settings::default())?;
/// let matrix = Counted::new(Matrix::row_major(&[1.0, 2.0], 1, 2)?, engine.control());
/// matrix.apply(&[1.0, 1.0], &mut [0.0])?;
/// matrix.apply_transpose(&[1.0], &mut [0.0; 2])?;
/// assert_eq!(engine.report(Status::Converged).passes, 1);
/// # Ok::<(), slalom::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Counted<'a, A> {
    operator: A,
    control: Control<'a>,
}

impl<'a, A> Counted<'a, A> {
    /// For some of a problem's rows, give the [part](Control::part) of the control that they make up.
    pub fn new(operator: A, control: &Control<'a>) -> Self {
        Self { operator, control: control.clone() }
    }

    /// Counts one pass that the caller makes over the entries, such as a sweep over the rows or the
    /// assembly of a matrix, and lends the operator for it.
    pub fn sweep(&self) -> Result<&A> {
        self.count(1.0)
    }

    /// The operator, for work that is no pass over it.
    pub fn inner(&self) -> &A {
        &self.operator
    }

    fn count(&self, passes: f64) -> Result<&A> {
        self.control.check()?;
        self.control.count_passes(passes);
        Ok(&self.operator)
    }
}

impl<A: LinearOperator> LinearOperator for Counted<'_, A> {
    fn shape(&self) -> (usize, usize) {
        self.operator.shape()
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<()> {
        self.count(0.5)?.apply(x, out)
    }

    fn apply_transpose(&self, y: &[f64], out: &mut [f64]) -> Result<()> {
        self.count(0.5)?.apply_transpose(y, out)
    }

    fn visit_entries(&self, visit: &mut dyn FnMut(usize, usize, f64)) -> bool {
        let known = self.operator.visit_entries(visit);
        self.control.count_passes(if known { 0.5 } else { 0.0 });
        known
    }

    fn as_dense(&self) -> Option<Matrix<'_>> {
        self.operator.as_dense()
    }

    fn parts(&self) -> Vec<&dyn LinearOperator> {
        self.operator.parts()
    }
}
