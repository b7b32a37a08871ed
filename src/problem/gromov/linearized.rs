//! The cost of one step's transport.

use super::table::{Table, dot};
use crate::{Cost, Points, Result};

/// A state's whole cost, up to terms in one index.
#[derive(Clone, Debug)]
pub(super) enum Linearized {
    Dense(Table),
    /// Two clouds, whose squared distances exceed the cost by their squared lengths.
    Clouds([Table; 2]),
}

impl Linearized {
    pub fn cost(&self) -> Result<Cost<'_>> {
        Ok(match self {
            Self::Dense(entries) => entries.matrix()?.into(),
            Self::Clouds([source, target]) => {
                Points::new(source.matrix()?, target.matrix()?)?.into()
            }
        })
    }

    /// What each of a side's `count` points adds to the cost.
    pub fn shifts(&self, side: usize, count: usize) -> Vec<f64> {
        let Self::Clouds(clouds) = self else { return vec![0.0; count] };
        (0..count).map(|at| dot(clouds[side].row(at), clouds[side].row(at))).collect()
    }
}
