//! Preconditioned conjugate gradients, for the linear systems inside one step of the engine.

use crate::simd::{self, bulk};

/// Writes a matrix's product with its first argument to its second.
pub(crate) type Product<'p> = &'p mut dyn FnMut(&[f64], &mut [f64]);

/// Solves `matrix·solution = residual` until the residual's L1 norm has fallen to `forcing` of its
/// first, or `more` says no to the next product. Returns the number of products.
pub(crate) fn solve(
    matrix: Product<'_>,
    precondition: Product<'_>,
    mut residual: Vec<f64>,
    solution: &mut [f64],
    forcing: f64,
    more: &dyn Fn(u64) -> bool,
) -> u64 {
    let goal = forcing * simd::absolute_sum(&residual);
    let more = |products, residual: &[f64]| simd::absolute_sum(residual) > goal && more(products);
    iterate(matrix, precondition, &mut residual, solution, 0.0, &more).0
}

/// The same, until the preconditioned residual has shrunk by `accuracy`, or `more` says no when told
/// the products so far and the residual. Also returns whether it ended so, and not by a breakdown.
pub(crate) fn iterate(
    matrix: Product<'_>,
    precondition: Product<'_>,
    residual: &mut [f64],
    solution: &mut [f64],
    accuracy: f64,
    more: &dyn Fn(u64, &[f64]) -> bool,
) -> (u64, bool) {
    let (mut search, mut product) = (vec![0.0; solution.len()], vec![0.0; solution.len()]);
    let (mut products, mut last_size, mut first_size) = (0, f64::INFINITY, None);
    solution.fill(0.0);
    while more(products, residual) {
        precondition(residual, &mut product);
        let size = bulk::dot(residual, &product);
        if size <= accuracy * accuracy * *first_size.get_or_insert(size) {
            break;
        }
        search.iter_mut().zip(&product).for_each(|(p, z)| *p = z + size / last_size * *p);
        matrix(&search, &mut product);
        products += 1;
        let length = size / bulk::dot(&search, &product);
        if !(length > 0.0 && length.is_finite()) {
            return (products, false);
        }
        bulk::axpy(length, &search, solution);
        bulk::axpy(-length, &product, residual);
        last_size = size;
    }
    (products, true)
}
