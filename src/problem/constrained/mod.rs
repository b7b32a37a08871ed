//! `min F(x) + ⟨c, x⟩` subject to `l ≤ Ax ≤ u`, for a convex `F`, solved through its dual.
//!
//! For equations `Ax = b` and a strongly convex `F`, the engine minimises
//!
//! ```text
//! value      φ(λ) = ⟨λ, b − A x(λ)⟩ − F(x(λ)) − ⟨c, x(λ)⟩,    x(λ) = argmin F(x) + ⟨c + Aᵀλ, x⟩
//! gradient   b − A x(λ)
//! blocks     sets of rows
//! minimiser  a rescaling or a search for each row, or Newton steps with A D Aᵀ, where D = −dx/ds
//! ```
//!
//! Every other problem is a sequence of these in the engine's outer loop. A row with bounds gets a
//! bounded slack, a soft row adds `s²λ²/2` to `φ`, and a proximal term `σ/2·‖x − x̄‖²` makes `F`
//! strongly convex, with `x̄` moved and `σ` lowered from stage to stage.
//!
//! Bring an [`Objective`] and an [operator](crate::operator), and see [`Constrained`].

mod accuracy;
mod conflict;
mod dual;
mod farkas;
mod instance;
pub mod least_squares;
mod model;
mod objective;
mod partition;
mod primal;
mod proofs;
mod proximal;
mod rows;
mod search;
mod softening;
mod solution;
mod solve;
mod system;

pub use model::Model;
pub use objective::{
    Convex, Entropy, FullQuadratic, Named, Objective, Proximal, Quadratic, Values,
};
pub use partition::Blocks;
pub use solution::Solution;

use crate::engine::Engine;
use crate::operator::LinearOperator;
use crate::{Error, Result, Settings, check};

/// `min F(x) + ⟨c, x⟩` subject to `Ax = b`, or to `lower ≤ Ax ≤ upper`.
///
/// The rows of `A` may be redundant, empty or badly scaled. A problem without an answer ends as
/// [`Infeasible`](crate::Status::Infeasible) or [`Unbounded`](crate::Status::Unbounded), with a
/// [proof](Solution::certificate).
///
/// ```
/// use slalom::problem::constrained::{Constrained, Entropy};
/// use slalom::{Settings, operator::Matrix};
///
/// // The least biased die whose mean is 4.5.
/// let moments = [[1.0; 6], [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]];
/// let moments = Matrix::row_major(moments.as_flattened(), 2, 6)?;
/// let problem = Constrained::new(Entropy::default(), moments, &[1.0, 4.5])?;
/// let solution = problem.solve(&Settings::default().tol(1e-10))?;
/// assert!(solution.report().converged() && (solution.x()[5] - 0.3475).abs() < 1e-4);
/// # Ok::<(), slalom::Error>(())
/// ```
pub struct Constrained<'a> {
    objective: Box<dyn Objective + 'a>,
    operator: Box<dyn LinearOperator + 'a>,
    lower: Values<'a>,
    upper: Values<'a>,
    linear: Option<Values<'a>>,
    constant: f64,
    deviations: Values<'a>,
    blocks: Blocks,
    start: Option<&'a [f64]>,
    earlier: Option<&'a Solution>,
    /// See [`Instance`](instance::Instance).
    data_norms: Option<(f64, f64)>,
}

impl<'a> Constrained<'a> {
    /// The rows are `Ax = b`. Checks that the three fit together. The objective and the operator may
    /// be references.
    pub fn new(
        objective: impl Objective + 'a,
        operator: impl LinearOperator + 'a,
        b: &'a [f64],
    ) -> Result<Self> {
        check::length("rhs", operator.shape().0, b.len())?;
        check::finite("rhs", b)?;
        Self::between(objective, operator, b, b)
    }

    /// The rows are `lower ≤ Ax ≤ upper`. An infinite bound is none, and equal ones make an equation.
    pub fn between(
        objective: impl Objective + 'a,
        operator: impl LinearOperator + 'a,
        lower: impl Into<Values<'a>>,
        upper: impl Into<Values<'a>>,
    ) -> Result<Self> {
        let (lower, upper): (Values<'a>, Values<'a>) = (lower.into(), upper.into());
        let (rows, columns) = operator.shape();
        let numbers = 10.0 * (columns as f64 + rows as f64);
        check::room("the variables", numbers, "check the matrix's shape")?;
        lower.fits("row_lower", rows)?;
        upper.fits("row_upper", rows)?;
        lower.require("row_lower", "a number or -inf", |lower| lower < f64::INFINITY)?;
        upper.require("row_upper", "a number or inf", |upper| upper > f64::NEG_INFINITY)?;
        if let Some(i) = (0..rows).find(|&i| lower.at(i) > upper.at(i)) {
            let (least, most) = (lower.at(i), upper.at(i));
            let reason = format!("row {i} (from 0) must be at least {least} and at most {most}");
            return Err(Error::invalid("row_lower", reason));
        }
        objective.check(columns)?;
        Ok(Self {
            objective: Box::new(objective),
            operator: Box::new(operator),
            lower,
            upper,
            linear: None,
            constant: 0.0,
            deviations: 0.0.into(),
            blocks: Blocks::Auto,
            start: None,
            earlier: None,
            data_norms: None,
        })
    }

    /// Adds `⟨linear, x⟩` to the objective.
    pub fn linear(self, linear: impl Into<Values<'a>>) -> Self {
        Self { linear: Some(linear.into()), ..self }
    }

    /// Adds a constant to the objective.
    pub fn constant(self, constant: f64) -> Self {
        Self { constant, ..self }
    }

    /// Gives each row a standard deviation `s`. It may then miss its bounds, at the cost
    /// `miss²/(2s²)`. A row with 0 stays hard.
    pub fn soft(self, deviations: impl Into<Values<'a>>) -> Self {
        Self { deviations: deviations.into(), ..self }
    }

    /// How the rows are split into blocks. Default: [`Blocks::Auto`].
    pub fn blocks(self, blocks: Blocks) -> Self {
        Self { blocks, ..self }
    }

    /// Where proximal steps begin. It goes with a [warm start](Settings::warm_start) of multipliers.
    pub fn start(self, x: &'a [f64]) -> Self {
        Self { start: Some(x), ..self }
    }

    /// Starts from the `x` and the multipliers of a problem that had other bounds or another linear
    /// term, and reuses its symbolic factorisation if the pattern of the matrix is the same.
    pub fn resume(self, earlier: &'a Solution) -> Self {
        Self { earlier: Some(earlier), ..self }
    }

    /// Solves until the [residual](Solution::residual), [each row](Solution::row_error), the
    /// [dual residual](Solution::dual_residual) and the [gap](Solution::gap) are within the tolerance.
    /// A warm start holds the [multipliers](Solution::multipliers) of a similar problem.
    pub fn solve(&self, settings: &Settings<'_>) -> Result<Solution> {
        self.run(&mut Engine::new(settings)?)
    }
}

debug_fields!(Constrained<'_>, |it| shape: it.operator.shape(), blocks: it.blocks);
