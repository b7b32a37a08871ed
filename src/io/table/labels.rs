//! Lists of words, such as the block of each constraint.

use std::collections::HashMap;

use super::number::Kind;
use super::text::Rows;
use crate::io::Reader;
use crate::io::data::{Data, Values};
use crate::io::error::quoted;

/// Reads one row, or the last column, and numbers its distinct labels in order of appearance.
/// Returns nothing if the labels are numbers already.
pub(super) fn read(text: &str, reader: &Reader) -> Option<Data> {
    let found = b"\t;".iter().copied().find(|&delimiter| text.as_bytes().contains(&delimiter));
    let delimiter = reader.delimiter.or(found).filter(u8::is_ascii).unwrap_or(b',');
    let rows: Vec<_> =
        Rows::new(text, delimiter.into(), 1).filter(|row| !row.is_comment()).collect();
    let mut labels: Vec<_> = match &rows[..] {
        [only] => only.cells().collect(),
        _ => rows.iter().map(|row| row.cell(row.len() - 1)).collect(),
    };
    if rows.last().is_none_or(|row| row.kind(row.len() - 1) != Kind::Word) {
        return None;
    }
    let mut notes = Vec::new();
    if reader.rows.is_some_and(|rows| rows > 0 && rows + 1 == labels.len()) {
        notes.push(format!("skipped {} as a header", quoted(labels.remove(0))));
    }
    let mut numbers = HashMap::new();
    let mut number = |label| {
        let next = numbers.len() as f64;
        *numbers.entry(label).or_insert(next)
    };
    let values: Vec<_> = labels.into_iter().map(&mut number).collect();
    Some(Data { notes, ..Data::new(vec![values.len()], Values::Double(values)) })
}
