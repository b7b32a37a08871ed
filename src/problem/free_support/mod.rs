//! Barycenters of point clouds whose own points are free to move, after Cuturi and Doucet (2014).
//!
//! The value is `F(y, P) = Σ wₗ ⟨|xₗ − y|², Pₗ⟩`, plus `γ Σ wₗ KL(Pₗ ‖ aₗ⊗b)` if regularised, over
//! points `y` of fixed masses `b` and plans `Pₗ` from each cloud to them. It has two blocks:
//!
//! - the plans, each of which is minimised by a transport solve that starts from the last one;
//! - the points, with gradient `2bⱼ(yⱼ − tⱼ)`. Their minimiser `tⱼ = Σ wₗ (Pₗᵀxₗ)ⱼ / bⱼ` is the mean
//!   of the mass that each receives.
//!
//! Moving a cloud changes no plan, so all are solved about their own medians.

mod cloud;
mod descent;
mod solution;
mod transport;

pub use solution::Solution;

use crate::coupling::{Plan, PlanParts};
use crate::engine::Engine;
use crate::operator::Matrix;
use crate::{Error, Result, Settings, check, simd};
use cloud::Cloud;
use descent::Descent;
use transport::{Coupling, Transport};

/// Regularised plans treat equal points alike, so a start's are parted, by this share of `√γ`.
const PARTING: f64 = 0.1;

/// The problem of placing points so that they are nearest, on average, to several clouds, in the
/// squared Wasserstein distance.
///
/// It is not convex. `converged` means a stationary point, which depends on the start: the plans
/// are optimal for the points, and moving each point to the mean of the mass that it receives would
/// save, on average, at most the tolerance's share of that point's cost.
///
/// ```
/// use slalom::{FreeSupport, Matrix, Settings};
///
/// let clouds = [Matrix::row_major(&[0.0, 1.0], 2, 1)?, Matrix::row_major(&[7.0, 4.0], 2, 1)?];
/// let solution = FreeSupport::new(clouds)?.exact(&Settings::default())?;
/// assert!(solution.report().converged());
/// assert_eq!(solution.points(), [2.0, 4.0]);
/// # Ok::<(), slalom::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct FreeSupport {
    clouds: Vec<Cloud>,
    /// They total 1.
    weights: Vec<f64>,
    start: Start,
    support_masses: Option<Vec<f64>>,
}

#[derive(Clone, Debug)]
enum Start {
    /// This many points of the cloud of most weight, or as many as it has.
    Sample(Option<usize>),
    Given(Cloud),
}

impl FreeSupport {
    /// Clouds of equal weight, each with a row for each point. A cloud's points have equal masses.
    pub fn new<'m>(clouds: impl IntoIterator<Item = impl Into<Matrix<'m>>>) -> Result<Self> {
        let mut read: Vec<Cloud> = Vec::new();
        for (number, points) in clouds.into_iter().enumerate() {
            let cloud = Cloud::read(points.into(), read.first());
            read.push(cloud.map_err(|reason| in_cloud("clouds", number, reason))?);
        }
        if read.is_empty() {
            return Err(Error::invalid("clouds", "there are none"));
        }
        let weights = vec![1.0 / read.len() as f64; read.len()];
        Ok(Self { clouds: read, weights, start: Start::Sample(None), support_masses: None })
    }

    /// Sets the masses of each cloud's points. Each list is scaled to a total of 1.
    pub fn masses(mut self, masses: &[impl AsRef<[f64]>]) -> Result<Self> {
        check::length("masses", self.clouds.len(), masses.len())?;
        for (number, (cloud, masses)) in self.clouds.iter_mut().zip(masses).enumerate() {
            let shares = check::shares("masses", masses.as_ref(), cloud.len());
            cloud.masses =
                shares.map_err(|error| in_cloud("masses", number, error.into_reason()))?;
        }
        Ok(self)
    }

    /// Sets `wₗ`, one for each cloud. They are scaled to a total of 1, and may be zero.
    pub fn weights(self, weights: &[f64]) -> Result<Self> {
        Ok(Self { weights: check::shares("weights", weights, self.clouds.len())?, ..self })
    }

    /// Starts from these points. The default start is the cloud of most weight.
    pub fn start<'m>(self, points: impl Into<Matrix<'m>>) -> Result<Self> {
        let start = Cloud::read(points.into(), self.clouds.first())
            .map_err(|reason| Error::invalid("start", reason))?;
        Ok(Self { start: Start::Given(start), ..self })
    }

    /// Starts from this many points, drawn evenly from the cloud of most weight.
    pub fn size(self, points: usize) -> Result<Self> {
        if points == 0 {
            return Err(Error::invalid("size", "must be at least 1"));
        }
        let numbers = 8.0 * points as f64 * self.shape().1 as f64;
        check::room("the support", numbers, "use fewer points")?;
        Ok(Self { start: Start::Sample(Some(points)), ..self })
    }

    /// Sets the masses `b` of the barycenter's points, which are equal by default. They are scaled to a total of 1.
    pub fn support_masses(self, masses: &[f64]) -> Self {
        Self { support_masses: Some(masses.to_vec()), ..self }
    }

    /// Solves with exact transport. A warm start is an earlier solution's
    /// [`points`](Solution::points), and takes the place of the start's.
    pub fn exact(&self, settings: &Settings<'_>) -> Result<Solution> {
        self.run(0.0, settings)
    }

    /// Solves with transport regularised by `γ = reg`, which is in units of squared distance. The
    /// tolerance then also bounds the plans' marginal error.
    pub fn solve(&self, reg: f64, settings: &Settings<'_>) -> Result<Solution> {
        check::positive("reg", reg)?;
        self.run(reg, settings)
    }

    /// The number of the barycenter's points, and of each one's coordinates.
    pub fn shape(&self) -> (usize, usize) {
        let count = match &self.start {
            Start::Given(points) => points.len(),
            Start::Sample(size) => size.unwrap_or(self.heaviest().len()),
        };
        (count, self.clouds[0].dimension)
    }

    fn heaviest(&self) -> &Cloud {
        let by_weight = |&l: &usize, &k: &usize| self.weights[k].total_cmp(&self.weights[l]);
        &self.clouds[(0..self.clouds.len()).min_by(by_weight).unwrap_or(0)]
    }

    /// The first support, about the barycenter's `center`.
    fn first_support(&self, reg: f64, center: &[f64], warm: Option<&[f64]>) -> Result<Cloud> {
        let (count, dimension) = self.shape();
        let mut support = match (warm, &self.start) {
            (Some(points), _) => {
                check::length("warm_start", count * dimension, points.len())?;
                let points = Cloud::read(Matrix::row_major(points, count, dimension)?, None);
                points.map_err(|reason| Error::invalid("warm_start", reason))?
            }
            (None, Start::Given(points)) => points.clone(),
            (None, Start::Sample(_)) => self.heaviest().sample(count),
        };
        if let Some(masses) = &self.support_masses {
            support.masses = check::shares("support_masses", masses, count)?;
        }
        if warm.is_some() {
            return Ok(support.moved(-1.0, center));
        }
        support = support.moved(-1.0, &support.median());
        support.part_equal_points(PARTING * reg.sqrt());
        Ok(support)
    }

    fn run(&self, reg: f64, settings: &Settings<'_>) -> Result<Solution> {
        let mut engine = Engine::new(settings)?;
        if engine.averages() {
            return Err(Error::invalid("average", "a free support has no averaged plan"));
        }
        let used: Vec<usize> = (0..self.clouds.len()).filter(|&l| self.weights[l] > 0.0).collect();
        let (mut clouds, mut medians, mut center) =
            (Vec::new(), Vec::new(), vec![0.0; self.shape().1]);
        for &l in &used {
            let median = self.clouds[l].median();
            simd::axpy(self.weights[l], &median, &mut center);
            clouds.push((self.clouds[l].moved(-1.0, &median), self.weights[l]));
            medians.push(median);
        }
        // A cloud's shift δ from the center adds 2⟨δ, x − y⟩ + |δ|² to each cost. The terms in y cancel.
        let shift = |median: &Vec<f64>| median.iter().zip(&center).map(|(m, c)| m - c).collect();
        let shifts: Vec<Vec<f64>> = medians.iter().map(shift).collect();
        let added = |((cloud, weight), shift): (&(Cloud, f64), &Vec<f64>)| {
            weight * (2.0 * simd::dot(shift, &cloud.mean()) + simd::dot(shift, shift))
        };
        let offset: f64 = clouds.iter().zip(&shifts).map(added).sum();

        let start = self.first_support(reg, &center, engine.warm_start())?;
        let mut descent = Descent::new(&clouds, start, reg, offset);
        let (_, status) = engine.run_stages(&mut descent)?;
        let centered = descent.accepted.as_ref().map_or(&descent.trial, |found| &found.support);
        let (support, mut plans) = (centered.moved(1.0, &center), vec![None; self.clouds.len()]);
        let [mut cost, mut objective, mut marginal_error, mut error] = [f64::INFINITY; 4];
        if let Some(found) = &descent.accepted {
            let mean = |of: fn(&Transport) -> f64| {
                let transports = found.transports.iter().zip(&clouds);
                transports.map(|(own, (_, weight))| weight * of(own)).sum::<f64>()
            };
            (cost, marginal_error) =
                (offset + mean(|own| own.cost), mean(|own| own.marginal_error));
            (objective, error) = (found.objective, found.error);
            for ((&l, own), shift) in used.iter().zip(&found.transports).zip(&shifts) {
                let parts = shifted(&own.plan, centered, shift);
                plans[l] = Some(Plan::from_parts(self.clouds[l].cost(&support)?, parts)?);
            }
        }
        let report = engine.report(status).with_error(error);
        let Cloud { coordinates: points, masses, .. } = support;
        let moves = descent.moves;
        Ok(Solution { points, masses, plans, cost, objective, marginal_error, moves, report })
    }
}

/// The same plan, for a cloud that has been moved by `shift` against the `support`.
fn shifted(plan: &Coupling, support: &Cloud, shift: &[f64]) -> PlanParts {
    match plan {
        Coupling::Exact(vertex) => PlanParts::explicit(vertex.plan().clone()),
        Coupling::Regularized(parts, _) => {
            let moved =
                |(j, v): (usize, &f64)| v - 2.0 * simd::dot(shift, support.point(j)) / parts.reg;
            let log_scales = parts.log_scales.iter().enumerate().map(moved).collect();
            PlanParts::factored(parts.reg, parts.row_masses.clone(), log_scales)
        }
    }
}

fn in_cloud(argument: &'static str, number: usize, reason: String) -> Error {
    Error::invalid(argument, format!("in number {number} (from 0), {reason}"))
}
