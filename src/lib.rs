//! Accelerated alternating minimisation: one engine for `min f(x)` subject to `Ax = b` in blocks,
//! with optimal transport, barycenters and general constraints as plug-ins.
//!
//! ```
//! use slalom::{Grid, Settings, Transport};
//!
//! let (a, b) = ([0.5, 0.5, 0.0], [0.0, 0.5, 0.5]);
//! let solution = Transport::new(&a, &b, Grid::new(&[3])?)?.solve(0.01, &Settings::default())?;
//! assert!(solution.report().converged() && (solution.cost() - 0.25).abs() < 1e-5);
//! # Ok::<(), slalom::Error>(())
//! ```
//!
//! | to | use |
//! |---|---|
//! | move one measure onto another | [`Transport`], with a [`Cost`]: a [`Matrix`], [`Points`] or a [`Grid`] |
//! | average measures | [`Barycenter`], or [`FreeSupport`] for point clouds |
//! | couple more than two | [`problem::multimarginal`] |
//! | match two spaces by their own distances | [`problem::gromov`] |
//! | minimise an objective under `Ax = b` | [`Constrained`], with an [`operator`] |
//! | solve a block problem of your own | [`engine::Problem`] and [`engine::minimize`] |
//!
//! Every solver takes [`Settings`]. Bad input is an [`Error`]; how a valid solve ended is the
//! [`Status`] in its [`Report`], and `Converged` means that the returned answer was measured to meet
//! the tolerance. Work runs in the caller's rayon pool, with the same bits on any number of threads.
//!
//! The default feature `cli` adds the command and the `io` module. The feature `mpi` adds solves
//! that are shared among the ranks of a communicator.

#[macro_use]
mod debug;

mod control;
pub mod cost;
pub mod coupling;
pub mod engine;
pub mod entropic;
mod error;
#[cfg(feature = "cli")]
pub mod io;
pub mod kernel;
#[cfg(feature = "mpi")]
pub mod mpi;
pub mod operator;
pub mod problem;
mod simd;

use control::check;
pub use control::memory;
pub use cost::{Cost, Grid, Metric, Points};
pub use engine::{Method, Report, Settings, Status};
pub use error::{Error, Result};
pub use operator::Matrix;
pub use problem::barycenter::Barycenter;
pub use problem::constrained::Constrained;
pub use problem::free_support::FreeSupport;
pub use problem::transport::Transport;
pub use simd::Real;
// Their types appear in this crate's signatures, so these are the versions to use.
pub use {faer, nalgebra, sprs};

/// The manual's snippets, as doctests.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../README.md")]
    mod readme {}
    #[doc = include_str!("../docs/barycenters.md")]
    mod barycenters {}
    #[doc = include_str!("../docs/constrained.md")]
    mod constrained {}
    #[doc = include_str!("../docs/exact.md")]
    mod exact {}
    #[doc = include_str!("../docs/gromov.md")]
    mod gromov {}
    #[doc = include_str!("../docs/plugins.md")]
    mod plugins {}
    #[doc = include_str!("../docs/transport.md")]
    mod transport {}
}
