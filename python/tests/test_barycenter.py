import pickle

import numpy as np
import ot
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import slalom


def test_a_grid_agrees_with_pot_on_its_cost_matrix(random):
    pictures, weights = random.random((3, 4, 6)), np.array([0.2, 0.3, 0.5])
    result = slalom.barycenter(pictures, weights=10 * weights, reg=0.05, tol=1e-11)
    columns = pictures.reshape(3, -1).T / pictures.sum((1, 2))
    M = ot.dist(np.argwhere(pictures[0]) / 5)
    expected = ot.barycenter(columns, M, 0.05, weights, "sinkhorn_log", stopThr=1e-13)
    assert_allclose(result.barycenter, expected.reshape(4, 6), atol=1e-10)
    assert_allclose(result.cost, weights @ [(plan * M).sum() for plan in result.plans])
    assert_allclose(result.apply(np.ones((4, 6)), 1).ravel(), columns[:, 1])
    again = slalom.barycenter(pictures, weights=weights, reg=0.05, warm_start=result)
    assert again.iterations == 0


def test_each_measure_may_have_its_own_support(random):
    histograms = [random.dirichlet(np.ones(size)) for size in (3, 5, 4)]
    costs = [random.random((len(each), 6)) for each in histograms]
    result = slalom.barycenter(histograms, costs, weights=[1, 1, 0], reg=0.1, tol=1e-11)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.plans[2] is None
    for at in range(2):
        expected = ot.sinkhorn(histograms[at], result.barycenter, costs[at], 0.1, stopThr=1e-13)
        assert_allclose(result.plans[at], expected, atol=1e-10)
        assert_array_equal(copy.plans[at], result.plans[at])


def test_debiasing_gives_back_a_repeated_measure():
    bump = np.exp(-(np.linspace(-3, 3, 30) ** 2))
    blurred, sharp = (slalom.barycenter([bump, bump], debias=debias) for debias in (False, True))
    assert blurred.reg == pytest.approx(2 / 29**2)
    assert np.abs(sharp.barycenter - bump / bump.sum()).sum() < 1e-4
    assert np.abs(blurred.barycenter - bump / bump.sum()).sum() > 1e-2


def test_bounds_hold_the_optimum():
    result = slalom.barycenter([[1, 0, 0], [0, 0, 1]], eps=1e-4)
    assert result.upper - 1e-4 <= result.lower <= 0.25 <= result.upper


@pytest.mark.parametrize("weights", [None, np.array([0.2, 0.3, 0.5])])
def test_unbalanced_agrees_with_pot_on_a_matrix_and_on_a_grid(random, weights):
    pictures = random.random((3, 4, 6)) * np.array([1, 5, 0.2])[:, None, None]
    A, M = pictures.reshape(3, -1).T, ot.dist(np.argwhere(pictures[0]) / 5)
    arguments = {"weights": weights, "stopThr": 1e-12, "numItermax": 100_000, "log": True}
    expected, their_log = ot.barycenter_unbalanced(A, M, 0.05, 0.7, **arguments)
    found, log = slalom.pot.barycenter_unbalanced(A, M, 0.05, 0.7, **arguments)
    assert_allclose(found, expected, rtol=1e-8)
    for name in ("logu", "logv"):
        assert_allclose(log[name], their_log[name], atol=1e-7)
    result = slalom.barycenter(pictures, weights=weights, reg=0.05, unbalanced=0.7, tol=1e-11)
    assert_allclose(result.barycenter, expected.reshape(4, 6), rtol=1e-8)


@pytest.mark.parametrize("reg", [None, 0.05])
def test_free_support_ends_where_pot_does(random, reg):
    clouds = [random.random((size, 2)) + at for at, size in enumerate((30, 41, 25))]
    masses = [random.dirichlet(np.full(len(cloud), 5)) for cloud in clouds]
    start, weights = random.random((6, 2)), np.array([0.5, 0.2, 0.3])
    module, name, rest = ("lp", "free_support_barycenter", ())
    if reg:
        module, name, rest = ("bregman", "free_support_sinkhorn_barycenter", (reg,))

    def run(package):
        function = getattr(getattr(package, module), name)
        options = {"weights": weights, "stopThr": 1e-13, "numItermax": 2000}
        return function(clouds, masses, start, *rest, **options)

    expected, found = run(ot), run(slalom.pot)
    assert_allclose(found, expected, atol=1e-5 if reg else 1e-12)
    slalom.pot.patch()
    try:
        assert_array_equal(run(ot), found)
    finally:
        slalom.pot.unpatch()


def test_a_sample_barycenter_has_plans_pickles_and_resumes(random):
    clouds = [random.normal(size=(size, 3)) for size in (50, 35, 8)]
    result = slalom.barycenter_sample(clouds, weights=[1, 3, 0], size=10)
    losses = [ot.emd2([], [], ot.dist(cloud, result.points)) for cloud in clouds[:2]]
    assert_allclose(result.cost, np.dot([0.25, 0.75], losses))
    copy = pickle.loads(pickle.dumps(result))
    assert copy.plans[2] is None
    assert_allclose((copy.plans[0] * ot.dist(clouds[0], result.points)).sum(), losses[0])
    assert_allclose(result.sparse_plan(1).sum(0), result.masses)
    again = slalom.barycenter_sample(clouds, weights=[1, 3, 0], warm_start=result)
    assert again.iterations == 1
    assert_allclose(again.points, result.points)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"measures": np.ones((4, 2))}, "measures: expected a list"),
        ({"measures": [np.ones((4, 2)), np.ones((4, 3))]}, "measures: in number 1"),
        ({"masses": [[1, 1]]}, "masses: has 1 lists"),
        ({"init": np.ones((2, 3))}, "init: each point"),
        ({"init": np.ones((2, 2)), "size": 2}, "init and size"),
        ({"b": [1, 1]}, "b: "),
        ({"reg": -1}, "reg: "),
    ],
)
def test_bad_clouds_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        slalom.barycenter_sample(**{"measures": np.ones((2, 4, 2)), **arguments})
