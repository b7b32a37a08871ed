//! What the built-in sums over the variables have in common.

use super::Values;
use crate::{Error, Result};

#[derive(Clone, Debug)]
pub(crate) struct Parameters<'a> {
    pub prior: Values<'a>,
    pub weights: Values<'a>,
    pub lower: Values<'a>,
    pub upper: Values<'a>,
}

/// The builder methods of an objective that keeps its [`Parameters`] in these fields.
macro_rules! setters {
    ($($field:tt)*) => {
        /// The weight of each variable's term. Default: 1.
        pub fn weights(mut self, weights: impl Into<Values<'a>>) -> Self {
            self$(.$field)*.weights = weights.into();
            self
        }

        /// Lower bounds; `−∞` means none.
        pub fn lower(mut self, lower: impl Into<Values<'a>>) -> Self {
            self$(.$field)*.lower = lower.into();
            self
        }

        /// Upper bounds; `∞` means none.
        pub fn upper(mut self, upper: impl Into<Values<'a>>) -> Self {
            self$(.$field)*.upper = upper.into();
            self
        }
    };
}

impl Parameters<'_> {
    pub fn new(prior: f64) -> Self {
        let (lower, upper) = (f64::NEG_INFINITY.into(), f64::INFINITY.into());
        Self { prior: prior.into(), weights: 1.0.into(), lower, upper }
    }

    pub fn bounds(&self, variable: usize) -> (f64, f64) {
        (self.lower.at(variable), self.upper.at(variable))
    }

    /// The prior, the weights and both bounds of a few variables.
    #[inline]
    pub(super) fn run(&self, variables: &std::ops::Range<usize>) -> [&[f64]; 4] {
        let Self { prior, weights, lower, upper } = self;
        [prior.run(variables), weights.run(variables), lower.run(variables), upper.run(variables)]
    }

    pub fn fits(&self, variables: usize) -> Result<()> {
        self.weights.fits("weights", variables)?;
        self.prior.fits("prior", variables)?;
        self.lower.fits("lower", variables)?;
        self.upper.fits("upper", variables)
    }

    /// Refuses faulty values, and a variable that `bounds` leaves no room.
    pub fn check(&self, variables: usize, bounds: &dyn Fn(usize) -> (f64, f64)) -> Result<()> {
        self.fits(variables)?;
        self.prior.require("prior", "finite", f64::is_finite)?;
        let is_weight = |w: f64| w == 0.0 || (w > 0.0 && w.is_normal());
        self.weights.require("weights", "finite and at least 0", is_weight)?;
        if variables > 0 && self.weights.all(|w| w == 0.0) {
            return Err(Error::invalid("weights", "all are 0; use the linear objective"));
        }
        self.lower.require("lower", "a number or -inf", |lower| lower < f64::INFINITY)?;
        self.upper.require("upper", "a number or inf", |upper| upper > f64::NEG_INFINITY)?;
        match (0..variables).map(|j| (j, bounds(j))).find(|(_, (lower, upper))| lower > upper) {
            Some((j, (lower, upper))) => Err(Error::invalid(
                if lower == self.lower.at(j) { "lower" } else { "upper" },
                format!("variable {j} (from 0) must be at least {lower} and at most {upper}"),
            )),
            None => Ok(()),
        }
    }
}
