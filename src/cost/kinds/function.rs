//! A cost whose entries the caller's function computes.

use crate::cost::Cost;
use crate::cost::kind::CostKind;

pub(crate) struct Function<F> {
    pub shape: (usize, usize),
    pub entry: F,
}

impl<F: Fn(usize, usize) -> f64 + Send + Sync> CostKind for Function<F> {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        (self.entry)(row, column)
    }

    fn transposed(&self) -> Cost<'_> {
        flipped(self)
    }

    fn is_slow(&self) -> bool {
        true
    }
}

/// The transpose of any kind, entry by entry.
pub(crate) fn flipped(kind: &dyn CostKind) -> Cost<'_> {
    let (rows, columns) = kind.shape();
    Cost::from_fn(columns, rows, move |column, row| kind.entry(row, column))
}
