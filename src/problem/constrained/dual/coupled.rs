//! A block whose rows share variables: damped Newton steps, each with an exact line search.

use super::super::objective::Form;
use super::super::primal::{Curvature, Primal, apply, apply_transpose};
use super::super::softening::Softening;
use super::super::system::{Metric, System};
use crate::Result;
use crate::operator::norm;
use crate::simd::bulk;

/// The first ridge. It keeps rows that are redundant only up to the data's rounding from driving
/// the multipliers far out, and is lowered whenever it is what holds a step back.
const FIRST_RIDGE: f64 = 1e-8;
/// The least ridge, for a block that has the problem to itself and for one that shares it. Below
/// the second, rounding in redundant rows would be taken up by the momentum.
const LEAST_RIDGE: (f64, f64) = (1e-15, 1e-11);
/// The share of the first slope that a line search leaves.
const SEARCH_ACCURACY: f64 = 1e-2;
/// An exact minimisation shrinks the block's gradient by this, in at most so many steps.
const EXACT: f64 = 1e-7;
const MOST_STEPS: usize = 50;
/// The share of the tolerance that a last step with an old factor must be expected to reach.
const LAST_STEP: f64 = 1e-2;

/// What is asked of one visit to a block.
#[derive(Clone, Copy)]
pub(super) struct Effort {
    /// Minimise the block, as the paper's methods assume, rather than take one step.
    pub exact: bool,
    /// No other block and no momentum will follow.
    pub alone: bool,
    /// A norm of the gradient below which nothing is gained.
    pub enough: f64,
}

pub(super) struct Coupled<'a> {
    pub system: System<'a>,
    pub goal: Vec<f64>,
    norms: Vec<f64>,
    gradient: Vec<f64>,
    direction: Vec<f64>,
    ridge: f64,
    softening: Softening,
    /// The last step length, where nothing else says how long a step should be.
    length: f64,
    /// The norm of the gradient before the last step, or 0.
    last_size: f64,
}

impl<'a> Coupled<'a> {
    pub fn new(system: System<'a>, goal: Vec<f64>, norms: Vec<f64>) -> Self {
        let (gradient, direction) = (vec![0.0; goal.len()], vec![0.0; goal.len()]);
        let (ridge, softening) = (FIRST_RIDGE, Softening::default());
        Self {
            system,
            goal,
            norms,
            gradient,
            direction,
            ridge,
            softening,
            length: 1.0,
            last_size: 0.0,
        }
    }

    /// Forgets the damping that earlier steps have settled on.
    pub fn reset(&mut self) {
        (self.ridge, self.softening, self.length) = (FIRST_RIDGE, Softening::default(), 1.0);
        self.last_size = 0.0;
    }

    /// Moves the block's multipliers downhill, from `gradient` if the caller knows it. Returns the
    /// decrease if a formula gives it.
    pub fn minimize(
        &mut self,
        primal: &mut Primal<'_>,
        multipliers: &mut [f64],
        mut gradient: Option<&[f64]>,
        effort: Effort,
    ) -> Result<Option<f64>> {
        let repeat = effort.exact && primal.curvature != Curvature::Unknown;
        let (mut decrease, mut target) = (0.0, None);
        for _ in 0..if repeat { MOST_STEPS } else { 1 } {
            match gradient.take() {
                Some(gradient) => self.gradient.copy_from_slice(gradient),
                None => {
                    apply(&self.system.operator, &primal.x, &mut self.direction)?;
                    bulk::combine(&mut self.gradient, &self.goal, &self.direction, |b, ax| b - ax);
                }
            }
            let size = norm(&self.gradient);
            let rounding = 16.0 * f64::EPSILON * norm(&self.goal);
            if target.is_some_and(|target| size <= target) || size == 0.0 || self.system.stopped() {
                break;
            }
            target.get_or_insert((EXACT * size).max(0.5 * effort.enough).max(rounding));
            match self.step(primal, multipliers, size, effort)? {
                Some(more) => decrease += more,
                None => break,
            }
        }
        Ok((primal.curvature == Curvature::Constant).then_some(decrease))
    }

    /// One step from a gradient of norm `size`, unless no direction leads down. Returns the decrease
    /// that a quadratic would have.
    fn step(
        &mut self,
        primal: &mut Primal<'_>,
        multipliers: &mut [f64],
        size: f64,
        effort: Effort,
    ) -> Result<Option<f64>> {
        let stiffness = self.find_direction(primal, size, effort)?;
        let slope = bulk::dot(&self.gradient, &self.direction);

        if !(slope < 0.0
            && apply_transpose(&self.system.operator, &self.direction, &mut primal.change)?)
        {
            self.ridge = (1e3 * self.ridge).min(FIRST_RIDGE);
            return Ok(None);
        }
        let (length, end_slope) = primal.descend(slope, stiffness, self.length, SEARCH_ACCURACY)?;
        bulk::axpy(length, &self.direction, multipliers);

        if stiffness > -0.1 * slope {
            let least = if effort.alone { LEAST_RIDGE.0 } else { LEAST_RIDGE.1 };
            self.ridge = (0.1 * self.ridge).max(least);
        }
        self.softening.adapt(length);
        if primal.curvature == Curvature::Unknown && length > 0.0 {
            self.length = length;
        }
        Ok((length > 0.0).then_some(-length * (slope + end_slope) / 2.0))
    }

    /// Writes the direction `d`, and returns the ridge's part `ridge·dᵀMd` of its curvature.
    fn find_direction(
        &mut self,
        primal: &mut Primal<'_>,
        size: f64,
        effort: Effort,
    ) -> Result<f64> {
        // How far x is from each row's hyperplane, up to sign.
        bulk::combine(&mut self.direction, &self.gradient, &self.norms, |g, n| {
            if n > 0.0 { g / n } else { 0.0 }
        });
        let factored = self.system.factor_work().is_some();
        if primal.curvature == Curvature::Unknown && !factored {
            // The paper's rate holds for the plain gradient; scaling its rows is faster in practice.
            for ((d, g), n) in self.direction.iter_mut().zip(&self.gradient).zip(&self.norms) {
                *d = if effort.exact || *n == 0.0 { -g } else { -*d / n };
            }
            return Ok(0.0);
        }
        let distance = norm(&self.direction);
        let share = self.softening.record(distance);
        // The last factor serves again if the rate that it gave would finish the solve.
        let rate = size / std::mem::replace(&mut self.last_size, size);
        let finishes = effort.alone && factored && rate * size < LAST_STEP * effort.enough;
        let stale = (primal.curvature == Curvature::Varying && !finishes)
            || self.system.ridge != Some(self.ridge)
            || self.system.struggled;
        self.softening.write(primal, distance)?;
        let full = if let Form::Full(full) = primal.objective.form() { Some(full) } else { None };
        let divide = |vector: &mut [f64]| full.iter().for_each(|full| full.divide(vector));
        let metric =
            if full.is_some() { Metric::Map(&divide) } else { Metric::Diagonal(&primal.diagonal) };
        if stale {
            self.system.prepare(metric, self.ridge, &mut primal.change)?;
        }
        let accuracy = match primal.curvature {
            Curvature::Constant if effort.alone || effort.exact => EXACT,
            _ if effort.alone => share.sqrt().clamp(1e-2, 0.3),
            _ => 1e-2,
        };
        let enough = if effort.alone { 0.5 * effort.enough } else { 0.0 };
        self.direction.iter_mut().zip(&self.gradient).for_each(|(d, g)| *d = -g);
        self.system.solve(metric, &mut self.direction, (accuracy, enough), &mut primal.change)?;
        let squares = self.direction.iter().zip(&self.system.diagonal).map(|(d, m)| m * d * d);
        Ok(self.ridge * squares.sum::<f64>())
    }
}
