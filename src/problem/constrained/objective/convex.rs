//! The built-in objectives that need not be strongly convex.

use super::full::{check_mirrored, side};
use super::{Form, Objective, Parameters, Values, no_minimiser};
use crate::control::Control;
use crate::operator::LinearOperator;
use crate::operator::cholesky::Cholesky;
use crate::operator::compressed::{Compressed, compress, line};
use crate::simd::bulk;
use crate::{Error, Result, check};

/// How far below 0 rounding may put an eigenvalue of a Hessian that is scaled to a unit diagonal, if
/// its entries have the digits of `f64`, and if they fit `f32`.
const NEGATIVE: (f64, f64) = (1e-8, 1e-6);

/// A linear, L1 or semidefinite quadratic objective on `lower ≤ x ≤ upper`.
///
/// ```
/// use slalom::problem::constrained::{Constrained, Convex};
/// use slalom::{Matrix, Settings};
///
/// // Maximise 3x + 2y subject to x + y ≤ 4 and x + 3y ≤ 6, with 0 ≤ x, y ≤ 3.
/// let uses = Matrix::row_major(&[1.0, 1.0, 1.0, 3.0], 2, 2)?;
/// let bounds = Convex::linear().lower(0.0).upper(3.0);
/// let program = Constrained::between(bounds, uses, f64::NEG_INFINITY, &[4.0, 6.0])?;
/// let solution = program.linear(&[-3.0, -2.0]).solve(&Settings::default())?;
/// assert!(solution.report().converged() && (solution.objective() + 11.0).abs() < 1e-5);
/// # Ok::<(), slalom::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Convex<'a> {
    pub(crate) term: Term,
    pub(crate) parameters: Parameters<'a>,
    /// Both triangles of `H`, which then stands in place of the terms.
    pub(crate) hessian: Option<Compressed>,
}

/// What each variable adds, at the distance `d` from its prior.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Term {
    Zero,
    /// `w|d|`
    Absolute,
    /// `w d²/2`
    Square,
}

impl<'a> Convex<'a> {
    pub(crate) fn of(term: Term, parameters: Parameters<'a>) -> Self {
        Self { term, parameters, hessian: None }
    }

    /// Nothing but the problem's [linear term](super::super::Constrained::linear).
    pub fn linear() -> Self {
        Self::of(Term::Zero, Parameters::new(0.0))
    }

    /// `Σ wⱼ |xⱼ − priorⱼ|`
    pub fn l1() -> Self {
        Self::of(Term::Absolute, Parameters::new(0.0))
    }

    /// `½ (x − prior)ᵀ H (x − prior)`, for a symmetric `H` that is dense or sparse and may be singular.
    /// A solve refuses one that is not convex.
    pub fn quadratic(hessian: impl LinearOperator) -> Result<Self> {
        let size = side(hessian.shape())?;
        let refusal = || Error::invalid("hessian", "must be dense or sparse, not matrix-free");
        let given = compress(&hessian)?.ok_or_else(refusal)?;
        let entry = |i, j| given.get(i, j).copied().unwrap_or(0.0);
        let roots: Vec<f64> = (0..size).map(|j| entry(j, j).abs().sqrt()).collect();
        let symmetric = (&given + &given.transpose_view().to_other_storage()).map(|sum| sum / 2.0);
        for (&value, (i, j)) in &given {
            let (i, j) = (i as usize, j as usize);
            check_mirrored((i, j), [value, entry(j, i)], roots[i] * roots[j])?;
        }
        Ok(Self { hessian: Some(symmetric), ..Self::linear() })
    }

    /// The point to stay near. Default: 0.
    pub fn prior(mut self, prior: impl Into<Values<'a>>) -> Self {
        self.parameters.prior = prior.into();
        self
    }

    setters!(parameters);

    /// Refuses a Hessian with an eigenvalue below 0 by more than rounding.
    pub(crate) fn check_convexity(&self, control: &Control<'_>) -> Result<()> {
        let Some(hessian) = &self.hessian else { return Ok(()) };
        let single = hessian.data().iter().all(|&value| f64::from(value as f32) == value);
        let shift = if single { NEGATIVE.1 } else { NEGATIVE.0 };
        let refusal = || {
            Error::invalid("hessian", "has a negative eigenvalue, so the objective is not convex")
        };
        let (mut starts, mut pattern, mut values, mut dominant) =
            (vec![0], Vec::new(), Vec::new(), true);
        for k in 0..hessian.rows() {
            let ((indices, entries), diagonal) =
                (line(hessian, k), hessian.get(k, k).map_or(0.0, |d| *d));
            let size: f64 = entries.iter().map(|entry| entry.abs()).sum();
            if diagonal <= 0.0 && size > 0.0 {
                return Err(refusal());
            }
            dominant &= size <= 2.0 * diagonal;
            let above = indices.partition_point(|&j| (j as usize) < k);
            pattern.extend(indices[..above].iter().map(|&j| j as usize).chain([k]));
            values.extend_from_slice(&entries[..above]);
            values.push(if size > 0.0 { diagonal * (1.0 + shift) } else { 1.0 });
            starts.push(pattern.len());
        }
        if dominant {
            return Ok(());
        }
        let mut cholesky = Cholesky::analyze(starts, pattern)?;
        match cholesky.factor_within(&values, control) {
            Ok(()) if !cholesky.dropped_a_row() => Ok(()),
            Ok(()) | Err(Error::NotFinite { .. }) => Err(refusal()),
            failure => failure,
        }
    }
}

impl Objective for Convex<'_> {
    fn value(&self, x: &[f64]) -> Result<f64> {
        let Parameters { prior, weights, .. } = &self.parameters;
        self.parameters.fits(x.len())?;
        let offsets: Vec<f64> = x.iter().enumerate().map(|(j, x)| x - prior.at(j)).collect();
        let mut slopes = vec![0.0; x.len()];
        let pairs = slopes.iter_mut().zip(&offsets).enumerate();
        match (&self.hessian, self.term) {
            (Some(hessian), _) => hessian.apply(&offsets, &mut slopes)?,
            (_, Term::Zero) => {}
            (_, Term::Absolute) => {
                pairs.for_each(|(j, (s, d))| *s = 2.0 * weights.at(j).copysign(*d))
            }
            (_, Term::Square) => pairs.for_each(|(j, (s, d))| *s = weights.at(j) * d),
        }
        Ok(bulk::dot(&slopes, &offsets) / 2.0)
    }

    fn minimize(&self, _: &[f64], _: &mut [f64]) -> Result<()> {
        no_minimiser()
    }

    fn bounds(&self, variable: usize) -> (f64, f64) {
        self.parameters.bounds(variable)
    }

    fn check(&self, variables: usize) -> Result<()> {
        if let Some(hessian) = &self.hessian {
            check::length("hessian", variables, hessian.rows())?;
            self.parameters.weights.require("weights", "1 beside a Hessian", |w| w == 1.0)?;
        }
        self.parameters.check(variables, &|j| self.bounds(j))
    }

    fn form(&self) -> Form<'_> {
        Form::Convex(self)
    }
}
