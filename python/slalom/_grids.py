"""Tells a table of points from a picture, where a histogram on a grid is expected."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from ._arrays import Array
from ._results import depth_of_caller

# Up to this many columns, a tall array is far more often points than a picture.
_FEW_AXES = 3
# With more, it must be this many times as tall as wide, and its rows in no order.
_TALL = 3
# Neighbouring rows of a picture are more alike than this, by their correlation.
_ALIKE = 0.3


def check_not_clouds(name: str, arrays: Sequence[Array], spacing: object, call: str) -> None:
    """Raises or warns if `arrays` look like points, for which `call` is the function to use.

    A caller who gives a `spacing` knows that they lie on a grid.
    """
    if spacing is not None or any(array.ndim != 2 or array.size == 0 for array in arrays):
        return
    if len({array.shape[1] for array in arrays}) > 1 or not all(map(_may_be_cloud, arrays)):
        return
    rows, columns = arrays[0].shape
    advice = f"If they are points with {columns} coordinates, use {call}"
    if any((array < 0).any() for array in arrays):
        raise ValueError(f"{name}: are read as histograms, but have negative entries. {advice}")
    message = (
        f"{name}: are read as pictures, of {rows} x {columns} cells. {advice}. "
        "If they are pictures, give a `spacing` to say so"
    )
    warnings.warn(message, UserWarning, stacklevel=depth_of_caller())


def _may_be_cloud(array: Array) -> bool:
    rows, columns = array.shape
    if rows < _TALL * columns and (columns > _FEW_AXES or rows <= 2 * columns):
        return False
    with np.errstate(all="ignore"):
        if abs(array.sum() - 1) <= 1e-6 and array.min() >= 0:
            return False
        if columns <= _FEW_AXES:
            return True
        centred = array - array.mean(0)
        return bool((centred[1:] * centred[:-1]).sum() < _ALIKE * (centred * centred).sum())
