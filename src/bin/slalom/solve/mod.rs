//! `slalom solve`.

mod input;

use slalom::Status;
use slalom::io::{self, Output};
use slalom::problem::constrained::{Constrained, Solution};

use crate::arguments::Solve;
use crate::failure::{Failure, Origins, Result, bail};
use crate::files::Files;
use crate::group::Alone;
use crate::monitor::Monitor;
use crate::summary::{Summary, counted};

/// The most rows that a message names.
const MOST_NAMED: usize = 10;

/// What is known of a problem beyond its numbers.
struct Description<'a> {
    shape: (usize, usize),
    /// The names of the rows and of the variables, if they have any, and whether outputs carry them.
    names: [&'a [String]; 2],
    named_outputs: bool,
    /// −1 if the problem is the negative of a maximisation.
    sign: f64,
    origins: Origins,
}

pub fn run(arguments: &Solve) -> Result<Status> {
    let mut files = Files::new(&arguments.common, false);
    let Some(objective) = arguments.objective.filter(|_| !io::is_model(&arguments.matrix)) else {
        return run_model(arguments, files);
    };
    let input = input::Input::read(arguments, objective, &mut files)?;
    let description = Description {
        shape: input.matrix.matrix_shape()?,
        names: [input.row_names(), &[]],
        named_outputs: false,
        sign: 1.0,
        origins: input::origins(arguments),
    };
    solve(input.problem(&description.origins)?, &description, arguments, files)
}

fn run_model(arguments: &Solve, mut files: Files) -> Result<Status> {
    let Solve { matrix: path, objective, prior, weights, linear, hessian, .. } = arguments;
    let Solve { rhs, lower, upper, row_lower, row_upper, soft, blocks, .. } = arguments;
    let parts =
        [rhs, prior, weights, linear, hessian, lower, upper, row_lower, row_upper, soft, blocks];
    if objective.is_some() || parts.iter().any(|part| part.is_some()) {
        if !io::is_model(path) {
            bail!("--objective is needed with a matrix: quadratic, entropy, l1 or linear");
        }
        bail!("{}: holds a whole problem, so it takes no RHS, objective or bounds", path.display());
    }
    files.take_input(path)?;
    let model = io::read_model(path).map_err(|error| match io::is_model(path) {
        true => Failure::from(error),
        false => Failure::new(format_args!("{error}; a matrix needs RHS and --objective")),
    })?;
    let description = Description {
        shape: model.matrix.shape(),
        names: [&model.row_names, &model.column_names],
        named_outputs: true,
        sign: model.sign(),
        origins: input::origins(arguments).with(&["hessian"], Some(path)),
    };
    let problem = model.problem().map_err(|error| description.origins.blame(error))?;
    solve(problem, &description, arguments, files)
}

fn solve(
    problem: Constrained<'_>,
    description: &Description<'_>,
    arguments: &Solve,
    mut files: Files,
) -> Result<Status> {
    let common = &arguments.common;
    let &Description { shape: (rows, columns), names, sign, .. } = description;
    let signed =
        |values: &[f64]| values.iter().map(|value| sign * value + 0.0).collect::<Vec<f64>>();
    let warm =
        files.warm_start(arguments.warm_start.as_deref(), rows, "rows")?.map(|warm| signed(&warm));
    let start = files.warm_start(arguments.start.as_deref(), columns, "columns")?;
    let out = files.output(arguments.out.as_ref(), &[columns])?;
    let multipliers = files.output(arguments.multipliers.as_ref(), &[rows])?;
    let monitor = Monitor::new(common, "residual", &mut files)?;

    let solution = monitor
        .watch(warm.as_deref(), |settings| {
            start.as_deref().into_iter().fold(problem, Constrained::start).solve(settings)
        })
        .map_err(|error| description.origins.blame(error))?;

    let write = |output: &Option<Output>, header, names: &[String], values: &[f64]| -> Result<()> {
        let names = if description.named_outputs { names } else { &[] };
        Ok(output.iter().try_for_each(|output| output.write_named(header, names, values))?)
    };
    let variables = counted(columns as u64, "variable", "variables");
    let title = format!("{variables} under {}", counted(rows as u64, "constraint", "constraints"));
    let summary = Summary::new(title, *solution.report())
        .with("objective", sign * solution.objective() + 0.0)
        .with("gap", solution.gap())
        .with("residual", solution.residual())
        .with("row_error", solution.row_error())
        .detail("dual_residual", solution.dual_residual(), solution.dual_residual() > 0.0);
    let write_x = || write(&out, ["variable", "value"], names[1], solution.x());
    let write_multipliers =
        || write(&multipliers, ["row", "multiplier"], names[0], &signed(solution.multipliers()));
    let summary = explain(summary, &solution, names);
    summary.deliver(&Alone, common, &monitor, &[&write_x, &write_multipliers])
}

/// Adds the rows in conflict, or the variables that run off, by name or by number from 1.
fn explain(summary: Summary, solution: &Solution, [rows, columns]: [&[String]; 2]) -> Summary {
    let name = |names: &[String], at: usize| {
        names.get(at).map_or_else(|| (at + 1).into(), |name| name.as_str().into())
    };
    let list = |noun: &str, names: &[serde_json::Value]| {
        let named: Vec<_> =
            names.iter().take(MOST_NAMED).map(|name| format!("{noun} {name}")).collect();
        let more = names.len() - named.len();
        named.join(", ") + &if more > 0 { format!(" and {more} more") } else { String::new() }
    };
    match (solution.report().status, solution.certificate()) {
        (Status::Infeasible, _) => {
            let conflict: Vec<_> = solution.conflict().iter().map(|&i| name(rows, i)).collect();
            let together = if conflict.len() > 1 { " together" } else { "" };
            let rows = list("row", &conflict);
            let cause =
                format!("infeasible: {rows} cannot be met{together}, so no answer was written");
            summary.explained(cause, "conflict", conflict)
        }
        (Status::Unbounded, Some(direction)) => {
            let moving = (0..direction.len()).filter(|&j| direction[j] != 0.0);
            let moving: Vec<_> = moving.map(|j| name(columns, j)).collect();
            let cause = format!(
                "unbounded: the objective improves without limit along {}, so no answer was written",
                list("variable", &moving)
            );
            summary.explained(cause, "direction", moving)
        }
        _ => summary,
    }
}
