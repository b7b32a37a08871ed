//! Barycenters, against a plain implementation, closed forms and their own certificates.

mod answers;
mod clouds;
mod hostile;
mod limits;
mod plain;
mod properties;
mod team;
mod unbalanced;
