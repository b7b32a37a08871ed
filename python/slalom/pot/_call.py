"""The arguments and logs that POT's functions have in common."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from .. import _arrays
from .._arrays import Array
from .._batch import solve_all
from .._costs import Cost
from .._results import Names
from .._settings import Iteration, Options, options
from .._transport import TransportResult, posed, request, transport

NAMES = Names(
    source="a",
    target="b",
    totals="a and b",
    cost="M",
    measures="A",
    shape="A",
    tol="stopThr",
    unbalanced="reg_m",
    warm_start="warmstart",
)
PLAIN = ("sinkhorn", "sinkhorn_log", "sinkhorn_stabilized")


class Call:
    """The arguments that all the functions have."""

    def __init__(
        self, reg: object, limits: tuple[object, object], verbose: bool, log: bool, rest: Any
    ) -> None:
        for name in rest:
            raise TypeError(f"{name}: slalom.pot does not support this option")
        self.reg = _arrays.number("reg", reg)
        self.errors: list[float] = []
        self._verbose, self.log = verbose, log
        self.options: Options = options(
            {
                "max_iter": _arrays.count("numItermax", limits[0], 0),
                "tol": _arrays.number("stopThr", limits[1]),
                "callback": self._observe if verbose or log else None,
            }
        )

    def _observe(self, iteration: Iteration) -> None:
        if self._verbose and len(self.errors) % 10 == 0:
            heading = "" if self.errors else "iteration  error\n"
            print(f"{heading}{iteration.number:9}  {iteration.error:.3e}")
        self.errors.append(iteration.error)

    def answer(self, value: Any, given: object, log: dict[str, Any]) -> Any:
        """`value`, in float32 if `given` was, and with the log if that was asked for."""
        value = like(value, given)
        return (value, {"err": self.errors, **log}) if self.log else value


def like(value: Any, given: object) -> Any:
    """A number or an array, in float32 if `given` is and otherwise in float64. Tensors pass."""
    if _arrays.is_tensor(value):
        return value
    single = getattr(given, "dtype", None) == np.float32
    return np.asarray(value, np.float32 if single else np.float64)[()]


def stacked(values: list[Any]) -> Any:
    """Numbers as an array, or tensors as a tensor."""
    if values and _arrays.is_tensor(values[0]):
        return sys.modules["torch"].stack(values)
    return np.array(values)


def choice(name: str, value: object, known: tuple[str, ...]) -> str:
    chosen = _arrays.text(name, value).lower()
    if chosen not in known:
        raise ValueError(f"{name}: {value!r} is not one of {', '.join(known)}")
    return chosen


def histograms(a: object, b: object, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """An empty list stands for equal weights, and `b` may hold a histogram in each column."""
    source, target = _arrays.doubles("a", a), _arrays.doubles("b", b)
    if target.ndim != 2 or target.size == 0:
        target = _arrays.weights("b", target if target.size else None, shape[1])
    elif len(target) != shape[1]:
        raise ValueError(f"b: has {len(target)} rows for the {shape[1]} columns of M")
    return _arrays.weights("a", source if source.size else None, shape[0]), target


def ln(values: Array) -> Array:
    """The logarithm, with 0 in place of −∞. It is for terms that a weight of zero cancels."""
    return np.log(values, out=np.zeros_like(values), where=values > 0)


def target_start(warmstart: Any, b: Array) -> Array | None:
    """The second of POT's pair of scalings, which is all that a start needs, shaped like `b`."""
    if warmstart is None:
        return None
    if not isinstance(warmstart, tuple | list | np.ndarray) or len(warmstart) == 0:
        raise TypeError("warmstart: expected a pair of arrays")
    if b.ndim == 2 and len(warmstart) == b.shape[1] and isinstance(warmstart[0], tuple | list):
        # "sinkhorn_log" takes one pair for each histogram.
        warmstart = None, np.stack([pair[1] for pair in warmstart], axis=1)
    start = _arrays.doubles("warmstart", warmstart[-1])
    if len(warmstart) != 2 or start.shape not in (b.shape, b.shape[:1]):
        raise ValueError(f"warmstart: expected a pair whose second array has the shape {b.shape}")
    return np.where(b > 0, np.broadcast_to(start.T, b.T.shape).T, 0.0)


def solve_columns(
    call: Call, cost: Cost, a: Array, b: Array, start: Array | None, rho: object, warn: bool
) -> list[TransportResult]:
    """One solve for each column of `b`, from the target potentials in `start`."""
    targets = b.reshape(len(b), -1).T
    asked = request(call.reg, None, rho)
    if start is None and b.ndim == 2:
        return solve_all([posed(cost, a, each) for each in targets], asked, call.options, warn)
    starts = [None] if start is None else start.reshape(len(b), -1).T.copy()
    return [
        transport(cost, a, target, asked, call.options._replace(warm_start=each), warn)
        for target, each in zip(targets, starts, strict=True)
    ]


def scaled_potentials(found: list[TransportResult], b: Array) -> list[Array]:
    """f/γ and g/γ, with a column for each histogram if `b` has."""
    sides = [np.stack([each.potentials[at] for each in found], 1) / found[0].reg for at in (0, 1)]
    return sides if b.ndim == 2 else [side[:, 0] for side in sides]
