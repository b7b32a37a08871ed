//! Optimal transport between two weighted sets, regularised or with proven bounds.

mod anneal;
pub(crate) mod average;
mod batch;
pub(crate) mod certify;
mod correction;
mod divergence;
pub(crate) mod dual;
mod exact;
mod gradient;
mod instance;
mod joint;
mod measure;
pub(crate) mod regularized;
mod solution;
mod symmetric;

pub use crate::coupling::{Plan, PlanParts};
pub use batch::Batch;
pub use certify::Gap;
pub use divergence::Divergence;
pub use solution::Solution;

pub(crate) use instance::{LEAST_SHARE, logs};

use crate::control::Communicator;
use crate::cost::Cost;
use crate::engine::{Engine, Team};
use crate::operator::PARALLEL_ENTRIES;
use crate::{Error, Result, Settings, check};
use instance::Instance;

/// Totals this close, relatively, are taken to be equal.
const SAME_TOTAL: f64 = 1e-6;

/// The problem of moving the `source` weights onto the `target` weights at least cost.
///
/// [`solve`](Self::solve) minimises `⟨C, P⟩ + γ·KL(P ‖ a⊗b)` over plans `P` with those marginals,
/// and [`certify`](Self::certify) brackets the least `⟨C, P⟩`. Weights may be zero, costs negative
/// and pairs forbidden. If the forbidden pairs leave no plan, the status is `infeasible`.
///
/// ```
/// use slalom::{Matrix, Points, Settings, Transport};
///
/// let x = Matrix::row_major(&[0.0, 1.0], 2, 1)?;
/// let y = Matrix::row_major(&[0.5, 1.5, 2.5], 3, 1)?;
/// let (a, b) = ([0.5, 0.5], [0.5, 0.25, 0.25]);
/// let solution = Transport::new(&a, &b, Points::new(x, y)?)?.solve(0.01, &Settings::default())?;
/// assert!(solution.report().converged() && (solution.cost() - 0.75).abs() < 1e-5);
/// # Ok::<(), slalom::Error>(())
/// ```
#[derive(Clone)]
pub struct Transport<'a> {
    source: &'a [f64],
    target: &'a [f64],
    /// The cost as it was given, which knows its points, and the same made quick to read.
    given: Cost<'a>,
    cost: Cost<'a>,
    /// The totals of the weights as they were given.
    totals: [f64; 2],
    /// The total that both sides are scaled to, if any.
    rescaled: Option<f64>,
    /// `ρ₁` and `ρ₂`.
    penalties: [f64; 2],
    comm: Communicator<'a>,
}

impl<'a> Transport<'a> {
    /// `cost` has a row for each source weight and a column for each target weight.
    ///
    /// The two totals may be any positive number. If they are within 1e-6 of each other, relatively,
    /// the target is rescaled to match. Further apart, solving needs [`normalize`](Self::normalize)
    /// or [`unbalanced`](Self::unbalanced).
    pub fn new(source: &'a [f64], target: &'a [f64], cost: impl Into<Cost<'a>>) -> Result<Self> {
        Self::among(Communicator::default(), source, target, cost.into())
    }

    /// A problem whose rows are shared among a team. Each member gives its own source weights and
    /// rows of the cost, of which it may have none, and all of the target weights.
    ///
    /// Every member then makes the same calls. A solution's numbers are those of the whole problem;
    /// its plan and source potential are for this member's rows. Forbidden pairs and the primal
    /// average are refused.
    pub fn shared(
        team: &'a dyn Team,
        source: &'a [f64],
        target: &'a [f64],
        cost: impl Into<Cost<'a>>,
    ) -> Result<Self> {
        Self::among(Communicator::new(Some(team)), source, target, cost.into())
    }

    fn among(
        comm: Communicator<'a>,
        source: &'a [f64],
        target: &'a [f64],
        cost: Cost<'a>,
    ) -> Result<Self> {
        let own_totals = || {
            let (rows, columns) = cost.shape();
            if (rows, columns) != (source.len(), target.len()) {
                let (sources, targets) = (source.len(), target.len());
                let reason = format!(
                    "it has {rows} rows and {columns} columns, for {sources} source and {targets} target weights"
                );
                return Err(Error::invalid("cost", reason));
            }
            let idle = !comm.is_serial() && source.iter().all(|&weight| weight == 0.0);
            Ok([
                if idle { 0.0 } else { check::weights("source", source)? },
                check::weights("target", target)?,
            ])
        };
        let [own, target_total] = comm.all_ok(own_totals())?;
        let source_total = check::weights("source", &comm.sum([own]))?;
        let columns = target.len() as f64;
        let digest =
            target.iter().zip(1..).map(|(weight, at)| weight / target_total * f64::from(at)).sum();
        let ends = comm.max([columns, -columns, target_total, -target_total, digest, -digest]);
        if ends.chunks(2).any(|ends| ends[0] != -ends[1]) {
            return Err(Error::invalid("target", "the members of the team have different ones"));
        }
        let (cost, given) = (cost.cached(), cost);
        comm.all_ok(cost.extent())?;
        let (totals, penalties) = ([source_total, target_total], [f64::INFINITY; 2]);
        Ok(Self { source, target, given, cost, totals, rescaled: None, penalties, comm })
    }

    /// Scales both sides' weights to a total of 1.
    pub fn normalize(self) -> Self {
        Self { rescaled: Some(1.0), ..self }
    }

    /// Replaces the marginal constraints with the penalties `source·KL(P1 ‖ a)` and
    /// `target·KL(Pᵀ1 ‖ b)`. An infinite one keeps its side exact.
    pub fn unbalanced(self, source: f64, target: f64) -> Result<Self> {
        match [source, target].into_iter().find(|penalty| penalty.is_nan() || *penalty <= 0.0) {
            Some(penalty) => {
                Err(Error::invalid("unbalanced", format!("must be positive, not {penalty}")))
            }
            None => Ok(Self { penalties: [source, target], ..self }),
        }
    }

    /// Solves the problem regularised by `γ = reg`, which is in the units of the cost.
    ///
    /// The tolerance bounds the marginal error. A warm start is an earlier solution's target
    /// potential, alone or after its source potential.
    pub fn solve(&self, reg: f64, settings: &Settings<'_>) -> Result<Solution<'a>> {
        self.run(settings, |engine| self.solve_on(engine, reg, engine.tol(), engine.warm_start()))
    }

    /// [`solve`](Self::solve) as one part of a larger solve, with a tolerance and a start of its own.
    pub(crate) fn solve_on(
        &self,
        engine: &mut Engine<'_>,
        reg: f64,
        tol: f64,
        start: Option<&[f64]>,
    ) -> Result<Solution<'a>> {
        self.comm.all_ok(self.cost.check_reg(reg))?;
        let instance = Instance::new(self, reg)?;
        let warm = instance.warm_start(start)?;
        regularized::solve(instance, reg, tol, warm, engine)
    }

    /// Solves the unregularised problem until proven bounds on its least cost are within `eps`: a
    /// number, or [`Gap::default`] for 1%. The plan meets the marginals exactly.
    ///
    /// With a [primal-dual](crate::Method::is_primal_dual) method this is the paper's Algorithm 3,
    /// which stores a dense plan.
    pub fn certify(&self, eps: impl Into<Gap>, settings: &Settings<'_>) -> Result<Solution<'a>> {
        let gap = eps.into().checked()?;
        if !self.is_balanced() {
            return Err(Error::invalid(
                "unbalanced",
                "needs a regularisation (reg); bounds are for exact marginals",
            ));
        }
        self.run(settings, |engine| certify::solve(Instance::new(self, 0.0)?, gap, engine))
    }

    fn is_balanced(&self) -> bool {
        self.penalties == [f64::INFINITY; 2]
    }

    fn check_totals(&self) -> Result<()> {
        let [source_total, target_total] = self.totals;
        if self.is_balanced() && self.rescaled.is_none() && !same_total(source_total, target_total)
        {
            return Err(Error::UnequalTotals { source_total, target_total });
        }
        Ok(())
    }

    /// The totals of the weights in the problem that is solved.
    fn wanted_totals(&self) -> [f64; 2] {
        match self.rescaled {
            Some(total) => [total; 2],
            None if self.is_balanced() => [self.totals[0]; 2],
            None => self.totals,
        }
    }

    /// Starts the engine. A team's calls must stay on the caller's thread.
    fn run<T: Send>(
        &self,
        settings: &Settings<'_>,
        solve: impl FnOnce(&mut Engine<'_>) -> Result<T> + Send,
    ) -> Result<T> {
        let mut engine = Engine::shared(settings, self.comm)?;
        if self.comm.is_serial() {
            on_pool(&self.cost, || solve(&mut engine))
        } else {
            solve(&mut engine)
        }
    }
}

/// Moves work on a large cost onto the pool, where handing out a pass costs far less than from
/// outside.
pub(crate) fn on_pool<T: Send>(cost: &Cost<'_>, work: impl FnOnce() -> T + Send) -> T {
    let (rows, columns) = cost.shape();
    if rows.saturating_mul(columns) < PARALLEL_ENTRIES { work() } else { rayon::scope(|_| work()) }
}

pub(crate) fn same_total(one: f64, other: f64) -> bool {
    (one - other).abs() <= SAME_TOTAL * one.max(other)
}

impl std::fmt::Debug for Transport<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = formatter.debug_struct("Transport");
        fields.field("cost", &self.cost).field("penalties", &self.penalties).finish_non_exhaustive()
    }
}
