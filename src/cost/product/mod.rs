//! Squared distances in many dimensions, from `|x − y|² = |x|² + |y|² − 2⟨x, y⟩`.
//!
//! The inner products are faer's matrix product, tile by tile. It is twice as fast in `f32`, which
//! serves in two ways: as it is, for a trip that allows its error, and as a screen that finds the
//! few pairs that matter, whose distances are then summed directly.

mod factors;

use std::ops::Range;

use super::Scan;
use super::cloud::Cloud;
use super::kind::Visitor;
use super::scan::RowSum;
use crate::simd::{self, Aligned, GROUP, Real, SINGLE_FLOOR, WIDTH};
pub(super) use factors::Centred;
use factors::{Precision, TILE};

/// A squared distance this far below the points' squared lengths has cancelled.
const CANCELLED: f64 = 1e-3;
/// The screen pays if it keeps less than this share of the columns.
const SCREENED: f64 = 1.0 / 20.0;
/// An error in the exponents that is no more than their own rounding elsewhere.
const ROUNDING: f64 = 1e-12;

/// A trip's way to its row sums, where it need not look at rows one by one.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Tiles {
    Single,
    Double,
}

pub(super) struct Product<'p> {
    pub clouds: [&'p Cloud; 2],
    pub centred: &'p Centred,
    /// Whether the cost is the distance, and not its square.
    pub root: bool,
}

impl Product<'_> {
    /// A bound on every cost, with room for rounding.
    pub fn largest(&self) -> f64 {
        let across = (1.0 + 1e-9) * (self.centred.lengths[0] + self.centred.lengths[1]);
        if self.root { across } else { across * across }
    }

    /// Writes whole rows, one after another.
    pub fn fill(&self, rows: Range<usize>, out: &mut [f64]) {
        let (mut products, width) = (Aligned::<f64>::default(), self.clouds[1].len());
        for (band, out) in self.bands(rows).zip(out.chunks_mut(self.band() * width)) {
            for tile in self.tiles() {
                let products = products.resize(band.len() * tile.len());
                self.multiply(band.clone(), tile.clone(), products);
                let rows = band.clone().zip(out.chunks_exact_mut(width));
                for ((row, out), products) in rows.zip(products.chunks_exact(tile.len())) {
                    let out = &mut out[tile.start..tile.end.min(width)];
                    self.costs(row, tile.start, products, out);
                }
            }
        }
    }

    /// Shows the visitor each row's costs, or only those that pass the screen.
    pub fn visit(&self, rows: Range<usize>, scan: &Scan<'_>, visitor: &mut dyn Visitor) {
        if rows.len() > 1 && self.is_sparse(rows.start + rows.len() / 2, scan) {
            return self.screen(rows, scan, visitor);
        }
        visitor.columns(None);
        let mut costs = vec![0.0; self.clouds[1].len()];
        if self.single_will_do(scan) {
            self.each_row::<f32>(rows, scan, &mut |row, products| {
                self.costs(row, 0, products, &mut costs);
                visitor.row(row, &costs);
            });
        } else {
            self.each_row::<f64>(rows, scan, &mut |row, products| {
                self.costs(row, 0, products, &mut costs);
                visitor.row(row, &costs);
            });
        }
    }

    /// How [`sum`](Self::sum) is to work, unless visiting the rows is faster or more accurate.
    pub fn tiles_for(&self, scan: &Scan<'_>) -> Option<Tiles> {
        let bias = scan.bias.map_or(0.0, |bias| simd::extremes(bias).1);
        if self.single_will_do(scan) && scan.cutoff + bias < -SINGLE_FLOOR {
            return Some(Tiles::Single);
        }
        let accurate = self.error(f64::EPSILON, scan) <= scan.slack.max(ROUNDING);
        (accurate && !self.root && !self.is_sparse(self.clouds[0].len() / 2, scan))
            .then_some(Tiles::Double)
    }

    /// Sums the rows, and adds them with the weights that `weigh` gives to `sums`, if there are any.
    pub fn sum<T: Precision>(
        &self,
        rows: Range<usize>,
        scan: &Scan<'_>,
        priced: bool,
        sums: &mut [f64],
        weigh: &mut dyn FnMut(RowSum) -> f64,
    ) {
        let ([row_squares, squares], area) = (&self.centred.squares, self.centred.radius.powi(2));
        let (v, rate) = (self.lowered(scan), 2.0 * area / scan.reg);
        let squares: Vec<f64> = squares.iter().map(|square| square / area).collect();
        let (mut entries, mut all_sums) = (Aligned::<T>::default(), vec![0.0; v.len()]);
        // For each tile and each row: the top, the sum, and the sum of entry times cost.
        let (mut totals, mut factors) = (Vec::new(), Vec::new());
        for band in self.bands(rows) {
            let height = band.len().next_multiple_of(GROUP);
            let entries = entries.resize(height * v.len());
            totals.clear();
            for (tile, entries) in self.tiles().zip(entries.chunks_mut(height * TILE)) {
                if scan.is_halted() {
                    return;
                }
                let (entries, spare) = entries.split_at_mut(band.len() * tile.len());
                spare.fill(T::zero());
                self.multiply(band.clone(), tile.clone(), entries);
                let (v, squares) = (&v[tile.clone()], if priced { &squares[tile] } else { &[] });
                let rows = entries.chunks_exact_mut(v.len());
                totals.extend(rows.map(|row| simd::tile_entries(row, v, rate, squares)));
            }
            factors.clear();
            factors.resize(self.tiles().count() * height, 0.0);
            for (at, number) in band.clone().enumerate() {
                let tiles = || totals[at..].iter().step_by(band.len());
                let top = tiles().fold(f64::MIN, |top, tile| top.max(tile[0]));
                let (mut sum, mut cost) = (0.0, 0.0);
                for (tile, factor) in tiles().zip(factors[at..].iter_mut().step_by(height)) {
                    *factor = (tile[0] - top).exp();
                    (sum, cost) = (sum + *factor * tile[1], cost + *factor * tile[2]);
                }
                let top = if sum > 0.0 { top - row_squares[number] / scan.reg } else { top };
                let cost = (area * cost + row_squares[number] * sum).max(0.0);
                let weight = weigh(RowSum { number, top, sum, cost });
                factors[at..].iter_mut().step_by(height).for_each(|factor| *factor *= weight);
            }
            if !sums.is_empty() {
                let tiles = entries.chunks(height * TILE).zip(all_sums.chunks_mut(TILE));
                for ((entries, sums), weights) in tiles.zip(factors.chunks_exact(height)) {
                    simd::add_rows(entries, weights, sums);
                }
            }
        }
        simd::axpy(1.0, &all_sums, sums);
    }

    /// Keeps the columns that the error of `f32` leaves within the cutoff, and finds their costs.
    fn screen(&self, rows: Range<usize>, scan: &Scan<'_>, visitor: &mut dyn Visitor) {
        let (Centred { squares, lengths, radius, .. }, [x, y]) = (self.centred, self.clouds);
        let (v, rate) = (self.lowered(scan), 2.0 * radius * radius / scan.reg);
        let none = vec![0.0; if scan.bias.is_some() { 0 } else { y.len() }];
        let (mut exponents, mut places) = (vec![0.0; y.len()], vec![0; y.len() + WIDTH]);
        let mut costs = Vec::new();
        self.each_row::<f32>(rows, scan, &mut |row, products| {
            exponents.copy_from_slice(&v[..y.len()]);
            simd::axpy(rate, products, &mut exponents);
            let top = simd::extremes(&exponents).1;
            // Every product is within this of the truth, underflow and the other terms included.
            let size = squares[0][row].sqrt() * lengths[1] + 1e-7 * radius * radius;
            let error = (x.dimension() + 4) as f64 * f64::from(f32::EPSILON) * size / scan.reg;
            let floor = top - scan.cutoff - 2.0 * error - 1e-14 * top.abs();
            let kept = simd::select(&exponents, scan.bias.unwrap_or(&none), floor, &mut places);
            if kept == 0 || kept > y.len() / 2 {
                costs.resize(y.len(), 0.0);
                self.fill(row..row + 1, &mut costs);
                visitor.columns(None);
            } else {
                costs.clear();
                costs.extend(places[..kept].iter().map(|&at| self.entry(row, at as usize)));
                visitor.columns(Some(&places[..kept]));
            }
            visitor.row(row, &costs);
        });
    }

    /// Whether few of this row's entries are within the cutoff.
    fn is_sparse(&self, row: usize, scan: &Scan<'_>) -> bool {
        if self.root || scan.cutoff == f64::INFINITY {
            return false;
        }
        let exponent = |(at, v): (usize, &f64)| v - self.entry(row, at) / scan.reg;
        let exponents: Vec<f64> = scan.v.iter().enumerate().map(exponent).collect();
        let margin = self.clouds[0].dimension() as f64 * self.error(f32::EPSILON.into(), scan);
        let floor = simd::extremes(&exponents).1 - scan.cutoff - 2.0 * margin;
        let bias = |at: usize| scan.bias.map_or(0.0, |bias| bias[at]);
        let kept = (0..exponents.len()).filter(|&at| exponents[at] + bias(at) > floor).count();
        (kept as f64) < SCREENED * exponents.len() as f64
    }

    /// The usual error of an exponent, for products with this machine `epsilon`.
    fn error(&self, epsilon: f64, scan: &Scan<'_>) -> f64 {
        let [rows, columns] = self.centred.lengths;
        let squares = f64::EPSILON * (rows * rows + columns * columns) / 2.0;
        (epsilon * rows * columns + squares) / scan.reg
    }

    fn single_will_do(&self, scan: &Scan<'_>) -> bool {
        !self.root && self.error(f32::EPSILON.into(), scan) < scan.slack
    }

    /// `vⱼ − |yⱼ|²/γ`, padded to whole vectors with `−∞`.
    fn lowered(&self, scan: &Scan<'_>) -> Vec<f64> {
        let mut v = scan.v.to_vec();
        v.resize(self.centred.squares[1].len(), f64::NEG_INFINITY);
        simd::axpy(-1.0 / scan.reg, &self.centred.squares[1], &mut v);
        v
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        simd::squared_distance(self.clouds[0].point(row), self.clouds[1].point(column))
    }

    /// Turns a row's products with the columns from `first` on into costs.
    fn costs<T: Real>(&self, row: usize, first: usize, products: &[T], out: &mut [f64]) {
        let Centred { squares: [rows, columns], radius, .. } = self.centred;
        let (own, factor) = (rows[row], -2.0 * radius * radius);
        if simd::squares(out, products, factor, &columns[first..], own, CANCELLED) {
            for (column, cost) in (first..).zip(&mut *out) {
                if *cost < CANCELLED * (own + columns[column]) {
                    *cost = self.entry(row, column);
                }
            }
        }
        if self.root {
            out.iter_mut().for_each(|cost| *cost = cost.sqrt());
        }
    }
}
