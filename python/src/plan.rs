//! A transport plan in factored form.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use slalom::operator::LinearOperator;
use slalom::problem::transport::{self, PlanParts};
use slalom::{Error, Matrix};
use sprs::CsMat;

use crate::cost::Cost;
use crate::error::raise;
use crate::host::{self, Host};

/// The entries of a dense plan that are written between two looks for Ctrl-C.
const BAND_ENTRIES: usize = 1 << 23;

type Array<'py, T> = Bound<'py, PyArray1<T>>;
/// Values, columns and row starts, in SciPy's order.
type Csr = (Vec<f64>, Vec<usize>, Vec<usize>);
type CsrArrays<'py> = (Array<'py, f64>, Array<'py, usize>, Array<'py, usize>);
/// [`PlanParts`] as Python can pickle them.
type Parts = (f64, Vec<f64>, Vec<f64>, Option<Csr>, Option<(Vec<f64>, Vec<f64>)>);

pub fn plain(parts: &PlanParts) -> Parts {
    let PlanParts { reg, row_masses, log_scales, entries, remainder, .. } = parts.clone();
    let entries = entries.map(CsMat::into_raw_storage).map(|raw| (raw.2, raw.1, raw.0));
    (reg, row_masses, log_scales, entries, remainder)
}

#[pyclass(frozen, module = "slalom._slalom")]
pub struct Plan {
    cost: Py<Cost>,
    parts: PlanParts,
}

impl Plan {
    pub fn keep(cost: &Bound<'_, Cost>, plan: &transport::Plan<'_>) -> Self {
        Self { cost: cost.clone().unbind(), parts: plan.parts().clone() }
    }

    pub fn whole(&self) -> slalom::Result<transport::Plan<'static>> {
        transport::Plan::from_parts(self.cost.get().inner.clone(), self.parts.clone())
    }

    /// Hands the library's plan to `work`, without the GIL.
    fn run<T: Send>(
        &self,
        py: Python<'_>,
        threads: usize,
        work: impl FnOnce(transport::Plan<'_>, &Host<'_>) -> slalom::Result<T> + Send,
    ) -> PyResult<T> {
        host::run(py, threads, self.cost.get().entries(), |host| work(self.whole()?, host))
    }
}

#[pymethods]
impl Plan {
    #[new]
    fn new(cost: &Bound<'_, Cost>, given: Parts) -> PyResult<Self> {
        let (mut parts, entries) = (PlanParts::default(), given.3);
        (parts.reg, parts.row_masses, parts.log_scales) = (given.0, given.1, given.2);
        parts.remainder = given.4;
        if let Some((values, columns, starts)) = entries {
            let entries = CsMat::try_new(cost.get().inner.shape(), starts, columns, values);
            let entries =
                entries.map_err(|(.., cause)| Error::invalid("entries", cause.to_string()));
            parts.entries = Some(entries.map_err(raise)?);
        }
        Ok(Self { cost: cost.clone().unbind(), parts })
    }

    fn parts(&self) -> Parts {
        plain(&self.parts)
    }

    /// Writes as many rows as `out` has, from row `first` on.
    fn write(
        &self,
        first: usize,
        mut out: PyReadwriteArray2<'_, f64>,
        threads: usize,
    ) -> PyResult<()> {
        let (py, columns) = (out.py(), self.cost.get().inner.shape().1.max(1));
        let (out, band) = (out.as_slice_mut()?, (BAND_ENTRIES / columns).max(1));
        self.run(py, threads, |plan, host| {
            out.chunks_mut(band * columns).enumerate().try_for_each(|(at, out)| {
                host.proceed()?;
                plan.write_rows(first + at * band, out)
            })
        })
    }

    fn sparse<'py>(&self, py: Python<'py>, share: f64, threads: usize) -> PyResult<CsrArrays<'py>> {
        let matrix = self.run(py, threads, |plan, _| plan.to_sparse(share))?;
        let (starts, columns, values) = matrix.into_raw_storage();
        Ok((values.into_pyarray(py), columns.into_pyarray(py), starts.into_pyarray(py)))
    }

    fn permutation<'py>(
        &self,
        py: Python<'py>,
        threads: usize,
    ) -> PyResult<Option<Array<'py, usize>>> {
        let columns = self.run(py, threads, |plan, _| Ok(plan.permutation()))?;
        Ok(columns.map(|columns| columns.into_pyarray(py)))
    }

    /// The mean destinations of `points`, which are in C order, one after another.
    fn map<'py>(
        &self,
        points: PyReadonlyArray2<'py, f64>,
        threads: usize,
    ) -> PyResult<Array<'py, f64>> {
        let (py, dimension, values) = (points.py(), points.shape()[1], points.as_slice()?);
        let (cost, (rows, columns)) = (self.cost.get(), self.cost.get().inner.shape());
        // Each band may begin with a pass over the plan, which must stay small beside its own work.
        let band = (8 * BAND_ENTRIES / columns).max(rows) * dimension.max(1);
        let entries = columns.saturating_mul(rows.max(points.shape()[0]));
        let means = host::run(py, threads, entries, |host| {
            let plan = transport::Plan::from_parts(cost.inner.clone(), self.parts.clone())?;
            let bands = values.chunks(band).map(|band| {
                host.proceed()?;
                plan.map(Matrix::row_major(band, band.len() / dimension, dimension)?)
            });
            bands.collect::<slalom::Result<Vec<_>>>()
        })?;
        Ok(means.concat().into_pyarray(py))
    }

    /// Writes the product with each row of `values` to that row of `out`.
    fn apply(
        &self,
        values: PyReadonlyArray2<'_, f64>,
        mut out: PyReadwriteArray2<'_, f64>,
        transpose: bool,
        threads: usize,
    ) -> PyResult<()> {
        let (py, (rows, columns)) = (out.py(), self.cost.get().inner.shape());
        let (near, far) = if transpose { (rows, columns) } else { (columns, rows) };
        let pairs = values.as_slice()?.chunks(near).zip(out.as_slice_mut()?.chunks_mut(far));
        self.run(py, threads, |plan, host| {
            pairs.into_iter().try_for_each(|(values, out)| {
                host.proceed()?;
                if transpose { plan.apply_transpose(values, out) } else { plan.apply(values, out) }
            })
        })
    }
}
