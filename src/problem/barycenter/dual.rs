//! What every form of the dual holds: each measure's kernel, and the passes over all of them.

use std::ops::Range;

use rayon::prelude::*;

use super::instance::{Instance, Measure};
use super::newton::Newton;
use crate::Result;
use crate::control::Control;
use crate::cost::{Cost, HALT_FROM};
use crate::kernel::{Kernel, Marginals, SharedKernel};
use crate::operator::PARALLEL_ENTRIES;
use crate::simd::{self, bulk};

/// Below this, the difference of the two means has lost too many digits to be the decrease.
pub(super) const LEAST_DIFFERENCE: f64 = 1e-13;

/// Whether the measures that have these costs are worth handing to several threads.
pub(super) fn is_large<'c>(costs: impl Iterator<Item = &'c Cost<'c>>) -> bool {
    let entries = costs.map(|cost| cost.entries());
    entries.sum::<f64>() >= 4.0 * PARALLEL_ENTRIES as f64
}

/// Picks one of a measure's weights.
pub(super) type Weight = fn(&Measure<'_>) -> f64;

/// One measure's kernel, and what its last pass found.
pub(super) struct Part<'i, 'a> {
    pub measure: &'i Measure<'a>,
    pub kernel: Kernel<'a>,
    pub marginals: Marginals,
    /// Its term of the value.
    pub value: f64,
    /// Whether the shared kernel has failed it at this `γ`.
    pub apart: bool,
}

pub(super) struct Dual<'i, 'a> {
    pub instance: &'i Instance<'i, 'a>,
    pub parts: Vec<Part<'i, 'a>>,
    pub reg: f64,
    pub shared: Option<SharedKernel>,
    parallel: bool,
    pub control: Control<'a>,
    /// `q`, and then `Σ wₗ ln sₗ`, so that they travel in one message.
    means: Vec<f64>,
    pub value: f64,
    pub newton: Newton,
}

impl<'i, 'a> Dual<'i, 'a> {
    pub fn new(instance: &'i Instance<'i, 'a>, reg: f64, control: &Control<'a>) -> Result<Self> {
        let part = |measure: &'i Measure<'a>| {
            let kernel = measure.cost.kernel(reg * measure.reg_factor)?.keep_factors();
            Ok(Part { measure, kernel, marginals: Marginals::default(), value: 0.0, apart: false })
        };
        let costs = || instance.measures.iter().map(|measure| &measure.cost);
        let mut dual = Self {
            instance,
            parts: instance.measures.iter().map(part).collect::<Result<_>>()?,
            reg,
            shared: None,
            parallel: is_large(costs()),
            control: Control::default(),
            means: vec![0.0; 2 * instance.width()],
            value: 0.0,
            newton: Newton::new(costs().map(Cost::entries).sum()),
        };
        dual.set_control(control);
        Ok(dual)
    }

    /// Moves to another `γ`. Passes are then accurate to `accuracy`.
    pub fn set_reg(&mut self, reg: f64, accuracy: f64) -> Result<()> {
        if reg != self.reg {
            // The tails of the barycenter, which guide the kernels, fall like exp(−C/γ).
            let ratio = self.reg / reg;
            self.means[self.instance.width()..].iter_mut().for_each(|log| *log *= ratio);
            self.shared = None;
            self.newton.forget_failures();
            self.parts.iter_mut().for_each(|part| part.apart = false);
        }
        self.parts
            .iter_mut()
            .try_for_each(|part| part.kernel.set_reg(reg * part.measure.reg_factor, accuracy))?;
        self.reg = reg;
        Ok(())
    }

    /// Has `control` count the passes, and cut them short.
    pub fn set_control(&mut self, control: &Control<'a>) {
        let share = control.part(1.0 / self.parts.len() as f64);
        self.parts.iter_mut().for_each(|part| part.kernel.set_control(&share));
        self.control = control.clone();
    }

    /// The control, if it may end a pass between two measures. A team finishes its passes together.
    fn halting_control(&self) -> Control<'a> {
        let pairs: f64 = self.parts.iter().map(|part| part.measure.cost.entries()).sum();
        let halts = pairs >= HALT_FROM && self.control.is_serial();
        if halts { self.control.clone() } else { Control::default() }
    }

    /// `q`, at the point evaluated last.
    pub fn mean(&self) -> &[f64] {
        &self.means[..self.instance.width()]
    }

    pub fn set_mean(&mut self, mean: &[f64]) {
        self.means[..mean.len()].copy_from_slice(mean);
    }

    /// `Σ wₗ ln sₗ`, likewise.
    pub fn log_mean(&self) -> &[f64] {
        &self.means[self.instance.width()..]
    }

    /// Returns `work`'s result for each measure's place, part, and stretch of `point`.
    pub fn map<T: Send>(
        &self,
        point: &[f64],
        work: impl Fn(usize, &Part<'i, 'a>, &[f64]) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let (width, control) = (self.instance.width(), self.halting_control());
        let one = |at: usize| {
            control.check().and_then(|()| work(at, &self.parts[at], &point[at * width..][..width]))
        };
        let all = 0..self.parts.len();
        if self.parallel { all.into_par_iter().map(one).collect() } else { all.map(one).collect() }
    }

    /// The potentials at `point`, in the units of the cost.
    pub fn potentials(&self, point: &[f64]) -> Vec<f64> {
        let mut potentials = point.to_vec();
        for (g, part) in potentials.chunks_mut(self.instance.width()).zip(&self.parts) {
            g.iter_mut().for_each(|g| *g *= part.kernel.reg());
        }
        potentials
    }

    /// Hands `work` each measure's place and part, and its stretches of `point` and `out`. A part
    /// whose `v` is not finite gets an infinite value instead.
    pub fn for_parts(
        &mut self,
        point: &[f64],
        out: &mut [f64],
        work: impl Fn(usize, &mut Part<'i, 'a>, &[f64], &mut [f64]) -> Result<()> + Sync,
    ) -> Result<()> {
        let (width, control) = (self.instance.width(), self.halting_control());
        let (out, idle) = out.split_at_mut(self.parts.len() * width);
        idle.fill(0.0);
        let one = |(at, (part, out)): (usize, (&mut Part<'i, 'a>, &mut [f64]))| {
            let v = &point[at * width..][..width];
            let (least, _, finite) = simd::extremes(v);
            if !(finite && least.is_finite()) {
                part.value = f64::INFINITY;
                part.marginals.log_columns.resize(width, 0.0);
                return Ok(());
            }
            control.check().and_then(|()| work(at, part, v, out))
        };
        if self.parallel {
            self.parts.par_iter_mut().zip(out.par_chunks_mut(width)).enumerate().try_for_each(one)
        } else {
            self.parts.iter_mut().zip(out.chunks_mut(width)).enumerate().try_for_each(one)
        }
    }

    /// One pass. `work` gets each part with its place, its `v` and a guess at `ln s`, and leaves the
    /// part's value and `ln s`. Writes the gradient in `v`, and returns the mean of the values.
    pub fn sweep(
        &mut self,
        point: &[f64],
        gradient: &mut [f64],
        work: impl Fn(usize, &mut Part<'i, 'a>, &[f64], &[f64]) -> Result<()> + Sync,
    ) -> Result<f64> {
        let (width, means) = (self.instance.width(), std::mem::take(&mut self.means));
        let outcome = self.for_parts(point, gradient, |at, part, v, sums| {
            work(at, part, v, &means[width..])?;
            bulk::for_chunks(sums, |span, sums| {
                sums.copy_from_slice(&part.marginals.log_columns[span]);
                simd::exp(sums);
            });
            Ok(())
        });
        self.means = means;
        outcome?;

        let gradient = &mut gradient[..self.parts.len() * width];
        let (parts, (mean, log_mean)) = (&self.parts, self.means.split_at_mut(width));
        bulk::for_chunks(mean, |span, mean| {
            mean.fill(0.0);
            for (part, sums) in parts.iter().zip(gradient.chunks(width)) {
                simd::axpy(part.measure.weight, &sums[span.clone()], mean);
            }
        });
        bulk::for_chunks(log_mean, |span, log_mean| {
            log_mean.fill(0.0);
            for Part { measure, marginals, .. } in parts {
                simd::axpy(measure.weight, &marginals.log_columns[span.clone()], log_mean);
            }
        });
        self.means.push(parts.iter().map(|part| part.measure.weight * part.value).sum());
        self.instance.comm.sum_and_vote(&mut self.means, &self.control);
        self.value = self.means.pop().unwrap_or_default();
        gradient.chunks_mut(width).for_each(|sums| bulk::axpy(-1.0, self.mean(), sums));

        let (least, _, finite) = simd::extremes(self.log_mean());
        if !(finite && least.is_finite() && self.value.is_finite()) {
            self.means.fill(0.0);
            return Ok(f64::INFINITY);
        }
        Ok(self.value)
    }

    /// This member's share of `Σ weight(l)·term(spanₗ)`, over the stretches of a point that are in use.
    pub fn own_sum(&self, weight: Weight, term: impl Fn(Range<usize>) -> f64 + Sync) -> f64 {
        let width = self.instance.width();
        bulk::sum_chunks(self.parts.len() * width, |span| {
            let stretch = |at: usize| span.start.max(at * width)..span.end.min((at + 1) * width);
            let parts = span.start / width..span.end.div_ceil(width);
            parts.map(|at| weight(self.parts[at].measure) * term(stretch(at))).sum()
        })
    }
}
