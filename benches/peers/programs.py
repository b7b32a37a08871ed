#!/usr/bin/env python3
"""Races `slalom.minimize` with Clarabel, both at their default settings, and checks every answer.

    python3 benches/peers/programs.py [--only WORD] [FOLDER]

Without FOLDER it runs synthetic problems. FOLDER holds quadratic programs in the form in which
qpbenchmark has the Maros-Meszaros set: NAME.mat with P, q, r, A, l and u, where the last rows of A
are the identity, and optima.json with each optimum. An answer counts if its objective is within
1e-5·max(1, |optimum|) and each row is met to 1e-5·(1 + Σ|terms|). A time is the whole call from
Python, set-up included, and the least of a few runs unless one is long.
"""

from __future__ import annotations

import argparse
import json
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import clarabel  # type: ignore
import numpy as np
from numpy.typing import NDArray
from scipy import io, optimize, sparse, special

import slalom

Vector = NDArray[np.float64]
ACCURACY = 1e-5
REPEATS = 3
LONG_SECONDS = 0.3


@dataclass
class Program:
    """min ⟨linear, x⟩ + constant + F(x). F is ½xᵀ·hessian·x, or else weight·KL(x ‖ prior)."""

    name: str
    A: Any
    rows: tuple[Vector, Vector]
    bounds: tuple[Vector, Vector]
    linear: Vector
    hessian: Any = None
    prior: Vector | None = None
    weight: float = 1.0
    constant: float = 0.0
    optimum: float | None = None

    def value(self, x: Vector) -> float:
        if self.prior is None:
            return float(x @ (self.hessian @ x) / 2 + self.linear @ x + self.constant)
        entropy = special.kl_div(np.maximum(x, 0), self.prior).sum()
        return float(self.weight * entropy + self.linear @ x)

    def stacked(self) -> tuple[Any, Vector, Vector]:
        """The rows with the bounds on x below them."""
        matrix = sparse.vstack([self.A, sparse.eye_array(len(self.linear))], format="csr")
        return matrix, np.r_[self.rows[0], self.bounds[0]], np.r_[self.rows[1], self.bounds[1]]

    def counts(self, x: Vector, optimum: float) -> bool:
        matrix, lower, upper = self.stacked()
        misses = np.abs(matrix @ x - np.clip(matrix @ x, lower, upper))
        feasible = (misses <= ACCURACY * (1 + abs(matrix) @ np.abs(x))).all()
        return bool(feasible and abs(self.value(x) - optimum) <= ACCURACY * max(1, abs(optimum)))


def box(size: int, lower: float, upper: float) -> tuple[Vector, Vector]:
    return np.full(size, lower), np.full(size, upper)


def raking(records: int) -> Program:
    """Ten questions of ten answers each. Every total must come within 1% of its target."""
    random = np.random.default_rng(1)
    answers = np.concatenate(
        [10 * k + random.choice(10, records, p=random.dirichlet([3] * 10)) for k in range(10)]
    )
    A = sparse.csr_array((np.ones(answers.size), (answers, np.tile(np.arange(records), 10))))
    prior = random.lognormal(0, 0.5, records)
    totals = A @ (prior * np.exp(A.T @ random.normal(0, 0.1, 100)))
    rows, bounds = (0.99 * totals, 1.01 * totals), box(records, -np.inf, np.inf)
    return Program(f"raking {records:,} in bands", A, rows, bounds, 0 * prior, prior=prior)


def capacities(side: int) -> Program:
    """Entropic transport of one unit from each point, with at most a twentieth on any pair."""
    x, y = np.random.default_rng(1).random((2, side, 2))
    costs = ((x[:, None] - y) ** 2).sum(2).ravel()
    ones, identity = np.ones((1, side)), sparse.eye_array(side)
    A = sparse.vstack([sparse.kron(identity, ones), sparse.kron(ones, identity)], format="csr")
    rows, bounds = box(2 * side, 1, 1), box(side**2, -np.inf, 0.05)
    prior = np.full(side**2, 1 / side)
    return Program(f"capacities {side}²", A, rows, bounds, costs, prior=prior, weight=0.01)


def regression(size: int, order: int) -> Program:
    """The nearest rising series to rising data, or the nearest convex one to concave data."""
    times = np.linspace(0, 1, size)
    data = np.sqrt(times) + np.random.default_rng(1).normal(0, 0.1, size)
    stencil, name = ([-1.0, 1.0], "isotonic") if order == 1 else ([1.0, -2.0, 1.0], "convex")
    A = sparse.diags_array(stencil, offsets=range(order + 1), shape=(size - order, size)).tocsr()
    rows, bounds = box(size - order, 0, np.inf), box(size, -np.inf, np.inf)
    program = Program(f"{name} regression {size:,}", A, rows, bounds, -data)
    program.hessian = sparse.eye_array(size, format="csr")
    program.constant = float(data @ data) / 2
    line = np.polyval(np.polyfit(times, data, 1), times).astype(np.float64)
    program.optimum = program.value(optimize.isotonic_regression(data).x if order == 1 else line)
    return program


def from_folder(folder: Path) -> Iterator[Program]:
    for name, optimum in json.loads((folder / "optima.json").read_text()).items():
        data = io.loadmat(folder / f"{name}.mat")
        linear, lower, upper = (data[key].ravel().astype(float) for key in "qlu")
        lower[lower < -1e19], upper[upper > 1e19], n = -np.inf, np.inf, len(linear)
        A, hessian = (sparse.csr_array(data[key], dtype=float) for key in "AP")
        rows, bounds = (lower[:-n], upper[:-n]), (lower[-n:], upper[-n:])
        constant = float(data["r"].item())
        yield Program(name, A[:-n], rows, bounds, linear, hessian, None, 1, constant, optimum)


def with_slalom(program: Program, seconds: float) -> Callable[[], tuple[bool, Vector]]:
    terms: dict[str, Any] = {"hessian": program.hessian}
    if program.prior is not None:
        terms = {"objective": "entropy", "prior": program.prior, "weights": program.weight}
    terms |= zip(
        ("row_lower", "row_upper", "lower", "upper"), program.rows + program.bounds, strict=True
    )

    def run() -> tuple[bool, Vector]:
        try:
            result = slalom.minimize(program.A, linear=program.linear, time_limit=seconds, **terms)
        except slalom.InfeasibleError:
            return True, np.full(len(program.linear), np.nan)
        return result.converged, result.x

    return run


def with_clarabel(program: Program, seconds: float) -> Callable[[], tuple[bool, Vector]]:
    (matrix, lower, upper), size = program.stacked(), len(program.linear)
    equal = lower == upper
    below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    matrix = sparse.vstack([matrix[equal], -matrix[below], matrix[above]])
    rhs, linear = np.r_[upper[equal], -lower[below], upper[above]], program.linear
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(below.sum() + above.sum())]
    if program.prior is None:
        hessian = sparse.triu(program.hessian, format="csc")
    else:
        # t ≥ x ln(x / prior) says that (−t, x, prior) is in the exponential cone.
        picks = [sparse.kron(sparse.eye_array(size), np.c_[c]) for c in ([0, -1, 0], [1, 0, 0])]
        matrix = sparse.block_array([[matrix, None], picks])
        rhs = np.r_[rhs, np.kron(program.prior, [0, 0, 1])]
        linear = np.r_[linear - program.weight, np.full(size, program.weight)]
        hessian = sparse.csc_array((2 * size, 2 * size))
        cones += [clarabel.ExponentialConeT()] * size
    matrix, settings = sparse.csc_array(matrix), clarabel.DefaultSettings()
    matrix.eliminate_zeros()
    settings.verbose, settings.time_limit = False, seconds

    def run() -> tuple[bool, Vector]:
        solution = clarabel.DefaultSolver(hessian, linear, matrix, rhs, cones, settings).solve()
        return "Solved" in str(solution.status), np.array(solution.x[:size])

    return run


def fastest(run: Callable[[], tuple[bool, Vector]]) -> tuple[float, bool, Vector]:
    times: list[float] = []
    while len(times) < REPEATS and sum(times) < LONG_SECONDS:
        began = time.perf_counter()
        claimed, x = run()
        times.append(time.perf_counter() - began)
    return min(times), claimed, x


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--only", default="", help="run the problems whose names hold this")
    parser.add_argument("--seconds", type=float, default=100, help="each solver's time limit")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", slalom.ConvergenceWarning)
    if arguments.folder:
        programs = list(from_folder(arguments.folder))
    else:
        programs = [raking(100_000), capacities(500), regression(30_000, 1), regression(30_000, 2)]
    print("| problem | slalom, ms | answer | Clarabel, ms | answer | Clarabel over slalom |")
    print("|---|---|---|---|---|---|")
    verdicts, ratios = [], []
    for program in (program for program in programs if arguments.only in program.name):
        runs = [fastest(pose(program, arguments.seconds)) for pose in (with_slalom, with_clarabel)]
        # Where the optimum is not known, the peer's value stands for it.
        optimum = program.value(runs[1][2]) if program.optimum is None else program.optimum
        words = [
            ("right" if program.counts(x, optimum) else "wrong") if claimed else "short"
            for _, claimed, x in runs
        ]
        cells = [f"{1e3 * run[0]:.2f} | {word}" for run, word in zip(runs, words, strict=True)]
        print(
            f"| {program.name} | {' | '.join(cells)} | {runs[1][0] / runs[0][0]:.2f} |", flush=True
        )
        verdicts.append(words)
        ratios += [runs[1][0] / runs[0][0]] * (words == ["right", "right"])
    for solver, words in zip(
        ("slalom", "Clarabel"), map(list, zip(*verdicts, strict=True)), strict=True
    ):
        print(f"\n{solver}: {words.count('right')} right, {words.count('wrong')} wrong", end="")
    print(
        f"\nGeometric mean of the ratio where both are right: {np.exp(np.log(ratios).mean()):.2f}"
    )


if __name__ == "__main__":
    main()
