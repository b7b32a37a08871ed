"""POT's barycenters of point clouds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from .. import _arrays
from .._free_support import place
from .._results import Names
from ._call import Call, like
from ._modules import Unsupported, or_pot

_NAMES = Names(
    clouds="measures_locations",
    masses="measures_weights",
    start="X_init",
    support_masses="b",
    tol="stopThr",
)


@or_pot("lp")
def free_support_barycenter(
    measures_locations: Sequence[ArrayLike],
    measures_weights: Sequence[ArrayLike],
    X_init: ArrayLike,
    b: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    numItermax: int = 100,
    stopThr: float = 1e-7,
    verbose: bool = False,
    log: bool | None = None,
    numThreads: int | str = 1,
) -> Any:
    """The points that `ot.lp.free_support_barycenter` ends at, by the same steps.

    `stopThr` bounds the share of its cost that a point would save by one more step.
    """
    call = Call(0, (numItermax, stopThr), verbose, bool(log), {})
    return _place(call, measures_locations, (measures_weights, weights, b), X_init, None, True)


@or_pot("bregman")
def free_support_sinkhorn_barycenter(
    measures_locations: Sequence[ArrayLike],
    measures_weights: Sequence[ArrayLike],
    X_init: ArrayLike,
    reg: float,
    b: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    numItermax: int = 100,
    numInnerItermax: int = 1000,
    stopThr: float = 1e-7,
    verbose: bool = False,
    log: bool | None = None,
    **kwargs: Any,
) -> Any:
    """`free_support_barycenter` with regularised plans, each solved as far as the step needs."""
    warn = kwargs.pop("warn", True)
    kwargs.pop("method", None)
    call = Call(reg, (numItermax, stopThr), verbose, bool(log), kwargs)
    return _place(call, measures_locations, (measures_weights, weights, b), X_init, reg, warn)


def _place(
    call: Call, clouds: object, masses: tuple[Any, Any, Any], start: object, reg: object, warn: bool
) -> Any:
    if masses[1] is not None and not abs(_arrays.doubles("weights", masses[1]).sum() - 1) <= 1e-6:
        raise Unsupported("weights that do not total 1")
    # POT counts moves, and one more iteration measures where the last one ends.
    chosen = call.options._replace(max_iter=(call.options.max_iter or 0) + 1)
    with _NAMES:
        found = place(clouds, masses, (start, None), reg, chosen, warn)
    points = like(found.points, start)
    return (points, {"displacement_square_norms": list(found.moves)}) if call.log else points
