//! Entropic and fused Gromov-Wasserstein: matching two spaces that share no coordinates, by the
//! distances within each.
//!
//! ```text
//! minimise  α·Σ (Aᵢₖ − Bⱼₗ)²·Pᵢⱼ·Pₖₗ + (1 − α)·⟨M, P⟩ + γ·KL(P ‖ a⊗b)   over plans P from a to b
//! ```
//!
//! | | |
//! |---|---|
//! | blocks | the plan `P`, and the cost `S` that stands for the quadratic term |
//! | gradient | `T(P) = −2α·(A·P·Bᵀ + Aᵀ·P·B)`, up to terms in one index, which move no mass |
//! | block minimisers | `P ←` entropic transport under `S + (1 − α)·M`, and `S ← T(P)` |
//! | error | the root mean square of `T(P) − S` under `a⊗b`, over `γ` |
//!
//! The problem is not convex. `Converged` means a stationary plan: one that is the entropic plan
//! of its own gradient, to that error. It need not be the best one.
//!
//! Squared distances between points in `d` dimensions have rank `d + 2`. Then `S` is a `d` by `d`
//! matrix, each transport is between two clouds, and memory is linear in the number of points.

mod anderson;
mod centred;
mod defect;
mod descent;
mod iterate;
mod linearized;
mod model;
mod solution;
mod split;
mod table;

pub use solution::{Linearization, Solution};

use crate::coupling::{Plan, PlanParts};
use crate::engine::Engine;
use crate::{Cost, Error, Matrix, Metric, Points, Result, Settings, check, memory};
use descent::Descent;
use model::Model;

/// One side of a [`Gromov`] problem: what its points' distances from each other are.
#[derive(Clone, Debug)]
pub struct Space<'a> {
    entries: Cost<'a>,
    /// Whether the entries are coordinates, and not distances.
    is_cloud: bool,
}

impl<'a> Space<'a> {
    /// Any square matrix of finite numbers, such as distances or a graph's adjacency. It need not be
    /// symmetric. If it has a low rank, that is found and used.
    pub fn distances(matrix: impl Into<Cost<'a>>) -> Self {
        Self { entries: matrix.into(), is_cloud: false }
    }

    /// The squared Euclidean distances between the rows of `points`, which are never formed.
    pub fn points(points: impl Into<Matrix<'a>>) -> Self {
        Self { entries: points.into().into(), is_cloud: true }
    }

    /// The distances between the rows of `points` by any metric. All but the default are stored.
    pub fn measured(points: impl Into<Matrix<'a>>, metric: Metric) -> Result<Self> {
        let points = points.into();
        if metric == Metric::default() {
            return Ok(Self::points(points));
        }
        Ok(Self::distances(Points::new(points, points)?.metric(metric)?))
    }
}

/// The cost between the features of a source point and a target point.
#[derive(Clone, Debug)]
enum Features<'a> {
    Cost(Cost<'a>),
    /// Each side's coordinates.
    Points([Cost<'a>; 2]),
}

/// A Gromov-Wasserstein problem. See [the module](self) for its definition.
///
/// ```
/// use slalom::problem::gromov::{Gromov, Space};
/// use slalom::{Matrix, Settings};
///
/// // Three points on a line, and the same three in reverse on a line in the plane.
/// let source = Space::points(Matrix::row_major(&[0.0, 1.0, 3.0], 3, 1)?);
/// let target = Space::points(Matrix::row_major(&[5.0, 3.0, 5.0, 1.0, 5.0, 0.0], 3, 2)?);
/// let weights = [1.0; 3];
/// let solution = Gromov::new(&weights, &weights, source, target)?.solve(0.1, &Settings::default())?;
/// assert!(solution.report().converged() && solution.loss() < 1e-4);
/// assert!((solution.plan().row(0)?[2] - 1.0 / 3.0).abs() < 1e-4);
/// # Ok::<(), slalom::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Gromov<'a> {
    /// Each side's total 1.
    weights: [Vec<f64>; 2],
    spaces: [Space<'a>; 2],
    features: Option<Features<'a>>,
    alpha: f64,
    start: Option<Plan<'a>>,
}

/// The names of each side's weights, space and features, in errors.
const WEIGHTS: [&str; 2] = ["source", "target"];
const SPACES: [&str; 2] = ["source_space", "target_space"];
const FEATURES: [&str; 2] = ["source_features", "target_features"];

impl<'a> Gromov<'a> {
    /// Each side's weights are scaled to total 1.
    pub fn new(
        source: &[f64],
        target: &[f64],
        source_space: Space<'a>,
        target_space: Space<'a>,
    ) -> Result<Self> {
        let (given, spaces) = ([source, target], [source_space, target_space]);
        let shares = |side: usize| {
            let (rows, columns) = spaces[side].entries.shape();
            if columns == 0 || (rows != columns && !spaces[side].is_cloud) {
                let reason = format!("has {rows} rows and {columns} columns");
                let wanted = if columns == 0 { "is empty" } else { "must be square" };
                return Err(Error::invalid(SPACES[side], format!("{reason}, so it {wanted}")));
            }
            memory::require(SPACES[side], 8.0 * rows as f64, table::WAY_OUT)?;
            check::shares(WEIGHTS[side], given[side], rows)
        };
        let weights = [shares(0)?, shares(1)?];
        Ok(Self { weights, spaces, features: None, alpha: 1.0, start: None })
    }

    /// The fused problem, with the finite `cost` `M` between the two sides' points. The distances
    /// weigh `alpha`, from 0 to 1, and `M` the rest.
    pub fn fused(self, cost: impl Into<Cost<'a>>, alpha: f64) -> Result<Self> {
        let cost = cost.into();
        self.check_shape("cost", cost.shape())?;
        self.with_features(Features::Cost(cost), alpha)
    }

    /// [`fused`](Self::fused), where `M` is the squared Euclidean distance from a row of `source` to
    /// a row of `target`. It is never formed.
    pub fn fused_points(
        self,
        source: impl Into<Matrix<'a>>,
        target: impl Into<Matrix<'a>>,
        alpha: f64,
    ) -> Result<Self> {
        let features: [Matrix<'a>; 2] = [source.into(), target.into()];
        for (side, name) in FEATURES.into_iter().enumerate() {
            let (found, wanted) =
                (features[side].shape(), (self.weights[side].len(), features[0].shape().1));
            if found != wanted {
                let reason = format!("has the shape {found:?}, not {wanted:?}");
                return Err(Error::invalid(name, reason));
            }
        }
        self.with_features(Features::Points(features.map(Cost::from)), alpha)
    }

    /// Starts from this plan, and not from `a⊗b`. The start decides which stationary plan is found.
    /// [`Settings::warm_start`] does the same with a plan's entries, row by row.
    pub fn start(self, plan: Plan<'a>) -> Result<Self> {
        self.check_shape("warm_start", plan.shape())?;
        Ok(Self { start: Some(plan), ..self })
    }

    /// Solves at `γ = reg`, in the units of the loss: those of a distance, squared. Without one it
    /// takes a twentieth of the product of the two sides' standard deviations of distance, and
    /// mixes in a fiftieth of that of `M`.
    pub fn solve(&self, reg: impl Into<Option<f64>>, settings: &Settings<'_>) -> Result<Solution> {
        let (mut engine, reg) = (Engine::new(settings)?, reg.into());
        reg.map_or(Ok(()), |reg| check::positive("reg", reg))?;
        rayon::scope(|_| {
            let mut model = Model::new(self)?;
            let reg = reg.unwrap_or_else(|| model.default_reg());
            let start = self.starting_plan(engine.warm_start())?;
            let compressed = model.compress(engine.control());
            let mut descent = Descent::new(&mut model, reg, start);
            let status = match compressed {
                Err(Error::Halted) => engine.halted(),
                compressed => compressed.and_then(|()| engine.run_stages(&mut descent))?.1,
            };
            Ok(Solution::new(descent.model, descent.progress, reg, engine.report(status)))
        })
    }

    fn with_features(self, features: Features<'a>, alpha: f64) -> Result<Self> {
        if !(0.0..=1.0).contains(&alpha) {
            return Err(Error::invalid("alpha", format!("must be from 0 to 1, not {alpha}")));
        }
        Ok(Self { features: Some(features), alpha, ..self })
    }

    fn check_shape(&self, argument: &'static str, (rows, columns): (usize, usize)) -> Result<()> {
        let [sources, targets] = self.weights.each_ref().map(Vec::len);
        if (rows, columns) == (sources, targets) {
            return Ok(());
        }
        let reason =
            format!("is {rows} by {columns}, for {sources} source and {targets} target points");
        Err(Error::invalid(argument, reason))
    }

    fn starting_plan(&self, entries: Option<&[f64]>) -> Result<Option<Plan<'a>>> {
        let Some(entries) = entries else { return Ok(self.start.clone()) };
        let [rows, columns] = self.weights.each_ref().map(Vec::len);
        check::length("warm_start", rows.saturating_mul(columns), entries.len())?;
        check::weights("warm_start", entries)?;
        memory::require("the starting plan", 16.0 * entries.len() as f64, "start cold")?;
        let starts = (0..=rows).map(|row| row * columns).collect();
        let places = (0..entries.len()).map(|at| at % columns).collect();
        let entries = sprs::CsMat::new((rows, columns), starts, places, entries.to_vec());
        let parts = PlanParts::explicit(entries);
        Plan::from_parts(Cost::from_fn(rows, columns, |_, _| 0.0), parts).map(Some)
    }
}
