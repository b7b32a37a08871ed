//! The built-in plug-ins. Each uses only the engine's public interface.

pub mod barycenter;
pub mod constrained;
pub mod factorization;
pub mod free_support;
pub mod gromov;

pub mod multimarginal;
pub mod transport;

#[doc(inline)]
pub use constrained::least_squares;
