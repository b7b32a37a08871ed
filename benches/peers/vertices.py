"""The races for exact transport, and for partial transport."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import shapes
from cases import CHECK_BUDGET, Case
from inputs import Array, Inputs
from problems import BLOCK, squared_distances, uniform
from scipy.sparse import coo_array
from scipy.spatial.distance import cdist
from solvers import ITERATIONS, Solver, Timed

# A plan, and potentials if the solver has them. It is put together outside the timing.
Answer = Callable[[], tuple[Any, Any]]


@dataclass
class Vertex:
    """The least cost of moving `mass` between two clouds, or between the cells of two pictures.

    The error is the larger of the marginals' and of the plan's relative excess over a dual value.
    """

    x: Array
    y: Array
    a: Array
    b: Array
    mass: float | None = None
    side: int | None = None
    reg: float = 0.0
    tol: float = 1e-9

    def solve(self) -> Any:
        import slalom

        if self.side:
            return slalom.solve_grid(*np.reshape([self.a, self.b], (2, self.side, -1)), exact=True)
        return slalom.solve_sample(self.x, self.y, self.a, self.b, exact=True, mass=self.mass)

    def lower(self, f: Array, g: Array) -> float:
        """The dual value, after a c-transform of all rows or, in a large problem, of a sample."""
        f, rows = f.copy(), np.arange(0, len(f), max(1, len(f) * len(g) // CHECK_BUDGET))
        for block in np.array_split(rows, 1 + len(rows) * len(g) // BLOCK):
            f[block] = np.minimum(
                f[block], (cdist(self.x[block], self.y, "sqeuclidean") - g).min(1)
            )
        kept = 0 if self.mass is None else 1 - self.mass
        return float(f @ self.a + g @ self.b - kept * (f.max() + g.max()))

    def error(self, answer: Answer) -> float:
        entries, potentials = answer()
        plan, sides = coo_array(entries), potentials or self.solve().potentials
        cost = plan.data @ ((self.x[plan.row] - self.y[plan.col]) ** 2).sum(1)
        excess = np.maximum(np.r_[plan.sum(1) - self.a, plan.sum(0) - self.b], 0).sum()
        miss = excess + abs(plan.sum() - (self.mass or 1))
        return float(max(miss, 1 - self.lower(*map(np.ravel, sides)) / cost))


@dataclass
class Blurred:
    """Entropic partial transport with equal weights. An answer is the dense plan.

    The error is its L1 distance from a plain alternating solve's, run to a fixed point.
    """

    cost: Array
    mass: float
    reg: float
    tol: float = 1e-6

    def __post_init__(self) -> None:
        kernel, (a, b) = np.exp(self.cost / -self.reg), map(uniform, self.cost.shape)
        v, scale, change = np.ones(len(b)), 1.0, 1.0
        while change > 1e-11:
            u = np.minimum(scale, a / (kernel @ v))
            sums, last = u @ kernel, v
            v = np.minimum(1, b / sums)
            scale *= self.mass / (sums @ v)
            change = np.abs(v - last) @ sums + abs(sums @ v - self.mass)
        self.plan = u[:, None] * kernel * v

    def error(self, answer: Array) -> float:
        return float(np.abs(answer - self.plan).sum())


def slalom_vertex(problem: Vertex) -> Timed:
    def solve(_: float) -> Answer:
        found = problem.solve()
        return lambda: (found.sparse_plan(), found.potentials)

    return solve


def pot_vertex(problem: Vertex) -> Timed:
    import ot

    def solve(_: float) -> Answer:
        a, b, cost = problem.a, problem.b, ot.dist(problem.x, problem.y)
        if problem.mass:
            plan = ot.partial.partial_wasserstein(a, b, cost, problem.mass, numItermax=10**9)
        else:
            plan = ot.emd2(a, b, cost, numItermax=10**9, return_matrix=True)[1]["G"]
        return lambda: (plan, None)

    return solve


def lapjv(problem: Vertex) -> Timed:
    import lap

    def solve(_: float) -> Answer:
        columns, _rows = lap.lapjv(squared_distances(problem.x, problem.y), return_cost=False)
        return lambda: ((problem.a, (np.arange(len(columns)), columns)), None)

    return solve


def blurred(problem: Blurred, ours: bool) -> Timed:
    import ot

    import slalom

    solve = (slalom.pot if ours else ot).partial.entropic_partial_wasserstein
    given = (*map(uniform, problem.cost.shape), problem.cost, problem.reg, problem.mass)
    # POT's threshold is on the L2 norm of a step, which is far below the L1 distance that is left.
    scale = 1 if ours else 1e-4
    return lambda tol: solve(*given, numItermax=ITERATIONS, stopThr=scale * tol)


SLALOM, POT, LAP = (
    Solver("slalom", slalom_vertex),
    Solver("POT", pot_vertex),
    Solver("lapjv", lapjv),
)


def _clouds(inputs: Inputs, shape: str, count: int, equal: bool, mass: float | None) -> Vertex:
    count = min(count, 60) if inputs.tiny else count
    drawn = np.random.default_rng(1).uniform(0.2, 1.8, (2, count))
    weights = np.ones_like(drawn) if equal else drawn
    a, b = weights / weights.sum(1, keepdims=True)
    return Vertex(*shapes.draw(shape, count), a, b, mass)


def _pictures(inputs: Inputs) -> Vertex:
    a, b = (inputs.photograph(f"large-{name}.png", 128) for name in "ab")
    cells = np.indices(a.shape).reshape(2, -1).T / (len(a) - 1)
    return Vertex(cells, cells, a.ravel() / a.sum(), b.ravel() / b.sum(), side=len(a))


def _blurred(inputs: Inputs) -> Blurred:
    cost = squared_distances(*(inputs.colours(f"cloud-{side}.npy", 500) for side in "ab"))
    return Blurred(cost / cost.max(), 0.8, 1e-2)


def section(name: str) -> Iterator[Case]:
    def case(shape: str, count: int, equal: bool, mass: float | None = None) -> tuple[str, Any]:
        title = f"{'equal' if equal else 'unequal'} weights, {count:,} of {shape}"
        return title, partial(_clouds, shape=shape, count=count, equal=equal, mass=mass)

    if name == "partial":
        for shape in ("uniform", "towns"):
            yield Case(*case(shape, 2000, False, 0.8), (SLALOM, POT), 60)
        ways = (("slalom", True), ("POT", False))
        entrants = tuple(Solver(who, partial(blurred, ours=ours)) for who, ours in ways)
        yield Case("500 colours, γ = 1e-2", _blurred, entrants, 60)
    elif name == "exact-large":
        for count, equal in product((20_000, 100_000), (True, False)):
            yield Case(*case("uniform", count, equal), (SLALOM,), 300, memory=True)
        yield Case("128² pictures", _pictures, (SLALOM,), 300, memory=True)
    else:
        for equal, shape in product((True, False), shapes.SHAPES):
            entrants = (SLALOM, POT, LAP) if equal else (SLALOM, POT)
            yield Case(*case(shape, int(name.removeprefix("exact-")), equal), entrants, 60)
