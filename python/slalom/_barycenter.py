"""Barycenters of several measures."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

from numpy.typing import ArrayLike

from . import _arrays, _slalom
from ._arrays import Array
from ._costs import Cost, Metric, Plan, is_several, refuse_grid_options
from ._grids import check_not_clouds
from ._mirror import mirrored
from ._results import Names, Result, judged
from ._settings import Options, Settings, options
from ._transport import accuracy, penalties

if TYPE_CHECKING:
    from typing_extensions import Unpack

_NAMES = Names(
    measures="histograms", shape="histograms", cost="M", costs="M", debiased="debias", gap="eps"
)


@dataclass(repr=False, eq=False)
class BarycenterResult(Result):
    """The answer of `barycenter`. Every number is measured on the plans that it holds.

    Attributes:
        barycenter: It has the grid's shape or an entry for each column of `M`, and unless
            unbalanced a total of 1.
        cost: Σ wₗ ⟨Cₗ, Pₗ⟩.
        objective: Σ wₗ (⟨Cₗ, Pₗ⟩ + γ Σ Pₗ ln Pₗ).
        marginal_error: The weighted mean of the L1 errors of the plans' row and column sums.
        gap: The objective less the dual value.
        lower: A proven lower bound on the unregularised optimum; None if regularised.
        upper: A proven upper bound, likewise.
        reg: γ, as given, as chosen, or as last used for the bounds.
        potentials: For each measure, its potential on the barycenter's points.
        measured: False if a limit left no time to measure the answer. The error is then a bound,
            and the cost and the objective are infinite.
    """

    barycenter: Array
    cost: float
    objective: float
    marginal_error: float
    gap: float
    lower: float | None
    upper: float | None
    reg: float
    potentials: Array
    _plans: list[Plan | None]
    measured: bool = True

    _shown = ("cost", "objective", "lower", "upper", "reg", "marginal_error")
    _axes: ClassVar[dict[str, str]] = {"barycenter": "j", "potentials": "kj"}
    _alike: ClassVar[dict[str, str]] = {"j": "i"}

    @cached_property
    def plans(self) -> list[Array | None]:
        """Each measure's dense plan to the barycenter, or None if its weight is zero."""
        return [None if plan is None else plan.dense() for plan in self._plans]

    def apply(self, values: ArrayLike, measure: int, *, transpose: bool = False) -> Array:
        """`plans[measure] @ values`, or with its transpose, without building the plan."""
        plan = self._plans[_arrays.count("measure", measure, 0, len(self._plans) - 1)]
        if plan is None:
            raise ValueError(f"measure: number {measure} has no weight, and so no plan")
        return plan.apply(values, transpose)

    def _start(self) -> object:
        return self.potentials


@mirrored(histograms="ki", M="ij", weights="k")
def barycenter(
    histograms: ArrayLike,
    M: ArrayLike | None = None,
    *,
    weights: ArrayLike | None = None,
    reg: float | None = None,
    eps: float | None = None,
    debias: bool = False,
    unbalanced: float | tuple[float, float] | None = None,
    metric: Metric | None = None,
    spacing: ArrayLike | None = None,
    **settings: Unpack[Settings],
) -> BarycenterResult:
    """Finds the histogram that is nearest, on average, to several measures.

    With neither `reg` nor `eps`, a grid gets the γ that blurs by about one cell. With `M`, a
    `metric` or a `spacing`, the unregularised problem is then solved to 1%.

    Args:
        histograms: One measure for each index of the first axis. Each is scaled to a total of 1,
            unless `unbalanced`. They lie on a grid, such as pictures, unless `M` is given.
        M: The cost, with a row for each entry of a measure and a column for each entry of the
            barycenter. With one such matrix for each measure, their lengths may differ.
        weights: One for each measure, scaled to a total of 1. Default: equal.
        reg: γ, in the units of the cost.
        eps: Solve the unregularised problem, until `upper − lower` is at most this.
        debias: Remove the blur that γ causes. It needs a grid or one symmetric `M`.
        unbalanced: Let mass appear and vanish. ρ, or a pair, for the penalties
            ρ₁·KL(Pₗ1 ‖ aₗ) + ρ₂·KL(Pₗᵀ1 ‖ q); `inf` keeps a side exact. The entropy is then
            γ Σ Pₗ (ln Pₗ − 1).
        metric: On a grid, as in `solve_grid`.
        spacing: Likewise.
        **settings: `method`, `tol`, `max_iter`, `time_limit`, `threads`, `warm_start`,
            `callback` and the other `Settings`. `tol` bounds the marginal error.

    Example:
        >>> barycenter([[1, 0, 0], [0, 0, 1]], reg=0.01).barycenter.round(3).tolist()
        [0.0, 1.0, 0.0]
    """
    reg, eps = accuracy(reg, eps)
    measures = _arrays.each("histograms", histograms)
    with _NAMES:
        if M is None:
            check_not_clouds("histograms", measures, spacing, "slalom.barycenter_sample")
            shape = measures[0].shape
            if any(measure.shape != shape for measure in measures):
                raise ValueError("histograms: on a grid, all must have the same shape")
            costs = [Cost.of_grids(shape, shape, metric or "sqeuclidean", spacing)] * len(measures)
            if reg is None and eps is None and metric in (None, "sqeuclidean") and spacing is None:
                reg = _slalom.grid_reg(shape)
        else:
            refuse_grid_options(metric, spacing)
            costs = _costs(M, len(measures))
        asked = reg, eps, debias
        return average(measures, costs, weights, asked, options(settings), unbalanced=unbalanced)


def average(
    measures: list[Array],
    costs: list[Cost],
    weights: object,
    request: tuple[float | None, float | None, bool],
    chosen: Options,
    warn: bool = True,
    unbalanced: object = None,
) -> BarycenterResult:
    """Solves for `request`: reg, eps and debias. The caller names the arguments in refusals."""
    rho = penalties("unbalanced", math.inf if unbalanced is None else unbalanced)
    fields = _slalom.barycenter(
        [measure.ravel() for measure in measures],
        [cost.native for cost in costs],
        None if weights is None else _arrays.doubles("weights", weights, 1),
        (*request[:2], _arrays.flag("debias", request[2]), rho),
        chosen,
    )
    fields["barycenter"] = fields["barycenter"].reshape(costs[0].shapes[1])
    fields["potentials"] = fields["potentials"].reshape(len(costs), *costs[0].shapes[1])
    fields["_plans"] = [
        None if plan is None else Plan(cost, plan, chosen.threads)
        for cost, plan in zip(costs, fields["_plans"], strict=True)
    ]
    return judged(BarycenterResult(**fields), warn=warn)


def _costs(M: Any, count: int) -> list[Cost]:
    if not is_several(M):
        return [Cost.of_matrix("M", M)] * count
    if len(M) != count:
        raise ValueError(f"M: has {len(M)} matrices for {count} histograms")
    return [Cost.of_matrix("M", each) for each in M]
