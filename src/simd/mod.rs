//! Vector primitives, chosen for the CPU at run time.
//!
//! Each leaf is written once, over [`Lanes`], and `dispatch!` compiles it for AVX-512, for AVX2 and
//! for the target's baseline. The lanes are `std::arch` intrinsics because the leaves need table
//! look-ups, exponent arithmetic and widening loads, which portable wrappers lack.

#![allow(unsafe_code)]

mod aligned;
mod axis;
pub(crate) mod bulk;
mod cloud;
mod fused;
mod lanes;
#[cfg(test)]
mod tests;
mod tile;
mod vector;
mod window;
#[cfg(target_arch = "x86_64")]
mod x86;

pub(crate) use aligned::{Aligned, on_huge_pages, zeros};
pub(crate) use axis::{AxisKernel, AxisScratch};
pub(crate) use cloud::{Block, Norm};
pub(crate) use fused::{GROUP, SparseRows, Weigh};
pub(crate) use lanes::WIDTH;
pub(crate) use tile::SINGLE_FLOOR;
pub(crate) use window::{Line, Powers};

use std::ops::Range;

use lanes::Lanes;

/// `f32` or `f64`: what operators and costs may hold. Sums are always taken in `f64`.
pub trait Real:
    num_traits::Float + num_traits::AsPrimitive<f64> + Send + Sync + std::fmt::Debug + sealed::Element
{
}
impl Real for f32 {}
impl Real for f64 {}

mod sealed {
    use super::{Lanes, WIDTH};

    pub trait Element: Sized {
        fn load<L: Lanes>(from: &[Self; WIDTH]) -> L;
        fn narrow(from: [f64; WIDTH]) -> [Self; WIDTH];
        /// `exp` of numbers up to 0, to this type's precision; zero below `floor` or its range.
        fn exp_lanes<L: Lanes>(x: L, floor: f64) -> L;
    }

    impl Element for f32 {
        #[inline(always)]
        fn load<L: Lanes>(from: &[f32; WIDTH]) -> L {
            L::widen(from)
        }
        #[inline(always)]
        fn narrow(from: [f64; WIDTH]) -> [f32; WIDTH] {
            std::array::from_fn(|at| from[at] as f32)
        }
        #[inline(always)]
        fn exp_lanes<L: Lanes>(x: L, floor: f64) -> L {
            x.short_exp(floor.max(super::SINGLE_FLOOR))
        }
    }

    impl Element for f64 {
        #[inline(always)]
        fn load<L: Lanes>(from: &[f64; WIDTH]) -> L {
            L::load(from)
        }
        #[inline(always)]
        fn narrow(from: [f64; WIDTH]) -> [f64; WIDTH] {
            from
        }
        #[inline(always)]
        fn exp_lanes<L: Lanes>(x: L, floor: f64) -> L {
            x.exp(floor)
        }
    }
}

/// An instruction set, from the slowest to the fastest.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
enum Path {
    Portable,
    Avx2,
    Avx512,
}

impl Path {
    /// The fastest that this CPU has.
    #[inline]
    fn best() -> Self {
        #[cfg(target_arch = "x86_64")]
        {
            use std::is_x86_feature_detected as has;
            if has!("avx2") && has!("fma") && has!("popcnt") {
                return if has!("avx512f") { Self::Avx512 } else { Self::Avx2 };
            }
        }
        Self::Portable
    }

    #[cfg(not(test))]
    #[inline]
    fn chosen() -> Self {
        Self::best()
    }
}

#[cfg(test)]
pub(crate) use tests::on_every_path;

macro_rules! dispatch {
    ($(
        $(#[$doc:meta])*
        fn $module:ident::$name:ident$(<$T:ident>)?($($argument:ident: $type:ty),*) $(-> $output:ty)?;
    )*) => {$(
        $(#[$doc])*
        pub(crate) fn $name$(<$T: Real>)?($($argument: $type),*) $(-> $output)? {
            #[cfg(target_arch = "x86_64")]
            #[target_feature(enable = "avx512f,avx2,fma,popcnt")]
            fn avx512$(<$T: Real>)?($($argument: $type),*) $(-> $output)? {
                $module::$name::<x86::Avx512 $(, $T)?>($($argument),*)
            }
            #[cfg(target_arch = "x86_64")]
            #[target_feature(enable = "avx2,fma,popcnt")]
            fn avx2$(<$T: Real>)?($($argument: $type),*) $(-> $output)? {
                $module::$name::<x86::Avx2 $(, $T)?>($($argument),*)
            }
            #[inline(never)]
            fn portable$(<$T: Real>)?($($argument: $type),*) $(-> $output)? {
                $module::$name::<lanes::Portable $(, $T)?>($($argument),*)
            }
            // SAFETY: a path is chosen only if the CPU has every feature that it enables.
            match Path::chosen() {
                #[cfg(target_arch = "x86_64")]
                Path::Avx512 => unsafe { avx512($($argument),*) },
                #[cfg(target_arch = "x86_64")]
                Path::Avx2 => unsafe { avx2($($argument),*) },
                _ => portable($($argument),*),
            }
        }
    )*};
}

dispatch! {
    /// `Σ aᵢ·xᵢ`
    fn vector::dot<T>(a: &[T], x: &[f64]) -> f64;
    /// `y += factor·a`
    fn vector::axpy<T>(factor: f64, a: &[T], y: &mut [f64]);
    /// `Σ |xᵢ|`
    fn vector::absolute_sum(x: &[f64]) -> f64;
    /// `x ← exp(x)`. Results that would be subnormal are zero.
    fn vector::exp(x: &mut [f64]);
    /// `x ← ln(x)`
    fn vector::ln(x: &mut [f64]);
    /// `x ← exp(x − shift)`, or zero where `x − shift < floor`. Returns the sum.
    fn vector::exp_sum(x: &mut [f64], shift: f64, floor: f64) -> f64;
    /// `out ← v − rate·(costs − base)`. Returns the largest.
    fn vector::exponents(out: &mut [f64], costs: &[f64], v: &[f64], base: f64, rate: f64) -> f64;
    /// The least and the largest entry that are not NaN, and whether all are below infinity.
    fn vector::extremes(x: &[f64]) -> (f64, f64, bool);
    /// Writes the places where `x + bias > floor` and returns their count. `places` needs eight
    /// entries more than `x`.
    fn vector::select(x: &[f64], bias: &[f64], floor: f64, places: &mut [u32]) -> usize;
    /// Distances from `point` to packed points. The length of `out` is a multiple of eight.
    fn cloud::distances(out: &mut [f64], point: &[f64], packed: &[f64], norm: Norm);
    /// Writes a block's entries for [`add_block`]. Returns each row's sum, and its sum of entry
    /// times distance.
    fn cloud::block_entries(block: Block<'_>, out: &mut [f64]) -> [[f64; 2]; GROUP];
    /// `sums += Σᵢ weightsᵢ·rowᵢ`
    fn cloud::add_block(entries: &[f64], weights: [f64; GROUP], sums: &mut [f64]);
    /// For each row: `sums += weigh(number, ⟨row, x⟩)·row`. The matrix has whole groups of rows,
    /// whose length is that of `x`, a multiple of eight.
    fn fused::dense_pass<T>(matrix: &[T], x: &[f64], sums: &mut [f64], weigh: Weigh<'_>);
    /// `out ← exp(x − shift)`, or zero where `x − shift < floor`, padded with zeros to whole vectors.
    fn fused::store_exp<T>(out: &mut [T], x: &[f64], shift: f64, floor: f64);
    /// `outₚ = Σₐ nodesₐ·qₚᵃ`, for whole eights of points, over the `used` part of each line.
    fn window::gather(powers: Powers<'_>, nodes: &[f64], used: Range<usize>, out: &mut [f64]);
    /// `sums·exp(tops) += values·exp(exponents)`, for whole vectors. `tops` are finite, and only rise.
    fn window::accumulate(tops: &mut [f64], sums: &mut [f64], exponents: &[f64], values: &[f64]);
    /// [`accumulate`] on some lines of a tile. Their exponents are their own plus `along`.
    fn window::deposit(
        tops: &mut [f64],
        sums: &mut [f64],
        lines: &[Line],
        along: &[f64; WIDTH],
        values: &[f64]
    );
    /// Turns a row of products into `exp(v + rate·products − top)`, to the precision of `T`, where
    /// `top` is the largest exponent. Returns that, the sum, and the sum of entry times
    /// `squares − 2·products` unless there are no `squares`. All have whole vectors.
    fn tile::tile_entries<T>(products: &mut [T], v: &[f64], rate: f64, squares: &[f64]) -> [f64; 3];
    /// `out ← row + columns + factor·products`, whose inputs are padded to whole vectors. Returns
    /// whether any is below this `share` of `row + columns`.
    fn tile::squares<T>(
        out: &mut [f64],
        products: &[T],
        factor: f64,
        columns: &[f64],
        row: f64,
        share: f64
    ) -> bool;
    /// `Σ (xᵢ − yᵢ)²`
    fn tile::squared_distance(x: &[f64], y: &[f64]) -> f64;
    /// `sums += Σᵢ weightsᵢ·rowᵢ`, for whole groups of rows of whole vectors.
    fn tile::add_rows<T>(rows: &[T], weights: &[f64], sums: &mut [f64]);
    /// `nodesₐ += Σₚ weightsₚ·qₚᵃ`, for whole eights of points.
    fn window::spread(
        powers: Powers<'_>,
        weights: &[f64],
        nodes: &mut [f64],
        scratch: &mut Aligned<f64>
    );
    /// Applies one axis of a grid kernel to at most eight lines, in the log domain.
    fn axis::axis_pass(
        kernel: &AxisKernel,
        input: &[f64],
        stride: usize,
        out: &mut [f64],
        hard: bool,
        scratch: &mut AxisScratch
    );
}

/// `ln Σ exp(x)`. Overwrites `x`.
pub(crate) fn log_sum_exp(x: &mut [f64]) -> f64 {
    let top = extremes(x).1;
    if top.is_finite() { top + exp_sum(x, top, f64::NEG_INFINITY).ln() } else { top }
}
