//! Transport between two measures.

use numpy::ToPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use slalom::problem::transport::Gap;
use slalom::{Result, Settings, Status, Transport};

use crate::arrays::Vector;
use crate::cost::Cost;
use crate::options::{Options, fields, given};
use crate::plan::Plan;
use crate::solved::{Found, Gradients, Solved, arrays};

/// The package's `Request`.
#[derive(FromPyObject)]
pub struct Request {
    reg: Option<f64>,
    eps: Option<f64>,
    exact: bool,
    mass: Option<f64>,
    pub unbalanced: Option<(f64, f64)>,
    pub normalize: bool,
    divergence: bool,
    weight_gradients: bool,
    point_gradients: bool,
    keep: bool,
    defer_cost: bool,
}

/// A solution, and whatever else was asked for.
pub struct Answer<'a> {
    found: Found<'a>,
    cost: Option<f64>,
    gradients: Gradients,
}

impl Request {
    pub fn solve<'a>(
        &self,
        a: &'a [f64],
        b: &'a [f64],
        cost: slalom::Cost<'a>,
        settings: &Settings<'_>,
    ) -> Result<Found<'a>> {
        let problem = Transport::new(a, b, cost)?;
        let problem = if self.normalize { problem.normalize() } else { problem };
        let problem = given(Ok(problem), self.unbalanced, |it, rho| it?.unbalanced(rho.0, rho.1))?;
        let problem = given(Ok(problem), self.mass, |it, mass| it?.partial(mass))?;
        let solution = match self.reg {
            Some(reg) if self.divergence => {
                return Ok(Found::Divergence(problem.divergence(reg, settings)?.into()));
            }
            Some(reg) => problem.solve(reg, settings)?,
            None if self.exact => problem.exact(settings)?,
            None => problem.certify(self.eps.map_or_else(Gap::default, Gap::from), settings)?,
        };
        Ok(Found::Solution(solution.into()))
    }

    pub fn complete<'a>(&self, found: Found<'a>) -> Result<Answer<'a>> {
        let by_points = self.point_gradients && found.report().status != Status::Infeasible;
        let gradients = found.gradients((self.weight_gradients, by_points, false))?;
        Ok(Answer { cost: (!self.defer_cost).then(|| found.solution().cost()), gradients, found })
    }
}

/// A cost, and the source's and the target's weights.
#[derive(FromPyObject)]
pub struct Inputs<'py>(pub Bound<'py, Cost>, pub Vector<'py>, pub Vector<'py>);

impl<'py> Inputs<'py> {
    pub fn lend(&self) -> PyResult<(&Cost, &[f64], &[f64])> {
        Ok((self.0.get(), self.1.as_slice()?, self.2.as_slice()?))
    }

    /// The fields of the result. `answer` is the one that was found from these inputs.
    pub fn fields(&self, answer: Answer<'_>, request: &Request) -> PyResult<Bound<'py, PyDict>> {
        let (py, Answer { found, cost, gradients }) = (self.0.py(), answer);
        let (solution, (source, target)) = (found.solution(), found.solution().potentials());
        let fields = fields!(py, found.report(), {
            cost: cost,
            objective: solution.objective(),
            marginal_error: solution.marginal_error(),
            gap: solution.gap(),
            lower: solution.lower(),
            upper: solution.upper(),
            mass: solution.mass(),
            reg: solution.reg(),
            measured: solution.is_measured(),
            support: solution.plan().entries().map(|entries| entries.nnz()),
            divergence: found.divergence(),
            potentials: (source.to_pyarray(py), target.to_pyarray(py)),
            weight_gradients: arrays(py, gradients.weights),
            point_gradients: arrays(py, gradients.points),
            _plan: Plan::keep(&self.0, solution.plan()),
        });
        if request.keep {
            let inputs = [self.0.as_any(), self.1.as_any(), self.2.as_any()];
            // SAFETY: a solution borrows only its weights and its cost, which are these.
            let solved = unsafe { Solved::keep(found, inputs.map(|input| input.clone().unbind())) };
            fields.set_item("_solved", solved)?;
        }
        Ok(fields)
    }
}

#[pyfunction]
pub fn transport<'py>(
    cost: Bound<'py, Cost>,
    a: Vector<'py>,
    b: Vector<'py>,
    request: Request,
    options: Options<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let inputs = Inputs(cost, a, b);
    let (cost, a, b) = inputs.lend()?;
    let answer = options.run(inputs.0.py(), cost.entries(), |settings, _| {
        request.complete(request.solve(a, b, cost.inner.clone(), settings)?)
    })?;
    inputs.fields(answer, &request)
}
