//! Finds the character between cells, and the decimal mark.

use super::number::{Kind, is_counting, is_number, is_run_of_numbers, parse_number};
use super::text::{Row, Rows, Syntax, sample};
use crate::io::data::cell_name;
use crate::io::error::quoted;
use crate::io::{Decimal, Error, Reader, Result, Role};

/// Delimiters, the least likely to be inside a cell first.
const DELIMITERS: [u8; 5] = *b"\t;|, ";

#[derive(Clone, Copy)]
pub(super) struct Dialect {
    pub syntax: Syntax,
    /// Whether the text stands for a worksheet, whose cells have other names.
    pub sheet: bool,
}

impl Dialect {
    pub fn detect(
        text: &str,
        reader: &Reader,
        role: Role,
        sheet: bool,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let declared = match text.trim_start_matches('"').as_bytes() {
            [b's', b'e', b'p', b'=', delimiter, b'\n' | b'"', ..] => Some(*delimiter),
            _ => None,
        };
        let delimiter = match reader.delimiter.or(declared) {
            Some(delimiter @ (b'\n' | b'\r' | b'"' | 0x80..)) => {
                let shown = delimiter.escape_ascii();
                return Err(Error::new(format_args!("'{shown}' cannot be the delimiter")));
            }
            Some(delimiter) => delimiter,
            None => match find_delimiter(text) {
                b',' if is_one_column(text, reader, role, notes)? => b'\t',
                b' ' if has_spaced_thousands(text, reader, role, notes)? => b'\t',
                delimiter => delimiter,
            },
        };
        Ok(Self { syntax: Syntax::detect(text, delimiter), sheet })
    }

    /// Whether a cell is a worksheet's number, which has a decimal point whatever text cells have.
    pub fn is_typed(&self, row: &Row, at: usize) -> bool {
        self.sheet && !row.is_text(at)
    }

    /// What is wrong with a cell.
    pub fn error(&self, row: &Row, at: usize, cause: impl std::fmt::Display) -> Error {
        Error::at(cell_name(row.line, at, self.sheet), cause)
    }
}

/// The first delimiter that cuts numbers out of about as many rows as any other does.
fn find_delimiter(text: &str) -> u8 {
    let scores = DELIMITERS.map(|delimiter| {
        // Between commas, `1 234` is likelier the end of one number and the start of the next.
        let is_cut =
            |cell: &str| delimiter == b',' && cell.contains(' ') && !cell.contains([',', '.']);
        let is_run = |cell: &str| is_run_of_numbers(cell) && (!is_number(cell) || is_cut(cell));
        let splits = |row: &&Row| {
            !row.is_comment()
                && row.has_cell(1)
                && row.cells().any(is_number)
                && !row.cells().any(is_run)
        };
        sample(text, Syntax::detect(text, delimiter)).iter().filter(splits).count()
    });
    let best = scores.into_iter().max().unwrap_or(0);
    let chosen = scores.iter().position(|&score| 2 * score > best);
    // With nothing to split there is one column, or a broken row that a comma shows best.
    chosen.map_or(b',', |at| DELIMITERS[at])
}

/// Whether lines like `0,25` are one column with decimal commas, and not two of whole numbers.
fn is_one_column(text: &str, reader: &Reader, role: Role, notes: &mut Vec<String>) -> Result<bool> {
    let (lines, rows) = (sample(text, b'\t'.into()), sample(text, b','.into()));
    let is_data = |row: &&Row| !row.is_comment() && row.count(Kind::Number) > 0;
    let titles: Vec<_> = rows.iter().take_while(|row| !is_data(row)).collect();
    let rows: Vec<_> = rows.iter().filter(is_data).collect();
    let pairs: Vec<_> = rows.iter().filter(|row| row.len() == 2).collect();
    let lines: Vec<_> = lines.iter().filter(is_data).collect();
    let is_single =
        |line: &&Row| line.len() == 1 && parse_number(line.cell(0), Decimal::Comma).is_some();
    if pairs.is_empty() || lines.len() != rows.len() || !lines.iter().all(is_single) {
        return Ok(false);
    }
    if let Some(decimal) = reader.decimal {
        return Ok(decimal == Decimal::Comma);
    }
    let header = titles.last().filter(|row| !row.is_comment()).map(|row| row.len());
    let wants_both = reader.rows == Some(2 * rows.len());
    if header >= Some(2)
        || role == Role::Matrix
        || wants_both
        // The header that pandas gives a series with no name.
        || rows[0].cells().eq(["", "0"])
        || (rows.len() == 1 && header.is_none())
    {
        return Ok(false);
    }
    // No program pads the second of two whole numbers with zeros.
    let padded = pairs.iter().any(|row| row.cell(1).len() > 1 && row.cell(1).starts_with('0'));
    let indexed = pairs.len() == rows.len() && is_counting(rows.iter().map(|row| row.cell(0)));
    let fractions = rows.len() > 2 && rows.iter().all(|row| row.cell(0) == "0");
    let example = quoted(&format!("{},{}", pairs[0].cell(0), pairs[0].cell(1)));
    let flags = "--decimal comma for one, or --decimal point for two";
    if padded || (role == Role::Vector && !indexed) {
        notes.push(format!("read {example} as one number; if it is two, pass --decimal point"));
        Ok(true)
    } else if role == Role::Vector || header.is_some() || fractions || pairs.len() < rows.len() {
        let cause = format!("{example} could be one number or two; pass {flags}");
        Err(Error::on_line(pairs[0].line, cause))
    } else {
        notes.push(format!("read {example} as two numbers; if it is one, pass --decimal comma"));
        Ok(false)
    }
}

/// Whether lines like `1 234,5` are one column with spaces between thousands, and not several.
fn has_spaced_thousands(
    text: &str,
    reader: &Reader,
    role: Role,
    notes: &mut Vec<String>,
) -> Result<bool> {
    let lines = sample(text, b'\t'.into());
    let lines: Vec<_> = lines.iter().filter(|row| !row.is_comment()).collect();
    let (titles, lines) =
        lines.split_at(lines.iter().take_while(|row| row.kind(0) == Kind::Word).count());
    let is_spaced = |row: &&&Row| row.cell(0).contains(' ');
    let Some(first) = lines.iter().find(is_spaced) else { return Ok(false) };
    if lines.len() < 2 || !lines.iter().all(|line| line.len() == 1 && is_number(line.cell(0))) {
        return Ok(false);
    }
    let pieces = |row: &Row| row.cell(0).split_whitespace().count();
    let header = titles.last().map(|row| pieces(row));
    let is_ragged = lines.iter().any(|line| pieces(line) != pieces(first));
    let has_commas = lines.iter().any(|line| line.cell(0).contains(','));
    let is_indexed = is_counting(lines.iter().filter_map(|line| line.cell(0).split(' ').next()));
    let example = quoted(first.cell(0));
    if role == Role::Matrix || (header == Some(pieces(first)) && !is_ragged) {
        Ok(false)
    } else if (role == Role::Vector
        && (is_ragged || (!is_indexed && (has_commas || reader.rows == Some(lines.len())))))
        || (header == Some(1) && is_ragged)
    {
        notes.push(format!("read {example} as one number; if it is not, pass --delimiter space"));
        Ok(true)
    } else if has_commas || is_ragged {
        let flags = "--delimiter tab for one, or --delimiter space for more";
        let cause = format!("{example} could be one number or more; pass {flags}");
        Err(Error::on_line(first.line, cause))
    } else {
        notes.push(format!("split {example} at spaces; if it is one number, pass --delimiter tab"));
        Ok(false)
    }
}

/// The mark of the first cell that can be read in only one way, among the `columns` of the rows in
/// `text`, which starts on `line`. Labels, titles and a worksheet's numeric cells have no say.
pub(super) fn find_decimal(
    text: &str,
    line: usize,
    dialect: Dialect,
    columns: &[usize],
) -> Result<Decimal> {
    let delimiter = dialect.syntax.delimiter;
    // A point is in doubt only beside semicolons, which go with decimal commas.
    let marks: &[char] = if delimiter == b';' { &[',', '.'] } else { &[','] };
    let in_cells = |&mark: &char| text.contains(if delimiter == b',' { '"' } else { mark });
    if !marks.iter().any(in_cells) {
        return Ok(Decimal::Point);
    }
    let mut doubt = None;
    for row in Rows::new(text, dialect.syntax, line).filter(|row| !row.is_comment()) {
        let cells = columns.iter().filter(|&&at| !dialect.is_typed(&row, at));
        let cells = cells.map(|&at| (at, row.cell(at)));
        for (at, cell) in cells.filter(|(_, cell)| cell.contains([',', '.'])) {
            match (parse_number(cell, Decimal::Point), parse_number(cell, Decimal::Comma)) {
                (Some(_), None) => return Ok(Decimal::Point),
                (None, Some(_)) => return Ok(Decimal::Comma),
                (Some(point), Some(comma)) if doubt.is_none() && cell.contains(marks) => {
                    let cause = format!(
                        "{} is {point} with --decimal point and {comma} with --decimal comma; \
                         pass one of them",
                        quoted(cell)
                    );
                    doubt = Some(dialect.error(&row, at, cause));
                }
                _ => {}
            }
        }
    }
    doubt.map_or(Ok(Decimal::Point), Err)
}
