//! What can be wrong with a request. How a valid solve ended is a status, not an error.

/// The result of a call that checks its input.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a request was refused, or a solve abandoned.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument's size does not fit the others.
    #[error("{argument} has {found} entries where {expected} are needed")]
    #[non_exhaustive]
    Shape {
        /// The argument's name.
        argument: &'static str,
        /// The size that the other arguments call for.
        expected: usize,
        /// The size that it has.
        found: usize,
    },
    /// An argument holds a value that is not allowed.
    #[error("{argument}: {reason}")]
    #[non_exhaustive]
    Invalid {
        /// The argument's name.
        argument: &'static str,
        /// Which value, counted from 0, and what is wrong with it.
        reason: String,
    },
    /// Balanced transport was asked for between different total masses.
    #[error(
        "the source weights total {source_total} and the target weights {target_total}; \
         normalize them, or solve the unbalanced problem"
    )]
    #[non_exhaustive]
    UnequalTotals {
        /// The sum of the source weights.
        source_total: f64,
        /// The sum of the target weights.
        target_total: f64,
    },
    /// The request needs more memory than can be had.
    #[error("{what} needs {} of memory; {alternative}", crate::memory::describe(*bytes))]
    #[non_exhaustive]
    TooLarge {
        /// What was to be stored.
        what: String,
        /// Its size.
        bytes: f64,
        /// What to do instead.
        alternative: &'static str,
    },
    /// A plug-in returned NaN, or a quantity left the range of `f64`.
    #[error("{what} is NaN or infinite")]
    #[non_exhaustive]
    NotFinite {
        /// The quantity.
        what: &'static str,
    },
    /// Another member of the [`Team`](crate::engine::Team) failed, and has the cause.
    #[error("another process of the team failed")]
    Elsewhere,
    /// A plug-in gave up a long evaluation because the solve is to stop.
    /// [`Engine::run`](crate::engine::Engine::run) turns this into a status, and keeps the best point.
    #[error("an evaluation was given up")]
    Halted,
    /// The caller's own code failed. The error is passed on unchanged.
    #[error(transparent)]
    Callback(Box<dyn std::error::Error + Send + Sync>),
}

/// What work came to, or `None` if it was given up because the solve is to stop.
pub(crate) fn unless_halted<T>(outcome: Result<T>) -> Result<Option<T>> {
    if matches!(outcome, Err(Error::Halted)) { Ok(None) } else { outcome.map(Some) }
}

/// Refuses NaN in `what` a plug-in has computed.
pub(crate) fn not_nan(what: &'static str, value: f64) -> Result<f64> {
    if value.is_nan() { Err(Error::NotFinite { what }) } else { Ok(value) }
}

impl Error {
    /// An [`Error::Invalid`], for plug-ins that check their own input.
    pub fn invalid(argument: &'static str, reason: impl Into<String>) -> Self {
        let reason = reason.into();
        Self::Invalid { argument, reason }
    }

    /// An argument with the wrong number of entries.
    pub fn shape(argument: &'static str, expected: usize, found: usize) -> Self {
        Self::Shape { argument, expected, found }
    }

    /// What is wrong, without the argument's name.
    pub fn into_reason(self) -> String {
        if let Self::Invalid { reason, .. } = self { reason } else { self.to_string() }
    }

    /// The name of the argument at fault, if there is just one.
    pub fn argument(&self) -> Option<&'static str> {
        match self {
            Self::Shape { argument, .. } | Self::Invalid { argument, .. } => Some(argument),
            _ => None,
        }
    }
}
