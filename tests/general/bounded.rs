//! A user's blocks that keep to bounds, which momentum does not know of.

use slalom::engine::{Problem, minimize};
use slalom::{Method, Result, Settings};

use super::support::*;
use crate::seeds::for_seeds;

/// `½‖Ax − b‖²` on `x ≥ 0`, one variable a block.
struct NonNegative(Dense, Vec<f64>);

impl NonNegative {
    fn gradient(&self, x: &[f64]) -> Vec<f64> {
        self.0.tr_mul(&(&self.0 * column(x) - column(&self.1))).data.into()
    }
}

impl Problem for NonNegative {
    fn blocks(&self) -> Vec<usize> {
        vec![1; self.0.ncols()]
    }
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64> {
        gradient.copy_from_slice(&self.gradient(x));
        Ok((&self.0 * column(x) - column(&self.1)).norm_squared() / 2.0)
    }
    fn minimize_block(&mut self, j: usize, x: &mut [f64]) -> Result<Option<f64>> {
        x[j] = (x[j] - self.gradient(x)[j] / self.0.column(j).norm_squared()).max(0.0);
        Ok(None)
    }
    /// The projected gradient, which takes no notice of a negative entry.
    fn error(&mut self, x: &[f64], gradient: &[f64]) -> Result<f64> {
        let projected = x.iter().zip(gradient).map(|(&x, &g)| if x > 0.0 { g } else { g.min(0.0) });
        Ok(projected.map(|g| g * g).sum::<f64>().sqrt())
    }
}

#[test]
fn the_answer_keeps_to_the_bounds_and_meets_the_optimality_conditions() {
    for_seeds(|random| {
        let (columns, method) =
            (random.usize(2..10), Method::ALL[random.usize(..Method::ALL.len())]);
        let mut problem = NonNegative(
            random_matrix(random, 20, columns).add_scalar(0.5),
            random_vector(random, 20),
        );
        let (x, report) = minimize(&mut problem, &Settings::default().method(method)).unwrap();
        assert!(report.converged(), "{method}: {report:?}");
        let optimal = |(&x, g): (&f64, f64)| x >= 0.0 && g >= -1e-6 && (x == 0.0 || g <= 1e-6);
        assert!(x.iter().zip(problem.gradient(&x)).all(optimal), "{method}: {x:?}");
    });
}
