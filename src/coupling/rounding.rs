//! Rounding a plan onto exact marginals, after Altschuler, Weed and Rigollet: scale rows down,
//! scale columns down, and add what is then missing.

use super::network::Network;
use super::plan::{PlanParts, from_rows};
use crate::cost::{Cost, Extent, Scan};
use crate::kernel::{Kernel, Measurement, RowMasses};
use crate::{Result, simd};

/// Entries below this share of their row are left out of an explicit plan, and routed afresh.
const NEGLIGIBLE: f64 = 1e-13;
/// Where pairs are forbidden, a plan that misses its marginals by more than this proves nothing.
const FEASIBLE: f64 = 1e-11;
/// What rounding in the sums may have cost a bound, relative to the size of their terms.
pub(crate) const ROUNDING: f64 = 2e-15;

/// A row's `(column, mass)` pairs.
type List = Vec<(usize, f64)>;

/// A plan with the marginals that were asked for, up to `error`.
#[derive(Clone, Debug)]
pub(crate) struct Rounded {
    pub parts: PlanParts,
    /// `⟨C, P⟩`
    pub cost: f64,
    /// The L1 error of the marginals.
    pub error: f64,
}

impl Rounded {
    /// A bound on the least cost of a plan that has the marginals exactly. Moving the misplaced
    /// mass costs at most the range, for each of the `points` if it must go round forbidden pairs.
    /// Those may also leave no such plan, so then only an error at the level of rounding will do.
    pub fn upper(&self, extent: Extent, points: usize) -> f64 {
        let hops = match extent.has_forbidden() {
            true if self.error > FEASIBLE => return f64::INFINITY,
            true => points as f64,
            false => 1.0,
        };
        self.cost + ROUNDING * self.cost.abs().max(-extent.low) + self.error * extent.range * hops
    }
}

/// One pass over the plan whose rows have given masses, in proportion to `exp(vⱼ − Cᵢⱼ/γ)`.
pub(crate) struct Measured {
    pub log_rows: Vec<f64>,
    /// The column sums and the cost, over the whole team.
    pub sums: Vec<f64>,
    pub cost: f64,
    /// The c-transform of `γ·v`, if the pass found it.
    pub transform: Option<Vec<f64>>,
}

impl Measured {
    pub fn new(kernel: &Kernel<'_>, v: &[f64], masses: &[f64]) -> Result<Self> {
        let Measurement { log_rows, sums, mean_costs, transform, .. } =
            kernel.measure(v, RowMasses::Fixed(masses))?;
        let costs = mean_costs.unwrap_or_else(|| kernel.cost().mean_costs(v, kernel.reg()));
        let [cost] = kernel.cost().comm().sum([simd::dot(&costs, masses)]);
        kernel.cost().finished().map(|()| Self { log_rows, sums, cost, transform })
    }
}

/// The marginals to round onto. Both total 1, over the whole team.
#[derive(Clone, Copy)]
pub(crate) struct Rounding<'r> {
    pub cost: &'r Cost<'r>,
    pub extent: Extent,
    pub source: &'r [f64],
    pub target: &'r [f64],
}

impl Rounding<'_> {
    /// The plan that `found` measures, as it stands.
    pub fn unrounded(&self, kernel: &Kernel<'_>, v: &[f64], found: &Measured) -> Rounded {
        let (reg, row_masses, log_scales) = (kernel.reg(), self.source.to_vec(), v.to_vec());
        Rounded {
            parts: PlanParts::factored(reg, row_masses, log_scales),
            cost: found.cost,
            error: distance(self.target, found.sums.iter().copied()),
        }
    }

    /// Rounds the plan that `found` measures, in three more passes, unless `stop` is true after one
    /// of them. The result stays factored unless pairs are forbidden.
    pub fn factored(
        &self,
        kernel: &Kernel<'_>,
        v: &[f64],
        found: &Measured,
        stop: &dyn Fn() -> bool,
    ) -> Option<Rounded> {
        let (Measured { log_rows: before, sums, .. }, go_on) = (found, || (!stop()).then_some(()));
        go_on()?;
        let shrink =
            |(sum, weight): (&f64, &f64)| if sum > weight { (weight / sum).ln() } else { 0.0 };
        let log_scales: Vec<f64> =
            sums.iter().zip(self.target).map(shrink).zip(v).map(|(by, v)| v + by).collect();
        let mut row_masses = vec![0.0; self.source.len()];
        kernel.log_apply(&log_scales, &mut row_masses).ok()?;
        for ((mass, before), weight) in row_masses.iter_mut().zip(before).zip(self.source) {
            *mass = if before.is_finite() { weight * (*mass - before).min(0.0).exp() } else { 0.0 };
        }

        go_on()?;
        let reg = kernel.reg();
        let rounded = if self.extent.has_forbidden() {
            let lists = Scan::new(&log_scales, reg, NEGLIGIBLE).map(self.cost, &mut [], |row| {
                let sum = row.exponentiate();
                let kept = (0..row.costs.len()).filter(|&at| {
                    row.exponents[at] > NEGLIGIBLE && row.costs[at] <= self.extent.ceiling
                });
                kept.map(|at| (row.column(at), row_masses[row.number] * row.exponents[at] / sum))
                    .collect()
            });
            go_on()?;
            self.routed(lists, stop)?
        } else {
            let Measured { sums, cost, .. } =
                Measured::new(kernel, &log_scales, &row_masses).ok()?;
            go_on()?;
            let parts = PlanParts::factored(reg, row_masses.clone(), log_scales);
            self.with_remainder(parts, cost, &row_masses, &sums)
        };
        go_on().map(|()| rounded)
    }

    /// Rounds a plan that is given whole, row by row.
    pub fn dense(&self, entries: &[f64]) -> Rounded {
        let rows = || entries.chunks_exact(self.target.len());
        let shrink = |sum: f64, weight: f64| if sum > weight { weight / sum } else { 1.0 };
        let row_scale = |(row, &weight): (&[f64], &f64)| shrink(row.iter().sum(), weight);
        let row_scales: Vec<f64> = rows().zip(self.source).map(row_scale).collect();
        let mut scales = vec![0.0; self.target.len()];
        rows().zip(&row_scales).for_each(|(row, &scale)| simd::axpy(scale, row, &mut scales));
        scales.iter_mut().zip(self.target).for_each(|(sum, &weight)| *sum = shrink(*sum, weight));

        let (mut costs, mut cost) = (vec![0.0; self.target.len()], 0.0);
        let mut lists = Vec::new();
        for (number, (row, row_scale)) in rows().zip(row_scales).enumerate() {
            self.cost.fill(number..number + 1, &mut costs);
            let floor = NEGLIGIBLE * self.source[number];
            let kept =
                (0..row.len()).filter(|&at| row[at] > floor && costs[at] <= self.extent.ceiling);
            let list: Vec<_> = kept.map(|at| (at, row_scale * row[at] * scales[at])).collect();
            cost += list.iter().map(|&(at, mass)| costs[at] * mass).sum::<f64>();
            lists.push(list);
        }
        if self.extent.has_forbidden() {
            return self.routed(lists, &|| false).expect("nothing stops it");
        }
        let (row_sums, column_sums) = self.sums(&lists);
        let parts = PlanParts::explicit(from_rows(self.target.len(), lists));
        self.with_remainder(parts, cost, &row_sums, &column_sums)
    }

    fn sums(&self, lists: &[List]) -> (Vec<f64>, Vec<f64>) {
        let mut columns = vec![0.0; self.target.len()];
        lists.iter().flatten().for_each(|&(column, mass)| columns[column] += mass);
        (lists.iter().map(|list| list.iter().map(|entry| entry.1).sum()).collect(), columns)
    }

    /// Adds the product of what the rows and the columns lack.
    fn with_remainder(
        &self,
        mut parts: PlanParts,
        cost: f64,
        row_sums: &[f64],
        column_sums: &[f64],
    ) -> Rounded {
        let (left, mut right) = (lack(self.source, row_sums), lack(self.target, column_sums));
        let wanted = right.iter().sum::<f64>().max(f64::MIN_POSITIVE);
        right.iter_mut().for_each(|lack| *lack /= wanted);
        let spread: f64 = right.iter().sum();
        let rows = row_sums.iter().zip(&left).map(|(sum, lack)| sum + spread * lack);
        let row_error = distance(self.source, rows);
        let [sent, extra, row_error] =
            self.cost.comm().sum([left.iter().sum(), self.cost.bilinear(&left, &right), row_error]);
        let columns = column_sums.iter().zip(&right).map(|(sum, share)| sum + sent * share);
        let error = row_error + distance(self.target, columns);
        parts.remainder = Some((left, right));
        Rounded { parts, cost: cost + extra, error }
    }

    /// Completes a plan over the allowed pairs by augmenting paths, unless `stop` comes first.
    fn routed(&self, mut lists: Vec<List>, stop: &dyn Fn() -> bool) -> Option<Rounded> {
        let (row_sums, column_sums) = self.sums(&lists);
        let (supply, demand) = (lack(self.source, &row_sums), lack(self.target, &column_sums));
        let mut network = Network::new(self.cost, self.extent.ceiling, supply, demand);
        for (row, list) in lists.iter_mut().enumerate() {
            list.drain(..)
                .for_each(|(column, mass)| network.inflow[column].push((row as u32, mass)));
        }
        (!stop() && network.route(stop)).then_some(())?;
        for (column, inflow) in network.inflow.iter().enumerate() {
            for &(row, mass) in inflow.iter().filter(|flow| flow.1 > 0.0) {
                match lists[row as usize].last_mut() {
                    Some(last) if last.0 == column => last.1 += mass,
                    _ => lists[row as usize].push((column, mass)),
                }
            }
        }
        Some(self.explicit(lists))
    }

    /// Measures the plan that has these `(column, mass)` pairs in each row.
    pub fn explicit(&self, lists: Vec<List>) -> Rounded {
        let row_cost = |(row, list): (usize, &List)| {
            list.iter().map(|&(column, mass)| mass * self.cost.entry(row, column)).sum::<f64>()
        };
        let cost = lists.iter().enumerate().map(row_cost).sum();
        let (row_sums, column_sums) = self.sums(&lists);
        let error = distance(self.source, row_sums.into_iter())
            + distance(self.target, column_sums.into_iter());
        let parts = PlanParts::explicit(from_rows(self.target.len(), lists));
        Rounded { parts, cost, error }
    }
}

fn lack(weights: &[f64], sums: &[f64]) -> Vec<f64> {
    weights.iter().zip(sums).map(|(weight, sum)| (weight - sum).max(0.0)).collect()
}

pub(crate) fn distance(weights: &[f64], sums: impl Iterator<Item = f64>) -> f64 {
    weights.iter().zip(sums).map(|(weight, sum)| (weight - sum).abs()).sum()
}
