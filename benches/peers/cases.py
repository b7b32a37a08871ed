"""The sections of the benchmark: which problems, for which solvers, in what time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import problems
import solvers
from inputs import Inputs
from problems import Barycenter, Clouds, Exact, Matrix, Pictures, Problem, uniform
from solvers import OTT, POT, REGOT, SLALOM, Solver

# The mass added to each pixel of a digit, because the peers cannot take empty ones.
DIGIT_FLOOR = 1e-6
# The exponentials that the check of one marginal may take in the section on scale.
CHECK_BUDGET = 10**8


@dataclass(frozen=True)
class Case:
    name: str
    build: Callable[[Inputs], Problem]
    solvers: tuple[Solver, ...]
    limit: float = 20.0
    memory: bool = False
    """Whether peak memory is measured, which takes a fresh interpreter."""


def matrix(inputs: Inputs, kind: str, reg: float, count: int = 1000) -> Matrix:
    if kind == "colours":
        x, y = (inputs.colours(f"colours-{side}.csv", count, count == 1000) for side in "ab")
    elif kind == "digit images":
        x, y = (inputs.drawings(f"images-{side}.npy", count) for side in "ab")
    if kind == "32² grids":
        a, b = (inputs.photograph(f"grid-{side}.csv", 32) for side in "ab")
        cost = problems.cell_costs(len(a))
    elif kind == "two digits":
        a, b = (inputs.drawing(f"digit-{side}.png", 28) + DIGIT_FLOOR for side in "ab")
        cost = np.sqrt(problems.cell_costs(len(a)))
    else:
        a, b, cost = uniform(len(x)), uniform(len(y)), problems.squared_distances(x, y)
    return Matrix(a.ravel() / a.sum(), b.ravel() / b.sum(), cost / cost.max(), reg)


def barycenter(inputs: Inputs, side: int, reg: float) -> Barycenter:
    if side == 28:
        pictures = [inputs.drawing(f"numeral-{at}.png", side) for at in range(5)]
    else:
        shapes = ("duck", "heart", "tooth", "redcross")
        pictures = [inputs.drawing(f"{shape}.png", side, invert=True) for shape in shapes]
    return Barycenter(np.stack(pictures), reg)


def clouds(inputs: Inputs, count: int, reg: float, rough: bool) -> Clouds:
    x, y = (inputs.colours(f"cloud-{side}.npy", count) for side in "ab")
    if rough:
        return Clouds(x, y, reg, 1e-4, max(1, len(x) * len(y) // CHECK_BUDGET))
    return Clouds(x, y, reg)


def pictures(inputs: Inputs, side: int, reg: float, rough: bool) -> Pictures:
    a, b = (inputs.photograph(f"large-{name}.png", side) for name in "ab")
    if rough:
        return Pictures(a, b, reg, 1e-4, max(1, 2 * len(a) ** 3 // CHECK_BUDGET))
    return Pictures(a, b, reg)


def exact(inputs: Inputs, count: int, as_matrix: bool) -> Exact:
    x, y = (inputs.colours(f"cloud-{side}.npy", count) for side in "ab")
    return Exact(x, y, problems.squared_distances(x, y) if as_matrix else None)


def section(name: str) -> Iterator[Case]:
    build: Callable[[Inputs], Problem]
    if name == "twelve":
        for kind in ("colours", "32² grids", "two digits", "digit images"):
            for reg in (1e-2, 1e-3, 1e-4):
                build = partial(matrix, kind=kind, reg=reg)
                yield Case(f"{kind}, γ = {_short(reg)}", build, (SLALOM, *POT, *OTT, *REGOT))
    elif name == "barycenters":
        for side, dense in ((28, (solvers.POT_DENSE,)), (128, ())):
            for reg in (1e-2, 2e-3, 5e-4):
                build = partial(barycenter, side=side, reg=reg)
                entrants = (SLALOM, *solvers.POT_CONVOLUTIONAL, *dense)
                yield Case(f"{side}² pictures, γ = {_short(reg)}", build, entrants)
    elif name == "colours-20000":
        build = partial(clouds, count=20_000, reg=5e-3, rough=False)
        yield Case("20,000 colours, γ = 5e-3", build, (SLALOM, POT[0]), 300, memory=True)
    elif name == "pictures-512":
        build = partial(pictures, side=512, reg=1e-3, rough=False)
        yield Case("512² pictures, γ = 1e-3", build, (SLALOM, *OTT), 120, memory=True)
    elif name == "certified":
        for form in ("points", "a matrix"):
            build = partial(exact, count=4000, as_matrix=form != "points")
            yield Case(f"4,000 colours as {form}", build, (SLALOM, solvers.POT_EXACT), 60)
    elif name == "small":
        for reg in (1e-1, 1e-2, 1e-3):
            build = partial(matrix, kind="colours", reg=reg, count=100)
            yield Case(f"100 colours, γ = {_short(reg)}", build, (*solvers.ON_THREADS, *POT))
    elif name == "scale":
        for count in (1000, 10_000, 100_000, 1_000_000):
            build = partial(clouds, count=count, reg=1e-3, rough=True)
            yield Case(f"{count:,} colours, γ = 1e-3", build, (SLALOM,), 300, memory=True)
        for side in (100, 320, 1024):
            build = partial(pictures, side=side, reg=1e-4, rough=True)
            yield Case(f"{side}² pictures, γ = 1e-4", build, (SLALOM,), 300, memory=True)
    elif name in ("switching", "training"):
        import switching

        yield from getattr(switching, name)()
    elif name == "more-barycenters":
        import barycenters

        yield from barycenters.cases()
    elif name.startswith(("exact-", "partial")):
        import vertices

        yield from vertices.section(name)
    elif name == "gromov":
        import gromov

        yield from gromov.gromov()
    elif name in ("cliff", "million", "sizes", "embeddings", "towns", "multiscale"):
        import sizes

        yield from sizes.section(name)


def _short(reg: float) -> str:
    return f"{reg:.0e}".replace("e-0", "e-")
