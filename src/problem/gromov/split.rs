//! The exact gradient's product in about half the time, for symmetric matrices near a low rank.
//!
//! With `A = Q·K·Qᵀ + R`, `A·P·B = Q·K·(Qᵀ·P)·B + R·(P·B)`. The first term is thin. The second is so
//! small that single precision leaves it right to far below the usual tolerance.

use super::table::{Table, dot};
use crate::Result;
use crate::engine::Control;

/// Single precision is not used on an entry beyond this many times the root mean square.
const LARGEST: f32 = 1e6;
/// Entries below this share of the typical one count as 0, since subnormal numbers are slow.
const NEGLIGIBLE: f64 = 1e-15;

pub(super) struct Split {
    /// `R` and `B`, each over its root mean square, and the product of those two.
    rest: Table<f32>,
    target: Table<f32>,
    scale: f64,
}

impl Split {
    pub fn new(
        [source, target]: [&Table; 2],
        [basis, core]: [&Table; 2],
        [a, b]: &[Vec<f64>; 2],
        control: &Control<'_>,
    ) -> Result<Option<Self>> {
        let left = Table::product(basis.view(), core.view(), 1.0, control)?;
        let mut rest = source.map(|x| x);
        rest.add_product(left.view(), basis.view().transpose(), -1.0, control)?;
        let narrow = |table: &Table, weights: &[f64]| {
            let size = dot(&table.column_means(weights, |x| x * x), weights).sqrt();
            let single = narrowed(table, size.recip());
            let fits = single.values.iter().fold(size > 0.0, |all, x| all & (x.abs() <= LARGEST));
            fits.then_some((single, size))
        };
        let (rest, target) = rayon::join(|| narrow(&rest, a), || narrow(target, b));
        let (Some(rest), Some(target)) = (rest, target) else { return Ok(None) };
        Ok(Some(Self { scale: rest.1 * target.1, rest: rest.0, target: target.0 }))
    }

    /// About the most that rounding leaves in the product's root mean square. By Cauchy-Schwarz, the
    /// sizes of an entry's terms total at most `scale` in that mean, whatever the plan.
    pub fn rounding(&self) -> f64 {
        4.0 * f64::from(f32::EPSILON) * self.scale
    }

    /// `−4·A·P·B`
    pub fn product(
        &self,
        [basis, core, plan, target]: [&Table; 4],
        control: &Control<'_>,
    ) -> Result<Table> {
        let pairs = plan.values.len() as f64;
        let carried =
            Table::product(narrowed(plan, pairs).view(), self.target.view(), 1.0, control)?;
        let factor = -4.0 * self.scale / pairs;
        let mut sum = Table::product(self.rest.view(), carried.view(), 1.0, control)?
            .map(|x| factor * f64::from(x));
        let thin = Table::product(basis.view().transpose(), plan.view(), 1.0, control)?;
        let thin = Table::product(thin.view(), target.view(), 1.0, control)?;
        let thin = Table::product(core.view(), thin.view(), 1.0, control)?;
        sum.add_product(basis.view(), thin.view(), -4.0, control).map(|()| sum)
    }
}

fn narrowed(table: &Table, factor: f64) -> Table<f32> {
    table.map(|x| if (x * factor).abs() < NEGLIGIBLE { 0.0 } else { (x * factor) as f32 })
}
