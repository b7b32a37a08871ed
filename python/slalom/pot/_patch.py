"""Binds slalom's solvers in an installed POT, and in all that has imported them from it."""

from __future__ import annotations

import functools
import importlib
import inspect
import numbers
import sys
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from .._results import MUST_CONVERGE
from ._modules import Native

Function = Callable[..., Any]

# POT's function and the one that stands in for it, while the patch is on.
_bound: list[tuple[Function, Function]] = []


def bind(natives: Sequence[Native]) -> None:
    """Replaces those of these functions that the installed POT has."""
    if _bound:
        return
    try:
        pot = importlib.import_module("ot")
    except ModuleNotFoundError as error:
        if error.name != "ot":
            raise
        raise ImportError("there is no POT to patch: install it with `pip install POT`") from None
    for native in natives:
        original = getattr(getattr(pot, native.module, None), native.function.__name__, None)
        if original is not None:
            _bound.append((original, _stand_in(native, original)))
    _rebind(_bound)


def unpatch() -> None:
    """Undoes `patch`, also in modules that were imported since."""
    _rebind([(ours, original) for original, ours in _bound])
    _bound.clear()


def _rebind(changes: list[tuple[Function, Function]]) -> None:
    """Changes each function wherever a module holds it under its own name.

    Under another name, it may have been kept on purpose, as in `original = ot.emd`.
    """
    for module in list(sys.modules.values()):
        if issubclass(type(module), ModuleType):
            # `vars` would set off the import of a lazy module.
            names = object.__getattribute__(module, "__dict__")
            for old, new in changes:
                if names.get(old.__name__) is old:
                    names[old.__name__] = new


def _stand_in(native: Native, original: Function) -> Function:
    ours, theirs = inspect.signature(native.function), inspect.signature(original)
    # In another version of POT, a place in the call may mean something else.
    pairs = zip(ours.parameters, theirs.parameters, strict=False)
    places = next((at for at, names in enumerate(pairs) if names[0] != names[1]), sys.maxsize)
    quiet = "warn" in theirs.parameters and not theirs.parameters["warn"].default

    def serves(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> bool:
        if len(arguments) > places or not all(map(_is_plain, (*arguments, *keywords.values()))):
            return False
        return native.only_if is None or native.only_if(ours.bind(*arguments, **keywords).arguments)

    @functools.wraps(original)
    def call(*arguments: Any, **keywords: Any) -> Any:
        # A caller may have kept this function past `unpatch`.
        if (original, call) not in _bound:
            return original(*arguments, **keywords)
        token = MUST_CONVERGE.set(True)
        try:
            if serves(arguments, keywords):
                return native.function(*arguments, **keywords)
        except (TypeError, ValueError, NotImplementedError):
            pass  # POT answers, or refuses in its own words.
        finally:
            MUST_CONVERGE.reset(token)
        if quiet and "warn" not in theirs.bind(*arguments, **keywords).arguments:
            keywords["warn"] = True
        return original(*arguments, **keywords)

    vars(call)["unpatched"] = original
    return call


def _is_plain(value: object) -> bool:
    """Whether POT would read `value` with its NumPy back end, in single or double precision."""
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    if type(value) is np.ndarray:
        return value.dtype.kind in "biu" or value.dtype in (np.float32, np.float64)
    return value is None or isinstance(value, str | numbers.Real | np.bool_)
