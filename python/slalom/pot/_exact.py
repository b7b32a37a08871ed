"""POT's exact transport under a cost matrix."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _arrays
from .._batch import solve_all
from .._costs import Cost
from .._results import InfeasibleError, Names, depth_of_caller
from .._settings import Options, options
from .._transport import Posed, posed, request, transport
from .._transport_result import TransportResult
from ._call import like

NAMES = Names(source="a", target="b", totals="a and b", cost="M", warm_start="potentials_init")
EXACT = request(None, None, exact=True)

# POT's codes for how a solve ended, and its warnings.
_INFEASIBLE, _OPTIMAL, _LIMIT = 0, 1, 3
_WARNINGS = {
    _INFEASIBLE: "Problem infeasible. Check that a and b are in the simplex",
    _LIMIT: "numItermax reached before optimality. Try to increase numItermax.",
}
# POT takes totals as equal up to this difference.
_SAME_TOTAL = 1.5e-6
# A smaller share of the mass is lost in the total.
_DUST = 1e-15


class MismatchError(AssertionError, ValueError):
    """Sizes or totals that do not agree. POT asserts these, and slalom raises `ValueError`."""


def weights(name: str, value: Any, count: int) -> Any:
    """An array or a tensor whose first axis is of this length. Empty stands for equal weights."""
    if value is None or _arrays.numeric(name, _arrays.detached(value)).size == 0:
        return np.full(count, 1 / max(count, 1))
    given = value if _arrays.is_tensor(value) else _arrays.doubles(name, value)
    if given.ndim == 0 or len(given) != count:
        raise MismatchError(
            f"Dimension mismatch: {name} has the shape {given.shape} for {count} points"
        )
    return given


def balanced(a: Any, b: Any, check: bool = True) -> tuple[Any, Any]:
    """`a`, and `b` scaled to its total. Gradients in them will have a mean of zero, as POT's."""
    source, target = (
        float(_arrays.doubles("a and b", _arrays.detached(it)).sum()) for it in (a, b)
    )
    # Single precision cannot hold large totals to POT's difference.
    if check and abs(source - target) > _SAME_TOTAL * max(source, 1):
        raise MismatchError(f"a and b vector must have the same sum, not {source} and {target}")
    a, b = (it - (it - it.detach()).mean() if _arrays.needs_gradient(it) else it for it in (a, b))
    return a, b * (source / target) if target > 0 and source != target else b


def centred_potentials(found: TransportResult, problem: Posed) -> tuple[Any, Any]:
    """The potentials, shifted so that each side pays half of the dual value."""
    f, g = (_arrays.doubles("potentials", side) for side in found.potentials)
    shift = (g @ problem.b - f @ problem.a) / (problem.a.sum() + problem.b.sum())
    return f + shift, g - shift


def _warn(message: str, category: type[Warning] = UserWarning) -> None:
    warnings.warn(message, category, stacklevel=depth_of_caller())


class _Call:
    """The arguments that `emd` and `emd2` share."""

    def __init__(self, given: tuple[Any, Any, Any], limit: Any, threads: Any, start: Any) -> None:
        a, b, M = given
        if threads != 1:
            if threads not in (None, "max") and not (isinstance(threads, int) and threads > 0):
                raise ValueError('numThreads: expected "max" or a positive whole number')
            _warn("The 'numThreads' parameter is deprecated, and is ignored.", DeprecationWarning)
        self._matrix, self.cost = M, Cost.of_matrix("M", M, differentiable=True)
        rows, columns = self.cost.native.shape
        self.a, self.b = weights("a", a, rows), weights("b", b, columns)
        # The answers have the type of the first weights that are given, or else that of the cost.
        typed = (
            _arrays.numeric("a and b", _arrays.detached(it)) for it in (a, b) if it is not None
        )
        dtype = next((it.dtype for it in typed if it.size), None)
        self.dtype: np.dtype[Any] = like(0, M).dtype if dtype is None else dtype
        self.options: Options = options(
            {"max_iter": _arrays.count("numItermax", limit, 0), "warm_start": start}
        )

    def solve(self, targets: list[Any], check: bool) -> list[tuple[Posed, TransportResult | None]]:
        """Each problem and its result, or None if it is infeasible."""
        problems = [posed(self.cost, *balanced(self.a, b, check)) for b in targets]
        with NAMES:
            try:
                if len(problems) != 1:
                    found = solve_all(problems, EXACT, self.options, warn=False)
                    return list(zip(problems, found, strict=True))
                one = transport(self.cost, *problems[0].given, EXACT, self.options, warn=False)
                return [(problems[0], one)]
            except InfeasibleError:
                if len(problems) == 1:
                    return [(problems[0], None)]
        return [self.solve([b], check)[0] for b in targets]

    def plan(self, found: TransportResult | None) -> Any:
        """In the form of the cost and the type of the weights."""
        shape = self.cost.native.shape
        if self.cost.kind == "sparse":
            from scipy.sparse import coo_array

            return coo_array(shape if found is None else found.sparse_plan(), dtype=self.dtype)
        if found is None:
            plan = np.zeros(shape)
        elif min(self.a.min().item(), self.b.min().item()) > _DUST * found.mass:
            plan = found._plan.rows(0, shape[0])
        else:
            plan = np.zeros(shape)
            rows, columns, masses = self._tight_entries(found)
            plan[rows, columns] = masses
        # A rounding error must not cut a whole mass to the number below.
        return (plan if self.dtype.kind == "f" else plan * (1 + 1e-9)).astype(
            self.dtype, copy=False
        )

    def _tight_entries(self, found: TransportResult) -> tuple[Any, Any, Any]:
        """Rows, columns and masses. As in POT, mass that is lost in the total is left out where it
        took a dearer route, so that the potentials add up to the cost on every entry."""
        masses, columns, starts = found._plan.entries(0.0)
        rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        kept = masses > _DUST * found.mass
        if not kept.all():
            f, g = (_arrays.doubles("potentials", side) for side in found.potentials)
            costs = _arrays.numeric("M", _arrays.detached(self._matrix))[rows, columns]
            kept |= np.isclose(f[rows] + g[columns], costs, 1e-9, 1e-12 * np.abs(costs).max())
        return rows[kept], columns[kept], masses[kept]

    def outcome(self, found: TransportResult | None) -> int:
        """POT's result code, after its warnings."""
        code = _INFEASIBLE if found is None else _OPTIMAL if found.converged else _LIMIT
        if code != _OPTIMAL:
            _warn(_WARNINGS[code])
        if self.dtype.kind != "f" and self.cost.kind != "sparse":
            _warn("Input histogram consists of integer. The plan is cast, and may lose mass.")
        return code

    def log(self, problem: Posed, found: TransportResult | None, centre: bool) -> dict[str, Any]:
        """POT's log, after its warnings."""
        code = self.outcome(found)
        if found is None:
            cost, sides = 0.0, (np.zeros_like(problem.a), np.zeros_like(problem.b))
        else:
            cost = found.cost
            sides = centred_potentials(found, problem) if centre else found.potentials
        u, v = (_arrays.doubles("potentials", side).astype(self.dtype) for side in sides)
        return {"cost": cost, "u": u, "v": v, "warning": _WARNINGS.get(code), "result_code": code}


def emd(
    a: ArrayLike,
    b: ArrayLike,
    M: Any,
    numItermax: int = 100000,
    log: bool = False,
    center_dual: bool = True,
    numThreads: int | str = 1,
    check_marginals: bool = True,
    potentials_init: Any = None,
) -> Any:
    """An optimal plan from `a` to `b`, as `ot.emd` gives it.

    An empty list stands for equal weights, and a sparse `M` gives a sparse plan. With `log`, a
    dictionary follows, with the "cost" and the potentials "u" and "v". `numItermax` counts rounds
    of many pivots, so the default is enough at any size.
    """
    given = _arrays.detached(a), _arrays.detached(b), _arrays.detached(M)
    call = _Call(given, numItermax, numThreads, potentials_init)
    [(problem, found)] = call.solve([call.b], check_marginals)
    if log:
        return call.plan(found), call.log(problem, found, center_dual)
    call.outcome(found)
    return call.plan(found)


def emd2(
    a: ArrayLike,
    b: ArrayLike,
    M: Any,
    processes: int = 1,
    numItermax: int = 100000,
    log: bool = False,
    return_matrix: bool = False,
    center_dual: bool = True,
    numThreads: int | str = 1,
    check_marginals: bool = True,
    potentials_init: Any = None,
) -> Any:
    """The cost of the plan of `emd`, as `ot.emd2` gives it. It is differentiable on tensors.

    If `b` is a matrix, the result is a list with the cost to each of its columns. `return_matrix`
    puts the plan in the log, as "G".
    """
    call = _Call((a, b, M), numItermax, numThreads, potentials_init)
    several = call.b.ndim == 2
    if several and processes > 1:
        _warn("The 'processes' parameter has been deprecated. All threads are used.")
    answers: list[Any] = []
    for problem, found in call.solve(list(call.b.T) if several else [call.b], check_marginals):
        if log or return_matrix:
            details = call.log(problem, found, center_dual)
            plan = {"G": call.plan(found)} if return_matrix else {}
            answers.append([details["cost"], details | plan])
        else:
            call.outcome(found)
            answers.append(0.0 if found is None else found.cost)
    return answers if several else answers[0]


def may_finish(arguments: dict[str, Any]) -> bool:
    """With fewer pivots than points POT cannot end, so the caller wants its unfinished plan."""
    return "numItermax" not in arguments or arguments["numItermax"] >= sum(np.shape(arguments["M"]))
