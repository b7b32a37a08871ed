//! The best that is known of a problem while it is being solved.

use super::basis::ROUNDING;
use super::instance::size;
use super::{EarlyStop, Instance, Shipment};

/// A plan with no cycle, and the best potentials with `fᵢ + gⱼ ≤ Cᵢⱼ` so far.
pub(super) struct Outcome {
    pub plan: Vec<Shipment>,
    pub potentials: [Vec<f64>; 2],
    /// Their dual value.
    pub lower: f64,
    /// The latest `g`, if any, which may be better than it has been proven to be.
    pub latest: Vec<f64>,
    /// Whether no pair has a negative reduced cost.
    pub optimal: bool,
}

impl Outcome {
    /// The least cost is a first lower bound, with constant potentials to prove it.
    pub fn new(instance: &Instance<'_>, plan: Vec<Shipment>) -> Self {
        let ((rows, columns), low) = (instance.shape(), instance.extent.low);
        let potentials = [vec![low; rows], vec![0.0; columns]];
        Self { plan, potentials, lower: low * instance.total, latest: Vec::new(), optimal: false }
    }

    /// Keeps feasible potentials if they prove more than the last. An optimal plan's own are also kept
    /// if they prove as much but for rounding, since they are tight even where the mass is negligible.
    pub fn offer_dual(&mut self, instance: &Instance<'_>, potentials: [Vec<f64>; 2]) {
        let [f, g] = &potentials;
        let lower = instance.weigh([f, g], |x| x - 2.0 * f64::EPSILON * x.abs());
        let favour = if self.optimal { 1e-11 * size(&self.plan) } else { 0.0 };
        if lower + favour >= self.lower && lower.is_finite() {
            (self.lower, self.potentials) = (lower, potentials);
        }
    }

    /// Whether `fᵢ + gⱼ = Cᵢⱼ` on all of the plan, which proves it optimal.
    pub fn is_tight(&self, instance: &Instance<'_>) -> bool {
        let [f, g] = &self.potentials;
        self.plan.iter().all(|arc| {
            let reduced = arc.cost - f[arc.row as usize] - g[arc.column as usize];
            arc.cost < instance.toll && reduced.abs() <= ROUNDING * arc.cost.abs()
        })
    }

    /// `upper − lower`, and what an early stop allows it to be.
    pub fn gap(&self, instance: &Instance<'_>, stop: EarlyStop<'_>) -> (f64, f64) {
        let upper = instance.upper(&self.plan);
        ((upper - self.lower).max(0.0), instance.allowed(stop, upper))
    }

    pub fn meets(&self, instance: &Instance<'_>, stop: EarlyStop<'_>) -> bool {
        let (gap, allowed) = self.gap(instance, stop);
        gap <= allowed
    }
}
