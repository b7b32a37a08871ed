//! Matches one file's labels to another's.

use std::collections::{HashMap, HashSet};

/// How a list of labels stands to the one that it must fit.
pub enum Match {
    /// Nothing speaks against the order that it has.
    InPlace,
    /// The same labels in another order: where each wanted one is.
    Reordered(Vec<usize>),
    /// Some labels are shared and out of place, but these may be chance; or none is shared.
    Doubtful,
    /// Half the labels or more are shared and some are out of place, so this stranger is likely a slip.
    Stranger(String),
}

/// A label without the differences that programs make: letter case, `7.0` for `7`, and midnight
/// after a date.
fn plain(name: &str) -> String {
    let name = name.to_lowercase();
    let is_dated = name.starts_with(|c: char| c.is_ascii_digit());
    let endings = [" 00:00:00", "t00:00:00", ".0"].iter().filter(|_| is_dated);
    let bare = endings.filter_map(|ending| name.strip_suffix(ending)).next();
    bare.map(str::to_owned).unwrap_or(name)
}

/// Of a table's columns of labels, the first that has the most of the `wanted` ones.
pub fn likeliest<'a>(
    wanted: &[String],
    columns: impl Iterator<Item = &'a [String]>,
) -> &'a [String] {
    let wanted: HashSet<_> = wanted.iter().map(|name| plain(name)).collect();
    let strangers = |names: &&[String]| {
        let names: HashSet<_> = names.iter().map(|name| plain(name)).collect();
        wanted.difference(&names).count()
    };
    columns.min_by_key(strangers).unwrap_or_default()
}

fn is_date(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_digit()) && name.matches(['-', '/', '.']).count() >= 2
}

pub fn compare(wanted: &[String], found: &[String]) -> Match {
    let [lower_wanted, lower_found] =
        [wanted, found].map(|names| names.iter().map(|name| plain(name)).collect::<Vec<_>>());
    if wanted.len() != found.len() || lower_wanted == lower_found {
        return Match::InPlace;
    }
    let mut places: HashMap<_, _> = lower_found.iter().zip(0..).collect();
    let are_distinct = places.len() == found.len();
    let order: Vec<Option<usize>> = lower_wanted.iter().map(|name| places.remove(name)).collect();
    let shared = || order.iter().flatten();
    // Rows that are merely counted, as pandas and R do unasked, claim nothing about their order.
    let counts_from =
        |first: usize| found.iter().zip(first..).all(|(name, at)| name.parse() == Ok(at));
    let are_words = found.iter().any(|name| name.parse::<f64>().is_err());
    let are_dates = |names: &[String]| names.iter().all(|name| is_date(name));
    match places.into_values().min() {
        // Two ways of writing dates cannot be matched, and either file may be in any order.
        _ if shared().count() == 0 && are_dates(wanted) && are_dates(found) => Match::Doubtful,
        _ if order.iter().zip(0..).all(|(place, at)| place.is_none_or(|place| place == at)) => {
            Match::InPlace
        }
        _ if !are_distinct || counts_from(0) || counts_from(1) => Match::Doubtful,
        None => Match::Reordered(shared().copied().collect()),
        Some(at) if are_words && 2 * shared().count() >= found.len() => {
            Match::Stranger(found[at].clone())
        }
        Some(_) => Match::Doubtful,
    }
}
