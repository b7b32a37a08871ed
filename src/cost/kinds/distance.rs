//! A rising function of a plain distance: the great circle over a chord, and any power.

use std::ops::Range;
use std::sync::Arc;

use crate::cost::cloud::Cloud;
use crate::cost::geometry::{Geometry, Power, Rule};
use crate::cost::kind::{Bounds, CostKind};
use crate::cost::{Cost, Metric, Points, sphere};
use crate::simd;

pub(crate) struct Distance {
    clouds: [Arc<Cloud>; 2],
    power: Power,
    plain: Points,
}

impl Distance {
    /// The metric of `points`, raised to `exponent`.
    pub fn of(points: &Points, exponent: f64) -> Cost<'static> {
        let power = Power { metric: points.measured_by(), exponent };
        let clouds = points.given().clone();
        let plain = if power.metric == Metric::GreatCircle {
            let directions = clouds.each_ref().map(|cloud| Arc::new(sphere::directions(cloud)));
            Points::from_clouds(directions, Metric::Euclidean)
        } else {
            points.clone()
        };
        Cost::new(Self { clouds, power, plain })
    }

    fn between(&self, clouds: [Arc<Cloud>; 2]) -> Cost<'static> {
        self.power.between(clouds).expect("the metric has accepted these points before")
    }

    /// Turns plain distances into costs.
    fn raise(&self, values: &mut [f64]) {
        if self.power.metric == Metric::GreatCircle {
            values.iter_mut().for_each(|chord| *chord = sphere::arc(*chord));
        }
        match self.power.exponent {
            1.0 => {}
            2.0 => values.iter_mut().for_each(|value| *value *= *value),
            exponent => {
                simd::ln(values);
                values.iter_mut().for_each(|log| *log *= exponent);
                simd::exp(values);
            }
        }
    }
}

impl CostKind for Distance {
    fn shape(&self) -> (usize, usize) {
        self.plain.shape()
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        let mut entry = [self.plain.entry(row, column)];
        self.raise(&mut entry);
        entry[0]
    }

    fn transposed(&self) -> Cost<'_> {
        self.between([self.clouds[1].clone(), self.clouds[0].clone()])
    }

    fn fill(&self, rows: Range<usize>, out: &mut [f64]) {
        self.plain.fill(rows, out);
        self.raise(out);
    }

    fn bounds(&self) -> Option<Bounds> {
        let mut ends = self.plain.bounds().map(|bounds| [bounds.0, bounds.1])?;
        self.raise(&mut ends);
        Some((ends[0], ends[1], false))
    }

    /// On a line a power is quick, and sorting needs few entries.
    fn is_slow(&self) -> bool {
        self.clouds[0].dimension() > 1
    }

    fn subset(&self, rows: &[u32], columns: &[u32]) -> Option<Cost<'static>> {
        Some(self.between([self.clouds[0].pick(rows), self.clouds[1].pick(columns)].map(Arc::new)))
    }

    fn geometry(&self) -> Option<Geometry<'_>> {
        Some(Geometry { clouds: self.clouds.clone(), rule: Rule::Power(self.power) })
    }

    fn self_costs(&self) -> Option<[Cost<'_>; 2]> {
        Some(self.clouds.each_ref().map(|cloud| self.between([cloud.clone(), cloud.clone()])))
    }
}
