//! What one cell holds.

use crate::io::Decimal;

/// Stands for a worksheet's formula whose result is not in the file, as scripts write them.
pub(in crate::io) const UNSAVED: &str = "#FORMULA!";
/// Stands for a worksheet's duration, when no unit was given to read it in.
pub(in crate::io) const DURATION: &str = "#DURATION!";

/// Why a cell that stands for a worksheet's number has no value.
pub(super) fn withheld(cell: &str) -> Option<&'static str> {
    match cell {
        UNSAVED => Some(
            "the formula's result is not saved; open the workbook in a spreadsheet, recalculate \
             and save it",
        ),
        DURATION => Some("is a duration; pass --duration-unit seconds, minutes, hours or days"),
        _ => None,
    }
}

/// Whether the cell is a number, or stands for a worksheet's.
pub(in crate::io) fn holds_number(cell: &str) -> bool {
    is_number(cell) || withheld(cell).is_some()
}

/// What a cell was meant to be, which decides the table's layout. A mistyped number must stop the
/// reading, not pass for a label.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Empty,
    /// A stand-in for a number, such as `n/a` or `#DIV/0!`.
    Missing,
    /// A number, or nearly one, such as `12%`.
    Number,
    Word,
}

pub(super) fn kind(cell: &str) -> Kind {
    const MISSING: [&str; 12] =
        ["n/a", "na", "n.a.", "<na>", "#n/a", "null", "none", "\\n", "-", "?", ".", ".."];
    let is_error = cell.len() > 4
        && cell.starts_with('#')
        && cell.ends_with(['!', '?'])
        && !cell.contains(|c: char| c.is_lowercase() || c == ' ');
    let bare = cell.trim_matches(|c| "$€£¥%()<>~-' ".contains(c));
    if cell.is_empty() {
        Kind::Empty
    } else if is_error || MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word)) {
        Kind::Missing
    } else if is_number(cell) || is_number(bare) || is_run_of_numbers(cell) {
        Kind::Number
    } else {
        Kind::Word
    }
}

/// Whether the cell is a number with either decimal mark.
pub(super) fn is_number(cell: &str) -> bool {
    [Decimal::Point, Decimal::Comma].iter().any(|&mark| parse_number(cell, mark).is_some())
}

/// Whether the cell holds numbers and delimiters only, as when the wrong delimiter split its row.
pub(super) fn is_run_of_numbers(cell: &str) -> bool {
    let mut pieces = cell.split([',', ';', ' ', '\t', '[', ']']).filter(|piece| !piece.is_empty());
    let is_plain = |piece: &str| piece.parse::<f64>().is_ok();
    pieces.next().is_some_and(is_plain) && pieces.all(is_plain)
}

/// Reads a number as programs, spreadsheets and people write it. `inf` and `nan` are numbers here;
/// digits that overflow are not.
#[inline]
pub(in crate::io) fn parse_number(cell: &str, decimal: Decimal) -> Option<f64> {
    match cell.parse::<f64>() {
        Ok(value) if value.is_finite() && (decimal == Decimal::Point || !cell.contains('.')) => {
            Some(value)
        }
        _ => parse_unusual(cell, decimal),
    }
}

fn parse_unusual(cell: &str, decimal: Decimal) -> Option<f64> {
    let (mark, group) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    let mut plain = String::with_capacity(cell.len());
    // The digits since the last thousands separator, while still in the whole part.
    let (mut digits, mut grouped, mut whole) = (0, false, true);
    for c in cell.chars() {
        let c = match c {
            '\u{2212}' | '\u{2013}' => '-',
            '\u{ff01}'..='\u{ff5e}' => char::from_u32(c as u32 - 0xfee0)?,
            'd' | 'D' => 'e',
            _ => c,
        };
        if c == group || matches!(c, ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '\u{2019}') {
            let leads =
                (1..=3).contains(&digits) && !plain.trim_matches(['+', '-']).starts_with('0');
            if !whole || !(if grouped { digits == 3 } else { leads }) {
                return None;
            }
            (digits, grouped) = (0, true);
            continue;
        }
        if whole && c.is_ascii_digit() {
            digits += 1;
        } else if !plain.is_empty() || !matches!(c, '+' | '-') {
            whole = false;
        }
        match c {
            '∞' => plain.push_str("inf"),
            _ => plain.push(if c == mark { '.' } else { c }),
        }
    }
    let value: f64 = plain.parse().ok().filter(|_| !grouped || digits == 3)?;
    (value.is_finite() || !plain.contains(|c: char| c.is_ascii_digit())).then_some(value)
}

/// The first of `cells`, if they are whole numbers that rise by one, as an index does.
pub(super) fn counts_from<'a>(cells: impl IntoIterator<Item = &'a str>) -> Option<u64> {
    let mut numbers = cells.into_iter().map(|cell| cell.parse::<u32>().ok().map(u64::from));
    let first = numbers.next()??;
    numbers.zip(first + 1..).all(|(number, next)| number == Some(next)).then_some(first)
}

/// Whether `cells` count up from 0 or 1.
pub(super) fn is_counting<'a>(cells: impl IntoIterator<Item = &'a str>) -> bool {
    matches!(counts_from(cells), Some(0 | 1))
}
