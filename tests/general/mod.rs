//! Operators, constrained problems, least squares and factorization.

mod constrained;
mod faults;
mod operators;
mod random;
mod support;
#[path = "../../examples/support/synthetic.rs"]
mod synthetic;
mod unconstrained;
