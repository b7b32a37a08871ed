#!/usr/bin/env bash
# Builds the Python package into a virtual environment under target/, then lints and tests it.
# Arguments go to pytest. PYTHON names the interpreter that makes the environment.
# SLALOM_MODULE names a copy of an optimised native module. The wheel is then built without
# optimisation, and that module takes the place of its own.
set -euo pipefail
cd "$(dirname "$0")/.."

venv="${CARGO_TARGET_DIR:-target}/python-venv"
[ -x "$venv/bin/python" ] || "${PYTHON:-python3}" -m venv "$venv"
source "$venv/bin/activate"
if ! cmp -s python/requirements-dev.txt "$venv/installed.txt"; then
    pip install --quiet --no-compile --requirement python/requirements-dev.txt
    cp python/requirements-dev.txt "$venv/installed.txt"
fi

# The tests run on an installed wheel, so a file that is left out of it makes them fail.
rm -rf "$venv/wheel"
[ -z "${SLALOM_MODULE:-}" ] || export CARGO_PROFILE_RELEASE_OPT_LEVEL=0
maturin build --release --manifest-path python/Cargo.toml --out "$venv/wheel"
pip install --quiet --force-reinstall --no-deps "$venv"/wheel/*.whl
if [ -n "${SLALOM_MODULE:-}" ]; then
    cp --remove-destination "$SLALOM_MODULE" "$(python -I -c 'import slalom._slalom as module; print(module.__file__)')"
fi

ruff check .
ruff format --check .
git ls-files -z --cached --others --exclude-standard '*.py' '*.pyi' ':!:*tests/*' | xargs -0 mypy
pytest --quiet python/tests "$@"
