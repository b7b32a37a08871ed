//! The stages: solve every transport, then move the points, with momentum for as long as that helps.

use rayon::prelude::*;

use super::cloud::{Cloud, squared_distance};
use super::transport::Transport;
use crate::engine::{Assessment, Engine, Method, Stages};
use crate::{Result, Status, simd};

/// The marginal error of the first regularised plans, which then falls with the stopping error.
/// Rougher plans save passes, but understate the objective, which would seem to rise.
const FIRST_TOL: f64 = 1e-6;
/// A move below this share of a point's length is rounding.
const ROUNDING: f64 = 1e-14;

/// A support, with its transports.
pub(super) struct Iterate {
    pub support: Cloud,
    pub transports: Vec<Transport>,
    /// The points' minimiser `t`.
    target: Vec<f64>,
    pub objective: f64,
    pub error: f64,
}

pub(super) struct Descent<'d> {
    /// The clouds that have weight, each with that weight.
    clouds: &'d [(Cloud, f64)],
    reg: f64,
    /// What the objective of the clouds as they were given has beyond these'.
    offset: f64,
    /// The support to try next, and the iterations of momentum that led to it.
    pub trial: Cloud,
    age: u32,
    solved: Option<Vec<Transport>>,
    /// The lowest so far, and the `t` of the one before.
    pub accepted: Option<Iterate>,
    last_target: Vec<f64>,
    /// `Σ |tⱼ − yⱼ|²` at each accepted support.
    pub moves: Vec<f64>,
}

impl<'d> Descent<'d> {
    pub fn new(clouds: &'d [(Cloud, f64)], trial: Cloud, reg: f64, offset: f64) -> Self {
        let (age, solved, accepted, last_target, moves) = Default::default();
        Self { clouds, reg, offset, trial, age, solved, accepted, last_target, moves }
    }

    fn measure(&self, transports: Vec<Transport>) -> Iterate {
        let support = self.trial.clone();
        let (mut target, mut costs) =
            (vec![0.0; support.coordinates.len()], vec![0.0; support.len()]);
        let (mut objective, mut plan_error) = (self.offset, 0.0);
        for (transport, (_, weight)) in transports.iter().zip(self.clouds) {
            simd::axpy(*weight, &transport.means, &mut target);
            simd::axpy(*weight, &transport.costs, &mut costs);
            objective += weight * transport.objective;
            plan_error = transport.error.max(plan_error);
        }
        // Each point is judged against its own cost, so that no far point excuses the others.
        let saving = |(j, t): (usize, &[f64])| {
            let saving = squared_distance(t, support.point(j)) - ROUNDING.powi(2) * simd::dot(t, t);
            if saving > 0.0 { support.masses[j] * saving / costs[j].max(saving) } else { 0.0 }
        };
        let error =
            target.chunks(support.dimension).enumerate().map(saving).sum::<f64>().max(plan_error);
        Iterate { support, transports, target, objective, error }
    }
}

impl Stages for Descent<'_> {
    type Answer = ();

    fn solve(&mut self, engine: &mut Engine<'_>) -> Result<Status> {
        let (last, share) = (self.accepted.as_ref(), 1.0 / self.clouds.len() as f64);
        let first = if engine.warm_start().is_some() { 0.0 } else { FIRST_TOL };
        let tol = last.map_or(first, |last| FIRST_TOL.min(last.error / 2.0)).max(engine.tol());
        let solve = |(at, (cloud, _)): (usize, &(Cloud, f64))| {
            let (last, engine) = (last.map(|last| &last.transports[at]), &mut engine.nested(share));
            engine.control().check()?;
            match self.reg {
                0.0 => Transport::exact(cloud, &self.trial, last, engine),
                reg => Transport::regularized(cloud, &self.trial, last, [reg, tol], engine),
            }
        };
        self.solved = Some(self.clouds.par_iter().enumerate().map(solve).collect::<Result<_>>()?);
        Ok(Status::Converged)
    }

    fn assess(&mut self, _: Status, engine: &mut Engine<'_>) -> Result<Option<Assessment<()>>> {
        let Some(found) = self.solved.take().map(|solved| self.measure(solved)) else {
            return Ok(None);
        };
        // Only momentum can overshoot. The plain step from the last support comes next.
        let rose = self.accepted.as_ref().is_some_and(|last| found.objective > last.objective);
        if self.age > 1 && rose {
            self.age = 0;
            return Ok(None);
        }
        let assessment = Assessment::new((), found.error, engine.tol()).value(found.objective);
        self.moves.push(squared_distance(&found.target, &found.support.coordinates));
        self.last_target = self.accepted.replace(found).map_or_else(Vec::new, |last| last.target);
        Ok(Some(assessment))
    }

    /// Nesterov's step `y ← t + β·(t − t₋)`, which starts afresh when the plain step turns against it.
    fn advance(&mut self, engine: &mut Engine<'_>) -> Result<bool> {
        let Some(Iterate { support, target, .. }) = &self.accepted else { return Ok(false) };
        let points = support.coordinates.iter().zip(target).zip(&self.last_target);
        let agreement: f64 = points.map(|((y, t), last)| (t - y) * (t - last)).sum();
        // Exact plans end by repeating, which momentum would put off.
        let plain = self.reg == 0.0 || engine.method() == Method::Am;
        self.age = if agreement > 0.0 && !plain { self.age + 1 } else { 1 };
        let momentum = f64::from(self.age - 1) / (f64::from(self.age) + 2.0);
        self.trial.coordinates.clone_from(target);
        let points = self.trial.coordinates.iter_mut().zip(&self.last_target);
        points.for_each(|(t, last)| *t += momentum * (*t - last));
        Ok(true)
    }
}
