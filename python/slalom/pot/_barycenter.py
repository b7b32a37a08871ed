"""POT's barycenters of histograms."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arrays
from .._arrays import Array
from .._barycenter import BarycenterResult, average
from .._costs import Cost
from ._call import (
    NAMES,
    PLAIN,
    Call,
    choice,
)


def _check_total(weights: object) -> None:
    if weights is not None and not abs(_arrays.doubles("weights", weights).sum() - 1) <= 1e-6:
        raise ValueError("weights: must total 1")


def _average(
    call: Call, measures: list[Array], cost: Cost, weights: object, warn: bool, debias: bool = False
) -> tuple[BarycenterResult, float]:
    """The result, and the histograms' common mass, which POT's barycenter has too."""
    _check_total(weights)
    asked = (call.reg, None, debias)
    found = average(measures, [cost] * len(measures), weights, asked, call.options, warn)
    totals = [float(measure.sum()) for measure in measures]
    if max(totals) - min(totals) > 1e-5 * max(totals):
        raise ValueError(f"A: the histograms' totals differ, from {min(totals)} to {max(totals)}")
    return found, totals[0]


def _plan_scalings(
    found: BarycenterResult, measures: list[Array], cost: Cost
) -> tuple[Array, Array]:
    """ln u and ln v for each measure's plan, diag(u)·exp(−M/reg)·diag(v)."""
    log_v = found.potentials / found.reg
    with np.errstate(divide="ignore"):
        return np.log(measures) - [cost.log_product(found.reg, each) for each in log_v], log_v


def barycenter(
    A: ArrayLike,
    M: ArrayLike,
    reg: float,
    weights: ArrayLike | None = None,
    method: str = "sinkhorn",
    numItermax: int = 10000,
    stopThr: float = 1e-4,
    verbose: bool = False,
    log: bool = False,
    warn: bool = True,
    **kwargs: Any,
) -> Any:
    """The barycenter of the columns of `A`, as `ot.barycenter` gives it."""
    stabilized = choice("method", method, PLAIN) == "sinkhorn_stabilized"
    call = Call(reg, (numItermax, stopThr), verbose, log, kwargs)
    with NAMES:
        measures, cost = _columns(A, M)
        found, mass = _average(call, measures, cost, weights, warn)
    details: dict[str, Any] = {"niter": found.iterations}
    if log and stabilized:
        details["logu"], details["logv"] = (
            side.T for side in _plan_scalings(found, measures, cost)
        )
    return call.answer(mass * found.barycenter, A, details)


def barycenter_debiased(
    A: ArrayLike,
    M: ArrayLike,
    reg: float,
    weights: ArrayLike | None = None,
    method: str = "sinkhorn",
    numItermax: int = 10000,
    stopThr: float = 1e-4,
    verbose: bool = False,
    log: bool = False,
    warn: bool = True,
    **kwargs: Any,
) -> Any:
    """`barycenter` without the blur that `reg` causes. `M` must be symmetric."""
    choice("method", method, PLAIN[:2])
    call = Call(reg, (numItermax, stopThr), verbose, log, kwargs)
    with NAMES:
        found, mass = _average(call, *_columns(A, M), weights, warn, debias=True)
    return call.answer(mass * found.barycenter, A, {"niter": found.iterations})


def barycenter_unbalanced(
    A: ArrayLike,
    M: ArrayLike,
    reg: float,
    reg_m: float,
    method: str = "sinkhorn",
    weights: ArrayLike | None = None,
    numItermax: int = 1000,
    stopThr: float = 1e-6,
    verbose: bool = False,
    log: bool = False,
    **kwargs: Any,
) -> Any:
    """The barycenter of the columns of `A`, of any totals, as `ot.unbalanced` gives it."""
    choice("method", method, ("sinkhorn", "sinkhorn_stabilized"))
    warn = kwargs.pop("warn", True)
    # When POT absorbs its scalings, which does not change its answer.
    kwargs.pop("tau", None)
    call, rho = (
        Call(reg, (numItermax, stopThr), verbose, log, kwargs),
        _arrays.number("reg_m", reg_m),
    )
    _check_total(weights)
    with NAMES:
        measures, cost = _columns(A, M)
        costs, asked = [cost] * len(measures), (call.reg, None, False)
        found = average(measures, costs, weights, asked, call.options, warn, rho)
    details: dict[str, Any] = {"niter": found.iterations}
    if log:
        log_u, log_v = _plan_scalings(found, measures, cost)
        details["logu"], details["logv"] = log_u.T / (1 + call.reg / rho), log_v.T
    return call.answer(found.barycenter, A, details)


def _columns(A: object, M: object) -> tuple[list[Array], Cost]:
    measures = _arrays.each("A", _arrays.numeric("A", A, 2).T)
    return measures, Cost.of_matrix("M", _arrays.numeric("M", M))


def has_pots_optimum(arguments: dict[str, Any]) -> bool:
    """With unequal weights, POT's default method for `barycenter` ends away from the optimum."""
    weights = arguments.get("weights")
    return weights is None or np.ptp(weights) == 0 or arguments.get("method") == "sinkhorn_log"


def convolutional_barycenter2d(
    A: ArrayLike,
    reg: float,
    weights: ArrayLike | None = None,
    method: str = "sinkhorn",
    numItermax: int = 10000,
    stopThr: float = 1e-4,
    verbose: bool = False,
    log: bool = False,
    warn: bool = True,
    **kwargs: Any,
) -> Any:
    """The barycenter of the pictures `A[0]`, `A[1]`, …, as `ot.bregman` gives it.

    Each of a picture's two axes spans [0, 1], whatever its length.
    """
    plain = choice("method", method, PLAIN[:2]) == "sinkhorn"
    call = Call(reg, (numItermax, stopThr), verbose, log, kwargs)
    return _of_pictures(call, A, weights, warn, plain, debias=False)


def convolutional_barycenter2d_debiased(
    A: ArrayLike,
    reg: float,
    weights: ArrayLike | None = None,
    method: str = "sinkhorn",
    numItermax: int = 10000,
    stopThr: float = 1e-3,
    verbose: bool = False,
    log: bool = False,
    warn: bool = True,
    **kwargs: Any,
) -> Any:
    """`convolutional_barycenter2d` without the blur that `reg` causes."""
    plain = choice("method", method, PLAIN[:2]) == "sinkhorn"
    call = Call(reg, (numItermax, stopThr), verbose, log, kwargs)
    return _of_pictures(call, A, weights, warn, plain, debias=True)


def _of_pictures(
    call: Call, A: object, weights: object, warn: bool, scalings: bool, debias: bool
) -> Any:
    measures = _arrays.each("A", _arrays.numeric("A", A, 3))
    shape = measures[0].shape
    with NAMES:
        cost = Cost.of_grids(shape, shape, "sqeuclidean", [1 / max(side - 1, 1) for side in shape])
        found, mass = _average(call, measures, cost, weights, warn, debias)
    details: dict[str, Any] = {"niter": found.iterations}
    if call.log and scalings:
        with np.errstate(over="ignore"):
            details["U"], details["V"] = map(np.exp, _plan_scalings(found, measures, cost))
    return call.answer(mass * found.barycenter, A, details)
