"""min F(x) + ⟨c, x⟩ subject to l ≤ Ax ≤ u."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays, _slalom
from ._arrays import Array
from ._mirror import mirrored
from ._results import InfeasibleError, Names, Result, UnboundedError, judged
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


class ProximalObjective(Protocol):
    """Any convex function F, written in Python. Like an `Objective`, it may have `bounds`."""

    def value(self, x: Array, /) -> float:
        """F(x)."""

    def prox(self, point: Array, step: float, /) -> ArrayLike:
        """The x that minimises F(x) + ‖x − point‖² / (2·step)."""


@dataclass(repr=False, eq=False)
class MinimizeResult(Result):
    """The answer of `minimize`.

    Attributes:
        x: The minimiser.
        objective: F(x), with the linear term, the constant and the cost of missing soft rows.
        residual: ‖Ax − b‖₂ over ‖b‖₂, or over the size of the terms in Ax where b is 0.
        row_error: The largest miss of any one row, over that row's own size.
        dual_residual: The largest relative error in the conditions for a minimum over x.
        gap: The objective less the dual value.
        multipliers: One for each row: how fast the optimum falls as the row's bounds grow.
        certificate: If infeasible, a y with ⟨Aᵀy, x⟩ > ⟨y, z⟩ for every x within the bounds and
            every z within the rows'. If unbounded, a direction of endless descent from `x`.
        conflict: If infeasible, a small set of rows that cannot all be met, counted from 0.
        reused_analysis: Whether the symbolic factorisation came from the `warm_start`.
    """

    x: Array
    objective: float
    residual: float
    gap: float
    multipliers: Array
    certificate: Array | None
    row_error: float = float("nan")
    dual_residual: float = float("nan")
    conflict: tuple[int, ...] = ()
    reused_analysis: bool = False

    _earlier = None
    _shown = ("objective", "row_error")
    _axes: ClassVar[dict[str, str]] = {"x": "j", "multipliers": "i", "certificate": "i"}

    def _start(self) -> object:
        return self.multipliers

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_earlier"}


class ObjectiveParts(NamedTuple):
    """An objective as the native module reads it."""

    name: str
    prior: Array | float | None = None
    lower: Array | float | None = None
    upper: Array | float | None = None
    weights: Array | float | None = None
    hessian: object = None
    functions: tuple[object, ...] | None = None


class Terms(NamedTuple):
    """The rest of a problem, likewise."""

    b: Array | None
    row_lower: Array | float | None
    row_upper: Array | float | None
    soft: Array | float | None
    linear: Array | float | None
    constant: float
    blocks: NDArray[np.uintp] | int | None
    start: Array | None
    earlier: object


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
    b: ArrayLike | None = None,
    *,
    objective: Literal["quadratic", "entropy", "l1", "linear"]
    | Objective
    | ProximalObjective = "quadratic",
    prior: ArrayLike | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    blocks: int | ArrayLike | None = None,
    weights: ArrayLike | None = None,
    hessian: Any = None,
    linear: ArrayLike | None = None,
    row_lower: ArrayLike | None = None,
    row_upper: ArrayLike | None = None,
    soft: ArrayLike | None = None,
    constant: float = 0.0,
    **settings: Unpack[Settings],
) -> MinimizeResult:
    """Minimises F(x) + ⟨linear, x⟩ for a convex F, subject to Ax = b or to bounds on Ax.

    Args:
        A: A dense matrix, a SciPy sparse matrix, or a `LinearOperator` with `matvec` and
            `rmatvec`. Its rows may be redundant or badly scaled.
        b: The right-hand side, unless the rows have bounds.
        objective: F is Σ weights·φ(x), where φ is ½(x − prior)² for "quadratic", KL(x ‖ prior)
            for "entropy", |x − prior| for "l1" and 0 for "linear". Or it is your own `Objective`
            or `ProximalObjective`.
        prior: One number, or one for each variable. Default: 1 for the entropy, otherwise 0.
        lower: Lower bounds on x, likewise.
        upper: Upper bounds on x, likewise.
        blocks: How many blocks the rows fall into, or a label of any type for each row. By
            default the solver chooses.
        weights: The weight of each variable's term. Default: 1.
        hessian: Makes the quadratic ½ (x − prior)ᵀ·hessian·(x − prior). It is dense or sparse,
            and may be singular.
        linear: The linear term's coefficients.
        row_lower: Lower bounds on Ax in place of `b`: one number, or one for each row.
        row_upper: Upper bounds on Ax, likewise.
        soft: A standard deviation s for each row, whose miss then costs miss²/(2s²). A row with 0
            stays hard.
        constant: Is added to the objective.
        **settings: `method`, `tol`, `max_iter`, `time_limit`, `threads`, `warm_start`,
            `callback` and the other `Settings`. `tol` bounds the residual, each row's error, the
            dual residual and the relative gap. An earlier result as `warm_start` also lends its
            `x` and its symbolic factorisation.

    Raises:
        InfeasibleError: No x within the bounds meets the constraints. The message names rows.
        UnboundedError: The objective falls without limit.

    Example:
        >>> minimize([[1, 1]], [1], objective="entropy", prior=[1, 3]).x.round(4).tolist()
        [0.25, 0.75]
    """
    operator, (rows, variables), entries = _operator("A", A)
    if (b is None) == (row_lower is None and row_upper is None):
        raise ValueError("b: give either it, or row_lower or row_upper")
    given = {"prior": prior, "lower": lower, "upper": upper, "weights": weights, "hessian": hessian}
    given = {name: value for name, value in given.items() if value is not None}
    parts, more = _objective(objective, given, variables)
    if parts.name == "linear" and linear is None:
        raise ValueError('linear: the objective "linear" needs it; pass 0 for any feasible point')
    earlier = settings.get("warm_start")
    resumes = isinstance(earlier, MinimizeResult) and len(earlier.x) == variables

    def each(name: str, value: object, count: int) -> Array | float | None:
        return None if value is None else _values(name, value, count)

    terms = Terms(
        None if b is None else _arrays.doubles("b", b, 1),
        each("row_lower", row_lower, rows),
        each("row_upper", row_upper, rows),
        each("soft", soft, rows),
        each("linear", linear, variables),
        _arrays.number("constant", constant),
        _blocks(blocks),
        _arrays.doubles("warm_start", getattr(earlier, "x", None), 1) if resumes else None,
        getattr(earlier, "_earlier", None) if resumes else None,
    )
    with _NAMES:
        fields = _slalom.minimize(operator, parts, terms, entries + more, options(settings))
    kept, fields["conflict"] = fields.pop("earlier"), tuple(fields["conflict"])
    result = MinimizeResult(**fields)
    result._earlier = kept
    if result.status == "infeasible":
        error = InfeasibleError("infeasible", result)
        error._name_rows(None)
        raise error
    if result.status == "unbounded":
        raise UnboundedError("unbounded: the objective falls without limit", result)
    return judged(result)


def _operator(name: str, A: Any) -> tuple[object, tuple[int, ...], int]:
    """`A` as the native module reads it, its shape, and the entries that a product reads."""
    if _arrays.is_sparse(A):
        stored = _arrays.compressed(name, A)
        return stored, stored.shape, stored.nnz + sum(stored.shape)
    if name != "A" or not hasattr(A, "matvec"):
        dense = _arrays.matrix(name, A)
        return dense, dense.shape, dense.size
    if not hasattr(A, "rmatvec") or len(getattr(A, "shape", ())) != 2:
        raise TypeError("A: an operator needs matvec, rmatvec and a shape of two numbers")
    rows, columns = (_arrays.count("A.shape", side, 0) for side in A.shape)
    products = _checked(A.matvec, "A.matvec", rows), _checked(A.rmatvec, "A.rmatvec", columns)
    return ((rows, columns), *products), (rows, columns), rows + columns


def _checked(function: Callable[..., object], name: str, size: int) -> Callable[..., Array]:
    return lambda *arguments: _arrays.returned(name, function(*arguments), size)


def _objective(objective: Any, given: dict[str, Any], variables: int) -> tuple[ObjectiveParts, int]:
    """The objective, and the entries of its Hessian."""
    if not isinstance(objective, str):
        for name in given:
            raise ValueError(f"{name}: does not go with an objective of your own")
        kind = "own" if hasattr(objective, "minimize") else "proximal"
        return ObjectiveParts(kind, functions=_functions(objective, variables)), 0
    parts: dict[str, Any] = {
        name: _values(name, value, variables) for name, value in given.items() if name != "hessian"
    }
    entries = 0
    if "hessian" in given:
        parts["hessian"], _, entries = _operator("hessian", given["hessian"])
    return ObjectiveParts(objective, **parts), entries


def _values(name: str, value: object, variables: int) -> Array | float:
    array = _arrays.doubles(name, value)
    if array.shape not in ((), (variables,)):
        raise ValueError(f"{name}: expected one number or {variables}, not the shape {array.shape}")
    return array if array.ndim else float(array)


def _functions(objective: Any, variables: int) -> tuple[object, ...]:
    method = "minimize" if hasattr(objective, "minimize") else "prox"
    if not all(callable(getattr(objective, name, None)) for name in ("value", method)):
        raise TypeError(
            "objective: expected a name, or an object with methods value and minimize or prox"
        )

    def prox(point: Array, step: Array) -> object:
        return objective.prox(point, float(step[0]))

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
        _checked(getattr(objective, "minimize", prox), f"objective.{method}", variables),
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
