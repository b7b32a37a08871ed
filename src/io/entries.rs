//! Writes a sparse matrix as SciPy's `.npz`, or as a table with a line for each entry.

use std::io::{self, Cursor, Write};
use std::path::{Path, PathBuf};

use npyz::{DType, WriterBuilder};
use sprs::CsMatView;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::atomic::{check_writable, write_atomically};
use super::write::{Shortest, delimiter, extension, plain_text, write_records};
use super::{Error, Result};

/// A file that is known to be writable, in a format that lists a sparse matrix's entries: `.npz` as
/// `scipy.sparse.save_npz` writes it, or a `.csv`, `.tsv` or `.txt` table of row, column and value.
#[derive(Debug, Clone)]
pub struct Listing {
    path: PathBuf,
    /// A table's.
    delimiter: Option<&'static str>,
}

impl Listing {
    /// Whether the name ends in `.npz`, or with `tables` also whether it is a text table's.
    pub fn suits(path: &Path, tables: bool) -> bool {
        let extension = extension(path);
        extension == "npz" || (tables && delimiter(&extension).is_some())
    }

    /// Checks the extension, and that the file can be written.
    pub fn new(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        if !Self::suits(path, true) {
            return Err(Error::about(path, "the name must end in .npz, .csv, .tsv or .txt"));
        }
        check_writable(path)?;
        Ok(Self { path: path.to_owned(), delimiter: delimiter(&extension(path)) })
    }

    /// Writes the matrix. A table has this `header`, and calls rows and columns by their `labels`, or
    /// by number from 1 where there are none.
    pub fn write(
        &self,
        matrix: CsMatView<'_, f64>,
        header: [&str; 3],
        labels: [&[String]; 2],
    ) -> Result<()> {
        let label = |side: usize, at: usize| {
            labels[side].get(at).map_or_else(|| (at + 1).to_string(), |label| plain_text(label))
        };
        let line = |(&value, (i, j))| [label(0, i), label(1, j), Shortest(value).to_string()];
        write_atomically(&self.path, |stream| match self.delimiter {
            Some(delimiter) => {
                write_records(stream, delimiter, header.map(plain_text), matrix.iter().map(line))
            }
            None => write_archive(stream, matrix),
        })
    }
}

fn write_archive(stream: &mut dyn Write, matrix: CsMatView<'_, f64>) -> io::Result<()> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    let options = SimpleFileOptions::default()
        .compression_method(CompressionMethod::Stored)
        .large_file(matrix.nnz().max(matrix.outer_dims()) >= 1 << 28);
    let (starts, shape) = (matrix.proper_indptr(), [matrix.rows(), matrix.cols()]);
    for (name, numbers) in [("indices", matrix.indices()), ("indptr", &starts), ("shape", &shape)] {
        archive.start_file(format!("{name}.npy"), options)?;
        let numbers = numbers.iter().map(|&number| number as i64);
        write_member(&mut archive, "<i8", &[numbers.len() as u64], numbers)?;
    }
    archive.start_file("data.npy", options)?;
    write_member(&mut archive, "<f8", &[matrix.nnz() as u64], matrix.data().iter().copied())?;
    archive.start_file("format.npy", options)?;
    let format = if matrix.is_csr() { b"csr" } else { b"csc" };
    write_member(&mut archive, "|S3", &[], [format.to_vec()].into_iter())?;
    stream.write_all(archive.finish()?.get_ref())
}

fn write_member<T: npyz::Serialize>(
    stream: &mut dyn Write,
    kind: &str,
    shape: &[u64],
    values: impl Iterator<Item = T>,
) -> io::Result<()> {
    let kind = DType::Plain(kind.parse().map_err(io::Error::other)?);
    let options = npyz::WriteOptions::<T>::new().dtype(kind).shape(shape);
    let mut writer = options.writer(stream).begin_nd()?;
    writer.extend(values)?;
    writer.finish()
}
