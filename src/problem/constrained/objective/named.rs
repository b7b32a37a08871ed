//! A built-in objective that is chosen at run time.

use super::{Convex, Entropy, Objective, Quadratic, Values};
use crate::operator::LinearOperator;
use crate::{Error, Result, check};

/// The options of a built-in objective that is chosen by its name, as in the command and the bindings.
#[derive(Default)]
#[non_exhaustive]
pub struct Named<'a> {
    /// The point to stay near.
    pub prior: Option<Values<'a>>,
    /// The weight of each variable's term.
    pub weights: Option<Values<'a>>,
    /// Lower bounds.
    pub lower: Option<Values<'a>>,
    /// Upper bounds.
    pub upper: Option<Values<'a>>,
    /// The matrix of a quadratic, in place of weights.
    pub hessian: Option<Box<dyn LinearOperator + Send + 'a>>,
}

impl<'a> Named<'a> {
    /// The objective `quadratic`, `entropy`, `l1` or `linear`. Options that it has no use for are refused.
    pub fn objective(self, name: &str) -> Result<Box<dyn Objective + 'a>> {
        const NAMES: &[&str] = &["quadratic", "entropy", "l1", "linear"];
        let name = check::choice("objective", name, NAMES, |name| name)?;
        let Self { prior, weights, lower, upper, hessian } = self;
        let misfits = [
            ("hessian", hessian.is_some() && name != "quadratic"),
            ("prior", prior.is_some() && name == "linear"),
            ("weights", weights.is_some() && name == "linear"),
        ];
        if let Some((argument, _)) = misfits.into_iter().find(|misfit| misfit.1) {
            return Err(Error::invalid(argument, format!("does not go with the objective {name}")));
        }
        if weights.is_some() && hessian.is_some() {
            return Err(Error::invalid("weights", "does not go with hessian"));
        }
        macro_rules! completed {
            ($kind:ident, $start:expr) => {{
                let objective = prior.into_iter().fold($start, $kind::prior);
                let objective = weights.into_iter().fold(objective, $kind::weights);
                let objective = lower.into_iter().fold(objective, $kind::lower);
                Box::new(upper.into_iter().fold(objective, $kind::upper))
            }};
        }
        Ok(match (name, hessian) {
            (_, Some(hessian)) => completed!(Convex, Convex::quadratic(hessian)?),
            ("quadratic", _) => completed!(Quadratic, Quadratic::default()),
            ("entropy", _) => completed!(Entropy, Entropy::default()),
            ("l1", _) => completed!(Convex, Convex::l1()),
            _ => completed!(Convex, Convex::linear()),
        })
    }
}
