"""The exact and the general solvers of `slalom.pot`, against the real POT."""

import pickle

import numpy as np
import ot
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import coo_array

from slalom import pot


def assert_alike(ours, theirs, atol=1e-9):
    """The same types, shapes and values, all the way down."""
    assert type(ours) is type(theirs)
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = ([log[key] for key in theirs] for log in (ours, theirs))
    if isinstance(ours, list | tuple):
        for pair in zip(ours, theirs, strict=True):
            assert_alike(*pair, atol)
    elif hasattr(ours, "toarray"):
        assert_alike(ours.toarray(), theirs.toarray(), atol)
    elif ours is None or isinstance(ours, str):
        assert ours == theirs
    else:
        assert np.result_type(ours) == np.result_type(theirs)
        assert_allclose(ours, theirs, atol=atol, strict=True)


def check(name, *arguments, atol=1e-9, **keywords):
    assert_alike(*(getattr(each, name)(*arguments, **keywords) for each in (pot, ot)), atol)


@pytest.mark.parametrize("name", ["emd", "emd2"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_values_types_and_logs(problem, name, dtype):
    M, a, b = (array.astype(dtype) for array in problem)
    atol = 1e-9 if dtype is np.float64 else 1e-6
    check(name, a, b, M, atol=atol)
    check(name, a, b, M, log=True, atol=atol)
    check(name, [], b, M, atol=atol)
    check(name, [], [], M, atol=atol)


def test_lists_several_targets_and_the_plan_in_the_log(problem, random):
    M, a, b = problem
    check("emd", a.tolist(), b.tolist(), M.tolist())
    check("emd2", a, b, M, return_matrix=True)
    targets = random.dirichlet(np.ones(31), 3).T
    check("emd2", a, targets, M)
    check("emd2", a, targets, M, log=True)


def test_a_sparse_cost_gives_a_sparse_plan(problem, random):
    M, a, b = problem
    M = coo_array(M * (random.random(M.shape) < 0.7))
    check("emd", a, b, M)
    check("emd2", a, b, M)


def test_potentials_are_feasible_at_points_without_mass(problem):
    M, a, b = problem
    a, b = (np.append(side[:-2], [side[-2:].sum(), 0]) for side in (a, b))
    _, log = pot.emd(a, b, M, log=True)
    assert (log["u"][:, None] + log["v"] <= M + 1e-12).all()
    assert_allclose([log["u"] @ a, log["v"] @ b], ot.emd2(a, b, M) / 2)
    assert_allclose(pot.emd2(a, b, M, potentials_init=(log["u"], log["v"])), log["cost"])


def test_every_entry_is_tight_between_bumps_with_long_tails():
    x, y = np.arange(500.0), np.arange(600.0)
    a, b = np.exp(-((x - 300) ** 2) / 50), np.exp(-((y - 400) ** 2) / 200)
    M = abs(x[:, None] - y)
    plan, log = pot.emd(a / a.sum(), b / b.sum(), M, log=True)
    assert_allclose((log["u"][:, None] + log["v"])[plan > 0], M[plan > 0], atol=1e-9)
    assert_allclose(plan.sum(1), a / a.sum(), atol=1e-14)


def test_pots_refusals_and_warnings(problem, random):
    M, a, b = problem
    for wrong in (2 * b, b[1:]):
        with pytest.raises(AssertionError):
            pot.emd(a, wrong, M)
    check("emd", a, 2 * b, M, check_marginals=False)
    with pytest.warns(UserWarning, match="integer"):
        check("emd", np.array([3, 4]), np.array([1, 1, 5]), M[:2, :3])
    with pytest.warns(DeprecationWarning, match="numThreads"):
        pot.emd(a, b, M, numThreads=2)
    with pytest.warns(UserWarning, match="numItermax"):
        assert (
            pot.emd([], [], random.random((700, 700)), numItermax=0, log=True)[1]["result_code"]
            == 3
        )
    with pytest.warns(UserWarning, match="infeasible"):
        assert pot.emd([], [], coo_array([[1.0, 0], [1, 0]]), log=True)[1]["result_code"] == 0


@pytest.mark.parametrize("name", ["emd_1d", "emd2_1d"])
@pytest.mark.parametrize(
    ("metric", "p"), [("sqeuclidean", 1), ("cityblock", 3), ("minkowski", 2.5)]
)
def test_a_line(problem, clouds, name, metric, p):
    (_, a, b), x, y = problem, clouds[0][:, 0], clouds[1][:, :1]
    check(name, x, y, metric=metric, p=p)
    check(name, x, y, a, b, metric=metric, p=p, log=True)
    check(name, x, y, a, b, metric=metric, p=p, log=True, dense=False)


@pytest.mark.parametrize("p", [1, 2, 3.5])
def test_wasserstein_1d(problem, clouds, p):
    (_, a, b), (x, y) = problem, clouds
    check("wasserstein_1d", x[:, 0], y[:, 0], p=p)
    check("wasserstein_1d", x.round(1), y.round(1), a, b, p=p)
    check("wasserstein_1d", x.astype(np.float32), y.astype(np.float32), p=p, atol=1e-6)
    check("wasserstein_1d", x[:, 0], y[:, 0], a, 2 * b, p=p)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"reg": 0.1},
        {"reg": 0.1, "reg_type": "entropy"},
        {"reg": 0.1, "unbalanced": 0.5},
        {"reg": 0.1, "reg_type": "L2"},
    ],
    ids=str,
)
@pytest.mark.parametrize("total", [1, 3])
def test_solve_and_solve_sample(problem, clouds, keywords, total):
    M, a, b = problem
    for name, given in (("solve", [M]), ("solve_sample", clouds)):
        ours, theirs = (
            getattr(each, name)(*given, total * a, total * b, **keywords) for each in (pot, ot)
        )
        for field in ("value", "value_linear", "plan", "marginal_a", "marginal_b"):
            assert_allclose(getattr(ours, field), getattr(theirs, field), atol=1e-7, err_msg=field)
        assert_allclose(*(np.add.outer(*each.potentials) for each in (ours, theirs)), atol=1e-6)


def test_a_lazy_plan_and_other_metrics(clouds):
    ours, theirs = (each.solve_sample(*clouds, reg=0.1, lazy=True) for each in (pot, ot))
    for key in (slice(None), slice(3, 11, 2), (slice(2, 5), slice(7, 9))):
        assert_allclose(ours.lazy_plan[key], theirs.lazy_plan[key], atol=1e-7)
    assert_allclose(ours.lazy_plan[4], ours.plan[4])
    assert_allclose(*(each.solve_sample(*clouds, metric="chebyshev").value for each in (pot, ot)))


def test_the_functions_can_go_to_other_processes():
    assert pickle.loads(pickle.dumps(pot.emd2)) is pot.emd2 is pot.lp.emd2
