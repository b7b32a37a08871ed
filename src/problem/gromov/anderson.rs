//! Anderson's acceleration of a fixed point: the mix of the last steps with the least residual.

use std::collections::VecDeque;

use super::table::{Table, dot, sum_rows};

/// Steps remembered. More model more slow directions, and each takes the room of one state.
const DEPTH: usize = 5;
/// Added to the diagonal, relatively, since steps that are nearly parallel say little.
const RIDGE: f64 = 1e-6;

/// How one step changed the damped iteration's next state, and the weighed residual. Each is over
/// the length of the latter, so single precision holds it whatever the units.
struct Step {
    next: Vec<f32>,
    residual: Vec<f32>,
    /// The residual's products with those of the steps up to this one, the latest first.
    products: Vec<f64>,
}

#[derive(Default)]
pub(super) struct Anderson {
    /// The latest first.
    steps: VecDeque<Step>,
}

impl Anderson {
    pub fn clear(&mut self) {
        self.steps.clear();
    }

    /// Remembers the changes that a step made.
    pub fn record(&mut self, next: &Table, residual: &Table) {
        let length = super::table::inner(residual, residual).sqrt();
        if length == 0.0 {
            return;
        }
        self.steps.truncate(DEPTH - 1);
        let [next, change] = [next, residual]
            .map(|table| table.values.iter().map(|x| (x / length) as f32).collect());
        self.steps.push_front(Step { next, residual: change, products: Vec::new() });
        self.steps[0].products = self.products(residual).iter().map(|x| x / length).collect();
    }

    fn products(&self, residual: &Table) -> Vec<f64> {
        let Table { rows, columns, .. } = *residual;
        let product = |step: &Step| {
            sum_rows(rows, columns, |i| {
                dot(&step.residual[i * columns..][..columns], residual.row(i))
            })
        };
        self.steps.iter().map(product).collect()
    }

    /// Corrects the `next` state of an iteration with this weighed `residual`, if there are steps.
    pub fn correct(&self, next: &mut Table, residual: &Table) -> bool {
        let (count, mut shares) = (self.steps.len(), self.products(residual));
        let entry = |i: usize, j: usize| {
            self.steps[i.min(j)].products[i.abs_diff(j)] + if i == j { RIDGE } else { 0.0 }
        };
        let mut gram: Vec<Vec<_>> =
            (0..count).map(|i| (0..count).map(|j| entry(i, j)).collect()).collect();
        // Gauss-Jordan, which a positive definite matrix allows without pivots.
        for at in 0..count {
            let pivot = gram[at].clone();
            for other in (0..count).filter(|&other| other != at) {
                let factor = gram[other][at] / pivot[at];
                gram[other].iter_mut().zip(&pivot).for_each(|(x, pivot)| *x -= factor * pivot);
                shares[other] -= factor * shares[at];
            }
        }
        if count == 0 || !(0..count).all(|at| gram[at][at] > 0.0) {
            return false;
        }
        next.update(|i, row| {
            for (at, step) in self.steps.iter().enumerate() {
                let (share, change) = (shares[at] / gram[at][at], &step.next[i * row.len()..]);
                row.iter_mut().zip(change).for_each(|(x, &change)| *x -= share * f64::from(change));
            }
        });
        true
    }
}
