#!/usr/bin/env python3
"""Times slalom beside POT, OTT-JAX and RegOT, at an accuracy that it verifies itself.

It installs them all into a virtual environment under target/, and writes results.md, results.json
and the chart headline.svg and headline.png. README.md, beside this file, describes the method.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
SECTIONS: tuple[str, ...] = (
    "twelve",
    "barycenters",
    "more-barycenters",
    "colours-20000",
    "pictures-512",
    "certified",
    "small",
    "scale",
)
SECTIONS += ("switching",)
SECTIONS += ("gromov",)
SECTIONS += ("exact-100", "exact-1000", "exact-5000", "partial")
SECTIONS += ("sizes", "towns")
OPT_IN: tuple[str, ...] = ("million", "training")
OPT_IN += ("cliff", "embeddings", "multiscale", "exact-large")


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", help=f"by default {', '.join(SECTIONS)}; also {', '.join(OPT_IN)}")
    add("--data", type=Path, metavar="FOLDER", help="real inputs, in place of generated ones")
    add("--out", type=Path, metavar="FOLDER", default=ROOT / "target" / "peers")
    add("--python", metavar="PROGRAM", help="an interpreter that has everything; installs nothing")
    add("--alone", action="store_true", help="rerun slalom, and keep the peers' earlier results")
    add("--match", default="", metavar="TEXT", help="only the problems whose name holds this")
    add("--limit", type=float, metavar="SECONDS", help="lower every time limit to this")
    add("--max-ratio", type=float, metavar="R", help="stop a peer at R times slalom's time")
    add("--tiny", action="store_true", help="shrink every problem, to try the benchmark itself")
    add("--ready", action="store_true", help=argparse.SUPPRESS)
    chosen = parser.parse_args()
    for name in set(chosen.sections) - {*SECTIONS, *OPT_IN}:
        parser.error(f"{name} is not one of {', '.join(SECTIONS + OPT_IN)}")
    if chosen.data and not chosen.data.is_dir():
        parser.error(f"--data: {chosen.data} is not a folder")
    chosen.sections = chosen.sections or SECTIONS
    return chosen


def install() -> str:
    """Brings the environment up to date with this checkout, and returns its interpreter."""
    venv = ROOT / "target" / "peers-venv"
    python = str(venv / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
    if not Path(python).exists():
        subprocess.run([sys.executable, "-m", "venv", venv], check=True)
    pip = [python, "-m", "pip", "install", "--quiet"]
    subprocess.run([*pip, "--requirement", HERE / "requirements.txt"], check=True)
    subprocess.run([*pip, "--force-reinstall", "--no-deps", ROOT / "python"], check=True)
    return python


def main() -> int:
    chosen = arguments()
    if not chosen.ready:
        python = chosen.python or install()
        return subprocess.run([python, __file__, "--ready", *sys.argv[1:]]).returncode
    # POT would import every array library that it finds, in every child.
    for backend in ("JAX", "PYTORCH", "TENSORFLOW", "CUPY"):
        os.environ[f"POT_BACKEND_DISABLE_{backend}"] = "1"
    from race import compare

    return compare(chosen)


if __name__ == "__main__":
    sys.exit(main())
