"""The examples in the manual, the docstrings and the examples folder run."""

import doctest
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import slalom

ROOT = Path(__file__).resolve().parents[2]
BLOCKS = [
    pytest.param(page, block, id=f"{page.name}:{number}" + ":torch" * ("import torch" in block))
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    for number, block in enumerate(
        re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    )
]


@pytest.mark.parametrize(("page", "block"), BLOCKS)
def test_a_block_of_the_manual(page, block, tmp_path, monkeypatch):
    if "import torch" in block:
        pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    exec(compile(block, page, "exec"), {"__name__": "__main__"})


def test_the_docstrings():
    runner = doctest.DocTestRunner()
    for name in slalom.__all__:
        if callable(item := getattr(slalom, name)):
            assert item.__doc__, name
            for test in doctest.DocTestFinder().find(item, globs=dict(vars(slalom))):
                runner.run(test)
    assert runner.failures == 0 < runner.tries


def test_colour_transfer_takes_on_the_palette(random, tmp_path):
    source, target = random.integers(0, 100, (20, 30, 3)), random.integers(120, 255, (25, 10, 3))
    for name, levels in (("source.png", source), ("target.png", target)):
        Image.fromarray(levels.astype(np.uint8)).save(tmp_path / name)
    script = ROOT / "python/examples/colour_transfer.py"
    subprocess.run([sys.executable, script, "source.png", "target.png"], cwd=tmp_path, check=True)
    recoloured = np.asarray(Image.open(tmp_path / "recoloured.png"))
    assert recoloured.shape == source.shape
    assert np.abs(recoloured.mean((0, 1)) - target.mean((0, 1))).max() < 1
    assert (tmp_path / "colour_transfer.png").exists()
