//! Leaves that take each row's product with a vector and add the weighted row to the column sums,
//! in one trip over the matrix.

use super::Real;
use super::lanes::{Lanes, WIDTH};

/// Rows that share one load and store of the column sums.
pub(crate) const GROUP: usize = 4;

/// Turns a row's number and its product into its weight.
pub(crate) type Weigh<'w> = &'w mut dyn FnMut(usize, f64) -> f64;

/// A group of rows comes from memory for its products, and from cache for the sums. Meanwhile part
/// of the next group is fetched, so that the memory is never idle.
#[inline(always)]
pub(super) fn dense_pass<L: Lanes, T: Real>(
    matrix: &[T],
    x: &[f64],
    sums: &mut [f64],
    weigh: Weigh<'_>,
) {
    let x = x.as_chunks::<WIDTH>().0;
    let (width, sums) = (x.len(), &mut sums.as_chunks_mut::<WIDTH>().0[..x.len()]);
    for (number, group) in matrix.as_chunks::<WIDTH>().0.chunks_exact(GROUP * width).enumerate() {
        let rows: [_; GROUP] = std::array::from_fn(|row| &group[row * width..][..width]);
        let mut products = [L::splat(0.0); GROUP];
        for at in 0..width {
            for row in 0..GROUP {
                products[row] =
                    T::load::<L>(&rows[row][at]).mul_add(L::load(&x[at]), products[row]);
            }
        }
        let mut weights = [0.0; GROUP];
        for row in 0..GROUP {
            weights[row] = products[row].sum();
        }
        for (row, weight) in weights.iter_mut().enumerate() {
            *weight = weigh(number * GROUP + row, *weight);
        }
        for at in 0..width {
            let mut total = L::load(&sums[at]);
            for row in 0..GROUP {
                if row % 2 == 0 {
                    L::prefetch(&rows[row][at], GROUP * width);
                }
                total = T::load::<L>(&rows[row][at]).mul_add(L::splat(weights[row]), total);
            }
            sums[at] = total.array();
        }
    }
}

#[inline(always)]
pub(super) fn store_exp<L: Lanes, T: Real>(out: &mut [T], x: &[f64], shift: f64, floor: f64) {
    let ((whole, tail), out) = (x.as_chunks::<WIDTH>(), out.as_chunks_mut::<WIDTH>().0);
    for (out, x) in out.iter_mut().zip(whole) {
        *out = T::narrow(T::exp_lanes(L::load(x).sub(L::splat(shift)), floor).array());
    }
    if !tail.is_empty() {
        let x = L::load_tail(tail, f64::NEG_INFINITY);
        out[whole.len()] = T::narrow(T::exp_lanes(x.sub(L::splat(shift)), floor).array());
    }
}

/// Rows in compressed form, whose column numbers are known to be in range.
#[derive(Clone, Debug, Default)]
pub(crate) struct SparseRows {
    ends: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<f64>,
    /// One more than the largest column number.
    width: usize,
}

impl SparseRows {
    pub fn clear(&mut self) {
        self.ends.clear();
        self.columns.clear();
        self.values.clear();
        self.width = 0;
    }

    pub fn push(&mut self, columns: &[u32], values: &[f64]) {
        self.width = self.width.max(columns.iter().max().map_or(0, |&last| last as usize + 1));
        self.columns.extend_from_slice(columns);
        self.values.extend_from_slice(&values[..columns.len()]);
        self.ends.push(self.columns.len());
    }

    pub fn entries(&self) -> usize {
        self.values.len()
    }

    pub fn row(&self, number: usize) -> (&[u32], &[f64]) {
        let span = number.checked_sub(1).map_or(0, |last| self.ends[last])..self.ends[number];
        (&self.columns[span.clone()], &self.values[span])
    }

    /// The sparse twin of [`dense_pass`]. It is scalar: gathers and scatters are no faster.
    pub fn pass(&self, x: &[f64], sums: &mut [f64], weigh: Weigh<'_>) {
        assert!(self.width <= x.len() && self.width <= sums.len());
        for number in 0..self.ends.len() {
            let (columns, values) = self.row(number);
            // SAFETY: `push` keeps every column number below `width`, which was checked above.
            let term =
                |column: u32, value: f64| value * unsafe { x.get_unchecked(column as usize) };
            let ((quads, rest), (quad_values, rest_values)) =
                (columns.as_chunks::<4>(), values.as_chunks::<4>());
            let mut products = [0.0; 4];
            for (columns, values) in quads.iter().zip(quad_values) {
                for at in 0..4 {
                    products[at] += term(columns[at], values[at]);
                }
            }
            for (&column, &value) in rest.iter().zip(rest_values) {
                products[0] += term(column, value);
            }
            let weight = weigh(number, (products[0] + products[1]) + (products[2] + products[3]));
            for (&column, &value) in columns.iter().zip(values) {
                // SAFETY: as above.
                *unsafe { sums.get_unchecked_mut(column as usize) } += weight * value;
            }
        }
    }
}
