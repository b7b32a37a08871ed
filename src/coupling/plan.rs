//! A transport plan, kept in factored form.

use std::sync::Arc;

use rayon::prelude::*;
use sprs::{CsMat, CsVecView};

use crate::cost::{Cost, EXACT, Scan};
use crate::kernel::{Kernel, StoredPlan};
use crate::operator::{LinearOperator, PARALLEL_ENTRIES};
use crate::simd::{self, Aligned};
use crate::{Error, Result, check};

/// The numbers that, with its cost, define a [`Plan`]: the sum of whichever of three terms are there.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PlanParts {
    /// `γ` of the factored term.
    pub reg: f64,
    /// The factored term's row sums, or nothing if there is no such term.
    pub row_masses: Vec<f64>,
    /// `v`: row `i` spreads its mass in proportion to `exp(vⱼ − Cᵢⱼ/γ)`. An empty column has `−∞`.
    pub log_scales: Vec<f64>,
    /// Explicit entries, in CSR form.
    pub entries: Option<CsMat<f64>>,
    /// The two vectors of a rank-one term.
    pub remainder: Option<(Vec<f64>, Vec<f64>)>,
}

impl PlanParts {
    /// The factored term alone.
    pub fn factored(reg: f64, row_masses: Vec<f64>, log_scales: Vec<f64>) -> Self {
        Self { reg, row_masses, log_scales, ..Self::default() }
    }

    /// These entries alone.
    pub fn explicit(entries: CsMat<f64>) -> Self {
        Self { entries: Some(entries), ..Self::default() }
    }

    /// The rank-one term alone.
    pub fn independent(left: Vec<f64>, right: Vec<f64>) -> Self {
        Self { remainder: Some((left, right)), ..Self::default() }
    }

    /// Whether there is a factored term, and no other.
    pub(super) fn is_only_factored(&self) -> bool {
        !self.row_masses.is_empty() && self.entries.is_none() && self.remainder.is_none()
    }

    /// A plan on some `rows` and `columns`, as a plan of this `shape` with `mass` times the entries.
    pub(crate) fn spread(
        mut self,
        [rows, columns]: [&[u32]; 2],
        shape: (usize, usize),
        mass: f64,
    ) -> Self {
        let on_rows = |values: &[f64]| spread(rows, shape.0, values.iter().map(|x| mass * x), 0.0);
        if !self.row_masses.is_empty() {
            self.row_masses = on_rows(&self.row_masses);
            self.log_scales = spread(columns, shape.1, self.log_scales, f64::NEG_INFINITY);
        }
        self.remainder = self
            .remainder
            .map(|(left, right)| (on_rows(&left), spread(columns, shape.1, right, 0.0)));
        self.entries = self.entries.map(|entries| {
            let mut lists = vec![Vec::new(); shape.0];
            for (share, (i, j)) in &entries {
                lists[rows[i] as usize].push((columns[j] as usize, mass * share));
            }
            from_rows(shape.1, lists)
        });
        self
    }
}

/// A vector of this `length` with `values` at the `places`.
pub(crate) fn spread(
    places: &[u32],
    length: usize,
    values: impl IntoIterator<Item = f64>,
    elsewhere: f64,
) -> Vec<f64> {
    let mut whole = vec![elsewhere; length];
    places.iter().zip(values).for_each(|(&at, value)| whole[at as usize] = value);
    whole
}

/// How much mass moves from each row to each column.
///
/// It takes memory linear in the rows and columns until a dense or sparse copy is asked for. As a
/// [`LinearOperator`], it carries values on the target's points back to the source's.
#[derive(Clone, Debug)]
pub struct Plan<'a> {
    pub(crate) cost: Cost<'a>,
    pub(crate) parts: PlanParts,
    /// The factored term as a solve's kernel had stored it, which is quicker to read.
    pub(crate) stored: Option<Arc<StoredPlan>>,
}

impl<'a> Plan<'a> {
    /// Puts a plan together again from its cost and its [`parts`](Self::parts).
    pub fn from_parts(cost: impl Into<Cost<'a>>, parts: PlanParts) -> Result<Self> {
        let cost = cost.into();
        let (rows, columns) = cost.shape();
        if !parts.row_masses.is_empty() {
            cost.check_reg(parts.reg)?;
            check::length("row_masses", rows, parts.row_masses.len())?;
            check::length("log_scales", columns, parts.log_scales.len())?;
            check::finite("row_masses", &parts.row_masses)?;
            if parts.log_scales.iter().any(|v| v.is_nan() || *v == f64::INFINITY) {
                return Err(Error::invalid("log_scales", "an entry is NaN or infinite"));
            }
        }
        if let Some(entries) = &parts.entries
            && (!entries.is_csr() || entries.shape() != cost.shape())
        {
            return Err(Error::invalid("entries", "must be a CSR matrix of the cost's shape"));
        }
        if let Some((left, right)) = &parts.remainder {
            check::length("remainder", rows, left.len())?;
            check::length("remainder", columns, right.len())?;
        }
        Ok(Self::new(cost, parts))
    }

    pub(crate) fn new(cost: Cost<'a>, parts: PlanParts) -> Self {
        Self { cost, parts, stored: None }
    }

    /// The numbers that define the plan, for storing it without its entries.
    pub fn parts(&self) -> &PlanParts {
        &self.parts
    }

    /// Rows and columns.
    pub fn shape(&self) -> (usize, usize) {
        self.cost.shape()
    }

    /// The plan's positive entries in CSR form, if it is kept as such, as an exact plan is.
    pub fn entries(&self) -> Option<&CsMat<f64>> {
        let PlanParts { row_masses, entries, remainder, .. } = &self.parts;
        entries.as_ref().filter(|_| row_masses.is_empty() && remainder.is_none())
    }

    /// Each row's column, if the plan's [entries](Self::entries) match the two sides one to one. An
    /// exact plan between equally many equal weights does.
    pub fn permutation(&self) -> Option<Vec<usize>> {
        let entries = self.entries().filter(|entries| entries.rows() == entries.cols())?;
        let mut taken = vec![false; entries.cols()];
        let only = |row: CsVecView<'_, f64>| match *row.indices() {
            [column] if !std::mem::replace(&mut taken[column], true) => Some(column),
            _ => None,
        };
        entries.outer_iterator().map(only).collect()
    }

    /// One row.
    pub fn row(&self, row: usize) -> Result<Vec<f64>> {
        let mut out = vec![0.0; self.shape().1];
        self.write_rows(row, &mut out)?;
        Ok(out)
    }

    /// Every entry, row by row. Refused if they cannot fit in memory.
    pub fn to_dense(&self) -> Result<Vec<f64>> {
        let (rows, columns) = self.shape();
        let entries = rows as f64 * columns as f64;
        check::room("a dense plan", entries, "apply the plan, or make it sparse")?;
        let mut out = simd::zeros(rows * columns);
        self.write_rows(0, &mut out)?;
        Ok(out)
    }

    /// Writes as many whole rows as `out` holds, from row `first` on.
    pub fn write_rows(&self, first: usize, out: &mut [f64]) -> Result<()> {
        let ((rows, columns), parts) = (self.shape(), &self.parts);
        let count = out.len();
        if count == 0 {
            return Ok(());
        }
        if !count.is_multiple_of(columns) || first.saturating_add(count / columns) > rows {
            let reason = format!(
                "{count} entries from row {first} are not whole rows of {rows} by {columns}"
            );
            return Err(Error::invalid("row", reason));
        }
        if parts.row_masses.is_empty() {
            out.fill(0.0);
        } else if let Some(stored) = &self.stored {
            let rows = (first..).zip(out.chunks_exact_mut(columns));
            rows.for_each(|(row, out)| stored.write_row(row, parts.row_masses[row], out));
        } else {
            let write = |row: usize, sum: f64, weights: &[f64], out: &mut [f64]| {
                let factor = parts.row_masses[row] / sum;
                out.iter_mut().zip(weights).for_each(|(out, weight)| *out = factor * weight);
            };
            write_rows(&self.cost, parts.reg, &parts.log_scales, first, out, &write);
        }
        for (row, out) in (first..).zip(out.chunks_exact_mut(columns)) {
            if let Some(entries) = parts.entries.as_ref().and_then(|all| all.outer_view(row)) {
                entries.iter().for_each(|(column, mass)| out[column] += mass);
            }
            if let Some((left, right)) = &parts.remainder {
                simd::axpy(left[row], right, out);
            }
        }
        Ok(())
    }

    /// The entries above `share` of their row's mass, in CSR form. Refused if they cannot fit in
    /// memory.
    pub fn to_sparse(&self, share: f64) -> Result<CsMat<f64>> {
        if !(0.0..1.0).contains(&share) {
            return Err(Error::invalid("share", format!("must be from 0 to below 1, not {share}")));
        }
        let ((rows, columns), parts) = (self.shape(), &self.parts);
        // The column and the scaled mass of each of a row's entries that is above the share.
        let keep = |masses: &[f64], column: &dyn Fn(usize) -> usize, scale: f64| -> Vec<_> {
            let floor = share * masses.iter().sum::<f64>();
            let kept = masses.iter().enumerate().filter(|entry| *entry.1 > floor);
            kept.map(|(at, mass)| (column(at), mass * scale)).collect()
        };
        if let Some(entries) = self.entries() {
            let row = |row: CsVecView<'_, f64>| keep(row.data(), &|at| row.indices()[at], 1.0);
            return Ok(from_rows(columns, entries.outer_iterator().map(row)));
        }
        let room = |count: f64| check::room("a sparse plan", 4.0 * count, "raise the share");
        let lists = if parts.is_only_factored() {
            let cutoff = -share.ln() - EXACT.ln();
            let scan = Scan { cutoff, ..Scan::new(&parts.log_scales, parts.reg, EXACT) };
            let counts = scan.map(&self.cost, &mut [], |row| {
                row.exponents.iter().filter(|&&x| x - row.top > share.ln().max(-708.0)).count()
            });
            room(counts.iter().sum::<usize>() as f64)?;
            scan.map(&self.cost, &mut [], |row| {
                let scale = parts.row_masses[row.number] / row.exponentiate();
                let column = |at| row.column(at);
                if scale > 0.0 { keep(row.exponents, &column, scale) } else { Vec::new() }
            })
        } else {
            let row = |row| Ok(keep(&self.row(row)?, &|at| at, 1.0));
            let sample = if rows > 0 { row(rows / 2)?.len() } else { 0 };
            room(rows as f64 * sample as f64)?;
            (0..rows).into_par_iter().map(row).collect::<Result<_>>()?
        };
        Ok(from_rows(columns, lists))
    }

    /// `u`, with which the factored term is `diag(exp u)·K·diag(exp v)`.
    pub(crate) fn row_scales(&self, kernel: &Kernel<'_>) -> Result<Vec<f64>> {
        let mut u = vec![0.0; self.parts.row_masses.len()];
        kernel.log_apply(&self.parts.log_scales, &mut u)?;
        for (u, mass) in u.iter_mut().zip(&self.parts.row_masses) {
            *u = if u.is_finite() { mass.ln() - *u } else { f64::NEG_INFINITY };
        }
        Ok(u)
    }

    /// `P·x` or `Pᵀ·x`.
    fn product(&self, transposed: bool, x: &[f64], out: &mut [f64]) -> Result<()> {
        check::product(self.shape(), transposed, x, out)?;
        let parts = &self.parts;
        match &parts.entries {
            Some(entries) if transposed => entries.apply_transpose(x, out)?,
            Some(entries) => entries.apply(x, out)?,
            None => out.fill(0.0),
        }
        if let Some((left, right)) = &parts.remainder {
            let (near, far) = if transposed { (left, right) } else { (right, left) };
            simd::axpy(simd::dot(near, x), far, out);
        }
        if parts.row_masses.is_empty() {
            return Ok(());
        }
        let kernel = self.cost.kernel(parts.reg)?;
        let (u, v) = (&self.row_scales(&kernel)?, &parts.log_scales);
        kernel.add_product(transposed, if transposed { [u, v] } else { [v, u] }, x, out)
    }
}

impl LinearOperator for Plan<'_> {
    fn shape(&self) -> (usize, usize) {
        self.cost.shape()
    }

    fn apply(&self, x: &[f64], out: &mut [f64]) -> Result<()> {
        self.product(false, x, out)
    }

    fn apply_transpose(&self, y: &[f64], out: &mut [f64]) -> Result<()> {
        self.product(true, y, out)
    }
}

/// Takes a row's number, a positive sum, weights with that sum or all zero, and the row's place.
type WriteRow<'w> = &'w (dyn Fn(usize, f64, &[f64], &mut [f64]) + Sync);

/// Hands `write` the weights `exp(vⱼ − Cᵢⱼ/γ)` of each row that `out` holds, up to a factor.
pub(crate) fn write_rows(
    cost: &Cost<'_>,
    reg: f64,
    v: &[f64],
    first: usize,
    out: &mut [f64],
    write: WriteRow<'_>,
) {
    let (width, base) = (v.len(), cost.base());
    let band = (PARALLEL_ENTRIES / width).max(1);
    let work = |(costs, weights): &mut (Aligned<f64>, Aligned<f64>),
                (at, out): (usize, &mut [f64])| {
        let first = first + at * band;
        cost.fill(first..first + out.len() / width, costs.resize(out.len()));
        let rows = (first..).zip(out.chunks_exact_mut(width));
        for ((row, out), costs) in rows.zip(costs.chunks_exact(width)) {
            let top = simd::exponents(weights.resize(width), costs, v, base, 1.0 / reg);
            // The floor keeps the scaled entries clear of subnormal numbers.
            let sum = simd::exp_sum(weights, top.max(f64::MIN), -600.0);
            write(row, sum.max(1.0), weights, out);
        }
    };
    if out.len() <= band * width {
        work(&mut Default::default(), (0, out));
    } else {
        out.par_chunks_mut(band * width).enumerate().for_each_init(Default::default, work);
    }
}

/// A CSR matrix from each row's `(column, mass)` pairs, which are in rising order.
pub(crate) fn from_rows(
    columns: usize,
    rows: impl IntoIterator<Item = Vec<(usize, f64)>>,
) -> CsMat<f64> {
    let (mut ends, mut places, mut masses) = (vec![0], Vec::new(), Vec::new());
    for row in rows {
        places.extend(row.iter().map(|entry| entry.0));
        masses.extend(row.iter().map(|entry| entry.1));
        ends.push(places.len());
    }
    CsMat::new((ends.len() - 1, columns), ends, places, masses)
}
