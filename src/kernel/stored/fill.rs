//! Computing the entries that a kernel stores.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::Part;
use crate::cost::scan::{Row, for_each};
use crate::cost::{Cost, Scan};
use crate::simd::{self, Aligned, Real, WIDTH};

/// Rows read to estimate how many entries matter.
const SAMPLES: usize = 12;

/// Writes the places of a row's entries that are within the cutoff, and returns their count.
fn within(row: &Row<'_>, cutoff: f64, places: &mut Vec<u32>) -> usize {
    places.resize(row.exponents.len() + WIDTH, 0);
    // So that the largest entry stays in, even where the cutoff is lost in rounding.
    simd::select(row.exponents, row.bias, (row.top - cutoff).next_down(), places)
}

/// About how many entries are within the cutoff.
pub(in crate::kernel) fn estimate_entries(cost: &Cost<'_>, scan: &Scan<'_>) -> f64 {
    let rows = cost.shape().0;
    let (samples, mut kept, mut places) = (SAMPLES.min(rows), 0, Vec::new());
    for place in (0..samples).map(|at| (2 * at + 1) * rows / (2 * samples)) {
        scan.part(cost, place..place + 1, 0, &mut |row| {
            kept += within(row, scan.cutoff, &mut places)
        });
    }
    kept as f64 * rows as f64 / samples.max(1) as f64
}

pub(super) fn store_dense<T: Real>(
    cost: &Cost<'_>,
    scan: &Scan<'_>,
    parts: &mut [Part],
    storage: &mut Aligned<T>,
    floor: f64,
) {
    let scan = Scan { cutoff: f64::INFINITY, bias: None, ..*scan };
    let width = scan.v.len().next_multiple_of(WIDTH);
    let length = |part: &Part| part.height() * width;
    let mut rest = storage.resize(parts.iter().map(length).sum());
    let shares =
        parts.iter_mut().filter_map(|part| Some((rest.split_off_mut(..length(part))?, part)));
    for_each(&mut shares.collect::<Vec<_>>(), |(matrix, part)| {
        let mut spread = Vec::new();
        scan.part(cost, part.places.clone(), 0, &mut |row| {
            if let Some(columns) = row.columns {
                spread.clear();
                spread.resize(width, f64::NEG_INFINITY);
                columns.iter().zip(&*row.exponents).for_each(|(&at, &x)| spread[at as usize] = x);
            }
            let exponents = if row.columns.is_some() { &spread } else { &*row.exponents };
            let out = &mut matrix[part.rows.len() * width..][..width];
            simd::store_exp(out, exponents, row.top.max(f64::MIN), floor);
            part.rows.push(row.number as u32);
            part.tops.push(row.top);
        });
        matrix[part.rows.len() * width..].fill(T::zero());
    });
}

/// Returns false if there turn out to be more than `most` entries.
pub(super) fn store_sparse(
    cost: &Cost<'_>,
    scan: &Scan<'_>,
    parts: &mut [Part],
    most: f64,
) -> bool {
    let total = AtomicUsize::new(0);
    for_each(parts, |part| {
        let (mut places, mut values) = (Vec::new(), Vec::new());
        scan.part(cost, part.places.clone(), 0, &mut |row| {
            if total.load(Relaxed) as f64 > most {
                return;
            }
            let count = within(row, scan.cutoff, &mut places);
            total.fetch_add(count, Relaxed);
            let places = &mut places[..count];
            values.clear();
            values.extend(places.iter().map(|&at| row.exponents[at as usize]));
            simd::exp_sum(&mut values, row.top, f64::NEG_INFINITY);
            if let Some(columns) = row.columns {
                places.iter_mut().for_each(|at| *at = columns[*at as usize]);
            }
            part.sparse.push(places, &values);
            part.rows.push(row.number as u32);
            part.tops.push(row.top);
        });
    });
    total.into_inner() as f64 <= most
        && parts.iter().all(|part| part.rows.len() == part.places.len())
}
