//! Gradients, against finite differences.

use fastrand::Rng;
use slalom::{Metric, Points, Transport};

use super::case::EXACT;
use super::*;

/// Large enough that the objective is not too curved for differences where a weight is zero.
const REG: f64 = 0.4;

/// The weights and then the points of both sides.
type Inputs = [Vec<f64>; 4];

#[derive(Clone, Copy, Debug)]
struct Setup {
    metric: Metric,
    penalties: [f64; 2],
    normalize: bool,
    divergence: bool,
}

impl Setup {
    /// The value, and its gradient with respect to each input.
    fn solve(self, [a, b, x, y]: &Inputs) -> (f64, Inputs) {
        let width = x.len() / a.len();
        let points =
            Points::new(rows(x, width), rows(y, width)).unwrap().metric(self.metric).unwrap();
        let problem = Transport::new(a, b, points).unwrap();
        let problem = problem.unbalanced(self.penalties[0], self.penalties[1]).unwrap();
        let problem = if self.normalize { problem.normalize() } else { problem };
        let (value, weights, points) = if self.divergence {
            let answer = problem.divergence(REG, &tol(1e-12)).unwrap();
            (answer.value(), answer.weight_gradients(), answer.point_gradients().unwrap())
        } else {
            let answer = problem.solve(REG, &tol(1e-12)).unwrap();
            (answer.objective(), answer.weight_gradients(), answer.point_gradients().unwrap())
        };
        (value, [weights.0, weights.1, points.0, points.1])
    }

    /// Compares slopes along `direction`. The differences are one-sided, so weights may be zero.
    fn assert_slope(self, inputs: &Inputs, direction: &Inputs) {
        let (value, gradients) = self.solve(inputs);
        let moved = |by: f64| {
            let step =
                |k: usize| inputs[k].iter().zip(&direction[k]).map(|(x, d)| x + by * d).collect();
            self.solve(&[0, 1, 2, 3].map(step)).0
        };
        let measured = (4.0 * moved(1e-5) - moved(2e-5) - 3.0 * value) / 2e-5;
        let claimed = dot(&direction.concat(), &gradients.concat());
        assert!(
            (measured - claimed).abs() < 1e-5 * (1.0 + claimed.abs()),
            "{self:?}: {measured} {claimed}"
        );
    }
}

#[test]
fn gradients_match_finite_differences() {
    let rng = &mut Rng::with_seed(1);
    let kinds = [
        (EXACT, false),
        (EXACT, true),
        ([0.5, 0.5], false),
        ([0.3, 2.0], true),
        ([f64::INFINITY, 0.4], false),
        ([0.4, f64::INFINITY], false),
    ];
    for (&metric, width) in Metric::ALL.iter().flat_map(|metric| [(metric, 2), (metric, 10)]) {
        for ((penalties, normalize), divergence) in
            kinds.into_iter().flat_map(|kind| [(kind, false), (kind, true)])
        {
            let setup = Setup { metric, penalties, normalize, divergence };
            let tied = penalties == EXACT && !normalize;
            // Coordinates that are all well apart keep clear of the cityblock metric's kinks.
            let step = 1.0 / (6 * width * width) as f64;
            let mut x: Vec<f64> = (1..=12 * width).map(|at| at as f64 * step).collect();
            rng.shuffle(&mut x);
            let y = x.split_off(6 * width);
            let mut inputs = [weights(rng, 6), weights(rng, 6), x, y];
            for (side, total) in [2.0, if tied { 2.0 } else { 0.7 }].into_iter().enumerate() {
                inputs[side][2] += std::mem::take(&mut inputs[side][side]);
                inputs[side].iter_mut().for_each(|weight| *weight *= total);
            }
            for moved in 0..4 {
                let mut direction = inputs.clone().map(|input| vec![0.0; input.len()]);
                direction[moved] = weights(rng, inputs[moved].len());
                if tied && moved < 2 {
                    direction[1 - moved] = weights(rng, 6);
                }
                setup.assert_slope(&inputs, &direction);
            }
        }
    }
}

#[test]
fn a_certified_plan_pulls_along_its_entries() {
    let rng = &mut Rng::with_seed(2);
    let (a, b, x, y) = (weights(rng, 5), weights(rng, 7), uniform(rng, 5), uniform(rng, 7));
    let problem = Transport::new(&a, &b, Points::new(rows(&x, 1), rows(&y, 1)).unwrap()).unwrap();
    for method in [slalom::Method::Aam, slalom::Method::AamLineSearch] {
        let solution = problem.certify(1e-2, &tol(1e-6).method(method)).unwrap();
        let mut expected = [vec![0.0; 5], vec![0.0; 7]];
        for (at, mass) in solution.plan().to_dense().unwrap().into_iter().enumerate() {
            let pull = 2.0 * mass * (x[at / 7] - y[at % 7]);
            expected[0][at / 7] += pull;
            expected[1][at % 7] -= pull;
        }
        let (source, target) = solution.point_gradients().unwrap();
        assert_all_near(&[source, target].concat(), &expected.concat(), 1e-12);
    }
}

#[test]
fn mass_that_cannot_move_costs_its_penalty() {
    let problem = Transport::new(&[1.0, 1.0], &[3.0], rows(&[0.0, f64::INFINITY], 1)).unwrap();
    let solution = problem.unbalanced(0.5, 0.5).unwrap().solve(REG, &tol(1e-9)).unwrap();
    assert_near(solution.weight_gradients().0[1], 0.5 + REG * 3.0, 1e-12);
    assert_eq!(solution.point_gradients().unwrap_err().argument(), Some("cost"));
}

#[test]
fn the_gradients_of_the_cost_and_of_the_plan_match_finite_differences() {
    let rng = &mut Rng::with_seed(3);
    let kinds = [EXACT, [0.5, 2.0], [f64::INFINITY, 0.4], [0.4, f64::INFINITY]];
    for (penalties, of_plan) in kinds.into_iter().flat_map(|kind| [(kind, false), (kind, true)]) {
        let (mut inputs, slopes) =
            ([weights(rng, 5), weights(rng, 7), uniform(rng, 35)], uniform(rng, 35));
        (inputs[0][1], inputs[1][2], inputs[2][3]) = (0.0, 0.0, f64::INFINITY);
        let solve = |[a, b, entries]: &[Vec<f64>; 3]| {
            let problem = Transport::new(a, b, rows(entries, 7)).unwrap().normalize();
            let problem = problem.unbalanced(penalties[0], penalties[1]).unwrap();
            let solution = problem.solve(REG, &tol(1e-13)).unwrap();
            let (value, found) = if of_plan {
                let value = dot(&solution.plan().to_dense().unwrap(), &slopes);
                (value, solution.plan_sensitivity(rows(&slopes, 7), &tol(1e-10)).unwrap())
            } else {
                (solution.cost(), solution.cost_sensitivity(&tol(1e-10)).unwrap())
            };
            assert!(found.report().converged());
            let (source, target) = found.weight_gradients();
            (value, [source, target, found.matrix_gradient().unwrap()])
        };
        let (value, gradients) = solve(&inputs);
        for (input, gradient) in gradients.iter().enumerate() {
            let direction = weights(rng, gradient.len());
            let moved = |by: f64| {
                let mut moved = inputs.clone();
                moved[input].iter_mut().zip(&direction).for_each(|(x, d)| *x += by * d);
                solve(&moved).0
            };
            let measured = (4.0 * moved(1e-5) - moved(2e-5) - 3.0 * value) / 2e-5;
            assert_near(dot(&direction, gradient), measured, 1e-6);
        }
    }
}

#[test]
fn the_gradient_of_the_cost_has_the_same_bits_on_any_threads() {
    let rng = &mut Rng::with_seed(4);
    let (a, x, y) = (weights(rng, 400), uniform(rng, 800), uniform(rng, 800));
    let problem = Transport::new(&a, &a, Points::new(rows(&x, 2), rows(&y, 2)).unwrap()).unwrap();
    let solution = problem.solve(0.01, &tol(1e-9)).unwrap();
    assert_same_bits(|| {
        solution.cost_sensitivity(&tol(1e-9)).unwrap().point_gradients().unwrap().0
    });
}
