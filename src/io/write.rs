//! Writes arrays in the format that a file's extension names.

use std::fmt::{self, Display};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use image::ImageFormat;
use sprs::CsMatView;

use super::atomic::{check_writable, write_atomically};
use super::error::sides;
use super::{Error, Result, market, npy, picture};
use crate::check;

/// The longest side that every picture format allows.
const LONGEST_PICTURE_SIDE: usize = 65_535;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Format {
    Npy,
    Text(&'static str),
    Market,
    Picture(ImageFormat),
}

/// A file that is known to be writable, in a format that can hold an array of a given shape.
///
/// Make it before a long computation and fill it afterwards. An existing file stays as it is until
/// the new one is complete.
#[derive(Debug, Clone)]
pub struct Output {
    path: PathBuf,
    format: Format,
    shape: Vec<usize>,
    invert: bool,
}

/// Writes an array, with the last axis changing fastest, to `.npy`, `.csv`, `.tsv`, `.txt` or
/// `.mtx`, or as a grey picture whose largest value is white to `.png`, `.jpg` or `.tif`.
pub fn write_array(path: impl AsRef<Path>, shape: &[usize], values: &[f64]) -> Result<()> {
    Output::new(path, shape)?.write(values)
}

impl Output {
    /// Checks the extension (see [`write_array`]), the shape and that the file can be written.
    /// A dense array that would not fit in memory is refused, since nothing could read it back.
    pub fn new(path: impl AsRef<Path>, shape: &[usize]) -> Result<Self> {
        let path = path.as_ref();
        let unknown = "the name must end in .npy, .csv, .tsv, .txt, .mtx, .png, .jpg or .tif";
        let format = match extension(path).as_str() {
            "npy" => Format::Npy,
            "mtx" => Format::Market,
            "png" => Format::Picture(ImageFormat::Png),
            "jpg" | "jpeg" => Format::Picture(ImageFormat::Jpeg),
            "tif" | "tiff" => Format::Picture(ImageFormat::Tiff),
            other => Format::Text(delimiter(other).ok_or_else(|| Error::about(path, unknown))?),
        };
        let sides = sides(shape);
        let fits = match format {
            Format::Npy => true,
            Format::Text(_) | Format::Market => shape.len() <= 2,
            Format::Picture(_) => {
                shape.len() == 2
                    && shape.iter().all(|side| (1..=LONGEST_PICTURE_SIDE).contains(side))
            }
        };
        if !fits {
            let cause = format!("this format cannot hold {sides} numbers; use .npy");
            return Err(Error::about(path, cause));
        }
        let entries = shape.iter().map(|&side| side as f64).product();
        let alternative = "write a sparse .mtx file instead";
        if format != Format::Market {
            check::room(&format!("a dense {sides} array"), entries, alternative)
                .map_err(|error| Error::about(path, error))?;
        }
        check_writable(path)?;
        Ok(Self { path: path.to_owned(), format, shape: shape.to_vec(), invert: false })
    }

    /// Whether a picture shows large values as dark.
    pub fn invert(self, invert: bool) -> Self {
        Self { invert, ..self }
    }

    /// Whether the format stores only some entries, and so suits [`Output::write_sparse`].
    pub fn is_sparse(&self) -> bool {
        self.format == Format::Market
    }

    /// Refuses a sparse matrix of about this many entries if it would not fit in memory. The
    /// message ends with the `alternative`.
    pub fn check_sparse(&self, entries: f64, alternative: &'static str) -> Result<()> {
        let what = format!("a sparse matrix of {entries:.0e} entries or more");
        check::room(&what, 4.0 * entries, alternative)
            .map_err(|error| Error::about(&self.path, error))
    }

    /// Writes the array, with the last axis changing fastest. A vector is one column.
    pub fn write(&self, values: &[f64]) -> Result<()> {
        check::length("the array", self.shape.iter().product(), values.len())
            .map_err(|error| Error::about(&self.path, error))?;
        self.write_rows(&|i, row| {
            row.copy_from_slice(&values[i * row.len()..][..row.len()]);
            Ok(())
        })
    }

    /// Writes an array that is never held whole: `fill(i, row)` gives index `i` of the first axis.
    pub fn write_rows(&self, fill: &dyn Fn(usize, &mut [f64]) -> crate::Result<()>) -> Result<()> {
        let count = self.shape.first().copied().unwrap_or(1);
        let rows = Rows { count, width: self.shape.iter().skip(1).product(), fill };
        write_atomically(&self.path, |stream| match self.format {
            Format::Npy => npy::write(stream, &self.shape, rows),
            Format::Text(delimiter) => rows.for_each(|_, row| write_line(stream, row, delimiter)),
            Format::Market => market::write_rows(stream, rows),
            Format::Picture(format) => picture::write(stream, format, rows, self.invert),
        })
    }

    /// Writes a sparse matrix as Matrix Market coordinates.
    pub fn write_sparse(&self, matrix: CsMatView<'_, f64>) -> Result<()> {
        if !self.is_sparse() {
            return Err(Error::about(&self.path, "a sparse matrix needs .mtx"));
        }
        write_atomically(&self.path, |stream| market::write(stream, matrix))
    }

    /// Writes a vector. If there are `names`, a text file has this `header`, and a name before each value.
    pub fn write_named(&self, header: [&str; 2], names: &[String], values: &[f64]) -> Result<()> {
        let (Format::Text(delimiter), [_, ..]) = (self.format, names) else {
            return self.write(values);
        };
        check::length("names", values.len(), names.len())
            .map_err(|error| Error::about(&self.path, error))?;
        let line = |(name, &value): (&String, _)| [plain_text(name), Shortest(value).to_string()];
        let lines = names.iter().zip(values).map(line);
        write_atomically(&self.path, |stream| write_records(stream, delimiter, header, lines))
    }

    /// Writes any number of rows with one value for each of `names`, which head the columns of a
    /// text file. There, NaN is an empty cell, and a name is never taken for a formula.
    pub fn write_table(&self, names: &[&str], values: &[f64]) -> Result<()> {
        let width = names.len().max(1);
        let Format::Text(delimiter) = self.format else {
            return Self { shape: vec![values.len() / width, width], ..self.clone() }.write(values);
        };
        let header = names.iter().map(|name| plain_text(name));
        let cell = |&x: &f64| if x.is_nan() { String::new() } else { Shortest(x).to_string() };
        let lines = values.chunks(width).map(|row| row.iter().map(cell));
        write_atomically(&self.path, |stream| write_records(stream, delimiter, header, lines))
    }
}

/// What separates the cells of a text table with this extension.
pub(super) fn delimiter(extension: &str) -> Option<&'static str> {
    let known = [("csv", ","), ("tsv", "\t"), ("txt", " ")];
    known.into_iter().find(|pair| pair.0 == extension).map(|pair| pair.1)
}

/// A name as a cell that no spreadsheet takes for a formula.
pub(super) fn plain_text(name: &str) -> String {
    format!("{}{name}", if name.starts_with(['=', '+', '-', '@']) { "'" } else { "" })
}

/// The extension in lower case, or nothing.
pub(super) fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

/// An array that is made one row at a time.
#[derive(Clone, Copy)]
pub(super) struct Rows<'a> {
    pub count: usize,
    pub width: usize,
    fill: &'a dyn Fn(usize, &mut [f64]) -> crate::Result<()>,
}

impl Rows<'_> {
    pub fn for_each(
        self,
        mut visit: impl FnMut(usize, &[f64]) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut row = vec![0.0; self.width];
        (0..self.count).try_for_each(|i| {
            (self.fill)(i, &mut row).map_err(io::Error::other)?;
            visit(i, &row)
        })
    }
}

fn write_line(stream: &mut dyn Write, row: &[f64], delimiter: &str) -> io::Result<()> {
    for (j, &value) in row.iter().enumerate() {
        write!(stream, "{}{}", if j == 0 { "" } else { delimiter }, Shortest(value))?;
    }
    writeln!(stream)
}

/// Writes a table whose cells are quoted where they need it.
pub(super) fn write_records(
    stream: &mut dyn Write,
    delimiter: &str,
    header: impl IntoIterator<Item: AsRef<[u8]>>,
    mut lines: impl Iterator<Item: IntoIterator<Item = String>>,
) -> io::Result<()> {
    let mut table =
        csv::WriterBuilder::new().delimiter(delimiter.as_bytes()[0]).from_writer(stream);
    table.write_record(header)?;
    lines.try_for_each(|line| table.write_record(line))?;
    table.flush()
}

/// Shows the fewest digits that read back as the same number.
pub(super) struct Shortest(pub f64);

impl Display for Shortest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.abs() {
            0.0 | 1e-4..1e16 => write!(f, "{}", self.0),
            _ => write!(f, "{:e}", self.0),
        }
    }
}
