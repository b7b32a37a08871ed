# The module is made when the package is imported.
from typing import Any

from . import dist as dist
from . import unif as unif

def __getattr__(name: str) -> Any: ...
