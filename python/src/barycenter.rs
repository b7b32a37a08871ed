//! Barycenters of several measures.

use numpy::ToPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use slalom::Barycenter;
use slalom::problem::transport::Gap;

use crate::arrays::{Vector, optional};
use crate::cost::Cost;
use crate::options::{Options, fields, given};
use crate::plan::Plan;

/// `costs` has one for each measure, which may be the same object. `request` is `reg`, `eps`,
/// whether to debias, and the two penalties.
#[pyfunction]
pub fn barycenter<'py>(
    py: Python<'py>,
    measures: Vec<Vector<'py>>,
    costs: Vec<Bound<'py, Cost>>,
    weights: Option<Vector<'py>>,
    request: (Option<f64>, Option<f64>, bool, (f64, f64)),
    options: Options<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let ((reg, eps, debias, penalties), weights) = (request, optional(&weights)?);
    let measures = measures.iter().map(Vector::as_slice).collect::<Result<Vec<_>, _>>()?;
    let common = costs.first().filter(|first| costs.iter().all(|cost| cost.is(first)));
    let common = common.map(|cost| cost.get().inner.clone());
    let each: Vec<_> = costs.iter().map(|cost| cost.get().inner.clone()).collect();
    let entries = costs.iter().map(|cost| cost.get().entries()).fold(0, usize::saturating_add);
    let solution = options.run(py, entries, |settings, _| {
        let problem = match common {
            Some(cost) => Barycenter::new(&measures, cost),
            None => Barycenter::with_costs(&measures, each),
        };
        let problem = given(problem, weights, |problem, weights| problem?.weights(weights))?;
        let problem = problem.unbalanced(penalties.0, penalties.1)?;
        let problem = if debias { problem.debias() } else { problem };
        match reg {
            Some(reg) => problem.solve(reg, settings),
            None => problem.certify(eps.map_or_else(Gap::default, Gap::from), settings),
        }
    })?;
    let plan = |(measure, cost)| solution.plan(measure).map(|plan| Plan::keep(cost, plan));
    Ok(fields!(py, solution.report(), {
        barycenter: solution.barycenter().to_pyarray(py),
        cost: solution.cost(),
        objective: solution.objective(),
        marginal_error: solution.marginal_error(),
        gap: solution.gap(),
        lower: solution.lower(),
        upper: solution.upper(),
        reg: solution.reg(),
        measured: solution.is_measured(),
        potentials: solution.potentials().to_pyarray(py),
        _plans: costs.iter().enumerate().map(plan).collect::<Vec<_>>(),
    }))
}

#[pyfunction]
pub fn grid_reg(shape: Vec<usize>) -> f64 {
    Barycenter::grid_reg(&shape)
}
