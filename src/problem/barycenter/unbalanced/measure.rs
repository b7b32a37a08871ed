//! The fresh measurement of an unbalanced answer.

use super::super::instance::Instance;
use super::super::solution::Solution;
use super::Unbalanced;
use crate::coupling::PlanParts;
use crate::coupling::rounding::Measured;
use crate::entropic::weights::penalized;
use crate::{Report, Result, simd};

impl Unbalanced<'_, '_, '_> {
    /// Measures the plans at `point` on the whole kernels. The report gets only its error.
    pub fn measure<'s>(
        mut self,
        instance: &Instance<'_, 's>,
        point: &[f64],
        report: Report,
    ) -> Result<Solution<'s>> {
        self.project(point);
        let ([p, kappa], reg, width) = (self.softness, self.dual.reg, instance.width());
        // Each plan is measured at a total of 1, so that none underflows.
        let found = self.dual.map(&self.v, |at, part, v| {
            let (offsets, mut shares) = (&self.offsets[at], vec![0.0; self.offsets[at].len()]);
            part.kernel.log_apply(v, &mut shares)?;
            shares.iter_mut().zip(offsets).for_each(|(log, offset)| *log = offset + p * *log);
            let log_mass = simd::log_sum_exp(&mut shares.clone());
            shares.iter_mut().for_each(|log| *log = (*log - log_mass.max(f64::MIN)).exp());
            Ok((log_mass, Measured::new(&part.kernel, v, &shares)?, shares))
        })?;
        let log_mass = instance.log_mean_mass(found.iter().map(|plan| plan.0));
        let scaled =
            |values: &[f64], log: f64| values.iter().map(|x| x * log.exp()).collect::<Vec<_>>();
        let sums: Vec<_> =
            found.iter().map(|plan| scaled(&plan.1.sums, plan.0 - log_mass)).collect();
        let mean = instance.mean_vector(sums.iter().map(Vec::as_slice));

        let ([source, target], mass) = (instance.problem.penalties, log_mass.exp());
        let (mut terms, mut errors, mut plans) = (Vec::new(), Vec::new(), Vec::new());
        for (at, (own_log_mass, plan, shares)) in found.iter().enumerate() {
            let (measure, v, sums) =
                (&instance.measures[at], &self.v[at * width..][..width], &sums[at]);
            let row_masses = scaled(shares, *own_log_mass);
            let misses =
                sums.iter().zip(&mean).zip(v).map(|((s, q), v)| (s - q * (-kappa * v).exp()).abs());
            // ln Pᵢⱼ + Cᵢⱼ/γ = ln rᵢ − Lᵢ + vⱼ
            let rows = row_masses.iter().zip(&plan.log_rows).filter(|row| *row.0 > 0.0);
            let dual = reg * rows.map(|(r, log)| r * (r.ln() - log - 1.0)).sum::<f64>()
                + penalized(source, &row_masses, &scaled(&measure.masses, measure.total.ln()));
            let gap = mass * (reg * simd::dot(sums, v) + penalized(target, sums, &mean));
            terms.push([plan.cost * own_log_mass.exp(), dual + gap, gap]);
            errors.push(misses.sum());
            plans.push(PlanParts::factored(reg, row_masses, v.to_vec()));
        }
        let ([cost, objective, gap], ratio) = (instance.mean(terms), instance.mass_ratio(log_mass));
        let [marginal_error, error] = instance.errors(errors);
        Ok(Solution {
            barycenter: instance.spread(&scaled(&mean, log_mass), 0.0),
            plans: instance.plans(plans),
            potentials: instance.potentials(&self.v, reg),
            cost,
            objective,
            gap,
            marginal_error: marginal_error * ratio,
            bounds: None,
            measured: true,
            reg,
            report: report.with_error(error * ratio.max(1.0)),
        })
    }
}
