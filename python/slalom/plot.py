"""Pictures of a plan, a barycenter and a solve's convergence. They need matplotlib.

Each function draws on `ax`, or on the current axes, and returns those axes. Other keywords go to
matplotlib.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from . import _arrays
from ._results import Result
from ._settings import Iteration
from ._transport_result import TransportResult

__all__ = ["barycenter", "convergence", "plan"]

# More lines than this hide each other, and a picture has about this many pixels a side.
_MOST_LINES, _MOST_CELLS = 5000, 512
# An entry below this share of its row is too faint to be drawn as a line.
_FAINT = 0.02
# More labels than this on one axis cannot be read.
_MOST_LABELS = 40


def plan(result: TransportResult, ax: Any = None, **style: Any) -> Any:
    """Lines from source to target for clouds in the plane, and otherwise the plan as a matrix."""
    ax, clouds = _axes(ax), result._plan.cost.clouds
    if clouds is not None and clouds[0].shape[1] == 2:
        return _lines(result, *clouds, ax, style)
    rows, columns = result._plan.cost.native.shape
    style = {"cmap": "Blues", "aspect": "auto", "interpolation": "nearest"} | style
    ax.imshow(_binned(result), extent=(-0.5, columns - 0.5, rows - 0.5, -0.5), **style)
    for letter, label in (("i", ax.set_yticks), ("j", ax.set_xticks)):
        if 0 < len(names := result._labels.get(letter, ())) <= _MOST_LABELS:
            label(range(len(names)), map(str, names), rotation=90 * (letter == "j"))
    ax.set(xlabel="target", ylabel="source")
    return ax


def barycenter(result: Result, ax: Any = None, **style: Any) -> Any:
    """A curve, a picture, a volume summed over its first axes, or the points of a free support."""
    ax = _axes(ax)
    if hasattr(result, "points"):
        points = _arrays.points("points", result.points)
        ax.scatter(points[:, 0], points[:, 1] if points.shape[1] > 1 else 0 * points[:, 0], **style)
        return ax
    if not hasattr(result, "barycenter"):
        raise TypeError(f"result: a {type(result).__name__} holds no barycenter")
    histogram = _arrays.doubles("barycenter", result.barycenter)
    if histogram.ndim == 1:
        ax.plot(histogram, **style)
    else:
        ax.imshow(histogram.reshape(-1, *histogram.shape[-2:]).sum(0), **{"cmap": "gray_r"} | style)
    return ax


def convergence(iterations: Sequence[Iteration], ax: Any = None, **style: Any) -> Any:
    """The error against the passes, from a list that `callback=iterations.append` has filled."""
    ax = _axes(ax)
    ax.semilogy([each.passes for each in iterations], [each.error for each in iterations], **style)
    ax.set(xlabel="passes", ylabel="error")
    return ax


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("slalom.plot needs matplotlib: `pip install matplotlib`") from None
    return pyplot.gca()


def _lines(result: TransportResult, x: Any, y: Any, ax: Any, style: dict[str, Any]) -> Any:
    from matplotlib.collections import LineCollection

    masses, columns, starts = result._plan.entries(_FAINT)
    rows = np.repeat(np.arange(len(x)), np.diff(starts))
    if len(masses) == 0:
        # Every row is spread thin, so a line goes to the mean of its destinations.
        rows, ends, masses = np.arange(len(x)), np.asarray(result.map(x)), np.ones(len(x))
    else:
        ends = y[columns]
    drawn = slice(None, None, len(masses) // _MOST_LINES + 1)
    alpha = 0.6 * masses[drawn] / masses.max()
    style = {"color": "black", "linewidth": 0.8, "alpha": alpha} | style
    ax.add_collection(LineCollection(list(np.stack([x[rows], ends], 1)[drawn]), **style))
    for cloud, name in ((x, "source"), (y, "target")):
        ax.scatter(*cloud.T, s=12, label=name, zorder=2)
    ax.legend(loc="upper right")
    return ax


def _binned(result: TransportResult) -> Any:
    """The plan, summed over runs of rows and of columns if it has more than a picture can show."""
    plan = result._plan
    rows, columns = plan.cost.native.shape
    starts = [np.arange(0, side, -(-side // _MOST_CELLS)) for side in (rows, columns)]
    bands = pairwise([*starts[0].tolist(), rows])
    return [np.add.reduceat(plan.rows(first, end).sum(0), starts[1]) for first, end in bands]
