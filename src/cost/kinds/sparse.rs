//! A cost that lists its allowed pairs.

use std::ops::Range;
use std::sync::OnceLock;

use crate::cost::kind::{CostKind, Visitor};
use crate::cost::{Cost, Scan};
use crate::simd::SparseRows;
use crate::{Error, Result, check};

pub(crate) struct Sparse {
    shape: (usize, usize),
    rows: SparseRows,
    transposed: OnceLock<Cost<'static>>,
}

impl Sparse {
    pub fn new(shape: (usize, usize), entries: Vec<(usize, usize, f64)>) -> Result<Self> {
        if shape.0.max(shape.1) > u32::MAX as usize {
            return Err(Error::invalid("cost", format!("a side is longer than {}", u32::MAX)));
        }
        check::room("a sparse cost", shape.0 as f64, "check its shape")?;
        Ok(Self::from_entries(shape, entries))
    }

    fn from_entries(shape: (usize, usize), mut entries: Vec<(usize, usize, f64)>) -> Self {
        entries.sort_by_key(|&(row, column, _)| (row, column));
        let (mut rows, mut rest) = (SparseRows::default(), &entries[..]);
        let (mut columns, mut costs) = (Vec::new(), Vec::new());
        for row in 0..shape.0 {
            let (own, later) = rest.split_at(rest.partition_point(|entry| entry.0 == row));
            columns.splice(.., own.iter().map(|entry| entry.1 as u32));
            costs.splice(.., own.iter().map(|entry| entry.2));
            rows.push(&columns, &costs);
            rest = later;
        }
        Self { shape, rows, transposed: OnceLock::new() }
    }

    fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let (columns, costs) = self.rows.row(row);
        columns.iter().zip(costs).map(|(&column, &cost)| (column as usize, cost))
    }
}

impl CostKind for Sparse {
    fn shape(&self) -> (usize, usize) {
        self.shape
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        let (columns, costs) = self.rows.row(row);
        columns.binary_search(&(column as u32)).map_or(f64::INFINITY, |at| costs[at])
    }

    fn transposed(&self) -> Cost<'_> {
        let flip = || {
            let entries =
                (0..self.shape.0).flat_map(|i| self.row(i).map(move |(j, cost)| (j, i, cost)));
            Cost::new(Self::from_entries((self.shape.1, self.shape.0), entries.collect()))
        };
        self.transposed.get_or_init(flip).clone()
    }

    fn fill(&self, rows: Range<usize>, out: &mut [f64]) {
        out.fill(f64::INFINITY);
        for (row, out) in rows.zip(out.chunks_exact_mut(self.shape.1)) {
            self.row(row).for_each(|(column, cost)| out[column] = cost);
        }
    }

    fn visit(&self, rows: Range<usize>, _: &Scan<'_>, visitor: &mut dyn Visitor) {
        for row in rows {
            let (columns, costs) = self.rows.row(row);
            visitor.columns(Some(columns));
            visitor.row(row, costs);
        }
    }

    fn is_stored(&self) -> bool {
        true
    }

    fn subset(&self, rows: &[u32], columns: &[u32]) -> Option<Cost<'static>> {
        let entries = rows.iter().enumerate().flat_map(|(i, &row)| {
            let place = move |column: usize| columns.binary_search(&(column as u32)).ok();
            self.row(row as usize).filter_map(move |(column, cost)| Some((i, place(column)?, cost)))
        });
        Some(Cost::new(Self::from_entries((rows.len(), columns.len()), entries.collect())))
    }
}
