//! How a call ended: its code, and the numbers and message that go with it.

use std::ffi::{c_char, c_int};

use slalom::{Error, Report, Status};

/// The answer meets the tolerance.
pub const SLALOM_CONVERGED: c_int = 0;
/// The iteration limit came first.
pub const SLALOM_ITERATION_LIMIT: c_int = 1;
/// The time limit came first.
pub const SLALOM_TIME_LIMIT: c_int = 2;
/// Progress ceased short of the tolerance.
pub const SLALOM_STALLED: c_int = 3;
/// The observer ended the solve.
pub const SLALOM_INTERRUPTED: c_int = 4;
/// The constraints were proven impossible to meet.
pub const SLALOM_INFEASIBLE: c_int = 5;
/// The objective was proven to fall without limit.
pub const SLALOM_UNBOUNDED: c_int = 6;
/// An argument is missing, or holds a value that is not allowed.
pub const SLALOM_ERROR_INPUT: c_int = -1;
/// The memory or the threads could not be had.
pub const SLALOM_ERROR_RESOURCES: c_int = -2;
/// A callback gave NaN, or a quantity left the range of a double.
pub const SLALOM_ERROR_NOT_FINITE: c_int = -3;
/// A callback returned something other than 0.
pub const SLALOM_ERROR_CALLBACK: c_int = -4;
/// Another member of the team failed, and has the cause.
pub const SLALOM_ERROR_ELSEWHERE: c_int = -5;
/// A fault in slalom itself. The rest of a team may be left waiting.
pub const SLALOM_ERROR_INTERNAL: c_int = -6;
/// The room for a message, with its closing NUL.
pub const SLALOM_MESSAGE_SIZE: usize = 512;

/// What a solve found. The caller sets `size`. A quantity that does not apply is NaN.
#[repr(C)]
pub struct slalom_report {
    pub size: usize,
    /// The status's name, such as "converged", or what was wrong.
    pub message: [c_char; SLALOM_MESSAGE_SIZE],
    pub iterations: u64,
    /// Trips over the whole operator.
    pub passes: u64,
    pub seconds: f64,
    /// What the solve stops on: the marginal error, `upper - lower`, the relative residual, or the
    /// gradient's norm.
    pub error: f64,
    pub objective: f64,
    /// The primal value less the dual value.
    pub gap: f64,
    /// The sum of each cost times the mass that pays it.
    pub cost: f64,
    /// The plan's total.
    pub mass: f64,
    /// The L1 error of the plan's row and column sums, over the inputs' mass.
    pub marginal_error: f64,
    /// A proven lower bound on the unregularised optimum.
    pub lower: f64,
    /// A proven upper bound, likewise.
    pub upper: f64,
    /// The regularisation that was used last.
    pub reg: f64,
    /// The Sinkhorn divergence, if it was asked for.
    pub divergence: f64,
}

impl slalom_report {
    /// The report has no flag for an answer that there was no time to measure, so its estimates are
    /// left unknown.
    pub(crate) fn withhold_estimates(&mut self, measured: bool) {
        if !measured {
            [self.cost, self.objective] = [f64::NAN; 2];
        }
    }
}

/// A return code, and the report that explains it.
pub struct Outcome(pub c_int, pub slalom_report);

impl Outcome {
    /// A code and a message, with no numbers.
    pub fn bare(code: c_int, text: &str) -> Self {
        let mut message = [0; SLALOM_MESSAGE_SIZE];
        let fits =
            (0..=text.len().min(SLALOM_MESSAGE_SIZE - 1)).rfind(|&end| text.is_char_boundary(end));
        message
            .iter_mut()
            .zip(text[..fits.unwrap_or(0)].bytes())
            .for_each(|(out, byte)| *out = byte as c_char);
        let [
            seconds,
            error,
            objective,
            gap,
            cost,
            mass,
            marginal_error,
            lower,
            upper,
            reg,
            divergence,
        ] = [f64::NAN; 11];
        let (size, iterations, passes) = (size_of::<slalom_report>(), 0, 0);
        Self(
            code,
            slalom_report {
                size,
                message,
                iterations,
                passes,
                seconds,
                error,
                objective,
                gap,
                cost,
                mass,
                marginal_error,
                lower,
                upper,
                reg,
                divergence,
            },
        )
    }

    /// The end of a solve. `describe` adds the problem's own quantities.
    pub fn of(report: &Report, describe: impl FnOnce(&mut slalom_report)) -> Self {
        let code = match report.status {
            Status::Converged => SLALOM_CONVERGED,
            Status::IterationLimit => SLALOM_ITERATION_LIMIT,
            Status::TimeLimit => SLALOM_TIME_LIMIT,
            Status::Interrupted => SLALOM_INTERRUPTED,
            Status::Infeasible => SLALOM_INFEASIBLE,
            Status::Unbounded => SLALOM_UNBOUNDED,
            _ => SLALOM_STALLED,
        };
        let (Self(_, mut out), &Report { iterations, passes, seconds, error, .. }) =
            (Self::bare(code, report.status.name()), report);
        out = slalom_report { iterations, passes, seconds, error, ..out };
        describe(&mut out);
        Self(code, out)
    }
}

impl From<Error> for Outcome {
    fn from(error: Error) -> Self {
        let code = match error {
            Error::TooLarge { .. } => SLALOM_ERROR_RESOURCES,
            Error::NotFinite { .. } => SLALOM_ERROR_NOT_FINITE,
            Error::Callback(_) => SLALOM_ERROR_CALLBACK,
            Error::Elsewhere => SLALOM_ERROR_ELSEWHERE,
            _ => SLALOM_ERROR_INPUT,
        };
        Self::bare(code, &error.to_string())
    }
}
