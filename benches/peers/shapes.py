"""Pairs of point clouds, each hard for transport in a way of its own."""

from collections.abc import Callable

import numpy as np
from inputs import Array
from problems import squared_distances

Random = np.random.Generator
Pair = tuple[Array, Array]


def _both(draw: Callable[[], Array]) -> Pair:
    return draw(), draw()


def _mixture(random: Random, count: int, dimension: int, spread: float) -> Pair:
    """Eight Gaussian clusters, whose masses differ between the sides."""
    centres = random.normal(0, spread, (8, dimension))
    return _both(
        lambda: random.normal(random.choice(centres, count, p=random.dirichlet(np.full(8, 3.0))))
    )


def _arcs(random: Random, count: int) -> Pair:
    """A blob against two interlocking half circles, so that the map tears."""
    turns = np.exp(1j * random.uniform(0, np.pi, count)) - (0.5 + 0.25j)
    turns *= random.choice([-3, 3], count)
    return random.normal(size=(count, 2)), random.normal(turns.view(float).reshape(-1, 2), 0.15)


def _jitter(random: Random, count: int) -> Pair:
    points = random.random((count, 3))
    return points, random.normal(points, 1e-3)


def _outlier(random: Random, count: int) -> Pair:
    return np.vstack([[1e3, 1e3], random.random((count - 1, 2))]), random.random((count, 2))


SHAPES: dict[str, Callable[[Random, int], Pair]] = {
    "uniform": lambda random, n: _both(lambda: random.random((n, 2))),
    "arcs": _arcs,
    "towns": lambda random, n: _mixture(random, n, 2, 10),
    "cells": lambda random, n: _mixture(random, n, 30, 3),
    "heavy tail": lambda random, n: _both(lambda: np.exp(random.normal(0, 1.5, (n, 3)))),
    "jitter": _jitter,
    "line": lambda random, n: (random.normal(size=(n, 1)), random.exponential(size=(n, 1))),
    "embeddings": lambda random, n: (
        random.normal(0, 1, (n, 128)),
        random.normal(0.1, 1, (n, 128)),
    ),
    "outlier": _outlier,
    "ties": lambda random, n: _both(lambda: np.floor(random.uniform(0, 6, (n, 3)))),
}


def draw(shape: str, count: int) -> Pair:
    return SHAPES[shape](np.random.default_rng(0), count)


def in_unit_square(shape: str, count: int) -> Pair:
    """The scale comes from a draw of fixed size, so that it is the same for every count."""
    low, high = np.quantile(np.vstack(draw(shape, 10_000)), [1e-4, 1 - 1e-4], axis=0)
    x, y = ((cloud - low) / (high - low).max() for cloud in draw(shape, count))
    return x, y


def far_towns(seed: int, count: int) -> Pair:
    """Nine discs of radius 1,000 in a square of side 1e6. Each point picks its disc by lot."""
    random = np.random.default_rng(seed)
    centres = random.uniform(0, 1e6, (9, 2))

    def side() -> Array:
        offsets = np.sqrt(random.random(count)) * np.exp(2j * np.pi * random.random(count))
        return np.asarray(random.choice(centres, count) + 1e3 * offsets.view(float).reshape(-1, 2))

    return _both(side)


def typical_cost(x: Array, y: Array) -> float:
    """The median squared distance in a sample."""
    return float(np.median(squared_distances(x[:300], y[:300])))
