#!/usr/bin/env python3
"""Checks that programs written for the last release work with this checkout.

- The release's public Rust items all exist, and no type that users may match or build has grown.
- Its tests, examples, benchmarks, command and bindings type-check against today's crate.
- Its C programs, with its header, pass against today's library.

It reuses the workspace's build, so after that it takes seconds. It needs the history.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

RELEASE = "9cd5e77"
ROOT = Path(__file__).resolve().parents[1]
BUILT = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release"
PROGRAMS = ("tests/*.rs", "tests/*/main.rs", "examples/*.rs", "examples/*/main.rs", "benches/*.rs")
LIBRARIES = ("capi/src/lib.rs", "python/src/lib.rs")
# What Cargo would have told the programs.
ENVIRONMENT = {"CARGO_PKG_VERSION": "0", "CARGO_PKG_NAME": "slalom", "CARGO_BIN_EXE_slalom": ""}


def run(*words: object, **more: str) -> str:
    environment = {**os.environ, **ENVIRONMENT, "CARGO_MANIFEST_DIR": str(ROOT), **more}
    command = list(map(str, words))
    return subprocess.check_output(command, cwd=ROOT, env=environment, text=True)


def externs() -> dict[str, str]:
    """Each of the workspace's crates and direct dependencies, and the file that it was built to."""
    build = "cargo build --locked --release --workspace --lib --example embedding"
    lines = subprocess.check_output([*build.split(), "--message-format=json"], cwd=ROOT)
    packages = json.loads(run("cargo", "metadata", "--format-version=1", "--no-deps"))["packages"]
    needs = (each["name"] for package in packages for each in package["dependencies"])
    wanted = {name.replace("-", "_") for name in needs}
    found = {}
    for message in map(json.loads, lines.splitlines()):
        files = [name for name in message.get("filenames", []) if name.endswith(".rlib")]
        # A crate that build scripts use too is built twice, for them without optimisation.
        if files and message["target"]["name"] in wanted:
            name, is_optimised = message["target"]["name"], message["profile"]["opt_level"] != "0"
            if is_optimised or name not in found:
                found[name] = files[0]
    return found


def interface(root: Path, flags: list[str], out: Path) -> dict[str, object]:
    """Each public path, with what about it may not change."""
    unstable = ["-Zunstable-options", "--output-format=json", "--crate-name=slalom", "-o", out]
    run("rustdoc", root / "src/lib.rs", *flags, *unstable, RUSTC_BOOTSTRAP="1")
    crate = json.loads((out / "slalom.json").read_text())
    return dict(walk(crate["index"], crate["root"], "slalom"))


def walk(index: dict[str, Any], number: object, path: str) -> Iterator[tuple[str, object]]:
    if (item := index.get(str(number))) is None:
        yield path, "foreign"
        return
    ((kind, inner),) = item["inner"].items()
    parts = inner if isinstance(inner, dict) else {}
    members = [*parts.get("items", []), *parts.get("variants", [])]
    is_open = "non_exhaustive" in item["attrs"]
    fixed: object = None
    if kind in ("struct", "variant") and isinstance(inner["kind"], dict):
        (fields,) = inner["kind"].values()
        if isinstance(fields, dict):
            members, is_open = fields["fields"], is_open or fields["has_stripped_fields"]
    if kind == "function":
        fixed = len(inner["sig"]["inputs"])
    elif kind == "trait":
        needed = [index[str(at)] for at in members]
        fixed = {
            each["name"] for each in needed if '"has_body": false' in json.dumps(each["inner"])
        }
    elif kind in ("struct", "enum", "variant") and not is_open:
        fixed = {index[str(at)]["name"] for at in members}
    yield path, (kind, fixed)
    for block in inner.get("impls", []) if kind in ("struct", "enum") else []:
        implementation = index[str(block)]["inner"]["impl"]
        if implementation["trait"] is None:
            members += implementation["items"]
        elif not implementation["is_negative"] and implementation["blanket_impl"] is None:
            yield f"{path}: {implementation['trait']['path'].rpartition(':')[2]}", "implemented"
    for at in members:
        name, use = index[str(at)]["name"], index[str(at)]["inner"].get("use")
        if use is None:
            yield from walk(index, at, f"{path}::{name}")
        else:
            yield from walk(index, use["id"], path if use["is_glob"] else f"{path}::{use['name']}")


def check(old: Path) -> int:
    run("git", "archive", RELEASE, "-o", old / "release.tar")
    run("tar", "-xf", old / "release.tar", "-C", old)
    crates = {name: f"--extern={name}={file}" for name, file in externs().items()}
    own = crates.pop("slalom")
    flags = ["--edition=2024", "--cap-lints=allow", '--cfg=feature="cli"', f"-L{BUILT}/deps"]
    flags += crates.values()

    before, after = (interface(root, flags, old / "doc") for root in (old, ROOT))
    # `Freeze` is the compiler's own trait, which no program on stable Rust can name.
    before = {path: shape for path, shape in before.items() if not path.endswith(": Freeze")}
    broken = [path for path, shape in before.items() if after.get(path) != shape]
    for path in broken:
        print(f"{path} was {before[path]}, and is {after.get(path, 'gone')}", file=sys.stderr)

    programs = [path for pattern in PROGRAMS for path in sorted(old.glob(pattern))]
    sources = [*programs, old / "src/bin/slalom/main.rs", *(old / name for name in LIBRARIES)]
    for source in sources:
        run("rustc", source, "--test", "--emit=metadata", "--out-dir", old, *flags, own)

    # The contract makes up a field of some later version, which must lie beyond today's.
    contract = old / "capi/tests/contract.c"
    contract.write_text(contract.read_text().replace("double later;", "double today[32], later;"))
    for name in ("examples/tour.c", "tests/contract.c"):
        library = [BUILT / "libslalom.a", "-lpthread", "-ldl", "-lm"]
        run("cc", f"-I{old}/capi/include", old / "capi" / name, *library, "-o", old / "program")
        run(old / "program")
    print(f"{len(broken)} of {len(before)} public items broke; {len(sources) + 2} programs work")
    return int(bool(broken))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(check(Path(folder)))
