//! A cost that outlives the call that made it, so that a plan can be built later.

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use slalom::kernel::LowRank;
use slalom::{Grid, Matrix};

use crate::arrays::{Dense, Sparse, Vector, with_view};
use crate::error::raise;
use crate::function::{Metric, raised};
use crate::host;
use crate::options::given;

#[pyclass(frozen, module = "slalom._slalom")]
pub struct Cost {
    /// May point into `_array`, so whoever keeps a clone keeps this object too.
    pub inner: slalom::Cost<'static>,
    _array: Option<Py<PyAny>>,
}

impl Cost {
    fn owned(cost: slalom::Result<impl Into<slalom::Cost<'static>>>) -> PyResult<Self> {
        Ok(Self { inner: cost.map_err(raise)?.into(), _array: None })
    }

    pub fn entries(&self) -> usize {
        let (rows, columns) = self.inner.shape();
        rows.saturating_mul(columns)
    }
}

#[pymethods]
impl Cost {
    #[staticmethod]
    fn dense(array: Bound<'_, PyAny>) -> PyResult<Self> {
        let dense: Dense<'_> = array.extract()?;
        // SAFETY: `_array` keeps the memory alive, and NumPy does not resize an array that has
        // other references. The library only reads it, and takes no address from its values.
        let matrix = unsafe { std::mem::transmute::<Matrix<'_>, Matrix<'static>>(dense.matrix()?) };
        Ok(Self { inner: matrix.into(), _array: Some(array.unbind()) })
    }

    #[staticmethod]
    fn sparse(matrix: Sparse<'_>) -> PyResult<Self> {
        Self::owned(with_view!(&matrix, view => slalom::Cost::sparse(view))?)
    }

    #[staticmethod]
    fn low_rank(left: Dense<'_>, right: Dense<'_>, reg: f64) -> PyResult<Self> {
        Self::owned(LowRank::new(left.matrix()?, right.matrix()?, reg))
    }

    #[staticmethod]
    #[pyo3(signature = (source, target, metric, threads, power = 1.0))]
    fn points(
        py: Python<'_>,
        source: Dense<'_>,
        target: Dense<'_>,
        metric: Metric,
        threads: usize,
        power: f64,
    ) -> PyResult<Self> {
        let (source, target) = (source.matrix()?, target.matrix()?);
        let entries = (source.shape().0 + target.shape().0) * source.shape().1;
        let inner = host::run(py, threads, entries, |_| metric.between(source, target, power))?;
        Ok(Self { inner, _array: None })
    }

    #[staticmethod]
    #[pyo3(signature = (source, target, metric, spacing, power = 1.0))]
    fn grid(
        py: Python<'_>,
        source: Vec<usize>,
        target: Vec<usize>,
        metric: &str,
        spacing: Option<Vec<f64>>,
        power: f64,
    ) -> PyResult<Self> {
        let inner = host::run(py, 1, 0, |_| {
            let grid = Grid::between(&source, &target);
            let grid = given(grid, spacing, |grid, spacing| grid?.spacing(&spacing));
            raised(grid?.metric(metric.parse()?)?.into(), power)
        })?;
        Ok(Self { inner, _array: None })
    }

    fn log_product<'py>(&self, reg: f64, logs: Vector<'py>) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let (py, logs, mut out) = (logs.py(), logs.as_slice()?, vec![0.0; self.inner.shape().0]);
        host::run(py, 0, self.entries(), |_| self.inner.kernel(reg)?.log_apply(logs, &mut out))?;
        Ok(out.into_pyarray(py))
    }

    #[getter]
    fn shape(&self) -> (usize, usize) {
        self.inner.shape()
    }
}
