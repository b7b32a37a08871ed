//! What every solver is told beside its problem.

use std::ffi::{c_int, c_void};
use std::ops::ControlFlow;
use std::time::Duration;

use slalom::engine::Iteration;
use slalom::{Error, Method, Result, Settings};

use crate::call::Call;
use crate::memory::{choice, given};

/// The default method, and the fastest in practice.
pub const SLALOM_AAM: i64 = 0;
/// The paper's method with a line search.
pub const SLALOM_AAM_LS: i64 = 1;
/// The paper's method with an adaptive step.
pub const SLALOM_AAM_ADAPTIVE: i64 = 2;
/// Each block in turn: Sinkhorn, IBP, IPF or ALS.
pub const SLALOM_AM: i64 = 3;
/// Adaptive accelerated gradient descent.
pub const SLALOM_AGD: i64 = 4;

/// What an observer sees. Later versions may add fields.
#[repr(C)]
pub struct slalom_progress {
    pub size: usize,
    pub iterations: u64,
    pub passes: u64,
    /// From 0. Values compare only within one stage.
    pub stage: usize,
    pub seconds: f64,
    pub value: f64,
    pub error: f64,
}

/// Called after each iteration. Anything but 0 ends the solve as SLALOM_INTERRUPTED.
pub type slalom_observer =
    Option<unsafe extern "C" fn(context: *mut c_void, progress: *const slalom_progress) -> c_int>;

/// Reduces `values` in place over a team of processes, as MPI_Allreduce does with MPI_IN_PLACE.
/// It must not fail.
pub type slalom_reduce =
    Option<unsafe extern "C" fn(context: *mut c_void, values: *mut f64, count: usize)>;

/// The method, the limits and the hooks. NULL stands for all defaults.
#[repr(C)]
pub struct slalom_options {
    pub size: usize,
    /// SLALOM_AAM or another method.
    pub method: i64,
    /// The bound on the report's `error`. Default: 1e-6.
    pub tol: f64,
    /// Default: a million.
    pub max_iter: u64,
    /// In seconds. Default: none.
    pub time_limit: f64,
    /// The threads that work during the call. Default: one for each core.
    pub threads: usize,
    /// An earlier solve's target potential, potentials, multipliers or point.
    pub warm_start: *const f64,
    pub warm_start_length: usize,
    pub observer: slalom_observer,
    /// With `team_max`, shares a transport or barycenter problem among processes, which all make the
    /// same call. Each passes its own source rows or its own measures, of which it may have none.
    pub team_sum: slalom_reduce,
    pub team_max: slalom_reduce,
    /// The first argument of these three callbacks.
    pub context: *mut c_void,
    /// The most bytes in which kernels may store their entries; the rest are computed in each pass.
    /// Default: a quarter of the machine's memory.
    pub memory: u64,
}

impl Call<'_> {
    pub fn settings(&self) -> Result<Settings<'_>> {
        let options = self.options;
        let methods = [
            (SLALOM_AAM, Method::Aam),
            (SLALOM_AAM_LS, Method::AamLineSearch),
            (SLALOM_AAM_ADAPTIVE, Method::AamAdaptive),
            (SLALOM_AM, Method::Am),
            (SLALOM_AGD, Method::Agd),
        ];
        let mut settings = Settings::default().method(choice("method", options.method, &methods)?);
        if let Some(tol) = given(options.tol) {
            settings = settings.tol(tol);
        }
        if let Some(max_iter) = given(options.max_iter) {
            settings = settings.max_iter(max_iter);
        }
        if let Some(bytes) = given(options.memory) {
            settings = settings.memory(bytes);
        }
        if let Some(seconds) = given(options.time_limit) {
            if seconds.is_nan() || seconds < 0.0 {
                return Err(Error::invalid(
                    "time_limit",
                    format!("must be positive, not {seconds}"),
                ));
            }
            settings =
                settings.time_limit(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX));
        }
        if let Some(start) = self.warm_start()? {
            settings = settings.warm_start(start);
        }
        if options.observer.is_some() {
            settings = settings.observer(|iteration| self.observe(iteration));
        }
        Ok(settings)
    }

    fn observe(&self, iteration: &Iteration<'_>) -> ControlFlow<()> {
        let &Iteration { number: iterations, passes, stage, seconds, value, error, .. } = iteration;
        let size = size_of::<slalom_progress>();
        let progress = slalom_progress { size, iterations, passes, stage, seconds, value, error };
        let slalom_options { observer, context, .. } = **self.options;
        // SAFETY: `progress` outlives the callback.
        let run = || observer.map_or(0, |observer| unsafe { observer(context, &progress) });
        self.back("observer", run).map_or(ControlFlow::Break(()), ControlFlow::Continue)
    }
}
