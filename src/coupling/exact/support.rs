//! Leaving out the points that have no weight, and putting them back.

use sprs::CsMat;

use super::Vertex;
use crate::cost::Cost;
use crate::coupling::plan::spread;
use crate::simd;

/// A smaller share of the mass is lost in any sum.
const LEAST_SHARE: f64 = 1e-290;

/// Each side's points that have weight, in rising order.
pub(super) struct Support {
    points: [Vec<u32>; 2],
    shape: (usize, usize),
}

impl Support {
    pub fn new(weights: [&[f64]; 2], totals: [f64; 2]) -> Self {
        let points = [0, 1].map(|side| {
            let heavy = |at: &u32| weights[side][*at as usize] / totals[side] >= LEAST_SHARE;
            (0..weights[side].len() as u32).filter(heavy).collect()
        });
        Self { points, shape: (weights[0].len(), weights[1].len()) }
    }

    pub fn restrict<'a>(&self, cost: &Cost<'a>) -> Cost<'a> {
        cost.subset(&self.points[0], &self.points[1])
    }

    pub fn gather(&self, side: usize, values: &[f64]) -> Vec<f64> {
        self.points[side].iter().map(|&at| values[at as usize]).collect()
    }

    /// A plan's rows, columns and masses, if all of it is on the support.
    pub fn entries(&self, plan: &CsMat<f64>) -> Option<Vec<(u32, u32, f64)>> {
        let place = |side: usize, at: usize| match self.points[side].get(at) {
            Some(&point) if point as usize == at => Some(point),
            _ => self.points[side].binary_search(&(at as u32)).ok().map(|place| place as u32),
        };
        let entry = |(&mass, (row, column))| Some((place(0, row)?, place(1, column)?, mass));
        (plan.shape() == self.shape).then(|| plan.iter().map(entry).collect())?
    }

    /// A vertex on the support, as one on all points. The others get the largest potentials that
    /// keep `fᵢ + gⱼ ≤ Cᵢⱼ`, or zero if they have no allowed pair.
    pub fn complete(&self, mut vertex: Vertex, cost: &Cost<'_>, least_cost: f64) -> Vertex {
        if vertex.plan.shape() == self.shape {
            return vertex;
        }
        let lengths = [self.shape.0, self.shape.1];
        let mut known = self.points.clone();
        for side in 0..2 {
            let own = vertex.potentials[side].iter().copied();
            let mut whole = spread(&self.points[side], lengths[side], own, f64::NAN);
            known[side] = (0..lengths[side] as u32).collect();
            let missing: Vec<u32> =
                known[side].iter().copied().filter(|&at| whole[at as usize].is_nan()).collect();
            if !missing.is_empty() {
                let other = &vertex.potentials[1 - side];
                let mut values = match side {
                    0 => cost.subset(&missing, &known[1]).transform(other),
                    _ => cost.subset(&known[0], &missing).column_transform(other),
                };
                if cost.finished().is_err() {
                    // With no time for a pass, the least cost gives a potential that is still feasible.
                    values.fill(least_cost - simd::extremes(other).1);
                }
                for (&at, value) in missing.iter().zip(values) {
                    let value = value.min(vertex.ceilings[side]);
                    whole[at as usize] = if value.is_finite() { value } else { 0.0 };
                }
            }
            vertex.potentials[side] = whole;
        }

        let (starts, mut columns, masses) = vertex.plan.into_raw_storage();
        columns.iter_mut().for_each(|at| *at = self.points[1][*at] as usize);
        let mut ends = vec![0; lengths[0] + 1];
        let own = self.points[0].iter().zip(&starts[1..]);
        own.for_each(|(&row, &end)| ends[row as usize + 1] = end);
        (0..lengths[0]).for_each(|row| ends[row + 1] = ends[row + 1].max(ends[row]));
        Vertex { plan: CsMat::new(self.shape, ends, columns, masses), ..vertex }
    }
}
