//! Runs work without the GIL, while the calling thread stays in charge of everything Python.
//!
//! Only the calling thread can see Ctrl-C, and a user's function expects to run on it. So small
//! work runs there and looks for signals between steps, and large work runs in a pool while the
//! calling thread waits for errands.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use slalom::{Error, Result};

use crate::error::raise;
use crate::pools::{self, Lease};

/// The time between looks for a signal. Each look takes the GIL from other threads.
const SIGNAL_PERIOD: Duration = Duration::from_millis(50);
/// Work on fewer entries than this takes less time than waking a pool would save.
const POOLED_ENTRIES: usize = 1 << 16;

type Errand = Box<dyn FnOnce(Python<'_>) + Send>;

/// What [`Host::poll`] unwinds with.
struct Abandoned;

/// Runs `task` on this thread, with the GIL, from where no [`Host`] is at hand. If it raises, or an
/// exception is already waiting, the work ends and [`run`] raises that.
pub fn call_here(task: impl FnOnce(Python<'_>) -> PyResult<()>) {
    if pools::is_cancelled() {
        resume_unwind(Box::new(Abandoned));
    }
    Python::attach(task).unwrap_or_else(|error| resume_unwind(Box::new(error)));
}

/// The first exception that was raised during the work, which ends it.
#[derive(Default)]
struct Raised {
    error: OnceLock<PyErr>,
    seen: AtomicBool,
}

impl Raised {
    fn keep(&self, error: PyErr) {
        self.error.get_or_init(|| error);
        self.seen.store(true, Relaxed);
    }

    fn look_for_signals(&self) {
        if let Some(Err(error)) = Python::try_attach(|py| py.check_signals()) {
            self.keep(error);
        }
    }
}

/// The work's way back to Python.
pub struct Host<'r> {
    raised: &'r Raised,
    /// Leads to the calling thread, unless the work is on it.
    errands: Option<Sender<Errand>>,
    began: Instant,
    /// The period in which signals were last looked for.
    period: AtomicU64,
}

impl<'r> Host<'r> {
    fn new(raised: &'r Raised, errands: Option<Sender<Errand>>) -> Self {
        Self { raised, errands, began: Instant::now(), period: AtomicU64::new(0) }
    }

    /// Whether an exception is waiting to be raised, such as `KeyboardInterrupt`.
    fn interrupted(&self) -> bool {
        if self.errands.is_none() {
            let period = self.began.elapsed().div_duration_f32(SIGNAL_PERIOD) as u64;
            if self.period.swap(period, Relaxed) != period {
                self.raised.look_for_signals();
            }
        }
        self.raised.seen.load(Relaxed)
    }

    /// The library's interrupt hook. Were it to return true, the library would go on to measure its
    /// best answer, in passes that can take seconds and that nobody will see. So it unwinds instead.
    pub fn poll(&self) -> bool {
        if self.interrupted() {
            resume_unwind(Box::new(Abandoned));
        }
        false
    }

    /// Fails once an exception is waiting; [`run`] then raises that one.
    pub fn proceed(&self) -> Result<()> {
        if self.interrupted() { Err(abandoned()) } else { Ok(()) }
    }

    /// Runs `task` on the calling thread, with the GIL.
    pub fn ask<T: Send + 'static>(
        &self,
        task: impl FnOnce(Python<'_>) -> PyResult<T> + Send + 'static,
    ) -> Result<T> {
        self.proceed()?;
        let answer = match &self.errands {
            None => Python::attach(task),
            Some(errands) => {
                let (reply, answer) = mpsc::channel();
                let errand = Box::new(move |py: Python<'_>| drop(reply.send(task(py))));
                errands.send(errand).map_err(|_| abandoned())?;
                answer.recv().map_err(|_| abandoned())?
            }
        };
        answer.map_err(|error| {
            self.raised.keep(error);
            abandoned()
        })
    }

    /// Writes `function(*arguments)` to `out`. The function gets copies, which it may keep.
    pub fn call(&self, function: &Function, arguments: &[&[f64]], out: &mut [f64]) -> Result<()> {
        let function = function.clone();
        let arguments: Vec<_> = arguments.iter().map(|values| values.to_vec()).collect();
        let values = self.ask(move |py| {
            let arguments = PyTuple::new(py, arguments.into_iter().map(|x| x.into_pyarray(py)))?;
            let values = function.0.bind(py).call1(arguments)?;
            Ok(values.extract::<PyReadonlyArray1<'_, f64>>()?.as_slice()?.to_vec())
        })?;
        if values.len() != out.len() {
            return Err(Error::invalid("function", "it returned the wrong number of values"));
        }
        out.copy_from_slice(&values);
        Ok(())
    }
}

fn abandoned() -> Error {
    Error::Callback("Python raised an exception".into())
}

/// A Python function that can be handed around without the GIL.
#[derive(Clone)]
pub struct Function(pub Arc<Py<PyAny>>);

impl FromPyObject<'_, '_> for Function {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        Ok(Self(Arc::new(object.to_owned().unbind())))
    }
}

/// Runs `work`, which reads about `entries` numbers a pass, on `threads` threads (0 for all).
pub fn run<T: Send>(
    py: Python<'_>,
    threads: usize,
    entries: usize,
    work: impl FnOnce(&Host<'_>) -> Result<T> + Send,
) -> PyResult<T> {
    let (raised, mut work, mut outcome) = (Raised::default(), Some(work), None);
    let threads = if entries < POOLED_ENTRIES { 1 } else { threads };
    dispatch(py, threads, &raised, &mut |host| {
        // All that the work made is dropped as it unwinds, so no broken state is seen again.
        match catch_unwind(AssertUnwindSafe(|| work.take().map(|work| work(host)))) {
            Ok(finished) => outcome = finished,
            Err(cause) if cause.is::<Abandoned>() => {}
            Err(cause) => match cause.downcast::<PyErr>() {
                Ok(error) => raised.keep(*error),
                Err(cause) => resume_unwind(cause),
            },
        }
    })?;
    match raised.error.into_inner() {
        Some(error) => Err(error),
        None => outcome.unwrap_or_else(|| Err(abandoned())).map_err(raise),
    }
}

fn dispatch(
    py: Python<'_>,
    threads: usize,
    raised: &Raised,
    work: &mut (dyn FnMut(&Host<'_>) + Send),
) -> PyResult<()> {
    if threads == 1 && pools::caller_is_a_pool() {
        py.detach(|| work(&Host::new(raised, None)));
        return Ok(());
    }
    let lease = Lease::take(py, threads)?;
    py.detach(|| {
        lease.pool().in_place_scope(|scope| {
            let (sender, errands) = mpsc::channel();
            // The channel closes when the work ends, even by a panic.
            scope.spawn(|_| work(&Host::new(raised, Some(sender))));
            loop {
                match errands.recv_timeout(SIGNAL_PERIOD) {
                    Ok(errand) => Python::attach(errand),
                    Err(RecvTimeoutError::Timeout) => raised.look_for_signals(),
                    Err(RecvTimeoutError::Disconnected) => break,
                }
                lease.set_cancelled(raised.seen.load(Relaxed));
            }
        })
    });
    lease.give_back(py);
    Ok(())
}
