"""POT's balanced Sinkhorn functions."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arrays
from .._arrays import Array
from .._costs import Cost
from .._transport import TransportResult
from ._call import (
    NAMES,
    PLAIN,
    Call,
    choice,
    histograms,
    ln,
    scaled_potentials,
    solve_columns,
    stacked,
    target_start,
)

# For these, `warmstart` is in the units of the cost.
_ABSORBING = ("sinkhorn_stabilized", "sinkhorn_epsilon_scaling")


def _log_scalings(found: list[TransportResult], a: Array, b: Array) -> tuple[Array, Array]:
    """POT's ln u and ln v, for the plan diag(u)·exp(−M/reg)·diag(v)."""
    f, g = scaled_potentials(found, b)
    with np.errstate(divide="ignore"):
        log_u, log_v = (f.T + np.log(a)).T, g + np.log(b)
    # A factor may move between u and v. POT's classes exponentiate ln v − M/reg = ln P − ln u,
    # which is in range for the most rows if ln u is centred on 0.
    shift = (log_u[a > 0].max(0) + log_u[a > 0].min(0)) / 2
    return log_u - shift, log_v + shift


def _kept(given: Any, plain: Array) -> Any:
    """The caller's tensor, if gradients are to reach it."""
    return given if _arrays.needs_gradient(given) and len(given) else plain


def _balanced(
    call: Call, given: tuple[Any, ...], method: str, warmstart: Any, warn: bool, want_plan: bool
) -> Any:
    with NAMES:
        M = given[2] if _arrays.is_tensor(given[2]) else _arrays.numeric("M", given[2])
        cost = Cost.of_matrix("M", M, differentiable=True)
        a, b = histograms(_arrays.detached(given[0]), _arrays.detached(given[1]), cost.native.shape)
        start = target_start(warmstart, b)
        if start is not None:
            start = start * (1 if method in _ABSORBING else call.reg) - call.reg * ln(b)
        sides = [_kept(own, plain) for own, plain in zip(given, (a, b), strict=False)]
        found = solve_columns(call, cost, sides[0], sides[1], start, None, warn)
    if b.ndim == 2:
        value = stacked([each.cost for each in found])
    else:
        value = found[0].plan if want_plan else found[0].cost
    return call.answer(value, given[2], _balanced_log(found, a, b, method) if call.log else {})


def _balanced_log(found: list[TransportResult], a: Array, b: Array, method: str) -> dict[str, Any]:
    log_u, log_v = _log_scalings(found, a, b)
    counter = "n_iter" if method in ("greenkhorn", "sinkhorn_stabilized") else "niter"
    log: dict[str, Any] = {counter: max(each.iterations for each in found)}
    if method in _ABSORBING:
        alpha, beta = found[0].reg * log_u, found[0].reg * log_v
        return log | {
            "logu": log_u,
            "logv": log_v,
            "alpha": alpha,
            "beta": beta,
            "warmstart": (alpha, beta),
        }
    # At a small `reg` the scalings leave the range of floats, and only their logarithms are of use.
    with np.errstate(over="ignore"):
        return log | {"u": np.exp(log_u), "v": np.exp(log_v), "log_u": log_u, "log_v": log_v}


def sinkhorn(
    a: ArrayLike,
    b: ArrayLike,
    M: ArrayLike,
    reg: float,
    method: str = "sinkhorn",
    numItermax: int = 1000,
    stopThr: float = 1e-9,
    verbose: bool = False,
    log: bool = False,
    warn: bool = True,
    warmstart: Any = None,
    **kwargs: Any,
) -> Any:
    """The regularised plan from `a` to `b`, as `ot.sinkhorn` gives it.

    An empty list stands for equal weights. If `b` is a matrix, the result is the cost ⟨M, P⟩ to
    each of its columns. With `log`, a dictionary follows, whose "u" and "v" make the plan
    diag(u)·exp(−M/reg)·diag(v). `warmstart` is the pair of their logarithms.
    """
    method = choice("method", method, (*PLAIN, "greenkhorn", "sinkhorn_epsilon_scaling"))
    call = Call(reg, (numItermax, stopThr), verbose, log, kwargs)
    return _balanced(call, (a, b, M), method, warmstart, warn, want_plan=True)


def sinkhorn2(
    a: ArrayLike,
    b: ArrayLike,
    M: ArrayLike,
    reg: float,
    method: str = "sinkhorn",
    numItermax: int = 1000,
    stopThr: float = 1e-9,
    verbose: bool = False,
    log: bool = False,
    warn: bool = True,
    warmstart: Any = None,
    **kwargs: Any,
) -> Any:
    """The cost ⟨M, P⟩ of the plan of `sinkhorn`, as `ot.sinkhorn2` gives it.

    Unlike POT's, it warns by default if it stops short.
    """
    call = Call(reg, (numItermax, stopThr), verbose, log, kwargs)
    method = choice("method", method, PLAIN)
    return _balanced(call, (a, b, M), method, warmstart, warn, want_plan=False)


def sinkhorn_knopp(
    a: ArrayLike,
    b: ArrayLike,
    M: ArrayLike,
    reg: float,
    numItermax: int = 1000,
    stopThr: float = 1e-9,
    verbose: bool = False,
    log: bool = False,
    warn: bool = True,
    warmstart: Any = None,
    **kwargs: Any,
) -> Any:
    """`sinkhorn` with its default method."""
    return sinkhorn(
        a, b, M, reg, "sinkhorn", numItermax, stopThr, verbose, log, warn, warmstart, **kwargs
    )


def sinkhorn_log(
    a: ArrayLike,
    b: ArrayLike,
    M: ArrayLike,
    reg: float,
    numItermax: int = 1000,
    stopThr: float = 1e-9,
    verbose: bool = False,
    log: bool = False,
    warn: bool = True,
    warmstart: Any = None,
    **kwargs: Any,
) -> Any:
    """`sinkhorn` with `method="sinkhorn_log"`."""
    return sinkhorn(
        a, b, M, reg, "sinkhorn_log", numItermax, stopThr, verbose, log, warn, warmstart, **kwargs
    )


def sinkhorn_stabilized(
    a: ArrayLike,
    b: ArrayLike,
    M: ArrayLike,
    reg: float,
    numItermax: int = 1000,
    tau: float = 1e3,
    stopThr: float = 1e-9,
    warmstart: Any = None,
    verbose: bool = False,
    print_period: int = 20,
    log: bool = False,
    warn: bool = True,
    **kwargs: Any,
) -> Any:
    """`sinkhorn` with that method. `tau` and `print_period` do not bear on the answer."""
    return sinkhorn(
        a,
        b,
        M,
        reg,
        "sinkhorn_stabilized",
        numItermax,
        stopThr,
        verbose,
        log,
        warn,
        warmstart,
        **kwargs,
    )
