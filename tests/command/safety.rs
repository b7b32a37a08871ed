//! Nothing is lost: limits, interrupts, outputs and pipes.

use std::process::Stdio;

use slalom::io::write_array;

use super::ot::TWO_BY_TWO;
use super::{Desk, assert_near, number, report};

const POINTS: usize = 300;

/// Two seeded clouds in the plane.
fn clouds() -> Desk {
    let (desk, mut random) = (Desk::with(&[]), fastrand::Rng::with_seed(3));
    for name in ["x.npy", "y.npy"] {
        let coordinates: Vec<_> = (0..2 * POINTS).map(|_| random.f64()).collect();
        write_array(desk.path(name), &[POINTS, 2], &coordinates).unwrap();
    }
    desk
}

/// The L1 error of the row and column sums of a written plan between the clouds.
fn marginal_error(plan: &[f64]) -> f64 {
    let error = |sum: f64| (sum - 1.0 / POINTS as f64).abs();
    let row = |at: usize| plan[at * POINTS..][..POINTS].iter().sum();
    let column = |at: usize| plan[at..].iter().step_by(POINTS).sum();
    (0..POINTS).map(|at| error(row(at)) + error(column(at))).sum()
}

#[test]
fn a_run_that_stops_short_writes_its_answer_with_its_true_error() {
    let desk = clouds();
    for (limit, status) in [("--max-iter 3", "iteration_limit"), ("--time-limit 0", "time_limit")] {
        let report = desk.report(&format!("ot x.npy y.npy --reg 1e-3 {limit} --plan p.npy"), 3);
        assert_eq!(report["status"], status);
        assert_near(
            &[marginal_error(&desk.values("p.npy"))],
            &[number(&report, "marginal_error")],
            1e-9,
        );
    }
}

#[test]
fn potentials_resume_a_run_and_may_replace_their_own_file() {
    let (desk, line) = (clouds(), "ot x.npy y.npy --reg 0.003 --method am --potentials f.csv");
    let whole = number(&desk.report(line, 0), "iterations");
    desk.report(&format!("{line} --max-iter {}", whole - 20.0), 3);
    let resumed = desk.report(&format!("{line} --warm-start f.csv"), 0);
    assert!(number(&resumed, "iterations") <= 25.0 && whole > 100.0, "{whole} and {resumed}");
}

#[test]
fn a_start_that_is_another_input_too_is_not_replaced() {
    let desk = clouds();
    for (name, text) in [("a.txt", "1 1\n"), ("b.csv", "4\n"), ("x.csv", "1\n2\n")] {
        std::fs::write(desk.path(name), text).unwrap();
    }
    std::fs::write(desk.path("m.csv"), "0\n").unwrap();
    let line =
        "solve a.txt b.csv --objective quadratic --start x.csv --warm-start m.csv --out x.csv";
    let refused = desk.command(&format!("{line} --prior x.csv")).output().unwrap();
    assert!(String::from_utf8_lossy(&refused.stderr).contains("x.csv: is also an input"));
    assert_eq!(desk.values("x.csv"), [1.0, 2.0]);
    desk.report(line, 0);
    assert_near(&desk.values("x.csv"), &[2.0, 2.0], 1e-6);
}

#[cfg(target_os = "linux")]
#[test]
fn ctrl_c_reports_and_writes_the_best_answer() {
    let desk = clouds();
    let endless =
        "ot x.npy y.npy --reg 1e-5 --method agd --tol 1e-14 --max-iter 1e12 --time-limit 120";
    let mut command = desk.command(&format!("{endless} --plan p.npy --json"));
    let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let catches_interrupt = || {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        assert!(!status.contains("zombie"), "it ended before the signal");
        let mask = status.lines().find_map(|line| line.strip_prefix("SigCgt:")).unwrap();
        u64::from_str_radix(mask.trim(), 16).unwrap() & 2 != 0
    };
    while !catches_interrupt() {
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    let kill = format!("kill -INT {}", child.id());
    assert!(std::process::Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    let report = report(&child.wait_with_output().unwrap(), 130);
    assert_eq!(report["status"], "interrupted");
    assert_near(
        &[marginal_error(&desk.values("p.npy"))],
        &[number(&report, "marginal_error")],
        1e-9,
    );
}

#[test]
fn a_sparse_plan_keeps_the_mass_and_threads_change_no_bit() {
    let desk = clouds();
    for threads in [1, 3] {
        desk.report(
            &format!("ot x.npy y.npy --reg 1e-3 --threads {threads} --plan {threads}.mtx"),
            0,
        );
    }
    assert!(desk.text("1.mtx") == desk.text("3.mtx"));
    assert!(desk.text("1.mtx").lines().count() < POINTS * POINTS / 4);
    assert!(marginal_error(&desk.values("1.mtx")) <= 1.2e-6);
}

#[test]
fn the_trace_and_the_plot_follow_the_run() {
    let desk = clouds();
    let report = desk.report("ot x.npy y.npy --reg 0.01 --trace t.csv --plot p.svg", 0);
    assert!(desk.text("t.csv").starts_with("iteration,stage,passes,seconds,value,error\n"));
    let trace = desk.values("t.csv");
    let last = &trace[trace.len() - 6..];
    assert!(last[0] == number(&report, "iterations") && last[5] <= 1e-6, "{last:?}");
    assert!(desk.text("p.svg").contains("marginal error"));
}

#[test]
fn outputs_are_checked_first_and_a_refused_run_changes_no_file() {
    let desk = Desk::with(&[TWO_BY_TWO, &[("old.csv", "old"), ("more.csv", "1,1")]].concat());
    write_array(desk.path("many.npy"), &[1_000_000], &vec![0.0; 1_000_000]).unwrap();
    for (line, words) in [
        ("half.csv more.csv --cost cost.csv", &["total"][..]),
        ("half.csv half.csv --plan ./half.csv", &["half.csv", "an input"]),
        ("half.csv half.csv --trace old.csv", &["old.csv", "another output"]),
        ("half.csv half.csv --plan absent/p.npy", &["absent/p.npy", "cannot be written"]),
        ("half.csv half.csv --plot p.pdf", &["p.pdf", ".svg"]),
        ("many.npy many.npy --plan p.npy", &["1000000 x 1000000", "GiB", ".mtx"]),
    ] {
        desk.refuses(&format!("ot {line} --potentials old.csv"), words);
    }
    assert_eq!((desk.text("old.csv"), desk.text("half.csv")), ("old".into(), "0.5\n0.5\n".into()));
    assert_eq!(std::fs::read_dir(&desk.0).unwrap().count(), 5);
}

#[test]
fn a_sparse_plan_that_cannot_fit_is_refused_before_the_solve() {
    let (desk, mut random) = (Desk::with(&[]), fastrand::Rng::with_seed(3));
    let line: Vec<_> = (0..2_000_000).map(|_| random.f64()).collect();
    write_array(desk.path("x.npy"), &[line.len()], &line).unwrap();
    for accuracy in ["--reg 0.1", "--eps 1e-3 --method am"] {
        let line = format!("ot x.npy x.npy {accuracy} --plan p.mtx");
        desk.refuses(&line, &["p.mtx", "GiB", "--potentials"]);
    }
    // The default method sorts a line, and that plan fits.
    assert_eq!(desk.report("ot x.npy x.npy --eps 1e-3 --plan p.mtx", 0)["cost"], 0.0);
}

#[test]
fn a_closed_pipe_is_no_fault() {
    let desk = Desk::with(&[("x.csv", "x\n1\n2\n")]);
    for line in ["ot x.csv x.csv --plan p.csv", "ot --help"] {
        let (_, writer) = std::io::pipe().unwrap();
        let status = desk.command(line).stdout(writer.try_clone().unwrap()).stderr(writer).status();
        assert_eq!(status.unwrap().code(), Some(0));
    }
    assert_eq!(desk.values("p.csv").len(), 4);
}

#[test]
fn a_long_run_logs_its_progress_away_from_a_terminal() {
    let endless = "ot x.npy y.npy --reg 1e-5 --method agd --tol 1e-14 --max-iter 1e12 --threads 1";
    let output = clouds().command(&format!("{endless} --time-limit 5.5")).output().unwrap();
    let messages = String::from_utf8_lossy(&output.stderr);
    assert!(messages.lines().any(|line| line.starts_with("progress: ")), "{messages}");
}

#[test]
fn a_memory_budget_needs_its_unit_and_keeps_the_answer() {
    let (desk, line) = (clouds(), "ot x.npy y.npy --reg 0.01 --tol 1e-9");
    let cost = |flag: &str| number(&desk.report(&format!("{line} {flag}"), 0), "cost");
    let costs = ["--memory 0", "--memory 20k", "--memory 1.5GiB"].map(cost);
    assert_near(&costs, &[cost(""); 3], 1e-8);
    for size in ["500", "2Q", "G"] {
        desk.refuses(&format!("{line} --memory {size}"), &["--memory", "500M"]);
    }
}
