#!/usr/bin/env bash
# Fails if the optimised library takes a sort from a dependency that Cargo.toml optimises less.
#
# rustc compiles the core of a sort once for each element type, in the first crate that needs it,
# and later crates link that copy. An unoptimised one is several times slower.
set -euo pipefail
cd "$(dirname "$0")/.."
deps=${CARGO_TARGET_DIR:-target}/release/deps
newest() { find "$deps" -name "lib${1//-/_}-*.rlib" -exec ls -t {} + | sed -n 1p; }
symbols() { nm -j "$@" 2>/dev/null | sort -u; }

borrowed=$(symbols --undefined-only "$(newest slalom)")
status=0
for crate in $(sed -n 's/\.opt-level = [01]$//p' Cargo.toml); do
    library=$(newest "$crate")
    [ -n "$library" ] || continue
    if comm -12 <(echo "$borrowed") <(symbols --defined-only "$library") | grep 5slice4sort; then
        echo "slalom links these sorts from $crate; take it out of [profile.release.package]"
        status=1
    fi
done
exit $status
