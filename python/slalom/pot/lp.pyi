# The module is made when the package is imported.
from typing import Any

from . import emd as emd
from . import emd2 as emd2
from . import emd2_1d as emd2_1d
from . import emd_1d as emd_1d
from . import wasserstein_1d as wasserstein_1d

def __getattr__(name: str) -> Any: ...
