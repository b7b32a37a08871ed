//! Real limits on memory, and outputs that a plain rename would get wrong.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use slalom::io::write_array;

use super::Desk;

const POINTS: &[(&str, &str)] = &[("x.csv", "1\n"), ("old.csv", "a longer old text")];

#[test]
fn under_a_cap_on_memory_the_size_and_the_way_out_are_named() {
    let wide = "%%MatrixMarket matrix coordinate real general\n1 2000000000 1\n1 1 1\n";
    let desk = Desk::with(&[("wide.mtx", wide), ("line.csv", "1.5\n2\n"), ("one.csv", "1\n")]);
    image::GrayImage::from_pixel(4000, 4000, [9].into()).save(desk.path("large.png")).unwrap();
    write_array(desk.path("long.npy"), &[1 << 22], &vec![0.5; 1 << 22]).unwrap();
    for (mebibytes, line) in [
        (400, "ot wide.mtx line.csv"),
        (400, "solve wide.mtx one.csv --objective quadratic"),
        (150, "ot large.png large.png"),
        (600, "ot large.png large.png"),
        (600, "barycenter large.png large.png"),
        (70, "ot long.npy long.npy"),
        (300, "ot long.npy long.npy --reg 1"),
    ] {
        let script = format!("ulimit -v {}; exec \"$0\" {line} --threads 1", 1024 * mebibytes);
        let mut shell = Command::new("sh");
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_slalom")]).current_dir(&desk.0);
        let output = shell.output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{line}: {message}");
        assert!(message.contains("iB of memory; "), "{line}: {message}");
    }
}

#[test]
fn links_stay_as_they_are() {
    let desk = Desk::with(POINTS);
    symlink("absent.csv", desk.path("dangling.csv")).unwrap();
    fs::hard_link(desk.path("old.csv"), desk.path("joined.csv")).unwrap();
    fs::hard_link(desk.path("x.csv"), desk.path("input.csv")).unwrap();
    desk.refuses("ot x.csv x.csv --plan input.csv", &["an input"]);
    desk.refuses("ot x.csv x.csv --plan dangling.csv --trace absent.csv", &["another output"]);
    for (name, reached) in [("dangling.csv", "absent.csv"), ("joined.csv", "old.csv")] {
        desk.report(&format!("ot x.csv x.csv --plan {name}"), 0);
        assert_eq!(desk.text(reached), "1\n");
    }
    assert!(desk.path("dangling.csv").is_symlink());
    assert_eq!(desk.path("old.csv").metadata().unwrap().nlink(), 2);
}

#[test]
fn a_writable_file_in_a_read_only_folder_is_written() {
    const NOBODY: u32 = 65_534;
    let desk = Desk::with(POINTS);
    let allow =
        |name, mode| fs::set_permissions(desk.path(name), PermissionsExt::from_mode(mode)).unwrap();
    // The superuser may write anywhere, so another user runs a copy that is within reach.
    let mut copy = Command::new("cp");
    assert!(
        copy.arg(env!("CARGO_BIN_EXE_slalom")).arg(desk.path("slalom")).status().unwrap().success()
    );
    [("old.csv", 0o666), ("x.csv", 0o644), ("slalom", 0o755), ("", 0o555)]
        .into_iter()
        .for_each(|(name, mode)| allow(name, mode));
    let statuses = ["old.csv", "new.csv"].map(|name| {
        let mut command = Command::new(desk.path("slalom"));
        if desk.path("").metadata().unwrap().uid() == 0 {
            command.uid(NOBODY).gid(NOBODY);
        }
        command.args(["ot", "x.csv", "x.csv", "--plan", name]).current_dir(&desk.0);
        command.output().unwrap().status.code()
    });
    allow("", 0o755);
    assert_eq!((statuses, &desk.text("old.csv")[..]), ([Some(0), Some(2)], "1\n"));
}

#[test]
fn a_run_that_is_terminated_as_it_writes_leaves_no_trace() {
    let desk = Desk::with(POINTS);
    let line: Vec<_> = (0..4000).map(|at| f64::from(at) / 4000.0).collect();
    write_array(desk.path("line.npy"), &[line.len()], &line).unwrap();
    let mut command = desk.command("ot line.npy line.npy --reg 1 --plan old.csv");
    let mut child = command.stdout(Stdio::null()).spawn().unwrap();
    let open_files = format!("/proc/{}/fd", child.id());
    let is_draft = |entry: fs::DirEntry| {
        fs::read_link(entry.path())
            .is_ok_and(|file| file.starts_with(desk.path("").canonicalize().unwrap()))
            && fs::metadata(entry.path()).is_ok_and(|file| file.len() > 100_000)
    };
    while !fs::read_dir(&open_files).is_ok_and(|files| files.flatten().any(is_draft)) {
        assert!(child.try_wait().unwrap().is_none(), "it ended before it was seen writing");
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    Command::new("sh").arg("-c").arg(format!("kill -TERM {}", child.id())).status().unwrap();
    assert!(!child.wait().unwrap().success());
    assert_eq!(desk.text("old.csv"), POINTS[1].1);
    assert_eq!(fs::read_dir(&desk.0).unwrap().count(), 3);
}
