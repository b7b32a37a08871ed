//! The curvature that a Newton step is given, softened in step with the distance that is left.

use super::objective::Form;
use super::primal::Primal;
use crate::{Error, Result};

/// The range of the softness, and its first value.
const SOFTNESS: (f64, f64) = (1e-15, 1e3);
const FIRST_SOFTNESS: f64 = 0.1;

pub(super) struct Softening {
    /// The width over which curvature is averaged, as a share of the distance to the constraints.
    softness: f64,
    /// The greatest distance so far, and the greatest mean curvature of a user's objective.
    farthest: f64,
    greatest: f64,
}

impl Default for Softening {
    fn default() -> Self {
        Self { softness: FIRST_SOFTNESS, farthest: 0.0, greatest: 0.0 }
    }
}

impl Softening {
    /// Takes in the distance to the constraints, and returns its share of the greatest so far.
    pub fn record(&mut self, distance: f64) -> f64 {
        self.farthest = self.farthest.max(distance);
        distance / self.farthest.max(f64::MIN_POSITIVE)
    }

    /// A step that had to be stretched met less curvature than it expected, and one cut short more.
    pub fn adapt(&mut self, length: f64) {
        let factor = match length {
            1.1.. => 0.1,
            0.5.. => 0.5,
            0.1.. => 1.0,
            _ => 3.0,
        };
        self.softness = (factor * self.softness).clamp(SOFTNESS.0, SOFTNESS.1);
    }

    /// Writes the diagonal of `D`.
    pub fn write(&mut self, primal: &mut Primal<'_>, distance: f64) -> Result<()> {
        let Primal { objective, slopes, x, diagonal, .. } = primal;
        match objective.form() {
            Form::Separable(sum) => {
                sum.soft_curvature(slopes, x, self.softness * distance, diagonal)
            }
            Form::Opaque if objective.curvature(slopes, x, diagonal)? => {
                if !diagonal.iter().all(|d| d.is_finite()) {
                    return Err(Error::NotFinite { what: "the objective's curvature" });
                }
                let mean = diagonal.iter().map(|d| d.max(0.0)).sum::<f64>() / x.len() as f64;
                self.greatest = self.greatest.max(mean);
                let typical = if self.greatest > 0.0 { self.greatest } else { 1.0 };
                let floor = typical * self.softness * self.record(distance);
                diagonal.iter_mut().for_each(|d| *d = d.max(0.0) + floor);
            }
            _ => diagonal.fill(1.0),
        }
        Ok(())
    }
}
