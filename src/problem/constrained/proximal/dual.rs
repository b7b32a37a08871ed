//! The dual of one proximal step, as a plug-in with one block.
//!
//! Each row has a slack `z` within its bounds. A Hessian `P` enters through a second multiplier, by
//! `½xᵀPx = max ⟨Pw, x⟩ − ½wᵀPw`, which keeps the minimisation over `x` separable. With `x` and `z`
//! minimising the Lagrangian, the gradient is `z + s²λ + δ(λ − λ̄) − Ax` in `λ`, and `P(w − x)` in `w`.

use super::super::instance::Instance;
use super::super::primal::{apply, apply_transpose};
use super::super::search::line_search;
use super::newton::{Newton, Step};
use super::piece::Piece;
use super::variables::{Variables, add_up, squared_distance};
use crate::Result;
use crate::engine::Problem;
use crate::operator::compressed::Compressed;
use crate::operator::{LinearOperator, norm};
use crate::simd::bulk;

/// The share of the first slope that a line search leaves, and the narrowest bracket that it searches.
const SEARCH_ACCURACY: f64 = 0.1;
const NARROW: f64 = 0.02;
/// A stage is done once a long step gains less than this many times `μ`, or 0.3 `μ` for each kink.
const CENTRED: f64 = 9.0;
/// Without curvature, it is done once the gradient is this share of the move from the centre.
const INEXACTNESS: f64 = 0.1;
/// The most steps that are added to a stage to make up for rounding.
const MOST_REPEATS: u32 = 2;

pub(super) struct Dual<'a> {
    pub instance: Instance<'a>,
    pub variables: Variables<'a>,
    pub slacks: Vec<Piece>,
    pub coupling: Option<&'a Compressed>,
    pub newton: Newton<'a>,
    /// `μ`, and the pieces that it acts on.
    pub smoothing: f64,
    pub kinks: f64,
    /// `δ` and `λ̄`.
    pub ridges: Vec<f64>,
    pub anchor: Vec<f64>,
    /// What has been conceded to each row's bounds.
    pub shifts: Vec<f64>,
    /// Each row's unit, and the size of a move of `x` in those.
    pub row_units: Vec<f64>,
    pub extent: f64,
    /// The error in a row, in its unit, that a step may leave.
    pub precision: f64,
    /// What stands in for `D` where the curvature is unknown.
    pub assumed_curvature: f64,
    /// `x` and the gradient at the last evaluation.
    pub x: Vec<f64>,
    pub gradient: Vec<f64>,
    /// The point after the last step, and the multipliers that the whole of that step would have led to.
    pub point: Vec<f64>,
    pub target: Vec<f64>,
    pub run: Run,
}

/// The course of one stage.
#[derive(Default)]
pub(super) struct Run {
    pub steps: u32,
    pub most_steps: u32,
    pub repeats: u32,
    /// Whether the stage's problem is solved well enough.
    pub done: bool,
    pub overflowed: bool,
    /// Whether the variables are at the point that will be evaluated next.
    pub carried: bool,
}

impl Dual<'_> {
    /// Moves the variables and the slacks to their minimisers. Returns whether those are in range.
    fn place(&mut self, point: &[f64]) -> Result<bool> {
        let (instance, (multipliers, w)) = (self.instance, point.split_at(self.slacks.len()));
        let smoothing = self.smoothing;
        self.slacks.iter_mut().zip(multipliers).for_each(|(slack, y)| slack.place(-y, smoothing));
        let pieces = match &mut self.variables {
            Variables::Minimiser(primal, ..) => {
                return primal.place(instance.operator, multipliers);
            }
            Variables::Pieces(pieces) => pieces,
        };
        let mut slopes = vec![0.0; self.x.len()];
        let in_range = apply_transpose(instance.operator, multipliers, &mut slopes)?;
        for terms in [instance.linear, &times(self.coupling, w)?] {
            bulk::axpy(1.0, terms, &mut slopes[..terms.len()]);
        }
        let pairs = pieces.iter_mut().zip(slopes.iter().cycle());
        pairs.for_each(|(piece, &s)| piece.place(s, smoothing));
        Ok(in_range)
    }

    /// `w − x`, where `x` is counted from the prior. It is empty without a `P`.
    fn lag(&mut self, w: &[f64]) -> Vec<f64> {
        let offsets = self.variables.pieces().iter().map(|piece| piece.response.x - piece.prior);
        w.iter().zip(offsets).map(|(w, x)| w - x).collect()
    }

    /// The norm of the gradient in `λ`, in the rows' units.
    fn distance(&self) -> f64 {
        let slopes = self.gradient.iter().zip(&self.row_units);
        norm(&slopes.map(|(g, unit)| g / unit).collect::<Vec<_>>())
    }

    /// `D`.
    fn linearize(&mut self) -> Result<Vec<f64>> {
        let (distance, count, known) =
            (self.distance(), self.x.len(), self.variables.know_curvature());
        let mut weights = vec![0.0; count];
        match &mut self.variables {
            Variables::Pieces(pieces) => {
                let owned = pieces.iter_mut().zip((0..count).cycle());
                owned.for_each(|(piece, j)| weights[j] += piece.linearize(self.smoothing));
            }
            Variables::Minimiser(primal, softening, _) if known => {
                softening.write(primal, distance)?;
                weights.copy_from_slice(&primal.diagonal);
            }
            Variables::Minimiser(..) => weights.fill(self.assumed_curvature),
        }
        Ok(weights)
    }

    /// Whether `step` meets its own equations for the rows. A long one in `λ` may not, by rounding.
    fn is_accurate(&self, step: &Step, extra: &[f64]) -> Result<bool> {
        let mut misses = vec![0.0; extra.len()];
        apply(self.instance.operator, &step.x, &mut misses)?;
        let miss = |i: usize| (misses[i] - extra[i] * step.multipliers[i] - self.gradient[i]).abs();
        Ok((0..extra.len()).all(|i| miss(i) <= self.precision * self.row_units[i]))
    }

    /// By how much the variables and the slacks have raised the slope along `step` at `length`.
    fn try_length(&mut self, step: &Step, length: f64) -> Result<f64> {
        let rise = |(piece, change): (&mut Piece, f64)| {
            change * piece.try_change(length * change, self.smoothing)
        };
        let slacks: f64 =
            self.slacks.iter_mut().zip(step.multipliers.iter().map(|y| -y)).map(rise).sum();
        Ok(slacks
            + match &mut self.variables {
                Variables::Pieces(pieces) => {
                    pieces.iter_mut().zip(step.slopes.iter().copied().cycle()).map(rise).sum()
                }
                Variables::Minimiser(primal, ..) => primal.try_length(length)?,
            })
    }

    /// The length at which the slope along `step`, which begins at `−gain`, has nearly vanished. The
    /// dual's own quadratic terms add `stiffness` to it for each unit of length.
    fn search(&mut self, step: &Step, gain: f64, stiffness: f64) -> Result<f64> {
        let longest =
            if matches!(self.variables, Variables::Pieces(_)) { 1.0 } else { f64::INFINITY };
        let (mut tried, mut too_long) = (f64::NAN, f64::INFINITY);
        let length = line_search(-gain, 1.0, SEARCH_ACCURACY, &mut |length| {
            let slope = self.try_length(step, length)? + stiffness * length - gain;
            let slope = if slope.is_nan() { f64::INFINITY } else { slope };
            (tried, too_long) = (length, if slope > 0.0 { length } else { too_long });
            let settled = slope < 0.0 && (length >= longest || too_long - length < NARROW * length);
            Ok(if settled || slope.abs() <= SEARCH_ACCURACY * gain { 0.0 } else { slope })
        })?;
        if length != tried {
            self.try_length(step, length)?;
        }
        Ok(length)
    }
}

/// `P·vector`, which is empty if there is no `P`.
fn times(coupling: Option<&Compressed>, vector: &[f64]) -> Result<Vec<f64>> {
    let mut product = vec![0.0; vector.len()];
    coupling.map_or(Ok(()), |coupling| coupling.apply(vector, &mut product))?;
    Ok(product)
}

impl Problem for Dual<'_> {
    fn blocks(&self) -> Vec<usize> {
        vec![self.point.len()]
    }

    fn evaluate(&mut self, point: &[f64], gradient: &mut [f64]) -> Result<f64> {
        self.run.overflowed = false;
        let placed = std::mem::take(&mut self.run.carried) || self.place(point)?;
        let (instance, smoothing, (multipliers, w)) =
            (self.instance, self.smoothing, point.split_at(self.slacks.len()));
        let mut primal_value = match &self.variables {
            _ if !placed => f64::INFINITY,
            Variables::Pieces(pieces) => {
                add_up(pieces, &mut self.x, |piece| piece.response.x);
                pieces.iter().map(|piece| piece.value(smoothing)).sum::<f64>()
                    + bulk::dot(instance.linear, &self.x)
            }
            Variables::Minimiser(primal, ..) => {
                self.x.copy_from_slice(&primal.x);
                primal.value(&self.x, primal.linear_share)?
            }
        };
        let (rows, coupled) = gradient.split_at_mut(multipliers.len());
        let in_range = placed && bulk::dot(&self.x, &self.x).is_finite();
        if !(in_range && apply(instance.operator, &self.x, rows)?) {
            self.run.overflowed = true;
            return Ok(f64::INFINITY);
        }
        let mut value = 0.0;
        for (i, (out, &y)) in rows.iter_mut().zip(multipliers).enumerate() {
            let (room, moved) =
                (self.slacks[i].response.x + self.shifts[i] - *out, y - self.anchor[i]);
            let (soft, proximal) = (instance.variances[i] * y, self.ridges[i] * moved);
            *out = room + soft + proximal;
            value += y * room + (soft * y + proximal * moved) / 2.0;
            primal_value += self.slacks[i].value(smoothing);
        }
        // ½wᵀPw − wᵀPx
        coupled.copy_from_slice(&times(self.coupling, &self.lag(w))?);
        value += bulk::dot(w, coupled) - bulk::dot(w, &times(self.coupling, w)?) / 2.0;
        self.gradient.copy_from_slice(gradient);
        self.run.overflowed = !(value - primal_value + bulk::dot(gradient, gradient)).is_finite();
        Ok(value - primal_value)
    }

    fn minimize_block(&mut self, _: usize, point: &mut [f64]) -> Result<Option<f64>> {
        let (instance, rows, weights) = (self.instance, self.slacks.len(), self.linearize()?);
        let own: Vec<f64> =
            self.ridges.iter().zip(instance.variances).map(|(ridge, soft)| ridge + soft).collect();
        let curvatures = self.slacks.iter_mut().map(|slack| slack.linearize(self.smoothing));
        let extra: Vec<f64> = own.iter().zip(curvatures).map(|(own, slack)| own + slack).collect();
        let mut step = self.newton.step(instance, &weights, &extra, &self.gradient)?;
        // dw = dx − (w − x)
        let dw: Vec<f64> =
            self.lag(&point[rows..]).iter().zip(&step.x).map(|(lag, dx)| dx - lag).collect();
        let coupled = times(self.coupling, &dw)?;
        let rests = self.smoothing == 0.0 || matches!(self.variables, Variables::Minimiser(..));
        if rests && !matches!(self.newton, Newton::Normal(_, None)) {
            step.complete(instance.operator, &weights, &coupled)?;
        }
        let squares = |scales: &[f64], vector: &[f64]| {
            scales.iter().zip(vector).map(|(scale, v)| scale * v * v).sum::<f64>()
        };
        let bend = bulk::dot(&dw, &coupled);
        let gain = bend + squares(&extra, &step.multipliers) + squares(&weights, &step.slopes);
        self.run.steps += 1;
        if !(gain > 0.0 && gain.is_finite()) {
            (self.run.done, self.run.most_steps) = (gain == 0.0, 0);
            (step.slopes, step.multipliers) = (vec![0.0; weights.len()], vec![0.0; rows]);
        }
        if let Variables::Minimiser(primal, ..) = &mut self.variables {
            primal.change.copy_from_slice(&step.slopes);
        }
        let length = match self.run.most_steps {
            0 => self.try_length(&step, 0.0).map(|_| 0.0)?,
            _ => self.search(&step, gain, bend + squares(&own, &step.multipliers))?,
        };

        let mut crossed = false;
        let changes = self.slacks.iter_mut().zip(&step.multipliers);
        changes.for_each(|(slack, y)| crossed |= slack.accept(-y, length));
        match &mut self.variables {
            Variables::Pieces(pieces) => {
                let changes = pieces.iter_mut().zip(step.slopes.iter().cycle());
                changes.for_each(|(piece, &change)| crossed |= piece.accept(change, length));
            }
            Variables::Minimiser(primal, softening, _) => {
                primal.keep_trial();
                softening.adapt(length);
                crossed |= self.smoothing > 0.0 || self.run.steps < 2;
            }
        }
        bulk::combine(&mut self.target, &point[..rows], &step.multipliers, |y, step| y + step);
        if length > 0.0 {
            bulk::axpy(length, &step.multipliers, &mut point[..rows]);
            bulk::axpy(length, &dw, &mut point[rows..]);
        }
        if self.variables.know_curvature() {
            let centred = length > 0.5 && gain < self.smoothing * CENTRED.min(0.3 * self.kinks);
            if length > 0.0 && (centred || !crossed) {
                self.run.repeats += 1;
                self.run.done =
                    self.run.repeats > MOST_REPEATS || self.is_accurate(&step, &extra)?;
            }
            self.run.carried = true;
            self.point.copy_from_slice(point);
        }
        Ok(None)
    }

    fn error(&mut self, point: &[f64], _: &[f64]) -> Result<f64> {
        let distance = self.distance();
        if let Variables::Minimiser(_, _, centred) = &self.variables
            && !self.variables.know_curvature()
        {
            let slacks = self.slacks.iter().zip(&self.row_units);
            let moves = slacks.map(|(slack, unit)| (slack.response.x - slack.centre) / unit);
            let own = centred.map_or(0.0, |centred| squared_distance(&self.x, &centred.state().0));
            let moved = moves.map(|step| step.powi(2)).sum::<f64>() + own;
            self.run.done = distance <= INEXACTNESS * moved.sqrt();
            self.point.copy_from_slice(point);
        }
        // The stage ends by the restart, so this is never 0.
        Ok((distance / self.extent).max(f64::MIN_POSITIVE))
    }

    fn wants_restart(&mut self) -> bool {
        self.run.done || self.run.steps >= self.run.most_steps
    }
}
