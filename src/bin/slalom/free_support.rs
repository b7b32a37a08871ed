//! `slalom barycenter` on tables of points.

use slalom::{FreeSupport, Matrix, Status};

use crate::arguments::{Barycenter as Arguments, Support};
use crate::failure::{Origins, Result, bail};
use crate::files::{Files, not_a_picture, write};
use crate::group::Group;
use crate::monitor::Monitor;
use crate::ot::Cloud;
use crate::summary::{Summary, counted};

impl Support {
    /// Whether any of the flags for tables of points was given.
    pub fn is_given(&self) -> bool {
        self.size.is_some()
            || self.init.is_some()
            || !self.columns.is_empty()
            || self.weight_column.is_some()
    }
}

pub fn run(
    arguments: &Arguments,
    clouds: Vec<Cloud>,
    mut files: Files,
    group: &dyn Group,
) -> Result<Status> {
    let Arguments { support, common, accuracy, .. } = arguments;
    let (count, dimension) = (clouds.len(), clouds[0].dimension);
    let problem = read(arguments, clouds, &mut files)?;
    let size = problem.shape().0;
    let out = files.output(arguments.out.as_ref(), &[size, dimension])?;
    let monitor = Monitor::new(common, "stationarity", &mut files)?;
    let solution = monitor
        .watch(None, |settings| {
            accuracy.reg.map_or_else(|| problem.exact(settings), |reg| problem.solve(reg, settings))
        })
        .map_err(|error| Origins::default().with(&["start"], support.init.as_ref()).blame(error))?;

    let clouds = counted(count as u64, "cloud", "clouds");
    let points = counted(size as u64, "point", "points");
    let title = format!("Barycenter of {clouds} on {points} in {dimension}-D");
    let summary = Summary::new(title, *solution.report())
        .with("reg", accuracy.reg)
        .with("cost", solution.cost())
        .detail("objective", solution.objective(), accuracy.reg.is_some())
        .with("stationarity", solution.report().error)
        .detail("marginal_error", solution.marginal_error(), accuracy.reg.is_some());
    summary.deliver(group, common, &monitor, &[&|| write(&out, solution.points())])
}

fn read(arguments: &Arguments, mut clouds: Vec<Cloud>, files: &mut Files) -> Result<FreeSupport> {
    let Arguments { support, weights, .. } = arguments;
    let (count, dimension, first) = (clouds.len(), clouds[0].dimension, clouds[0].describe());
    let file = clouds[0].data.file();
    let histogram_flags = [
        ("--eps", arguments.accuracy.eps.is_some()),
        ("--debias", arguments.debias),
        ("--unbalanced", arguments.unbalanced.is_some()),
        ("--mpi", arguments.mpi),
    ];
    if let Some((flag, _)) = histogram_flags.iter().find(|flag| flag.1) {
        bail!("{flag}: does not go with tables of points; pass --grid if {file} is a histogram");
    }
    let is_line = |cloud: &Cloud| cloud.data.shape().iter().filter(|&&side| side > 1).count() < 2;
    if !support.is_given() && clouds.iter().all(is_line) {
        bail!(
            "{file}: is one row or column; pass --grid if it is a histogram, or --size if it holds points"
        );
    }
    if let Some(path) = &support.init {
        clouds.push(Cloud::read(path, &support.columns, None, files)?);
    }

    let (names, mut tables) = (clouds[0].names().to_vec(), Vec::new());
    for cloud in clouds {
        if cloud.data.is_picture() {
            return Err(not_a_picture(&arguments.inputs[0].display().to_string()));
        }
        if cloud.dimension != dimension {
            return Err(cloud.unlike(&first));
        }
        let order = files.order(&names, cloud.names(), cloud.data.file(), "columns")?;
        tables.push(cloud.split(None, order, files)?);
    }
    let build = || {
        let points = tables
            .iter()
            .map(|(points, masses)| Matrix::row_major(points, masses.len(), dimension));
        let points = points.collect::<slalom::Result<Vec<_>>>()?;
        let masses: Vec<_> = tables[..count].iter().map(|table| &table.1).collect();
        let problem = FreeSupport::new(points[..count].iter().copied())?.masses(&masses)?;
        let problem = if weights.is_empty() { problem } else { problem.weights(weights)? };
        match (points.get(count), support.size) {
            (Some(&start), _) => problem.start(start),
            (_, Some(size)) => problem.size(size as usize),
            _ => Ok(problem),
        }
    };
    let origins = Origins::default()
        .with(&["start"], support.init.as_ref())
        .with(&["clouds", "masses"], Some("the inputs"));
    build().map_err(|error| origins.blame(error))
}
