//! Proofs that `lower ≤ Ax ≤ upper` has no solution within bounds on `x`.
//!
//! By Farkas' lemma a proof is a `y` with `min ⟨Aᵀy, x⟩ > max ⟨y, z⟩`, over the bounds on `x` and on the
//! rows `z`. The multipliers of an infeasible problem run off along such a `y`, but carry with them
//! a bounded part that tilts `Aᵀy` towards sides without a bound. That tilt is projected away, and
//! the result is checked from scratch.

use super::instance::counted;
use super::primal::apply_transpose;
use super::rows::absolute_product;
use super::system::{Metric, Plan, System};
use crate::Result;
use crate::control::Control;
use crate::operator::{LinearOperator, norm};
use crate::simd::bulk;

/// An entry of `Aᵀy` counts as zero if its terms cancel to this share of their size. So a proof is
/// exact for a matrix whose entries differ from `A`'s by at most this share.
const CANCELLED: f64 = 1e-11;
/// The share of its terms' size by which the inequality must hold.
const MARGIN: f64 = 1e-12;
/// Entries of `y` below each of these shares of the largest are tried as zeros, rows scaled alike.
const NOISE_LEVELS: [f64; 3] = [1e-8, 1e-11, 1e-14];
/// Bounds beyond this stand for none, as in the files of linear programs.
pub(super) const NO_BOUND: f64 = 1e19;
/// Projections of one candidate, each with the columns that the one before left tilted.
const MOST_PROJECTIONS: usize = 12;
const RIDGE: f64 = 1e-14;

/// A checked proof.
pub(super) struct Certificate {
    /// `y`, of unit norm.
    pub ray: Vec<f64>,
    /// By how much the inequality holds, and what is left of that after the allowance for rounding.
    pub margin: f64,
    pub sure_margin: f64,
}

/// What is to be proven empty, and the last point of the search for a solution.
#[derive(Clone, Copy)]
pub(super) struct Region<'r> {
    pub variables: &'r [(f64, f64)],
    pub rows: &'r [(f64, f64)],
    pub x: &'r [f64],
}

/// Where `slope · x` is least within `bounds`.
fn lowest((lower, upper): (f64, f64), slope: f64) -> f64 {
    match slope {
        0.0 => 0.0,
        0.0.. => lower,
        _ => upper,
    }
}

fn is_open(bounds: (f64, f64), slope: f64) -> bool {
    lowest(bounds, slope).abs() >= NO_BOUND
}

pub(super) struct Farkas<'a> {
    operator: &'a dyn LinearOperator,
    norms: &'a [f64],
    plan: Plan<'a>,
    control: &'a Control<'a>,
    /// For projections, analysed when first needed.
    system: Option<System<'a>>,
    /// `Aᵀy`.
    tilts: Vec<f64>,
}

impl<'a> Farkas<'a> {
    /// For an operator that is not yet counted, whose rows have these `norms`.
    pub fn new(
        operator: &'a dyn LinearOperator,
        norms: &'a [f64],
        plan: Plan<'a>,
        control: &'a Control<'a>,
    ) -> Self {
        Self { operator, norms, plan, control, system: None, tilts: Vec::new() }
    }

    /// Tries to turn `ray` into a proof.
    pub fn prove(&mut self, region: Region<'_>, mut ray: Vec<f64>) -> Result<Option<Certificate>> {
        let (mut pinned, mut silent) = (Vec::new(), vec![false; ray.len()]);
        for round in 0..MOST_PROJECTIONS {
            for (i, y) in ray.iter_mut().enumerate() {
                let bounds = region.rows[i];
                silent[i] |= is_open(bounds, -*y) || (*y == 0.0 && bounds.0 < bounds.1);
                *y = if silent[i] { 0.0 } else { *y };
            }
            if !self.tilt(&mut ray)? {
                break;
            }
            let (mut margin, mut doubt) = (-Self::row_terms(region, &ray).sum::<f64>(), 0.0);
            for (j, &tilt) in self.tilts.iter().enumerate() {
                match lowest(region.variables[j], tilt) {
                    bound if bound.abs() < NO_BOUND => margin += tilt * bound,
                    _ => doubt += (tilt * region.x[j]).abs(),
                }
            }
            // Near the solution of a feasible problem the tilt explains the whole margin.
            if margin <= if round == 0 { 2.0 * doubt } else { 0.0 } {
                break;
            }
            pinned.resize(region.x.len(), 0.0);
            let mut tilted = false;
            for (j, &tilt) in self.tilts.iter().enumerate() {
                let open = |tilt: f64| is_open(region.variables[j], tilt);
                if open(tilt) || (open(1.0) && open(-1.0)) {
                    (pinned[j], tilted) = (1.0, true);
                }
            }
            if let Some(certificate) = self.check_cleaned(region, &ray)? {
                return Ok(Some(certificate));
            }
            if !tilted || !self.project(&mut ray, &pinned, &silent)? {
                break;
            }
        }
        Ok(None)
    }

    /// Tries for a proof with a wider margin. The widest tilts no variable that is off its bounds.
    pub fn sharpen(&mut self, region: Region<'_>, proof: Certificate) -> Result<Certificate> {
        let is_free =
            |(&x, &(lower, upper)): (&f64, &(f64, f64))| f64::from(lower < x && x < upper);
        let pinned: Vec<f64> = region.x.iter().zip(region.variables).map(is_free).collect();
        let mut ray = proof.ray.clone();
        self.project(&mut ray, &pinned, &[])?;
        let sharp = self.check_cleaned(region, &ray)?;
        Ok(sharp.filter(|sharp| sharp.margin > proof.margin).unwrap_or(proof))
    }

    /// Tries the part of `−b` that is orthogonal to every column.
    pub fn disagreement(&mut self, region: Region<'_>) -> Result<Option<Certificate>> {
        let mut ray: Vec<f64> = region.rows.iter().map(|row| -row.0).collect();
        self.project(&mut ray, &vec![1.0; region.x.len()], &[])?;
        self.check(region, ray)
    }

    /// The terms of `max ⟨y, z⟩`.
    fn row_terms(region: Region<'_>, ray: &[f64]) -> impl Iterator<Item = f64> {
        ray.iter().zip(region.rows).map(|(&y, &bounds)| y * lowest(bounds, -y))
    }

    /// Scales `ray` to unit norm and takes `Aᵀy`, if both can be done.
    fn tilt(&mut self, ray: &mut [f64]) -> Result<bool> {
        let size = norm(ray);
        ray.iter_mut().for_each(|y| *y /= size);
        self.tilts.resize(self.operator.shape().1, 0.0);
        Ok(size.is_normal()
            && apply_transpose(&counted(self.operator, self.control), ray, &mut self.tilts)?)
    }

    /// Makes `ray` orthogonal to the pinned columns, and keeps it 0 in the silent rows. Returns
    /// whether there was time.
    fn project(&mut self, ray: &mut [f64], pinned: &[f64], silent: &[bool]) -> Result<bool> {
        let system = match self.system.take() {
            Some(system) => system,
            None => System::new(counted(self.operator, self.control), self.plan, self.control)?,
        };
        let system = self.system.insert(system);
        system.extra.fill(0.0);
        for i in (0..silent.len()).filter(|&i| silent[i]) {
            system.extra[i] = self.norms[i].powi(2);
        }
        self.tilts.resize(pinned.len(), 0.0);
        let (metric, scratch) = (Metric::Diagonal(pinned), &mut self.tilts);
        let mut correction = vec![0.0; ray.len()];
        system.prepare(metric, RIDGE, scratch)?;
        // The later rounds remove what the ridge and rounding left.
        for _ in 0..3 {
            correction.copy_from_slice(ray);
            if !metric.multiply(&system.operator, &mut correction, scratch)? {
                break;
            }
            (0..ray.len()).for_each(|i| correction[i] += system.extra[i] * ray[i]);
            system.solve(metric, &mut correction, (1e-6, 0.0), scratch)?;
            bulk::axpy(-1.0, &correction, ray);
        }
        Ok(!system.stopped())
    }

    fn check_cleaned(&mut self, region: Region<'_>, ray: &[f64]) -> Result<Option<Certificate>> {
        let sizes: Vec<f64> =
            ray.iter().zip(self.norms).map(|(y, norm)| (y * norm).abs()).collect();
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
            if let Some(certificate) = self.check(region, cleaned.collect())? {
                return Ok(Some(certificate));
            }
        }
        Ok(None)
    }

    /// Whether `ray` is a proof as it stands.
    pub fn check(&mut self, region: Region<'_>, mut ray: Vec<f64>) -> Result<Option<Certificate>> {
        if !self.tilt(&mut ray)? {
            return Ok(None);
        }
        let sizes = absolute_product(&counted(self.operator, self.control), &ray, true)?;
        let mut margin = -Self::row_terms(region, &ray).sum::<f64>();
        let mut doubt: f64 = Self::row_terms(region, &ray).map(|term| MARGIN * term.abs()).sum();
        for (j, (&tilt, size)) in self.tilts.iter().zip(sizes).enumerate() {
            if tilt.abs() <= CANCELLED * size {
                doubt += 10.0 * (tilt.abs() + f64::EPSILON * size) * region.x[j].abs();
            } else {
                let bound = lowest(region.variables[j], tilt);
                margin += tilt * bound;
                doubt += MARGIN * size.max(tilt.abs()) * bound.abs();
            }
        }
        Ok((margin > doubt).then_some(Certificate { ray, margin, sure_margin: margin - doubt }))
    }
}
