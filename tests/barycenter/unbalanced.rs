//! Unbalanced barycenters, against plain scaling iterations and closed forms.

use slalom::problem::barycenter::Solution;
use slalom::{Barycenter, Cost, Grid, Matrix, Method, Settings, Status};

use super::plain::{Plain, bell, distance, log_sum, pictures, power_of_ten};
use crate::seeds::for_seeds;

const INF: f64 = f64::INFINITY;

impl Plain {
    fn with_totals(mut self, totals: &[f64]) -> Self {
        for (measure, total) in self.measures.iter_mut().zip(totals) {
            measure.iter_mut().for_each(|mass| *mass *= total);
        }
        self
    }

    /// The scaling iterations of Chizat et al., in the log domain.
    fn scalings(&self, reg: f64, penalties: [f64; 2]) -> Vec<f64> {
        let ([rows, columns], width) = (penalties.map(|rho| 1.0 / (1.0 + reg / rho)), self.columns);
        let (mut v, mut last) = (vec![vec![0.0; width]; self.costs.len()], vec![0.0; width]);
        for _ in 0..100_000 {
            let product = |((costs, measure), v): ((&Vec<f64>, &Vec<f64>), &Vec<f64>)| {
                let sums = costs
                    .chunks(width)
                    .map(|row| log_sum(row.iter().zip(v).map(|(c, v)| v - c / reg)));
                let u: Vec<f64> = sums.zip(measure).map(|(sum, a)| rows * (a.ln() - sum)).collect();
                let column = |j| {
                    log_sum(
                        costs
                            .chunks(width)
                            .zip(&u)
                            .map(move |(row, u): (&[f64], _)| u - row[j] / reg),
                    )
                };
                (0..width).map(column).collect::<Vec<f64>>()
            };
            let logs: Vec<_> = self.costs.iter().zip(&self.measures).zip(&v).map(product).collect();
            let mean = |j: usize| {
                let terms = logs.iter().zip(&self.weights).map(|(logs, w)| (logs[j], w));
                match 1.0 - columns {
                    0.0 => terms.map(|(log, w)| w * log).sum(),
                    power => log_sum(terms.map(|(log, w)| w.ln() + power * log)) / power,
                }
            };
            let log_q: Vec<f64> = (0..width).map(mean).collect();
            let scale =
                |logs: &Vec<f64>| logs.iter().zip(&log_q).map(|(t, q)| columns * (q - t)).collect();
            v = logs.iter().map(scale).collect();
            let q: Vec<f64> = log_q.iter().map(|log| log.exp()).collect();
            if distance(&q, &last) < 1e-13 {
                return q;
            }
            last = q;
        }
        panic!("the reference did not converge");
    }

    /// The objective of a solution's dense plans, and the dual value of its potentials.
    fn values(&self, solution: &Solution<'_>, reg: f64, [first, second]: [f64; 2]) -> [f64; 2] {
        let kl = |p: f64, q: f64| if p > 0.0 { p * (p / q.max(1e-320)).ln() - p + q } else { q };
        let (mut primal, mut dual, width) = (0.0, 0.0, self.columns);
        for (l, g) in solution.potentials().chunks(width).enumerate() {
            let (plan, weight) = (solution.plan(l).unwrap().to_dense().unwrap(), self.weights[l]);
            let used = plan.iter().zip(&self.costs[l]).filter(|pair| *pair.0 > 0.0);
            primal += weight * used.map(|(p, c)| p * (c + reg * (p.ln() - 1.0))).sum::<f64>();
            for ((row, costs), &a) in
                plan.chunks(width).zip(self.costs[l].chunks(width)).zip(&self.measures[l])
            {
                let open = (0..width)
                    .filter(|&j| solution.barycenter()[j] > 0.0 || g[j] != 0.0 || costs[j] < 1e29);
                let log = log_sum(open.map(|j| (g[j] - costs[j]) / reg));
                let best = ((first * a.ln() + reg * log) / (first + reg)).exp();
                primal += weight * first * kl(row.iter().sum(), a);
                dual += weight * (first * a - (first + reg) * best);
            }
            for (j, &q) in solution.barycenter().iter().enumerate() {
                primal += weight * second * kl(plan.iter().skip(j).step_by(width).sum(), q);
            }
        }
        [primal, dual]
    }
}

#[test]
fn every_method_agrees_with_plain_scalings_whichever_side_is_relaxed() {
    let plain = Plain::random(&mut fastrand::Rng::with_seed(1), &[7, 12, 3], 9)
        .with_totals(&[1.0, 5.0, 0.3]);
    for penalties in [[0.5, 0.5], [0.02, 3.0], [1.0, INF], [INF, 1.0]] {
        let expected = plain.scalings(0.05, penalties);
        let problem = plain.problem().unbalanced(penalties[0], penalties[1]).unwrap();
        for &method in Method::ALL {
            let solution =
                problem.solve(0.05, &Settings::default().tol(1e-10).method(method)).unwrap();
            assert!(
                solution.report().converged(),
                "{method} {penalties:?} {:?}",
                solution.report()
            );
            assert!(distance(solution.barycenter(), &expected) < 1e-8, "{method} {penalties:?}");
        }
    }
}

#[test]
fn a_grid_agrees_with_plain_scalings_and_resumes() {
    let (grid, weights) = (Cost::from(Grid::new(&[9, 9]).unwrap()), [0.5, 0.2, 0.3]);
    let plain = Plain::on(&pictures(9), &grid, &weights).with_totals(&[2.0, 1.0, 7.0]);
    let problem = Barycenter::new(&plain.measures, grid).unwrap().weights(&weights).unwrap();
    let problem = problem.unbalanced(0.1, 0.1).unwrap();
    let solution = problem.solve(0.01, &Settings::default().tol(1e-10)).unwrap();
    assert!(distance(solution.barycenter(), &plain.scalings(0.01, [0.1; 2])) < 1e-8);
    let again =
        problem.solve(0.01, &Settings::default().warm_start(solution.potentials())).unwrap();
    assert!(again.report().converged() && again.report().iterations == 0);
    let short = problem.solve(0.01, &Settings::default().max_iter(2)).unwrap();
    assert_eq!(short.report().status, Status::IterationLimit);
}

/// The shapes are then those of the balanced problem, and the root of the total is the mean root.
#[test]
fn large_penalties_give_the_balanced_shape_in_few_passes() {
    let (grid, shapes) = (Grid::new(&[100]).unwrap(), [bell(100, 0.3, 0.05), bell(100, 0.7, 0.1)]);
    let measures = [shapes[0].clone(), shapes[1].iter().map(|mass| 9.0 * mass).collect()];
    let problem = Barycenter::new(&measures, grid).unwrap();
    let solution =
        problem.clone().unbalanced(1e4, 1e4).unwrap().solve(1e-3, &Settings::default()).unwrap();
    assert!(
        solution.report().converged() && solution.report().passes < 300,
        "{:?}",
        solution.report()
    );
    // Each measure counts for its weight times the mass that it sends.
    let balanced = problem.weights(&[1.0, 3.0]).unwrap().solve(1e-3, &Settings::default()).unwrap();
    let expected: Vec<f64> = balanced.barycenter().iter().map(|mass| 4.0 * mass).collect();
    assert!(distance(solution.barycenter(), &expected) < 0.2);
    assert!((solution.barycenter().iter().sum::<f64>() - 4.0).abs() < 1e-3);
}

#[test]
fn mass_with_nowhere_to_go_vanishes_unless_its_rows_are_exact() {
    let problem =
        Barycenter::new(&[[1.0, 2.0]], Matrix::row_major(&[INF; 4], 2, 2).unwrap()).unwrap();
    let solve = |rho| {
        problem.clone().unbalanced(rho, 1.0).unwrap().solve(0.1, &Settings::default()).unwrap()
    };
    let vanished = solve(2.0);
    assert!(
        vanished.report().converged()
            && vanished.barycenter() == [0.0; 2]
            && vanished.objective() == 6.0
    );
    assert_eq!(solve(INF).report().status, Status::Infeasible);
}

/// Weak duality: a feasible dual value that meets the plans' objective proves them optimal.
#[test]
fn unbalanced_answers_close_the_duality_gap() {
    for_seeds(|random| {
        let rows: Vec<usize> = (0..random.usize(1..6)).map(|_| random.usize(1..12)).collect();
        let (columns, unit) = (random.usize(1..12), power_of_ten(random, -8.0, 8.0));
        let totals: Vec<f64> =
            rows.iter().map(|_| unit * power_of_ten(random, -1.0, 1.0)).collect();
        let mut plain = Plain::random(random, &rows, columns).with_totals(&totals);
        let price = [INF, 1e30, 1e6, 0.0, 0.0][random.usize(..5)];
        let costs = plain.costs.iter_mut().flat_map(|costs| costs.iter_mut().enumerate());
        costs
            .filter(|(at, _)| price > 0.0 && at % columns > 0 && random.f64() < 0.4)
            .for_each(|(_, c)| *c = price);
        let (reg, penalties) =
            (power_of_ten(random, -3.0, 0.0), [(); 2].map(|()| power_of_ten(random, -2.0, 3.0)));
        let problem = plain.problem().unbalanced(penalties[0], penalties[1]).unwrap();
        let solution = problem.solve(reg, &Settings::default().max_iter(20_000)).unwrap();
        assert!(
            solution.report().converged(),
            "{:?} {reg} {penalties:?} {}",
            solution.report(),
            plain.kind()
        );

        let shares =
            |j: usize| plain.weights.iter().zip(solution.potentials()[j..].iter().step_by(columns));
        let feasible =
            |j| shares(j).map(|(w, g)| w * (-g / penalties[1]).exp()).sum::<f64>() < 1.0 + 1e-9;
        let [primal, dual] = plain.values(&solution, reg, penalties);
        let size = (penalties[0] + penalties[1]) * 10.0 * unit + primal.abs();
        assert!(
            (0..columns).all(feasible) && (primal - dual).abs() < 1e-6 * size,
            "{primal} {dual}"
        );
        assert!(
            (solution.objective() - primal).abs() < 1e-9 * size,
            "{primal} {}",
            solution.objective()
        );
    });
}
