//! A transport problem in the form that the solvers take: positive weights that total 1.

use super::Pair;
use crate::control::Communicator;
use crate::cost::{Cost, Extent};
use crate::coupling::network;
use crate::coupling::plan::spread;
use crate::engine::{Control, Engine};
use crate::entropic::weights::{LEAST_SHARE, logs, places};
use crate::{Error, Result, Status, check, simd};

/// No mass moves by choice at a cost of this many times the penalties and `γ`.
const PROHIBITIVE: f64 = 1e6;

/// Weights and a cost: the problem itself, or a coarser copy.
#[derive(Clone)]
pub(crate) struct Level<'a> {
    pub cost: Cost<'a>,
    pub source: Vec<f64>,
    pub target: Vec<f64>,
    pub log_target: Vec<f64>,
    /// `ρ₁` and `ρ₂`, infinite for an exact side.
    pub penalties: [f64; 2],
    /// What the weights were divided by.
    pub totals: [f64; 2],
    pub comm: Communicator<'a>,
}

impl<'a> Level<'a> {
    pub fn with_weights(&self, cost: Cost<'a>, source: Vec<f64>, target: Vec<f64>) -> Self {
        Self { cost: cost.with_comm(self.comm), log_target: logs(&target), source, target, ..*self }
    }

    pub fn is_balanced(&self) -> bool {
        self.penalties == [f64::INFINITY; 2]
    }

    /// `v = ln b + g/γ`
    pub fn to_point(&self, potential: &[f64], reg: f64) -> Vec<f64> {
        potential.iter().zip(&self.log_target).map(|(g, log)| log + g / reg).collect()
    }

    /// `g = γ·(v − ln b)`, shifted to a mean of zero, which changes no plan.
    pub fn to_potential(&self, point: &[f64], reg: f64) -> Vec<f64> {
        let mean = simd::dot(&self.target, point) - simd::dot(&self.target, &self.log_target);
        point.iter().zip(&self.log_target).map(|(v, log)| reg * (v - log - mean)).collect()
    }
}

pub(crate) struct Instance<'a> {
    pub level: Level<'a>,
    pub problem: Pair<'a>,
    /// The weights of every point, scaled as the caller asked.
    pub weights: [Vec<f64>; 2],
    /// The rows and the columns that `level` has.
    pub support: [Vec<u32>; 2],
    pub extent: Extent,
    /// Whether a point on an exact side has no allowed pair.
    stranded: bool,
}

impl<'a> Instance<'a> {
    /// `reg` is the largest `γ` at which an unbalanced problem will be answered. Fails with
    /// [`Error::Halted`] if even the time for measuring an answer has run out.
    pub fn new(problem: &Pair<'a>, reg: f64, control: &Control<'_>) -> Result<Self> {
        let Pair { penalties, comm, .. } = *problem;
        problem.check_totals()?;
        let control = control.for_measuring();
        control.check()?;
        let wanted = problem.wanted_totals();
        let given = [problem.source, problem.target];
        let shares = [0, 1].map(|side| {
            given[side].iter().map(|weight| weight / problem.totals[side]).collect::<Vec<_>>()
        });
        let mut support =
            shares.each_ref().map(|side| places(side.len(), |at| side[at] >= LEAST_SHARE));

        let own = problem.cost.clone().with_control(&control).extent()?;
        let idle = if problem.source.is_empty() { f64::NEG_INFINITY } else { 0.0 };
        let [low, high, ordinary, forbids, gap] = comm.max([
            idle - own.low,
            idle + own.high,
            idle + own.low + own.range,
            f64::from(own.forbids),
            f64::from(own.has_forbidden()),
        ]);
        let (low, range, forbids) = (-low, ordinary + low, forbids > 0.0);
        let ceiling =
            if gap > 0.0 && high > low + 2.0 * range { low + 2.0 * range } else { f64::MAX };
        let extent =
            if comm.is_serial() { own } else { Extent { low, high, range, ceiling, forbids } };
        if !comm.is_serial() && gap > 0.0 && reg == 0.0 {
            let reason =
                "forbidden pairs can be shared among processes only with a regularisation (reg)";
            return Err(Error::invalid("cost", reason));
        }

        let mut cost = problem.cost.subset(&support[0], &support[1]);
        let mut stranded = false;
        let soft: f64 = penalties.iter().filter(|penalty| penalty.is_finite()).sum();
        let prohibitive = PROHIBITIVE * (soft + reg);
        let avoidable = !problem.is_balanced() && extent.high > prohibitive;
        if avoidable || extent.forbids && !(problem.is_balanced() && comm.is_serial()) {
            let zeros = support.each_ref().map(|side| vec![0.0; side.len()]);
            let timed = cost.clone().with_control(&control).with_comm(comm);
            let cheapest = [timed.transform(&zeros[1]), timed.column_transform(&zeros[0])];
            timed.finished()?;
            // An exact side's points pay whatever they must, so no cost up to that is prohibitive.
            let exact = (0..2).filter(|&side| penalties[side].is_infinite());
            let unavoidable =
                exact.flat_map(|side| &cheapest[side]).fold(0.0, |most, cost| cost.max(most));
            let [unavoidable] = comm.max([unavoidable]);
            stranded = unavoidable.is_infinite();
            let limit = (2.0 * unavoidable + prohibitive).min(f64::MAX);
            for (side, cheapest) in support.iter_mut().zip(cheapest) {
                let kept = side.iter().zip(cheapest).filter(|pair| pair.1 <= limit);
                *side = kept.map(|pair| *pair.0).collect();
            }
            cost = problem.cost.subset(&support[0], &support[1]);
        }

        let kept =
            |side: usize| support[side].iter().map(|&at| shares[side][at as usize]).collect();
        let [mut source, mut target]: [Vec<f64>; 2] = [0, 1].map(kept);
        let kept = [comm.sum([source.iter().sum()])[0], target.iter().sum()];
        source.iter_mut().for_each(|share| *share /= kept[0]);
        target.iter_mut().for_each(|share| *share /= kept[1]);
        let totals =
            [0, 1].map(|side| wanted[side] * if problem.is_balanced() { 1.0 } else { kept[side] });
        let cost = cost.with_comm(comm);
        let level =
            Level { cost, log_target: logs(&target), source, target, penalties, totals, comm };
        let weights =
            [0, 1].map(|side| shares[side].iter().map(|share| share * wanted[side]).collect());
        Ok(Self { level, problem: problem.clone(), weights, support, extent, stranded })
    }

    /// Checks that the allowed pairs can carry all but `slack` of the mass. Returns the status that
    /// ends the solve if they cannot, or if time runs out first. A team finds only the points that
    /// have no pair here, and any other [shortage](super::shortage) as it solves.
    pub fn screen(&mut self, slack: f64, engine: &Engine<'_>) -> Option<Status> {
        if !self.extent.has_forbidden() || !self.level.is_balanced() || !self.level.comm.is_serial()
        {
            return self.stranded.then_some(Status::Infeasible);
        }
        let Level { source, target, .. } = &self.level;
        let cost = self.level.cost.clone().with_control(engine.control());
        let stop = || engine.halt().is_some();
        loop {
            let shortfall = network::shortfall(&cost, source, target, self.extent.ceiling, &stop);
            match shortfall.filter(|_| cost.finished().is_ok()) {
                None => return engine.halt(),
                Some(shortfall) if shortfall <= slack => return None,
                // The huge costs must be paid after all.
                Some(_) if self.extent.ceiling < self.extent.high => {
                    self.extent = self.extent.literal()
                }
                Some(_) => return Some(Status::Infeasible),
            }
        }
    }

    /// The caller's target potential, on the support.
    pub fn warm_start(&self, start: Option<&[f64]>) -> Result<Option<Vec<f64>>> {
        let (rows, columns) = self.problem.cost.shape();
        let pick = |start: &[f64]| {
            let start = if start.len() == rows + columns { &start[rows..] } else { start };
            check::length("warm_start", columns, start.len())?;
            check::finite("warm_start", start)?;
            let picked = self.gather(1, start);
            let mean = simd::dot(&picked, &self.level.target);
            // No answer's potential is so far out, and such a start would only cost digits.
            let reach = 1e3 * self.extent.range;
            Ok(picked.iter().map(|g| (g - mean).max(-reach).min(reach)).collect())
        };
        self.level.comm.all_ok(start.map(pick).transpose())
    }

    /// The values of the points in one side's support.
    pub fn gather(&self, side: usize, values: &[f64]) -> Vec<f64> {
        self.support[side].iter().map(|&at| values[at as usize]).collect()
    }

    /// Spreads values on one side's support over all of its points.
    pub fn spread(&self, side: usize, values: &[f64], elsewhere: f64) -> Vec<f64> {
        spread(&self.support[side], self.weights[side].len(), values.iter().copied(), elsewhere)
    }

    /// Spreads both potentials over all points. Those outside the support get
    /// `extend(cost to the other side's support, their side)`. Where that is not finite they get
    /// zero, and are listed as isolated.
    pub fn complete(
        &self,
        potentials: [&[f64]; 2],
        extend: impl Fn(&Cost<'_>, usize) -> Vec<f64>,
    ) -> ([Vec<f64>; 2], [Vec<usize>; 2]) {
        let mut isolated = [Vec::new(), Vec::new()];
        let completed = [0, 1].map(|side| {
            let mut whole = self.spread(side, potentials[side], f64::NAN);
            let missing = places(whole.len(), |at| whole[at].is_nan());
            if !missing.is_empty() {
                let (cost, [rows, columns]) = (&self.problem.cost, &self.support);
                let values = match side {
                    0 => extend(&cost.subset(&missing, columns), side),
                    _ => extend(&cost.subset(rows, &missing).transposed(), side),
                };
                missing.iter().zip(values).for_each(|(&at, value)| whole[at as usize] = value);
            }
            isolated[side].extend((0..whole.len()).filter(|&at| !whole[at].is_finite()));
            isolated[side].iter().for_each(|&at| whole[at] = 0.0);
            whole
        });
        (completed, isolated)
    }
}
