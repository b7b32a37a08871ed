# The module is made when the package is imported.
from typing import Any

from ._gromov import entropic_fused_gromov_wasserstein as entropic_fused_gromov_wasserstein
from ._gromov import entropic_fused_gromov_wasserstein2 as entropic_fused_gromov_wasserstein2
from ._gromov import entropic_gromov_wasserstein as entropic_gromov_wasserstein
from ._gromov import entropic_gromov_wasserstein2 as entropic_gromov_wasserstein2

def __getattr__(name: str) -> Any: ...
