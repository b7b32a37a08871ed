//! Opens a file, tells its format from its first bytes and hands it to that format's reader.

use std::fs::File;
use std::io::{BufReader, Cursor, Read};
use std::path::Path;
use std::time::Duration;

use super::data::{Array, Data, reserve};
use super::write::extension;
use super::{Error, Result, market, npy, npz, picture, table, workbook};

/// The most that a text file, a pipe or a compressed file may hold. It stops an endless stream.
const MOST_BYTES: u64 = 16 << 30;
const BINARY_EXTENSIONS: [&str; 8] = ["npy", "npz", "xlsx", "png", "jpg", "jpeg", "tif", "tiff"];

/// What a file is read for. It settles what a table's layout leaves open.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// One row or one column.
    Vector,
    /// Costs or constraints.
    Matrix,
    /// A histogram.
    Grid,
    /// One point a row, perhaps beside columns of text.
    Points,
    /// A vector that may hold words. Equal words become equal numbers.
    Labels,
}

/// The mark between a number's whole part and its fraction. The other one may group thousands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Decimal {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

/// Reads tables, workbooks, NumPy and SciPy files, Matrix Market files and pictures.
///
/// What is not set is worked out from the file. A file that could be read in two ways is refused
/// with the name of the command's flag that settles it; each flag is a method here.
#[derive(Debug, Clone, Default)]
pub struct Reader {
    pub(super) delimiter: Option<u8>,
    pub(super) decimal: Option<Decimal>,
    pub(super) header: Option<bool>,
    pub(super) row_labels: Option<bool>,
    pub(super) columns: Vec<String>,
    pub(super) weight_column: Option<String>,
    pub(super) rows: Option<usize>,
    pub(super) duration_unit: Option<Duration>,
    pub(super) invert: bool,
}

impl Reader {
    /// A reader that works everything out.
    pub fn new() -> Self {
        Self::default()
    }

    /// The ASCII character between a table's cells. A space stands for any run of spaces and tabs.
    pub fn delimiter(self, delimiter: impl Into<Option<u8>>) -> Self {
        Self { delimiter: delimiter.into(), ..self }
    }

    /// The decimal mark in a table.
    pub fn decimal(self, decimal: impl Into<Option<Decimal>>) -> Self {
        Self { decimal: decimal.into(), ..self }
    }

    /// Whether a table's first row is a header even though it holds numbers.
    pub fn header(self, header: impl Into<Option<bool>>) -> Self {
        Self { header: header.into(), ..self }
    }

    /// Whether a table's first column labels the rows even though it holds numbers.
    pub fn row_labels(self, row_labels: impl Into<Option<bool>>) -> Self {
        Self { row_labels: row_labels.into(), ..self }
    }

    /// Reads only these columns of a table, in this order. Each is a name, or a number from 1.
    pub fn columns(self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { columns: columns.into_iter().map(Into::into).collect(), ..self }
    }

    /// Puts this column of a table after all the others.
    pub fn weight_column(self, column: impl Into<Option<String>>) -> Self {
        Self { weight_column: column.into(), ..self }
    }

    /// How many rows the other inputs call for, which tells a header of numbers from data.
    pub fn expect_rows(self, rows: impl Into<Option<usize>>) -> Self {
        Self { rows: rows.into(), ..self }
    }

    /// The unit in which to read a workbook's durations and times. Without one they are no numbers.
    pub fn duration_unit(self, unit: impl Into<Option<Duration>>) -> Self {
        Self { duration_unit: unit.into(), ..self }
    }

    /// Whether a picture's dark pixels are the heavy ones.
    pub fn invert(self, invert: bool) -> Self {
        Self { invert, ..self }
    }

    /// Reads the file at `path`. `-` is standard input, and `FILE#NAME` is one sheet of a workbook
    /// or one array of an `.npz` archive.
    pub fn read(&self, path: impl AsRef<Path>, role: Role) -> Result<Data> {
        let path = path.as_ref();
        let is_piped = path.as_os_str() == "-";
        let name = if is_piped { "standard input".into() } else { path.display().to_string() };
        let data = self.read_path(path, role).map_err(|error| error.in_file(&name))?;
        self.vet(Data { file: name, ..data }, role)
    }

    /// Splits `FILE#NAME` into the file and the name of the part, unless it is itself a file.
    pub fn locate(path: &Path) -> (&Path, Option<&str>) {
        let text = path.to_str().filter(|_| !path.exists()).unwrap_or_default();
        let mut splits = text.match_indices('#').map(|(at, _)| (&text[..at], &text[at + 1..]));
        splits
            .find(|(file, _)| Path::new(file).is_file())
            .map_or((path, None), |(file, part)| (Path::new(file), Some(part)))
    }

    fn read_path(&self, path: &Path, role: Role) -> Result<Data> {
        let (path, part) = Self::locate(path);
        if path.as_os_str() == "-" {
            return self.decode(slurp(std::io::stdin().lock(), 0)?, "", part, role);
        }
        let mut file = File::open(path)?;
        let size = file.metadata()?.len();
        let mut start = Vec::new();
        file.by_ref().take(npy::MAGIC.len() as u64).read_to_end(&mut start)?;
        let streams = start == npy::MAGIC && size > 0 && part.is_none();
        let whole = Cursor::new(start).chain(file);
        if streams {
            return npy::read(&mut BufReader::new(whole), size);
        }
        self.decode(slurp(whole, size)?, &extension(path), part, role)
    }

    fn decode(
        &self,
        mut bytes: Vec<u8>,
        extension: &str,
        part: Option<&str>,
        role: Role,
    ) -> Result<Data> {
        bytes = unzipped(bytes)?;
        if bytes.starts_with(b"PK") && matches!(bytes.get(2..4), Some([3, 4] | [5, 6])) {
            let archive = zip::ZipArchive::new(Cursor::new(&bytes[..]))
                .map_err(|error| Error::new(format_args!("is damaged or cut short ({error})")))?;
            return match archive.index_for_name("[Content_Types].xml") {
                Some(_) => workbook::read(&bytes, part, self, role),
                None => npz::read(archive, part),
            };
        }
        if bytes.is_empty() {
            Err(Error::new("the file is empty"))
        } else if part.is_some() {
            Err(Error::new("only a workbook or an .npz archive has parts to choose with #"))
        } else if bytes.starts_with(npy::MAGIC) {
            npy::read(&mut &bytes[..], bytes.len() as u64)
        } else if let Some(format) = picture::format(&bytes) {
            picture::read(bytes, format, self.invert, role)
        } else if bytes.starts_with(b"\xd0\xcf\x11\xe0") {
            Err(Error::new("is an old or password-protected workbook; save it as .xlsx or CSV"))
        } else if BINARY_EXTENSIONS.contains(&extension) {
            Err(Error::new(format_args!("does not begin as a .{extension} file does")))
        } else {
            let (text, note) = table::decode(bytes)?;
            if extension == "mtx" || market::has_banner(&text) {
                return market::read(&text);
            }
            let mut data = table::read(&text, self, role, false)?;
            data.notes.extend(note);
            Ok(data)
        }
    }

    /// The checks that hold for every format.
    fn vet(&self, mut data: Data, role: Role) -> Result<Data> {
        if data.shape.contains(&0) {
            return Err(data.misshapen("at least one"));
        }
        data.check(|_, value| value.is_nan().then_some("is not a number"))?;
        let is_table = matches!(data.origin, super::data::Origin::Table { .. });
        if !is_table && (!self.columns.is_empty() || self.weight_column.is_some()) {
            return Err(data.error("only a table has columns to choose"));
        }
        if role == Role::Vector && matches!(data.shape[..], [1, columns] if columns > 1) {
            data.row_labels = vec![std::mem::take(&mut data.column_names)];
        }
        Ok(data)
    }
}

/// The bytes, unpacked if they are gzipped.
pub(super) fn unzipped(bytes: Vec<u8>) -> Result<Vec<u8>> {
    if bytes.starts_with(b"\x1f\x8b") {
        slurp(flate2::read::MultiGzDecoder::new(&bytes[..]), 0)
    } else {
        Ok(bytes)
    }
}

/// Reads a stream to its end. `size` is its length if that is known, or else 0.
pub(super) fn slurp(stream: impl Read, size: u64) -> Result<Vec<u8>> {
    let too_long = || {
        let most = MOST_BYTES >> 30;
        Error::new(format_args!("is longer than {most} GiB; only an .npy file may be"))
    };
    if size > MOST_BYTES {
        return Err(too_long());
    }
    let mut bytes = Vec::new();
    let (mut stream, mut more) = (stream.take(MOST_BYTES + 1), size as usize + 1);
    while bytes.len() == bytes.capacity() {
        reserve(&mut bytes, more)?;
        let room = bytes.capacity() - bytes.len();
        stream.by_ref().take(room as u64).read_to_end(&mut bytes)?;
        more = 1 << 16;
    }
    if bytes.len() as u64 > MOST_BYTES { Err(too_long()) } else { Ok(bytes) }
}

/// Reads a picture as a histogram of total 1. A pixel's mass is its grey level times its opacity;
/// `invert` makes dark heavy.
pub fn read_picture(path: impl AsRef<Path>, invert: bool) -> Result<Array> {
    Reader::new().invert(invert).read(path, Role::Grid)?.into_histogram()
}
