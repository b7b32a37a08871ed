//! Dense matrices, and the three kinds of cost.

use std::ffi::c_void;

use slalom::operator::Element;
use slalom::{Cost, Error, Grid, Matrix, Metric, Points, Result};

use crate::memory::{self, choice};

/// Entries of type double.
pub const SLALOM_DOUBLE: i64 = 0;
/// Entries of type float.
pub const SLALOM_FLOAT: i64 = 1;

/// The sum of squared differences.
pub const SLALOM_SQEUCLIDEAN: i64 = 0;
/// Its square root.
pub const SLALOM_EUCLIDEAN: i64 = 1;
/// The sum of absolute differences.
pub const SLALOM_CITYBLOCK: i64 = 2;
/// One less the cosine of the angle. Not for grids.
pub const SLALOM_COSINE: i64 = 3;
/// Kilometres over the Earth, between points of latitude and longitude in degrees.
pub const SLALOM_GREATCIRCLE: i64 = 4;

/// A view of a dense matrix, with entry (i, j) at `data[i * row_stride + j * column_stride]`.
/// With both strides 0 it is row-major. It is part of other structs, so it never grows.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct slalom_matrix {
    pub data: *const c_void,
    pub rows: usize,
    pub columns: usize,
    pub row_stride: usize,
    pub column_stride: usize,
    /// SLALOM_DOUBLE or SLALOM_FLOAT.
    pub precision: i64,
}

/// What moving a unit of mass from a row to a column costs. Set one of `matrix`, the two sets of
/// points, and `grid`.
#[repr(C)]
pub struct slalom_cost {
    pub size: usize,
    /// Every cost, read in place. INFINITY forbids a pair.
    pub matrix: slalom_matrix,
    /// One point a row. Memory stays linear in their number.
    pub source_points: slalom_matrix,
    pub target_points: slalom_matrix,
    /// The sides of a grid, `axes` of them. Cells are numbered with the last axis fastest.
    pub grid: *const usize,
    pub axes: usize,
    /// The distance between neighbouring cells on each axis. Default: 1 / (longest side - 1).
    pub spacing: *const f64,
    /// For points and grids: SLALOM_SQEUCLIDEAN or another metric.
    pub metric: i64,
}

/// The strides that a pair of fields stands for, and how many entries they span.
pub fn layout((rows, columns): (usize, usize), strides: (usize, usize)) -> ((usize, usize), usize) {
    let (down, across) = if strides == (0, 0) { (columns, 1) } else { strides };
    if rows == 0 || columns == 0 {
        return ((down, across), 0);
    }
    let last = (rows - 1).saturating_mul(down).saturating_add((columns - 1).saturating_mul(across));
    ((down, across), last.saturating_add(1))
}

impl slalom_matrix {
    /// Whether it is set. A member of a team may have a matrix with no rows, and no data.
    pub fn is_given(&self) -> bool {
        !self.data.is_null() || self.rows > 0 || self.columns > 0
    }

    pub unsafe fn view<'a>(&self, name: &'static str) -> Result<Matrix<'a>> {
        let is_float =
            choice("precision", self.precision, &[(SLALOM_DOUBLE, false), (SLALOM_FLOAT, true)])?;
        // SAFETY: the data has the type that `precision` names.
        unsafe { if is_float { self.typed::<f32>(name) } else { self.typed::<f64>(name) } }
    }

    unsafe fn typed<'a, T: Element>(&self, name: &'static str) -> Result<Matrix<'a>> {
        let ((down, across), span) =
            layout((self.rows, self.columns), (self.row_stride, self.column_stride));
        if span > 0 && ((down == 0 && self.rows > 1) || (across == 0 && self.columns > 1)) {
            return Err(Error::invalid(name, "set both strides, or neither for row-major"));
        }
        // SAFETY: the header's contract.
        let data = unsafe { memory::borrow(name, self.data.cast::<T>(), span) }?;
        Matrix::strided(data, self.rows, self.columns, down, across)
    }
}

pub unsafe fn read<'a>(cost: *const slalom_cost) -> Result<Cost<'a>> {
    let metrics = [
        (SLALOM_SQEUCLIDEAN, Metric::SqEuclidean),
        (SLALOM_EUCLIDEAN, Metric::Euclidean),
        (SLALOM_CITYBLOCK, Metric::Cityblock),
        (SLALOM_COSINE, Metric::Cosine),
        (SLALOM_GREATCIRCLE, Metric::GreatCircle),
    ];
    // SAFETY: the header's contract.
    unsafe {
        let cost = memory::read("cost", cost)?;
        let metric = choice("metric", cost.metric, &metrics)?;
        let sides = [cost.source_points.is_given(), cost.target_points.is_given()];
        match (cost.matrix.is_given(), sides, !cost.grid.is_null()) {
            (true, [false, false], false) => Ok(cost.matrix.view("matrix")?.into()),
            (false, [true, true], false) => {
                let source = cost.source_points.view("source_points")?;
                let target = cost.target_points.view("target_points")?;
                Ok(Points::new(source, target)?.metric(metric)?.into())
            }
            (false, [false, false], true) => {
                let mut grid = Grid::new(memory::borrow("grid", cost.grid, cost.axes)?)?;
                if let Some(spacing) = memory::optional("spacing", cost.spacing, cost.axes)? {
                    grid = grid.spacing(spacing)?;
                }
                Ok(grid.metric(metric)?.into())
            }
            _ => Err(Error::invalid("cost", "set just one of: matrix, both sets of points, grid")),
        }
    }
}
