"""POT's unbalanced Sinkhorn functions."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arrays
from .._arrays import Array
from .._costs import Cost
from .._transport import TransportResult, penalties
from ._call import (
    NAMES,
    Call,
    choice,
    histograms,
    like,
    ln,
    scaled_potentials,
    solve_columns,
    target_start,
)

_UNBALANCED = ("sinkhorn", "sinkhorn_stabilized", "sinkhorn_translation_invariant")


def sinkhorn_unbalanced(
    a: ArrayLike,
    b: ArrayLike,
    M: ArrayLike,
    reg: float,
    reg_m: float | tuple[float, float],
    method: str = "sinkhorn",
    reg_type: str = "kl",
    c: ArrayLike | None = None,
    warmstart: Any = None,
    numItermax: int = 1000,
    stopThr: float = 1e-6,
    verbose: bool = False,
    log: bool = False,
    **kwargs: Any,
) -> Any:
    """The unbalanced plan, as `ot.sinkhorn_unbalanced` gives it.

    It minimises ⟨M, P⟩ + reg·KL(P ‖ c) + reg_m₁·KL(P1 ‖ a) + reg_m₂·KL(Pᵀ1 ‖ b). The reference
    `c` is a⊗b by default, and all ones for `reg_type="entropy"`. If `b` is a matrix, the result is
    the cost to each of its columns, and as in POT the reference is all ones. It warns if
    it stops short, unless `warn=False`.
    """
    warn = kwargs.pop("warn", True)
    choice("method", method, (*_UNBALANCED, "sinkhorn_reg_scaling"))
    entropy = choice("reg_type", reg_type, ("kl", "entropy")) == "entropy"
    call, rho = Call(reg, (numItermax, stopThr), verbose, log, kwargs), penalties("reg_m", reg_m)
    given = _arrays.matrix("M", M)
    a, b = histograms(a, b, given.shape)
    if c is not None and (entropy or b.ndim == 2):
        raise ValueError('c: does not go with reg_type="entropy", or with a matrix b')
    reference = np.ones((1, 1)) if entropy or b.ndim == 2 else _reference(c, given.shape)
    start, targets = target_start(warmstart, b), b.reshape(len(b), -1).T
    starts = [None] * len(targets) if start is None else call.reg * start.reshape(len(b), -1).T
    found = []
    with NAMES:
        for target, each in zip(targets, starts, strict=True):
            cost = Cost.of_matrix("M", _with_reference(given, call.reg, a, target, reference))
            found += solve_columns(call, cost, a, target, each, rho, warn)
    costs = [each.cost if reference is None else _cost(given, each.plan) for each in found]
    details: dict[str, Any] = {}
    if log:
        details["logu"], details["logv"] = scaled_potentials(found, b)
    if log and b.ndim == 1:
        terms = mass_terms(found[0], a, b, rho)
        details["cost"] = like(costs[0], M)
        details["total_cost"] = like(found[0].objective - terms, M)
    return call.answer(np.array(costs) if b.ndim == 2 else found[0].plan, M, details)


def sinkhorn_knopp_unbalanced(
    a: ArrayLike,
    b: ArrayLike,
    M: ArrayLike,
    reg: float,
    reg_m: float | tuple[float, float],
    reg_type: str = "kl",
    c: ArrayLike | None = None,
    warmstart: Any = None,
    numItermax: int = 1000,
    stopThr: float = 1e-6,
    verbose: bool = False,
    log: bool = False,
    **kwargs: Any,
) -> Any:
    """`sinkhorn_unbalanced` with its default method."""
    # `ot.solve` hands on a `method`, which POT does not read here.
    kwargs.pop("method", None)
    rest = reg_type, c, warmstart, numItermax, stopThr, verbose, log
    return sinkhorn_unbalanced(a, b, M, reg, reg_m, "sinkhorn", *rest, **kwargs)


def sinkhorn_unbalanced2(
    a: ArrayLike,
    b: ArrayLike,
    M: ArrayLike,
    reg: float,
    reg_m: float | tuple[float, float],
    method: str = "sinkhorn",
    reg_type: str = "kl",
    c: ArrayLike | None = None,
    warmstart: Any = None,
    returnCost: str = "linear",
    numItermax: int = 1000,
    stopThr: float = 1e-6,
    verbose: bool = False,
    log: bool = False,
    **kwargs: Any,
) -> Any:
    """The cost ⟨M, P⟩ of the plan of `sinkhorn_unbalanced`, or its "total" objective."""
    total = choice("returnCost", returnCost, ("linear", "total")) == "total"
    rest = method, reg_type, c, warmstart, numItermax, stopThr, verbose, True
    value, details = sinkhorn_unbalanced(a, b, M, reg, reg_m, *rest, **kwargs)
    if value.ndim == 2:
        value = details["total_cost" if total else "cost"]
    return (value, details) if log else value


def mass_terms(found: TransportResult, a: Array, b: Array, rho: tuple[float, float]) -> float:
    """What the objective has beyond POT's, whose KL lacks the terms Σq − Σp."""
    masses = [(found.reg, a.sum() * b.sum()), (rho[0], a.sum()), (rho[1], b.sum())]
    return float(sum(weight * (total - found.mass) for weight, total in masses if weight < np.inf))


def _reference(c: object, shape: tuple[int, ...]) -> Array | None:
    if c is None:
        return None
    reference = _arrays.doubles("c", c, 2)
    if reference.shape != shape or not (np.isfinite(reference) & (reference >= 0)).all():
        raise ValueError(f"c: must have the shape {shape}, and be finite and not negative")
    return reference


def _with_reference(M: Array, reg: float, a: Array, b: Array, reference: Array | None) -> Array:
    """The cost under which slalom's reference, a⊗b, gives the plan that `reference` would."""
    if reference is None:
        return M
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(M + reg * (ln(a)[:, None] + ln(b) - np.log(reference)))


def _cost(M: Array, plan: Array) -> float:
    return float(np.multiply(M, plan, out=np.zeros_like(plan), where=plan > 0).sum())
