"""Transport between many pairs of weights on one cost."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from . import _arrays, _slalom
from ._arrays import Pair
from ._costs import Cost, Metric, refuse_grid_options
from ._grids import check_not_clouds
from ._results import Names, judged
from ._settings import Options, Settings, options
from ._transport import Penalties, Request, TransportResult, request, result

if TYPE_CHECKING:
    from typing_extensions import Unpack

_NAMES = Names(source="pairs", target="pairs", shape="pairs", cost="M")


def solve_batch(
    pairs: Iterable[Any],
    M: ArrayLike | None = None,
    *,
    reg: float,
    metric: Metric | None = None,
    spacing: ArrayLike | None = None,
    unbalanced: Penalties = None,
    normalize: bool | None = None,
    gradients: bool = False,
    **settings: Unpack[Settings],
) -> list[TransportResult]:
    """Solves many regularised problems that share a cost, side by side.

    Args:
        pairs: The weights `(a, b)` of each problem: as in `solve` if `M` is given, and otherwise
            histograms on a grid, as in `solve_grid`.
        normalize: Scale all weights to a total of 1. Default: only on a grid.
        **settings: `time_limit` is for the whole batch, and the others apply to each pair.

    The other arguments are those of `solve` and `solve_grid`.

    Example:
        >>> pairs = [([1, 0], [0, 1]), ([1, 0], [0.5, 0.5])]
        >>> [round(each.cost, 6) for each in solve_batch(pairs, [[0, 1], [1, 0]], reg=0.1)]
        [1.0, 0.5]
    """
    scaled = M is None if normalize is None else normalize
    asked = request(_arrays.number("reg", reg), None, unbalanced, scaled, False, gradients)
    try:
        given = [(a, b) for a, b in pairs]
    except (TypeError, ValueError):
        raise ValueError("pairs: expected the weights (a, b) of each problem") from None
    if not given:
        return []
    with _NAMES:
        if M is None:
            given = [(_arrays.doubles("pairs", a), _arrays.doubles("pairs", b)) for a, b in given]
            sides = [side for pair in given for side in pair]
            check_not_clouds("pairs", sides, spacing, "slalom.solve_sample")
            shapes = {(a.shape, b.shape) for a, b in given}
            if len(shapes) > 1:
                raise ValueError("pairs: on a grid, all must have the same shapes")
            cost = Cost.of_grids(*shapes.pop(), metric or "sqeuclidean", spacing)
            given = [(a.ravel(), b.ravel()) for a, b in given]
        else:
            refuse_grid_options(metric, spacing)
            cost = Cost.of_matrix("M", M)
        rows, columns = cost.native.shape
        weights = [
            (_arrays.weights("pairs", a, rows), _arrays.weights("pairs", b, columns))
            for a, b in given
        ]
        return batch(cost, weights, asked, options(settings))


def batch(
    cost: Cost, pairs: list[Pair], asked: Request, chosen: Options, warn: bool = True
) -> list[TransportResult]:
    """Solves the pairs. The caller names the arguments in refusals."""
    assert asked.reg is not None
    answers = _slalom.batch(cost.native, pairs, asked.reg, asked, chosen)
    return [
        judged(result(fields, cost, chosen.threads), f"the solve of pair {number}", warn)
        for number, fields in enumerate(answers)
    ]
