//! A problem between groups of another's points, and carrying its answer back.

use super::groups::Groups;
use super::pricing::transform;
use super::{Instance, Shipment};
use crate::Result;

/// Points that coincide are merged if that leaves at most this share of the pairs.
const WORTH_MERGING: f64 = 0.8;
/// A problem with fewer points on each side is solved sooner than a good start is found for it.
const COARSEN_FROM: usize = 200;
/// The most points that merge into one. More make the smaller problem cheaper, and a worse start.
const GROUP: usize = 5;

pub(super) struct Coarser<'a> {
    pub groups: [Groups; 2],
    pub instance: Instance<'a>,
}

impl<'a> Coarser<'a> {
    /// The groups are of the points other than the slacks.
    fn new(fine: &Instance<'a>, mut groups: [Groups; 2]) -> Self {
        let cost = fine.cost.subset(&groups[0].leaders, &groups[1].leaders).cached();
        let cost = cost.with_control(&fine.cost.control().part(share_of_pairs(fine, &groups)));
        for (side, groups) in groups.iter_mut().enumerate() {
            fine.slack(side).inspect(|&slack| groups.push(slack, fine.weights[side][slack]));
        }
        let weights = groups.each_ref().map(|groups| groups.weights.clone());
        Self { groups, instance: Instance { cost, weights, ..*fine } }
    }

    /// Merges the points that coincide, if many do. That changes no cost.
    pub fn distinct(fine: &Instance<'a>) -> Option<Self> {
        let points = fine.cost.points()?;
        let groups = [0, 1]
            .map(|side| Groups::equal(points, side, &fine.weights[side][..fine.points(side)]));
        (share_of_pairs(fine, &groups) <= WORTH_MERGING).then(|| Self::new(fine, groups))
    }

    /// Merges like points of each side that has many, unless neither has.
    pub fn alike(fine: &Instance<'a>) -> Option<Self> {
        let longest = fine.points(0).max(fine.points(1));
        let groups = |side: usize| match &fine.weights[side][..fine.points(side)] {
            _ if longest < COARSEN_FROM || fine.cost.control().is_stopped() => None,
            weights if 4 * weights.len() < longest => Some(Groups::singles(weights)),
            weights => Groups::alike(&fine.cost, side, weights, GROUP),
        };
        Some(Self::new(fine, [groups(0)?, groups(1)?]))
    }

    /// A plan between the groups, as one between their points.
    pub fn split(&self, fine: &Instance<'_>, plan: Vec<Shipment>) -> Vec<Shipment> {
        let [rows, columns] = &self.groups;
        let flipped = |arc: Shipment| Shipment { row: arc.column, column: arc.row, ..arc };
        let flip = |plan: Vec<Shipment>| plan.into_iter().map(flipped).collect();
        let plan = rows.split(plan, &fine.weights[0], |row, group| {
            fine.price(row, columns.leaders[group as usize])
        });
        flip(columns.split(flip(plan), &fine.weights[1], |column, row| fine.price(row, column)))
    }
}

/// A potential for all of `fine`'s rows, from one for the columns at the end of a `chain` of coarser
/// and coarser problems.
pub(super) fn row_potential(
    fine: &Instance<'_>,
    chain: &[Coarser<'_>],
    potential: &[f64],
) -> Result<Vec<f64>> {
    let Some(last) = chain.last() else { return transform(fine, 0, potential) };
    let leader = |at: u32| chain.iter().rfold(at, |at, step| step.groups[1].leaders[at as usize]);
    let columns: Vec<u32> = (0..last.instance.points(1) as u32).map(leader).collect();
    let rows: Vec<u32> = (0..fine.points(0) as u32).collect();
    let control = fine.cost.control().part(columns.len() as f64 / fine.points(1) as f64);
    let cost = fine.cost.subset(&rows, &columns).with_control(&control);
    let weights = [fine.weights[0].clone(), last.instance.weights[1].clone()];
    transform(&Instance { cost, weights, ..*fine }, 0, potential)
}

fn share_of_pairs(fine: &Instance<'_>, [rows, columns]: &[Groups; 2]) -> f64 {
    rows.leaders.len() as f64 * columns.leaders.len() as f64 / fine.cost.entries()
}
