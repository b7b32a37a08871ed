//! Where the simplex method starts: from a smaller problem's answer, or from a given one.

use super::crash::greedy;
use super::groups::Groups;
use super::pricing::{Prices, price, transform};
use super::rounds::Rounds;
use super::{Goal, Instance, OPTIMAL, Outcome, Pair, Shipment};
use crate::engine::Engine;
use crate::{Error, Result, Status};

/// Points that coincide are merged if that leaves at most this share of the pairs.
const WORTH_MERGING: f64 = 0.8;
/// A problem with fewer points on each side is solved sooner than a good start is found for it.
const COARSEN_FROM: usize = 200;
/// The most points that merge into one. More make the smaller problem cheaper, and a worse start.
const GROUP: usize = 5;
/// A point's first candidates. More save rounds, and slow the search for a pivot.
const FIRST_PAIRS: usize = 7;

/// What is known beforehand.
#[derive(Default)]
pub(super) struct Guess {
    /// It meets the marginals, and has no cycle.
    pub plan: Option<Vec<Shipment>>,
    /// The target's.
    pub potential: Option<Vec<f64>>,
}

/// A problem between groups of another's points.
struct Merged<'m, 'a> {
    fine: &'m Instance<'a>,
    groups: [Groups; 2],
    instance: Instance<'a>,
}

impl<'m, 'a> Merged<'m, 'a> {
    /// The groups are of the points other than the slacks.
    fn new(fine: &'m Instance<'a>, mut groups: [Groups; 2]) -> Self {
        let cost = fine.cost.subset(&groups[0].leaders, &groups[1].leaders).cached();
        let cost = cost.with_control(&fine.cost.control().part(share_of_pairs(fine, &groups)));
        for (side, groups) in groups.iter_mut().enumerate() {
            fine.slack(side).inspect(|&slack| groups.push(slack, fine.weights[side][slack]));
        }
        let weights = groups.each_ref().map(|groups| groups.weights.clone());
        Self { fine, groups, instance: Instance { cost, weights, ..*fine } }
    }

    /// Merges the points that coincide, if many do.
    fn distinct(fine: &'m Instance<'a>) -> Option<Self> {
        let points = fine.cost.points()?;
        let groups = [0, 1]
            .map(|side| Groups::equal(points, side, &fine.weights[side][..fine.points(side)]));
        (share_of_pairs(fine, &groups) <= WORTH_MERGING).then(|| Self::new(fine, groups))
    }

    /// Merges like points of each side that has many, unless neither has.
    fn coarse(fine: &'m Instance<'a>) -> Option<Self> {
        let longest = fine.points(0).max(fine.points(1));
        if longest < COARSEN_FROM || fine.cost.control().is_stopped() {
            return None;
        }
        let groups = |side: usize| match &fine.weights[side][..fine.points(side)] {
            weights if 4 * weights.len() < longest => Some(Groups::singles(weights)),
            weights => Groups::alike(&fine.cost, side, weights, GROUP),
        };
        Some(Self::new(fine, [groups(0)?, groups(1)?]))
    }

    /// A plan between the groups, as one between their points.
    fn split(&self, plan: Vec<Shipment>) -> Vec<Shipment> {
        let ([rows, columns], fine) = (&self.groups, self.fine);
        let flip = |plan: Vec<Shipment>| {
            plan.into_iter()
                .map(|arc| Shipment { row: arc.column, column: arc.row, ..arc })
                .collect()
        };
        let plan = rows.split(plan, &fine.weights[0], |row, group| {
            fine.price(row, columns.leaders[group as usize])
        });
        flip(columns.split(flip(plan), &fine.weights[1], |column, row| fine.price(row, column)))
    }

    /// A potential for all rows, from one for the columns' leaders.
    fn row_potential(&self, potential: &[f64]) -> Result<Vec<f64>> {
        let rows: Vec<u32> = (0..self.fine.points(0) as u32).collect();
        let leaders = &self.groups[1].leaders[..self.instance.points(1)];
        let share = leaders.len() as f64 / self.fine.points(1) as f64;
        let control = self.fine.cost.control().part(share);
        let cost = self.fine.cost.subset(&rows, leaders).with_control(&control);
        let weights = [self.fine.weights[0].clone(), self.instance.weights[1].clone()];
        transform(&Instance { cost, weights, ..*self.fine }, 0, potential)
    }
}

fn share_of_pairs(fine: &Instance<'_>, [rows, columns]: &[Groups; 2]) -> f64 {
    rows.leaders.len() as f64 * columns.leaders.len() as f64 / fine.cost.entries()
}

/// Solves until the bounds meet the `goal` or the plan is optimal.
pub(super) fn solve(
    instance: &Instance<'_>,
    guess: Guess,
    goal: Goal<'_>,
    engine: &mut Engine<'_>,
) -> Result<(Outcome, Status)> {
    let Some(merged) = Merged::distinct(instance) else {
        return solve_level(instance, guess, goal, engine);
    };
    let leaders = merged.groups[1].leaders.iter();
    let potential = guess.potential.map(|g| leaders.map(|&at| g[at as usize]).collect());
    let (mut outcome, status) =
        solve_level(&merged.instance, Guess { plan: None, potential }, goal, engine)?;
    outcome.plan = merged.split(outcome.plan);
    outcome.potentials = [0, 1].map(|side| merged.groups[side].spread(&outcome.potentials[side]));
    if !outcome.latest.is_empty() {
        outcome.latest = merged.groups[1].spread(&outcome.latest);
    }
    Ok((outcome, status))
}

fn solve_level(
    instance: &Instance<'_>,
    Guess { mut plan, potential }: Guess,
    goal: Goal<'_>,
    engine: &mut Engine<'_>,
) -> Result<(Outcome, Status)> {
    let (mut status, mut coarse) = (Status::Converged, None);
    if plan.is_none()
        && let Some(merged) = Merged::coarse(instance)
    {
        let (outcome, ended) = solve_level(&merged.instance, Guess::default(), OPTIMAL, engine)?;
        plan = Some(merged.split(outcome.plan));
        // The leaders may lack pairs that their groups have.
        status = if ended == Status::Infeasible { status } else { ended };
        coarse = (!outcome.latest.is_empty()).then_some((merged, outcome.latest));
    }
    let first_potential = || match (&potential, &coarse) {
        (Some(potential), _) => transform(instance, 0, potential),
        (None, Some((merged, potential))) => merged.row_potential(potential),
        (None, None) => transform(instance, 0, &vec![0.0; instance.shape().1]),
    };
    let (potentials, pairs) = match first_potential().and_then(|f| candidates(instance, f)) {
        Err(Error::Halted) => {
            let plan = plan.unwrap_or_else(|| greedy(instance, &[]));
            let latest = coarse.map(|(merged, g)| merged.groups[1].spread(&g)).unwrap_or_default();
            let outcome = Outcome { latest, ..Outcome::new(instance, plan) };
            return Ok((outcome, engine.halt().unwrap_or(Status::Interrupted)));
        }
        found => found?,
    };
    drop(coarse);
    if potentials.iter().flatten().any(|potential| !potential.is_finite()) {
        // A point has no allowed pair.
        return Ok((Outcome::new(instance, greedy(instance, &[])), Status::Infeasible));
    }
    let plan = plan.unwrap_or_else(|| greedy(instance, &cheapest_first(&pairs, &potentials)));
    let mut outcome = Outcome::new(instance, plan);
    outcome.offer_dual(instance, potentials.clone());
    if status.may_continue() {
        status = engine
            .run_stages(&mut Rounds::new(instance, goal, &mut outcome, &potentials, pairs))?
            .1;
    }
    Ok((outcome, status))
}

/// Feasible potentials near `f`, and the pairs of least reduced cost in each column and each row.
fn candidates(instance: &Instance<'_>, mut f: Vec<f64>) -> Result<([Vec<f64>; 2], Vec<Pair>)> {
    f.iter_mut().filter(|f| !f.is_finite()).for_each(|f| *f = instance.extent.high);
    let Prices { transform: g, pairs: by_column } = price(instance, 1, None, &f, FIRST_PAIRS)?;
    if g.iter().any(|g| !g.is_finite()) {
        return Ok(([f, g], Vec::new()));
    }
    let Prices { transform: f, mut pairs } = price(instance, 0, None, &g, FIRST_PAIRS)?;
    pairs.extend(by_column);
    let [rows, columns] = [0, 1].map(|side| 0..instance.points(side) as u32);
    if let Some(slack) = instance.slack(0) {
        pairs.extend(columns.map(|column| (slack as u32, column, 0.0)));
    }
    if let Some(slack) = instance.slack(1) {
        pairs.extend(rows.map(|row| (row, slack as u32, 0.0)));
    }
    Ok(([f, g], pairs))
}

fn cheapest_first(pairs: &[Pair], [f, g]: &[Vec<f64>; 2]) -> Vec<Pair> {
    let reduced = |pair: &Pair| pair.2 - f[pair.0 as usize] - g[pair.1 as usize];
    let mut pairs = pairs.to_vec();
    pairs.sort_unstable_by(|a, b| reduced(a).total_cmp(&reduced(b)));
    pairs
}
