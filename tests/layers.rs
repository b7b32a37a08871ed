//! Imports point one way, and no plug-in imports another.

use std::fs;
use std::path::{Path, PathBuf};

/// Each may use those before it.
const LAYERS: [&str; 11] = [
    "simd", "control", "operator", "cost", "kernel", "engine", "coupling", "entropic", "problem",
    "mpi", "io",
];

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

/// The paths that a `use` tree such as `a::{b, c::D}` at the start of `text` names, and what follows.
fn expand(text: &str) -> (Vec<String>, &str) {
    let text = text.trim_start();
    let end =
        text.find(|c: char| !(c.is_alphanumeric() || "_:*".contains(c))).unwrap_or(text.len());
    let (head, mut rest) = text.split_at(end);
    if !(rest.starts_with('{') && (head.is_empty() || head.ends_with("::"))) {
        return (vec![head.to_owned()], rest);
    }
    let mut paths = Vec::new();
    while !rest.starts_with('}') {
        let (tails, after) = expand(&rest[1..]);
        paths.extend(
            tails.iter().filter(|tail| !tail.is_empty()).map(|tail| head.to_owned() + tail),
        );
        rest = &after[after.find([',', '}']).unwrap()..];
    }
    (paths, &rest[1..])
}

/// Every path after `prefix` in the code, which leaves out comments and unit tests.
fn paths_after(prefix: &str, source: &str) -> Vec<String> {
    let lines = source.lines().take_while(|line| *line != "mod tests {");
    let code =
        lines.filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n");
    code.match_indices(prefix).flat_map(|(at, _)| expand(&code[at + prefix.len()..]).0).collect()
}

/// What is wrong with a module's use of a path, if anything.
fn fault(module: &[&str], path: &[&str]) -> Option<&'static str> {
    let rank = |name: &str| LAYERS.iter().position(|layer| *layer == name);
    if rank(path[0])? > rank(module[0])? {
        return Some("a later layer");
    }
    (module[0] == "problem" && path[0] == "problem" && module.get(1) != path.get(1))
        .then_some("another plug-in")
}

#[test]
fn imports_point_one_way() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let exported = paths_after("use ", &fs::read_to_string(root.join("lib.rs")).unwrap());
    let (mut faults, mut checked) = (Vec::new(), 0);
    for file in sources(&root).iter().filter(|file| !file.ends_with("tests.rs")) {
        let name = file.strip_prefix(&root).unwrap().with_extension("");
        let module: Vec<_> =
            name.iter().map(|part| part.to_str().unwrap()).filter(|part| *part != "mod").collect();
        let source = fs::read_to_string(file).unwrap();
        let mut paths = paths_after("crate::", &source);
        // Two levels below the root, `super` may be the way to a neighbouring plug-in.
        if let ["problem", _, deeper @ ..] = &module[..] {
            let neighbours = paths_after(&"super::".repeat(1 + deeper.len()), &source);
            paths.extend(
                neighbours
                    .iter()
                    .filter(|path| *path != "*")
                    .map(|path| format!("problem::{path}")),
            );
        }
        for path in paths {
            let first = format!("::{}", path.split("::").next().unwrap());
            let home = exported.iter().find(|export| export.ends_with(&first)).unwrap_or(&path);
            let found = fault(&module, &home.split("::").collect::<Vec<_>>());
            faults.extend(found.map(|fault| format!("{} uses {home}, of {fault}", name.display())));
            checked += 1;
        }
    }
    assert!(checked > 500 && faults.is_empty(), "of {checked} imports: {faults:#?}");
}

#[test]
fn the_check_sees_nested_imports_and_both_faults() {
    let source = "// crate::io\nuse crate::{cost::{Cost, scan::Row}, simd};\ncrate::engine::run(x)";
    assert_eq!(
        paths_after("crate::", source),
        ["cost::Cost", "cost::scan::Row", "simd", "engine::run"]
    );
    assert!(fault(&["kernel", "pass"], &["engine", "Engine"]).is_some());
    assert!(fault(&["problem", "barycenter"], &["problem", "transport", "Plan"]).is_some());
    assert!(fault(&["problem", "barycenter"], &["entropic", "Pair"]).is_none());
}
