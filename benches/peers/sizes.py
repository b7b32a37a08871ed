"""The races of size: ten shapes of cloud, a million points, embeddings, and towns far apart."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapes
from cases import CHECK_BUDGET, Case
from inputs import Array, Inputs
from problems import BLOCK, Clouds, Matrix, Problem, squared_distances, uniform
from report import Results
from solvers import POT, SLALOM, Solver, Timed, ott_sinkhorn

CLIFF = (5000, 20_000)
PLANE = ("uniform", "arcs", "towns")
COUNTS = (100, 300, 1000, 3000, 10_000, 30_000, 100_000, 300_000, 1_000_000)
# The most points for a peer that stores the matrix.
DENSE_UP_TO = 3000
TOWN_SEEDS = 20
# GeomLoss has no tolerance. It gets the quickest of these schedules that is accurate enough.
SCALINGS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.98)


@dataclass
class Bounded:
    """Unregularised transport to 1%, too large for a dense plan. An answer is slalom's result. Its
    upper bound is taken at its word, and the lower one is made here from its potential."""

    x: Array
    y: Array
    reg: float = 0.0
    tol: float = 0.01

    def error(self, answer: Any) -> float:
        potential = answer.potentials[1]
        bands = np.array_split(self.x, 1 + len(self.x) * len(self.y) // BLOCK)
        least = [(squared_distances(band, self.y) - potential).min(1) for band in bands]
        gap = answer.upper - np.concatenate(least).mean() - potential.mean()
        return float(gap / answer.upper) if answer.upper > 0 else 0.0


@dataclass
class Products:
    """The inner products of all pairs, in `float32`. An answer is each row's largest."""

    x: Array
    y: Array
    reg: float = 0.0
    tol: float = 1e-5

    def error(self, answer: Array) -> float:
        return float(np.abs(answer[:20] - (self.x[:20] @ self.y.T).max(1)).max())


def slalom_default(problem: Bounded) -> Timed:
    import slalom

    return lambda _: slalom.solve_sample(problem.x, problem.y)


def slalom_cosine(problem: Clouds) -> Timed:
    import slalom

    def solve(tol: float) -> tuple[Array, Array]:
        found = slalom.solve_sample(problem.x, problem.y, metric="cosine", reg=problem.reg, tol=tol)
        u, v = (side / problem.reg - np.log(len(side)) for side in found.potentials)
        return u, v

    return solve


def numpy_products(problem: Products) -> Timed:
    x, y = problem.x.astype(np.float32), problem.y.astype(np.float32)
    bands = np.array_split(x, 1 + len(x) // 512)
    return lambda _: np.concatenate([(band @ y.T).max(1) for band in bands])


def ott_on_points(problem: Clouds) -> Timed:
    weights = uniform(len(problem.x)), uniform(len(problem.y))
    cost = squared_distances(problem.x, problem.y)
    return ott_sinkhorn(Matrix(*weights, cost, problem.reg, problem.tol), log_domain=False)


def geomloss_multiscale(problem: Clouds) -> Timed:
    import torch
    from geomloss import SamplesLoss

    x, y = (torch.tensor(cloud, dtype=torch.float32) for cloud in (problem.x, problem.y))

    def solve(scaling: float) -> tuple[Array, Array]:
        # Its cost is half the squared distance, and its γ the square of the blur.
        blur, flags = (problem.reg / 2) ** 0.5, {"debias": False, "potentials": True}
        found = SamplesLoss(blur=blur, scaling=scaling, backend="multiscale", **flags)(x, y)
        f, g = (np.asarray(side, float).ravel() for side in found)
        return f / blur**2 - np.log(len(f)), g / blur**2 - np.log(len(g))

    enough = (scaling for scaling in SCALINGS if problem.error(solve(scaling)) <= problem.tol)
    scaling = next(enough, SCALINGS[-1])
    return lambda _: solve(scaling)


def _sampled(x: Array, y: Array, reg: float, tol: float = 1e-6) -> Clouds:
    return Clouds(x, y, reg, tol, max(1, len(x) * len(y) // CHECK_BUDGET))


def _shape(inputs: Inputs, shape: str, count: int, regularised: bool) -> Clouds | Bounded:
    x, y = shapes.draw(shape, inputs.count(count))
    return Clouds(x, y, 0.01 * shapes.typical_cost(x, y)) if regularised else Bounded(x, y)


def _plane(inputs: Inputs, shape: str, count: int, tol: float = 1e-6) -> Clouds:
    return _sampled(*shapes.in_unit_square(shape, inputs.count(count)), 1e-3, tol)


def _directions(inputs: Inputs) -> tuple[Array, Array]:
    """At a length of 1/√2, the squared distance is the cosine's."""
    clouds = (cloud[:, :100] for cloud in shapes.draw("embeddings", inputs.count(50_000)))
    x, y = (cloud / np.sqrt(2 * (cloud * cloud).sum(1, keepdims=True)) for cloud in clouds)
    return x, y


def _towns(inputs: Inputs, seed: int | None) -> Clouds:
    count = inputs.count(900)
    if seed is None:
        x, y = shapes.draw("uniform", count)
        return Clouds(1e6 * x, 1e6 * y, 3e5)
    return Clouds(*shapes.far_towns(seed, count), 3e5)


def section(name: str) -> Iterator[Case]:
    build: Callable[[Inputs], Problem]
    if name == "cliff":
        for goal, solver in (("fixed γ", SLALOM), ("1%", Solver("slalom", slalom_default))):
            for shape in shapes.SHAPES:
                for count in CLIFF:
                    build = partial(_shape, shape=shape, count=count, regularised=goal != "1%")
                    yield Case(f"{shape}, {goal}, {count:,}", build, (solver,), 300)
    elif name == "million":
        for shape in PLANE:
            build = partial(_plane, shape=shape, count=10**6)
            yield Case(f"{shape}, 1,000,000", build, (SLALOM,), 300, memory=True)
            build = partial(_plane, shape=shape, count=5000)
            yield Case(f"{shape}, 5,000", build, (SLALOM, POT[0]), 300, memory=True)
    elif name == "sizes":
        peers = POT[0], Solver("OTT", ott_on_points)
        for count in COUNTS:
            build = partial(_plane, shape="arcs", count=count)
            for peer in peers if count <= DENSE_UP_TO else ():
                # Each peer has a row of its own, so that neither is stopped for being the slower.
                yield Case(f"{peer.name}, {count:,}", build, (SLALOM, peer), 120)
            if count > DENSE_UP_TO:
                yield Case(f"alone, {count:,}", build, (SLALOM,), 120)
    elif name == "embeddings":
        entrant = Solver("slalom", slalom_cosine)
        yield Case(
            "solve", lambda it: _sampled(*_directions(it), 0.05, 1e-4), (entrant,), 600, True
        )
        entrant = Solver("NumPy", numpy_products)
        yield Case("one product", lambda it: Products(*_directions(it)), (entrant,), 600)
    elif name == "towns":
        yield Case("uniform", partial(_towns, seed=None), (SLALOM,))
        for seed in range(TOWN_SEEDS):
            yield Case(f"towns, seed {seed}", partial(_towns, seed=seed), (SLALOM,))
    elif name == "multiscale":
        entrants = SLALOM, Solver("GeomLoss", geomloss_multiscale)
        for count, tol in ((10_000, 0.1), (10_000, 0.01), (100_000, 0.1)):
            build = partial(_plane, shape="arcs", count=count, tol=tol)
            # KeOps finds what it compiles only in a fresh interpreter, as for measuring memory.
            yield Case(f"arcs, {count:,}, to {tol}", build, entrants, 300, memory=True)


def targets(results: Results) -> Iterator[tuple[str, float, float]]:
    """Each ratio of two times that has a target and has been measured, and the most it may be."""

    def ratio(section: str, *cases: str, peer: str = "slalom") -> Iterator[float]:
        rows = results.sections.get(section, {})
        found = [
            rows.get(case, {}).get(who) for case, who in zip(cases, ("slalom", peer), strict=True)
        ]
        if found[0] and found[1] and found[1].seconds:
            yield (found[0].time or np.inf) / found[1].seconds

    for case in (f"{shape}, {goal}" for goal in ("fixed γ", "1%") for shape in shapes.SHAPES):
        for growth in ratio("cliff", *(f"{case}, {count:,}" for count in reversed(CLIFF))):
            yield f"{case}: 20,000 points over 5,000", growth, 20
    for shape in PLANE:
        for share in ratio("million", f"{shape}, 1,000,000", f"{shape}, 5,000", peer=POT[0].name):
            yield f"{shape}: a million points over POT's 5,000", share, 1
    for growth in ratio("scale", *(f"{count:,} colours, γ = 1e-3" for count in (10**6, 10**5))):
        yield "a million colours over 100,000", growth, 10
    seeds = (f"towns, seed {seed}" for seed in range(TOWN_SEEDS))
    if slowdowns := [found for seed in seeds for found in ratio("towns", seed, "uniform")]:
        yield "the slowest towns over uniform points", max(slowdowns), 10


def summarize(results: Results, folder: Path) -> None:
    """Prints and writes the targets, and draws time against size."""
    rows = [
        f"| {name} | {found:.3g} | {most} | {'met' if found <= most else 'missed'} |"
        for name, found, most in targets(results)
    ]
    if rows:
        table = "\n".join(["| ratio of times | measured | at most | |", "|---|---|---|---|", *rows])
        (folder / "targets.md").write_text(table + "\n", "utf-8")
        print(table)
    lines: dict[str, dict[int, float]] = {}
    for case, row in results.sections.get("sizes", {}).items():
        count = int(case.rpartition(" ")[2].replace(",", ""))
        for solver, outcome in row.items():
            if outcome.time:
                lines.setdefault(solver, {}).setdefault(count, outcome.time)
    if lines:
        _chart(lines, results.setting["machine"], folder / "sizes.svg")


def _chart(lines: dict[str, dict[int, float]], machine: str, path: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for solver, times in lines.items():
        axes.loglog(*zip(*sorted(times.items()), strict=True), marker="o", label=solver)
    axes.set(xlabel=f"points a side\n{machine}", ylabel="seconds")
    axes.set_title("Two clouds in the unit square, γ = 0.001, to a marginal error of 1e-6")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(path, metadata={"Date": None})
