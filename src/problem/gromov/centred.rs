//! One side's distances, split into the parts that are orthogonal under its weights:
//!
//! ```text
//! Aᵢₖ = mean + rowsᵢ + columnsₖ + (Q·K·Qᵀ)ᵢₖ
//! ```
//!
//! Only the last part makes the loss quadratic in the plan.

use rayon::prelude::*;

use super::Space;
use super::table::{Table, dot, inner, multiply};
use crate::Result;
use crate::engine::Control;

/// The most columns from which a matrix's rank is sought, and the rank of an approximation. More
/// need fewer exact gradients, and slow every other step.
const SKETCH: usize = 56;
/// An approximation pays from this many points on, if it misses at most this share of `‖K‖²`.
const APPROXIMATE_FROM: usize = 256;
const MOST_MISSED: f64 = 0.01;
/// Rows that are compared at a time, so that a line of cache serves several.
const BAND: usize = 16;
/// What is below this share of a matrix's size is taken for rounding.
const NEGLIGIBLE: f64 = 1e-12;

#[derive(Default)]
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
    /// If the matrix has no low rank, a `Q` and a `K` that come near it.
    pub approximation: Option<(Table, Table)>,
}

impl Centred {
    pub fn new(argument: &'static str, space: &Space<'_>, weights: &[f64]) -> Result<Self> {
        let (core, is_cloud) = (Table::read(argument, &space.entries)?, space.is_cloud);
        let side = Self { core, is_cloud, is_symmetric: true, ..Self::default() };
        if is_cloud { side.of_cloud(weights) } else { Ok(side.of_matrix(weights)) }
    }

    fn of_matrix(mut self, weights: &[f64]) -> Self {
        let (count, core) = (self.core.rows, &mut self.core);
        let columns = core.column_means(weights, |x| x);
        let mean = dot(&columns, weights);
        let mean_square = dot(&core.column_means(weights, |x| x * x), weights);
        let rounding = NEGLIGIBLE * mean_square.sqrt();
        let agrees = |first: usize| {
            let rows = first..count.min(first + BAND);
            let is_mirrored = |i, k| (core.at(i, k) - core.at(k, i)).abs() <= rounding;
            (0..rows.end).all(|k| rows.clone().fold(true, |all, i| all & is_mirrored(i, k)))
        };
        let is_symmetric = (0..count).into_par_iter().step_by(BAND).all(agrees);
        let margin =
            |i: usize, which| if which == 0 { dot(core.row(i), weights) } else { columns[i] };
        let margins = Table::from_fn(count, 2, |i, which| margin(i, which) - mean);
        core.update(|i, row| {
            row.iter_mut().zip(&columns).for_each(|(x, column)| *x -= column + margins.at(i, 0))
        });
        Self { mean, mean_square, margins, is_symmetric, ..self }
    }

    /// `|xᵢ − xₖ|² = |xᵢ|² + |xₖ|² − 2·⟨xᵢ, xₖ⟩`, about the mean.
    fn of_cloud(mut self, weights: &[f64]) -> Result<Self> {
        let (spread, core) = (centre(&mut self.core, weights).1, &self.core);
        let margins = Table::from_fn(core.rows, 2, |i, _| dot(core.row(i), core.row(i)) - spread);
        let scaled =
            Table::from_fn(core.rows, core.columns, |i, j| weights[i].sqrt() * core.at(i, j));
        let tall = if core.rows < core.columns { scaled.view().transpose() } else { scaled.view() };
        let covariance = Table::product(tall.transpose(), tall, 1.0, &Control::default())?;
        let of_margins: f64 = margins.column_means(weights, |x| x * x).iter().sum();
        let mean_square =
            4.0 * spread * spread + of_margins + 4.0 * inner(&covariance, &covariance);
        Ok(Self { mean: 2.0 * spread, mean_square, margins, ..self })
    }

    pub fn deviation(&self) -> f64 {
        (self.mean_square - self.mean * self.mean).max(0.0).sqrt()
    }

    /// Finds `Q` and `K`, for a cloud or for a matrix that a few of its columns span. For another
    /// matrix, looks for an approximation.
    pub fn compress(&mut self, weights: &[f64], control: &Control<'_>) -> Result<()> {
        let (count, columns) = (self.core.rows, self.core.columns);
        let weighted = |basis: &Table| {
            Table::from_fn(count, basis.columns, |i, at| weights[i] * basis.at(i, at))
        };
        let taken = if self.is_cloud { columns } else { SKETCH.min(count / 4) };
        let sketch = Table::from_fn(count, taken, |i, at| self.core.at(i, at * columns / taken));
        let basis = orthonormal(&sketch, weights, control)?;
        let project = |basis: &Table, image: &Table| {
            Table::product(weighted(basis).view().transpose(), image.view(), 1.0, control)
        };
        if self.is_cloud {
            let thin = project(&basis, &self.core)?;
            self.core = Table::product(thin.view(), thin.view().transpose(), -2.0, control)?;
            self.basis = Some(basis);
            return Ok(());
        }
        let image =
            |basis: &Table| Table::product(self.core.view(), weighted(basis).view(), 1.0, control);
        // Equal points also make columns dependent, so a low rank has yet to be shown.
        let may_be_exact = basis.columns < taken;
        if !may_be_exact && count < APPROXIMATE_FROM {
            return Ok(());
        }
        let first_image = image(&basis)?;
        if may_be_exact {
            let core = project(&basis, &first_image)?;
            if self.is_spanned_by(&basis, &core, weights, control)? {
                (self.basis, self.core) = (Some(basis), core);
                return Ok(());
            }
        }
        if count >= APPROXIMATE_FROM {
            // One step of the power method turns the basis towards the leading directions.
            let basis = orthonormal(&first_image, weights, control)?;
            let core = project(&basis, &image(&basis)?)?;
            let energy = dot(&self.core.column_means(weights, |x| x * x), weights);
            let is_near = inner(&core, &core) >= (1.0 - MOST_MISSED) * energy;
            self.approximation = is_near.then_some((basis, core));
        }
        Ok(())
    }

    /// Whether `basis·core·basisᵀ` is the matrix to rounding, between all points that have weight.
    fn is_spanned_by(
        &self,
        basis: &Table,
        core: &Table,
        weights: &[f64],
        control: &Control<'_>,
    ) -> Result<bool> {
        let left = Table::product(basis.view(), core.view(), 1.0, control)?;
        let rounding = 100.0 * NEGLIGIBLE * self.mean_square.sqrt();
        let count = weights.len();
        let agrees = |(band, own): (usize, &[f64])| {
            let (first, mut misses) = (band * BAND, own.to_vec());
            let left = left.view().subrows(first, own.len() / count);
            multiply(&mut misses, left, basis.view().transpose(), -1.0);
            let is_small = |all, (miss, &weight): (&f64, &f64)| {
                all & ((miss.abs() <= rounding) | (weight == 0.0))
            };
            let mut rows = misses.chunks(count).zip(&weights[first..]);
            rows.all(|(row, &weight)| weight == 0.0 || row.iter().zip(weights).fold(true, is_small))
        };
        Ok(self.core.values.par_chunks(BAND * count).enumerate().all(agrees))
    }
}

/// Moves points to their mean. Returns that, and their mean squared distance from it.
pub(super) fn centre(points: &mut Table, weights: &[f64]) -> (Vec<f64>, f64) {
    let mean = points.column_means(weights, |x| x);
    points.update(|_, point| point.iter_mut().zip(&mean).for_each(|(x, mean)| *x -= mean));
    (mean, points.column_means(weights, |x| x * x).iter().sum())
}

/// A basis of the columns' span, by Gram-Schmidt with the longest first. It has at least one column,
/// which is zero if they are.
fn orthonormal(table: &Table, weights: &[f64], control: &Control<'_>) -> Result<Table> {
    let roots: Vec<_> = weights.iter().map(|weight| weight.sqrt()).collect();
    let column = |at| roots.iter().enumerate().map(|(i, root)| root * table.at(i, at)).collect();
    let mut vectors: Vec<Vec<f64>> = (0..table.columns).map(column).collect();
    let remove = |vector: &mut Vec<f64>, unit: &[f64]| {
        let share = dot(vector, unit);
        vector.iter_mut().zip(unit).for_each(|(x, unit)| *x -= share * unit);
    };
    let (mut basis, mut floor) = (Vec::<Vec<f64>>::new(), None);
    loop {
        control.check()?;
        let lengths = vectors.iter().map(|vector| dot(vector, vector).sqrt()).enumerate();
        let Some((at, length)) = lengths.max_by(|x, y| x.1.total_cmp(&y.1)) else { break };
        if length <= *floor.get_or_insert(NEGLIGIBLE * length) {
            break;
        }
        let mut unit = vectors.swap_remove(at);
        // Once more, for what rounding left of the earlier directions.
        basis.iter().for_each(|earlier| remove(&mut unit, earlier));
        let length = dot(&unit, &unit).sqrt();
        unit.iter_mut().for_each(|x| *x /= length);
        vectors.iter_mut().for_each(|vector| remove(vector, &unit));
        basis.push(unit);
    }
    let entry = |i: usize, at| {
        basis.get(at).filter(|_| roots[i] > 0.0).map_or(0.0, |unit: &Vec<f64>| unit[i] / roots[i])
    };
    Ok(Table::from_fn(weights.len(), basis.len().max(1), entry))
}
