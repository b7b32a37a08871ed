//! Thread pools, kept between calls.
//!
//! Rayon's global pool is never used: a forked child would inherit it without its threads. A pool
//! serves one call at a time, so that calls from several Python threads never wait for each other.

use std::cell::OnceCell;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// More idle pools spare more callers the start of their threads, and hold more threads.
const MOST_IDLE: usize = 8;
/// Rayon never frees the few kilobytes with which it adopts a thread, so later threads go without.
const MOST_ADOPTED: usize = 256;

static IDLE: Mutex<Vec<Lease>> = Mutex::new(Vec::new());

thread_local! {
    /// On a pool's thread, its lease's `cancelled`.
    static CANCELLED: OnceCell<Arc<AtomicBool>> = const { OnceCell::new() };
}

/// Whether the call that this thread works for is to end, for code that has no other way to know.
pub fn is_cancelled() -> bool {
    CANCELLED.with(|flag| flag.get().is_some_and(|flag| flag.load(Relaxed)))
}

/// Locked only under the GIL, which `os.fork` holds too, so no child inherits it locked.
fn idle(_: Python<'_>) -> MutexGuard<'static, Vec<Lease>> {
    IDLE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A pool that one call has to itself.
pub struct Lease {
    pool: ThreadPool,
    threads: usize,
    process: u32,
    cancelled: Arc<AtomicBool>,
}

impl Lease {
    /// An idle pool of `threads` threads (0 for all), or a new one.
    pub fn take(py: Python<'_>, threads: usize) -> PyResult<Self> {
        let (mut idle, process) = (idle(py), std::process::id());
        // Dropping a parent's pool would signal threads that do not exist here.
        idle.extract_if(.., |lease| lease.process != process).for_each(std::mem::forget);
        if let Some(at) = idle.iter().rposition(|lease| lease.threads == threads) {
            return Ok(idle.remove(at));
        }
        let builder = ThreadPoolBuilder::new().thread_name(|at| format!("slalom-{at}"));
        let cancelled = Arc::<AtomicBool>::default();
        let flag = cancelled.clone();
        let builder =
            builder.start_handler(move |_| CANCELLED.with(|own| drop(own.set(flag.clone()))));
        match builder.num_threads(threads).build() {
            Ok(pool) => Ok(Self { pool, threads, process, cancelled }),
            Err(error) => Err(PyValueError::new_err(format!("threads: {error}"))),
        }
    }

    pub fn pool(&self) -> &ThreadPool {
        &self.pool
    }

    pub fn set_cancelled(&self, cancelled: bool) {
        self.cancelled.store(cancelled, Relaxed);
    }

    pub fn give_back(self, py: Python<'_>) {
        self.set_cancelled(false);
        let mut idle = idle(py);
        if idle.len() == MOST_IDLE {
            idle.remove(0);
        }
        idle.push(self);
    }
}

/// Makes the calling thread the only member of a pool, if it can, so that parallel code which it
/// runs stays on it. Such a pool starts no thread, and so survives a fork.
pub fn caller_is_a_pool() -> bool {
    static ADOPTED: AtomicUsize = AtomicUsize::new(0);
    let adopt = || ThreadPoolBuilder::new().num_threads(1).use_current_thread().build();
    rayon::current_thread_index().is_some()
        || (ADOPTED.fetch_add(1, Relaxed) < MOST_ADOPTED && adopt().map(std::mem::forget).is_ok())
}
