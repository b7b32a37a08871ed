//! One side's distances, split into the parts that are orthogonal under its weights:
//!
//! ```text
//! Aᵢₖ = mean + rowsᵢ + columnsₖ + (Q·K·Qᵀ)ᵢₖ
//! ```
//!
//! Only the last part makes the loss quadratic in the plan.

use super::Space;
use super::table::{Table, dot, inner, sum_rows};
use crate::Result;
use crate::engine::Control;

/// The most columns from which a matrix's rank is sought. More find a higher rank, and cost more
/// when there is none.
const SKETCH: usize = 48;
/// What is below this share of a matrix's size is taken for rounding.
const NEGLIGIBLE: f64 = 1e-12;

pub(super) struct Centred {
    pub mean: f64,
    pub mean_square: f64,
    /// The mean of each row and of each column, less `mean`, as two columns.
    pub margins: Table,
    /// `Q`, whose columns are orthonormal under the weights. None stands for the identity.
    pub basis: Option<Table>,
    /// `K`. Until a cloud is [compressed](Self::compress), its centred coordinates.
    pub core: Table,
    pub is_symmetric: bool,
    is_cloud: bool,
}

impl Centred {
    pub fn new(argument: &'static str, space: &Space<'_>, weights: &[f64]) -> Result<Self> {
        let table = Table::read(argument, &space.entries)?;
        if space.is_cloud {
            Self::of_cloud(table, weights)
        } else {
            Ok(Self::of_matrix(table, weights))
        }
    }

    fn of_matrix(mut core: Table, weights: &[f64]) -> Self {
        let count = core.rows;
        let columns = core.column_means(weights, |x| x);
        let mean = dot(&columns, weights);
        let mean_square = dot(&core.column_means(weights, |x| x * x), weights);
        let rounding = NEGLIGIBLE * mean_square.sqrt();
        let is_uneven = |i: usize| (0..i).any(|k| (core.at(i, k) - core.at(k, i)).abs() > rounding);
        let is_symmetric = sum_rows(count, count, |i| is_uneven(i).into()) == 0.0;
        let margin =
            |i: usize, which| if which == 0 { dot(core.row(i), weights) } else { columns[i] };
        let margins = Table::from_fn(count, 2, |i, which| margin(i, which) - mean);
        core.update(|i, row| {
            row.iter_mut().zip(&columns).for_each(|(x, column)| *x -= column + margins.at(i, 0))
        });
        Self { mean, mean_square, margins, basis: None, core, is_symmetric, is_cloud: false }
    }

    /// `|xᵢ − xₖ|² = |xᵢ|² + |xₖ|² − 2·⟨xᵢ, xₖ⟩`, about the mean.
    fn of_cloud(mut core: Table, weights: &[f64]) -> Result<Self> {
        let spread = centre(&mut core, weights).1;
        let margins = Table::from_fn(core.rows, 2, |i, _| dot(core.row(i), core.row(i)) - spread);
        let scaled =
            Table::from_fn(core.rows, core.columns, |i, j| weights[i].sqrt() * core.at(i, j));
        let tall = if core.rows < core.columns { scaled.view().transpose() } else { scaled.view() };
        let covariance = Table::product(tall.transpose(), tall, 1.0, &Control::default())?;
        let of_margins: f64 = margins.column_means(weights, |x| x * x).iter().sum();
        let mean_square =
            4.0 * spread * spread + of_margins + 4.0 * inner(&covariance, &covariance);
        let (mean, is_symmetric) = (2.0 * spread, true);
        Ok(Self { mean, mean_square, margins, basis: None, core, is_symmetric, is_cloud: true })
    }

    pub fn deviation(&self) -> f64 {
        (self.mean_square - self.mean * self.mean).max(0.0).sqrt()
    }

    /// Finds `Q` and `K`, for a cloud or for a matrix that a few of its columns span.
    pub fn compress(&mut self, weights: &[f64], control: &Control<'_>) -> Result<()> {
        let (count, columns, product) = (self.core.rows, self.core.columns, Table::product);
        let taken = if self.is_cloud { columns } else { SKETCH.min(count / 4) };
        let column =
            |at: usize| (0..count).map(|i| self.core.at(i, at * columns / taken)).collect();
        let basis = orthonormal((0..taken).map(column).collect(), weights, control)?;
        if !self.is_cloud && basis.columns >= taken {
            return Ok(());
        }
        let weighted = Table::from_fn(count, basis.columns, |i, at| weights[i] * basis.at(i, at));
        let thin = product(weighted.view().transpose(), self.core.view(), 1.0, control)?;
        let core = if self.is_cloud {
            product(thin.view(), thin.view().transpose(), -2.0, control)?
        } else {
            let core = product(thin.view(), weighted.view(), 1.0, control)?;
            let left = product(basis.view(), core.view(), 1.0, control)?;
            let rounding = 100.0 * NEGLIGIBLE * self.mean_square.sqrt();
            let is_missed = |i: usize, k: usize| {
                let miss = dot(left.row(i), basis.row(k)) - self.core.at(i, k);
                miss.abs() > rounding && weights[i] > 0.0 && weights[k] > 0.0
            };
            if sum_rows(count, count, |i| (0..count).any(|k| is_missed(i, k)).into()) > 0.0 {
                return Ok(());
            }
            core
        };
        (self.basis, self.core) = (Some(basis), core);
        Ok(())
    }
}

/// Moves points to their mean. Returns that, and their mean squared distance from it.
pub(super) fn centre(points: &mut Table, weights: &[f64]) -> (Vec<f64>, f64) {
    let mean = points.column_means(weights, |x| x);
    points.update(|_, point| point.iter_mut().zip(&mean).for_each(|(x, mean)| *x -= mean));
    (mean, points.column_means(weights, |x| x * x).iter().sum())
}

/// A basis of the `vectors`' span, by Gram-Schmidt with the longest first. It has at least one
/// column, which is zero if they are.
fn orthonormal(
    mut vectors: Vec<Vec<f64>>,
    weights: &[f64],
    control: &Control<'_>,
) -> Result<Table> {
    let along = |x: &[f64], y: &[f64]| {
        x.iter().zip(y).zip(weights).map(|((x, y), w)| x * w * y).sum::<f64>()
    };
    let remove = |vector: &mut Vec<f64>, unit: &[f64]| {
        let share = along(vector, unit);
        vector.iter_mut().zip(unit).for_each(|(x, unit)| *x -= share * unit);
    };
    let (mut basis, mut floor) = (Vec::<Vec<f64>>::new(), None);
    loop {
        control.check()?;
        let lengths = vectors.iter().map(|vector| along(vector, vector).sqrt()).enumerate();
        let Some((at, length)) = lengths.max_by(|x, y| x.1.total_cmp(&y.1)) else { break };
        if length <= *floor.get_or_insert(NEGLIGIBLE * length) {
            break;
        }
        let mut unit = vectors.swap_remove(at);
        // Once more, for what rounding left of the earlier directions.
        basis.iter().for_each(|earlier| remove(&mut unit, earlier));
        let length = along(&unit, &unit).sqrt();
        unit.iter_mut()
            .zip(weights)
            .for_each(|(x, &weight)| *x = if weight > 0.0 { *x / length } else { 0.0 });
        vectors.iter_mut().for_each(|vector| remove(vector, &unit));
        basis.push(unit);
    }
    Ok(Table::from_fn(weights.len(), basis.len().max(1), |i, at| {
        basis.get(at).map_or(0.0, |unit| unit[i])
    }))
}
