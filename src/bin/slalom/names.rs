//! Matches one file's labels to another's.

use std::collections::HashMap;

/// How a list of labels stands to the one that it must fit.
pub enum Match {
    /// Nothing speaks against the order that it has.
    InPlace,
    /// The same labels in another order: where each wanted one is.
    Reordered(Vec<usize>),
    /// Some labels are shared and out of place, but these may be chance.
    Doubtful,
    /// Most labels are shared and some are out of place, so this stranger is likely a slip.
    Stranger(String),
}

pub fn compare(wanted: &[String], found: &[String]) -> Match {
    let [lower_wanted, lower_found] = [wanted, found]
        .map(|names| names.iter().map(|name| name.to_lowercase()).collect::<Vec<_>>());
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
    match places.into_values().min() {
        _ if order.iter().zip(0..).all(|(place, at)| place.is_none_or(|place| place == at)) => {
            Match::InPlace
        }
        _ if !are_distinct || counts_from(0) || counts_from(1) => Match::Doubtful,
        None => Match::Reordered(shared().copied().collect()),
        Some(at) if are_words && 2 * shared().count() > found.len() => {
            Match::Stranger(found[at].clone())
        }
        Some(_) => Match::Doubtful,
    }
}
