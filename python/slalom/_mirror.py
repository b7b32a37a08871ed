"""Answers in the caller's own terms: tensors for tensors, and with the labels of pandas."""

from __future__ import annotations

import functools
import inspect
import sys
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from . import _arrays
from ._results import InfeasibleError, Result

P = ParamSpec("P")
R = TypeVar("R", bound=Result)


def mirrored(**axes: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Makes a solver match pandas labels and keep them, and answer tensors with tensors.

    Each keyword is an argument that may have labels, with a letter for each axis as in `einsum`.
    """

    def decorate(solver: Callable[P, R]) -> Callable[P, R]:
        signature = inspect.signature(solver)

        @functools.wraps(solver)
        def call(*arguments: P.args, **keywords: P.kwargs) -> R:
            values = (*arguments, *keywords.values())
            if "pandas" in sys.modules and any(map(is_labelled, values)):
                bound = signature.bind(*arguments, **keywords)
                labels = align(bound.arguments, axes)
                try:
                    result = solver(*bound.args, **bound.kwargs)
                except InfeasibleError as error:
                    error._name_rows(labels.get("i"))
                    raise
                result._labels = labels
            else:
                result = solver(*arguments, **keywords)
            if (tensor := first_tensor(values)) is not None:
                from ._autograd import to_tensors

                to_tensors(result, tensor)
            return result

        return call

    return decorate


def first_tensor(values: Any) -> Any:
    """The first tensor among `values`, or at the head of a list among them. Otherwise None."""
    if "torch" in sys.modules:
        for value in values:
            while isinstance(value, list | tuple) and value:
                value = value[0]
            if _arrays.is_tensor(value):
                return value
    return None


def is_labelled(value: object) -> bool:
    """Whether `value` is a pandas Series or DataFrame."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, (pandas.Series, pandas.DataFrame))


def in_order(value: Any, axis: int, labels: Any) -> Any:
    """`value` with this axis in the order of `labels`, if it has the same ones in another order.

    Numbers from 0 up, which pandas gives by default, are no labels and say nothing of the order.
    """
    if labels is None or not is_labelled(value):
        return value
    axis %= value.ndim
    own = value.axes[axis]
    if _is_default(own) or _is_default(labels) or own.equals(labels):
        return value
    if len(own) == len(labels) and own.is_unique and labels.is_unique and own.isin(labels).all():
        return value.take(own.get_indexer(labels), axis=axis)
    return value


def _is_default(labels: Any) -> bool:
    return bool(labels.equals(sys.modules["pandas"].RangeIndex(len(labels))))


def align(arguments: dict[str, Any], axes: dict[str, str]) -> dict[str, Any]:
    """Orders each argument as the first that labels the same axis, and gives each axis's labels."""
    labels: dict[str, Any] = {}
    for name, letters in axes.items():
        if is_labelled(arguments.get(name)):
            for axis, letter in enumerate(letters[: arguments[name].ndim]):
                if letter not in labels or _is_default(labels[letter]):
                    labels[letter] = arguments[name].axes[axis]
                arguments[name] = in_order(arguments[name], axis, labels[letter])
    return labels
