//! Costs with no structure: a stored matrix, and a selection from any cost.

use std::ops::Range;

use rayon::prelude::*;

use crate::cost::kind::{BAND, CostKind, Visitor, visit_bands};
use crate::cost::{Cost, Scan};
use crate::operator::{Matrix, PARALLEL_ENTRIES};
use crate::simd::Aligned;

pub(crate) enum Dense<'a> {
    Borrowed(Matrix<'a>),
    /// Row by row, with the number of columns.
    Owned(Aligned<f64>, usize),
}

impl Dense<'_> {
    pub fn copy_of(source: &dyn CostKind) -> Self {
        let (rows, columns) = source.shape();
        let band = (4 * PARALLEL_ENTRIES).div_ceil(columns).max(64);
        let mut entries = Aligned::default();
        let bands = entries.resize(rows * columns).par_chunks_mut(band * columns).enumerate();
        bands.for_each(|(at, out)| source.fill(at * band..at * band + out.len() / columns, out));
        Self::Owned(entries, columns)
    }

    fn matrix(&self) -> Matrix<'_> {
        match self {
            Self::Borrowed(matrix) => *matrix,
            Self::Owned(entries, columns) => {
                Matrix::row_major(entries, entries.len() / columns, *columns)
                    .expect("the entries were sized from this shape")
            }
        }
    }
}

impl CostKind for Dense<'_> {
    fn shape(&self) -> (usize, usize) {
        self.matrix().shape()
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        match self {
            Self::Borrowed(matrix) => matrix.get(row, column),
            Self::Owned(entries, columns) => entries[row * columns + column],
        }
    }

    fn transposed(&self) -> Cost<'_> {
        self.matrix().transposed().into()
    }

    fn fill(&self, rows: Range<usize>, out: &mut [f64]) {
        self.matrix().copy_rows(rows, out);
    }

    fn visit(&self, rows: Range<usize>, scan: &Scan<'_>, visitor: &mut dyn Visitor) {
        let matrix = self.matrix();
        if matrix.row_slice(rows.start).is_none() {
            return visit_bands(self, rows, scan, visitor);
        }
        visitor.columns(None);
        for row in rows.take_while(|row| row % BAND > 0 || !scan.is_halted()) {
            visitor.row(row, matrix.row_slice(row).expect("all rows are laid out alike"));
        }
    }

    fn is_stored(&self) -> bool {
        true
    }
}

pub(crate) struct Subset<'a> {
    whole: Cost<'a>,
    rows: Vec<u32>,
    columns: Vec<u32>,
}

impl<'a> Subset<'a> {
    pub fn new(whole: Cost<'a>, rows: &[u32], columns: &[u32]) -> Self {
        Self { whole, rows: rows.to_vec(), columns: columns.to_vec() }
    }
}

impl CostKind for Subset<'_> {
    fn shape(&self) -> (usize, usize) {
        (self.rows.len(), self.columns.len())
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        self.whole.entry(self.rows[row] as usize, self.columns[column] as usize)
    }

    fn transposed(&self) -> Cost<'_> {
        Cost::new(Subset::new(self.whole.transposed(), &self.columns, &self.rows))
    }

    fn fill(&self, rows: Range<usize>, out: &mut [f64]) {
        let mut whole = vec![0.0; self.whole.shape().1];
        for (&row, out) in self.rows[rows].iter().zip(out.chunks_exact_mut(self.columns.len())) {
            self.whole.fill(row as usize..row as usize + 1, &mut whole);
            out.iter_mut().zip(&self.columns).for_each(|(out, &at)| *out = whole[at as usize]);
        }
    }

    fn is_slow(&self) -> bool {
        true
    }

    fn is_stored(&self) -> bool {
        self.whole.kind().is_stored()
    }
}
