//! Reads a linear or quadratic program from an MPS or QPS file.

use std::fs::File;
use std::path::Path;

use super::data::require;
use super::read::{slurp, unzipped};
use super::write::extension;
use super::{Error, Result, table};
use crate::problem::constrained::Model;

/// The memory that reading takes, for each byte of text.
const GROWTH: f64 = 12.0;

/// Whether the name ends in `.mps`, `.qps` or `.sif`, perhaps followed by `.gz`.
pub fn is_model(path: &Path) -> bool {
    let inner = if extension(path) == "gz" { path.with_extension("") } else { path.to_owned() };
    matches!(extension(&inner).as_str(), "mps" | "qps" | "sif")
}

/// Reads an MPS or QPS file, plain or gzipped. `-` is standard input.
pub fn read_model(path: impl AsRef<Path>) -> Result<Model> {
    let path = path.as_ref();
    let read = || {
        let bytes = match path.as_os_str() == "-" {
            true => slurp(std::io::stdin().lock(), 0)?,
            false => slurp(File::open(path)?, 0)?,
        };
        let (text, _) = table::decode(unzipped(bytes)?)?;
        require(GROWTH * text.len() as f64)?;
        Model::parse(&text).map_err(|error| Error::new(error.into_reason()))
    };
    read().map_err(|error| error.in_file(path.display()))
}
