//! Linear and quadratic programs from the text of MPS and QPS files.

use std::ffi::{c_char, c_int, c_void};
use std::ptr;

use slalom::Error;
use slalom::problem::constrained::Model;

use crate::call;
use crate::constrained::outcome;
use crate::memory;
use crate::options::slalom_options;
use crate::report::{Outcome, SLALOM_CONVERGED, slalom_report};

/// Reads `length` bytes of an MPS or QPS file, free or fixed, and writes a handle to `model` and
/// its rows and columns to `shape`, which may be NULL. Returns 0, or an error that names the line.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slalom_parse_model(
    text: *const c_char,
    length: usize,
    model: *mut *mut c_void,
    shape: *mut usize,
    report: *mut slalom_report,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        call::run(ptr::null(), report, &|_| {
            let handle = memory::output("model", model, 1)?
                .ok_or(Error::invalid("model", "the pointer is NULL"))?;
            let parsed = Model::parse(&String::from_utf8_lossy(memory::borrow(
                "text",
                text.cast(),
                length,
            )?))?;
            memory::write("shape", shape, &[parsed.matrix.rows(), parsed.matrix.cols()])?;
            handle[0] = Box::into_raw(Box::new(parsed)).cast();
            Ok(Outcome::bare(SLALOM_CONVERGED, "read"))
        })
    }
}

/// The name of a model's column, or with `of_row` of its row, and NULL if there is none. It has no
/// closing NUL: its length is written to `length`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slalom_model_name(
    model: *const c_void,
    of_row: c_int,
    index: usize,
    length: *mut usize,
) -> *const c_char {
    // SAFETY: the handle came from `slalom_parse_model`, or is null.
    let model = unsafe { model.cast::<Model>().as_ref() };
    let name = model.and_then(|model| {
        if of_row != 0 { &model.row_names } else { &model.column_names }.get(index)
    });
    // SAFETY: the header's contract.
    let told =
        name.filter(|name| unsafe { memory::write("length", length, &[name.len()]) }.is_ok());
    told.map_or(ptr::null(), |name| name.as_ptr().cast())
}

/// Solves a model. The objective and the multipliers are in its own sense, minimum or maximum. All
/// but `model` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slalom_solve_model(
    model: *const c_void,
    x: *mut f64,
    multipliers: *mut f64,
    options: *const slalom_options,
    report: *mut slalom_report,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        call::run(options, report, &|call| {
            call.alone()?;
            let model = &memory::borrow("model", model.cast::<Model>(), 1)?[0];
            let signed = |values: &[f64]| {
                values.iter().map(|value| model.sign() * value).collect::<Vec<_>>()
            };
            let warm = call.warm_start()?.map(signed);
            let settings =
                warm.iter().fold(call.settings()?, |settings, warm| settings.warm_start(warm));
            let solution = model.problem()?.solve(&settings)?;
            memory::write("x", x, solution.x())?;
            memory::write("multipliers", multipliers, &signed(solution.multipliers()))?;
            Ok(outcome(&solution, model.sign(), &model.row_names))
        })
    }
}

/// Frees a model. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn slalom_free_model(model: *mut c_void) {
    // SAFETY: the handle came from `slalom_parse_model`.
    unsafe { memory::free::<Model>(model) }
}
