"""POT's partial transport."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arrays
from .._arrays import Array
from .._costs import Cost
from .._settings import options
from .._transport import request, transport
from ._call import NAMES, Call, choice, histograms, like, ln
from ._modules import Unsupported

# POT's default `stopThr` only says to use every iteration. This much is met well within them.
_LEAST_TOL = 1e-9


def _problem(a: object, b: object, M: object, m: object) -> tuple[Array, Array, Array, float]:
    """The weights, the cost and the mass, which by default is all that can move."""
    matrix = _arrays.doubles("M", M, 2)
    source, target = histograms(a, b, matrix.shape)
    most = float(min(source.sum(), target.sum()))
    mass = most if m is None else _arrays.number("m", m)
    if not 0 <= mass <= most * (1 + 1e-9):
        raise ValueError(f"Problem infeasible. m must be from 0 to {most}, not {mass}")
    return source, target, matrix, mass


def partial_wasserstein(
    a: ArrayLike,
    b: ArrayLike,
    M: ArrayLike,
    m: float | None = None,
    nb_dummies: int = 1,
    log: bool = False,
    **kwargs: Any,
) -> Any:
    """An optimal plan that moves the mass `m` within the limits `a` and `b`.

    `nb_dummies` has no effect: the solver needs no more than one, at any size. Of the options
    that POT hands on to `emd`, `numItermax` is served here.

    Example:
        >>> partial_wasserstein([0.1, 0.2], [0.1, 0.1], [[0, 1], [2, 3]], m=0.1).tolist()
        [[0.1, 0.0], [0.0, 0.0]]
    """
    source, target, matrix, mass = _problem(a, b, M, m)
    _arrays.count("nb_dummies", nb_dummies, 1)
    limit = _arrays.count("numItermax", kwargs.pop("numItermax", 100000), 0)
    if kwargs:
        raise Unsupported(", ".join(kwargs))
    chosen = options({"max_iter": limit})
    plan, cost, (u, v) = np.zeros(matrix.shape), 0.0, map(np.zeros_like, (source, target))
    if mass > 0:
        asked = request(None, None, exact=True, mass=mass)
        with NAMES:
            found = transport(Cost.of_matrix("M", matrix), source, target, asked, chosen)
        plan, cost, (u, v) = found.plan, found.cost, found.potentials
    if not log:
        return like(plan, M)
    notes = {"u": like(u, M), "v": like(v, M), "warning": None, "result_code": 1}
    return like(plan, M), {"cost": like(cost, M), "partial_w_dist": like(cost, M), **notes}


def partial_wasserstein2(
    a: ArrayLike,
    b: ArrayLike,
    M: ArrayLike,
    m: float | None = None,
    nb_dummies: int = 1,
    log: bool = False,
    **kwargs: Any,
) -> Any:
    """The cost of `partial_wasserstein`'s plan."""
    plan, notes = partial_wasserstein(a, b, M, m, nb_dummies, True, **kwargs)
    return (notes["cost"], {**notes, "T": plan}) if log else notes["cost"]


def entropic_partial_wasserstein(
    a: ArrayLike,
    b: ArrayLike,
    M: ArrayLike,
    reg: float,
    m: float | None = None,
    method: str = "sinkhorn",
    numItermax: int = 1000,
    stopThr: float = 1e-100,
    verbose: bool = False,
    log: bool = False,
) -> Any:
    """The plan of mass `m` within `a` and `b` that minimises ⟨M, P⟩ + reg·Σ P ln P.

    A `stopThr` below 1e-9 counts as that.
    """
    choice("method", method, ("sinkhorn", "sinkhorn_log"))
    source, target, matrix, mass = _problem(a, b, M, m)
    tol = max(_arrays.number("stopThr", stopThr), _LEAST_TOL)
    call, plan = Call(reg, (numItermax, tol), verbose, log, ()), np.zeros(matrix.shape)
    if mass > 0:
        # Under this cost slalom's reference, a⊗b, gives the plan that POT's plain entropy would.
        cost = Cost.of_matrix("M", matrix + call.reg * (ln(source)[:, None] + ln(target)))
        asked = request(call.reg, None, mass=mass)
        with NAMES:
            plan = transport(cost, source, target, asked, call.options).plan
    paid = np.sum(matrix[plan > 0] * plan[plan > 0]) if log else None
    return call.answer(plan, M, {"partial_w_dist": paid})
