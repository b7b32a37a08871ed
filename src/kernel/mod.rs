//! Costs, and their Gibbs kernels `exp(−C/γ)`.
//!
//! A [`Cost`] says what moving mass costs, and holds no `γ`:
//!
//! | kind | made from | memory |
//! |---|---|---|
//! | dense | a [`Matrix`](crate::operator::Matrix), `&faer::Mat` or `&nalgebra::DMatrix` | borrowed |
//! | point clouds | [`Points`], with a [`Metric`] or your own function | linear |
//! | grids | [`Grid`] | linear |
//! | sparse | [`Cost::sparse`]; a missing pair is forbidden | the stored pairs |
//! | low-rank | [`LowRank`], from factors of the kernel | linear |
//! | any other | [`Cost::from_fn`] | none |
//!
//! [`Cost::kernel`] gives its [`Kernel`] at one `γ`, which picks for itself whether to store its
//! entries, keep only those that matter, or compute them on the fly.

mod cloud;
mod cost;
mod dense;
mod extent;
mod gibbs;
mod grid;
mod lattice;
mod low_rank;
mod measure;
mod metric;
mod pass;
mod points;
mod scan;
mod shared;
mod source;
mod sparse;
mod stored;
#[cfg(test)]
mod tests;
mod tree;

pub use cost::Cost;
pub use gibbs::Kernel;
pub use grid::Grid;
pub use low_rank::LowRank;
pub use metric::Metric;
pub use points::Points;

pub(crate) use extent::Extent;
pub(crate) use measure::Measurement;
pub(crate) use pass::{Marginals, RowMasses};
pub(crate) use scan::{EXACT, Scan};
pub(crate) use shared::SharedKernel;
pub(crate) use stored::Stored;
