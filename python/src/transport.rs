//! Transport between two measures.

use numpy::{IntoPyArray, ToPyArray};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use slalom::problem::transport::{Batch, Gap, Solution};
use slalom::{Report, Result, Settings, Status, Transport};

use crate::arrays::Vector;
use crate::cost::Cost;
use crate::options::{Options, fields, given};
use crate::plan::Plan;

type Pair = (Vec<f64>, Vec<f64>);

/// The package's `Request`.
#[derive(FromPyObject)]
pub struct Request {
    reg: Option<f64>,
    eps: Option<f64>,
    exact: bool,
    unbalanced: Option<(f64, f64)>,
    normalize: bool,
    divergence: bool,
    weight_gradients: bool,
    point_gradients: bool,
}

/// A solution, and whatever else was asked for.
struct Answer<'a> {
    solution: Solution<'a>,
    report: Report,
    divergence: Option<f64>,
    weight_gradients: Option<Pair>,
    point_gradients: Option<Pair>,
}

/// The answer that a solution or a divergence gives. The two have these methods in common.
macro_rules! answer {
    ($request:expr, $found:ident, $divergence:expr, $solution:expr) => {{
        let report = *$found.report();
        let by_points = $request.point_gradients && report.status != Status::Infeasible;
        Answer {
            report,
            divergence: $divergence,
            weight_gradients: $request.weight_gradients.then(|| $found.weight_gradients()),
            point_gradients: by_points.then(|| $found.point_gradients()).transpose()?,
            solution: $solution,
        }
    }};
}

impl Request {
    fn problem<'a>(&self, a: &'a [f64], b: &'a [f64], cost: &Cost) -> Result<Transport<'a>> {
        let problem = Transport::new(a, b, cost.inner.clone())?;
        let problem = if self.normalize { problem.normalize() } else { problem };
        given(Ok(problem), self.unbalanced, |problem, rho| problem?.unbalanced(rho.0, rho.1))
    }

    fn answer<'a>(
        &self,
        problem: &'a Transport<'_>,
        settings: &Settings<'_>,
    ) -> Result<Answer<'a>> {
        let solution = match self.reg {
            Some(reg) if self.divergence => {
                let found = problem.divergence(reg, settings)?;
                return Ok(answer!(self, found, Some(found.value()), found.solution().clone()));
            }
            Some(reg) => problem.solve(reg, settings)?,
            None if self.exact => problem.exact(settings)?,
            None => problem.certify(self.eps.map_or_else(Gap::default, Gap::from), settings)?,
        };
        Answer::of(self, solution)
    }
}

impl<'a> Answer<'a> {
    fn of(request: &Request, solution: Solution<'a>) -> Result<Self> {
        Ok(answer!(request, solution, None, solution))
    }

    fn into_fields<'py>(self, cost: &Bound<'py, Cost>) -> PyResult<Bound<'py, PyDict>> {
        let (py, solution) = (cost.py(), &self.solution);
        let arrays = |pair: Pair| (pair.0.into_pyarray(py), pair.1.into_pyarray(py));
        let (source, target) = solution.potentials();
        Ok(fields!(py, &self.report, {
            cost: solution.cost(),
            objective: solution.objective(),
            marginal_error: solution.marginal_error(),
            gap: solution.gap(),
            lower: solution.lower(),
            upper: solution.upper(),
            mass: solution.mass(),
            reg: solution.reg(),
            support: solution.plan().entries().map(|entries| entries.nnz()),
            divergence: self.divergence,
            potentials: (source.to_pyarray(py), target.to_pyarray(py)),
            weight_gradients: self.weight_gradients.map(arrays),
            point_gradients: self.point_gradients.map(arrays),
            _plan: Plan::keep(cost, solution.plan()),
        }))
    }
}

#[pyfunction]
pub fn transport<'py>(
    cost: &Bound<'py, Cost>,
    a: Vector<'py>,
    b: Vector<'py>,
    request: Request,
    options: Options<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let (a, b, inner) = (a.as_slice()?, b.as_slice()?, cost.get());
    let slot = &mut None;
    let answer = options.run(cost.py(), inner.entries(), move |settings, _| {
        request.answer(Option::insert(slot, request.problem(a, b, inner)?), settings)
    })?;
    answer.into_fields(cost)
}

#[pyfunction]
pub fn batch<'py>(
    cost: &Bound<'py, Cost>,
    pairs: Vec<(Vector<'py>, Vector<'py>)>,
    reg: f64,
    request: Request,
    options: Options<'py>,
) -> PyResult<Vec<Bound<'py, PyDict>>> {
    let pairs = pairs.iter().map(|(a, b)| Ok((a.as_slice()?, b.as_slice()?)));
    let (pairs, inner) = (pairs.collect::<PyResult<Vec<_>>>()?, cost.get());
    let entries = inner.entries().saturating_mul(pairs.len());
    let answers: Vec<_> = options.run(cost.py(), entries, |settings, _| {
        let batch = Batch::new(&pairs, inner.inner.clone())?;
        let batch = if request.normalize { batch.normalize() } else { batch };
        let batch = given(Ok(batch), request.unbalanced, |all, rho| all?.unbalanced(rho.0, rho.1))?;
        batch.solve(reg, settings)?.into_iter().map(|each| Answer::of(&request, each)).collect()
    })?;
    answers.into_iter().map(|answer| answer.into_fields(cost)).collect()
}
