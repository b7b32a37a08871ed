//! From text to rows of cells.

use std::collections::BTreeMap;

use csv::StringRecord;

use super::number::{Kind, is_number, kind};

/// Starts each cell of a worksheet that has the type text. It is padding, so a cell's words lack it.
pub(in crate::io) const TEXT: char = '\u{feff}';

/// One record of a table. A quoted cell can make it span several lines.
#[derive(Clone, Default)]
pub(super) struct Row {
    /// The line that it starts on, from 1.
    pub line: usize,
    /// The byte that it starts at.
    pub start: usize,
    /// Whether it opens a quote that runs on to the end of the text.
    pub unclosed: bool,
    /// Whether it starts with a quote, in a row that does not quote its numbers too.
    opens_quoted: bool,
    syntax: Syntax,
    cells: StringRecord,
}

impl Row {
    /// The number of cells up to the last that is not empty.
    pub fn len(&self) -> usize {
        (0..self.cells.len()).rfind(|&at| !self.cell(at).is_empty()).map_or(0, |at| at + 1)
    }

    /// Whether its delimiters reach as far as this cell, which may be empty.
    pub fn has_cell(&self, at: usize) -> bool {
        at < self.cells.len()
    }

    /// A cell without its padding. Past the row's end it is empty.
    pub fn cell(&self, at: usize) -> &str {
        let padding = |c: char| c.is_whitespace() || matches!(c, '"' | TEXT | '\0' | '\u{1a}');
        self.cells.get(at).unwrap_or_default().trim_matches(padding)
    }

    /// Whether the file gives the cell the type text, whatever it holds. Of a text file's quotes,
    /// only those of the first cell are known.
    pub fn is_text(&self, at: usize) -> bool {
        (at == 0 && self.opens_quoted)
            || self.cells.get(at).is_some_and(|raw| raw.starts_with(TEXT))
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.len()).map(|at| self.cell(at))
    }

    pub fn kind(&self, at: usize) -> Kind {
        kind(self.cell(at))
    }

    pub fn count(&self, wanted: Kind) -> usize {
        self.cells().filter(|cell| kind(cell) == wanted).count()
    }

    /// Whether it starts with a comment's marker. `#N/A` does not, nor does a label such as
    /// `#ff0000` before numbers, nor `#1` in a table whose rows have labels.
    pub fn is_comment(&self) -> bool {
        let first = self.cell(0);
        let Some(rest) = ["#", "%", "//", "```"].iter().find_map(|mark| first.strip_prefix(mark))
        else {
            return false;
        };
        let is_label = rest.starts_with(char::is_alphanumeric)
            && !is_number(rest)
            && self.len() > 1
            && self.cells().skip(1).all(is_number);
        let is_numbered = self.syntax.labelled_cells == Some(self.len()) && self.is_numbered();
        !is_label && !is_numbered && kind(first) != Kind::Missing
    }

    /// Whether it starts as `#1` does, and goes on to numbers.
    fn is_numbered(&self) -> bool {
        let rest = self.cell(0).strip_prefix('#').unwrap_or_default();
        rest.starts_with(|c: char| c.is_ascii_digit()) && self.cells().skip(1).any(is_number)
    }
}

/// How text is split into rows and cells.
#[derive(Clone, Copy, Default)]
pub(super) struct Syntax {
    /// `b' '` stands for any run of spaces and tabs.
    pub delimiter: u8,
    /// The length of the rows, if they start with labels. Otherwise `#1,2` is a row commented out.
    labelled_cells: Option<usize>,
}

impl Syntax {
    pub fn detect(text: &str, delimiter: u8) -> Self {
        let has_numbers = |row: &Row| !row.is_comment() && row.cells().any(is_number);
        let mut rows = if text.contains('#') { sample(text, delimiter.into()) } else { Vec::new() };
        if rows.iter().any(has_numbers) {
            rows.retain(has_numbers);
        } else if !rows.is_empty() {
            let first_rows = Rows::new(text, delimiter.into(), 1).take(MOST_ROWS);
            rows = first_rows.filter(Row::is_numbered).collect();
        }
        let labelled = rows.iter().filter(|row| row.kind(0) == Kind::Word);
        let is_labelled = 2 * labelled.clone().count() > rows.len();
        Self { delimiter, labelled_cells: typical(labelled.map(Row::len)).filter(|_| is_labelled) }
    }
}

impl From<u8> for Syntax {
    fn from(delimiter: u8) -> Self {
        Self { delimiter, labelled_cells: None }
    }
}

/// The most common of `values`, and of those the largest.
pub(super) fn typical(values: impl Iterator<Item = usize>) -> Option<usize> {
    let mut counts = BTreeMap::new();
    values.for_each(|value| *counts.entry(value).or_insert(0) += 1);
    counts.into_iter().max_by_key(|&(_, count)| count).map(|(value, _)| value)
}

/// Splits text into rows.
pub(super) struct Rows<'a> {
    text: &'a str,
    reader: csv::Reader<&'a [u8]>,
    spaced: Option<StringRecord>,
    syntax: Syntax,
    first_line: usize,
}

impl<'a> Rows<'a> {
    pub fn new(text: &'a str, syntax: Syntax, first_line: usize) -> Self {
        let reader = csv::ReaderBuilder::new()
            .delimiter(syntax.delimiter)
            .has_headers(false)
            .flexible(true)
            .from_reader(text.as_bytes());
        let spaced = (syntax.delimiter == b' ').then(StringRecord::new);
        Self { text, reader, spaced, syntax, first_line }
    }

    /// Reads the next row into `row`, and returns whether there was one.
    pub fn advance(&mut self, row: &mut Row) -> bool {
        let before = self.reader.position().clone();
        // Text in memory, split at an ASCII delimiter, cannot fail to read.
        let record = self.spaced.as_mut().unwrap_or(&mut row.cells);
        if !self.reader.read_record(record).unwrap_or(false) {
            return false;
        }
        if let Some(record) = &self.spaced {
            row.cells.clear();
            let pieces = record.iter().flat_map(|cell| cell.split('\t'));
            pieces.filter(|piece| !piece.is_empty()).for_each(|piece| row.cells.push_field(piece));
        }
        let (start, end) = (before.byte() as usize, self.reader.position().byte() as usize);
        let raw = &self.text.as_bytes()[start..end];
        let empty_lines = raw.iter().take_while(|&&byte| byte == b'\n').count();
        row.start = start + empty_lines;
        row.line = self.first_line + before.line() as usize - 1 + empty_lines;
        row.syntax = self.syntax;
        let quotes = || raw.iter().filter(|&&byte| byte == b'"').count();
        row.opens_quoted = raw.get(empty_lines) == Some(&b'"')
            && (quotes() < 2 * row.len() || !row.cells().any(is_number));
        row.unclosed = end == self.text.len()
            && row.cells.as_slice().trim_end().contains('\n')
            && quotes() % 2 == 1;
        true
    }
}

impl Iterator for Rows<'_> {
    type Item = Row;

    /// The next row that is not blank.
    fn next(&mut self) -> Option<Row> {
        let mut row = Row::default();
        while self.advance(&mut row) {
            if row.len() > 0 {
                return Some(row);
            }
        }
        None
    }
}

/// More rows outvote more titles and typing errors; fewer keep a wide table quick to judge.
const MOST_ROWS: usize = 200;

/// The first rows, from which the whole table's form is judged.
pub(super) fn sample(text: &str, syntax: Syntax) -> Vec<Row> {
    const FEWEST_ROWS: usize = 12;
    const ENOUGH_BYTES: usize = 1 << 16;
    let (mut rows, mut counted, mut first) = (Vec::new(), 0, None);
    for row in Rows::new(text, syntax, 1) {
        if row.is_comment() {
            // Only the last comment of a run can name the columns.
            rows.pop_if(|last: &mut Row| last.is_comment());
        } else {
            let bytes = row.start - *first.get_or_insert(row.start);
            if counted >= MOST_ROWS || (counted >= FEWEST_ROWS && bytes > ENOUGH_BYTES) {
                break;
            }
            counted += 1;
        }
        rows.push(row);
    }
    rows
}
