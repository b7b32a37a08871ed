"""Inequalities and merely convex objectives, against SciPy's solvers."""

import gzip
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import slalom


@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array, aslinearoperator])
def test_a_linear_program_agrees_with_highs(random, stored):
    A, costs = random.uniform(0, 1, (40, 60)), -random.uniform(1, 2, 60)
    peer = optimize.linprog(costs, A, np.ones(40), bounds=(0, 0.2))
    result = slalom.minimize(
        stored(A), row_upper=1, objective="linear", linear=costs, lower=0, upper=0.2, blocks=3
    )
    assert_allclose(result.x, peer.x, atol=1e-6)
    assert_allclose(result.multipliers, -peer.ineqlin.marginals, atol=1e-5)
    assert max(result.row_error, result.dual_residual) <= 1e-6


def test_soft_rows_are_a_ridge_regression(random):
    A, b, deviations = random.normal(size=(9, 5)), random.normal(size=9), random.uniform(1, 2, 9)
    scaled = A / deviations[:, None]
    expected = np.linalg.solve(np.eye(5) + scaled.T @ scaled, scaled.T @ (b / deviations))
    result = slalom.minimize(A, b, soft=deviations, constant=3)
    assert_allclose(result.x, expected, atol=1e-5)
    misses = (A @ expected - b) / deviations
    assert_allclose(result.objective, 3 + (expected @ expected + misses @ misses) / 2, rtol=1e-6)


def test_a_resumed_result_still_pickles(random):
    A, options = (
        random.normal(size=(5, 9)),
        {"hessian": sparse.diags([0.0] + [1.0] * 8), "lower": -9},
    )
    A = sparse.csr_array(A)
    first = slalom.minimize(A, row_lower=1, **options)
    assert slalom.minimize(A, row_lower=1.01, warm_start=first, **options).reused_analysis
    copy = pickle.loads(pickle.dumps(first))
    assert slalom.minimize(A, row_lower=1, warm_start=copy, **options).iterations == 0


def test_rows_in_conflict_are_named_by_number_or_label():
    A = np.array([[1, 1, 0], [0, 0, 1], [1, 0, 0]])
    with pytest.raises(slalom.InfeasibleError, match=r"row 0, row 2 \(counted from 0\)") as raised:
        slalom.minimize(A, [1, 1, 2], objective="entropy")
    assert raised.value.result.conflict == (0, 2)
    totals = pytest.importorskip("pandas").Series([1, 1, 2], ["adults", "children", "women"])
    with pytest.raises(slalom.InfeasibleError, match="row 'adults', row 'women'"):
        slalom.minimize(A, totals, objective="entropy")


def test_endless_descent_raises_with_its_direction():
    with pytest.raises(slalom.UnboundedError) as raised:
        slalom.minimize([[1, -1]], [1], objective="linear", linear=[-1, 0], lower=0)
    assert_allclose(raised.value.result.certificate, [0.5**0.5] * 2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "b: give either"),
        ({"b": [1], "row_lower": 0}, "b: give either"),
        ({"row_lower": 2, "row_upper": 1}, "row_lower: row 0"),
        ({"b": [1], "soft": -1}, "soft"),
        ({"b": [1], "linear": [1, np.nan]}, "linear"),
        ({"b": [1], "objective": "linear"}, "linear"),
        ({"b": [1], "hessian": [[1, 2], [2, 1]]}, "convex"),
        ({"b": [1], "objective": "l1", "hessian": np.eye(2)}, "hessian"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        slalom.minimize([[1, 1]], **arguments)


def test_a_gzipped_model_is_maximised_and_a_damaged_one_refused(tmp_path):
    text = b"OBJSENSE MAX\nROWS\n N gain\n L hours\nCOLUMNS\n a gain 3 hours 2\nRHS\n r hours 8\n"
    path = tmp_path / "model.mps.gz"
    path.write_bytes(gzip.compress(text + b"ENDATA"))
    model = slalom.read_model(path)
    result = model.solve()
    assert_allclose([result.objective, *result.multipliers], [12, -1.5], rtol=1e-5)
    assert model.solve(warm_start=result).iterations == 0
    path.write_bytes(text + b"BOUNDS\n BV b a\nENDATA")
    with pytest.raises(ValueError, match=r"model\.mps\.gz: line 10: integer"):
        slalom.read_model(path)
