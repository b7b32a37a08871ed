//! Wasserstein barycenters on a fixed support: regularised, debiased, unbalanced, or with proven
//! bounds.
//!
//! | | |
//! |---|---|
//! | blocks | each measure's row potential `uₗ`, solved inside the oracle, and the column potentials `vₗ`, with `Σ wₗ vₗ = 0` |
//! | value | `Σ wₗ ⟨pₗ, Lₗ⟩`, with `Lₗᵢ = ln Σⱼ exp(vₗⱼ − Cₗᵢⱼ/γ)` |
//! | gradient | `sₗ − q` in the inner product weighted by `w`, where `sₗ` holds plan `l`'s column sums and `q = Σ wₗ sₗ` |
//! | block minimiser | `vₗ ← vₗ + ln(r/sₗ)` with `r = Π sₗ^wₗ`, which lowers the value by `−ln Σ r` |

mod annealing;
mod attempts;
mod balanced;
mod bracket;
mod certify;
mod damping;
mod debias;
mod deconvolution;
mod dual;
mod instance;
mod joint;
mod newton;
mod regularized;
mod repair;
mod setup;
mod solution;
mod unbalanced;

pub use solution::Solution;

use crate::control::Communicator;
use crate::cost::Cost;
use crate::engine::{Engine, Team};
use crate::entropic::Gap;
use crate::entropic::bounds::require_balanced;
use crate::{Error, Result, Settings, check};
use attempts::{Attempts, Solver};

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
    /// What they were divided by.
    totals: Vec<f64>,
    /// One for each measure.
    costs: Vec<Cost<'a>>,
    /// The cost, if all measures were given the same: with its points, and made quick to read.
    given: Option<Cost<'a>>,
    common: Option<Cost<'a>>,
    columns: usize,
    /// They total 1 over the whole team.
    weights: Vec<f64>,
    debiased: bool,
    /// `ρ₁` and `ρ₂`, infinite for an exact side.
    penalties: [f64; 2],
    comm: Communicator<'a>,
}

impl<'a> Barycenter<'a> {
    /// Measures of equal weight with one cost. It has a row for each entry of a measure, and a
    /// column for each entry of the barycenter.
    pub fn new(measures: &[impl AsRef<[f64]>], cost: impl Into<Cost<'a>>) -> Result<Self> {
        Self::among(Communicator::default(), views(measures), Some(cost.into()), Vec::new())
    }

    /// Measures of equal weight, each with its own cost. All costs have the same number of columns.
    pub fn with_costs(
        measures: &[impl AsRef<[f64]>],
        costs: impl IntoIterator<Item = impl Into<Cost<'a>>>,
    ) -> Result<Self> {
        let costs = costs.into_iter().map(Into::into).collect();
        Self::among(Communicator::default(), views(measures), None, costs)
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
        Self::among(Communicator::new(Some(team)), views(measures), Some(cost.into()), Vec::new())
    }

    /// As [`shared`](Self::shared), with a cost for each of this member's measures.
    pub fn shared_with_costs(
        team: &'a dyn Team,
        measures: &[impl AsRef<[f64]>],
        costs: impl IntoIterator<Item = impl Into<Cost<'a>>>,
    ) -> Result<Self> {
        let costs = costs.into_iter().map(Into::into).collect();
        Self::among(Communicator::new(Some(team)), views(measures), None, costs)
    }

    fn among(
        comm: Communicator<'a>,
        views: Vec<&[f64]>,
        given: Option<Cost<'a>>,
        costs: Vec<Cost<'a>>,
    ) -> Result<Self> {
        let (common, mut totals) = (given.as_ref().map(Cost::cached), Vec::new());
        let mut measures = vec![Vec::new(); views.len()];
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
                measure.extend_from_slice(views[number]);
                totals.push(normalize(measure, cost.shape().0).map_err(|reason| {
                    Error::invalid("measures", format!("in number {number} (from 0), {reason}"))
                })?);
            }
            for cost in costs.iter().chain(&common) {
                match cost.shape().1 {
                    0 => return Err(Error::invalid("cost", "it has no columns")),
                    // A cost that takes long to read is checked in the solve, under its limits.
                    own if own == columns && !cost.is_quick_to_check() && comm.is_serial() => {}
                    own if own == columns => _ = cost.extent()?,
                    own => {
                        let reason = format!("one has {own} columns and another {columns}");
                        return Err(Error::invalid("cost", reason));
                    }
                };
            }
            Ok(())
        };
        comm.all_ok(own_checks())?;
        Ok(Self {
            weights: vec![1.0 / count; measures.len()],
            debiased: false,
            penalties: [f64::INFINITY; 2],
            measures,
            totals,
            costs,
            given,
            common,
            columns,
            comm,
        })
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

    /// Lets mass appear and vanish. The measures keep their own totals, and [`solve`](Self::solve)
    /// minimises `Σ wₗ (⟨Cₗ, Pₗ⟩ + γ Σ Pₗ (ln Pₗ − 1) + ρ₁·KL(Pₗ1 ‖ aₗ) + ρ₂·KL(Pₗᵀ1 ‖ q))`, with
    /// `ρ₁ = measures` and `ρ₂ = barycenter`. An infinite penalty keeps its side exact.
    ///
    /// ```
    /// use slalom::{Barycenter, Grid, Settings};
    ///
    /// // Too far apart to meet, so each keeps a quarter of its mass where it is.
    /// let problem = Barycenter::new(&[[4.0, 0.0], [0.0, 8.0]], Grid::new(&[2])?)?;
    /// let solution = problem.unbalanced(0.01, 0.01)?.solve(1e-6, &Settings::default())?;
    /// assert!((solution.barycenter()[0] - 1.0).abs() + (solution.barycenter()[1] - 2.0).abs() < 1e-2);
    /// # Ok::<(), slalom::Error>(())
    /// ```
    pub fn unbalanced(self, measures: f64, barycenter: f64) -> Result<Self> {
        let penalties = [measures, barycenter];
        let mut finite = penalties.into_iter().filter(|&penalty| penalty != f64::INFINITY);
        self.comm.all_ok(finite.try_for_each(|penalty| check::positive("unbalanced", penalty)))?;
        Ok(Self { penalties, ..self })
    }

    fn is_balanced(&self) -> bool {
        self.penalties == [f64::INFINITY; 2]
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
        self.comm.all_ok(check::positive("reg", reg))?;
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
        require_balanced(self.is_balanced())?;
        self.run(0.0, settings, &|instance, engine| certify::solve(instance, gap, engine))
    }

    fn run(
        &self,
        reg: f64,
        settings: &Settings<'_>,
        solve: Solver<'_, 'a>,
    ) -> Result<Solution<'a>> {
        let mut engine = Engine::shared(settings, self.comm)?;
        if self.debiased && !self.is_balanced() {
            return Err(Error::invalid("debias", "is for balanced barycenters only"));
        }
        if engine.averages() && (self.debiased || !self.is_balanced()) {
            let argument = if self.debiased { "debias" } else { "unbalanced" };
            return Err(Error::invalid(argument, "has no averaged plan"));
        }
        let entries = self.measures.len() as f64 * self.columns as f64;
        self.comm.all_ok(check::room("the potentials", entries, "use fewer columns"))?;
        let mut attempts = Attempts { problem: self, reg, solve, paid: 0.0, found: None };
        // On the pool, handing out a pass costs far less than from outside.
        let large = self.comm.is_serial() && dual::is_large(self.costs.iter());
        let mut run = || engine.run_stages(&mut attempts);
        let (_, status) = if large { rayon::scope(|_| run()) } else { run() }?;
        Ok(attempts.found.unwrap_or_else(|| self.empty(reg, engine.report(status))))
    }
}

fn views(measures: &[impl AsRef<[f64]>]) -> Vec<&[f64]> {
    measures.iter().map(AsRef::as_ref).collect()
}

/// Scales a measure to a total of 1, or says what is wrong with it.
fn normalize(measure: &mut [f64], rows: usize) -> Result<f64, String> {
    if measure.len() != rows {
        return Err(format!("there are {} entries for a cost of {rows} rows", measure.len()));
    }
    let total = check::weights("measures", measure).map_err(Error::into_reason)?;
    measure.iter_mut().for_each(|mass| *mass /= total);
    Ok(total)
}

debug_fields!(Barycenter<'_>, |it| weights: it.weights, columns: it.columns, debiased: it.debiased);
