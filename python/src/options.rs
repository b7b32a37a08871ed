//! The settings that every solve takes, and the report that it gives.

use std::ops::ControlFlow;
use std::time::Duration;

use numpy::IntoPyArray;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use slalom::engine::Iteration;
use slalom::{Report, Result, Settings};

use crate::arrays::{Vector, optional};
use crate::error::raise;
use crate::host::{self, Function, Host};

/// The package's `Options`.
#[derive(FromPyObject)]
pub struct Options<'py> {
    method: String,
    tol: Option<f64>,
    max_iter: Option<u64>,
    time_limit: Option<f64>,
    memory: Option<f64>,
    threads: usize,
    warm_start: Option<Vector<'py>>,
    observer: Option<Function>,
    finish: Option<Function>,
    average: bool,
    refine: bool,
    lipschitz: Option<f64>,
}

impl Options<'_> {
    /// [`host::run`], with these settings and with hooks for the callback and for Ctrl-C.
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        entries: usize,
        work: impl FnOnce(&Settings<'_>, &Host<'_>) -> Result<T> + Send,
    ) -> PyResult<T> {
        let Self { tol, max_iter, threads, average, refine, lipschitz, ref observer, .. } = *self;
        let (method, start) = (self.method.parse().map_err(raise)?, optional(&self.warm_start)?);
        // A limit too long for a `Duration` is no limit.
        let limit = self.time_limit.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        let memory = self.memory.map(|bytes| bytes as u64);
        let outcome = host::run(py, threads, entries, |host| {
            let settings = Settings::default().method(method).average(average).refine(refine);
            let settings = given(settings, tol, Settings::tol);
            let settings = given(settings, max_iter, Settings::max_iter);
            let settings = given(settings, limit, Settings::time_limit);
            let settings = given(settings, memory, Settings::memory);
            let settings = given(settings, lipschitz, Settings::lipschitz);
            let settings = given(settings, start, Settings::warm_start);
            let settings = given(settings, observer.as_ref(), |settings, observer| {
                settings.observer(move |iteration| observe(host, observer, iteration))
            });
            work(&settings.interrupt(|| host.poll()), host)
        });
        self.finish.as_ref().map(|finish| finish.0.call0(py)).transpose()?;
        outcome
    }
}

/// Calls a builder's method if there is a value for it.
pub fn given<B, T>(builder: B, value: Option<T>, set: impl FnOnce(B, T) -> B) -> B {
    match value {
        Some(value) => set(builder, value),
        None => builder,
    }
}

fn observe(host: &Host<'_>, observer: &Function, iteration: &Iteration<'_>) -> ControlFlow<()> {
    let Iteration { number, stage, passes, seconds, value, error, tol, .. } = *iteration;
    let (observer, point) = (observer.clone(), iteration.point.to_vec());
    let stop = host.ask(move |py| {
        let fields = (number, stage, passes, seconds, value, error, tol, point.into_pyarray(py));
        observer.0.bind(py).call1(fields)?.is_truthy()
    });
    if stop.unwrap_or(true) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

/// The fields that every result has.
pub fn report_fields<'py>(py: Python<'py>, report: &Report) -> PyResult<Bound<'py, PyDict>> {
    let fields = PyDict::new(py);
    fields.set_item("status", report.status.name())?;
    fields.set_item("error", report.error)?;
    fields.set_item("iterations", report.iterations)?;
    fields.set_item("passes", report.passes)?;
    fields.set_item("seconds", report.seconds)?;
    Ok(fields)
}

/// A result's fields: those of the report, and each `name: value`.
macro_rules! fields {
    ($py:expr, $report:expr, { $($name:ident: $value:expr),* $(,)? }) => {{
        let fields = $crate::options::report_fields($py, $report)?;
        $(fields.set_item(pyo3::intern!($py, stringify!($name)), $value)?;)*
        fields
    }};
}
pub(crate) use fields;
