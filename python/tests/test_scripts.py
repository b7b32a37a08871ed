"""Scripts written for POT give POT's answers, with their import changed and under the patch."""

import re
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose

from slalom import _slalom, pot

matplotlib.use("agg")
SCRIPTS = sorted(Path(__file__).with_name("scripts").glob("*.py"))
# These use POT's own classes and functions too.
NEED_POT = ("colour_adaptation", "shape_matching", "tutorial_with_plots")


def answers(source):
    names = {}
    exec(source, names)
    return names["answers"]


def switched(source):
    source = re.sub(r"^import ot$", "from slalom import pot as ot", source, flags=re.M)
    source = re.sub(r"^import ot as", "from slalom import pot as", source, flags=re.M)
    return re.sub(r"^from ot\b", "from slalom.pot", source, flags=re.M)


@pytest.mark.parametrize(
    ("script", "way"),
    [
        pytest.param(script, way, id=f"{script.stem}-{way}")
        for script in SCRIPTS
        for way in ("import", "patch")
        if way == "patch" or "import ot.plot" not in script.read_text()
    ],
)
def test_a_script(script, way, monkeypatch):
    source, solves = script.read_text(), []
    expected = answers(source)
    for name in ("transport", "each", "barycenter"):
        solver = getattr(_slalom, name)
        monkeypatch.setattr(_slalom, name, lambda *all, f=solver: solves.append(1) or f(*all))
    if way == "import":
        if script.stem not in NEED_POT:
            monkeypatch.setitem(sys.modules, "ot", None)
        found = answers(switched(source))
    else:
        pot.patch()
        try:
            found = answers(source)
        finally:
            pot.unpatch()
    assert solves and found.keys() == expected.keys()
    for name, value in expected.items():
        assert_allclose(found[name], value, atol=2e-6 * np.abs(value).max(), err_msg=name)
