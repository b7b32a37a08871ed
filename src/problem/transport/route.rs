//! Which way bounds are proven: by the exact solver, by cooling, or by one after the other.
//!
//! Cooling is quick if the gap is wide beside the steps between neighbouring costs, and may otherwise
//! take very long. The exact solver's time depends mostly on the size. So where that time is long,
//! cooling gets about as much, and then hands over. Work is counted and never timed, so that the way
//! taken is the same on every machine.

use super::{Gap, Solution, certify};
use crate::coupling::exact::is_sorting;
use crate::engine::Engine;
use crate::entropic::Pair;
use crate::{Method, Result, Status};

/// Up to this many pairs of any cost, the exact solver is done before cooling is under way.
const FEW_PAIRS: f64 = 1e5;
/// The same for this many points of low dimension, on both sides together.
const FEW_POINTS: usize = 50_000;
/// Larger clouds first get a try with a coarse copy of at most this many.
const COPY_POINTS: usize = 16_000;
/// An exact solve takes about as long as this many passes over a stored kernel.
const DENSE_PASSES: f64 = 120.0;

impl<'a> Pair<'a> {
    pub(super) fn cool(&self, gap: Gap, engine: &mut Engine<'_>) -> Result<Solution<'a>> {
        self.run(0.0, engine, |instance, engine| certify::solve(instance, gap, engine))
    }

    pub(super) fn certify(&self, gap: Gap, engine: &mut Engine<'_>) -> Result<Solution<'a>> {
        let exactly = |most_points, start: Option<&[f64]>, engine: &mut Engine<'_>| {
            self.exact(Some((gap, most_points)), start, engine)
        };
        // The other methods are asked for by name, to see what they do.
        if self.mass.is_none() && (engine.method() != Method::default() || !self.comm.is_serial()) {
            return self.cool(gap, engine);
        }
        let held = |weights: &[f64]| weights.iter().filter(|&&weight| weight > 0.0).count();
        let (rows, columns, warm) = (held(self.source), held(self.target), engine.warm_start());
        let (points, few) = (rows + columns, rows as f64 * columns as f64 <= FEW_PAIRS);
        if few || self.mass.is_some() || is_sorting(&self.cost) {
            return exactly(usize::MAX, warm, engine);
        }
        let factored = self.cost.kind().factored(1.0).is_some();
        let is_cloud = !factored && self.cost.near_points().is_some();
        if is_cloud && points <= FEW_POINTS {
            return exactly(usize::MAX, warm, engine);
        }

        let rough = is_cloud.then(|| exactly(COPY_POINTS, warm, engine)).transpose()?;
        if let Some(rough) = rough.clone().filter(|rough| rough.report.status != Status::Stalled) {
            return Ok(rough);
        }
        let unfactored = 2.0 * (points as f64).sqrt() * f64::from(is_cloud);
        let passes = if factored { points as f64 / 40.0 } else { unfactored };
        let cooled = engine.rationed(passes.max(DENSE_PASSES), |engine| self.cool(gap, engine))?;
        let unfinished = matches!(cooled.report.status, Status::Stalled | Status::IterationLimit);
        if !unfinished || engine.is_spent() || engine.halt().is_some() {
            return Ok(narrower(rough, cooled));
        }
        let vertex = exactly(usize::MAX, Some(cooled.potentials().1), engine)?;
        Ok(narrower(Some(narrower(rough, cooled)), vertex))
    }
}

/// The later solution, or its status and counts with the earlier one's answer if that is better.
fn narrower<'a>(earlier: Option<Solution<'a>>, later: Solution<'a>) -> Solution<'a> {
    let width = |solution: &Solution<'_>| {
        solution.bounds.map_or(f64::INFINITY, |(lower, upper)| upper - lower)
    };
    let settled = matches!(later.report.status, Status::Converged | Status::Infeasible);
    match earlier.filter(|earlier| !settled && width(earlier) < width(&later)) {
        Some(earlier) => Solution { report: later.report.with_error(width(&earlier)), ..earlier },
        None => later,
    }
}
