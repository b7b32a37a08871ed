import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import slalom


def read_only(array):
    array.flags.writeable = False
    return array


FORMS = {
    "list": np.ndarray.tolist,
    "int": lambda x: x.astype(np.int64),
    "uint8": lambda x: x.astype(np.uint8),
    "float16": lambda x: x.astype(np.float16),
    "float32": lambda x: x.astype(np.float32),
    "big-endian": lambda x: x.astype(">f8"),
    "fortran": np.asfortranarray,
    "fortran float32": lambda x: np.asfortranarray(x, np.float32),
    "strided": lambda x: np.repeat(x, 2, -1)[..., ::2],
    "reversed": lambda x: x[::-1].copy()[::-1],
    "unaligned": lambda x: np.frombuffer(b"\0" + x.tobytes(), offset=1).reshape(x.shape),
    "read-only": lambda x: read_only(x.copy()),
    "masked nowhere": np.ma.array,
    "pandas": lambda x: pd.DataFrame(x) if x.ndim == 2 else pd.Series(x),
    "nullable": lambda x: (pd.DataFrame(x) if x.ndim == 2 else pd.Series(x)).astype("Int64"),
}
CALLS = {
    "solve": lambda M, a, b: slalom.solve(M, a, b, reg=2, normalize=True).plan,
    "sample": lambda M, a, b: slalom.solve_sample(M, M, a, a, reg=20).plan,
    "grid": lambda M, a, b: slalom.solve_grid(M, M, reg=0.1).plan,
    "barycenter": lambda M, a, b: slalom.barycenter(M, weights=a, reg=0.1).barycenter,
    "minimize": lambda M, a, b: slalom.minimize(M, a, prior=b, tol=1e-12).x,
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_same_numbers_gives_the_same_answer(random, form, call):
    arrays = [random.integers(1, 10, shape).astype(float) for shape in ((4, 6), 4, 6)]
    assert_allclose(CALLS[call](*map(FORMS[form], arrays)), CALLS[call](*arrays), atol=1e-10)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_contiguous_input_is_neither_copied_nor_changed(random, dtype, order):
    M = np.asarray(random.random((300, 400)), dtype, order)
    before = M.copy()
    tracemalloc.start()
    slalom.solve(M, reg=0.1)
    slalom.minimize(M, np.ones(300))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < M.nbytes / 4
    assert_array_equal(M, before)


def test_a_result_keeps_its_cost_alive(problem):
    M, a, b = problem
    result = slalom.solve(M.copy(), a, b, reg=0.1)
    litter = [np.full_like(M, len(M) + at) for at in range(20)]
    assert_array_equal(result.plan, slalom.solve(M, a, b, reg=0.1).plan)
    del litter


@pytest.mark.parametrize(
    ("name", "value", "kind"),
    [
        ("M", [[0, 1], [1]], ValueError),
        ("M", [0, 1], ValueError),
        ("M", [[0, np.nan], [1, 0]], ValueError),
        ("M", np.zeros((0, 2)), ValueError),
        ("M", np.eye(2) * 1j, TypeError),
        ("M", [["0", "1"], ["1", "0"]], TypeError),
        ("M", None, TypeError),
        ("M", np.ma.masked_equal(np.eye(2), 0), ValueError),
        ("a", [1], ValueError),
        ("a", [1.5, -0.5], ValueError),
        ("a", [0, 0], ValueError),
        ("a", [1, 1], ValueError),
        ("a", pd.Series(["0.5", "0.5"]), TypeError),
        ("b", [np.inf, 1], ValueError),
        ("b", [None, 1], TypeError),
        ("reg", 0, ValueError),
        ("reg", np.nan, ValueError),
        ("reg", "0.1", TypeError),
        ("eps", 0.1, ValueError),
        ("unbalanced", -1, ValueError),
        ("unbalanced", (1, 2, 3), ValueError),
        ("unbalanced", True, TypeError),
        ("normalize", "no", TypeError),
        ("method", "sinkhorn", ValueError),
        ("method", 1, TypeError),
        ("tol", -1, ValueError),
        ("max_iter", -1, ValueError),
        ("max_iter", 2.5, ValueError),
        ("max_iter", 10**30, ValueError),
        ("time_limit", -1, ValueError),
        ("time_limit", np.nan, ValueError),
        ("threads", 0, ValueError),
        ("threads", 10**6, ValueError),
        ("warm_start", [1, 2, 3], ValueError),
        ("warm_start", [np.nan, 0], ValueError),
        ("callback", 3, TypeError),
        ("average", True, ValueError),
        ("numItermax", 3, TypeError),
    ],
)
def test_bad_input_is_refused_by_name(name, value, kind):
    with pytest.raises(kind, match=rf"^[^:]*\b{name}\b") as raised:
        slalom.solve(**{"M": 1 - np.eye(2), "reg": 0.1, name: value})
    assert type(raised.value) is kind


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("eps", lambda: slalom.solve(np.eye(2), eps=-1)),
        ("unbalanced", lambda: slalom.solve(np.eye(2), unbalanced=1)),
        ("divergence", lambda: slalom.solve(np.eye(2), divergence=True)),
        ("X_a", lambda: slalom.solve_sample([[np.nan]], [[0]])),
        ("X_a", lambda: slalom.solve_sample([], [[0]])),
        ("X_b", lambda: slalom.solve_sample([[0, 1]], [[0]])),
        ("metric", lambda: slalom.solve_sample([[0]], [[0]], metric="manhattan")),
        ("a and b", lambda: slalom.solve_grid([[1]], [1])),
        ("a and b", lambda: slalom.solve_grid([], [])),
        ("a and b", lambda: slalom.solve_grid(1, 1)),
        ("spacing", lambda: slalom.solve_grid([1, 1], [1, 1], spacing=[1, 2])),
        ("histograms", lambda: slalom.barycenter([])),
        ("histograms", lambda: slalom.barycenter([1, 2])),
        ("histograms", lambda: slalom.barycenter([[1, 2], [1]])),
        ("histograms", lambda: slalom.barycenter([[1, 2], [-1, 2]])),
        ("histograms", lambda: slalom.barycenter([[1, 2]], np.eye(3))),
        ("weights", lambda: slalom.barycenter([[1, 2]], weights=[1, 1])),
        ("M", lambda: slalom.barycenter([[1, 2]], [np.eye(2)] * 2)),
        ("A", lambda: slalom.minimize([[np.nan]], [1])),
        ("b", lambda: slalom.minimize([[1]], [1, 2])),
        ("objective", lambda: slalom.minimize([[1]], [1], objective="cubic")),
        ("prior", lambda: slalom.minimize([[1]], [1], objective="entropy", prior=-1)),
        ("lower", lambda: slalom.minimize([[1]], [1], lower=[0, 0])),
        ("lower", lambda: slalom.minimize([[1]], [1], hessian=[[1]], lower=[0, 0])),
        ("weights", lambda: slalom.minimize([[1]], [1], objective="entropy", weights=[2, 2])),
        ("blocks", lambda: slalom.minimize([[1]], [1], blocks=[0, 1])),
        ("pairs", lambda: slalom.solve_batch([([1], [1], [1])], [[0]], reg=1)),
        ("pairs", lambda: slalom.solve_batch([([1], [-1])], [[0]], reg=1)),
        ("M", lambda: slalom.solve_multimarginal([[1, 1], [1, 1, 0]], np.zeros((3, 2)), reg=1)),
        ("marginals", lambda: slalom.solve_multimarginal([[1], [-1]], [[0]], reg=1)),
    ],
)
def test_each_function_names_its_own_arguments(name, call):
    with pytest.raises(ValueError, match=f"^{name}:"):
        call()


ON_A_GRID = {
    "barycenter_sample": lambda x, y, **rest: slalom.barycenter([x, y], reg=0.1, **rest),
    "solve_sample": lambda x, y, **rest: slalom.solve_grid(x, y, reg=0.1, **rest),
    "solve_sample(?#batch)": lambda x, y, **rest: slalom.solve_batch([(x, y)], reg=0.1, **rest),
}


@pytest.mark.parametrize("advice", ON_A_GRID)
@pytest.mark.parametrize("shape", [(60, 2), (9, 3), (80, 12)])
def test_clouds_are_not_read_as_pictures_in_silence(random, advice, shape):
    x, y = random.random((2, *shape))
    with pytest.warns(UserWarning, match=advice):
        ON_A_GRID[advice](x, y)
    with pytest.raises(ValueError, match=advice):
        ON_A_GRID[advice](x - 0.5, y)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("call", ON_A_GRID.values())
def test_narrow_histograms_pass_in_silence(random, call):
    x, y = random.random((2, 60, 2))
    call(x, y, spacing=0.02)
    call(x / x.sum(), y / y.sum())
    call(*random.random((2, 9, 7)))
    call(*(np.outer(np.hanning(60) ** power, np.hanning(8)) for power in (1, 3)))
