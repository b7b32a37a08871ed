//! A problem in the units that the exact solver works in.
//!
//! Where only part of the mass is to move, a side gets one more point, the slack, which takes what
//! the other side keeps at no cost. The pair of the two slacks is forbidden.

use super::basis::two_sum;
use super::{EarlyStop, Shipment};
use crate::control::Control;
use crate::cost::{Cost, Extent};
use crate::{Error, Result};

/// A shipment below this share of the mass may be no more than the weights' own rounding.
const DUST: f64 = 1e-14;
/// The most dust that is left out of a plan, as a share of the mass.
const ALL_DUST: f64 = 1e-13;
/// No sum of costs up to this overflows.
const LARGEST_TOLL: f64 = 1e280;
/// Sums of whole numbers are exact up to this.
const WHOLE: f64 = (1u64 << 52) as f64;

/// The caller's mass `given` is `own` in the solver's units.
#[derive(Clone, Copy)]
pub(super) struct Units {
    given: f64,
    own: f64,
}

impl Units {
    /// Units in which equal weights, and whole ones, are whole numbers. Every flow is then exact.
    fn choose(weights: &[Vec<f64>; 2]) -> Self {
        let [source, target] = weights;
        let (total, columns) = (sum(source.iter().copied()), target.len() as f64);
        if source.iter().all(|&weight| weight == source[0]) {
            let whole = source[0].fract() == 0.0 && total * columns < WHOLE;
            Self { given: source[0], own: if whole { source[0] * columns } else { columns } }
        } else if total < WHOLE && source.iter().all(|weight| weight.fract() == 0.0) {
            Self { given: 1.0, own: 1.0 }
        } else {
            Self { given: total, own: source.len() as f64 * columns }
        }
    }

    pub fn to_given(self, mass: f64) -> f64 {
        if self.given.fract() == 0.0 && self.own % self.given == 0.0 {
            return mass / (self.own / self.given);
        }
        mass / self.own * self.given
    }

    fn to_own(self, mass: f64) -> f64 {
        let mass = mass / self.given * self.own;
        // Adding and taking off this much rounds to a whole number.
        let whole = (mass + WHOLE) - WHOLE;
        if (mass - whole).abs() <= 4.0 * f64::EPSILON * mass { whole } else { mass }
    }
}

#[derive(Clone)]
pub(super) struct Instance<'a> {
    /// Between the points other than the slacks.
    pub cost: Cost<'a>,
    /// Positive, with any slack's last.
    pub weights: [Vec<f64>; 2],
    /// Of either side's weights.
    pub total: f64,
    /// The part of it that moves between the other points.
    pub moved: f64,
    pub units: Units,
    pub extent: Extent,
    /// What a first plan pays for a forbidden pair. It is more than any detour costs, so an optimal
    /// plan that still pays it proves that there is no other way.
    pub toll: f64,
}

impl<'a> Instance<'a> {
    /// Without a `mass`, the target is scaled to the source's total.
    pub fn new(cost: Cost<'a>, mut weights: [Vec<f64>; 2], mass: Option<f64>) -> Result<Self> {
        if let Some(mass) = mass {
            // No larger limit can be reached either, and the mass must not be lost in the slacks.
            weights.iter_mut().flatten().for_each(|weight| *weight = weight.min(2.0 * mass));
        }
        let (mut extent, units) = (cost.extent()?, Units::choose(&weights));
        let total_of = |weights: &[f64]| sum(weights.iter().copied());
        let convert = |weights: &mut [f64], units: Units| {
            weights
                .iter_mut()
                .for_each(|weight| *weight = units.to_own(*weight).max(f64::MIN_POSITIVE));
            total_of(weights)
        };
        let source = convert(&mut weights[0], units);
        let matched = Units { given: total_of(&weights[1]), own: source };
        let target = convert(&mut weights[1], if mass.is_some() { units } else { matched });
        let moved = mass.map_or(source, |mass| units.to_own(mass).min(source).min(target));
        if mass.is_some() {
            for (side, kept) in [target - moved, source - moved].into_iter().enumerate() {
                weights[side].extend((kept > DUST * moved).then_some(kept));
            }
            (extent.low, extent.high) = (extent.low.min(0.0), extent.high.max(0.0));
        }
        let longest_detour = weights[0].len().min(weights[1].len()) as f64;
        let spread = (extent.high - extent.low).max(1e-3 * extent.high.abs());
        let toll = extent.high + 2.0 * longest_detour * if spread > 0.0 { spread } else { 1.0 };
        if (extent.low + extent.range).max(-extent.low) > 1e-12 * LARGEST_TOLL {
            return Err(Error::invalid("cost", "sums of the entries overflow; scale them down"));
        }
        let (total, toll) = (total_of(&weights[0]), toll.min(LARGEST_TOLL));
        Ok(Self { cost, weights, total, moved, units, extent, toll })
    }

    /// The same, with passes that stop with `control`.
    pub fn under(&self, control: &Control<'a>) -> Self {
        Self { cost: self.cost.clone().with_control(control), ..self.clone() }
    }

    /// Rows and columns, with the slacks.
    pub fn shape(&self) -> (usize, usize) {
        (self.weights[0].len(), self.weights[1].len())
    }

    /// The number of a side's points other than its slack.
    pub fn points(&self, side: usize) -> usize {
        if side == 0 { self.cost.shape().0 } else { self.cost.shape().1 }
    }

    /// The number that a side's slack has, if it has one.
    pub fn slack(&self, side: usize) -> Option<usize> {
        Some(self.points(side)).filter(|&points| points < self.weights[side].len())
    }

    /// The cost of a pair, or the toll if it is forbidden.
    pub fn price(&self, row: u32, column: u32) -> f64 {
        let (rows, columns) = self.cost.shape();
        match (row as usize == rows, column as usize == columns) {
            (false, false) => self.cost.entry(row as usize, column as usize).min(self.toll),
            (true, true) => self.toll,
            _ => 0.0,
        }
    }

    /// This `mass` on a pair, at its price.
    pub fn ship(&self, row: u32, column: u32, mass: f64) -> Shipment {
        Shipment { row, column, mass, cost: self.price(row, column) }
    }

    /// The plan with these rows, columns and masses in the caller's units, if it meets the marginals.
    pub fn adopt(&self, entries: Vec<(u32, u32, f64)>) -> Option<Vec<Shipment>> {
        let shipment = |(row, column, mass)| self.ship(row, column, self.units.to_own(mass));
        let plan: Vec<_> = entries.into_iter().map(shipment).collect();
        (self.miss(&plan) <= 4.0 * ALL_DUST).then_some(plan)
    }

    /// A caller's target potential, centred and with the slack's.
    pub fn near(&self, mut potential: Vec<f64>) -> Vec<f64> {
        let mut sorted = potential.clone();
        let median = *sorted.select_nth_unstable_by(potential.len() / 2, f64::total_cmp).1;
        // No answer's potential is so far out, and such a start would only cost digits.
        let reach = 1e3 * self.extent.range;
        potential.iter_mut().for_each(|g| *g = (*g - median).max(-reach).min(reach));
        potential.extend(self.slack(1).map(|_| -self.extent.high - reach));
        potential
    }

    /// The L1 error of the plan's row and column sums, over the total.
    pub fn miss(&self, plan: &[Shipment]) -> f64 {
        let [mut supply, mut demand] = self.weights.clone();
        for arc in plan {
            supply[arc.row as usize] -= arc.mass;
            demand[arc.column as usize] -= arc.mass;
        }
        supply.iter().chain(&demand).map(|left| left.abs()).sum::<f64>() / self.total
    }

    /// The plan's cost, which is infinite if it uses a forbidden pair.
    pub fn upper(&self, plan: &[Shipment]) -> f64 {
        if plan.iter().any(|arc| arc.cost >= self.toll) {
            return f64::INFINITY;
        }
        sum(plan.iter().map(|arc| arc.mass * arc.cost))
    }

    /// How far below `upper` the lower bound may stay.
    pub fn allowed(&self, stop: EarlyStop<'_>, upper: f64) -> f64 {
        let goal = stop.goal.filter(|_| upper.is_finite());
        goal.map_or(f64::NEG_INFINITY, |goal| self.moved * goal(upper / self.moved))
    }

    /// `Σ aᵢ·term(fᵢ) + Σ bⱼ·term(gⱼ)`
    pub fn weigh(&self, potentials: [&[f64]; 2], term: impl Fn(f64) -> f64) -> f64 {
        let side = |side: usize| self.weights[side].iter().zip(potentials[side]);
        sum(side(0).chain(side(1)).map(|(weight, &potential)| weight * term(potential)))
    }

    /// `⟨a, |f|⟩ + ⟨b, |g|⟩`
    pub fn size(&self, potentials: [&[f64]; 2]) -> f64 {
        self.weigh(potentials, f64::abs)
    }

    /// Empties the shipments that only rounding calls for, the dearest first. Weights that balance on
    /// paper miss by 1e-16, and that must not be sent at a cost of 1e30, or be called infeasible.
    pub fn blank_dust(&self, plan: &mut [Shipment]) {
        let is_dust = |arc: &&mut Shipment| {
            let ends =
                || self.weights[0][arc.row as usize].min(self.weights[1][arc.column as usize]);
            let barred = arc.cost >= self.toll;
            arc.mass > 0.0 && arc.mass <= DUST * self.total && (barred || arc.mass < 1e-6 * ends())
        };
        let mut dust: Vec<_> = plan.iter_mut().filter(is_dust).collect();
        dust.sort_by(|a, b| b.cost.total_cmp(&a.cost));
        let mut room = ALL_DUST * self.total;
        for arc in dust {
            room -= arc.mass;
            if room >= 0.0 {
                arc.mass = 0.0;
            }
        }
    }

    /// Leaves out the dust, and whatever else is empty.
    pub fn sweep_dust(&self, plan: &mut Vec<Shipment>) {
        self.blank_dust(plan);
        plan.retain(|arc| arc.mass > 0.0);
    }
}

/// `Σ Pᵢⱼ·|Cᵢⱼ|`
pub(super) fn size(plan: &[Shipment]) -> f64 {
    plan.iter().map(|arc| arc.mass * arc.cost.abs()).sum()
}

/// A sum that is right to its last digit, however much cancels.
pub(super) fn sum(terms: impl Iterator<Item = f64>) -> f64 {
    let (sum, lost) = terms.fold((0.0, 0.0), |(sum, lost), term| {
        let (sum, more) = two_sum(sum, term);
        (sum, lost + more)
    });
    if sum.is_finite() { sum + lost } else { sum }
}
