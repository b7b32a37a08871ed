//! Products with sprs matrices, in either storage order.

use std::ops::Deref;

use rayon::prelude::*;
use sprs::{CsMatBase, CsMatViewI, SpIndex};

use super::{LinearOperator, PARALLEL_ENTRIES};
use crate::{Real, Result, check};

/// The number of pieces to cut a product into. No sum is split, so it does not affect the bits.
fn pieces(entries: usize, per_thread: usize) -> usize {
    if entries < PARALLEL_ENTRIES { 1 } else { per_thread * rayon::current_num_threads() }
}

/// Calls `task(first, piece)` on `count` pieces of `out`.
fn in_pieces(out: &mut [f64], count: usize, task: &(dyn Fn(usize, &mut [f64]) + Sync)) {
    if count == 1 {
        return task(0, out);
    }
    let length = out.len().div_ceil(count).max(1);
    out.par_chunks_mut(length).enumerate().for_each(|(k, piece)| task(k * length, piece));
}

/// `outᵢ ← ⟨lineᵢ, x⟩`, over the stored lines (rows of CSR, columns of CSC).
fn gather<T: Real, I: SpIndex, P: SpIndex>(a: CsMatViewI<'_, T, I, P>, x: &[f64], out: &mut [f64]) {
    let (starts, indices, values) = (a.indptr(), a.indices(), a.data());
    in_pieces(out, pieces(a.nnz(), 4), &|first, out| {
        for (line, out) in (first..).zip(out) {
            let span = starts.outer_inds_sz(line);
            let (indices, values) = (&indices[span.clone()], &values[span]);
            let term = |(j, value): (&I, &T)| value.as_() * x[j.index()];
            // Four sums, so that an addition need not wait for the one before.
            let mut sums = [0.0; 4];
            let (index_groups, value_groups) = (indices.chunks_exact(4), values.chunks_exact(4));
            let rest: f64 =
                index_groups.remainder().iter().zip(value_groups.remainder()).map(term).sum();
            for (indices, values) in index_groups.zip(value_groups) {
                sums.iter_mut().zip(indices.iter().zip(values)).for_each(|(s, e)| *s += term(e));
            }
            *out = (sums[0] + sums[1]) + (sums[2] + sums[3]) + rest;
        }
    });
}

/// `out ← Σ yᵢ · lineᵢ`. Each thread owns a range of `out` and finds its part of every line.
fn scatter<T: Real, I: SpIndex, P: SpIndex>(
    a: CsMatViewI<'_, T, I, P>,
    y: &[f64],
    out: &mut [f64],
) {
    /// Entries that a line must have for each thread, to pay for the search.
    const SHARE: usize = 8;
    let (starts, indices, values) = (a.indptr(), a.indices(), a.data());
    let count = pieces(a.nnz(), 1).min(a.nnz() / (SHARE * y.len().max(1))).max(1);
    in_pieces(out, count, &|first, out| {
        out.fill(0.0);
        for (line, &y) in y.iter().enumerate().filter(|(_, y)| **y != 0.0) {
            let span = starts.outer_inds_sz(line);
            let (indices, values) = (&indices[span.clone()], &values[span]);
            let skip = if first == 0 { 0 } else { indices.partition_point(|j| j.index() < first) };
            for (j, value) in indices[skip..].iter().zip(&values[skip..]) {
                let Some(out) = out.get_mut(j.index() - first) else { break };
                *out += y * value.as_();
            }
        }
    });
}

impl<T, I, P, Starts, Indices, Values> LinearOperator
    for CsMatBase<T, I, Starts, Indices, Values, P>
where
    T: Real,
    I: SpIndex,
    P: SpIndex,
    Starts: Deref<Target = [P]> + Sync,
    Indices: Deref<Target = [I]> + Sync,
    Values: Deref<Target = [T]> + Sync,
{
    fn shape(&self) -> (usize, usize) {
        (self.rows(), self.cols())
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<()> {
        check::operands((self.rows(), self.cols()), x, out)?;
        if self.is_csr() {
            gather(self.view(), x, out);
        } else {
            scatter(self.view(), x, out);
        }
        Ok(())
    }

    fn apply_transpose(&self, y: &[f64], out: &mut [f64]) -> Result<()> {
        self.transpose_view().apply(y, out)
    }

    fn visit_entries(&self, visit: &mut dyn FnMut(usize, usize, f64)) -> bool {
        for (outer, line) in self.outer_iterator().enumerate() {
            for (inner, value) in line.iter() {
                let (i, j) = if self.is_csr() { (outer, inner) } else { (inner, outer) };
                visit(i, j, value.as_());
            }
        }
        true
    }
}
