//! What `converged` rests on. Nothing here depends on the start, or lets one row hide another.

use super::instance::Instance;
use super::rows::absolute_product;
use crate::Result;
use crate::operator::norm;

/// A right-hand side within this share of `‖Aᵢ‖∞‖x‖∞` asks for 0.
const ZERO: f64 = 1e-12;
/// The miss of a row that asks for 0 is measured against at least this share of `‖Aᵢ‖∞‖x‖∞`.
const ZERO_ROW_SIZE: f64 = 1e-3;
/// The share of its terms' size that rounding may leave in a sum.
pub(super) const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// The relative errors of an answer. The tolerance bounds each.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Accuracy {
    pub residual: f64,
    pub rows: f64,
    pub dual: f64,
    pub gap: f64,
}

impl Accuracy {
    pub const UNKNOWN: Self = Self {
        residual: f64::INFINITY,
        rows: f64::INFINITY,
        dual: f64::INFINITY,
        gap: f64::INFINITY,
    };

    pub fn error(&self) -> f64 {
        [self.residual, self.rows, self.dual, self.gap].into_iter().fold(0.0, worse)
    }
}

/// The greater of two errors. NaN is the greatest.
pub(super) fn worse(error: f64, other: f64) -> f64 {
    if other.is_nan() { f64::INFINITY } else { error.max(other) }
}

/// `|miss| / size`, where no miss is no error whatever the size.
pub(super) fn relative(miss: f64, size: f64) -> f64 {
    if miss == 0.0 { 0.0 } else { miss.abs() / size }
}

/// The greater of `most` and the size of `entry`, in one instruction. An entry that is NaN is passed over.
fn larger(most: f64, entry: &f64) -> f64 {
    if entry.abs() > most { entry.abs() } else { most }
}

pub(super) fn largest(vector: &[f64]) -> f64 {
    // Four at a time, so that a comparison need not wait for the one before.
    let (groups, rest) = vector.as_chunks::<4>();
    let step =
        |most: [f64; 4], group: &[f64; 4]| std::array::from_fn(|k| larger(most[k], &group[k]));
    groups.iter().fold([0.0; 4], step).iter().chain(rest).fold(0.0, larger)
}

/// The median size of the values that are finite and not 0, which no outlier moves.
pub(super) fn typical(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut sizes: Vec<f64> = values.map(f64::abs).filter(|size| size.is_normal()).collect();
    let middle = sizes.len().checked_sub(1)? / 2;
    Some(*sizes.select_nth_unstable_by(middle, f64::total_cmp).1)
}

/// What each row's miss is measured against, at one `x`.
pub(super) struct RowSizes<'a> {
    instance: Instance<'a>,
    /// `|A||x|`, or for a matrix-free operator a lower bound on it.
    terms: Vec<f64>,
    /// `‖x‖∞`.
    pub extent: f64,
    /// Entries of `x` beyond this excuse no contradiction between rows.
    pub reach: f64,
}

impl<'a> RowSizes<'a> {
    /// The sizes at `x = 0`.
    pub fn new(instance: Instance<'a>) -> Self {
        Self { instance, terms: vec![0.0; instance.lower.len()], extent: 0.0, reach: f64::INFINITY }
    }

    /// Whether [`Self::update`] needs no pass.
    pub fn are_free(&self) -> bool {
        self.instance.survey.same_signs || self.instance.data_norms.is_some()
    }

    /// Moves to `x`, whose product is `Ax`.
    pub fn update(&mut self, x: &[f64], product: &[f64]) -> Result<()> {
        if self.are_free() {
            self.terms.fill(0.0);
        } else {
            self.terms = absolute_product(self.instance.operator, x, false)?;
        }
        self.terms.iter_mut().zip(product).for_each(|(terms, ax)| *terms = larger(*terms, ax));
        self.extent = largest(x);
        Ok(())
    }

    fn asks_for_zero(&self, i: usize, b: f64) -> bool {
        b.abs() <= ZERO * self.instance.survey.largest[i] * self.extent
    }

    /// The size of row `i`, if it asks for `b`.
    #[inline]
    pub fn of(&self, i: usize, b: f64) -> f64 {
        let Instance { survey, data_norms, .. } = self.instance;
        if let Some((data, _)) = data_norms {
            return survey.norms[i] * data;
        }
        let floor = if self.asks_for_zero(i, b) { ZERO_ROW_SIZE } else { 0.0 };
        larger(larger(b.abs(), &self.terms[i]), &(floor * survey.largest[i] * self.extent))
    }

    /// The `residual` and the `row_error` of these `misses` of the right-hand side `b`.
    pub fn accuracy(&self, misses: &[f64], b: &[f64]) -> Accuracy {
        let sizes = || b.iter().enumerate().map(|(i, &b)| self.of(i, b));
        let rows = misses.iter().zip(sizes()).map(|(&miss, size)| relative(miss, size));
        let size = match self.instance.data_norms {
            Some((_, gradient)) => gradient,
            None if b.iter().enumerate().all(|(i, &b)| self.asks_for_zero(i, b)) => {
                norm(&sizes().collect::<Vec<_>>())
            }
            None => norm(b),
        };
        let residual = relative(norm(misses), size);
        Accuracy { residual, rows: rows.fold(0.0, worse), ..Accuracy::default() }
    }

    /// How much of a proof's margin is explained by rounding in the data, and by each row missing by `tol`.
    pub fn allowance(&self, ray: &[f64], tol: f64) -> f64 {
        let Instance { survey, lower, upper, .. } = self.instance;
        let allowance = |(i, &y): (usize, &f64)| {
            let b = if y > 0.0 { upper[i] } else { lower[i] };
            // Before x has grown, its least possible size tells which entries of b are noise.
            let is_noise =
                b.abs() <= ZERO * survey.largest[i] * self.extent.max(survey.least_extent);
            let size = self.of(i, b);
            let most = survey.norms[i].powi(2) / survey.largest[i] * self.reach;
            let within_reach = size.min(most).max(b.abs());
            let noise = if is_noise { 2.0 * b.abs() } else { 0.0 };
            y.abs() * (tol * within_reach + ROUNDING * size + noise)
        };
        ray.iter().enumerate().filter(|(_, y)| **y != 0.0).map(allowance).sum()
    }
}
