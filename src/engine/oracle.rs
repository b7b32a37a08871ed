//! A problem as the methods use it: checked, counted, and with its defaults filled in.

use std::ops::Range;

use super::state::{State, change};
use super::{Control, Problem, Status};
use crate::error::not_nan;
use crate::simd::bulk;
use crate::{Error, Result, check};

/// This process's request to stop, which long searches poll.
pub(super) type Halt<'h> = &'h dyn Fn() -> Option<Status>;

pub(super) struct Oracle<'p> {
    pub problem: &'p mut dyn Problem,
    blocks: Vec<Range<usize>>,
    control: &'p Control<'p>,
    /// Passes for which nobody has answered yet, if the problem counts none.
    counted: f64,
    /// The problem's tally and the control's count when the engine last looked.
    tally: u64,
    passes_before: f64,
    /// Whether the problem's kernel or operator counts for itself.
    self_counting: bool,
    /// What is added to every value, once one has been finite.
    offset: Option<f64>,
    /// A point and its gradient, sized on first use.
    trial: Vec<f64>,
    trial_gradient: Vec<f64>,
}

impl<'p> Oracle<'p> {
    pub fn new(
        problem: &'p mut dyn Problem,
        size: usize,
        control: &'p Control<'p>,
    ) -> Result<Self> {
        let mut end = 0usize;
        let mut blocks = Vec::new();
        for length in problem.blocks() {
            blocks.push(end..end.saturating_add(length));
            end = end.saturating_add(length);
        }
        if blocks.is_empty() {
            return Err(Error::invalid("blocks", "a problem needs at least one block"));
        }
        check::length("point", end, size)?;
        Ok(Self {
            tally: problem.passes().unwrap_or(0),
            problem,
            blocks,
            control,
            counted: 0.0,
            passes_before: control.passes(),
            self_counting: false,
            offset: None,
            trial: Vec::new(),
            trial_gradient: Vec::new(),
        })
    }

    /// Brings the solve's count up to date for a problem whose operator does not count.
    pub fn count_own_passes(&mut self) {
        self.self_counting |= self.control.passes() != self.passes_before;
        let calls = std::mem::take(&mut self.counted);
        self.control.count_passes(match self.problem.passes() {
            Some(tally) => tally.saturating_sub(std::mem::replace(&mut self.tally, tally)) as f64,
            None if self.self_counting => 0.0,
            None => calls,
        });
        self.passes_before = self.control.passes();
    }

    pub fn dot(&self, left: &[f64], right: &[f64]) -> f64 {
        self.problem.dot(left, right)
    }

    /// Whether a search should settle for what it has.
    pub fn halted(&mut self, halt: Halt<'_>) -> bool {
        self.problem.agree(halt()).is_some()
    }

    /// Evaluates at `y`, which is a guess: if `f` cannot be computed there, it counts as infinite.
    pub fn probe(&mut self, state: &mut State) -> Result<()> {
        self.counted += 1.0;
        let value = self.problem.evaluate(&state.point, &mut state.gradient)?;
        let sound = value.is_finite() && self.dot(&state.gradient, &state.gradient).is_finite();
        let offset = || self.problem.magnitude(&state.point).copysign(value);
        state.value =
            if sound { value + *self.offset.get_or_insert_with(offset) } else { f64::INFINITY };
        Ok(())
    }

    /// Evaluates at `y = x`, where a sound problem has a value.
    pub fn probe_iterate(&mut self, state: &mut State) -> Result<()> {
        state.point.copy_from_slice(&state.iterate);
        self.probe(state)?;
        if state.value.is_finite() {
            return Ok(());
        }
        Err(Error::NotFinite { what: "the problem's value or gradient" })
    }

    /// The stopping error at `y`.
    pub fn error(&mut self, state: &State) -> Result<f64> {
        let error = self.problem.error(&state.point, &state.gradient)?;
        not_nan("the problem's stopping error", error)
    }

    /// Steps in every block. More than two are swept forward and then back, which makes the step a
    /// symmetric map of the gradient, as momentum needs.
    pub fn sweep(&mut self, state: &mut State) -> Result<()> {
        if let Some(decrease) = self.problem.step(&state.point, &mut state.step)? {
            return self.settle(state, Some(decrease));
        }
        let count = self.blocks.len();
        let back = if count > 2 { 0..count - 1 } else { 0..0 };
        let decrease = self.minimize(state, (0..count).chain(back.rev()))?;
        self.settle(state, decrease)
    }

    /// Minimises each block once, in turn, without asking for `δ`.
    pub fn cycle(&mut self, state: &mut State) -> Result<()> {
        let decrease = self.minimize(state, 0..self.blocks.len())?;
        self.settle(state, decrease.or(Some(0.0)))
    }

    /// Where the last cycle ended, free of the rounding in `y + step`.
    pub fn last_result(&self) -> &[f64] {
        &self.trial
    }

    /// Minimises the block with the largest gradient (the Gauss-Southwell rule).
    pub fn greedy(&mut self, state: &mut State) -> Result<()> {
        // The problem's inner product takes whole vectors, so each block is padded with zeros.
        let mut steepest = (0, f64::NEG_INFINITY);
        state.step.fill(0.0);
        for (block, range) in self.blocks.iter().enumerate() {
            state.step[range.clone()].copy_from_slice(&state.gradient[range.clone()]);
            let norm = self.dot(&state.step, &state.step);
            state.step[range.clone()].fill(0.0);
            if norm > steepest.1 {
                steepest = (block, norm);
            }
        }
        let decrease = self.minimize(state, std::iter::once(steepest.0))?;
        self.settle(state, decrease)
    }

    /// Finds `δ` for the step in `state` by evaluating at its end. A step out of range has `−∞`.
    pub fn measure(&mut self, state: &mut State) -> Result<()> {
        self.trial.resize(state.point.len(), 0.0);
        self.trial_gradient.resize(state.point.len(), 0.0);
        bulk::combine(&mut self.trial, &state.point, &state.step, |y, step| y + step);
        self.counted += 1.0;
        let value = self.problem.evaluate(&self.trial, &mut self.trial_gradient)?;
        let value = value + self.offset.unwrap_or_default();
        let slopes =
            || self.dot(&state.gradient, &state.step) + self.dot(&self.trial_gradient, &state.step);
        let decrease = -change(state.value, value, slopes);
        let sound = value.is_finite() && decrease.is_finite();
        state.decrease = if sound { decrease } else { f64::NEG_INFINITY };
        Ok(())
    }

    /// Writes the step that minimising `blocks` in turn makes, and returns `δ` if all of them know.
    fn minimize(
        &mut self,
        state: &mut State,
        blocks: impl Iterator<Item = usize>,
    ) -> Result<Option<f64>> {
        self.trial.clone_from(&state.point);
        let mut total = Some(0.0);
        for block in blocks {
            let decrease = self.problem.minimize_block(block, &mut self.trial)?;
            total = total.zip(decrease).map(|(total, decrease)| total + decrease);
            self.counted += 1.0 / self.blocks.len() as f64;
        }
        bulk::combine(&mut state.step, &self.trial, &state.point, |end, y| end - y);
        Ok(total)
    }

    /// Checks a block step, and measures its `δ` if the problem gave none.
    fn settle(&mut self, state: &mut State, decrease: Option<f64>) -> Result<()> {
        if self.dot(&state.step, &state.gradient).is_finite() {
            match decrease {
                Some(decrease) => state.decrease = decrease,
                None => self.measure(state)?,
            }
            if state.decrease.is_finite() {
                state.decrease = state.decrease.max(0.0);
                return Ok(());
            }
        }
        Err(Error::NotFinite { what: "the problem's block step or its decrease" })
    }
}
