//! One solve from start to end: the checks, the choice of stages, and the report.

use std::sync::Arc;

use super::accuracy::ROUNDING;
use super::farkas::NO_BOUND;
use super::instance::{Answer, Instance, Outcome, counted};
use super::objective::Form;
use super::proximal::Start;
use super::rows::Survey;
use super::{Constrained, Solution, conflict, dual, proximal};
use crate::engine::Engine;
use crate::error::unless_halted;
use crate::operator::LinearOperator;
use crate::{Error, Method, Result, Status, check};

/// The bounds, with those that stand for none made infinite.
pub(super) fn opened((lower, upper): (f64, f64)) -> (f64, f64) {
    let least = if lower <= -NO_BOUND { f64::NEG_INFINITY } else { lower };
    let most = if upper >= NO_BOUND { f64::INFINITY } else { upper };
    if lower < upper { (least, most) } else { (lower, upper) }
}

impl Constrained<'_> {
    pub(super) fn run(&self, engine: &mut Engine<'_>) -> Result<Solution> {
        let (rows, columns) = self.operator.shape();
        let start = Start {
            x: self.start.or(self.earlier.map(Solution::x)),
            multipliers: engine.warm_start().or(self.earlier.map(Solution::multipliers)),
        };
        self.check(start)?;
        let (mut outcome, mut conflict) = (None, Vec::new());
        unless_halted(self.search(start, engine, &mut outcome, &mut conflict))?;
        let Outcome { answer, status, certificate, analysis } = outcome.unwrap_or_else(|| {
            let within = |j| self.objective.bounds(j).0.max(0.0).min(self.objective.bounds(j).1);
            let answer = Answer::unmeasured((0..columns).map(within).collect(), vec![0.0; rows]);
            Outcome::new(answer, engine.halted())
        });
        let report = engine.report(status).with_error(answer.accuracy.error());
        let earlier = self.earlier.and_then(|earlier| earlier.analysis.as_ref());
        let reused_analysis =
            analysis.as_ref().zip(earlier).is_some_and(|(now, then)| Arc::ptr_eq(now, then));
        let analysis = analysis.or(earlier.cloned());
        Ok(Solution { answer, certificate, conflict, analysis, reused_analysis, report })
    }

    fn check(&self, start: Start<'_>) -> Result<()> {
        let (rows, columns) = self.operator.shape();
        if let Some(linear) = &self.linear {
            linear.fits("linear", columns)?;
            linear.require("linear", "finite", f64::is_finite)?;
        }
        check::finite("constant", &[self.constant])?;
        self.deviations.fits("soft", rows)?;
        self.deviations
            .require("soft", "finite and at least 0", |s| s >= 0.0 && (s * s).is_finite())?;
        for (name, values, length) in
            [("warm_start", start.multipliers, rows), ("start", start.x, columns)]
        {
            values.map_or(Ok(()), |values| {
                check::length(name, length, values.len()).and(check::finite(name, values))
            })?;
        }
        self.blocks.groups(&*self.operator).map(drop)
    }

    /// Writes each result as soon as there is one, since a halt may end the work after it.
    fn search(
        &self,
        start: Start<'_>,
        engine: &mut Engine<'_>,
        outcome: &mut Option<Outcome>,
        rows_in_conflict: &mut Vec<usize>,
    ) -> Result<()> {
        let ((rows, columns), control) = (self.operator.shape(), engine.control().clone());
        let (lower, upper): (Vec<f64>, Vec<f64>) =
            (0..rows).map(|i| opened((self.lower.at(i), self.upper.at(i)))).unzip();
        let variances: Vec<f64> = (0..rows).map(|i| self.deviations.at(i).powi(2)).collect();
        let linear = self.linear.as_ref().map(|linear| linear.each(columns)).unwrap_or_default();
        let operator = counted(&*self.operator, &control);
        let nearest =
            |i: usize| if variances[i] == 0.0 { lower[i].max(-upper[i]).max(0.0) } else { 0.0 };
        let instance = Instance {
            objective: &*self.objective,
            linear: &linear,
            constant: self.constant,
            operator: &operator,
            lower: &lower,
            upper: &upper,
            variances: &variances,
            blocks: &self.blocks,
            survey: &Survey::new(&operator, &*self.objective, &nearest)?,
            control: &control,
            analysis: self.earlier.and_then(|earlier| earlier.analysis.as_ref()),
            data_norms: self.data_norms,
        };
        let strongly_convex = match self.objective.form() {
            Form::Convex(convex) => convex.check_convexity(&control).map(|()| false)?,
            Form::Proximal(_) => false,
            Form::Separable(sum) => sum.parameters.weights.all(|weight| weight > 0.0),
            Form::Opaque | Form::Full(_) => true,
        };
        let hard_equations = lower == upper && variances.iter().all(|&variance| variance == 0.0);
        let found = if strongly_convex && hard_equations {
            let found = outcome.insert(dual::solve(instance, start.multipliers, engine)?);
            // Proximal steps are slower where the dual is benign, and go on where it is degenerate.
            let worth_more =
                found.answer.accuracy.error() > 100.0 * ROUNDING && self.data_norms.is_none();
            if found.status == Status::Stalled && engine.method() == Method::Aam && worth_more {
                let second = proximal::solve(instance, Start::default(), engine)?;
                if second.status == Status::Infeasible
                    || second.answer.accuracy.error() < found.answer.accuracy.error()
                {
                    *found = second;
                } else {
                    found.status = second.status;
                }
            }
            found
        } else if engine.averages() {
            let reason = "needs hard equations and a strongly convex objective";
            return Err(Error::invalid("average", reason));
        } else {
            outcome.insert(proximal::solve(instance, start, engine)?)
        };
        // A bound that was taken for none must not have mattered.
        if found.status == Status::Converged
            && (0..rows).any(|i| (lower[i], upper[i]) != (self.lower.at(i), self.upper.at(i)))
        {
            let mut product = vec![0.0; rows];
            found.status = engine.halt().unwrap_or(Status::Stalled);
            operator.apply(&found.answer.x, &mut product)?;
            let beyond = |i: usize| {
                product[i].abs() >= NO_BOUND
                    && !(self.lower.at(i)..=self.upper.at(i)).contains(&product[i])
                    && lower[i] < upper[i]
            };
            if (0..rows).any(beyond) {
                found.answer.accuracy.rows = f64::INFINITY;
            } else {
                found.status = Status::Converged;
            }
        }
        if let (Status::Infeasible, Some(ray)) = (found.status, &mut found.certificate) {
            let shrunk = conflict::shrink(instance, ray, engine.tol());
            *rows_in_conflict = (0..rows).filter(|&i| ray[i] != 0.0).collect();
            shrunk?;
        }
        Ok(())
    }
}
