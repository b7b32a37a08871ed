//! From the points to the nodes, and back.
//!
//! For a point at `δ` from its leaf's centre `c`, and the node `z = z₀ + h·k` of a window,
//!
//! ```text
//! exp(−2|z − c − δ|²) = exp(−2|z − c|²) · exp(4⟨z₀ − c, δ⟩ − 2|δ|²) · Πₐ exp(4h·δₐ)^kₐ
//! ```
//!
//! The first factor is the node's and the second the point's. The third makes a sum over the window
//! a polynomial, which takes one multiply-add for each point and node.

use std::f64::consts::FRAC_2_SQRT_PI;
use std::ops::Range;

use rayon::prelude::*;

use super::field::{Field, Profiles, Sums};
use super::window::{Region, Window};
use super::{Lattice, Work};
use crate::cost::leaves::Leaf;
use crate::simd::{self, Aligned, Powers};

/// Each part of a spread has nodes of its own: more parts feed more cores, and take longer to add up.
const MOST_PARTS: f64 = 32.0;
/// A core's nanoseconds in the smallest part.
const PART_TIME: f64 = 2e5;
/// Nodes this far below a window's largest are zero. Times any power, they are still negligible.
const NODE_FLOOR: f64 = -680.0;

/// A leaf and one of its windows at a time.
#[derive(Default)]
struct Frame {
    ratios: Aligned<f64>,
    /// Along each axis, for each node of the window's array: `z − c`, and `−2(z − c)²`.
    gaps: Profiles,
    profiles: Profiles,
    nodes: Aligned<f64>,
    /// For each point.
    exponents: Vec<f64>,
    scratch: Aligned<f64>,
}

impl Frame {
    fn set_leaf(&mut self, lattice: &Lattice<'_>, leaf: &Leaf) {
        let ratios = self.ratios.reset(leaf.offsets.len(), 0.0);
        simd::axpy(4.0 * lattice.spacing, &leaf.offsets, ratios);
        simd::exp(ratios);
    }

    /// Adds the points' factors to their `exponents`, with `z₀` at the window's first node.
    fn set_window(&mut self, lattice: &Lattice<'_>, leaf: &Leaf, window: Window) {
        let (centre, shape) = (lattice.centre(leaf), window.shape());
        let gap = |axis: usize, node: i32| f64::from(node) * lattice.spacing - centre[axis];
        for (axis, length) in shape.into_iter().enumerate() {
            let nodes = (window.aligned().first[axis]..).take(length);
            self.gaps[axis].clear();
            self.gaps[axis].extend(nodes.map(|node| gap(axis, node)));
            self.profiles[axis].clear();
            self.profiles[axis].extend(self.gaps[axis].iter().map(|gap| -2.0 * gap * gap));
        }
        let slope = [0, 1, 2].map(|axis| 4.0 * gap(axis, window.first[axis]));
        leaf.add_quadratic(slope, 2.0, &mut self.exponents);
    }

    /// Each point's sum over the window of the nodes times its powers and times `|x − z|²`, given
    /// its plain sum.
    fn second_moments(&mut self, leaf: &Leaf, window: Window, sums: &[f64]) -> Vec<f64> {
        let Self { ratios, gaps, nodes, scratch, .. } = self;
        let powers = Powers { ratios, dimension: ratios.len() / sums.len(), shape: window.shape() };
        let mut weighted_sum = |term: &dyn Fn(usize, f64) -> f64| {
            let terms =
                [0, 1, 2].map(|at| Vec::from_iter(gaps[at].iter().map(|&gap| term(at, gap))));
            let lines =
                terms[0].iter().flat_map(|plane| terms[1].iter().map(move |line| plane + line));
            let (length, weighted) = (terms[2].len(), scratch.resize(nodes.len()));
            let rows = weighted.chunks_exact_mut(length).zip(nodes.chunks_exact(length));
            for ((out, nodes), line) in rows.zip(lines) {
                for ((out, node), along) in out.iter_mut().zip(nodes).zip(&terms[2]) {
                    *out = node * (line + along);
                }
            }
            let mut out = vec![0.0; sums.len()];
            simd::gather(powers, weighted, used(window), &mut out);
            out
        };
        // |x − z|² = |z − c|² − 2⟨δ, z − c⟩ + |δ|²
        let mut moments = weighted_sum(&|_, gap| gap * gap);
        for place in 0..powers.dimension {
            let axis = place + 3 - powers.dimension;
            let firsts = weighted_sum(&|at, gap| if at == axis { gap } else { 0.0 });
            for (at, offset) in leaf.eights().flat_map(|eight| eight[place]).enumerate() {
                moments[at] += offset * (offset * sums[at] - 2.0 * firsts[at]);
            }
        }
        moments
    }
}

/// The window's own nodes in each line of its array.
fn used(window: Window) -> Range<usize> {
    let start = window.aligned().first[2];
    (window.first[2] - start) as usize..(window.end[2] - start) as usize
}

/// `Σⱼ exp(vⱼ − 2|z − yⱼ|²)` on the nodes of their regions, over the points of these `leaves`.
pub(super) fn spread(
    lattice: &Lattice<'_>,
    input: &[Vec<f64>],
    work: &Work<'_>,
    leaves: Range<usize>,
) -> Sums {
    let Work { regions, times } = work;
    let part_time = (1.5 * (times[leaves.end] - times[leaves.start]) / MOST_PARTS).max(PART_TIME);
    Spread { lattice, input, regions, times, part_time }.halve(leaves)
}

struct Spread<'s> {
    lattice: &'s Lattice<'s>,
    input: &'s [Vec<f64>],
    regions: &'s [Region],
    times: &'s [f64],
    part_time: f64,
}

impl Spread<'_> {
    /// The cuts depend on the work alone, so the sums have the same bits on any number of threads.
    fn halve(&self, leaves: Range<usize>) -> Sums {
        let (before, after) = (self.times[leaves.start], self.times[leaves.end]);
        if leaves.len() < 2 || after - before <= self.part_time {
            return self.part(leaves);
        }
        let middle = self.times.partition_point(|&time| time < (before + after) / 2.0);
        let middle = middle.clamp(leaves.start + 1, leaves.end - 1);
        let (left, right) =
            rayon::join(|| self.halve(leaves.start..middle), || self.halve(middle..leaves.end));
        left.join(right)
    }

    fn part(&self, leaves: Range<usize>) -> Sums {
        let (lattice, mut frame) = (self.lattice, Frame::default());
        let mut sums = Sums::new(lattice.dimension);
        for at in leaves.filter(|&at| !self.regions[at].boxes.is_empty()) {
            let leaf = &lattice.sides[1][at];
            frame.set_leaf(lattice, leaf);
            for window in self.regions[at].windows(lattice, leaf).into_iter().map(Window::aligned) {
                if lattice.is_halted() {
                    return sums;
                }
                frame.exponents.clone_from(&self.input[at]);
                frame.set_window(lattice, leaf, window);
                let Frame { ratios, profiles, nodes, exponents: weights, scratch, .. } = &mut frame;
                let top = simd::extremes(weights).1;
                simd::exp_sum(weights, top, NODE_FLOOR);
                let powers = Powers { ratios, dimension: lattice.dimension, shape: window.shape() };
                simd::spread(powers, weights, nodes.reset(powers.nodes(), 0.0), scratch);
                profiles[0].iter_mut().for_each(|exponent| *exponent += top);
                sums.add(window, profiles, nodes);
            }
        }
        sums
    }
}

/// Writes the log sum of each row in these `leaves`, and its mean cost if there is room for those.
pub(super) fn gather(
    lattice: &Lattice<'_>,
    field: &Field,
    leaves: &[Leaf],
    regions: &[Region],
    out: &mut [f64],
    mean_costs: &mut [f64],
) {
    let priced = !mean_costs.is_empty();
    let on_leaf = |frame: &mut Frame, (leaf, region): (&Leaf, &Region)| {
        gather_leaf(lattice, field, leaf, region, priced, frame)
    };
    let found: Vec<_> = leaves.par_iter().zip(regions).map_init(Frame::default, on_leaf).collect();
    for (leaf, [logs, costs]) in leaves.iter().zip(found) {
        leaf.numbers.iter().zip(logs).for_each(|(&row, log)| out[row as usize] = log);
        leaf.numbers.iter().zip(costs).for_each(|(&row, cost)| mean_costs[row as usize] = cost);
    }
}

fn gather_leaf(
    lattice: &Lattice<'_>,
    field: &Field,
    leaf: &Leaf,
    region: &Region,
    priced: bool,
    frame: &mut Frame,
) -> [Vec<f64>; 2] {
    let (count, dimension) = (leaf.padded(), lattice.dimension as f64);
    let (mut tops, mut sums, mut part) =
        (vec![f64::MIN; count], vec![0.0; count], vec![0.0; count]);
    let mut costs = vec![0.0; if priced { count } else { 0 }];
    let log_factor = dimension * (FRAC_2_SQRT_PI * lattice.spacing).ln();
    frame.set_leaf(lattice, leaf);
    for window in region.windows(lattice, leaf).into_iter().take_while(|_| !lattice.is_halted()) {
        frame.exponents.clear();
        frame.exponents.resize(count, log_factor);
        frame.set_window(lattice, leaf, window);
        let Frame { ratios, profiles, nodes, exponents, .. } = frame;
        let powers = Powers { ratios, dimension: lattice.dimension, shape: window.shape() };
        field.read(window, profiles, nodes.reset(powers.nodes(), f64::NEG_INFINITY));
        let top = simd::extremes(nodes).1;
        if top == f64::NEG_INFINITY {
            continue;
        }
        simd::exp_sum(nodes, top, NODE_FLOOR);
        simd::gather(powers, nodes, used(window), &mut part);
        exponents.iter_mut().for_each(|exponent| *exponent += top);
        if priced {
            let moments = frame.second_moments(leaf, window, &part);
            simd::accumulate(&mut tops.clone(), &mut costs, &frame.exponents, &moments);
        }
        simd::accumulate(&mut tops, &mut sums, &frame.exponents, &part);
    }
    // A node lies at its pair's midpoint, give or take a variance of ⅛ along each axis.
    for (cost, sum) in costs.iter_mut().zip(&sums) {
        *cost = lattice.unit.powi(2) * (4.0 * *cost / sum - dimension / 2.0).max(0.0);
    }
    simd::ln(&mut sums);
    simd::axpy(1.0, &tops, &mut sums);
    [sums, costs]
}
