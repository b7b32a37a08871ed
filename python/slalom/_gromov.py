"""Gromov-Wasserstein: matching two spaces by the distances within each."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from numpy.typing import ArrayLike, NDArray

from . import _arrays, _slalom
from ._arrays import Array
from ._costs import Cost, Metric, Plan, _restore_plan
from ._mirror import in_order, mirrored
from ._results import Names, Result, judged
from ._settings import Settings, options

if TYPE_CHECKING:
    from typing_extensions import Unpack


@dataclass(repr=False, eq=False)
class GromovResult(Result):
    """A stationary plan between two spaces. The problem is not convex, so it need not be the best.

    Attributes:
        loss: α·gromov_loss + (1 − α)·feature_cost. It is POT's `gw_dist` or `fgw_dist`.
        gromov_loss: Σ (Aᵢₖ − Bⱼₗ)²·Pᵢⱼ·Pₖₗ, for the two sides' distances A and B.
        feature_cost: ⟨M, P⟩, or 0 if the problem is not fused.
        objective: The loss plus γ·KL(P ‖ a⊗b).
        objectives: The objective after each step that was measured exactly.
        steps: How many times the plan was improved.
        stationarity: The root mean square difference between the loss's gradient at the plan and
            the cost that gave the plan, over γ. "converged" means that `tol` bounds it.
        marginal_error: The L1 error of the plan's row and column sums. `tol` bounds it too.
        reg: γ, as given or as chosen.
    """

    loss: float
    gromov_loss: float
    feature_cost: float
    objective: float
    objectives: Array
    steps: int
    stationarity: float
    marginal_error: float
    reg: float
    _plan: Plan

    _shown = ("loss", "objective", "stationarity", "marginal_error")
    _axes: ClassVar[dict[str, str]] = {"plan": "ij"}

    @cached_property
    def plan(self) -> Array:
        """The dense plan, with a row for each source point. It is built on first use."""
        plan: Array = self._plan.dense()
        return plan

    def sparse_plan(self, share: float = 1e-9) -> Any:
        """The entries above `share` of their row's mass, as a `scipy.sparse.csr_array`."""
        return self._plan.sparse(share)

    def apply(self, values: ArrayLike, *, transpose: bool = False) -> Array:
        """`plan @ values`, or `plan.T @ values`, without forming the plan."""
        values = in_order(values, 0, self._labels.get("i" if transpose else "j"))
        product: Array = self._plan.apply(values, transpose)
        return product


class Request(NamedTuple):
    """What to solve, as the native module reads it."""

    reg: float | None
    metric: str | None
    features: list[NDArray[Any]]
    alpha: float
    start: _slalom.Plan | None


@mirrored(C_a="ii", C_b="jj", M="ij", a="i", b="j")
def solve_gromov(
    C_a: ArrayLike,
    C_b: ArrayLike,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    *,
    reg: float | None = None,
    M: ArrayLike | None = None,
    alpha: float | None = None,
    **settings: Unpack[Settings],
) -> GromovResult:
    """Minimises α·Σ (C_a[i,k] − C_b[j,l])²·P[i,j]·P[k,l] + (1 − α)·⟨M, P⟩ + reg·KL(P ‖ a⊗b).

    Args:
        C_a: The source's distances, or any square matrix, such as a graph's adjacency. An entry
            that a sparse matrix lacks is 0.
        C_b: The target's.
        a: The source's weights, which are scaled to total 1. Default: equal.
        b: The target's.
        reg: γ, which is POT's `epsilon`. Default: from the spread of the distances.
        M: A cost from source points to target points, for the fused problem.
        alpha: The weight of the distances against `M`. Default: 0.5, or 1 without `M`.
        **settings: See `Settings`. `warm_start` is a plan, or an earlier result.
    """
    spaces = [_entries("C_a", C_a), _entries("C_b", C_b)]
    features = [] if M is None else [_entries("M", M)]
    with Names(source="a", target="b", source_space="C_a", target_space="C_b", cost="M"):
        return _solve(spaces, (a, b), _request(reg, None, features, alpha), settings)


@mirrored(X_a="i", X_b="j", M="ij", a="i", b="j")
def solve_gromov_sample(
    X_a: ArrayLike,
    X_b: ArrayLike,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    *,
    metric: Metric = "sqeuclidean",
    reg: float | None = None,
    M: ArrayLike | None = None,
    features: tuple[ArrayLike, ArrayLike] | None = None,
    alpha: float | None = None,
    **settings: Unpack[Settings],
) -> GromovResult:
    """`solve_gromov` for the distances within two clouds, whose dimensions may differ.

    With the default metric and no `M`, memory is linear in the number of points.

    Args:
        X_a: The source's points, one a row.
        X_b: The target's.
        features: In place of `M`, a table for each side with a row for each point. `M` is then the
            squared distance between their rows.
    """
    spaces = [_arrays.points("X_a", X_a), _arrays.points("X_b", X_b)]
    given = [] if M is None else [_entries("M", M)]
    if features is not None:
        if given or not isinstance(features, tuple | list) or len(features) != 2:
            raise ValueError("features: expected a pair of arrays, and no M")
        given = [_arrays.points("features", side) for side in features]
    request = _request(reg, _arrays.text("metric", metric), given, alpha)
    fused = {"source_features": "features[0]", "target_features": "features[1]", "cost": "M"}
    with Names(source="a", target="b", source_space="X_a", target_space="X_b", **fused):
        return _solve(spaces, (a, b), request, settings)


def _entries(name: str, value: Any) -> NDArray[Any]:
    return _arrays.matrix(name, value.toarray() if _arrays.is_sparse(value) else value)


def _request(
    reg: object, metric: str | None, features: list[NDArray[Any]], alpha: object
) -> Request:
    share = _arrays.number("alpha", (0.5 if features else 1.0) if alpha is None else alpha)
    if share != 1 and not features:
        raise ValueError("alpha: weighs the distances against M, which is not given")
    return Request(_arrays.optional_number("reg", reg), metric, features, share, None)


def _solve(
    spaces: list[NDArray[Any]], weights: tuple[object, object], request: Request, settings: Settings
) -> GromovResult:
    counts, start = tuple(map(len, spaces)), settings.get("warm_start")
    earlier = getattr(start, "_plan", None)
    if isinstance(earlier, Plan):
        request, start = request._replace(start=earlier._ready()), None
    elif start is not None:
        start = _entries("warm_start", start)
        if start.shape != counts:
            raise ValueError(f"warm_start: expected a plan of the shape {counts}")
    chosen = options({**settings, "warm_start": start})
    both = [_arrays.weights(*side) for side in zip("ab", weights, counts, strict=True)]
    fields = _slalom.gromov(spaces, both, request, chosen)
    arrays, parts = fields["_plan"]
    tables = [array.reshape(count, -1) for array, count in zip(arrays, counts, strict=False)]
    if len(tables) == 1:
        cost = Cost("dense", *tables)
    else:
        cost = Cost.of_clouds(tables[0], tables[1], "sqeuclidean", 1.0, chosen.threads)
    fields["_plan"] = _restore_plan(cost, parts, chosen.threads)
    return judged(GromovResult(**fields))
