//! Optimal transport among any number of marginals.
//!
//! | | |
//! |---|---|
//! | blocks | one potential `uₖ` for each marginal |
//! | value | `ln Σ exp(u₀ ⊕ u₁ ⊕ … − C/γ) − Σₖ ⟨uₖ, aₖ⟩` |
//! | gradient | `sₖ − aₖ`, where `sₖ` is the plan's marginal `k` |
//! | block minimiser | `uₖ ← uₖ + ln(aₖ/sₖ)`, which lowers the value by `KL(aₖ ‖ sₖ)` |

mod axes;
mod chain;
mod dual;
mod solution;
mod tensor;

pub use solution::Solution;

use crate::cost::Cost;
use crate::engine::Engine;
use crate::entropic::weights::same_total;
use crate::operator::{Element, Matrix};
use crate::{Error, Result, Settings, check};

/// The problem of coupling `n ≥ 2` marginals `a₀, a₁, …` at least cost.
///
/// [`solve`](Self::solve) minimises `⟨C, P⟩ + γ·KL(P ‖ a₀⊗a₁⊗…)` over tensors `P` with those
/// marginals. Weights may be zero, costs negative and entries forbidden by `f64::INFINITY`. The
/// totals must agree to within 1e-6, relatively, and are rescaled to the first.
///
/// ```
/// use slalom::Settings;
/// use slalom::problem::multimarginal::Multimarginal;
///
/// // Three coins, at a cost of 1 unless all show the same side.
/// let coin = [0.5, 0.5];
/// let cost = [0.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.0];
/// let problem = Multimarginal::dense(&[&coin, &coin, &[0.25, 0.75]], &cost)?;
/// let solution = problem.solve(1e-3, &Settings::default())?;
/// assert!(solution.report().converged() && (solution.cost() - 0.25).abs() < 1e-5);
/// # Ok::<(), slalom::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Multimarginal<'a> {
    marginals: Vec<&'a [f64]>,
    totals: Vec<f64>,
    costs: Costs<'a>,
    normalized: bool,
}

#[derive(Clone, Debug)]
enum Costs<'a> {
    /// The tensor as a matrix, with a column for each point of the last marginal.
    Tensor(Cost<'a>),
    Chain(Vec<Cost<'a>>),
}

impl<'a> Multimarginal<'a> {
    /// `cost` is a tensor with one axis for each marginal, and the last axis fastest, as in NumPy.
    /// The engine gets one block for each marginal.
    pub fn dense<T: Element>(marginals: &[&'a [f64]], cost: &'a [T]) -> Result<Self> {
        let totals = totals(marginals)?;
        let entries = marginals.iter().fold(1usize, |size, side| size.saturating_mul(side.len()));
        check::length("cost", entries, cost.len())?;
        let columns = marginals[marginals.len() - 1].len();
        let matrix = Cost::from(Matrix::row_major(cost, entries / columns, columns)?);
        if matrix.extent().is_err() {
            let entry = |at: usize| matrix.entry(at / columns, at % columns);
            if let Some(at) = (0..entries).find(|&at| entry(at).is_nan() || entry(at) < f64::MIN) {
                return Err(Error::invalid("cost", format!("entry {at} is {}", entry(at))));
            }
        }
        matrix.extent()?;
        let costs =
            if marginals.len() == 2 { Costs::Chain(vec![matrix]) } else { Costs::Tensor(matrix) };
        Ok(Self { marginals: marginals.to_vec(), totals, costs, normalized: false })
    }

    /// The cost `C₀[i₀, i₁] + C₁[i₁, i₂] + …`, with one [`Cost`] of any kind from each marginal to
    /// the next. The tensor is never formed.
    ///
    /// Given one marginal's point, the plan before it and the plan after it are independent. So the
    /// blocks do not interact, and each link is solved once, as ordinary transport.
    ///
    /// ```
    /// use slalom::problem::multimarginal::Multimarginal;
    /// use slalom::{Cost, Grid, Settings};
    ///
    /// let frames = [&[1.0, 0.0, 0.0][..], &[0.0, 1.0, 0.0], &[0.0, 0.0, 1.0]];
    /// let links = vec![Cost::from(Grid::new(&[3])?); 2];
    /// let solution = Multimarginal::chain(&frames, &links)?.solve(0.01, &Settings::default())?;
    /// assert!((solution.cost() - 0.5).abs() < 1e-9);
    /// # Ok::<(), slalom::Error>(())
    /// ```
    pub fn chain(marginals: &[&'a [f64]], links: &[Cost<'a>]) -> Result<Self> {
        let totals = totals(marginals)?;
        check::length("links", marginals.len() - 1, links.len())?;
        for (number, (link, ends)) in links.iter().zip(marginals.windows(2)).enumerate() {
            let (shape, wanted) = (link.shape(), (ends[0].len(), ends[1].len()));
            if shape != wanted {
                let reason = format!("link {number} (from 0) has shape {shape:?}, not {wanted:?}");
                return Err(Error::invalid("links", reason));
            }
        }
        let costs = Costs::Chain(links.to_vec());
        Ok(Self { marginals: marginals.to_vec(), totals, costs, normalized: false })
    }

    /// Scales every marginal to a total of 1.
    pub fn normalize(self) -> Self {
        Self { normalized: true, ..self }
    }

    /// Solves the problem regularised by `γ = reg`, which is in the units of the cost.
    ///
    /// The tolerance bounds the marginal error. A warm start is an earlier solution's potentials,
    /// one after another. There is no primal average.
    pub fn solve(&self, reg: f64, settings: &Settings<'_>) -> Result<Solution<'a>> {
        let mut engine = Engine::new(settings)?;
        if engine.averages() {
            return Err(Error::invalid("average", "a multimarginal plan is kept in factored form"));
        }
        let mass = self.mass()?;
        let warm = engine.warm_start().map(|start| self.split(start)).transpose()?;
        match &self.costs {
            Costs::Tensor(cost) => tensor::solve(self, cost, reg, warm, &mut engine),
            Costs::Chain(links) => chain::solve(self, links, reg, warm, &mut engine),
        }
        .and_then(|solution| solution.scaled(mass, reg))
    }

    fn mass(&self) -> Result<f64> {
        let first = self.totals[0];
        match self.totals.iter().enumerate().find(|(_, total)| !same_total(first, **total)) {
            _ if self.normalized => Ok(1.0),
            None => Ok(first),
            Some((at, total)) => {
                let totals = format!("marginal 0 totals {first} and marginal {at} totals {total}");
                Err(Error::invalid("marginals", format!("{totals}; normalize them")))
            }
        }
    }

    /// Each marginal over its total.
    fn shares(&self) -> Vec<Vec<f64>> {
        let pairs = self.marginals.iter().zip(&self.totals);
        pairs.map(|(side, total)| side.iter().map(|weight| weight / total).collect()).collect()
    }

    /// Cuts a warm start into one potential for each marginal.
    fn split<'s>(&self, mut start: &'s [f64]) -> Result<Vec<&'s [f64]>> {
        let sizes = self.marginals.iter().map(|side| side.len());
        check::length("warm_start", sizes.clone().sum(), start.len())?;
        check::finite("warm_start", start)?;
        Ok(sizes.filter_map(|size| start.split_off(..size)).collect())
    }
}

fn totals(marginals: &[&[f64]]) -> Result<Vec<f64>> {
    if marginals.len() < 2 {
        let reason = format!("at least 2 are needed, not {}", marginals.len());
        return Err(Error::invalid("marginals", reason));
    }
    let total = |(number, weights): (usize, &&[f64])| {
        check::weights("marginals", weights).map_err(|error| {
            let reason = format!("in marginal {number} (from 0), {}", error.into_reason());
            Error::invalid("marginals", reason)
        })
    };
    marginals.iter().enumerate().map(total).collect()
}
