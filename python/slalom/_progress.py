"""The line that `verbose=True` keeps up to date."""

from __future__ import annotations

import math
import sys
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._settings import Iteration

# Seconds between two lines: where one can be redrawn, and in a log, which keeps them all.
_REDRAWN, _LOGGED = 0.1, 2.0
_BAR = 20


class Progress:
    """Shows on standard error how many of the digits that a stage needs it has gained.

    In a batch it also counts the solves that have begun.
    """

    def __init__(self) -> None:
        self._stream = sys.stderr
        notebook = type(self._stream).__module__.startswith(("ipykernel", "google.colab"))
        self._redrawn = notebook or self._stream.isatty()
        self._began = self._due = time.perf_counter()
        self._solves = 0
        self._first: Iteration | None = None
        self._unshown: Iteration | None = None

    def show(self, iteration: Iteration) -> None:
        """Takes note of an iteration, and draws it if a line is due."""
        begins = iteration.number == 0 and iteration.stage == 0
        self._solves += begins
        if begins or self._first is None or self._first.stage != iteration.stage:
            self._first = iteration
        self._unshown = iteration
        if (now := time.perf_counter()) >= self._due:
            self._due = now + (_REDRAWN if self._redrawn else _LOGGED)
            self._draw()

    def close(self) -> None:
        """Draws the last iteration, and ends the line."""
        self._draw()
        if self._redrawn and self._first is not None:
            print(file=self._stream, flush=True)
        self._first = None

    def _draw(self) -> None:
        now, self._unshown = self._unshown, None
        if now is None or self._first is None:
            return
        done = 1.0 if now.error <= now.tol else 0.0
        if 0 < now.tol < now.error < self._first.error < math.inf:
            done = math.log(self._first.error / now.error) / math.log(self._first.error / now.tol)
        seconds = time.perf_counter() - self._began
        line = (
            f"stage {now.stage:<2} [{'#' * int(done * _BAR):{_BAR}}] error {now.error:.1e} "
            f"of {now.tol:.0e}  iteration {now.number}  {seconds:.1f} s"
        )
        if self._solves > 1:
            line = f"solve {self._solves}  {line}"
        start, end = ("\r", " ") if self._redrawn else ("", "\n")
        print(start + line, end=end, file=self._stream, flush=True)
