//! `--mpi`. Every rank reads the inputs and solves its share; rank 0 reports and writes.
//!
//! The ranks meet twice outside the solve: when the reading ends, and when the command does. A rank
//! that fails early still comes to both meetings, so none waits for ever.

use std::cell::Cell;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::Ordering;

use slalom::engine::Team;
use slalom::mpi::rsmpi::traits::Communicator;
use slalom::mpi::{Ranks, Share, rsmpi};
use slalom::{Cost, Error};

use crate::arguments::Command;
use crate::console;
use crate::failure::{Failure, Result, bail};
use crate::files::Files;
use crate::group::{Answer, Group, Solve};
use crate::summary::Summary;

/// The exit status of a Rust program that panics.
const PANICKED: i32 = 101;

struct World<'w> {
    ranks: Ranks<'w>,
    has_met: Cell<bool>,
}

/// Runs the command on every rank, and gives all of them the same exit status.
pub fn run(command: Result<Command>) -> Result<u8> {
    let (universe, _) = rsmpi::initialize_with_threading(rsmpi::Threading::Funneled)
        .ok_or_else(|| Failure::new("--mpi: MPI is in use already"))?;
    let communicator = universe.world();
    let neighbours = communicator.split_shared(0).size() as usize;
    let world = World { ranks: Ranks::new(&communicator), has_met: Cell::new(false) };

    let work = || {
        let mut command = command?;
        if !world.leads() {
            command.silence();
        }
        if !world.ranks.allows_threads() {
            if !command.common().quiet {
                console::tell("note", "this MPI allows no threads, so each rank runs on one");
            }
            crate::ONE_THREAD.store(true, Ordering::Relaxed);
        }
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        crate::execute(&command, &world, (cores / neighbours).max(1))
    };
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    world.finish(outcome.unwrap_or_else(|_| communicator.abort(PANICKED)))
}

impl World<'_> {
    /// The first meeting. A rank brings a digest of what it has read, or none if it has failed.
    fn meet(&self, digest: Option<u32>) -> Result<()> {
        self.has_met.set(true);
        let digests = self.ranks.concatenate(&[digest.map_or(-1.0, f64::from)]);
        if digests.contains(&-1.0) {
            return Err(Failure::new(Error::Elsewhere));
        }
        if let Some(rank) = digests.iter().position(|&digest| digest != digests[0]) {
            bail!("--mpi: ranks 0 and {rank} were given different arguments or files");
        }
        Ok(())
    }

    /// The last meeting. Rank 0 gets the first cause of failure, wherever it arose.
    fn finish(&self, outcome: Result<u8>) -> Result<u8> {
        if !self.has_met.get() {
            // This rank has failed, so there is nothing to learn.
            let _ = self.meet(None);
        }
        let (status, cause) = match outcome {
            Ok(status) => (status, String::new()),
            Err(failure) => (crate::BAD_INPUT, failure.to_string()),
        };
        let has_cause = !cause.is_empty() && cause != Error::Elsewhere.to_string();
        let endings = self.ranks.concatenate(&[status.into(), has_cause.into()]);
        let Some(first) = endings.chunks(2).position(|ending| ending[1] > 0.0) else {
            return Ok(endings[0] as u8);
        };
        let own = cause.bytes().filter(|_| self.ranks.rank() == first).map(f64::from);
        let bytes = self.ranks.concatenate(&own.collect::<Vec<_>>());
        let bytes: Vec<u8> = bytes.into_iter().map(|byte| byte as u8).collect();
        let place = if first == 0 { String::new() } else { format!("rank {first}: ") };
        if self.leads() {
            // Said before MPI ends, since a launcher may kill the rest when one rank exits.
            console::tell("error", place + &String::from_utf8_lossy(&bytes));
        }
        Ok(crate::BAD_INPUT)
    }
}

impl Group for World<'_> {
    fn leads(&self) -> bool {
        self.ranks.rank() == 0
    }

    fn ready(&self, files: &Files) -> Result<()> {
        let mut hasher = DefaultHasher::new();
        (files.digest(), std::env::args_os().skip(1).collect::<Vec<_>>()).hash(&mut hasher);
        self.meet(Some(hasher.finish() as u32))
    }

    fn deal(&self, count: usize) -> (Option<&dyn Team>, Range<usize>) {
        let start = |rank: usize| (rank * count).div_ceil(self.ranks.size());
        (Some(&self.ranks), start(self.ranks.rank())..start(self.ranks.rank() + 1))
    }

    fn describe(&self, summary: Summary) -> Summary {
        let traffic = self.ranks.traffic();
        summary
            .with("ranks", self.ranks.size() as f64)
            .detail("reductions", traffic.reductions as f64, false)
            .detail("reduced_bytes", traffic.bytes as f64, false)
    }

    fn transport<'a>(
        &'a self,
        [source, target]: &'a [Vec<f64>; 2],
        cost: Cost<'a>,
        solve: Solve<'_>,
    ) -> slalom::Result<Answer<'a>> {
        let share = Share::new(&self.ranks, source, cost)?;
        let (solution, summary) = solve(share.transport(target)?)?;
        let (summary, (f, g)) = (self.describe(summary), solution.potentials());
        let potentials = [&share.gather(f)?, g].concat();
        Ok(Answer { summary, potentials, plan: share.gather_plan(solution.plan())? })
    }
}
