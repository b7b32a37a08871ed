//! The Gibbs kernel `exp(−C/γ)` of a [`Cost`], and all that an entropic problem needs of it.
//!
//! | to | call |
//! |---|---|
//! | make one | [`Cost::kernel`] |
//! | have its passes counted, and stopped by a solve's limits | [`Kernel::set_control`] |
//! | change `γ`, or the accuracy | [`Kernel::set_reg`] |
//! | take a plan's row and column sums in one trip | [`Kernel::pass`] |
//! | take a Newton step | [`Kernel::hessian`] |
//! | measure an answer afresh | [`Kernel::measure`] |
//! | pass over one dense kernel for many potentials at once | [`SharedKernel`] |
//! | multiply, in the log domain | [`Kernel::log_apply`] and [`Kernel::log_apply_transpose`] |
//!
//! The kernel picks its own form, by estimates of time. A pass stores the entries with the potential
//! absorbed, or only those that matter, as far as the [memory](crate::Settings::memory) allows, and
//! computes the rest on the fly. A grid's kernel is a product of small factors, and so is that of
//! large clouds in up to three dimensions, through a lattice. Products and measurements store nothing.

mod entries;
mod form;
mod gibbs;
mod hessian;
mod joined;
mod lattice;
mod masses;
mod measure;
mod pass;
mod shared;
mod stored;
#[cfg(test)]
mod tests;

pub use gibbs::Kernel;
pub use hessian::Hessian;
pub use masses::RowMasses;
pub use measure::Measurement;
pub use pass::Marginals;
pub use shared::SharedKernel;
pub(crate) use stored::StoredPlan;

pub use crate::cost::{Cost, Grid, LowRank, Metric, Points};
use crate::cost::{EXACT, Scan};
