//! A kernel stored with a potential absorbed in it: `exp(anchorⱼ − Cᵢⱼ/γ − topᵢ)`, dense or cut down
//! to the entries that matter. A pass then takes multiply-adds and no `exp` for each entry.
//!
//! Every entry left out is below its column's `dropped`. Each pass bounds from that what it may have
//! missed, and fails if that is too much, so that the kernel is absorbed again.

mod fill;
mod plan;

use std::ops::Range;

use super::form::Storage;
use super::{Cost, Marginals, RowMasses, Scan};
use crate::cost::scan::{for_each, split};
use crate::simd::{self, Aligned, GROUP, SINGLE_FLOOR, SparseRows, WIDTH, bulk};
pub(super) use fill::estimate_entries;
use fill::{store_dense, store_sparse};
pub(crate) use plan::StoredPlan;

/// How far the potential may drift, in units of `γ`, before a sparse kernel is rebuilt. More keeps
/// more entries and rebuilds less often.
pub(super) const DRIFT: f64 = 7.0;
/// Dense entries below these exponents are stored as zero, so that no product is subnormal.
const DOUBLE_FLOOR: f64 = -400.0;
const SCALE_FLOOR: f64 = -250.0;
/// How many dense `f32` entries take the time of one sparse entry.
const SPARSE_PRICE: f64 = 7.0;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Layout {
    #[default]
    Sparse,
    Single,
    Double,
}

#[derive(Default)]
struct Part {
    places: Range<usize>,
    rows: Vec<u32>,
    tops: Vec<f64>,
    sparse: SparseRows,
    /// From the last pass: each row's sum, its mass over that sum, and the column sums.
    products: Vec<f64>,
    weights: Vec<f64>,
    sums: Aligned<f64>,
}

impl Part {
    /// The rows that it takes in a dense layout: whole groups.
    fn height(&self) -> usize {
        self.places.len().next_multiple_of(GROUP)
    }
}

#[derive(Default)]
pub(super) struct Stored {
    layout: Layout,
    parts: Vec<Part>,
    /// The dense parts, one after another.
    single: Aligned<f32>,
    double: Aligned<f64>,
    anchor: Vec<f64>,
    dropped: Vec<f64>,
    /// `exp(v − anchor − shift)` at the last pass, padded to whole vectors.
    scales: Aligned<f64>,
    scratch: Aligned<f64>,
    /// Whether the last pass's masses were tilted, and have yet to be scaled to a total of 1.
    unscaled: bool,
}

impl Stored {
    /// The same memory, with no kernel in it.
    pub fn emptied(mut self: Box<Self>) -> Box<Self> {
        self.anchor.clear();
        self
    }

    pub fn is_filled(&self) -> bool {
        !self.anchor.is_empty()
    }

    /// Whether it holds every row of this cost's kernel.
    pub fn is_whole(&self, cost: &Cost<'_>) -> bool {
        self.is_filled() && self.rows() == cost.shape().0
    }

    /// How many rows it holds, from the first place on.
    pub fn rows(&self) -> usize {
        self.parts.last().map_or(0, |part| part.places.end)
    }

    pub fn row_numbers(&self) -> impl Iterator<Item = usize> {
        self.parts.iter().flat_map(|part| &part.rows).map(|&row| row as usize)
    }

    /// The memory of its entries.
    pub fn bytes(&self) -> f64 {
        let sparse: usize = self.parts.iter().map(|part| part.sparse.entries()).sum();
        (4 * self.single.len() + 8 * self.double.len() + 12 * sparse) as f64
    }

    /// Absorbs `scan.v`. Returns false if the entries turn out not to fit.
    pub fn absorb(&mut self, cost: &Cost<'_>, scan: &Scan<'_>, storage: Storage) -> bool {
        let (Storage { layout, rows, entries, bytes }, columns) = (storage, cost.shape().1);
        let bias = scan.bias.unwrap_or_default();
        if std::mem::replace(&mut self.layout, layout) != layout {
            (self.single, self.double, self.parts) = Default::default();
        }
        let price = if layout == Layout::Sparse { SPARSE_PRICE } else { 1.0 };
        let places = split(rows, columns, (price * entries) as usize);
        self.parts.resize_with(places.len(), Part::default);
        for (part, places) in self.parts.iter_mut().zip(places) {
            part.places = places;
            part.rows.clear();
            part.tops.clear();
            part.sparse.clear();
        }
        scan.v.clone_into(&mut self.anchor);
        self.dropped.clear();
        match self.layout {
            Layout::Single => self.dropped.resize(columns, SINGLE_FLOOR),
            Layout::Double => self.dropped.resize(columns, DOUBLE_FLOOR),
            Layout::Sparse => self.dropped.extend(bias.iter().map(|bias| -scan.cutoff - bias)),
        }
        simd::exp(&mut self.dropped);
        let parts = &mut self.parts;
        match layout {
            Layout::Single => store_dense(cost, scan, parts, &mut self.single, SINGLE_FLOOR),
            Layout::Double => store_dense(cost, scan, parts, &mut self.double, DOUBLE_FLOOR),
            Layout::Sparse => return store_sparse(cost, scan, parts, bytes / 12.0),
        }
        true
    }

    /// Entries that a pass reads, in units of a sparse entry's time.
    pub fn work(&self) -> f64 {
        match self.layout {
            Layout::Sparse => self.parts.iter().map(|part| part.sparse.entries() as f64).sum(),
            Layout::Single => self.single.len() as f64 / SPARSE_PRICE,
            Layout::Double => 2.0 * self.double.len() as f64 / SPARSE_PRICE,
        }
    }

    /// Writes the rows' log sums, less `base/γ`, and the columns' log sums. A column that may have
    /// lost half of its sum is doubtful. Returns false if the rows cannot be had to `accuracy`.
    pub(super) fn pass(
        &mut self,
        v: &[f64],
        masses: RowMasses<'_>,
        accuracy: f64,
        out: &mut Marginals,
    ) -> bool {
        let Marginals { log_rows, log_columns, doubtful } = out;
        self.unscaled = matches!(masses, RowMasses::Tilted { .. });
        let scales = &mut self.scales.reset(v.len().next_multiple_of(WIDTH), 0.0)[..v.len()];
        bulk::combine(scales, v, &self.anchor, |v, anchor| v - anchor);
        let shift = simd::extremes(scales).1;
        simd::exp_sum(scales, shift, SCALE_FLOOR);
        let missed = simd::dot(scales, &self.dropped) + v.len() as f64 * SCALE_FLOOR.exp();

        let scales = std::mem::take(&mut self.scales);
        self.sweep(&scales, log_columns, &|part, at, product| {
            let weight = masses.weight(part.rows[at] as usize, part.tops[at] + shift, product);
            (part.products[at], part.weights[at]) = (product, weight);
            weight
        });
        self.scales = scales;

        let mut total_weight = 0.0;
        for part in &self.parts {
            let logs = self.scratch.resize(part.rows.len());
            logs.copy_from_slice(&part.products);
            simd::ln(logs);
            let rows = part.rows.iter().zip(&part.tops).zip(&part.products);
            for (((&row, top), &product), log) in rows.zip(logs) {
                if product * accuracy < missed && top.is_finite() {
                    return false;
                }
                log_rows[row as usize] = top + shift + *log;
            }
            total_weight += part.weights.iter().sum::<f64>();
        }
        let sums = self.scratch.resize(v.len());
        sums.copy_from_slice(log_columns);
        simd::ln(log_columns);
        for (j, (log, sum)) in log_columns.iter_mut().zip(sums).enumerate() {
            let lost = self.dropped[j] * total_weight + 1e-290;
            if (*sum - lost).is_nan() || *sum <= lost {
                doubtful.push(j);
                *log = if sum.is_nan() { f64::INFINITY } else { lost.ln() };
            }
            *log += v[j] - self.anchor[j] - shift;
        }
        true
    }

    /// Scales the last pass's plan to a total of 1, if its row masses were tilted.
    pub fn normalize(&mut self) {
        if !std::mem::take(&mut self.unscaled) {
            return;
        }
        let total: f64 =
            self.parts.iter().map(|part| simd::dot(&part.weights, &part.products)).sum();
        let weights = self.parts.iter_mut().flat_map(|part| &mut part.weights);
        weights.for_each(|weight| *weight /= total);
    }

    /// The row sums of the last pass's plan.
    pub fn row_sums(&self) -> Vec<f64> {
        let mut sums = vec![0.0; self.parts.iter().map(|part| part.rows.len()).sum()];
        for Part { rows, weights, products, .. } in &self.parts {
            (0..rows.len()).for_each(|at| sums[rows[at] as usize] = weights[at] * products[at]);
        }
        sums
    }

    /// `out = Pᵀ·diag(1/row sums)·P·direction`, for the plan `P` of the last pass.
    pub fn gram(&mut self, direction: &[f64], out: &mut [f64]) {
        let mut scaled = std::mem::take(&mut self.scratch);
        let unpadded = &mut scaled.reset(self.scales.len(), 0.0)[..direction.len()];
        bulk::combine(unpadded, &self.scales, direction, |scale, d| scale * d);
        self.sweep(&scaled, out, &|part, at, product| {
            let weight = part.weights[at];
            if weight > 0.0 { weight * (product / part.products[at]) } else { 0.0 }
        });
        self.scratch = scaled;
        out.iter_mut().zip(&*self.scales).for_each(|(out, scale)| *out *= scale);
    }

    /// How many parts its rows are in.
    pub fn parts(&self) -> usize {
        self.parts.len()
    }

    /// Shows the entries of the last pass's plan, in one part, that are more than `least` of their
    /// row's mass. `visit` returns the share to go on with.
    pub fn entries(
        &self,
        part: usize,
        mut least: f64,
        visit: &mut dyn FnMut(usize, usize, f64) -> f64,
    ) {
        let (scales, before, part) = (&*self.scales, &self.parts[..part], &self.parts[part]);
        let start: usize = before.iter().map(Part::height).sum();
        let (mut values, mut places) = (vec![0.0; scales.len()], vec![0; scales.len() + WIDTH]);
        let no_bias = vec![0.0; scales.len()];
        for (at, &row) in part.rows.iter().enumerate() {
            let columns = (self.layout == Layout::Sparse).then(|| {
                let (numbers, entries) = part.sparse.row(at);
                values.clear();
                values.extend(numbers.iter().zip(entries).map(|(&j, k)| k * scales[j as usize]));
                numbers
            });
            if columns.is_none() {
                self.dense_row(start + at, 1.0, &mut values);
            }
            let count = simd::select(&values, &no_bias, least * part.products[at], &mut places);
            for &place in &places[..count] {
                let column = columns.map_or(place, |columns| columns[place as usize]);
                least =
                    visit(row as usize, column as usize, values[place as usize] * part.weights[at]);
            }
        }
    }

    /// Writes the dense row at this `place`, times the last pass's scales and `factor`.
    fn dense_row(&self, place: usize, factor: f64, out: &mut [f64]) {
        let (first, scaled) = (place * self.scales.len(), out.iter_mut().zip(&*self.scales));
        if self.layout == Layout::Single {
            let entries = scaled.zip(&self.single[first..]);
            entries.for_each(|((out, x), &k)| *out = f64::from(k) * x * factor);
        } else {
            scaled.zip(&self.double[first..]).for_each(|((out, x), k)| *out = k * x * factor);
        }
    }

    /// `out = Σᵢ weigh(i, ⟨rowᵢ, x⟩)·rowᵢ`
    fn sweep(
        &mut self,
        x: &[f64],
        out: &mut [f64],
        weigh: &(dyn Fn(&mut Part, usize, f64) -> f64 + Sync),
    ) {
        let (layout, single, double) = (self.layout, &self.single, &self.double);
        let mut start = 0;
        let spans = self.parts.iter_mut().map(|part| {
            let length = part.height() * x.len();
            start += length;
            (part, start - length..start)
        });
        for_each(&mut spans.collect::<Vec<_>>(), |(part, span)| {
            let (count, sparse, mut sums) =
                (part.rows.len(), std::mem::take(&mut part.sparse), std::mem::take(&mut part.sums));
            part.products.resize(count, 0.0);
            part.weights.resize(count, 0.0);
            sums.reset(x.len(), 0.0);
            let weigh = &mut |at, product| if at < count { weigh(part, at, product) } else { 0.0 };
            match layout {
                Layout::Single => simd::dense_pass(&single[span.clone()], x, &mut sums, weigh),
                Layout::Double => simd::dense_pass(&double[span.clone()], x, &mut sums, weigh),
                Layout::Sparse => sparse.pass(x, &mut sums, weigh),
            }
            (part.sparse, part.sums) = (sparse, sums);
        });
        bulk::for_chunks(out, |span, out| {
            out.fill(0.0);
            self.parts.iter().for_each(|part| simd::axpy(1.0, &part.sums[span.clone()], out));
        });
    }
}
