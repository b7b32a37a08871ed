#!/usr/bin/env bash
# Checks that 1, 2 and 3 local ranks agree with the serial answer. The arguments name the steps to
# take, and the default is all three:
#   install  MPICH and libclang, if they are missing
#   build    slalom with the feature `mpi`, lightly optimised, as target/mpi/release/slalom
#   test
set -euo pipefail
cd "$(dirname "$0")/.."

# What is compiled on the way is shared with other builds, but target/release/slalom is left alone.
target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
export CARGO_BUILD_BUILD_DIR=$target CARGO_TARGET_DIR=$target/mpi
# The problems are small, and the feature makes these compile again.
flags=(--locked --release --workspace --features mpi)
flags+=(--config=profile.release.package.slalom.opt-level=1)
flags+=(--config=profile.release.package.{faer,image,tiff,calamine,zip}.opt-level=0)

do_install() {
    local packages=() as_root=()
    command -v mpirun >/dev/null && command -v mpicc >/dev/null || packages+=(mpich libmpich-dev)
    command -v clang >/dev/null || packages+=(clang libclang-dev)
    command -v python3 >/dev/null || packages+=(python3)
    ((EUID == 0)) || as_root=(sudo)
    if ((${#packages[@]})); then
        "${as_root[@]}" apt-get update
        "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "${packages[@]}"
    fi
}

# Naming an example selects the features that the doctest needs, so the library compiles once.
do_build() { cargo build "${flags[@]}" --bin slalom --example embedding; }

do_test() {
    cargo test "${flags[@]}" --doc mpi
    SLALOM=$target/mpi/release/slalom python3 tests/mpi/command.py
}

(($#)) || set -- install build test
for step; do "do_$step"; done
