//! The points behind a cost, and the rule that prices a pair of them.

use std::sync::Arc;

use super::cloud::Cloud;
use super::kinds::blocks::{BlockFunction, Blocks};
use super::kinds::distance::Distance;
use super::{Cost, Metric, Points, sphere};
use crate::simd::{self, Norm};
use crate::{Error, Result, check};

/// What gradients and maps need to know of a cost between points.
#[derive(Clone)]
pub(crate) struct Geometry<'a> {
    /// The rows' and the columns' points, as they were given.
    pub clouds: [Arc<Cloud>; 2],
    pub rule: Rule<'a>,
}

#[derive(Clone)]
pub(crate) enum Rule<'a> {
    Power(Power),
    Function(BlockFunction<'a>),
}

/// A built-in metric, raised to a positive exponent.
#[derive(Clone, Copy)]
pub(crate) struct Power {
    pub metric: Metric,
    pub exponent: f64,
}

impl Cost<'_> {
    /// This distance between [`Points`] or the cells of a [`Grid`](super::Grid), raised to a positive
    /// `exponent`.
    ///
    /// ```
    /// use slalom::{Cost, Matrix, Metric, Points};
    ///
    /// let (x, y) = (Matrix::row_major(&[0.0, 0.0], 1, 2)?, Matrix::row_major(&[3.0, 4.0], 1, 2)?);
    /// let cubes = Cost::from(Points::new(x, y)?.metric(Metric::Euclidean)?).power(3.0)?;
    /// assert!((cubes.get(0, 0).unwrap() - 125.0).abs() < 1e-12);
    /// # Ok::<(), slalom::Error>(())
    /// ```
    pub fn power(&self, exponent: f64) -> Result<Cost<'static>> {
        check::positive("power", exponent)?;
        let Some(Geometry { clouds, rule: Rule::Power(power) }) = self.geometry() else {
            let reason = "it needs points or a grid with a built-in metric";
            return Err(Error::invalid("power", reason));
        };
        let cost = Power { exponent: exponent * power.exponent, ..power }.between(clouds)?;
        match cost.kind().bounds() {
            Some((_, most, _)) if most > 1e280 => {
                Err(Error::invalid("power", format!("{exponent} makes the distances overflow")))
            }
            _ => Ok(cost),
        }
    }
}

impl<'a> Geometry<'a> {
    pub fn of(points: &Points) -> Self {
        let power = Power { metric: points.measured_by(), exponent: 1.0 };
        Self { clouds: points.given().clone(), rule: Rule::Power(power) }
    }

    /// The cost by the same rule from other points to those of one side.
    pub fn cost_to(&self, side: usize, points: Arc<Cloud>) -> Result<Cost<'a>> {
        let clouds = [points, self.clouds[side].clone()];
        match &self.rule {
            Rule::Power(power) => power.between(clouds),
            Rule::Function(function) => Ok(Blocks::between(clouds, function.clone())),
        }
    }

    /// Whether the points lie on a line, and the cost is a convex function of their difference.
    pub fn is_convex_on_a_line(&self) -> bool {
        let Rule::Power(power) = self.rule else { return false };
        let dimension = self.clouds[0].dimension();
        dimension == 1 && power.euclidean_exponent(dimension).is_some_and(|q| q >= 1.0)
    }

    pub fn is_spherical(&self) -> bool {
        matches!(self.rule, Rule::Power(Power { metric: Metric::GreatCircle, .. }))
    }
}

impl Power {
    /// The cost between two clouds, in the fastest kind that has it.
    pub fn between(self, clouds: [Arc<Cloud>; 2]) -> Result<Cost<'static>> {
        let power = match self.euclidean_exponent(clouds[0].dimension()) {
            Some(1.0) => Self { metric: Metric::Euclidean, exponent: 1.0 },
            Some(2.0) => Self { metric: Metric::SqEuclidean, exponent: 1.0 },
            _ => self,
        };
        let points = Points::from_clouds(clouds, Metric::default()).metric(power.metric)?;
        let plain = power.exponent == 1.0;
        Ok(if plain { points.into() } else { Distance::of(&points, power.exponent) })
    }

    /// `q`, if the cost is `‖x − y‖^q`.
    pub fn euclidean_exponent(self, dimension: usize) -> Option<f64> {
        match self.metric {
            Metric::SqEuclidean => Some(2.0 * self.exponent),
            Metric::Euclidean => Some(self.exponent),
            Metric::Cityblock if dimension == 1 => Some(self.exponent),
            _ => None,
        }
    }

    /// `out += mass·∇ₓC(x, y)`. Where the cost has a kink, its slope counts as zero.
    #[inline]
    pub fn add_slope(self, x: &[f64], y: &[f64], mass: f64, out: &mut [f64]) {
        let pairs = || x.iter().zip(y);
        // The mass times the slope of the power at this distance.
        let chain = |distance: &dyn Fn() -> f64| match self.exponent {
            1.0 => mass,
            exponent => match distance() {
                distance if distance > 0.0 => mass * exponent * distance.powf(exponent - 1.0),
                _ => 0.0,
            },
        };
        let mut add = |factor: f64| {
            out.iter_mut().zip(pairs()).for_each(|(out, (x, y))| *out += factor * (x - y));
        };
        match self.metric {
            Metric::SqEuclidean => add(2.0 * chain(&|| Norm::Squared.between(x, y))),
            Metric::Euclidean => {
                let distance = Norm::Euclidean.between(x, y);
                add(if distance > 0.0 { chain(&|| distance) / distance } else { 0.0 });
            }
            Metric::Cityblock => {
                let mass = chain(&|| Norm::Cityblock.between(x, y));
                for (out, (x, y)) in out.iter_mut().zip(pairs()) {
                    *out += mass * (f64::from(x > y) - f64::from(x < y));
                }
            }
            // (cos·x/‖x‖ − y/‖y‖) / ‖x‖
            Metric::Cosine => {
                let [x_norm, y_norm] = [x, y].map(|point| simd::dot(point, point).sqrt());
                let cosine = simd::dot(x, y) / x_norm / y_norm;
                let mass = chain(&|| 1.0 - cosine);
                for (out, (x, y)) in out.iter_mut().zip(pairs()) {
                    *out += mass / x_norm * (cosine / x_norm * x - y / y_norm);
                }
            }
            Metric::GreatCircle => {
                let (distance, slope) = sphere::arc_and_slope(x, y);
                simd::axpy(chain(&|| distance), &slope, out);
            }
        }
    }
}
