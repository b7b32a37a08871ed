# The module is made when the package is imported.
from typing import Any

from ._exact import emd as emd
from ._exact import emd2 as emd2
from ._free_support import free_support_barycenter as free_support_barycenter
from ._line import emd2_1d as emd2_1d
from ._line import emd_1d as emd_1d
from ._line import wasserstein_1d as wasserstein_1d

def __getattr__(name: str) -> Any: ...
