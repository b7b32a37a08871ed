//! A parameter with a value for each variable.

use std::borrow::Cow;
use std::ops::Range;

use crate::{Error, Result, check};

/// Variables handled at a time, so that one shared number can be read like a slice.
pub(super) const RUN: usize = 128;

/// One number for all the variables or rows, or one for each. Made from an `f64`, a slice or a `Vec`.
#[derive(Clone, Debug)]
pub struct Values<'a> {
    /// A shared number is stored [`RUN`] times.
    data: Cow<'a, [f64]>,
    shared: bool,
}

impl Values<'_> {
    #[inline]
    pub(crate) fn at(&self, variable: usize) -> f64 {
        self.data[if self.shared { 0 } else { variable }]
    }

    /// The values of at most [`RUN`] variables.
    #[inline]
    pub(super) fn run(&self, variables: &Range<usize>) -> &[f64] {
        &self.data[if self.shared { 0..variables.len() } else { variables.clone() }]
    }

    pub(crate) fn all(&self, test: impl Fn(f64) -> bool) -> bool {
        self.data.iter().all(|&value| test(value))
    }

    pub(super) fn is_shared(&self) -> bool {
        self.shared
    }

    /// The value of each of `count` variables or rows.
    pub(crate) fn each(&self, count: usize) -> Cow<'_, [f64]> {
        if self.shared { vec![self.data[0]; count].into() } else { self.data[..].into() }
    }

    pub(super) fn map(&self, rule: impl Fn(f64) -> f64) -> Values<'static> {
        Values { data: self.data.iter().map(|&value| rule(value)).collect(), shared: self.shared }
    }

    /// Refuses a length other than `variables`.
    pub(crate) fn fits(&self, argument: &'static str, variables: usize) -> Result<()> {
        if self.shared { Ok(()) } else { check::length(argument, variables, self.data.len()) }
    }

    /// Refuses a value that fails `test`, which `wanted` puts in words.
    pub(crate) fn require(
        &self,
        argument: &'static str,
        wanted: &str,
        test: fn(f64) -> bool,
    ) -> Result<()> {
        let Some(at) = self.data.iter().position(|&value| !test(value)) else { return Ok(()) };
        let subject = if self.shared { "it".to_owned() } else { format!("entry {at}") };
        let value = self.data[at];
        Err(Error::invalid(argument, format!("{subject} is {value} but must be {wanted}")))
    }
}

impl From<f64> for Values<'_> {
    fn from(value: f64) -> Self {
        Self { data: vec![value; RUN].into(), shared: true }
    }
}

impl From<Vec<f64>> for Values<'_> {
    fn from(values: Vec<f64>) -> Self {
        Self { data: values.into(), shared: false }
    }
}

impl<'a, T: AsRef<[f64]> + ?Sized> From<&'a T> for Values<'a> {
    fn from(values: &'a T) -> Self {
        Self { data: values.as_ref().into(), shared: false }
    }
}
