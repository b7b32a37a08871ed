//! The minimiser of a convex function of one variable, from its slopes alone.
//!
//! Slopes keep their digits long after differences of values have drowned in rounding.

use crate::Result;

const MOST_TRIALS: usize = 100;
/// A slope within this share of the first is zero, whichever its sign.
const FLAT: f64 = 1e-9;
/// A bracket this narrow, relatively, holds a kink or only rounding.
const NARROW: f64 = 1e-9;

/// A length, and the slope there.
#[derive(Clone, Copy)]
struct Trial {
    length: f64,
    slope: f64,
}

/// Returns a length at which the function is lower than at 0 and its slope has shrunk to
/// `accuracy` times `start`, the negative slope at 0. Failing that, it returns the longest length
/// known to be downhill, which may be 0. `slope_at` is infinite where the function overflows.
pub(super) fn line_search(
    start: f64,
    first_length: f64,
    accuracy: f64,
    slope_at: &mut dyn FnMut(f64) -> Result<f64>,
) -> Result<f64> {
    let (mut low, mut high) = (Trial { length: 0.0, slope: start }, None);
    // Trials in a row on one side of the minimiser, and which side.
    let (mut streak, mut was_short) = (0, true);
    let mut length = first_length;
    for _ in 0..MOST_TRIALS {
        let slope = slope_at(length)?;
        // By convexity the function has risen by at most this since 0.
        let rise = low.slope * low.length + slope * (length - low.length);
        if slope.abs() <= -accuracy * start && (slope <= -FLAT * start || rise < 0.0) {
            return Ok(length);
        }
        let (short, trial, before) = (slope <= 0.0, Trial { length, slope }, low);
        streak = if short == was_short { streak + 1 } else { 1 };
        was_short = short;
        if short {
            low = trial
        } else {
            high = Some(trial)
        }
        length = match high {
            None => length + extension(before, low, streak),
            Some(high) if high.length - low.length <= NARROW * high.length => break,
            Some(high) => between(low, high, streak, short),
        };
        if !length.is_normal() {
            break;
        }
    }
    Ok(low.length)
}

/// How much further to go while every trial falls short: by the secant, within limits that widen.
fn extension(before: Trial, last: Trial, streak: i32) -> f64 {
    let secant = (last.length - before.length) * last.slope / (before.slope - last.slope);
    let (least, most) = (if streak > 2 { 1.0 } else { 0.0 }, 4_f64.powi(streak.min(5)));
    let longest = most * last.length;
    if secant > 0.0 { secant.clamp(least * last.length, longest) } else { longest }
}

/// The next length inside a bracket: by the secant, with the Illinois rule once an end has been
/// left standing, and by bisection if it still stands.
fn between(low: Trial, high: Trial, streak: i32, short: bool) -> f64 {
    let width = high.length - low.length;
    if streak > 2 || !high.slope.is_finite() {
        return match low.length {
            0.0 => high.length / 4_f64.powi(streak.min(12)),
            _ => low.length.sqrt() * high.length.sqrt(),
        };
    }
    let bias = if streak < 2 {
        1.0
    } else if short {
        0.5
    } else {
        2.0
    };
    let share = low.slope / (low.slope - bias * high.slope);
    // After a wild overshoot the secant would barely leave the low end.
    low.length + width * if low.length == 0.0 { share.max(1e-2) } else { share.max(1e-6) }
}
