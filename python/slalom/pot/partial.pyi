# The module is made when the package is imported.
from typing import Any

from ._partial import entropic_partial_wasserstein as entropic_partial_wasserstein
from ._partial import partial_wasserstein as partial_wasserstein
from ._partial import partial_wasserstein2 as partial_wasserstein2

def __getattr__(name: str) -> Any: ...
