//! Eight `f64` lanes, and the elementary functions written once for every instruction set.

use std::f64::consts::{LN_2, LOG2_E, SQRT_2};

/// Lanes in a vector, on every path. Narrower hardware uses several registers for one.
pub(crate) const WIDTH: usize = 8;

/// Adding this to a small number leaves the nearest integer in the low bits.
pub(super) const ROUNDER: f64 = 6_755_399_441_055_744.0;
/// `ln 2` in two parts, the first so short that its multiples are exact.
pub(super) const LN_2_HIGH: f64 = 0.693_145_751_953_125;
pub(super) const LN_2_LOW: f64 = 1.428_606_820_309_417_3e-6;
/// `exp` is zero below this, because subnormal numbers are slow.
pub(super) const LEAST_EXPONENT: f64 = -708.0;

/// `1/k!`
pub(super) const EXP_SERIES: [f64; 13] = {
    let (mut terms, mut k) = ([1.0; 13], 1);
    while k < terms.len() {
        terms[k] = terms[k - 1] / k as f64;
        k += 1;
    }
    terms
};

/// One instruction set's vector.
pub trait Lanes: Copy {
    /// Whether there are registers enough for eight accumulators.
    const ROOMY: bool = false;

    fn splat(value: f64) -> Self;
    fn load(from: &[f64; WIDTH]) -> Self;
    fn widen(from: &[f32; WIDTH]) -> Self;
    fn array(self) -> [f64; WIDTH];
    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    fn div(self, other: Self) -> Self;
    fn sqrt(self) -> Self;
    /// `self·factor + term`
    fn mul_add(self, factor: Self, term: Self) -> Self;
    /// The larger, or `other` if either is NaN.
    fn max(self, other: Self) -> Self;
    /// The smaller, or `other` if either is NaN.
    fn min(self, other: Self) -> Self;
    /// One bit for each lane where `self < other`.
    fn below(self, other: Self) -> u8;
    /// `if self < other { then } else { otherwise }`
    fn if_below(self, other: Self, then: Self, otherwise: Self) -> Self;
    /// `2ⁿ`, for `self = ROUNDER + n`.
    fn power_of_two(self) -> Self;
    /// `⌊log₂ self⌋`, for positive normal numbers.
    fn exponent(self) -> Self;

    /// Asks for the cache line `ahead` entries past `data`, which need not exist.
    #[inline(always)]
    fn prefetch<T>(_data: &T, _ahead: usize) {}

    /// Loads fewer than eight numbers, and fills the other lanes.
    #[inline(always)]
    fn load_tail(from: &[f64], fill: f64) -> Self {
        let mut padded = [fill; WIDTH];
        padded[..from.len()].copy_from_slice(from);
        Self::load(&padded)
    }

    /// Stores the first few lanes.
    #[inline(always)]
    fn store_tail(self, to: &mut [f64]) {
        to.copy_from_slice(&self.array()[..to.len()]);
    }

    #[inline(always)]
    fn sum(self) -> f64 {
        let lane = self.array();
        ((lane[0] + lane[4]) + (lane[2] + lane[6])) + ((lane[1] + lane[5]) + (lane[3] + lane[7]))
    }

    #[inline(always)]
    fn largest(self) -> f64 {
        self.array()
            .into_iter()
            .fold(f64::NEG_INFINITY, |top, lane| if lane > top { lane } else { top })
    }

    /// `exp`, to about one unit in the last place; zero where `self < floor`.
    #[inline(always)]
    fn exp(self, floor: f64) -> Self {
        // x = n·ln 2 + r with |r| ≤ ln 2 / 2
        let x = Self::splat(710.0).min(Self::splat(floor).max(self));
        let rounded = x.mul_add(Self::splat(LOG2_E), Self::splat(ROUNDER));
        let n = rounded.sub(Self::splat(ROUNDER));
        let r = n.mul_add(Self::splat(-LN_2_LOW), n.mul_add(Self::splat(-LN_2_HIGH), x));
        let value = r.polynomial(&EXP_SERIES).mul(rounded.power_of_two());
        self.if_below(Self::splat(floor), Self::splat(0.0), value)
    }

    /// `exp` to 1e-8, which is enough for `f32`, of numbers up to 0; zero where `self < floor`.
    #[inline(always)]
    fn short_exp(self, floor: f64) -> Self {
        let rounded = self.mul_add(Self::splat(LOG2_E), Self::splat(ROUNDER));
        let r = rounded.sub(Self::splat(ROUNDER)).mul_add(Self::splat(-LN_2), self);
        let value = r.polynomial(&EXP_SERIES[..8]).mul(rounded.power_of_two());
        self.if_below(Self::splat(floor), Self::splat(0.0), value)
    }

    /// `ln`, to about one unit in the last place.
    #[inline(always)]
    fn ln(self) -> Self {
        const SERIES: [f64; 10] = {
            let (mut terms, mut k) = ([0.0; 10], 0);
            while k < terms.len() {
                terms[k] = 2.0 / (2 * k + 3) as f64;
                k += 1;
            }
            terms
        };
        let (one, least) = (Self::splat(1.0), Self::splat(5e-324));
        let ordinary = Self::splat(1e-300).below(self) & self.below(Self::splat(1e300));
        let zero = self.below(least) & Self::splat(-5e-324).below(self);
        if ordinary | zero != u8::MAX {
            return Self::load(&rare_ln(self.array()));
        }
        // x = 2ⁿ·m with m within √2 of 1, and ln m = 2·atanh((m − 1)/(m + 1))
        let n = self.mul(Self::splat(SQRT_2)).exponent();
        let m = self.mul(Self::splat(ROUNDER).sub(n).power_of_two());
        let s = m.sub(one).div(m.add(one));
        let square = s.mul(s);
        let tail = s.mul(square).mul_add(square.polynomial(&SERIES), n.mul(Self::splat(LN_2_LOW)));
        let value = n.mul_add(Self::splat(LN_2_HIGH), s.add(s).add(tail));
        self.if_below(least, Self::splat(f64::NEG_INFINITY), value)
    }

    /// `Σ termsₖ·selfᵏ`
    #[inline(always)]
    fn polynomial(self, terms: &[f64]) -> Self {
        let mut value = Self::splat(terms[terms.len() - 1]);
        for &term in terms[..terms.len() - 1].iter().rev() {
            value = value.mul_add(self, Self::splat(term));
        }
        value
    }
}

#[cold]
fn rare_ln(lanes: [f64; WIDTH]) -> [f64; WIDTH] {
    lanes.map(f64::ln)
}

/// Plain arrays, which the compiler maps to whatever the target's baseline has.
#[derive(Clone, Copy)]
pub(super) struct Portable([f64; WIDTH]);

impl Portable {
    #[inline(always)]
    fn each(rule: impl Fn(usize) -> f64) -> Self {
        Self(std::array::from_fn(rule))
    }
}

macro_rules! lanewise {
    ($($name:ident($a:ident, $b:ident) = $rule:expr;)*) => {$(
        #[inline(always)]
        fn $name(self, other: Self) -> Self {
            Self::each(|at| {
                let ($a, $b) = (self.0[at], other.0[at]);
                $rule
            })
        }
    )*};
}

impl Lanes for Portable {
    lanewise! {
        add(a, b) = a + b;
        sub(a, b) = a - b;
        mul(a, b) = a * b;
        div(a, b) = a / b;
        max(a, b) = if a > b { a } else { b };
        min(a, b) = if a < b { a } else { b };
    }
    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self([value; WIDTH])
    }
    #[inline(always)]
    fn load(from: &[f64; WIDTH]) -> Self {
        Self(*from)
    }
    #[inline(always)]
    fn widen(from: &[f32; WIDTH]) -> Self {
        Self::each(|at| f64::from(from[at]))
    }
    #[inline(always)]
    fn array(self) -> [f64; WIDTH] {
        self.0
    }
    #[inline(always)]
    fn sqrt(self) -> Self {
        Self::each(|at| self.0[at].sqrt())
    }
    #[inline(always)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        // Where the baseline has no fused instruction, `f64::mul_add` is a slow library call.
        if cfg!(target_arch = "aarch64") {
            Self::each(|at| self.0[at].mul_add(factor.0[at], term.0[at]))
        } else {
            self.mul(factor).add(term)
        }
    }
    #[inline(always)]
    fn below(self, other: Self) -> u8 {
        (0..WIDTH).fold(0, |bits, at| bits | u8::from(self.0[at] < other.0[at]) << at)
    }
    #[inline(always)]
    fn if_below(self, other: Self, then: Self, otherwise: Self) -> Self {
        Self::each(|at| if self.0[at] < other.0[at] { then.0[at] } else { otherwise.0[at] })
    }
    #[inline(always)]
    fn power_of_two(self) -> Self {
        Self::each(|at| f64::from_bits(self.0[at].to_bits().wrapping_add(1023) << 52))
    }
    #[inline(always)]
    fn exponent(self) -> Self {
        Self::each(|at| f64::from((self.0[at].to_bits() >> 52) as i32 - 1023))
    }
}
