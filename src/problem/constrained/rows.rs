//! What is learnt of the rows before a solve, and a view of some of them.

use std::sync::{Mutex, PoisonError};

use super::Objective;
use super::primal::{apply, apply_transpose};
use crate::operator::{LinearOperator, MatrixFree, probe};
use crate::{Error, Result};

/// Products that estimate the row norms of a matrix-free operator, to about a fifth.
const NORM_PROBES: u64 = 16;
/// Products that bound the size of a matrix-free operator's terms from below.
const TERM_PROBES: u64 = 2;

/// One pass over the entries.
#[derive(Default)]
pub(super) struct Survey {
    /// Each row's norm, and its largest and least entries in size. Without entries the first is an
    /// estimate, and the others are its root mean square.
    pub norms: Vec<f64>,
    pub largest: Vec<f64>,
    pub least: Vec<f64>,
    /// The variables' bounds, and the values that each row can take within them.
    pub bounds: Vec<(f64, f64)>,
    pub ranges: Vec<(f64, f64)>,
    /// No `x` that meets the rows has `‖x‖∞` below this.
    pub least_extent: f64,
    /// Whether no term of `Ax` can be negative, so that `|A||x| = Ax`.
    pub same_signs: bool,
    /// The entries other than 0, if the operator knows them, and the most in one column.
    pub entries: Option<usize>,
    pub tallest: usize,
    /// The products in one assembly of `A Aᵀ`.
    pub pairs: f64,
}

impl Survey {
    /// `nearest` gives the least size that each row may have.
    pub fn new(
        operator: &dyn LinearOperator,
        objective: &dyn Objective,
        nearest: &dyn Fn(usize) -> f64,
    ) -> Result<Self> {
        let (rows, columns) = operator.shape();
        let bounds: Vec<_> = (0..columns).map(|j| objective.bounds(j)).collect();
        let (mut squares, mut largest) = (vec![0.0; rows], vec![0_f64; rows]);
        let (mut least, mut ranges) = (vec![f64::INFINITY; rows], vec![(0.0, 0.0); rows]);
        let (mut heights, mut fault, mut same_signs) = (vec![0_u32; columns], None, true);
        let known = operator.visit_entries(&mut |i, j, a| {
            if !(a.is_finite() && i < rows && j < columns) {
                fault.get_or_insert((i, j, a));
            } else if a != 0.0 {
                let (lower, upper) = bounds[j];
                let (low, high) =
                    if a > 0.0 { (a * lower, a * upper) } else { (a * upper, a * lower) };
                ranges[i] = (ranges[i].0 + low, ranges[i].1 + high);
                largest[i] = if a.abs() > largest[i] { a.abs() } else { largest[i] };
                least[i] = if a.abs() < least[i] { a.abs() } else { least[i] };
                squares[i] += a * a;
                same_signs &= low >= 0.0;
                heights[j] += 1;
            }
        });
        if let Some((i, j, a)) = fault {
            let place = format!("the entry at row {i}, column {j} of {rows} by {columns}");
            return Err(Error::invalid("matrix", format!("{place} is {a}")));
        }
        if let Some(i) = (0..rows).find(|&i| !squares[i].is_normal() && largest[i] > 0.0) {
            let reason = format!("the squares of row {i} leave the range of f64; rescale it");
            return Err(Error::invalid("matrix", reason));
        }
        let root = (columns as f64).sqrt().max(1.0);
        let mut norms: Vec<f64> = squares.iter().map(|square| square.sqrt()).collect();
        if !known {
            norms = estimate_norms(operator)?;
            largest = norms.iter().map(|norm| norm / root).collect();
            least.clone_from(&largest);
            let reach = |norm: &f64| if *norm > 0.0 { f64::INFINITY } else { 0.0 };
            ranges = norms.iter().map(|norm| (-reach(norm), reach(norm))).collect();
        }
        let extents = (0..rows).filter(|&i| norms[i] > 0.0).map(|i| nearest(i) / (root * norms[i]));
        let heights = || heights.iter().map(|&height| height as usize);
        Ok(Self {
            least_extent: extents.fold(0.0, f64::max),
            same_signs: same_signs && known,
            entries: known.then(|| heights().sum()),
            tallest: heights().max().unwrap_or(0),
            pairs: heights().map(|height| (height as f64).powi(2) / 2.0).sum(),
            norms,
            largest,
            least,
            bounds,
            ranges,
        })
    }

    /// Whether one column alone would fill `A D Aᵀ` with several times the entries of `A`.
    pub fn has_dense_column(&self) -> bool {
        self.entries.is_some_and(|entries| self.tallest.pow(2) > 8 * entries.max(200))
    }
}

/// `|A||vector|` or `|A|ᵀ|vector|`. Without entries, a lower bound from products with random signs.
pub(super) fn absolute_product(
    operator: &dyn LinearOperator,
    vector: &[f64],
    transposed: bool,
) -> Result<Vec<f64>> {
    let (rows, columns) = operator.shape();
    let mut sizes = vec![0.0; if transposed { columns } else { rows }];
    let known = match transposed {
        true => operator.visit_entries(&mut |i, j, a| sizes[j] += (a * vector[i]).abs()),
        false => operator.visit_entries(&mut |i, j, a| sizes[i] += (a * vector[j]).abs()),
    };
    for seed in 0..if known { 0 } else { TERM_PROBES } {
        let shaken: Vec<f64> = vector.iter().zip(probe(seed)).map(|(v, z)| v * z).collect();
        let mut product = vec![0.0; sizes.len()];
        (if transposed { apply_transpose } else { apply })(operator, &shaken, &mut product)?;
        sizes.iter_mut().zip(&product).for_each(|(size, p)| *size = size.max(p.abs()));
    }
    Ok(sizes)
}

/// `E (A z)ᵢ² = ‖aᵢ‖² E zⱼ²` for independent `zⱼ`, and `E zⱼ² = 1/3` on `[−1, 1]`.
fn estimate_norms(operator: &dyn LinearOperator) -> Result<Vec<f64>> {
    let (rows, columns) = operator.shape();
    let (mut squares, mut product) = (vec![0.0; rows], vec![0.0; rows]);
    for seed in 0..NORM_PROBES {
        if !apply(operator, &probe(seed).take(columns).collect::<Vec<_>>(), &mut product)? {
            return Err(Error::NotFinite { what: "the operator's product" });
        }
        squares.iter_mut().zip(&product).for_each(|(square, entry)| *square += entry * entry);
    }
    Ok(squares.iter().map(|square| (3.0 * square / NORM_PROBES as f64).sqrt()).collect())
}

/// Some rows of a matrix-free operator. Each product costs a whole one.
pub(super) fn select<'a>(
    operator: &'a dyn LinearOperator,
    rows: &[usize],
) -> impl LinearOperator + use<'a> {
    let (height, columns) = operator.shape();
    let padded = || (rows.to_vec(), Mutex::new(vec![0.0; height]));
    let ((picked, all), (placed, spread)) = (padded(), padded());
    MatrixFree::new(
        (rows.len(), columns),
        move |x, out| {
            let mut all = all.lock().unwrap_or_else(PoisonError::into_inner);
            operator.apply(x, &mut all)?;
            out.iter_mut().zip(&picked).for_each(|(out, &i)| *out = all[i]);
            Ok(())
        },
        move |y, out| {
            let mut spread = spread.lock().unwrap_or_else(PoisonError::into_inner);
            y.iter().zip(&placed).for_each(|(y, &i)| spread[i] = *y);
            operator.apply_transpose(&spread, out)
        },
    )
}
