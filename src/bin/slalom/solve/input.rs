//! A constrained problem as its files and flags give it.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use clap::ValueEnum;
use slalom::io::{Data, Role, Stored};
use slalom::operator::LinearOperator;
use slalom::problem::constrained::{Blocks, Constrained, Named, Values};

use crate::arguments::{Objective, Solve};
use crate::failure::{Origins, Result, bail};
use crate::files::{Files, check_length, entries};

type Given = Option<Values<'static>>;
/// What is wrong with a value, if anything is.
type Fault<'f> = &'f dyn Fn(f64) -> Option<&'static str>;

pub struct Input {
    pub matrix: Data,
    hessian: Option<Data>,
    objective: Objective,
    /// The names that the right-hand side or the bounds give the rows.
    labels: Vec<String>,
    /// The prior, the weights, the bounds on `x` and the linear term.
    variables: [Given; 5],
    /// The bounds on `Ax`, and the standard deviations.
    rows: [Given; 3],
    blocks: Blocks,
}

impl Input {
    pub fn read(arguments: &Solve, objective: Objective, files: &mut Files) -> Result<Self> {
        let Solve { prior, weights, lower, upper, linear, row_lower, row_upper, soft, .. } =
            arguments;
        if [&arguments.rhs, row_lower, row_upper].iter().all(|given| given.is_none()) {
            bail!("the rows need RHS, or --row-lower or --row-upper");
        }
        if objective == Objective::Linear && linear.is_none() {
            bail!("--objective linear needs --linear; give 0 for any feasible point");
        }
        let rhs = arguments.rhs.as_deref().map(|path| files.list(path)).transpose()?;
        let matrix = files.matrix(&arguments.matrix, rhs.as_ref().map(entries))?;
        let (rows, columns) = matrix.matrix_shape()?;
        let hessian = arguments.hessian.as_deref();
        let hessian = hessian.map(|path| files.matrix(path, Some(columns))).transpose()?;
        let infinite: Fault<'_> = &|value| value.is_infinite().then_some("is not finite");
        rhs.iter().try_for_each(|rhs| {
            check_length(rhs, rows, format_args!("rows in {}", matrix.file()))
        })?;
        for data in [&matrix].into_iter().chain(&rhs).chain(&hessian) {
            data.check(|_, value| infinite(value))?;
        }
        let blocks =
            arguments.blocks.as_deref().map(|blocks| read_blocks(blocks, &matrix, rows, files));
        let blocks = blocks.transpose()?.unwrap_or_default();

        let mut labels = rhs.as_ref().map(|rhs| rhs.row_names().to_vec()).unwrap_or_default();
        let rhs =
            rhs.map(|rhs| files.in_order(rhs, matrix.row_names(), Data::into_array)).transpose()?;
        let mut list =
            |given: &Option<PathBuf>, of_rows: bool, fault: Fault<'_>| -> Result<Given> {
                let Some(path) = given else { return Ok(None) };
                if let Some(number) = number::<f64>(path) {
                    return Ok(Some(number.into()));
                }
                let (length, things) = if of_rows { (rows, "rows") } else { (columns, "columns") };
                let list =
                    files.list_for(path, length, format_args!("{things} in {}", matrix.file()))?;
                list.check(|_, value| fault(value))?;
                if of_rows && labels.is_empty() {
                    labels = list.row_names().to_vec();
                }
                let names = match matrix.row_names() {
                    _ if !of_rows => matrix.column_names(),
                    [] => &labels,
                    names => names,
                };
                Ok(Some(files.in_order(list, names, Data::into_array)?.into()))
            };
        let negative: Fault<'_> =
            &|value| infinite(value).or((value < 0.0).then_some("is negative, which it cannot be"));
        let no_lower: Fault<'_> =
            &|value| (value == f64::INFINITY).then_some("cannot be a lower bound");
        let no_upper: Fault<'_> =
            &|value| (value == f64::NEG_INFINITY).then_some("cannot be an upper bound");
        let variables = [
            list(prior, false, if objective == Objective::Entropy { negative } else { infinite })?,
            list(weights, false, negative)?,
            list(lower, false, no_lower)?,
            list(upper, false, no_upper)?,
            list(linear, false, infinite)?,
        ];
        let rhs = rhs.map(Values::from);
        let rows = [
            list(row_lower, true, no_lower)?.or(rhs.clone()),
            list(row_upper, true, no_upper)?.or(rhs),
            list(soft, true, negative)?,
        ];
        Ok(Self { matrix, hessian, objective, labels, variables, rows, blocks })
    }

    pub fn row_names(&self) -> &[String] {
        Some(self.matrix.row_names()).filter(|names| !names.is_empty()).unwrap_or(&self.labels)
    }

    pub fn problem(&self, origins: &Origins) -> Result<Constrained<'_>> {
        let (mut named, [lower, upper, soft]) = (Named::default(), self.rows.clone());
        let linear;
        [named.prior, named.weights, named.lower, named.upper, linear] = self.variables.clone();
        named.hessian = self.hessian.as_ref().map(operator).transpose()?;
        let lower = lower.unwrap_or(f64::NEG_INFINITY.into());
        let upper = upper.unwrap_or(f64::INFINITY.into());
        let name = self.objective.to_possible_value().unwrap_or_default();
        let matrix = operator(&self.matrix)?;
        let problem = named
            .objective(name.get_name())
            .and_then(|objective| Constrained::between(objective, matrix, lower, upper));
        let problem = problem.map_err(|error| origins.blame(error))?.blocks(self.blocks.clone());
        let problem = linear.into_iter().fold(problem, Constrained::linear);
        Ok(soft.into_iter().fold(problem, Constrained::soft))
    }
}

fn operator(matrix: &Data) -> Result<Box<dyn LinearOperator + Send + '_>> {
    Ok(match matrix.matrix()? {
        Stored::Dense(matrix) => Box::new(matrix),
        Stored::Sparse(matrix) => Box::new(matrix),
    })
}

/// An argument that may be a file or a number is the number if it reads as one.
fn number<T: std::str::FromStr>(argument: &Path) -> Option<T> {
    argument.to_str()?.parse().ok()
}

fn read_blocks(argument: &Path, matrix: &Data, rows: usize, files: &mut Files) -> Result<Blocks> {
    if let Some(count) = number(argument) {
        return Ok(Blocks::Count(count));
    }
    if number::<f64>(argument).is_some() {
        bail!("--blocks: must be a whole number or a file");
    }
    let labels = files.read(&files.reader().expect_rows(rows), argument, Role::Labels)?;
    check_length(&labels, rows, format_args!("rows in {}", matrix.file()))?;
    let mut blocks = HashMap::new();
    let block = |label: f64| {
        let next = blocks.len();
        *blocks.entry((label + 0.0).to_bits()).or_insert(next)
    };
    Ok(Blocks::Labels(labels.into_array()?.values.into_iter().map(block).collect()))
}

pub fn origins(arguments: &Solve) -> Origins {
    let is_file = |path: &&PathBuf| number::<f64>(path).is_none();
    Origins::default()
        .with(&["matrix"], Some(&arguments.matrix))
        .with(&["hessian"], arguments.hessian.as_ref())
        .with(&["weights"], arguments.weights.as_ref().filter(is_file))
        .with(&["linear"], arguments.linear.as_ref().filter(is_file))
        .with(&["row_lower"], arguments.row_lower.as_ref().filter(is_file))
        .with(&["row_upper"], arguments.row_upper.as_ref().filter(is_file))
        .with(&["soft"], arguments.soft.as_ref().filter(is_file))
        .with(&["start"], arguments.start.as_ref())
        .with(&["prior"], arguments.prior.as_ref().filter(is_file))
        .with(&["lower"], arguments.lower.as_ref().filter(is_file))
        .with(&["upper"], arguments.upper.as_ref().filter(is_file))
        .with(&["warm_start"], arguments.warm_start.as_ref())
}
