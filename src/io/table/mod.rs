//! Tables of numbers in text, with whatever people and programs put around them.
//!
//! The first rows decide the dialect, the layout and the columns. Every later row must fit them:
//! whatever is skipped gets a note, and a row that might be broken data is never skipped.

mod body;
mod columns;
mod dialect;
mod encoding;
mod index;
mod labels;
mod layout;
mod number;
mod text;

use body::Parser;
use columns::Columns;
use dialect::{Dialect, find_decimal};
pub(super) use encoding::decode;
use layout::{Layout, is_total};
use number::Kind;
pub(super) use number::{DURATION, UNSAVED, holds_number, parse_number};
pub(super) use text::TEXT;
use text::{Row, Rows, sample};

use super::data::{Data, Origin, Values};
use super::error::{counted, quoted};
use super::{Error, Reader, Result, Role};

/// Reads a table from `text`, which stands for a worksheet if `sheet` is set.
pub(super) fn read(text: &str, reader: &Reader, role: Role, sheet: bool) -> Result<Data> {
    if role == Role::Labels {
        return labels::read(text, reader)
            .map_or_else(|| read(text, reader, Role::Vector, sheet), Ok);
    }
    let mut notes = Vec::new();
    let dialect = Dialect::detect(text, reader, role, sheet, &mut notes)?;
    let sample = sample(text, dialect.syntax);
    let layout = Layout::detect(&sample, reader, role)?;
    let first = layout.body[0];
    if first.line > 1 {
        let header = layout.header().or(layout.above.last().copied());
        let shown = header.map_or(String::new(), |row| format!(" ({})", excerpt(row)));
        notes.push(format!("skipped {} above the numbers{shown}", counted(first.line - 1, "line")));
    }
    let columns = Columns::detect(&layout, reader, role, dialect, &mut notes)?;
    let text = without_footer(&text[first.start..], dialect, &layout, &mut notes);
    let decimal = match reader.decimal {
        Some(decimal) => decimal,
        None => find_decimal(text, first.line, dialect, &columns.chosen)?,
    };
    let mut body =
        Parser { dialect, decimal, columns: &columns, first_line: first.line }.parse(text)?;

    let width = columns.chosen.len();
    let spanned = body.lines.last().map_or(0, |last| last + 1 - first.line);
    if spanned > body.lines.len() {
        let skipped = counted(spanned - body.lines.len(), "line");
        notes.push(format!("skipped {skipped} without numbers between the rows"));
    }
    if let Some(likely) = layout.doubt(&columns.chosen).filter(|_| reader.header.is_none()) {
        let shown = format!("line {} ({})", first.line, excerpt(first));
        if reader.rows.is_some_and(|rows| rows + 1 == body.lines.len()) {
            notes.push(format!("skipped {shown} as a header, since there is one row too many"));
            body.values.drain(..width);
            body.lines.remove(0);
            body.labels.drain(..columns.labels.len());
        } else if likely && reader.rows.is_none() {
            let cause = "could be a header or numbers; pass --header yes or --header no";
            return Err(Error::at(shown, cause));
        } else if reader.rows.is_none() || likely {
            notes.push(format!("read {shown} as numbers; if it is a header, pass --header yes"));
        }
    }
    let name = |&at: &usize| columns.names.get(at).cloned();
    let mut row_labels = vec![Vec::new(); columns.labels.len()];
    for (label, at) in body.labels.into_iter().zip((0..row_labels.len()).cycle()) {
        row_labels[at].push(label);
    }
    let shape = vec![body.lines.len(), width];
    Ok(Data {
        column_names: columns.chosen.iter().map(name).collect::<Option<_>>().unwrap_or_default(),
        row_labels,
        notes,
        origin: Origin::Table { lines: body.lines, columns: columns.chosen, sheet },
        ..Data::new(shape, Values::Double(body.values))
    })
}

fn excerpt(row: &Row) -> String {
    quoted(&row.cells().take(24).collect::<Vec<_>>().join(", "))
}

/// Cuts a row of totals, and lines of words too short to be rows, from the end of `text`.
fn without_footer<'a>(
    mut text: &'a str,
    dialect: Dialect,
    layout: &Layout<'_>,
    notes: &mut Vec<String>,
) -> &'a str {
    const LONGEST_FOOTER: usize = 20;
    let padding = |c: char| c.is_whitespace() || c == char::from(dialect.syntax.delimiter);
    for _ in 0..LONGEST_FOOTER {
        let Some(start) = text.trim_end_matches(padding).rfind('\n') else { break };
        let Some(row) = Rows::new(&text[start..], dialect.syntax, 1).next() else { break };
        let is_remark = row.len() < layout.width
            && row.count(Kind::Word) > 0
            && row.count(Kind::Number) + row.count(Kind::Missing) == 0;
        let has_open_quote = text[start..].matches('"').count() % 2 == 1;
        if has_open_quote || !(is_remark || row.is_comment() || is_total(row.cell(layout.left))) {
            break;
        }
        notes.push(format!("skipped {} below the numbers", excerpt(&row)));
        text = &text[..start];
    }
    text
}
