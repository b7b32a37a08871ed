#!/usr/bin/env python3
"""Times `slalom solve` beside Clarabel, an interior-point solver, at the same verified residual.

    python3 benches/equations.py [FOLDER]

Builds the command, and installs Clarabel from PyPI into target/clarabel-venv unless the running
Python already has it. FOLDER may hold further problems, such as the constraints of Netlib linear
programs: NAME.mtx, NAME-b.npy, NAME-lower.npy and NAME-upper.npy give min ½‖x‖² on Ax = b within
the bounds.

Both times include the solver's own set-up and leave out files and Python. slalom must reach a
residual as small as Clarabel's, or 1e-8 if that is smaller; both are measured here from x.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import venv
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# Each time is the least of a few runs, unless one run is long.
REPEATS = 3
LONG_SECONDS = 5
# Below this, a residual says more about rounding than about the solver.
LEAST_RESIDUAL = 1e-12

try:
    import numpy as np
    from clarabel import (  # type: ignore
        DefaultSettings,
        DefaultSolver,
        ExponentialConeT,
        NonnegativeConeT,
        ZeroConeT,
    )
    from numpy.typing import NDArray
    from scipy import io, sparse, special
except ImportError:
    HOME = ROOT / "target" / "clarabel-venv"
    if Path(sys.prefix).resolve() == HOME.resolve():
        raise
    venv.create(HOME, with_pip=True)
    PYTHON = HOME / ("Scripts" if os.name == "nt" else "bin") / "python"
    subprocess.run([PYTHON, "-m", "pip", "install", "-q", "clarabel~=0.11", "scipy"], check=True)
    sys.exit(subprocess.run([PYTHON, *sys.argv], check=False).returncode)

Vector = NDArray[np.float64]


@dataclass
class Problem:
    """min F(x) on matrix @ x = b. Without bounds F is the relative entropy, else ½‖x - prior‖²."""

    name: str
    matrix: sparse.csr_array
    b: Vector
    prior: Vector
    bounds: tuple[Vector, Vector] | None = None

    def objective(self, x: Vector) -> float:
        if self.bounds is None:
            return float(special.kl_div(np.maximum(x, 0), self.prior).sum())
        return float(((x - self.prior) ** 2).sum() / 2)

    def distance(self, x: Vector) -> float:
        return float(np.linalg.norm(self.matrix @ x - self.b))

    def residual(self, x: Vector) -> float:
        """Over ‖b‖ or the miss of the prior, for the nearest point within the bounds."""
        lower, upper = self.bounds or (0, np.inf)
        start = self.distance(np.clip(self.prior, lower, upper))
        return self.distance(np.clip(x, lower, upper)) / max(float(np.linalg.norm(self.b)), start)


def doubly_stochastic(side: int) -> Problem:
    ones, identity, cells = np.ones((1, side)), sparse.eye_array(side), side * side
    sums = sparse.vstack([sparse.kron(identity, ones), sparse.kron(ones, identity)], format="csr")
    prior, bounds = (
        np.random.default_rng(1).random(cells),
        (np.zeros(cells), np.full(cells, np.inf)),
    )
    return Problem(f"doubly stochastic, {side}²", sums, np.ones(2 * side), prior, bounds)


def tomography(side: int, angles: int, background: float) -> Problem:
    """Strips one pixel wide through ellipses. Rays that meet only a background of 0 sum to 0."""
    y, x = (np.indices((side, side)).reshape(2, -1) - (side - 1) / 2) / (side / 2)
    picture = np.full(side * side, background)
    for across, down, width, height, density in [
        (0, 0, 0.72, 0.92, 1.0),
        (0, 0.02, 0.64, 0.84, -0.6),
        (-0.25, 0, 0.15, 0.38, -0.3),
        (0.25, 0.05, 0.12, 0.28, -0.3),
        (0, -0.45, 0.24, 0.2, 0.3),
    ]:
        picture += density * (np.hypot((x - across) / width, (y - down) / height) <= 1)
    parts = []
    for angle in np.pi * np.arange(angles) / angles:
        strips = np.floor((x * np.cos(angle) + y * np.sin(angle)) * side / 2 + 1e-9).astype(int)
        parts.append(
            sparse.csr_array((np.ones(x.size), (strips - strips.min(), np.arange(x.size))))
        )
    rays = sparse.vstack(parts, format="csr")
    name = f"tomography, {side}², {angles} angles, background {background:g}"
    return Problem(name, rays, rays @ picture, np.ones(x.size))


def from_files(path: Path) -> Problem:
    b, lower, upper = (
        np.load(path.with_name(f"{path.stem}-{part}.npy")) for part in ("b", "lower", "upper")
    )
    return Problem(
        path.stem, sparse.csr_array(io.mmread(path)), b, np.zeros(len(lower)), (lower, upper)
    )


def run_clarabel(problem: Problem) -> tuple[float, str, Vector]:
    """Returns the seconds, the status and x, at Clarabel's default settings."""
    rows, size = problem.matrix.shape
    identity = sparse.eye_array(size, format="csr")
    if problem.bounds is None:
        # min Σ t - x with t ≥ x ln(x / prior), that is with (-t, x, prior) in the exponential cone.
        pick_x, pick_t = (sparse.kron(identity, np.array([c]).T) for c in ([0, -1, 0], [1, 0, 0]))
        hessian, linear = sparse.csc_array((2 * size, 2 * size)), np.repeat([-1.0, 1.0], size)
        matrix = sparse.block_array([[problem.matrix, None], [pick_x, pick_t]], format="csc")
        rhs = np.concatenate([problem.b, np.kron(problem.prior, [0, 0, 1])])
        cones = [ZeroConeT(rows)] + [ExponentialConeT()] * size
    else:
        lower, upper = problem.bounds
        below, above = np.isfinite(lower), np.isfinite(upper)
        hessian, linear = identity.tocsc(), -problem.prior
        matrix = sparse.vstack([problem.matrix, -identity[below], identity[above]], format="csc")
        rhs = np.concatenate([problem.b, -lower[below], upper[above]])
        cones = [ZeroConeT(rows), NonnegativeConeT(len(rhs) - rows)]
    matrix.eliminate_zeros()
    settings = DefaultSettings()
    settings.verbose = False
    began = time.perf_counter()
    solution = DefaultSolver(hessian, linear, matrix, rhs, cones, settings).solve()
    seconds = min(time.perf_counter() - began, solution.solve_time)
    return seconds, str(solution.status), np.array(solution.x[:size])


def run_slalom(problem: Problem, tol: float, folder: Path) -> tuple[float, str, Vector]:
    io.mmwrite(folder / "matrix.mtx", problem.matrix, precision=17)
    np.save(folder / "b.npy", problem.b)
    command = [str(ROOT / "target" / "release" / "slalom"), "solve", "matrix.mtx", "b.npy"]
    command += ["--objective", "quadratic" if problem.bounds else "entropy", "--tol", str(tol)]
    for flag, vector in zip(
        ("prior", "lower", "upper"), (problem.prior, *(problem.bounds or ())), strict=False
    ):
        np.save(folder / f"{flag}.npy", vector)
        command += [f"--{flag}", f"{flag}.npy"]
    command += ["--out", "x.npy", "--json", "--quiet"]
    runs = [
        subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=False)
        for _ in range(REPEATS)
    ]
    report = min((json.loads(run.stdout) for run in runs), key=lambda report: report["seconds"])
    x = problem.prior if report["status"] == "infeasible" else np.load(folder / "x.npy")
    return report["seconds"], report["status"], x


def compare(problem: Problem) -> str:
    """One row of the table. Raises if slalom's answer is worse than Clarabel's."""
    runs = [run_clarabel(problem)]
    if runs[0][0] < LONG_SECONDS:
        runs += [run_clarabel(problem) for _ in range(REPEATS - 1)]
    peer_seconds, peer_status, peer_x = min(runs, key=lambda run: run[0])
    infeasible = "Infeasible" in peer_status
    tol = 1e-8 if infeasible else min(max(problem.residual(peer_x), LEAST_RESIDUAL), 1e-8)
    with tempfile.TemporaryDirectory() as folder:
        seconds, status, x = run_slalom(problem, tol, Path(folder))
    if status != ("infeasible" if infeasible else "converged"):
        raise RuntimeError(f"{problem.name}: slalom ended {status} and Clarabel {peer_status}")
    outcome = "both infeasible | |"
    if not infeasible:
        difference = abs(problem.objective(x) / problem.objective(peer_x) - 1)
        if problem.residual(x) > 1.01 * tol or difference > 1e-5:
            raise RuntimeError(
                f"{problem.name}: the answers differ ({difference:.0e}, {peer_status})"
            )
        outcome = f"{problem.residual(peer_x):.0e} | {problem.residual(x):.0e} | {difference:.0e}"
    times = f"{1e3 * peer_seconds:.2f} | {1e3 * seconds:.2f} | {peer_seconds / seconds:.2f}"
    return f"| {problem.name} | {times} | {outcome} |"


def main() -> None:
    subprocess.run(
        ["cargo", "build", "--quiet", "--release", "--bin", "slalom"], cwd=ROOT, check=True
    )
    problems = [doubly_stochastic(300), tomography(128, 12, 0.1), tomography(128, 12, 0.0)]
    problems += [
        from_files(path) for folder in sys.argv[1:] for path in sorted(Path(folder).glob("*.mtx"))
    ]
    print(
        "| problem | Clarabel, ms | slalom, ms | ratio "
        "| Clarabel's residual | slalom's | objectives differ by |"
    )
    print("|---|---|---|---|---|---|---|")
    for problem in problems:
        print(compare(problem), flush=True)


if __name__ == "__main__":
    main()
