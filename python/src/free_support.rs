//! Barycenters of point clouds.

use numpy::ToPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use slalom::FreeSupport;

use crate::arrays::{Dense, Vector, optional};
use crate::options::{Options, fields, given};
use crate::plan::plain;

/// `masses` are each cloud's, and then the clouds' own and the support's. `start` is the first points,
/// or their number.
#[pyfunction]
pub fn free_support<'py>(
    py: Python<'py>,
    clouds: Vec<Dense<'py>>,
    masses: (Vec<Vector<'py>>, Option<Vector<'py>>, Option<Vector<'py>>),
    start: (Option<Dense<'py>>, Option<usize>),
    reg: Option<f64>,
    options: Options<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let (weights, support) = (optional(&masses.1)?, optional(&masses.2)?);
    let masses = masses.0.iter().map(Vector::as_slice).collect::<Result<Vec<_>, _>>()?;
    let clouds = clouds.iter().map(Dense::matrix).collect::<PyResult<Vec<_>>>()?;
    let (start, size) = (start.0.as_ref().map(Dense::matrix).transpose()?, start.1);
    let solution = options.run(py, usize::MAX, |settings, _| {
        let problem = FreeSupport::new(clouds)?.masses(&masses);
        let problem = given(problem, weights, |problem, weights| problem?.weights(weights));
        let problem = given(problem, size, |problem, size| problem?.size(size));
        let problem = given(problem, start, |problem, start| problem?.start(start))?;
        let problem = given(problem, support, FreeSupport::support_masses);
        reg.map_or_else(|| problem.exact(settings), |reg| problem.solve(reg, settings))
    })?;
    let plan = |cloud| solution.plan(cloud).map(|plan| plain(plan.parts()));
    Ok(fields!(py, solution.report(), {
        points: solution.points().to_pyarray(py),
        masses: solution.masses().to_pyarray(py),
        cost: solution.cost(),
        objective: solution.objective(),
        marginal_error: solution.marginal_error(),
        reg: reg,
        moves: solution.moves().to_pyarray(py),
        _plans: (0..masses.len()).map(plan).collect::<Vec<_>>(),
    }))
}
