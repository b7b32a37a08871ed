//! Bad input, told in terms of the user's files and flags.

use std::fmt::{self, Display};
use std::path::Path;

pub type Result<T, E = Failure> = std::result::Result<T, E>;

/// Why the command ends with status 2.
pub struct Failure(String);

impl Failure {
    pub fn new(message: impl Display) -> Self {
        Self(message.to_string())
    }
}

/// Returns a [`Failure`] whose message is formatted from the arguments.
macro_rules! bail {
    ($($message:tt)+) => {
        return Err($crate::failure::Failure::new(format_args!($($message)+)))
    };
}
pub(crate) use bail;

impl Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

impl From<slalom::io::Error> for Failure {
    fn from(error: slalom::io::Error) -> Self {
        Self::new(error)
    }
}

/// Which file each of the library's arguments came from. Any other came from the flag of its name.
#[derive(Default)]
pub struct Origins(Vec<(&'static str, String)>);

impl Origins {
    pub fn with(mut self, arguments: &[&'static str], file: Option<impl AsRef<Path>>) -> Self {
        if let Some(file) = file {
            let file = file.as_ref().display();
            self.0.extend(arguments.iter().map(|&name| (name, file.to_string())));
        }
        self
    }

    pub fn of(&self, argument: &str) -> String {
        match self.0.iter().find(|(name, _)| *name == argument) {
            Some((_, file)) => file.clone(),
            None => format!("--{}", argument.replace(['_', ' '], "-")),
        }
    }

    pub fn blame(&self, error: slalom::Error) -> Failure {
        let Some(argument) = error.argument() else { return Failure::new(error) };
        Failure(format!("{}: {}", self.of(argument), error.into_reason()))
    }
}
