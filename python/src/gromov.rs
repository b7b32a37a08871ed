//! Gromov-Wasserstein between two spaces.

use numpy::ToPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use slalom::Error;
use slalom::problem::gromov::{Gromov, Linearization, Space};

use crate::arrays::{Dense, Vector};
use crate::error::raise;
use crate::options::{Options, fields, given};
use crate::plan::Plan;

/// The package's `Request`.
#[derive(FromPyObject)]
pub struct Request<'py> {
    reg: Option<f64>,
    /// The metric between the rows of each space, unless they hold distances.
    metric: Option<String>,
    /// None, the cost between the two sides, or each side's features.
    features: Vec<Dense<'py>>,
    alpha: f64,
    start: Option<Bound<'py, Plan>>,
}

#[pyfunction]
pub fn gromov<'py>(
    spaces: [Dense<'py>; 2],
    weights: [Vector<'py>; 2],
    request: Request<'py>,
    options: Options<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let (py, a, b) = (weights[0].py(), weights[0].as_slice()?, weights[1].as_slice()?);
    let (Request { reg, alpha, .. }, [source, target]) =
        (&request, [spaces[0].matrix()?, spaces[1].matrix()?]);
    let metric = request.metric.as_deref().map(str::parse).transpose().map_err(raise)?;
    let features = request.features.iter().map(Dense::matrix).collect::<PyResult<Vec<_>>>()?;
    let start = request.start.as_ref().map(Bound::get);
    let solution =
        options.run(py, a.len().saturating_mul(b.len()).saturating_mul(8), |settings, _| {
            let space = |argument, rows| match metric.map(|metric| Space::measured(rows, metric)) {
                Some(Err(Error::Invalid { reason, .. })) => Err(Error::invalid(argument, reason)),
                measured => measured.unwrap_or(Ok(Space::distances(rows))),
            };
            let problem =
                Gromov::new(a, b, space("source_space", source)?, space("target_space", target)?)?;
            let problem = match features[..] {
                [cost] => problem.fused(cost, *alpha),
                [source, target] => problem.fused_points(source, target, *alpha),
                _ => Ok(problem),
            };
            given(problem, start, |problem, start| problem?.start(start.whole()?))?
                .solve(*reg, settings)
        })?;
    let cost = match solution.linearization() {
        Linearization::Dense(entries) => vec![entries.to_pyarray(py)],
        Linearization::Points(source, target) => vec![source.to_pyarray(py), target.to_pyarray(py)],
    };
    Ok(fields!(py, solution.report(), {
        loss: solution.loss(),
        gromov_loss: solution.gromov_loss(),
        feature_cost: solution.feature_cost(),
        objective: solution.objective(),
        objectives: solution.objectives().to_pyarray(py),
        steps: solution.steps(),
        stationarity: solution.stationarity(),
        marginal_error: solution.marginal_error(),
        reg: solution.reg(),
        _plan: (cost, crate::plan::plain(solution.plan().parts())),
    }))
}
