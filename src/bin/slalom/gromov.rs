//! `slalom gromov`.

use std::path::{Path, PathBuf};

use clap::Args;
use slalom::io::Data;
use slalom::problem::gromov::{Gromov, Solution, Space};
use slalom::{Matrix, Metric, Settings, Status};

use crate::arguments::{Common, Points, named, positive};
use crate::failure::{Origins, Result, bail};
use crate::files::Files;
use crate::group::Alone;
use crate::monitor::Monitor;
use crate::ot::Cloud;
use crate::ot::plan::PlanFile;
use crate::summary::Summary;

#[derive(Args)]
pub struct Arguments {
    /// A table with one point a row, or with --distances a square matrix
    source: PathBuf,
    /// The same, for the other space. Its dimension may differ
    target: PathBuf,
    /// Read each input as the distances between its points, or as a graph's adjacency
    #[arg(long, conflicts_with_all = ["metric", "columns", "weight_column", "target_columns", "target_weight_column"])]
    distances: bool,
    /// The distance between two points of a table. Only the default takes linear memory [default:
    /// sqeuclidean]
    #[arg(long, value_name = "NAME", value_parser = named(Metric::NAMED, Metric::name))]
    metric: Option<Metric>,
    /// Regularise by this much entropy, in units of distance squared [default: from the spread of
    /// the distances]
    #[arg(long, value_name = "G", value_parser = positive, allow_hyphen_values = true)]
    reg: Option<f64>,
    /// Fuse with this cost between source points (rows) and target points
    #[arg(long, value_name = "FILE")]
    cost: Option<PathBuf>,
    /// The weight of the distances against --cost, from 0 to 1 [default: 0.5]
    #[arg(long, value_name = "A", requires = "cost", allow_hyphen_values = true)]
    alpha: Option<f64>,
    /// Write the plan, with a row for each source point. .mtx and .npz keep the entries that matter
    #[arg(long, value_name = "FILE")]
    plan: Option<PathBuf>,
    /// Start from this plan, such as the --plan of an earlier run
    #[arg(long, value_name = "FILE")]
    warm_start: Option<PathBuf>,
    #[command(flatten)]
    points: Points,
    #[command(flatten)]
    pub common: Common,
}

/// One space: a row of coordinates or of distances for each point.
struct Side {
    values: Vec<f64>,
    weights: Vec<f64>,
    labels: Vec<String>,
}

pub fn run(arguments: &Arguments) -> Result<Status> {
    let Arguments { source, target, points, common, .. } = arguments;
    let mut files = Files::new(common, false);
    let weights = [points.source_weights.as_deref(), points.target_weights.as_deref()];
    let sides = if arguments.distances {
        [
            Side::of_matrix(source, weights[0], &mut files)?,
            Side::of_matrix(target, weights[1], &mut files)?,
        ]
    } else {
        let [x, y] = Cloud::read_both([source, target], points, &mut files)?;
        [
            Side::of_cloud(x, weights[0], arguments, &mut files)?,
            Side::of_cloud(y, weights[1], arguments, &mut files)?,
        ]
    };
    let [rows, columns] = sides.each_ref().map(|side| side.weights.len());
    let mut between = |path: &PathBuf| {
        let data = files.matrix(path, Some(rows))?;
        arranged(data, sides.each_ref().map(|side| (side.weights.len(), &side.labels[..])), &files)
    };
    let cost = arguments.cost.as_ref().map(&mut between).transpose()?;
    let start = arguments.warm_start.as_ref().map(&mut between).transpose()?;
    arguments.warm_start.iter().for_each(|path| files.release(path));
    let plan = PlanFile::new(arguments.plan.as_ref(), [rows, columns], false, &mut files)?;
    let monitor = Monitor::new(common, "error", &mut files)?;

    let origins = Origins::default()
        .with(&["source"], weights[0])
        .with(&["target"], weights[1])
        .with(&["source", "source_space"], Some(source))
        .with(&["target", "target_space"], Some(target))
        .with(&["cost"], arguments.cost.as_ref())
        .with(&["warm_start"], arguments.warm_start.as_ref());
    let solution = monitor
        .watch(start.as_deref(), |settings| solve(&sides, cost.as_deref(), arguments, settings))
        .map_err(|error| origins.blame(error))?;
    let title = format!("Gromov-Wasserstein from {rows} to {columns} points");
    let summary = Summary::new(title, *solution.report())
        .with("loss", solution.loss())
        .detail("gromov_loss", solution.gromov_loss(), cost.is_some())
        .detail("feature_cost", solution.feature_cost(), cost.is_some())
        .with("objective", solution.objective())
        .with("stationarity", solution.stationarity())
        .with("marginal_error", solution.marginal_error())
        .detail("reg", solution.reg(), arguments.reg.is_none());
    let write = |file: &PlanFile| file.write(&solution.plan(), [&[]; 2], common.tol);
    summary.deliver(&Alone, common, &monitor, &[&|| plan.iter().try_for_each(write)])
}

fn solve(
    sides: &[Side; 2],
    cost: Option<&[f64]>,
    arguments: &Arguments,
    settings: &Settings<'_>,
) -> slalom::Result<Solution> {
    let [source, target] = sides;
    let source_space = source.space("source_space", arguments)?;
    let target_space = target.space("target_space", arguments)?;
    let mut problem = Gromov::new(&source.weights, &target.weights, source_space, target_space)?;
    if let Some(cost) = cost {
        let cost = Matrix::row_major(cost, source.weights.len(), target.weights.len())?;
        problem = problem.fused(cost, arguments.alpha.unwrap_or(0.5))?;
    }
    problem.solve(arguments.reg, settings)
}

impl Side {
    fn of_matrix(path: &Path, weights: Option<&Path>, files: &mut Files) -> Result<Self> {
        let data = files.matrix(path, None)?;
        let (count, labels) = (data.matrix_shape()?.0, data.row_names().to_vec());
        let file = data.file().to_owned();
        let values = arranged(data, [(count, &labels); 2], files)?;
        Ok(Self { values, weights: files.weights(weights, count, &labels, &file)?, labels })
    }

    fn of_cloud(
        cloud: Cloud,
        weights: Option<&Path>,
        arguments: &Arguments,
        files: &mut Files,
    ) -> Result<Self> {
        let (file, labels) = (cloud.data.file().to_owned(), cloud.data.row_names().to_vec());
        if cloud.data.is_picture() {
            bail!("{file}: is a picture, not a table of points");
        }
        let (values, weights) = cloud.split(weights, None, files)?;
        let count = weights.len();
        let is_square = count > 2 && values.len() == count * count && arguments.metric.is_none();
        if is_square && values.iter().step_by(count + 1).all(|&value| value == 0.0) {
            bail!(
                "{file}: is square with zeros on its diagonal; pass --distances if it holds \
                 distances, or --metric if it holds points"
            );
        }
        Ok(Self { values, weights, labels })
    }

    fn space(&self, argument: &'static str, arguments: &Arguments) -> slalom::Result<Space<'_>> {
        let count = self.weights.len();
        let rows = Matrix::row_major(&self.values, count, self.values.len() / count)?;
        match arguments.metric.unwrap_or_default() {
            _ if arguments.distances => Ok(Space::distances(rows)),
            metric => Space::measured(rows, metric).map_err(|error| match error {
                slalom::Error::Invalid { reason, .. } => slalom::Error::invalid(argument, reason),
                error => error,
            }),
        }
    }
}

/// A matrix's entries, row after row, in the order of the points that each axis stands for. Each
/// has their number, and perhaps their labels.
fn arranged(data: Data, axes: [(usize, &[String]); 2], files: &Files) -> Result<Vec<f64>> {
    let (rows, columns) = data.matrix_shape()?;
    let [(height, row_names), (width, column_names)] = axes;
    if (rows, columns) != (height, width) {
        bail!("{}: is {rows} x {columns}, where {height} x {width} is needed", data.file());
    }
    data.check(|_, value| value.is_infinite().then_some("is not finite"))?;
    let down = files.order(row_names, data.row_names(), data.file(), "rows")?;
    let across = files.order(column_names, data.column_names(), data.file(), "columns")?;
    let values = data.into_array()?.values;
    if down.is_none() && across.is_none() {
        return Ok(values);
    }
    let place =
        |order: &Option<Vec<usize>>, at: usize| order.as_ref().map_or(at, |order| order[at]);
    let entry =
        |at: usize| values[place(&down, at / columns) * columns + place(&across, at % columns)];
    Ok((0..values.len()).map(entry).collect())
}
