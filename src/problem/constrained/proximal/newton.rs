//! The Newton step of a proximal stage:
//!
//! ```text
//! (P + D⁻¹) dx + Aᵀ dλ = p        A dx − E dλ = g
//! ```

use std::cell::RefCell;
use std::sync::Arc;

use super::super::instance::{Instance, counted};
use super::super::primal::{apply, apply_transpose};
use super::super::system::{Limits, Metric, Plan, Saddle, System};
use crate::operator::LinearOperator;
use crate::operator::cholesky::Analysis;
use crate::operator::compressed::Compressed;
use crate::simd::bulk;
use crate::{Error, Result};

/// The ridge of the normal equations' factor. Conjugate gradients take it out again.
const RIDGE: f64 = 1e-15;
/// The share of the preconditioned residual that they leave.
const ACCURACY: f64 = 1e-3;

pub(super) enum Newton<'a> {
    /// Both equations at once.
    Saddle(Box<Saddle>),
    /// With `dx` eliminated. If there is a `P`, that takes a factor of `P + D⁻¹`.
    Normal(Box<System<'a>>, Option<Box<Saddle>>),
}

/// A step, with the change `−dx/D` that it makes in the slopes.
pub(super) struct Step {
    pub x: Vec<f64>,
    pub multipliers: Vec<f64>,
    pub slopes: Vec<f64>,
}

impl<'a> Newton<'a> {
    pub fn new(
        instance: Instance<'a>,
        coupling: Option<&Compressed>,
        limits: Limits,
    ) -> Result<Self> {
        let Instance { operator, survey, control, analysis: earlier, .. } = instance;
        if (coupling.is_some() || survey.has_dense_column())
            && let Some(saddle) = Saddle::new(operator, coupling, limits, earlier)?
        {
            return Ok(Self::Saddle(Box::new(saddle)));
        }
        let mut inner = None;
        if let Some(coupling) = coupling {
            let bytes = 4.0 * (coupling.rows() as f64).powi(2);
            let (what, alternative) = ("the Hessian's factor".to_owned(), "use a sparser Hessian");
            let no_rows = Compressed::zero((0, coupling.cols()));
            let factor = Saddle::new(&no_rows, Some(coupling), limits, None)?;
            inner = Some(Box::new(factor.ok_or(Error::TooLarge { what, bytes, alternative })?));
        }
        let plan = Plan { diagonal: inner.is_none(), limits, earlier, ..Plan::DIAGONAL };
        let system = System::new(counted(&**operator.inner(), control), plan, control)?;
        Ok(Self::Normal(Box::new(system), inner))
    }

    pub fn analysis(&self) -> Option<Arc<Analysis>> {
        match self {
            Self::Saddle(saddle) => Some(saddle.analysis()),
            Self::Normal(system, _) => system.analysis(),
        }
    }

    /// Solves for `D = weights` and `E = extra`. The `gradient` holds `g`, and then `p` if there is a `P`.
    pub fn step(
        &mut self,
        instance: Instance<'_>,
        weights: &[f64],
        extra: &[f64],
        gradient: &[f64],
    ) -> Result<Step> {
        let (operator, control) = (instance.operator, instance.control);
        let (g, p) = gradient.split_at(extra.len());
        let (mut x, mut slopes) = (p.to_vec(), vec![0.0; weights.len()]);
        x.resize(weights.len(), 0.0);
        let mut multipliers: Vec<f64> = g.iter().map(|g| -g).collect();
        // Solves for `dλ`, and leaves `Aᵀdλ` in the slopes.
        let mut solve = |system: &mut System<'_>, metric: Metric<'_>, accuracy, dy: &mut [f64]| {
            system.extra.copy_from_slice(extra);
            system.prepare(metric, RIDGE, &mut slopes)?;
            system.iterate(metric, 0.0, dy, (accuracy, 0.0), &mut slopes)?;
            apply_transpose(operator, dy, &mut slopes)
        };
        match self {
            Self::Saddle(saddle) => {
                operator.sweep()?;
                saddle.factor(weights, extra, 0.0, control)?;
                x.extend_from_slice(g);
                saddle.solve(&mut x, &|| operator.sweep().map(drop))?;
                multipliers = x.split_off(weights.len());
            }
            Self::Normal(system, None) => {
                solve(system, Metric::Diagonal(weights), ACCURACY, &mut multipliers)?;
                bulk::combine(&mut x, weights, &slopes, |weight, slope| -weight * slope);
                return Ok(Step { x, multipliers, slopes });
            }
            Self::Normal(system, Some(inner)) => {
                inner.factor(weights, &[], 0.0, control)?;
                let inner = RefCell::new(inner);
                let divide =
                    |vector: &mut [f64]| drop(inner.borrow_mut().solve(vector, &|| Ok(())));
                let (metric, mut product) = (Metric::Map(&divide), vec![0.0; g.len()]);
                divide(&mut x);
                apply(operator, &x, &mut product)?;
                bulk::axpy(1.0, &product, &mut multipliers);
                solve(system, metric, ACCURACY * ACCURACY, &mut multipliers)?;
                divide(&mut slopes);
                bulk::axpy(-1.0, &slopes, &mut x);
            }
        }
        let slope = |x: f64, weight: f64| if weight > 0.0 { -x / weight } else { 0.0 };
        bulk::combine(&mut slopes, &x, weights, slope);
        Ok(Step { x, multipliers, slopes })
    }
}

impl Step {
    /// A variable on its bound does not move, so its slope is `Aᵀdλ + P dw`, with `P dw` given.
    pub fn complete(
        &mut self,
        operator: &dyn LinearOperator,
        weights: &[f64],
        coupled: &[f64],
    ) -> Result<()> {
        let mut direct = vec![0.0; weights.len()];
        apply_transpose(operator, &self.multipliers, &mut direct)?;
        bulk::axpy(1.0, coupled, &mut direct[..coupled.len()]);
        (0..weights.len()).filter(|&j| weights[j] == 0.0).for_each(|j| self.slopes[j] = direct[j]);
        Ok(())
    }
}
