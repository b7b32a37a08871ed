"""A loss between clouds for PyTorch on the CPU, with the arguments of GeomLoss's `SamplesLoss`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from . import _arrays
from ._autograd import differentiable, precision
from ._batch import solve_sample_batch
from ._settings import Settings, options

if TYPE_CHECKING:
    from typing_extensions import Unpack

__all__ = ["SamplesLoss"]

# Enough for a step of training, and far below the error of GeomLoss's own default.
_DEFAULT_TOL = 1e-3


class SamplesLoss(torch.nn.Module):  # type: ignore[misc]
    """The Sinkhorn divergence under the cost ‖x − y‖ᵖ / p.

    Call it as `loss(x, y)` or `loss(a, x, b, y)`. Clouds have the shape (N, D) and weights (N,).
    With a first axis more, or as lists of clouds of any sizes, they are a batch, which is spread
    over the threads and gives one loss for each pair. Gradients come from the potentials.

    Args:
        loss: Only "sinkhorn".
        p: The cost's exponent, any positive number.
        blur: The regularisation is blurᵖ.
        reach: If given, the marginals are only penalised, by reachᵖ.
        debias: Take off what each cloud costs against itself. Without, it is the objective.
        diameter, scaling, truncate, cluster_scale, backend: These tune GeomLoss's algorithm, and
            are ignored. Here `tol` sets the accuracy.
        **settings: Any of `slalom.Settings`. `tol` bounds the marginal error, by default at 1e-3.
    """

    def __init__(
        self,
        loss: str = "sinkhorn",
        p: float = 2,
        blur: float = 0.05,
        reach: float | None = None,
        diameter: float | None = None,
        scaling: float = 0.5,
        truncate: float | None = 5,
        *,
        cluster_scale: float | None = None,
        debias: bool = True,
        backend: str = "auto",
        **settings: Unpack[Settings],
    ) -> None:
        super().__init__()
        if loss != "sinkhorn":
            raise ValueError(f'loss: only "sinkhorn" is offered, not {loss!r}')
        for name, value in (("p", p), ("blur", blur), ("reach", 1 if reach is None else reach)):
            if not _arrays.number(name, value) > 0:
                raise ValueError(f"{name}: must be positive, not {value}")
        options(settings)
        self.p, self.blur, self.reach, self.debias = p, blur, reach, debias
        self.settings: Settings = {"tol": _DEFAULT_TOL, **settings}

    def extra_repr(self) -> str:
        return f"p={self.p}, blur={self.blur}, reach={self.reach}, debias={self.debias}"

    def forward(self, *arguments: Any) -> Any:
        if len(arguments) not in (2, 4):
            raise TypeError("expected the clouds (x, y), or with their weights (a, x, b, y)")
        a, x, b, y = arguments if len(arguments) == 4 else (None, arguments[0], None, arguments[1])
        if isinstance(x, list | tuple) or x.ndim == 3:
            return self._losses(x, y, a, b)
        return self._losses([x], [y], *(None if side is None else [side] for side in (a, b)))[0]

    def _losses(self, *batches: Any) -> Any:
        """The batches are of the source's and the target's points, and then of their weights."""
        # A batch that is one tensor stays one input, since autograd pays for each.
        groups = [each if isinstance(each, list | tuple) else [each] for each in batches]
        inputs = [tensor for group in groups for tensor in group]
        x, y, a, b = (
            None if batch is None else [_plain(each, at >= 2) for each in _detached(batch)]
            for at, batch in enumerate(batches)
        )
        learning, p = any(map(_arrays.needs_gradient, inputs)), self.p
        # The cost is p times GeomLoss's, and so are the regularisation, the penalty and the value.
        found = solve_sample_batch(
            x or [],
            y or [],
            a,
            b,
            metric="euclidean",
            power=p,
            reg=p * self.blur**p,
            unbalanced=None if self.reach is None else p * self.reach**p,
            divergence=self.debias,
            gradients=learning,
            **self.settings,
        )
        # The dual value's error is of second order in the tolerance, as the divergence's is.
        values = [each.value if self.debias else each.objective - each.gap for each in found]
        losses = torch.tensor(values, dtype=torch.float64).div(p).to(precision(inputs[0]))
        if not learning:
            return losses
        slopes = [(*(each.point_gradients or ()), *(each.weight_gradients or ())) for each in found]

        def pullback(upstream: Any, needed: Sequence[bool]) -> list[Any]:
            arrays: list[Any] = []
            for at, (batch, group) in enumerate(zip(batches, groups, strict=True)):
                scaled = [each[at] * (by / p) for each, by in zip(slopes, upstream, strict=True)]
                arrays += (
                    scaled if group is batch else [batch if batch is None else np.stack(scaled)]
                )
            return arrays

        return differentiable(losses, pullback, inputs)


def _detached(batch: Any) -> Any:
    if isinstance(batch, list | tuple):
        return map(_arrays.detached, batch)
    return _arrays.numeric("a batch", _arrays.detached(batch))


def _plain(value: object, is_weights: bool) -> Any:
    """An array. GeomLoss lets weights have a last axis of length 1."""
    array = _arrays.numeric("weights" if is_weights else "points", value)
    return array[:, 0] if is_weights and array.shape[1:] == (1,) else array
