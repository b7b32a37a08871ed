//! The library, through its public interface.

mod barycenter;
mod engine;
mod general;
mod scale;
#[path = "support/seeds.rs"]
mod seeds;
mod theorems;
mod transport;
