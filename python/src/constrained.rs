//! `min F(x) + ⟨c, x⟩` subject to `l ≤ Ax ≤ u`.

use numpy::{PyReadonlyArray1, ToPyArray};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use slalom::Result;
use slalom::operator::{LinearOperator, MatrixFree};
use slalom::problem::constrained::{
    Blocks, Constrained, Named, Objective, Proximal, Solution, Values,
};

use crate::arrays::{Dense, Sparse, Vector, optional, with_view};
use crate::host::{Function, Host};
use crate::options::{Options, fields, given};

#[derive(FromPyObject)]
pub enum GivenOperator<'py> {
    Dense(Dense<'py>),
    Sparse(Sparse<'py>),
    /// The shape, `A x` and `Aᵀ y`.
    Products((usize, usize), Function, Function),
}

/// A [`GivenOperator`] that needs no GIL.
enum Operator<'a> {
    Stored(Box<dyn LinearOperator + Send + 'a>),
    Products((usize, usize), &'a Function, &'a Function),
}

impl GivenOperator<'_> {
    fn borrow(&self) -> PyResult<Operator<'_>> {
        match self {
            Self::Dense(dense) => Ok(Operator::Stored(Box::new(dense.matrix()?))),
            Self::Sparse(sparse) => with_view!(sparse, view => Operator::Stored(Box::new(view))),
            Self::Products(shape, forward, back) => Ok(Operator::Products(*shape, forward, back)),
        }
    }
}

impl<'a> Operator<'a> {
    fn hosted(self, host: &'a Host<'_>) -> Box<dyn LinearOperator + 'a> {
        match self {
            Self::Stored(operator) => operator,
            Self::Products(shape, forward, back) => Box::new(MatrixFree::new(
                shape,
                move |x, out| host.call(forward, &[x], out),
                move |y, out| host.call(back, &[y], out),
            )),
        }
    }
}

/// One number for all the variables, or one for each.
#[derive(FromPyObject)]
pub enum GivenValues<'py> {
    Each(Vector<'py>),
    Shared(f64),
}

fn values<'a>(given: &'a Option<GivenValues<'_>>) -> PyResult<Option<Values<'a>>> {
    Ok(match given {
        Some(GivenValues::Each(vector)) => Some(vector.as_slice()?.into()),
        Some(GivenValues::Shared(value)) => Some((*value).into()),
        None => None,
    })
}

/// The package's `ObjectiveParts`.
#[derive(FromPyObject)]
pub struct GivenObjective<'py> {
    name: String,
    prior: Option<GivenValues<'py>>,
    lower: Option<GivenValues<'py>>,
    upper: Option<GivenValues<'py>>,
    weights: Option<GivenValues<'py>>,
    hessian: Option<GivenOperator<'py>>,
    functions: Option<Functions>,
}

/// An objective written in Python: its value, its minimiser (or for the name `proximal` its proximal
/// map), its curvature, and each variable's bounds.
#[derive(FromPyObject)]
struct Functions(Function, Function, Option<Function>, Option<(Vec<f64>, Vec<f64>)>);

impl GivenObjective<'_> {
    /// The options of a built-in objective, which need no GIL.
    fn borrow(&self) -> PyResult<Named<'_>> {
        let mut named = Named::default();
        (named.prior, named.weights) = (values(&self.prior)?, values(&self.weights)?);
        (named.lower, named.upper) = (values(&self.lower)?, values(&self.upper)?);
        if let Some(Operator::Stored(hessian)) =
            self.hessian.as_ref().map(GivenOperator::borrow).transpose()?
        {
            named.hessian = Some(hessian);
        }
        Ok(named)
    }
}

impl Functions {
    fn hosted<'a>(&'a self, name: &str, host: &'a Host<'a>) -> Box<dyn Objective + 'a> {
        let written = Written { functions: self, host };
        if name != "proximal" {
            return Box::new(written);
        }
        let proximal = Proximal::new(
            move |x| written.value(x),
            move |point, step, x| host.call(&self.1, &[point, &[step]], x),
        );
        Box::new(given(proximal, self.3.as_ref(), |proximal, (lower, upper)| {
            proximal.within(lower, upper)
        }))
    }
}

struct Written<'a> {
    functions: &'a Functions,
    host: &'a Host<'a>,
}

impl Objective for Written<'_> {
    fn value(&self, x: &[f64]) -> Result<f64> {
        let mut value = [0.0];
        self.host.call(&self.functions.0, &[x], &mut value)?;
        Ok(value[0])
    }

    fn minimize(&self, slopes: &[f64], x: &mut [f64]) -> Result<()> {
        self.host.call(&self.functions.1, &[slopes], x)
    }

    fn curvature(&self, slopes: &[f64], x: &[f64], out: &mut [f64]) -> Result<bool> {
        let Some(curvature) = &self.functions.2 else { return Ok(false) };
        self.host.call(curvature, &[slopes, x], out).map(|()| true)
    }

    fn bounds(&self, variable: usize) -> (f64, f64) {
        match &self.functions.3 {
            Some((lower, upper)) => (lower[variable], upper[variable]),
            None => (f64::NEG_INFINITY, f64::INFINITY),
        }
    }
}

#[derive(FromPyObject)]
pub enum GivenBlocks<'py> {
    Labels(PyReadonlyArray1<'py, usize>),
    Count(usize),
}

/// The package's `Terms`.
#[derive(FromPyObject)]
pub struct GivenTerms<'py> {
    b: Option<Vector<'py>>,
    row_lower: Option<GivenValues<'py>>,
    row_upper: Option<GivenValues<'py>>,
    soft: Option<GivenValues<'py>>,
    linear: Option<GivenValues<'py>>,
    constant: f64,
    blocks: Option<GivenBlocks<'py>>,
    start: Option<Vector<'py>>,
    earlier: Option<Bound<'py, Earlier>>,
}

/// A solution, kept so that a later solve can reuse its symbolic factorisation.
#[pyclass(frozen, module = "slalom._slalom")]
pub struct Earlier(Solution);

#[pyfunction]
pub fn minimize<'py>(
    py: Python<'py>,
    operator: GivenOperator<'py>,
    objective: GivenObjective<'py>,
    terms: GivenTerms<'py>,
    entries: usize,
    options: Options<'py>,
) -> PyResult<Bound<'py, PyDict>> {
    let (operator, named, name, functions) =
        (operator.borrow()?, objective.borrow()?, &objective.name, &objective.functions);
    let (b, start, constant) = (optional(&terms.b)?, optional(&terms.start)?, terms.constant);
    let lower = values(&terms.row_lower)?.unwrap_or(f64::NEG_INFINITY.into());
    let upper = values(&terms.row_upper)?.unwrap_or(f64::INFINITY.into());
    let (soft, linear) = (values(&terms.soft)?, values(&terms.linear)?);
    let earlier = terms.earlier.as_ref().map(|earlier| &earlier.get().0);
    let blocks = match &terms.blocks {
        Some(GivenBlocks::Labels(labels)) => Blocks::Labels(labels.as_slice()?.to_vec()),
        Some(GivenBlocks::Count(count)) => Blocks::Count(*count),
        None => Blocks::Auto,
    };
    let solution = options.run(py, entries, |settings, host| {
        let objective = match functions {
            Some(functions) => functions.hosted(name, host),
            None => named.objective(name)?,
        };
        let problem = match b {
            Some(b) => Constrained::new(objective, operator.hosted(host), b)?,
            None => Constrained::between(objective, operator.hosted(host), lower, upper)?,
        };
        let problem = given(given(problem, soft, Constrained::soft), linear, Constrained::linear);
        let problem =
            given(given(problem, start, Constrained::start), earlier, Constrained::resume);
        problem.constant(constant).blocks(blocks).solve(settings)
    })?;
    Ok(fields!(py, &solution.report().clone(), {
        objective: solution.objective(),
        residual: solution.residual(),
        row_error: solution.row_error(),
        dual_residual: solution.dual_residual(),
        gap: solution.gap(),
        multipliers: solution.multipliers().to_pyarray(py),
        certificate: solution.certificate().map(|proof| proof.to_pyarray(py)),
        conflict: solution.conflict(),
        reused_analysis: solution.reused_analysis(),
        x: solution.x().to_pyarray(py),
        earlier: Earlier(solution),
    }))
}
