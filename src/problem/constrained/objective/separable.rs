//! The built-in objectives that are sums over the variables.

use std::ops::Range;

use super::values::RUN;
use super::{Form, Objective, Parameters, Values};
use crate::simd::{self, bulk};
use crate::{Result, check};

/// `½ Σ wⱼ (xⱼ − priorⱼ)²` on `lower ≤ x ≤ upper`: a projection, or with no prior a least norm.
///
/// By default the prior is 0, the weights are 1 and there are no bounds.
#[derive(Clone, Debug)]
pub struct Quadratic<'a>(pub(super) Separable<'a>);

/// Relative entropy `Σ wⱼ (xⱼ ln(xⱼ/priorⱼ) − xⱼ + priorⱼ)`, on `x ≥ 0` and within optional bounds.
///
/// By default the prior and the weights are 1. Where the prior is 0, so is `x`.
#[derive(Clone, Debug)]
pub struct Entropy<'a>(pub(super) Separable<'a>);

impl Default for Quadratic<'_> {
    fn default() -> Self {
        Self(Separable::new(0.0, Kind::Quadratic))
    }
}

impl Default for Entropy<'_> {
    fn default() -> Self {
        Self(Separable::new(1.0, Kind::Entropy { log_prior: 0.0.into() }))
    }
}

impl<'a> Quadratic<'a> {
    /// The point to stay near.
    pub fn prior(mut self, prior: impl Into<Values<'a>>) -> Self {
        self.0.parameters.prior = prior.into();
        self
    }

    setters!(0 parameters);
}

impl<'a> Entropy<'a> {
    /// The measure to stay near. No entry may be negative.
    pub fn prior(mut self, prior: impl Into<Values<'a>>) -> Self {
        self.0.parameters.prior = prior.into();
        self.0.kind = Kind::Entropy { log_prior: self.0.parameters.prior.map(f64::ln) };
        self
    }

    setters!(0 parameters);
}

#[derive(Clone, Debug)]
enum Kind<'a> {
    Quadratic,
    Entropy { log_prior: Values<'a> },
}

/// Either of the two. Its minimiser is the one without bounds, clamped to them.
#[derive(Clone, Debug)]
pub struct Separable<'a> {
    kind: Kind<'a>,
    pub(crate) parameters: Parameters<'a>,
}

/// As `f64::clamp`, without its panic.
#[inline]
fn clamp(value: f64, lower: f64, upper: f64) -> f64 {
    let value = if value < lower { lower } else { value };
    if value > upper { upper } else { value }
}

/// `span` in runs of at most [`RUN`] variables.
fn runs(span: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    span.clone().step_by(RUN).map(move |start| start..span.end.min(start + RUN))
}

/// Calls `work` on each run of `out`, in parallel if there are many.
fn for_runs(out: &mut [f64], work: impl Fn(Range<usize>, &mut [f64]) + Sync) {
    bulk::for_chunks(out, |span, out| {
        runs(span).zip(out.chunks_mut(RUN)).for_each(|(run, out)| work(run, out));
    });
}

impl<'a> Separable<'a> {
    /// The most variables that [`Self::minimize_at`] is best given at a time.
    pub(crate) const RUN: usize = RUN;

    fn new(prior: f64, kind: Kind<'a>) -> Self {
        Self { kind, parameters: Parameters::new(prior) }
    }

    #[inline]
    pub(crate) fn weight(&self, variable: usize) -> f64 {
        self.parameters.weights.at(variable)
    }

    pub(crate) fn has_one_weight(&self) -> bool {
        self.parameters.weights.is_shared()
    }

    pub(crate) fn is_entropy(&self) -> bool {
        matches!(self.kind, Kind::Entropy { .. })
    }

    /// Whether any bound can bind.
    pub(crate) fn is_bounded(&self) -> bool {
        let least = if self.is_entropy() { 0.0 } else { f64::NEG_INFINITY };
        !(self.parameters.lower.all(|lower| lower <= least)
            && self.parameters.upper.all(|upper| upper == f64::INFINITY))
    }

    /// Replaces the slopes of some variables with their minimisers.
    pub(crate) fn minimize_at(&self, variables: &[u32], slopes: &mut [f64]) {
        let Parameters { prior, weights, lower, upper } = &self.parameters;
        let places = || variables.iter().map(|&j| j as usize);
        let centre = if let Kind::Entropy { log_prior } = &self.kind { log_prior } else { prior };
        slopes.iter_mut().zip(places()).for_each(|(s, j)| *s = centre.at(j) - *s / weights.at(j));
        if self.is_entropy() {
            simd::exp(slopes);
        }
        slopes.iter_mut().zip(places()).for_each(|(x, j)| *x = clamp(*x, lower.at(j), upper.at(j)));
    }

    /// `1/F″` for one variable at `x`, as if it had no bounds.
    #[inline]
    pub(crate) fn free_curvature(&self, variable: usize, x: f64) -> f64 {
        match &self.kind {
            Kind::Quadratic => self.parameters.weights.at(variable).recip(),
            Kind::Entropy { .. } => x / self.weight(variable),
        }
    }

    /// The curvature that a step meets if it changes `x` by about `width`.
    ///
    /// The true curvature of a variable on a bound is 0, so a Newton step would not see it coming
    /// and be cut short when it wakes. Here it has `width / (width + distance)` of its free
    /// curvature, where `distance` is how far its minimiser lies beyond the bound. Likewise no
    /// entropy variable counts as smaller than `width`. At width 0 this is the true curvature.
    pub(crate) fn soft_curvature(&self, slopes: &[f64], x: &[f64], width: f64, out: &mut [f64]) {
        let share = |distance: f64| if distance > 0.0 { width / (width + distance) } else { 1.0 };
        let floor = width / (x.len() as f64).sqrt();
        for_runs(out, |run, out| {
            let [prior, weights, lower, upper] = self.parameters.run(&run);
            let (slopes, x) = (&slopes[run.clone()], &x[run.clone()]);
            match &self.kind {
                Kind::Quadratic => {
                    for (k, out) in out.iter_mut().enumerate() {
                        let distance = (prior[k] - slopes[k] / weights[k] - x[k]).abs();
                        *out = if lower[k] < upper[k] { share(distance) / weights[k] } else { 0.0 };
                    }
                }
                Kind::Entropy { log_prior } => {
                    for (k, (out, log_prior)) in out.iter_mut().zip(log_prior.run(&run)).enumerate()
                    {
                        *out = if upper[k] <= lower[k].max(0.0) || log_prior.is_infinite() {
                            0.0
                        } else if x[k] > 0.0 && (x[k] == lower[k] || x[k] == upper[k]) {
                            let distance =
                                x[k] * (log_prior - slopes[k] / weights[k] - x[k].ln()).abs();
                            (x[k] + floor) * share(distance) / weights[k]
                        } else {
                            (x[k] + floor) / weights[k]
                        };
                    }
                }
            }
        });
    }

    fn run_value(&self, run: Range<usize>, x: &[f64]) -> f64 {
        let ([prior, weights, ..], x) = (self.parameters.run(&run), &x[run.clone()]);
        let terms = &mut [0.0; RUN][..x.len()];
        match &self.kind {
            Kind::Quadratic => {
                bulk::combine(terms, x, prior, |x, prior| (x - prior).powi(2));
                0.5 * simd::dot(weights, terms)
            }
            Kind::Entropy { log_prior } => {
                terms.iter_mut().zip(x).for_each(|(term, x)| *term = x.max(f64::MIN_POSITIVE));
                simd::ln(terms);
                for (k, (term, log_prior)) in terms.iter_mut().zip(log_prior.run(&run)).enumerate()
                {
                    let surprise = if x[k] == 0.0 { 0.0 } else { x[k] * (*term - log_prior) };
                    *term = surprise + (prior[k] - x[k]);
                }
                simd::dot(weights, terms)
            }
        }
    }
}

impl Objective for Separable<'_> {
    fn value(&self, x: &[f64]) -> Result<f64> {
        self.parameters.fits(x.len())?;
        Ok(bulk::sum_chunks(x.len(), |span| runs(span).map(|run| self.run_value(run, x)).sum()))
    }

    fn minimize(&self, slopes: &[f64], x: &mut [f64]) -> Result<()> {
        self.parameters.fits(x.len())?;
        check::length("slopes", x.len(), slopes.len())?;
        for_runs(x, |run, x| {
            let [prior, weights, lower, upper] = self.parameters.run(&run);
            let (terms, bounds) =
                (slopes[run.clone()].iter().zip(weights), lower.iter().zip(upper));
            if let Kind::Entropy { log_prior } = &self.kind {
                let terms = terms.zip(log_prior.run(&run));
                x.iter_mut().zip(terms).for_each(|(x, ((s, w), log))| *x = log - s / w);
                simd::exp(x);
                x.iter_mut().zip(bounds).for_each(|(x, (&low, &high))| *x = clamp(*x, low, high));
            } else {
                for ((x, ((s, w), prior)), (&low, &high)) in
                    x.iter_mut().zip(terms.zip(prior)).zip(bounds)
                {
                    *x = clamp(prior - s / w, low, high);
                }
            }
        });
        Ok(())
    }

    fn curvature(&self, slopes: &[f64], x: &[f64], out: &mut [f64]) -> Result<bool> {
        self.parameters.fits(x.len())?;
        check::length("slopes", x.len(), slopes.len())?;
        check::length("curvature", x.len(), out.len())?;
        self.soft_curvature(slopes, x, 0.0, out);
        Ok(true)
    }

    fn bounds(&self, variable: usize) -> (f64, f64) {
        let (lower, upper) = self.parameters.bounds(variable);
        match self.kind {
            Kind::Quadratic => (lower, upper),
            Kind::Entropy { .. } if self.parameters.prior.at(variable) == 0.0 => {
                (lower.max(0.0), upper.min(0.0))
            }
            Kind::Entropy { .. } => (lower.max(0.0), upper),
        }
    }

    fn check(&self, variables: usize) -> Result<()> {
        let Parameters { prior, weights, .. } = &self.parameters;
        if self.is_entropy() {
            prior.require("prior", "at least 0", |p| p >= 0.0)?;
            weights.require("weights", "positive and finite", |w| w > 0.0 && w.is_normal())?;
        }
        self.parameters.check(variables, &|j| self.bounds(j))
    }

    fn form(&self) -> Form<'_> {
        Form::Separable(self)
    }
}
