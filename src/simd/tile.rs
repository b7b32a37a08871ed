//! Leaves for points in many dimensions, where a tile of entries starts as a matrix product.

use super::Real;
use super::fused::GROUP;
use super::lanes::{LEAST_EXPONENT, Lanes, WIDTH};

/// Entries below this exponent are zero in `f32`, so that none is subnormal.
pub(crate) const SINGLE_FLOOR: f64 = -85.0;

#[inline(always)]
pub(super) fn tile_entries<L: Lanes, T: Real>(
    products: &mut [T],
    v: &[f64],
    rate: f64,
    squares: &[f64],
) -> [f64; 3] {
    let (products, v) = (products.as_chunks_mut::<WIDTH>().0, v.as_chunks::<WIDTH>().0);
    let (rate, squares) = (L::splat(rate), squares.as_chunks::<WIDTH>().0);
    let mut top = L::splat(f64::MIN);
    for (product, v) in products.iter().zip(v) {
        top = T::load::<L>(product).mul_add(rate, L::load(v)).max(top);
    }
    let (top, mut sum, mut cost) = (top.largest(), L::splat(0.0), L::splat(0.0));
    for (at, (out, v)) in products.iter_mut().zip(v).enumerate() {
        let product = T::load::<L>(out);
        let exponent = product.mul_add(rate, L::load(v)).sub(L::splat(top));
        let entry = T::exp_lanes(exponent, LEAST_EXPONENT);
        sum = sum.add(entry);
        if let Some(squares) = squares.get(at) {
            cost = product.mul_add(L::splat(-2.0), L::load(squares)).mul_add(entry, cost);
        }
        *out = T::narrow(entry.array());
    }
    [top, sum.sum(), cost.sum()]
}

#[inline(always)]
pub(super) fn add_rows<L: Lanes, T: Real>(rows: &[T], weights: &[f64], sums: &mut [f64]) {
    let sums = sums.as_chunks_mut::<WIDTH>().0;
    let (width, rows) = (sums.len(), rows.as_chunks::<WIDTH>().0);
    for (group, weights) in rows.chunks_exact(GROUP * width).zip(weights.as_chunks::<GROUP>().0) {
        let rows: [_; GROUP] = std::array::from_fn(|row| &group[row * width..][..width]);
        for (at, sum) in sums.iter_mut().enumerate() {
            let mut total = L::load(sum);
            for row in 0..GROUP {
                total = T::load::<L>(&rows[row][at]).mul_add(L::splat(weights[row]), total);
            }
            *sum = total.array();
        }
    }
}

#[inline(always)]
pub(super) fn squares<L: Lanes, T: Real>(
    out: &mut [f64],
    products: &[T],
    factor: f64,
    columns: &[f64],
    row: f64,
    share: f64,
) -> bool {
    let ((whole, tail), mut cancelled) = (out.as_chunks_mut::<WIDTH>(), 0);
    let (products, columns) = (products.as_chunks::<WIDTH>().0, columns.as_chunks::<WIDTH>().0);
    let count = whole.len();
    for at in 0..count + usize::from(!tail.is_empty()) {
        let size = L::load(&columns[at]).add(L::splat(row));
        let square = T::load::<L>(&products[at]).mul_add(L::splat(factor), size);
        cancelled |= square.below(size.mul(L::splat(share)));
        match whole.get_mut(at) {
            Some(out) => *out = square.array(),
            None => square.store_tail(tail),
        }
    }
    cancelled != 0
}

#[inline(always)]
pub(super) fn squared_distance<L: Lanes>(x: &[f64], y: &[f64]) -> f64 {
    let ((x, x_tail), (y, y_tail)) = (x.as_chunks::<WIDTH>(), y.as_chunks::<WIDTH>());
    let mut sum = L::splat(0.0);
    for (x, y) in x.iter().zip(y) {
        let gap = L::load(x).sub(L::load(y));
        sum = gap.mul_add(gap, sum);
    }
    sum.sum() + x_tail.iter().zip(y_tail).map(|(x, y)| (x - y) * (x - y)).sum::<f64>()
}
