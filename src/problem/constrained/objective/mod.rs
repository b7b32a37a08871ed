//! What a constrained problem minimises.

#[macro_use]
mod parameters;
mod convex;
mod full;
mod named;
mod proximal;
mod separable;
mod values;

pub use convex::Convex;
pub(super) use convex::Term;
pub use full::FullQuadratic;
pub use named::Named;
pub(super) use parameters::Parameters;
pub use proximal::Proximal;
pub(super) use separable::Separable;
pub use separable::{Entropy, Quadratic};
pub use values::Values;

use crate::Result;

/// A strongly convex function `F`, known by its value and by the minimiser of `F(x) + ⟨s, x⟩`.
///
/// Those two methods are enough. [`curvature`](Self::curvature) adds Newton steps, and
/// [`bounds`](Self::bounds) lets the solver prove that constraints lie outside `F`'s domain. A function
/// that is merely convex has no such minimiser: see [`Convex`] and [`Proximal`].
///
/// ```
/// use slalom::problem::constrained::{Constrained, Objective};
/// use slalom::{Result, Settings, operator::Matrix};
///
/// /// F(x) = Σ cosh xⱼ
/// struct Cosh;
///
/// impl Objective for Cosh {
///     fn value(&self, x: &[f64]) -> Result<f64> {
///         Ok(x.iter().map(|x| x.cosh()).sum())
///     }
///     fn minimize(&self, slopes: &[f64], x: &mut [f64]) -> Result<()> {
///         x.iter_mut().zip(slopes).for_each(|(x, s)| *x = -s.asinh());
///         Ok(())
///     }
/// }
///
/// let sum = Matrix::row_major(&[1.0, 1.0], 1, 2)?;
/// let solution = Constrained::new(Cosh, sum, &[3.0])?.solve(&Settings::default())?;
/// assert!((solution.x()[0] - 1.5).abs() < 1e-5);
/// # Ok::<(), slalom::Error>(())
/// ```
pub trait Objective: Sync {
    /// `F(x)`. It is asked only at results of [`minimize`](Self::minimize) and averages of them.
    fn value(&self, x: &[f64]) -> Result<f64>;

    /// Writes `argmin F(x) + ⟨slopes, x⟩` to `x`. An entry that overflows may be infinite; the
    /// solver then tries gentler slopes. NaN ends the solve with an error.
    fn minimize(&self, slopes: &[f64], x: &mut [f64]) -> Result<()>;

    /// For an `F` that is a sum over the variables: writes `−dxⱼ/dsⱼ` at the minimiser `x` for
    /// `slopes`, and returns `true`. That is `1/F″(xⱼ)`, or 0 where `xⱼ` rests on a bound or a kink.
    fn curvature(&self, _slopes: &[f64], _x: &[f64], _out: &mut [f64]) -> Result<bool> {
        Ok(false)
    }

    /// An interval that holds this variable wherever `F` is finite.
    fn bounds(&self, _variable: usize) -> (f64, f64) {
        (f64::NEG_INFINITY, f64::INFINITY)
    }

    /// Refuses a number of variables that does not fit, or faulty parameters. Called once, first.
    fn check(&self, _variables: usize) -> Result<()> {
        Ok(())
    }

    /// Lets the built-in objectives reach their closed forms.
    #[doc(hidden)]
    fn form(&self) -> Form<'_> {
        Form::Opaque
    }
}

/// What is known of an objective beyond its public methods.
#[derive(Clone, Copy)]
pub enum Form<'a> {
    Opaque,
    Separable(&'a Separable<'a>),
    Full(&'a FullQuadratic<'a>),
    Convex(&'a Convex<'a>),
    Proximal(&'a Proximal<'a>),
}

/// The answer of a merely convex function to [`Objective::minimize`].
fn no_minimiser() -> Result<()> {
    let reason = "is not strongly convex, so it has no minimiser of its own";
    Err(crate::Error::invalid("objective", reason))
}

/// Implements [`Objective`] by handing every method to another objective.
macro_rules! delegate {
    ([$($generics:tt)*] $owner:ty, $this:ident => $inner:expr) => {
        impl<$($generics)*> Objective for $owner {
            fn value(&$this, x: &[f64]) -> Result<f64> {
                $inner.value(x)
            }
            fn minimize(&$this, slopes: &[f64], x: &mut [f64]) -> Result<()> {
                $inner.minimize(slopes, x)
            }
            fn curvature(&$this, slopes: &[f64], x: &[f64], out: &mut [f64]) -> Result<bool> {
                $inner.curvature(slopes, x, out)
            }
            fn bounds(&$this, variable: usize) -> (f64, f64) {
                $inner.bounds(variable)
            }
            fn check(&$this, variables: usize) -> Result<()> {
                $inner.check(variables)
            }
            fn form(&$this) -> Form<'_> {
                $inner.form()
            }
        }
    };
}
delegate!([F: Objective + ?Sized] &F, self => (**self));
delegate!([F: Objective + ?Sized] Box<F>, self => (**self));
delegate!([] Quadratic<'_>, self => self.0);
delegate!([] Entropy<'_>, self => self.0);
