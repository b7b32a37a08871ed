//! The kinds of cost, one in each file.

pub(super) mod blocks;
pub(super) mod dense;
pub(super) mod distance;
pub(super) mod function;
pub(super) mod grid;
pub(super) mod low_rank;
pub(super) mod points;
pub(super) mod sparse;
