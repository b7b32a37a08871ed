"""POT's entropic Gromov-Wasserstein functions.

They run to a stationary plan. `tol` scales slalom's own tolerance, so that the two defaults meet.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _arrays
from .._gromov import GromovResult, solve_gromov
from ._call import like
from ._modules import Unsupported, or_pot

# slalom's tolerance over POT's, which bounds the change of the plan's entries, and its limits.
_TOL_RATIO, _TIGHTEST, _LOOSEST = 1e3, 1e-10, 1e-3
# These steer POT's inner solves, and do not change what it converges to.
_INNER = ("numItermax", "stopThr", "warn")


def _solve(given: dict[str, Any]) -> GromovResult:
    """Takes a function's arguments by name."""
    for name, served in (("loss_fun", "square_loss"), ("solver", "PGD")):
        if given[name] != served:
            raise Unsupported(f"{name}={given[name]!r}")
    for name in given["kwargs"].keys() - _INNER:
        raise Unsupported(name)
    spaces = [_arrays.matrix(name, given[name]) for name in ("C1", "C2")]
    if given["symmetric"] and not all(np.allclose(side, side.T) for side in spaces):
        raise Unsupported("symmetric=True for a matrix that is not")
    for name in "pq":
        if given[name] is not None and abs(_arrays.doubles(name, given[name]).sum() - 1) > 1e-5:
            raise Unsupported(f"{name} with a total other than 1")
    found = solve_gromov(
        spaces[0],
        spaces[1],
        given["p"],
        given["q"],
        reg=given["epsilon"],
        M=given.get("M"),
        alpha=given.get("alpha"),
        warm_start=given["G0"],
        tol=min(max(_TOL_RATIO * _arrays.number("tol", given["tol"]), _TIGHTEST), _LOOSEST),
    )
    if found.steps > given["max_iter"]:
        raise Unsupported(f"max_iter={given['max_iter']}, which stops short of convergence")
    if given["verbose"]:
        print(
            "step  objective",
            *(f"{at:4}  {x:.6e}" for at, x in enumerate(found.objectives)),
            sep="\n",
        )
    return found


def _answer(given: dict[str, Any], wants_plan: bool) -> Any:
    found, is_fused = _solve(given), "M" in given
    loss = like(found.loss, given["C1"])
    log = {"err": [found.error], "fgw_dist" if is_fused else "gw_dist": loss}
    if given["log"] and not wants_plan:
        log["T"] = like(found.plan, given["C1"])
        if is_fused:
            log["quad_loss"] = like(given["alpha"] * found.gromov_loss, given["C1"])
            log["lin_loss"] = like((1 - given["alpha"]) * found.feature_cost, given["C1"])
    value = like(found.plan, given["C1"]) if wants_plan else loss
    return (value, log) if given["log"] else value


@or_pot("gromov")
def entropic_gromov_wasserstein(
    C1: Any,
    C2: Any,
    p: Any = None,
    q: Any = None,
    loss_fun: str = "square_loss",
    epsilon: float = 0.1,
    symmetric: bool | None = None,
    G0: Any = None,
    max_iter: int = 1000,
    tol: float = 1e-9,
    solver: str = "PGD",
    warmstart: bool = False,
    verbose: bool = False,
    log: bool = False,
    **kwargs: Any,
) -> Any:
    """The plan of entropic Gromov-Wasserstein."""
    return _answer(locals(), wants_plan=True)


@or_pot("gromov")
def entropic_gromov_wasserstein2(
    C1: Any,
    C2: Any,
    p: Any = None,
    q: Any = None,
    loss_fun: str = "square_loss",
    epsilon: float = 0.1,
    symmetric: bool | None = None,
    G0: Any = None,
    max_iter: int = 1000,
    tol: float = 1e-9,
    solver: str = "PGD",
    warmstart: bool = False,
    verbose: bool = False,
    log: bool = False,
    **kwargs: Any,
) -> Any:
    """The loss of entropic Gromov-Wasserstein."""
    return _answer(locals(), wants_plan=False)


@or_pot("gromov")
def entropic_fused_gromov_wasserstein(
    M: Any,
    C1: Any,
    C2: Any,
    p: Any = None,
    q: Any = None,
    loss_fun: str = "square_loss",
    epsilon: float = 0.1,
    symmetric: bool | None = None,
    alpha: float = 0.5,
    G0: Any = None,
    max_iter: int = 1000,
    tol: float = 1e-9,
    solver: str = "PGD",
    warmstart: bool = False,
    verbose: bool = False,
    log: bool = False,
    **kwargs: Any,
) -> Any:
    """The plan of entropic fused Gromov-Wasserstein."""
    return _answer(locals(), wants_plan=True)


@or_pot("gromov")
def entropic_fused_gromov_wasserstein2(
    M: Any,
    C1: Any,
    C2: Any,
    p: Any = None,
    q: Any = None,
    loss_fun: str = "square_loss",
    epsilon: float = 0.1,
    symmetric: bool | None = None,
    alpha: float = 0.5,
    G0: Any = None,
    max_iter: int = 1000,
    tol: float = 1e-9,
    solver: str = "PGD",
    warmstart: bool = False,
    verbose: bool = False,
    log: bool = False,
    **kwargs: Any,
) -> Any:
    """The loss of entropic fused Gromov-Wasserstein."""
    return _answer(locals(), wants_plan=False)
