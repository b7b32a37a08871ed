"""POT's exact transport on a line."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arrays
from .._batch import solve_all
from .._costs import Cost
from .._results import Names
from .._settings import options
from .._transport import Posed, posed
from .._transport_result import TransportResult
from ._call import choice, like, stacked
from ._exact import EXACT, MismatchError, balanced, weights
from ._modules import Unsupported

_POWERS = {"sqeuclidean": 2.0, "euclidean": 1.0, "cityblock": 1.0, "minkowski": None}


def _pose(x: Any, y: Any, a: Any, b: Any, power: float, check: bool = True) -> Posed:
    if not power >= 1:
        raise Unsupported("p: below 1, the sorted plan is not the optimal one")
    with Names(source_points="x_a", target_points="x_b", power="p"):
        cost = Cost.of_clouds(x, y, "euclidean", power, 0)
    if cost.clouds is None or cost.clouds[0].shape[1] != 1:
        raise MismatchError("x_a and x_b: expected points on a line")
    rows, columns = cost.native.shape
    return posed(cost, *balanced(weights("a", a, rows), weights("b", b, columns), check))


def _solve(problems: list[Posed]) -> list[TransportResult]:
    with Names(source="a", target="b"):
        return solve_all(problems, EXACT, options({}))


def _on_a_line(given: tuple[Any, ...], metric: str, p: float, check: bool) -> TransportResult:
    power = _POWERS[choice("metric", metric, tuple(_POWERS))] or _arrays.number("p", p)
    return _solve([_pose(given[0], given[1], given[2], given[3], power, check)])[0]


def _plan(found: TransportResult, dense: bool, x_a: object) -> Any:
    if dense:
        return like(found.plan, x_a)
    if _arrays.is_tensor(found.cost):
        raise Unsupported("dense=False on tensors")
    return found.sparse_plan().tocoo().astype(like(0, x_a).dtype)


def emd_1d(
    x_a: ArrayLike,
    x_b: ArrayLike,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    metric: str = "sqeuclidean",
    p: float = 1.0,
    dense: bool = True,
    log: bool = False,
    check_marginals: bool = True,
) -> Any:
    """The optimal plan between points on a line, as `ot.emd_1d` gives it.

    "minkowski" is the cost |x − y|ᵖ. Unless `dense`, the plan is a SciPy array. The log has the
    "cost", and the rows and the columns of the plan's entries from left to right.
    """
    found = _on_a_line((x_a, x_b, a, b), metric, p, check_marginals)
    plan = _plan(found, dense, x_a)
    if not log:
        return plan
    _, columns, starts = found._plan.entries(0.0)
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    x, y = (_arrays.doubles("x_a and x_b", _arrays.detached(side)).ravel() for side in (x_a, x_b))
    order = np.lexsort((y[columns], x[rows]))
    return plan, {"cost": found.cost, "perms_x_a": rows[order], "perms_x_b": columns[order]}


def emd2_1d(
    x_a: ArrayLike,
    x_b: ArrayLike,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    metric: str = "sqeuclidean",
    p: float = 1.0,
    dense: bool = True,
    log: bool = False,
) -> Any:
    """The cost of the plan of `emd_1d`, as `ot.emd2_1d` gives it. The log has the plan, as "G"."""
    found = _on_a_line((x_a, x_b, a, b), metric, p, check=True)
    return (found.cost, {"G": _plan(found, dense, x_a)}) if log else found.cost


def wasserstein_1d(
    u_values: Any,
    v_values: Any,
    u_weights: Any = None,
    v_weights: Any = None,
    p: float = 1,
    require_sort: bool = True,
    return_plans: bool | str = False,
) -> Any:
    """The least cost under |x − y|ᵖ, with no root taken, as `ot.wasserstein_1d` gives it.

    Matrices hold a problem in each column. It is differentiable on tensors.
    """
    given = [
        each
        if each is None or _arrays.is_tensor(each)
        else _arrays.numeric("values and weights", each)
        for each in (u_values, v_values, u_weights, v_weights)
    ]
    axes = given[0].ndim
    if return_plans or axes > 2 or given[1].shape[1:] != given[0].shape[1:]:
        raise Unsupported("return_plans, more than two axes, or unequally many columns")
    count = given[0].shape[1] if axes == 2 else 1
    x, y, a, b = ([it] * count if it is None or it.ndim == 1 else list(it.T) for it in given)
    try:
        problems = [_pose(*each, _arrays.number("p", p)) for each in zip(x, y, a, b, strict=True)]
    except MismatchError as error:
        raise Unsupported(str(error)) from None
    costs = [found.cost for found in _solve(problems)]
    return like(costs[0] if axes == 1 else stacked(costs), u_values)
