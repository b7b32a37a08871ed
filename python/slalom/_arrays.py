"""Turns what users pass into the plain arrays that the native module takes."""

from __future__ import annotations

import numbers
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Pair = tuple[Array, Array]

_PRECISIONS = (np.dtype(np.float64), np.dtype(np.float32))


class TensorError(TypeError):
    """A tensor is on another device, or needs a gradient that this call does not give."""


def numeric(name: str, value: object, ndim: int | None = None) -> NDArray[Any]:
    """`value` as an array of real numbers, with `ndim` axes if that is given."""
    if type(value) is np.ndarray:
        array = value
    elif is_tensor(value):
        array = _of_tensor(name, value)
    elif value is None or is_sparse(value):
        raise TypeError(f"{name}: expected a dense array, not {type(value).__name__}")
    elif np.ma.isMaskedArray(value) and np.ma.is_masked(value):
        raise ValueError(f"{name}: has masked entries; fill them first")
    else:
        try:
            array = np.asarray(value)
        except ValueError as error:
            raise ValueError(f"{name}: is not a rectangular array: {error}") from None
    if array.dtype.kind == "O":
        array = _unboxed(name, array)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name}: expected real numbers, not {array.dtype}")
    if ndim is not None and array.ndim != ndim:
        raise ValueError(f"{name}: expected a {ndim}-D array, not the shape {array.shape}")
    return array


def _of_tensor(name: str, tensor: Any) -> NDArray[Any]:
    """The tensor's own memory, unless its precision is below single."""
    if tensor.device.type != "cpu" or tensor.is_sparse:
        raise TensorError(f"{name}: expected a dense tensor on the CPU")
    if needs_gradient(tensor):
        raise TensorError(f"{name}: this call has no gradient in it; pass {name}.detach()")
    narrow = tensor.is_floating_point() and tensor.element_size() < 4
    return np.asarray((tensor.float() if narrow else tensor).numpy(force=True))


def _unboxed(name: str, array: NDArray[Any]) -> Array:
    """Python objects as floats. pandas gives these for columns of mixed or nullable types."""
    for entry in array.flat:
        # `float` would parse text, and NumPy would turn None into NaN.
        if entry is None or isinstance(entry, str | bytes):
            raise TypeError(f"{name}: expected real numbers, but it holds {entry!r}")
    try:
        return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise TypeError(f"{name}: expected real numbers: {error}") from None


def doubles(name: str, value: object, ndim: int | None = None) -> Array:
    """`value` as float64 in C order, copied only if it is not that already."""
    array = np.asarray(numeric(name, value, ndim), np.float64, order="C")
    return array if array.flags.aligned else array.copy()


def matrix(name: str, value: object) -> NDArray[Any]:
    """`value` as a float32 or float64 matrix in either order, copied only if it is not."""
    array = numeric(name, value, 2)
    if array.dtype in _PRECISIONS and array.flags.forc and array.flags.aligned:
        return array
    return array.astype(array.dtype if array.dtype in _PRECISIONS else np.float64, order="C")


def points(name: str, value: object) -> NDArray[Any]:
    """A matrix with a row for each point. A vector holds points on a line."""
    array = numeric(name, value)
    return matrix(name, array[:, None] if array.ndim == 1 else array)


def weights(name: str, value: object, count: int) -> Array:
    """The weights of `count` points: equal ones with a total of 1 unless they are given."""
    if value is None:
        array = np.empty(count)
        array.fill(1 / max(count, 1))
        return array
    array = doubles(name, value, 1)
    if len(array) != count:
        raise ValueError(f"{name}: has {len(array)} weights for {count} points")
    return array


def each(name: str, value: object) -> list[Array]:
    """An array for each index of the first axis. Those in a list may differ in shape."""
    if isinstance(value, list | tuple):
        arrays = [doubles(name, item) for item in value]
    else:
        arrays = list(np.atleast_1d(doubles(name, value)))
    if not arrays or any(array.ndim == 0 for array in arrays):
        raise ValueError(f"{name}: expected one or more arrays, along the first axis")
    return arrays


def is_sparse(value: object) -> bool:
    """Whether `value` is a SciPy sparse matrix. It cannot be unless SciPy has been imported."""
    module = sys.modules.get("scipy.sparse")
    return module is not None and bool(module.issparse(value))


def is_tensor(value: object) -> bool:
    """Whether `value` is a PyTorch tensor. It cannot be unless torch has been imported."""
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def needs_gradient(value: Any) -> bool:
    """Whether `value` is a tensor whose uses PyTorch is recording."""
    return bool(is_tensor(value) and value.requires_grad and sys.modules["torch"].is_grad_enabled())


def detached(value: Any) -> Any:
    """`value`, cut from PyTorch's graph if it is a tensor."""
    return value.detach() if is_tensor(value) else value


def compressed(name: str, value: Any) -> Any:
    """A SciPy matrix in canonical CSR or CSC form, copied only if it is not. It is left as is."""
    if value.ndim != 2:
        raise ValueError(f"{name}: expected a 2-D array, not the shape {value.shape}")
    if value.dtype.kind not in "biuf":
        raise TypeError(f"{name}: expected real numbers, not {value.dtype}")
    if value.dtype not in _PRECISIONS:
        value = value.astype(np.float64)
    if value.format not in ("csr", "csc"):
        value = value.tocsr()
    parts = (value.data, value.indices, value.indptr)
    plain = all(part.flags.c_contiguous for part in parts) and parts[1].dtype == parts[2].dtype
    if not (plain and value.has_canonical_format):
        value = value.copy()
        value.sum_duplicates()
    return value


def number(name: str, value: Any) -> float:
    """`value` as a float. Text and truth values are refused."""
    if type(value) is float:
        return value
    if (isinstance(value, np.ndarray) or is_tensor(value)) and value.ndim == 0:
        value = numeric(name, value).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name}: expected a number, not {type(value).__name__}")
    return float(value)


def optional_number(name: str, value: object) -> float | None:
    """As `number`, but None passes."""
    return None if value is None else number(name, value)


def count(name: str, value: Any, least: int, most: int = sys.maxsize) -> int:
    """`value` as a whole number from `least` to `most`. A float such as 1e4 is one."""
    if not number(name, value).is_integer() or not least <= value <= most:
        span = f"from {least} to {most}" if value > most else f"of at least {least}"
        raise ValueError(f"{name}: must be a whole number {span}, not {value}")
    return int(value)


def flag(name: str, value: object) -> bool:
    """`value` as a truth value. Text is refused, since "no" would count as true."""
    if isinstance(value, int | np.bool_) and value in (0, 1):
        return bool(value)
    raise TypeError(f"{name}: expected True or False, not {value!r}")


def text(name: str, value: object) -> str:
    """`value`, which must be a string."""
    if not isinstance(value, str):
        raise TypeError(f"{name}: expected a name, not {type(value).__name__}")
    return value


def returned(name: str, value: object, size: int) -> Array:
    """What a user's function returned, as a vector of `size` numbers."""
    array = doubles(f"the result of {name}", value).ravel()
    if array.size != size:
        raise ValueError(f"{name}: returned {array.size} values where {size} are needed")
    return array
