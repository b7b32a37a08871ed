//! The weights of each proximal step, and the moves of its centres.

use super::super::accuracy::typical;
use super::super::primal::apply;
use super::Start;
use super::dual::{Dual, Run};
use super::scaling::Scaling;
use super::variables::Variables;
use crate::Result;
use crate::operator::norm;

/// `σ` and `δ` over the level, in the scaling's units. A larger `σ` costs stages, and a smaller one
/// Newton steps. `δ` is only there to hold multipliers that the rows leave undetermined.
const PROXIMAL: (f64, f64) = (1e-2, 1e-6);
/// The least `σ` and `δ`, below which rounding in the slopes and the rows would swamp a step.
const LEAST_PROXIMAL: (f64, f64) = (1e-12, 1e-16);
/// The least `σ` beside a variable's entry in a Hessian, which may be singular.
const LEAST_SHARE: f64 = 1e-11;
/// The factor on `δ` for a second attempt. Where the rows leave no interior, a small `δ` lets the
/// multipliers grow until their rounding hides the gap.
const RETRY_RIDGE: f64 = 1e5;
/// `σ` and `δ` of a stage without smoothing.
const POLISHING: (f64, f64) = (1e-7, 1e-9);
/// The factor by which the level and the smoothing fall at each stage.
const FALL: f64 = 0.1;
/// The smoothing stays above this share of the gap that the proximal terms leave, since a sharp problem
/// is slow to follow centres that still move.
const LAG: f64 = 0.1;
/// The shares of the sizes of `x` and `λ` to which the scaling grows. They are small enough that growth
/// due to the smoothing does not feed on itself.
const GROWTH: (f64, f64) = (0.2, 1e-3);
/// How many times the extent a lone bound pushes a variable away.
const REACH: f64 = 100.0;
/// The most stages from one start, with Newton steps and without.
const MOST_STAGES: (u32, u32) = (100, 3000);
/// The most steps of a stage: with smoothing, without, and where the curvature is unknown.
const MOST_STEPS: (u32, u32, u32) = (50, 5, 300);

pub(super) struct Schedule {
    pub scaling: Scaling,
    /// The scaling's extent and slope at the start.
    first: (f64, f64),
    /// `μ`, and the level of the proximal weights, in the units of the objective.
    smoothing: f64,
    level: f64,
    /// A factor on `δ`, and the attempts that have stalled.
    ridge_factor: f64,
    attempts: u32,
    /// The last `σ`, and the share of it that is not due to its floor.
    proximal: f64,
    unfloored: f64,
    /// The stages since the start.
    stages: u32,
}

fn root_mean_square(values: impl Iterator<Item = f64>) -> f64 {
    let values: Vec<f64> = values.filter(|value| *value != 0.0).collect();
    norm(&values) / (values.len().max(1) as f64).sqrt()
}

impl Schedule {
    pub fn new(scaling: Scaling) -> Self {
        Self {
            first: (scaling.extent, scaling.slope),
            scaling,
            smoothing: 0.0,
            level: 0.0,
            ridge_factor: 1.0,
            attempts: 0,
            proximal: 0.0,
            unfloored: 1.0,
            stages: 0,
        }
    }

    /// Puts `dual` at `start`, with the weights of a cold start. Returns its `x`.
    pub fn begin(&mut self, dual: &mut Dual<'_>, start: Start<'_>) -> Result<Vec<f64>> {
        let (instance, rows, count) = (dual.instance, dual.slacks.len(), dual.x.len());
        (self.scaling.extent, self.scaling.slope) = self.first;
        self.stages = 0;
        dual.point.fill(0.0);
        start.multipliers.inspect(|warm| dual.point[..rows].copy_from_slice(warm));
        let mut x = start.x.map_or_else(|| vec![0.0; count], <[f64]>::to_vec);
        match &mut dual.variables {
            Variables::Pieces(pieces) => {
                let (above, below) = pieces.split_at_mut(count);
                for (j, piece) in above.iter_mut().enumerate() {
                    let given = if start.x.is_some() { x[j] } else { piece.prior };
                    piece.start_at(given);
                    if let Some(below) = below.get_mut(j) {
                        below.start_at(given - piece.prior);
                    }
                    x[j] = piece.target + below.get(j).map_or(0.0, |below| below.target);
                    dual.point.get_mut(rows + j).into_iter().for_each(|w| *w = x[j] - piece.prior);
                }
            }
            Variables::Minimiser(primal, _, None) => {
                if start.multipliers.is_some() && !primal.place(instance.operator, &dual.point)? {
                    dual.point.fill(0.0);
                }
                x.copy_from_slice(&primal.x);
            }
            Variables::Minimiser(..) => {}
        }
        dual.x.copy_from_slice(&x);
        let mut product = vec![0.0; rows];
        apply(instance.operator, &x, &mut product)?;
        dual.slacks.iter_mut().zip(product).for_each(|(slack, ax)| slack.start_at(ax));
        if start.multipliers.is_some() {
            self.grow(dual, &x);
        }
        self.level = self.scaling.extent * self.scaling.slope;
        self.smoothing = self.level;
        Ok(x)
    }

    /// Prepares another attempt after one that got as far as `x`: first with the multipliers held more
    /// firmly, and then also with the extent that `x` has shown and the smaller slopes. Returns false if both were tried.
    pub fn next_attempt(&mut self, x: &[f64]) -> bool {
        (self.ridge_factor, self.attempts) = (RETRY_RIDGE, self.attempts + 1);
        if self.attempts == 2 {
            let Scaling { columns, typical_extent, typical_slope, least_slope, .. } = &self.scaling;
            let shown =
                typical(x.iter().zip(columns).map(|(x, unit)| x / unit)).unwrap_or(*typical_extent);
            self.first = (shown.min(*typical_extent), typical_slope.min(1e4 * least_slope));
        }
        self.attempts <= 2
    }

    /// Learns the size of the slopes that matter, which is far below the data's if most are prohibitive.
    pub fn note_slope(&mut self, slope: f64) {
        self.first.1 = self.first.1.min(1e2 * slope.max(self.scaling.least_slope));
    }

    /// Skips the stages above this smoothing.
    pub fn skip_to(&mut self, smoothing: f64) {
        self.level = self.level.min(smoothing);
        self.smoothing = self.level;
    }

    /// Moves the centres to the last result, and sets the weights of a stage.
    pub fn set(&mut self, dual: &mut Dual<'_>, polishing: bool) {
        let Scaling { columns, rows, extent, slope, .. } = &self.scaling;
        let (newton, stiffness) = (dual.variables.know_curvature(), self.first.1 / extent);
        let (proximal, ridge) =
            (self.level / (extent * extent), self.ridge_factor * self.level / (slope * slope));
        let (proximal, ridge, smoothing, most_steps) = match (newton, polishing) {
            (false, _) => (proximal, PROXIMAL.1 * ridge, 0.0, MOST_STEPS.2),
            (_, true) => (POLISHING.0 * stiffness, POLISHING.1 * extent / slope, 0.0, MOST_STEPS.1),
            _ => (PROXIMAL.0 * proximal, PROXIMAL.1 * ridge, self.smoothing, MOST_STEPS.0),
        };
        self.unfloored = (proximal / (LEAST_PROXIMAL.0 * stiffness)).min(1.0);
        self.proximal = proximal.max(LEAST_PROXIMAL.0 * stiffness);
        let ridge = ridge.max(LEAST_PROXIMAL.1 * extent / slope);
        let pieces = dual.variables.pieces().iter_mut().zip(columns.iter().cycle());
        for (piece, unit) in pieces.chain(dual.slacks.iter_mut().zip(rows)) {
            let weight = (self.proximal / (unit * unit)).max(LEAST_SHARE * piece.coupling);
            piece.recentre(weight, REACH * extent * unit);
        }
        if let Variables::Minimiser(_, _, Some(centred)) = dual.variables {
            *centred.state() = (dual.x.clone(), self.proximal.recip());
            dual.assumed_curvature = self.proximal.recip();
        }
        dual.ridges.iter_mut().zip(rows).for_each(|(out, unit)| *out = ridge * unit * unit);
        dual.anchor.copy_from_slice(&dual.point[..rows.len()]);
        (dual.smoothing, dual.run) = (smoothing, Run { most_steps, ..Run::default() });
    }

    /// Lowers the weights after a stage that led to `x`. No smoothing below `finest` is of use. Returns
    /// false if the weights have long been at their floors, or the iterates are out of all proportion.
    pub fn lower(&mut self, dual: &mut Dual<'_>, x: &[f64], finest: f64) -> bool {
        self.stages += 1;
        if !dual.variables.know_curvature() {
            // Without Newton steps a smaller σ makes a stage dearer, so it falls only while they are cheap.
            self.level *= match dual.run.steps {
                ..=20 => 0.3,
                21..=100 => 0.7,
                _ => 1.0,
            };
            return self.level.is_normal() && self.stages < MOST_STAGES.1;
        }
        let pieces = dual.variables.pieces().iter().zip(self.scaling.columns.iter().cycle());
        let moves = pieces.map(|(piece, unit)| {
            (piece.target - piece.centre) * (piece.target - piece.prior) / (unit * unit)
        });
        let mut lag = self.unfloored * self.proximal * moves.map(f64::abs).sum::<f64>();
        let held = |i: usize| dual.ridges[i] * (dual.point[i] - dual.anchor[i]) * dual.point[i];
        lag += (0..dual.slacks.len()).map(|i| held(i).abs()).sum::<f64>();
        self.level *= FALL;
        self.smoothing *= if self.smoothing * dual.kinks > finest { FALL } else { 1.0 };
        self.smoothing = self.smoothing.max(LAG * lag / dual.kinks);
        self.grow(dual, x);
        self.stages < MOST_STAGES.0
            && self.scaling.extent < 1e40 * self.first.0
            && self.scaling.slope < 1e40 * self.first.1
    }

    fn grow(&mut self, dual: &mut Dual<'_>, x: &[f64]) {
        let Scaling { columns, rows, extent, slope, .. } = &mut self.scaling;
        let pieces = dual.variables.pieces().iter().zip(x).zip(&*columns);
        let moves = pieces.map(|((piece, x), unit)| (x - piece.prior) / unit);
        *extent = extent.max(GROWTH.0 * root_mean_square(moves));
        let slopes = dual.point.iter().zip(&*rows).map(|(y, unit)| y * unit);
        *slope = slope.max(GROWTH.1 * self.ridge_factor.sqrt() * root_mean_square(slopes));
    }
}
