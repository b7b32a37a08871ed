"""What all solves return, warn of and raise."""

from __future__ import annotations

import sys
import warnings
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from types import FrameType
from typing import Any, ClassVar, Literal, TypeVar

from . import _arrays, _slalom

Status = Literal[
    "converged",
    "iteration_limit",
    "time_limit",
    "stalled",
    "interrupted",
    "infeasible",
    "unbounded",
]


@dataclass(repr=False, eq=False)
class Result:
    """How a solve ended, and what it took.

    Attributes:
        status: "converged" if the answer meets the tolerance. Otherwise "iteration_limit",
            "time_limit", "stalled" or "interrupted", and the answer is the best that was found.
        error: The answer's stopping error, which `tol` bounds.
        iterations: Steps taken, in all stages.
        passes: Trips over the whole operator.
        seconds: Wall-clock time.
    """

    status: Status
    error: float
    iterations: int
    passes: int
    seconds: float

    _shown: ClassVar[tuple[str, ...]] = ("error",)
    # For each array, a letter for each of its axes, the main one first. A comma parts a pair's.
    _axes: ClassVar[dict[str, str]] = {}
    # For an axis without labels, the one whose labels it takes if they fit.
    _alike: ClassVar[dict[str, str]] = {}

    @property
    def converged(self) -> bool:
        """Whether the answer meets the tolerance."""
        return self.status == "converged"

    @cached_property
    def value(self) -> Any:
        """What was minimised, under POT's name: a divergence if asked for, or the objective.

        It is None for a problem that reports neither.
        """
        divergence = getattr(self, "divergence", None)
        return getattr(self, "objective", None) if divergence is None else divergence

    def to_pandas(self, name: str | None = None) -> Any:
        """One of the result's arrays as a Series or a DataFrame, with the labels of the inputs.

        By default it is the main one: the plan, the barycenter or `x`. A pair gives a pair.
        """
        import pandas

        name = name or next(iter(self._axes), "")
        if name not in self._axes or getattr(self, name) is None:
            known = [each for each in self._axes if vars(self).get(each, ()) is not None]
            raise ValueError(f"name: expected one of {known}, not {name!r}")

        def labelled(value: Any, letters: str) -> Any:
            array = _arrays.numeric(name, _arrays.detached(value))
            table = pandas.Series(array, name=name) if array.ndim == 1 else pandas.DataFrame(array)
            for axis, letter in enumerate(letters[: array.ndim]):
                labels = self._labels.get(letter, self._labels.get(self._alike.get(letter, ""), ()))
                if len(labels) == array.shape[axis]:
                    table = table.set_axis(labels, axis=axis)
            return table

        value, sides = getattr(self, name), self._axes[name].split(",")
        return labelled(value, sides[0]) if len(sides) == 1 else tuple(map(labelled, value, sides))

    @cached_property
    def _labels(self) -> dict[str, Any]:
        """The pandas index of each letter in `_axes` that the inputs had one for."""
        return {}

    def __repr__(self) -> str:
        values = {name: getattr(self, name) for name in (*self._shown, "iterations", "seconds")}
        values = {name: v.item() if _arrays.is_tensor(v) else v for name, v in values.items()}
        shown = "".join(
            f", {name}={value:.6g}" if isinstance(value, float) else f", {name}={value}"
            for name, value in values.items()
            if value is not None
        )
        return f"{type(self).__name__}(status={self.status!r}{shown})"

    def _start(self) -> object:
        """The arrays that make a warm start."""
        raise TypeError(f"warm_start: a {type(self).__name__} holds no point to start from")

    def _shortfall(self) -> str:
        lower, upper = getattr(self, "lower", None), getattr(self, "upper", None)
        if lower is None:
            return f"an error of {self.error:.3g}"
        return f"the optimum between {lower:.6g} and {upper:.6g}"


class ConvergenceWarning(UserWarning):
    """A solve stopped short of its tolerance. The result's `status` says why."""


class InfeasibleError(ValueError):
    """The constraints were proven impossible to meet.

    Attributes:
        result: The result, with the status "infeasible". That of `minimize` has a `certificate`,
            and the rows in `conflict`.
    """

    def __init__(self, message: str, result: Result | None = None) -> None:
        super().__init__(message)
        self.result = result

    def _name_rows(self, labels: Any) -> None:
        """Puts any rows in conflict into the message: by these labels, or by number."""
        if rows := getattr(self.result, "conflict", ()):
            names = [f"row {i}" if labels is None else f"row '{labels[i]}'" for i in rows[:10]]
            more = f" and {len(rows) - len(names)} more" if len(rows) > len(names) else ""
            origin = " (counted from 0)" if labels is None else ""
            together = " together" if len(rows) > 1 else ""
            self.args = (f"infeasible: {', '.join(names)}{more}{origin} cannot be met{together}",)


class UnboundedError(InfeasibleError):
    """The objective was proven to fall without limit, which is to say that the dual is infeasible.

    Its `result` has the status "unbounded", a feasible `x`, and the direction as its `certificate`.
    """


R = TypeVar("R", bound=Result)

# Set by a caller that has another way to answer, and would take it over an answer that is far off.
MUST_CONVERGE = ContextVar("MUST_CONVERGE", default=False)
# An error beyond this, which is the default tolerance, is far off.
_FAR_OFF = 1e-6

_CAUSES = {
    "iteration_limit": "reached its iteration limit",
    "time_limit": "reached its time limit",
    "stalled": "stopped making progress",
    "interrupted": "was stopped by its callback",
}


def judged(result: R, subject: str = "the solve", warn: bool = True) -> R:
    """Returns `result`, after a warning if it stopped short. Raises if it is infeasible."""
    if result.status == "infeasible":
        raise InfeasibleError(f"infeasible: {subject} proved that no answer exists", result)
    if result.status != "converged" and MUST_CONVERGE.get() and not result.error <= _FAR_OFF:
        raise ValueError(f"{subject} stopped short")
    if warn and result.status != "converged":
        message = (
            f"{subject} {_CAUSES[result.status]} ({result.status}) after "
            f"{result.iterations} iterations, with {result._shortfall()}"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=depth_of_caller())
    return result


def depth_of_caller() -> int:
    """The `stacklevel` of the first frame outside this package."""
    frame: FrameType | None = sys._getframe(1)
    depth = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("slalom."):
        frame, depth = frame.f_back, depth + 1
    return depth


class Names:
    """A context in which the library's refusals name arguments as the caller wrote them."""

    def __init__(self, **names: str) -> None:
        self._names = names

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, _slalom.Refusal):
            argument, reason = error.args
            raise ValueError(f"{self._names.get(argument, argument)}: {reason}") from None
