# The module is made when the package is imported.
from typing import Any

from ._utils import dist as dist
from ._utils import unif as unif

def __getattr__(name: str) -> Any: ...
