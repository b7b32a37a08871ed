# The module is made when the package is imported.
from typing import Any

from . import sinkhorn_knopp_unbalanced as sinkhorn_knopp_unbalanced
from . import sinkhorn_unbalanced as sinkhorn_unbalanced
from . import sinkhorn_unbalanced2 as sinkhorn_unbalanced2

def __getattr__(name: str) -> Any: ...
