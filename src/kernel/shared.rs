//! One stored kernel applied to many potentials at once, as matrix products.
//!
//! No potential is absorbed, so sums can underflow where `γ` is small. Each is checked against a
//! bound on what was flushed to zero, and a potential that fails needs a kernel of its own.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::{Cost, EXACT, Kernel, Marginals};
use crate::control::Control;
use crate::cost::scan::for_each;
use crate::simd::{self, Aligned};
use crate::{Result, check};

/// Entries and scalings below this exponent are zero, so that no product of two is subnormal.
const FLOOR: f64 = -350.0;
/// One kernel pays once separate ones would have this many times its rows. They may be `f32`.
const LEAST_SHARING: usize = 6;
/// The most entries to store for a cost that is not itself stored: 256 MiB.
const MOST_ENTRIES: usize = 1 << 25;
/// Entries in a band of rows, which stays in cache between its two products.
const BAND_ENTRIES: usize = 1 << 16;
/// Each part has its own column sums: more parts feed more cores, and take longer to add up.
const MOST_PARTS: usize = 16;

/// Consecutive rows, and what the last pass found there.
#[derive(Default)]
struct Part {
    first: usize,
    /// `exp(−Cᵢⱼ/γ − topᵢ)`, row by row.
    entries: Aligned<f64>,
    tops: Vec<f64>,
    /// For each potential in turn: the rows' sums, their masses over those, and the column sums.
    products: Aligned<f64>,
    weights: Aligned<f64>,
    sums: Aligned<f64>,
}

/// A dense kernel that many potentials pass over at once, as the measures of a barycenter do. At a small
/// `γ` it may fail a potential, which then needs [`Kernel::pass`].
///
/// ```
/// use slalom::engine::Control;
/// use slalom::kernel::{Cost, Marginals, SharedKernel};
///
/// let mut shared = SharedKernel::new(&Cost::from_fn(1, 2, |_, j| j as f64).kernel(1.0)?)?;
/// let (potentials, mut sums) = ([0.0, 0.0, 0.0, 1.0], Marginals::default());
/// shared.pass(&potentials, &|_| &[1.0], &Control::default())?;
/// assert!(shared.read(1, &potentials[2..], &[1.0], &mut sums));
/// assert!((sums.log_columns[0].exp() - 0.5).abs() < 1e-14);
/// # Ok::<(), slalom::Error>(())
/// ```
pub struct SharedKernel {
    rows: usize,
    columns: usize,
    parts: Vec<Part>,
    /// `exp(v − shift)` for each potential in turn.
    scales: Aligned<f64>,
    shifts: Vec<f64>,
}

impl SharedKernel {
    /// Whether `rows` rows of `cost` are better shared than kept as kernels of `separate` rows in all.
    pub fn pays(cost: &Cost<'_>, rows: usize, separate: usize) -> bool {
        let (source, entries) = (cost.kind(), rows.saturating_mul(cost.shape().1));
        let dense = source.is_stored() || entries <= MOST_ENTRIES;
        let factored = || source.native_reg().is_some() || source.factored(1.0).is_some();
        rows > 0 && separate >= LEAST_SHARING * rows && dense && !factored()
    }

    /// Stores every entry of `kernel`.
    pub fn new(kernel: &Kernel<'_>) -> Result<Self> {
        let (cost, reg) = (kernel.cost(), kernel.reg());
        check::positive("the kernel's size", cost.entries())?;
        check::room("a shared kernel", cost.entries(), "give each potential a kernel")?;
        let ((rows, columns), base) = (cost.shape(), cost.base());
        let length = rows.div_ceil(MOST_PARTS).max(band(columns));
        let starts = (0..rows).step_by(length);
        let mut parts: Vec<_> = starts.map(|first| Part { first, ..Part::default() }).collect();
        let zeros = vec![0.0; columns];
        for_each(&mut parts, |part| {
            let (span, mut costs) = (part.first..rows.min(part.first + length), zeros.clone());
            cost.fill(span.clone(), part.entries.resize(span.len() * columns));
            for row in part.entries.chunks_exact_mut(columns) {
                costs.copy_from_slice(row);
                let top = simd::exponents(row, &costs, &zeros, base, 1.0 / reg);
                simd::exp_sum(row, top.max(f64::MIN), FLOOR);
                part.tops.push(top - base / reg);
            }
        });
        Ok(Self { rows, columns, parts, scales: Aligned::default(), shifts: Vec::new() })
    }

    /// A pass for each of the potentials in `point`, whose plans have the given row masses. `control`
    /// counts them as one, and may cut them short.
    pub fn pass<'m>(
        &mut self,
        point: &[f64],
        masses: &(dyn Fn(usize) -> &'m [f64] + Sync),
        control: &Control<'_>,
    ) -> Result<()> {
        let large = self.parts.len() > 1 && control.is_serial();
        let stopped = || large && control.is_stopped();
        let (columns, count) = (self.columns, point.len() / self.columns);
        check::length("point", count * columns, point.len())?;
        (0..count).try_for_each(|at| check::length("masses", self.rows, masses(at).len()))?;
        self.scales.resize(point.len()).copy_from_slice(point);
        self.shifts.clear();
        for scales in self.scales.chunks_exact_mut(columns) {
            let shift = simd::extremes(scales).1;
            simd::exp_sum(scales, shift, FLOOR);
            self.shifts.push(shift);
        }
        let scales = MatRef::from_column_major_slice(&self.scales, columns, count);
        for_each(&mut self.parts, |Part { first, entries, tops, products, weights, sums }| {
            let rows = tops.len();
            let kernel = MatRef::from_row_major_slice(entries, rows, columns);
            let mut products =
                MatMut::from_column_major_slice_mut(products.resize(rows * count), rows, count);
            let mut weights =
                MatMut::from_column_major_slice_mut(weights.resize(rows * count), rows, count);
            let mut sums =
                MatMut::from_column_major_slice_mut(sums.reset(point.len(), 0.0), columns, count);
            for start in (0..rows).step_by(band(columns)).take_while(|_| !stopped()) {
                let height = band(columns).min(rows - start);
                let kernel = kernel.subrows(start, height);
                let out = products.as_mut().subrows_mut(start, height);
                matmul(out, Accum::Replace, kernel, scales, 1.0, Par::Seq);
                for at in 0..count {
                    for (row, mass) in (start..start + height).zip(&masses(at)[*first + start..]) {
                        // A sum so small that the bound takes effect fails `read`.
                        weights[(row, at)] = mass / products[(row, at)].max(1e-200);
                    }
                }
                let weights = weights.as_ref().subrows(start, height);
                matmul(sums.as_mut(), Accum::Add, kernel.transpose(), weights, 1.0, Par::Seq);
            }
        });
        control.count_passes(1.0);
        if large { control.check() } else { Ok(()) }
    }

    /// Writes what the last pass found for potential `at`, which was `v`. Returns whether the sums of
    /// the rows that have mass are exact, and every column's is right to a thousandth.
    pub fn read(&self, at: usize, v: &[f64], masses: &[f64], out: &mut Marginals) -> bool {
        if at >= self.shifts.len() || (masses.len(), v.len()) != (self.rows, self.columns) {
            return false;
        }
        let Marginals { log_rows, log_columns, .. } = out;
        let (shift, flushed) = (self.shifts[at], FLOOR.exp());
        log_rows.clear();
        log_columns.clear();
        log_columns.resize(self.columns, 0.0);
        let mut total_weight = 0.0;
        for part in &self.parts {
            let rows = at * part.tops.len()..(at + 1) * part.tops.len();
            log_rows.extend_from_slice(&part.products[rows.clone()]);
            total_weight += simd::absolute_sum(&part.weights[rows]);
            simd::axpy(1.0, &part.sums[at * self.columns..][..self.columns], log_columns);
        }
        let (least_row, mut sound) = (self.columns as f64 * flushed / EXACT, true);
        for (sum, &mass) in log_rows.iter_mut().zip(masses) {
            *sum = if mass > 0.0 { *sum } else { 1.0 };
            sound &= *sum > least_row;
        }
        if !(sound && simd::extremes(log_columns).0 > 1e3 * flushed * total_weight) {
            return false;
        }
        simd::ln(log_rows);
        simd::ln(log_columns);
        for part in &self.parts {
            let logs = log_rows[part.first..].iter_mut();
            logs.zip(&part.tops).for_each(|(log, top)| *log += top + shift);
        }
        log_columns.iter_mut().zip(v).for_each(|(log, v)| *log += v - shift);
        true
    }
}

debug_fields!(SharedKernel, |it| shape: (it.rows, it.columns));

/// Rows in a band.
fn band(columns: usize) -> usize {
    (BAND_ENTRIES / columns).max(32)
}
