//! `slalom barycenter`.

use std::path::PathBuf;

use slalom::io::{Array, Data};
use slalom::problem::barycenter::Solution;
use slalom::problem::transport::Gap;
use slalom::{Barycenter, Cost, Grid, Settings, Status};

use crate::arguments::{Barycenter as Arguments, Support};
use crate::failure::{Failure, Origins, Result, bail};
use crate::files::{Files, as_cost, check_length, not_a_picture, sides, write};
use crate::free_support;
use crate::group::Group;
use crate::monitor::Monitor;
use crate::ot::Cloud;
use crate::summary::{Summary, counted};

/// A barycenter problem as its files give it.
struct Input {
    measures: Vec<Vec<f64>>,
    /// The barycenter's.
    shape: Vec<usize>,
    geometry: Geometry,
}

/// One for all measures, or one for each.
enum Geometry {
    /// Each with the order of its columns, if that is not the first one's.
    Matrices(Vec<(Data, Option<Vec<usize>>)>),
    Grids(Vec<Vec<usize>>),
}

pub fn run(arguments: &Arguments, group: &dyn Group) -> Result<Status> {
    let common = &arguments.common;
    let mut files = Files::new(common, arguments.invert).shared(arguments.mpi);
    check_counts(arguments)?;
    let paths = arguments.inputs.iter();
    let input = if !arguments.cost.is_empty() {
        Input::with_costs(arguments, &mut files)?
    } else if arguments.grid {
        let histograms = paths.map(|path| files.histogram(path, true)).collect::<Result<_>>()?;
        Input::on_grids(arguments, histograms, &files)?
    } else {
        let Support { columns, weight_column, .. } = &arguments.support;
        let read = |path: &PathBuf| Cloud::read(path, columns, weight_column.as_ref(), &mut files);
        let clouds = paths.map(read).collect::<Result<Vec<_>>>()?;
        if !clouds[0].data.is_picture() {
            return free_support::run(arguments, clouds, files, group);
        }
        if arguments.support.is_given() {
            bail!("--size, --init, --columns and --weight-column: are not for pictures");
        }
        let picture = |Cloud { data, .. }| match data.is_picture() {
            true => Ok(data.into_histogram()?),
            false => Err(not_a_picture(data.file())),
        };
        Input::on_grids(arguments, clouds.into_iter().map(picture).collect::<Result<_>>()?, &files)?
    };
    let out = files.output(arguments.out.as_ref(), &input.shape)?;
    let out = out.map(|output| output.invert(arguments.invert));
    let monitor = Monitor::new(common, "marginal error", &mut files)?;

    let costs = input.costs()?;
    let origins =
        Origins::default().with(&["cost"], arguments.cost.first().filter(|_| costs.len() == 1));
    group.ready(&files)?;
    let solution = monitor
        .watch(None, |settings| solve(&input, &costs, group, arguments, settings))
        .map_err(|error| origins.blame(error))?;

    let summary =
        group.describe(summarize(&solution, input.title(), arguments.unbalanced.is_some()));
    summary.deliver(group, common, &monitor, &[&|| write(&out, solution.barycenter())])
}

fn solve<'a>(
    input: &Input,
    costs: &[Cost<'a>],
    group: &'a dyn Group,
    arguments: &Arguments,
    settings: &Settings<'_>,
) -> slalom::Result<Solution<'a>> {
    let (team, own) = group.deal(input.measures.len());
    let measures = &input.measures[own.clone()];
    let mut problem = match (team, costs) {
        (None, [cost]) => Barycenter::new(measures, cost.clone())?,
        (None, _) => Barycenter::with_costs(measures, costs.to_vec())?,
        (Some(team), [cost]) => Barycenter::shared(team, measures, cost.clone())?,
        (Some(team), _) => {
            Barycenter::shared_with_costs(team, measures, costs[own.clone()].to_vec())?
        }
    };
    if !arguments.weights.is_empty() {
        problem = problem.weights(&arguments.weights[own])?;
    }
    if arguments.debias {
        problem = problem.debias();
    }
    if let Some([inputs, barycenter]) = arguments.unbalanced {
        problem = problem.unbalanced(inputs, barycenter)?;
    }
    match (arguments.accuracy.reg, arguments.accuracy.eps, &input.geometry) {
        (Some(reg), ..) => problem.solve(reg, settings),
        (_, Some(eps), _) => problem.certify(eps, settings),
        (.., Geometry::Grids(_)) => problem.solve(Barycenter::grid_reg(&input.shape), settings),
        (.., Geometry::Matrices(_)) => problem.certify(Gap::default(), settings),
    }
}

fn summarize(solution: &Solution<'_>, title: String, unbalanced: bool) -> Summary {
    let regularized = solution.lower().is_none();
    Summary::new(title, *solution.report())
        .detail("reg", solution.reg(), regularized)
        .with("cost", solution.cost())
        .value(solution.objective(), solution.gap(), solution.lower().zip(solution.upper()))
        .with("marginal_error", solution.marginal_error())
        .measured(solution.is_measured())
        .detail("mass", solution.barycenter().iter().sum(), unbalanced)
}

fn check_counts(arguments: &Arguments) -> Result<()> {
    let count = arguments.inputs.len();
    for (flag, given, may_share) in
        [("--weights", arguments.weights.len(), false), ("--cost", arguments.cost.len(), true)]
    {
        if given != 0 && given != count && !(may_share && given == 1) {
            let or_one = if may_share { ", or one for all" } else { "" };
            bail!("{flag}: {given} given for {count} inputs; give one for each{or_one}");
        }
    }
    Ok(())
}

impl Input {
    /// Inputs of different sizes meet on the grid with the most cells.
    fn on_grids(arguments: &Arguments, histograms: Vec<Array>, files: &Files) -> Result<Self> {
        let (mut measures, mut shapes) = (Vec::new(), Vec::<Vec<usize>>::new());
        for (path, histogram) in arguments.inputs.iter().zip(histograms) {
            if let Some(first) = shapes.first().filter(|first| first.len() != histogram.shape.len())
            {
                bail!(
                    "{}: has {} cells, but {} has {}; the number of axes must be the same",
                    path.display(),
                    sides(&histogram.shape),
                    arguments.inputs[0].display(),
                    sides(first)
                );
            }
            measures.push(histogram.values);
            shapes.push(histogram.shape);
        }
        let largest = (0..measures.len()).rev().max_by_key(|&at| measures[at].len()).unwrap_or(0);
        let shape = shapes[largest].clone();
        if shapes.iter().all(|own| *own == shape) {
            shapes.truncate(1);
        } else if arguments.debias {
            bail!("--debias: needs inputs of one size");
        } else {
            let note =
                format!("the sizes differ, so the barycenter has this one's, {}", sides(&shape));
            files.note(&arguments.inputs[largest].display().to_string(), note);
        }
        Ok(Self { measures, shape, geometry: Geometry::Grids(shapes) })
    }

    fn with_costs(arguments: &Arguments, files: &mut Files) -> Result<Self> {
        let (mut measures, mut costs) = (Vec::new(), Vec::new());
        for (at, path) in arguments.inputs.iter().enumerate() {
            let weights = files.list(path)?;
            if let Some(path) = arguments.cost.get(at) {
                costs.push(files.cost(path, &weights, None)?);
            }
            let (first, cost): (&Data, &Data) = (&costs[0], &costs[costs.len() - 1]);
            let ((rows, columns), (_, expected)) = (cost.matrix_shape()?, first.matrix_shape()?);
            check_length(&weights, rows, format_args!("rows in {}", cost.file()))?;
            if columns != expected {
                bail!(
                    "{}: has {columns} columns, but {} has {expected}",
                    cost.file(),
                    first.file()
                );
            }
            measures.push(files.in_order(weights, cost.row_names(), Data::into_masses)?);
        }
        let shape = vec![costs[0].matrix_shape()?.1];
        let names = costs[0].column_names().to_vec();
        let ordered = |cost: Data| {
            let order = files.order(&names, cost.column_names(), cost.file(), "columns")?;
            Ok((cost, order))
        };
        let costs = costs.into_iter().map(ordered).collect::<Result<_>>()?;
        Ok(Self { measures, shape, geometry: Geometry::Matrices(costs) })
    }

    fn costs(&self) -> Result<Vec<Cost<'_>>> {
        let grid = |shape: &Vec<_>| {
            Grid::between(shape, &self.shape).map(Cost::from).map_err(Failure::new)
        };
        match &self.geometry {
            Geometry::Matrices(costs) => costs.iter().map(reordered).collect(),
            Geometry::Grids(shapes) => shapes.iter().map(grid).collect(),
        }
    }

    fn title(&self) -> String {
        let support = if matches!(self.geometry, Geometry::Grids(_)) { "cells" } else { "points" };
        let measures = counted(self.measures.len() as u64, "measure", "measures");
        format!("Barycenter of {measures} on {} {support}", sides(&self.shape))
    }
}

fn reordered((data, order): &(Data, Option<Vec<usize>>)) -> Result<Cost<'_>> {
    let cost = as_cost(data)?;
    let (Some(order), (rows, columns)) = (order.as_deref(), cost.shape()) else { return Ok(cost) };
    Ok(Cost::from_fn(rows, columns, move |i, j| cost.get(i, order[j]).unwrap_or(f64::NAN)))
}
