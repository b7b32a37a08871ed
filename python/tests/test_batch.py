"""Batches with a cost each, and tables of distances."""

import time

import numpy as np
import ot
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import slalom


@pytest.fixture
def ragged(random):
    """Problems of different sizes, as their costs and their pairs of weights."""
    shapes = random.integers(1, 40, (12, 2))
    pairs = [[random.dirichlet(np.ones(side)) for side in shape] for shape in shapes]
    return [random.random(shape) for shape in shapes], pairs


def test_each_pair_has_its_own_cost(ragged):
    costs, pairs = ragged
    regularised = slalom.solve_batch(pairs, costs, reg=0.05, tol=1e-10)
    exact = slalom.solve_batch(pairs, costs, exact=True)
    for M, (a, b), one, other in zip(costs, pairs, regularised, exact, strict=True):
        assert_allclose(one.plan, ot.sinkhorn(a, b, M, 0.05, stopThr=1e-12), atol=1e-9)
        assert_allclose(other.cost, ot.emd2(a, b, M))


def test_a_batch_on_one_cost_moves_only_the_mass(problem):
    M, a, b = problem
    [found] = slalom.solve_batch([(a, b)], M, reg=0.1, mass=0.4)
    assert_allclose(found.plan.sum(), 0.4, rtol=1e-5)


def test_a_stack_gives_the_same_bits_on_any_threads(random):
    stack = random.random((40, 30, 20))
    one, two = (slalom.solve_batch(None, stack, reg=0.02, threads=count) for count in (1, 2))
    assert_array_equal(*([each.plan for each in found] for found in (one, two)))
    assert_allclose(one[7].cost, ot.sinkhorn2([], [], stack[7], 0.02), rtol=1e-5)


def test_a_refusal_names_the_pair(ragged):
    costs, pairs = ragged
    with pytest.raises(ValueError, match="11 matrices for 12 pairs"):
        slalom.solve_batch(pairs, costs[1:], reg=0.1)
    costs[7][0, 0] = np.nan
    with pytest.raises(ValueError, match="M: in pair 7"):
        slalom.solve_batch(pairs, costs, reg=0.1)


def test_the_time_limit_is_for_the_whole_batch(random):
    clouds, began = [random.random((200, 2))] * 60, time.perf_counter()
    with pytest.warns(slalom.ConvergenceWarning):
        found = slalom.solve_sample_batch(
            clouds, clouds, reg=1e-3, time_limit=0.1, threads=1, callback=lambda _: time.sleep(0.05)
        )
    assert found[-1].status == "time_limit" and time.perf_counter() - began < 5.9


def test_tables_of_clouds(random):
    clouds = [random.random((size, 2)) + size / 20 for size in (5, 9, 14, 1)]
    costs = [[ot.dist(x, y, "euclidean") for y in clouds] for x in clouds]
    exact = [[ot.emd2([], [], M**3) for M in row] for row in costs]
    assert_allclose(slalom.pairwise_sample(clouds, metric="euclidean", power=3), exact, atol=1e-12)
    values = np.array([[ot.solve(M**2, reg=0.2).value for M in row] for row in costs])
    divergences = values - np.add.outer(values.diagonal(), values.diagonal()) / 2
    assert_allclose(
        slalom.pairwise_sample(clouds, reg=0.2, divergence=True), divergences, atol=1e-7
    )


def test_a_table_under_a_lopsided_cost_keeps_its_labels(random):
    bins, names = list("uvwxy"), ["north", "east", "south"]
    histograms = pd.DataFrame(random.dirichlet(np.ones(5), 3), names, bins)
    M = pd.DataFrame(random.random((5, 5)), bins, bins)
    table = slalom.pairwise(histograms, M.iloc[::-1, [1, 0, 2, 4, 3]])
    for row, column in (("north", "east"), ("east", "north"), ("south", "south")):
        a, b = (histograms.loc[name].to_numpy(copy=True) for name in (row, column))
        assert_allclose(table.loc[row, column], ot.emd2(a, b, M.to_numpy()))


def test_a_table_warns_and_refuses(random):
    clouds = list(random.random((3, 30, 2)))
    with pytest.warns(slalom.ConvergenceWarning, match="hardest pair"):
        slalom.pairwise_sample(clouds, reg=1e-3, max_iter=1)
    with pytest.warns(UserWarning, match="pairwise_sample"):
        slalom.pairwise(clouds)
    with pytest.raises(slalom.InfeasibleError):
        slalom.pairwise(np.eye(2), [[0, np.inf], [np.inf, 0]])
