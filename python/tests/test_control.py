"""Limits, callbacks, Ctrl-C, threads and processes."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import slalom

# A cost with 40² entries is solved on the calling thread, and one with 400² in a pool.
both_ways = pytest.mark.parametrize("size", [40, 400])
# This would run for minutes.
ENDLESS = {"reg": 1e-7, "method": "agd", "tol": 0, "max_iter": 10**12, "time_limit": 60}


def cost(size):
    return np.random.default_rng(size).random((size, size))


def plan(size, **settings):
    return slalom.solve(cost(size), reg=0.02, **settings).plan


@pytest.mark.parametrize(
    ("settings", "status"),
    [
        ({"max_iter": 2}, "iteration_limit"),
        ({"time_limit": 0}, "time_limit"),
        ({"tol": 0}, "stalled"),
        ({"callback": lambda iteration: iteration.number == 2}, "interrupted"),
    ],
)
def test_stopping_short_warns_at_the_callers_line(problem, settings, status):
    with pytest.warns(slalom.ConvergenceWarning, match=status) as caught:
        result = slalom.solve(*problem, reg=1e-3, **settings)
    assert (result.status, result.converged, caught[0].filename) == (status, False, __file__)
    assert np.isfinite(result.plan).all()


@both_ways
def test_a_callback_sees_each_iteration_on_the_calling_thread_and_may_solve(size):
    seen = []

    def callback(iteration):
        seen.append((iteration.number, threading.current_thread(), plan(size).shape))
        return len(seen)

    result = slalom.solve(cost(size), reg=0.05, callback=callback)
    assert {number for number, *_ in seen} == set(range(result.iterations + 1))
    assert {tuple(rest) for _, *rest in seen} == {(threading.current_thread(), (size, size))}


@both_ways
@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_ends_the_solve_and_leaves_the_module_usable(size, threads):
    M, before = cost(size)[1:], plan(size)
    # The timer is a Python thread, so it fires only if the solve has let go of the GIL.
    timer, began = threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]), time.monotonic()
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            slalom.solve(M, threads=threads, **ENDLESS)
    finally:
        timer.cancel()
    # Python would raise it after the time limit too.
    assert time.monotonic() - began < ENDLESS["time_limit"] / 2
    assert_array_equal(plan(size), before)


def test_the_number_of_threads_does_not_change_the_bits():
    assert_array_equal(plan(400, threads=1), plan(400, threads=3))


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_threads_are_started_as_asked_and_only_once():
    script = """
import os, numpy, slalom
M, before = numpy.random.rand(400, 400), len(os.listdir("/proc/self/task"))
for threads in (1, 3, 3):
    slalom.solve(M, reg=0.1, threads=threads).plan
    print(len(os.listdir("/proc/self/task")) - before)
"""
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"0", b"3", b"3"]


@both_ways
def test_solves_on_two_python_threads_run_at_the_same_time(size):
    meeting = threading.Barrier(2, timeout=60)

    def meet(iteration):
        if iteration.number == 1:
            meeting.wait()

    with ThreadPoolExecutor(2) as executor:
        plans = list(executor.map(lambda _: plan(size, threads=2, callback=meet), range(2)))
    assert_array_equal(*plans)


def test_many_short_lived_threads_can_solve():
    for _ in range(300):
        with ThreadPoolExecutor(1) as executor:
            assert executor.submit(slalom.solve, [[2.0]], reg=1).result().cost == 2


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@both_ways
def test_a_child_forked_after_a_solve_can_solve(size):
    expected = plan(size)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        result = pool.apply_async(slalom.solve, [cost(size)], {"reg": 0.02}).get(60)
    assert_array_equal(result.plan, expected)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_the_memory_budget_bounds_the_stored_kernel():
    script = """
import sys, numpy, slalom
x, y = numpy.random.default_rng(0).random((2, 5000, 12))
found = slalom.solve_sample(x, y, reg=0.5, threads=2, memory=float(sys.argv[1]))
print(found.cost, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    (cost, none), (same, ample) = (
        map(float, subprocess.check_output([sys.executable, "-c", script, size]).split())
        for size in ("0", "1e9")
    )
    # The whole kernel takes 97,656 KiB.
    assert ample - none > 60_000 and cost == pytest.approx(same, abs=1e-5)
    with pytest.raises(ValueError, match="memory"):
        plan(40, memory=-1)
