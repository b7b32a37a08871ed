//! Gradients of the optimal objective. By the envelope theorem they need only the answer.

use super::Solution;
use crate::Result;
use crate::cost::geometry::Geometry;
use crate::coupling::chain_rule::ChainRule;
use crate::entropic::Pair;

impl Solution<'_> {
    /// The objective's gradients with respect to the source and the target weights, as they were
    /// given. They are as accurate as the potentials.
    ///
    /// With exact marginals they hold for changes that keep the two totals equal, or for any change
    /// after [`normalize`](crate::Transport::normalize). Unregularised, they are a subgradient. An entry is
    /// infinite if its point is on an exact side and has no allowed pair.
    pub fn weight_gradients(&self) -> (Vec<f64>, Vec<f64>) {
        self.problem.through_normalization(self.weight_slopes())
    }

    /// The objective's gradients with respect to the source and the target points, each as one
    /// point after another: `Σⱼ Pᵢⱼ·∇C(xᵢ, yⱼ)`. The cost must be [`Points`](crate::Points) or a grid. Where the
    /// metric has a kink, its slope counts as zero.
    ///
    /// ```
    /// use slalom::{Matrix, Points, Settings, Transport};
    ///
    /// let (x, y) = (Matrix::row_major(&[0.0, 0.0], 1, 2)?, Matrix::row_major(&[3.0, 4.0], 1, 2)?);
    /// let problem = Transport::new(&[1.0], &[1.0], Points::new(x, y)?)?;
    /// let (source, _) = problem.solve(0.1, &Settings::default())?.point_gradients()?;
    /// assert!((source[0] + 6.0).abs() < 1e-12 && (source[1] + 8.0).abs() < 1e-12);
    /// # Ok::<(), slalom::Error>(())
    /// ```
    pub fn point_gradients(&self) -> Result<(Vec<f64>, Vec<f64>)> {
        let [source, mut target] =
            ChainRule::new(&self.problem.geometry()?, [0, 1])?.by_plan(&self.plan)?;
        self.problem.comm.sum_all(&mut target);
        Ok((source, target))
    }

    /// The objective's gradient with respect to the cost's entries, row by row. It is the plan.
    pub fn matrix_gradient(&self) -> Result<Vec<f64>> {
        self.plan.to_dense()
    }

    /// The gradients with respect to the weights as the solver saw them.
    pub(super) fn weight_slopes(&self) -> [Vec<f64>; 2] {
        if self.problem.mass.is_some() {
            return self.partial_slopes();
        }
        let reg = if self.bounds.is_some() { 0.0 } else { self.reg };
        [0, 1].map(|side| {
            let penalty = self.problem.penalties[side];
            let from_prior = reg * (self.problem.wanted_totals()[1 - side] - 1.0);
            let mut slopes = self.potentials[side].clone();
            self.isolated[side].iter().for_each(|&at| slopes[at] = f64::INFINITY);
            for slope in &mut slopes {
                if penalty.is_finite() {
                    *slope = -(penalty + reg) * (-*slope / penalty).exp_m1();
                }
                *slope += from_prior;
            }
            slopes
        })
    }
}

impl Pair<'_> {
    pub(super) fn geometry(&self) -> Result<Geometry<'_>> {
        self.given.needed_geometry("gradients with respect to positions need")
    }

    /// The chain rule through `a ↦ a/Σa`, if the weights were normalised.
    pub(super) fn through_normalization(&self, mut slopes: [Vec<f64>; 2]) -> (Vec<f64>, Vec<f64>) {
        for side in (0..2).filter(|_| self.rescaled.is_some()) {
            let (weights, total) = ([self.source, self.target][side], self.totals[side]);
            let terms = weights.iter().zip(&slopes[side]).filter(|pair| *pair.0 > 0.0);
            let own = terms.map(|(weight, slope)| weight / total * slope).sum();
            let [mean] = if side == 0 { self.comm.sum([own]) } else { [own] };
            slopes[side].iter_mut().for_each(|slope| *slope = (*slope - mean) / total);
        }
        slopes.into()
    }
}
