# The module is made when the package is imported.
from typing import Any

from . import barycenter as barycenter
from . import barycenter_debiased as barycenter_debiased
from . import convolutional_barycenter2d as convolutional_barycenter2d
from . import convolutional_barycenter2d_debiased as convolutional_barycenter2d_debiased
from . import sinkhorn as sinkhorn
from . import sinkhorn2 as sinkhorn2
from . import sinkhorn_knopp as sinkhorn_knopp
from . import sinkhorn_log as sinkhorn_log
from . import sinkhorn_stabilized as sinkhorn_stabilized

def __getattr__(name: str) -> Any: ...
