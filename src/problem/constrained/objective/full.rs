//! A quadratic with a full matrix.

use faer::linalg::solvers::{DenseSolveCore, Llt, Solve};
use faer::{Mat, MatMut, Side};

use super::{Convex, Form, Objective, Values};
use crate::operator::Matrix;
use crate::{Error, Result, check};

/// The share of `√(HᵢᵢHⱼⱼ)` by which `Hᵢⱼ` and `Hⱼᵢ` may differ. It allows for entries in `f32`.
const ASYMMETRY: f64 = 1e-6;

/// The side of a Hessian, which must be square.
pub(super) fn side((rows, columns): (usize, usize)) -> Result<usize> {
    let reason = || format!("must be square, not {rows} by {columns}");
    if rows == columns { Ok(rows) } else { Err(Error::invalid("hessian", reason())) }
}

/// Refuses an entry and its mirror image that differ, beside a diagonal of this `scale`.
pub(super) fn check_mirrored(
    (i, j): (usize, usize),
    [own, other]: [f64; 2],
    scale: f64,
) -> Result<()> {
    if !(own - other).is_finite() || (own - other).abs() > ASYMMETRY * scale {
        let found = format!("entry ({i}, {j}) is {own} and entry ({j}, {i}) is {other}");
        return Err(Error::invalid(
            "hessian",
            format!("must be finite and symmetric, but {found}"),
        ));
    }
    Ok(())
}

/// `½ (x − prior)ᵀ H (x − prior)` for a symmetric positive definite `H`, which is factored once.
///
/// ```
/// use slalom::problem::constrained::{Constrained, FullQuadratic};
/// use slalom::{Settings, operator::Matrix};
///
/// // The portfolio of least variance.
/// let covariance = Matrix::row_major(&[2.0, 1.0, 1.0, 4.0], 2, 2)?;
/// let budget = Matrix::row_major(&[1.0, 1.0], 1, 2)?;
/// let problem = Constrained::new(FullQuadratic::new(covariance)?, budget, &[1.0])?;
/// assert!((problem.solve(&Settings::default())?.x()[0] - 0.75).abs() < 1e-6);
/// # Ok::<(), slalom::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct FullQuadratic<'a> {
    factor: Llt<f64>,
    prior: Values<'a>,
}

impl<'a> FullQuadratic<'a> {
    /// Factors `H`. The prior is 0.
    pub fn new<'h>(hessian: impl Into<Matrix<'h>>) -> Result<Self> {
        let hessian = hessian.into();
        let size = side(hessian.shape())?;
        check::room("the Hessian's factor", 2.0 * (size as f64).powi(2), "use a diagonal one")?;
        for (i, j) in (0..size).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            let scale = hessian.get(i, i).abs().sqrt() * hessian.get(j, j).abs().sqrt();
            check_mirrored((i, j), [hessian.get(i, j), hessian.get(j, i)], scale)?;
        }
        let symmetric =
            Mat::from_fn(size, size, |i, j| hessian.get(i, j).midpoint(hessian.get(j, i)));
        let refusal = |_| Error::invalid("hessian", "is not positive definite");
        Ok(Self { factor: symmetric.llt(Side::Lower).map_err(refusal)?, prior: 0.0.into() })
    }

    /// The point to stay near.
    pub fn prior(self, prior: impl Into<Values<'a>>) -> Self {
        Self { prior: prior.into(), ..self }
    }

    /// `vector ← H⁻¹ vector`
    pub(crate) fn divide(&self, vector: &mut [f64]) {
        let length = vector.len();
        self.factor.solve_in_place(MatMut::from_column_major_slice_mut(vector, length, 1));
    }

    /// The same function, for proximal steps.
    pub(crate) fn to_convex(&self) -> Result<Convex<'a>> {
        Ok(Convex::quadratic(self.factor.reconstruct())?.prior(self.prior.clone()))
    }

    fn fits(&self, variables: usize) -> Result<()> {
        check::length("hessian", variables, self.factor.L().nrows())?;
        self.prior.fits("prior", variables)
    }
}

impl Objective for FullQuadratic<'_> {
    /// `½ ‖Lᵀ(x − prior)‖²`
    fn value(&self, x: &[f64]) -> Result<f64> {
        self.fits(x.len())?;
        let factor = self.factor.L();
        let term = |i: usize, j: usize| factor[(i, j)] * (x[i] - self.prior.at(i));
        let entry = |j: usize| (j..x.len()).map(|i| term(i, j)).sum::<f64>();
        Ok((0..x.len()).map(|j| 0.5 * entry(j).powi(2)).sum())
    }

    fn minimize(&self, slopes: &[f64], x: &mut [f64]) -> Result<()> {
        self.fits(x.len())?;
        check::length("slopes", x.len(), slopes.len())?;
        x.copy_from_slice(slopes);
        self.divide(x);
        x.iter_mut().enumerate().for_each(|(j, x)| *x = self.prior.at(j) - *x);
        Ok(())
    }

    fn check(&self, variables: usize) -> Result<()> {
        self.fits(variables)?;
        self.prior.require("prior", "finite", f64::is_finite)
    }

    fn form(&self) -> Form<'_> {
        Form::Full(self)
    }
}
