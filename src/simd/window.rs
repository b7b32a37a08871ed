//! Leaves for the lattice of midpoints: a polynomial in each point's ratios `q`, with one variable
//! for each axis and one coefficient for each node of a window.

use std::ops::Range;

use super::Aligned;
use super::fused::GROUP;
use super::lanes::{LEAST_EXPONENT, Lanes, WIDTH};

/// Points whose powers stay in the first cache while they are spread.
const BLOCK: usize = 64;

/// Points, and the box of nodes that they trade with. Missing axes come first, and have one node.
#[derive(Clone, Copy)]
pub(crate) struct Powers<'p> {
    /// Packed in eights, axis by axis within each eight.
    pub ratios: &'p [f64],
    pub dimension: usize,
    /// The array of nodes, the last axis fastest: whole groups of lines, of whole vectors.
    pub shape: [usize; 3],
}

impl Powers<'_> {
    pub fn nodes(&self) -> usize {
        self.shape.iter().product()
    }

    #[inline(always)]
    fn ratio<L: Lanes>(&self, eight: usize, axis: usize) -> L {
        match (axis + self.dimension).checked_sub(3) {
            Some(axis) => L::load(&self.ratios.as_chunks().0[eight * self.dimension + axis]),
            None => L::splat(1.0),
        }
    }
}

/// Horner's rule, on a group of lines at a time so that the multiply-adds overlap.
#[inline(always)]
pub(super) fn gather<L: Lanes>(
    powers: Powers<'_>,
    nodes: &[f64],
    used: Range<usize>,
    out: &mut [f64],
) {
    let ([_, lines, stride], length) = (powers.shape, used.len());
    for (eight, out) in out.as_chunks_mut::<WIDTH>().0.iter_mut().enumerate() {
        let q: [L; 3] = [powers.ratio(eight, 0), powers.ratio(eight, 1), powers.ratio(eight, 2)];
        let mut total = L::splat(0.0);
        for plane in nodes.chunks_exact(lines * stride).rev() {
            let mut in_plane = L::splat(0.0);
            for group in plane.chunks_exact(GROUP * stride).rev() {
                let group: [_; GROUP] =
                    std::array::from_fn(|at| &group[at * stride + used.start..][..length]);
                let mut in_line = [L::splat(0.0); GROUP];
                for at in (0..length).rev() {
                    for line in 0..GROUP {
                        in_line[line] = in_line[line].mul_add(q[2], L::splat(group[line][at]));
                    }
                }
                for line in (0..GROUP).rev() {
                    in_plane = in_plane.mul_add(q[1], in_line[line]);
                }
            }
            total = total.mul_add(q[0], in_plane);
        }
        *out = total.array();
    }
}

/// A matrix product: the lines' weights for each point, times the point's powers along a line.
#[inline(always)]
pub(super) fn spread<L: Lanes>(
    powers: Powers<'_>,
    weights: &[f64],
    nodes: &mut [f64],
    scratch: &mut Aligned<f64>,
) {
    const EIGHTS: usize = BLOCK / WIDTH;
    let [_, lines, stride] = powers.shape;
    let along =
        scratch.resize(stride * BLOCK).as_chunks_mut::<WIDTH>().0.as_chunks_mut::<BLOCK>().0;
    let mut of_lines = [[[0.0; WIDTH]; EIGHTS]; GROUP];
    for (block, weights) in weights.as_chunks::<WIDTH>().0.chunks(EIGHTS).enumerate() {
        let (first, eights) = (block * EIGHTS, weights.len());
        let mut of_plane = [L::splat(0.0); EIGHTS];
        for eight in 0..eights {
            of_plane[eight] = L::load(&weights[eight]);
            tabulate::<L>(powers.ratio(first + eight, 2), eight * WIDTH, along);
        }
        for plane in nodes.chunks_exact_mut(lines * stride) {
            let mut of_line = of_plane;
            for group in plane.chunks_exact_mut(GROUP * stride) {
                for eight in 0..eights {
                    let ratio = powers.ratio(first + eight, 1);
                    for line in &mut of_lines {
                        line[eight] = of_line[eight].array();
                        of_line[eight] = of_line[eight].mul(ratio);
                    }
                }
                let group = group.as_chunks_mut::<WIDTH>().0;
                for (chunk, table) in along.iter().enumerate() {
                    let mut sums = [L::splat(0.0); GROUP];
                    for (point, powers) in table[..eights * WIDTH].iter().enumerate() {
                        for line in 0..GROUP {
                            let weight = L::splat(of_lines[line].as_flattened()[point]);
                            sums[line] = L::load(powers).mul_add(weight, sums[line]);
                        }
                    }
                    for (line, sum) in sums.into_iter().enumerate() {
                        let out = &mut group[line * stride / WIDTH + chunk];
                        *out = L::load(out).add(sum).array();
                    }
                }
            }
            for (eight, weight) in of_plane[..eights].iter_mut().enumerate() {
                *weight = weight.mul(powers.ratio(first + eight, 0));
            }
        }
    }
}

/// Writes `q⁰, q¹, …` for the eight points from `first` on: eight powers to each table.
#[inline(always)]
fn tabulate<L: Lanes>(ratio: L, first: usize, tables: &mut [[[f64; WIDTH]; BLOCK]]) {
    let (mut power, mut lowest) = (L::splat(1.0), [[0.0; WIDTH]; WIDTH]);
    for exponent in 0..WIDTH {
        for (lowest, power) in lowest.iter_mut().zip(power.array()) {
            lowest[exponent] = power;
        }
        power = power.mul(ratio);
    }
    for (point, (lowest, eighth)) in lowest.iter().zip(power.array()).enumerate() {
        let mut powers = L::load(lowest);
        for table in tables.iter_mut() {
            table[first + point] = powers.array();
            powers = powers.mul(L::splat(eighth));
        }
    }
}

/// A vector of nodes that a window and a tile share: its places in each, counted in vectors.
pub(crate) struct Line {
    pub in_tile: usize,
    pub in_window: usize,
    pub exponent: f64,
}

/// `sum·exp(top) += value·exp(exponent)`, where `top` becomes the larger exponent.
#[inline(always)]
fn add_scaled<L: Lanes>(top: &mut [f64; WIDTH], sum: &mut [f64; WIDTH], exponent: L, value: L) {
    let (old_top, old_sum) = (L::load(top), L::load(sum));
    let new_top = exponent.max(old_top);
    let factor = exponent.min(old_top).sub(new_top).exp(LEAST_EXPONENT);
    let (raised, kept) = (old_sum.mul_add(factor, value), value.mul_add(factor, old_sum));
    (*top, *sum) = (new_top.array(), old_top.if_below(exponent, raised, kept).array());
}

#[inline(always)]
pub(super) fn accumulate<L: Lanes>(
    tops: &mut [f64],
    sums: &mut [f64],
    exponents: &[f64],
    values: &[f64],
) {
    let totals = tops.as_chunks_mut().0.iter_mut().zip(sums.as_chunks_mut().0);
    let terms = exponents.as_chunks().0.iter().zip(values.as_chunks().0);
    for ((top, sum), (exponent, value)) in totals.zip(terms) {
        add_scaled(top, sum, L::load(exponent), L::load(value));
    }
}

#[inline(always)]
pub(super) fn deposit<L: Lanes>(
    tops: &mut [f64],
    sums: &mut [f64],
    lines: &[Line],
    along: &[f64; WIDTH],
    values: &[f64],
) {
    let (tops, sums, values) =
        (tops.as_chunks_mut().0, sums.as_chunks_mut().0, values.as_chunks().0);
    for &Line { in_tile, in_window, exponent } in lines {
        let exponent = L::load(along).add(L::splat(exponent));
        add_scaled(&mut tops[in_tile], &mut sums[in_tile], exponent, L::load(&values[in_window]));
    }
}
