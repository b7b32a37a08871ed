//! Which nodes each leaf needs, with a bound on all that is left out.
//!
//! Weigh the points `y` of an input leaf by `exp(v − |p − y|²)`, for any *partner* `p`, and let `μ`
//! be their mean. The leaf's part of the sum at `x` is then that of one point at `μ`, times the mean
//! of `exp(2⟨x − p, y − μ⟩)`. That factor is at least 1, by Jensen's inequality, and at most its
//! value at a corner of the leaf. So the means bound every row's sum from below, and every leaf's
//! share of it from above. The bounds hold for any partner, and are close for the place where the
//! leaf's share is greatest.
//!
//! A pair's terms fall as `exp(−4s²)` at a distance `s` from its midpoint, so each pair of leaves
//! gets a box round its midpoints whose margin grows with its share.

use std::ops::Range;

use rayon::prelude::*;

use super::Lattice;
use super::window::{Bounds, Region};
use crate::cost::leaves::{Leaf, children};
use crate::simd;

/// Times that the partners are moved towards their best places.
const ROUNDS: usize = 2;
/// Terms this far below the largest, in the exponent, do not move a partner.
const ROUGH_CUTOFF: f64 = 4.0;
/// Beyond this size, rounding in the exponents would spoil the bounds.
const LARGEST_EXPONENT: f64 = 1e13;
/// The fewest leaves in a thread's branch of the tree, and about the most branches.
const LEAST_BRANCH: usize = 32;
const BRANCHES: usize = 16;

pub(super) struct Reach {
    /// For the rows' leaves, and for the columns'.
    pub regions: [Vec<Region>; 2],
    /// The pairs of leaves that matter, and the pairs of points in them.
    pub links: usize,
    pub pairs: f64,
}

/// An input leaf, seen as one point.
#[derive(Clone, Copy, Default)]
struct Source {
    log_weight: f64,
    mean: [f64; 3],
    partner: [f64; 3],
    /// Along each axis, the least and the largest `y − μ`.
    ends: [[f64; 2]; 3],
}

/// A box of output points, and the plane that bounds their log sums from below.
struct Target {
    centre: [f64; 3],
    radius: [f64; 3],
    /// The log sum at the centre, and the mean of the sources there, which gives the slope.
    log_sum: f64,
    mean: [f64; 3],
}

impl Source {
    fn new(lattice: &Lattice<'_>, leaf: &Leaf, input: &[f64], partner: [f64; 3]) -> Self {
        let (centre, mut weights) = (lattice.centre(leaf), input.to_vec());
        let slope = [0, 1, 2].map(|axis| 2.0 * (partner[axis] - centre[axis]));
        leaf.add_quadratic(slope, 1.0, &mut weights);
        let top = simd::extremes(&weights).1;
        let sum = simd::exp_sum(&mut weights, top.max(f64::MIN), f64::NEG_INFINITY).max(1.0);
        let mut moments = [[0.0; simd::WIDTH]; 3];
        for (weights, eight) in weights.as_chunks::<{ simd::WIDTH }>().0.iter().zip(leaf.eights()) {
            for (moments, offsets) in moments[lattice.axes()].iter_mut().zip(eight) {
                (0..simd::WIDTH).for_each(|at| moments[at] += weights[at] * offsets[at]);
            }
        }
        let offset = moments.map(|moments| moments.iter().sum::<f64>() / sum);
        let tilt: f64 = (0..3).map(|axis| (offset[axis] - slope[axis]) * offset[axis]).sum();
        Self {
            log_weight: top + sum.ln() + tilt,
            mean: [0, 1, 2].map(|axis| centre[axis] + offset[axis]),
            partner,
            ends: [0, 1, 2].map(|at| [-1.0, 1.0].map(|end| end * leaf.radius[at] - offset[at])),
        }
    }

    fn point(log_weight: f64, mean: [f64; 3]) -> Self {
        Self { log_weight, mean, ..Self::default() }
    }

    #[inline]
    fn exponent(&self, x: [f64; 3]) -> f64 {
        let square = |axis: usize| (x[axis] - self.mean[axis]).powi(2);
        self.log_weight - (square(0) + square(1) + square(2))
    }
}

#[inline]
fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

impl Target {
    /// What an axis adds to a source's log share, for `x` and `y` at these offsets.
    #[inline]
    fn gain(&self, source: &Source, axis: usize, x: f64, y: f64) -> f64 {
        let lean = self.centre[axis] - source.partner[axis];
        2.0 * (x * (source.mean[axis] + y - self.mean[axis]) + lean * y)
    }

    #[inline]
    fn most_gain(&self, source: &Source, axis: usize) -> f64 {
        let at = |y: f64| {
            let x = self.radius[axis].copysign(source.mean[axis] + y - self.mean[axis]);
            self.gain(source, axis, x, y)
        };
        larger(at(source.ends[axis][0]), at(source.ends[axis][1]))
    }

    /// A bound on the logarithm of the source's share of any row's sum.
    #[inline]
    fn log_share(&self, source: &Source, axes: Range<usize>) -> f64 {
        let gain: f64 = axes.map(|axis| self.most_gain(source, axis)).sum();
        source.exponent(self.centre) - self.log_sum + gain
    }

    /// A box such that the source's terms beyond any one face are below `exp(−cutoff)` of a row.
    #[inline]
    fn midpoints(&self, source: &Source, axes: Range<usize>, cutoff: f64) -> Option<Bounds> {
        let room = cutoff + self.log_share(source, axes.clone());
        if room <= 0.0 {
            return None;
        }
        // The margin ½√room is below its tangent, which is largest at a corner. No share is above 1.
        let (margin, widest) = (room.sqrt() / 2.0, cutoff.sqrt() / 2.0);
        let (slope, mut bounds) = (1.0 / (8.0 * margin), Bounds { low: [0.0; 3], high: [0.0; 3] });
        for axis in axes {
            let (most, radius) = (self.most_gain(source, axis), self.radius[axis]);
            let ([below, above], mut reach) = (source.ends[axis], [f64::MIN; 2]);
            for (x, y) in [(-radius, below), (-radius, above), (radius, below), (radius, above)] {
                let margin = margin - slope * (most - self.gain(source, axis, x, y));
                reach[0] = larger(reach[0], margin - (x + y) / 2.0);
                reach[1] = larger(reach[1], margin + (x + y) / 2.0);
            }
            let middle = (self.centre[axis] + source.mean[axis]) / 2.0;
            bounds.low[axis] = middle + larger(-reach[0], (below - radius) / 2.0 - widest);
            bounds.high[axis] = middle - larger(-reach[1], -(above + radius) / 2.0 - widest);
        }
        Some(bounds)
    }
}

/// A descent through one side's tree that thins a list of sources.
struct Sweep<'s> {
    lattice: &'s Lattice<'s>,
    leaves: &'s [Leaf],
    sources: &'s [Source],
    /// A source is dropped where its share is below `exp(−cutoff)`.
    cutoff: f64,
    /// Whether a leaf stands for its centre alone.
    centres: bool,
}

/// Takes a leaf's number, its bound, and the sources that are left.
type Visit<'v> = &'v mut dyn FnMut(usize, &Target, &[u32]);

impl Sweep<'_> {
    /// Works on branches of the tree in parallel, and returns their results in order.
    fn branches<T: Send>(&self, work: impl Fn(Range<usize>) -> T + Sync + Send) -> Vec<T> {
        let most = (self.leaves.len() / BRANCHES).max(LEAST_BRANCH);
        let (mut branches, mut open) = (Vec::new(), Vec::from_iter(Some(0..self.leaves.len())));
        while let Some(node) = open.pop() {
            if node.len() <= 2 * most {
                branches.push(node);
            } else {
                open.extend(children(self.leaves, node).into_iter().rev());
            }
        }
        branches.into_par_iter().map(work).collect()
    }

    fn run(&self, branch: Range<usize>, visit: Visit<'_>) {
        let heavy = |&at: &u32| self.sources[at as usize].log_weight > f64::NEG_INFINITY;
        let all: Vec<u32> = (0..self.sources.len() as u32).filter(heavy).collect();
        self.descend(branch, &all, visit);
    }

    fn descend(&self, node: Range<usize>, from: &[u32], visit: Visit<'_>) {
        let (mut target, source) =
            (self.enclose(node.clone()), |at: u32| &self.sources[at as usize]);
        for &at in from {
            let exponent = source(at).exponent(target.centre);
            if exponent > target.log_sum {
                (target.log_sum, target.mean) = (exponent, source(at).mean);
            }
        }
        let (mut kept, mut count) = (vec![0; from.len() + 1], 0);
        for &at in from {
            kept[count] = at;
            count += usize::from(target.log_share(source(at), self.lattice.axes()) > -self.cutoff);
        }
        kept.truncate(count);
        if node.len() > 1 {
            if node.len() < LEAST_BRANCH || !self.lattice.is_halted() {
                for child in children(self.leaves, node) {
                    self.descend(child, &kept, visit);
                }
            }
            return;
        }
        // All the sources together give a higher plane than the largest alone.
        let mut shares: Vec<f64> =
            kept.iter().map(|&at| source(at).exponent(target.centre)).collect();
        let sum = simd::exp_sum(&mut shares, target.log_sum, f64::NEG_INFINITY);
        (target.log_sum, target.mean) = (target.log_sum + sum.ln(), [0.0; 3]);
        for (&at, share) in kept.iter().zip(shares) {
            (0..3).for_each(|axis| target.mean[axis] += share / sum * source(at).mean[axis]);
        }
        visit(node.start, &target, &kept);
    }

    fn enclose(&self, node: Range<usize>) -> Target {
        let bounds = |leaf: &Leaf| {
            let (centre, radius) = (self.lattice.centre(leaf), leaf.radius);
            let end = |sign: f64| [0, 1, 2].map(|axis| centre[axis] + sign * radius[axis]);
            let reach = f64::from(!self.centres);
            Bounds { low: end(-reach), high: end(reach) }
        };
        let leaves = &self.leaves[node];
        let Bounds { low, high } = leaves.iter().map(bounds).fold(bounds(&leaves[0]), Bounds::join);
        let centre = [0, 1, 2].map(|axis| (low[axis] + high[axis]) / 2.0);
        let radius = [0, 1, 2].map(|axis| (high[axis] - low[axis]) / 2.0);
        Target { centre, radius, log_sum: f64::NEG_INFINITY, mean: [0.0; 3] }
    }
}

/// At the centre of each of a side's leaves, the rough log sum and mean of point-like `sources`.
/// `None` if the solve is to stop, or a sum is out of range.
fn blur(lattice: &Lattice<'_>, side: usize, sources: &[Source]) -> Option<Vec<(f64, [f64; 3])>> {
    let leaves = &lattice.sides[side];
    let sweep = Sweep { lattice, leaves, sources, cutoff: ROUGH_CUTOFF, centres: true };
    let found = sweep.branches(|branch| {
        let mut found = Vec::new();
        sweep.run(branch, &mut |_, target, _| found.push((target.log_sum, target.mean)));
        found
    });
    let found = found.concat();
    let in_range = found.iter().all(|(log_sum, _)| log_sum.abs() < LARGEST_EXPONENT);
    (in_range && found.len() == leaves.len()).then_some(found)
}

impl Reach {
    /// `None` if the input is all zero or out of range, or the solve is to stop.
    pub fn find(lattice: &Lattice<'_>, input: &[Vec<f64>]) -> Option<Self> {
        let [rows, columns] = &lattice.sides;
        let summarize = |partner: &(dyn Fn(usize) -> [f64; 3] + Sync)| -> Vec<Source> {
            let source = |at: usize| Source::new(lattice, &columns[at], &input[at], partner(at));
            (0..columns.len()).into_par_iter().with_min_len(LEAST_BRANCH).map(source).collect()
        };
        let mut sources = summarize(&|at| lattice.centre(&columns[at]));
        for _ in 0..ROUNDS {
            let mean = |source: &Source| Source::point(source.log_weight, source.mean);
            let means: Vec<_> = sources.iter().map(mean).collect();
            let row = |(leaf, sum): (&Leaf, (f64, _))| Source::point(-sum.0, lattice.centre(leaf));
            let rows: Vec<_> = rows.iter().zip(blur(lattice, 0, &means)?).map(row).collect();
            let partners = blur(lattice, 1, &rows)?;
            sources = summarize(&|at| partners[at].1);
        }
        Some(Self::between(lattice, &sources)).filter(|_| !lattice.is_halted())
    }

    /// A quarter of the accuracy is for the sources that are dropped, and a quarter for the terms
    /// beyond the faces of the others' boxes.
    fn between(lattice: &Lattice<'_>, sources: &[Source]) -> Self {
        let ([rows, columns], spacing) = (&lattice.sides, lattice.spacing);
        let cutoff = |terms: f64| (4.0 * terms / lattice.accuracy).ln();
        let (leaves, faces) = (rows, 2.2 * lattice.dimension as f64);
        let dropped = cutoff(sources.len() as f64);
        let sweep = Sweep { lattice, leaves, sources, cutoff: dropped, centres: false };
        let branches = sweep.branches(|branch| {
            let mut found = Self::empty(columns.len());
            sweep.run(branch, &mut |row, target, kept| {
                let (cutoff, mut region) = (cutoff(faces * kept.len() as f64), Region::default());
                let mut near = 0;
                for at in kept.iter().map(|&at| at as usize) {
                    if let Some(bounds) = target.midpoints(&sources[at], lattice.axes(), cutoff) {
                        region.cover(bounds, spacing);
                        found.regions[1][at].cover(bounds, spacing);
                        found.links += 1;
                        near += columns[at].numbers.len();
                    }
                }
                found.pairs += near as f64 * rows[row].numbers.len() as f64;
                found.regions[0].push(region);
            });
            found
        });
        let mut all = Self::empty(columns.len());
        for Self { regions: [rows, columns], links, pairs } in branches {
            (all.links, all.pairs) = (all.links + links, all.pairs + pairs);
            all.regions[0].extend(rows);
            for (all, region) in all.regions[1].iter_mut().zip(columns) {
                region.boxes.into_iter().for_each(|bounds| all.cover(bounds, spacing));
            }
        }
        all
    }

    fn empty(columns: usize) -> Self {
        Self { regions: [Vec::new(), vec![Region::default(); columns]], links: 0, pairs: 0.0 }
    }
}
