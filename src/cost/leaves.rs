//! A cloud of up to three dimensions, cut into small boxes for the lattice of midpoints.
//!
//! Vectors here have three entries. Missing axes come first, and hold zero.

use std::ops::Range;

use super::cloud::Cloud;
use crate::simd::WIDTH;

/// The longest side of a leaf, in units. A larger leaf needs a larger window of nodes.
const LONGEST_SIDE: f64 = 2.5;
/// Above this product of its points and its side, a leaf saves more by smaller windows than it
/// costs to set up a second one.
const WORTH_CUTTING: f64 = 600.0;
/// The most points in a leaf, so that there are leaves for every core. To keep to it, a box with
/// no side above `SHORTEST_SIDE` is cut anywhere.
const MOST_POINTS: usize = 4096;
const SHORTEST_SIDE: f64 = 0.1;
/// Points below which a second thread is not worth waking.
const PARALLEL_POINTS: usize = 1 << 14;

pub(crate) struct Leaf {
    /// In the cloud's own coordinates.
    pub centre: [f64; 3],
    /// Half of each side, in units.
    pub radius: [f64; 3],
    /// The depth in the tree of the cut between this leaf and the one before.
    pub cut: u32,
    pub numbers: Vec<u32>,
    /// The points less the centre, in units: packed in eights, axis by axis within each eight.
    pub offsets: Vec<f64>,
}

impl Leaf {
    /// The number of points, rounded up to whole vectors.
    pub fn padded(&self) -> usize {
        self.numbers.len().next_multiple_of(WIDTH)
    }

    /// Each eight's offsets, one vector for each axis that there is.
    pub fn eights(&self) -> impl Iterator<Item = &[[f64; WIDTH]]> {
        self.offsets.as_chunks().0.chunks_exact(self.offsets.len() / self.padded())
    }

    /// Adds `⟨slope, δ⟩ − curvature·|δ|²` to the value of each point, whose offset is `δ`.
    pub fn add_quadratic(&self, slope: [f64; 3], curvature: f64, values: &mut [f64]) {
        for (values, eight) in values.as_chunks_mut::<WIDTH>().0.iter_mut().zip(self.eights()) {
            for (offsets, slope) in eight.iter().zip(&slope[3 - eight.len()..]) {
                for (value, offset) in values.iter_mut().zip(offsets) {
                    *value += (slope - curvature * offset) * offset;
                }
            }
        }
    }
}

/// Halves a run of two or more leaves that is a node of their tree.
pub(crate) fn children(leaves: &[Leaf], node: Range<usize>) -> [Range<usize>; 2] {
    let middle = (node.start + 1..node.end).min_by_key(|&at| leaves[at].cut).unwrap_or(node.end);
    [node.start..middle, middle..node.end]
}

#[derive(Clone, Copy)]
struct Point {
    place: [f64; 3],
    number: u32,
}

/// The leaves of a tree that cuts each box across the middle of its longest side, in order.
pub(super) fn cut(cloud: &Cloud, unit: f64) -> Vec<Leaf> {
    let point = |(coordinates, number): (&[f64], u32)| {
        let along = |axis: usize| (axis + coordinates.len()).checked_sub(3);
        let place = [0, 1, 2].map(|axis| along(axis).map_or(0.0, |axis| coordinates[axis]));
        Point { place, number }
    };
    let mut points: Vec<Point> = cloud.points().zip(0..).map(point).collect();
    Cutter { dimension: cloud.dimension(), unit }.descend(&mut points, 0, 0)
}

struct Cutter {
    dimension: usize,
    unit: f64,
}

impl Cutter {
    fn descend(&self, points: &mut [Point], depth: u32, cut: u32) -> Vec<Leaf> {
        let (mut low, mut high) = (points[0].place, points[0].place);
        for Point { place, .. } in &*points {
            for axis in 0..3 {
                low[axis] = if place[axis] < low[axis] { place[axis] } else { low[axis] };
                high[axis] = if place[axis] > high[axis] { place[axis] } else { high[axis] };
            }
        }
        let centre = [0, 1, 2].map(|axis| low[axis] + (high[axis] - low[axis]) / 2.0);
        let radius = [0, 1, 2]
            .map(|axis| (high[axis] - centre[axis]).max(centre[axis] - low[axis]) / self.unit);
        let axis = (0..3).max_by(|&a, &b| radius[a].total_cmp(&radius[b])).unwrap_or(0);
        let (side, count) = (2.0 * radius[axis], points.len());
        if side <= LONGEST_SIDE && count as f64 * side <= WORTH_CUTTING && count <= MOST_POINTS {
            return vec![self.leaf(points, centre, radius, cut)];
        }
        let mut middle = count / 2;
        if side > SHORTEST_SIDE {
            // Where the sides are neighbouring numbers, the centre is one of them.
            let bound = centre[axis].max(low[axis].next_up());
            middle = 0;
            for at in 0..count {
                let below = points[at].place[axis] < bound;
                points.swap(middle, at);
                middle += usize::from(below);
            }
        }
        let (left, right) = points.split_at_mut(middle);
        let mut left = || self.descend(left, depth + 1, cut);
        let mut right = || self.descend(right, depth + 1, depth);
        let (mut leaves, rest) =
            if count < PARALLEL_POINTS { (left(), right()) } else { rayon::join(left, right) };
        leaves.extend(rest);
        leaves
    }

    fn leaf(&self, points: &[Point], centre: [f64; 3], radius: [f64; 3], cut: u32) -> Leaf {
        let mut offsets = Vec::with_capacity(points.len().next_multiple_of(WIDTH) * self.dimension);
        for eight in points.chunks(WIDTH) {
            for (axis, centre) in centre.iter().enumerate().skip(3 - self.dimension) {
                offsets.extend(eight.iter().map(|point| (point.place[axis] - centre) / self.unit));
                offsets.resize(offsets.len().next_multiple_of(WIDTH), 0.0);
            }
        }
        let numbers = points.iter().map(|point| point.number).collect();
        Leaf { centre, radius, cut, numbers, offsets }
    }
}
