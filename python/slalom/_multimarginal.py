"""Transport among more than two measures."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays, _slalom
from ._arrays import Array
from ._costs import Cost, Plan
from ._mirror import mirrored
from ._results import Names, Result, judged
from ._settings import Settings, options

if TYPE_CHECKING:
    from typing_extensions import Unpack


@dataclass(repr=False, eq=False)
class MultimarginalResult(Result):
    """The answer of `solve_multimarginal`. Every number is measured on the plan that it holds.

    Attributes:
        cost: ⟨C, P⟩.
        objective: ⟨C, P⟩ + γ·KL(P ‖ a₀⊗a₁⊗…).
        marginal_error: The sum of the L1 errors of the plan's marginals, over the total mass.
        mass: The plan's total.
        reg: γ.
        potentials: One for each marginal, with P = a₀⊗a₁⊗…·exp((f₀ ⊕ f₁ ⊕ … − C)/γ).
        plan: The tensor P. A chain never forms it, and has None.
        pairs: For each `(first, second)` that was asked for, P summed over the other axes.
        measured: False if a limit left no time to measure the answer. The error is then a bound,
            and the cost an estimate.
    """

    cost: float
    objective: float
    marginal_error: float
    mass: float
    reg: float
    potentials: list[Array]
    plan: Array | None
    pairs: dict[tuple[int, int], Array]
    _links: list[Plan]
    measured: bool = True

    _shown = ("cost", "objective", "marginal_error")

    @cached_property
    def links(self) -> list[Array]:
        """For a chain, the dense plan from each marginal to the next, built on first use."""
        return [link.dense() for link in self._links]

    def _start(self) -> object:
        return self.potentials


@mirrored()
def solve_multimarginal(
    marginals: ArrayLike,
    M: ArrayLike | None = None,
    *,
    reg: float,
    links: Iterable[ArrayLike] | None = None,
    pairs: Iterable[tuple[int, int]] = (),
    normalize: bool = False,
    **settings: Unpack[Settings],
) -> MultimarginalResult:
    """Couples two or more measures at least cost: min ⟨C, P⟩ + reg·KL(P ‖ a₀⊗a₁⊗…).

    Args:
        marginals: The weights of each measure. Their totals must agree to 1e-6.
        M: The cost, as a tensor with one axis for each marginal. `inf` forbids an entry.
        reg: γ, in the units of the cost.
        links: In place of `M`, a cost matrix from each marginal to the next. The cost is their
            sum, and no tensor is formed.
        pairs: The numbers `(first, second)`, in rising order, of marginals whose joint plan is
            wanted.
        normalize: Scale every marginal to a total of 1.
        **settings: `method`, `tol`, `max_iter`, `time_limit`, `threads`, `warm_start`,
            `callback` and the other `Settings`. `tol` bounds the marginal error.

    Example:
        >>> flip = [[0, 1], [1, 0]]
        >>> round(solve_multimarginal([[1, 0], [0, 1], [1, 0]], links=[flip, flip], reg=1).cost, 6)
        2.0
    """
    if (M is None) == (links is None):
        raise ValueError("M and links: give exactly one")
    measures = [
        _arrays.doubles("marginals", each, 1) for each in _arrays.each("marginals", marginals)
    ]
    shape, chosen = tuple(map(len, measures)), options(settings)
    tensor, costs = (
        None,
        [Cost.of_matrix("links", link) for link in (() if links is None else links)],
    )
    if M is not None:
        tensor = _arrays.numeric("M", M)
        if tensor.shape != shape:
            raise ValueError(f"M: has the shape {tensor.shape}, for marginals of the sizes {shape}")
        tensor = _arrays.matrix("M", tensor.reshape(1, tensor.size)).ravel()
    wanted = [_pair(pair, len(shape)) for pair in pairs]
    request = _arrays.number("reg", reg), _arrays.flag("normalize", normalize), wanted
    with Names(cost="links" if M is None else "M", pair="pairs"):
        natives = [cost.native for cost in costs]
        fields = _slalom.multimarginal(measures, tensor, natives, request, chosen)
    fields["plan"] = None if M is None else fields["plan"].reshape(shape)
    fields["pairs"] = {
        pair: joint.reshape(shape[pair[0]], shape[pair[1]])
        for pair, joint in zip(wanted, fields["pairs"], strict=True)
    }
    fields["_links"] = [
        Plan(cost, link, chosen.threads)
        for cost, link in zip(costs, fields["_links"], strict=False)
    ]
    return judged(MultimarginalResult(**fields))


def _pair(pair: tuple[int, int], marginals: int) -> tuple[int, int]:
    if np.shape(pair) != (2,):
        raise ValueError(f"pairs: expected the numbers of two marginals, not {pair!r}")
    first, second = (_arrays.count("pairs", at, 0, marginals - 1) for at in pair)
    return first, second
