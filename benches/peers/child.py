"""One solver on one problem, in a process of its own, which the parent may kill."""

import contextlib
import sys
import time
import warnings
from multiprocessing.connection import Connection
from pathlib import Path

from problems import Problem
from solvers import Solver
from threadpoolctl import ThreadpoolController

# A quick solve is repeated for this many seconds, or this many times, and its best time counts.
REPEAT_SECONDS = 0.6
MOST_RUNS = 300
# An error up to this is put down to the solver's own way of measuring, and it gets a tighter
# threshold, this many times at most.
NEAR_MISS = 0.02
MOST_MISSES = 3


def enter(solver: Solver, problem: Problem, parent: Connection) -> None:
    """Sends "start" and "stop" around each run, and then its time, error and peak memory."""
    warnings.simplefilter("ignore")
    timed, pools = solver.prepare(problem), ThreadpoolController()
    threshold, began, misses = problem.tol, time.perf_counter(), 0
    for run in range(MOST_RUNS):
        parent.send("start")
        start = time.perf_counter()
        answer = timed(threshold)
        seconds = time.perf_counter() - start
        parent.send("stop")
        mebibytes = peak_memory() if run == 0 else None
        # Threads that the check woke would spin on through the next run.
        with pools.limit(limits=1, user_api="blas"):
            error = problem.error(answer)
        del answer
        parent.send((seconds, error, mebibytes))
        if not error <= problem.tol:
            misses += 1
            if not error <= NEAR_MISS or misses > MOST_MISSES:
                return
            threshold *= min(0.8 * problem.tol / error, 0.7)
        elif time.perf_counter() - began > REPEAT_SECONDS and (run >= 2 or seconds > 1):
            return
        elif solver.is_peer and misses == 0 and 0 < error < 0.6 * problem.tol:
            # A peer is not to be timed on more accuracy than was asked for.
            threshold *= min(0.8 * problem.tol / error, 10)


def peak_memory() -> float | None:
    """The most MiB that this process has held, the interpreter and the inputs included."""
    with contextlib.suppress(OSError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return None
