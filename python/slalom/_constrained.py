"""min F(x) subject to Ax = b."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays, _slalom
from ._arrays import Array
from ._mirror import mirrored
from ._results import Names, Result, judged
from ._settings import Settings, options

if TYPE_CHECKING:
    from typing_extensions import Unpack

_NAMES = Names(matrix="A", rhs="b")


class Objective(Protocol):
    """A strongly convex function F, written in Python. Any object with these two methods will do.

    Two more members are optional. For an F that is a sum over the variables,
    `curvature(slopes, x)` returns 1/F″(x), or 0 where x rests on a bound, and allows Newton
    steps. `bounds`, a pair of numbers or arrays that holds F's domain, lets the solver prove that
    constraints lie outside it.
    """

    def value(self, x: Array, /) -> float:
        """F(x)."""

    def minimize(self, slopes: Array, /) -> ArrayLike:
        """The x that minimises F(x) + ⟨slopes, x⟩."""


@dataclass(repr=False, eq=False)
class MinimizeResult(Result):
    """The answer of `minimize`.

    Attributes:
        x: The minimiser.
        objective: F(x).
        residual: ‖Ax − b‖₂ over the larger of ‖b‖₂ and its value at the start.
        gap: The objective less the dual value.
        multipliers: One for each row: how fast the optimum falls as `b` grows.
        certificate: If infeasible, a y with ⟨Aᵀy, x⟩ > ⟨y, b⟩ for every x within the bounds.
    """

    x: Array
    objective: float
    residual: float
    gap: float
    multipliers: Array
    certificate: Array | None

    _shown = ("objective", "residual")
    _axes: ClassVar[dict[str, str]] = {"x": "j", "multipliers": "i", "certificate": "i"}

    def _start(self) -> object:
        return self.multipliers


class ObjectiveParts(NamedTuple):
    """An objective as the native module reads it."""

    entropy: bool = False
    prior: Array | float | None = None
    lower: Array | float | None = None
    upper: Array | float | None = None
    weights: Array | float | None = None
    hessian: NDArray[Any] | None = None
    functions: tuple[object, ...] | None = None


@mirrored(
    A="ij",
    b="i",
    row_lower="i",
    row_upper="i",
    soft="i",
    blocks="i",
    hessian="jj",
    prior="j",
    lower="j",
    upper="j",
    weights="j",
    linear="j",
)
def minimize(
    A: Any,
    b: ArrayLike,
    *,
    objective: Literal["quadratic", "entropy"] | Objective = "quadratic",
    prior: ArrayLike | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    blocks: int | ArrayLike | None = None,
    weights: ArrayLike | None = None,
    hessian: ArrayLike | None = None,
    **settings: Unpack[Settings],
) -> MinimizeResult:
    """Minimises a strongly convex function F subject to Ax = b.

    Args:
        A: A dense matrix, a SciPy sparse matrix, or a `LinearOperator` with `matvec` and
            `rmatvec`. Its rows may be redundant or badly scaled.
        b: The right-hand side.
        objective: "quadratic" for ½‖x − prior‖², "entropy" for KL(x ‖ prior), or an `Objective`.
        prior: One number, or one for each variable. Default: 0 if quadratic, 1 for the entropy.
        lower: Lower bounds on x, likewise.
        upper: Upper bounds on x, likewise.
        blocks: How many blocks the rows fall into, or a label of any type for each row. By
            default the solver chooses.
        weights: Makes the quadratic ½ Σ weights·(x − prior)².
        hessian: Makes it ½ (x − prior)ᵀ·hessian·(x − prior), which takes no bounds.
        **settings: `method`, `tol`, `max_iter`, `time_limit`, `threads`, `warm_start`,
            `callback` and the other `Settings`. `tol` bounds the residual.

    Raises:
        InfeasibleError: No x within the bounds meets the constraints.

    Example:
        >>> minimize([[1, 1]], [1], objective="entropy", prior=[1, 3]).x.round(4).tolist()
        [0.25, 0.75]
    """
    operator, variables, entries = _operator(A)
    given = {"prior": prior, "lower": lower, "upper": upper, "weights": weights, "hessian": hessian}
    given = {name: value for name, value in given.items() if value is not None}
    parts, rhs = _objective(objective, given, variables), _arrays.doubles("b", b, 1)
    entries += 0 if parts.hessian is None else parts.hessian.size
    with _NAMES:
        fields = _slalom.minimize(operator, rhs, parts, _blocks(blocks), entries, options(settings))
    return judged(MinimizeResult(**fields))


def _operator(A: Any) -> tuple[object, int, int]:
    """`A` as the native module reads it, its columns, and the entries that a product reads."""
    if _arrays.is_sparse(A):
        stored = _arrays.compressed("A", A)
        return stored, stored.shape[1], stored.nnz + sum(stored.shape)
    if not hasattr(A, "matvec"):
        dense = _arrays.matrix("A", A)
        return dense, dense.shape[1], dense.size
    if not hasattr(A, "rmatvec") or len(getattr(A, "shape", ())) != 2:
        raise TypeError("A: an operator needs matvec, rmatvec and a shape of two numbers")
    rows, columns = (_arrays.count("A.shape", side, 0) for side in A.shape)
    products = _checked(A.matvec, "A.matvec", rows), _checked(A.rmatvec, "A.rmatvec", columns)
    return ((rows, columns), *products), columns, rows + columns


def _checked(function: Callable[..., object], name: str, size: int) -> Callable[..., Array]:
    return lambda *arguments: _arrays.returned(name, function(*arguments), size)


def _objective(objective: Any, given: dict[str, Any], variables: int) -> ObjectiveParts:
    def allow(kind: str, *names: str) -> None:
        for name in given.keys() - set(names):
            raise ValueError(f"{name}: does not go with {kind}")

    if not isinstance(objective, str):
        allow("an objective of your own")
        return ObjectiveParts(functions=_functions(objective, variables))
    if objective == "entropy":
        allow("the entropy", "prior", "lower", "upper")
    elif objective != "quadratic":
        raise ValueError(f"objective: {objective!r} is not one of quadratic, entropy")
    elif "hessian" in given:
        allow("hessian", "hessian", "prior")
    parts: dict[str, Any] = {
        name: _arrays.matrix(name, value) if name == "hessian" else _values(name, value, variables)
        for name, value in given.items()
    }
    return ObjectiveParts(objective == "entropy", **parts)


def _values(name: str, value: object, variables: int) -> Array | float:
    array = _arrays.doubles(name, value)
    if array.shape not in ((), (variables,)):
        raise ValueError(f"{name}: expected one number or {variables}, not the shape {array.shape}")
    return array if array.ndim else float(array)


def _functions(objective: Any, variables: int) -> tuple[object, ...]:
    if not all(callable(getattr(objective, name, None)) for name in ("value", "minimize")):
        raise TypeError("objective: expected a name, or an object with methods value and minimize")
    curvature, bounds = getattr(objective, "curvature", None), getattr(objective, "bounds", None)
    if bounds is not None:
        bounds = tuple(
            np.broadcast_to(_values("objective.bounds", end, variables), variables).tolist()
            for end in bounds
        )
        if len(bounds) != 2:
            raise ValueError("objective.bounds: expected a lower and an upper end")
    return (
        _checked(objective.value, "objective.value", 1),
        _checked(objective.minimize, "objective.minimize", variables),
        None if curvature is None else _checked(curvature, "objective.curvature", variables),
        bounds,
    )


def _blocks(blocks: Any) -> NDArray[np.uintp] | int | None:
    if blocks is None:
        return None
    if isinstance(blocks, str) or not np.iterable(blocks):
        return _arrays.count("blocks", blocks, 1)
    numbers: dict[object, int] = {}
    try:
        return np.array([numbers.setdefault(label, len(numbers)) for label in blocks], np.uintp)
    except TypeError:
        raise TypeError("blocks: expected a count, or one label for each row") from None
