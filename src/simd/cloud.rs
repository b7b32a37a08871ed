//! Leaves for point clouds. Points are packed in eights, axis by axis within each eight.

use super::fused::GROUP;
use super::lanes::{LEAST_EXPONENT, Lanes, WIDTH};

/// How coordinates' differences make a distance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Norm {
    Squared,
    Euclidean,
    Cityblock,
}

impl Norm {
    /// One distance, in scalar arithmetic.
    pub fn between(self, x: &[f64], y: &[f64]) -> f64 {
        let gaps = x.iter().zip(y).map(|(x, y)| x - y);
        match self {
            Self::Squared => gaps.map(|gap| gap * gap).sum(),
            Self::Euclidean => Self::Squared.between(x, y).sqrt(),
            Self::Cityblock => gaps.map(f64::abs).sum(),
        }
    }

    /// The distances from `point` to eight packed points.
    #[inline(always)]
    fn to_eight<L: Lanes>(self, point: &[f64], eight: &[[f64; WIDTH]]) -> L {
        let mut sum = L::splat(0.0);
        for (&x, y) in point.iter().zip(eight) {
            let (x, y) = (L::splat(x), L::load(y));
            let gap = x.sub(y);
            sum = match self {
                Self::Cityblock => sum.add(gap.max(y.sub(x))),
                _ => gap.mul_add(gap, sum),
            };
        }
        if self == Self::Euclidean { sum.sqrt() } else { sum }
    }
}

#[inline(always)]
pub(super) fn distances<L: Lanes>(out: &mut [f64], point: &[f64], packed: &[f64], norm: Norm) {
    // Repeated so that the compiler unrolls the common dimensions.
    match point.len() {
        2 => distances_in::<L>(out, &point[..2], packed, norm),
        3 => distances_in::<L>(out, &point[..3], packed, norm),
        _ => distances_in::<L>(out, point, packed, norm),
    }
}

#[inline(always)]
fn distances_in<L: Lanes>(out: &mut [f64], point: &[f64], packed: &[f64], norm: Norm) {
    let eights = packed.as_chunks::<WIDTH>().0.chunks_exact(point.len());
    for (out, eight) in out.as_chunks_mut::<WIDTH>().0.iter_mut().zip(eights) {
        *out = norm.to_eight::<L>(point, eight).array();
    }
}

/// A group of rows against a list of columns. The entries are `exp(vⱼ − rate·distance − shiftᵢ)`.
#[derive(Clone, Copy)]
pub(crate) struct Block<'b> {
    pub rows: [&'b [f64]; GROUP],
    pub shifts: [f64; GROUP],
    pub packed: &'b [f64],
    /// Padded to whole vectors with `−∞`.
    pub v: &'b [f64],
    pub norm: Norm,
    pub rate: f64,
    /// Whether the sums of entry times distance are wanted.
    pub priced: bool,
}

#[inline(always)]
pub(super) fn block_entries<L: Lanes>(block: Block<'_>, out: &mut [f64]) -> [[f64; 2]; GROUP] {
    let common = Block { norm: Norm::Squared, priced: false, ..block };
    match (block.rows[0].len(), block.norm, block.priced) {
        (2, Norm::Squared, false) => block_entries_in::<L>(common, 2, out),
        (3, Norm::Squared, false) => block_entries_in::<L>(common, 3, out),
        (dimension, ..) => block_entries_in::<L>(block, dimension, out),
    }
}

#[inline(always)]
fn block_entries_in<L: Lanes>(
    block: Block<'_>,
    dimension: usize,
    out: &mut [f64],
) -> [[f64; 2]; GROUP] {
    let rows = block.rows.map(|row| &row[..dimension]);
    let eights = block.packed.as_chunks::<WIDTH>().0.chunks_exact(dimension);
    let out = out.as_chunks_mut::<WIDTH>().0.as_chunks_mut::<GROUP>().0;
    let (mut sums, mut costs) = ([L::splat(0.0); GROUP], [L::splat(0.0); GROUP]);
    for ((eight, v), out) in eights.zip(block.v.as_chunks::<WIDTH>().0).zip(out) {
        let mut distances = [L::splat(0.0); GROUP];
        for row in 0..GROUP {
            distances[row] = block.norm.to_eight(rows[row], eight);
        }
        for row in 0..GROUP {
            let shifted = L::load(v).sub(L::splat(block.shifts[row]));
            let entries =
                distances[row].mul_add(L::splat(-block.rate), shifted).exp(LEAST_EXPONENT);
            sums[row] = sums[row].add(entries);
            if block.priced {
                costs[row] = entries.mul_add(distances[row], costs[row]);
            }
            out[row] = entries.array();
        }
    }
    let mut totals = [[0.0; 2]; GROUP];
    for row in 0..GROUP {
        totals[row] = [sums[row].sum(), costs[row].sum()];
    }
    totals
}

#[inline(always)]
pub(super) fn add_block<L: Lanes>(entries: &[f64], weights: [f64; GROUP], sums: &mut [f64]) {
    let entries = entries.as_chunks::<WIDTH>().0.as_chunks::<GROUP>().0;
    for (sum, rows) in sums.as_chunks_mut::<WIDTH>().0.iter_mut().zip(entries) {
        let mut total = L::load(sum);
        for row in 0..GROUP {
            total = L::load(&rows[row]).mul_add(L::splat(weights[row]), total);
        }
        *sum = total.array();
    }
}
