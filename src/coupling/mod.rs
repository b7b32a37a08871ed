//! Plans: exact, factored, rounded onto exact marginals, and routed round forbidden pairs.

pub mod exact;
pub(crate) mod bands;
mod map;
pub(crate) mod pull;
pub(crate) mod network;
pub(crate) mod plan;
pub(crate) mod rounding;

pub use plan::{Plan, PlanParts};
