//! The objective in the two sides' bases: the cost of a state, and the gradient at a plan.
//!
//! A state `S` stands for the cost `Q₁·S·Q₂ᵀ`, and a plan is seen through its moments `Q₁ᵀ·P·Q₂`.

use std::num::NonZeroUsize;

use faer::MatRef;

use super::centred::{Centred, centre};
use super::defect::Defect;
use super::linearized::Linearized;
use super::table::{Table, WAY_OUT, dot, inner, multiply};
use super::{FEATURES, Features, Gromov, SPACES};
use crate::coupling::Plan;
use crate::engine::Control;
use crate::{Error, Result, memory};

/// The default `γ`, over the product of the distances' deviations and over that of `M`.
const DEFAULT_REG: [f64; 2] = [0.05, 0.02];
/// States held at once, with the steps that acceleration remembers; and costs, with their kernel.
const STATES: f64 = 16.0;
const COSTS: f64 = 3.0;
const DEFECT_COSTS: f64 = 7.0;

pub(super) struct Model<'p> {
    pub weights: &'p [Vec<f64>; 2],
    pub alpha: f64,
    pub sides: [Centred; 2],
    /// Set while the sides only approximate their matrices.
    pub defect: Option<Defect>,
    /// The centred coordinates of each side's features. They may have no columns.
    coordinates: [Table; 2],
    /// `M`, if it was given as a cost.
    feature_matrix: Option<Table>,
    /// The part of `⟨M, P⟩` that is the same for all plans, and the mean and deviation of `M`.
    feature_constant: f64,
    pub feature_mean: f64,
    feature_deviation: f64,
}

/// What the objective needs of a plan.
#[derive(Clone)]
pub(super) struct Moments {
    pub quadratic: Table,
    /// The part of the Gromov loss that is linear in the plan.
    pub linear: f64,
    /// `⟨M, P⟩`
    pub features: f64,
}

impl<'p> Model<'p> {
    pub fn new(problem: &'p Gromov<'_>) -> Result<Self> {
        let Gromov { weights, spaces, features, alpha, .. } = problem;
        let side = |side: usize| Centred::new(SPACES[side], &spaces[side], &weights[side]);
        let (source, target) = rayon::join(|| side(0), || side(1));
        let no_columns = |side: &Vec<f64>| Table { rows: side.len(), ..Table::default() };
        let mut model = Self {
            weights,
            alpha: *alpha,
            sides: [source?, target?],
            defect: None,
            coordinates: weights.each_ref().map(no_columns),
            feature_matrix: None,
            feature_constant: 0.0,
            feature_mean: 0.0,
            feature_deviation: 0.0,
        };
        match features {
            Some(Features::Cost(cost)) => {
                let matrix = Table::read("cost", cost)?;
                let mean = dot(&matrix.column_means(&weights[0], |x| x), &weights[1]);
                let variance =
                    dot(&matrix.column_means(&weights[0], |x| (x - mean).powi(2)), &weights[1]);
                (model.feature_mean, model.feature_deviation) = (mean, variance.sqrt());
                model.feature_matrix = Some(matrix);
            }
            Some(Features::Points(given)) => {
                let [mut x, mut y] =
                    [Table::read(FEATURES[0], &given[0])?, Table::read(FEATURES[1], &given[1])?];
                let ((x_mean, x_spread), (y_mean, y_spread)) =
                    (centre(&mut x, &weights[0]), centre(&mut y, &weights[1]));
                let apart: f64 = x_mean.iter().zip(y_mean).map(|(x, y)| (x - y).powi(2)).sum();
                model.feature_constant = x_spread + y_spread + apart;
                model.feature_mean = model.feature_constant;
                // That of the term −2⟨x, y⟩, were the axes alike.
                model.feature_deviation =
                    2.0 * (x_spread * y_spread / x.columns.max(1) as f64).sqrt();
                model.coordinates = [x, y];
            }
            None => {}
        }
        Ok(model)
    }

    pub fn default_reg(&self) -> f64 {
        let distances = DEFAULT_REG[0] * self.sides[0].deviation() * self.sides[1].deviation();
        let reg = self.mix(distances, DEFAULT_REG[1] * self.feature_deviation);
        // With nothing that varies, every plan has the same loss.
        if reg > 1e-200 { reg } else { 1.0 }
    }

    /// Finds the sides' bases. If neither has a low rank, they are approximated where that can be.
    pub fn compress(&mut self, control: &Control<'_>) -> Result<()> {
        let ([source, target], [a, b]) = (&mut self.sides, self.weights);
        let outcomes = rayon::join(|| source.compress(a, control), || target.compress(b, control));
        outcomes.0.and(outcomes.1)?;
        self.defect = Defect::approximate(&mut self.sides, self.weights, control)?;
        Ok(())
    }

    /// The state of `a⊗b`, if there is room for the solve.
    pub fn zero_state(&self) -> Result<Table> {
        let [rows, columns] = self.sides.each_ref().map(|side| side.core.rows);
        let [sources, targets] = self.weights.each_ref().map(|side| side.len() as f64);
        let width = (rows.max(columns) + self.coordinates[0].columns + 2) as f64;
        let entries =
            if self.is_factored() { (sources + targets) * width } else { sources * targets };
        let costs = COSTS + if self.defect.is_some() { DEFECT_COSTS } else { 0.0 };
        let bytes = 8.0 * (STATES * rows as f64 * columns as f64 + costs * entries);
        memory::require(&format!("matching {sources} points with {targets}"), bytes, WAY_OUT)?;
        Ok(Table::zeros(rows, columns))
    }

    fn is_factored(&self) -> bool {
        self.sides.iter().all(|side| side.basis.is_some())
            && self.feature_matrix.is_none()
            && self.defect.is_none()
    }

    /// The loss, from its Gromov part and its features' part.
    pub fn mix(&self, gromov: f64, features: f64) -> f64 {
        self.alpha * gromov + (1.0 - self.alpha) * features
    }

    /// The Gromov loss of `a⊗b`.
    pub fn gromov_constant(&self) -> f64 {
        let [source, target] = &self.sides;
        (source.mean_square + target.mean_square - 2.0 * source.mean * target.mean).max(0.0)
    }

    /// The part of the objective that no cost holds.
    pub fn constant(&self) -> f64 {
        self.mix(self.gromov_constant(), self.feature_constant)
    }

    /// Scales a state so that its Euclidean norm is its cost's root mean square under `a⊗b`.
    pub fn weigh(&self, state: &mut Table) {
        let [rows, columns] = [0, 1].map(|side| match &self.sides[side].basis {
            Some(basis) => vec![1.0; basis.columns],
            None => self.weights[side].iter().map(|weight| weight.sqrt()).collect(),
        });
        state.update(|i, row| row.iter_mut().zip(&columns).for_each(|(x, by)| *x *= rows[i] * by));
    }

    /// `L` and `R`, where `L·Rᵀ` is the cost that no state changes, apart from a matrix `M`.
    fn fixed_factors(&self) -> [Table; 2] {
        let (kept, times) = if self.is_symmetric() { (1, 2.0) } else { (2, 1.0) };
        [0, 1].map(|side| {
            let (margins, features) = (&self.sides[side].margins, &self.coordinates[side]);
            let scales = [[-2.0 * times * self.alpha, -2.0 * (1.0 - self.alpha)], [1.0; 2]][side];
            Table::from_fn(margins.rows, kept + features.columns, |i, at| {
                match at.checked_sub(kept) {
                    None => scales[0] * margins.at(i, at),
                    Some(at) => scales[1] * features.at(i, at),
                }
            })
        })
    }

    pub fn linearize(&self, state: &Table, control: &Control<'_>) -> Result<Linearized> {
        let product = |left, right| Table::product(left, right, 1.0, control);
        let [left, right] = self.fixed_factors();
        let beside = |source: &Table, target: &Table| {
            [Table::beside(&[source, &left]), Table::beside(&[target, &right])]
        };
        let correction = self.defect.as_ref().and_then(|defect| defect.correction.as_ref());
        // The cost is `first + left·rightᵀ`, apart from a matrix `M`.
        let (first, [left, right]) = match (&self.sides[0].basis, &self.sides[1].basis) {
            (Some(source), Some(target)) if source.columns < target.columns => {
                (correction, beside(source, &product(target.view(), state.view().transpose())?))
            }
            (Some(source), Some(target)) => {
                (correction, beside(&product(source.view(), state.view())?, target))
            }
            (Some(source), None) => {
                let transposed = Table::from_fn(state.columns, state.rows, |j, at| state.at(at, j));
                (correction, beside(source, &transposed))
            }
            (None, Some(target)) => (correction, beside(state, target)),
            (None, None) => (Some(state), [left, right]),
        };
        if self.is_factored() {
            return Ok(Linearized::Clouds(self.as_clouds([left, right])));
        }
        let mut entries =
            first.map_or_else(|| Table::zeros(left.rows, right.rows), |first| first.map(|x| x));
        entries.add_product(left.view(), right.view().transpose(), 1.0, control)?;
        if let Some(matrix) = &self.feature_matrix {
            entries.add(1.0 - self.alpha, matrix);
        }
        Ok(Linearized::Dense(entries))
    }

    /// Points with `−2·⟨uᵢ, vⱼ⟩ = ⟨Lᵢ, Rⱼ⟩`. Each axis has the same spread on both sides, so that
    /// mass moves between near points.
    fn as_clouds(&self, mut factors: [Table; 2]) -> [Table; 2] {
        let spreads = [0, 1].map(|side| factors[side].column_means(&self.weights[side], |x| x * x));
        for (side, sign) in [(0, -1.0), (1, 1.0)] {
            let scale = |(&own, &other): (&f64, &f64)| {
                if own > 0.0 { sign * (0.5 * other.sqrt() / own.sqrt()).sqrt() } else { 0.0 }
            };
            let scales: Vec<_> = spreads[side].iter().zip(&spreads[1 - side]).map(scale).collect();
            factors[side]
                .update(|_, row| row.iter_mut().zip(&scales).for_each(|(x, scale)| *x *= scale));
        }
        factors
    }

    /// Reads the plan once, as if its total were 1.
    pub fn moments(&self, plan: &Plan<'_>, control: &Control<'_>) -> Result<Moments> {
        let [source, target] = &self.sides;
        let (rows, columns) = plan.shape();
        let ones = Table::from_fn(columns, 1, |_, _| 1.0);
        let mut parts = vec![&ones, &target.margins, &self.coordinates[1]];
        let fixed = 3 + self.coordinates[1].columns;
        parts.extend(&target.basis);
        let probes = Table::beside(&parts);
        // Each row gives its total, its two linear terms, and its share of `P·Q₂`.
        let width = NonZeroUsize::MIN.saturating_add(2 + target.core.rows);
        let values = plan.reduce_rows(width, control, |first, entries, reduced| {
            let height = entries.len() / columns;
            let mut carried = vec![0.0; height * probes.columns];
            let band = MatRef::from_row_major_slice(entries, height, columns);
            multiply(&mut carried, band, probes.view(), 1.0);
            let rows = entries.chunks(columns).zip(carried.chunks(probes.columns));
            for (i, ((row, sums), out)) in (first..).zip(rows.zip(reduced.chunks_mut(width.get())))
            {
                let of_matrix =
                    self.feature_matrix.as_ref().map_or(0.0, |matrix| dot(row, matrix.row(i)));
                out[0] = sums[0];
                out[1] = -2.0 * dot(source.margins.row(i), &sums[1..3]);
                out[2] = of_matrix - 2.0 * dot(self.coordinates[0].row(i), &sums[3..fixed]);
                out[3..].copy_from_slice(if target.basis.is_some() { &sums[fixed..] } else { row });
            }
        })?;
        let reduced = Table { values, rows, columns: width.get() };
        let [total, linear, features] =
            [0, 1, 2].map(|at| (0..rows).map(|i| reduced.at(i, at)).sum::<f64>());
        if !(total > 0.0 && total.is_finite()) {
            return Err(Error::invalid("warm_start", format!("the plan's total is {total}")));
        }
        let carried =
            Table::from_fn(rows, target.core.rows, |i, at| reduced.at(i, 3 + at) * total.recip());
        let quadratic = match &source.basis {
            Some(basis) => Table::product(basis.view().transpose(), carried.view(), 1.0, control)?,
            None => carried,
        };
        let features = features / total + self.feature_constant;
        Ok(Moments { quadratic, linear: linear / total, features })
    }

    /// `T` for these moments, and the plan's Gromov loss.
    pub fn gradient(&self, moments: &Moments, control: &Control<'_>) -> Result<(Table, f64)> {
        let cores = self.sides.each_ref().map(|side| &side.core);
        let (gradient, loss, _) =
            self.with_loss(self.product(cores, &moments.quadratic, control)?, moments);
        Ok((gradient, loss))
    }

    /// `−2·(K₁·B·K₂ᵀ + K₁ᵀ·B·K₂)` for these `cores` and the moments `B`.
    pub fn product(
        &self,
        cores: [&Table; 2],
        moments: &Table,
        control: &Control<'_>,
    ) -> Result<Table> {
        let [source, target] = cores.map(Table::view);
        let carried = |right| Table::product(moments.view(), right, 1.0, control);
        if self.is_symmetric() {
            return Table::product(source, carried(target)?.view(), -4.0, control);
        }
        let mut sum = Table::product(source, carried(target.transpose())?.view(), -2.0, control)?;
        sum.add_product(source.transpose(), carried(target)?.view(), -2.0, control).map(|()| sum)
    }

    /// From such a product: `T`, which is `α` times it, the Gromov loss, and `⟨T, P⟩/2`.
    pub fn with_loss(&self, mut product: Table, moments: &Moments) -> (Table, f64, f64) {
        let half = inner(&product, &moments.quadratic) / 2.0;
        if self.alpha < 1.0 {
            product.update(|_, row| row.iter_mut().for_each(|x| *x *= self.alpha));
        }
        (product, (self.gromov_constant() + moments.linear + half).max(0.0), self.alpha * half)
    }

    fn is_symmetric(&self) -> bool {
        self.sides.iter().all(|side| side.is_symmetric)
    }
}
