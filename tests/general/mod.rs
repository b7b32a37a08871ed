//! Operators, constrained problems, least squares and factorization.

mod bounded;
mod constrained;
mod faults;
mod models;
mod operators;
mod planted;
mod programs;
mod random;
mod support;
#[path = "../../examples/support/synthetic.rs"]
mod synthetic;
mod unconstrained;
