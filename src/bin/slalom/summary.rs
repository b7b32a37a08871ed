//! The report, for people or as JSON.

use serde_json::Value;
use slalom::{Report, Status};

use crate::arguments::Common;
use crate::console;
use crate::failure::Result;
use crate::group::Group;
use crate::monitor::Monitor;

/// Significant digits for people. JSON has them all.
const DIGITS: usize = 7;

/// What a solve found.
pub struct Summary {
    /// The problem, in a few words.
    title: String,
    report: Report,
    /// Each with its name, and whether people are shown it too.
    quantities: Vec<(&'static str, f64, bool)>,
    counts: Vec<(&'static str, usize)>,
    /// Why there is no answer: in words, and as a list for JSON under its name.
    explanation: Option<(String, &'static str, Vec<Value>)>,
    /// False if a limit left no time to measure the answer.
    measured: bool,
}

impl Summary {
    pub fn new(title: String, report: Report) -> Self {
        Self {
            title,
            report,
            quantities: Vec::new(),
            counts: Vec::new(),
            explanation: None,
            measured: true,
        }
    }

    pub fn measured(self, measured: bool) -> Self {
        Self { measured, ..self }
    }

    /// Adds a quantity, if the solve has it.
    pub fn with(mut self, name: &'static str, value: impl Into<Option<f64>>) -> Self {
        self.quantities.extend(value.into().map(|value| (name, value, true)));
        self
    }

    /// Adds a whole number, if the solve has it.
    pub fn count(mut self, name: &'static str, count: Option<usize>) -> Self {
        self.counts.extend(count.map(|count| (name, count)));
        self
    }

    /// Adds a quantity that JSON always has, but people see only if it is `telling`.
    pub fn detail(mut self, name: &'static str, value: f64, telling: bool) -> Self {
        self.quantities.push((name, value, telling));
        self
    }

    /// Says why there is no answer, and lists the `culprits` in JSON under `name`.
    pub fn explained(self, cause: String, name: &'static str, culprits: Vec<Value>) -> Self {
        Self { explanation: Some((cause, name, culprits)), ..self }
    }

    /// Adds what is known of the optimal value. Proven bounds say more than an objective does.
    pub fn value(self, objective: f64, gap: f64, bounds: Option<(f64, f64)>) -> Self {
        let (lower, upper) = bounds.unzip();
        self.with("lower", lower)
            .with("upper", upper)
            .detail("objective", objective, bounds.is_none())
            .detail("gap", gap, bounds.is_some())
    }

    /// Writes the files and prints the report. A fault in one does not cost the user the others.
    /// An infeasible problem has no answer, so it leaves existing answers as they were.
    pub fn deliver(
        &self,
        group: &dyn Group,
        common: &Common,
        monitor: &Monitor<'_>,
        answers: &[&dyn Fn() -> Result<()>],
    ) -> Result<Status> {
        let Report { status, .. } = self.report;
        if !group.leads() {
            return Ok(status);
        }
        let answers = if !has_answer(status) { &[] } else { answers };
        let mut outcomes: Vec<_> = answers.iter().map(|write| write()).collect();
        outcomes.extend([monitor.write_trace(), monitor.write_plot(&self.title)]);
        if common.json {
            outcomes.push(console::print(&self.json(common).to_string()));
        } else if !common.quiet {
            outcomes.push(console::print(&self.text()));
        }
        let cause = self.explanation.as_ref().map(|explanation| explanation.0.as_str());
        if let Some(warning) = cause.or(warning(status)) {
            console::tell("warning", warning);
        }
        if !self.measured {
            let caveat = "there was no time to measure the answer: its cost is an estimate, and its error a bound";
            console::tell("warning", caveat);
        }
        let mut failures: Vec<_> = outcomes.into_iter().filter_map(Result::err).collect();
        let last = failures.pop();
        failures.iter().for_each(|failure| console::tell("error", failure));
        last.map_or(Ok(status), Err)
    }

    /// JSON has no infinity, so that becomes `null`.
    fn json(&self, common: &Common) -> Value {
        let Report { status, iterations, passes, seconds, .. } = self.report;
        let mut fields = vec![("status", status.name().into())];
        fields.extend((!self.measured).then_some(("measured", false.into())));
        fields.extend(self.quantities.iter().map(|&(name, value, _)| (name, value.into())));
        fields.extend(self.counts.iter().map(|&(name, count)| (name, count.into())));
        fields.extend(self.explanation.clone().map(|(_, name, culprits)| (name, culprits.into())));
        fields.extend([
            ("method", Value::from(common.method.name())),
            ("iterations", iterations.into()),
            ("passes", passes.into()),
            ("seconds", seconds.into()),
        ]);
        Value::from_iter(fields)
    }

    fn text(&self) -> String {
        let Report { status, iterations, passes, seconds, .. } = self.report;
        let mut lines = vec![self.title.clone()];
        // An infeasible problem has no cost to speak of.
        let quantities = self.quantities.iter().filter(|_| has_answer(status));
        for &(name, value, _) in quantities.filter(|quantity| quantity.2) {
            let shown = match name {
                "marginal_error" | "stationarity" | "residual" | "row_error" | "dual_residual"
                | "gap" => rounded(value, 2),
                "lower" => bound(value, -1.0),
                "upper" => bound(value, 1.0),
                _ => rounded(value, DIGITS),
            };
            lines.push(format!("  {:<16}{shown}", name.replace('_', " ")));
        }
        let counts = self.counts.iter().filter(|_| has_answer(status));
        lines.extend(counts.map(|(name, count)| format!("  {name:<16}{count}")));
        let ending = match status {
            Status::IterationLimit | Status::TimeLimit => format!("reached the {status}"),
            _ => status.to_string(),
        };
        lines.push(format!(
            "{} after {} ({}, {} s)",
            ending.replace('_', " "),
            counted(iterations, "iteration", "iterations"),
            counted(passes, "pass", "passes"),
            rounded(seconds.max(1e-3), if seconds < 1.0 { 2 } else { 3 }),
        ));
        lines.join("\n")
    }
}

pub fn counted(count: u64, one: &str, several: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { several })
}

fn has_answer(status: Status) -> bool {
    !matches!(status, Status::Infeasible | Status::Unbounded)
}

fn warning(status: Status) -> Option<&'static str> {
    Some(match status {
        Status::Converged => return None,
        Status::IterationLimit => "not converged; raise --max-iter to go further",
        Status::TimeLimit => "not converged; raise --time-limit to go further",
        Status::Stalled => "not converged: progress ceased short of the accuracy asked for",
        Status::Infeasible => "the constraints cannot be met, so no answer was written",
        _ => "stopped early, with the best answer so far",
    })
}

/// A bound rounded in the `outward` direction, so that what is printed is still a bound.
fn bound(value: f64, outward: f64) -> String {
    let nearest = rounded(value, DIGITS);
    if !nearest.parse().is_ok_and(|shown: f64| outward * (shown - value) < 0.0) {
        return nearest;
    }
    let last_digit = 10f64.powf(value.abs().log10().floor() + 1.0 - DIGITS as f64);
    rounded(value + 0.5 * outward * last_digit, DIGITS)
}

/// At most `digits` significant digits, with an exponent only far from 1.
pub fn rounded(value: f64, digits: usize) -> String {
    let value: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    match value.abs() {
        0.0 | 1e-3..1e9 => format!("{}", value + 0.0),
        _ => format!("{value:e}"),
    }
}
