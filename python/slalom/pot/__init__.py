"""The functions of POT 0.9.7, with its arguments, shapes and conventions. Switch in either way:

    from slalom import pot as ot    # your own script
    slalom.pot.patch()              # an installed POT, and every library that uses it

The names in `NATIVE` run on slalom. Any other is taken from an installed POT.

Every `method` that POT knows is accepted. They name ways to the same answer, which slalom finds in
its own way, stable at any `reg`; the name decides only the form of `log` and `warmstart`.
`stopThr` bounds the L1 error of the marginals over the total mass, and `numItermax` slalom's
iterations.
"""

from typing import Any

from . import _modules, _patch
from ._barycenter import (
    barycenter,
    barycenter_debiased,
    barycenter_unbalanced,
    convolutional_barycenter2d,
    convolutional_barycenter2d_debiased,
    has_pots_optimum,
)
from ._exact import emd, emd2, may_finish
from ._free_support import free_support_barycenter, free_support_sinkhorn_barycenter
from ._gromov import (
    entropic_fused_gromov_wasserstein,
    entropic_fused_gromov_wasserstein2,
    entropic_gromov_wasserstein,
    entropic_gromov_wasserstein2,
)
from ._line import emd2_1d, emd_1d, wasserstein_1d
from ._modules import Native
from ._partial import entropic_partial_wasserstein, partial_wasserstein, partial_wasserstein2
from ._patch import unpatch
from ._sinkhorn import sinkhorn, sinkhorn2, sinkhorn_knopp, sinkhorn_log, sinkhorn_stabilized
from ._solve import solve, solve_sample
from ._unbalanced import sinkhorn_knopp_unbalanced, sinkhorn_unbalanced, sinkhorn_unbalanced2
from ._utils import dist, unif

# Each function, POT's submodule for it, and whether `patch` binds it. Those that it leaves gain
# nothing, or reach a patched function in POT's own code.
NATIVE = (
    Native(dist, "utils", patched=False, tensors=True),
    Native(unif, "utils", patched=False, tensors=True),
    Native(emd, "lp", only_if=may_finish, tensors=True),
    Native(emd2, "lp", only_if=may_finish, tensors=True),
    Native(emd_1d, "lp", patched=False, tensors=True),
    Native(emd2_1d, "lp", patched=False, tensors=True),
    Native(wasserstein_1d, "lp", patched=False, tensors=True),
    Native(solve, "solvers", patched=False, tensors=True),
    Native(solve_sample, "solvers", patched=False, tensors=True),
    Native(sinkhorn, "bregman", tensors=True),
    Native(sinkhorn2, "bregman", tensors=True),
    Native(sinkhorn_knopp, "bregman", tensors=True),
    Native(sinkhorn_log, "bregman", tensors=True),
    Native(sinkhorn_stabilized, "bregman", tensors=True),
    Native(barycenter, "bregman", only_if=has_pots_optimum),
    Native(barycenter_debiased, "bregman"),
    Native(convolutional_barycenter2d, "bregman"),
    Native(convolutional_barycenter2d_debiased, "bregman"),
    Native(free_support_barycenter, "lp"),
    Native(free_support_sinkhorn_barycenter, "bregman"),
    Native(barycenter_unbalanced, "unbalanced"),
    Native(entropic_fused_gromov_wasserstein, "gromov"),
    Native(entropic_fused_gromov_wasserstein2, "gromov"),
    Native(entropic_gromov_wasserstein, "gromov"),
    Native(entropic_gromov_wasserstein2, "gromov"),
    Native(sinkhorn_unbalanced, "unbalanced"),
    Native(sinkhorn_unbalanced2, "unbalanced"),
    Native(sinkhorn_knopp_unbalanced, "unbalanced"),
    Native(partial_wasserstein, "partial"),
    Native(partial_wasserstein2, "partial"),
    Native(entropic_partial_wasserstein, "partial"),
)

__all__ = [
    "barycenter",
    "barycenter_debiased",
    "barycenter_unbalanced",
    "bregman",
    "convolutional_barycenter2d",
    "convolutional_barycenter2d_debiased",
    "dist",
    "emd",
    "emd2",
    "emd2_1d",
    "emd_1d",
    "lp",
    "partial",
    "patch",
    "sinkhorn",
    "sinkhorn2",
    "sinkhorn_knopp",
    "sinkhorn_knopp_unbalanced",
    "sinkhorn_log",
    "sinkhorn_stabilized",
    "sinkhorn_unbalanced",
    "sinkhorn_unbalanced2",
    "solve",
    "solve_sample",
    "unbalanced",
    "unif",
    "unpatch",
    "utils",
    "wasserstein_1d",
]

globals().update(_modules.submodules(NATIVE))
# Each function gives way to the form that its submodule offers.
for _native in NATIVE:
    if globals().get(_name := _native.function.__name__) is _native.function:
        globals()[_name] = getattr(globals()[_native.module], _name)


def patch() -> None:
    """Puts slalom's solvers into an installed POT, until `unpatch`.

    POT's own classes and other libraries then use them, whether imported before or after. POT still
    gets each call that slalom cannot serve as POT would: arrays that are not NumPy's, an option
    with no counterpart, input that slalom refuses, or too few iterations to converge.
    """
    _patch.bind([native for native in NATIVE if native.patched])


def __getattr__(name: str) -> Any:
    return _modules.from_pot("", name)
