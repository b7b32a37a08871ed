//! The `slalom` command. Each subcommand reads, checks its outputs, solves and reports.

#[cfg(target_os = "linux")]
mod allocator;
mod arguments;
mod barycenter;
mod console;
mod failure;
mod files;
mod free_support;
mod gromov;
mod group;
mod monitor;
#[cfg(feature = "mpi")]
mod mpi;
mod names;
mod ot;
mod solve;
mod summary;

use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};

use clap::Parser;
use slalom::Status;

use arguments::{Arguments, Command};
use failure::{Failure, Result};
use group::{Alone, Group};

const BAD_INPUT: u8 = 2;
const STOPPED_SHORT: u8 = 3;
const NO_ANSWER: u8 = 4;
const INTERRUPTED: u8 = 130;

/// Set if the process may start no thread at all, as under `MPI_THREAD_SINGLE`.
static ONE_THREAD: AtomicBool = AtomicBool::new(false);

fn main() -> ExitCode {
    let outcome = match Arguments::try_parse() {
        Ok(Arguments { command }) if command.mpi() => mpi::run(Ok(command)),
        Ok(Arguments { command }) => execute(&command, &Alone, 0),
        // Every rank finds the same fault, and one message is enough.
        Err(error)
            if cfg!(feature = "mpi")
                && error.use_stderr()
                && std::env::args_os().any(|word| word == "--mpi") =>
        {
            mpi::run(Err(Failure::new(error.to_string().trim_start_matches("error: ").trim_end())))
        }
        Err(error) => error.exit(),
    };
    ExitCode::from(outcome.unwrap_or_else(|failure| {
        console::tell("error", failure);
        BAD_INPUT
    }))
}

/// Runs on this thread, as one of a pool of `--threads`, and returns the exit status. Without that
/// flag the pool has `threads`, where 0 is one for each core.
fn execute(command: &Command, group: &dyn Group, threads: usize) -> Result<u8> {
    let threads = command.common().threads.map_or(threads, usize::from);
    rayon::ThreadPoolBuilder::new()
        .num_threads(if ONE_THREAD.load(Ordering::Relaxed) { 1 } else { threads })
        .use_current_thread()
        .build_global()
        .map_err(|error| Failure::new(format_args!("--threads: {error}")))?;
    let status = match command {
        Command::Ot(arguments) => ot::run(arguments, group),
        Command::Barycenter(arguments) => barycenter::run(arguments, group),
        Command::Solve(arguments) => solve::run(arguments),
        Command::Gromov(arguments) => gromov::run(arguments),
    };
    Ok(match status? {
        Status::Converged => 0,
        Status::Infeasible | Status::Unbounded => NO_ANSWER,
        Status::Interrupted => INTERRUPTED,
        _ => STOPPED_SHORT,
    })
}

#[cfg(not(feature = "mpi"))]
mod mpi {
    use super::{Command, Failure, Result};

    pub fn run(_: Result<Command>) -> Result<u8> {
        Err(Failure::new(
            "--mpi: this slalom was built without MPI; build it with `cargo build --release --features mpi`",
        ))
    }
}
