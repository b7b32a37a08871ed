//! The four experiments on optimal transport.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use slalom::io::Chart;
use slalom::{Method, Settings};

use crate::pair::{Pair, Snapshot, Watcher, smooth};
use crate::{Lab, Result, SIDE, SPACING, dual, effort, envelope, greenkhorn, header, mirror_prox};

/// The pairs of pictures over which a time is averaged.
const PAIRS: usize = 3;

/// A way to reach a plan whose cost is proven to be within `ε` of the least.
#[derive(Clone, Copy)]
enum Solver {
    /// `Transport::certify_by_cooling`, which anneals for `aam` and `am`.
    Library(Method),
    /// The paper's baselines, at its fixed `γ`.
    Sinkhorn,
    Greenkhorn,
}

impl Solver {
    fn all() -> impl Iterator<Item = Self> {
        Method::ALL.iter().copied().map(Self::Library).chain([Self::Sinkhorn, Self::Greenkhorn])
    }

    fn name(self) -> &'static str {
        match self {
            Self::Library(method) => method.name(),
            Self::Sinkhorn => "Sinkhorn",
            Self::Greenkhorn => "Greenkhorn",
        }
    }

    /// The seconds and the passes, if it finishes. All stop on the same two bounds.
    fn time(self, pair: &Pair, eps: f64, limit: Duration) -> Result<Option<[f64; 2]>> {
        let (began, mut finished, mut next_look) = (Instant::now(), None, 0.0);
        let (mut lower, mut upper) = (f64::NEG_INFINITY, f64::INFINITY);
        let watcher: Watcher<'_> = &mut |passes, snapshot| {
            if passes >= next_look {
                let Snapshot { plan, potential, .. } = snapshot();
                lower = lower.max(pair.lower_bound(&potential));
                upper = upper.min(pair.rounded_cost(plan));
                next_look = passes + 4.0 + passes / 8.0;
                finished = (upper - lower <= eps).then_some(passes);
            }
            stop_if(finished.is_some() || began.elapsed() > limit)
        };
        match self {
            Self::Library(method) => {
                let settings = Settings::default().method(method).time_limit(limit);
                let report = *pair.transport()?.certify_by_cooling(eps, &settings)?.report();
                finished = report.converged().then_some(report.passes as f64);
            }
            Self::Sinkhorn => {
                dual::run(&pair.smoothed(eps), pair.reg(eps), Method::Am, false, watcher)?
            }
            Self::Greenkhorn => greenkhorn::run(&pair.smoothed(eps), pair.reg(eps), watcher),
        }
        Ok(finished.map(|passes| [began.elapsed().as_secs_f64(), passes]))
    }
}

fn stop_if(condition: bool) -> ControlFlow<()> {
    if condition { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

/// One column of a race.
struct Heat {
    label: String,
    /// Where it goes on the chart.
    place: f64,
    side: usize,
    eps: f64,
}

/// Times every solver on ever harder problems, until it fails to finish one.
fn race(lab: &mut Lab, name: &str, title: &str, axis: &str, heats: &[Heat]) -> Result {
    let mut charts =
        ["seconds", "passes"].map(|unit| Chart::new(title, axis, unit).log_x().log_y());
    let mut rows = vec![header(&["method"])];
    rows[0].extend(heats.iter().map(|heat| heat.label.clone()));
    for solver in Solver::all() {
        let mut means = Vec::new();
        'heats: for heat in heats {
            let mut mean = [0.0; 2];
            for number in 0..PAIRS {
                let pair = Pair::new(lab.pictures.pair(number, heat.side)?);
                let Some(took) = solver.time(&pair, heat.eps, lab.limit)? else { break 'heats };
                mean = [0, 1].map(|unit| mean[unit] + took[unit] / PAIRS as f64);
            }
            means.push(mean);
        }
        charts = [0, 1].map(|unit| {
            let line = heats.iter().zip(&means).map(|(heat, mean)| (heat.place, mean[unit]));
            charts[unit].clone().series(solver.name(), line)
        });
        let mut row = header(&[solver.name()]);
        row.extend(means.iter().map(|&[seconds, passes]| effort(seconds, passes)));
        row.push("not finished".to_owned());
        row.resize(1 + heats.len(), "not tried".to_owned());
        rows.push(row);
    }
    lab.plot(name, &charts[0])?;
    lab.plot(&format!("{name}-passes"), &charts[1])?;
    lab.table(title, &rows)
}

/// The main paper's experiment.
pub fn accuracy(lab: &mut Lab) -> Result {
    let heat =
        |eps: f64| Heat { label: format!("ε = {eps:e}"), place: 1.0 / eps, side: SIDE, eps };
    race(
        lab,
        "accuracy",
        "Transport to accuracy ε",
        "1/ε",
        &[2e-2, 8e-3, 3e-3, 1e-3, 4e-4].map(heat),
    )
}

/// The supplement's Figure 1.
pub fn size(lab: &mut Lab) -> Result {
    let heat = |side: usize| Heat {
        label: format!("N = {side}²"),
        place: (side * side) as f64,
        side,
        eps: 0.04,
    };
    race(
        lab,
        "size",
        "Figure 1: growing N, at ε = 0.04",
        "cells N",
        &[14, 28, 42, 56, 84].map(heat),
    )
}

/// The first pair with all of its cells, which makes 1,568 dual variables.
fn whole_pair(lab: &Lab, eps: f64) -> Result<Pair> {
    Ok(Pair::new(lab.pictures.pair(0, SIDE)?.map(|cells| smooth(&cells, eps))))
}

/// Lines of a quantity against time, with a table of where each ends.
struct Traces {
    chart: Chart,
    rows: Vec<Vec<String>>,
    limit: Duration,
}

impl Traces {
    fn new(limit: Duration, title: &str, quantity: &str) -> Self {
        let chart = Chart::new(title, "seconds", quantity).log_x().log_y();
        Self { chart, rows: vec![header(&["method", "ran for", quantity])], limit }
    }

    /// Follows one run. Its clock stands still while it is measured.
    fn follow(
        self,
        name: &str,
        measure: &dyn Fn(Snapshot) -> f64,
        run: &dyn Fn(Watcher<'_>) -> slalom::Result<()>,
    ) -> Result<Self> {
        let (mut began, mut points, mut done) = (Instant::now(), Vec::<(f64, f64)>::new(), 0.0);
        run(&mut |passes, snapshot| {
            let (paused, late) = (Instant::now(), began.elapsed() > self.limit);
            let seconds = (paused - began).as_secs_f64();
            if late || points.last().is_none_or(|last| seconds > SPACING * last.0) {
                points.push((seconds, measure(snapshot())));
                began += paused.elapsed();
                done = passes;
            }
            stop_if(late)
        })?;
        Ok(self.add(name, &points, done))
    }

    fn add(mut self, name: &str, points: &[(f64, f64)], passes: f64) -> Self {
        let line = envelope(points);
        if let Some(&(seconds, value)) = line.last() {
            self.rows.push(vec![name.to_owned(), effort(seconds, passes), format!("{value:.1e}")]);
        }
        Self { chart: self.chart.series(name, line), ..self }
    }
}

fn fixed_name(method: Method) -> &'static str {
    match method {
        Method::Am => "am (Sinkhorn)",
        Method::Aam => "aam at the fixed γ",
        method => method.name(),
    }
}

/// The supplement's Figure 2.
pub fn dual_decrease(lab: &mut Lab) -> Result {
    const EPS: f64 = 0.004;
    /// Differences below this are lost in rounding.
    const RESOLUTION: f64 = 1e-13;
    let (title, pair) = ("Figure 2: the dual objective, at ε = 0.004", whole_pair(lab, EPS)?);
    let reg = pair.reg(EPS);
    // φ* is minus the least ⟨C, P⟩ + γ·Σ P ln P. The library's objective has KL(P ‖ a⊗b) instead.
    let best = pair.transport()?.solve(reg, &Settings::default().tol(1e-9))?;
    if !best.report().converged() {
        return Err(format!("the reference solve ended as {}", best.report().status).into());
    }
    let entropy: f64 =
        pair.source.iter().chain(&pair.target).map(|weight| weight * weight.ln()).sum();
    let least = best.gap() - best.objective() - reg * entropy;

    let mut traces = Traces::new(2 * lab.limit, title, "φ − φ*");
    let excess = |snapshot: Snapshot| {
        snapshot.dual.map_or(f64::NAN, |value| (value - least).max(RESOLUTION))
    };
    for &method in Method::ALL {
        traces = traces.follow(fixed_name(method), &excess, &|watcher| {
            dual::run(&pair, reg, method, false, watcher)
        })?;
    }
    lab.plot("dual", &traces.chart)?;
    lab.table(title, &traces.rows)
}

/// The supplement's Figure 3.
pub fn primal_decrease(lab: &mut Lab) -> Result {
    const EPS: f64 = 4e-4;
    let (title, pair) = ("Figure 3: the rounded plan's cost, at ε = 0.0004", whole_pair(lab, EPS)?);
    let (reg, problem) = (pair.reg(EPS), pair.transport()?);
    let best = problem.certify(EPS / 400.0, &Settings::default().time_limit(4 * lab.limit))?;
    let lower = best.lower().ok_or("the reference solve gave no bound")?;

    let mut traces = Traces::new(4 * lab.limit, title, "cost − optimum");
    let excess = |snapshot: Snapshot| pair.rounded_cost(snapshot.plan) - lower;
    for &method in Method::ALL {
        traces = traces.follow(fixed_name(method), &excess, &|watcher| {
            dual::run(&pair, reg, method, true, watcher)
        })?;
    }
    traces = traces.follow("mirror prox", &excess, &|watcher| mirror_prox::run(&pair, watcher))?;

    // The library as a user would call it: one solve for each point.
    let (mut points, mut passes) = (Vec::new(), 0);
    for eps in [100.0, 10.0, 1.0, 0.1].map(|factor| factor * EPS) {
        let solution =
            problem.certify_by_cooling(eps, &Settings::default().time_limit(lab.limit))?;
        points.push((solution.report().seconds, solution.cost() - lower));
        passes = solution.report().passes;
    }
    traces = traces.add("aam, annealed", &points, passes as f64);
    lab.plot("primal", &traces.chart)?;
    lab.table(&format!("{title}; the optimum is known to {:.0e}", best.gap()), &traces.rows)
}
