"""Tensors and their gradients. These tests are skipped unless PyTorch is installed."""

import pickle

import numpy as np
import ot
import pytest
from numpy.testing import assert_allclose

import slalom
from slalom import pot

torch = pytest.importorskip("torch")
from slalom.torch import SamplesLoss  # noqa: E402

TIGHT = {"tol": 1e-12}


def leaves(*arrays):
    return [torch.tensor(array, requires_grad=True) for array in arrays]


def gradcheck(function, *arrays):
    assert torch.autograd.gradcheck(function, leaves(*arrays), atol=2e-5, rtol=1e-4)


@pytest.fixture
def small(random):
    """Two clouds and their weights, which do not total 1."""
    x, y = random.random((5, 2)), random.random((4, 2)) + 0.2
    return x, y, random.random(5) + 0.2, random.random(4) + 0.2


MARGINALS = [{"normalize": True}, {"unbalanced": (0.5, 2.0)}, {"unbalanced": (np.inf, 1.0)}]


@pytest.mark.parametrize("marginals", MARGINALS, ids=str)
@pytest.mark.parametrize(
    ("metric", "power", "reg"),
    [
        ("sqeuclidean", 1, 0.1),
        ("euclidean", 1.5, 0.1),
        ("cityblock", 2, 0.3),
        ("cosine", 1, 0.05),
        ("greatcircle", 0.5, 1.0),
    ],
)
def test_gradients_in_points_and_weights(small, marginals, metric, power, reg):
    def values(*inputs):
        found = slalom.solve_sample(
            *inputs, metric=metric, power=power, reg=reg, divergence=True, **marginals, **TIGHT
        )
        return found.cost, found.objective, found.divergence

    gradcheck(values, *small)


@pytest.mark.parametrize("marginals", MARGINALS, ids=str)
def test_gradients_in_a_cost_matrix(random, marginals):
    def values(*inputs):
        found = slalom.solve(*inputs, reg=0.2, divergence=True, **marginals, **TIGHT)
        return found.cost, found.objective, found.divergence, found.plan

    gradcheck(values, random.random((4, 4)), random.random(4) + 0.2, random.random(4) + 0.2)


def test_gradients_of_an_exact_cost_a_grid_and_a_batch(small, random):
    gradcheck(lambda *all: slalom.solve_sample(*all, exact=True, normalize=True).cost, *small)
    pictures = random.random((2, 3, 2)) + 0.2
    gradcheck(lambda a, b: slalom.solve_grid(a, b, reg=0.3, **TIGHT).cost, *pictures)
    gradcheck(
        lambda M: tuple(each.cost for each in slalom.solve_batch(None, M, reg=0.3, **TIGHT)),
        random.random((2, 3, 4)),
    )


def test_gradients_of_partial_transport(small):
    gradcheck(lambda *all: slalom.solve_sample(*all, mass=1, exact=True).cost, *small)
    gradcheck(lambda *all: slalom.solve_sample(*all, mass=1, reg=0.2, **TIGHT).objective, *small)
    with pytest.raises(ValueError, match="only the objective"):
        slalom.solve_sample(*leaves(*small), mass=1, reg=0.2).cost.backward()


def test_forbidden_pairs_and_empty_points_have_finite_gradients(problem):
    M, a, b = problem
    M[::3, ::4], b[5] = np.inf, 0

    def cost(M, a, b):
        return slalom.solve(M, a, b, reg=0.1, normalize=True, **TIGHT).cost

    inputs = leaves(M, a, b)
    cost(*inputs).backward()
    assert all(each.grad.isfinite().all() for each in inputs)
    step = 1e-7 * (np.arange(31) == 5)
    assert_allclose(inputs[2].grad[5], (cost(M, a, b + step) - cost(M, a, b)) / 1e-7, rtol=1e-3)


def test_tensors_go_in_uncopied_and_come_back(problem):
    M, a, b = (torch.tensor(array, dtype=torch.float32) for array in problem)
    found = slalom.solve(M, a, b, reg=0.1)
    assert found._plan.cost._arguments[0].ctypes.data == M.data_ptr()
    arrays = found.plan, found.cost, found.value, *found.potentials, found.apply(b)
    assert all(each.dtype == torch.float32 for each in arrays)
    assert_allclose(found.plan, ot.sinkhorn(*problem[1:], problem[0], 0.1), atol=1e-6)
    assert "cost=0." in repr(found)
    assert slalom.barycenter(torch.eye(3), reg=0.1).barycenter.dtype == torch.float32
    assert slalom.pairwise_sample([M, M + 1]).dtype == torch.float32
    again = pickle.loads(pickle.dumps(slalom.solve(M.requires_grad_(), reg=0.1)))
    assert again.plan.dtype == torch.float32


def test_a_gradient_is_never_dropped_silently(small):
    x, y, *_ = leaves(*small)
    with pytest.raises(TypeError, match="detach"):
        slalom.barycenter(x.T, reg=0.1)
    with pytest.raises(TypeError, match="no gradient in the points"):
        slalom.solve_sample(x, y, metric=ot.dist, reg=0.1)
    found = slalom.solve_sample(x, y, reg=0.1)
    for use in (found.apply, found.map):
        with pytest.raises(TypeError, match="detach"):
            use(y)
    with torch.no_grad():
        x += 1
    with pytest.raises(RuntimeError, match="inplace"):
        found.cost.backward()


@pytest.mark.parametrize(
    "loss",
    [
        lambda ot, x, y, a, b: ot.emd2(a, b, ot.dist(x, y)),
        lambda ot, x, y, a, b: ot.sinkhorn2(a, b, ot.dist(x, y), 0.2),
        lambda ot, x, y, a, b: ot.sinkhorn2(a, torch.stack([b, b.flip(0)], 1), ot.dist(x, y), 0.2)[
            1
        ],
        lambda ot, x, y, a, b: (ot.sinkhorn(a, b, ot.dist(x, y), 0.2) @ y).square().sum(),
        lambda ot, x, y, a, b: ot.solve_sample(x, y, a, b, reg=0.2).value,
        lambda ot, x, y, a, b: ot.solve(ot.dist(x, y), a, b, reg=0.2, reg_type="entropy").value,
        lambda ot, x, y, a, b: ot.wasserstein_1d(x, y, a, b, p=3).sum(),
        lambda ot, x, y, a, b: ot.sinkhorn_unbalanced2(a, b, ot.dist(x, y), 0.2, 1.0),
    ],
)
def test_pots_functions_have_pots_gradients(small, loss):
    def value_and_gradients(module):
        x, y, a, b = inputs = leaves(*small)
        value = loss(module, x, y, a.softmax(0), b.softmax(0))
        return [value.detach(), *torch.autograd.grad(value, inputs)]

    for ours, theirs in zip(*map(value_and_gradients, (pot, ot)), strict=True):
        assert_allclose(ours, theirs, atol=1e-6)


@pytest.mark.parametrize("keywords", [{}, {"p": 1}, {"reach": 1.0}, {"debias": False}], ids=str)
def test_the_loss(small, random, keywords):
    loss = SamplesLoss(blur=0.4, **keywords, **TIGHT)
    gradcheck(lambda x, y, a, b: loss(a.softmax(0), x, b.softmax(0), y), *small)
    x, y = random.random((3, 4, 2)), random.random((3, 5, 2))
    gradcheck(loss, x, y)
    x, y = leaves(x, y)
    singly = [loss(x[0], y[0]), loss(x[1, :2], y[1])]
    assert_allclose(loss([x[0], x[1, :2]], [y[0], y[1]]).tolist(), torch.stack(singly).tolist())


@pytest.mark.parametrize("keywords", [{}, {"p": 1}, {"reach": 1.0}, {"debias": False}], ids=str)
def test_the_loss_is_geomlosss(clouds, keywords):
    geomloss = pytest.importorskip("geomloss")
    x, y = map(torch.tensor, clouds)
    theirs = geomloss.SamplesLoss(blur=0.3, scaling=0.999, **keywords)(x, y)
    assert_allclose(SamplesLoss(blur=0.3, **keywords)(x, y), theirs, rtol=1e-3)
