//! What a caller chooses about a solve.

use std::fmt;
use std::ops::ControlFlow;
use std::str::FromStr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use super::Iteration;
use crate::control::{Control, Interrupt};
use crate::{Error, Result, check};

const MAX_ITER: u64 = 1_000_000;

/// The rule by which the engine picks its points, steps and weights.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Method {
    /// `aam`: every block each iteration, momentum along the step, restarts, and guarded
    /// second-order refinement. The fastest in practice; the paper's rate does not cover it.
    #[default]
    Aam,
    /// `aam-ls`: the paper's method with a line search. Rate `1/k²`.
    AamLineSearch,
    /// `aam-adaptive`: the paper's method with an adaptive estimate of `L`. Rate `1/k²`.
    AamAdaptive,
    /// `am`: each block in turn, which is Sinkhorn, IBP, IPF or ALS.
    Am,
    /// `agd`: adaptive accelerated gradient descent, the paper's baseline.
    Agd,
}

impl Method {
    /// Every method, the default first.
    pub const ALL: &[Self] =
        &[Self::Aam, Self::AamLineSearch, Self::AamAdaptive, Self::Am, Self::Agd];

    /// The name that the command and the bindings use, such as `aam-ls`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Aam => "aam",
            Self::AamLineSearch => "aam-ls",
            Self::AamAdaptive => "aam-adaptive",
            Self::Am => "am",
            Self::Agd => "agd",
        }
    }

    /// Whether this is one of the paper's primal-dual methods, whose weights define an average.
    pub fn is_primal_dual(self) -> bool {
        matches!(self, Self::AamLineSearch | Self::AamAdaptive | Self::Agd)
    }
}

impl fmt::Display for Method {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        check::choice("method", name, Self::ALL, Self::name)
    }
}

pub(super) type Observer<'a> = dyn Fn(&Iteration<'_>) -> ControlFlow<()> + Send + Sync + 'a;

/// The method, the limits and the hooks of a solve. Values are checked when the solve begins.
///
/// ```
/// use slalom::{Method, Settings};
/// use std::{ops::ControlFlow, time::Duration};
///
/// let settings = Settings::default()
///     .method(Method::AamLineSearch)
///     .tol(1e-9)
///     .time_limit(Duration::from_secs(10))
///     .observer(|iteration| {
///         eprintln!("{}: {:e}", iteration.number, iteration.error);
///         ControlFlow::Continue(())
///     });
/// ```
#[derive(Clone)]
pub struct Settings<'a> {
    pub(super) method: Method,
    pub(super) tol: f64,
    pub(super) max_iter: u64,
    time_limit: Option<Duration>,
    memory: Option<u64>,
    pub(super) warm_start: Option<&'a [f64]>,
    pub(super) average: bool,
    pub(super) refine: bool,
    pub(super) lipschitz: f64,
    pub(super) observer: Option<Arc<Observer<'a>>>,
    interrupt: Option<Interrupt<'a>>,
}

impl Default for Settings<'_> {
    fn default() -> Self {
        Self {
            method: Method::default(),
            tol: 1e-6,
            max_iter: MAX_ITER,
            time_limit: None,
            memory: None,
            warm_start: None,
            average: false,
            refine: true,
            lipschitz: 1.0,
            observer: None,
            interrupt: None,
        }
    }
}

impl<'a> Settings<'a> {
    /// The method. Default: [`Method::Aam`].
    pub fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// The bound on the problem's stopping error. Default: 1e-6.
    pub fn tol(self, tol: f64) -> Self {
        Self { tol, ..self }
    }

    /// The most iterations, over all stages. Default: a million.
    pub fn max_iter(self, max_iter: u64) -> Self {
        Self { max_iter, ..self }
    }

    /// The most wall-clock time, over all stages. Default: none.
    pub fn time_limit(self, limit: Duration) -> Self {
        Self { time_limit: Some(limit), ..self }
    }

    /// The most bytes in which kernels may store their entries. What does not fit is computed again
    /// in each pass. Default: a quarter of the process's [limit](crate::memory::limit), if it is free.
    pub fn memory(self, bytes: u64) -> Self {
        Self { memory: Some(bytes), ..self }
    }

    /// Where to start: the potentials, multipliers or point of an earlier solution.
    pub fn warm_start(self, start: &'a [f64]) -> Self {
        Self { warm_start: Some(start), ..self }
    }

    /// Answer with the paper's weighted average of primal points, which its theorems are about,
    /// and not with the last one. Needs a [primal-dual](Method::is_primal_dual) method.
    pub fn average(self, average: bool) -> Self {
        Self { average, ..self }
    }

    /// Whether [`Method::Aam`] may take L-BFGS and Newton steps. Default: yes.
    pub fn refine(self, refine: bool) -> Self {
        Self { refine, ..self }
    }

    /// The first estimate `L₀` of the gradient's Lipschitz constant, for `aam-adaptive` and `agd`.
    /// Their bounds need `L₀ ≤ 4nL`. Default: 1.
    pub fn lipschitz(self, lipschitz: f64) -> Self {
        Self { lipschitz, ..self }
    }

    /// Calls `observer` at the start of each stage and after each iteration. `Break` ends the solve
    /// as `interrupted`. What it borrows is free again once the settings are dropped.
    pub fn observer(
        self,
        observer: impl FnMut(&Iteration<'_>) -> ControlFlow<()> + Send + 'a,
    ) -> Self {
        let observer = Mutex::new(observer);
        let call = move |iteration: &Iteration<'_>| {
            observer.lock().unwrap_or_else(PoisonError::into_inner)(iteration)
        };
        Self { observer: Some(Arc::new(call)), ..self }
    }

    /// Polls `interrupt` often, within long passes and from several threads too, and ends the solve
    /// as `interrupted` once it returns true. It should be as cheap as reading a flag.
    pub fn interrupt(self, interrupt: impl Fn() -> bool + Send + Sync + 'a) -> Self {
        Self { interrupt: Some(Arc::new(interrupt)), ..self }
    }

    /// The settings for a solve that starts this long after the clock.
    pub(crate) fn after(&self, elapsed: Duration) -> Self {
        let time_limit = self.time_limit.map(|limit| limit.saturating_sub(elapsed));
        Self { time_limit, ..self.clone() }
    }

    pub(super) fn for_inner_solve(&self) -> Self {
        Self { max_iter: MAX_ITER, warm_start: None, observer: None, ..self.clone() }
    }

    pub(super) fn check(&self) -> Result<()> {
        check::tolerance(self.tol)?;
        if self.average && !self.method.is_primal_dual() {
            let reason = format!("{} has no average; use aam-ls, aam-adaptive or agd", self.method);
            return Err(Error::invalid("average", reason));
        }
        check::positive("lipschitz", self.lipschitz)
    }

    pub(super) fn start_clock(&self, team: bool) -> Control<'a> {
        Control::new(self.time_limit, self.interrupt.clone(), self.memory, team)
    }
}

debug_fields!(Settings<'_>, |it|
    method: it.method, tol: it.tol, max_iter: it.max_iter, time_limit: it.time_limit,
    memory: it.memory, average: it.average, refine: it.refine,
);
