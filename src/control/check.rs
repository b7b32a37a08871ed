//! Input checks shared by every layer.

use super::memory;
use crate::{Error, Result, simd};

/// Refuses a length other than `expected`.
pub(crate) fn length(argument: &'static str, expected: usize, found: usize) -> Result<()> {
    if found == expected { Ok(()) } else { Err(Error::shape(argument, expected, found)) }
}

/// Refuses NaN and infinite entries.
pub(crate) fn finite(argument: &'static str, values: &[f64]) -> Result<()> {
    every(argument, values, f64::is_finite)
}

/// Refuses a length other than `expected`, and entries that are NaN or `+∞`.
pub(crate) fn logarithms(argument: &'static str, expected: usize, values: &[f64]) -> Result<()> {
    length(argument, expected, values.len())?;
    every(argument, values, |value| value < f64::INFINITY)
}

/// Refuses an entry that is not `sound`, as all finite ones are.
fn every(argument: &'static str, values: &[f64], sound: impl Fn(f64) -> bool) -> Result<()> {
    // Most vectors are finite throughout. For the rest, a fold without an early exit is one vector loop.
    if simd::absolute_sum(values).is_finite()
        || values.iter().fold(true, |all, &value| all & sound(value))
    {
        return Ok(());
    }
    let at = values.iter().take_while(|&&value| sound(value)).count();
    Err(Error::invalid(argument, format!("entry {at} is {}", values[at])))
}

/// Refuses vectors that do not fit a product with a matrix of this shape.
pub(crate) fn operands((rows, columns): (usize, usize), x: &[f64], out: &[f64]) -> Result<()> {
    length("the product's input", columns, x.len())?;
    length("the product's output", rows, out.len())
}

/// [`operands`] for a product that may be `transposed`, whose `x` must be finite too.
pub(crate) fn product(
    (rows, columns): (usize, usize),
    transposed: bool,
    x: &[f64],
    out: &[f64],
) -> Result<()> {
    operands(if transposed { (columns, rows) } else { (rows, columns) }, x, out)?;
    finite("the product's input", x)
}

/// Refuses a number that is not finite and above zero.
pub(crate) fn positive(argument: &'static str, value: f64) -> Result<()> {
    if value > 0.0 && value.is_finite() {
        return Ok(());
    }
    Err(Error::invalid(argument, format!("must be positive and finite, not {value}")))
}

/// Refuses a tolerance that is negative or not finite.
pub(crate) fn tolerance(tol: f64) -> Result<()> {
    if tol >= 0.0 && tol.is_finite() {
        return Ok(());
    }
    Err(Error::invalid("tol", format!("must be finite and not negative, not {tol}")))
}

/// Returns the total of `values`, which must be finite, not negative and not all zero.
pub(crate) fn weights(argument: &'static str, values: &[f64]) -> Result<f64> {
    finite(argument, values)?;
    if let Some(at) = values.iter().position(|&value| value < 0.0) {
        return Err(Error::invalid(argument, format!("entry {at} is negative ({})", values[at])));
    }
    match values.iter().sum::<f64>() {
        0.0 => Err(Error::invalid(argument, "there is no mass: no entry is above zero")),
        f64::INFINITY => Err(Error::invalid(argument, "the total overflows")),
        total => Ok(total),
    }
}

/// `count` such [`weights`] over their total.
pub(crate) fn shares(argument: &'static str, values: &[f64], count: usize) -> Result<Vec<f64>> {
    length(argument, count, values.len())?;
    let total = weights(argument, values)?;
    Ok(values.iter().map(|weight| weight / total).collect())
}

/// Refuses to store `entries` numbers of 8 bytes if they are beyond the [`memory`] budget.
pub(crate) fn room(what: &str, entries: f64, alternative: &'static str) -> Result<()> {
    memory::require(what, 8.0 * entries, alternative)
}

/// Finds the option that `name` names, or lists those that there are.
pub(crate) fn choice<T: Copy>(
    argument: &'static str,
    name: &str,
    options: &[T],
    name_of: impl Fn(T) -> &'static str,
) -> Result<T> {
    options.iter().copied().find(|&option| name_of(option) == name).ok_or_else(|| {
        let names: Vec<_> = options.iter().map(|&option| name_of(option)).collect();
        Error::invalid(argument, format!("{name:?} is not one of {}", names.join(", ")))
    })
}
