//! The `slalom` command, run as a user runs it. Answers are checked against closed forms.

mod barycenter;
mod exact;
mod gromov;
mod labels;
mod ot;
#[cfg(target_os = "linux")]
mod resources;
mod safety;
mod solve;

use std::path::PathBuf;
use std::process::{Command, Output};

use serde_json::Value;
use slalom::io::{Reader, Role};

/// A scratch folder to run in.
struct Desk(tempfile::TempDir);

impl Desk {
    fn with(files: &[(&str, &str)]) -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        files.iter().for_each(|(name, text)| std::fs::write(desk.path(name), text).unwrap());
        desk
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn text(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    fn values(&self, name: &str) -> Vec<f64> {
        Reader::new().read(self.path(name), Role::Matrix).unwrap().into_array().unwrap().values
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_slalom"));
        command.args(line.split_whitespace()).current_dir(&self.0);
        command
    }

    /// Runs with `--json`, checks the exit status and returns the report.
    #[track_caller]
    fn report(&self, line: &str, status: i32) -> Value {
        report(&self.command(line).arg("--json").output().unwrap(), status)
    }

    /// Checks that a run ends with status 2, no report, and a message with each of `words`.
    #[track_caller]
    fn refuses(&self, line: &str, words: &[&str]) {
        let output = self.command(line).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(
            (output.status.code(), &output.stdout[..]),
            (Some(2), &[][..]),
            "{line}: {message}"
        );
        for word in words {
            assert!(message.contains(word), "{line}: {message:?} lacks {word:?}");
        }
    }
}

#[track_caller]
fn report(output: &Output, status: i32) -> Value {
    assert_eq!(output.status.code(), Some(status), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[track_caller]
fn number(report: &Value, name: &str) -> f64 {
    report[name].as_f64().unwrap_or_else(|| panic!("no {name} in {report}"))
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    let near = found.iter().zip(expected).all(|(x, y)| (x - y).abs() <= tolerance);
    assert!(near && found.len() == expected.len(), "{found:?} is not {expected:?}");
}

#[track_caller]
fn assert_brackets(report: &Value, exact: f64, width: f64) {
    let (lower, upper) = (number(report, "lower"), number(report, "upper"));
    assert!(lower <= exact + 1e-12 && exact <= upper + 1e-12 && upper - lower <= width, "{report}");
}
