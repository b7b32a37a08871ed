//! Plans: exact, factored, rounded onto exact marginals, and routed round forbidden pairs.

pub(crate) mod bands;
pub(crate) mod chain_rule;
pub mod exact;
mod map;
pub(crate) mod network;
pub(crate) mod plan;
pub(crate) mod rounding;

pub use plan::{Plan, PlanParts};
