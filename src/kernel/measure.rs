//! The pass that measures an answer. It reads the cost afresh, and trusts nothing that is stored.

use super::entries::on_the_fly;
use super::form::{Form, time_on_the_fly};
use super::lattice::Product;
use super::pass::SHIFT_RANGE;
use super::{Kernel, Marginals, RowMasses, Scan};
use crate::Result;
use crate::operator::LinearOperator;
use crate::simd;

/// The plan that has given row masses, in proportion to `exp(vⱼ − Cᵢⱼ/γ)`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Measurement {
    /// `Lᵢ = ln Σⱼ Kᵢⱼ·exp(vⱼ)`
    pub log_rows: Vec<f64>,
    /// The column sums. Tilted masses are scaled so that these stay in range: by `exp(−shift)`.
    pub sums: Vec<f64>,
    /// What was taken off, beyond the masses' own shift. Zero for fixed masses.
    pub shift: f64,
    /// Each row's mean cost, unless that would take far longer than the pass.
    pub mean_costs: Option<Vec<f64>>,
    /// The c-transform of `γ·v`, where it is slow to find alone and the pass has found it.
    pub transform: Option<Vec<f64>>,
}

impl Kernel<'_> {
    /// Measures the plan at `v` to the kernel's accuracy. It reads the cost afresh, and trusts nothing
    /// that is stored. Entries of `v` may be `−∞`.
    pub fn measure(&self, v: &[f64], masses: RowMasses<'_>) -> Result<Measurement> {
        masses.check(v, self.shape())?;
        self.cost.finished()?;
        let (comm, tilted) = (self.cost.comm(), matches!(masses, RowMasses::Tilted { .. }));
        let mut found =
            self.measure_at(v, masses, if tilted { comm.max([self.shift])[0] } else { 0.0 });
        if tilted {
            let mut logs = vec![0.0; found.log_rows.len()];
            masses.logs(&found.log_rows, &mut logs);
            let [top] = comm.max([simd::extremes(&logs).1]);
            if top.is_finite() && (top - found.shift).abs() > SHIFT_RANGE {
                found = self.measure_at(v, masses, top);
            }
        }
        self.cost.finished().map(|()| found)
    }

    fn measure_at(&self, v: &[f64], masses: RowMasses<'_>, shift: f64) -> Measurement {
        let ((rows, columns), masses) = (self.shape(), masses.lowered(shift));
        let (log_rows, log_columns) = (vec![0.0; rows], vec![f64::NEG_INFINITY; columns]);
        let mut out = Marginals { log_rows, log_columns, doubtful: Vec::new() };
        let (accuracy, mut transform) = (self.accuracy, None);
        // On the fly, one trip gives both sums.
        let (rival, mut values) = (|pairs| time_on_the_fly(pairs) / 3.0, vec![0.0; rows]);
        let joined = self.joined_rows(accuracy, v, &rival, &mut out.log_rows, Some(&mut values));
        let mean_costs = if joined {
            let u = &mut vec![0.0; rows];
            out.sum_columns(v, masses, u, |u, out| self.team_product(accuracy, true, u, out));
            Some(values)
        } else if columns == 0 {
            out.log_rows.fill(f64::NEG_INFINITY);
            Some(values)
        } else if let Form::Factored(factored) = &self.form
            && rows > 0
        {
            let (u, work) = (&mut values, &mut Default::default());
            factored.log_apply(false, v, &mut out.log_rows, work);
            out.sum_columns(v, masses, u, |u, out| factored.log_apply(true, u, out, work));
            factored.mean_costs(v, &out.log_rows, &mut values).then_some(values)
        } else if let Some(product) = Product::plan(&self.cost, self.reg, accuracy, v, &rival) {
            let u = &mut vec![0.0; rows];
            product.run(&mut out.log_rows, &mut values);
            out.sum_columns(v, masses, u, |u, out| self.log_product(accuracy, true, u, out));
            Some(values)
        } else {
            let (base, scan) = (self.cost.base(), Scan::new(v, self.reg, accuracy));
            let sums =
                on_the_fly(&self.cost, &scan, masses.rebased(base / self.reg), &mut out, true);
            out.log_rows.iter_mut().for_each(|log| *log -= base / self.reg);
            let least = sums.iter().map(|row| base - self.reg * row.top);
            transform = self.cost.near_points().is_none().then(|| least.collect());
            Some(sums.iter().map(|row| row.mean_cost()).collect())
        };
        let Marginals { log_rows, log_columns: mut sums, .. } = out;
        simd::exp(&mut sums);
        self.cost.control().count_passes(1.0);
        if !joined {
            self.cost.comm().sum_all(&mut sums);
        }
        Measurement { log_rows, sums, shift, mean_costs, transform }
    }
}
