"""The keyword arguments that every solver takes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypedDict

import numpy as np

from . import _arrays
from ._arrays import Array
from ._progress import Progress
from ._results import Result

Method = Literal["aam", "aam-ls", "aam-adaptive", "am", "agd"]

# More than this is a mistake, and starting them could exhaust the process.
_MOST_THREADS = 1024


class Iteration(NamedTuple):
    """What a callback sees, at the start of each stage and after each iteration."""

    number: int
    """Iterations finished so far, in all stages."""
    stage: int
    """The stage, from 0. Values compare only within one."""
    passes: int
    seconds: float
    value: float
    """The function that the engine minimises, at `point`. For most problems it is a dual."""
    error: float
    """The stopping error at `point`."""
    tol: float
    """The error at which this stage ends."""
    point: Array


class Settings(TypedDict, total=False):
    """The keyword arguments that every solver takes.

    Attributes:
        method: "aam" (the default and the fastest), "aam-ls", "aam-adaptive", "am" or "agd".
        tol: The bound on the stopping error. Default: 1e-6.
        max_iter: The most iterations, over all stages. Default: a million.
        time_limit: The most seconds. Default: none.
        memory: The most bytes in which kernels may store their entries. What does not fit is
            computed again in each pass. Default: a quarter of the machine's memory, if it is free.
        threads: The most threads. Default: `RAYON_NUM_THREADS`, or one for each core.
        warm_start: The result of a similar problem, or its potentials, multipliers or `x`.
        callback: Called with each `Iteration`, on the calling thread. Returning True stops the
            solve, with the status "interrupted".
        verbose: Show the progress on standard error, on one line in a terminal or a notebook.
        average: Answer with the weighted average of primal points. It needs "aam-ls",
            "aam-adaptive" or "agd".
        refine: Whether "aam" may take L-BFGS and Newton steps. Default: True.
        lipschitz: The first estimate of L, for "aam-adaptive" and "agd". Default: 1.
    """

    method: Method
    tol: float | None
    max_iter: int | None
    time_limit: float | None
    memory: float | None
    threads: int | None
    warm_start: Any
    callback: Callable[[Iteration], object] | None
    verbose: bool
    average: bool
    refine: bool
    lipschitz: float | None


class Options(NamedTuple):
    """`Settings` as the native module reads them. None stands for the library's default."""

    method: str
    tol: float | None
    max_iter: int | None
    time_limit: float | None
    memory: float | None
    threads: int
    warm_start: Array | None
    observer: Callable[..., bool] | None
    average: bool
    refine: bool
    lipschitz: float | None
    finish: Callable[[], None] | None = None


def options(settings: Settings) -> Options:
    """Checks the names and types of the settings. The library checks most of their values."""
    for name in settings:
        if name not in Settings.__optional_keys__:
            known = ", ".join(Settings.__annotations__)
            raise TypeError(f"unexpected keyword argument {name!r}; the settings are {known}")
    max_iter, threads = settings.get("max_iter"), settings.get("threads")
    start, callback = settings.get("warm_start"), settings.get("callback")
    time_limit = _arrays.optional_number("time_limit", settings.get("time_limit"))
    if time_limit is not None and not time_limit >= 0:
        raise ValueError(f"time_limit: must be 0 or more seconds, not {time_limit}")
    memory = _arrays.optional_number("memory", settings.get("memory"))
    if memory is not None and not memory >= 0:
        raise ValueError(f"memory: must be 0 or more bytes, not {memory}")
    progress = Progress() if _arrays.flag("verbose", settings.get("verbose", False)) else None
    return Options(
        _arrays.text("method", settings.get("method", "aam")),
        _arrays.optional_number("tol", settings.get("tol")),
        None if max_iter is None else _arrays.count("max_iter", max_iter, 0),
        time_limit,
        memory,
        0 if threads is None else _arrays.count("threads", threads, 1, _MOST_THREADS),
        None if start is None else _flat_start(start),
        None if callback is None and progress is None else _observer(callback, progress),
        _arrays.flag("average", settings.get("average", False)),
        _arrays.flag("refine", settings.get("refine", True)),
        _arrays.optional_number("lipschitz", settings.get("lipschitz")),
        None if progress is None else progress.close,
    )


def _flat_start(start: object) -> Array:
    if isinstance(start, Result):
        start = start._start()
    if isinstance(start, tuple | list) and start and not np.isscalar(start[0]):
        return np.concatenate([_flat_start(part) for part in start])
    return _arrays.doubles("warm_start", start).ravel()


def _observer(
    callback: Callable[[Iteration], object] | None, progress: Progress | None
) -> Callable[..., bool]:
    if callback is not None and not callable(callback):
        raise TypeError(f"callback: expected a function, not {type(callback).__name__}")

    def observe(*fields: Any) -> bool:
        iteration = Iteration(*fields)
        if progress is not None:
            progress.show(iteration)
        # Only True stops: a callback that ends in `file.write(...)` returns a count by accident.
        answer = callback is not None and callback(iteration)
        return answer is True or answer is np.True_

    return observe
