//! Proven bounds on the unregularised optimum: rounded plans above, and a feasible dual below.

use super::dual::Dual;
use super::instance::{Instance, Measure};
use super::repair::repair;
use crate::control::Control;
use crate::cost::Cost;
use crate::coupling::rounding::{Measured, ROUNDING, Rounded, Rounding};
use crate::entropic::Gap;
use crate::entropic::average::Average;
use crate::{Result, simd};

/// Plans that all meet one barycenter.
pub(super) struct Primal {
    pub barycenter: Vec<f64>,
    pub plans: Vec<Rounded>,
    pub cost: f64,
    pub error: f64,
}

/// The best of each bound so far.
pub(super) struct Bracket<'i, 'a> {
    pub instance: &'i Instance<'i, 'a>,
    pub gap: Gap,
    pub lower: f64,
    pub upper: f64,
    pub potentials: Vec<f64>,
    pub primal: Option<Primal>,
    pub passes: u64,
}

/// What a look at the bounds found.
pub(super) struct Look {
    /// The marginal error before rounding, and what repairing it cost.
    pub error: f64,
    pub repair: f64,
    /// Whether the plans could be made to meet one barycenter.
    pub feasible: bool,
}

impl Measure<'_> {
    pub(super) fn rounding<'r>(&'r self, cost: &'r Cost<'r>, target: &'r [f64]) -> Rounding<'r> {
        Rounding { cost, extent: self.extent, source: &self.masses, target }
    }
}

impl<'i, 'a> Bracket<'i, 'a> {
    pub fn new(instance: &'i Instance<'i, 'a>, gap: Gap) -> Self {
        let (lower, upper, potentials) = (instance.low, f64::INFINITY, vec![0.0; instance.size()]);
        Self { instance, gap, lower, upper, potentials, primal: None, passes: 0 }
    }

    pub fn width(&self) -> f64 {
        self.upper - self.lower
    }

    pub fn allowed(&self) -> f64 {
        self.gap.allowed(self.upper, self.instance.range, 1.0)
    }

    pub fn is_closed(&self) -> bool {
        self.width() <= self.allowed() && self.upper.is_finite()
    }

    /// Measures both bounds at `point`. Once `control` stops, it makes only the one pass that gives an
    /// answer, and returns `None`.
    pub fn look<'k>(
        &mut self,
        dual: &mut Dual<'_, 'k>,
        point: &[f64],
        control: &Control<'k>,
    ) -> Result<Option<Look>> {
        let (instance, comm) = (self.instance, self.instance.comm);
        let stop = || control.is_stopped();
        dual.set_control(&Control::default());
        let found = dual
            .map(point, |_, part, v| Measured::new(&part.kernel, v, &part.measure.masses))
            .into_iter()
            .collect::<Result<Vec<_>>>()?;
        dual.set_control(control);
        let g = dual.potentials(point);
        let f = dual.map(&g, |at, part, g| {
            found[at].transform.clone().unwrap_or_else(|| part.measure.cost.transform(g))
        });
        self.passes += 2;
        self.offer_dual(g, &f);
        self.raise(dual, f, &stop);

        let mean = normalized(dual.instance.mean_vector(found.iter().map(|found| &found.sums[..])));
        let unrounded = dual.map(point, |at, part, v| {
            part.measure.rounding(part.kernel.cost(), &mean).unrounded(&part.kernel, v, &found[at])
        });
        let [error] = dual.instance.mean(unrounded.iter().map(|plan| [plan.error]));
        let [cost] = instance.mean(unrounded.iter().map(|plan| [plan.cost]));
        let plans = dual.map(point, |at, part, v| {
            part.measure.rounding(part.kernel.cost(), &mean).factored(
                &part.kernel,
                v,
                &found[at],
                &stop,
            )
        });
        let plans: Option<Vec<_>> = plans.into_iter().collect();
        let [cut_short] = comm.max([f64::from(plans.is_none())]);
        let Some(plans) = plans.filter(|_| cut_short == 0.0) else {
            if self.primal.is_none() {
                self.offer_plans(mean, unrounded);
            }
            return Ok(None);
        };
        self.passes += 3;
        let mut upper = self.offer_plans(mean.clone(), plans);
        if upper.is_infinite()
            && let Some((barycenter, plans)) = repair(dual, point, &mean, error, control)?
        {
            upper = self.offer_plans(barycenter, plans);
        }
        Ok(Some(Look { error, repair: (upper - cost).abs(), feasible: upper.is_finite() }))
    }

    /// Measures both bounds for the paper's averages, and the dual at `point`.
    pub fn look_at_averages(&mut self, dual: &Dual<'_, '_>, averages: &[Average], point: &[f64]) {
        let mean = normalized(self.instance.compare(averages).0);
        let plans = self.instance.measures.iter().zip(averages).map(|(measure, average)| {
            measure.rounding(&measure.cost, &mean).dense(&average.entries)
        });
        let plans = plans.collect();
        self.offer_plans(mean, plans);
        let g = dual.potentials(point);
        self.raise(dual, dual.map(&g, |_, part, g| part.measure.cost.transform(g)), &|| false);
        self.passes += 5;
    }

    /// Offers plans that were made to meet `barycenter`, and returns the bound that they prove.
    fn offer_plans(&mut self, barycenter: Vec<f64>, plans: Vec<Rounded>) -> f64 {
        let Instance { measures, bars, range, low, high, .. } = self.instance;
        let terms = measures.iter().zip(&plans).map(|(measure, plan)| {
            // One measure's forbidden pairs may make the others move too.
            let extent = if *bars { measure.extent.forbidding(*range) } else { measure.extent };
            [plan.upper(extent, measure.masses.len() + barycenter.len()), plan.cost, plan.error]
        });
        let [mut upper, cost, error] = self.instance.mean(terms);
        // With no range to speak of, all plans cost the same.
        if low == high && upper.is_finite() {
            upper = *low;
        }
        if upper < self.upper || self.upper == f64::INFINITY {
            (self.upper, self.primal) = (upper, Some(Primal { barycenter, plans, cost, error }));
        }
        upper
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
        let slack = slack.min(instance.low + instance.least_fare - most);
        if lower + slack > self.lower {
            (self.lower, self.potentials) = (lower + slack, g);
        }
    }

    /// Offers the largest `g` that the c-transforms `f` allow, moved to `Σ wₗ gₗ = 0`.
    fn raise(&mut self, dual: &Dual<'_, '_>, mut f: Vec<Vec<f64>>, stop: &dyn Fn() -> bool) {
        let instance = self.instance;
        for (f, measure) in f.iter_mut().zip(&instance.measures) {
            let empty = f.iter_mut().zip(&measure.masses).filter(|row| *row.1 == 0.0);
            empty.for_each(|row| *row.0 = f64::NEG_INFINITY);
        }
        if stop() {
            return;
        }
        let raised = dual
            .map(&self.potentials, |at, part, _| part.kernel.cost().transposed().transform(&f[at]));
        if stop() {
            return;
        }
        let mut g = raised.concat();
        g.resize(instance.size(), 0.0);
        instance.center(&mut g);
        // What rounding leaves of Σ wₗ gₗ is taken off, column by column.
        let sizes: Vec<f64> = g.iter().map(|g| g - 2.0 * ROUNDING * g.abs()).collect();
        let slack = instance.mean_vector(sizes.chunks(instance.width()));
        instance.shift(&mut g, -1.0, &slack);
        let f = dual.map(&g, |_, part, g| part.kernel.cost().transform(g));
        if !stop() {
            self.offer_dual(g, &f);
        }
        self.passes += 2;
    }
}

/// The same histogram, with the rounding in its total taken out.
pub(super) fn normalized(mut masses: Vec<f64>) -> Vec<f64> {
    let total = simd::absolute_sum(&masses);
    masses.iter_mut().for_each(|mass| *mass /= total);
    masses
}
