//! Merging rows, or columns, whose costs are alike or equal, and splitting their mass again.

use super::{Shipment, sorted};
use crate::cost::{Cost, Points};

/// A point is described by its costs to this many of the other side's.
const LANDMARKS: usize = 8;

/// A partition of one side's points. Each group is stood for by one member, its leader.
pub(super) struct Groups {
    /// In rising order.
    pub leaders: Vec<u32>,
    /// Each group's total.
    pub weights: Vec<f64>,
    /// The others, as `(group, point)`, sorted.
    followers: Vec<(u32, u32)>,
    /// Whether a group's members have the same costs.
    equal: bool,
}

impl Groups {
    /// Each of `groups` begins with its leader.
    fn new(mut groups: Vec<&[u32]>, weights: &[f64], equal: bool) -> Self {
        groups.sort_unstable_by_key(|members| members[0]);
        let total = |members: &&[u32]| members.iter().map(|&at| weights[at as usize]).sum();
        let followers = (groups.iter().zip(0..))
            .flat_map(|(members, group)| members[1..].iter().map(move |&at| (group, at)));
        Self {
            leaders: groups.iter().map(|members| members[0]).collect(),
            weights: groups.iter().map(total).collect(),
            followers: followers.collect(),
            equal,
        }
    }

    /// Every point by itself.
    pub fn singles(weights: &[f64]) -> Self {
        let leaders = (0..weights.len() as u32).collect();
        Self { leaders, weights: weights.to_vec(), followers: Vec::new(), equal: true }
    }

    /// The points of one side that coincide.
    pub fn equal(points: &Points, side: usize, weights: &[f64]) -> Self {
        let point = |at: &u32| points.point(side, *at as usize);
        let mut order: Vec<u32> = (0..weights.len() as u32).collect();
        order.sort_unstable_by(|a, b| {
            point(a).partial_cmp(point(b)).unwrap_or(std::cmp::Ordering::Equal)
        });
        Self::new(order.chunk_by(|a, b| point(a) == point(b)).collect(), weights, true)
    }

    /// Groups of at most `size` points with like costs, or `None` if too many pairs are barred to tell.
    ///
    /// Under a squared distance the costs to the landmarks, less their mean, are a linear image of
    /// the point. So this is a k-d tree, which needs no coordinates.
    pub fn alike(cost: &Cost<'_>, side: usize, weights: &[f64], size: usize) -> Option<Self> {
        let (extent, others) = (cost.extent().ok()?, [cost.shape().1, cost.shape().0][side]);
        let mut barred = 0;
        let mut describe = |point: usize| {
            let costs: [f64; LANDMARKS] = std::array::from_fn(|at| {
                let mark = (2 * at + 1) * others / (2 * LANDMARKS);
                let entry =
                    if side == 0 { cost.entry(point, mark) } else { cost.entry(mark, point) };
                barred += usize::from(entry > extent.ceiling);
                (entry - extent.low).min(extent.range) / extent.range.max(f64::MIN_POSITIVE)
            });
            let mean = costs.iter().sum::<f64>() / LANDMARKS as f64;
            (costs.map(|cost| cost - mean), point as u32)
        };
        let mut points: Vec<Described> = (0..weights.len()).map(&mut describe).collect();
        if barred > 2 * weights.len() {
            return None;
        }
        let mut sizes = Vec::new();
        bisect(&mut points, weights, size, &mut sizes);
        let order: Vec<u32> = points.iter().map(|point| point.1).collect();
        let mut rest = &order[..];
        let groups = sizes.iter().filter_map(|&size| rest.split_off(..size)).collect();
        Some(Self::new(groups, weights, false))
    }

    /// Adds a last point, as a group by itself.
    pub fn push(&mut self, point: usize, weight: f64) {
        self.leaders.push(point as u32);
        self.weights.push(weight);
    }

    /// Each point's value, from its group's.
    pub fn spread(&self, values: &[f64]) -> Vec<f64> {
        let mut spread = vec![0.0; self.leaders.len() + self.followers.len()];
        self.leaders.iter().zip(values).for_each(|(&at, &value)| spread[at as usize] = value);
        self.followers.iter().for_each(|&(group, at)| spread[at as usize] = values[group as usize]);
        spread
    }

    /// Turns a plan whose rows are the groups into one whose rows are the points. Each follower takes
    /// its weight from the shipments that suit it best, and splits at most one. So a plan with no
    /// cycle gets none.
    pub fn split(
        &self,
        plan: Vec<Shipment>,
        weights: &[f64],
        cost: impl Fn(u32, u32) -> f64,
    ) -> Vec<Shipment> {
        let plan = sorted(plan, self.leaders.len()).0;
        let mut split = Vec::with_capacity(plan.len() + self.followers.len());
        let (mut followers, mut left) = (self.followers.iter().peekable(), Vec::new());
        for shipments in plan.chunk_by(|a, b| a.row == b.row) {
            let group = shipments[0].row;
            let row = self.leaders[group as usize];
            left.extend(shipments.iter().map(|&shipment| (0.0, Shipment { row, ..shipment })));
            while followers.next_if(|follower| follower.0 < group).is_some() {}
            while let Some(&(_, row)) = followers.next_if(|follower| follower.0 == group) {
                if !self.equal {
                    left.iter_mut().for_each(|(own, from)| *own = cost(row, from.column));
                    left.sort_by(|a, b| (b.0 - b.1.cost).total_cmp(&(a.0 - a.1.cost)));
                }
                let mut wanted = weights[row as usize];
                while let Some((own, from)) = left.last_mut().filter(|_| wanted > 0.0) {
                    let (mass, cost) =
                        (from.mass.min(wanted), if self.equal { from.cost } else { *own });
                    split.push(Shipment { row, column: from.column, mass, cost });
                    (from.mass, wanted) = (from.mass - mass, wanted - mass);
                    left.pop_if(|last| last.1.mass == 0.0);
                }
            }
            split.extend(left.drain(..).map(|last| last.1));
        }
        split
    }
}

type Described = ([f64; LANDMARKS], u32);

/// Sorts the points into groups, each led by its most central point, and lists the groups' sizes.
fn bisect(points: &mut [Described], weights: &[f64], size: usize, sizes: &mut Vec<usize>) {
    let count = points.len();
    let mean_of = |term: &dyn Fn(&Described) -> [f64; LANDMARKS]| {
        let mut sums = [0.0; LANDMARKS];
        points.iter().for_each(|point| sums.iter_mut().zip(term(point)).for_each(|(s, x)| *s += x));
        sums.map(|sum| sum / count as f64)
    };
    let mean = mean_of(&|point| point.0);
    let squares = |point: &Described| std::array::from_fn(|at| (point.0[at] - mean[at]).powi(2));
    if count <= size {
        let offness =
            |point: &Described| squares(point).iter().sum::<f64>() / weights[point.1 as usize];
        let leader =
            (0..count).min_by(|&a, &b| offness(&points[a]).total_cmp(&offness(&points[b])));
        points.swap(0, leader.unwrap_or(0));
        return sizes.push(count);
    }
    let spreads = mean_of(&squares);
    let axis = (0..LANDMARKS).max_by(|&a, &b| spreads[a].total_cmp(&spreads[b])).unwrap_or(0);
    // A cut at the mean falls into gaps and sets outliers apart. The clamp bounds the depth.
    let below = points.iter().filter(|point| point.0[axis] < mean[axis]).count();
    let least = (count / 16).max(1);
    let cut = if below % count == 0 { count / 2 } else { below.clamp(least, count - least) };
    points.select_nth_unstable_by(cut, |a, b| a.0[axis].total_cmp(&b.0[axis]));
    let (left, right) = points.split_at_mut(cut);
    bisect(left, weights, size, sizes);
    bisect(right, weights, size, sizes);
}
