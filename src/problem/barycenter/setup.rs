//! Making an [`Instance`]: which huge costs are paid, which columns can be reached, and how much a
//! light measure counts.

use rayon::prelude::*;

use super::Barycenter;
use super::instance::{Instance, Measure};
use crate::control::Control;
use crate::cost::{Cost, Extent};
use crate::entropic::weights::{LEAST_SHARE, places};
use crate::kernel::SharedKernel;
use crate::{Result, simd};

/// No mass goes to a column that costs this many times the range, or `γ`, to reach.
const PROHIBITIVE: f64 = 1e6;

/// A measure with less than this share of an equal weight is light.
const LIGHT: f64 = 0.1;
/// The most by which a light measure's weight is raised, so that its `γ` cannot overflow.
const MOST_RAISE: f64 = 1e100;
/// A huge cost that its measure's weight brings down to this many times the range may be worth paying.
const AFFORDABLE: f64 = 1e4;

impl Measure<'_> {
    /// What brings its weight up to that of a measure that is not light, among `count`.
    fn raise(&self, count: f64) -> f64 {
        (LIGHT / count / self.weight).clamp(1.0, MOST_RAISE)
    }
}

impl<'p, 'a> Instance<'p, 'a> {
    /// Costs far beyond the rest count as forbidden, unless their measure's weight brings them near
    /// what is `paid` anyway. Fails with `Halted` if even the time for measuring an answer has run out.
    pub fn new(
        problem: &'p Barycenter<'a>,
        reg: f64,
        paid: f64,
        control: &Control<'_>,
    ) -> Result<Self> {
        let (comm, control) = (problem.comm, &control.for_measuring());
        let mut measures = Vec::new();
        for (number, (masses, cost)) in problem.measures.iter().zip(&problem.costs).enumerate() {
            let (weight, cost) = (problem.weights[number], cost.clone());
            let extent = cost.clone().with_control(control).extent()?;
            if weight >= LEAST_SHARE {
                let rows = places(masses.len(), |row| masses[row] >= LEAST_SHARE);
                measures.push(Measure {
                    number,
                    weight,
                    reg_factor: 1.0,
                    error_weight: weight,
                    total: problem.totals[number],
                    rows,
                    masses: Vec::new(),
                    cost,
                    extent,
                });
            }
        }
        let [count] = comm.sum([measures.len() as f64]);
        let widest = |measures: &[Measure<'_>]| {
            // Unregularised, a light measure is reweighted, and its range shrinks.
            let share = |m: &Measure<'_>| if reg > 0.0 { 1.0 } else { 1.0 / m.raise(count) };
            comm.max([measures.iter().map(|m| m.extent.range * share(m)).fold(0.0, f64::max)])[0]
        };
        let affordable = AFFORDABLE * if reg > 0.0 { paid } else { widest(&measures).max(paid) };
        let mut least_unpaid = f64::INFINITY;
        let with_huge_costs = measures.iter_mut().filter(|m| m.extent.ceiling < m.extent.high);
        for Measure { extent, weight, .. } in with_huge_costs {
            match *weight * (extent.high - extent.low) {
                price if price <= affordable => *extent = extent.literal(),
                price => least_unpaid = least_unpaid.min(price),
            }
        }
        let (range, forbids) =
            (widest(&measures), measures.iter().any(|m| m.extent.has_forbidden()));
        let [forbids, unpaid, slots] =
            comm.max([f64::from(forbids), -least_unpaid, measures.len() as f64]);
        let (forbids, least_unpaid, slots) = (forbids > 0.0, -unpaid, slots as usize);
        for m in measures.iter_mut().filter(|_| reg > 0.0) {
            m.error_weight = (m.weight * m.extent.range / reg).min(LIGHT / count).max(m.weight);
        }

        let detours = forbids.then(|| detours(problem, &measures, control)).transpose()?;
        let detours = detours.unwrap_or_else(|| vec![0.0; problem.columns]);
        let penalties = problem.penalties.into_iter().filter(|penalty| penalty.is_finite());
        let limit = (PROHIBITIVE * penalties.fold(range.max(reg), f64::max)).min(f64::MAX);
        let columns = places(detours.len(), |column| detours[column] <= limit);
        let excluded_cost =
            detours.into_iter().filter(|&cost| cost > limit).fold(f64::INFINITY, f64::min);

        let common = problem.common.as_ref().filter(|_| problem.is_balanced());
        let batch = common.and_then(|cost| batch(cost, &measures, &columns));
        let mut stranded = columns.is_empty();
        let restrict = |measure: &mut Measure<'a>| match &batch {
            Some((rows, cost)) => (measure.rows, measure.cost) = (rows.clone(), cost.clone()),
            None if control.is_stopped() => {}
            None => measure.cost = measure.cost.subset(&measure.rows, &columns),
        };
        if super::dual::is_large(problem.costs.iter()) {
            measures.par_iter_mut().for_each(restrict);
        } else {
            measures.iter_mut().for_each(restrict);
        }
        control.check()?;
        for measure in &mut measures {
            let given = &problem.measures[measure.number];
            let masses = measure.rows.iter().map(|&row| given[row as usize]);
            measure.masses =
                masses.map(|mass| if mass < LEAST_SHARE { 0.0 } else { mass }).collect();
            if measure.extent.has_forbidden() && !stranded && problem.penalties[0].is_infinite() {
                let cost = measure.cost.clone().with_control(&control.part(1.0 / count));
                let dearest = simd::extremes(&cost.transform(&vec![0.0; columns.len()])).1;
                stranded = cost.finished().map(|()| dearest > measure.extent.ceiling)?;
            }
        }

        let [stranded] = comm.max([f64::from(stranded)]);
        let (batched, stranded) = (batch.is_some(), stranded > 0.0);
        let mean = |of: fn(Extent) -> f64| measures.iter().map(|m| m.weight * of(m.extent)).sum();
        let [low, high] =
            comm.sum([mean(|extent| extent.low), mean(|extent| extent.low + extent.range)]);
        Ok(Self {
            problem,
            measures,
            columns,
            excluded_cost,
            batched,
            slots,
            range,
            low,
            high,
            forbids,
            least_unpaid,
            stranded,
            comm,
        })
    }

    /// The same unregularised problem, with light measures made heavier and their `γ` as much larger.
    ///
    /// However light, a measure can bar the barycenter that the rest want, or pay most of its cost.
    /// Its weight in the dual and in the error is what lets it do so in time.
    pub fn reweighted(&self) -> Self {
        let [count] = self.comm.sum([self.measures.len() as f64]);
        let [total] = self.mean(self.measures.iter().map(|measure| [measure.raise(count)]));
        let [most] =
            self.comm.max([self.measures.iter().map(|m| m.raise(count)).fold(1.0, f64::max)]);
        let mut reweighted = Self { batched: self.batched && most == 1.0, ..self.clone() };
        for measure in reweighted.measures.iter_mut().filter(|_| most > 1.0) {
            measure.reg_factor = measure.raise(count) / total;
            measure.weight *= measure.reg_factor;
            measure.error_weight = measure.weight;
        }
        reweighted
    }
}

/// What a unit of the barycenter's mass costs at least in each column, beyond the least cost of all.
/// Every measure must bring it there, unless the columns are relaxed; then one measure will do.
fn detours(
    problem: &Barycenter<'_>,
    measures: &[Measure<'_>],
    control: &Control<'_>,
) -> Result<Vec<f64>> {
    let relaxed = problem.penalties[1].is_finite();
    let mut detours = vec![if relaxed { f64::NEG_INFINITY } else { 0.0 }; problem.columns];
    for measure in measures.iter().filter(|measure| relaxed || measure.extent.has_forbidden()) {
        let mut present = vec![f64::NEG_INFINITY; measure.cost.shape().0];
        measure.rows.iter().for_each(|&row| present[row as usize] = measure.extent.low);
        let cost =
            measure.cost.transposed().with_control(&control.part(1.0 / measures.len() as f64));
        for (detour, own) in detours.iter_mut().zip(cost.transform(&present)) {
            *detour = if relaxed { detour.max(-own) } else { *detour - measure.weight * own };
        }
        cost.finished()?;
    }
    if relaxed {
        problem.comm.max_all(&mut detours)
    } else {
        problem.comm.sum_all(&mut detours)
    }
    Ok(detours.into_iter().map(|detour| -detour).collect())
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
