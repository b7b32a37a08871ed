//! From the coarsest copy of a problem up to the problem itself, each started from the last.

use super::coarser::{Coarser, row_potential};
use super::crash::greedy;
use super::pricing::transform;
use super::rounds::Rounds;
use super::start::{Guess, Start};
use super::{EarlyStop, Instance, Outcome, Shipment};
use crate::engine::Engine;
use crate::{Error, Result, Status};

/// A level's answer is tried on the whole problem once the level before came within this many times
/// the goal on it. The gap falls by about as much from level to level.
const PROMISING: f64 = 2.5;

/// Solves until the plan is optimal, or may stop early.
pub(super) fn solve(
    instance: &Instance<'_>,
    guess: Guess,
    stop: EarlyStop<'_>,
    engine: &mut Engine<'_>,
) -> Result<(Outcome, Status)> {
    if guess.plan.is_none()
        && let Ok(Some(start)) = Start::obvious(instance)
    {
        let (outcome, status, _) = pivot(instance, start, stop, stop, engine)?;
        let ladder = Ladder { top: instance, copies: Vec::new() };
        return Ok((ladder.finish(0, outcome, status)?, status));
    }
    let Some(merged) = Coarser::distinct(instance) else {
        return climb(instance, guess, stop, engine);
    };
    let leaders = merged.groups[1].leaders.iter();
    let potential = guess.potential.map(|g| leaders.map(|&at| g[at as usize]).collect());
    let (mut outcome, status) =
        climb(&merged.instance, Guess { plan: None, potential }, stop, engine)?;
    outcome.plan = merged.split(instance, outcome.plan);
    outcome.potentials = [0, 1].map(|side| merged.groups[side].spread(&outcome.potentials[side]));
    Ok((outcome, status))
}

/// A problem, and its coarser and coarser copies. Level 0 is the problem itself.
struct Ladder<'l, 'a> {
    top: &'l Instance<'a>,
    copies: Vec<Coarser<'a>>,
}

fn climb(
    top: &Instance<'_>,
    Guess { mut plan, potential }: Guess,
    stop: EarlyStop<'_>,
    engine: &mut Engine<'_>,
) -> Result<(Outcome, Status)> {
    let mut ladder = Ladder { top, copies: Vec::new() };
    while plan.is_none()
        && let Some(copy) = Coarser::alike(ladder.instance(ladder.copies.len()))
    {
        ladder.copies.push(copy);
    }
    let (mut level, mut latest) = (ladder.copies.len(), Vec::new());
    loop {
        let instance = ladder.instance(level);
        let f = match &potential {
            Some(potential) if level == 0 => transform(instance, 0, potential),
            _ if latest.is_empty() => transform(instance, 0, &vec![0.0; instance.shape().1]),
            _ => row_potential(instance, &ladder.copies[level..=level], &latest),
        };
        let start = match f.and_then(|f| Start::near(instance, f, &mut plan)) {
            Err(Error::Halted) => {
                let plan = ladder.split(level, plan.unwrap_or_else(|| greedy(instance, &[])));
                let outcome = ladder.prove(Outcome::new(top, plan), level + 1, &latest, true)?;
                return Ok((outcome, engine.halted()));
            }
            start => start?,
        };
        let own_stop = if level == 0 { stop } else { EarlyStop::default() };
        let (outcome, status, promising) = pivot(instance, start, own_stop, stop, engine)?;
        // A copy may lack pairs that its groups have.
        if level == 0 || !(status.may_continue() || status == Status::Infeasible) {
            return Ok((ladder.finish(level, outcome, status)?, status));
        }

        let (rows, columns) = ladder.instance(level - 1).shape();
        let last = stop.most_points.is_some_and(|most| rows + columns > most);
        if last || (promising && level > 1) {
            let whole = Outcome::new(top, ladder.split(level, outcome.plan.clone()));
            let whole = ladder.prove(whole, level, &outcome.latest, false)?;
            if last || whole.meets(top, stop) {
                return Ok((whole, engine.halt().unwrap_or(Status::Stalled)));
            }
        }
        level -= 1;
        plan = Some(ladder.copies[level].split(ladder.instance(level), outcome.plan));
        latest = outcome.latest;
    }
}

/// Solves one level until its `own` stop. Also says whether its start was promising for the `whole` one.
fn pivot(
    instance: &Instance<'_>,
    Start { plan, potentials, pairs }: Start,
    own: EarlyStop<'_>,
    whole: EarlyStop<'_>,
    engine: &mut Engine<'_>,
) -> Result<(Outcome, Status, bool)> {
    let mut outcome = Outcome::new(instance, plan);
    if potentials.iter().flatten().any(|potential| !potential.is_finite()) {
        return Ok((outcome, Status::Infeasible, false));
    }
    outcome.offer_dual(instance, potentials.clone());
    let (gap, allowed) = outcome.gap(instance, whole);
    outcome.optimal = outcome.is_tight(instance);
    let status = if outcome.optimal || outcome.meets(instance, own) {
        [_, outcome.latest] = potentials;
        Status::Converged
    } else {
        engine.run_stages(&mut Rounds::new(instance, own, &mut outcome, &potentials, pairs))?.1
    };
    Ok((outcome, status, gap <= PROMISING * allowed))
}

impl<'a> Ladder<'_, 'a> {
    fn instance(&self, level: usize) -> &Instance<'a> {
        level.checked_sub(1).map_or(self.top, |at| &self.copies[at].instance)
    }

    /// A level's plan, as one of the whole problem.
    fn split(&self, level: usize, plan: Vec<Shipment>) -> Vec<Shipment> {
        (0..level).rfold(plan, |plan, at| self.copies[at].split(self.instance(at), plan))
    }

    /// What a level's outcome says of the whole problem, when the solve ends with it.
    fn finish(&self, level: usize, mut outcome: Outcome, status: Status) -> Result<Outcome> {
        let latest = std::mem::take(&mut outcome.latest);
        if level > 0 {
            outcome = Outcome::new(self.top, self.split(level, outcome.plan));
        }
        if status.may_continue() { Ok(outcome) } else { self.prove(outcome, level, &latest, true) }
    }

    /// Offers the c-transforms of a level's target `potential`, if it has one, to an outcome of the
    /// whole problem. If that is the `last`, they get the time for measuring an answer.
    fn prove(
        &self,
        mut outcome: Outcome,
        level: usize,
        potential: &[f64],
        last: bool,
    ) -> Result<Outcome> {
        if potential.is_empty() {
            return Ok(outcome);
        }
        let control = self.top.cost.control();
        let top = &self.top.under(&if last { control.for_measuring() } else { control.clone() });
        let f = row_potential(top, &self.copies[..level], potential);
        let both = f.and_then(|f| match f.iter().all(|f| f.is_finite()) {
            true => transform(top, 1, &f).map(|g| outcome.offer_dual(top, [f, g])),
            false => Ok(()),
        });
        match both {
            Ok(()) | Err(Error::Halted) => Ok(outcome),
            Err(error) => Err(error),
        }
    }
}
