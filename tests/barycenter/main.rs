//! Barycenters, against a plain implementation, closed forms and their own certificates.

mod answers;
mod limits;
mod plain;
mod properties;
#[path = "../support/seeds.rs"]
mod seeds;
mod team;
