//! Huge costs first count as forbidden. If that leaves no barycenter, they are paid after all, the
//! lightest measure's first.

use super::instance::Instance;
use super::{Barycenter, Solution};
use crate::engine::{Assessment, Engine, Stages};
use crate::{Result, Status};

pub(super) type Solver<'s, 'a> =
    &'s (dyn Fn(&Instance<'_, 'a>, &mut Engine<'_>) -> Result<Solution<'a>> + Sync);

pub(super) struct Attempts<'s, 'a> {
    pub problem: &'s Barycenter<'a>,
    pub reg: f64,
    pub solve: Solver<'s, 'a>,
    /// The weighted cost that is paid anyway.
    pub paid: f64,
    /// The last attempt's solution, with its own report.
    pub found: Option<Solution<'a>>,
}

impl Stages for Attempts<'_, '_> {
    type Answer = ();

    fn solve(&mut self, engine: &mut Engine<'_>) -> Result<Status> {
        let instance = Instance::new(self.problem, self.reg, self.paid, engine.control())?;
        let solution = (self.solve)(&instance, engine)?;
        self.paid = instance.least_unpaid;
        if solution.report.status == Status::Infeasible && self.paid.is_finite() {
            return Ok(Status::Restart);
        }
        Ok(self.found.insert(solution).report.status)
    }

    fn assess(&mut self, _: Status, _: &mut Engine<'_>) -> Result<Option<Assessment<()>>> {
        Ok(None)
    }

    fn advance(&mut self, _: &mut Engine<'_>) -> Result<bool> {
        Ok(self.found.is_none())
    }
}
