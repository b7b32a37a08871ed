"""Optimal transport, barycenters and linearly constrained problems on multicore CPUs.

`solve`, `solve_sample` and `solve_grid` find transport under a cost matrix, between point clouds
and between histograms; `solve_batch` for many pairs, and `solve_multimarginal` among more than two
measures. `barycenter` averages histograms, and `barycenter_sample` clouds. `minimize` solves
min F(x) under linear constraints, and `minimize_blocks` a problem of your own. All take the
keywords in `Settings`.

`pairwise` and `pairwise_sample` give all the distances among several measures. `solve_gromov`
and `solve_gromov_sample` match two spaces by the distances within each.

`slalom.pot` has the functions of POT under their own names, `slalom.torch` a loss for PyTorch, and
`slalom.plot` draws results.
"""

from . import plot, pot
from ._barycenter import BarycenterResult, barycenter
from ._batch import solve_batch, solve_sample_batch
from ._blocks import BlockResult, Problem, gradient_mismatch, minimize_blocks
from ._constrained import MinimizeResult, Objective, ProximalObjective, minimize
from ._costs import LowRank
from ._free_support import SampleBarycenterResult, barycenter_sample
from ._gromov import GromovResult, solve_gromov, solve_gromov_sample
from ._model import Model, read_model
from ._multimarginal import MultimarginalResult, solve_multimarginal
from ._pairwise import pairwise, pairwise_sample
from ._results import ConvergenceWarning, InfeasibleError, Result, UnboundedError
from ._settings import Iteration, Settings
from ._slalom import VERSION as __version__
from ._transport import TransportResult, solve, solve_grid, solve_sample

__all__ = [
    "BarycenterResult",
    "BlockResult",
    "ConvergenceWarning",
    "GromovResult",
    "InfeasibleError",
    "Iteration",
    "LowRank",
    "MinimizeResult",
    "Model",
    "MultimarginalResult",
    "Objective",
    "Problem",
    "ProximalObjective",
    "Result",
    "SampleBarycenterResult",
    "Settings",
    "TransportResult",
    "UnboundedError",
    "__version__",
    "barycenter",
    "barycenter_sample",
    "gradient_mismatch",
    "minimize",
    "minimize_blocks",
    "pairwise",
    "pairwise_sample",
    "plot",
    "pot",
    "read_model",
    "solve",
    "solve_batch",
    "solve_grid",
    "solve_gromov",
    "solve_gromov_sample",
    "solve_multimarginal",
    "solve_sample",
    "solve_sample_batch",
]
