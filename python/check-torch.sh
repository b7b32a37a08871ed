#!/usr/bin/env bash
# Tests tensors and gradients on the wheel that check.sh built. Arguments go to pytest.
# PYTHON names an interpreter that has PyTorch. Without it, micromamba makes one under target/.
# SLALOM_MODULE is as in check.sh.
set -euo pipefail
cd "$(dirname "$0")/.."

target="${CARGO_TARGET_DIR:-target}"
if [ -z "${PYTHON:-}" ]; then
    PYTHON="$target/torch/bin/python"
    [ -x "$PYTHON" ] ||
        micromamba create --yes --quiet --prefix "$(realpath -m "$target/torch")" \
            --channel conda-forge python=3.11 pip pytorch-cpu
fi

# Into a folder of its own, so that the interpreter's environment stays as it is.
packages="$(realpath -m "$target/torch-packages")"
rm -rf "$packages"
"$PYTHON" -m pip install --quiet --no-compile --target "$packages" \
    POT==0.9.7 pillow pytest "$target"/python-venv/wheel/*.whl
"$PYTHON" -m pip install --quiet --no-compile --target "$packages" --no-deps geomloss
[ -z "${SLALOM_MODULE:-}" ] || cp "$SLALOM_MODULE" "$packages"/slalom/_slalom.*so
export PYTHONPATH="$packages"
# Without this line, a missing PyTorch would only skip the tests.
"$PYTHON" -c "import geomloss, torch"
"$PYTHON" -m pytest --quiet python/tests/test_torch.py python/tests/test_docs.py -k torch "$@"
