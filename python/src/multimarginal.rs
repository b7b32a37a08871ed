//! Transport among more than two measures.

use numpy::{IntoPyArray, ToPyArray};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use slalom::problem::multimarginal::Multimarginal;

use crate::arrays::Vector;
use crate::cost::Cost;
use crate::options::{Options, fields};
use crate::plan::Plan;

/// A cost tensor, flattened with the last axis fastest.
#[derive(FromPyObject)]
pub enum Tensor<'py> {
    Double(Vector<'py>),
    Single(numpy::PyReadonlyArray1<'py, f32>),
}

/// Solves under `tensor`, or else along `links`. `request` is `reg`, whether to normalise, and the
/// pairs of marginals whose joint plans are wanted.
#[pyfunction]
pub fn multimarginal<'py>(
    py: Python<'py>,
    marginals: Vec<Vector<'py>>,
    tensor: Option<Tensor<'py>>,
    links: Vec<Bound<'py, Cost>>,
    request: (f64, bool, Vec<(usize, usize)>),
    options: Options<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let (reg, normalize, pairs) = request;
    let marginals = marginals.iter().map(Vector::as_slice).collect::<Result<Vec<_>, _>>()?;
    let (double, single) = match &tensor {
        Some(Tensor::Double(cost)) => (Some(cost.as_slice()?), None),
        Some(Tensor::Single(cost)) => (None, Some(cost.as_slice()?)),
        None => (None, None),
    };
    let costs: Vec<_> = links.iter().map(|link| link.get().inner.clone()).collect();
    let entries = marginals.iter().map(|marginal| marginal.len()).fold(1, usize::saturating_mul);
    let (solution, plan, pairs) = options.run(py, entries, |settings, _| {
        let problem = match (double, single) {
            (Some(cost), _) => Multimarginal::dense(&marginals, cost),
            (_, Some(cost)) => Multimarginal::dense(&marginals, cost),
            _ => Multimarginal::chain(&marginals, &costs),
        }?;
        let solution =
            if normalize { problem.normalize() } else { problem }.solve(reg, settings)?;
        let plan = costs.is_empty().then(|| solution.to_dense()).transpose()?;
        let pairs = pairs.iter().map(|&(first, second)| solution.pair(first, second));
        let pairs = pairs.collect::<slalom::Result<Vec<_>>>()?;
        Ok((solution, plan, pairs))
    })?;
    let plans = links.iter().zip(solution.links()).map(|(cost, plan)| Plan::keep(cost, plan));
    Ok(fields!(py, solution.report(), {
        cost: solution.cost(),
        objective: solution.objective(),
        marginal_error: solution.marginal_error(),
        mass: solution.mass(),
        reg: reg,
        measured: solution.is_measured(),
        potentials: solution.potentials().iter().map(|f| f.to_pyarray(py)).collect::<Vec<_>>(),
        plan: plan.map(|plan| plan.into_pyarray(py)),
        pairs: pairs.into_iter().map(|pair| pair.into_pyarray(py)).collect::<Vec<_>>(),
        _links: plans.collect::<Vec<_>>(),
    }))
}
