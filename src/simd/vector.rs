//! Leaves that work on one or two vectors.

use super::Real;
use super::lanes::{LEAST_EXPONENT, Lanes, WIDTH};

/// Runs `$body` on each vector of the named slices and stores its value in `$out`, whose own lanes
/// it may read. Lanes past the end hold the given fills.
macro_rules! map_lanes {
    ($out:ident | $out_fill:expr $(, $input:ident | $fill:expr)* => $body:expr) => {{
        $(let $input = $input[..$out.len()].as_chunks::<WIDTH>();)*
        let (whole, tail) = $out.as_chunks_mut::<WIDTH>();
        for (_at, chunk) in whole.iter_mut().enumerate() {
            #[allow(unused_variables)]
            let $out = L::load(chunk);
            $(let $input = L::load(&$input.0[_at]);)*
            *chunk = $body.array();
        }
        if !tail.is_empty() {
            #[allow(unused_variables)]
            let $out = L::load_tail(tail, $out_fill);
            $(let $input = L::load_tail($input.1, $fill);)*
            $body.store_tail(tail);
        }
    }};
}

#[inline(always)]
pub(super) fn dot<L: Lanes, T: Real>(a: &[T], x: &[f64]) -> f64 {
    let length = a.len().min(x.len());
    let ((a, a_tail), (x, x_tail)) =
        (a[..length].as_chunks::<WIDTH>(), x[..length].as_chunks::<WIDTH>());
    let ((a, a_rest), (x, x_rest)) = (a.as_chunks::<4>(), x.as_chunks::<4>());
    let mut sums = [L::splat(0.0); 4];
    for (a, x) in a.iter().zip(x) {
        for at in 0..4 {
            sums[at] = T::load::<L>(&a[at]).mul_add(L::load(&x[at]), sums[at]);
        }
    }
    for (a, x) in a_rest.iter().zip(x_rest) {
        sums[0] = T::load::<L>(a).mul_add(L::load(x), sums[0]);
    }
    let tail: f64 = a_tail.iter().zip(x_tail).map(|(a, x)| a.as_() * x).sum();
    sums[0].add(sums[1]).add(sums[2].add(sums[3])).sum() + tail
}

#[inline(always)]
pub(super) fn axpy<L: Lanes, T: Real>(factor: f64, a: &[T], y: &mut [f64]) {
    let length = a.len().min(y.len());
    let ((a, a_tail), (y, y_tail)) =
        (a[..length].as_chunks::<WIDTH>(), y[..length].as_chunks_mut::<WIDTH>());
    for (y, a) in y.iter_mut().zip(a) {
        *y = T::load::<L>(a).mul_add(L::splat(factor), L::load(y)).array();
    }
    y_tail.iter_mut().zip(a_tail).for_each(|(y, a)| *y += factor * a.as_());
}

#[inline(always)]
pub(super) fn absolute_sum<L: Lanes>(x: &[f64]) -> f64 {
    let (whole, tail) = x.as_chunks::<WIDTH>();
    let mut sum = L::splat(0.0);
    for chunk in whole.iter().chain([&L::load_tail(tail, 0.0).array()]) {
        sum = sum.add(L::load(chunk).max(L::splat(0.0).sub(L::load(chunk))));
    }
    sum.sum()
}

#[inline(always)]
pub(super) fn exp<L: Lanes>(x: &mut [f64]) {
    map_lanes!(x | 0.0 => x.exp(LEAST_EXPONENT));
}

#[inline(always)]
pub(super) fn ln<L: Lanes>(x: &mut [f64]) {
    map_lanes!(x | 1.0 => x.ln());
}

#[inline(always)]
pub(super) fn exp_sum<L: Lanes>(x: &mut [f64], shift: f64, floor: f64) -> f64 {
    let mut sum = L::splat(0.0);
    map_lanes!(x | f64::NEG_INFINITY => {
        let value = x.sub(L::splat(shift)).exp(floor.max(LEAST_EXPONENT));
        sum = sum.add(value);
        value
    });
    sum.sum()
}

#[inline(always)]
pub(super) fn exponents<L: Lanes>(
    out: &mut [f64],
    costs: &[f64],
    v: &[f64],
    base: f64,
    rate: f64,
) -> f64 {
    // Two running maxima, used in turn, hide each other's latency.
    let (mut top, mut other) = (L::splat(f64::NEG_INFINITY), L::splat(f64::NEG_INFINITY));
    map_lanes!(out | 0.0, costs | base, v | f64::NEG_INFINITY => {
        let value = L::splat(base).sub(costs).mul_add(L::splat(rate), v);
        (top, other) = (other, value.max(top));
        value
    });
    top.max(other).largest()
}

#[inline(always)]
pub(super) fn extremes<L: Lanes>(x: &[f64]) -> (f64, f64, bool) {
    let infinity = L::splat(f64::INFINITY);
    let (mut low, mut high, mut finite) = (infinity, L::splat(f64::NEG_INFINITY), u8::MAX);
    let (whole, tail) = x.as_chunks::<WIDTH>();
    let last = L::load_tail(tail, x.first().copied().unwrap_or(f64::NAN)).array();
    for chunk in whole.iter().chain([&last]) {
        let lanes = L::load(chunk);
        (low, high) = (lanes.min(low), lanes.max(high));
        finite &= lanes.below(infinity);
    }
    (-L::splat(0.0).sub(low).largest(), high.largest(), finite == u8::MAX)
}

#[inline(always)]
pub(super) fn select<L: Lanes>(x: &[f64], bias: &[f64], floor: f64, places: &mut [u32]) -> usize {
    let ((x, x_tail), (bias, bias_tail)) =
        (x.as_chunks::<WIDTH>(), bias[..x.len()].as_chunks::<WIDTH>());
    let mut count = 0;
    let mut keep = |at: usize, bits: u8| {
        // All eight are written and only the chosen counted, so that there is nothing to mispredict.
        let chosen = &SET_BITS[usize::from(bits)];
        for (place, &lane) in places[count..count + WIDTH].iter_mut().zip(chosen) {
            *place = (at * WIDTH) as u32 + u32::from(lane);
        }
        count += bits.count_ones() as usize;
    };
    for (at, (x, bias)) in x.iter().zip(bias).enumerate() {
        keep(at, L::splat(floor).below(L::load(x).add(L::load(bias))));
    }
    let tail = L::load_tail(x_tail, f64::NEG_INFINITY).add(L::load_tail(bias_tail, 0.0));
    keep(x.len(), L::splat(floor).below(tail));
    count
}

/// The positions of the set bits of each byte.
static SET_BITS: [[u8; WIDTH]; 256] = {
    let (mut table, mut byte) = ([[0; WIDTH]; 256], 0);
    while byte < 256 {
        let (mut bits, mut count) = (byte as u8, 0);
        while bits != 0 {
            table[byte][count] = bits.trailing_zeros() as u8;
            (bits, count) = (bits & (bits - 1), count + 1);
        }
        byte += 1;
    }
    table
};
