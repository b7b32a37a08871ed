//! What is wrong with a file, and where.

use std::fmt::{self, Display};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

/// The result of reading or writing a file.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A file that cannot be read or written. It displays as `file: place: cause`.
#[derive(Debug)]
pub struct Error {
    file: String,
    place: Option<String>,
    cause: String,
}

impl Error {
    pub(super) fn new(cause: impl Display) -> Self {
        Self { file: String::new(), place: None, cause: cause.to_string() }
    }

    pub(super) fn at(place: impl Display, cause: impl Display) -> Self {
        Self { place: Some(place.to_string()), ..Self::new(cause) }
    }

    pub(super) fn on_line(line: usize, cause: impl Display) -> Self {
        Self::at(format_args!("line {line}"), cause)
    }

    pub(super) fn about(path: &Path, cause: impl Display) -> Self {
        Self::new(cause).in_file(path.display())
    }

    pub(super) fn in_file(self, file: impl Display) -> Self {
        Self { file: file.to_string(), ..self }
    }

    /// Says which part of an archive the fault is in.
    pub(super) fn in_part(self, part: &str) -> Self {
        let place = self.place.map_or_else(|| part.to_owned(), |place| format!("{part}, {place}"));
        Self { place: Some(place), ..self }
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.place {
            Some(place) => write!(f, "{}: {place}: {}", self.file, self.cause),
            None => write!(f, "{}: {}", self.file, self.cause),
        }
    }
}

impl std::error::Error for Error {}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        match error.kind() {
            std::io::ErrorKind::UnexpectedEof => Self::new("the file is cut short"),
            _ => Self::new(error),
        }
    }
}

/// Runs another crate's decoder, and turns its panic on a damaged file into an error.
pub(super) fn guarded<T>(format: &str, decode: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(decode))
        .unwrap_or_else(|_| Err(Error::new(format_args!("the {format} is damaged"))))
}

/// Quotes text from a file for a message: shortened, and with no control character that a
/// terminal would obey.
pub(super) fn quoted(text: &str) -> String {
    const LONGEST: usize = 40;
    let shown: String = text.chars().take(LONGEST).collect();
    let more = if shown.len() < text.len() { "..." } else { "" };
    format!("\"{}{more}\"", printable(&shown))
}

/// Quotes the first few of `names`.
pub(super) fn listed(names: &[String]) -> String {
    const MOST: usize = 12;
    let shown: Vec<_> = names.iter().take(MOST).map(|name| quoted(name)).collect();
    shown.join(", ") + if names.len() > MOST { ", ..." } else { "" }
}

pub(super) fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ")
}

/// "1 row", "2 rows".
pub(super) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// "3 x 4".
pub(super) fn sides(shape: &[usize]) -> String {
    shape.iter().map(usize::to_string).collect::<Vec<_>>().join(" x ")
}
