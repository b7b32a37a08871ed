//! From the files of `slalom ot` to weights and a cost.

use std::path::Path;

use slalom::io::{Array, Data, Role};
use slalom::{Cost, Grid, Matrix, Points};

use crate::arguments::Ot;
use crate::failure::{Failure, Origins, Result, bail};
use crate::files::{Files, as_cost, not_a_picture, sides};

/// A transport problem as its files give it. Each pair is the source's, then the target's.
pub struct Input {
    pub weights: [Vec<f64>; 2],
    /// The points' names, where they have any.
    labels: [Vec<String>; 2],
    geometry: Geometry,
}

enum Geometry {
    Matrix(Box<Data>),
    Grids([Vec<usize>; 2]),
    /// The coordinates, point after point, and how many each point has.
    Points([Vec<f64>; 2], usize),
}

impl Input {
    pub fn read(arguments: &Ot, files: &mut Files) -> Result<Self> {
        let Ot { source, target, points, grid, .. } = arguments;
        if let Some(cost) = &arguments.cost {
            return Self::with_cost(source, target, cost, files);
        }
        if *grid {
            let histograms = [files.histogram(source, true)?, files.histogram(target, true)?];
            return Ok(Self::on_grids(histograms));
        }
        let [source, target] = Cloud::read_both([source, target], points, files)?;
        let weight_files = [points.source_weights.as_deref(), points.target_weights.as_deref()];
        match [source.data.is_picture(), target.data.is_picture()] {
            [false, false] => Self::on_points([source, target], weight_files, arguments, files),
            [true, true] if weight_files != [None; 2] => bail!(
                "a picture has its own weights; --source-weights and --target-weights are for points"
            ),
            [true, true] => {
                Ok(Self::on_grids([source.data.into_histogram()?, target.data.into_histogram()?]))
            }
            [true, false] => Err(not_a_picture(target.data.file())),
            [false, true] => Err(not_a_picture(source.data.file())),
        }
    }

    fn with_cost(source: &Path, target: &Path, cost: &Path, files: &mut Files) -> Result<Self> {
        let (source, target) = (files.list(source)?, files.list(target)?);
        let cost = files.cost(cost, &source, Some(&target))?;
        let labels = [(cost.row_names(), &source), (cost.column_names(), &target)]
            .map(|(names, list)| if names.is_empty() { list.row_names() } else { names }.to_vec());
        let weights = [
            files.in_order(source, cost.row_names(), Data::into_masses)?,
            files.in_order(target, cost.column_names(), Data::into_masses)?,
        ];
        Ok(Self { weights, labels, geometry: Geometry::Matrix(Box::new(cost)) })
    }

    fn on_grids([source, target]: [Array; 2]) -> Self {
        let mut shapes = [source.shape, target.shape];
        if shapes[0].len() != shapes[1].len() {
            // Then axes of length 1 mean nothing: a column of n is a vector of n.
            shapes.iter_mut().for_each(|shape| shape.retain(|&side| side > 1));
        }
        let weights = [source.values, target.values];
        Self { weights, labels: Default::default(), geometry: Geometry::Grids(shapes) }
    }

    fn on_points(
        mut clouds: [Cloud; 2],
        weight_files: [Option<&Path>; 2],
        arguments: &Ot,
        files: &mut Files,
    ) -> Result<Self> {
        if clouds[0].dimension != clouds[1].dimension {
            let is_line =
                |cloud: &Cloud| cloud.dimension == 1 || (cloud.count == 1 && !cloud.weighted);
            if !clouds.iter().all(is_line) {
                return Err(clouds[1].unlike(&clouds[0].describe()));
            }
            for cloud in clouds.iter_mut().filter(|cloud| cloud.dimension > 1) {
                files.note(cloud.data.file(), "read its one row as points on a line");
                (cloud.count, cloud.dimension) = (cloud.dimension, 1);
            }
        }
        let labels = clouds.each_ref().map(|cloud| {
            let names = cloud.data.row_names();
            if names.len() == cloud.count { names.to_vec() } else { Vec::new() }
        });
        let [source, target] = clouds;
        let dimension = source.dimension;
        let wanted = if arguments.points.target_columns.is_empty() { source.names() } else { &[] };
        let order = files.order(wanted, target.names(), target.data.file(), "columns")?;
        let (x, a) = source.split(weight_files[0], None, files)?;
        let (y, b) = target.split(weight_files[1], order, files)?;
        Ok(Self { weights: [a, b], labels, geometry: Geometry::Points([x, y], dimension) })
    }

    pub fn cost(&self, arguments: &Ot, origins: &Origins) -> Result<Cost<'_>> {
        let metric = arguments.metric.unwrap_or_default();
        let measured = match &self.geometry {
            Geometry::Matrix(data) => return as_cost(data),
            Geometry::Grids([source, target]) => {
                Grid::between(source, target).and_then(|grid| grid.metric(metric)).map(Cost::from)
            }
            Geometry::Points([x, y], dimension) => {
                let rows =
                    |values| Matrix::row_major::<f64>(values, values.len() / dimension, *dimension);
                let points = rows(x).and_then(|x| Points::new(x, rows(y)?));
                points.and_then(|points| points.metric(metric)).map(Cost::from)
            }
        };
        let raised = measured.and_then(|cost| match arguments.power {
            Some(power) => cost.power(power),
            None => Ok(cost),
        });
        raised.map_err(|error| origins.blame(error))
    }

    pub fn labels(&self) -> [&[String]; 2] {
        [&self.labels[0], &self.labels[1]]
    }

    /// The problem in a few words.
    pub fn title(&self, arguments: &Ot) -> String {
        let metric = arguments.metric.unwrap_or_default();
        let [rows, columns] = self.weights.each_ref().map(Vec::len);
        match &self.geometry {
            Geometry::Matrix(_) => format!("Transport from {rows} to {columns} points"),
            Geometry::Grids([source, target]) => {
                format!("Transport from {} to {} cells, {metric}", sides(source), sides(target))
            }
            Geometry::Points(_, dimension) => {
                format!("Transport from {rows} to {columns} points in {dimension}-D, {metric}")
            }
        }
    }
}

/// A table with one point a row.
pub struct Cloud {
    pub data: Data,
    count: usize,
    pub dimension: usize,
    /// Whether a column of weights follows the coordinates.
    weighted: bool,
}

impl Cloud {
    pub fn read(
        path: &Path,
        columns: &[String],
        weights: Option<&String>,
        files: &mut Files,
    ) -> Result<Self> {
        let reader = files.reader().columns(columns).weight_column(weights.cloned());
        let data = files.read(&reader, path, Role::Points)?;
        let weighted = weights.is_some();
        let (count, dimension) = match *data.shape() {
            [count] => (count, 1),
            [count, width] => (count, width - usize::from(weighted)),
            ref shape => bail!(
                "{}: holds {} numbers, not one point a row; pass --grid if it is a histogram",
                data.file(),
                sides(shape)
            ),
        };
        data.check(|column, value| match value {
            _ if value.is_infinite() => Some("is not finite"),
            ..0.0 if weighted && column == dimension => {
                Some("is negative, which a weight cannot be")
            }
            _ => None,
        })?;
        let cloud = Self { data, count, dimension, weighted };
        let is_weight =
            |name: &&String| ["weight", "weights", "mass"].contains(&&*name.to_lowercase());
        if let Some(name) = cloud.names().iter().find(is_weight).filter(|_| columns.is_empty()) {
            let note =
                format!("read \"{name}\" as a coordinate; if not, pass --weight-column {name}");
            files.note(cloud.data.file(), note);
        }
        Ok(cloud)
    }

    /// Reads the source and the target, with the columns that the flags give each.
    pub fn read_both(
        [source, target]: [&Path; 2],
        points: &crate::arguments::Points,
        files: &mut Files,
    ) -> Result<[Self; 2]> {
        let shared = points.weight_column.as_ref();
        let weights = shared.filter(|_| points.source_weights.is_none());
        let source = Self::read(source, &points.columns, weights, files)?;

        let columns =
            if points.target_columns.is_empty() { &points.columns } else { &points.target_columns };
        let shared = shared.filter(|_| points.target_weights.is_none());
        let weights = points.target_weight_column.as_ref().or(shared);
        Ok([source, Self::read(target, columns, weights, files)?])
    }

    /// The coordinates' names, if they have any.
    pub fn names(&self) -> &[String] {
        self.data.column_names().get(..self.dimension).unwrap_or_default()
    }

    pub fn describe(&self) -> String {
        format!("{} has {} coordinates", self.data.file(), self.dimension)
    }

    /// Refuses it for having another dimension than the cloud that `first` describes.
    pub fn unlike(&self, first: &str) -> Failure {
        Failure::new(format_args!(
            "the points have different dimensions: {first}, and {}; choose the coordinates with \
             --columns, or pass --grid if these are histograms",
            self.describe()
        ))
    }

    /// The coordinates, with their columns in `order`, and the weights.
    pub fn split(
        self,
        weight_file: Option<&Path>,
        order: Option<Vec<usize>>,
        files: &mut Files,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let Self { data, count, dimension, weighted } = self;
        let mut weights = files.weights(weight_file, count, data.row_names(), data.file())?;
        let mut values = data.into_array()?.values;
        if weighted || order.is_some() {
            let rows = values.chunks_exact(dimension + usize::from(weighted));
            if weighted {
                weights = rows.clone().map(|row| row[dimension]).collect();
            }
            let order = order.unwrap_or_else(|| (0..dimension).collect());
            values = rows.flat_map(|row| order.iter().map(|&at| row[at])).collect();
        }
        Ok((values, weights))
    }
}
