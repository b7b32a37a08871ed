"""Entropic Gromov-Wasserstein between two sets of colours, with distances scaled to 1."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from cases import Case
from inputs import Array, Inputs
from problems import Matrix, squared_distances, uniform
from solvers import Solver, Timed

REG = 2e-3
# The problem has many stationary plans. An answer's loss must be this near to the reference's.
LOSS_TOL = 0.01
# With its defaults, POT may stop this far from the marginals. slalom's still reach 1e-6.
DEFAULTS_TOL = 1e-3
# The columns of a large plan that are checked.
COLUMNS = 50


@dataclass
class Spaces:
    """Two distance matrices, and the loss that POT's iteration leads to. An answer is the plan."""

    distances: tuple[Array, Array]
    loss: float = np.nan
    reg: float = REG
    tol: float = 1e-6

    def gradient(self, plan: Array) -> Array:
        source, target = self.distances
        squares = (source**2).mean(1)[:, None] + (target**2).mean(1)
        return np.asarray(2 * squares - 4 * source @ plan @ target)

    def settle(self) -> "Spaces":
        """Finds the reference by plain steps, until one changes the loss by under 1e-5 of it."""
        a, b = map(uniform, map(len, self.distances))
        plan, scales, losses = np.outer(a, b), b, [np.inf]
        while len(losses) < 10 or abs(losses[-1] / losses[-2] - 1) > 1e-5:
            cost = self.gradient(plan)
            losses.append(np.vdot(cost, plan) / 2)
            kernel = np.exp((cost.min(1, keepdims=True) - cost) / self.reg)
            sums = np.zeros_like(b)
            while np.abs(sums - b).sum() > 1e-4:
                rows = a / (kernel @ scales)
                sums = rows @ kernel * scales
                scales = scales * b / sums
            plan = rows[:, None] * kernel * scales
        return replace(self, loss=losses[-1])

    def error(self, answer: Array) -> float:
        cost = self.gradient(answer)
        if abs(np.vdot(cost, answer) / 2 / self.loss - 1) > LOSS_TOL:
            return np.inf
        return Matrix(uniform(len(cost)), uniform(len(cost.T)), cost, self.reg).error(answer)


@dataclass
class Clouds:
    """Two clouds whose plan is too large to form. An answer is slalom's result."""

    clouds: tuple[Array, Array]
    reg: float = REG
    tol: float = 1e-6

    def error(self, answer: Any) -> float:
        """The marginal error, or how far some of the plan's columns are from stationary."""
        x, y = (cloud - cloud.mean(0) for cloud in self.clouds)
        sums = answer.apply(np.ones(len(x)), transpose=True)
        picks = np.eye(len(y), COLUMNS)
        carried = answer.apply(np.hstack([picks, y]))
        # Up to terms in one index, which the centring below takes out.
        squares = np.outer((x**2).sum(1), (y[:COLUMNS] ** 2).sum(1))
        gradient = -4 * squares - 16 * x @ (x.T @ carried[:, COLUMNS:]) @ y[:COLUMNS].T
        twist = np.log(carried[:, :COLUMNS]) + gradient / self.reg
        twist -= twist.mean(0) + twist.mean(1, keepdims=True) - twist.mean()
        return float(max(np.abs(sums - 1 / len(y)).sum(), twist.std()))


def colours(inputs: Inputs, count: int) -> Iterator[Array]:
    return (inputs.colours(f"cloud-{side}.npy", count) for side in "ab")


def spaces(inputs: Inputs, power: float, tol: float) -> Spaces:
    source, target = (squared_distances(x, x) ** (power / 2) for x in colours(inputs, 800))
    return Spaces((source / source.max(), target / target.max()), tol=tol).settle()


def clouds(inputs: Inputs) -> Clouds:
    x, y = (
        x / np.sqrt(squared_distances(x[:2000], x[:2000]).max()) for x in colours(inputs, 20_000)
    )
    return Clouds((x, y))


def ours(problem: Spaces) -> Timed:
    import slalom

    return lambda _: slalom.solve_gromov(*problem.distances, reg=REG).plan


def ours_on_clouds(problem: Clouds, memory: int | None) -> Timed:
    import slalom

    return lambda _: slalom.solve_gromov_sample(*problem.clouds, reg=REG, memory=memory)


def theirs(problem: Spaces) -> Timed:
    import ot

    def solve(tol: float) -> Any:
        # POT's two thresholds are Euclidean norms, of the plan's change and of a marginal's error.
        tuned = {"tol": tol / 10, "stopThr": tol / 30, "numItermax": 100_000}
        limits = {} if problem.tol == DEFAULTS_TOL else tuned
        return ot.gromov.entropic_gromov_wasserstein(*problem.distances, epsilon=REG, **limits)

    return solve


def gromov() -> Iterator[Case]:
    solvers = (Solver("slalom", ours), Solver("POT", theirs))
    for name, power in (("squared distances", 2), ("distances", 1)):
        for how, tol in (("POT's defaults", DEFAULTS_TOL), ("POT tuned to 1e-6", 1e-6)):
            build = partial(spaces, power=power, tol=tol)
            yield Case(f"800 colours, {name}, {how}", build, solvers, 120)
    for how, memory in (("default budget", None), ("no stored kernel", 0)):
        solver = Solver("slalom", partial(ours_on_clouds, memory=memory))
        yield Case(f"20,000 colours as clouds, {how}", clouds, (solver,), 600, memory=True)
