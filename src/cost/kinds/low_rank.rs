//! A kernel that the user gives as a product of two thin factors.

use std::sync::Arc;

use crate::cost::Cost;
use crate::cost::kind::{Bounds, CostKind, Factored};
use crate::operator::Matrix;
use crate::simd::{self, bulk};
use crate::{Error, Result, check};

/// The kernel `K = U·Vᵀ` with non-negative factors, as the [`Cost`] `−reg·ln K`.
///
/// Solved at that same `reg`, a pass takes time linear in the rows and columns. At any other it is
/// an ordinary cost, computed entry by entry. A zero in `K` forbids its pair.
///
/// ```
/// use slalom::cost::{Cost, LowRank};
/// use slalom::operator::Matrix;
///
/// let factor = Matrix::row_major(&[1.0, 0.0, 0.5, 0.5], 2, 2)?;
/// let cost = Cost::from(LowRank::new(factor, factor, 0.1)?);
/// assert_eq!(cost.get(0, 0), Some(0.0));
/// # Ok::<(), slalom::Error>(())
/// ```
#[derive(Clone)]
pub struct LowRank {
    /// `ln U` and `ln V`, each as its columns.
    factors: [Arc<Vec<Vec<f64>>>; 2],
    reg: f64,
}

impl LowRank {
    /// `left` has a row for each source point and `right` one for each target point.
    pub fn new<'m>(
        left: impl Into<Matrix<'m>>,
        right: impl Into<Matrix<'m>>,
        reg: f64,
    ) -> Result<Self> {
        check::positive("reg", reg)?;
        let factors = [logarithms("left", left.into())?, logarithms("right", right.into())?];
        check::length("right", factors[0].len(), factors[1].len())?;
        Ok(Self { factors: factors.map(Arc::new), reg })
    }
}

fn logarithms(argument: &'static str, factor: Matrix<'_>) -> Result<Vec<Vec<f64>>> {
    let (rows, rank) = factor.shape();
    if rank == 0 {
        return Err(Error::invalid(argument, "a factor needs at least one column"));
    }
    check::room("a factor", rows as f64 * rank as f64, "check its shape")?;
    let entry = |i: usize, k: usize| match factor.get(i, k) {
        value if value >= 0.0 && value.is_finite() => Ok(value.ln()),
        value => {
            let place = format!("the entry in row {i}, column {k} (from 0)");
            let reason = format!("{place} is {value}; it must be finite and not negative");
            Err(Error::invalid(argument, reason))
        }
    };
    (0..rank).map(|k| (0..rows).map(|i| entry(i, k)).collect()).collect()
}

impl CostKind for LowRank {
    fn shape(&self) -> (usize, usize) {
        (self.factors[0][0].len(), self.factors[1][0].len())
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        let terms = self.factors[0].iter().zip(&*self.factors[1]).map(|(u, v)| u[row] + v[column]);
        let top = terms.clone().fold(f64::MIN, f64::max);
        -self.reg * (top + terms.map(|term| (term - top).exp()).sum::<f64>().ln())
    }

    fn transposed(&self) -> Cost<'_> {
        Self { factors: [self.factors[1].clone(), self.factors[0].clone()], reg: self.reg }.into()
    }

    fn fill(&self, rows: std::ops::Range<usize>, out: &mut [f64]) {
        for (row, out) in rows.zip(out.chunks_exact_mut(self.shape().1)) {
            let shifts: Vec<f64> = self.factors[0].iter().map(|u| u[row]).collect();
            mix(&self.factors[1], &shifts, 0, out);
            out.iter_mut().for_each(|entry| *entry *= -self.reg);
        }
    }

    /// If one term of the product has no zero, it bounds every entry from below.
    fn bounds(&self) -> Option<Bounds> {
        let (mut least, mut most) = (f64::NEG_INFINITY, f64::NEG_INFINITY);
        for (u, v) in self.factors[0].iter().zip(&*self.factors[1]) {
            let (u, v) = (simd::extremes(u), simd::extremes(v));
            (least, most) = (least.max(u.0 + v.0), most.max(u.1 + v.1));
        }
        let most = most + (self.factors[0].len() as f64).ln();
        least.is_finite().then(|| (-self.reg * most, -self.reg * least, false))
    }

    fn subset(&self, rows: &[u32], columns: &[u32]) -> Option<Cost<'static>> {
        let pick = |side: usize, chosen: &[u32]| {
            let pick = |column: &Vec<f64>| chosen.iter().map(|&at| column[at as usize]).collect();
            Arc::new(self.factors[side].iter().map(pick).collect())
        };
        Some(Self { factors: [pick(0, rows), pick(1, columns)], reg: self.reg }.into())
    }

    fn factored(&self, reg: f64) -> Option<Box<dyn Factored>> {
        (reg == self.reg).then(|| Box::new(self.clone()) as _)
    }

    fn native_reg(&self) -> Option<f64> {
        Some(self.reg)
    }

    fn self_costs(&self) -> Option<[Cost<'_>; 2]> {
        let own = |factor| Self { factors: [factor; 2].map(Arc::clone), reg: self.reg }.into();
        Some(self.factors.each_ref().map(own))
    }
}

impl Factored for LowRank {
    fn log_apply(
        &self,
        transposed: bool,
        v: &[f64],
        out: &mut [f64],
        [terms, inner]: &mut [Vec<f64>; 2],
    ) {
        terms.resize(v.len(), 0.0);
        inner.clear();
        for column in &*self.factors[usize::from(!transposed)] {
            bulk::combine(terms, column, v, |entry, v| entry + v);
            inner.push(simd::log_sum_exp(terms));
        }
        bulk::for_chunks(out, |span, out| {
            mix(&self.factors[usize::from(transposed)], inner, span.start, out)
        });
    }
}

/// `outᵢ = ln Σₖ exp(columnsₖ[first + i] + shiftsₖ)`
fn mix(columns: &[Vec<f64>], shifts: &[f64], first: usize, out: &mut [f64]) {
    const PIECE: usize = 256;
    for (first, out) in (first..).step_by(PIECE).zip(out.chunks_mut(PIECE)) {
        let (mut tops, mut terms) = ([f64::MIN; PIECE], [0.0; PIECE]);
        let (tops, terms) = (&mut tops[..out.len()], &mut terms[..out.len()]);
        for (column, shift) in columns.iter().zip(shifts) {
            tops.iter_mut()
                .zip(&column[first..])
                .for_each(|(top, entry)| *top = top.max(entry + shift));
        }
        out.fill(0.0);
        for (column, shift) in columns.iter().zip(shifts) {
            bulk::combine(terms, &column[first..], tops, |entry, top| entry + shift - top);
            simd::exp(terms);
            simd::axpy(1.0, terms, out);
        }
        simd::ln(out);
        simd::axpy(1.0, tops, out);
    }
}

impl From<LowRank> for Cost<'_> {
    fn from(kernel: LowRank) -> Self {
        Self::new(kernel)
    }
}

debug_fields!(LowRank, |it| shape: it.shape(), reg: it.reg);
