//! A barycenter problem in the form that the solvers take: the measures that have weight, on the
//! rows that have mass and the columns that all of them can reach.

use super::Barycenter;
use crate::control::Communicator;
use crate::cost::{Cost, Extent};
use crate::engine::Engine;
use crate::{Result, check, simd};

#[derive(Clone)]
pub(super) struct Measure<'a> {
    /// Its place among the caller's measures.
    pub number: usize,
    pub weight: f64,
    /// Its weight in the stopping error. A light measure can still move the barycenter by its weight
    /// times its costs' range over `γ`, and counts for that much.
    pub error_weight: f64,
    /// What its masses were divided by.
    pub total: f64,
    /// Its own `γ` over the problem's. It is 1 unless the instance is [reweighted](Instance::reweighted).
    pub reg_factor: f64,
    /// The caller's rows that `cost` has. Under a shared kernel, some have no mass.
    pub rows: Vec<u32>,
    pub masses: Vec<f64>,
    pub cost: Cost<'a>,
    pub extent: Extent,
}

#[derive(Clone)]
pub(super) struct Instance<'p, 'a> {
    pub problem: &'p Barycenter<'a>,
    pub measures: Vec<Measure<'a>>,
    /// The caller's columns that the costs have.
    pub columns: Vec<u32>,
    /// The least that mass would pay, beyond `low`, to reach any other column.
    pub excluded_cost: f64,
    /// Whether all measures have one cost, whose kernel is best applied to them at once.
    pub batched: bool,
    /// The most measures that a member has. All members' points have room for as many, so that the
    /// engine treats them alike.
    pub slots: usize,
    /// The widest range of a cost. Unregularised, it is as in the [reweighted](Self::reweighted) problem.
    pub range: f64,
    /// Weighted means of the costs' least and largest ordinary entries.
    pub low: f64,
    pub high: f64,
    /// Whether some pairs count as forbidden, and the least weighted cost of such a pair.
    pub forbids: bool,
    pub least_unpaid: f64,
    /// Whether some mass has no column to go to.
    pub stranded: bool,
    pub comm: Communicator<'a>,
}

impl Instance<'_, '_> {
    pub fn width(&self) -> usize {
        self.columns.len()
    }

    /// The length of a point: `v` for each slot.
    pub fn size(&self) -> usize {
        self.slots * self.width()
    }

    /// `Σ wₗ·term(l)` over the whole team.
    pub fn mean<const N: usize>(&self, terms: impl IntoIterator<Item = [f64; N]>) -> [f64; N] {
        let mut sums = [0.0; N];
        for (measure, terms) in self.measures.iter().zip(terms) {
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += measure.weight * term);
        }
        self.comm.sum(sums)
    }

    /// From each plan's error: their weighted mean, and the stopping error.
    pub fn errors(&self, errors: impl IntoIterator<Item = f64>) -> [f64; 2] {
        let pairs = errors.into_iter().zip(&self.measures);
        self.mean(
            pairs.map(|(error, measure)| [error, error * measure.error_weight / measure.weight]),
        )
    }

    /// `Σ wₗ·vectorₗ` over the whole team.
    pub fn mean_vector<'v>(&self, vectors: impl IntoIterator<Item = &'v [f64]>) -> Vec<f64> {
        let mut mean = vec![0.0; self.width()];
        for (measure, vector) in self.measures.iter().zip(vectors) {
            simd::axpy(measure.weight, vector, &mut mean);
        }
        self.comm.sum_all(&mut mean);
        mean
    }

    /// The mean of the plans' column sums, with the rounding in its total taken out.
    pub fn barycenter<'v>(&self, sums: impl IntoIterator<Item = &'v [f64]>) -> Vec<f64> {
        let mean = self.mean_vector(sums);
        let total = simd::absolute_sum(&mean);
        mean.iter().map(|mass| mass / total).collect()
    }

    /// Adds `factor·shift` to each measure's part of `point`.
    pub fn shift(&self, point: &mut [f64], factor: f64, shift: &[f64]) {
        let parts = point.chunks_exact_mut(self.width()).take(self.measures.len());
        parts.for_each(|v| simd::axpy(factor, shift, v));
    }

    /// Projects onto `Σ wₗ vₗ = 0`, and returns the mean that it took off.
    pub fn center(&self, point: &mut [f64]) -> Vec<f64> {
        let mean = self.mean_vector(point.chunks_exact(self.width()));
        self.shift(point, -1.0, &mean);
        mean
    }

    /// The caller's potentials, laid out as a point.
    pub fn warm_start(&self, engine: &Engine<'_>, reg: f64) -> Result<Option<Vec<f64>>> {
        let whole = self.problem.columns;
        let pick = |start: &[f64]| {
            check::length("warm_start", self.problem.measures.len() * whole, start.len())?;
            check::finite("warm_start", start)?;
            // No answer's potential is so far out, and such a start would only cost digits.
            let penalties = self.problem.penalties.iter().filter(|penalty| penalty.is_finite());
            let reach = 1e3 * (self.range + reg + penalties.sum::<f64>());
            let mut point = Vec::new();
            for measure in &self.measures {
                let given =
                    self.columns.iter().map(|&at| start[measure.number * whole + at as usize]);
                point.extend(given.map(|g| (g / measure.reg_factor).max(-reach).min(reach)));
            }
            Ok(point)
        };
        let own = self.comm.all_ok(engine.warm_start().map(pick).transpose())?;
        let [any] = self.comm.max([f64::from(own.is_some())]);
        let mut point = own.unwrap_or_default();
        point.resize(self.size(), 0.0);
        Ok((any > 0.0).then_some(point))
    }
}
