"""Results as PyTorch tensors. This module is imported only once a tensor has been seen."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch.autograd.function import once_differentiable

from . import _arrays, _slalom
from ._costs import Plan
from ._results import Names, Result, judged
from ._settings import Options, options

if TYPE_CHECKING:
    from ._transport import Posed
    from ._transport_result import TransportResult

# Given the output's gradient and which inputs need theirs, it gives those, as arrays.
Pullback = Callable[[Any, Sequence[bool]], Sequence[Any]]

_VALUES = ("cost", "objective", "divergence")


class _Solved(torch.autograd.Function):  # type: ignore[misc]
    """A value that the library has found, joined to the graph by the library's own gradients."""

    @staticmethod
    def forward(context: Any, value: Any, pullback: Pullback, *inputs: Any) -> Any:
        # Autograd then refuses a backward pass after an input has been changed in place.
        context.save_for_backward(*inputs)
        context.pullback = pullback
        return value.detach()

    @staticmethod
    @once_differentiable  # type: ignore[untyped-decorator]
    def backward(context: Any, upstream: Any) -> Any:
        inputs, needed = context.saved_tensors, context.needs_input_grad[2:]
        arrays = context.pullback(upstream.double().numpy(force=True), needed)
        gradients = [
            torch.from_numpy(array).to(tensor.dtype).reshape(tensor.shape) if need else None
            for array, tensor, need in zip(arrays, inputs, needed, strict=True)
        ]
        return None, None, *gradients


def differentiable(value: Any, pullback: Pullback, inputs: Sequence[Any]) -> Any:
    """The tensor `value` as a function of those `inputs` that are tensors."""
    # A plan is built on first use, which may be where nothing is being recorded.
    with torch.enable_grad():
        tensors = (each if _arrays.is_tensor(each) else None for each in inputs)
        return _Solved.apply(value, pullback, *tensors)


def precision(tensor: Any) -> Any:
    """The type of the answers for this input."""
    return tensor.dtype if tensor.is_floating_point() else torch.get_default_dtype()


def converted(value: Any, dtype: Any) -> Any:
    """`value` with a tensor in place of each array in it. Plans give tensors from now on."""
    if isinstance(value, np.ndarray | np.floating):
        return torch.as_tensor(value, dtype=dtype if value.dtype.kind == "f" else None)
    if type(value) in (list, tuple):
        return type(value)(converted(each, dtype) for each in value)
    if isinstance(value, dict):
        return {key: converted(each, dtype) for key, each in value.items()}
    if isinstance(value, Plan):
        value.output = partial(converted, dtype=dtype)
    return value


def to_tensors(result: Result, like: Any) -> None:
    """Turns a result's arrays and values into tensors with no gradient, unless they are tensors."""
    fields, dtype = vars(result), precision(like)
    if not _arrays.is_tensor(fields.get("objective")):
        fields.update({name: converted(value, dtype) for name, value in fields.items()})
        for name in _VALUES:
            if isinstance(fields.get(name), float):
                fields[name] = torch.tensor(fields[name], dtype=dtype)


def attach(
    result: TransportResult, solved: _slalom.Solved | None, problem: Posed, chosen: Options
) -> None:
    """Makes a result's values and its plan tensors, and differentiable in the problem's tensors."""
    to_tensors(result, problem.tensor)
    inputs = (*problem.given, *problem.cost.tensors)
    if solved is None or not any(map(_arrays.needs_gradient, inputs)):
        return
    # The limits, the start and the callback were for the solve.
    chosen = options({})._replace(tol=chosen.tol, threads=chosen.threads)
    by_points, converged = problem.cost.kind == "points", result.converged

    def pullback(name: str, upstream: Any, needed: Sequence[bool]) -> list[Any]:
        by_cost = any(needed[2:])
        wanted = any(needed[:2]), by_cost and by_points, by_cost and not by_points
        of_plan = _arrays.matrix("gradient", upstream) if name == "plan" else None
        with Names():
            fields = solved.gradients(name, of_plan, wanted, chosen)
        weights, points, matrix = map(fields.pop, ("weights", "points", "matrix"))
        judged(Result(**fields), f"the gradient of the {name}", warn=converged)
        arrays = [*(weights or (None, None)), *(points or (matrix, None))][: len(needed)]
        if name == "plan":
            return arrays
        return [None if each is None else np.multiply(each, upstream, out=each) for each in arrays]

    def joined(name: str, value: Any) -> Any:
        return differentiable(torch.as_tensor(value), partial(pullback, name), inputs)

    for name in _VALUES:
        if (value := getattr(result, name)) is not None:
            setattr(result, name, joined(name, value))
    # An unregularised plan is a step function of the cost.
    if result.lower is None:
        result._joined = partial(joined, "plan")
