//! The native half of the Python package. It holds no mathematics: the package's Python half puts
//! arguments in a plain form, and this half lends them to the library.

mod arrays;
mod barycenter;
mod batch;
mod blocks;
mod constrained;
mod cost;
mod error;
mod free_support;
mod function;
mod gromov;
mod host;
mod model;
mod multimarginal;
mod options;
mod plan;
mod pools;
mod solved;
mod transport;

// The cache of pools relies on the GIL.
#[pyo3::pymodule(gil_used = true)]
mod _slalom {
    #[pymodule_export]
    use crate::{
        barycenter::{barycenter, grid_reg},
        batch::{batch, each, pairwise},
        blocks::{gradient_mismatch, minimize_blocks},
        constrained::minimize,
        cost::Cost,
        error::Refusal,
        free_support::free_support,
        gromov::gromov,
        model::parse_model,
        multimarginal::multimarginal,
        plan::Plan,
        solved::Solved,
        transport::transport,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
