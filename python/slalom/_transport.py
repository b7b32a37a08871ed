"""Optimal transport between two measures."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays, _slalom
from ._arrays import Array, Pair
from ._costs import Cost, Metric, Plan
from ._grids import check_not_clouds
from ._results import Names, Result, judged
from ._settings import Options, Settings, options

if TYPE_CHECKING:
    from typing_extensions import Unpack

Penalties = float | tuple[float, float] | None

NAMES = Names(
    source="a",
    target="b",
    totals="a and b",
    cost="M",
    source_points="X_a",
    target_points="X_b",
    shape="a and b",
    gap="eps",
)


@dataclass(repr=False, eq=False)
class TransportResult(Result):
    """The answer to a transport problem. Every number is measured on the plan that it holds.

    Attributes:
        cost: ⟨C, P⟩.
        objective: ⟨C, P⟩ + γ·KL(P ‖ a⊗b), plus the penalties if unbalanced.
        marginal_error: The L1 error of the plan's row and column sums, over the total mass.
        gap: The objective less the dual value.
        lower: A proven lower bound on the unregularised optimum; None if `reg` was given.
        upper: A proven upper bound, likewise.
        mass: The plan's total.
        reg: γ, as given or as last used for the bounds; 0 if the plan is a vertex.
        support: The number of positive entries of a plan that is kept as such, as an exact one is.
        divergence: The Sinkhorn divergence, if it was asked for.
        potentials: f and g, shaped like the weights, with Pᵢⱼ = aᵢ·bⱼ·exp((fᵢ + gⱼ − Cᵢⱼ)/γ).
        weight_gradients: With `gradients=True`, those with respect to `a` and `b`: of the
            divergence if it was asked for, and otherwise of the objective.
        point_gradients: Likewise with respect to `X_a` and `X_b`, from `solve_sample`.
    """

    cost: float
    objective: float
    marginal_error: float
    gap: float
    lower: float | None
    upper: float | None
    mass: float
    reg: float
    divergence: float | None
    potentials: Pair
    weight_gradients: Pair | None
    point_gradients: Pair | None
    _plan: Plan
    support: int | None = None

    _shown = ("cost", "objective", "divergence", "lower", "upper", "marginal_error")

    @cached_property
    def plan(self) -> Array:
        """The dense plan, with a row for each source point. It is built on first use."""
        return self._plan.dense()

    def sparse_plan(self, share: float | None = None) -> Any:
        """The entries above `share` of their row's mass, as a `scipy.sparse.csr_array`.

        By default that is all of an exact plan's entries, and otherwise those above 1e-9.
        """
        return self._plan.sparse((1e-9 if self.reg > 0 else 0.0) if share is None else share)

    @cached_property
    def permutation(self) -> NDArray[np.intp] | None:
        """Each source point's target, if the plan matches the two sides one to one.

        An exact plan between equally many equal weights does.
        """
        return self._plan.permutation()

    def apply(self, values: ArrayLike, *, transpose: bool = False) -> Array:
        """`plan @ values`, or `plan.T @ values`, without building the plan.

        The first axis of `values` runs over the target's points (the source's if transposed), or
        the first axes have the shape of its grid. Divide by the weights for each point's mean.
        """
        return self._plan.apply(values, transpose)

    def _start(self) -> object:
        return self.potentials


class Request(NamedTuple):
    """What is asked of a transport solve, as the native module reads it."""

    reg: float | None
    eps: float | None
    unbalanced: tuple[float, float] | None
    normalize: bool
    divergence: bool
    weight_gradients: bool
    point_gradients: bool = False
    exact: bool = False


def accuracy(reg: object, eps: object) -> tuple[float | None, float | None]:
    """`reg` and `eps` as numbers, of which at most one is given."""
    if reg is not None and eps is not None:
        raise ValueError("reg and eps: give one; eps asks for the unregularised problem")
    return _arrays.optional_number("reg", reg), _arrays.optional_number("eps", eps)


def penalties(name: str, value: Any) -> tuple[float, float]:
    """One number for both sides, or one for each, as a pair."""
    sides = _arrays.doubles(name, value).ravel()
    if sides.size not in (1, 2):
        raise ValueError(f"{name}: expected one number or two, not {sides.size}")
    return float(sides[0]), float(sides[-1])


def request(
    reg: object,
    eps: object,
    unbalanced: object = None,
    normalize: object = False,
    divergence: object = False,
    gradients: object = False,
    exact: object = False,
) -> Request:
    """Checks the types of these arguments, and that they go together."""
    if isinstance(unbalanced, bool):
        raise TypeError("unbalanced: expected the penalty on the marginals, not a truth value")
    checked = Request(
        *accuracy(reg, eps),
        None if unbalanced is None else penalties("unbalanced", unbalanced),
        _arrays.flag("normalize", normalize),
        _arrays.flag("divergence", divergence),
        _arrays.flag("gradients", gradients),
        exact=_arrays.flag("exact", exact),
    )
    if checked.exact and (reg is not None or eps is not None):
        raise ValueError("exact: does not go with reg or eps")
    if checked.divergence and reg is None:
        raise ValueError("divergence: needs a regularisation (reg)")
    return checked


def result(fields: dict[str, Any], cost: Cost, threads: int) -> TransportResult:
    """The native module's answer, with its arrays shaped like the inputs."""
    fields["_plan"] = Plan(cost, fields["_plan"], threads)
    if cost.kind == "grid":
        for name in ("potentials", "weight_gradients"):
            if fields[name] is not None:
                fields[name] = tuple(map(np.reshape, fields[name], cost.shapes))
    return TransportResult(**fields)


def transport(
    cost: Cost, a: object, b: object, asked: Request, chosen: Options, warn: bool = True
) -> TransportResult:
    """Solves one problem. The caller names the arguments in refusals."""
    rows, columns = cost.native.shape
    a, b = _arrays.weights("a", a, rows), _arrays.weights("b", b, columns)
    fields = _slalom.transport(cost.native, a, b, asked, chosen)
    return judged(result(fields, cost, chosen.threads), warn=warn)


def solve(
    M: ArrayLike,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    *,
    reg: float | None = None,
    eps: float | None = None,
    exact: bool = False,
    unbalanced: Penalties = None,
    normalize: bool = False,
    divergence: bool = False,
    gradients: bool = False,
    **settings: Unpack[Settings],
) -> TransportResult:
    """Moves the weights `a` onto the weights `b` at least cost.

    With `reg`, it minimises ⟨M, P⟩ + reg·KL(P ‖ a⊗b). Without, it solves the unregularised
    problem until proven bounds on the optimum are within `eps`, or by default within 1%.

    Args:
        M: The cost, with a row for each entry of `a`. `inf` forbids a pair, and a SciPy sparse
            matrix allows only its stored pairs. The result reads `M` to build its plan, so do not
            change `M` in place before that.
        a: The source's weights. Default: equal, with a total of 1.
        b: The target's weights, likewise. The two totals must agree to 1e-6.
        reg: γ, in the units of the cost.
        eps: The most that `upper − lower` may be.
        exact: Find the least cost itself, and an optimal plan with at most n + m − 1 entries.
        unbalanced: ρ or (ρ₁, ρ₂). The marginals become the penalties ρ₁·KL(P1 ‖ a) and
            ρ₂·KL(Pᵀ1 ‖ b); `inf` keeps a side exact. It needs `reg`.
        normalize: Scale both sides' weights to a total of 1.
        divergence: Also find the Sinkhorn divergence. It needs `reg`, and a square `M` on one
            support that both measures share.
        gradients: Also find the gradients with respect to the weights.
        **settings: `method`, `tol`, `max_iter`, `time_limit`, `threads`, `warm_start`,
            `callback` and the other `Settings`. `tol` bounds the marginal error.

    Raises:
        InfeasibleError: The forbidden pairs leave no plan.

    Example:
        >>> result = solve([[0, 1], [1, 0]], [0.75, 0.25], [0.5, 0.5], reg=0.01)
        >>> result.plan.round(3).tolist()
        [[0.5, 0.25], [0.0, 0.25]]
    """
    asked = request(reg, eps, unbalanced, normalize, divergence, gradients, exact)
    with NAMES:
        return transport(Cost.of_matrix("M", M), a, b, asked, options(settings))


def solve_sample(
    X_a: ArrayLike,
    X_b: ArrayLike,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    *,
    metric: Metric = "sqeuclidean",
    reg: float | None = None,
    eps: float | None = None,
    exact: bool = False,
    unbalanced: Penalties = None,
    normalize: bool = False,
    divergence: bool = False,
    gradients: bool = False,
    **settings: Unpack[Settings],
) -> TransportResult:
    """Transport between two clouds of points, in memory that is linear in their size.

    Args:
        X_a: The source's points, one a row. A vector holds points on a line.
        X_b: The target's points, likewise.
        metric: "sqeuclidean", "euclidean", "cityblock" or "cosine".
        gradients: Also find the gradients with respect to the weights and the points.

    The other arguments are those of `solve`.

    Example:
        >>> round(solve_sample([0, 1], [2, 3], reg=1.0, divergence=True).divergence, 6)
        4.0
    """
    asked, chosen = (
        request(reg, eps, unbalanced, normalize, divergence, gradients, exact),
        options(settings),
    )
    asked = asked._replace(point_gradients=asked.weight_gradients)
    given = _arrays.numeric("X_a", X_a), _arrays.numeric("X_b", X_b)
    clouds = _arrays.points("X_a", given[0]), _arrays.points("X_b", given[1])
    for name, cloud in zip(("X_a", "X_b"), clouds, strict=True):
        if len(cloud) == 0:
            raise ValueError(f"{name}: has no points")
    with NAMES:
        cost = Cost("points", *clouds, _arrays.text("metric", metric), chosen.threads)
        found = transport(cost, a, b, asked, chosen)
    if found.point_gradients is not None:
        source, target = found.point_gradients
        found.point_gradients = source.reshape(given[0].shape), target.reshape(given[1].shape)
    return found


def solve_grid(
    a: ArrayLike,
    b: ArrayLike,
    *,
    metric: Metric = "sqeuclidean",
    spacing: ArrayLike | None = None,
    reg: float | None = None,
    eps: float | None = None,
    exact: bool = False,
    unbalanced: Penalties = None,
    normalize: bool = True,
    divergence: bool = False,
    gradients: bool = False,
    **settings: Unpack[Settings],
) -> TransportResult:
    """Transport between two histograms on grids, such as pictures or volumes.

    Args:
        a: The source, with any number of axes.
        b: The target, with as many axes. Its shape may differ.
        metric: "sqeuclidean", which is much the fastest, "euclidean" or "cityblock".
        spacing: The distance between neighbouring cells, for all axes or for each. By default
            cell i lies at i / (longest side − 1).
        normalize: Scale both histograms to a total of 1, which here is the default.

    The other arguments are those of `solve`. The plan numbers the cells in C order.

    Example:
        >>> round(solve_grid([[1, 0], [0, 0]], [[0, 0], [0, 7]], reg=0.1).cost, 6)
        2.0
    """
    asked = request(reg, eps, unbalanced, normalize, divergence, gradients, exact)
    source, target = _arrays.doubles("a", a), _arrays.doubles("b", b)
    check_not_clouds("a and b", (source, target), spacing, "slalom.solve_sample")
    with NAMES:
        cost = Cost.of_grids(source.shape, target.shape, metric, spacing)
        return transport(cost, source.ravel(), target.ravel(), asked, options(settings))
