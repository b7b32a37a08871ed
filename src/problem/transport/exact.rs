//! The front of the exact solver.

use std::sync::OnceLock;

use super::{Plan, PlanParts, Solution, Transport};
use crate::coupling::exact::{Simplex, Vertex};
use crate::engine::Engine;
use crate::entropic::{Pair, on_pool};
use crate::{Error, Report, Result, Settings, Status};

impl<'a> Transport<'a> {
    /// Solves the unregularised problem exactly. The plan is an optimal vertex, with at most
    /// `n + m − 1` [entries](Plan::entries), and the potentials prove it over all pairs.
    ///
    /// Of the settings, the limits, the hooks and the warm start apply. A solve that is cut short
    /// returns a plan that meets the marginals, with true bounds.
    ///
    /// ```
    /// use slalom::{Matrix, Points, Settings, Transport};
    ///
    /// let x = Matrix::row_major(&[0.0, 0.0, 5.0, 0.0], 2, 2)?;
    /// let y = Matrix::row_major(&[5.0, 1.0, 0.0, 1.0], 2, 2)?;
    /// let problem = Transport::new(&[1.0; 2], &[1.0; 2], Points::new(x, y)?)?;
    /// let solution = problem.exact(&Settings::default())?;
    /// assert_eq!((solution.cost(), solution.plan().permutation()), (2.0, Some(vec![1, 0])));
    /// # Ok::<(), slalom::Error>(())
    /// ```
    pub fn exact(&self, settings: &Settings<'_>) -> Result<Solution<'a>> {
        self.pair.exact(&mut Engine::new(settings)?)
    }
}

impl<'a> Pair<'a> {
    fn exact(&self, engine: &mut Engine<'_>) -> Result<Solution<'a>> {
        if !self.is_balanced() {
            return Err(Error::invalid("unbalanced", "needs a regularisation (reg)"));
        }
        if !self.comm.is_serial() {
            return Err(Error::invalid("exact", "cannot be shared among processes"));
        }
        self.check_totals()?;
        on_pool(&self.cost, || {
            let weights = self.wanted_weights();
            let vertex = self.simplex(&weights, engine)?.solve(engine)?;
            Ok(self.at_vertex(vertex, engine))
        })
    }

    /// The weights, scaled to one total if that was asked for.
    fn wanted_weights(&self) -> [Vec<f64>; 2] {
        [(self.source, self.totals[0]), (self.target, self.totals[1])].map(|(weights, total)| {
            let scaled = |&weight: &f64| self.rescaled.map_or(weight, |new| weight / total * new);
            weights.iter().map(scaled).collect()
        })
    }

    fn simplex<'s>(
        &'s self,
        [source, target]: &'s [Vec<f64>; 2],
        engine: &Engine<'s>,
    ) -> Result<Simplex<'s>> {
        let simplex = Simplex::new(source, target, &self.cost)?;
        Ok(match engine.warm_start() {
            Some(both) if both.len() == source.len() + target.len() => {
                simplex.start_near(&both[source.len()..])
            }
            Some(potential) => simplex.start_near(potential),
            None => simplex,
        })
    }

    fn at_vertex(&self, vertex: Vertex, engine: &Engine<'_>) -> Solution<'a> {
        let (cost, lower, upper) = (vertex.cost(), vertex.lower(), vertex.upper());
        let (status, marginal_error) = (vertex.status(), vertex.marginal_error());
        let Vertex { plan, potentials, .. } = vertex;
        let mass = plan.data().iter().sum();
        let parts = PlanParts { entries: Some(plan), ..Default::default() };
        Solution {
            problem: self.clone(),
            measured: true,
            plan: Plan { cost: self.cost.clone(), parts },
            potentials,
            isolated: Default::default(),
            cost: OnceLock::from(cost),
            objective: cost,
            gap: upper - lower,
            mass,
            marginal_error,
            bounds: (status != Status::Infeasible).then_some((lower, upper)),
            reg: 0.0,
            report: Report { error: upper - lower, ..engine.report(status) },
        }
    }
}
