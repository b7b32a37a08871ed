//! The units in which proximal weights are set. The data are never rescaled, so every answer and
//! multiplier is in the user's own units.

use super::super::accuracy::typical;
use super::super::instance::Instance;
use super::super::objective::Form;
use super::super::primal::{Curvature, Primal, apply};
use super::piece::Piece;
use crate::Result;

use crate::operator::{LinearOperator, norm, probe};
use crate::simd::bulk;

const EQUILIBRATIONS: usize = 6;
/// A value counts as at most this many times the median, so that one huge price sets no scale.
const OUTLIER: f64 = 1e4;
/// A bound below this share of the largest, in the same units, is rounding.
const NOISE: f64 = 1e-10;
/// The share of a typical distance between two bounds that `x` is expected to move at least.
const WIDTH_SHARE: f64 = 1e-2;

#[derive(Clone)]
pub(super) struct Scaling {
    /// The unit of each variable and of each row.
    pub columns: Vec<f64>,
    pub rows: Vec<f64>,
    /// In those units, the size of a move of `x`, and of a slope.
    pub extent: f64,
    pub slope: f64,
    /// Medians of the same in the data, which no outlier and no distant bound moves.
    pub typical_extent: f64,
    pub typical_slope: f64,
    /// The least slope in the data, since even most prices may be prohibitive ones.
    pub least_slope: f64,
}

/// The root mean square of the values other than 0, with outliers cut down.
pub(super) fn spread(values: impl Iterator<Item = f64> + Clone) -> Option<f64> {
    let cap = OUTLIER * typical(values.clone())?;
    let sizes: Vec<f64> =
        values.filter(|value| value.is_normal()).map(|value| value.abs().min(cap)).collect();
    Some(norm(&sizes) / (sizes.len() as f64).sqrt())
}

/// Leaves out the values that are zeros with rounding, which may be most of a right-hand side.
fn without_noise(values: impl Iterator<Item = f64> + Clone) -> impl Iterator<Item = f64> + Clone {
    let noise = NOISE * values.clone().fold(0_f64, |most, value| most.max(value.abs()));
    values.filter(move |value| value.abs() > noise)
}

impl Scaling {
    pub fn of_pieces(instance: Instance<'_>, pieces: &[Piece], slacks: &[Piece]) -> Result<Self> {
        let count = instance.operator.shape().1;
        let pieces = &pieces[..count];
        let curvatures: Vec<f64> =
            pieces.iter().map(|piece| piece.weight + piece.coupling).collect();
        let (columns, rows) = equilibrate(instance, &curvatures);
        let (priors, mut product): (Vec<f64>, _) =
            (pieces.iter().map(|piece| piece.prior).collect(), vec![0.0; rows.len()]);
        apply(instance.operator, &priors, &mut product)?;

        // An empty row, or a soft one that is out of reach, says nothing about the size of x.
        let distance = |i: usize| {
            let (goal, (low, high)) = (slacks[i].clamp(product[i]), instance.survey.ranges[i]);
            (if instance.variances[i] > 0.0 { goal.max(low).min(high) } else { goal }) - product[i]
        };
        let filled = (0..rows.len()).filter(|&i| instance.survey.norms[i] > 0.0);
        let of_rows = filled.map(|i| (&slacks[i], distance(i), rows[i]));
        let of_columns =
            (0..count).map(|j| (&pieces[j], pieces[j].clamp(priors[j]) - priors[j], columns[j]));
        let all = of_columns.chain(of_rows);
        let forced = without_noise(all.clone().map(|(_, distance, unit)| distance / unit));
        let width = typical(all.map(|(piece, _, unit)| (piece.upper - piece.lower) / unit));
        let free = (0..count).map(|j| instance.cost(j) / curvatures[j] / columns[j]);
        // Ill-conditioned rows that are nearly met may still move x as far as the priors are apart.
        let mean = priors.iter().sum::<f64>() / count as f64;
        let apart = spread(priors.iter().zip(&columns).map(|(prior, unit)| (prior - mean) / unit));
        let extents = [spread(forced.clone()), width.map(|width| WIDTH_SHARE * width), apart];
        let extent = extents.into_iter().flatten().reduce(f64::max);
        let of_priors = || spread(priors.iter().zip(&columns).map(|(prior, unit)| prior / unit));
        let extent = extent.or(spread(free.clone())).or_else(of_priors).unwrap_or(1.0);
        let typical_extent = typical(forced).or(typical(free)).unwrap_or(extent).min(extent);
        let slopes = |extent: f64| {
            let (columns, curvatures) = (&columns, &curvatures);
            (0..count).map(move |j| {
                (instance.cost(j).abs() + pieces[j].offset + curvatures[j] * columns[j] * extent)
                    * columns[j]
            })
        };
        let variances = instance.variances.iter().zip(&rows);
        let soft = spread(variances.map(|(variance, unit)| extent * unit * unit / variance));
        let slope = spread(slopes(extent)).or(soft).unwrap_or(1.0);
        let typical_slope = typical(slopes(typical_extent)).unwrap_or(slope);
        let least_slope =
            slopes(typical_extent).filter(|slope| slope.is_normal()).fold(typical_slope, f64::min);
        Ok(Self { columns, rows, extent, slope, typical_extent, typical_slope, least_slope })
    }

    /// For an objective that is known only by its minimiser, which `primal` holds for `λ = 0`.
    pub fn of_minimiser(
        instance: Instance<'_>,
        slacks: &[Piece],
        primal: &mut Primal<'_>,
    ) -> Result<Self> {
        let rows = row_norms(instance);
        let mut product = vec![0.0; rows.len()];
        apply(instance.operator, &primal.x, &mut product)?;
        let all = slacks.iter().zip(&product).zip(&rows);
        let sizes =
            all.clone().map(|((slack, &ax), unit)| ax.abs().max(slack.clamp(ax).abs()) / unit);
        let extent = spread(without_noise(sizes)).unwrap_or(1.0);
        let goals = all.map(|((slack, &ax), unit)| slack.clamp(ax) / unit);
        let typical_extent = typical(without_noise(goals)).unwrap_or(extent).min(extent);
        let count = primal.x.len();
        let slope = match instance.objective.form() {
            Form::Separable(sum) => spread((0..count).map(|j| sum.weight(j))),
            Form::Proximal(_) => {
                // At step 1 the map moves a point by a subgradient there.
                let point: Vec<f64> = probe(0).take(count).map(|z| extent * z).collect();
                primal.objective.minimize(&point, &mut primal.diagonal)?;
                let moves = primal.diagonal.iter().zip(&point).map(|(x, s)| x + s);
                spread(moves.chain(instance.linear.iter().copied()))
            }
            _ => {
                if primal.curvature == Curvature::Unknown {
                    primal.change = probe(0).take(count).map(|z| 1_f64.copysign(z)).collect();
                    primal.try_length(1.0)?;
                }
                spread(primal.diagonal.iter().copied()).map(|curvature| extent / curvature)
            }
        };
        let slope = slope.unwrap_or(1.0);
        let typical_slope = match instance.objective.form() {
            Form::Separable(_) => slope,
            _ => slope * typical_extent / extent,
        };
        let (columns, least_slope) = (vec![1.0; count], typical_slope);
        Ok(Self { columns, rows, extent, slope, typical_extent, typical_slope, least_slope })
    }
}

/// Each row's norm, or 1 for an empty one.
fn row_norms(instance: Instance<'_>) -> Vec<f64> {
    instance.survey.norms.iter().map(|&norm| if norm > 0.0 { norm } else { 1.0 }).collect()
}

/// Ruiz's equilibration of `[diag(P) Aᵀ; A 0]`. Without entries, only the rows are scaled.
fn equilibrate(instance: Instance<'_>, curvatures: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let (mut columns, mut rows) = (vec![1.0; curvatures.len()], vec![1.0; instance.lower.len()]);
    if instance.survey.entries.is_none() {
        return (columns, row_norms(instance));
    }
    let mean =
        spread(curvatures.iter().map(|curvature| curvature.sqrt())).map_or(1.0, |root| root * root);
    for _ in 0..EQUILIBRATIONS {
        let (mut tallest, mut widest) = (vec![0.0; columns.len()], vec![0_f64; rows.len()]);
        bulk::combine(&mut tallest, curvatures, &columns, |curvature, scale| {
            curvature / mean * scale * scale
        });
        instance.operator.visit_entries(&mut |i, j, a| {
            let size = (a * rows[i] * columns[j]).abs();
            (tallest[j], widest[i]) = (tallest[j].max(size), widest[i].max(size));
        });
        let mut settled = true;
        for (scale, &size) in columns.iter_mut().zip(&tallest).chain(rows.iter_mut().zip(&widest)) {
            *scale /= if size > 0.0 { size.sqrt() } else { 1.0 };
            settled &= size == 0.0 || (0.8..1.25).contains(&size);
        }
        if settled || instance.control.is_stopped() {
            break;
        }
    }
    (columns, rows.iter().map(|scale| scale.recip()).collect())
}
