"""Exact and partial transport, against SciPy's and POT's solvers."""

import pickle
from typing import Any

import numpy as np
import ot
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

import slalom
from slalom import pot

RANDOM = np.random.default_rng(0)
X, Y = RANDOM.normal(size=(300, 3)), RANDOM.normal(1, 2, size=(260, 3))
A, B = RANDOM.dirichlet(np.ones(300)), RANDOM.dirichlet(np.ones(260))
M = cdist(X, Y, "sqeuclidean")


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean", "cityblock", "cosine"])
def test_equal_weights_give_the_best_permutation(metric: Any) -> None:
    costs = cdist(X[:260], Y, metric)
    found = slalom.solve_sample(X[:260], Y, metric=metric, exact=True)
    assert sorted(found.permutation) == list(range(260)) and found.support == 260
    paid = costs[np.arange(260), found.permutation].sum()
    assert paid == pytest.approx(costs[linear_sum_assignment(costs)].sum(), rel=1e-12)


def test_the_plan_is_a_sparse_vertex_that_its_potentials_prove() -> None:
    found = pickle.loads(pickle.dumps(slalom.solve(M, A, B, exact=True)))
    plan, (f, g) = found.sparse_plan(), found.potentials
    assert found.cost == pytest.approx(ot.emd2(A, B, M), rel=1e-12)
    assert plan.nnz == found.support <= 559 and found.permutation is None
    assert np.abs(np.r_[plan.sum(1) - A, plan.sum(0) - B]).sum() < 1e-12
    assert (M - f[:, None] - g).min() > -1e-12
    assert f @ A + g @ B == pytest.approx(found.cost, rel=1e-12)


def test_grids_and_sparse_costs_are_solved_and_a_blocked_one_is_infeasible() -> None:
    a, b = RANDOM.random((2, 15, 15)) * (RANDOM.random((2, 15, 15)) < 0.8)
    cells = np.indices((15, 15)).reshape(2, -1).T / 14
    least = ot.emd2(a.ravel() / a.sum(), b.ravel() / b.sum(), ot.dist(cells, cells))
    assert slalom.solve_grid(a, b, exact=True).cost == pytest.approx(least, rel=1e-12)
    assert slalom.solve(csr_array([[0, 1.0], [3.0, 1.0]]), exact=True).cost == 2
    with pytest.raises(slalom.InfeasibleError):
        slalom.solve(csr_array([[0, 1.0], [0, 1.0]]), exact=True)


@pytest.mark.parametrize("mass", [0.05, 0.6, 0.99])
def test_partial_costs_agree_with_pot(mass: float) -> None:
    least = ot.partial.partial_wasserstein2(A, 2 * B, M, mass)
    found = slalom.solve_sample(X, Y, A, 2 * B, mass=mass, exact=True)
    assert (found.cost, found.mass) == pytest.approx((least, mass), rel=1e-10)
    assert pot.partial.partial_wasserstein2(A, 2 * B, M, mass) == pytest.approx(least, rel=1e-10)
    bounded = slalom.solve(M, A, 2 * B, mass=mass)
    assert 0.99 * bounded.upper <= bounded.lower <= least * (1 + 1e-12)
    assert least <= bounded.upper * (1 + 1e-12)


@pytest.mark.parametrize("mass", [None, 0.4])
def test_pots_partial_plans_are_the_same_also_under_the_patch(mass: float | None) -> None:
    problem = A[:30], 1.3 * B[:25] * A[:30].sum() / B[:25].sum(), M[:30, :25]
    mass = mass and mass * A[:30].sum()

    def plans(module: Any) -> list[Any]:
        exact = module.partial.partial_wasserstein(*problem, mass)
        return [exact, module.partial.entropic_partial_wasserstein(*problem, 3.0, mass)]

    theirs, original = plans(ot), ot.partial.partial_wasserstein
    pot.patch()
    try:
        assert ot.partial.partial_wasserstein is not original
        patched = plans(ot)
    finally:
        pot.unpatch()
    np.testing.assert_allclose(plans(pot), theirs, atol=1e-9)
    np.testing.assert_array_equal(patched, plans(pot))


@pytest.mark.parametrize(
    ("keywords", "word"),
    [
        ({"exact": True, "reg": 1.0}, "exact"),
        ({"exact": True, "unbalanced": 1.0}, "unbalanced"),
        ({"mass": 1.5}, "mass"),
        ({"mass": 0.0, "reg": 1.0}, "mass"),
        ({"mass": 0.5, "reg": 1.0, "unbalanced": 1.0}, "mass"),
    ],
)
def test_bad_requests_are_named(keywords: dict[str, Any], word: str) -> None:
    with pytest.raises(ValueError, match=word):
        slalom.solve(M, A, B, **keywords)
