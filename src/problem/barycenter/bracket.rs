//! Proven bounds on the unregularised optimum: rounded plans above, and a feasible dual below.

use super::dual::{Dual, Part};
use super::instance::{Instance, Measure};
use crate::cost::Cost;
use crate::coupling::rounding::{ROUNDING, Rounded, Rounding};
use crate::entropic::Gap;
use crate::entropic::bounds::{Bounds, resolution};
use crate::{Result, simd};

/// The measures whose costs are sampled for the floor of a relative gap.
const SAMPLED_MEASURES: usize = 4;

/// Plans that all meet one barycenter.
pub(super) struct Primal {
    pub barycenter: Vec<f64>,
    pub plans: Vec<Rounded>,
    pub cost: f64,
    pub error: f64,
}

/// The best of each bound so far, with what proves it.
pub(super) struct Bracket<'i, 'a> {
    pub instance: &'i Instance<'i, 'a>,
    pub bounds: Bounds,
    pub potentials: Vec<f64>,
    pub primal: Option<Primal>,
}

impl Measure<'_> {
    pub(super) fn rounding<'r>(&'r self, cost: &'r Cost<'r>, target: &'r [f64]) -> Rounding<'r> {
        Rounding { cost, extent: self.extent, source: &self.masses, target }
    }
}

/// `fᵢ = minⱼ (Cᵢⱼ − gⱼ)`, unless time runs out.
fn transform(cost: &Cost<'_>, g: &[f64]) -> Result<Vec<f64>> {
    let f = cost.transform(g);
    cost.finished().map(|()| f)
}

impl<'i, 'a> Bracket<'i, 'a> {
    pub fn new(instance: &'i Instance<'i, 'a>, gap: Gap) -> Self {
        let Instance { measures, low, range, comm, .. } = instance;
        // The whole optimum may be what the lightest measure pays.
        let sample = measures.iter().take(SAMPLED_MEASURES);
        let steps = sample.map(|m| -resolution(&m.cost, m.extent, &m.masses));
        let weights = measures.iter().map(|measure| -measure.weight);
        let [step, weight] =
            comm.max([steps.fold(f64::MIN, f64::max), weights.fold(-1.0, f64::max)]);
        let bounds = Bounds::new(gap, 1.0, *low, *range, step * weight);
        Self { instance, bounds, potentials: vec![0.0; instance.size()], primal: None }
    }

    /// Offers plans that were made to meet `barycenter`, and returns the bound that they prove.
    pub fn offer_plans(&mut self, barycenter: Vec<f64>, plans: Vec<Rounded>) -> f64 {
        let Instance { measures, forbids, range, low, high, .. } = self.instance;
        let terms = measures.iter().zip(&plans).map(|(measure, plan)| {
            // One measure's forbidden pairs may make the others move too.
            let extent = if *forbids { measure.extent.forbidding(*range) } else { measure.extent };
            [plan.upper(extent, measure.masses.len() + barycenter.len()), plan.cost, plan.error]
        });
        let [mut upper, cost, error] = self.instance.mean(terms);
        // With no range to speak of, all plans cost the same.
        if low == high && upper.is_finite() {
            upper = *low;
        }
        if upper < self.bounds.upper || self.bounds.upper == f64::INFINITY {
            (self.bounds.upper, self.primal) =
                (upper, Some(Primal { barycenter, plans, cost, error }));
        }
        upper
    }

    /// Offers the potentials at `point`, and then the largest that their c-transforms allow, moved to
    /// `Σ wₗ gₗ = 0`. Some of those transforms may be `known`.
    pub fn offer_point(
        &mut self,
        dual: &Dual<'_, '_>,
        point: &[f64],
        known: &[Option<Vec<f64>>],
    ) -> Result<()> {
        let (instance, g) = (self.instance, dual.potentials(point));
        let f = dual.map(&g, |at, part, g| match known.get(at) {
            Some(Some(f)) => Ok(f.clone()),
            _ => transform(part.kernel.cost(), g),
        })?;
        self.offer_dual(g, &f);
        let raised = dual.map(point, |at, Part { measure, kernel, .. }, _| {
            let present =
                |(&f, &mass): (&f64, &f64)| if mass > 0.0 { f } else { f64::NEG_INFINITY };
            let f: Vec<f64> = f[at].iter().zip(&measure.masses).map(present).collect();
            transform(&kernel.cost().transposed(), &f)
        })?;
        let mut g = raised.concat();
        g.resize(instance.size(), 0.0);
        instance.center(&mut g);
        // What rounding leaves of Σ wₗ gₗ is taken off, column by column.
        let sizes: Vec<f64> = g.iter().map(|g| g - 2.0 * ROUNDING * g.abs()).collect();
        let slack = instance.mean_vector(sizes.chunks(instance.width()));
        instance.shift(&mut g, -1.0, &slack);
        let f = dual.map(&g, |_, part, g| transform(part.kernel.cost(), g))?;
        self.offer_dual(g, &f);
        Ok(())
    }

    /// Offers any `g`, whose c-transforms are `f`. The bound is `Σ wₗ ⟨pₗ, fₗ⟩ + minⱼ Σ wₗ gₗⱼ`.
    fn offer_dual(&mut self, g: Vec<f64>, f: &[Vec<f64>]) {
        let (instance, at_least) = (self.instance, |x: &f64| x - ROUNDING * x.abs());
        let lowered: Vec<f64> = g.iter().map(at_least).collect();
        let slack = simd::extremes(&instance.mean_vector(lowered.chunks(instance.width()))).0;
        let [lower, most] = instance.mean(instance.measures.iter().zip(f).map(|(measure, f)| {
            let terms = measure.masses.iter().zip(f).filter(|term| *term.0 > 0.0);
            let most = terms.clone().fold(f64::MIN, |most, (_, f)| f.max(most));
            [terms.map(|(mass, f)| mass * at_least(f)).sum(), most]
        }));
        // The minimum is also over the columns that were left out.
        let slack = slack.min(instance.low + instance.excluded_cost - most);
        if lower + slack > self.bounds.lower {
            (self.bounds.lower, self.potentials) = (lower + slack, g);
        }
    }
}
