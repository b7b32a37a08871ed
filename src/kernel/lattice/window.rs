//! The part of space that a leaf trades with, and the boxes of nodes that cover it.

use super::Lattice;
use crate::cost::leaves::Leaf;
use crate::simd::{GROUP, WIDTH};

/// The most nodes along a side of a window.
const LONGEST: f64 = 64.0;
/// The most that a window's side times its leaf's radius may be, so that the powers of a point's
/// ratios stay within `exp(±300)`.
const MOST_SWING: f64 = 25.0;

/// A box, in units.
#[derive(Clone, Copy)]
pub(super) struct Bounds {
    pub low: [f64; 3],
    pub high: [f64; 3],
}

impl Bounds {
    pub fn join(self, other: Self) -> Self {
        let (least, most) = (|a, b| if a < b { a } else { b }, |a, b| if a > b { a } else { b });
        Self {
            low: [0, 1, 2].map(|axis| least(self.low[axis], other.low[axis])),
            high: [0, 1, 2].map(|axis| most(self.high[axis], other.high[axis])),
        }
    }

    /// Whether the two might share a vector of nodes.
    fn meets(&self, other: &Self, spacing: f64) -> bool {
        (0..3).all(|axis| {
            let gap = spacing * if axis == 2 { WIDTH as f64 + 1.0 } else { 1.0 };
            self.low[axis] <= other.high[axis] + gap && other.low[axis] <= self.high[axis] + gap
        })
    }
}

/// Boxes that share no node. There are several where a leaf's mass goes to places far apart.
#[derive(Clone, Default)]
pub(super) struct Region {
    pub boxes: Vec<Bounds>,
}

impl Region {
    /// Covers `bounds` too. The boxes that result do not depend on the order of the calls.
    #[inline]
    pub fn cover(&mut self, mut bounds: Bounds, spacing: f64) {
        if let [only] = &mut self.boxes[..]
            && only.meets(&bounds, spacing)
        {
            *only = only.join(bounds);
            return;
        }
        while let Some(at) = self.boxes.iter().position(|other| other.meets(&bounds, spacing)) {
            bounds = bounds.join(self.boxes.swap_remove(at));
        }
        self.boxes.push(bounds);
    }

    /// About how many nodes its windows hold.
    pub fn nodes(&self, lattice: &Lattice<'_>) -> f64 {
        let nodes = |Bounds { low, high }: &Bounds| {
            let side = |axis: usize| (high[axis] - low[axis]) / lattice.spacing;
            lattice.axes().map(|axis| side(axis) + [0.0, 1.5, 4.0][axis]).product::<f64>()
        };
        self.boxes.iter().map(nodes).sum()
    }

    /// Its nodes, in windows that are small enough for this leaf.
    pub fn windows(&self, lattice: &Lattice<'_>, leaf: &Leaf) -> Vec<Window> {
        let mut windows = Vec::new();
        for Bounds { low, high } in &self.boxes {
            let pieces = [0, 1, 2].map(|axis| {
                let first = (low[axis] / lattice.spacing).ceil() as i32;
                let end = (high[axis] / lattice.spacing).floor() as i32 + 1;
                let longest = (MOST_SWING / (leaf.radius[axis] * lattice.spacing)).min(LONGEST);
                let step = longest as usize / WIDTH * WIDTH;
                let start = if axis == 2 { first - first.rem_euclid(WIDTH as i32) } else { first };
                let piece = |start: i32| [start.max(first), end.min(start + step as i32)];
                let pieces = (start..end).step_by(step).map(piece);
                pieces.filter(|[first, end]| first < end).collect::<Vec<_>>()
            });
            for planes in &pieces[0] {
                for lines in &pieces[1] {
                    windows.extend(pieces[2].iter().map(|along| Window {
                        first: [planes[0], lines[0], along[0]],
                        end: [planes[1], lines[1], along[1]],
                    }));
                }
            }
        }
        windows
    }
}

/// A box of nodes, by their numbers along each axis.
#[derive(Clone, Copy)]
pub(super) struct Window {
    pub first: [i32; 3],
    pub end: [i32; 3],
}

impl Window {
    /// The same with whole vectors along the last axis.
    pub fn aligned(mut self) -> Self {
        self.first[2] -= self.first[2].rem_euclid(WIDTH as i32);
        self.end[2] += (-self.end[2]).rem_euclid(WIDTH as i32);
        self
    }

    /// The shape of an array with a value for each node: aligned, and with whole groups of lines.
    pub fn shape(self) -> [usize; 3] {
        let Self { first, end } = self.aligned();
        let [planes, lines, length] = [0, 1, 2].map(|axis| (end[axis] - first[axis]) as usize);
        [planes, lines.next_multiple_of(GROUP), length]
    }
}
