//! Proofs that `Ax = b` has no solution within the objective's bounds.
//!
//! By Farkas' lemma a proof is a `y` with `min ⟨Aᵀy, x⟩ > ⟨y, b⟩`, the minimum taken over the
//! bounds. The multipliers of an infeasible problem run off along such a `y`, but carry with them
//! a bounded part that tilts `Aᵀy` towards sides without a bound. That tilt is projected away, and
//! the result is checked from scratch.

use super::layout::Layout;
use super::primal::{Primal, apply_transpose};
use super::system::Metric;
use crate::Result;
use crate::operator::{LinearOperator, norm, probe};
use crate::simd::bulk;

/// An entry of `Aᵀy` counts as zero if its terms cancel to this share of their size. So a proof is
/// exact for a matrix whose entries differ from `A`'s by at most this share.
const CANCELLED: f64 = 1e-11;
/// The share of its terms' size by which the inequality must hold.
const MARGIN: f64 = 1e-12;
/// Entries of `y` below each of these shares of the largest are tried as zeros, rows scaled alike.
const NOISE_LEVELS: [f64; 3] = [1e-14, 1e-11, 1e-8];
/// Bounds beyond this stand for none, as in the files of linear programs.
const NO_BOUND: f64 = 1e19;
/// Projections of one candidate, each with the columns that the one before left tilted.
const MOST_PROJECTIONS: usize = 12;
const RIDGE: f64 = 1e-14;

/// A checked proof.
pub(super) struct Certificate {
    /// `y`, of unit norm.
    pub ray: Vec<f64>,
    /// No `x` within the bounds has `‖Ax − b‖` below this.
    pub distance: f64,
    /// The same, without the allowance for rounding.
    pub margin: f64,
}

pub(super) struct Farkas<'f, 'a> {
    pub operator: &'a dyn LinearOperator,
    pub b: &'f [f64],
    pub layout: &'f mut Layout<'a>,
    pub primal: &'f mut Primal<'a>,
    pub passes: &'f mut f64,
}

impl Farkas<'_, '_> {
    /// Tries to turn `ray` into a proof.
    pub fn prove(&mut self, mut ray: Vec<f64>) -> Result<Option<Certificate>> {
        let mut pinned = Vec::new();
        for round in 0..MOST_PROJECTIONS {
            if !self.tilt(&mut ray)? {
                break;
            }
            let (mut margin, mut doubt) = (-bulk::dot(self.b, &ray), 0.0);
            for (j, &tilt) in self.primal.change.iter().enumerate() {
                match self.bound(j, tilt) {
                    bound if bound.abs() < NO_BOUND => margin += tilt * bound,
                    _ => doubt += (tilt * self.primal.x[j]).abs(),
                }
            }
            // Near the solution of a feasible problem the tilt explains the whole margin.
            if margin <= if round == 0 { 2.0 * doubt } else { 0.0 } {
                break;
            }
            pinned.resize(self.primal.x.len(), 0.0);
            let mut tilted = false;
            for (j, &tilt) in self.primal.change.iter().enumerate() {
                let open = |tilt: f64| self.bound(j, tilt).abs() >= NO_BOUND;
                if open(tilt) || (open(1.0) && open(-1.0)) {
                    (pinned[j], tilted) = (1.0, true);
                }
            }
            if let Some(certificate) = self.check_cleaned(&ray)? {
                return Ok(Some(certificate));
            }
            if !tilted || !self.project(&mut ray, &pinned)? {
                break;
            }
        }
        Ok(None)
    }

    /// Tries for a proof with a wider margin. The widest tilts no variable that is off its bounds.
    pub fn sharpen(&mut self, proof: Certificate) -> Result<Certificate> {
        let pinned: Vec<f64> = self.primal.free().map(f64::from).collect();
        let mut ray = proof.ray.clone();
        self.project(&mut ray, &pinned)?;
        Ok(self.check_cleaned(&ray)?.filter(|sharp| sharp.margin > proof.margin).unwrap_or(proof))
    }

    /// Tries the part of `−b` that is orthogonal to every column.
    pub fn disagreement(&mut self) -> Result<Option<Certificate>> {
        let mut ray: Vec<f64> = self.b.iter().map(|b| -b).collect();
        self.project(&mut ray, &vec![1.0; self.primal.x.len()])?;
        self.check(ray)
    }

    /// Where `tilt · xⱼ` is least.
    fn bound(&self, j: usize, tilt: f64) -> f64 {
        match self.primal.objective.bounds(j) {
            _ if tilt == 0.0 => 0.0,
            (lower, _) if tilt > 0.0 => lower,
            (_, upper) => upper,
        }
    }

    /// Scales `ray` to unit norm and leaves `Aᵀy` in the primal's scratch space, if both can be done.
    fn tilt(&mut self, ray: &mut [f64]) -> Result<bool> {
        let size = norm(ray);
        ray.iter_mut().for_each(|y| *y /= size);
        *self.passes += 0.5;
        Ok(size.is_normal() && apply_transpose(self.operator, ray, &mut self.primal.change)?)
    }

    /// Makes `ray` orthogonal to the pinned columns. Returns whether there was time.
    fn project(&mut self, ray: &mut [f64], pinned: &[f64]) -> Result<bool> {
        let system = &mut self.layout.whole(self.primal)?.system;
        let (metric, scratch) = (Metric::Diagonal(pinned), &mut self.primal.change);
        let mut correction = vec![0.0; ray.len()];
        system.prepare(metric, RIDGE, scratch)?;
        // The later rounds remove what the ridge and rounding left.
        for _ in 0..3 {
            correction.copy_from_slice(ray);
            if !metric.multiply(self.operator, &mut correction, scratch)? {
                break;
            }
            system.solve(metric, &mut correction, (1e-6, 0.0), scratch)?;
            bulk::axpy(-1.0, &correction, ray);
            *self.passes += 1.0;
        }
        system.ridge = None;
        Ok(!system.stopped())
    }

    fn check_cleaned(&mut self, ray: &[f64]) -> Result<Option<Certificate>> {
        let norms = &self.layout.survey.norms;
        let sizes: Vec<f64> = ray.iter().zip(norms).map(|(y, norm)| (y * norm).abs()).collect();
        let largest = sizes.iter().copied().fold(0.0, f64::max);
        let mut kept = usize::MAX;
        for level in NOISE_LEVELS {
            // An empty row has size 0, tilts nothing, and may be the whole proof.
            let keep = |size: f64| size == 0.0 || size > level * largest;
            let count = sizes.iter().filter(|&&size| keep(size)).count();
            if std::mem::replace(&mut kept, count) == count {
                continue;
            }
            let cleaned =
                ray.iter().zip(&sizes).map(|(&y, &size)| if keep(size) { y } else { 0.0 });
            if let Some(certificate) = self.check(cleaned.collect())? {
                return Ok(Some(certificate));
            }
        }
        Ok(None)
    }

    /// Whether `ray` is a proof as it stands.
    pub fn check(&mut self, mut ray: Vec<f64>) -> Result<Option<Certificate>> {
        if !self.tilt(&mut ray)? {
            return Ok(None);
        }
        let sizes = self.term_sizes(&ray)?;
        let mut margin = -bulk::dot(self.b, &ray);
        let mut doubt: f64 = self.b.iter().zip(&ray).map(|(b, y)| MARGIN * (b * y).abs()).sum();
        for (j, (&tilt, size)) in self.primal.change.iter().zip(sizes).enumerate() {
            if tilt.abs() <= CANCELLED * size {
                doubt += 10.0 * (tilt.abs() + f64::EPSILON * size) * self.primal.x[j].abs();
            } else {
                margin += tilt * self.bound(j, tilt);
                doubt += MARGIN * size.max(tilt.abs()) * self.bound(j, tilt).abs();
            }
        }
        Ok((margin > doubt).then_some(Certificate { ray, distance: margin - doubt, margin }))
    }

    /// `|A|ᵀ|y|`, or without entries a lower bound on it from products with random signs.
    fn term_sizes(&mut self, ray: &[f64]) -> Result<Vec<f64>> {
        let mut sizes = vec![0.0; self.primal.x.len()];
        *self.passes += 1.0;
        if !self.operator.visit_entries(&mut |i, j, a| sizes[j] += (a * ray[i]).abs()) {
            let mut product = sizes.clone();
            for seed in 0..2 {
                let shaken: Vec<f64> = ray.iter().zip(probe(seed)).map(|(y, z)| y * z).collect();
                apply_transpose(self.operator, &shaken, &mut product)?;
                sizes.iter_mut().zip(&product).for_each(|(size, p)| *size = size.max(p.abs()));
            }
        }
        Ok(sizes)
    }
}
