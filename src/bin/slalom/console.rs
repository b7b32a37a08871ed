//! Printing that survives a closed pipe.

use std::fmt::Display;
use std::io::{ErrorKind, Write};

use crate::failure::{Result, bail};

/// Writes a line to standard error. If that fails there is nowhere left to say so.
pub fn tell(kind: &str, message: impl Display) {
    let _ = writeln!(std::io::stderr(), "{kind}: {message}");
}

/// Writes to standard output. A reader that has left, as `head` does, is no fault.
pub fn print(text: &str) -> Result<()> {
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => bail!("standard output: {error}"),
        _ => Ok(()),
    }
}
