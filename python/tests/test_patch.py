"""`slalom.pot.patch`, and the names that fall through to POT."""

import pickle
import subprocess
import sys
import types

import numpy as np
import ot
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from slalom import _slalom, pot


@pytest.fixture
def solves(monkeypatch):
    """Patches POT, and lists the transport solves that reach slalom."""
    calls, transport = [], _slalom.transport
    monkeypatch.setattr(_slalom, "transport", lambda *all: calls.append(1) or transport(*all))
    pot.patch()
    yield calls
    pot.unpatch()


def bindings():
    modules = [module for name, module in sys.modules.items() if name.split(".")[0] == "ot"]
    return {(module, name): value for module in modules for name, value in vars(module).items()}


def test_every_binding_is_replaced_and_restored(monkeypatch):
    earlier, later = types.ModuleType("earlier"), types.ModuleType("later")
    earlier.sinkhorn = earlier.kept = ot.sinkhorn
    monkeypatch.setitem(sys.modules, "earlier", earlier)
    before = bindings()
    patched = [native for native in pot.NATIVE if native.patched]
    originals = {id(getattr(getattr(ot, each.module), each.function.__name__)) for each in patched}
    pot.patch()
    try:
        pot.patch()
        assert originals.isdisjoint(map(id, bindings().values()))
        assert earlier.sinkhorn is ot.da.sinkhorn is not earlier.kept
        assert pickle.loads(pickle.dumps(ot.sinkhorn)) is ot.sinkhorn
        later.sinkhorn = ot.sinkhorn
        monkeypatch.setitem(sys.modules, "later", later)
    finally:
        pot.unpatch()
    assert all(value is before[key] for key, value in bindings().items())
    assert earlier.sinkhorn is later.sinkhorn is earlier.kept


def test_pots_classes_use_it(clouds, solves):
    def moved():
        mapping = ot.da.SinkhornTransport(reg_e=0.05).fit(Xs=clouds[0], Xt=clouds[1])
        return mapping.transform(Xs=clouds[0] + 0.1), mapping.inverse_transform(Xt=clouds[1])

    ours = moved()
    pot.unpatch()
    assert_allclose(np.vstack(ours), np.vstack(moved()), atol=1e-6)
    assert len(solves) == 1


@pytest.mark.parametrize(
    "call",
    [
        lambda M, a, b: ot.sinkhorn(a, b, M, 0.1, unknown=1),
        lambda M, a, b: ot.sinkhorn(a, 2 * b, M, 0.1, numItermax=50, warn=False),
        lambda M, a, b: ot.sinkhorn(a, b, M, 0.01, numItermax=3, warn=False),
        lambda M, a, b: ot.sinkhorn(a, b, M.astype(np.longdouble), 0.1),
        lambda M, a, b: ot.barycenter(np.c_[a, a[::-1]], M[:, :23], 0.1, np.array([0.1, 0.9])),
    ],
)
def test_what_cannot_be_served_gets_pots_own_answer(problem, solves, call):
    patched = call(*problem)
    pot.unpatch()
    assert_array_equal(patched, call(*problem))


def test_pots_refusals_and_a_warning_that_it_lacks(problem, solves):
    M, a, b = problem
    with pytest.raises(ValueError, match="Unknown method"):
        ot.sinkhorn(a, b, M, 0.1, method="other")
    with pytest.warns(UserWarning, match="did not converge"):
        ot.sinkhorn2(a, b, M, 0.01, numItermax=3)


def test_other_names_are_pots():
    from slalom.pot.datasets import make_1D_gauss

    from slalom.pot.bregman import greenkhorn, sinkhorn

    assert (greenkhorn, make_1D_gauss) == (ot.bregman.greenkhorn, ot.datasets.make_1D_gauss)
    assert sinkhorn is pot.sinkhorn is pot.unbalanced.sinkhorn
    assert pot.sliced_wasserstein_distance is ot.sliced_wasserstein_distance
    assert pot.lp.barycenter is ot.lp.barycenter
    assert not hasattr(pot, "no_such_name")


def test_without_pot_the_error_says_what_to_install(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("ot.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.delitem(sys.modules, "ot")
    monkeypatch.setattr(sys, "path", [])
    for use in (lambda: pot.tic, lambda: pot.da.EMDTransport, pot.patch):
        with pytest.raises((AttributeError, ImportError), match="pip install POT"):
            use()


def test_the_package_imports_only_numpy():
    optional = {"ot", "scipy", "torch", "pandas", "matplotlib"}
    check = f"import sys, slalom; assert {optional}.isdisjoint(sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
