//! Wasserstein barycenters on a fixed support: regularised, debiased, or with proven bounds.

mod anneal;
mod average;
mod bracket;
mod caution;
mod certify;
mod debias;
mod dual;
mod instance;
mod joint;
mod regularized;
mod repair;
mod solution;

pub use solution::Solution;

use crate::control::Communicator;
use crate::cost::Cost;
use crate::engine::{Engine, Team};
use crate::entropic::Gap;
use crate::{Error, Result, Settings, Status, check};
use instance::Instance;

/// The problem of finding the histogram that is nearest, on average, to several measures.
///
/// [`solve`](Self::solve) minimises `Σ wₗ (⟨Cₗ, Pₗ⟩ + γ Σ Pₗ ln Pₗ)` over plans `Pₗ` whose rows sum
/// to the measures and whose columns all sum to one histogram, the barycenter.
/// [`certify`](Self::certify) brackets the least `Σ wₗ ⟨Cₗ, Pₗ⟩`.
///
/// Each measure is scaled to a total of 1, and may have empty cells. Costs may be rectangular,
/// asymmetric or negative. If forbidden pairs leave no barycenter, the status is `infeasible`.
///
/// ```
/// use slalom::{Barycenter, Grid, Settings};
///
/// let (left, right) = ([1.0, 0.0, 0.0, 0.0, 0.0], [0.0, 0.0, 0.0, 0.0, 1.0]);
/// let problem = Barycenter::new(&[left, right], Grid::new(&[5])?)?.weights(&[0.25, 0.75])?;
/// let solution = problem.solve(0.005, &Settings::default())?;
/// assert!(solution.report().converged() && solution.barycenter()[3] > 0.999);
/// # Ok::<(), slalom::Error>(())
/// ```
#[derive(Clone)]
pub struct Barycenter<'a> {
    /// Each has a total of 1.
    measures: Vec<Vec<f64>>,
    /// One for each measure.
    costs: Vec<Cost<'a>>,
    /// The cost, if all measures were given the same.
    common: Option<Cost<'a>>,
    columns: usize,
    /// They total 1 over the whole team.
    weights: Vec<f64>,
    debiased: bool,
    comm: Communicator<'a>,
}

impl<'a> Barycenter<'a> {
    /// Measures of equal weight with one cost. It has a row for each entry of a measure, and a
    /// column for each entry of the barycenter.
    pub fn new(measures: &[impl AsRef<[f64]>], cost: impl Into<Cost<'a>>) -> Result<Self> {
        Self::among(Communicator::default(), copies(measures), Some(cost.into()), Vec::new())
    }

    /// Measures of equal weight, each with its own cost. All costs have the same number of columns.
    pub fn with_costs(
        measures: &[impl AsRef<[f64]>],
        costs: impl IntoIterator<Item = impl Into<Cost<'a>>>,
    ) -> Result<Self> {
        let costs = costs.into_iter().map(Into::into).collect();
        Self::among(Communicator::default(), copies(measures), None, costs)
    }

    /// As [`new`](Self::new), with the measures shared out among a team. Each member gives its own,
    /// of which it may have none, and the same cost.
    ///
    /// Every member then makes the same calls. A solution's barycenter and numbers are those of the
    /// whole problem; weights, plans, potentials and a warm start are for this member's measures.
    pub fn shared(
        team: &'a dyn Team,
        measures: &[impl AsRef<[f64]>],
        cost: impl Into<Cost<'a>>,
    ) -> Result<Self> {
        Self::among(Communicator::new(Some(team)), copies(measures), Some(cost.into()), Vec::new())
    }

    /// As [`shared`](Self::shared), with a cost for each of this member's measures.
    pub fn shared_with_costs(
        team: &'a dyn Team,
        measures: &[impl AsRef<[f64]>],
        costs: impl IntoIterator<Item = impl Into<Cost<'a>>>,
    ) -> Result<Self> {
        let costs = costs.into_iter().map(Into::into).collect();
        Self::among(Communicator::new(Some(team)), copies(measures), None, costs)
    }

    fn among(
        comm: Communicator<'a>,
        mut measures: Vec<Vec<f64>>,
        common: Option<Cost<'a>>,
        costs: Vec<Cost<'a>>,
    ) -> Result<Self> {
        let common = common.map(|cost| cost.cached());
        let costs = match &common {
            Some(cost) => vec![cost.clone(); measures.len()],
            None => costs.iter().map(Cost::cached).collect(),
        };
        let own_columns = costs.iter().chain(&common).map(|cost| cost.shape().1).max();
        let [columns] = comm.max([own_columns.unwrap_or(0) as f64]).map(|most| most as usize);
        let [count] = comm.sum([measures.len() as f64]);
        let mut own_checks = || {
            if count == 0.0 {
                return Err(Error::invalid("measures", "there are none"));
            }
            check::length("costs", measures.len(), costs.len())?;
            // A solve holds about two dozen vectors for each measure.
            let points = costs.iter().map(|cost| cost.shape().0.max(columns) as f64).sum::<f64>();
            check::room("this barycenter", 24.0 * points, crate::memory::FEWER_POINTS)?;
            for (number, (measure, cost)) in measures.iter_mut().zip(&costs).enumerate() {
                normalize(measure, cost.shape().0).map_err(|reason| {
                    Error::invalid("measures", format!("in number {number} (from 0), {reason}"))
                })?;
            }
            for cost in costs.iter().chain(&common) {
                match cost.shape().1 {
                    0 => return Err(Error::invalid("cost", "it has no columns")),
                    own if own == columns => cost.extent()?,
                    own => {
                        let reason = format!("one has {own} columns and another {columns}");
                        return Err(Error::invalid("cost", reason));
                    }
                };
            }
            Ok(())
        };
        comm.all_ok(own_checks())?;
        let weights = vec![1.0 / count; measures.len()];
        Ok(Self { measures, costs, common, columns, weights, debiased: false, comm })
    }

    /// Sets `wₗ`, one for each measure. They are scaled to a total of 1, and may be zero.
    pub fn weights(self, weights: &[f64]) -> Result<Self> {
        let own_total = || {
            check::length("weights", self.measures.len(), weights.len())?;
            let idle = weights.iter().all(|&weight| weight == 0.0);
            if idle { Ok(0.0) } else { check::weights("weights", weights) }
        };
        let total = check::weights("weights", &self.comm.sum([self.comm.all_ok(own_total())?]))?;
        Ok(Self { weights: weights.iter().map(|weight| weight / total).collect(), ..self })
    }

    /// Removes the blur that `γ` causes, after Janati, Cuturi and Gramfort (2020): the barycenter of
    /// copies of one measure is then that measure.
    ///
    /// It needs one cost for all measures: a grid, points, or a symmetric matrix.
    pub fn debias(self) -> Self {
        Self { debiased: true, ..self }
    }

    /// The `γ` that blurs a barycenter on [`Grid::new(shape)`](crate::Grid::new) by one cell: its
    /// kernel is a Gaussian with that standard deviation.
    pub fn grid_reg(shape: &[usize]) -> f64 {
        let steps = shape.iter().fold(2, |longest, &side| longest.max(side)) - 1;
        2.0 / (steps as f64).powi(2)
    }

    /// Solves the problem regularised by `γ = reg`, which is in the units of the cost.
    ///
    /// The tolerance bounds the marginal error. A warm start is an earlier solution's
    /// [`potentials`](Solution::potentials).
    pub fn solve(&self, reg: f64, settings: &Settings<'_>) -> Result<Solution<'a>> {
        let mut costs = self.costs.iter().chain(&self.common);
        self.comm.all_ok(costs.try_for_each(|cost| cost.check_reg(reg)))?;
        self.run(reg, settings, &|instance, engine| regularized::solve(instance, reg, engine))
    }

    /// Solves the unregularised problem until proven bounds on its least cost are within `eps`: a
    /// number, or [`Gap::default`] for 1%. The plans meet the measures and the barycenter exactly.
    ///
    /// With a [primal-dual](crate::Method::is_primal_dual) method this is the paper's Algorithm 5,
    /// which stores dense plans.
    pub fn certify(&self, eps: impl Into<Gap>, settings: &Settings<'_>) -> Result<Solution<'a>> {
        let gap = self.comm.all_ok(eps.into().checked())?;
        if self.debiased {
            return Err(Error::invalid("debias", "needs a regularisation (reg) to undo"));
        }
        self.run(0.0, settings, &|instance, engine| certify::solve(instance, gap, engine))
    }

    fn run(
        &self,
        reg: f64,
        settings: &Settings<'_>,
        solve: Solver<'_, 'a>,
    ) -> Result<Solution<'a>> {
        let mut engine = Engine::shared(settings, self.comm)?;
        let entries = self.measures.len() as f64 * self.columns as f64;
        self.comm.all_ok(check::room("the potentials", entries, "use fewer columns"))?;
        let mut attempts = || {
            let instance = Instance::new(self, reg, false)?;
            let solution = solve(&instance, &mut engine)?;
            if instance.huge && solution.report.status == Status::Infeasible {
                // The huge costs must be paid after all.
                return solve(&Instance::new(self, reg, true)?, &mut engine);
            }
            Ok(solution)
        };
        // On the pool, handing out a pass costs far less than from outside.
        if self.comm.is_serial() && dual::is_large(self.costs.iter()) {
            rayon::scope(|_| attempts())
        } else {
            attempts()
        }
    }
}

type Solver<'s, 'a> =
    &'s (dyn Fn(&Instance<'_, 'a>, &mut Engine<'_>) -> Result<Solution<'a>> + Sync);

fn copies(measures: &[impl AsRef<[f64]>]) -> Vec<Vec<f64>> {
    measures.iter().map(|measure| measure.as_ref().to_vec()).collect()
}

/// Scales a measure to a total of 1, or says what is wrong with it.
fn normalize(measure: &mut [f64], rows: usize) -> Result<(), String> {
    if measure.len() != rows {
        return Err(format!("there are {} entries for a cost of {rows} rows", measure.len()));
    }
    let total = check::weights("measures", measure).map_err(|error| match error {
        Error::Invalid { reason, .. } => reason,
        other => other.to_string(),
    })?;
    measure.iter_mut().for_each(|mass| *mass /= total);
    Ok(())
}

impl std::fmt::Debug for Barycenter<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = formatter.debug_struct("Barycenter");
        fields.field("weights", &self.weights).field("columns", &self.columns);
        fields.field("debiased", &self.debiased).finish_non_exhaustive()
    }
}
