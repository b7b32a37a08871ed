//! Finds where a table's numbers start, below its titles and header.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::number::{Kind, counts_from, is_counting, withheld};
use super::text::{Row, typical};
use crate::io::{Error, Reader, Result, Role};

/// The first rows of a table, sorted into their parts.
pub(super) struct Layout<'a> {
    /// Titles and headers.
    pub above: Vec<&'a Row>,
    /// The comment just above the numbers, in which `numpy.savetxt` puts a header.
    pub comment: Option<&'a Row>,
    /// The first rows of numbers. There is at least one.
    pub body: Vec<&'a Row>,
    /// The first column that is in use.
    pub left: usize,
    /// One past the last column of numbers in a typical row.
    pub width: usize,
}

/// One past a row's last number or formula, or 0.
fn reach(row: &Row) -> usize {
    (0..row.len())
        .rfind(|&at| row.kind(at) == Kind::Number || withheld(row.cell(at)).is_some())
        .map_or(0, |at| at + 1)
}

pub(super) fn is_total(cell: &str) -> bool {
    let word = cell.trim_end_matches(':');
    ["total", "totals", "grand total", "sum"].iter().any(|total| word.eq_ignore_ascii_case(total))
}

impl<'a> Layout<'a> {
    pub fn detect(sample: &'a [Row], reader: &Reader, role: Role) -> Result<Self> {
        let rows: Vec<_> = sample.iter().filter(|row| !row.is_comment()).collect();
        let numeric: Vec<_> = rows.iter().filter(|row| reach(row) > 0).collect();
        let Some(width) = typical(numeric.iter().map(|row| reach(row))) else {
            return Err(match rows.last() {
                Some(row) if row.unclosed => Error::on_line(row.line, "a quote is never closed"),
                Some(row) => Error::new(format_args!("has no numbers up to line {}", row.line)),
                None => Error::new("has no numbers"),
            });
        };
        let full: Vec<_> = numeric.iter().filter(|row| reach(row) == width).collect();
        let starts = full.iter().filter_map(|row| row.cells().position(|cell| !cell.is_empty()));
        let left = starts.min().unwrap_or(0);
        let has_label = |row: &Row| row.kind(left) == Kind::Word;
        let labelled = 2 * full.iter().filter(|row| has_label(row)).count() > full.len();
        let is_plain = |row: &&Row| reach(row) == width && has_label(row) == labelled;
        let plain = rows.iter().position(is_plain).unwrap_or(0);

        let numeric: Vec<_> =
            (left..width).filter(|&at| rows[plain].kind(at) == Kind::Number).collect();
        let any = |row: &Row, kind: Kind| numeric.iter().any(|&at| row.kind(at) == kind);
        // Words stand over the numbers in a header. Data with values missing has labels alone.
        let lacks_values = |at: usize| {
            let (row, is_header) = (rows[at], |row: &&Row| any(row, Kind::Word));
            let mut headers = rows[..at].iter().filter(|row| is_header(row) && row.len() >= width);
            // pandas leaves a missing value empty, but so is its line that names the labels.
            let is_named = |header: &&Row| !header.cell(left).is_empty();
            let is_blank = labelled
                && row.has_cell(width - 1)
                && headers.next().is_some_and(is_named)
                && headers.next().is_none();
            !rows[at..plain].iter().any(is_header) && (any(row, Kind::Missing) || is_blank)
        };
        // A row above the first plain one is a title only if it cannot be a broken row of data.
        let is_title = |at: usize| {
            let row = rows[at];
            let (words, numbers) = (row.count(Kind::Word), row.count(Kind::Number));
            let first_kind = (0..row.len()).map(|at| row.kind(at)).find(|&k| k != Kind::Empty);
            let set_apart = rows[at + 1..plain].iter().any(|row| reach(row) == 0)
                || rows[plain].line - row.line > plain - at;
            // Merged cells give a group's label to its first row alone.
            let opens_group = rows[plain].kind(left) == Kind::Empty
                && rows[plain].count(Kind::Word) > 0
                && (left + 1..width).all(|at| row.kind(at) == rows[plain].kind(at));
            match numbers {
                // Below a header, dashes stand for "no unit".
                0 if at > 0 && row.cells().all(|cell| matches!(cell, "" | "-")) => true,
                _ if lacks_values(at) => false,
                0 => words > usize::from(labelled && row.count(Kind::Missing) > 0),
                _ if first_kind != Some(Kind::Word) || opens_group => false,
                _ => set_apart || words > numbers || (!labelled && reach(row) != width),
            }
        };
        let first = (0..plain).find(|&at| !is_title(at)).unwrap_or(plain);
        let mut body = rows[first..].to_vec();
        while body.len() > 1
            && body.pop_if(|row| reach(row) == 0 || is_total(row.cell(left))).is_some()
        {}
        let comment = sample.iter().take_while(|row| row.line < body[0].line).last();
        let comment = comment.filter(|row| row.is_comment());
        let mut layout = Self { above: rows[..first].to_vec(), comment, body, left, width };
        if layout.header().is_none() && layout.starts_with_header(reader, role, labelled) {
            layout.above.push(layout.body.remove(0));
        }
        Ok(layout)
    }

    /// Whether the first row of numbers is a header all the same, as pandas writes one.
    fn starts_with_header(&self, reader: &Reader, role: Role, labelled: bool) -> bool {
        let [first, rest @ ..] = &self.body[..] else { return false };
        if rest.is_empty() || first.len() < self.width {
            return false;
        }
        let is_vector = role == Role::Vector && self.width == self.left + 1;
        if let Some(header) = reader.header {
            return header && (!is_vector || first.cell(self.left) == "0");
        }
        let across = counts_from(first.cells().skip(self.left + 1));
        let indexed = is_counting(rest.iter().map(|row| row.cell(self.left))) && rest.len() > 1;
        // A worksheet's text above its numeric cells.
        let is_text = |row: &Row| row.is_text(self.width - 1) && self.width > 1;
        match first.kind(self.left) {
            _ if is_text(first) && !rest.iter().any(|row| is_text(row)) => true,
            Kind::Empty => labelled || indexed || across == Some(0),
            Kind::Word => !labelled && indexed && across.is_some(),
            _ => false,
        }
    }

    /// The row that names the columns: of those as wide as the numbers, the one with the most
    /// names. The others hold groups or units.
    pub fn header(&self) -> Option<&'a Row> {
        let names =
            |row: &Row| row.cells().filter(|c| !c.is_empty()).collect::<BTreeSet<_>>().len();
        let run = self.above.iter().rev().take_while(|row| row.len() >= self.width);
        run.max_by_key(|row| (names(row).min(self.width), Reverse(row.line))).copied()
    }

    /// Whether the first row of numbers may be a header after all: `0, 1, 2` or years. It most
    /// likely is, `Some(true)`, above numbers that all have a decimal mark or after a label.
    pub fn doubt(&self, columns: &[usize]) -> Option<bool> {
        /// In fewer rows than this, `0, 1` may well be the only point without a fraction.
        const MANY: usize = 8;
        let [first, rest @ ..] = &self.body[..] else { return None };
        if rest.is_empty() || self.header().is_some() {
            return None;
        }
        let has_marks =
            |row: &&Row| columns.iter().all(|&at| row.cell(at).contains(['.', ',', 'e']));
        match counts_from(columns.iter().map(|&at| first.cell(at)))? {
            0 if rest.iter().all(has_marks) => {
                Some(columns.len() > 2 || (columns.len() == 2 && rest.len() >= MANY))
            }
            0 if columns.len() > 2 => Some(false),
            1800..2200 if columns.len() > 1 => Some(first.kind(self.left) == Kind::Word),
            _ => None,
        }
    }
}
