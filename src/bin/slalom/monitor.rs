//! Watches a solve: Ctrl-C, progress, and the record for `--trace` and `--plot`.

use std::io::IsTerminal;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use slalom::Settings;
use slalom::engine::Iteration;
use slalom::io::{Chart, Output};

use crate::arguments::Common;
use crate::failure::Result;
use crate::files::Files;

/// A run this short shows no bar.
const QUIET_START: Duration = Duration::from_millis(500);
const REDRAW: Duration = Duration::from_millis(100);
/// Away from a terminal, a line follows a wait of at least this long, or of this share of the run.
const LINE_WAIT: Duration = Duration::from_secs(5);
const LINE_SHARE: f64 = 0.2;
const BAR: &str = "{spinner} {elapsed:>3} [{bar:20}] {wide_msg}";
const BAR_STEPS: u64 = 1000;
const COLUMNS: [&str; 6] = ["iteration", "stage", "passes", "seconds", "value", "error"];

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

#[derive(Clone, Copy)]
struct Step {
    number: u64,
    stage: usize,
    passes: u64,
    seconds: f64,
    value: f64,
    error: f64,
    tol: f64,
    /// The share of this stage's way, in digits of error, that has been gone.
    done: f64,
    first_error: f64,
}

pub struct Monitor<'a> {
    common: &'a Common,
    /// What the stopping error is called.
    error_name: &'static str,
    trace: Option<Output>,
    /// Every step if they are to be written, and otherwise the last.
    steps: Mutex<Vec<Step>>,
}

impl<'a> Monitor<'a> {
    pub fn new(common: &'a Common, error_name: &'static str, files: &mut Files) -> Result<Self> {
        let trace = files.output(common.trace.as_ref(), &[1, COLUMNS.len()])?;
        if let Some(path) = &common.plot {
            files.claim(path)?;
            Chart::check(path)?;
        }
        Ok(Self { common, error_name, trace, steps: Mutex::default() })
    }

    /// Runs `solve` with the settings that the flags ask for. From now on Ctrl-C ends the solve
    /// with its best answer, and a second one ends the process.
    pub fn watch<T>(&self, start: Option<&[f64]>, solve: impl FnOnce(&Settings<'_>) -> T) -> T {
        // The handler and the bar each need a thread.
        if crate::ONE_THREAD.load(Ordering::Relaxed) {
            return solve(&self.settings(start));
        }
        // Without a handler Ctrl-C still ends the process, and leaves every file as it was.
        let _ = ctrlc::set_handler(|| {
            if INTERRUPTED.swap(true, Ordering::Relaxed) {
                std::process::exit(crate::INTERRUPTED.into());
            }
        });
        std::thread::scope(|scope| {
            let (_running, ended) = mpsc::channel::<()>();
            if !self.common.quiet {
                let show =
                    if std::io::stderr().is_terminal() { Self::draw_bar } else { Self::log_lines };
                // Without a thread to spare, the solve goes on unseen.
                let _ = std::thread::Builder::new().spawn_scoped(scope, move || show(self, &ended));
            }
            solve(&self.settings(start))
        })
    }

    fn settings<'s>(&'s self, start: Option<&'s [f64]>) -> Settings<'s> {
        let mut settings = Settings::default()
            .method(self.common.method)
            .interrupt(|| INTERRUPTED.load(Ordering::Relaxed))
            .observer(|iteration| {
                self.record(iteration);
                ControlFlow::Continue(())
            });
        if let Some(start) = start {
            settings = settings.warm_start(start);
        }
        if let Some(tol) = self.common.tol {
            settings = settings.tol(tol);
        }
        if let Some(max_iter) = self.common.max_iter {
            settings = settings.max_iter(max_iter);
        }
        if let Some(bytes) = self.common.memory {
            settings = settings.memory(bytes);
        }
        if let Some(limit) = self.common.time_limit {
            settings = settings.time_limit(limit);
        }
        settings
    }

    fn steps(&self) -> MutexGuard<'_, Vec<Step>> {
        self.steps.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn record(&self, iteration: &Iteration<'_>) {
        let &Iteration { number, stage, passes, seconds, value, error, tol, .. } = iteration;
        let mut steps = self.steps();
        let last = steps.last().filter(|last| last.stage == stage);
        let (first_error, done) = last.map_or((error, 0.0), |last| (last.first_error, last.done));
        let done =
            done.max((first_error / error).ln() / (first_error / tol.max(f64::EPSILON)).ln());
        if self.trace.is_none() && self.common.plot.is_none() {
            steps.clear();
        }
        steps.push(Step { number, stage, passes, seconds, value, error, tol, done, first_error });
    }

    /// Draws on a thread of its own, so that the clock runs during a long pass.
    fn draw_bar(&self, ended: &mpsc::Receiver<()>) {
        let began = Instant::now();
        let still_running = |wait| ended.recv_timeout(wait) == Err(RecvTimeoutError::Timeout);
        if !still_running(QUIET_START) {
            return;
        }
        let style = ProgressStyle::with_template(BAR).unwrap_or(ProgressStyle::default_bar());
        let bar = ProgressBar::new(BAR_STEPS)
            .with_style(style.progress_chars("=> "))
            .with_elapsed(began.elapsed());
        while still_running(REDRAW) {
            let last = self.steps().last().copied();
            bar.set_position(last.map_or(0, |step| (step.done * BAR_STEPS as f64) as u64));
            bar.set_message(describe(last));
        }
        bar.finish_and_clear();
    }

    /// For the log of a batch job, which cannot be redrawn.
    fn log_lines(&self, ended: &mpsc::Receiver<()>) {
        let began = Instant::now();
        let wait = || began.elapsed().mul_f64(LINE_SHARE).max(LINE_WAIT);
        while ended.recv_timeout(wait()) == Err(RecvTimeoutError::Timeout) {
            let (seconds, last) = (began.elapsed().as_secs(), self.steps().last().copied());
            crate::console::tell("progress", format_args!("{seconds} s, {}", describe(last)));
        }
    }

    pub fn write_trace(&self) -> Result<()> {
        let Some(trace) = &self.trace else { return Ok(()) };
        let row = |step: &Step| {
            let &Step { number, stage, passes, seconds, value, error, .. } = step;
            [number as f64, stage as f64, passes as f64, seconds, value, error]
        };
        Ok(trace.write_table(&COLUMNS, &self.steps().iter().flat_map(row).collect::<Vec<_>>())?)
    }

    pub fn write_plot(&self, title: &str) -> Result<()> {
        let Some(path) = &self.common.plot else { return Ok(()) };
        let steps = self.steps();
        let line =
            |y: fn(&Step) -> f64| steps.iter().map(move |step| (step.passes as f64, y(step)));
        let chart = Chart::new(title, "passes", self.error_name)
            .log_y()
            .series(self.common.method.name(), line(|step| step.error))
            .series("tolerance", line(|step| step.tol));
        Ok(chart.write(path)?)
    }
}

fn describe(last: Option<Step>) -> String {
    match last {
        _ if INTERRUPTED.load(Ordering::Relaxed) => "stopping; Ctrl-C again to quit".into(),
        Some(Step { stage, passes, error, tol, .. }) => {
            format!("stage {}, pass {passes}: error {error:.1e}, goal {tol:.0e}", stage + 1)
        }
        None => "starting".into(),
    }
}
