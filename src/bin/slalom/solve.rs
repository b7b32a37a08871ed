//! `slalom solve`.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use slalom::io::{Data, Role, Stored};
use slalom::operator::LinearOperator;
use slalom::problem::constrained::{Blocks, Constrained, Entropy, Quadratic, Solution, Values};
use slalom::{Settings, Status};

use crate::arguments::{Objective, Solve};
use crate::failure::{Failure, Origins, Result};
use crate::files::{Files, check_length, entries, write};
use crate::group::Alone;
use crate::monitor::Monitor;
use crate::summary::{Summary, counted};

/// A constrained problem as its files give it, apart from the matrix.
struct Input {
    rhs: Vec<f64>,
    prior: Values<'static>,
    lower: Values<'static>,
    upper: Values<'static>,
    blocks: Blocks,
}

pub fn run(arguments: &Solve) -> Result<Status> {
    let common = &arguments.common;
    let mut files = Files::new(common, false);
    let (matrix, input) = read(arguments, &mut files)?;
    let (rows, columns) = matrix.matrix_shape()?;
    let start = files.warm_start(arguments.warm_start.as_deref(), rows, "rows")?;
    let out = files.output(arguments.out.as_ref(), &[columns])?;
    let multipliers = files.output(arguments.multipliers.as_ref(), &[rows])?;
    let monitor = Monitor::new(common, "residual", &mut files)?;

    let operator: Box<dyn LinearOperator> = match matrix.matrix()? {
        Stored::Dense(matrix) => Box::new(matrix),
        Stored::Sparse(matrix) => Box::new(matrix),
    };
    let solution = monitor
        .watch(start.as_deref(), |settings| solve(&*operator, input, arguments.objective, settings))
        .map_err(|error| origins(arguments).blame(error))?;

    let variables = counted(columns as u64, "variable", "variables");
    let title = format!("{variables} under {}", counted(rows as u64, "constraint", "constraints"));
    Summary::new(title, *solution.report())
        .with("objective", solution.objective())
        .with("gap", solution.gap())
        .with("residual", solution.residual())
        .deliver(
            &Alone,
            common,
            &monitor,
            &[&|| write(&out, solution.x()), &|| write(&multipliers, solution.multipliers())],
        )
}

fn solve(
    operator: &dyn LinearOperator,
    input: Input,
    objective: Objective,
    settings: &Settings<'_>,
) -> slalom::Result<Solution> {
    let Input { rhs, prior, lower, upper, blocks } = input;
    let problem = match objective {
        Objective::Quadratic => Constrained::new(
            Quadratic::default().prior(prior).lower(lower).upper(upper),
            operator,
            &rhs,
        ),
        Objective::Entropy => Constrained::new(
            Entropy::default().prior(prior).lower(lower).upper(upper),
            operator,
            &rhs,
        ),
    };
    problem?.blocks(blocks).solve(settings)
}

fn read(arguments: &Solve, files: &mut Files) -> Result<(Data, Input)> {
    let rhs = files.list(&arguments.rhs)?;
    let reader = files.reader().expect_rows(entries(&rhs));
    let matrix = files.read(&reader, &arguments.matrix, Role::Matrix)?;
    let (rows, columns) = matrix.matrix_shape()?;
    check_length(&rhs, rows, format_args!("rows in {}", matrix.file()))?;
    for data in [&matrix, &rhs] {
        data.check(|_, value| value.is_infinite().then_some("is not finite"))?;
    }
    let blocks = match &arguments.blocks {
        Some(blocks) => read_blocks(blocks, &matrix, rows, files)?,
        None => Blocks::Auto,
    };
    let is_entropy = arguments.objective == Objective::Entropy;
    let mut per_variable = |given: &Option<PathBuf>,
                            default: f64,
                            fault: &dyn Fn(f64) -> Option<&'static str>|
     -> Result<Values<'static>> {
        let Some(path) = given else { return Ok(default.into()) };
        if let Some(number) = number::<f64>(path) {
            return Ok(number.into());
        }
        let list = files.list_for(path, columns, format_args!("columns in {}", matrix.file()))?;
        list.check(|_, value| fault(value))?;
        Ok(files.in_order(list, matrix.column_names(), Data::into_array)?.into())
    };
    let input = Input {
        prior: per_variable(&arguments.prior, f64::from(is_entropy), &|value| match value {
            _ if value.is_infinite() => Some("is not finite"),
            ..0.0 if is_entropy => Some("is negative, which this prior cannot be"),
            _ => None,
        })?,
        lower: per_variable(&arguments.lower, f64::NEG_INFINITY, &|value| {
            (value == f64::INFINITY).then_some("cannot be a lower bound")
        })?,
        upper: per_variable(&arguments.upper, f64::INFINITY, &|value| {
            (value == f64::NEG_INFINITY).then_some("cannot be an upper bound")
        })?,
        rhs: files.in_order(rhs, matrix.row_names(), Data::into_array)?,
        blocks,
    };
    Ok((matrix, input))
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
        return Err(Failure::new("--blocks: must be a whole number or a file"));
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

fn origins(arguments: &Solve) -> Origins {
    let is_file = |path: &&PathBuf| number::<f64>(path).is_none();
    Origins::default()
        .with(&["matrix"], Some(&arguments.matrix))
        .with(&["rhs"], Some(&arguments.rhs))
        .with(&["prior"], arguments.prior.as_ref().filter(is_file))
        .with(&["lower"], arguments.lower.as_ref().filter(is_file))
        .with(&["upper"], arguments.upper.as_ref().filter(is_file))
        .with(&["warm_start"], arguments.warm_start.as_ref())
}
