//! Points with masses, and the starts that are drawn from them.

use std::collections::HashSet;

use crate::operator::Matrix;
use crate::{Cost, Error, Points, Result};

/// The irrational step of the sequence that parts equal points.
const GOLDEN: f64 = 0.618_033_988_749_895;

#[derive(Clone, Debug)]
pub(super) struct Cloud {
    /// Point after point.
    pub coordinates: Vec<f64>,
    pub dimension: usize,
    /// They total 1.
    pub masses: Vec<f64>,
}

impl Cloud {
    /// Points of equal mass. Says what is wrong if they are none, out of range, or unlike `model`'s.
    pub fn read(points: Matrix<'_>, model: Option<&Self>) -> Result<Self, String> {
        let (count, dimension) = points.shape();
        if let Some(&Self { dimension: wanted, .. }) = model
            && wanted != dimension
        {
            return Err(format!(
                "each point has {dimension} coordinates, but the first cloud's have {wanted}"
            ));
        }
        if count == 0 {
            return Err("there are no points".to_owned());
        }
        Points::new(points, points).map_err(Error::into_reason)?;
        let mut coordinates = vec![0.0; count * dimension];
        Cost::from(points).write_rows(0, &mut coordinates).map_err(Error::into_reason)?;
        Ok(Self { coordinates, dimension, masses: vec![1.0 / count as f64; count] })
    }

    pub fn len(&self) -> usize {
        self.masses.len()
    }

    pub fn point(&self, at: usize) -> &[f64] {
        &self.coordinates[at * self.dimension..][..self.dimension]
    }

    pub fn axis(&self, axis: usize) -> impl Iterator<Item = f64> + Clone {
        self.coordinates[axis..].iter().step_by(self.dimension).copied()
    }

    /// The squared distances to `other`'s points.
    pub fn cost(&self, other: &Self) -> Result<Points> {
        Points::new(self.matrix()?, other.matrix()?)
    }

    /// The squared distance of each point from its own one of as many `others`.
    pub fn distances(&self, others: &[f64]) -> impl Iterator<Item = f64> {
        let others = others.chunks(self.dimension).enumerate();
        others.map(|(at, other)| squared_distance(other, self.point(at)))
    }

    pub fn matrix(&self) -> Result<Matrix<'_>> {
        Matrix::row_major(&self.coordinates, self.len(), self.dimension)
    }

    pub fn mean(&self) -> Vec<f64> {
        let mean = |axis| self.axis(axis).zip(&self.masses).map(|(x, mass)| x * mass).sum();
        (0..self.dimension).map(mean).collect()
    }

    /// The median on each axis of the points that have mass. Unlike the mean, no outlier moves it.
    pub fn median(&self) -> Vec<f64> {
        let median = |axis| {
            let present = self.axis(axis).zip(&self.masses).filter(|point| *point.1 > 0.0);
            let mut values: Vec<f64> = present.map(|point| point.0).collect();
            let middle = values.len() / 2;
            *values.select_nth_unstable_by(middle, f64::total_cmp).1
        };
        (0..self.dimension).map(median).collect()
    }

    /// The same cloud, moved by `factor·shift`.
    pub fn moved(&self, factor: f64, shift: &[f64]) -> Self {
        let pairs = self.coordinates.iter().zip(shift.iter().cycle());
        let coordinates = pairs.map(|(x, by)| x + factor * by).collect();
        Self { coordinates, masses: self.masses.clone(), ..*self }
    }

    /// `count` points of equal mass, at evenly spaced quantiles of the masses.
    pub fn sample(&self, count: usize) -> Self {
        let (mut coordinates, mut at, mut sum) = (Vec::new(), 0, self.masses[0]);
        for draw in 0..count {
            while sum < (draw as f64 + 0.5) / count as f64 && at + 1 < self.len() {
                at += 1;
                sum += self.masses[at];
            }
            coordinates.extend(self.point(at));
        }
        Self { coordinates, masses: vec![1.0 / count as f64; count], ..*self }
    }

    /// Moves each point that repeats an earlier one by up to `reach` on each axis.
    pub fn part_equal_points(&mut self, reach: f64) {
        let (mut seen, mut count) = (HashSet::new(), 0.0);
        for point in self.coordinates.chunks_mut(self.dimension) {
            if !seen.insert(point.iter().map(|x| x.to_bits()).collect::<Vec<_>>()) {
                for x in point {
                    count += 1.0;
                    *x += reach * (2.0 * ((GOLDEN * count).fract() * count).fract() - 1.0);
                }
            }
        }
    }
}

pub(super) fn squared_distance(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(left, right)| (left - right).powi(2)).sum()
}
