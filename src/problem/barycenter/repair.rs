//! Making plans meet one barycenter when forbidden pairs keep some of them from their mean.
//!
//! For three measures or more that is no flow problem. So the plans are projected, in relative
//! entropy, onto the linear constraints: a [`Constrained`] problem, whose Newton steps get every
//! digit however small `γ` has become.

use super::bracket::normalized;
use super::dual::Dual;
use crate::control::Control;
use crate::cost::Scan;
use crate::coupling::rounding::Rounded;
use crate::problem::constrained::Entropy;
use crate::{Constrained, Result, Settings, check};

/// The relative residual to aim at, and the most iterations to spend on it.
const TOL: f64 = 1e-14;
const MOST_ITERATIONS: u64 = 1000;
/// The least share of a row's mass that is spread over all its allowed pairs.
const LEAST_SPREAD: f64 = 1e-12;

/// A row's `(column, mass)` pairs.
type Row = Vec<(usize, f64)>;

/// A barycenter near `mean`, and plans that meet it near those at `point`, whose marginal error is
/// `error`. A team gets none, and nor do plans that memory cannot hold entry by entry.
pub(super) fn repair(
    dual: &Dual<'_, '_>,
    point: &[f64],
    mean: &[f64],
    error: f64,
    control: &Control<'_>,
) -> Result<Option<(Vec<f64>, Vec<Rounded>)>> {
    let (instance, width, spread) = (dual.instance, mean.len(), (0.1 * error).max(LEAST_SPREAD));
    let stop = || control.is_stopped();
    let pairs = dual.map(point, |_, part, v| {
        Scan::whole(v).map(part.kernel.cost(), &mut [], |row| row.costs.len() as f64).iter().sum()
    });
    if !instance.comm.is_serial() || check::room("", 40.0 * pairs.iter().sum::<f64>(), "").is_err()
    {
        return Ok(None);
    }
    let mut plans = dual.map(point, |_, part, v| {
        let (masses, ceiling) = (&part.measure.masses, part.measure.extent.ceiling);
        Scan { reg: part.kernel.reg(), ..Scan::whole(v) }.map(part.kernel.cost(), &mut [], |row| {
            let (mass, sum, even) = (masses[row.number], row.exponentiate(), spread / width as f64);
            let allowed = (0..row.costs.len()).filter(|&at| mass > 0.0 && row.costs[at] <= ceiling);
            allowed
                .map(|at| (row.column(at), mass * (row.exponents[at] / sum + even)))
                .collect::<Row>()
        })
    });
    if stop() {
        return Ok(None);
    }

    // The variables are the barycenter and then the pairs. Each measure constrains its columns, and
    // then its rows.
    let mut prior: Vec<f64> = mean.iter().map(|mass| mass + spread / width as f64).collect();
    let (mut entries, mut sums) = (Vec::new(), Vec::new());
    for (plan, measure) in plans.iter().zip(&instance.measures) {
        let first = sums.len();
        entries.extend((0..width).map(|j| (first + j, j, -1.0)));
        sums.resize(first + width, 0.0);
        for (row, &mass) in plan.iter().zip(&measure.masses) {
            for &(j, share) in row {
                entries.extend([(first + j, prior.len(), 1.0), (sums.len(), prior.len(), 1.0)]);
                prior.push(share);
            }
            sums.push(mass);
        }
    }
    let mut matrix = sprs::TriMat::new((sums.len(), prior.len()));
    entries.into_iter().for_each(|(i, j, entry)| matrix.add_triplet(i, j, entry));
    let problem =
        Constrained::new(Entropy::default().prior(prior), matrix.to_csr::<usize>(), &sums)?;
    let settings = Settings::default().tol(TOL).max_iter(MOST_ITERATIONS).interrupt(stop);
    let solution = problem.solve(&settings)?;

    let (barycenter, masses) = solution.x().split_at(width);
    plans.iter_mut().flatten().flatten().zip(masses).for_each(|(pair, &mass)| pair.1 = mass);
    let barycenter = normalized(barycenter.to_vec());
    let plans = plans.into_iter().zip(&instance.measures);
    let plans =
        plans.map(|(plan, measure)| measure.rounding(&measure.cost, &barycenter).explicit(plan));
    let plans = plans.collect();
    Ok(Some((barycenter, plans)))
}
