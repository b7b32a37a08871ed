//! Skipping far columns: a descent through the rows' k-d tree that thins a list of candidates.
//!
//! Let `c` be the centre of a node, `r` its radius, and `y*` the best column for `c`. For any row
//! in the node, a column's exponent less that of `y*` exceeds its value at `c` by at most
//! `2r·|y − y*|/γ` for the squared distance, and by `2r/γ` for a metric. A column that is beyond
//! the cutoff even so is beyond it for the whole node.

use std::ops::Range;

use super::Scan;
use super::cloud::Cloud;
use super::kind::Visitor;
use super::scan::{RowSum, halves};
use crate::simd::{self, Aligned, Block, GROUP, Norm, WIDTH};

/// Rows that share a list of columns. Fewer skip more, and spend longer on making lists.
const LEAF: usize = 128;
/// A list that would keep more than this share of its columns is not worth copying.
const WORTH_COPYING: f64 = 0.85;
/// A larger sum means that its shift was too low for the row's weight to be safe from underflow.
const LARGEST_SUM: f64 = 1e15;

pub(crate) struct Descent<'d> {
    pub rows: &'d Cloud,
    pub columns: &'d Cloud,
    pub norm: Norm,
    pub scan: &'d Scan<'d>,
}

#[derive(Clone, Copy)]
struct Candidates<'c> {
    /// `None` is all columns.
    numbers: Option<&'c [u32]>,
    packed: &'c [f64],
    v: &'c [f64],
    bias: &'c [f64],
}

impl Candidates<'_> {
    fn number(&self, at: usize) -> usize {
        self.numbers.map_or(at, |numbers| numbers[at] as usize)
    }
}

/// The candidates that one level of the descent keeps.
#[derive(Default)]
struct List {
    numbers: Vec<u32>,
    packed: Aligned<f64>,
    v: Vec<f64>,
    bias: Vec<f64>,
}

#[derive(Default)]
struct Scratch {
    costs: Aligned<f64>,
    exponents: Aligned<f64>,
    bounds: Aligned<f64>,
    places: Vec<u32>,
    centre: Vec<f64>,
}

/// What is done with a leaf's rows and their candidates.
type Leaf<'l> = &'l mut dyn FnMut(&[u32], Candidates<'_>);

impl Descent<'_> {
    /// Shows the visitor each row's costs.
    pub fn visit(&self, places: Range<usize>, visitor: &mut dyn Visitor) {
        let mut costs = Aligned::default();
        self.run(places, &mut |rows, from| {
            visitor.columns(from.numbers);
            let costs = costs.resize(from.v.len().next_multiple_of(WIDTH));
            for &row in rows {
                simd::distances(costs, self.rows.point(row as usize), from.packed, self.norm);
                visitor.row(row as usize, &costs[..from.v.len()]);
            }
        });
    }

    /// Sums the rows, and adds them with the weights that `weigh` gives to `sums`, if there are any.
    /// Distance, exponential and sum are one loop over a group of rows.
    pub fn sum(
        &self,
        places: Range<usize>,
        priced: bool,
        sums: &mut [f64],
        weigh: &mut dyn FnMut(RowSum) -> f64,
    ) {
        let [mut v, mut entries, mut leaf_sums, mut costs] =
            std::array::from_fn(|_| Aligned::default());
        let (norm, rate) = (self.norm, 1.0 / self.scan.reg);
        self.run(places, &mut |rows, from| {
            let packed = from.packed;
            let (count, width) = (from.v.len(), from.v.len().next_multiple_of(WIDTH));
            v.reset(width, f64::NEG_INFINITY)[..count].copy_from_slice(from.v);
            leaf_sums.reset(width, 0.0);
            entries.resize(GROUP * width);
            let mut best_for = |point: &[f64], room: &mut [f64]| {
                simd::distances(costs.resize(width), point, packed, norm);
                let top = simd::exponents(&mut room[..count], &costs, from.v, 0.0, rate);
                room[..count].iter().position(|&exponent| exponent == top).unwrap_or(0)
            };
            let exponent = |point: &[f64], at: usize| {
                let column = self.columns.point(from.number(at));
                (from.v[at] - rate * norm.between(point, column)).max(f64::MIN)
            };
            // One row's best column nearly always gives its neighbours a shift that is close enough.
            let best = best_for(self.rows.point(rows[rows.len() / 2] as usize), &mut entries);
            for group in rows.chunks(GROUP) {
                let points =
                    std::array::from_fn(|at| self.rows.point(group[at % group.len()] as usize));
                let shifts = points.map(|point| exponent(point, best));
                let mut block = Block { rows: points, shifts, packed, v: &v, norm, rate, priced };
                let mut totals = simd::block_entries(block, &mut entries);
                if totals.iter().any(|[sum, _]| *sum > LARGEST_SUM) {
                    block.shifts =
                        points.map(|point| exponent(point, best_for(point, &mut entries)));
                    totals = simd::block_entries(block, &mut entries);
                }
                let mut weights = [0.0; GROUP];
                for (at, &row) in group.iter().enumerate() {
                    let [sum, cost] = totals[at];
                    weights[at] =
                        weigh(RowSum { number: row as usize, top: block.shifts[at], sum, cost });
                }
                if !sums.is_empty() {
                    simd::add_block(&entries, weights, &mut leaf_sums);
                }
            }
            if !sums.is_empty() {
                for (at, sum) in leaf_sums[..count].iter().enumerate() {
                    sums[from.number(at)] += sum;
                }
            }
        });
    }

    fn run(&self, places: Range<usize>, leaf: Leaf<'_>) {
        let none = vec![0.0; if self.scan.bias.is_some() { 0 } else { self.columns.len() }];
        let bias = self.scan.bias.unwrap_or(&none);
        let all = Candidates { numbers: None, packed: self.columns.packed(), v: self.scan.v, bias };
        let mut lists: Vec<List> = (0..=places.len().ilog2()).map(|_| List::default()).collect();
        self.descend(places, all, &mut lists, &mut Scratch::default(), leaf);
    }

    fn descend(
        &self,
        places: Range<usize>,
        from: Candidates<'_>,
        lists: &mut [List],
        scratch: &mut Scratch,
        leaf: Leaf<'_>,
    ) {
        let (rows, mut from) = (&self.rows.order()[places.clone()], from);
        let Some((list, deeper)) = lists.split_first_mut().filter(|_| !self.scan.is_halted())
        else {
            return;
        };
        if self.scan.cutoff.is_finite() && self.thin(rows, from, list, scratch) {
            let List { numbers, packed, v, bias } = list;
            from = Candidates { numbers: Some(numbers), packed, v, bias };
        }
        if rows.len() <= LEAF {
            return leaf(rows, from);
        }
        for half in halves(places) {
            self.descend(half, from, deeper, scratch, leaf);
        }
    }

    /// Writes to `list` the candidates that can matter to `rows`, unless nearly all can.
    fn thin(
        &self,
        rows: &[u32],
        from: Candidates<'_>,
        list: &mut List,
        scratch: &mut Scratch,
    ) -> bool {
        let Scratch { costs, exponents, bounds, places, centre } = scratch;
        let radius = self.enclose(rows, centre);
        let (count, rate) = (from.v.len(), 1.0 / self.scan.reg);
        let costs = costs.resize(count.next_multiple_of(WIDTH));
        simd::distances(costs, centre, from.packed, self.norm);
        let exponents = exponents.resize(count);
        let top = simd::exponents(exponents, costs, from.v, 0.0, rate);
        let Some(best) = exponents.iter().position(|&exponent| exponent == top && top.is_finite())
        else {
            return false;
        };

        // The margin covers the rounding of exponents as large as these.
        let floor = top - self.scan.cutoff - 1e-14 * (top.abs() + from.v[best].abs());
        places.resize(count + WIDTH, 0);
        let kept = if self.norm == Norm::Squared {
            let best = self.columns.point(from.number(best));
            simd::distances(costs, best, from.packed, Norm::Euclidean);
            simd::exponents(bounds.resize(count), costs, exponents, 0.0, -2.0 * radius * rate);
            simd::select(bounds, from.bias, floor, places)
        } else {
            simd::select(exponents, from.bias, floor - 2.0 * radius * rate, places)
        };
        if kept as f64 > WORTH_COPYING * count as f64 {
            return false;
        }
        let kept = places[..kept].iter().map(|&at| at as usize);
        list.numbers.clear();
        list.numbers.extend(kept.clone().map(|at| from.number(at) as u32));
        list.v.clear();
        list.v.extend(kept.clone().map(|at| from.v[at]));
        list.bias.clear();
        list.bias.extend(kept.map(|at| from.bias[at]));
        self.columns.pack(list.numbers.iter().map(|&at| at as usize), &mut list.packed);
        true
    }

    /// Writes the centre of the rows' bounding box, and returns their largest distance from it.
    fn enclose(&self, rows: &[u32], centre: &mut Vec<f64>) -> f64 {
        let rows = rows.iter().map(|&row| row as usize);
        centre.clear();
        centre.extend((0..self.rows.dimension()).map(|axis| {
            let (low, high) = self.rows.interval(rows.clone(), axis);
            low + (high - low) / 2.0
        }));
        let norm = if self.norm == Norm::Squared { Norm::Euclidean } else { self.norm };
        rows.map(|row| norm.between(self.rows.point(row), centre)).fold(0.0, f64::max)
    }
}
