//! Tells a column of numbers that only labels the rows from one of data.

use super::layout::Layout;
use super::number::{Kind, counts_from};
use crate::io::{Reader, Role};

/// Names of a column that numbers the rows.
const NAMES: [&str; 6] = ["#", "id", "idx", "index", "no.", "row"];

/// Whether the first column counts up from 0 or 1.
pub(super) fn counts_rows(layout: &Layout<'_>) -> bool {
    let cells = layout.body.iter().map(|row| row.cell(layout.left));
    layout.body.len() > 1 && matches!(counts_from(cells), Some(0 | 1))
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
        Some(_) => body.iter().all(|row| row.cell(at).parse::<u64>().is_ok()),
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
        Some(name) => (NAMES.contains(&name) || name.starts_with("unnamed: 0")) && looks_it(),
    };
    is_named || counts && (holds(at + 1, Kind::Word) || role == Role::Vector && data_after == 1)
}
