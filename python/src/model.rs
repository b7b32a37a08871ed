//! Linear and quadratic programs from MPS and QPS files.

use numpy::ToPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use slalom::problem::constrained::Model;

use crate::error::raise;

#[pyfunction]
pub fn parse_model<'py>(py: Python<'py>, text: &str) -> PyResult<Bound<'py, PyDict>> {
    let (model, fields) = (py.detach(|| Model::parse(text)).map_err(raise)?, PyDict::new(py));
    for (name, matrix) in [("A", &model.matrix), ("hessian", &model.hessian)] {
        let (entries, columns) = (matrix.data().to_pyarray(py), matrix.indices().to_pyarray(py));
        fields.set_item(
            name,
            ((entries, columns, matrix.proper_indptr().to_pyarray(py)), matrix.shape()),
        )?;
    }
    let vectors = [
        ("linear", &model.linear),
        ("row_lower", &model.row_lower),
        ("row_upper", &model.row_upper),
        ("lower", &model.lower),
        ("upper", &model.upper),
    ];
    for (name, vector) in vectors {
        fields.set_item(name, vector.to_pyarray(py))?;
    }
    fields.set_item("constant", model.constant)?;
    fields.set_item("maximize", model.maximize)?;
    fields.set_item("row_names", model.row_names)?;
    fields.set_item("column_names", model.column_names)?;
    Ok(fields)
}
