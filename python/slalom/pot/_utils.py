"""POT's helpers for making costs and weights. They take arrays and tensors alike."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from .. import _arrays


def unif(n: int, type_as: Any = None) -> Any:
    """`n` equal weights with a total of 1, of the same kind and precision as `type_as`."""
    if _arrays.is_tensor(type_as):
        return type_as.new_ones(n) / n
    return np.ones(n, getattr(type_as, "dtype", None)) / n


def dist(
    x1: Any,
    x2: Any = None,
    metric: Any = "sqeuclidean",
    p: float = 2,
    w: Any = None,
    backend: str = "auto",
    nx: Any = None,
    use_tensor: bool = False,
) -> Any:
    """The distance from each row of `x1` to each row of `x2`, or of `x1` itself, as `ot.dist`.

    "sqeuclidean", "euclidean", "cityblock", "minkowski" (with `p` and the weights `w`), "cosine"
    and "correlation" need only NumPy, and are differentiable on tensors. Any other metric, or
    `backend="scipy"`, goes to SciPy's `cdist`.
    """
    same, tensors = x2 is None or x2 is x1, _arrays.is_tensor(x1)
    x = x1 if tensors else _arrays.numeric("x1", x1)
    y = x if same else x2 if tensors else _arrays.numeric("x2", x2)
    if x.ndim != 2 or y.ndim != 2 or x.shape[1] != y.shape[1]:
        shapes = f"{tuple(x.shape)} and {tuple(y.shape)}"
        raise ValueError(f"x1 and x2: expected a point in each row, not the shapes {shapes}")
    if not tensors and np.result_type(x, y).kind in "bu":
        # Their differences would wrap around.
        x, y = x.astype(np.int64), y.astype(np.int64)
    known = None if backend == "scipy" else metric
    if known == "euclidean" and tensors:
        # Unlike a square root, this has a gradient where two points meet.
        return sys.modules["torch"].cdist(x, y, compute_mode="donot_use_mm_for_euclid_dist")
    if known in ("sqeuclidean", "euclidean"):
        squares = _squares(x, y, same)
        return squares if known == "sqeuclidean" else np.sqrt(squares)
    if known in ("cityblock", "minkowski"):
        p, w = (1, None) if known == "cityblock" else (p, w)
        total = 0.0
        for axis in range(x.shape[1]):
            term = abs(x[:, axis, None] - y[:, axis]) ** p
            total = total + (term if w is None else w[axis] * term)
        return total ** (1 / p)
    if known in ("cosine", "correlation"):
        if known == "correlation":
            x, y = x - x.mean(1)[:, None], y - y.mean(1)[:, None]
        return 1 - x @ y.T / (x * x).sum(1)[:, None] ** 0.5 / (y * y).sum(1) ** 0.5
    from scipy.spatial.distance import cdist

    weighted = w is not None and (backend == "scipy" or metric == "minkowski")
    extras = ({"w": w} if weighted else {}) | ({"p": p} if metric == "minkowski" else {})
    distances = cdist(x, y, metric, **extras)
    return x1.new_tensor(distances) if tensors else distances


def _squares(x: Any, y: Any, same: bool) -> Any:
    """|x|² + |y|² − 2⟨x, y⟩, about a median of the points so that a far origin costs no digits."""
    if len(y):
        tensors = _arrays.is_tensor(y)
        origin = y.detach().nanmedian(0).values if tensors else np.sort(y, axis=0)[len(y) // 2]
        x, y = x - origin, y - origin
    squares = (-2 * x) @ y.T
    squares += (x * x).sum(1)[:, None]
    squares += (y * y).sum(1)
    if same:
        squares[range(len(x)), range(len(x))] = 0
    return squares.clip(min=0) if _arrays.is_tensor(x) else np.maximum(squares, 0, out=squares)
