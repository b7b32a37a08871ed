//! Reads the inputs, and sees that no output would destroy one.

use std::cell::Cell;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use slalom::Cost;
use slalom::io::{Array, Data, Output, Reader, Role, Stored};

use crate::arguments::Common;
use crate::console;
use crate::failure::{Failure, Result, bail};
use crate::names::{self, Match};

/// An odd number with well-mixed bits: 2⁶⁴ over the golden ratio.
const MIXER: u64 = 0x9e37_79b9_7f4a_7c15;

pub struct Files {
    reader: Reader,
    quiet: bool,
    invert: bool,
    /// Each use of a file that has been read or will be written, and what it is for.
    taken: Vec<(PathBuf, &'static str)>,
    /// With `--mpi`, a hash of all that has been read.
    digest: Option<Cell<u64>>,
}

impl Files {
    pub fn new(common: &Common, invert: bool) -> Self {
        let reader = Reader::new()
            .delimiter(common.delimiter)
            .decimal(common.decimal)
            .header(common.header)
            .row_labels(common.row_labels)
            .duration_unit(common.duration_unit)
            .invert(invert);
        Self { reader, quiet: common.quiet, invert, taken: Vec::new(), digest: None }
    }

    /// Prepares, or not, for other processes that read the same files.
    pub fn shared(self, shared: bool) -> Self {
        Self { digest: shared.then(Cell::default), ..self }
    }

    #[cfg(feature = "mpi")]
    pub fn digest(&self) -> Option<u64> {
        self.digest.as_ref().map(Cell::get)
    }

    /// A reader set up by the flags that all commands share.
    pub fn reader(&self) -> Reader {
        self.reader.clone()
    }

    pub fn note(&self, file: &str, note: impl Display) {
        if !self.quiet {
            console::tell("note", format_args!("{file}: {note}"));
        }
    }

    /// Notes a file as an input, so that no output destroys it.
    pub fn take_input(&mut self, path: &Path) -> Result<()> {
        let file = identity(Reader::locate(path).0);
        if path.as_os_str() == "-" && self.first_use(&file).is_some() {
            bail!("standard input (-) can stand for only one file");
        }
        self.taken.push((file, "an input"));
        Ok(())
    }

    fn first_use(&self, file: &Path) -> Option<usize> {
        self.taken.iter().position(|taken| taken.0 == file)
    }

    pub fn read(&mut self, reader: &Reader, path: &Path, role: Role) -> Result<Data> {
        self.take_input(path)?;
        if self.digest.is_some() && Reader::locate(path).0 == "-" {
            bail!("--mpi: standard input (-) reaches only one rank; use a file");
        }
        let data = reader.read(path, role)?;
        if let Some(digest) = &self.digest {
            let mix =
                |bits: u64| digest.set((digest.get().rotate_left(29) ^ bits).wrapping_mul(MIXER));
            data.shape().iter().for_each(|&side| mix(side as u64));
            data.check(|column, value| {
                mix(value.to_bits() ^ column as u64);
                None
            })?;
            data.sparse_rows().iter().for_each(|&row| mix(row as u64));
        }
        data.notes().iter().for_each(|note| self.note(data.file(), note));
        if self.invert && !data.is_picture() && matches!(role, Role::Grid | Role::Points) {
            self.note(data.file(), "is not a picture, so --invert leaves it as it is");
        }
        Ok(data)
    }

    /// Reads a picture, or any array if `--grid` was given, as a histogram.
    pub fn histogram(&mut self, path: &Path, grid: bool) -> Result<Array> {
        let data = self.read(&self.reader(), path, Role::Grid)?;
        if !grid && !data.is_picture() {
            return Err(not_a_picture(data.file()));
        }
        if let (false, [pages, _, _]) = (grid, data.shape()) {
            bail!("{}: has {pages} pages; pass --grid if it is a volume", data.file());
        }
        Ok(data.into_histogram()?)
    }

    /// Reads a matrix, for which the other inputs may call for so many `rows`.
    pub fn matrix(&mut self, path: &Path, rows: Option<usize>) -> Result<Data> {
        self.read(&self.reader().expect_rows(rows), path, Role::Matrix)
    }

    /// Reads a list of any length. A table or a picture is listed row by row.
    pub fn list(&mut self, path: &Path) -> Result<Data> {
        self.read(&self.reader(), path, Role::Vector)
    }

    /// Reads a list with one entry for each of `length` things, such as "rows in A.mtx".
    pub fn list_for(&mut self, path: &Path, length: usize, things: impl Display) -> Result<Data> {
        let data = self.read(&self.reader().expect_rows(length), path, Role::Vector)?;
        check_length(&data, length, things)?;
        Ok(data)
    }

    /// Reads where to start. The run may write its own result over this file.
    pub fn warm_start(
        &mut self,
        path: Option<&Path>,
        length: usize,
        things: &str,
    ) -> Result<Option<Vec<f64>>> {
        let Some(path) = path else { return Ok(None) };
        let start = self.list_for(path, length, things)?.into_array()?.values;
        self.release(path);
        Ok(Some(start))
    }

    /// Lets an output replace a file that has been read, unless it is another input too.
    pub fn release(&mut self, path: &Path) {
        if let Some(at) = self.first_use(&identity(path)) {
            self.taken.remove(at);
        }
    }

    /// The weights of the `count` points in `file`: those at `path`, in the order of the points'
    /// `labels`, or else equal ones.
    pub fn weights(
        &mut self,
        path: Option<&Path>,
        count: usize,
        labels: &[String],
        file: &str,
    ) -> Result<Vec<f64>> {
        let Some(path) = path else {
            let (what, way_out) = (format!("{file}: a cloud of {count} points"), "check its shape");
            slalom::memory::require(&what, 8.0 * count as f64, way_out).map_err(Failure::new)?;
            return Ok(vec![1.0 / count as f64; count]);
        };
        let list = self.list_for(path, count, format_args!("points in {file}"))?;
        self.in_order(list, labels, Data::into_masses)
    }

    /// Reads a cost matrix whose rows, and perhaps columns, the weights in other files fix.
    pub fn cost(&mut self, path: &Path, rows: &Data, columns: Option<&Data>) -> Result<Data> {
        let cost = self.matrix(path, Some(entries(rows)))?;
        let (height, width) = cost.matrix_shape()?;
        for (weights, found, axis) in [(Some(rows), height, "rows"), (columns, width, "columns")] {
            let Some(weights) = weights.filter(|weights| entries(weights) != found) else {
                continue;
            };
            let hint = if columns.is_some_and(|b| (entries(b), entries(rows)) == (height, width)) {
                "; it seems to be transposed"
            } else if axis == "columns" && found == entries(weights) + 1 {
                "; if the first one labels the rows, pass --row-labels yes"
            } else {
                header_hint(found, entries(weights))
            };
            let (file, other, count) = (cost.file(), weights.file(), entries(weights));
            bail!("{file}: has {found} {axis}, but {other} has {count} weights{hint}");
        }
        cost.check(|_, value| (value == f64::NEG_INFINITY).then_some("cannot be a cost"))?;
        Ok(cost)
    }

    /// Where each of the `wanted` names is among a file's own, which are those of its `parts`, if
    /// they are in another order.
    pub fn order(
        &self,
        wanted: &[String],
        own: &[String],
        file: &str,
        parts: &str,
    ) -> Result<Option<Vec<usize>>> {
        match names::compare(wanted, own) {
            Match::InPlace => {}
            Match::Reordered(order) => {
                self.note(file, format_args!("matched its {parts} to the other file's by name"));
                return Ok(Some(order));
            }
            Match::Doubtful => self.note(
                file,
                format_args!(
                    "took its {parts} in their order, though the other file's names differ"
                ),
            ),
            Match::Stranger(name) => bail!(
                "{file}: its {parts} are in another order than the other file's, which has no \
                 {name:?}; give them the same names"
            ),
        }
        Ok(None)
    }

    /// The entries of a list, in the order of `names` if its own labels are those in another order.
    pub fn in_order(
        &self,
        list: Data,
        names: &[String],
        convert: fn(Data) -> slalom::io::Result<Array>,
    ) -> Result<Vec<f64>> {
        let own = names::likeliest(names, list.row_labels());
        let order = self.order(names, own, list.file(), "entries")?;
        let values = convert(list)?.values;
        Ok(match order.filter(|order| order.len() == values.len()) {
            Some(order) => order.into_iter().map(|at| values[at]).collect(),
            None => values,
        })
    }

    /// Checks an output now, so that a long solve is not lost to it later.
    pub fn output(&mut self, path: Option<&PathBuf>, shape: &[usize]) -> Result<Option<Output>> {
        let Some(path) = path else { return Ok(None) };
        self.claim(path)?;
        Ok(Some(Output::new(path, shape)?))
    }

    /// Reserves a file for one output.
    pub fn claim(&mut self, path: &Path) -> Result<()> {
        let file = identity(path);
        if let Some((_, other)) = self.first_use(&file).map(|at| &self.taken[at]) {
            bail!("{}: is also {other}, which writing it would destroy", path.display());
        }
        self.taken.push((file, "another output"));
        Ok(())
    }
}

/// A matrix that [`Files::cost`] has read, as a cost.
pub fn as_cost(data: &Data) -> Result<Cost<'_>> {
    match data.matrix()? {
        Stored::Dense(matrix) => Ok(matrix.into()),
        Stored::Sparse(matrix) => Cost::sparse(matrix.view())
            .map_err(|error| Failure::new(format_args!("{}: {error}", data.file()))),
    }
}

pub fn not_a_picture(file: &str) -> Failure {
    Failure::new(format_args!("{file}: is not a picture; pass --grid to read it as a histogram"))
}

/// Refuses a list that does not have one entry for each of `length` things.
pub fn check_length(list: &Data, length: usize, things: impl Display) -> Result<()> {
    let found = entries(list);
    if found != length {
        let hint = header_hint(found, length);
        bail!("{}: has {found} entries, but there are {length} {things}{hint}", list.file());
    }
    Ok(())
}

/// Writes an output, if it was asked for.
pub fn write(output: &Option<Output>, values: &[f64]) -> Result<()> {
    Ok(output.iter().try_for_each(|output| output.write(values))?)
}

pub fn entries(data: &Data) -> usize {
    data.shape().iter().product()
}

pub fn sides(shape: &[usize]) -> String {
    shape.iter().map(usize::to_string).collect::<Vec<_>>().join(" x ")
}

fn header_hint(found: usize, expected: usize) -> &'static str {
    if found.abs_diff(expected) == 1 {
        "; if a header was read as numbers, pass --header yes"
    } else {
        ""
    }
}

/// One name for a file, however it is reached and whether or not it exists yet.
fn identity(path: &Path) -> PathBuf {
    #[cfg(unix)]
    if let Ok(metadata) = path.metadata() {
        use std::os::unix::fs::MetadataExt;
        // Hard links share nothing but these.
        return format!("{}:{}", metadata.dev(), metadata.ino()).into();
    }
    slalom::io::destination(path).unwrap_or_else(|_| path.to_owned())
}
