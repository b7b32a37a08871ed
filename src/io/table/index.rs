//! Tells a column of numbers that only labels the rows from one of data.

use std::collections::HashSet;

use super::dialect::Dialect;
use super::layout::Layout;
use super::number::{Kind, is_counting};
use super::text::Row;
use crate::io::{Error, Reader, Result, Role};

/// Names of a column that numbers the rows.
const NAMES: [&str; 6] = ["#", "id", "idx", "index", "no.", "row"];

/// Words that end the name of a column of identifiers, as in `store_id`, `ZipCode` or `Order No`.
const IDENTIFIERS: [&str; 14] = [
    "id", "uid", "fid", "objectid", "geoid", "code", "key", "no", "nr", "zip", "zipcode",
    "postcode", "fips", "sku",
];

/// pandas writes `101.0` once a column has had a missing value.
fn is_identity(cell: &str) -> bool {
    is_whole(cell.strip_suffix(".0").or(cell.strip_suffix(",0")).unwrap_or(cell))
}

fn is_whole(cell: &str) -> bool {
    !cell.is_empty() && cell.bytes().all(|byte| byte.is_ascii_digit())
}

fn names_identifiers(name: &str) -> bool {
    let mut spaced = String::new();
    for (before, c) in " ".chars().chain(name.chars()).zip(name.chars()) {
        spaced.extend((before.is_lowercase() && c.is_uppercase()).then_some(' '));
        spaced.extend(c.to_lowercase());
    }
    let words: Vec<_> =
        spaced.split([' ', '_', '-', '.']).filter(|word| !word.is_empty()).collect();
    match words[..] {
        // On its own it is likelier a count of those who said so, or Norway.
        ["no"] => false,
        ["id", ..] => true,
        [.., last] => IDENTIFIERS.contains(&last),
        [] => false,
    }
}

/// Whether the column `at`, which has data before it, holds whole numbers under a name such as
/// `store_id`. A matrix has none there: its columns may well be called `ID` and `NO`.
pub(super) fn is_identifier(
    at: usize,
    names: &[String],
    layout: &Layout<'_>,
    reader: &Reader,
    role: Role,
) -> bool {
    (role == Role::Points || (role == Role::Vector && layout.body.len() > 1))
        && reader.row_labels != Some(false)
        && names.get(at).is_some_and(|name| names_identifiers(name))
        && layout.body.iter().all(|row| is_identity(row.cell(at)))
}

/// Whether the row `above`, one cell shorter than the others, is a header as R writes it, with no
/// name over the row labels. It could also be a title.
pub(super) fn has_row_names(
    layout: &Layout<'_>,
    above: &Row,
    reader: &Reader,
    dialect: Dialect,
    role: Role,
    notes: &mut Vec<String>,
) -> Result<bool> {
    let body = &layout.body;
    if body.iter().all(|row| row.is_text(0)) && above.is_text(0) && !dialect.sheet {
        return Ok(true);
    }
    if above.len() < 2 && role != Role::Vector {
        return Ok(false);
    }
    if counts_rows(layout) || body[0].kind(0) == Kind::Word {
        return Ok(true);
    }
    let labels: HashSet<_> =
        body.iter().map(|row| row.cell(0)).filter(|cell| is_whole(cell)).collect();
    if labels.len() < body.len() || above.line + 1 < body[0].line || reader.row_labels.is_some() {
        return Ok(reader.row_labels == Some(true));
    }
    // A title has no delimiters, unless they are spaces.
    let has_fractions = |at: usize| body.iter().any(|row| row.cell(at).contains(['.', ',']));
    let is_likely = (dialect.syntax.delimiter != b' ' && above.len() > 1)
        || (1..=above.len()).all(has_fractions);
    if is_likely && matches!(role, Role::Points | Role::Vector) && body.len() > 1 {
        notes
            .push("its header is one name short; if column 1 is data, pass --row-labels no".into());
        return Ok(true);
    }
    if role == Role::Points && reader.columns.is_empty() {
        let cause = "is a title, or a header with no name over the row labels; pass --row-labels \
                     no or --row-labels yes";
        return Err(Error::on_line(above.line, cause));
    }
    Ok(false)
}

/// Whether the first column counts up from 0 or 1.
pub(super) fn counts_rows(layout: &Layout<'_>) -> bool {
    layout.body.len() > 1 && is_counting(layout.body.iter().map(|row| row.cell(layout.left)))
}

/// Whether the column `at`, which has no data before it, labels the rows. `names` are the header's.
pub(super) fn is_index(
    at: usize,
    names: &[String],
    layout: &Layout<'_>,
    reader: &Reader,
    role: Role,
) -> bool {
    let Layout { body, left, width, .. } = layout;
    let holds = |at: usize, kind: Kind| {
        2 * body.iter().filter(|row| row.kind(at) == kind).count() > body.len()
    };
    let data_after = (at + 1..*width).filter(|&at| holds(at, Kind::Number)).count();
    if at + 1 >= *width || reader.row_labels == Some(false) {
        return false;
    }
    if at == *left && reader.row_labels == Some(true) {
        return role != Role::Vector || body.len() > 1;
    }
    let counts = at == *left && counts_rows(layout);
    let has = |wanted: &str| names.iter().any(|name| name.eq_ignore_ascii_case(wanted));
    // A comment or a title may start with any word, so the cells must look the part too.
    let looks_it = || match layout.header() {
        Some(_) => body.iter().all(|row| is_identity(row.cell(at))),
        None => counts,
    };
    let is_named_after = || names.last().is_some_and(|name| !name.is_empty());
    let is_named = match names.get(at).map(|name| name.to_lowercase()).as_deref() {
        None => false,
        Some("") if at == *left => true,
        // A further level of an index that has no names.
        Some("") => names[..at].iter().all(String::is_empty) && is_named_after() && looks_it(),
        // A pixel's place.
        Some("row") if has("col") || has("column") => false,
        Some(name) => {
            let is_identifier =
                names_identifiers(&names[at]) && (role != Role::Vector || body.len() > 1);
            (NAMES.contains(&name) || name.starts_with("unnamed: 0") || is_identifier) && looks_it()
        }
    };
    // Digits that are text, or padded with zeros, beside numbers that are neither.
    let is_padded = |cell: &str| is_whole(cell) && cell.len() > 1 && cell.starts_with('0');
    let is_code = |at: usize| {
        body.iter().all(|row| is_whole(row.cell(at)))
            && (body.iter().all(|row| row.is_text(at))
                || body.iter().any(|row| is_padded(row.cell(at))))
    };
    let is_plain = |at: usize| body.iter().all(|row| !row.is_text(at) && !is_padded(row.cell(at)));
    let is_coded = body.len() > 1 && at == *left && is_code(at) && is_plain(*width - 1);
    is_named
        || is_coded
        || counts && (holds(at + 1, Kind::Word) || role == Role::Vector && data_after == 1)
}
