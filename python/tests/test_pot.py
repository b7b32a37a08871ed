"""`slalom.pot` against the real POT."""

import inspect
from pathlib import Path

import numpy as np
import ot
import pytest
from numpy.testing import assert_allclose

import slalom
from slalom import pot

pytestmark = pytest.mark.filterwarnings("ignore:If reg_type = entropy")
TIGHT = {"stopThr": 1e-12, "numItermax": 100_000}


def both(name, *arguments, **keywords):
    """Our answer and POT's."""
    theirs = getattr(ot.unbalanced if "unbalanced" in name else ot.bregman, name)
    return (function(*arguments, **TIGHT, **keywords) for function in (getattr(pot, name), theirs))


def assert_same(ours, theirs):
    assert (type(ours), ours.shape, ours.dtype) == (type(theirs), theirs.shape, theirs.dtype)
    assert_allclose(ours, theirs, atol=1e-9)


@pytest.mark.parametrize("native", pot.NATIVE, ids=lambda native: native.function.__name__)
def test_signatures(native):
    def parameters(function):
        return [
            (p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()
        ]

    name = native.function.__name__
    theirs = parameters(getattr(getattr(ot, native.module), name))
    if name == "sinkhorn2":
        theirs = [(key, kind, key == "warn" or default) for key, kind, default in theirs]
    assert parameters(getattr(getattr(pot, native.module), name)) == theirs
    assert name in pot.__all__ or name not in ot.__all__
    stub = Path(pot.__file__).with_name(f"{native.module}.pyi")
    assert f"import {name} as {name}\n" in stub.read_text()


@pytest.mark.parametrize("name", ["sinkhorn", "sinkhorn2"])
@pytest.mark.parametrize("method", ["sinkhorn", "Sinkhorn_Log", "sinkhorn_stabilized"])
def test_values_and_log_keys(problem, name, method):
    M, a, b = problem
    (ours, our_log), (theirs, their_log) = both(name, a, b, M, 0.1, method, log=True)
    assert_same(ours, theirs)
    assert our_log.keys() >= their_log.keys()
    assert our_log["err"][-1] <= 1e-12 < our_log["err"][0]


@pytest.mark.parametrize("name", ["sinkhorn", "sinkhorn2"])
def test_empty_lists_and_a_matrix_of_targets(problem, random, name):
    M, a, _ = problem
    assert_same(*both(name, [], [], M, 0.1))
    for count in (1, 3):
        assert_same(*both(name, a, random.dirichlet(np.ones(31), count).T, M, 0.1))


def test_float32_stays_float32(problem):
    M, a, b = (array.astype(np.float32) for array in problem)
    for name in ("sinkhorn", "sinkhorn2"):
        ours, theirs = (getattr(module, name)(a, b, M, 0.1, stopThr=1e-7) for module in (pot, ot))
        assert ours.dtype == theirs.dtype
        assert_allclose(ours, theirs, atol=1e-6)


def test_the_scalings_make_the_plan(problem, random):
    M, a, b = problem
    b = np.append(b[:-2], [b[-2:].sum(), 0])
    plan, log = pot.sinkhorn(2 * a, 2 * b, M, 0.1, log=True)
    assert_allclose(log["u"][:, None] * np.exp(-M / 0.1) * log["v"], plan)
    assert pot.sinkhorn(2 * a, 2 * b, M, 0.1, warmstart=(log["log_u"], log["log_v"])).any()
    costs, log = pot.sinkhorn(a, random.dirichlet(np.ones(31), 3).T, M, 0.1, log=True)
    assert_allclose(np.einsum("ik,ij,jk->k", log["u"], M * np.exp(-M / 0.1), log["v"]), costs)
    assert log["v"].shape == (31, 3)


def test_pots_own_warm_starts_leave_nothing_to_do(problem):
    M, a, b = problem
    log = ot.sinkhorn(a, b, M, 0.1, log=True, **TIGHT)[1]
    start = np.log(log["u"]), np.log(log["v"])
    assert pot.sinkhorn(a, b, M, 0.1, log=True, warmstart=start)[1]["niter"] == 0
    start = ot.sinkhorn(a, b, M, 0.1, "sinkhorn_stabilized", log=True, **TIGHT)[1]["warmstart"]
    log = pot.sinkhorn(a, b, M, 0.1, "sinkhorn_stabilized", log=True, warmstart=start)[1]
    assert log["n_iter"] == 0


@pytest.mark.parametrize("reg_m", [0.7, (0.5, 2.0), (np.inf, 1.0)])
@pytest.mark.parametrize("reference", ["kl", "entropy", "c"])
def test_unbalanced(problem, random, reg_m, reference):
    M, a, b = problem
    chosen = {"c": random.random(M.shape)} if reference == "c" else {"reg_type": reference}
    arguments = (1.5 * a, 2 * b, M, 0.1, reg_m)
    (ours, our_log), (theirs, log) = both("sinkhorn_unbalanced", *arguments, log=True, **chosen)
    assert_same(ours, theirs)
    for key in log.keys() - {"err"}:
        assert_allclose(our_log[key], log[key], atol=1e-7, err_msg=key)
    start = log["logu"], log["logv"]
    again = pot.sinkhorn_unbalanced(*arguments, warmstart=start, log=True, **chosen)[1]
    assert len(again["err"]) == 1


def test_unbalanced_with_empty_lists_and_a_matrix_of_targets(problem, random):
    M, a, _ = problem
    assert_same(*both("sinkhorn_unbalanced", [], [], M, 0.1, 1.0))
    assert_same(*both("sinkhorn_unbalanced", a, random.random((31, 3)), M, 0.1, 1.0))


@pytest.mark.parametrize(
    ("method", "weights"),
    [
        ("sinkhorn", None),
        ("sinkhorn_log", np.array([0.2, 0.3, 0.5])),
        ("sinkhorn_stabilized", None),
    ],
)
def test_barycenter(random, clouds, method, weights):
    A, M = 2 * random.dirichlet(np.ones(23), 3).T, ot.dist(clouds[0])
    (ours, our_log), (theirs, log) = both("barycenter", A, M, 0.1, weights, method, log=True)
    assert_same(ours, theirs)
    assert our_log.keys() >= log.keys()


def test_unequal_weights_give_the_optimum_that_pots_default_method_misses(random, clouds):
    A, M, weights = random.dirichlet(np.ones(23), 2).T, ot.dist(clouds[0]), np.array([0.1, 0.9])

    def objective(barycenter):
        plans = [ot.sinkhorn(column, barycenter, M, 0.1, **TIGHT) for column in A.T]
        return weights @ [(plan * (M + 0.1 * np.log(plan))).sum() for plan in plans]

    ours, theirs = map(objective, both("barycenter", A, M, 0.1, weights))
    assert ours < theirs - 1e-6


@pytest.mark.parametrize("method", ["sinkhorn", "sinkhorn_log"])
def test_pictures_whose_sides_differ(random, method):
    A, weights = random.dirichlet(np.ones(40), 2).reshape(2, 5, 8), np.array([0.3, 0.7])
    assert_same(*both("convolutional_barycenter2d", A, 0.05, weights, method))


def test_the_scalings_of_pictures(random):
    A = random.dirichlet(np.ones(40), 2).reshape(2, 5, 8)
    (_, ours), (_, theirs) = both("convolutional_barycenter2d", A, 0.05, log=True)
    for at in range(2):
        assert_same(*(np.outer(log["U"][at], log["V"][at]) for log in (ours, theirs)))


@pytest.mark.parametrize("name", ["sinkhorn_knopp", "sinkhorn_log", "sinkhorn_stabilized"])
def test_the_methods_by_name(problem, name):
    M, a, b = problem
    (ours, our_log), (theirs, their_log) = both(name, a, b, M, 0.1, log=True)
    assert_same(ours, theirs)
    assert our_log.keys() >= their_log.keys()


@pytest.mark.parametrize("cost", ["linear", "total"])
def test_the_unbalanced_value(problem, cost):
    M, a, b = problem
    assert_same(*both("sinkhorn_unbalanced2", a, 2 * b, M, 0.1, 0.7, returnCost=cost))
    assert_same(*both("sinkhorn_knopp_unbalanced", a, 2 * b, M, 0.1, 0.7))


def test_debiased_barycenters(random):
    line, weights = np.linspace(0, 1, 12)[:, None], np.array([0.3, 0.7])
    A = 0.3 + np.exp(-((line - [0.3, 0.6]) ** 2) / 0.1)
    A /= A.sum(0)
    assert_same(*both("barycenter_debiased", A, ot.dist(line), 0.01, weights))
    pictures = np.stack([np.outer(A[:, 0], A[:, 1]), np.outer(A[:, 1], A[:, 1])])
    assert_same(*both("convolutional_barycenter2d_debiased", pictures, 0.01, weights))


@pytest.mark.parametrize(
    "metric",
    ["sqeuclidean", "euclidean", "cityblock", "minkowski", "cosine", "correlation", "chebyshev"],
)
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int64])
def test_dist(random, metric, dtype):
    x, y = (random.normal(0, 9, (count, 4)).astype(dtype) for count in (5, 7))
    for arguments in ((x, y), (x,), (x, y, metric, 3, np.arange(4.0, dtype=dtype))):
        keywords = {"metric": metric} if len(arguments) < 3 else {}
        ours, theirs = pot.dist(*arguments, **keywords), ot.dist(*arguments, **keywords)
        assert ours.dtype == theirs.dtype
        assert_allclose(ours, theirs, atol=1e-3 if dtype == np.float32 else 1e-12)
    assert_same(pot.unif(3, type_as=x), ot.unif(3, type_as=x))


def test_dist_far_from_the_origin_and_on_bytes(clouds):
    x, y = clouds
    assert_allclose(pot.dist(x + 1e7, y + 1e7), ot.dist(x, y), atol=1e-7)
    assert pot.dist(np.uint8([[0, 0]]), np.uint8([[255, 255]])) == 2 * 255**2


@pytest.mark.parametrize(
    "call",
    [
        lambda M, a, b, **rest: pot.sinkhorn(a, b, M, 1e-3, **rest),
        lambda M, a, b, **rest: pot.sinkhorn2(a, b, M, 1e-3, **rest),
        lambda M, a, b, **rest: pot.sinkhorn2(a, np.c_[b, b], M, 1e-3, **rest),
        lambda M, a, b, **rest: pot.sinkhorn_unbalanced2(a, b, M, 1e-3, 1, **rest),
        lambda M, a, b, **rest: pot.barycenter(np.c_[a, a[::-1]], M[:, :23], 1e-3, **rest),
    ],
)
def test_stopping_short_warns_the_caller_unless_told_not_to(problem, call):
    with pytest.warns(slalom.ConvergenceWarning) as caught:
        call(*problem, numItermax=2)
    assert caught[0].filename == __file__
    call(*problem, numItermax=2, warn=False)


def test_warn_and_verbose(problem, capsys):
    M, a, b = problem
    with pytest.warns(slalom.ConvergenceWarning):
        pot.sinkhorn(a, b, M, 1e-3, numItermax=2)
    assert not capsys.readouterr().out
    pot.sinkhorn(a, b, M, 1e-3, numItermax=2, warn=False, verbose=True)
    assert "error" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("tau", lambda M, a, b: pot.sinkhorn(a, b, M, 1, "sinkhorn_stabilized", tau=10)),
        ("method", lambda M, a, b: pot.sinkhorn2(a, b, M, 1, "greenkhorn")),
        ("stopThr", lambda M, a, b: pot.sinkhorn(a, b, M, 1, stopThr=-1)),
        ("warmstart", lambda M, a, b: pot.sinkhorn(a, b, M, 1, warmstart=(a, a))),
        ("reg_type", lambda M, a, b: pot.sinkhorn_unbalanced(a, b, M, 1, 1, reg_type="l2")),
        ("reg_m", lambda M, a, b: pot.sinkhorn_unbalanced(a, b, M, 1, -1)),
        ("c", lambda M, a, b: pot.sinkhorn_unbalanced(a, b, M, 1, 1, reg_type="entropy", c=M)),
        ("A", lambda M, a, b: pot.barycenter(np.c_[a, 2 * a], M[:, :23], 1)),
        ("weights", lambda M, a, b: pot.barycenter(np.c_[a, a], M[:, :23], 1, [1, 1])),
        ("stabThr", lambda M, a, b: pot.convolutional_barycenter2d([M], 1, stabThr=0)),
    ],
)
def test_what_is_not_supported_raises(problem, name, call):
    with pytest.raises((TypeError, ValueError), match=f"^{name}:"):
        call(*problem)
