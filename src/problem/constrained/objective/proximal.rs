//! A user's own convex function, known by its proximal map.

use super::{Form, Objective, Parameters, Values, no_minimiser};
use crate::Result;

type Value<'a> = dyn Fn(&[f64]) -> Result<f64> + Sync + 'a;
type Map<'a> = dyn Fn(&[f64], f64, &mut [f64]) -> Result<()> + Sync + 'a;

/// Any convex `F`, given by its value and its proximal map.
///
/// ```
/// use slalom::problem::constrained::{Constrained, Proximal};
/// use slalom::{Matrix, Settings};
///
/// // F(x) = ‖x‖₂, whose proximal map shrinks a point towards 0.
/// let length = |x: &[f64]| x.iter().map(|x| x * x).sum::<f64>().sqrt();
/// let norm = Proximal::new(
///     |x| Ok(length(x)),
///     |point, step, x| {
///         let share = (1.0 - step / length(point)).max(0.0);
///         Ok(x.iter_mut().zip(point).for_each(|(x, p)| *x = share * p))
///     },
/// );
/// let line = Matrix::row_major(&[3.0, 4.0], 1, 2)?;
/// let solution = Constrained::new(norm, line, &[10.0])?.solve(&Settings::default())?;
/// assert!(solution.report().converged() && (solution.objective() - 2.0).abs() < 1e-5);
/// # Ok::<(), slalom::Error>(())
/// ```
pub struct Proximal<'a> {
    value: Box<Value<'a>>,
    pub(crate) map: Box<Map<'a>>,
    parameters: Parameters<'a>,
}

impl<'a> Proximal<'a> {
    /// `map(point, step, x)` writes `argmin F(x) + ‖x − point‖²/(2·step)` to `x`. The `value` is asked
    /// only at its results.
    pub fn new(
        value: impl Fn(&[f64]) -> Result<f64> + Sync + 'a,
        map: impl Fn(&[f64], f64, &mut [f64]) -> Result<()> + Sync + 'a,
    ) -> Self {
        Self { value: Box::new(value), map: Box::new(map), parameters: Parameters::new(0.0) }
    }

    /// Bounds that the map keeps to. They let the solver prove that constraints lie outside them.
    pub fn within(mut self, lower: impl Into<Values<'a>>, upper: impl Into<Values<'a>>) -> Self {
        (self.parameters.lower, self.parameters.upper) = (lower.into(), upper.into());
        self
    }
}

impl Objective for Proximal<'_> {
    fn value(&self, x: &[f64]) -> Result<f64> {
        (self.value)(x)
    }

    fn minimize(&self, _: &[f64], _: &mut [f64]) -> Result<()> {
        no_minimiser()
    }

    fn bounds(&self, variable: usize) -> (f64, f64) {
        self.parameters.bounds(variable)
    }

    fn check(&self, variables: usize) -> Result<()> {
        self.parameters.check(variables, &|j| self.bounds(j))
    }

    fn form(&self) -> Form<'_> {
        Form::Proximal(self)
    }
}

debug_fields!(Proximal<'_>);
