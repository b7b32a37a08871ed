//! Exact transport: an optimal vertex, with potentials that prove it over all pairs.
//!
//! The network simplex method runs on a few candidate pairs a point. A pass over all pairs then adds
//! those of negative reduced cost, until there is none. So memory is linear in the number of points.
//! The first basis and the first candidates come from the same problem on fewer points.
//!
//! [`Transport::exact`](crate::Transport::exact) is the plain way to use it. [`Simplex`] is for a
//! plug-in that solves many similar problems on one engine.

mod basis;
mod candidates;
mod coarser;
mod crash;
mod groups;
mod instance;
mod levels;
mod line;
mod outcome;
mod pricing;
mod rounds;
mod start;
mod support;
mod tour;
mod vertex;

pub use vertex::Vertex;

use crate::cost::Cost;
use crate::engine::Engine;
use crate::{Error, Result, Status, check};
use instance::Instance;
use outcome::Outcome;
use start::Guess;
use support::Support;

/// The rows that are read to judge all rows by.
const SAMPLES: usize = 8;
/// About the most that a solve holds for each point, in numbers of eight bytes.
const NUMBERS_A_POINT: f64 = 60.0;

/// The mass that a plan sends from a row to a column, and what a unit of it costs.
#[derive(Clone, Copy, Debug)]
struct Shipment {
    row: u32,
    column: u32,
    mass: f64,
    cost: f64,
}

/// A stable counting sort by `row`. Also returns the bounds between the `rows`, as CSR has them.
fn by_row<T: Copy>(items: &[T], rows: usize, row: impl Fn(&T) -> u32) -> (Vec<T>, Vec<usize>) {
    let (mut sorted, mut bounds) = (items.to_vec(), vec![0; rows + 1]);
    items.iter().for_each(|item| bounds[row(item) as usize] += 1);
    (0..rows).for_each(|row| bounds[row + 1] += bounds[row]);
    // From the back, so that each row's bound falls from its end to its start.
    for item in items.iter().rev() {
        let place = &mut bounds[row(item) as usize];
        *place -= 1;
        sorted[*place] = *item;
    }
    (sorted, bounds)
}

/// Sorts a plan [`by_row`] and then by column, in linear time but for the rows' own entries.
fn sorted(plan: Vec<Shipment>, rows: usize) -> (Vec<Shipment>, Vec<usize>) {
    let (mut plan, bounds) = by_row(&plan, rows, |arc| arc.row);
    bounds.windows(2).for_each(|row| plan[row[0]..row[1]].sort_unstable_by_key(|arc| arc.column));
    (plan, bounds)
}

/// A row, a column and the cost between them.
type Pair = (u32, u32, f64);

/// How far apart the bounds may stay, given the upper one. Both are for a unit of moved mass.
pub(crate) type Goal<'g> = &'g (dyn Fn(f64) -> f64 + Sync);

/// When a solve may end short of an optimal vertex. By default it may not.
#[derive(Clone, Copy, Default)]
struct EarlyStop<'g> {
    goal: Option<Goal<'g>>,
    /// On both sides together.
    most_points: Option<usize>,
}

/// An exact transport solve, as one step of a larger one.
///
/// ```
/// use slalom::coupling::exact::Simplex;
/// use slalom::engine::Engine;
/// use slalom::{Cost, Settings};
///
/// let (mut engine, weights) = (Engine::new(&Settings::default())?, [0.5, 0.5]);
/// let swapped = Cost::from_fn(2, 2, |i, j| if i == j { 3.0 } else { 1.0 });
/// let first = Simplex::new(&weights, &weights, &swapped)?.solve(&mut engine)?;
/// assert_eq!((first.cost(), first.plan().get(0, 1)), (1.0, Some(&0.5)));
///
/// let dearer = Cost::from_fn(2, 2, |i, j| if i == j { 3.0 } else { 2.0 });
/// let second = Simplex::new(&weights, &weights, &dearer)?.start(&first).solve(&mut engine)?;
/// assert_eq!(second.cost(), 2.0);
/// # Ok::<(), slalom::Error>(())
/// ```
#[derive(Clone)]
pub struct Simplex<'a> {
    cost: Cost<'a>,
    weights: [&'a [f64]; 2],
    totals: [f64; 2],
    mass: Option<f64>,
    vertex: Option<&'a Vertex>,
    potential: Option<&'a [f64]>,
    stop: EarlyStop<'a>,
}

impl<'a> Simplex<'a> {
    /// Moves the `source` weights onto the `target` weights, which are scaled to the same total.
    pub fn new(source: &'a [f64], target: &'a [f64], cost: &Cost<'a>) -> Result<Self> {
        check::length("source", cost.shape().0, source.len())?;
        check::length("target", cost.shape().1, target.len())?;
        let totals = [check::weights("source", source)?, check::weights("target", target)?];
        let (cost, weights) = (cost.cached(), [source, target]);
        let stop = EarlyStop::default();
        Ok(Self { cost, weights, totals, mass: None, vertex: None, potential: None, stop })
    }

    /// Moves only this much mass. The weights are then upper limits, and neither side is scaled.
    pub fn partial(self, mass: f64) -> Result<Self> {
        Ok(Self { mass: Some(movable(mass, self.totals)?), ..self })
    }

    /// Starts from the answer to a similar problem of the same shape. If the weights are the same
    /// too, its plan is the first basis.
    pub fn start(self, vertex: &'a Vertex) -> Self {
        Self { vertex: Some(vertex), ..self.start_near(vertex.potentials().1) }
    }

    /// Starts from a target potential, such as a regularised solve's.
    pub fn start_near(self, potential: &'a [f64]) -> Self {
        Self { potential: Some(potential), ..self }
    }

    /// Stops as soon as the bounds meet this goal, at a vertex that may not be optimal.
    /// Gives up, as stalled, if that takes pivots on more than `most_points`.
    pub(crate) fn goal(self, goal: Goal<'a>, most_points: usize) -> Self {
        Self { stop: EarlyStop { goal: Some(goal), most_points: Some(most_points) }, ..self }
    }

    /// Solves within the engine's limits. A round of pricing is one of its iterations. Fails with
    /// [`Error::Halted`] only if there was no time to check the cost's entries.
    pub fn solve(&self, engine: &mut Engine<'_>) -> Result<Vertex> {
        if let Some(potential) = self.potential {
            check::length("warm_start", self.weights[1].len(), potential.len())?;
            check::finite("warm_start", potential)?;
        }
        let points = (self.weights[0].len() + self.weights[1].len()) as f64;
        let each =
            if self.mass.is_none() && is_sorting(&self.cost) { 15.0 } else { NUMBERS_A_POINT };
        check::room("an exact solve", each * points, "use fewer points, or a regularisation")?;
        let (support, control) =
            (Support::new(self.weights, self.totals), engine.control().clone());
        let whole = self.cost.clone().with_control(&control.for_measuring());
        whole.extent()?;
        let cost = support.restrict(&whole).with_control(&control);
        let weights = [0, 1].map(|side| support.gather(side, self.weights[side]));
        let instance = Instance::new(cost, weights, self.mass)?;
        let (outcome, status) = match line::points(&instance.cost) {
            Some(points) if self.mass.is_none() => {
                (line::solve(&instance, &points), Status::Converged)
            }
            _ => levels::solve(&instance, self.guess(&instance, &support), self.stop, engine)?,
        };
        let vertex = Vertex::measure(&instance, outcome, self.stop, status);
        Ok(support.complete(vertex, &whole, instance.extent.low))
    }

    /// The start, on the support and in the instance's units.
    fn guess(&self, instance: &Instance<'_>, support: &Support) -> Guess {
        let plan = self.vertex.and_then(|vertex| instance.adopt(support.entries(vertex.plan())?));
        let potential = self.potential.map(|given| instance.near(support.gather(1, given)));
        Guess { plan, potential }
    }
}

/// Whether sorting solves the problems that move all the mass at this cost.
pub(crate) fn is_sorting(cost: &Cost<'_>) -> bool {
    line::points(cost).is_some()
}

/// Checks a partial plan's `mass`. One that is above a total only by rounding becomes that total.
pub(crate) fn movable(mass: f64, totals: [f64; 2]) -> Result<f64> {
    check::positive("mass", mass)?;
    let most = totals[0].min(totals[1]);
    if mass > most * (1.0 + 1e-9) {
        let reason = format!("{mass} is more than the {most} that the lighter side has");
        return Err(Error::invalid("mass", reason));
    }
    Ok(mass.min(most))
}
