"""The answer to a transport problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Array, Pair
from ._costs import Plan
from ._mirror import in_order, is_labelled
from ._results import Result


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
        measured: False if a limit left no time to measure the plan. The numbers are then
            estimates, or not known.

    If any input was a PyTorch tensor, the arrays are tensors, and `cost`, `objective`, `divergence`
    and a regularised `plan` are differentiable in the weights, the points and the cost matrix.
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
    measured: bool = True
    # What joins the plan to PyTorch's graph.
    _joined: Callable[[Any], Any] | None = None

    _shown: ClassVar[tuple[str, ...]] = (
        "cost",
        "objective",
        "divergence",
        "lower",
        "upper",
        "marginal_error",
        "shape",
    )
    _axes: ClassVar[dict[str, str]] = {
        "plan": "ij",
        "potentials": "i,j",
        "weight_gradients": "i,j",
        "point_gradients": "ik,jk",
    }

    @property
    def shape(self) -> tuple[int, int]:
        """The plan's rows and columns."""
        return self._plan.cost.native.shape

    @property
    def value_linear(self) -> float:
        """`cost`, under POT's name."""
        return self.cost

    @cached_property
    def plan(self) -> Array:
        """The dense plan, with a row for each source point. It is built on first use."""
        plan = self._plan.dense()
        return plan if self._joined is None else self._joined(plan)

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
        values = in_order(values, 0, self._labels.get("i" if transpose else "j"))
        return self._plan.apply(values, transpose)

    def map(self, points: ArrayLike) -> Any:
        """The mean destination of each of these source points, which may be new ones.

        The last axis of `points` has the coordinates, and the answer has their shape and labels. A
        regularised plan spreads a new point as it would a source point of no weight. Any other plan
        moves it as far as the nearest source point.
        """
        given: Any = in_order(points, -1, self._labels.get("k"))
        means = self._plan.map(given)
        return type(given)(np.asarray(means), *given.axes) if is_labelled(given) else means

    def _start(self) -> object:
        return self.potentials

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_joined": None}


class LowRankResult(TransportResult):
    """The answer under a `LowRank` cost. `cost` reads every entry, so it is found on first use."""

    _shown = ("objective", "divergence", "marginal_error", "shape")
    _find_cost: Callable[[], float]

    @cached_property
    def cost(self) -> float:  # type: ignore[override]
        """⟨C, P⟩."""
        return self._find_cost()

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "cost": self.cost, "_find_cost": None}
