"""Costs and plans that outlive a solve, and can be pickled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays, _slalom
from ._arrays import Array
from ._results import Names

Metric = Literal["sqeuclidean", "euclidean", "cityblock", "cosine", "greatcircle"]
# Given two arrays with a point in each row, it returns the matrix of their costs.
CostFunction = Callable[[Array, Array], ArrayLike]
Shape = tuple[int, ...]

# The entries of an input that are watched for changes. More would catch smaller edits, but every
# solve pays for reading them.
_WATCHED = 256


class LowRank(NamedTuple):
    """The cost −reg·ln(left @ right.T), to be given as `M`. The factors must not be negative.

    Solved at the same `reg`, a pass takes time linear in the rows and columns.

    Example:
        >>> cost = LowRank([[1, 0], [0.5, 0.5]], [[1, 0], [0, 1]], reg=0.1)
        >>> solve(cost, [0.25, 0.75], reg=0.1).plan.round(3).tolist()
        [[0.25, 0.0], [0.25, 0.5]]
    """

    left: ArrayLike
    right: ArrayLike
    reg: float


class Blocks(NamedTuple):
    """A user's cost function, with what it returns checked."""

    function: CostFunction

    def __call__(self, x: Array, y: Array) -> Array:
        costs, shape = (
            _arrays.doubles("the result of metric", self.function(x, y)),
            (len(x), len(y)),
        )
        if costs.shape != shape:
            raise ValueError(
                f"metric: returned the shape {costs.shape} for blocks of {len(x)} and {len(y)} "
                f"points; it must return a cost for each pair, in the shape {shape}"
            )
        return costs


def rule(metric: object) -> str | Blocks:
    """A metric's name or a function, as the native module takes it."""
    return Blocks(metric) if callable(metric) else _arrays.text("metric", metric)


class Cost:
    """The native cost that the constructor `kind` makes of `arguments`.

    It keeps the caller's arrays and no copy of them, so it watches a sample of their entries and
    refuses to go on if those change.
    """

    # The matrix, or the two clouds, if they are tensors and the answer is to be joined to them.
    tensors: tuple[Any, ...] = ()

    def __init__(self, kind: str, *arguments: Any) -> None:
        self.kind, self._arguments = kind, arguments
        self.native: _slalom.Cost = getattr(_slalom.Cost, kind)(*arguments)
        self._sample = self._read_sample()
        rows, columns = self.native.shape
        self.shapes: tuple[Shape, Shape] = (
            arguments[:2] if kind == "grid" else ((rows,), (columns,))
        )

    @classmethod
    def of_matrix(cls, name: str, value: object, differentiable: bool = False) -> Cost:
        """A dense or a low-rank cost, or a sparse one that allows only its stored pairs."""
        if type(value) is np.ndarray and value.size:
            return cls("dense", _arrays.matrix(name, value))
        if differentiable and _arrays.is_tensor(value):
            cost = cls.of_matrix(name, _arrays.detached(value))
            cost.tensors = (value,)
            return cost
        if isinstance(value, LowRank):
            factors = _arrays.matrix("left", value.left), _arrays.matrix("right", value.right)
            with Names():
                return cls("low_rank", *factors, _arrays.number("reg", value.reg))
        sparse = _arrays.is_sparse(value)
        array = _arrays.compressed(name, value) if sparse else _arrays.matrix(name, value)
        if 0 in array.shape:
            raise ValueError(f"{name}: is empty, with the shape {array.shape}")
        with Names(cost=name, matrix=name):
            return cls("sparse" if sparse else "dense", array)

    @classmethod
    def of_clouds(cls, x: object, y: object, metric: object, power: object, threads: int) -> Cost:
        """The cost between two clouds. The answer will be joined to those that are tensors."""
        clouds = cloud("X_a", _arrays.detached(x)), cloud("X_b", _arrays.detached(y))
        cost = cls("points", *clouds, rule(metric), threads, _arrays.number("power", power))
        if _arrays.is_tensor(x) or _arrays.is_tensor(y):
            if callable(metric) and (_arrays.needs_gradient(x) or _arrays.needs_gradient(y)):
                raise TypeError(
                    "metric: a function has no gradient in the points; "
                    "compute its matrix with torch, and pass that to slalom.solve"
                )
            cost.tensors = x, y
        return cost

    @classmethod
    def of_grids(
        cls, source: Shape, target: Shape, metric: object, spacing: object, power: object = 1.0
    ) -> Cost:
        """The cost between the cells of two grids. `spacing` may be one number for all axes."""
        steps = None
        if spacing is not None:
            given = _arrays.doubles("spacing", spacing)
            steps = (np.full(len(source), given) if given.ndim == 0 else given.ravel()).tolist()
        metric, power = _arrays.text("metric", metric), _arrays.number("power", power)
        return cls("grid", source, target, metric, steps, power)

    @property
    def clouds(self) -> tuple[Array, Array] | None:
        """The two clouds, if this is a cost between clouds."""
        return self._arguments[:2] if self.kind == "points" else None

    def log_product(self, reg: float, logs: Array) -> Array:
        """ln(K·exp(logs)) for the kernel K = exp(−C/reg), shaped like the source."""
        return self.native.log_product(reg, logs.ravel()).reshape(self.shapes[0])

    def _read_sample(self) -> list[bytes]:
        arrays = (self._arguments[0].data,) if self.kind == "sparse" else self._arguments
        return [
            array.ravel("K")[:: array.size // _WATCHED | 1].tobytes()
            for array in arrays
            if isinstance(array, np.ndarray)
        ]

    def check_unchanged(self) -> None:
        """Raises if the arrays behind this cost have been overwritten."""
        if self._read_sample() != self._sample:
            raise RuntimeError(
                "the input was changed in place after the solve, and the result still needs it; "
                "pass a copy, or read .plan before the change"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        self.check_unchanged()
        return Cost, (self.kind, *self._arguments)


def cloud(name: str, value: object) -> NDArray[Any]:
    """A matrix with a row for each of one or more points."""
    points = _arrays.points(name, value)
    if len(points) == 0:
        raise ValueError(f"{name}: has no points")
    return points


def is_several(M: Any) -> bool:
    """Whether `M` holds a cost for each index of its first axis."""
    if isinstance(M, LowRank) or not isinstance(M, list | tuple):
        return getattr(M, "ndim", None) == 3
    if not M or isinstance(M[0], LowRank) or _arrays.is_sparse(M[0]):
        return bool(M)
    return _arrays.numeric("M", _arrays.detached(M[0])).ndim == 2


def refuse_grid_options(metric: object, spacing: object) -> None:
    """Raises if either is given, for a caller that has a cost matrix."""
    if metric is not None or spacing is not None:
        raise ValueError("metric and spacing: these are for a grid, and do not go with M")


class Plan:
    """A plan in factored form."""

    # What turns an array into the caller's own kind, such as a tensor.
    output: Callable[[Array], Array] | None = None

    def __init__(self, cost: Cost, native: _slalom.Plan, threads: int) -> None:
        self.cost, self._native, self._threads = cost, native, threads

    def __reduce__(self) -> tuple[Any, ...]:
        state = self.output and {"output": self.output}
        return _restore_plan, (self.cost, self._native.parts(), self._threads), state

    def returned(self, array: Array) -> Array:
        return array if self.output is None else self.output(array)

    def _ready(self) -> _slalom.Plan:
        # The other kinds hold their own copy of what they read.
        if self.cost.kind == "dense":
            self.cost.check_unchanged()
        return self._native

    def dense(self) -> Array:
        return self.returned(self.rows(0, self.cost.native.shape[0]))

    def rows(self, first: int, end: int) -> Array:
        try:
            out = np.empty((end - first, self.cost.native.shape[1]))
        except MemoryError as error:
            raise MemoryError(f"{error}; use apply() or sparse_plan() instead") from None
        with Names():
            self._ready().write(first, out, self._threads)
        return out

    def entries(self, share: object) -> tuple[Array, NDArray[np.intp], NDArray[np.intp]]:
        """The values, the columns and the row starts of the entries above `share` of their row."""
        with Names():
            values, *places = self._ready().sparse(_arrays.number("share", share), self._threads)
        return values, places[0].astype(np.intp), places[1].astype(np.intp)

    def sparse(self, share: object) -> Any:
        from scipy.sparse import csr_array

        return csr_array(self.entries(share), self.cost.native.shape)

    def map(self, points: object) -> Any:
        given, clouds = _arrays.doubles("points", points), self.cost.clouds
        if clouds is None and self.cost.kind != "grid":
            raise ValueError("map: needs the result of solve_sample or solve_grid")
        axes = len(self.cost.shapes[0]) if clouds is None else clouds[0].shape[1]
        if given.shape[-1:] != (axes,) and not (axes == 1 and given.ndim <= 1):
            raise ValueError(
                f"points: the shape {given.shape} does not end with {axes} coordinates"
            )
        with Names(source_points="points"):
            means = self._native.map(given.reshape(-1, axes), self._threads)
        return self.returned(means.reshape(given.shape))

    def permutation(self) -> NDArray[np.intp] | None:
        columns = self._native.permutation(self._threads)
        return None if columns is None else columns.astype(np.intp)

    def apply(self, values: object, transpose: object) -> Array:
        transpose = _arrays.flag("transpose", transpose)
        far, near = self.cost.shapes[:: -1 if transpose else 1]
        out_size, size = self.cost.native.shape[:: -1 if transpose else 1]
        array: NDArray[Any] = _arrays.numeric("values", values)
        if array.shape[: len(near)] == near:
            rest = array.shape[len(near) :]
        elif array.shape[:1] == (size,):
            far, rest = (out_size,), array.shape[1:]
        else:
            raise ValueError(f"values: the shape {array.shape} does not begin with {near}")
        vectors = _arrays.doubles("values", array.reshape(size, array.size // size).T)
        out = np.empty((len(vectors), out_size))
        with Names(**{"the product's input": "values"}):
            self._ready().apply(vectors, out, transpose, self._threads)
        return self.returned(out.T.reshape(far + rest))


def _restore_plan(cost: Cost, parts: object, threads: int) -> Plan:
    return Plan(cost, _slalom.Plan(cost.native, parts), threads)
