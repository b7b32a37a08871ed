//! NumPy's `.npz` archives: a sparse matrix saved by SciPy, or plain arrays.

use std::io::{Cursor, Read};

use sprs::TriMat;
use zip::ZipArchive;

use super::data::{Data, Values, require};
use super::error::{counted, listed, quoted};
use super::market::LONGEST_SIDE;
use super::{Array, Error, Result, npy};

struct Archive<'a>(ZipArchive<Cursor<&'a [u8]>>);

pub(super) fn read(zip: ZipArchive<Cursor<&[u8]>>, part: Option<&str>) -> Result<Data> {
    let mut archive = Archive(zip);
    let names = archive.names();
    let has = |wanted: &str| names.iter().any(|name| name == wanted);
    match (part, &names[..]) {
        (_, []) => Err(Error::new("is a zip archive, but neither .npz nor .xlsx")),
        (Some(part), _) if has(part) => archive.open(part, npy::read),
        (None, _) if has("format") && has("shape") => archive.sparse(),
        (None, [only]) => archive.open(only, npy::read),
        _ => Err(Error::new(format_args!(
            "holds the arrays {}; choose one by adding #NAME to the file's name",
            listed(&names)
        ))),
    }
}

impl Archive<'_> {
    fn names(&self) -> Vec<String> {
        let names = self.0.file_names().flatten();
        names.filter_map(|name| name.strip_suffix(".npy").map(str::to_owned)).collect()
    }

    fn open<T>(&mut self, name: &str, read: fn(&mut dyn Read, u64) -> Result<T>) -> Result<T> {
        let mut read_member = || {
            let mut member = self.0.by_name(&format!("{name}.npy")).map_err(Error::new)?;
            let size = member.size();
            let found = read(&mut member, size)?;
            // The checksum is only compared at the member's end.
            std::io::copy(&mut member, &mut std::io::sink())?;
            Ok(found)
        };
        read_member().map_err(|error: Error| error.in_part(&format!("array {}", quoted(name))))
    }

    fn array(&mut self, name: &str) -> Result<Array> {
        self.open(name, npy::read)?.into_array()
    }

    /// An array of whole numbers below `end`.
    fn indices(&mut self, name: &str, end: usize) -> Result<Vec<usize>> {
        let index = |(at, value): (usize, f64)| {
            if value >= 0.0 && value < end as f64 && value.fract() == 0.0 {
                return Ok(value as usize);
            }
            let cause = format!("{value} is not a whole number below {end}");
            Err(Error::at(format_args!("array \"{name}\", entry {at}"), cause))
        };
        self.array(name)?.values.into_iter().enumerate().map(index).collect()
    }

    /// The outer and the inner index of each of `count` entries in compressed storage.
    fn compressed(&mut self, outer: usize, inner: usize, count: usize) -> Result<[Vec<usize>; 2]> {
        let starts = self.indices("indptr", count + 1)?;
        if starts.len() != outer + 1 || starts[0] != 0 || !starts.is_sorted() {
            return Err(mismatch());
        }
        let runs = starts.windows(2).enumerate();
        let outer = runs.flat_map(|(i, run)| std::iter::repeat_n(i, run[1] - run[0]));
        Ok([outer.collect(), self.indices("indices", inner)?])
    }

    fn sparse(&mut self) -> Result<Data> {
        let format = self.open("format", |stream, _| npy::read_word(stream))?;
        let sides = self.indices("shape", LONGEST_SIDE + 1)?;
        let (rows, columns) = match sides[..] {
            [length] => (1, length),
            [rows, columns] => (rows, columns),
            _ => return Err(Error::new("the sparse array is neither a vector nor a matrix")),
        };
        let Array { shape, mut values } = self.array("data")?;
        require(32.0 * values.len() as f64)?;
        let [mut i, mut j] = match (format.as_str(), &shape[..]) {
            ("csr", &[count]) => self.compressed(rows, columns, count)?,
            ("csc", &[count]) => self.compressed(columns, rows, count).map(|[j, i]| [i, j])?,
            ("coo", &[count]) if sides.len() == 1 => {
                [vec![0; count], self.indices("coords", columns)?]
            }
            ("coo", [_]) => [self.indices("row", rows)?, self.indices("col", columns)?],
            ("bsr", &[count, height, width]) if height > 0 && width > 0 => {
                let [i, j] = self.compressed(rows / height, columns / width, count)?;
                let size = height.saturating_mul(width);
                if i.len() != count || j.len() != count {
                    return Err(mismatch());
                }
                let cells = || (0..values.len()).map(|at| (at / size, at % size));
                [
                    cells().map(|(block, at)| i[block] * height + at / width).collect(),
                    cells().map(|(block, at)| j[block] * width + at % width).collect(),
                ]
            }
            ("dia", &[count, length]) => {
                let offsets = self.array("offsets")?.values;
                if offsets.len() != count {
                    return Err(mismatch());
                }
                // Entry j of the diagonal at an offset lies in row j − offset, if there is one.
                let place = |at: usize| {
                    let (j, i) = (at % length, (at % length) as f64 - offsets[at / length]);
                    (j < columns && i >= 0.0 && i < rows as f64).then_some((i as usize, j))
                };
                let entries = values.iter().enumerate();
                let (i, j, kept): (Vec<_>, Vec<_>, Vec<_>) = entries
                    .filter_map(|(at, &value)| place(at).map(|(i, j)| (i, j, value)))
                    .collect();
                values = kept;
                [i, j]
            }
            ("csr" | "csc" | "coo" | "bsr" | "dia", _) => return Err(mismatch()),
            _ => return Err(Error::new(format_args!("unknown sparse format {}", quoted(&format)))),
        };
        if i.len() != values.len() || j.len() != values.len() {
            return Err(mismatch());
        }
        // Diagonals and blocks are filled up with zeros, which the matrix never had as entries.
        let is_filled = format == "dia" || (format == "bsr" && shape[1..] != [1, 1]);
        let zeros = values.iter().filter(|&&value| is_filled && value == 0.0).count();
        let mut notes = Vec::new();
        if zeros > 0 {
            for indices in [&mut i, &mut j] {
                let mut values = values.iter();
                indices.retain(|_| values.next() != Some(&0.0));
            }
            values.retain(|&value| value != 0.0);
            notes.push(format!(
                "took {} of the {format} format for missing entries; save a cost with free pairs as csr",
                counted(zeros, "zero")
            ));
        }
        let entries = TriMat::from_triplets((rows, columns), i, j, values);
        Ok(Data { notes, ..Data::new(sides, Values::Sparse(entries)) })
    }
}

fn mismatch() -> Error {
    Error::new("the arrays of the sparse matrix do not fit its shape or each other")
}
