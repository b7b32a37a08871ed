//! The front of the exact solver.

use super::{Plan, PlanParts, Solution, Transport};
use crate::coupling::exact::{Simplex, Vertex};
use crate::engine::Engine;
use crate::entropic::bounds::{Bounds, resolution};
use crate::entropic::{Gap, Pair};
use crate::{Error, Result, Settings};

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
        let mut engine = Engine::new(settings)?;
        self.pair.exact(None, engine.warm_start(), &mut engine)
    }
}

impl<'a> Pair<'a> {
    /// Finds an optimal vertex. With an `early_stop`, finds the first whose bounds are within its gap, and
    /// pivots on no more than its number of points.
    pub(super) fn exact(
        &self,
        early_stop: Option<(Gap, usize)>,
        start: Option<&[f64]>,
        engine: &mut Engine<'_>,
    ) -> Result<Solution<'a>> {
        if !self.is_balanced() {
            return Err(Error::invalid("unbalanced", "needs a regularisation (reg)"));
        }
        if !self.comm.is_serial() {
            return Err(Error::invalid("exact", "cannot be shared among processes"));
        }
        self.check_totals()?;
        self.attempt(0.0, engine, |engine| self.find_vertex(early_stop, start, engine))
    }

    fn find_vertex(
        &self,
        early_stop: Option<(Gap, usize)>,
        start: Option<&[f64]>,
        engine: &mut Engine<'_>,
    ) -> Result<Solution<'a>> {
        let ([source, target], mass) = (&self.wanted_weights(), self.partial_mass()?);
        let mut simplex = Simplex::new(source, target, &self.cost)?;
        if let Some(mass) = mass {
            simplex = simplex.partial(mass)?;
        }
        if let Some(start) = start {
            let both = start.len() == source.len() + target.len();
            simplex = simplex.start_near(if both { &start[source.len()..] } else { start });
        }
        let Some((gap, most_points)) = early_stop else {
            return Ok(self.at_vertex(simplex.solve(engine)?, engine));
        };

        let mass = mass.unwrap_or(self.wanted_totals()[0]);
        let extent = self.cost.clone().with_control(engine.control()).extent()?;
        let resolution = resolution(&self.cost, extent, source);
        let bounds = Bounds::new(gap, mass, extent.low, extent.range, resolution);
        let between = |lower: f64, upper: f64| {
            let mut bounds = bounds;
            (bounds.lower, bounds.upper) = (lower, upper);
            bounds
        };
        let goal = |upper: f64| between(upper, upper).allowed();
        let mut solution = self.at_vertex(simplex.goal(&goal, most_points).solve(engine)?, engine);
        // An optimal vertex may still miss a gap that floating point cannot resolve.
        if let Some((lower, upper)) = solution.bounds {
            let closed = between(lower / mass, upper / mass).is_closed();
            solution.report.status = solution.report.status.measured(closed);
        }
        Ok(solution)
    }

    /// The weights, scaled to one total if that was asked for.
    pub(super) fn wanted_weights(&self) -> [Vec<f64>; 2] {
        [(self.source, self.totals[0]), (self.target, self.totals[1])].map(|(weights, total)| {
            let scaled = |&weight: &f64| self.rescaled.map_or(weight, |new| weight / total * new);
            weights.iter().map(scaled).collect()
        })
    }

    fn at_vertex(&self, vertex: Vertex, engine: &Engine<'_>) -> Solution<'a> {
        let (cost, lower, upper) = (vertex.cost(), vertex.lower(), vertex.upper());
        let (status, marginal_error) = (vertex.status(), vertex.marginal_error());
        let Vertex { plan, potentials, .. } = vertex;
        let mass = plan.data().iter().sum();
        let plan = Plan::new(self.cost.clone(), PlanParts::explicit(plan));
        let bounded = Solution::bounded(self, cost, (lower, upper), engine.report(status));
        Solution { plan, potentials, mass, marginal_error, ..bounded }
    }
}
