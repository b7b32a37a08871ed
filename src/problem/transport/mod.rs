//! Optimal transport between two weighted sets, regularised or with proven bounds.
//!
//! The dual is that of a [`Pair`]: its blocks are the two potentials, its gradient is the miss of the
//! marginals, and a block's minimiser is half of Sinkhorn's iteration. This plug-in adds the bounds,
//! the divergence, batches and gradients.

mod batch;
mod certify;
mod divergence;
mod each;
mod exact;
mod gradient;
mod implicit;
mod mirror;
mod partial;
mod route;
mod symmetric;

pub use crate::coupling::{Plan, PlanParts};
pub use crate::entropic::{Gap, Solution};
pub use batch::Batch;
pub use divergence::Divergence;
pub use each::{pairwise, solve_each};
pub use implicit::Sensitivity;

use crate::control::Communicator;
use crate::cost::Cost;
use crate::engine::{Engine, Team};
use crate::entropic::Pair;
use crate::entropic::bounds::require_balanced;
use crate::{Error, Result, Settings};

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
#[derive(Clone, Debug)]
pub struct Transport<'a> {
    pair: Pair<'a>,
}

impl<'a> Transport<'a> {
    /// `cost` has a row for each source weight and a column for each target weight.
    ///
    /// The two totals may be any positive number. If they are within 1e-6 of each other, relatively,
    /// the target is rescaled to match. Further apart, solving needs [`normalize`](Self::normalize)
    /// or [`unbalanced`](Self::unbalanced).
    pub fn new(source: &'a [f64], target: &'a [f64], cost: impl Into<Cost<'a>>) -> Result<Self> {
        Ok(Self { pair: Pair::new(source, target, cost)? })
    }

    /// A problem whose rows are shared among a team. Each member gives its own source weights and
    /// rows of the cost, of which it may have none, and all of the target weights.
    ///
    /// Every member then makes the same calls. A solution's numbers are those of the whole problem;
    /// its plan and source potential are for this member's rows. The primal average is refused, and
    /// so are forbidden pairs without a regularisation.
    pub fn shared(
        team: &'a dyn Team,
        source: &'a [f64],
        target: &'a [f64],
        cost: impl Into<Cost<'a>>,
    ) -> Result<Self> {
        Ok(Self { pair: Pair::among(Communicator::new(Some(team)), source, target, cost.into())? })
    }

    /// Scales both sides' weights to a total of 1.
    pub fn normalize(self) -> Self {
        Self { pair: self.pair.normalize() }
    }

    /// Replaces the marginal constraints with the penalties `source·KL(P1 ‖ a)` and
    /// `target·KL(Pᵀ1 ‖ b)`. An infinite one keeps its side exact.
    pub fn unbalanced(self, source: f64, target: f64) -> Result<Self> {
        Ok(Self { pair: self.pair.unbalanced(source, target)? })
    }

    /// Solves the problem regularised by `γ = reg`, which is in the units of the cost.
    ///
    /// The tolerance bounds the marginal error. A warm start is an earlier solution's target
    /// potential, alone or after its source potential.
    pub fn solve(&self, reg: f64, settings: &Settings<'_>) -> Result<Solution<'a>> {
        let mut engine = Engine::shared(settings, self.pair.comm)?;
        if let Some(mass) = self.pair.partial_mass()? {
            let solve =
                |instance, engine: &mut Engine<'_>| partial::solve(instance, mass, reg, engine);
            return self.pair.run(reg, &mut engine, solve);
        }
        self.pair.solve(reg, engine.tol(), engine.warm_start(), &mut engine)
    }

    /// Solves the unregularised problem until proven bounds on its least cost are within `eps`: a
    /// number, or [`Gap::default`] for 1%. The plan meets the marginals exactly.
    ///
    /// The default method turns to the [exact](Self::exact) solver wherever that is quicker than
    /// lowering `γ`. With a [primal-dual](crate::Method::is_primal_dual) method this is the paper's Algorithm 3,
    /// which stores a dense plan.
    pub fn certify(&self, eps: impl Into<Gap>, settings: &Settings<'_>) -> Result<Solution<'a>> {
        let gap = eps.into().checked()?;
        require_balanced(self.pair.is_balanced())?;
        self.pair.certify(gap, &mut Engine::shared(settings, self.pair.comm)?)
    }

    /// [`certify`](Self::certify) by lowering `γ` alone, to compare methods. It does not go with
    /// [`partial`](Self::partial).
    pub fn certify_by_cooling(
        &self,
        eps: impl Into<Gap>,
        settings: &Settings<'_>,
    ) -> Result<Solution<'a>> {
        if self.pair.mass.is_some() {
            return Err(Error::invalid("mass", "only the exact solver proves bounds for a part"));
        }
        let gap = eps.into().checked()?;
        require_balanced(self.pair.is_balanced())?;
        self.pair.cool(gap, &mut Engine::shared(settings, self.pair.comm)?)
    }
}
