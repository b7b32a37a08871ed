//! Making plans meet one barycenter when forbidden pairs keep some of them from their mean.
//!
//! For three measures or more that is no flow problem. So the plans are projected, in relative
//! entropy, onto the constraints. That is again a barycenter problem, with the costs `−ln Pₗ` and
//! `γ = 1`. Its potentials stay near zero, so it gets every digit however small `γ` had become.

use super::Barycenter;
use super::dual::Dual;
use super::instance::Instance;
use crate::cost::{Cost, Scan};
use crate::coupling::plan::from_rows;
use crate::coupling::rounding::Rounded;
use crate::engine::{Assessment, Engine, Method, Stages};
use crate::{Result, Status, check};

/// The marginal error at which the plans count as meeting.
const TOL: f64 = 1e-13;
/// The most that one projection lowers the error by. The next starts from potentials of zero again.
const REDUCTION: f64 = 1e-6;
/// Each allowed pair first gets this share of the error, spread evenly, so that mass can move there.
const SPREAD: f64 = 0.1;
const LEAST_SPREAD: f64 = 1e-12;

/// For each row, its `(column, mass)` pairs.
type Rows = Vec<Vec<(usize, f64)>>;

/// A barycenter, and plans that meet it.
type Repaired = (Vec<f64>, Vec<Rounded>);

struct Repair<'r, 'a> {
    instance: &'r Instance<'r, 'a>,
    plans: Vec<Rows>,
    error: f64,
}

/// Repairs the plans at `point`, whose marginal error is `error`, unless memory cannot hold them
/// entry by entry. The status is `Infeasible` if the allowed pairs are proven to leave no barycenter.
pub(super) fn repair(
    dual: &Dual<'_, '_>,
    point: &[f64],
    error: f64,
    engine: &mut Engine<'_>,
) -> Result<(Option<Repaired>, Status)> {
    let instance = dual.instance;
    let pairs = dual.map(point, |_, part, v| {
        let rows = Scan::whole(v).map(part.kernel.cost(), &mut [], |row| row.costs.len() as f64);
        Ok(rows.iter().sum::<f64>())
    })?;
    if instance.comm.all_ok(check::room("", 12.0 * pairs.iter().sum::<f64>(), "")).is_err() {
        return Ok((None, Status::Stalled));
    }
    let even = (SPREAD * error).max(LEAST_SPREAD) / instance.width() as f64;
    let plans = dual.map(point, |_, part, v| {
        let (cost, ceiling) = (part.kernel.cost(), part.measure.extent.ceiling);
        let rows = Scan { reg: part.kernel.reg(), ..Scan::whole(v) }.map(cost, &mut [], |row| {
            let (mass, sum) = (part.measure.masses[row.number], row.exponentiate());
            let allowed = (0..row.costs.len()).filter(|&at| mass > 0.0 && row.costs[at] <= ceiling);
            allowed.map(|at| (row.column(at), mass * (row.exponents[at] / sum + even))).collect()
        });
        cost.finished().map(|()| rows)
    })?;
    // Only the default method takes the Newton steps that get the last digits.
    let method = engine.method();
    engine.set_method(Method::Aam);
    let outcome = engine.run_stages(&mut Repair { instance, plans, error });
    engine.set_method(method);
    outcome
}

impl Stages for Repair<'_, '_> {
    type Answer = Repaired;

    fn solve(&mut self, engine: &mut Engine<'_>) -> Result<Status> {
        let Instance { measures, comm, .. } = self.instance;
        let cost = |(plan, masses): (&Rows, &Vec<f64>)| {
            let costs = plan.iter().zip(masses).map(|(row, mass)| {
                row.iter().map(|&(column, entry)| (column, (mass / entry).ln())).collect()
            });
            Cost::sparse(from_rows(self.instance.width(), costs).view())
        };
        let (masses, weights): (Vec<_>, Vec<_>) =
            measures.iter().map(|m| (m.masses.clone(), m.weight)).unzip();
        let costs = self.plans.iter().zip(&masses).map(cost).collect::<Result<_>>()?;
        let problem =
            Barycenter::among(*comm, super::views(&masses), None, costs)?.weights(&weights)?;
        let control = engine.control().clone();
        let projection = Instance::new(&problem, 1.0, f64::INFINITY, &control)?;
        if projection.stranded {
            return Ok(Status::Infeasible);
        }
        let (mut dual, mut point) =
            (Dual::new(&projection, 1.0, &control)?, vec![0.0; projection.size()]);
        let status = engine.run(&mut dual, &mut point, (REDUCTION * self.error).max(TOL / 4.0))?;
        control.check()?;
        let plans = projection.unmeasured(&dual, &point, engine.report(status)).plans;
        for (rows, plan) in self.plans.iter_mut().zip(plans.into_iter().flatten()) {
            let list = |row: sprs::CsVecView<'_, f64>| row.iter().map(|(j, &x)| (j, x)).collect();
            *rows = plan.to_sparse(0.0)?.outer_iterator().map(list).collect();
        }
        Ok(status)
    }

    fn assess(&mut self, _: Status, _: &mut Engine<'_>) -> Result<Option<Assessment<Repaired>>> {
        let (instance, mut sums) = (self.instance, vec![0.0; self.instance.size()]);
        for (plan, sums) in self.plans.iter().zip(sums.chunks_mut(instance.width())) {
            plan.iter().flatten().for_each(|&(column, mass)| sums[column] += mass);
        }
        let barycenter = instance.barycenter(sums.chunks(instance.width()));
        let pairs = instance.measures.iter().zip(self.plans.iter().cloned());
        let plans: Vec<_> = pairs
            .map(|(measure, plan)| measure.rounding(&measure.cost, &barycenter).explicit(plan))
            .collect();
        [self.error] = instance.mean(plans.iter().map(|plan| [plan.error]));
        Ok(Some(Assessment::new((barycenter, plans), self.error, TOL)))
    }

    fn patience(&self) -> u64 {
        1
    }
}
