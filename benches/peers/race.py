"""Runs the solvers of each problem in turn, and stops those that can no longer be the fastest."""

import argparse
import math
import multiprocessing
import sys
from typing import Any

import child
import report
import sizes
from cases import Case, section
from inputs import Inputs
from problems import Problem
from report import Outcome, Results
from solvers import Solver

# A peer is stopped at this multiple of the fastest peer's time...
CUTOFF = 1.25
# ...and this many seconds more, for the slowness of a first run.
GRACE = 0.3
# The most seconds for work that is not timed: imports, compilation and checks.
PATIENCE = 300


def attempt(solver: Solver, problem: Problem, seconds: float, late: str, fresh: bool) -> Outcome:
    """Gives each of the solver's runs `seconds`. The status is `late` if none ends in time."""
    forks = not fresh and "forkserver" in multiprocessing.get_all_start_methods()
    context: Any = multiprocessing.get_context("forkserver" if forks else "spawn")
    messages, sender = context.Pipe(duplex=False)
    process = context.Process(target=child.enter, args=(solver, problem, sender))
    process.start()
    sender.close()
    outcome, running, peak = Outcome("failed"), False, None
    try:
        while messages.poll(seconds if running else PATIENCE):
            message = messages.recv()
            running = message == "start"
            if isinstance(message, tuple):
                taken, error, peak = *message[:2], peak or message[2]
                if error <= problem.tol and taken < (outcome.time or math.inf):
                    outcome = Outcome("finished", taken, error, peak)
                elif outcome.status != "finished":
                    outcome = Outcome("wrong", taken, error if math.isfinite(error) else None)
        if running and outcome.status != "finished":
            outcome = Outcome(late, seconds)
    except EOFError:
        pass  # The child has ended, by itself or with an error that it printed.
    finally:
        process.kill()
        process.join()
    return outcome


def race(case: Case, chosen: argparse.Namespace, favourite: str | None) -> dict[str, Outcome]:
    """Runs slalom, then the `favourite`, whose time is likely to cut the others short."""
    problem = case.build(Inputs(chosen.data, chosen.tiny))
    limit, outcomes = min(case.limit, chosen.limit or math.inf), dict[str, Outcome]()
    order = sorted(
        case.solvers, key=lambda it: (it.is_peer, it.name != favourite, bool(it.stands_in_for))
    )
    for solver in order:
        if solver.is_peer and chosen.alone:
            continue
        before = outcomes.get(solver.stands_in_for or "")
        excused = solver.stands_in_for and not (before and before.status in solver.after)
        if excused and solver.name != favourite:
            continue
        seconds, best, own = limit, report.fastest_peer(outcomes), report.own(outcomes)
        if solver.is_peer and best:
            seconds = min(seconds, CUTOFF * (outcomes[best].time or limit) + GRACE)
        if solver.is_peer and chosen.max_ratio and own and own.time:
            seconds = min(seconds, chosen.max_ratio * own.time + GRACE)
        late = "timeout" if seconds == limit else "slower"
        outcomes[solver.name] = attempt(solver, problem, seconds, late, case.memory)
        print(f"{case.name}: {solver.name}: {outcomes[solver.name]}", file=sys.stderr, flush=True)
    return {
        solver.name: outcomes[solver.name] for solver in case.solvers if solver.name in outcomes
    }


def compare(chosen: argparse.Namespace) -> int:
    """Runs the chosen sections and writes the results. Returns 1 if slalom failed anywhere."""
    if "forkserver" in multiprocessing.get_all_start_methods():
        # Only modules that start no threads of their own are safe to fork from.
        multiprocessing.set_forkserver_preload(["child", "ot", "regot", "slalom", "jax"])
    results, failures = Results.resume(chosen), 0
    for name in chosen.sections:
        # The last winner on each kind of input, which a case's name gives before its comma.
        favourites: dict[str, str | None] = {}
        for case in (case for case in section(name) if chosen.match in case.name):
            kind = case.name.rpartition(",")[0]
            outcomes = race(case, chosen, favourites.get(kind))
            favourites[kind] = report.fastest_peer(outcomes)
            failures += any(report.is_own(who) and not it.time for who, it in outcomes.items())
            results.record(name, case.name, outcomes, chosen.alone)
            results.save(chosen.out)
    print(report.tables(results))
    report.chart(results, chosen.out)
    sizes.summarize(results, chosen.out)
    return int(failures > 0)
