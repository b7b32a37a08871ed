"""POT's submodules under `slalom.pot`, and the way through to an installed POT."""

from __future__ import annotations

import functools
import importlib
import sys
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple, ParamSpec, TypeVar

from .. import _arrays
from .._mirror import first_tensor

P = ParamSpec("P")
T = TypeVar("T")

# Listed so that `from slalom.pot.datasets import ...` works, without importing POT to find them.
_SUBMODULES = (
    *("backend", "batch", "bregman", "coot", "da", "datasets", "dr", "factored", "gaussian", "gmm"),
    *("gromov", "lowrank", "lp", "mapping", "optim", "partial", "plot", "regpath", "sliced"),
    *("smooth", "solvers", "stochastic", "unbalanced", "utils", "weak"),
)
# Each of these two has always offered the other's functions too.
_SHARING = ("bregman", "unbalanced")


class Native(NamedTuple):
    """A function of POT that runs on slalom, under the same name.

    Attributes:
        module: The submodule of POT that has it.
        patched: Whether `patch` binds it.
        only_if: Given a call's arguments by name, whether POT would give the same answer. Under
            `patch`, other calls are left to POT.
        tensors: Whether it takes tensors as they are. Any other gets arrays in their place.
    """

    function: Callable[..., Any]
    module: str
    patched: bool = True
    only_if: Callable[[dict[str, Any]], bool] | None = None
    tensors: bool = False


class Unsupported(NotImplementedError):
    """An option of POT that has no counterpart here. The message names it."""


def from_pot(module: str, name: str) -> Any:
    """An attribute of POT's submodule, or of POT itself if `module` is empty."""
    path = f"ot.{module}".rstrip(".")
    # Tools that look through all modules ask for such names, and must not import POT by that.
    if name.startswith("__") and name != "__version__":
        raise AttributeError(name)
    try:
        found = importlib.import_module(path)
    except ModuleNotFoundError as error:
        if error.name != "ot":
            raise
        raise AttributeError(
            f"{path}.{name} is not in slalom.pot, which takes other names from POT: "
            "install it with `pip install POT`"
        ) from None
    return getattr(found, name)


def or_pot(module: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Hands a call that raises `Unsupported` to the function of that name in POT's submodule."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(function)
        def call(*arguments: P.args, **keywords: P.kwargs) -> Any:
            try:
                return function(*arguments, **keywords)
            except (Unsupported, _arrays.TensorError) as error:
                try:
                    theirs = from_pot(module, function.__name__)
                except AttributeError:
                    advice = "slalom.pot leaves this to POT: install it with `pip install POT`"
                    raise type(error)(f"{error}: {advice}") from None
            return getattr(theirs, "unpatched", theirs)(*arguments, **keywords)

        return call

    return decorate


def offered(native: Native) -> Callable[..., Any]:
    """The function as scripts get it. It answers tensors with tensors, and leaves to POT what it
    cannot serve, such as a tensor on a GPU."""

    def plain(value: Any) -> Any:
        if type(value) in (list, tuple) and first_tensor([value]) is not None:
            return type(value)(map(plain, value))
        return _arrays.numeric("a tensor", value) if _arrays.is_tensor(value) else value

    @functools.wraps(native.function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if (tensor := first_tensor((*arguments, *keywords.values()))) is None:
            return native.function(*arguments, **keywords)
        from .._autograd import converted, precision

        if not native.tensors:
            arguments = tuple(map(plain, arguments))
            keywords = {name: plain(value) for name, value in keywords.items()}
        return converted(native.function(*arguments, **keywords), precision(tensor))

    function = or_pot(native.module)(call)
    # This is where `pickle` finds it.
    function.__module__ = f"{__package__}.{native.module}"
    return function


def submodules(natives: Sequence[Native]) -> dict[str, ModuleType]:
    """Makes and registers a module for each of POT's, with its native functions."""
    modules, functions = {}, [(each.module, offered(each)) for each in natives]
    for name in _SUBMODULES:
        module = ModuleType(f"{__package__}.{name}", f"`ot.{name}`, on slalom where it can be.")
        homes = _SHARING if name in _SHARING else (name,)
        own = {function.__name__: function for home, function in functions if home in homes}
        vars(module).update(own, __getattr__=functools.partial(from_pot, name))
        modules[name] = sys.modules[module.__name__] = module
    return modules
