//! One cloud's transport to the support, and what each point of the support receives.

use super::cloud::{Cloud, squared_distance};
use crate::coupling::exact::{Simplex, Vertex};
use crate::coupling::{Plan, PlanParts};
use crate::engine::Engine;
use crate::entropic::Pair;
use crate::kernel::RowMasses;
use crate::{Cost, Result, Status};

pub(super) struct Transport {
    pub plan: Coupling,
    /// For each point of the support, the mean of the mass that it receives and its mean cost.
    pub means: Vec<f64>,
    pub costs: Vec<f64>,
    pub cost: f64,
    pub objective: f64,
    pub marginal_error: f64,
    /// How far the plan is from optimal: its marginal error, or an exact one's relative gap.
    pub error: f64,
}

pub(super) enum Coupling {
    Exact(Vertex),
    /// With the support's potential, less each point's squared distance to its mean. That part does
    /// not change as the point moves.
    Regularized(PlanParts, Vec<f64>),
}

impl Transport {
    /// An optimal vertex, from the basis of the `last` one.
    pub fn exact(
        cloud: &Cloud,
        support: &Cloud,
        last: Option<&Self>,
        engine: &mut Engine<'_>,
    ) -> Result<Self> {
        let cost = Cost::from(cloud.cost(support)?);
        let mut simplex = Simplex::new(&cloud.masses, &support.masses, &cost)?;
        if let Some(Coupling::Exact(vertex)) = last.map(|last| &last.plan) {
            simplex = simplex.start(vertex);
        }
        let vertex = simplex.solve(engine)?;
        engine.control().check()?;

        // Summed as moves from each point, which keeps the digits of one that is far from the origin.
        let (dimension, mut masses) = (cloud.dimension, vec![0.0; support.len()]);
        let (mut means, mut costs) = (vec![0.0; support.coordinates.len()], masses.clone());
        for (&mass, (i, j)) in vertex.plan() {
            let (x, y) = (cloud.point(i), support.point(j));
            let moves = means[j * dimension..].iter_mut().zip(x).zip(y);
            moves.for_each(|((sum, x), y)| *sum += mass * (x - y));
            (masses[j], costs[j]) = (masses[j] + mass, costs[j] + mass * squared_distance(x, y));
        }
        masses.iter_mut().for_each(|mass| *mass = mass.max(f64::MIN_POSITIVE));
        for (at, (mean, y)) in means.iter_mut().zip(&support.coordinates).enumerate() {
            *mean = y + *mean / masses[at / dimension];
        }
        costs.iter_mut().zip(masses).for_each(|(cost, mass)| *cost /= mass);
        let (cost, marginal_error) = (vertex.cost(), vertex.marginal_error());
        let proven = vertex.status() == Status::Converged || cost == 0.0;
        let error = if proven { 0.0 } else { (1.0 - vertex.lower() / cost).max(marginal_error) };
        let plan = Coupling::Exact(vertex);
        Ok(Self { plan, means, costs, cost, objective: cost, marginal_error, error })
    }

    /// The regularised plan to a marginal error of `tol`, from the potential of the `last` one.
    pub fn regularized(
        cloud: &Cloud,
        support: &Cloud,
        last: Option<&Self>,
        [reg, tol]: [f64; 2],
        engine: &mut Engine<'_>,
    ) -> Result<Self> {
        let warm: Option<Vec<f64>> = match last {
            Some(Self { plan: Coupling::Regularized(_, rest), means, .. }) => {
                Some(support.distances(means).zip(rest).map(|(own, rest)| own + rest).collect())
            }
            _ => None,
        };
        let pair = Pair::new(&cloud.masses, &support.masses, cloud.cost(support)?)?;
        let found = pair.solve(reg, tol, warm.as_deref(), engine)?;
        engine.control().check()?;
        let (f, g) = found.potentials();
        let u: Vec<f64> = cloud.masses.iter().zip(f).map(|(mass, f)| mass.ln() + f / reg).collect();
        let (means, costs) = received(cloud, support, &u, reg, engine)?;
        let rest = g.iter().zip(support.distances(&means)).map(|(g, own)| g - own).collect();
        let (plan, error) =
            (Coupling::Regularized(found.plan().parts().clone(), rest), found.marginal_error());
        // The dual value is right to the square of the marginal error.
        let objective = found.objective() - found.gap();
        Ok(Self { plan, means, costs, cost: found.cost(), objective, marginal_error: error, error })
    }
}

/// Each support point's mean of the cloud and mean cost, under the weights `exp(uᵢ − Cᵢⱼ/γ)`.
fn received(
    cloud: &Cloud,
    support: &Cloud,
    u: &[f64],
    reg: f64,
    engine: &Engine<'_>,
) -> Result<(Vec<f64>, Vec<f64>)> {
    let mut kernel = Cost::from(support.cost(cloud)?).kernel(reg)?;
    kernel.set_control(engine.control());
    let found = kernel.measure(u, RowMasses::Fixed(&support.masses))?;
    let parts = PlanParts::factored(reg, support.masses.clone(), u.to_vec());
    let means = Plan::from_parts(kernel.cost().clone(), parts)?.map(support.matrix()?)?;
    // Without the mean costs, the distances to the means bound them from below.
    let costs = found.mean_costs.unwrap_or_else(|| support.distances(&means).collect());
    Ok((means, costs))
}
