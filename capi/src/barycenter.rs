//! Wasserstein barycenters.

use std::ffi::c_int;

use slalom::{Barycenter, Cost, Error, Result};

use crate::call::{self, Call};
use crate::cost::{self, slalom_cost};
use crate::memory;
use crate::options::slalom_options;
use crate::report::{Outcome, slalom_report};
use crate::transport::accuracy;

/// Finding the histogram that is nearest, on average, to several measures. A cost has a row for
/// each entry of a measure, and a column for each entry of the barycenter.
#[repr(C)]
pub struct slalom_barycenter {
    pub size: usize,
    /// `measure_count` measures, one after another. Each is scaled to a total of 1.
    pub measures: *const f64,
    pub measure_count: usize,
    /// One for each measure. Default: equal.
    pub weights: *const f64,
    /// If not 0, the cost is an array with one for each measure.
    pub separate_costs: i64,
    /// The regularisation, in the units of the cost. Default: none, with proven bounds.
    pub reg: f64,
    /// Without `reg`: how far apart the bounds may be. Default: 1% of the upper one.
    pub eps: f64,
    /// If not 0, the blur that `reg` causes is removed.
    pub debias: i64,
    /// Output, one for each column.
    pub barycenter: *mut f64,
    /// Output, one for each column, measure after measure. They are also a warm start.
    pub potentials: *mut f64,
}

/// Solves a barycenter problem. `options` and `report` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slalom_solve_barycenter(
    problem: *const slalom_barycenter,
    cost: *const slalom_cost,
    options: *const slalom_options,
    report: *mut slalom_report,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { call::run(options, report, &|call| solve(call, problem, cost)) }
}

/// The costs, and the measures whose lengths they give.
unsafe fn read<'a>(
    problem: &slalom_barycenter,
    mut cost: *const slalom_cost,
) -> Result<(Vec<Cost<'a>>, Vec<&'a [f64]>)> {
    let (count, mut costs) = (problem.measure_count, Vec::new());
    // SAFETY: the header's contract. An array's step is the size that the caller's header gave it.
    unsafe {
        memory::borrow("measures", problem.measures, count)?;
        for _ in 0..if problem.separate_costs == 0 { 1 } else { count } {
            costs.push(cost::read(cost)?);
            cost = cost.byte_add(memory::declared_size("cost", cost)?);
        }
        let mut next = problem.measures;
        let measures = costs.iter().cycle().take(count).map(|cost| {
            let measure = memory::borrow("measures", next, cost.shape().0)?;
            next = measure.as_ptr_range().end;
            if measure.is_empty() {
                Err(Error::invalid("cost", "it has no rows"))
            } else {
                Ok(measure)
            }
        });
        let measures = measures.collect::<Result<_>>()?;
        Ok((costs, measures))
    }
}

unsafe fn solve(
    call: &Call<'_>,
    problem: *const slalom_barycenter,
    cost: *const slalom_cost,
) -> Result<Outcome> {
    // SAFETY: the header's contract.
    let read = || unsafe {
        let problem = memory::read("problem", problem)?;
        let (input, accuracy) = (read(&problem, cost)?, accuracy(problem.reg, problem.eps)?);
        let weights = memory::optional("weights", problem.weights, problem.measure_count)?;
        Ok((problem, input, weights, accuracy, call.settings()?))
    };
    let (problem, (mut costs, measures), weights, (reg, gap), settings) = call.together(read())?;

    let mut barycenter = match (call.team(), problem.separate_costs) {
        (None, 0) => Barycenter::new(&measures, costs.remove(0)),
        (None, _) => Barycenter::with_costs(&measures, costs),
        (Some(team), 0) => Barycenter::shared(team, &measures, costs.remove(0)),
        (Some(team), _) => Barycenter::shared_with_costs(team, &measures, costs),
    }?;
    // Always set, since a member with no measures cannot tell whether the others have weights.
    barycenter = barycenter.weights(weights.unwrap_or(&vec![1.0; measures.len()]))?;
    if problem.debias != 0 {
        barycenter = barycenter.debias();
    }
    let solution = match reg {
        Some(reg) => barycenter.solve(reg, &settings)?,
        None => barycenter.certify(gap, &settings)?,
    };

    // SAFETY: the header's contract.
    unsafe {
        memory::write("barycenter", problem.barycenter, solution.barycenter())?;
        memory::write("potentials", problem.potentials, solution.potentials())?;
    }
    Ok(Outcome::of(solution.report(), |report| {
        (report.objective, report.gap, report.cost) =
            (solution.objective(), solution.gap(), solution.cost());
        (report.marginal_error, report.reg) = (solution.marginal_error(), solution.reg());
        report.lower = solution.lower().unwrap_or(f64::NAN);
        report.upper = solution.upper().unwrap_or(f64::NAN);
        report.withhold_estimates(solution.is_measured());
    }))
}
