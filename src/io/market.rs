//! Matrix Market files in all their real forms. The reader in sprs takes only some of them.

use std::io::Write;

use sprs::{CsMatView, TriMat};

use super::data::{Data, Values, require};
use super::error::quoted;
use super::table::parse_number;
use super::write::{Rows, Shortest};
use super::{Decimal, Error, Result};

/// The most rows or columns of a sparse matrix.
pub(super) const LONGEST_SIDE: usize = i32::MAX as usize;

const BANNER: &str = "%%MatrixMarket";

pub(super) fn has_banner(text: &str) -> bool {
    text.trim_start().get(..BANNER.len()).is_some_and(|start| start.eq_ignore_ascii_case(BANNER))
}

/// What the first line declares.
struct Form {
    sparse: bool,
    pattern: bool,
    /// The factor from an entry to its mirror image, if only one triangle is stored.
    mirror: Option<f64>,
}

impl Form {
    fn parse(banner: &str) -> Result<Self, String> {
        let lower = banner.to_ascii_lowercase();
        let words: Vec<_> = lower.split_whitespace().collect();
        let (true, &[_, "matrix", storage, field, symmetry]) = (has_banner(banner), &words[..])
        else {
            return Err(format!(
                "is not a banner like \"{BANNER} matrix coordinate real general\""
            ));
        };
        let unknown = |word, known| Err(format!("{} is not one of {known}", quoted(word)));
        let sparse = match storage {
            "coordinate" => true,
            "array" => false,
            _ => return unknown(storage, "coordinate and array"),
        };
        let pattern = match field {
            "real" | "double" | "integer" | "unsigned-integer" => false,
            "pattern" if sparse => true,
            _ => return unknown(field, "real, integer and, with coordinates, pattern"),
        };
        let mirror = match symmetry {
            "general" => None,
            "symmetric" | "hermitian" => Some(1.0),
            "skew-symmetric" => Some(-1.0),
            _ => return unknown(symmetry, "general, symmetric and skew-symmetric"),
        };
        Ok(Self { sparse, pattern, mirror })
    }
}

/// Nothing is allocated on the word of the size line: memory grows with the entries found.
pub(super) fn read(text: &str) -> Result<Data> {
    let mut lines = (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty());
    let (number, banner) = lines.next().unwrap_or((1, ""));
    let form = Form::parse(banner).map_err(|cause| Error::on_line(number, cause))?;
    let mut lines = lines.filter(|(_, line)| !line.starts_with('%'));
    let (number, line) = lines
        .next()
        .ok_or_else(|| Error::on_line(number, "the file is cut short before the matrix's size"))?;
    let (rows, columns, count) =
        sizes(line, &form).map_err(|cause| Error::on_line(number, cause))?;

    // The text bounds the number of entries. Vectors that grow may have twice the room they need.
    let (most, bytes) = if form.sparse { (text.len() / 4, 48.0) } else { (text.len() / 2, 16.0) };
    require(count.min(most) as f64 * bytes * if form.mirror.is_some() { 2.0 } else { 1.0 })?;
    let mut entries = TriMat::new((rows, columns));
    let mut values = Vec::new();
    let mut triangles = [false; 2];
    let mut found = 0;
    for (at, line) in lines {
        let mut words = line.split_ascii_whitespace();
        let mut add = || {
            if !form.sparse {
                words.try_for_each(|word| value(Some(word)).map(|value| values.push(value)))?;
                found = values.len();
                return Ok(());
            }
            let i = index(words.next(), "row", rows)?;
            let j = index(words.next(), "column", columns)?;
            let value = if form.pattern { 1.0 } else { value(words.next())? };
            if let Some(word) = words.next() {
                return Err(format!("{} follows the entry", quoted(word)));
            }
            entries.add_triplet(i, j, value);
            if let Some(factor) = form.mirror.filter(|_| i != j) {
                entries.add_triplet(j, i, factor * value);
                triangles[usize::from(i < j)] = true;
            }
            found += 1;
            Ok(())
        };
        add().map_err(|cause| Error::on_line(at, cause))?;
        if found > count {
            let cause = format!("there are more entries than the {count} that line {number} gives");
            return Err(Error::on_line(at, cause));
        }
    }
    if found < count {
        let cause = format!("the file is cut short: it claims {count} entries and holds {found}");
        return Err(Error::on_line(number, cause));
    }
    if triangles == [true; 2] {
        refuse_repeats(&entries)?;
    }
    let values = match form.mirror {
        _ if form.sparse => Values::Sparse(entries),
        Some(factor) => Values::Double(unfold(&values, rows, factor)),
        None => Values::Double(values),
    };
    Ok(Data { column_major: !form.sparse, ..Data::new(vec![rows, columns], values) })
}

/// The rows, the columns and the number of entries that the file must hold.
fn sizes(line: &str, form: &Form) -> Result<(usize, usize, usize), String> {
    let sizes: Result<Vec<usize>, _> = line.split_whitespace().map(str::parse).collect();
    let (rows, columns, count) = match (form.sparse, sizes.as_deref()) {
        (true, Ok(&[rows, columns, count])) => (rows, columns, Some(count)),
        (false, Ok(&[rows, columns])) => (rows, columns, None),
        (true, _) => return Err(format!("{} is not \"rows columns entries\"", quoted(line))),
        (false, _) => return Err(format!("{} is not \"rows columns\"", quoted(line))),
    };
    if rows.max(columns) > LONGEST_SIDE {
        return Err(format!("a matrix may have at most {LONGEST_SIDE} rows or columns"));
    }
    let all = rows.saturating_mul(columns);
    let stored = match form.mirror {
        None => all,
        Some(_) if rows != columns => return Err("a symmetric matrix must be square".into()),
        Some(1.0) => all.saturating_add(rows) / 2,
        Some(_) => (all - rows) / 2,
    };
    Ok((rows, columns, count.unwrap_or(stored)))
}

fn index(word: Option<&str>, axis: &str, length: usize) -> Result<usize, String> {
    let word = word.ok_or_else(|| format!("the {axis} is missing"))?;
    match word.parse::<usize>() {
        Ok(index) if (1..=length).contains(&index) => Ok(index - 1),
        _ => Err(format!("the {axis} {} is not from 1 to {length}", quoted(word))),
    }
}

fn value(word: Option<&str>) -> Result<f64, String> {
    let word = word.ok_or("the value is missing")?;
    parse_number(word, Decimal::Point)
        .filter(|value| !value.is_nan() && !word.contains(','))
        .ok_or_else(|| format!("{} is not a number", quoted(word)))
}

/// A symmetric file that lists an entry and its mirror image would count both twice.
fn refuse_repeats(entries: &TriMat<f64>) -> Result<()> {
    let mut places: Vec<_> = entries.triplet_iter().map(|(_, place)| place).collect();
    places.sort_unstable();
    let Some(&[(i, j), _]) = places.windows(2).find(|pair| pair[0] == pair[1]) else {
        return Ok(());
    };
    let cause = "is given twice; list one triangle, or say \"general\" in the banner";
    Err(Error::at(format_args!("row {}, column {}", i + 1, j + 1), cause))
}

/// The whole matrix from its lower triangle, which has no diagonal if it is skew.
fn unfold(triangle: &[f64], side: usize, mirror: f64) -> Vec<f64> {
    let mut values = vec![0.0; side * side];
    let places = (0..side).flat_map(|j| (j + usize::from(mirror < 0.0)..side).map(move |i| (i, j)));
    for ((i, j), &value) in places.zip(triangle) {
        values[i * side + j] = mirror * value;
        values[j * side + i] = value;
    }
    values
}

pub(super) fn write(stream: &mut dyn Write, matrix: CsMatView<'_, f64>) -> std::io::Result<()> {
    writeln!(stream, "{BANNER} matrix coordinate real general")?;
    writeln!(stream, "{} {} {}", matrix.rows(), matrix.cols(), matrix.nnz())?;
    for (&value, (i, j)) in matrix {
        writeln!(stream, "{} {} {}", i + 1, j + 1, Shortest(value))?;
    }
    Ok(())
}

/// Writes the entries of `rows` that are not zero.
pub(super) fn write_rows(stream: &mut dyn Write, rows: Rows<'_>) -> std::io::Result<()> {
    let mut entries = TriMat::new((rows.count, rows.width));
    rows.for_each(|i, row| {
        let stored = row.iter().enumerate().filter(|(_, value)| **value != 0.0);
        stored.for_each(|(j, &value)| entries.add_triplet(i, j, value));
        Ok(())
    })?;
    write(stream, entries.to_csr().view())
}
