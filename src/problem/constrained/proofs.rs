//! What a solve does about rows that cannot be met.

use super::accuracy::RowSizes;
use super::farkas::{Certificate, Farkas, Region};
use super::instance::Instance;
use super::system::Plan;
use crate::Result;

/// The strongest proof so far against a problem's own bounds, and the means to find more.
pub(super) struct Proofs<'a> {
    instance: Instance<'a>,
    pub farkas: Farkas<'a>,
    best: Option<Certificate>,
}

impl<'a> Proofs<'a> {
    /// Begins with the row, if any, that falls furthest short of its bounds even by itself.
    pub fn new(instance: Instance<'a>, x: &[f64]) -> Result<Self> {
        let Instance { operator, survey, control, .. } = instance;
        let plan = Plan { dense_column: survey.has_dense_column(), ..Plan::DIAGONAL };
        let farkas = Farkas::new(&**operator.inner(), &survey.norms, plan, control);
        let mut proofs = Self { instance, farkas, best: None };
        let shortfalls = survey.ranges.iter().enumerate().filter_map(|(i, &(low, high))| {
            let (lower, upper) = instance.hard_bounds(i);
            let (short, b) = if low > upper { (low - upper, upper) } else { (high - lower, lower) };
            let size = b.abs().max(1e-3 * survey.largest[i] * survey.least_extent);
            (low > upper || high < lower).then_some((i, short, short.abs() / size))
        });
        if let Some((row, short, _)) = shortfalls.rev().max_by(|a, b| a.2.total_cmp(&b.2)) {
            let mut ray = vec![0.0; survey.ranges.len()];
            ray[row] = short.signum();
            proofs.adopt(ray, x, &RowSizes::new(instance))?;
        }
        Ok(proofs)
    }

    /// Keeps `ray` if it proves more about the problem than the proof at hand.
    pub fn adopt(&mut self, ray: Vec<f64>, x: &[f64], sizes: &RowSizes<'_>) -> Result<()> {
        let Instance { survey, .. } = self.instance;
        let rows: Vec<_> = (0..ray.len()).map(|i| self.instance.hard_bounds(i)).collect();
        let proof = self.farkas.check(Region { variables: &survey.bounds, rows: &rows, x }, ray)?;
        let strength = |proof: &Option<Certificate>| {
            proof.as_ref().map(|proof| proof.sure_margin / sizes.allowance(&proof.ray, 1.0))
        };
        if strength(&proof) > strength(&self.best) {
            self.best = proof;
        }
        Ok(())
    }

    /// Whether the rows are proven to miss by more than `tol`. At 0 that is by more than rounding.
    pub fn rule_out(&self, sizes: &RowSizes<'_>, tol: f64) -> bool {
        self.best.as_ref().is_some_and(|proof| proof.sure_margin > sizes.allowance(&proof.ray, tol))
    }

    pub fn into_ray(self) -> Option<Vec<f64>> {
        self.best.map(|proof| proof.ray)
    }
}

/// The move of the rows' bounds that makes `proof` fail, and is the same share of each row's size.
/// So data that are inconsistent only in their last digits still get an answer.
pub(super) fn concession(proof: &Certificate, sizes: &[f64]) -> Vec<f64> {
    let reach: f64 = proof.ray.iter().zip(sizes).map(|(y, size)| y.abs() * size).sum();
    let largest =
        proof.ray.iter().zip(sizes).fold(0_f64, |most, (y, size)| most.max(y.abs() * size));
    let shift = |(&y, &size): (&f64, &f64)| match y.abs() * size {
        _ if reach == 0.0 => proof.margin * y,
        // Rows that the proof hardly uses would be moved in vain.
        weight if weight < 1e-9 * largest => 0.0,
        _ => proof.margin / reach * size.copysign(y),
    };
    proof.ray.iter().zip(sizes).map(shift).collect()
}
