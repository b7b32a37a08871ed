//! Dealing a transport problem's rows to the ranks, and putting their answers together again.

use sprs::TriMat;

use super::Ranks;
use crate::control::Communicator;
use crate::cost::{Cost, Points};
use crate::coupling::Plan;
use crate::engine::Team;
use crate::{Result, Transport, check};

/// Compact patches of points for each rank. More even out the work where the density varies; fewer
/// let a rank skip more columns and merge nearer neighbours.
const PATCHES: usize = 8;

/// One rank's rows of a transport problem that every rank holds whole.
///
/// Ranks get equally many rows with mass. Points and grid cells are dealt in compact patches, and
/// any other rows in runs. A caller whose data is spread out already needs none of this.
#[derive(Debug)]
pub struct Share<'a> {
    ranks: &'a Ranks<'a>,
    whole: Cost<'a>,
    rows: Vec<u32>,
    source: Vec<f64>,
}

impl<'a> Share<'a> {
    /// Every rank passes the same weights and cost.
    pub fn new(ranks: &'a Ranks<'a>, source: &[f64], cost: impl Into<Cost<'a>>) -> Result<Self> {
        let whole = cost.into();
        let checked = check::length("source", whole.shape().0, source.len())
            .and_then(|()| check::weights("source", source))
            .and_then(|_| whole.extent());
        Communicator::new(Some(ranks)).all_ok(checked)?;

        let points = whole.points().filter(|_| !source.is_empty());
        let count = ranks.size() * if points.is_some() { PATCHES } else { 1 };
        let (heavy, empty) = (0..source.len() as u32).partition(|&row| source[row as usize] > 0.0);
        let mut rows = Vec::new();
        for mut group in <[Vec<u32>; 2]>::from((heavy, empty)) {
            let own = cut(&mut group, count, points).into_iter().skip(ranks.rank());
            rows.extend(own.step_by(ranks.size()).flat_map(|patch| patch.iter().copied()));
        }
        rows.sort_unstable();
        let source = rows.iter().map(|&row| source[row as usize]).collect();
        Ok(Self { ranks, whole, rows, source })
    }

    /// The shared problem of moving the source onto `target`.
    pub fn transport<'s>(&'s self, target: &'s [f64]) -> Result<Transport<'s>> {
        let columns: Vec<u32> = (0..self.whole.shape().1 as u32).collect();
        Transport::shared(self.ranks, &self.source, target, self.whole.subset(&self.rows, &columns))
    }

    /// Joins the ranks' values on their rows, such as the source potential, in the rows' first
    /// order. All ranks call it, and all get the result.
    pub fn gather(&self, own: &[f64]) -> Result<Vec<f64>> {
        let checked = check::length("own", self.rows.len(), own.len());
        Communicator::new(Some(self.ranks)).all_ok(checked)?;
        let mut whole = vec![0.0; self.whole.shape().0];
        self.rows.iter().zip(own).for_each(|(&row, &value)| whole[row as usize] = value);
        self.ranks.sum(&mut whole);
        Ok(whole)
    }

    /// Joins the ranks' plans likewise. Only their factors travel.
    pub fn gather_plan(&self, own: &Plan<'_>) -> Result<Plan<'a>> {
        let (mut parts, shape) = (own.parts().clone(), self.whole.shape());
        // A rank with no mass lacks the terms that the others have.
        let mut present = [!parts.row_masses.is_empty(), parts.remainder.is_some()].map(f64::from);
        self.ranks.max(&mut present);
        let join = |mut rows: Vec<f64>, mut columns: Vec<f64>| {
            rows.resize(own.shape().0, 0.0);
            columns.resize(shape.1, f64::NEG_INFINITY);
            self.ranks.max(&mut columns);
            self.gather(&rows).map(|rows| (rows, columns))
        };
        if present[0] > 0.0 {
            (parts.row_masses, parts.log_scales) = join(parts.row_masses, parts.log_scales)?;
        }
        if present[1] > 0.0 {
            let (left, right) = parts.remainder.unwrap_or_default();
            parts.remainder = Some(join(left, right)?);
        }

        let stored = parts.entries.iter().flatten();
        let triplets = stored.flat_map(|(&mass, (i, j))| [f64::from(self.rows[i]), j as f64, mass]);
        let mut entries = TriMat::new(shape);
        for entry in self.ranks.concatenate(&triplets.collect::<Vec<_>>()).chunks_exact(3) {
            entries.add_triplet(entry[0] as usize, entry[1] as usize, entry[2]);
        }
        parts.entries = (entries.nnz() > 0).then(|| entries.to_csr());
        Plan::from_parts(self.whole.clone(), parts)
    }
}

/// Cuts `rows` into `count` nearly equal parts: points by planes across their widest axis.
fn cut<'r>(rows: &'r mut [u32], count: usize, points: Option<&Points>) -> Vec<&'r [u32]> {
    if count == 1 {
        return vec![rows];
    }
    let middle = rows.len() * (count / 2) / count;
    if let Some(points) = points.filter(|_| !rows.is_empty()) {
        let along = |row: u32, axis: usize| points.point(0, row as usize)[axis];
        let width = |axis: usize| {
            let reach = |sign: f64| {
                rows.iter().map(|&row| sign * along(row, axis)).fold(f64::MIN, f64::max)
            };
            (reach(1.0) + reach(-1.0), axis)
        };
        let widest = (0..points.dimension()).map(width).max_by(|a, b| a.0.total_cmp(&b.0));
        let axis = widest.map_or(0, |widest| widest.1);
        // Ties go by row number, so that every rank cuts alike.
        rows.select_nth_unstable_by(middle, |&a, &b| {
            along(a, axis).total_cmp(&along(b, axis)).then(a.cmp(&b))
        });
    }
    let (left, right) = rows.split_at_mut(middle);
    [cut(left, count / 2, points), cut(right, count - count / 2, points)].concat()
}
