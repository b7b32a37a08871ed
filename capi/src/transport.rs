//! Optimal transport.

use std::ffi::c_int;

use slalom::operator::LinearOperator;
use slalom::problem::transport::{Gap, Plan};
use slalom::{Error, Result, Transport};

use crate::call::{self, Call};
use crate::cost::{self, slalom_cost};
use crate::memory::{self, given};
use crate::options::slalom_options;
use crate::report::{Outcome, slalom_report};

/// The entries in a band of rows on its way to a strided plan.
const BAND_ENTRIES: usize = 1 << 18;

/// Moving one set of weights onto another at least cost. The cost gives the rows and the columns.
#[repr(C)]
pub struct slalom_transport {
    pub size: usize,
    /// A weight for each row.
    pub source: *const f64,
    /// A weight for each column.
    pub target: *const f64,
    /// The regularisation, in the units of the cost. Default: none, with proven bounds.
    pub reg: f64,
    /// Without `reg`: how far apart the bounds may be. Default: 1% of the upper one.
    pub eps: f64,
    /// If not 0, both sides are scaled to a total of 1.
    pub normalize: i64,
    /// A KL penalty in place of the exact row sums. Needs `reg`.
    pub source_penalty: f64,
    /// The same for the column sums.
    pub target_penalty: f64,
    /// If not 0, the report also has the Sinkhorn divergence. Needs `reg`.
    pub divergence: i64,
    /// Output, one for each row.
    pub source_potential: *mut f64,
    /// Output, one for each column. It is also the warm start for a similar problem.
    pub target_potential: *mut f64,
    /// Output, laid out by the two strides as a slalom_matrix is.
    pub plan: *mut f64,
    pub plan_row_stride: usize,
    pub plan_column_stride: usize,
    /// `value_count` vectors, one after another, with an entry for each column.
    pub values: *const f64,
    pub value_count: usize,
    /// Output: the plan times each of those vectors, with an entry for each row. No plan is stored.
    pub applied: *mut f64,
    /// If not 0, the least cost itself is found, and a plan with fewer entries than rows plus columns.
    pub exact: i64,
    /// Only this much mass moves, and the weights are upper limits. Default: all of it.
    pub mass: f64,
    /// Outputs, with `exact`: the row, the column (both from 0) and the mass of each of the plan's
    /// entries, row by row. Each needs room for rows plus columns.
    pub entry_rows: *mut usize,
    pub entry_columns: *mut usize,
    pub entry_masses: *mut f64,
    /// Output, with `exact`: the number of those entries.
    pub entry_count: *mut usize,
}

/// Solves a transport problem. `options` and `report` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slalom_solve_transport(
    problem: *const slalom_transport,
    cost: *const slalom_cost,
    options: *const slalom_options,
    report: *mut slalom_report,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { call::run(options, report, &|call| solve(call, problem, cost)) }
}

/// `reg`, or else the gap to certify.
pub fn accuracy(reg: f64, eps: f64) -> Result<(Option<f64>, Gap)> {
    match (given(reg), given(eps)) {
        (Some(_), Some(_)) => Err(Error::invalid("eps", "set either it or reg")),
        (reg, eps) => Ok((reg, eps.map_or(Gap::default(), Gap::from))),
    }
}

unsafe fn solve(
    call: &Call<'_>,
    problem: *const slalom_transport,
    cost: *const slalom_cost,
) -> Result<Outcome> {
    // SAFETY: the header's contract.
    let read = || unsafe {
        let (problem, cost) = (memory::read("problem", problem)?, cost::read(cost)?);
        check_exact(&problem)?;
        let (rows, columns) = cost.shape();
        let source = memory::borrow("source", problem.source, rows)?;
        let target = memory::borrow("target", problem.target, columns)?;
        let values =
            memory::borrow("values", problem.values, problem.value_count.saturating_mul(columns))?;
        let (accuracy, strides) =
            (accuracy(problem.reg, problem.eps)?, plan_layout(&problem, cost.shape())?);
        Ok((problem, cost, [source, target, values], accuracy, strides, call.settings()?))
    };
    let (problem, cost, [source, target, values], (reg, gap), (strides, span), settings) =
        call.together(read())?;

    let mut transport = match call.team() {
        Some(team) => Transport::shared(team, source, target, cost)?,
        None => Transport::new(source, target, cost)?,
    };
    if problem.normalize != 0 {
        transport = transport.normalize();
    }
    let penalty = |field| given(field).unwrap_or(f64::INFINITY);
    let transport = call.together(
        transport.unbalanced(penalty(problem.source_penalty), penalty(problem.target_penalty)),
    )?;
    let transport = match given(problem.mass) {
        Some(mass) => call.together(transport.partial(mass))?,
        None => transport,
    };
    let (mut divergence, mut whole_report) = (f64::NAN, None);
    let solution = match (reg, problem.divergence) {
        (Some(reg), 0) => transport.solve(reg, &settings)?,
        (None, 0) if problem.exact != 0 => transport.exact(&settings)?,
        (None, 0) => transport.certify(gap, &settings)?,
        (Some(reg), _) => {
            let all = transport.divergence(reg, &settings)?;
            (divergence, whole_report) = (all.value(), Some(*all.report()));
            all.solution().clone()
        }
        (None, _) => return Err(Error::invalid("divergence", "needs reg")),
    };

    // SAFETY: the header's contract.
    unsafe {
        memory::write("source_potential", problem.source_potential, solution.potentials().0)?;
        memory::write("target_potential", problem.target_potential, solution.potentials().1)?;
        write_entries(&problem, solution.plan())?;
        if let Some(out) = memory::output("plan", problem.plan, span)? {
            write_plan(solution.plan(), strides, out)?;
        }
        if let Some(out) = memory::output(
            "applied",
            problem.applied,
            problem.value_count.saturating_mul(source.len()),
        )? {
            let mut pairs =
                values.chunks_exact(target.len()).zip(out.chunks_exact_mut(source.len().max(1)));
            pairs.try_for_each(|(values, out)| solution.plan().apply(values, out))?;
        }
    }
    Ok(Outcome::of(&whole_report.unwrap_or(*solution.report()), |report| {
        report.divergence = divergence;
        (report.objective, report.gap) = (solution.objective(), solution.gap());
        (report.cost, report.mass) = (solution.cost(), solution.mass());
        (report.marginal_error, report.reg) = (solution.marginal_error(), solution.reg());
        report.lower = solution.lower().unwrap_or(f64::NAN);
        report.upper = solution.upper().unwrap_or(f64::NAN);
        report.withhold_estimates(solution.is_measured());
    }))
}

fn check_exact(problem: &slalom_transport) -> Result<()> {
    let slalom_transport { entry_rows, entry_columns, entry_masses, entry_count, .. } = *problem;
    let absent =
        [entry_rows, entry_columns, entry_masses.cast(), entry_count].map(<*mut _>::is_null);
    if problem.exact == 0 && absent != [true; 4] {
        return Err(Error::invalid("exact", "must be set for the plan's entries to be listed"));
    }
    if problem.exact != 0 && given(problem.reg).or(given(problem.eps)).is_some() {
        return Err(Error::invalid("exact", "does not go with reg or eps"));
    }
    Ok(())
}

unsafe fn write_entries(problem: &slalom_transport, plan: &Plan<'_>) -> Result<()> {
    if problem.exact == 0 {
        return Ok(());
    }
    let entries = plan.entries().into_iter().flatten();
    let (rows, columns, masses): (Vec<_>, Vec<_>, Vec<_>) =
        entries.map(|(&mass, (row, column))| (row, column, mass)).collect();
    // SAFETY: the header's contract. An exact plan has fewer entries than rows plus columns.
    unsafe {
        memory::write("entry_rows", problem.entry_rows, &rows)?;
        memory::write("entry_columns", problem.entry_columns, &columns)?;
        memory::write("entry_masses", problem.entry_masses, &masses)?;
        memory::write("entry_count", problem.entry_count, &[masses.len()])
    }
}

/// The plan's strides and span, which must give each entry a place of its own.
fn plan_layout(
    problem: &slalom_transport,
    (rows, columns): (usize, usize),
) -> Result<((usize, usize), usize)> {
    let ((down, across), span) =
        cost::layout((rows, columns), (problem.plan_row_stride, problem.plan_column_stride));
    let nested = |(count, stride): (usize, usize), (lines, step): (usize, usize)| {
        (count <= 1 || stride > 0) && (lines <= 1 || step > (count - 1).saturating_mul(stride))
    };
    if problem.plan.is_null()
        || span == 0
        || nested((columns, across), (rows, down))
        || nested((rows, down), (columns, across))
    {
        return Ok(((down, across), span));
    }
    Err(Error::invalid("plan", format!("strides {down} and {across} make its entries overlap")))
}

fn write_plan(plan: &Plan<'_>, (down, across): (usize, usize), out: &mut [f64]) -> Result<()> {
    let (rows, columns) = plan.shape();
    if (down, across) == (columns, 1) {
        return plan.write_rows(0, out);
    }
    let height = BAND_ENTRIES.div_ceil(columns).min(rows).max(1);
    let mut band = vec![0.0; height * columns];
    for first in (0..rows).step_by(height) {
        let band = &mut band[..height.min(rows - first) * columns];
        plan.write_rows(first, band)?;
        for column in 0..columns {
            for (row, &mass) in (first..).zip(band[column..].iter().step_by(columns)) {
                out[row * down + column * across] = mass;
            }
        }
    }
    Ok(())
}
