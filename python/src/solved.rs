//! A transport solution that outlives its call, so that gradients can be taken later.

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use slalom::problem::transport::{Divergence, Solution};
use slalom::{Report, Result};

use crate::arrays::Dense;
use crate::host;
use crate::options::{Options, fields};

pub type Pair = (Vec<f64>, Vec<f64>);

type Array<'py> = Bound<'py, PyArray1<f64>>;

pub enum Found<'a> {
    Solution(Box<Solution<'a>>),
    Divergence(Box<Divergence<'a>>),
}

/// Which gradients are wanted: in the weights, in the points and in the cost's entries.
pub type Wanted = (bool, bool, bool);

pub struct Gradients {
    pub weights: Option<Pair>,
    pub points: Option<Pair>,
    matrix: Option<Vec<f64>>,
}

/// A solution, a divergence and a sensitivity have these methods in common.
macro_rules! gradients {
    ($of:expr, $wanted:expr) => {
        Gradients {
            weights: $wanted.0.then(|| $of.weight_gradients()),
            points: $wanted.1.then(|| $of.point_gradients()).transpose()?,
            matrix: $wanted.2.then(|| $of.matrix_gradient()).transpose()?,
        }
    };
}

impl<'a> Found<'a> {
    pub fn solution(&self) -> &Solution<'a> {
        match self {
            Self::Solution(solution) => solution,
            Self::Divergence(divergence) => divergence.solution(),
        }
    }

    pub fn report(&self) -> &Report {
        match self {
            Self::Solution(solution) => solution.report(),
            Self::Divergence(divergence) => divergence.report(),
        }
    }

    pub fn divergence(&self) -> Option<f64> {
        if let Self::Divergence(divergence) = self { Some(divergence.value()) } else { None }
    }

    /// Those of the divergence if there is one, and otherwise of the objective.
    pub fn gradients(&self, wanted: Wanted) -> Result<Gradients> {
        Ok(match self {
            Self::Solution(solution) => gradients!(solution, wanted),
            Self::Divergence(divergence) => gradients!(divergence, wanted),
        })
    }
}

pub fn arrays(py: Python<'_>, pair: Option<Pair>) -> Option<(Array<'_>, Array<'_>)> {
    pair.map(|pair| (pair.0.into_pyarray(py), pair.1.into_pyarray(py)))
}

#[pyclass(frozen, module = "slalom._slalom")]
pub struct Solved {
    /// Points into `_inputs`, and is dropped first.
    found: Found<'static>,
    _inputs: [Py<PyAny>; 3],
}

impl Solved {
    /// # Safety
    ///
    /// `found` may borrow only from `inputs`: the cost and the two arrays of weights.
    pub unsafe fn keep(found: Found<'_>, inputs: [Py<PyAny>; 3]) -> Self {
        // SAFETY: `_inputs` keeps the memory alive, and NumPy does not resize an array that has
        // other references.
        let found = unsafe { std::mem::transmute::<Found<'_>, Found<'static>>(found) };
        Self { found, _inputs: inputs }
    }

    fn entries(&self) -> usize {
        let (rows, columns) = self.found.solution().plan().shape();
        rows.saturating_mul(columns)
    }
}

#[pymethods]
impl Solved {
    fn cost(&self, py: Python<'_>, threads: usize) -> PyResult<f64> {
        host::run(py, threads, self.entries(), |_| Ok(self.found.solution().cost()))
    }

    /// The gradients of the quantity with this name, or of a function of the plan whose gradient in
    /// the plan is `upstream`.
    fn gradients<'py>(
        &self,
        py: Python<'py>,
        name: &str,
        upstream: Option<Dense<'py>>,
        wanted: Wanted,
        options: Options<'py>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let (found, solution) = (&self.found, self.found.solution());
        let upstream = upstream.as_ref().map(Dense::matrix).transpose()?;
        let (gradients, report) = options.run(py, self.entries(), |settings, _| {
            let sensitivity = match (name, upstream) {
                (_, Some(upstream)) => solution.plan_sensitivity(upstream, settings)?,
                ("cost", _) => solution.cost_sensitivity(settings)?,
                ("objective", _) => return Ok((gradients!(solution, wanted), None)),
                _ => return Ok((found.gradients(wanted)?, None)),
            };
            Ok((gradients!(sensitivity, wanted), Some(*sensitivity.report())))
        })?;
        let Gradients { weights, points, matrix } = gradients;
        Ok(fields!(py, report.as_ref().unwrap_or(found.report()), {
            weights: arrays(py, weights),
            points: arrays(py, points),
            matrix: matrix.map(|matrix| matrix.into_pyarray(py)),
        }))
    }
}
