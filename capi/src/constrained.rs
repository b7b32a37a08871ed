//! `min F(x) + ⟨c, x⟩` subject to `l ≤ Ax ≤ u`.

use std::ffi::{c_int, c_void};

use slalom::operator::LinearOperator;
use slalom::problem::constrained::{
    Blocks, Constrained, Named, Objective, Proximal, Solution, Values,
};
use slalom::{Error, Result};

use crate::call::{self, Call, Shared};
use crate::memory::{self, choice, given};
use crate::operator::{self, slalom_map, slalom_operator};
use crate::options::slalom_options;
use crate::report::{Outcome, SLALOM_INFEASIBLE, slalom_report};

/// Half the squared distance from the prior, which is 0 by default.
pub const SLALOM_QUADRATIC: i64 = 0;
/// The KL divergence from the prior, which is 1 by default.
pub const SLALOM_ENTROPY: i64 = 1;
/// Your own strongly convex function, given by `value` and `minimize`.
pub const SLALOM_CUSTOM: i64 = 2;
/// The L1 distance from the prior, which is 0 by default.
pub const SLALOM_L1: i64 = 3;
/// Nothing but the linear term of a slalom_program.
pub const SLALOM_LINEAR: i64 = 4;
/// Your own convex function, given by `value` and by the `prox` of a slalom_program.
pub const SLALOM_PROXIMAL: i64 = 5;

/// Writes the x that minimises F(x) + |x - point|^2 / (2 step).
pub type slalom_prox = Option<
    unsafe extern "C" fn(context: *mut c_void, point: *const f64, step: f64, x: *mut f64) -> c_int,
>;

/// Minimising F(x) subject to A x = b. The operator gives the rows and the columns.
#[repr(C)]
pub struct slalom_constrained {
    pub size: usize,
    /// b, one for each row. It is NULL if a slalom_program bounds the rows.
    pub rhs: *const f64,
    /// F: SLALOM_QUADRATIC, _ENTROPY, _L1, _LINEAR, _CUSTOM or _PROXIMAL.
    pub objective: i64,
    /// For the built-in ones, and optional like the bounds: one for each column.
    pub prior: *const f64,
    pub lower: *const f64,
    pub upper: *const f64,
    /// Writes the one number F(input).
    pub value: slalom_map,
    /// Writes the x that minimises F(x) + dot(input, x).
    pub minimize: slalom_map,
    /// The first argument of both.
    pub context: *mut c_void,
    /// How many blocks of consecutive rows to make. Default: chosen from the matrix.
    pub block_count: usize,
    /// Or a label for each row. Rows with the same label form a block.
    pub block_labels: *const usize,
    /// Output, one for each column.
    pub x: *mut f64,
    /// Output, one for each row. They are also the warm start for a similar problem.
    pub multipliers: *mut f64,
    /// Output with SLALOM_INFEASIBLE, one for each row: a y for which dot(y, A x) > dot(y, b)
    /// wherever x is within its bounds.
    pub certificate: *mut f64,
}

/// What a constrained problem may have besides. Every field is optional.
#[repr(C)]
pub struct slalom_program {
    pub size: usize,
    /// Bounds on A x in place of `rhs`, one for each row. An infinite one is none.
    pub row_lower: *const f64,
    pub row_upper: *const f64,
    /// A standard deviation s for each row, whose miss then costs miss^2 / (2 s^2). 0 keeps it hard.
    pub soft: *const f64,
    /// One for each column: a linear term, and the weight of each variable's term in F.
    pub linear: *const f64,
    pub weights: *const f64,
    /// Is added to the objective.
    pub constant: f64,
    /// Dense or CSR, with both triangles. It makes SLALOM_QUADRATIC half of (x - prior)' H (x - prior).
    pub hessian: *const slalom_operator,
    /// For SLALOM_PROXIMAL, with the problem's `context`.
    pub prox: slalom_prox,
    /// A handle that begins as NULL, in which each solve leaves its answer and its symbolic
    /// factorisation for the next to start from. Free it with slalom_free_earlier.
    pub earlier: *mut *mut c_void,
    /// Output: the largest relative miss of a row, and the dual residual.
    pub row_error: *mut f64,
    pub dual_residual: *mut f64,
    /// Output with SLALOM_INFEASIBLE, with room for every row: a small set that cannot all be met,
    /// counted from 0, and how many those are.
    pub conflict: *mut usize,
    pub conflict_count: *mut usize,
    /// Output with SLALOM_UNBOUNDED, one for each column: a direction of endless descent from x.
    pub direction: *mut f64,
}

/// Solves a constrained problem. `options` and `report` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slalom_solve_constrained(
    problem: *const slalom_constrained,
    matrix: *const slalom_operator,
    options: *const slalom_options,
    report: *mut slalom_report,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { slalom_solve_program(problem, std::ptr::null(), matrix, options, report) }
}

/// Solves a constrained problem with all that `program` adds, which may be NULL too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slalom_solve_program(
    problem: *const slalom_constrained,
    program: *const slalom_program,
    matrix: *const slalom_operator,
    options: *const slalom_options,
    report: *mut slalom_report,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { call::run(options, report, &|call| solve(call, problem, program, matrix)) }
}

/// Frees the handle in a slalom_program's `earlier`. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slalom_free_earlier(earlier: *mut c_void) {
    // SAFETY: the handle came from `slalom_solve_program`.
    unsafe { memory::free::<Solution>(earlier) }
}

unsafe fn solve(
    call: &Call<'_>,
    problem: *const slalom_constrained,
    program: *const slalom_program,
    matrix: *const slalom_operator,
) -> Result<Outcome> {
    call.alone()?;
    // SAFETY: the header's contract. All zeros are a program with nothing in it.
    unsafe {
        let (problem, matrix) =
            (Shared(memory::read("problem", problem)?), operator::read(call, matrix)?);
        let program =
            if program.is_null() { std::mem::zeroed() } else { memory::read("program", program)? };
        let (rows, columns) = matrix.shape();
        let labels = memory::optional("block_labels", problem.block_labels, rows)?;
        let blocks = match (given(problem.block_count), labels) {
            (None, None) => Blocks::Auto,
            (Some(count), None) => Blocks::Count(count),
            (None, Some(labels)) => Blocks::Labels(labels.to_vec()),
            _ => return Err(Error::invalid("block_count", "set either it or block_labels")),
        };
        let hessian = (!program.hessian.is_null())
            .then(|| operator::read(call, program.hessian))
            .transpose()?;
        let objective = objective(call, &problem, &program, hessian.as_deref(), columns)?;
        let posed = match (
            values("row_lower", program.row_lower, rows)?,
            values("row_upper", program.row_upper, rows)?,
        ) {
            (None, None) => {
                Constrained::new(objective, matrix, memory::borrow("rhs", problem.rhs, rows)?)?
            }
            _ if !problem.rhs.is_null() => {
                return Err(Error::invalid("rhs", "set either it or the rows' bounds"));
            }
            (lower, upper) => {
                let (lower, upper) = (
                    lower.unwrap_or(f64::NEG_INFINITY.into()),
                    upper.unwrap_or(f64::INFINITY.into()),
                );
                Constrained::between(objective, matrix, lower, upper)?
            }
        };
        let handle = memory::output("earlier", program.earlier, 1)?;
        let earlier = handle.as_ref().and_then(|handle| handle[0].cast::<Solution>().as_ref());
        let posed =
            values("linear", program.linear, columns)?.into_iter().fold(posed, Constrained::linear);
        let posed = values("soft", program.soft, rows)?.into_iter().fold(posed, Constrained::soft);
        let posed = earlier.into_iter().fold(posed, Constrained::resume);
        let solution = posed.constant(program.constant).blocks(blocks).solve(&call.settings()?)?;

        let outcome = outcome(&solution, 1.0, &[]);
        let proof =
            if outcome.0 == SLALOM_INFEASIBLE { problem.certificate } else { program.direction };
        memory::write("x", problem.x, solution.x())?;
        memory::write("multipliers", problem.multipliers, solution.multipliers())?;
        memory::write("certificate", proof, solution.certificate().unwrap_or_default())?;
        memory::write("row_error", program.row_error, &[solution.row_error()])?;
        memory::write("dual_residual", program.dual_residual, &[solution.dual_residual()])?;
        memory::write("conflict", program.conflict, solution.conflict())?;
        memory::write("conflict_count", program.conflict_count, &[solution.conflict().len()])?;
        if let Some(handle) = handle {
            slalom_free_earlier(std::mem::replace(
                &mut handle[0],
                Box::into_raw(Box::new(solution)).cast(),
            ));
        }
        Ok(outcome)
    }
}

/// The report of a solve whose objective was multiplied by `sign`. It names any rows in conflict.
pub fn outcome(solution: &Solution, sign: f64, names: &[String]) -> Outcome {
    let name =
        |&i: &usize| format!("row {}", names.get(i).cloned().unwrap_or_else(|| i.to_string()));
    let rows: Vec<String> = solution.conflict().iter().map(name).collect();
    Outcome::of(solution.report(), |report| {
        (report.objective, report.gap) = (sign * solution.objective(), solution.gap());
        if !rows.is_empty() {
            report.message =
                Outcome::bare(SLALOM_INFEASIBLE, &format!("infeasible: {}", rows.join(", ")))
                    .1
                    .message;
        }
    })
}

unsafe fn values<'a>(
    name: &'static str,
    pointer: *const f64,
    length: usize,
) -> Result<Option<Values<'a>>> {
    // SAFETY: the header's contract.
    Ok(unsafe { memory::optional(name, pointer, length) }?.map(Values::from))
}

unsafe fn objective<'a>(
    call: &'a Call<'a>,
    problem: &'a Shared<slalom_constrained>,
    program: &slalom_program,
    hessian: Option<&'a dyn LinearOperator>,
    columns: usize,
) -> Result<Box<dyn Objective + 'a>> {
    let mut named = Named::default();
    // SAFETY: the header's contract.
    unsafe {
        (named.prior, named.weights) = (
            values("prior", problem.prior, columns)?,
            values("weights", program.weights, columns)?,
        );
        (named.lower, named.upper) =
            (values("lower", problem.lower, columns)?, values("upper", problem.upper, columns)?);
    }
    named.hessian = hessian.map(|hessian| Box::new(hessian) as _);
    let plain = hessian.is_none()
        && [problem.prior, problem.lower, problem.upper, program.weights]
            .iter()
            .all(|part| part.is_null());
    let kinds = [
        (SLALOM_QUADRATIC, "quadratic"),
        (SLALOM_ENTROPY, "entropy"),
        (SLALOM_L1, "l1"),
        (SLALOM_LINEAR, "linear"),
        (SLALOM_CUSTOM, "custom"),
        (SLALOM_PROXIMAL, "proximal"),
    ];
    let custom = Custom { call, problem };
    match (
        choice("objective", problem.objective, &kinds)?,
        problem.value,
        problem.minimize,
        program.prox,
    ) {
        ("custom", Some(_), Some(_), None) if plain => Ok(Box::new(custom)),
        ("proximal", Some(_), None, Some(prox)) if plain => Ok(Box::new(Proximal::new(
            move |x| custom.value(x),
            // SAFETY: both vectors have an entry for each column.
            move |point, step, x| {
                call.back("prox", || unsafe {
                    prox(problem.context, point.as_ptr(), step, x.as_mut_ptr())
                })
            },
        ))),
        (name @ ("quadratic" | "entropy" | "l1" | "linear"), None, None, None) => {
            named.objective(name)
        }
        _ => Err(Error::invalid(
            "objective",
            "SLALOM_CUSTOM takes both value and minimize, SLALOM_PROXIMAL value and prox, and only the others take a prior and bounds",
        )),
    }
}

struct Custom<'a> {
    call: &'a Call<'a>,
    problem: &'a Shared<slalom_constrained>,
}

impl Custom<'_> {
    fn map(&self, name: &str, map: slalom_map, input: &[f64], out: &mut [f64]) -> Result<()> {
        // SAFETY: the vectors have the lengths that the header states.
        let run = || {
            map.map_or(0, |map| unsafe {
                map(self.problem.context, input.as_ptr(), out.as_mut_ptr())
            })
        };
        self.call.back(name, run)
    }
}

impl Objective for Custom<'_> {
    fn value(&self, x: &[f64]) -> Result<f64> {
        let mut value = [f64::NAN];
        self.map("value", self.problem.value, x, &mut value).map(|()| value[0])
    }

    fn minimize(&self, slopes: &[f64], x: &mut [f64]) -> Result<()> {
        self.map("minimize", self.problem.minimize, slopes, x)
    }
}
