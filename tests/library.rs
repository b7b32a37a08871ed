//! The library, through its public interface.

mod barycenter;
mod engine;
mod general;
mod gromov;
mod layers;
mod scale;
#[path = "support/seeds.rs"]
mod seeds;
mod theorems;
mod transport;
