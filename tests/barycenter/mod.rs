//! Barycenters, against a plain implementation, closed forms and their own certificates.

mod answers;
mod limits;
mod plain;
mod properties;
mod team;
