# The module is made when the package is imported.
from typing import Any

from . import solve as solve
from . import solve_sample as solve_sample

def __getattr__(name: str) -> Any: ...
