//! The quasi-definite system of a Newton step, which stays sparse where `A D Aᵀ` does not:
//!
//! ```text
//! ⎡ I + √D P √D   √D Aᵀ ⎤ ⎡ ξ ⎤   ⎡ √D p ⎤
//! ⎣    A √D        −E   ⎦ ⎣ d ⎦ = ⎣   g  ⎦        with the step √D ξ in x, and d in λ.
//! ```

use std::sync::Arc;

use super::Limits;
use crate::Result;
use crate::control::Control;
use crate::operator::LinearOperator;
use crate::operator::cholesky::{Analysis, Cholesky};
use crate::operator::compressed::{Compressed, compress, line};
use crate::simd::bulk;

/// The least ridge. A row that is eliminated before its variables adds `1/ridge` times their diagonal
/// entries to them, so this leaves those four digits in any order. Refinement takes it out again.
const LEAST_RIDGE: f64 = 1e-12;
/// Refinement ends at this relative residual, or after so many steps.
const REFINED: f64 = 1e-7;
const MOST_REFINEMENTS: usize = 5;

pub(in super::super) struct Saddle {
    cholesky: Cholesky,
    variables: usize,
    /// The entries of `P` and `A` in the order of the pattern, where each column ends on the diagonal.
    entries: Vec<f64>,
    /// The matrix without the ridge, in the same order.
    values: Vec<f64>,
    /// `√D`.
    roots: Vec<f64>,
    /// The diagonal of the first block, and then of the Schur complement that it alone would give.
    diagonal: Vec<f64>,
    /// The work of one factorisation.
    pub work: f64,
}

impl Saddle {
    /// `None` if the operator has no entries, or the factor is beyond the limits.
    pub fn new(
        operator: &dyn LinearOperator,
        hessian: Option<&Compressed>,
        limits: Limits,
        earlier: Option<&Arc<Analysis>>,
    ) -> Result<Option<Self>> {
        let Some(rows) = compress(operator)? else { return Ok(None) };
        let (variables, size) = (rows.cols(), rows.cols() + rows.rows());
        let (mut starts, mut pattern, mut entries) = (vec![0], Vec::new(), Vec::new());
        for k in 0..size {
            let (indices, values) = match hessian {
                _ if k >= variables => line(&rows, k - variables),
                Some(hessian) => line(hessian, k),
                None => (&[][..], &[][..]),
            };
            let above = indices.partition_point(|&j| (j as usize) < k);
            pattern.extend(indices[..above].iter().map(|&j| j as usize).chain([k]));
            entries.extend_from_slice(&values[..above]);
            entries.push(if indices.get(above) == Some(&(k as u32)) { values[above] } else { 0.0 });
            starts.push(pattern.len());
        }
        let cholesky = Cholesky::analyze_like(starts, pattern, earlier)?.negative_from(variables);
        Ok(limits.admit(&cholesky, entries.len() as f64).map(|work| {
            let (values, roots, diagonal) = (entries.clone(), vec![1.0; size], vec![0.0; size]);
            Self { cholesky, variables, entries, values, roots, diagonal, work }
        }))
    }

    pub fn analysis(&self) -> Arc<Analysis> {
        self.cholesky.analysis().clone()
    }

    pub fn row_diagonal(&self) -> &[f64] {
        &self.diagonal[self.variables..]
    }

    /// Factors for `D = weights` and `E = extra`, with a relative `ridge` on the rows.
    pub fn factor(
        &mut self,
        weights: &[f64],
        extra: &[f64],
        ridge: f64,
        control: &Control<'_>,
    ) -> Result<()> {
        let Self { variables, entries, values, roots, diagonal, .. } = self;
        roots.iter_mut().zip(weights).for_each(|(root, weight)| *root = weight.sqrt());
        let (starts, pattern) = self.cholesky.pattern();
        for k in 0..diagonal.len() {
            let (last, mut schur) = (starts[k + 1] - 1, 0.0);
            for at in starts[k]..last {
                values[at] = entries[at] * roots[k] * roots[pattern[at]];
                schur += values[at] * values[at] / diagonal[pattern[at]];
            }
            (diagonal[k], values[last]) = match k.checked_sub(*variables) {
                None => (1.0 + entries[last] * weights[k], 1.0 + entries[last] * weights[k]),
                Some(i) => (schur + extra[i], -extra[i] - ridge.max(LEAST_RIDGE) * schur),
            };
        }
        self.cholesky.factor_within(values, control)?;
        let ends = &self.cholesky.pattern().0[*variables + 1..];
        ends.iter().zip(extra).for_each(|(end, extra)| values[end - 1] = -extra);
        Ok(())
    }

    /// Roughly, `vector ← (A (P + D⁻¹)⁻¹ Aᵀ + E)⁻¹ vector`.
    pub fn solve_rows(&mut self, vector: &mut [f64]) {
        let mut whole = vec![0.0; self.variables];
        whole.extend(vector.iter().map(|entry| -entry));
        self.cholesky.solve(&mut whole);
        vector.copy_from_slice(&whole[self.variables..]);
    }

    /// Replaces `(p, g)` with `(√D ξ, d)`. Generalised conjugate residuals refine it, with the factor
    /// to precondition, and call `count` before each product with the matrix.
    pub fn solve(&mut self, vector: &mut [f64], count: &dyn Fn() -> Result<()>) -> Result<()> {
        let scale = |&diagonal: &f64| if diagonal > 0.0 { diagonal.sqrt().recip() } else { 0.0 };
        let weights: Vec<f64> = self.diagonal.iter().map(scale).collect();
        vector.iter_mut().zip(&self.roots).for_each(|(entry, root)| *entry *= root);
        let mut residual: Vec<f64> = vector.iter().zip(&weights).map(|(v, w)| v * w).collect();
        let goal = REFINED * REFINED * bulk::dot(&residual, &residual);
        self.cholesky.solve(vector);
        count()?;
        bulk::axpy(-1.0, &self.weighted_product(vector, &weights), &mut residual);
        let mut earlier: Vec<(Vec<f64>, Vec<f64>, f64)> = Vec::new();
        let (mut square, mut before) = (bulk::dot(&residual, &residual), f64::INFINITY);
        while earlier.len() < MOST_REFINEMENTS && square > goal && square < before / 2.0 {
            let mut step: Vec<f64> =
                residual.iter().zip(&self.diagonal).map(|(r, m)| r * m.sqrt()).collect();
            self.cholesky.solve(&mut step);
            count()?;
            let mut image = self.weighted_product(&step, &weights);
            for (old_step, old_image, old_square) in &earlier {
                let overlap = bulk::dot(&image, old_image) / old_square;
                bulk::axpy(-overlap, old_image, &mut image);
                bulk::axpy(-overlap, old_step, &mut step);
            }
            let image_square = bulk::dot(&image, &image);
            let length = bulk::dot(&residual, &image) / image_square;
            // A much longer step than the factor's own only magnifies rounding.
            if length.is_nan() || length.abs() > 1e3 {
                break;
            }
            bulk::axpy(length, &step, vector);
            bulk::axpy(-length, &image, &mut residual);
            earlier.push((step, image, image_square));
            before = std::mem::replace(&mut square, bulk::dot(&residual, &residual));
        }
        vector.iter_mut().zip(&self.roots).for_each(|(entry, root)| *entry *= root);
        Ok(())
    }

    fn weighted_product(&self, vector: &[f64], weights: &[f64]) -> Vec<f64> {
        let ((starts, pattern), mut out) = (self.cholesky.pattern(), vec![0.0; vector.len()]);
        for (k, &entry) in vector.iter().enumerate() {
            let above = starts[k]..starts[k + 1] - 1;
            let mut sum = self.values[above.end] * entry;
            for (&j, value) in pattern[above.clone()].iter().zip(&self.values[above]) {
                sum += value * vector[j];
                out[j] += value * entry;
            }
            out[k] += sum;
        }
        out.iter_mut().zip(weights).for_each(|(out, weight)| *out *= weight);
        out
    }
}
