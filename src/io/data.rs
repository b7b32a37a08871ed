//! The numbers in a file, held as the file stores them, and the way back to their places in it.

use sprs::{CsMat, TriMat};

use super::error::sides;
use super::{Error, Result};
use crate::operator::Matrix;
use crate::{check, memory};

/// A dense array of any dimension.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Array {
    /// The length of each axis. A picture's is height, then width.
    pub shape: Vec<usize>,
    /// The entries, with the last axis changing fastest.
    pub values: Vec<f64>,
}

/// A matrix in the form that its file has.
#[derive(Debug)]
pub enum Stored<'a> {
    /// Borrowed from the [`Data`], in its own precision and storage order.
    Dense(Matrix<'a>),
    /// Compressed by rows. Repeated entries have been added up, and stored zeros kept.
    Sparse(CsMat<f64>),
}

#[derive(Debug)]
pub(super) enum Values {
    Double(Vec<f64>),
    Single(Vec<f32>),
    Sparse(TriMat<f64>),
}

/// How to name the place of an entry.
#[derive(Debug)]
pub(super) enum Origin {
    Array,
    Picture,
    /// The line of each row, counted from 1, and the file's column for each of ours, from 0.
    Table {
        lines: Vec<usize>,
        columns: Vec<usize>,
        sheet: bool,
    },
}

/// What a [`Reader`](super::Reader) found in a file: at least one number, and no NaN.
#[derive(Debug)]
pub struct Data {
    pub(super) file: String,
    pub(super) shape: Vec<usize>,
    pub(super) values: Values,
    /// Whether the first axis changes fastest, as in Fortran.
    pub(super) column_major: bool,
    pub(super) origin: Origin,
    /// Columns of labels, the likeliest first.
    pub(super) row_labels: Vec<Vec<String>>,
    pub(super) column_names: Vec<String>,
    pub(super) notes: Vec<String>,
}

impl Data {
    pub(super) fn new(shape: Vec<usize>, values: Values) -> Self {
        Self {
            file: String::new(),
            shape,
            values,
            column_major: false,
            origin: Origin::Array,
            row_labels: Vec::new(),
            column_names: Vec::new(),
            notes: Vec::new(),
        }
    }

    /// The file's name, for messages.
    pub fn file(&self) -> &str {
        &self.file
    }

    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// Whether the numbers are the masses of a picture's pixels.
    pub fn is_picture(&self) -> bool {
        matches!(self.origin, Origin::Picture)
    }

    /// The labels of a table's rows or a vector's entries. Empty if it has none.
    pub fn row_names(&self) -> &[String] {
        self.row_labels().next().unwrap_or_default()
    }

    /// The [`row_names`](Self::row_names), followed by a vector's other columns of labels.
    pub fn row_labels(&self) -> impl Iterator<Item = &[String]> {
        self.row_labels.iter().map(Vec::as_slice)
    }

    /// The names of a table's columns of numbers. Empty if it has no header.
    pub fn column_names(&self) -> &[String] {
        &self.column_names
    }

    /// What was skipped or assumed, to be shown to the user.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Refuses the first entry for which `fault(column, value)` gives a cause, and names its place
    /// in the file. The column is the index on the last axis.
    pub fn check(&self, fault: impl Fn(usize, f64) -> Option<&'static str>) -> Result<()> {
        let refuse = |index: &[usize], value: f64, cause| {
            Error::at(self.place(index), format_args!("{value} {cause}")).in_file(&self.file)
        };
        let columns = self.shape.last().copied().unwrap_or(1);
        let run = if self.column_major { self.len() / columns } else { 1 };
        let (mut column, mut left) = (0, run);
        let mut visit = |(at, value): (usize, f64)| {
            if let Some(cause) = fault(column, value) {
                return Err(refuse(&self.index(at), value, cause));
            }
            left -= 1;
            if left == 0 {
                (column, left) = (if column + 1 == columns { 0 } else { column + 1 }, run);
            }
            Ok(())
        };
        match &self.values {
            Values::Double(values) => values.iter().copied().enumerate().try_for_each(visit),
            Values::Single(values) => {
                values.iter().enumerate().try_for_each(|(at, &value)| visit((at, value.into())))
            }
            Values::Sparse(entries) => entries.triplet_iter().try_for_each(|(&value, (i, j))| {
                fault(j, value).map_or(Ok(()), |cause| Err(refuse(&[i, j], value, cause)))
            }),
        }
    }

    /// The row of each entry that [`check`](Self::check) shows, if the file is a sparse one.
    pub fn sparse_rows(&self) -> &[usize] {
        if let Values::Sparse(entries) = &self.values { entries.row_inds() } else { &[] }
    }

    /// The rows and columns of the numbers as a matrix. A vector is one row.
    pub fn matrix_shape(&self) -> Result<(usize, usize)> {
        match *self.shape {
            [columns] => Ok((1, columns)),
            [rows, columns] => Ok((rows, columns)),
            _ => Err(self.misshapen("a matrix")),
        }
    }

    /// The numbers as a matrix. A sparse one takes memory for each row that its file claims, so
    /// check the [shape](Self::matrix_shape) against the other inputs first.
    pub fn matrix(&self) -> Result<Stored<'_>> {
        let (rows, columns) = self.matrix_shape()?;
        let (slow, fast) = if self.column_major { (columns, rows) } else { (rows, columns) };
        let dense = match &self.values {
            Values::Double(values) => Matrix::row_major(values, slow, fast),
            Values::Single(values) => Matrix::row_major(values, slow, fast),
            Values::Sparse(entries) => {
                // The matrix, a sorted copy of its entries, and the vectors that any use of it takes.
                let bytes = 8.0 * (rows as f64 + columns as f64) + 40.0 * entries.nnz() as f64;
                require(bytes).map_err(|error| error.in_file(&self.file))?;
                return Ok(Stored::Sparse(entries.to_csr()));
            }
        };
        let dense = dense.map_err(|error| self.error(error))?;
        Ok(Stored::Dense(if self.column_major { dense.transposed() } else { dense }))
    }

    /// The numbers as a dense array. Those that are `f64` in that order already are not copied.
    pub fn into_array(self) -> Result<Array> {
        let values = match self.values {
            Values::Double(values) if !self.column_major => values,
            Values::Double(ref values) => self.row_major(values)?,
            Values::Single(ref values) => self.row_major(values)?,
            Values::Sparse(ref entries) => {
                let size = entries.rows() as f64 * entries.cols() as f64;
                let alternative = "only a cost or a constraint matrix stays sparse";
                check::room("a dense copy", size, alternative)
                    .map_err(|error| self.error(error))?;
                let mut values = vec![0.0; self.len()];
                for (value, (i, j)) in entries.triplet_iter() {
                    values[i * entries.cols() + j] += value;
                }
                values
            }
        };
        Ok(Array { shape: self.shape, values })
    }

    /// The numbers as a dense array of masses: finite, not negative and not all zero.
    pub fn into_masses(self) -> Result<Array> {
        self.check(|_, value| match value {
            ..0.0 => Some("is negative, which a mass cannot be"),
            f64::INFINITY => Some("is not a finite mass"),
            _ => None,
        })?;
        let (file, is_picture) = (self.file.clone(), self.is_picture());
        let array = self.into_array()?;
        let cause = match array.values.iter().sum::<f64>() {
            0.0 if is_picture => "has no mass: light pixels are heavy, or with --invert dark ones",
            0.0 => "has no mass: every entry is zero",
            f64::INFINITY => "the total mass overflows",
            _ => return Ok(array),
        };
        Err(Error::new(cause).in_file(file))
    }

    /// The [masses](Self::into_masses), scaled to total 1. A table of one row or one column has
    /// one axis.
    pub fn into_histogram(self) -> Result<Array> {
        let is_line = matches!(self.origin, Origin::Table { .. }) && self.shape.contains(&1);
        let mut array = self.into_masses()?;
        if is_line {
            array.shape = vec![array.values.len()];
        }
        let total: f64 = array.values.iter().sum();
        array.values.iter_mut().for_each(|value| *value /= total);
        Ok(array)
    }

    pub(super) fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::new(cause).in_file(&self.file)
    }

    pub(super) fn misshapen(&self, wanted: &str) -> Error {
        self.error(format_args!("holds {} numbers, where {wanted} is needed", sides(&self.shape)))
    }

    fn len(&self) -> usize {
        self.shape.iter().product()
    }

    fn row_major<T: Copy + Into<f64>>(&self, values: &[T]) -> Result<Vec<f64>> {
        require(8.0 * values.len() as f64).map_err(|error| error.in_file(&self.file))?;
        if !self.column_major {
            return Ok(values.iter().map(|&value| value.into()).collect());
        }
        let stored_at = |mut at: usize| {
            self.shape.iter().rev().fold(0, |stored, &side| {
                let index = at % side;
                at /= side;
                stored * side + index
            })
        };
        Ok((0..values.len()).map(|at| values[stored_at(at)].into()).collect())
    }

    /// The index on each axis of the entry that is stored at `at`.
    fn index(&self, mut at: usize) -> Vec<usize> {
        let mut index = vec![0; self.shape.len()];
        for step in 0..index.len() {
            let axis = if self.column_major { step } else { index.len() - 1 - step };
            index[axis] = at % self.shape[axis];
            at /= self.shape[axis];
        }
        index
    }

    fn place(&self, index: &[usize]) -> String {
        match (&self.origin, index) {
            (Origin::Table { lines, columns, sheet }, &[i, j]) => {
                cell_name(lines[i], columns[j], *sheet)
            }
            (Origin::Picture, &[y, x]) => format!("the pixel at x = {x}, y = {y}"),
            (Origin::Picture, &[z, y, x]) => format!("page {}, x = {x}, y = {y}", z + 1),
            _ => format!("entry {index:?}, counted from 0"),
        }
    }
}

/// "line 3, column 2" in a text file and "cell B3" in a worksheet, for the `column` 1.
pub(super) fn cell_name(line: usize, column: usize, sheet: bool) -> String {
    if !sheet {
        return format!("line {line}, column {}", column + 1);
    }
    let digits = std::iter::successors(Some(column), |column| (column / 26).checked_sub(1));
    let letters: Vec<_> = digits.map(|digit| char::from(b'A' + (digit % 26) as u8)).collect();
    format!("cell {}{line}", letters.iter().rev().collect::<String>())
}

const WAY_OUT: &str = "raise the limit, or use a smaller input";

/// Refuses a file whose contents need `bytes` beyond the [`memory`] budget.
pub(super) fn require(bytes: f64) -> Result<()> {
    memory::require("reading it", bytes, WAY_OUT).map_err(Error::new)
}

/// Makes room for `more` values, within the [`memory`] budget. The room doubles while it can.
#[inline]
pub(super) fn reserve<T>(values: &mut Vec<T>, more: usize) -> Result<()> {
    if more <= values.capacity() - values.len() {
        return Ok(());
    }
    let bytes = |count: usize| count as f64 * size_of::<T>() as f64;
    let length = values.len();
    let steps = [length, length / 8, length / 64].map(|step| step.max(more));
    if steps.iter().any(|&step| memory::fits(bytes(step)) && values.try_reserve_exact(step).is_ok())
    {
        return Ok(());
    }
    let (what, bytes) = ("reading it".into(), bytes(length) + bytes(more));
    Err(Error::new(crate::Error::TooLarge { what, bytes, alternative: WAY_OUT }))
}
