//! The handle through which long work learns that it is to stop, and counts its passes.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use super::{Budget, Claim, Status};
use crate::{Error, Result};

pub(crate) type Interrupt<'a> = Arc<dyn Fn() -> bool + Send + Sync + 'a>;

/// Passes are counted in whole numbers of this many parts, so that threads add up to the same total
/// in any order. Every number up to 16 divides it.
const PARTS: f64 = 720_720.0 * 16.0;

/// After a halt, the answer is still measured for this long, or for this share of a time limit.
const GRACE: Duration = Duration::from_millis(400);
const GRACE_SHARE: f64 = 0.06;

/// A solve's clock, interrupt and pass counter, from [`Engine::control`](crate::engine::Engine::control).
///
/// Give it to a kernel or a counted operator, and their passes are counted in the solve's report
/// and cut short when it is to stop. It is cheap to clone, and may be polled from any thread. The
/// default belongs to no solve: it never stops, and counts nothing.
#[derive(Clone, Default)]
pub struct Control<'a> {
    solve: Option<Arc<Solve<'a>>>,
    /// How long after the solve's end this handle stops.
    grace: Duration,
    /// The share of the whole operator that a pass covers.
    share: f64,
}

struct Solve<'a> {
    began: Instant,
    time_limit: Option<Duration>,
    interrupt: Option<Interrupt<'a>>,
    /// Why this process wants to end, and since when. Once set it stays, so that work which was cut
    /// short can always be told from work which was finished.
    request: OnceLock<(Status, Instant)>,
    /// For a team, whose members must all stop at the same point: the outcome of their vote.
    vote: Option<OnceLock<Status>>,
    passes: AtomicU64,
    budget: Budget,
}

impl<'a> Control<'a> {
    /// Starts the clock.
    pub(crate) fn new(
        time_limit: Option<Duration>,
        interrupt: Option<Interrupt<'a>>,
        memory: Option<u64>,
        team: bool,
    ) -> Self {
        let (began, vote) = (Instant::now(), team.then(OnceLock::new));
        let (request, passes) = Default::default();
        let budget = Budget::new(memory.map(|bytes| bytes as f64), team);
        let solve = Solve { began, time_limit, interrupt, request, vote, passes, budget };
        Self { solve: Some(Arc::new(solve)), grace: Duration::ZERO, share: 1.0 }
    }

    /// Why the solve is to end, if it is.
    pub fn status(&self) -> Option<Status> {
        match &self.solve.as_ref()?.vote {
            // Clocks differ, so a team cannot tell when a grace is over.
            Some(vote) => vote.get().copied().filter(|_| self.grace.is_zero()),
            None => self.request(),
        }
    }

    /// Fails with [`Error::Halted`] if the solve is to end.
    pub fn check(&self) -> Result<()> {
        if self.is_stopped() { Err(Error::Halted) } else { Ok(()) }
    }

    /// Counts passes over this handle's share of the operator.
    pub fn count_passes(&self, passes: f64) {
        if let Some(solve) = &self.solve {
            solve.passes.fetch_add((passes * self.share * PARTS).round() as u64, Relaxed);
        }
    }

    /// A handle for a part of the operator, such as one measure's kernel in a barycenter. Each of
    /// its passes counts as `share` of one.
    pub fn part(&self, share: f64) -> Self {
        Self { share: self.share * share, ..self.clone() }
    }

    /// A handle for measuring the answer. It stops 0.4 s after an interrupt, and after a time limit
    /// that much or 6% of the limit.
    pub fn for_measuring(&self) -> Self {
        Self { grace: GRACE, ..self.clone() }
    }

    /// A handle that never stops, for a pass without which there is no answer at all.
    pub(crate) fn for_counting(&self) -> Self {
        Self { grace: Duration::MAX, ..self.clone() }
    }

    /// A share of the solve's memory, for a kernel with this many entries.
    pub(crate) fn claim(&self, entries: f64) -> Claim {
        self.solve.as_ref().map_or(&Budget::default(), |solve| &solve.budget).claim(entries)
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.status().is_some()
    }

    /// Whether work may end early in one process without the others.
    pub(crate) fn is_serial(&self) -> bool {
        self.solve.as_ref().is_none_or(|solve| solve.vote.is_none())
    }

    pub(crate) fn passes(&self) -> f64 {
        self.solve.as_ref().map_or(0.0, |solve| solve.passes.load(Relaxed) as f64 / PARTS)
    }

    pub(crate) fn seconds(&self) -> f64 {
        self.solve.as_ref().map_or(0.0, |solve| solve.began.elapsed().as_secs_f64())
    }

    pub(crate) fn interrupt(&self) {
        if let Some(solve) = &self.solve {
            solve.request.get_or_init(|| (Status::Interrupted, Instant::now()));
        }
    }

    /// Why this process wants the solve to end, if it does.
    pub(super) fn request(&self) -> Option<Status> {
        let solve = self.solve.as_ref()?;
        if solve.request.get().is_none() {
            if solve.interrupt.as_ref().is_some_and(|interrupt| interrupt()) {
                self.interrupt();
            } else if let Some(limit) = solve.time_limit
                && solve.began.elapsed() >= limit
            {
                solve.request.get_or_init(|| (Status::TimeLimit, solve.began + limit));
            }
        }
        let &(status, since) = solve.request.get()?;
        let grace = match solve.time_limit {
            Some(limit) if status == Status::TimeLimit && !self.grace.is_zero() => {
                self.grace.max(limit.mul_f64(GRACE_SHARE))
            }
            _ => self.grace,
        };
        (since.elapsed() >= grace).then_some(status)
    }

    pub(super) fn record_vote(&self, status: Status) {
        if let Some(vote) = self.solve.as_ref().and_then(|solve| solve.vote.as_ref()) {
            vote.get_or_init(|| status);
        }
    }
}

debug_fields!(Control<'_>, |it| passes: it.passes());
