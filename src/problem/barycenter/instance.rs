//! A barycenter problem in the form that the solvers take: the measures that have weight, on the
//! rows that have mass and the columns that all of them can reach.

use rayon::prelude::*;

use super::Barycenter;
use crate::control::Communicator;
use crate::cost::{Cost, Extent};
use crate::engine::Engine;
use crate::kernel::SharedKernel;
use crate::{Result, check, simd};

/// A lighter mass or weight is lost in any sum, and its reciprocal overflows.
const LEAST_MASS: f64 = 1e-290;
/// No mass goes to a column that costs this many times the range, or `γ`, to reach.
const PROHIBITIVE: f64 = 1e6;

/// A measure with less than this share of an equal weight is light.
const LIGHT: f64 = 0.1;
/// The most by which a light measure's weight is raised, so that its `γ` cannot overflow.
const MOST_HEAT: f64 = 1e100;
/// A huge cost that its measure's weight brings down to this many times the range may be worth paying.
const AFFORDABLE: f64 = 1e4;

#[derive(Clone)]
pub(super) struct Measure<'a> {
    /// Its place among the caller's measures.
    pub number: usize,
    pub weight: f64,
    /// Its own `γ` over the problem's. It is 1 unless the instance is [evened](Instance::evened).
    pub heat: f64,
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
    pub least_fare: f64,
    /// Whether all measures have one cost, whose kernel is best applied to them at once.
    pub batched: bool,
    /// The most measures that a member has. All members' points have room for as many, so that the
    /// engine treats them alike.
    pub slots: usize,
    /// The widest range of a cost.
    pub range: f64,
    /// Weighted means of the costs' least and largest ordinary entries.
    pub low: f64,
    pub high: f64,
    /// Whether some pairs count as forbidden, and whether any of those has a finite cost.
    pub bars: bool,
    pub huge: bool,
    /// Whether some mass has no column to go to.
    pub stranded: bool,
    pub comm: Communicator<'a>,
}

fn places(count: usize, keep: impl Fn(usize) -> bool) -> Vec<u32> {
    (0..count as u32).filter(|&at| keep(at as usize)).collect()
}

impl<'p, 'a> Instance<'p, 'a> {
    /// Unless `literal`, costs far beyond the rest count as forbidden.
    pub fn new(problem: &'p Barycenter<'a>, reg: f64, literal: bool) -> Result<Self> {
        let comm = problem.comm;
        let mut measures = Vec::new();
        for (number, (masses, cost)) in problem.measures.iter().zip(&problem.costs).enumerate() {
            let (weight, cost, extent) = (problem.weights[number], cost.clone(), cost.extent()?);
            let extent = if literal { extent.literal() } else { extent };
            if weight >= LEAST_MASS {
                let rows = places(masses.len(), |row| masses[row] >= LEAST_MASS);
                measures.push(Measure {
                    number,
                    weight,
                    heat: 1.0,
                    rows,
                    masses: Vec::new(),
                    cost,
                    extent,
                });
            }
        }
        let any = |has: fn(&Extent) -> bool| f64::from(measures.iter().any(|m| has(&m.extent)));
        let [bars, huge, slots] = comm.max([
            any(Extent::has_forbidden),
            any(|extent| extent.ceiling < extent.high),
            measures.len() as f64,
        ]);
        let (bars, huge, slots) = (bars > 0.0, huge > 0.0, slots as usize);

        let [range] = comm.max([measures.iter().map(|m| m.extent.range).fold(0.0, f64::max)]);

        // A column that one measure cannot reach is empty in the barycenter.
        let mut fares = vec![0.0; problem.columns];
        for measure in measures.iter().filter(|measure| measure.extent.has_forbidden()) {
            let mut present = vec![f64::NEG_INFINITY; measure.cost.shape().0];
            measure.rows.iter().for_each(|&row| present[row as usize] = measure.extent.low);
            simd::axpy(measure.weight, &measure.cost.transposed().transform(&present), &mut fares);
        }
        if bars {
            comm.sum_all(&mut fares);
        }
        let limit = (PROHIBITIVE * range.max(reg)).min(f64::MAX);
        let columns = places(fares.len(), |column| fares[column] <= limit);
        let least_fare =
            fares.into_iter().filter(|&fare| fare > limit).fold(f64::INFINITY, f64::min);

        let batch = problem.common.as_ref().and_then(|cost| batch(cost, &measures, &columns));
        let mut stranded = columns.is_empty();
        let restrict = |measure: &mut Measure<'a>| match &batch {
            Some((rows, cost)) => (measure.rows, measure.cost) = (rows.clone(), cost.clone()),
            None => measure.cost = measure.cost.subset(&measure.rows, &columns),
        };
        if super::dual::is_large(problem.costs.iter()) {
            measures.par_iter_mut().for_each(restrict);
        } else {
            measures.iter_mut().for_each(restrict);
        }
        for measure in &mut measures {
            let given = &problem.measures[measure.number];
            let masses = measure.rows.iter().map(|&row| given[row as usize]);
            measure.masses =
                masses.map(|mass| if mass < LEAST_MASS { 0.0 } else { mass }).collect();
            if measure.extent.has_forbidden() && !stranded {
                let dearest = simd::extremes(&measure.cost.transform(&vec![0.0; columns.len()])).1;
                stranded = dearest > measure.extent.ceiling;
            }
        }

        let [stranded] = comm.max([f64::from(stranded)]);
        let mean = |of: fn(Extent) -> f64| measures.iter().map(|m| m.weight * of(m.extent)).sum();
        let [low, high] =
            comm.sum([mean(|extent| extent.low), mean(|extent| extent.low + extent.range)]);
        let (batched, stranded) = (batch.is_some(), stranded > 0.0);
        Ok(Self {
            problem,
            measures,
            columns,
            least_fare,
            batched,
            slots,
            range,
            low,
            high,
            bars,
            huge,
            stranded,
            comm,
        })
    }

    /// The same, with those huge costs taken at their word that a light measure may well pay.
    pub fn affording(&self) -> Self {
        let mut measures = self.measures.clone();
        for Measure { extent, weight, .. } in &mut measures {
            if *weight * (extent.high - extent.low) <= AFFORDABLE * self.range {
                *extent = extent.literal();
            }
        }
        let [high] = self.mean(measures.iter().map(|m| [m.extent.low + m.extent.range]));
        Self { measures, high, ..self.clone() }
    }

    /// The same unregularised problem, with light measures made heavier and as much hotter.
    ///
    /// However light, a measure can bar the barycenter that the rest want. Its weight in the dual
    /// and in the error is what lets it do so in time.
    pub fn evened(&self) -> Self {
        let [count] = self.comm.sum([self.measures.len() as f64]);
        let heat = |measure: &Measure<'_>| (LIGHT / count / measure.weight).clamp(1.0, MOST_HEAT);
        let [hottest] = self.comm.max([self.measures.iter().map(heat).fold(1.0, f64::max)]);
        let mut evened = self.clone();
        if self.bars && hottest > 1.0 {
            let [total] = self.mean(self.measures.iter().map(|measure| [heat(measure)]));
            for measure in &mut evened.measures {
                measure.heat = heat(measure) / total;
                measure.weight *= measure.heat;
            }
            evened.batched = false;
        }
        let ranges = evened.measures.iter().map(|measure| measure.extent.range / measure.heat);
        [evened.range] = self.comm.max([ranges.fold(self.range, f64::max)]);
        evened
    }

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

    /// `Σ wₗ·vectorₗ` over the whole team.
    pub fn mean_vector<'v>(&self, vectors: impl IntoIterator<Item = &'v [f64]>) -> Vec<f64> {
        let mut mean = vec![0.0; self.width()];
        for (measure, vector) in self.measures.iter().zip(vectors) {
            simd::axpy(measure.weight, vector, &mut mean);
        }
        self.comm.sum_all(&mut mean);
        mean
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
            let reach = 1e3 * (self.range + reg);
            let mut point = Vec::new();
            for measure in &self.measures {
                let given =
                    self.columns.iter().map(|&at| start[measure.number * whole + at as usize]);
                point.extend(given.map(|g| (g / measure.heat).max(-reach).min(reach)));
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

/// The rows that any measure has, and their cost, if one kernel for all measures pays.
fn batch<'a>(
    cost: &Cost<'a>,
    measures: &[Measure<'a>],
    columns: &[u32],
) -> Option<(Vec<u32>, Cost<'a>)> {
    let mut used = vec![false; cost.shape().0];
    measures.iter().flat_map(|measure| &measure.rows).for_each(|&row| used[row as usize] = true);
    let rows = places(used.len(), |row| used[row]);
    let separate = measures.iter().map(|measure| measure.rows.len()).sum();
    SharedKernel::pays(cost, rows.len(), separate).then(|| {
        let cost = cost.subset(&rows, columns);
        (rows, cost)
    })
}
