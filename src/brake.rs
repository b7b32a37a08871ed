//! What ends a solve from outside: its clock, its interrupt hook and its observer.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use crate::Status;

pub(crate) type Interrupt<'a> = Arc<dyn Fn() -> bool + Send + Sync + 'a>;

/// A handle that long work polls, from any thread. Once it is on it stays on, so work that was cut
/// short can always be told from work that was finished.
#[derive(Clone)]
pub(crate) struct Brake<'a> {
    began: Instant,
    time_limit: Option<Duration>,
    interrupt: Option<Interrupt<'a>>,
    /// Why the solve is to end, and since when.
    cause: Arc<OnceLock<(Status, Instant)>>,
    grace: Duration,
}

impl<'a> Brake<'a> {
    /// Starts the clock.
    pub fn new(time_limit: Option<Duration>, interrupt: Option<Interrupt<'a>>) -> Self {
        let (began, cause, grace) = (Instant::now(), Arc::default(), Duration::ZERO);
        Self { began, time_limit, interrupt, cause, grace }
    }

    /// A handle that comes on this much later, for work that improves the answer of an ended solve.
    pub fn with_grace(self, grace: Duration) -> Self {
        Self { grace, ..self }
    }

    pub fn seconds(&self) -> f64 {
        self.began.elapsed().as_secs_f64()
    }

    pub fn interrupt(&self) {
        self.cause.get_or_init(|| (Status::Interrupted, Instant::now()));
    }

    /// Why the solve is to end, if it is.
    pub fn status(&self) -> Option<Status> {
        if self.cause.get().is_none() {
            if self.interrupt.as_ref().is_some_and(|interrupt| interrupt()) {
                self.interrupt();
            } else if let Some(limit) = self.time_limit
                && self.began.elapsed() >= limit
            {
                self.cause.get_or_init(|| (Status::TimeLimit, self.began + limit));
            }
        }
        self.cause.get().filter(|(_, since)| since.elapsed() >= self.grace).map(|cause| cause.0)
    }

    pub fn is_on(&self) -> bool {
        self.status().is_some()
    }
}

impl std::fmt::Debug for Brake<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Brake").field("cause", &self.cause).finish_non_exhaustive()
    }
}
