# The module is made when the package is imported.
from typing import Any

from ._barycenter import barycenter_unbalanced as barycenter_unbalanced
from ._unbalanced import sinkhorn_knopp_unbalanced as sinkhorn_knopp_unbalanced
from ._unbalanced import sinkhorn_unbalanced as sinkhorn_unbalanced
from ._unbalanced import sinkhorn_unbalanced2 as sinkhorn_unbalanced2

def __getattr__(name: str) -> Any: ...
