"""Maps, more kinds of cost, labels, progress and plots."""

import io
import pickle
import signal
import sys
import time

import numpy as np
import ot
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import slalom


@pytest.mark.parametrize("dimension", [2, 30])
@pytest.mark.parametrize("how", [{"reg": 0.1}, {"reg": 0.1, "unbalanced": 1}, {}, {"exact": True}])
def test_the_source_maps_to_its_mean_destinations(random, dimension, how):
    x, y = random.random((40, dimension)), random.random((55, dimension))
    found = slalom.solve_sample(x, y, **how)
    assert_allclose(found.map(x), found.plan @ y / found.plan.sum(1)[:, None], atol=1e-9)


def test_new_points_map_as_in_pots_classes(clouds, random):
    (x, y), new = clouds, random.random((4, 5, 2))
    for how, model in (
        ({"reg": 0.05, "tol": 1e-10}, ot.da.SinkhornTransport(0.05, tol=1e-12)),
        ({"exact": True}, ot.da.EMDTransport()),
    ):
        expected = model.fit(Xs=x, Xt=y).transform(Xs=new.reshape(-1, 2)).reshape(new.shape)
        assert_allclose(slalom.solve_sample(x, y, **how).map(new), expected, atol=1e-8)


def test_copies_of_a_point_share_their_destination():
    found = slalom.solve_sample([0, 0, 5, 9], [1, 4, 7], [1, 2, 1, 0], [1, 2, 1], exact=True)
    assert_allclose(found.map([0, 0.5, 9]), [3, 3.5, 11])
    with pytest.raises(ValueError, match="points"):
        found.map([np.nan])
    with pytest.raises(ValueError, match="solve_sample"):
        slalom.solve([[1]], reg=1).map([0])


def test_the_great_circle_crosses_the_date_line():
    west, east = [[0, 179], [60, 0]], [[0, -179], [61, 0]]
    found = slalom.solve_sample(west, east, metric="greatcircle", exact=True)
    assert_allclose(found.cost, 1.5 * 6371.0088 * np.pi / 180)
    split = slalom.solve_sample([[0, 180]], [[0, 170], [0, -170]], metric="greatcircle", reg=1)
    assert_allclose(np.abs(split.map([0, 180])), [0, 180], atol=1e-6)
    with pytest.raises(ValueError, match=r"X_b: point 0 .* latitude"):
        slalom.solve_sample(west, np.flip(east, 1), metric="greatcircle")


@pytest.mark.parametrize("power", [0.5, 2, 3.3])
def test_powers(clouds, random, power):
    found = slalom.solve_sample(*clouds, metric="cityblock", power=power, exact=True)
    assert_allclose(found.cost, ot.emd2([], [], ot.dist(*clouds, "cityblock") ** power))
    assert_allclose(pickle.loads(pickle.dumps(found)).plan, found.plan)
    a, b = random.dirichlet(np.ones(6), 2)
    found = slalom.solve_grid(a, b, metric="euclidean", power=power, spacing=1, exact=True)
    assert_allclose(
        found.cost, ot.emd2(a, b, abs(np.subtract.outer(*[np.arange(6.0)] * 2)) ** power)
    )


def uphill(x, y):
    return ot.dist(x, y) + np.maximum(y[:, 0] - x[:, :1], 0)


def test_a_function_is_called_on_blocks(random):
    x, y, sizes = random.random((700, 2)), random.random((900, 2)), []
    found = slalom.solve_sample(
        x, y, metric=lambda x, y: sizes.append(len(x) * len(y)) or uphill(x, y), reg=0.1, tol=1e-9
    )
    assert len(sizes) < 50 and max(sizes) < 700 * 900
    plan = ot.sinkhorn([], [], uphill(x, y), 0.1, stopThr=1e-13)
    assert_allclose(found.plan, plan, rtol=1e-6)
    assert_allclose(found.apply(x, transpose=True), plan.T @ x, rtol=1e-6)
    assert_allclose(found.map(x[:5]), 700 * plan[:5] @ y, rtol=1e-6)


@pytest.mark.parametrize("size", [5, 600])
def test_a_functions_faults_reach_the_caller(random, size):
    x = random.random((size, 2))
    with pytest.raises(ZeroDivisionError):
        slalom.solve_sample(x, x, metric=lambda x, y: 1 / 0, reg=0.1)
    with pytest.raises(ValueError, match="a cost for each pair"):
        slalom.solve_sample(x, x, metric=lambda x, y: x.sum(), reg=0.1)
    with pytest.raises(ValueError, match=r"metric: .*NaN"):
        slalom.solve_sample(x, x, metric=lambda x, y: np.nan * uphill(x, y), reg=0.1)


def test_ctrl_c_does_not_wait_for_every_block(random):
    x, calls = random.random((4000, 2)), []

    def slow(x, y):
        calls.append(1)
        if len(calls) == 3:
            signal.raise_signal(signal.SIGINT)
        time.sleep(0.1)
        return np.ones((len(x), len(y)))

    with pytest.raises(KeyboardInterrupt):
        slalom.solve_sample(x, x, metric=slow, reg=0.1, threads=2)
    # The whole cost has over 60 blocks.
    assert len(calls) < 30


def test_a_low_rank_cost(random):
    left, right = random.random((30, 3)), random.random((20, 3))
    found = slalom.solve(slalom.LowRank(left, right, 0.1), reg=0.1, tol=1e-10)
    M = -0.1 * np.log(left @ right.T)
    assert "cost" not in repr(found) and "cost" not in vars(found)
    for each in (pickle.loads(pickle.dumps(found)), found):
        assert_allclose(each.plan, ot.sinkhorn([], [], M, 0.1), atol=1e-9)
        assert_allclose(each.cost, (each.plan * M).sum())


def test_value_is_pots(problem):
    M, a, b = problem
    for how in ({"reg": 0.1}, {}):
        ours, theirs = slalom.solve(M, a, b, exact=not how, **how), ot.solve(M, a, b, **how)
        assert_allclose([ours.value, ours.value_linear], [theirs.value, theirs.value_linear], 1e-5)


def test_labels_are_matched_and_kept():
    M = pd.DataFrame([[1, 5, 9], [8, 4, 2]], ["Oslo", "Rome"], ["north", "middle", "south"])
    a, b = pd.Series({"Rome": 7, "Oslo": 3}), pd.Series({"south": 5, "north": 3, "middle": 2})
    found = slalom.solve(M, a, b, exact=True)
    assert found.to_pandas().equals(
        pd.DataFrame(np.array([[3.0, 0, 0], [0, 2, 5]]), M.index, M.columns)
    )
    assert list(found.to_pandas("potentials")[1].index) == list(M.columns)
    assert_allclose(found.apply(b), [9, 29])
    assert slalom.minimize(M, a).to_pandas().index.equals(M.columns)
    assert slalom.barycenter(M, reg=0.1).to_pandas().index.equals(M.columns)
    moved = slalom.solve_sample(M, M.iloc[:, ::-1] + 1, exact=True).map(M.iloc[::-1, ::-1])
    assert moved.equals(M.iloc[::-1] + 1.0)


@pytest.mark.parametrize("terminal", [False, True])
def test_verbose_shows_the_last_iteration(problem, monkeypatch, terminal):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    monkeypatch.setattr(sys, "stderr", Stream())
    found = slalom.solve(*problem, reg=0.01, verbose=True)
    text = sys.stderr.getvalue()
    assert f"iteration {found.iterations} " in text and text.endswith("\n")
    assert ("\r" in text) == terminal
    slalom.solve_batch(None, [problem[0]] * 3, reg=0.1, verbose=True)
    assert sys.stderr.getvalue().splitlines()[-1].startswith("solve 3 ")


def test_plots_show_the_answer(clouds, problem, random):
    def axes():
        return Figure().add_subplot()

    exact = slalom.solve_sample(clouds[0], clouds[0] + 1, exact=True)
    lines = slalom.plot.plan(exact, axes()).collections[0].get_segments()
    assert_allclose(np.diff(lines, axis=1), np.ones((23, 1, 2)))
    iterations = []
    found = slalom.solve(*problem, reg=0.1, callback=iterations.append)
    assert_allclose(slalom.plot.plan(found, axes()).images[0].get_array(), found.plan)
    assert slalom.plot.convergence(iterations, axes()).lines[0].get_ydata()[-1] <= 1e-6
    mean = slalom.barycenter(random.random((2, 6, 6)))
    assert_allclose(slalom.plot.barycenter(mean, axes()).images[0].get_array(), mean.barycenter)
