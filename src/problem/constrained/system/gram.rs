//! The normal equations `A D Aᵀ + E` of a block, assembled and factored.

use std::ops::Range;
use std::sync::Arc;

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, Par};

use super::super::instance::Operator;
use super::{DENSE_SPEED, Limits, Metric};
use crate::Result;
use crate::control::Control;
use crate::operator::cholesky::{Analysis, Cholesky};
use crate::operator::compressed::{Compressed, compress, line};
use crate::operator::{LinearOperator, Matrix};

/// A stored dense matrix with fewer entries than this share is assembled as a sparse one.
const DENSE_SHARE: f64 = 0.2;
/// Columns of a dense matrix that are scaled and multiplied at a time.
const TILE: usize = 256;

enum Assembly {
    Sparse {
        rows: Compressed,
        columns: Compressed,
    },
    Dense {
        tile: Mat<f64>,
        sums: Mat<f64>,
    },
    /// One product each way for every row.
    Products,
}

pub(super) struct Gram {
    assembly: Assembly,
    pub cholesky: Cholesky,
    /// The upper triangle, in the order of the factor's pattern.
    values: Vec<f64>,
    /// One column of the matrix.
    column: Vec<f64>,
    /// The work of one assembly and factorisation.
    pub work: f64,
}

impl Gram {
    /// For a diagonal `D`, from the operator's entries. `None` if it has none, or too many.
    pub fn from_entries(
        operator: &dyn LinearOperator,
        limits: Limits,
        earlier: Option<&Arc<Analysis>>,
        control: &Control<'_>,
    ) -> Result<Option<Self>> {
        let (size, width) = operator.shape();
        if operator.as_dense().is_some() {
            let mut entries = 0.0;
            operator.visit_entries(&mut |_, _, a| entries += f64::from(u8::from(a != 0.0)));
            if entries >= DENSE_SHARE * size as f64 * width as f64 {
                let work = entries * size as f64 / DENSE_SPEED;
                // Few rows cost no more than some passes, however long those take.
                let work = work.min(if size < TILE { entries } else { work });
                let zeros = |columns| Mat::zeros(size, columns);
                let assembly = || Assembly::Dense { tile: zeros(TILE), sums: zeros(size) };
                return Self::full(size, limits, work, assembly);
            }
        }
        let Some(rows) = compress(operator)? else { return Ok(None) };
        let columns = rows.to_other_storage();
        let (mut starts, mut pattern, mut work) = (vec![0], Vec::new(), 0.0);
        let mut seen_by = vec![usize::MAX; size];
        for k in 0..size {
            for &j in line(&rows, k).0 {
                let others = line(&columns, j as usize).0.iter().map(|&i| i as usize);
                for i in others.take_while(|&i| i < k) {
                    work += 1.0;
                    if std::mem::replace(&mut seen_by[i], k) != k {
                        pattern.push(i);
                    }
                }
            }
            pattern[starts[k]..].sort_unstable();
            pattern.push(k);
            starts.push(pattern.len());
            let too_large = pattern.len() > limits.entries || work > limits.work;
            if too_large || (k % 256 == 0 && control.is_stopped()) {
                return Ok(None);
            }
        }
        let cholesky = Cholesky::analyze_like(starts, pattern, earlier)?;
        Ok(Self::admit(Assembly::Sparse { rows, columns }, cholesky, work, limits))
    }

    /// For any `D` and any operator with `size` rows. `None` if those are too many.
    pub fn from_products(size: usize) -> Result<Option<Self>> {
        Self::full(size, Limits::BRIEF, 0.0, || Assembly::Products)
    }

    fn full(
        size: usize,
        limits: Limits,
        work: f64,
        assembly: impl FnOnce() -> Assembly,
    ) -> Result<Option<Self>> {
        if size.saturating_mul(size) / 2 > limits.entries {
            return Ok(None);
        }
        let starts = (0..=size).map(|k| k * (k + 1) / 2).collect();
        let cholesky = Cholesky::analyze(starts, (0..size).flat_map(|k| 0..=k).collect())?;
        Ok(Self::admit(assembly(), cholesky, work, limits))
    }

    fn admit(assembly: Assembly, cholesky: Cholesky, work: f64, limits: Limits) -> Option<Self> {
        let (work, (starts, pattern)) = (limits.admit(&cholesky, work)?, cholesky.pattern());
        let (values, column) = (vec![0.0; pattern.len()], vec![0.0; starts.len() - 1]);
        Some(Self { assembly, cholesky, values, column, work })
    }

    /// Factors `A D Aᵀ + E + ridge·M`, and writes `M`, the diagonal of the first two. Returns false
    /// if an overflow cut the work short.
    pub fn factor(
        &mut self,
        operator: &Operator<'_>,
        (metric, extra): (Metric<'_>, &[f64]),
        ridge: f64,
        diagonal: &mut [f64],
        scratch: &mut [f64],
        control: &Control<'_>,
    ) -> Result<bool> {
        if !matches!(self.assembly, Assembly::Products) {
            operator.sweep()?;
        }
        let (starts, pattern) = self.cholesky.pattern();
        let column = &mut self.column;
        if let (Assembly::Dense { tile, sums }, Some(matrix), Metric::Diagonal(weights)) =
            (&mut self.assembly, operator.as_dense(), metric)
        {
            dense_gram(matrix, weights, tile, sums, control)?;
        }
        let mut spans = match &self.assembly {
            Assembly::Sparse { columns, .. } => {
                columns.proper_indptr().iter().map(|&at| at..at).collect()
            }
            _ => Vec::new(),
        };
        for (k, diagonal) in diagonal.iter_mut().enumerate() {
            match (&self.assembly, metric) {
                (Assembly::Sparse { rows, columns }, Metric::Diagonal(weights)) => {
                    sparse_column(line(rows, k), columns, weights, &mut spans, column);
                }
                (Assembly::Dense { sums, .. }, Metric::Diagonal(_)) => {
                    column[..=k].copy_from_slice(&sums.col_as_slice(k)[..=k]);
                }
                _ => {
                    column.fill(0.0);
                    column[k] = 1.0;
                    if !metric.multiply(operator, column, scratch)? {
                        return Ok(false);
                    }
                }
            }
            column[k] += extra[k];
            *diagonal = column[k];
            column[k] *= 1.0 + ridge;
            for at in starts[k]..starts[k + 1] {
                self.values[at] = std::mem::take(&mut column[pattern[at]]);
            }
        }
        self.cholesky.factor_within(&self.values, control)?;
        Ok(true)
    }
}

/// Adds the entries `0..=k` of column `k` to `out`, for `row` `k`. The `spans` hold each column's
/// entries in the rows before it, and are extended.
fn sparse_column(
    row: (&[u32], &[f64]),
    columns: &Compressed,
    weights: &[f64],
    spans: &mut [Range<usize>],
    out: &mut [f64],
) {
    for (j, a) in row.0.iter().map(|&j| j as usize).zip(row.1) {
        spans[j].end += 1;
        let (factor, span) = (a * weights[j], spans[j].clone());
        for (&i, entry) in columns.indices()[span.clone()].iter().zip(&columns.data()[span]) {
            out[i as usize] += factor * entry;
        }
    }
}

/// Writes the upper triangle to `sums`, a tile of `A √D` at a time.
fn dense_gram(
    matrix: Matrix<'_>,
    weights: &[f64],
    tile: &mut Mat<f64>,
    sums: &mut Mat<f64>,
    control: &Control<'_>,
) -> Result<()> {
    sums.fill(0.0);
    for (first, weights) in (0..).step_by(TILE).zip(weights.chunks(TILE)) {
        control.check()?;
        for (j, root) in weights.iter().map(|weight| weight.sqrt()).enumerate() {
            let column = tile.col_as_slice_mut(j).iter_mut().enumerate();
            column.for_each(|(i, entry)| *entry = root * matrix.get(i, first + j));
        }
        let part = tile.as_ref().subcols(0, weights.len());
        let (upper, whole) = (BlockStructure::TriangularUpper, BlockStructure::Rectangular);
        let (sums, across) = (sums.as_mut(), part.transpose());
        matmul(sums, upper, Accum::Add, part, whole, across, whole, 1.0, Par::Seq);
    }
    Ok(())
}
