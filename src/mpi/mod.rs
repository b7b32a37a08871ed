//! Solves shared among the ranks of the caller's MPI communicator. Needs the feature `mpi`.
//!
//! [`Ranks`] is the [`Team`] that [`Transport::shared`](crate::Transport::shared) and
//! [`Barycenter::shared`](crate::Barycenter::shared) take. [`Share`] deals out a problem that every
//! rank holds whole. The engine and the kernels are the same as in one process.
//!
//! ```
//! use slalom::mpi::{Ranks, rsmpi};
//! use slalom::{Matrix, Points, Settings, Transport};
//!
//! let (universe, _) = rsmpi::initialize_with_threading(rsmpi::Threading::Funneled).unwrap();
//! let world = universe.world();
//! let ranks = Ranks::new(&world);
//!
//! // Each rank has one source point of its own, and all of the target.
//! let (x, a) = ([ranks.rank() as f64], [1.0 / ranks.size() as f64]);
//! let (y, b) = ([0.0, 1.0], [0.5, 0.5]);
//! let cost = Points::new(Matrix::row_major(&x, 1, 1)?, Matrix::row_major(&y, 2, 1)?)?;
//! let solution = Transport::shared(&ranks, &a, &b, cost)?.solve(0.1, &Settings::default())?;
//! assert!(solution.report().converged());
//! # Ok::<(), slalom::Error>(())
//! ```

mod share;

use std::cell::{Cell, RefCell};
use std::thread::{self, ThreadId};

/// The `mpi` crate, in the version whose communicators [`Ranks`] takes.
pub use mpi as rsmpi;
use mpi::collective::SystemOperation;
use mpi::traits::{Communicator, CommunicatorCollectives};
pub use share::Share;

use crate::engine::Team;

/// The ranks of an intra-communicator, as a [`Team`].
///
/// Its only MPI call is `MPI_Allreduce`, on the thread that made it, so `MPI_THREAD_FUNNELED` is
/// enough. Solve on that thread: a reduction from any other panics.
pub struct Ranks<'c> {
    rank: usize,
    size: usize,
    thread: ThreadId,
    link: Link<'c>,
}

/// What only the owning thread may touch.
struct Link<'c> {
    communicator: &'c dyn Communicator,
    outgoing: RefCell<Vec<f64>>,
    traffic: Cell<Traffic>,
}

// SAFETY: the other fields are plain values, and `link` is reached only through `Ranks::link`,
// which admits one thread.
#[allow(unsafe_code)]
unsafe impl Sync for Ranks<'_> {}

/// What one rank has handed to `MPI_Allreduce`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// The calls.
    pub reductions: u64,
    /// The size of their buffers, in all.
    pub bytes: u64,
}

impl<'c> Ranks<'c> {
    /// Borrows the communicator. Nothing is sent until a problem is made.
    pub fn new(communicator: &'c dyn Communicator) -> Self {
        Self {
            rank: communicator.rank() as usize,
            size: communicator.size() as usize,
            thread: thread::current().id(),
            link: Link { communicator, outgoing: RefCell::default(), traffic: Cell::default() },
        }
    }

    /// This process's number, from 0.
    pub fn rank(&self) -> usize {
        self.rank
    }

    /// The number of ranks.
    pub fn size(&self) -> usize {
        self.size
    }

    /// Whether MPI granted at least `MPI_THREAD_FUNNELED`. If not, the process may have no other
    /// thread: solve in a rayon pool of one that is built with `use_current_thread`.
    pub fn allows_threads(&self) -> bool {
        mpi::environment::threading_support() >= mpi::Threading::Funneled
    }

    /// What this rank has sent so far.
    pub fn traffic(&self) -> Traffic {
        self.link().traffic.get()
    }

    /// Every rank's values, one rank after another. All ranks call it, and all get the result.
    pub fn concatenate(&self, own: &[f64]) -> Vec<f64> {
        let mut lengths = vec![0.0; self.size];
        lengths[self.rank] = own.len() as f64;
        self.sum(&mut lengths);
        let total = |lengths: &[f64]| lengths.iter().sum::<f64>() as usize;
        let mut all = vec![0.0; total(&lengths)];
        all[total(&lengths[..self.rank])..][..own.len()].copy_from_slice(own);
        self.sum(&mut all);
        all
    }

    fn link(&self) -> &Link<'c> {
        assert_eq!(thread::current().id(), self.thread, "Ranks is for the thread that made it");
        &self.link
    }

    /// MPI gives every rank the same result, which is what keeps their decisions alike.
    fn reduce(&self, values: &mut [f64], operation: SystemOperation) {
        let Link { communicator, outgoing, traffic } = self.link();
        // MPI counts entries in a C `int`.
        for values in values.chunks_mut(i32::MAX as usize) {
            let mut outgoing = outgoing.borrow_mut();
            let Traffic { reductions, bytes } = traffic.get();
            values.clone_into(&mut outgoing);
            communicator.all_reduce_into(&outgoing[..], values, operation);
            let bytes = bytes + size_of_val(values) as u64;
            traffic.set(Traffic { reductions: reductions + 1, bytes });
        }
    }
}

impl Team for Ranks<'_> {
    fn sum(&self, values: &mut [f64]) {
        self.reduce(values, SystemOperation::sum());
    }

    fn max(&self, values: &mut [f64]) {
        self.reduce(values, SystemOperation::max());
    }
}

debug_fields!(Ranks<'_>, |it| rank: it.rank, size: it.size);
