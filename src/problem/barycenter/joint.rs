//! The barycenter dual as the paper has it, in the two blocks `v` and `u`:
//! `φ = Σ wₗ (ln Σᵢⱼ exp(uₗᵢ + vₗⱼ − Cₗᵢⱼ/γ) − ⟨uₗ, pₗ⟩)`, with `Σ wₗ vₗ` held fixed.
//!
//! A pass leaves the logarithms of each plan's two marginals in the dual's parts.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use super::dual::{Dual, Weight};
use super::instance::Instance;
use crate::engine::{Engine, Problem};
use crate::entropic::average::{self, Average, Plans, Term};
use crate::entropic::weights::{logs, misses, rescale};
use crate::kernel::RowMasses;
use crate::{Result, Status, simd};

pub(super) struct Joint<'j, 'i, 'a> {
    dual: &'j mut Dual<'i, 'a>,
    /// Where each `uₗ` lies in a point, after all of `v`.
    spans: Vec<Range<usize>>,
    /// Each measure's `u`, with `−∞` for the rows that have no mass.
    offsets: Vec<Mutex<Vec<f64>>>,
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
        Self { dual, spans, offsets }
    }

    /// The point `(v, 0)`.
    fn extend(&self, v: &[f64]) -> Vec<f64> {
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

    /// Runs a primal-dual method from `v`, which it moves, and returns each measure's averaged plan.
    /// `judge` gives their stopping error, when also shown the current `v`.
    pub fn average(
        mut self,
        v: &mut [f64],
        tol: f64,
        engine: &mut Engine<'_>,
        judge: &mut dyn FnMut(&[Average], &[f64]) -> f64,
    ) -> Result<(Vec<Average>, Status)> {
        let (mut point, comm, size) = (self.extend(v), self.dual.instance.comm, v.len());
        let judge = &mut |averages: &[Average], point: &[f64]| judge(averages, &point[..size]);
        let outcome = average::run(&mut self, &mut point, tol, comm, engine, judge);
        v.copy_from_slice(&point[..size]);
        outcome
    }

    /// `Σ weight(l)·term(spanₗ)` over both blocks, with the row block's terms times `factor`.
    fn sum(&self, weight: Weight, factor: f64, term: impl Fn(Range<usize>) -> f64 + Sync) -> f64 {
        let rows = self.dual.instance.measures.iter().zip(&self.spans);
        let rows: f64 = rows.map(|(measure, span)| weight(measure) * term(span.clone())).sum();
        self.dual.instance.comm.sum([factor * rows + self.dual.own_sum(weight, term)])[0]
    }
}

impl Instance<'_, '_> {
    /// The mean of the averages' column sums, and their [`errors`](Self::errors).
    pub fn compare(&self, averages: &[Average]) -> (Vec<f64>, [f64; 2]) {
        let mean = self.mean_vector(averages.iter().map(|average| &average.column_sums[..]));
        let pairs = averages.iter().zip(&self.measures);
        let errors = self.errors(pairs.map(|(plan, measure)| plan.error(&measure.masses, &mean)));
        (mean, errors)
    }
}

impl Plans for Joint<'_, '_, '_> {
    fn plans(&self) -> Vec<Term<'_>> {
        let (width, parts) = (self.dual.instance.width(), self.dual.parts.iter().enumerate());
        let terms = parts.map(|(at, part)| Term {
            kernel: &part.kernel,
            span: at * width..(at + 1) * width,
            log_sums: [&part.marginals.log_rows, &part.marginals.log_columns],
        });
        terms.collect()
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
            misses(&part.marginals.log_rows, &part.measure.masses, &mut gradient[span.clone()]);
        }
        Ok(value)
    }

    fn magnitude(&self, point: &[f64]) -> f64 {
        self.dual.magnitude(point)
    }

    /// One half of an iteration of Bregman projections. The paper's methods minimise one block for
    /// each evaluation, so the sums are current.
    fn minimize_block(&mut self, block: usize, point: &mut [f64]) -> Result<Option<f64>> {
        if block == 0 {
            return self.dual.minimize_block(0, &mut point[..self.dual.instance.size()]);
        }
        let decreases = self.dual.parts.iter().zip(&self.spans).map(|(part, span)| {
            let (masses, log_sums) = (&part.measure.masses, &part.marginals.log_rows);
            [rescale(masses, &logs(masses), log_sums, &mut point[span.clone()]).1]
        });
        Ok(Some(self.dual.instance.mean(decreases)[0]))
    }

    /// A bound on the marginal error once the rows are made exact, which moves both `sₗ` and `q`.
    fn error(&mut self, _: &[f64], gradient: &[f64]) -> Result<f64> {
        Ok(self.sum(|m| m.error_weight, 2.0, |span| simd::absolute_sum(&gradient[span])))
    }

    fn infeasible(&mut self, point: &[f64], gradient: &[f64]) -> Result<bool> {
        self.dual.infeasible(point, gradient)
    }

    fn dot(&self, left: &[f64], right: &[f64]) -> f64 {
        self.sum(|m| m.weight, 1.0, |span| simd::dot(&left[span.clone()], &right[span]))
    }
}
