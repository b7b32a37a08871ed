"""Many transport problems, solved side by side."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from . import _slalom
from ._arrays import Array
from ._costs import Cost, CostFunction, LowRank, Metric, is_several, refuse_grid_options
from ._grids import check_not_clouds
from ._mirror import align, is_labelled
from ._results import Names, judged
from ._settings import Options, Settings, options
from ._transport import SAMPLE_NAMES, Penalties, Posed, Request, cells, posed, request
from ._transport_result import TransportResult

if TYPE_CHECKING:
    from typing_extensions import Unpack

_NAMES = Names(source="pairs", target="pairs", shape="pairs", cost="M", gap="eps")
_PAIRS = ("pairs", "pairs")


def solve_batch(
    pairs: Iterable[Any] | None,
    M: ArrayLike | LowRank | Sequence[Any] | None = None,
    *,
    reg: float | None = None,
    eps: float | None = None,
    exact: bool = False,
    mass: float | None = None,
    metric: Metric | None = None,
    spacing: ArrayLike | None = None,
    unbalanced: Penalties = None,
    normalize: bool | None = None,
    divergence: bool = False,
    gradients: bool = False,
    **settings: Unpack[Settings],
) -> list[TransportResult]:
    """Solves many problems side by side, on all threads.

    Args:
        pairs: The weights `(a, b)` of each problem: as in `solve` if `M` is given, and otherwise
            histograms on a grid, as in `solve_grid`. With a cost each, None means equal weights.
        M: One cost for all, or one for each pair: a list of costs of any shapes, or a 3-D array.
        normalize: Scale all weights to a total of 1. Default: only on a grid.
        **settings: `time_limit` is for the whole batch, and the others apply to each pair.

    The other arguments are those of `solve` and `solve_grid`.

    Example:
        >>> pairs = [([1, 0], [0, 1]), ([1, 0], [0.5, 0.5])]
        >>> [round(each.cost, 6) for each in solve_batch(pairs, [[0, 1], [1, 0]], reg=0.1)]
        [1.0, 0.5]
        >>> [each.cost for each in solve_batch(None, [[[1, 3]], [[2], [6]]], exact=True)]
        [2.0, 4.0]
    """
    scaled = M is None if normalize is None else normalize
    asked = request(reg, eps, unbalanced, scaled, divergence, gradients, exact, mass)
    matrices: Any = M if is_several(M) else None
    if pairs is None and matrices is not None:
        pairs = [(None, None)] * len(matrices)
    try:
        given = [(a, b) for a, b in pairs]  # type: ignore[union-attr]
    except (TypeError, ValueError):
        raise ValueError("pairs: expected the weights (a, b) of each problem") from None
    if matrices is not None and len(matrices) != len(given):
        raise ValueError(f"M: has {len(matrices)} matrices for {len(given)} pairs")
    if not given:
        return []
    with _NAMES:
        if M is None:
            return solve_all(_on_a_grid(given, metric, spacing), asked, options(settings))
        refuse_grid_options(metric, spacing)
        shared = Cost.of_matrix("M", M, differentiable=True) if matrices is None else None
        matrices = [M] * len(given) if shared else list(matrices)
        labels = _align_each(matrices, given)
        problems = [
            posed(shared or Cost.of_matrix("M", matrix, differentiable=True), a, b, _PAIRS)
            for matrix, (a, b) in zip(matrices, given, strict=True)
        ]
        results = solve_all(problems, asked, options(settings))
    for at, own in labels.items():
        results[at]._labels = own
    return results


def solve_sample_batch(
    X_a: Iterable[ArrayLike],
    X_b: Iterable[ArrayLike],
    a: Iterable[ArrayLike | None] | None = None,
    b: Iterable[ArrayLike | None] | None = None,
    *,
    metric: Metric | CostFunction = "sqeuclidean",
    power: float = 1.0,
    reg: float | None = None,
    eps: float | None = None,
    exact: bool = False,
    mass: float | None = None,
    unbalanced: Penalties = None,
    normalize: bool = False,
    divergence: bool = False,
    gradients: bool = False,
    **settings: Unpack[Settings],
) -> list[TransportResult]:
    """`solve_sample` for each index of the first axis of `X_a`, `X_b`, `a` and `b`, on all threads.

    In lists, the clouds may differ in size. `time_limit` is for the whole batch.

    Example:
        >>> [each.cost for each in solve_sample_batch([[0], [0, 1]], [[2], [1, 2]], exact=True)]
        [4.0, 1.0]
    """
    asked = request(reg, eps, unbalanced, normalize, divergence, gradients, exact, mass)
    asked, chosen = asked._replace(point_gradients=asked.weight_gradients), options(settings)
    sources = list(X_a)
    rest = [[None] * len(sources) if each is None else list(each) for each in (X_b, a, b)]
    for name, each in zip(("X_b", "a", "b"), rest, strict=True):
        if len(each) != len(sources):
            raise ValueError(f"{name}: has {len(each)} entries for {len(sources)} clouds in X_a")
    with SAMPLE_NAMES:
        problems = [
            posed(Cost.of_clouds(x, y, metric, power, chosen.threads), source, target)
            for x, y, source, target in zip(sources, *rest, strict=True)
        ]
        return solve_all(problems, asked, chosen)


def _align_each(matrices: list[Any], pairs: list[tuple[Any, Any]]) -> dict[int, dict[str, Any]]:
    """Orders each pair's weights as the labels of its cost. Returns the labels, by pair."""
    labels = {}
    for at, (matrix, (a, b)) in enumerate(zip(matrices, pairs, strict=True)):
        if is_labelled(matrix) or is_labelled(a) or is_labelled(b):
            named = {"M": matrix, "a": a, "b": b}
            labels[at] = align(named, {"M": "ij", "a": "i", "b": "j"})
            pairs[at] = named["a"], named["b"]
    return labels


def _on_a_grid(pairs: list[tuple[Any, Any]], metric: Metric | None, spacing: object) -> list[Posed]:
    sides = [(cells("pairs", a), cells("pairs", b)) for a, b in pairs]
    arrays = [array for pair in sides for array, _ in pair]
    check_not_clouds("pairs", arrays, spacing, "slalom.solve_sample_batch")
    shapes = {(a.shape, b.shape) for (a, _), (b, _) in sides}
    if len(shapes) > 1:
        raise ValueError("pairs: on a grid, all must have the same shapes")
    cost = Cost.of_grids(*shapes.pop(), metric or "sqeuclidean", spacing)
    return [posed(cost, a, b, _PAIRS) for (_, a), (_, b) in sides]


def _own(weights: Array) -> Array:
    """Lending many rows of one array takes time quadratic in their number, so they are copied."""
    return weights if weights.base is None else weights.copy()


def solve_all(
    problems: list[Posed], asked: Request, chosen: Options, warn: bool = True
) -> list[TransportResult]:
    """Solves the problems. The caller names the arguments in refusals."""
    if not problems:
        return []
    for problem in problems:
        asked = problem.asking(asked)
    cost = problems[0].cost
    shared = all(problem.cost is cost for problem in problems)
    if shared and asked.reg is not None and asked.mass is None and not asked.divergence:
        pairs = [(_own(it.a), _own(it.b)) for it in problems]
        answers = _slalom.batch(cost.native, pairs, asked.reg, asked, chosen)
    else:
        answers = _slalom.each(
            [(it.cost.native, _own(it.a), _own(it.b)) for it in problems], asked, chosen
        )
    return [
        judged(problem.result(fields, chosen), f"the solve of pair {number}", warn)
        for number, (problem, fields) in enumerate(zip(problems, answers, strict=True))
    ]
