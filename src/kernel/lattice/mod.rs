//! A product in time linear in the points, for the squared distance in up to three dimensions.
//!
//! In units of `√γ`, with the nodes `z` on a lattice of spacing `h`,
//!
//! ```text
//! exp(−|x − y|²) ≈ (2h/√π)ᵈ · Σ_z exp(−2|x − z|²)·exp(−2|z − y|²)
//! ```
//!
//! to within `2.1·d·exp(−π²/4h²)` of the entry, by Poisson's summation formula. So a product spreads
//! its input onto the nodes and gathers its output from them. All terms are positive, and each
//! output has that relative accuracy whatever the range of the input.
//!
//! Only the nodes near the midpoints of the pairs that matter take part. [`reach`] finds those for
//! each leaf of points, with a bound on the rest. Nothing is kept from one product to the next.

mod field;
mod reach;
#[cfg(test)]
mod tests;
mod transfer;
mod window;

use std::f64::consts::PI;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::{Cost, Points};
use crate::control::{Communicator, Control, Seat};
use crate::cost::leaves::Leaf;
use crate::memory;
use reach::Reach;
use window::{Bounds, Region};

/// A core's nanoseconds: for a point and a node, for a leaf and a node, for a pair of leaves that
/// matters, and for any product.
const POINT_TIME: f64 = 0.07;
const LEAF_TIME: f64 = 3.5;
const LINK_TIME: f64 = 100.0;
const START_TIME: f64 = 2e5;
/// Bytes for each node, with those that several parts of a spread hold.
const NODE_BYTES: f64 = 40.0;
/// Beyond this many units across, the nodes' positions would lose too many digits.
const WIDEST: f64 = 1e6;
/// The coarsest accuracy that the bounds are derived for.
const ROUGHEST: f64 = 1e-3;
/// About how many leaves a point trades with, in one, two and three dimensions.
const NEAR_LEAVES: [f64; 3] = [8.0, 50.0, 270.0];

/// Two clouds and the nodes between them.
pub(super) struct Lattice<'c> {
    /// The rows' leaves, and the columns'.
    sides: [Arc<Vec<Leaf>>; 2],
    dimension: usize,
    origin: [f64; 3],
    /// `√γ`
    unit: f64,
    /// `h`
    spacing: f64,
    /// Half is for the spacing, and half for the nodes that are left out.
    accuracy: f64,
    control: Option<&'c Control<'c>>,
}

/// A product whose windows are known, and so its time.
pub(super) struct Product<'c> {
    lattice: Lattice<'c>,
    /// The input on each leaf's points, padded with `−∞`.
    input: Vec<Vec<f64>>,
    reach: Reach,
}

impl<'c> Product<'c> {
    /// Prepares `outᵢ = ln Σⱼ Kᵢⱼ·exp(vⱼ)`, if there is a lattice for this cost and it beats the
    /// `rival`. That gives a core's nanoseconds for a product in which so many pairs matter.
    pub fn plan(
        cost: &'c Cost<'_>,
        reg: f64,
        accuracy: f64,
        v: &[f64],
        rival: &dyn Fn(f64) -> f64,
    ) -> Option<Self> {
        let lattice = Lattice::new(cost, reg, accuracy.min(ROUGHEST), rival)?;
        let on_leaf = |leaf: &Leaf| {
            let mut values = Vec::with_capacity(leaf.padded());
            values.extend(leaf.numbers.iter().map(|&at| v[at as usize]));
            values.resize(leaf.padded(), f64::NEG_INFINITY);
            values
        };
        let input: Vec<_> = lattice.sides[1].par_iter().with_min_len(16).map(on_leaf).collect();
        let reach = Reach::find(&lattice, &input)?;
        let time = |side: usize| Work::new(&lattice, side, &reach.regions[side]).total();
        let time = time(0) + time(1) + LINK_TIME * reach.links as f64;
        (START_TIME + time < rival(reach.pairs)
            && memory::fits(NODE_BYTES * nodes(&lattice, &reach.regions[1])))
        .then_some(Self { lattice, input, reach })
    }

    /// Writes the product, and each row's mean cost if there is room for those. Once the solve is
    /// to stop, what it writes means nothing.
    pub fn run(self, out: &mut [f64], mean_costs: &mut [f64]) {
        self.run_shared(Communicator::default(), Seat { rank: 0, size: 1 }, out, mean_costs);
    }

    /// The same as one member of a team, all of whom have planned this product. It writes only its
    /// share of the rows.
    pub fn run_shared(
        self,
        comm: Communicator<'_>,
        seat: Seat,
        out: &mut [f64],
        mean_costs: &mut [f64],
    ) {
        let Self { lattice, input, reach } = self;
        let [rows, columns] = [0, 1].map(|side| Work::new(&lattice, side, &reach.regions[side]));
        let mut sums = transfer::spread(&lattice, &input, &columns, columns.share(seat));
        if !comm.is_serial() {
            for (leaf, region) in lattice.sides[1].iter().zip(columns.regions) {
                region.windows(&lattice, leaf).into_iter().for_each(|window| sums.reserve(window));
            }
        }
        let (field, own) = (sums.finish(comm), rows.share(seat));
        let (leaves, regions) = (&lattice.sides[0][own.clone()], &rows.regions[own]);
        transfer::gather(&lattice, &field, leaves, regions, out, mean_costs);
    }
}

/// One side's regions, and the estimated time of all leaves before each.
struct Work<'w> {
    regions: &'w [Region],
    times: Vec<f64>,
}

impl<'w> Work<'w> {
    fn new(lattice: &Lattice<'_>, side: usize, regions: &'w [Region]) -> Self {
        let mut times = vec![0.0];
        for (at, (leaf, region)) in lattice.sides[side].iter().zip(regions).enumerate() {
            times.push(times[at] + node_time(leaf) * region.nodes(lattice));
        }
        Self { regions, times }
    }

    fn total(&self) -> f64 {
        self.times[self.regions.len()]
    }

    /// The leaves of one member, which take as long as any other's.
    fn share(&self, Seat { rank, size }: Seat) -> Range<usize> {
        let time_before = |rank: usize| self.total() * rank as f64 / size as f64;
        let start = |rank: usize| match rank == size {
            true => self.regions.len(),
            false => self.times.partition_point(|&time| time < time_before(rank)),
        };
        start(rank)..start(rank + 1)
    }
}

/// The points of a cost that has a lattice.
pub(super) fn suits<'c>(cost: &'c Cost<'_>) -> Option<&'c Points> {
    cost.points().filter(|points| points.is_squared() && points.dimension() <= 3)
}

/// About the most nodes that the regions cover.
fn nodes(lattice: &Lattice<'_>, regions: &[Region]) -> f64 {
    let hull = regions.iter().flat_map(|region| &region.boxes).copied().reduce(Bounds::join);
    let each: f64 = regions.iter().map(|region| region.nodes(lattice)).sum();
    each.min(Region { boxes: Vec::from_iter(hull) }.nodes(lattice))
}

fn node_time(leaf: &Leaf) -> f64 {
    LEAF_TIME + POINT_TIME * leaf.padded() as f64
}

impl<'c> Lattice<'c> {
    /// Gives up early where even the least windows would lose to the `rival`.
    fn new(
        cost: &'c Cost<'_>,
        reg: f64,
        accuracy: f64,
        rival: &dyn Fn(f64) -> f64,
    ) -> Option<Self> {
        let points = suits(cost).filter(|_| cost.entries() > 0.0)?;
        let (dimension, unit, (rows, columns)) = (points.dimension(), reg.sqrt(), cost.shape());
        let exponent = (4.2 * dimension as f64 / accuracy).ln();
        let spacing = PI / (2.0 * exponent.sqrt());
        let least_nodes = (exponent.sqrt() * 1.5 / spacing).powi(dimension as i32);
        let least_time = START_TIME + least_nodes * POINT_TIME * (rows + columns) as f64;
        if least_time >= rival(cost.entries()) || cost.extent().ok()?.high > WIDEST * WIDEST * reg {
            return None;
        }
        let sides = points.leaves(unit);
        let crowding = |leaves: &[Leaf], count: usize| {
            let share = |leaf: &Leaf| leaf.numbers.len() as f64 / count as f64;
            leaves.iter().map(|leaf| share(leaf).powi(2)).sum::<f64>()
        };
        let crowding = crowding(&sides[0], rows).max(crowding(&sides[1], columns));
        let pairs = cost.entries() * (NEAR_LEAVES[dimension - 1] * crowding).min(1.0);
        let time: f64 = sides.iter().flat_map(|leaves| leaves.iter()).map(node_time).sum();
        // Among many points, so that an outlier costs the others no digits.
        let origin = sides[1].iter().max_by_key(|leaf| leaf.numbers.len())?.centre;
        let control = cost.halting_control();
        let lattice = Self { sides, dimension, origin, unit, spacing, accuracy, control };
        (least_nodes * time < rival(pairs)).then_some(lattice)
    }

    /// The axes that there are.
    fn axes(&self) -> Range<usize> {
        3 - self.dimension..3
    }

    /// In units, from the origin.
    fn centre(&self, leaf: &Leaf) -> [f64; 3] {
        [0, 1, 2].map(|axis| (leaf.centre[axis] - self.origin[axis]) / self.unit)
    }

    fn is_halted(&self) -> bool {
        self.control.is_some_and(Control::is_stopped)
    }
}
