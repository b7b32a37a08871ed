//! `slalom ot`.

mod input;
pub mod plan;

pub use input::Cloud;

use slalom::problem::transport::{Gap, Solution};
use slalom::{Error, Settings, Status, Transport};

use crate::arguments::Ot;
use crate::failure::{Failure, Origins, Result};
use crate::files::{Files, write};
use crate::group::{Answer, Group};
use crate::monitor::Monitor;
use crate::summary::{Summary, rounded};
use input::Input;
use plan::PlanFile;

pub fn run(arguments: &Ot, group: &dyn Group) -> Result<Status> {
    let common = &arguments.common;
    let mut files = Files::new(common, arguments.invert).shared(arguments.mpi);
    let input = Input::read(arguments, &mut files)?;
    let [rows, columns] = input.weights.each_ref().map(Vec::len);
    let start = arguments.warm_start.as_deref();
    let start = files.warm_start(start, rows + columns, "source and target points together")?;
    let plan =
        PlanFile::new(arguments.plan.as_ref(), [rows, columns], arguments.exact, &mut files)?;
    let potentials = files.output(arguments.potentials.as_ref(), &[rows + columns])?;
    let monitor = Monitor::new(common, "marginal error", &mut files)?;

    let origins = origins(arguments);
    let cost = input.cost(arguments, &origins)?;
    if let Some(PlanFile::Array(output)) = &plan {
        plan::check(output, &input.weights, &cost, arguments)?;
    }
    group.ready(&files)?;
    let Answer { summary, potentials: found, plan: whole } = monitor
        .watch(start.as_ref().map(|start| &start[rows..]), |settings| {
            group.transport(&input.weights, cost, &|problem| {
                solve(problem, arguments, settings, input.title(arguments))
            })
        })
        .map_err(|error| explain(error, arguments, &origins))?;
    let write_plan =
        || plan.iter().try_for_each(|file| file.write(&whole, input.labels(), common.tol));
    summary.deliver(group, common, &monitor, &[&|| write(&potentials, &found), &write_plan])
}

fn solve<'a>(
    mut problem: Transport<'a>,
    arguments: &Ot,
    settings: &Settings<'_>,
    title: String,
) -> slalom::Result<(Solution<'a>, Summary)> {
    if arguments.normalize {
        problem = problem.normalize();
    }
    if let Some([source, target]) = arguments.unbalanced {
        problem = problem.unbalanced(source, target)?;
    }
    if let Some(mass) = arguments.mass {
        problem = problem.partial(mass)?;
    }
    let solution = match arguments.accuracy.reg {
        Some(reg) if arguments.divergence => {
            let divergence = problem.divergence(reg, settings)?;
            let summary =
                Summary::new(title, *divergence.report()).with("divergence", divergence.value());
            let solution = divergence.solution();
            return Ok((solution.clone(), summarize(solution, summary)));
        }
        Some(reg) => problem.solve(reg, settings)?,
        None if arguments.exact => problem.exact(settings)?,
        None => {
            problem.certify(arguments.accuracy.eps.map_or(Gap::default(), Gap::from), settings)?
        }
    };
    let summary = summarize(&solution, Summary::new(title, *solution.report()));
    Ok((solution, summary))
}

fn summarize(solution: &Solution<'_>, summary: Summary) -> Summary {
    summary
        .with("cost", solution.cost())
        .value(solution.objective(), solution.gap(), solution.lower().zip(solution.upper()))
        .with("marginal_error", solution.marginal_error())
        .measured(solution.is_measured())
        .count("support", solution.plan().entries().map(|entries| entries.nnz()))
        .detail("mass", solution.mass(), rounded(solution.mass(), 7) != "1")
        .detail("reg", solution.reg(), false)
}

fn origins(arguments: &Ot) -> Origins {
    let Ot { source, target, points, .. } = arguments;
    Origins::default()
        .with(&["source"], points.source_weights.as_ref())
        .with(&["target"], points.target_weights.as_ref())
        .with(&["source", "source_points"], Some(source))
        .with(&["target", "target_points", "shape"], Some(target))
        .with(&["cost"], arguments.cost.as_ref().or(Some(source)))
        .with(&["warm_start"], arguments.warm_start.as_ref())
}

fn explain(error: Error, arguments: &Ot, origins: &Origins) -> Failure {
    let Error::UnequalTotals { source_total, target_total, .. } = error else {
        return origins.blame(error);
    };
    let advice = if arguments.accuracy.reg.is_some() { "" } else { " with --reg" };
    Failure::new(format_args!(
        "the weights of {} total {}, and those of {} total {}; pass --normalize, or --unbalanced{advice}",
        origins.of("source"),
        rounded(source_total, 12),
        origins.of("target"),
        rounded(target_total, 12),
    ))
}
