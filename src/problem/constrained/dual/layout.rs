//! The blocks of one solve, each with the cheapest way to minimise it.

use std::ops::Range;
use std::sync::Arc;

use faer::Mat;

use super::super::Blocks;
use super::super::instance::{Instance, Operator, counted};
use super::super::objective::Form;
use super::super::partition::{colour, is_disjoint};
use super::super::primal::{Curvature, Primal};
use super::super::rows::select;
use super::super::system::{DENSE_SPEED, Plan, System};
use super::coupled::{Coupled, Effort};
use super::disjoint::Disjoint;
use crate::Result;
use crate::control::Control;
use crate::operator::LinearOperator;
use crate::operator::cholesky::Analysis;
use crate::operator::compressed::{compress, extract};

/// The work of one iteration of sweeps, for each entry. The unit is a sparse multiply-add.
const SWEEP_WORK: f64 = 6.0;
/// A Newton step is taken from the start if it is this little work, or costs this few iterations.
const TRIFLE: f64 = 1e7;
const FEW_ITERATIONS: f64 = 4.0;
/// The share of its residual that a row's search leaves, when exact and when not.
const ROW_ACCURACY: (f64, f64) = (1e-10, 1e-2);

enum Block<'a> {
    Disjoint(Box<Disjoint<'a>>),
    Coupled(Box<Coupled<'a>>),
}

pub(super) struct Layout<'a> {
    instance: Instance<'a>,
    /// The right-hand side that the blocks try to meet.
    pub goal: Vec<f64>,
    /// The row of each entry of the engine's point.
    pub order: Vec<usize>,
    /// The blocks and their places in the point. There are none while all rows are one block.
    blocks: Vec<(Range<usize>, Block<'a>)>,
    /// All rows as one block, analysed when first needed.
    whole: Option<Coupled<'a>>,
}

/// What is known of a block's Newton equations from the objective.
fn plan<'p>(primal: &Primal<'_>) -> Plan<'p> {
    let diagonal = !matches!(primal.objective.form(), Form::Full(_));
    Plan { diagonal, varying: primal.curvature == Curvature::Varying, ..Plan::DIAGONAL }
}

impl<'a> Layout<'a> {
    pub fn new(
        instance: Instance<'a>,
        goal: Vec<f64>,
        primal: &Primal<'a>,
        exact: bool,
    ) -> Result<Self> {
        let Instance { operator, survey, blocks: choice, control, .. } = instance;
        let (rows, columns) = operator.shape();
        let (order, blocks) = ((0..rows).collect(), Vec::new());
        let mut layout = Self { instance, goal, order, blocks, whole: None };
        let separable = match primal.objective.form() {
            Form::Separable(sum) => Some(sum),
            _ => None,
        };
        let named = choice.groups(operator)?;
        let dense = operator.as_dense().filter(|_| survey.entries > Some(rows * columns / 2));
        let whole = match &named {
            Some(groups) => groups.len() < 2,
            None => separable.is_none() || dense.is_some() || layout.whole_is_cheap(primal)?,
        };
        if whole || control.is_stopped() {
            return Ok(layout);
        }
        let matrix = compress(operator)?;
        let Some(groups) = named.or_else(|| colour(matrix.as_ref()?)) else { return Ok(layout) };

        let parts = if *choice == Blocks::Parts { operator.parts() } else { Vec::new() };
        let accuracy = if exact { ROW_ACCURACY.0 } else { ROW_ACCURACY.1 };
        let (mut marks, mut end) = (vec![false; columns], 0);
        for (k, group) in groups.iter().enumerate() {
            let pick = |all: &[f64]| group.iter().map(|&i| all[i]).collect::<Vec<f64>>();
            let (goal, norms) = (pick(&layout.goal), pick(&survey.norms));
            let share = control.part(1.0 / groups.len() as f64);
            let coupled = |goal, rows: Operator<'a>| -> Result<Block<'a>> {
                let system = System::new(rows, plan(primal), control)?;
                Ok(Block::Coupled(Box::new(Coupled::new(system, goal, norms))))
            };
            control.check()?;
            let copy = match (&matrix, parts.get(k)) {
                (Some(matrix), _) => Some(extract(matrix, group)),
                (None, Some(&part)) => compress(part)?,
                (None, None) => None,
            };
            let block = match (copy, separable, parts.get(k), dense) {
                (Some(copy), Some(sum), ..) if is_disjoint(&copy, &mut marks) => {
                    Block::Disjoint(Box::new(Disjoint::new(sum, copy, goal, accuracy, &share)))
                }
                (_, _, Some(&part), _) => coupled(goal, counted(part, &share))?,
                (.., Some(dense)) => {
                    let copy = Mat::from_fn(group.len(), columns, |i, j| dense.get(group[i], j));
                    coupled(goal, counted(copy, &share))?
                }
                (Some(copy), ..) => coupled(goal, counted(copy, &share))?,
                // Each of its products is one of the whole operator, which counts it.
                (None, ..) => coupled(goal, counted(select(operator, group), &Control::default()))?,
            };
            layout.blocks.push((end..end + group.len(), block));
            end += group.len();
        }
        layout.order = groups.concat();
        Ok(layout)
    }

    pub fn is_whole(&self) -> bool {
        self.blocks.is_empty()
    }

    /// Joins all blocks into one, whose damping starts afresh.
    pub fn join(&mut self) {
        self.whole.iter_mut().for_each(Coupled::reset);
        self.blocks.clear();
        self.order.sort_unstable();
    }

    /// Replaces the right-hand side that the blocks try to meet.
    pub fn set_goal(&mut self, goal: Vec<f64>) {
        for (place, block) in &mut self.blocks {
            let own = match block {
                Block::Disjoint(rows) => &mut rows.goal,
                Block::Coupled(rows) => &mut rows.goal,
            };
            own.iter_mut().zip(&self.order[place.clone()]).for_each(|(own, &i)| *own = goal[i]);
        }
        if let Some(whole) = &mut self.whole {
            whole.goal.clone_from(&goal);
            whole.reset();
        }
        self.goal = goal;
    }

    /// The goal, as the bounds of each row.
    pub fn goal_bounds(&self) -> Vec<(f64, f64)> {
        self.goal.iter().map(|&b| (b, b)).collect()
    }

    pub fn sizes(&self) -> Vec<usize> {
        match self.is_whole() {
            true => vec![self.order.len()],
            false => self.blocks.iter().map(|(place, _)| place.len()).collect(),
        }
    }

    pub fn analysis(&self) -> Option<Arc<Analysis>> {
        self.whole.as_ref()?.system.analysis()
    }

    /// All rows as one block.
    pub fn whole(&mut self, primal: &Primal<'_>) -> Result<&mut Coupled<'a>> {
        let whole = match self.whole.take() {
            Some(whole) => whole,
            None => {
                let Instance { operator, survey, control, analysis: earlier, .. } = self.instance;
                let plan =
                    Plan { dense_column: survey.has_dense_column(), earlier, ..plan(primal) };
                let system = System::new(counted(&**operator.inner(), control), plan, control)?;
                Coupled::new(system, self.goal.clone(), survey.norms.clone())
            }
        };
        Ok(self.whole.insert(whole))
    }

    /// What a Newton step on all rows costs, in iterations of sweeps. Finding out is itself work,
    /// and is put off until `spent` iterations have cost several times as much.
    pub fn newton_cost(&mut self, primal: &Primal<'_>, spent: f64) -> Result<Option<f64>> {
        /// The work of finding and ordering the pattern, for each product in the assembly.
        const ANALYSIS_WORK: f64 = 100.0;
        let iteration = SWEEP_WORK * self.instance.survey.entries.unwrap_or(0) as f64;
        let analysis = ANALYSIS_WORK * self.assembly_work();
        if primal.curvature == Curvature::Unknown
            || (self.whole.is_none() && analysis > TRIFLE.max(spent * iteration))
        {
            return Ok(None);
        }
        let work = self.whole(primal)?.system.factor_work();
        // With constant curvature one factorisation serves all of about ten steps.
        let share = if primal.curvature == Curvature::Constant { 0.1 } else { 1.0 };
        Ok(work.map(|work| 1.0 + share * work / iteration.max(TRIFLE / 100.0)))
    }

    /// The products in one assembly of the Newton equations, in whichever form they take.
    fn assembly_work(&self) -> f64 {
        let survey = self.instance.survey;
        survey.entries.filter(|_| survey.has_dense_column()).map_or(survey.pairs, |all| all as f64)
    }

    fn whole_is_cheap(&mut self, primal: &Primal<'_>) -> Result<bool> {
        let Some(entries) = self.instance.survey.entries else { return Ok(true) };
        let budget = TRIFLE.max(FEW_ITERATIONS * SWEEP_WORK * entries as f64);
        let if_full =
            self.instance.survey.pairs + (self.order.len() as f64).powi(3) / 3.0 / DENSE_SPEED;
        if if_full <= budget || self.assembly_work() > TRIFLE / 20.0 {
            return Ok(if_full <= budget);
        }
        Ok(self.whole(primal)?.system.factor_work().is_some_and(|work| work <= budget))
    }

    /// Moves one block of `point` downhill. `gradient` is the one at `point`, if that is known.
    pub fn minimize(
        &mut self,
        block: usize,
        primal: &mut Primal<'_>,
        point: &mut [f64],
        gradient: Option<&[f64]>,
        effort: Effort,
    ) -> Result<Option<f64>> {
        match self.blocks.get_mut(block) {
            None => self.whole(primal)?.minimize(primal, point, gradient, effort),
            Some((place, Block::Disjoint(rows))) => {
                rows.minimize(primal, &mut point[place.clone()])
            }
            Some((place, Block::Coupled(rows))) => {
                rows.minimize(primal, &mut point[place.clone()], None, effort)
            }
        }
    }
}
