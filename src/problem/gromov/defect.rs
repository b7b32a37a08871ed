//! Defect correction, for full matrices that are near a low rank, as plain distances are.
//!
//! The steps use the approximations, which cost little. Each time that they settle, one exact
//! gradient measures the plan, and what the approximate one lacks there is added to every cost
//! until the next time. Two or three such rounds replace a dozen or more exact steps.

use std::num::NonZeroUsize;

use super::centred::Centred;
use super::iterate::Iterate;
use super::model::{Model, Moments};
use super::table::{Table, inner};
use crate::Result;
use crate::coupling::Plan;
use crate::engine::Control;

pub(super) struct Defect {
    /// The sides' own centred matrices.
    exact: [Table; 2],
    /// The exact gradient less the approximate one, at the last plan that was measured.
    correction: Option<Table>,
}

impl Defect {
    /// Puts the approximations in place, if both sides have one.
    pub fn approximate(sides: &mut [Centred; 2]) -> Option<Self> {
        let [(source, first), (target, second)] =
            [sides[0].approximation.take()?, sides[1].approximation.take()?];
        (sides[0].basis, sides[1].basis) = (Some(source), Some(target));
        let exact = [
            std::mem::replace(&mut sides[0].core, first),
            std::mem::replace(&mut sides[1].core, second),
        ];
        Some(Self { exact, correction: None })
    }

    pub fn correction(&self) -> Option<&Table> {
        self.correction.as_ref()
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

    /// Gives `iterate` its true errors, loss and objective, and renews the correction.
    pub fn correct(&mut self, iterate: &mut Iterate, control: &Control<'_>) -> Result<()> {
        let (Some(defect), [Some(source), Some(target)]) =
            (&self.defect, self.sides.each_ref().map(|side| &side.basis))
        else {
            return Ok(());
        };
        let plan = Plan::from_parts(iterate.cost.cost()?, iterate.parts.clone())?;
        let (rows, columns) = plan.shape();
        let width = NonZeroUsize::new(columns).unwrap_or(NonZeroUsize::MIN);
        let values =
            plan.reduce_rows(width, control, |_, entries, out| out.copy_from_slice(entries))?;
        let moments = Moments { quadratic: Table { values, rows, columns }, ..iterate.moments };
        let sums = moments.quadratic.column_means(&vec![1.0; rows], |x| x);
        iterate.marginal_error =
            sums.iter().zip(&self.weights[1]).map(|(sum, b)| (sum - b).abs()).sum();
        let (mut correction, gromov_loss) =
            self.gradient_with(defect.exact.each_ref(), &moments, control)?;
        let half = inner(&correction, &moments.quadratic) / 2.0;

        // Takes the cost that a state stands for off a table.
        let subtract = |table: &mut Table, state: &Table| {
            let left = Table::product(source.view(), state.view(), 1.0, control)?;
            table.add_product(left.view(), target.view().transpose(), -1.0, control)
        };
        let mut residual = correction.copied();
        subtract(&mut residual, &iterate.state)?;
        defect.correction.iter().for_each(|earlier| residual.add(-1.0, earlier));
        let mut approximate = iterate.state.clone();
        approximate.add(1.0, &iterate.residual);
        subtract(&mut correction, &approximate)?;

        iterate.objective = iterate.dual + inner(&residual, &moments.quadratic) - half;
        let [a, b] = self
            .weights
            .each_ref()
            .map(|side| side.iter().map(|weight| weight.sqrt()).collect::<Vec<_>>());
        residual.scale(&a, &b);
        (iterate.residual_size, iterate.gromov_loss) =
            (inner(&residual, &residual).sqrt(), gromov_loss);
        (iterate.is_exact, iterate.is_measured) = (true, true);
        if let Some(defect) = &mut self.defect {
            defect.correction = Some(correction);
        }
        Ok(())
    }
}
