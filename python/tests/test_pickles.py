"""Results that version 0.1.0 pickled still load and work.

Run as a script under that version, this file writes them.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

import slalom

STORED = Path(__file__).parent / "data" / "results-0.1.0.pickle"
X, Y = np.array([[0, 0], [1, 0.2], [0.3, 1]]), np.array([[0.5, 0.5], [1, 1.5]])
M, A, B = ((X[:, None] - Y) ** 2).sum(2), np.array([0.2, 0.3, 0.5]), np.array([0.6, 0.4])
PICTURES = np.array([[[1, 2], [3, 4.0]], [[4, 1], [1, 1]]])


class Bowl:
    blocks = (1, 1)

    def evaluate(self, x):
        return ((x - 1) ** 2).sum(), 2 * (x - 1)

    def minimize_block(self, block, x):
        return 1.0


SOLVES = {
    "dense": lambda **rest: slalom.solve(M, A, B, reg=0.5, gradients=True, **rest),
    "certified": lambda **rest: slalom.solve(M, A, B, eps=1e-6, **rest),
    "unbalanced": lambda **rest: slalom.solve(M, A, B, reg=0.5, unbalanced=1, **rest),
    "sparse": lambda **rest: slalom.solve(csr_array(M), A, B, reg=0.5, **rest),
    "points": lambda **rest: slalom.solve_sample(X, Y, A, B, reg=0.5, divergence=True, **rest),
    "grid": lambda **rest: slalom.solve_grid(*PICTURES, reg=0.5, **rest),
    "batch": lambda **rest: slalom.solve_batch([(A, B)], M, reg=0.5, **rest)[0],
    "barycenter": lambda **rest: slalom.barycenter(PICTURES, reg=0.5, **rest),
    "tensor": lambda **rest: slalom.solve_multimarginal([A, B], M, reg=0.5, **rest),
    "chain": lambda **rest: slalom.solve_multimarginal([A, B, A], links=[M, M.T], reg=0.5, **rest),
    "minimize": lambda **rest: slalom.minimize(M.T, A @ M, objective="entropy", **rest),
    "blocks": lambda **rest: slalom.minimize_blocks(Bowl(), **rest),
}


@pytest.mark.parametrize("kind", SOLVES)
def test_a_stored_result_is_as_good_as_a_new_one(kind):
    old, new = pickle.loads(STORED.read_bytes())[kind], SOLVES[kind]()
    assert type(old) is type(new) and old.converged and "converged" in repr(old)
    for name in {*dir(new), *vars(new)}:
        getattr(old, name)
    for name in ("cost", "objective", "value", "plan", "plans", "barycenter", "x"):
        if getattr(new, name, None) is not None:
            assert_allclose(getattr(old, name), getattr(new, name), atol=1e-5, err_msg=name)
    for link, expected in zip(getattr(old, "links", ()), getattr(new, "links", ()), strict=True):
        assert_allclose(link, expected, atol=1e-5)
    if isinstance(old, slalom.TransportResult):
        assert_allclose(old.apply(np.ones(old.plan.shape[1])), old.sparse_plan().sum(1))
    assert SOLVES[kind](warm_start=pickle.loads(pickle.dumps(old))).converged


if __name__ == "__main__":
    STORED.write_bytes(pickle.dumps({kind: solve() for kind, solve in SOLVES.items()}, 4))
