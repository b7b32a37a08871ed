"""Linear and quadratic programs from MPS and QPS files."""

from __future__ import annotations

import copy
import gzip
import os
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import _slalom
from ._arrays import Array
from ._constrained import MinimizeResult, minimize
from ._results import InfeasibleError, Names
from ._settings import Settings

if TYPE_CHECKING:
    from typing_extensions import Unpack


@dataclass(repr=False, eq=False)
class Model:
    """The least, or the greatest, ½·xᵀ·hessian·x + ⟨linear, x⟩ + constant.

    The bounds are `lower ≤ x ≤ upper` and `row_lower ≤ Ax ≤ row_upper`. `A` and `hessian` are SciPy
    sparse arrays. Change any field, and solve again with the last result as the `warm_start`.
    """

    A: Any
    hessian: Any
    linear: Array
    constant: float
    maximize: bool
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    row_names: list[str]
    column_names: list[str]

    def solve(self, **settings: Unpack[Settings]) -> MinimizeResult:
        """As `minimize`. The result's objective and multipliers are in the model's own sense."""
        sign = -1.0 if self.maximize else 1.0
        if isinstance(earlier := settings.get("warm_start"), MinimizeResult):
            settings["warm_start"] = resumed = copy.copy(earlier)
            resumed.multipliers, resumed._earlier = sign * earlier.multipliers, earlier._earlier
        try:
            result = minimize(
                self.A,
                hessian=sign * self.hessian,
                linear=sign * self.linear,
                constant=sign * self.constant,
                row_lower=self.row_lower,
                row_upper=self.row_upper,
                lower=self.lower,
                upper=self.upper,
                **settings,
            )
        except InfeasibleError as error:
            error._name_rows(self.row_names)
            raise
        result.objective, result.multipliers = sign * result.objective, sign * result.multipliers
        result._labels = {"i": self.row_names, "j": self.column_names}
        return result


def read_model(path: str | os.PathLike[str]) -> Model:
    """Reads an MPS or QPS file, free or fixed, plain or gzipped. It needs SciPy.

    Raises:
        ValueError: The file is damaged or has integer variables. The message names the line.
    """
    from scipy.sparse import csr_array

    data = Path(path).read_bytes()
    try:
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"{path}: is damaged ({error})") from None
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    with Names(model=os.fspath(path)):
        fields = _slalom.parse_model(text)
    for name in ("A", "hessian"):
        fields[name] = csr_array(*fields[name])
    return Model(**fields)
