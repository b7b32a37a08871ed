"""Optimal transport between two measures."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays, _slalom
from ._arrays import Array
from ._costs import Cost, CostFunction, LowRank, Metric, Plan
from ._grids import check_not_clouds
from ._mirror import first_tensor, mirrored
from ._results import Names, judged
from ._settings import Options, Settings, options
from ._transport_result import LowRankResult
from ._transport_result import TransportResult as TransportResult

if TYPE_CHECKING:
    from typing_extensions import Unpack

Penalties = float | tuple[float, float] | None

_SHARED = {"source": "a", "target": "b", "totals": "a and b", "gap": "eps"}
NAMES = Names(**_SHARED, cost="M", shape="a and b")
SAMPLE_NAMES = Names(**_SHARED, cost="metric", source_points="X_a", target_points="X_b")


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
    keep: bool = False
    defer_cost: bool = False
    mass: float | None = None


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
    mass: object = None,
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
        mass=_arrays.optional_number("mass", mass),
    )
    if checked.exact and (reg is not None or eps is not None):
        raise ValueError("exact: does not go with reg or eps")
    if checked.divergence and reg is None:
        raise ValueError("divergence: needs a regularisation (reg)")
    return checked


class Posed(NamedTuple):
    """A cost with its two arrays of weights.

    Attributes:
        given: The weights as the caller gave them.
        tensor: The first of the inputs that is a tensor, if any is.
    """

    cost: Cost
    a: Array
    b: Array
    given: tuple[Any, Any]
    tensor: Any

    def asking(self, asked: Request) -> Request:
        """`asked`, with the solution kept if gradients or the cost may be wanted later."""
        if self.cost.kind == "low_rank":
            return asked._replace(keep=True, defer_cost=asked.reg is not None)
        return asked._replace(keep=True) if self.tensor is not None else asked

    def result(self, fields: dict[str, Any], chosen: Options) -> TransportResult:
        """The native module's answer, with its arrays shaped like the inputs and of their kind."""
        cost, solved = self.cost, fields.pop("_solved", None)
        fields["_plan"] = Plan(cost, fields["_plan"], chosen.threads)
        for name in ("potentials", "weight_gradients") if cost.kind == "grid" else ():
            if fields[name] is not None:
                fields[name] = tuple(map(np.reshape, fields[name], cost.shapes))
        if fields["point_gradients"] is not None:
            shapes = [cloud.shape for cloud in cost.clouds or ()]
            fields["point_gradients"] = tuple(map(np.reshape, fields["point_gradients"], shapes))
        found = (TransportResult if fields["cost"] is not None else LowRankResult)(**fields)
        if isinstance(found, LowRankResult):
            del found.cost
            found._find_cost = partial(solved.cost, chosen.threads)
        if self.tensor is not None:
            from ._autograd import attach

            attach(found, solved, self, chosen)
        return found


def posed(cost: Cost, a: object, b: object, names: tuple[str, str] = ("a", "b")) -> Posed:
    """Checks the weights against the cost. None stands for equal ones."""
    rows, columns = cost.native.shape
    tensor = first_tensor((*cost.tensors, a, b))
    plain = (a, b) if tensor is None else (_arrays.detached(a), _arrays.detached(b))
    source = _arrays.weights(names[0], plain[0], rows)
    return Posed(cost, source, _arrays.weights(names[1], plain[1], columns), (a, b), tensor)


def cells(name: str, histogram: Any) -> tuple[Array, Any]:
    """A histogram as an array, and as a vector that is still a tensor if it was one."""
    array = _arrays.doubles(name, _arrays.detached(histogram))
    return array, (histogram if _arrays.is_tensor(histogram) else array).ravel()


def transport(
    cost: Cost, a: object, b: object, asked: Request, chosen: Options, warn: bool = True
) -> TransportResult:
    """Solves one problem. The caller names the arguments in refusals."""
    problem = posed(cost, a, b)
    fields = _slalom.transport(cost.native, problem.a, problem.b, problem.asking(asked), chosen)
    return judged(problem.result(fields, chosen), warn=warn)


@mirrored(M="ij", a="i", b="j")
def solve(
    M: ArrayLike | LowRank,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    *,
    reg: float | None = None,
    eps: float | None = None,
    exact: bool = False,
    mass: float | None = None,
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
            matrix allows only its stored pairs. It may also be a `LowRank`. The result reads `M` to
            build its plan, so do not change `M` in place before that.
        a: The source's weights. Default: equal, with a total of 1.
        b: The target's weights, likewise. The two totals must agree to 1e-6.
        reg: γ, in the units of the cost.
        eps: The most that `upper − lower` may be.
        exact: Find the least cost itself, and an optimal plan with at most n + m − 1 entries.
        mass: Move only this much, wherever that is cheapest. `a` and `b` become upper limits, and
            their totals may differ.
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
    asked = request(reg, eps, unbalanced, normalize, divergence, gradients, exact, mass)
    with NAMES:
        return transport(
            Cost.of_matrix("M", M, differentiable=True), a, b, asked, options(settings)
        )


@mirrored(X_a="ik", X_b="jk", a="i", b="j")
def solve_sample(
    X_a: ArrayLike,
    X_b: ArrayLike,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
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
) -> TransportResult:
    """Transport between two clouds of points, in memory that is linear in their size.

    Args:
        X_a: The source's points, one a row. A vector holds points on a line.
        X_b: The target's points, likewise.
        metric: "sqeuclidean", "euclidean", "cityblock" or "cosine"; "greatcircle" for kilometres
            between points of latitude and longitude in degrees; or a function that takes a block
            of each side's points and returns their matrix of costs. Worker threads call it.
        power: The exponent to which a named metric is raised.
        gradients: Also find the gradients with respect to the weights and the points.

    The other arguments are those of `solve`.

    Example:
        >>> round(solve_sample([0, 1], [2, 3], reg=1.0, divergence=True).divergence, 6)
        4.0
    """
    asked, chosen = (
        request(reg, eps, unbalanced, normalize, divergence, gradients, exact, mass),
        options(settings),
    )
    asked = asked._replace(point_gradients=asked.weight_gradients)
    with SAMPLE_NAMES:
        cost = Cost.of_clouds(X_a, X_b, metric, power, chosen.threads)
        found = transport(cost, a, b, asked, chosen)
    if found.point_gradients is not None:
        source, target = found.point_gradients
        found.point_gradients = source.reshape(np.shape(X_a)), target.reshape(np.shape(X_b))
    return found


def solve_grid(
    a: ArrayLike,
    b: ArrayLike,
    *,
    metric: Metric = "sqeuclidean",
    power: float = 1.0,
    spacing: ArrayLike | None = None,
    reg: float | None = None,
    eps: float | None = None,
    exact: bool = False,
    mass: float | None = None,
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
        power: The exponent to which the metric is raised.
        spacing: The distance between neighbouring cells, for all axes or for each. By default
            cell i lies at i / (longest side − 1).
        normalize: Scale both histograms to a total of 1, which here is the default.

    The other arguments are those of `solve`. The plan numbers the cells in C order.

    Example:
        >>> round(solve_grid([[1, 0], [0, 0]], [[0, 0], [0, 7]], reg=0.1).cost, 6)
        2.0
    """
    asked = request(reg, eps, unbalanced, normalize, divergence, gradients, exact, mass)
    (source, a), (target, b) = cells("a", a), cells("b", b)
    check_not_clouds("a and b", (source, target), spacing, "slalom.solve_sample")
    with NAMES:
        cost = Cost.of_grids(source.shape, target.shape, metric, spacing, power)
        return transport(cost, a, b, asked, options(settings))
