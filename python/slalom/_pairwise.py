"""All the distances among several measures."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays, _slalom
from ._arrays import Array
from ._costs import Cost, CostFunction, Metric, cloud, refuse_grid_options, rule
from ._grids import check_not_clouds
from ._mirror import align, first_tensor, is_labelled
from ._results import Names, Result, judged
from ._settings import Settings, options
from ._transport import Penalties, Request, request

if TYPE_CHECKING:
    from typing_extensions import Unpack

_OF_HISTOGRAMS = Names(source="histograms", target="histograms", shape="histograms", cost="M")
_OF_CLOUDS = Names(
    source="weights", target="weights", source_points="clouds", target_points="clouds"
)


def pairwise(
    histograms: ArrayLike,
    M: ArrayLike | None = None,
    *,
    metric: Metric | None = None,
    spacing: ArrayLike | None = None,
    reg: float | None = None,
    eps: float | None = None,
    unbalanced: Penalties = None,
    normalize: bool = True,
    divergence: bool = False,
    **settings: Unpack[Settings],
) -> Any:
    """The matrix of transport costs from each histogram to each, found on all threads.

    With neither `reg` nor `eps` the costs are exact. With `divergence` they are the divergences.
    A DataFrame, with a histogram in each row, gives a DataFrame.

    Args:
        histograms: One for each index of the first axis. They lie on a grid unless `M` is given.
        M: The square cost among the histograms' entries.
        normalize: Scale each histogram to a total of 1, which here is the default.
        **settings: `time_limit` is for the whole matrix, and the others apply to each pair.

    The other arguments are those of `solve` and `solve_grid`.

    Example:
        >>> pairwise([[1, 0, 0], [0, 1, 0], [0, 0, 1]], metric="cityblock", spacing=1)[0].tolist()
        [0.0, 1.0, 2.0]
    """
    asked = _request(reg, eps, unbalanced, normalize, divergence)
    given: dict[str, Any] = {"histograms": histograms, "M": M}
    labels = align(given, {"histograms": "ki", "M": "ii"})
    measures, symmetric = _arrays.each("histograms", given["histograms"]), True
    shape = measures[0].shape
    if any(measure.shape != shape for measure in measures):
        raise ValueError("histograms: all must have the same shape; clouds go to pairwise_sample")
    with _OF_HISTOGRAMS:
        if M is None:
            check_not_clouds("histograms", measures, spacing, "slalom.pairwise_sample")
            cost = Cost.of_grids(shape, shape, metric or "sqeuclidean", spacing)
        else:
            refuse_grid_options(metric, spacing)
            cost = Cost.of_matrix("M", given["M"])
            symmetric = cost.kind == "dense" and _is_symmetric(_arrays.numeric("M", given["M"]))
        table = _table(
            [each.flatten() for each in measures], cost.native, symmetric, asked, settings
        )
    if is_labelled(histograms):
        return type(given["histograms"])(table, labels["k"], labels["k"])
    return _like(table, histograms)


def pairwise_sample(
    clouds: Iterable[ArrayLike],
    weights: Iterable[ArrayLike | None] | None = None,
    *,
    metric: Metric | CostFunction = "sqeuclidean",
    power: float = 1.0,
    reg: float | None = None,
    eps: float | None = None,
    unbalanced: Penalties = None,
    normalize: bool = True,
    divergence: bool = False,
    **settings: Unpack[Settings],
) -> Any:
    """`pairwise` for clouds of any sizes, with `weights` for each or equal ones.

    The other arguments are those of `solve_sample`.

    Example:
        >>> pairwise_sample([[0], [1, 3], [4]])[0].tolist()
        [0.0, 5.0, 16.0]
    """
    asked, given = _request(reg, eps, unbalanced, normalize, divergence), list(clouds)
    points = [cloud("clouds", each) for each in given]
    masses = [None] * len(points) if weights is None else list(weights)
    if len(masses) != len(points) or not points:
        raise ValueError(f"clouds: there are {len(points)}, with {len(masses)} arrays of weights")
    measures = [_arrays.weights("weights", w, len(x)) for w, x in zip(masses, points, strict=True)]
    supports = points, rule(metric), _arrays.number("power", power)
    with _OF_CLOUDS:
        return _like(_table(measures, supports, not callable(metric), asked, settings), given)


def _request(reg: object, eps: object, *rest: object) -> Request:
    return request(reg, eps, *rest)._replace(exact=reg is None and eps is None)


def _is_symmetric(matrix: Array) -> bool:
    return np.array_equal(matrix, matrix.T)


def _table(
    weights: list[Array], supports: Any, symmetric: bool, asked: Request, settings: Settings
) -> Array:
    symmetric = symmetric and len(set(asked.unbalanced or ())) < 2
    fields = _slalom.pairwise(weights, supports, symmetric, asked, options(settings))
    table: Array = fields.pop("table").reshape(len(weights), -1)
    judged(Result(**fields), "the solve of the hardest pair")
    return table


def _like(table: Array, given: object) -> Any:
    if (tensor := first_tensor([given])) is None:
        return table
    from ._autograd import converted, precision

    return converted(table, precision(tensor))
