//! Linear least squares, by blocks of columns.
//!
//! `½‖Ax − b‖²` is, up to a constant, the dual of projecting `b` onto `{r : Aᵀr = 0}`, with `x` as
//! the multipliers. So the blocks, factorisations and Newton steps of
//! [`constrained`](super) serve here unchanged.

use faer::Mat;
use sprs::CsMat;

use super::{Blocks, Constrained, Quadratic};
use crate::engine::Engine;
use crate::operator::{Counted, LinearOperator, Stack, Transposed, norm};
use crate::simd::bulk;
use crate::{Error, Report, Result, Settings, check};

/// `min ½‖Ax − b‖² + ½·ridge·‖x‖²`, for any operator.
///
/// Columns may be dependent; without a ridge the answer is then one of the minimisers.
///
/// ```
/// use slalom::problem::least_squares::LeastSquares;
/// use slalom::{Settings, operator::Matrix};
///
/// // The line through (0, 1), (1, 2) and (2, 5).
/// let design = Matrix::row_major(&[1.0, 0.0, 1.0, 1.0, 1.0, 2.0], 3, 2)?;
/// let fit = LeastSquares::new(design, &[1.0, 2.0, 5.0])?.solve(&Settings::default())?;
/// assert!((fit.x()[1] - 2.0).abs() < 1e-5);
/// # Ok::<(), slalom::Error>(())
/// ```
pub struct LeastSquares<'a> {
    operator: Box<dyn LinearOperator + 'a>,
    b: &'a [f64],
    ridge: f64,
    blocks: Blocks,
}

/// The answer to a [`LeastSquares`] problem.
#[derive(Clone, Debug)]
pub struct Solution {
    x: Vec<f64>,
    objective: f64,
    report: Report,
}

impl<'a> LeastSquares<'a> {
    /// Checks that `b` has an entry for each row.
    pub fn new(operator: impl LinearOperator + 'a, b: &'a [f64]) -> Result<Self> {
        check::length("rhs", operator.shape().0, b.len())?;
        check::finite("rhs", b)?;
        check::room("the variables", 10.0 * operator.shape().1 as f64, "check the matrix's shape")?;
        Ok(Self { operator: Box::new(operator), b, ridge: 0.0, blocks: Blocks::Auto })
    }

    /// The weight of `½‖x‖²`. Default: 0.
    pub fn ridge(self, ridge: f64) -> Self {
        Self { ridge, ..self }
    }

    /// How the columns are split into blocks. Default: [`Blocks::Auto`].
    pub fn blocks(self, blocks: Blocks) -> Self {
        Self { blocks, ..self }
    }

    /// Solves until the gradient's norm over `‖Aᵀb‖`, and each of its entries over `‖column‖·‖b‖`, are
    /// within the tolerance. A warm start is an `x`.
    pub fn solve(&self, settings: &Settings<'_>) -> Result<Solution> {
        if self.ridge != 0.0 {
            check::positive("ridge", self.ridge)?;
        }
        let (rows, columns) = self.operator.shape();
        let (stacked, copy) = self.with_ridge()?;
        let operator = stacked.as_ref().map_or(&*self.operator, |stacked| stacked);
        let dense = copy.as_ref().map(Into::into).or(operator.as_dense().map(|a| a.transposed()));
        let transposed = Transposed { operator, dense };
        let mut target = self.b.to_vec();
        target.resize(transposed.shape().1, 0.0);
        let mut engine = Engine::new(&settings.clone().average(false))?;
        let operator = Counted::new(&*self.operator, &engine.control().for_counting());
        let (mut residual, mut gradient) = (vec![0.0; rows], vec![0.0; columns]);
        operator.apply_transpose(self.b, &mut gradient)?;
        let scale = Some(norm(&gradient)).filter(|&scale| scale > 0.0).unwrap_or(1.0);
        let mut problem =
            Constrained::between(Quadratic::default().prior(&target), &transposed, 0.0, 0.0)?;
        (problem.blocks, problem.data_norms) = (self.blocks.clone(), Some((norm(self.b), scale)));
        let projection = problem.run(&mut engine)?;
        let x = projection.multipliers().to_vec();

        // The projection carries its own residual along, so the error of x is measured afresh.
        operator.apply(&x, &mut residual)?;
        bulk::axpy(-1.0, self.b, &mut residual);
        operator.apply_transpose(&residual, &mut gradient)?;
        bulk::axpy(self.ridge, &x, &mut gradient);
        let (status, error) = (projection.report().status, norm(&gradient) / scale);
        if !error.is_finite() {
            return Err(Error::NotFinite { what: "the operator's product" });
        }
        let report =
            engine.verdict(status, error, projection.report().converged() && error <= engine.tol());
        let objective = 0.5 * (bulk::dot(&residual, &residual) + self.ridge * bulk::dot(&x, &x));
        Ok(Solution { x, objective, report })
    }

    /// `A` above `√ridge·I`, if there is a ridge. A tall dense matrix also gets a transposed copy of
    /// both, so that dense kernels still assemble it.
    fn with_ridge(&self) -> Result<(Option<Stack<'_>>, Option<Mat<f64>>)> {
        let ((rows, columns), root) = (self.operator.shape(), self.ridge.sqrt());
        if root == 0.0 {
            return Ok((None, None));
        }
        let room = check::room("a copy", (rows + columns) as f64 * columns as f64, "").is_ok();
        let copy = self.operator.as_dense().filter(|_| rows >= columns && room).map(|a| {
            let entry = |j, i| if i < rows { a.get(i, j) } else { root * f64::from(i - rows == j) };
            Mat::from_fn(columns, rows + columns, entry)
        });
        let ridge = CsMat::<f64>::eye(columns).map(|one| root * one);
        Ok((Some(Stack::new(&*self.operator).push(ridge)?), copy))
    }
}

debug_fields!(LeastSquares<'_>, |it| shape: it.operator.shape());

impl Solution {
    /// The minimiser.
    pub fn x(&self) -> &[f64] {
        &self.x
    }

    /// `½‖Ax − b‖² + ½·ridge·‖x‖²`
    pub fn objective(&self) -> f64 {
        self.objective
    }

    /// How the solve ended, and what it cost.
    pub fn report(&self) -> &Report {
        &self.report
    }
}
