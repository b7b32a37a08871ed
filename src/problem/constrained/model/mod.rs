//! A linear or quadratic program with names, as an MPS or QPS file holds it.

mod parser;

use sprs::CsMat;

use super::{Constrained, Convex};
use crate::{Error, Result};
use parser::Parser;

/// `min` or `max` of `½xᵀHx + ⟨linear, x⟩ + constant`, with bounds on `x` and on `Ax`.
///
/// ```
/// use slalom::{Settings, problem::constrained::Model};
///
/// let model = Model::parse("
/// ROWS
///  N cost
///  G demand
/// COLUMNS
///  wheat cost 2 demand 1
///  rice cost 3 demand 2
/// RHS
///  rhs demand 4
/// ENDATA")?;
/// let solution = model.problem()?.solve(&Settings::default())?;
/// assert!(model.column_names[1] == "rice" && (solution.x()[1] - 2.0).abs() < 1e-5);
/// # Ok::<(), slalom::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Model {
    /// Whether the objective is to be maximised.
    pub maximize: bool,
    /// `H`, with both triangles. It has no entries in a linear program.
    pub hessian: CsMat<f64>,
    /// The objective's coefficient for each variable.
    pub linear: Vec<f64>,
    /// The objective's constant.
    pub constant: f64,
    /// `A`. Free rows other than the objective are left out.
    pub matrix: CsMat<f64>,
    /// Lower bounds on `Ax`.
    pub row_lower: Vec<f64>,
    /// Upper bounds on `Ax`.
    pub row_upper: Vec<f64>,
    /// Lower bounds on `x`.
    pub lower: Vec<f64>,
    /// Upper bounds on `x`.
    pub upper: Vec<f64>,
    /// The name of each row.
    pub row_names: Vec<String>,
    /// The name of each variable.
    pub column_names: Vec<String>,
}

impl Model {
    /// Reads the text of an MPS or QPS file, in the free format or the fixed one. Integer variables are
    /// refused. An error names the line.
    pub fn parse(text: &str) -> Result<Self> {
        // Only the fixed format lets a name hold spaces. The one that gets further is the file's.
        let model = Parser::read(text, false).or_else(|free| {
            Parser::read(text, true).map_err(|fixed| if fixed.0 > free.0 { fixed } else { free })
        });
        model.map_err(|(line, cause)| Error::invalid("model", format!("line {line}: {cause}")))
    }

    /// −1 if the objective is to be maximised, and otherwise 1. The [problem](Self::problem) minimises the
    /// objective times this, so its solution's value and multipliers have this factor too.
    pub fn sign(&self) -> f64 {
        if self.maximize { -1.0 } else { 1.0 }
    }

    /// The problem to solve.
    pub fn problem(&self) -> Result<Constrained<'_>> {
        let sign = self.sign();
        let objective = match self.hessian.nnz() {
            0 => Convex::linear(),
            _ => Convex::quadratic(self.hessian.map(|entry| sign * entry))?,
        };
        let objective = objective.lower(&self.lower).upper(&self.upper);
        let linear: Vec<f64> = self.linear.iter().map(|cost| sign * cost).collect();
        let problem =
            Constrained::between(objective, &self.matrix, &self.row_lower, &self.row_upper)?;
        Ok(problem.linear(linear).constant(sign * self.constant))
    }
}
