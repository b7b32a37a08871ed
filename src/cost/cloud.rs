//! One side's points, in the layouts that the passes over them need.

use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::leaves::{self, Leaf};
use super::scan::halves;
use crate::control::{Communicator, Seat};
use crate::simd::{Aligned, Norm, WIDTH};

/// Points that the spatial order leaves unsorted, and that merge into one coarse point.
const CLUSTER: usize = 8;
/// A cluster whose mean squared radius is this many times the median one's is a stray. A thin tail
/// of strays is left unmerged, up to the larger share of the clusters, so that it does not blur a
/// whole coarse copy. Below the smaller share they are outliers, which choose among single points,
/// and so are better annealed at full size.
const STRAY: f64 = 30.0;
const STRAY_SHARES: (f64, f64) = (1.0 / 64.0, 1.0 / 8.0);
/// Points looked at to find a node's widest axis.
const AXIS_SAMPLES: usize = 128;

pub(crate) struct Cloud {
    /// Point by point.
    coordinates: Vec<f64>,
    dimension: usize,
    packed: OnceLock<Aligned<f64>>,
    order: OnceLock<Vec<u32>>,
    /// The last that were asked for, and their unit.
    leaves: Mutex<Option<(f64, Arc<Vec<Leaf>>)>>,
}

impl Cloud {
    pub fn new(coordinates: Vec<f64>, dimension: usize) -> Self {
        let (packed, order, leaves) = Default::default();
        Self { coordinates, dimension, packed, order, leaves }
    }

    pub fn len(&self) -> usize {
        self.coordinates.len() / self.dimension
    }

    pub fn dimension(&self) -> usize {
        self.dimension
    }

    pub fn point(&self, at: usize) -> &[f64] {
        self.span(at..at + 1)
    }

    pub fn span(&self, points: Range<usize>) -> &[f64] {
        &self.coordinates[points.start * self.dimension..points.end * self.dimension]
    }

    pub fn points(&self) -> impl Iterator<Item = &[f64]> + Clone {
        self.coordinates.chunks_exact(self.dimension)
    }

    pub fn pick(&self, chosen: &[u32]) -> Self {
        let coordinates = chosen.iter().flat_map(|&at| self.point(at as usize));
        Self::new(coordinates.copied().collect(), self.dimension)
    }

    /// The points of all of a team's members, where this one's lie among them, and its seat.
    pub fn joined(&self, comm: Communicator<'_>) -> (Self, Range<usize>, Seat) {
        let (seat, dimension) = (comm.seat(&self.coordinates), self.dimension);
        let (all, own) = comm.concatenate(seat, &self.coordinates);
        (Self::new(all, dimension), own.start / dimension..own.end / dimension, seat)
    }

    /// All the points, laid out for `simd::distances`.
    pub fn packed(&self) -> &[f64] {
        self.packed.get_or_init(|| {
            let mut packed = Aligned::default();
            self.pack(0..self.len(), &mut packed);
            packed
        })
    }

    /// Lays out the chosen points for `simd::distances`.
    pub fn pack(&self, chosen: impl ExactSizeIterator<Item = usize>, packed: &mut Aligned<f64>) {
        let group = WIDTH * self.dimension;
        let packed = packed.resize(chosen.len().div_ceil(WIDTH) * group);
        for (place, at) in chosen.enumerate() {
            let lanes = packed[place / WIDTH * group + place % WIDTH..].iter_mut().step_by(WIDTH);
            self.point(at).iter().zip(lanes).for_each(|(&coordinate, lane)| *lane = coordinate);
        }
    }

    /// The points' numbers in the order of a k-d tree, whose nodes are made by [`halves`].
    pub fn order(&self) -> &[u32] {
        // Sorted outside the lock: a thread that waits in `join` may take up work that comes here.
        self.order.get().unwrap_or_else(|| {
            let mut points: Vec<_> = (0..self.len() as u32).map(|at| (0.0, at)).collect();
            self.sort(&mut points);
            self.order.get_or_init(|| points.into_iter().map(|point| point.1).collect())
        })
    }

    /// The points in boxes of about this size. There are some, in at most three dimensions.
    pub fn leaves(&self, unit: f64) -> Arc<Vec<Leaf>> {
        let last = || self.leaves.lock().unwrap_or_else(PoisonError::into_inner);
        let known = last().clone().filter(|known| known.0 == unit);
        known.map(|known| known.1).unwrap_or_else(|| {
            let leaves = Arc::new(leaves::cut(self, unit));
            last().insert((unit, leaves)).1.clone()
        })
    }

    /// Each point comes with room for its coordinate along the axis of the cut.
    fn sort(&self, points: &mut [(f64, u32)]) {
        if points.len() <= CLUSTER {
            return;
        }
        let sample = points.iter().step_by(points.len().div_ceil(AXIS_SAMPLES));
        let width = |axis: usize| {
            let (low, high) = self.interval(sample.clone().map(|point| point.1 as usize), axis);
            high - low
        };
        let widths = (0..self.dimension).map(|axis| (width(axis), axis));
        let axis = widths.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |widest| widest.1);
        for (along, at) in &mut *points {
            *along = self.coordinates[*at as usize * self.dimension + axis];
        }
        let middle = points.len() / 2;
        points.select_nth_unstable_by(middle, |a, b| a.0.total_cmp(&b.0));
        let (left, right) = points.split_at_mut(middle);
        if middle > 4096 {
            rayon::join(|| self.sort(left), || self.sort(right));
        } else {
            self.sort(left);
            self.sort(right);
        }
    }

    /// The least and the largest coordinate of the chosen points along an axis.
    pub fn interval(&self, chosen: impl Iterator<Item = usize>, axis: usize) -> (f64, f64) {
        let along = chosen.map(|at| self.coordinates[at * self.dimension + axis]);
        along.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), x| (low.min(x), high.max(x)))
    }

    /// The total weight, the weighted mean, and the weighted sum of squared distances from it.
    pub fn moments(
        &self,
        chosen: impl Iterator<Item = usize> + Clone,
        weights: &[f64],
    ) -> (f64, Vec<f64>, f64) {
        let total: f64 = chosen.clone().map(|at| weights[at]).sum();
        let mut mean = vec![0.0; self.dimension];
        for at in chosen.clone().filter(|&at| weights[at] > 0.0) {
            let share = weights[at] / total;
            mean.iter_mut().zip(self.point(at)).for_each(|(mean, x)| *mean += share * x);
        }
        let scatter =
            chosen.map(|at| weights[at] * Norm::Squared.between(self.point(at), &mean)).sum();
        (total, mean, scatter)
    }

    /// Merges points that are equal. Returns the distinct ones and their weights, unless there are
    /// more than `most`.
    pub fn distinct(&self, weights: &[f64], most: usize) -> Option<(Self, Vec<f64>)> {
        // Sorted by a mixture of their bits, equal points are neighbours.
        let mix = |sum: u64, x: &f64| {
            let mixed = (sum ^ x.to_bits()).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            mixed ^ mixed >> 32
        };
        let mut keys: Vec<(u64, u32)> =
            self.points().map(|point| point.iter().fold(0, mix)).zip(0..).collect();
        keys.sort_unstable();
        let same = |a: &(u64, u32), b: &(u64, u32)| {
            a.0 == b.0 && self.point(a.1 as usize) == self.point(b.1 as usize)
        };
        (keys.chunk_by(same).count() <= most).then(|| {
            let weight =
                |group: &[(u64, u32)]| group.iter().map(|key| weights[key.1 as usize]).sum::<f64>();
            let (firsts, weights): (Vec<_>, _) =
                keys.chunk_by(same).map(|group| (group[0].1, weight(group))).unzip();
            (self.pick(&firsts), weights)
        })
    }

    /// Merges neighbours into their centres of mass. Returns the merged points, their weights, and
    /// the mean squared distance that mass has moved.
    pub fn merge(&self, weights: &[f64]) -> (Self, Vec<f64>, f64) {
        let mut spans: Vec<_> = std::iter::once(0..self.len()).collect();
        while spans[spans.len() - 1].len() > CLUSTER {
            spans = spans.into_iter().flat_map(halves).collect();
        }
        let moments = |span: Range<usize>| {
            self.moments(self.order()[span].iter().map(|&at| at as usize), weights)
        };
        spans.retain(|span| !span.is_empty());
        let clusters: Vec<_> = spans.iter().cloned().map(moments).collect();
        let spread = |(mass, _, scatter): &(f64, _, f64)| scatter / mass.max(f64::MIN_POSITIVE);
        let mut spreads: Vec<f64> = clusters.iter().map(spread).chain([0.0]).collect();
        let mut quantile = |share: f64| {
            let place = (share * spreads.len() as f64) as usize;
            *spreads.select_nth_unstable_by(place, f64::total_cmp).1
        };
        let stray = STRAY * quantile(0.5);
        let widest = match quantile(1.0 - STRAY_SHARES.0) > stray {
            true => stray.max(quantile(1.0 - STRAY_SHARES.1)),
            false => f64::INFINITY,
        };
        let (mut centres, mut masses, mut moved) = (Vec::new(), Vec::new(), 0.0);
        for (span, cluster) in spans.into_iter().zip(clusters) {
            if spread(&cluster) > widest {
                for &at in &self.order()[span] {
                    centres.extend(self.point(at as usize));
                    masses.push(weights[at as usize]);
                }
            } else {
                centres.extend(cluster.1);
                masses.push(cluster.0);
                moved += cluster.2;
            }
        }
        let total: f64 = masses.iter().sum();
        (Self::new(centres, self.dimension), masses, if total > 0.0 { moved / total } else { 0.0 })
    }
}
