//! The network simplex method on a list of candidate pairs.

use super::basis::Basis;
use super::{Pair, by_row};
use crate::control::Control;

/// Pivots between two fresh layouts of the tree, over the root of the number of nodes. Each pivot
/// adds segments for later ones to visit, and a layout visits every node.
const LIFETIME: f64 = 6.0;
/// Pairs looked at for one pivot, over the root of their number. More find a better pivot.
const BLOCK: f64 = 0.2;
/// Pivots between two looks at the clock.
const POLL: usize = 256;

/// The candidate pairs, row by row.
pub(super) struct Candidates {
    shape: (usize, usize),
    starts: Vec<usize>,
    columns: Vec<u32>,
    costs: Vec<f64>,
}

impl Candidates {
    pub fn new(shape: (usize, usize)) -> Self {
        Self { shape, starts: vec![0; shape.0 + 1], columns: Vec::new(), costs: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.columns.len()
    }

    #[inline(always)]
    fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let span = self.starts[row]..self.starts[row + 1];
        let columns = self.columns[span.clone()].iter().map(|&column| column as usize);
        columns.zip(self.costs[span].iter().copied())
    }

    pub fn contains(&self, row: usize, column: usize) -> bool {
        self.row(row).any(|pair| pair.0 == column)
    }

    /// Adds the pairs that are not yet listed.
    pub fn extend(&mut self, pairs: &[Pair]) {
        let (rows, columns) = self.shape;
        let (sorted, bounds) = by_row(pairs, rows, |pair| pair.0);
        let old = std::mem::replace(self, Self::new(self.shape));
        self.columns.reserve(old.len() + pairs.len());
        self.costs.reserve(old.len() + pairs.len());
        let mut last_row = vec![usize::MAX; columns];
        for row in 0..rows {
            let added = sorted[bounds[row]..bounds[row + 1]].iter();
            for (column, cost) in old.row(row).chain(added.map(|pair| (pair.1 as usize, pair.2))) {
                if std::mem::replace(&mut last_row[column], row) != row {
                    self.columns.push(column as u32);
                    self.costs.push(cost);
                }
            }
            self.starts[row + 1] = self.len();
        }
    }

    /// Pivots until no candidate has a negative reduced cost, or the solve is to stop. Leaves the
    /// potentials fresh.
    pub fn optimize(&self, basis: &mut Basis, control: &Control<'_>) {
        let (rows, columns) = self.shape;
        let lifetime = (LIFETIME * ((rows + columns) as f64).sqrt()) as usize + 16;
        let block = (BLOCK * (self.len() as f64).sqrt()) as usize + 8;
        let mut cursor = (0, 0);
        loop {
            while basis.age() < lifetime
                && let Some((row, column, cost)) = self.entering(basis, &mut cursor, block)
            {
                basis.pivot(row as usize, column as usize, cost);
                if basis.age().is_multiple_of(POLL) && control.is_stopped() {
                    break;
                }
            }
            if basis.age() == 0 {
                return;
            }
            basis.refresh();
            if control.is_stopped() {
                return;
            }
        }
    }

    /// Block search: from the `cursor` on, which is a row and a place in the list, the most negative
    /// reduced cost of the first `block` pairs to have one.
    fn entering(&self, basis: &Basis, cursor: &mut (usize, usize), block: usize) -> Option<Pair> {
        let (mut best, mut least, mut seen) = (None, 0.0, 0);
        let (mut row, mut start) = *cursor;
        while seen < self.len() && (seen < block || best.is_none()) {
            let end = self.starts[row + 1].min(start + block);
            let f = basis.row_potential(row);
            for (&column, &cost) in self.columns[start..end].iter().zip(&self.costs[start..end]) {
                let g = basis.column_potential(column as usize);
                let reduced = cost - f - g;
                if reduced < least && basis.improves(reduced, f, g) {
                    (best, least) = (Some((row as u32, column, cost)), reduced);
                }
            }
            seen += end - start;
            (row, start) = match end == self.starts[row + 1] {
                true if row + 1 == self.shape.0 => (0, 0),
                finished => (row + usize::from(finished), end),
            };
        }
        *cursor = (row, start);
        best
    }
}
