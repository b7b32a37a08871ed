//! Defect correction, for full matrices that are near a low rank, as plain distances are.
//!
//! The steps use the approximations, which cost little. Each time that they settle, one exact
//! gradient measures the plan, and what the approximate one lacks there is added to every cost
//! until the next time. Two or three such rounds replace a dozen or more exact steps.

use std::num::NonZeroUsize;

use super::centred::Centred;
use super::iterate::Iterate;
use super::model::{Model, Moments};
use super::split::Split;
use super::table::{Table, inner, sum_rows};
use crate::Result;
use crate::coupling::Plan;
use crate::engine::Control;

pub(super) struct Defect {
    /// The sides' own centred matrices.
    exact: [Table; 2],
    split: Option<Split>,
    /// The exact gradient less the approximate one, at the last plan that was measured.
    pub correction: Option<Table>,
}

impl Defect {
    /// Puts the approximations in place, if both sides have one.
    pub fn approximate(
        sides: &mut [Centred; 2],
        weights: &[Vec<f64>; 2],
        control: &Control<'_>,
    ) -> Result<Option<Self>> {
        let [Some((source, first)), Some((target, second))] =
            sides.each_mut().map(|side| side.approximation.take())
        else {
            return Ok(None);
        };
        let split = match sides.iter().all(|side| side.is_symmetric) {
            true => {
                Split::new([&sides[0].core, &sides[1].core], [&source, &first], weights, control)?
            }
            false => None,
        };
        (sides[0].basis, sides[1].basis) = (Some(source), Some(target));
        let exact = [
            std::mem::replace(&mut sides[0].core, first),
            std::mem::replace(&mut sides[1].core, second),
        ];
        Ok(Some(Self { exact, split, correction: None }))
    }
}

impl Model<'_> {
    /// Goes back to the sides' own matrices. Returns whether they had been approximated.
    pub fn make_exact(&mut self) -> bool {
        let Some(Defect { exact, .. }) = self.defect.take() else { return false };
        for (side, core) in self.sides.iter_mut().zip(exact) {
            (side.basis, side.core) = (None, core);
        }
        true
    }

    /// Gives `iterate` its true errors, loss and objective, and renews the correction. Rounding may add
    /// up to `doubt` to the residual's size.
    pub fn correct(
        &mut self,
        iterate: &mut Iterate,
        doubt: f64,
        control: &Control<'_>,
    ) -> Result<()> {
        let earlier = self.defect.as_mut().and_then(|defect| defect.correction.take());
        let (Some(defect), [Some(source), Some(target)], [a, b]) =
            (&self.defect, self.sides.each_ref().map(|side| &side.basis), self.weights)
        else {
            return Ok(());
        };
        let plan = Plan::from_parts(iterate.cost.cost()?, iterate.parts.clone())?;
        let (rows, columns) = plan.shape();
        let width = NonZeroUsize::new(columns).unwrap_or(NonZeroUsize::MIN);
        let values =
            plan.reduce_rows(width, control, |_, entries, out| out.copy_from_slice(entries))?;
        let moments = Moments { quadratic: Table { values, rows, columns }, ..iterate.moments };
        let plan = &moments.quadratic;
        let sums = plan.column_means(&vec![1.0; rows], |x| x);
        iterate.marginal_error = sums.iter().zip(b).map(|(sum, b)| (sum - b).abs()).sum();

        let split = defect.split.as_ref().filter(|split| split.rounding() <= doubt);
        let product = match split {
            Some(split) => {
                split.product([source, &self.sides[0].core, plan, &defect.exact[1]], control)
            }
            None => self.product(defect.exact.each_ref(), plan, control),
        };
        let (mut correction, gromov_loss, half) = self.with_loss(product?, &moments);
        // Adds the cost that a state stands for to a table.
        let add = |table: &mut Table, factor: f64, state: &Table| {
            let left = Table::product(source.view(), state.view(), 1.0, control)?;
            table.add_product(left.view(), target.view().transpose(), factor, control)
        };
        let mut approximate = iterate.state.clone();
        approximate.add(1.0, &iterate.residual);
        add(&mut correction, -1.0, &approximate)?;
        // The residual with its sign turned.
        let mut excess = earlier.unwrap_or_else(|| Table::zeros(rows, columns));
        excess.add(-1.0, &correction);
        add(&mut excess, -1.0, &iterate.residual)?;

        let square =
            |i: usize| a[i] * excess.row(i).iter().zip(b).map(|(x, b)| b * x * x).sum::<f64>();
        iterate.residual_size =
            sum_rows(rows, columns, square).sqrt() + split.map_or(0.0, Split::rounding);
        (iterate.objective, iterate.gromov_loss) =
            (iterate.dual - inner(&excess, plan) - half, gromov_loss);
        (iterate.is_exact, iterate.is_measured) = (true, true);
        if let Some(defect) = &mut self.defect {
            defect.correction = Some(correction);
        }
        Ok(())
    }
}
