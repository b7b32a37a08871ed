# The module is made when the package is imported.
from typing import Any

from ._solve import solve as solve
from ._solve import solve_sample as solve_sample

def __getattr__(name: str) -> Any: ...
