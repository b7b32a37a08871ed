//! The primal point `x(λ)`, which follows the multipliers as blocks move.

use super::Objective;
use super::accuracy::typical;
use super::objective::Form;
use super::search::line_search;
use crate::error::not_nan;
use crate::operator::LinearOperator;
use crate::simd::bulk;
use crate::{Error, Result};

/// The size of `c/weight` at which the annealing of an entropy begins, and its growth at each stage.
const FIRST_EXPONENT: f64 = 20.0;
const ANNEALING: f64 = 4.0;

/// Whether `vector` is far enough from overflow to compute with. NaN is an error.
fn in_range(what: &'static str, vector: &[f64]) -> Result<bool> {
    not_nan(what, bulk::dot(vector, vector)).map(f64::is_finite)
}

/// `out ← A x`. Returns whether that is in range.
pub(super) fn apply(operator: &dyn LinearOperator, x: &[f64], out: &mut [f64]) -> Result<bool> {
    operator.apply(x, out)?;
    in_range("the operator's product", out)
}

/// `out ← Aᵀ y`. Returns whether that is in range.
pub(super) fn apply_transpose(
    operator: &dyn LinearOperator,
    y: &[f64],
    out: &mut [f64],
) -> Result<bool> {
    if !bulk::dot(y, y).is_finite() {
        return Ok(false);
    }
    operator.apply_transpose(y, out)?;
    in_range("the operator's transposed product", out)
}

/// `x ← argmin F(x) + ⟨slopes, x⟩`. Returns whether that is in range.
fn respond(objective: &dyn Objective, slopes: &[f64], x: &mut [f64]) -> Result<bool> {
    objective.minimize(slopes, x)?;
    in_range("the objective's minimiser", x)
}

/// How the dual's Hessian `A D Aᵀ` can be had, where `D = −dx/ds`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Curvature {
    /// `D` does not depend on `x`, so one factorisation lasts.
    Constant,
    /// `D` is diagonal, and known at each point.
    Varying,
    /// The identity stands in for `D`.
    Unknown,
}

pub(super) struct Primal<'a> {
    pub objective: &'a dyn Objective,
    pub curvature: Curvature,
    /// `c`, which may be empty, and the share of it that is in force.
    linear: &'a [f64],
    pub linear_share: f64,
    /// `s = Aᵀλ + c`.
    pub slopes: Vec<f64>,
    /// `argmin F(x) + ⟨s, x⟩`.
    pub x: Vec<f64>,
    /// `Aᵀd` for the direction `d` that is being searched. Scratch space at other times.
    pub change: Vec<f64>,
    /// The diagonal of `D`, where a block has written it.
    pub diagonal: Vec<f64>,
    trial_slopes: Vec<f64>,
    trial_x: Vec<f64>,
}

impl<'a> Primal<'a> {
    /// The point for `λ = 0`. Unless the start is `warm`, an entropy's linear term is [annealed](Self::anneal).
    pub fn new(
        objective: &'a dyn Objective,
        linear: &'a [f64],
        variables: usize,
        warm: bool,
    ) -> Result<Self> {
        let [mut slopes, mut x, change, mut diagonal, trial_slopes, trial_x] =
            std::array::from_fn(|_| vec![0.0; variables]);
        let share = match objective.form() {
            Form::Separable(sum) if sum.is_entropy() => {
                let exponents = || linear.iter().enumerate().map(|(j, c)| c / sum.weight(j));
                let spread =
                    exponents().fold(typical(exponents()).unwrap_or(0.0), |s, e| s.max(-e));
                (FIRST_EXPONENT / spread).min(1.0)
            }
            _ => 1.0,
        };
        slopes.iter_mut().zip(linear).for_each(|(s, c)| *s = share * c);
        let linear_share = if warm { 1.0 } else { share };
        if !respond(objective, &slopes, &mut x)? {
            return Err(Error::NotFinite { what: "the norm of the objective's minimiser" });
        }
        let curvature = match objective.form() {
            Form::Separable(sum) if sum.is_entropy() || sum.is_bounded() => Curvature::Varying,
            Form::Separable(_) | Form::Full(_) => Curvature::Constant,
            _ if objective.curvature(&slopes, &x, &mut diagonal)? => Curvature::Varying,
            _ => Curvature::Unknown,
        };
        Ok(Self {
            objective,
            curvature,
            linear,
            linear_share,
            slopes,
            x,
            change,
            diagonal,
            trial_slopes,
            trial_x,
        })
    }

    /// Brings more of the linear term into force, and scales the multipliers to match. All of it at
    /// once would make `exp(−c/weight)` overflow or vanish.
    pub fn anneal(&mut self, multipliers: &mut [f64]) {
        let share = (ANNEALING * self.linear_share).min(1.0);
        multipliers.iter_mut().for_each(|multiplier| *multiplier *= share / self.linear_share);
        self.linear_share = share;
    }

    /// `F(x) + ⟨c, x⟩`, with `share` of `c`.
    pub fn value(&self, x: &[f64], share: f64) -> Result<f64> {
        let value = not_nan("the objective's value", self.objective.value(x)?)?;
        Ok(value + share * bulk::dot(self.linear, x))
    }

    /// Moves to `x(multipliers)`. Returns whether that is in range.
    pub fn place(&mut self, operator: &dyn LinearOperator, multipliers: &[f64]) -> Result<bool> {
        if !apply_transpose(operator, multipliers, &mut self.slopes)? {
            return Ok(false);
        }
        bulk::axpy(self.linear_share, self.linear, &mut self.slopes[..self.linear.len()]);
        respond(self.objective, &self.slopes, &mut self.x)
    }

    /// Moves to the minimum of `φ(λ + t·d) + stiffness·t²/2`, where `change` holds `Aᵀd` and
    /// `slope = ⟨g, d⟩` is negative. Returns `t`, and the slope of `φ` there.
    pub fn descend(
        &mut self,
        slope: f64,
        stiffness: f64,
        first_length: f64,
        accuracy: f64,
    ) -> Result<(f64, f64)> {
        let mut last = (f64::NAN, slope);
        let length = line_search(slope, first_length, accuracy, &mut |length| {
            last = (length, slope + self.try_length(length)?);
            Ok(last.1 + stiffness * length)
        })?;
        if length == 0.0 {
            return Ok((0.0, slope));
        }
        if last.0 != length {
            last = (length, slope + self.try_length(length)?);
        }
        self.keep_trial();
        Ok(last)
    }

    /// Moves to the length that was tried last.
    pub fn keep_trial(&mut self) {
        std::mem::swap(&mut self.slopes, &mut self.trial_slopes);
        std::mem::swap(&mut self.x, &mut self.trial_x);
    }

    /// By how much the slope of `φ` along `d` has risen at `length`: `⟨Aᵀd, x(0) − x(length)⟩`.
    pub fn try_length(&mut self, length: f64) -> Result<f64> {
        bulk::combine(&mut self.trial_slopes, &self.slopes, &self.change, |s, e| s + length * e);
        if !(bulk::dot(&self.trial_slopes, &self.trial_slopes).is_finite()
            && respond(self.objective, &self.trial_slopes, &mut self.trial_x)?)
        {
            return Ok(f64::INFINITY);
        }
        bulk::combine(&mut self.diagonal, &self.x, &self.trial_x, |from, to| from - to);
        Ok(bulk::dot(&self.change, &self.diagonal))
    }
}
