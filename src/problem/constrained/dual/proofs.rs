//! What the dual does about constraints that cannot be met.

use super::super::farkas::{Certificate, Farkas};
use super::{Dual, Pause};
use crate::Result;
use crate::operator::norm;
use crate::simd::bulk;

impl Dual<'_> {
    /// Looks for a proof among rows that cannot reach their right-hand side even by themselves.
    pub fn check_rows(&mut self) -> Result<()> {
        let shortfall = self.layout.survey.goal.iter().zip(self.b).map(|(goal, b)| goal - b);
        let shortfall: Vec<f64> = shortfall.collect();
        if shortfall.iter().any(|&short| short != 0.0) {
            self.adopt(shortfall)?;
        }
        Ok(())
    }

    /// Takes out of the goal what redundant rows disagree on, if that is within the tolerance. The
    /// dual falls for ever along it, which the paper's weights would take for progress.
    pub fn reconcile(&mut self) -> Result<()> {
        let Self { operator, layout, primal, passes, .. } = self;
        let goal = layout.survey.goal.clone();
        let proof =
            Farkas { operator: *operator, b: &goal, layout, primal, passes }.disagreement()?;
        if let Some(proof) = proof.filter(|proof| proof.margin <= self.demand.enough) {
            self.concede(&proof);
        }
        Ok(())
    }

    /// Looks for a proof that the goal cannot be met: along the multipliers' recent drift, along
    /// the multipliers themselves, and along the residual.
    pub fn look(&mut self) -> Result<()> {
        let Self { operator, layout, primal, passes, multipliers, gradient, .. } = self;
        let drift = multipliers.iter().zip(&self.looked_at).map(|(now, then)| now - then).collect();
        let residual = gradient.iter().map(|g| -g).collect();
        self.looked_at.copy_from_slice(multipliers);
        let goal = layout.survey.goal.clone();
        let mut farkas = Farkas { operator: *operator, b: &goal, layout, primal, passes };
        for ray in [drift, multipliers.clone(), residual] {
            if let Some(mut proof) = farkas.prove(ray)? {
                if proof.distance <= self.demand.enough {
                    proof = farkas.sharpen(proof)?;
                }
                self.adopt(proof.ray.clone())?;
                self.pause = Some(Pause::Unreachable(proof));
                break;
            }
        }
        Ok(())
    }

    /// Keeps `ray` as the certificate if it proves more about `b` than the one at hand.
    fn adopt(&mut self, ray: Vec<f64>) -> Result<()> {
        let Self { operator, b, layout, primal, passes, certificate, .. } = self;
        let proof = Farkas { operator: *operator, b, layout, primal, passes }.check(ray)?;
        let distance = |proof: &Option<Certificate>| proof.as_ref().map(|proof| proof.distance);
        if distance(&proof) > distance(certificate) {
            *certificate = proof;
        }
        Ok(())
    }

    /// Moves the goal just far enough that `proof` fails, unless that leaves the tolerance. So data
    /// that are inconsistent only in their last digits still get an answer.
    pub fn concede(&mut self, proof: &Certificate) -> bool {
        let mut goal = self.layout.survey.goal.clone();
        bulk::axpy(proof.margin, &proof.ray, &mut goal);
        bulk::combine(&mut self.product, &goal, self.b, |goal, b| goal - b);
        self.layout.aim_at(goal);
        norm(&self.product) <= self.demand.enough
    }
}
