//! Reads the rows of numbers, on all threads if the table is large.

use rayon::prelude::*;

use super::columns::Columns;
use super::dialect::Dialect;
use super::number::{Kind, is_number, kind, parse_number, withheld};
use super::text::{Row, Rows};
use crate::io::data::reserve;
use crate::io::error::{counted, quoted};
use crate::io::{Decimal, Error, Result};

/// Text for one task. Larger pieces cost fewer set-ups; smaller ones keep their numbers in cache.
const PIECE_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Body {
    pub values: Vec<f64>,
    /// The line of each row.
    pub lines: Vec<usize>,
    /// Row after row, one for each column of labels.
    pub labels: Vec<String>,
}

pub(super) struct Parser<'a> {
    pub dialect: Dialect,
    pub decimal: Decimal,
    pub columns: &'a Columns,
    /// The line that `text` starts on.
    pub first_line: usize,
}

impl Parser<'_> {
    pub fn parse(&self, text: &str) -> Result<Body> {
        // A quoted cell may hold a line end, so text with quotes cannot be cut at just any.
        if text.len() <= PIECE_BYTES || text.contains('"') {
            return self.parse_piece(text, self.first_line);
        }
        let mut pieces = Vec::new();
        let (mut rest, mut line) = (text, self.first_line);
        while !rest.is_empty() {
            let mut beyond = rest.bytes().skip(PIECE_BYTES);
            let end = beyond.position(|byte| byte == b'\n').map(|at| PIECE_BYTES + at + 1);
            let (piece, after) = rest.split_at(end.unwrap_or(rest.len()));
            pieces.push((piece, line));
            (rest, line) = (after, line + piece.matches('\n').count());
        }
        // A few pieces at a time, so that the numbers are never held twice.
        let mut body = Body::default();
        for wave in pieces.chunks(4 * rayon::current_num_threads()) {
            let parts: Vec<_> =
                wave.par_iter().map(|&(piece, line)| self.parse_piece(piece, line)).collect();
            for part in parts {
                let part = part?;
                reserve(&mut body.values, part.values.len())?;
                reserve(&mut body.lines, part.lines.len())?;
                reserve(&mut body.labels, part.labels.len())?;
                body.values.extend(part.values);
                body.lines.extend(part.lines);
                body.labels.extend(part.labels);
            }
        }
        Ok(body)
    }

    fn parse_piece(&self, text: &str, first_line: usize) -> Result<Body> {
        let Columns { chosen, empty, labels, count, .. } = self.columns;
        let mut rows = Rows::new(text, self.dialect.syntax, first_line);
        let (mut body, mut row) = (Body::default(), Row::default());
        while rows.advance(&mut row) {
            if row.unclosed {
                return Err(Error::on_line(row.line, "a quote is never closed"));
            }
            let length = row.len();
            if length == 0 || row.is_comment() {
                continue;
            }
            if length > *count {
                return Err(self.ragged(&row));
            }
            if let Some(&at) = empty.iter().find(|&&at| !row.cell(at).is_empty()) {
                let cause = format!("{} is in a column that is empty above", quoted(row.cell(at)));
                return Err(self.dialect.error(&row, at, cause));
            }
            reserve(&mut body.values, chosen.len())?;
            for &at in chosen {
                let is_typed = self.dialect.is_typed(&row, at);
                let decimal = if is_typed { Decimal::Point } else { self.decimal };
                let value = parse_number(row.cell(at), decimal);
                body.values.push(value.ok_or_else(|| self.unreadable(&row, at))?);
            }
            reserve(&mut body.lines, 1)?;
            reserve(&mut body.labels, labels.len())?;
            body.lines.push(row.line);
            body.labels.extend(labels.iter().map(|&at| row.cell(at).to_owned()));
        }
        Ok(body)
    }

    fn ragged(&self, row: &Row) -> Error {
        let (cells, count) = (counted(row.len(), "cell"), self.columns.count);
        let place = if self.dialect.sheet { "row" } else { "line" };
        let cause = format!("has {cells} where other rows have {count}");
        Error::at(format_args!("{place} {}", row.line), cause)
    }

    #[cold]
    fn unreadable(&self, row: &Row, at: usize) -> Error {
        let cell = row.cell(at);
        if let Some(cause) = withheld(cell) {
            return self.dialect.error(row, at, cause);
        }
        let hint = match kind(cell) {
            Kind::Empty if !row.has_cell(at) && !self.dialect.sheet => return self.ragged(row),
            Kind::Empty => return self.dialect.error(row, at, "the cell is empty"),
            _ if is_number(cell) => " with the decimal mark of the other cells (see --decimal)",
            _ if cell.parse::<f64>().is_ok() => " that 64 bits can hold",
            Kind::Word if self.dialect.sheet && !row.is_text(at) && cell.contains(':') => {
                "; if it is a duration, pass --duration-unit"
            }
            Kind::Word if row.line == self.first_line => "; if this is a header, pass --header yes",
            Kind::Word if at == 0 && self.columns.count > 1 => {
                "; if this column holds labels, pass --row-labels yes"
            }
            _ => "",
        };
        self.dialect.error(row, at, format_args!("{} is not a number{hint}", quoted(cell)))
    }
}
