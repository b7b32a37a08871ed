//! How two clouds are priced: by a metric's name, or by a Python function of blocks of points.

use numpy::{PyArrayMethods, PyReadonlyArray2, ToPyArray};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use slalom::{Cost, Matrix, Points, Result};

use crate::host::{self, Function};

#[derive(FromPyObject)]
pub enum Metric {
    Name(String),
    Function(Function),
}

impl Metric {
    pub fn between(&self, x: Matrix<'_>, y: Matrix<'_>, power: f64) -> Result<Cost<'static>> {
        let (points, dimension) = (Points::new(x, y)?, x.shape().1);
        let cost = match self {
            Self::Name(name) => points.metric(name.parse()?)?.into(),
            Self::Function(function) => {
                let function = function.clone();
                points.with_block_cost(move |x, y, out| {
                    host::call_here(|py| write(py, &function, [x, y], dimension, out));
                })
            }
        };
        raised(cost, power)
    }
}

pub fn raised(cost: Cost<'static>, power: f64) -> Result<Cost<'static>> {
    if power == 1.0 { Ok(cost) } else { cost.power(power) }
}

/// The function gets copies, which it may keep.
fn write(
    py: Python<'_>,
    function: &Function,
    blocks: [&[f64]; 2],
    dimension: usize,
    out: &mut [f64],
) -> PyResult<()> {
    let [x, y] =
        blocks.map(|block| block.to_pyarray(py).reshape([block.len() / dimension, dimension]));
    let costs = function.0.bind(py).call1((x?, y?))?;
    let costs: PyReadonlyArray2<'_, f64> = costs.extract()?;
    if costs.as_slice()?.len() != out.len() {
        return Err(PyValueError::new_err("metric: it returned the wrong number of values"));
    }
    out.copy_from_slice(costs.as_slice()?);
    Ok(())
}
