"""Barycenters of point clouds."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike, NDArray

from . import _arrays, _slalom
from ._arrays import Array
from ._costs import Cost, Plan
from ._mirror import in_order, is_labelled, mirrored
from ._results import Names, Result, judged
from ._settings import Options, Settings, options

if TYPE_CHECKING:
    from typing_extensions import Unpack

_NAMES = Names(clouds="measures", start="init", support_masses="b")


@dataclass(repr=False, eq=False)
class SampleBarycenterResult(Result):
    """The answer of `barycenter_sample`. The problem is not convex: "converged" means a stationary
    point, which depends on the start, and never a proven optimum.

    Attributes:
        points: The barycenter's points, one in each row.
        masses: Their masses, which total 1.
        error: The share of its own cost that a point would save, on average, by moving to the mean
            of the mass that it receives; or the plans' marginal error, if that is more.
        cost: Σ wₗ ⟨|xₗ − y|², Pₗ⟩.
        objective: The cost, plus γ Σ wₗ KL(Pₗ ‖ aₗ⊗b) if regularised.
        marginal_error: The weighted mean of the L1 errors of the plans' row and column sums.
        reg: γ, or None for exact plans.
        moves: For each support on the way, the squared length of the step to those means.
    """

    points: Array
    masses: Array
    cost: float
    objective: float
    marginal_error: float
    reg: float | None
    moves: Array
    _clouds: list[NDArray[Any]]
    _plans: list[object]
    _threads: int

    _shown = ("cost", "objective", "reg", "error")

    @cached_property
    def plans(self) -> list[Array | None]:
        """Each cloud's dense plan to the barycenter, or None if it has none."""
        kept = enumerate(self._plans)
        return [None if parts is None else self._plan(at).dense() for at, parts in kept]

    def sparse_plan(self, measure: int, share: float = 1e-12) -> Any:
        """A cloud's plan as a SciPy array, without the entries below `share` of their row."""
        return self._plan(_arrays.count("measure", measure, 0, len(self._plans) - 1)).sparse(share)

    def _plan(self, measure: int) -> Plan:
        if self._plans[measure] is None:
            raise ValueError(f"measure: number {measure} has no plan")
        cost = Cost.of_clouds(self._clouds[measure], self.points, "sqeuclidean", 1, self._threads)
        return Plan(cost, _slalom.Plan(cost.native, self._plans[measure]), self._threads)

    def _start(self) -> object:
        return self.points


@mirrored()
def barycenter_sample(
    measures: Iterable[ArrayLike],
    masses: Iterable[ArrayLike | None] | None = None,
    *,
    weights: ArrayLike | None = None,
    init: ArrayLike | None = None,
    size: int | None = None,
    b: ArrayLike | None = None,
    reg: float | None = None,
    **settings: Unpack[Settings],
) -> SampleBarycenterResult:
    """Places points so that they are nearest, on average, to several clouds, in the squared
    Wasserstein distance.

    Args:
        measures: The clouds, each with a row for each point. Their sizes may differ.
        masses: For each cloud, its points' masses, scaled to a total of 1. Default: equal.
        weights: One for each cloud, scaled to a total of 1. Default: equal.
        init: The points to start from. Default: those of the cloud of most weight.
        size: In place of `init`, how many of that cloud's points to start from.
        b: The masses of the barycenter's points, scaled to a total of 1. Default: equal.
        reg: γ, in units of squared distance. Default: exact transport.
        **settings: `method`, `tol`, `max_iter`, `time_limit`, `threads`, `warm_start`,
            `callback` and the other `Settings`. An iteration is one transport for each cloud.

    Example:
        >>> barycenter_sample([[[0, 0], [0, 2]], [[4, 2], [4, 0]]]).points.tolist()
        [[2.0, 0.0], [2.0, 2.0]]
    """
    if init is not None and size is not None:
        raise ValueError("init and size: give at most one")
    if init is None and size is None and isinstance(settings.get("warm_start"), Result):
        init = getattr(settings["warm_start"], "points", None)
    count = None if size is None else _arrays.count("size", size, 1)
    with _NAMES:
        return place(measures, (masses, weights, b), (init, count), reg, options(settings))


def place(
    measures: Any,
    masses: tuple[Any, object, object],
    start: tuple[object, int | None],
    reg: object,
    chosen: Options,
    warn: bool = True,
) -> SampleBarycenterResult:
    """`masses` are each cloud's, and then the clouds' own and the support's. `start` is the first
    points, or their number. The caller names the arguments in refusals."""
    if not isinstance(measures, list | tuple) and getattr(measures, "ndim", 3) != 3:
        raise ValueError("measures: expected a list of clouds, or an array with three axes")
    tables = list(measures)
    names = tables[0].axes[-1] if tables and is_labelled(tables[0]) else None
    clouds = [_arrays.points("measures", in_order(table, -1, names)).copy() for table in tables]
    each = [None] * len(clouds) if masses[0] is None else list(masses[0])
    if len(each) != len(clouds):
        raise ValueError(f"masses: has {len(each)} lists for {len(clouds)} clouds")
    own = [_arrays.weights("masses", a, len(x)) for a, x in zip(each, clouds, strict=True)]
    weights, b = (
        None if value is None else _arrays.doubles(name, value, 1)
        for name, value in zip(("weights", "b"), masses[1:], strict=True)
    )
    init = None if start[0] is None else _arrays.points("init", in_order(start[0], -1, names))
    fields = _slalom.free_support(
        clouds, (own, weights, b), (init, start[1]), _arrays.optional_number("reg", reg), chosen
    )
    fields["points"] = fields["points"].reshape(len(fields["masses"]), -1)
    found = SampleBarycenterResult(**fields, _clouds=clouds, _threads=chosen.threads)
    return judged(found, warn=warn)
