//! Column generation: solve on the candidates, price all pairs, add those that violate, and repeat.

use super::basis::Basis;
use super::candidates::Candidates;
use super::instance::size;
use super::pricing::{Prices, price};
use super::{EarlyStop, Instance, Outcome, Pair};
use crate::engine::{Assessment, Engine, Stages};
use crate::{Result, Status};

/// Potentials this much larger than the plan's costs are short of digits to prove it.
const SWAMPED: f64 = 1e3;
/// The candidates that a round adds for a point with a violation.
const MORE_PAIRS: usize = 5;

pub(super) struct Rounds<'r, 'a> {
    instance: &'r Instance<'a>,
    stop: EarlyStop<'r>,
    candidates: Candidates,
    basis: Basis,
    /// The size of the plan's cost when its parts were last hung from the root afresh.
    released_at: f64,
    outcome: &'r mut Outcome,
}

impl<'r, 'a> Rounds<'r, 'a> {
    /// Starts from the outcome's plan, with `pairs` as the other candidates. The plan's connected
    /// parts are first aligned by the potentials `f` and `g`.
    pub fn new(
        instance: &'r Instance<'a>,
        stop: EarlyStop<'r>,
        outcome: &'r mut Outcome,
        [f, g]: &[Vec<f64>; 2],
        mut pairs: Vec<Pair>,
    ) -> Self {
        let allowed = outcome.plan.iter().filter(|arc| arc.cost < instance.toll);
        pairs.extend(allowed.map(|arc| (arc.row, arc.column, arc.cost)));
        let mut candidates = Candidates::new(instance.shape());
        candidates.extend(&pairs);
        let guess = |node: usize| if node < f.len() { f[node] } else { -g[node - f.len()] };
        let basis = Basis::new(instance.shape(), &outcome.plan, guess);
        Self { instance, stop, candidates, basis, released_at: f64::INFINITY, outcome }
    }

    fn potentials(&self) -> [Vec<f64>; 2] {
        let (rows, columns) = self.instance.shape();
        [
            (0..rows).map(|row| self.basis.row_potential(row)).collect(),
            (0..columns).map(|column| self.basis.column_potential(column)).collect(),
        ]
    }
}

impl Stages for Rounds<'_, '_> {
    type Answer = ();

    fn solve(&mut self, engine: &mut Engine<'_>) -> Result<Status> {
        loop {
            self.candidates.optimize(&mut self.basis, engine.control());
            self.outcome.plan = self.basis.plan();
            self.instance.sweep_dust(&mut self.outcome.plan);
            // One arc of huge cost that carries nothing makes every potential beyond it huge. Without
            // the arcs that carry nothing, the potentials are the least that prove the plan.
            let ([f, g], size) = (self.potentials(), size(&self.outcome.plan));
            let swamped = self.instance.size([&f, &g]) > SWAMPED * size;
            if !swamped || size >= 0.999 * self.released_at || engine.halt().is_some() {
                self.outcome.latest = g;
                return Ok(Status::Converged);
            }
            self.basis = Basis::new(self.instance.shape(), &self.outcome.plan, |_| 0.0);
            self.released_at = size;
        }
    }

    fn assess(&mut self, status: Status, _: &mut Engine<'_>) -> Result<Option<Assessment<()>>> {
        let (instance, mut potentials) = (self.instance, self.potentials());
        let (rows, columns) = instance.shape();
        // The side with many more points has the fewer partners each.
        let side = usize::from(columns > 2 * rows);
        let (own, other) = (&potentials[side], &potentials[1 - side]);
        let Prices { transform, pairs } = price(instance, side, Some(own), other, MORE_PAIRS)?;
        let fresh = pairs.iter().any(|&(row, column, cost)| {
            let (row, column) = (row as usize, column as usize);
            let (f, g) = (potentials[0][row], potentials[1][column]);
            self.basis.improves(cost - f - g, f, g) && !self.candidates.contains(row, column)
        });
        if fresh {
            self.candidates.extend(&pairs);
        }
        // Pivoting may have been cut short among the candidates.
        self.outcome.optimal = !fresh && !matches!(status, Status::TimeLimit | Status::Interrupted);
        potentials[side] = transform;
        self.outcome.offer_dual(instance, potentials);
        let upper = instance.upper(&self.outcome.plan);
        let gap = (upper - self.outcome.lower).max(0.0);
        let tol = if self.outcome.optimal { gap } else { instance.allowed(self.stop, upper) };
        let given = |value: f64| instance.units.to_given(value);
        Ok(Some(Assessment::new((), given(gap), given(tol)).value(given(upper))))
    }

    fn advance(&mut self, _: &mut Engine<'_>) -> Result<bool> {
        Ok(true)
    }

    /// Each round adds a pair that was not there, so the rounds end by themselves.
    fn patience(&self) -> u64 {
        u64::MAX
    }
}
