"""The races of a user who leaves POT or GeomLoss: a class, a batch and a training step."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from cases import Case
from inputs import Array, Inputs
from problems import Matrix, squared_distances, uniform
from solvers import ITERATIONS, Solver, Timed

# GeomLoss has no tolerance. It gets the quickest of these schedules that is accurate enough.
SCALINGS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99)
REFERENCE_ITERATIONS = 100_000


@dataclass
class Adaptation:
    """`ot.da.SinkhornTransport` between two clouds. An answer is its plan."""

    x: Array
    y: Array
    reg: float
    tol: float = 1e-6

    def error(self, answer: Array) -> float:
        weights = uniform(len(self.x)), uniform(len(self.y))
        return Matrix(*weights, squared_distances(self.x, self.y), self.reg).error(answer)


@dataclass
class Batch:
    """Equal weights under each of a stack of costs. An answer lists the plans."""

    costs: Array
    reg: float
    tol: float = 1e-6

    def error(self, answer: list[Array]) -> float:
        a, b = map(uniform, self.costs.shape[1:])
        pairs = zip(self.costs, answer, strict=True)
        return max(Matrix(a, b, cost, self.reg).error(plan) for cost, plan in pairs)


@dataclass
class Step:
    """The gradient in `x` of the divergence under ½‖x − y‖², for a batch of pairs of clouds.

    The error is an answer's distance from the true gradient, over that gradient's length.
    """

    x: Array
    y: Array
    reg: float
    tol: float

    def __post_init__(self) -> None:
        pairs = zip(self.x, self.y, strict=True)
        self.gradient = np.stack([self._plan(x, x) @ x - self._plan(x, y) @ y for x, y in pairs])

    def _plan(self, x: Array, y: Array) -> Array:
        """By Sinkhorn's iteration. Against itself, a cloud's two scalings are averaged."""
        kernel, a, b = np.exp(squared_distances(x, y) / (-2 * self.reg)), 1 / len(x), 1 / len(y)
        v = np.ones(len(y))
        for _ in range(REFERENCE_ITERATIONS):
            u = a / (kernel @ v)
            sums = u @ kernel
            if not np.abs(v * sums - b).sum() > 1e-7:
                return np.asarray(u[:, None] * kernel * v)
            v = np.sqrt(u * v) if x is y else b / sums
        raise RuntimeError("the reference plan has not converged")

    def error(self, answer: Array) -> float:
        return float(np.linalg.norm(answer - self.gradient) / np.linalg.norm(self.gradient))


def adapt(problem: Adaptation, patched: bool) -> Timed:
    import ot

    import slalom

    if patched:
        slalom.pot.patch()
    # POT's threshold is on the L2 norm, and this much of that ensures the L1 norm.
    scale = 1 if patched else len(problem.y) ** -0.5

    def fit(threshold: float) -> Any:
        model = ot.da.SinkhornTransport(problem.reg, max_iter=ITERATIONS, tol=scale * threshold)
        return model.fit(Xs=problem.x, Xt=problem.y).coupling_

    return fit


def slalom_batch(problem: Batch) -> Timed:
    import slalom

    return lambda tol: [
        each.plan for each in slalom.solve_batch(None, problem.costs, reg=problem.reg, tol=tol)
    ]


def pot_loop(problem: Batch) -> Timed:
    import ot

    a, b = map(uniform, problem.costs.shape[1:])
    solve = partial(ot.sinkhorn, a, b, reg=problem.reg, numItermax=ITERATIONS)
    return lambda tol: [solve(cost, stopThr=tol / len(b) ** 0.5) for cost in problem.costs]


def train(problem: Step, loss: Any) -> Array:
    """One forward and one backward pass, in single precision."""
    import torch

    x, y = (torch.tensor(cloud, dtype=torch.float32) for cloud in (problem.x, problem.y))
    loss(x.requires_grad_(), y).sum().backward()
    return np.asarray(x.grad)


def slalom_step(problem: Step) -> Timed:
    from slalom.torch import SamplesLoss

    return lambda _: train(problem, SamplesLoss(blur=problem.reg**0.5))


def geomloss_step(problem: Step) -> Timed:
    from geomloss import SamplesLoss

    for scaling in SCALINGS:
        loss = SamplesLoss(blur=problem.reg**0.5, scaling=scaling, backend="tensorized")
        if problem.error(train(problem, loss)) <= problem.tol:
            break
    return lambda _: train(problem, loss)


def _adaptation(inputs: Inputs) -> Adaptation:
    x, y = (inputs.colours(f"cloud-{side}.npy", 1500) for side in "ab")
    return Adaptation(x, y, 5e-3)


def _batch(inputs: Inputs, tol: float) -> Batch:
    return Batch(np.random.default_rng(0).random((20 if inputs.tiny else 500, 40, 30)), 0.02, tol)


def _step(inputs: Inputs, pairs: int, count: int, tol: float) -> Step:
    x, y = (inputs.colours(f"cloud-{side}.npy", pairs * count) for side in "ab")
    x, y = (cloud[: len(cloud) // pairs * pairs].reshape(pairs, -1, 3) for cloud in (x, y))
    # Between a few points, the reference converges only under a wide blur.
    return Step(x, y, (0.5 if inputs.tiny else 0.05) ** 2, tol)


def switching() -> Iterator[Case]:
    ways = (("slalom", True), ("POT", False))
    entrants = tuple(Solver(name, partial(adapt, patched=patched)) for name, patched in ways)
    yield Case("SinkhornTransport on 1,500 colours, γ = 5e-3, to 1e-6", _adaptation, entrants, 300)
    entrants = Solver("slalom", slalom_batch), Solver("POT", pot_loop)
    # The second is about what POT's default threshold gives.
    for name, tol in (("1e-6", 1e-6), ("5e-9", 5e-9)):
        yield Case(f"500 costs of 40 × 30, γ = 0.02, to {name}", partial(_batch, tol=tol), entrants)


def training() -> Iterator[Case]:
    entrants = Solver("slalom", slalom_step), Solver("GeomLoss", geomloss_step)
    for name, pairs, count in (("2,000 colours", 1, 2000), ("32 pairs of 256 colours", 32, 256)):
        # GeomLoss's default schedule meets the first.
        for tol in (0.5, 0.1):
            build = partial(_step, pairs=pairs, count=count, tol=tol)
            yield Case(f"{name}, gradient to {tol:.0%}", build, entrants, 60)
