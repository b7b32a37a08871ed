"""Barycenters whose points move, and unbalanced barycenters of pictures."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from cases import Case
from inputs import Array, Inputs
from problems import cell_costs, squared_distances, uniform
from solvers import ITERATIONS, Solver, Timed

SUPPORT = 500
RHO = 1.0


@dataclass
class FreeSupport:
    """Clouds of equal weight and a start. An answer is the points, and its error is how far their
    exact loss is from that of POT's answer."""

    clouds: list[Array]
    start: Array
    reg: float = 0.0
    tol: float = 0.005

    def __post_init__(self) -> None:
        self.reference = self.loss(pot_free_support(self)(0))

    def loss(self, points: Array) -> float:
        import ot

        costs = (squared_distances(cloud, points) for cloud in self.clouds)
        return float(np.mean([ot.emd2([], [], cost, numItermax=10**8) for cost in costs]))

    def error(self, answer: Array) -> float:
        return abs(self.loss(answer) / self.reference - 1)


@dataclass
class LargeClouds:
    """The same, beyond POT. An answer is slalom's result, and its error is the share of the cost of
    its plans that moving the points would save, or the plans' marginal error."""

    clouds: list[Array]
    start: Array
    reg: float = 0.0
    tol: float = 1e-4

    def error(self, answer: Any) -> float:
        errors, means, cost = [], np.zeros_like(self.start), 0.0
        for at, cloud in enumerate(self.clouds):
            plan = answer.sparse_plan(at).tocoo()
            errors += [np.abs(plan.sum(k) - uniform(plan.shape[1 - k])).sum() for k in (0, 1)]
            means += len(means) * plan.T @ cloud / len(self.clouds)
            cost += plan.data @ ((cloud[plan.row] - answer.points[plan.col]) ** 2).sum(1)
        saving = ((means - answer.points) ** 2).sum(1).mean()
        return float(max(*errors, saving * len(self.clouds) / cost))


@dataclass
class Unbalanced:
    """Square pictures of unequal totals. An answer is the barycenter, and its error is the L1
    distance from that of plain scaling iterations, over its total."""

    pictures: Array
    reg: float
    tol: float = 1e-5

    def __post_init__(self) -> None:
        axis = np.linspace(0, 1, self.pictures.shape[1])
        kernel, power = np.exp(-((axis[:, None] - axis) ** 2) / self.reg), RHO / (RHO + self.reg)
        v, self.reference, change = np.ones_like(self.pictures), np.zeros(axis.shape * 2), np.inf
        # The iterations contract at least as fast as `power`.
        while change > 1e-2 * self.tol * (1 - power) * self.reference.sum():
            sums = kernel @ (self.pictures / (kernel @ v @ kernel)) ** power @ kernel
            last, self.reference = (
                self.reference,
                (sums ** (1 - power)).mean(0) ** (1 / (1 - power)),
            )
            v, change = (self.reference / sums) ** power, np.abs(self.reference - last).sum()

    def error(self, answer: Array) -> float:
        return float(np.abs(answer.ravel() - self.reference.ravel()).sum() / self.reference.sum())


def clouds(inputs: Inputs, sizes: tuple[int, int, int], large: bool) -> FreeSupport | LargeClouds:
    x, y = (inputs.colours(f"cloud-{side}.npy", max(sizes)) for side in "ab")
    # The third is the first with its channels in another order.
    three = [cloud[:size] for cloud, size in zip((x, y, x[::-1, [1, 2, 0]]), sizes, strict=True)]
    start = np.random.default_rng(0).random((min(SUPPORT, len(x) // 3), 3))
    return LargeClouds(three, start) if large else FreeSupport(three, start)


def pictures(inputs: Inputs, reg: float) -> Unbalanced:
    drawings = [(1 + at) * inputs.drawing(f"numeral-{at}.png", 28) for at in range(5)]
    return Unbalanced(np.stack(drawings), reg)


def ours(problem: FreeSupport | LargeClouds | Unbalanced, as_matrix: bool = False) -> Timed:
    import slalom

    if isinstance(problem, LargeClouds):
        return lambda tol: slalom.barycenter_sample(problem.clouds, init=problem.start, tol=tol)
    if isinstance(problem, FreeSupport):
        return lambda _: slalom.barycenter_sample(problem.clouds, init=problem.start).points
    measures, cost, reg = problem.pictures, None, problem.reg
    if as_matrix:
        measures, cost = measures.reshape(len(measures), -1), cell_costs(measures.shape[1])
    return lambda _: slalom.barycenter(measures, cost, reg=reg, unbalanced=RHO).barycenter


def pot_free_support(problem: FreeSupport) -> Timed:
    import ot

    masses = [uniform(len(cloud)) for cloud in problem.clouds]
    return lambda _: ot.lp.free_support_barycenter(problem.clouds, masses, problem.start)


def pot_unbalanced(problem: Unbalanced) -> Timed:
    import ot

    columns = problem.pictures.reshape(len(problem.pictures), -1).T.copy()
    solve = partial(ot.barycenter_unbalanced, columns, cell_costs(problem.pictures.shape[1]))
    # POT's threshold is on the largest change of a cell in one iteration.
    share = problem.reg / RHO * problem.reference.max()
    return lambda tol: solve(problem.reg, RHO, numItermax=ITERATIONS, stopThr=share * tol)


def cases() -> Iterator[Case]:
    slalom = Solver("slalom", ours)
    build = partial(clouds, sizes=(1000, 1250, 1500), large=False)
    yield Case(
        "free support, 1,000 to 1,500 colours", build, (slalom, Solver("POT", pot_free_support))
    )
    peer = Solver("POT", pot_unbalanced)
    for reg in (1e-2, 2e-3):
        for form in ("a grid", "a matrix"):
            own = Solver("slalom", partial(ours, as_matrix=form != "a grid"))
            yield Case(
                f"unbalanced, 28² as {form}, γ = {reg}", partial(pictures, reg=reg), (own, peer)
            )
    build = partial(clouds, sizes=(100_000,) * 3, large=True)
    yield Case("free support, 100,000 colours", build, (slalom,), 600, memory=True)
