"""POT's general solvers, `solve` and `solve_sample`."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arrays
from .._costs import Cost, Plan
from .._results import Names
from .._settings import Settings, options
from .._transport import penalties, posed, request, transport
from .._transport_result import TransportResult
from ._call import like, ln
from ._exact import balanced, centred_potentials, weights
from ._modules import Unsupported
from ._unbalanced import mass_terms
from ._utils import dist

_NAMES = Names(
    source="a",
    target="b",
    totals="a and b",
    cost="M",
    source_points="X_a",
    target_points="X_b",
    warm_start="potentials_init",
)
_METRICS = ("sqeuclidean", "euclidean", "cityblock", "cosine")


class LazyPlan:
    """A plan that computes only the rows that an index asks for."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self.shape = plan, plan.cost.native.shape

    def __getitem__(self, key: Any) -> Any:
        first, *rest = key if isinstance(key, tuple) else (key,)
        rows = np.arange(self.shape[0])[first]
        start, end = (int(rows.min()), int(rows.max()) + 1) if rows.size else (0, 0)
        chosen = self._plan.rows(start, end)
        if isinstance(first, slice):
            return chosen[(slice(None, None, first.step), *rest)]
        return chosen[(rows - start, *rest)]


class OTResult:
    """The answer of `solve` and `solve_sample`, with the attributes of POT's class of this name.

    Attributes:
        value: The objective, in POT's convention.
        value_linear: ⟨M, P⟩.
        potentials: Unregularised, the dual variables. Regularised, POT's ln u and ln v.
        status: "Converged", or why not.
    """

    value_quad = log = None

    def __init__(self, found: TransportResult, value: Any, potentials: Any, given: object) -> None:
        self._found, self._given = found, given
        self.value, self.value_linear = like(value, given), like(found.cost, given)
        self.potentials = tuple(self._like(side) for side in potentials)
        self.potential_a, self.potential_b = self.potentials
        self.status = "Converged" if found.converged else found.status
        self.lazy_plan = LazyPlan(found._plan)

    def _like(self, array: Any) -> Any:
        return like(self._found._plan.returned(array), self._given)

    @cached_property
    def plan(self) -> Any:
        """The dense plan. It is built on first use."""
        return like(self._found.plan, self._given)

    @cached_property
    def sparse_plan(self) -> Any:
        """The plan as a SciPy sparse array."""
        return self._found.sparse_plan(0.0)

    @cached_property
    def marginals(self) -> tuple[Any, Any]:
        """The plan's row and column sums."""
        found, (rows, columns) = self._found, self.lazy_plan.shape
        if _arrays.is_tensor(self.value):
            return self.plan.sum(1), self.plan.sum(0)
        sums = found.apply(np.ones(columns)), found.apply(np.ones(rows), transpose=True)
        return like(sums[0], self._given), like(sums[1], self._given)

    @property
    def marginal_a(self) -> Any:
        """The plan's row sums."""
        return self.marginals[0]

    @property
    def marginal_b(self) -> Any:
        """The plan's column sums."""
        return self.marginals[1]

    def __repr__(self) -> str:
        values = f"value={self.value}, value_linear={self.value_linear}"
        return f"OTResult({values}, status={self.status!r}, shape={self.lazy_plan.shape})"


def _answer(cost: Cost, a: Any, b: Any, given: object, named: dict[str, Any]) -> OTResult:
    """Solves under `cost`. `named` has the arguments that the two functions share."""
    reg, rho, kind = named["reg"] or None, named["unbalanced"], named["reg_type"]
    kind = kind.lower() if isinstance(kind, str) else None
    if named["method"] is not None or named["c"] is not None:
        raise Unsupported("method and c")
    if reg is not None and kind not in (("kl", "entropy") if rho is None else ("kl",)):
        raise Unsupported(f"reg_type={named['reg_type']!r}")
    if rho is not None and (reg is None or named["unbalanced_type"].lower() != "kl"):
        raise Unsupported("unbalanced without reg, or of another type than KL")
    a, b = weights("a", a, cost.native.shape[0]), weights("b", b, cost.native.shape[1])
    if named["grad"] == "detach" and reg is not None:
        a, b = _arrays.detached(a), _arrays.detached(b)
        cost.tensors = tuple(map(_arrays.detached, cost.tensors))
    if rho is None:
        a, b = balanced(a, b)
    elif any(map(_arrays.needs_gradient, (a, b, *cost.tensors))):
        raise Unsupported("the gradient of an unbalanced value")

    settings: Settings = {"max_iter": named["max_iter"], "verbose": bool(named["verbose"])}
    if reg is None:
        settings["warm_start"] = named["potentials_init"]
    else:
        settings["tol"] = 1e-9 if named["tol"] is None else named["tol"]
    found = transport(cost, a, b, request(reg, None, rho, exact=reg is None), options(settings))
    problem = posed(cost, a, b)
    if reg is None:
        return OTResult(found, found.cost, centred_potentials(found, problem), given)

    f, g = (_arrays.doubles("potentials", side) / found.reg for side in found.potentials)
    if rho is not None:
        terms = mass_terms(found, problem.a, problem.b, penalties("unbalanced", rho))
        return OTResult(found, found.objective - terms, (f, g), given)
    # POT's KL has no mass terms, and its entropy no reference.
    value = found.objective - reg * _total(a) * (_total(b) - 1)
    if kind == "entropy":
        value = value + reg * (_negentropy(a) + _negentropy(b))
    with np.errstate(divide="ignore"):
        return OTResult(found, value, (f + np.log(problem.a), g + np.log(problem.b)), given)


def _total(side: Any) -> Any:
    return side.sum() if _arrays.is_tensor(side) else float(side.sum())


def _negentropy(side: Any) -> Any:
    return _total(side.xlogy(side) if _arrays.is_tensor(side) else side * ln(side))


def solve(
    M: Any,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    reg: float | None = None,
    c: ArrayLike | None = None,
    reg_type: Any = "KL",
    unbalanced: float | tuple[float, float] | None = None,
    unbalanced_type: str = "KL",
    method: str | None = None,
    n_threads: int = 1,
    max_iter: int | None = None,
    plan_init: ArrayLike | None = None,
    potentials_init: Any = None,
    tol: float | None = None,
    verbose: bool = False,
    grad: str = "autodiff",
) -> Any:
    """Exact, entropic or KL-unbalanced transport under `M`, as `ot.solve` gives it.

    Other regularisers and penalties go to POT. On tensors, every `grad` but "detach" gives the
    gradient of the solved problem.
    """
    named = dict(locals())
    with _NAMES:
        return _answer(Cost.of_matrix("M", M, differentiable=True), a, b, M, named)


def solve_sample(
    X_a: Any,
    X_b: Any,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    metric: Any = "sqeuclidean",
    reg: float | None = None,
    c: ArrayLike | None = None,
    reg_type: Any = "KL",
    unbalanced: float | tuple[float, float] | None = None,
    unbalanced_type: str = "KL",
    lazy: bool = False,
    batch_size: int | None = None,
    method: str | None = None,
    n_threads: int = 1,
    max_iter: int | None = None,
    plan_init: ArrayLike | None = None,
    rank: int = 100,
    scaling: float = 0.95,
    potentials_init: Any = None,
    X_init: ArrayLike | None = None,
    tol: float | None = None,
    verbose: bool = False,
    grad: str = "autodiff",
    random_state: Any = None,
    debias: bool | str = False,
    n_projections: int = 50,
    projections: ArrayLike | None = None,
    scaler: Any = None,
) -> Any:
    """`solve` between two clouds, as `ot.solve_sample` gives it.

    Whatever `lazy` is, memory is linear in the points until the plan is read. The approximate
    methods, `debias` and `scaler` go to POT.
    """
    named = dict(locals())
    if method is not None or debias or scaler is not None:
        raise Unsupported("method, debias and scaler")
    with _NAMES:
        if metric in _METRICS:
            cost = Cost.of_clouds(X_a, X_b, metric, 1.0, 0)
        else:
            cost = Cost.of_matrix("M", dist(X_a, X_b, metric), differentiable=True)
        return _answer(cost, a, b, X_a, named)
