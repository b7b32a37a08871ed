//! Many transport problems in one call.

use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use slalom::problem::transport::{self, Batch};

use crate::arrays::{Dense, Vector};
use crate::cost::Cost;
use crate::function::Metric;
use crate::options::{Options, fields, given};
use crate::solved::Found;
use crate::transport::{Inputs, Request};

/// Regularised problems that share a cost.
#[pyfunction]
pub fn batch<'py>(
    cost: &Bound<'py, Cost>,
    pairs: Vec<(Vector<'py>, Vector<'py>)>,
    reg: f64,
    request: Request,
    options: Options<'py>,
) -> PyResult<Vec<Bound<'py, PyDict>>> {
    let inputs: Vec<_> = pairs.into_iter().map(|(a, b)| Inputs(cost.clone(), a, b)).collect();
    let pairs = inputs.iter().map(|inputs| inputs.lend().map(|(_, a, b)| (a, b)));
    let (pairs, inner) = (pairs.collect::<PyResult<Vec<_>>>()?, cost.get());
    let entries = inner.entries().saturating_mul(pairs.len());
    let answers: Vec<_> = options.run(cost.py(), entries, |settings, _| {
        let batch = Batch::new(&pairs, inner.inner.clone())?;
        let batch = if request.normalize { batch.normalize() } else { batch };
        let batch = given(Ok(batch), request.unbalanced, |all, rho| all?.unbalanced(rho.0, rho.1))?;
        let solutions = batch.solve(reg, settings)?.into_iter();
        solutions.map(|each| request.complete(Found::Solution(each.into()))).collect()
    })?;
    inputs.iter().zip(answers).map(|(inputs, answer)| inputs.fields(answer, &request)).collect()
}

/// Problems with a cost each.
#[pyfunction]
pub fn each<'py>(
    py: Python<'py>,
    inputs: Vec<Inputs<'py>>,
    request: Request,
    options: Options<'py>,
) -> PyResult<Vec<Bound<'py, PyDict>>> {
    let lent = inputs.iter().map(Inputs::lend).collect::<PyResult<Vec<_>>>()?;
    let largest = lent.iter().map(|(cost, ..)| cost.entries()).max().unwrap_or(0);
    let answers = options.run(py, work(largest, lent.len()), |settings, _| {
        transport::solve_each(lent.len(), largest, settings, |at, settings| {
            let (cost, a, b) = lent[at];
            request.complete(request.solve(a, b, cost.inner.clone(), settings)?)
        })
    })?;
    inputs.iter().zip(answers).map(|(inputs, answer)| inputs.fields(answer, &request)).collect()
}

/// What the measures of a table lie on: one cost, or a cloud each with a metric and its power.
#[derive(FromPyObject)]
pub enum Supports<'py> {
    Shared(Bound<'py, Cost>),
    Clouds(Vec<Dense<'py>>, Metric, f64),
}

#[pyfunction]
pub fn pairwise<'py>(
    py: Python<'py>,
    weights: Vec<Vector<'py>>,
    supports: Supports<'py>,
    symmetric: bool,
    request: Request,
    options: Options<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let weights = weights.iter().map(Vector::as_slice).collect::<Result<Vec<_>, _>>()?;
    let cost: Box<dyn Fn(usize, usize) -> slalom::Result<slalom::Cost<'static>> + Sync> =
        match &supports {
            Supports::Shared(cost) => {
                let cost = &cost.get().inner;
                Box::new(|_, _| Ok(cost.clone()))
            }
            Supports::Clouds(clouds, metric, power) => {
                let clouds = clouds.iter().map(Dense::matrix).collect::<PyResult<Vec<_>>>()?;
                Box::new(move |i, j| metric.between(clouds[i], clouds[j], *power))
            }
        };
    let (count, longest) =
        (weights.len(), weights.iter().map(|each| each.len()).max().unwrap_or(0));
    let largest = longest.saturating_mul(longest);
    let (table, report) = options.run(py, work(largest, count * count), |settings, _| {
        transport::pairwise(count, symmetric, largest, settings, |i, j, settings| {
            let found = request.solve(weights[i], weights[j], cost(i, j)?, settings)?;
            Ok((found.divergence().unwrap_or_else(|| found.solution().cost()), *found.report()))
        })
    })?;
    Ok(fields!(py, &report, { table: table.into_pyarray(py) }))
}

/// A batch wakes its pool once for all passes, so it is worth that at a smaller size than one solve.
fn work(entries: usize, count: usize) -> usize {
    const PASSES: usize = 16;
    entries.saturating_mul(count).saturating_mul(if count > 1 { PASSES } else { 1 })
}
