# The module is made when the package is imported.
from typing import Any

from ._barycenter import barycenter as barycenter
from ._barycenter import barycenter_debiased as barycenter_debiased
from ._barycenter import convolutional_barycenter2d as convolutional_barycenter2d
from ._barycenter import convolutional_barycenter2d_debiased as convolutional_barycenter2d_debiased
from ._free_support import free_support_sinkhorn_barycenter as free_support_sinkhorn_barycenter
from ._sinkhorn import sinkhorn as sinkhorn
from ._sinkhorn import sinkhorn2 as sinkhorn2
from ._sinkhorn import sinkhorn_knopp as sinkhorn_knopp
from ._sinkhorn import sinkhorn_log as sinkhorn_log
from ._sinkhorn import sinkhorn_stabilized as sinkhorn_stabilized

def __getattr__(name: str) -> Any: ...
