//! The barycenter dual as the paper has it, in the two blocks `v` and `u`:
//! `φ = Σ wₗ (ln Σᵢⱼ exp(uₗᵢ + vₗⱼ − Cₗᵢⱼ/γ) − ⟨uₗ, pₗ⟩)`, with `Σ wₗ vₗ` held fixed.
//!
//! A pass leaves the logarithms of each plan's two marginals in the dual's parts.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use super::dual::Dual;
use crate::engine::Problem;
use crate::entropic::weights::excess;
use crate::kernel::RowMasses;
use crate::{Result, simd};

pub(super) struct Joint<'j, 'i, 'a> {
    pub dual: &'j mut Dual<'i, 'a>,
    /// Where each `uₗ` lies in a point, after all of `v`.
    spans: Vec<Range<usize>>,
    /// Each measure's `u`, with `−∞` for the rows that have no mass.
    offsets: Vec<Mutex<Vec<f64>>>,
    step: Vec<f64>,
}

impl<'j, 'i, 'a> Joint<'j, 'i, 'a> {
    pub fn new(dual: &'j mut Dual<'i, 'a>) -> Self {
        let mut end = dual.instance.size();
        let mut spans = Vec::new();
        for measure in &dual.instance.measures {
            spans.push(end..end + measure.masses.len());
            end += measure.masses.len();
        }
        let offsets = spans.iter().map(|span| Mutex::new(vec![0.0; span.len()])).collect();
        Self { dual, spans, offsets, step: Vec::new() }
    }

    /// The point `(v, 0)`.
    pub fn extend(&self, v: &[f64]) -> Vec<f64> {
        let mut point = v.to_vec();
        point.resize(self.blocks().iter().sum(), 0.0);
        point
    }

    /// The point `(v, u)` whose plans have exact rows. It takes a pass.
    pub fn with_exact_rows(&mut self, v: &[f64]) -> Result<Vec<f64>> {
        let mut point = self.extend(v);
        self.evaluate(&point, &mut vec![0.0; point.len()])?;
        self.minimize_block(1, &mut point)?;
        Ok(point)
    }

    /// `Σ wₗ·term(spanₗ)` over both blocks, with the row block's terms times `factor`.
    fn sum(&self, factor: f64, term: impl Fn(Range<usize>) -> f64 + Sync) -> f64 {
        let rows = self.dual.instance.measures.iter().zip(&self.spans);
        let rows: f64 = rows.map(|(measure, span)| measure.weight * term(span.clone())).sum();
        self.dual.instance.comm.sum([factor * rows + self.dual.own_sum(term)])[0]
    }
}

impl Problem for Joint<'_, '_, '_> {
    fn blocks(&self) -> Vec<usize> {
        vec![self.dual.instance.size(), self.spans.iter().map(Range::len).sum()]
    }

    fn evaluate(&mut self, point: &[f64], gradient: &mut [f64]) -> Result<f64> {
        let (size, spans, offsets) = (self.dual.instance.size(), &self.spans, &self.offsets);
        let value = self.dual.sweep(point, &mut gradient[..size], |at, part, v, guess| {
            let (u, masses) = (&point[spans[at].clone()], &part.measure.masses);
            let mut offsets = offsets[at].lock().unwrap_or_else(PoisonError::into_inner);
            for ((offset, &u), &mass) in offsets.iter_mut().zip(u).zip(masses) {
                *offset = if mass > 0.0 { u } else { f64::NEG_INFINITY };
            }
            let tilted = RowMasses::Tilted { offsets: &offsets, power: 1.0, shift: 0.0 };
            part.kernel.pass(v, tilted, guess, &mut part.marginals)?;
            let sums = &mut part.marginals;
            simd::axpy(1.0, &offsets, &mut sums.log_rows);
            offsets.copy_from_slice(&sums.log_rows);
            let log_total = simd::log_sum_exp(&mut offsets);
            sums.log_rows.iter_mut().chain(&mut sums.log_columns).for_each(|log| *log -= log_total);
            part.value = log_total - simd::dot(masses, u);
            Ok(())
        })?;
        for (part, span) in self.dual.parts.iter().zip(&self.spans).filter(|_| value.is_finite()) {
            let gradient = &mut gradient[span.clone()];
            gradient.copy_from_slice(&part.marginals.log_rows);
            simd::exp(gradient);
            simd::axpy(-1.0, &part.measure.masses, gradient);
        }
        Ok(value)
    }

    /// One half of an iteration of Bregman projections. The paper's methods minimise one block for
    /// each evaluation, so the sums are current.
    fn minimize_block(&mut self, block: usize, point: &mut [f64]) -> Result<Option<f64>> {
        if block == 0 {
            return self.dual.minimize_block(0, &mut point[..self.dual.instance.size()]);
        }
        let (step, instance) = (&mut self.step, self.dual.instance);
        let decreases = self.dual.parts.iter().zip(&self.spans).map(|(part, span)| {
            let (masses, logs) = (&part.measure.masses, &part.marginals.log_rows);
            let ratio = |(&mass, log): (&f64, &f64)| if mass > 0.0 { mass.ln() - log } else { 0.0 };
            step.clear();
            step.extend(masses.iter().zip(logs).map(ratio));
            simd::axpy(1.0, step, &mut point[span.clone()]);
            [excess(masses, step, -1.0, |at| logs[at].exp() - masses[at])]
        });
        Ok(Some(instance.mean(decreases)[0]))
    }

    /// A bound on the marginal error once the rows are made exact, which moves both `sₗ` and `q`.
    fn error(&mut self, _: &[f64], gradient: &[f64]) -> Result<f64> {
        Ok(self.sum(2.0, |span| simd::absolute_sum(&gradient[span])))
    }

    fn infeasible(&mut self, point: &[f64], gradient: &[f64]) -> Result<bool> {
        self.dual.infeasible(point, gradient)
    }

    fn dot(&self, left: &[f64], right: &[f64]) -> f64 {
        self.sum(1.0, |span| simd::dot(&left[span.clone()], &right[span]))
    }

    fn passes(&self) -> Option<u64> {
        self.dual.passes()
    }
}
