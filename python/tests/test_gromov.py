"""Gromov-Wasserstein, against POT."""

import pickle

import numpy as np
import ot
import pandas as pd
import pytest
import scipy.sparse

import slalom

RANDOM = np.random.default_rng(5)
X, Y = RANDOM.random((30, 2)) ** 2, RANDOM.random((24, 3)) ** 2
F, G = RANDOM.random((30, 2)), RANDOM.random((24, 2))
A, B = ot.unif(30), RANDOM.dirichlet([9] * 24)


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean"])
def test_matrices_and_clouds_give_pots_plan(metric):
    spaces = ot.dist(X, metric=metric), ot.dist(Y, metric=metric)
    plan, log = ot.gromov.entropic_gromov_wasserstein(*spaces, A, B, epsilon=0.02, log=True)
    for found in [
        slalom.solve_gromov(*spaces, None, 7 * B, reg=0.02),
        slalom.solve_gromov(scipy.sparse.csr_array(spaces[0]), spaces[1], A, B, reg=0.02),
        slalom.solve_gromov_sample(X, Y, A, B, metric=metric, reg=0.02),
    ]:
        assert found.loss == pytest.approx(log["gw_dist"], rel=1e-5)
        assert np.abs(pickle.loads(pickle.dumps(found)).plan - plan).sum() < 1e-5
        assert np.allclose(found.apply(Y), plan @ Y, atol=1e-6)
        for start in (found, found.plan, found.sparse_plan()):
            again = slalom.solve_gromov(*spaces, A, B, reg=0.02, warm_start=start)
            assert again.objectives[0] == pytest.approx(found.objective, rel=1e-4)


def test_features_are_a_cost_or_points():
    given = ot.dist(F, G), ot.dist(X), ot.dist(Y), A, B
    loss = ot.gromov.entropic_fused_gromov_wasserstein2(*given, epsilon=0.02, alpha=0.7)
    for fused in ({"M": given[0]}, {"features": (F, G)}):
        found = slalom.solve_gromov_sample(X, Y, A, B, reg=0.02, alpha=0.7, **fused)
        assert found.loss == pytest.approx(loss, rel=1e-5)
        assert found.feature_cost == pytest.approx((given[0] * found.plan).sum(), rel=1e-5)


@pytest.mark.parametrize("name", ["gromov_wasserstein", "fused_gromov_wasserstein"])
@pytest.mark.parametrize("ending", ["", "2"])
@pytest.mark.parametrize("extra", [{}, {"max_iter": 2}, {"loss_fun": "kl_loss"}])
def test_pots_names_give_pots_answers(name, ending, extra):
    given = [ot.dist(F, G)] * ("fused" in name) + [ot.dist(X) + 0.5, ot.dist(Y) + 0.5, A, B]
    ours, theirs = (
        getattr(module.gromov, f"entropic_{name}{ending}")(*given, epsilon=0.05, log=True, **extra)
        for module in (slalom.pot, ot)
    )
    assert np.allclose(ours[0], theirs[0], atol=1e-6) and ours[1].keys() == theirs[1].keys()
    assert all(
        np.allclose(ours[1][key], theirs[1][key], atol=1e-6) for key in ours[1].keys() - {"err"}
    )


def test_a_patched_pot_runs_on_slalom():
    spaces = ot.dist(X), ot.dist(Y)
    slalom.pot.patch()
    try:
        plan = ot.gromov.entropic_gromov_wasserstein(*spaces, epsilon=0.02)
    finally:
        slalom.pot.unpatch()
    assert np.array_equal(
        plan, slalom.pot.gromov.entropic_gromov_wasserstein(*spaces, epsilon=0.02)
    )


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"C_a": X}, "C_a"),
        ({"C_b": np.full((3, 3), np.nan)}, "C_b"),
        ({"a": -A}, "a"),
        ({"M": F}, "M"),
        ({"alpha": 0.5}, "alpha"),
        ({"reg": -1}, "reg"),
        ({"warm_start": np.ones((24, 30))}, "warm_start"),
    ],
)
def test_bad_input_is_named(change, named):
    with pytest.raises(ValueError, match=f"^{named}:"):
        slalom.solve_gromov(**{"C_a": ot.dist(X), "C_b": ot.dist(Y), **change})


def test_a_callback_stops_the_solve():
    with pytest.warns(slalom.ConvergenceWarning):
        found = slalom.solve_gromov_sample(X, Y, callback=lambda step: step.stage > 3)
    assert found.status == "interrupted" and found.plan.sum() == pytest.approx(1)


def test_labels_order_the_columns_and_name_the_plan():
    names = [f"p{at}" for at in range(30)]
    labelled = pd.DataFrame(ot.dist(X), names, names).iloc[:, ::-1]
    found, plain = (slalom.solve_gromov(side, ot.dist(Y)) for side in (labelled, ot.dist(X)))
    assert list(found.to_pandas().index) == names and np.allclose(found.plan, plain.plan)
