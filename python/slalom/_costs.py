"""Costs and plans that outlive a solve, and can be pickled."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from . import _arrays, _slalom
from ._arrays import Array
from ._results import Names

Metric = Literal["sqeuclidean", "euclidean", "cityblock", "cosine"]
Shape = tuple[int, ...]

# The entries of an input that are watched for changes. More would catch smaller edits, but every
# solve pays for reading them.
_WATCHED = 256


class Cost:
    """The native cost that the constructor `kind` makes of `arguments`.

    It keeps the caller's arrays and no copy of them, so it watches a sample of their entries and
    refuses to go on if those change.
    """

    def __init__(self, kind: str, *arguments: Any) -> None:
        self.kind, self._arguments = kind, arguments
        self.native: _slalom.Cost = getattr(_slalom.Cost, kind)(*arguments)
        self._sample = self._read_sample()
        rows, columns = self.native.shape
        self.shapes: tuple[Shape, Shape] = (
            arguments[:2] if kind == "grid" else ((rows,), (columns,))
        )

    @classmethod
    def of_matrix(cls, name: str, value: object) -> Cost:
        """A dense cost, or a sparse one that allows only its stored pairs."""
        sparse = _arrays.is_sparse(value)
        array = _arrays.compressed(name, value) if sparse else _arrays.matrix(name, value)
        if 0 in array.shape:
            raise ValueError(f"{name}: is empty, with the shape {array.shape}")
        with Names(cost=name, matrix=name):
            return cls("sparse" if sparse else "dense", array)

    @classmethod
    def of_grids(cls, source: Shape, target: Shape, metric: object, spacing: object) -> Cost:
        """The cost between the cells of two grids. `spacing` may be one number for all axes."""
        steps = None
        if spacing is not None:
            given = _arrays.doubles("spacing", spacing)
            steps = (np.full(len(source), given) if given.ndim == 0 else given.ravel()).tolist()
        return cls("grid", source, target, _arrays.text("metric", metric), steps)

    def log_product(self, reg: float, logs: Array) -> Array:
        """ln(K·exp(logs)) for the kernel K = exp(−C/reg), shaped like the source."""
        return self.native.log_product(reg, logs.ravel()).reshape(self.shapes[0])

    def _read_sample(self) -> list[bytes]:
        arrays = [given.data if _arrays.is_sparse(given) else given for given in self._arguments]
        flat = [array.ravel("K") for array in arrays if isinstance(array, np.ndarray)]
        return [array[:: array.size // _WATCHED | 1].tobytes() for array in flat]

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


def refuse_grid_options(metric: object, spacing: object) -> None:
    """Raises if either is given, for a caller that has a cost matrix."""
    if metric is not None or spacing is not None:
        raise ValueError("metric and spacing: these are for a grid, and do not go with M")


class Plan:
    """A plan in factored form."""

    def __init__(self, cost: Cost, native: _slalom.Plan, threads: int) -> None:
        self.cost, self._native, self._threads = cost, native, threads

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore_plan, (self.cost, self._native.parts(), self._threads)

    def _ready(self) -> _slalom.Plan:
        # The other kinds hold their own copy of what they read.
        if self.cost.kind == "dense":
            self.cost.check_unchanged()
        return self._native

    def dense(self) -> Array:
        try:
            out = np.empty(self.cost.native.shape)
        except MemoryError as error:
            raise MemoryError(f"{error}; use apply() or sparse_plan() instead") from None
        with Names():
            self._ready().write(out, self._threads)
        return out

    def sparse(self, share: object) -> Any:
        from scipy.sparse import csr_array

        with Names():
            values, *places = self._ready().sparse(_arrays.number("share", share), self._threads)
        return csr_array((values, *(at.astype(np.intp) for at in places)), self.cost.native.shape)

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
        return out.T.reshape(far + rest)


def _restore_plan(cost: Cost, parts: object, threads: int) -> Plan:
    return Plan(cost, _slalom.Plan(cost.native, parts), threads)
