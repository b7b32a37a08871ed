"""Under a real cap on memory, a solve raises MemoryError and the interpreter lives on."""

import subprocess
import sys

import pytest

CAPPED = """
import re, resource
import numpy as np, slalom
x = np.random.default_rng(0).random((8_000_000, 2))
slalom.solve_sample(x[:300], x[:300], reg=0.1, threads=2)
held = int(re.search(r"VmSize:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
for room in (200, 700):
    resource.setrlimit(resource.RLIMIT_AS, (held + room * 2**20, resource.RLIM_INFINITY))
    try:
        slalom.{call}
    except MemoryError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the budget reads Linux's limits")
@pytest.mark.parametrize(
    "call",
    [
        "solve_sample(x, x, reg=0.1, threads=2)",
        "solve_grid(x.reshape(4000, -1), x.reshape(4000, -1), normalize=True, threads=2)",
        "barycenter(x.reshape(2, 4000, -1), threads=2)",
        "solve_gromov_sample(x, x, threads=2)",
        "solve_gromov_sample(x[:30_000], x[:30_000], metric='euclidean', threads=2)",
    ],
)
def test_the_size_is_named(call):
    words = [sys.executable, "-c", CAPPED.format(call=call)]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("iB of memory; ") == 2, done.stdout
