//! Seeded random problems.

use fastrand::Rng;
use slalom::{Barycenter, Cost, Grid, Method, Settings, Status};

use super::plain::{Plain, distance, power_of_ten, unit};
use crate::seeds::for_seeds;

/// Up to nine measures, on one cost or each on its own.
fn ordinary(random: &mut Rng) -> Plain {
    let (count, columns, common) = (random.usize(1..10), random.usize(1..14), random.bool());
    let mut rows: Vec<usize> = (0..count).map(|_| random.usize(1..14)).collect();
    if common {
        rows = vec![rows[0]; count];
    }
    let mut plain = Plain::random(random, &rows, columns);
    if common {
        plain.costs = vec![plain.costs[0].clone(); count];
    }
    plain
}

/// Scales each value by as little as 1e-30.
fn scatter(random: &mut Rng, values: &mut Vec<f64>) {
    *values = unit(values.iter().map(|value| value * power_of_ten(random, -30.0, 0.0)));
}

/// With some of: masses or weights from 1e-30 to 1, a weight of zero, tied or negative costs, and
/// pairs that are forbidden or cost 1e30. The first column stays open, so there is a barycenter.
fn awkward(random: &mut Rng) -> Plain {
    let mut plain = ordinary(random);
    match random.u8(..5) {
        0 => plain.measures.iter_mut().for_each(|measure| scatter(random, measure)),
        1 => scatter(random, &mut plain.weights),
        2 if plain.weights.len() > 1 => {
            plain.weights = unit(std::iter::once(0.0).chain(plain.weights[1..].iter().copied()));
        }
        _ => {}
    }
    let (kind, seed) = (random.u8(..8), random.u64(..));
    for costs in &mut plain.costs {
        let mut random = Rng::with_seed(seed);
        for (at, cost) in costs.iter_mut().enumerate() {
            let barred = at % plain.columns > 0 && random.f64() < 0.3;
            *cost = match kind {
                0 => (2.0 * *cost).round() / 2.0,
                1 => *cost - 0.7,
                2 if barred => f64::INFINITY,
                3 if barred => 1e30,
                _ => *cost,
            };
        }
    }
    plain
}

#[test]
fn converged_plans_survive_an_independent_check() {
    for_seeds(|random| {
        let (plain, reg, tol) =
            (awkward(random), power_of_ten(random, -4.0, 1.0), power_of_ten(random, -9.0, -3.0));
        let method = if random.bool() { Method::Aam } else { Method::ALL[random.usize(..5)] };
        let limit = if method == Method::Aam { 20_000 } else { 1000 };
        let solution = plain
            .problem()
            .solve(reg, &Settings::default().tol(tol).method(method).max_iter(limit))
            .unwrap();
        let ([error, cost, _], report) = (plain.audit(&solution), solution.report());
        assert!(
            report.converged() || method != Method::Aam,
            "{report:?} {reg} {tol} {}",
            plain.kind()
        );
        assert!(!report.converged() || error <= tol + 1e-14);
        assert!(report.status != Status::Infeasible, "{report:?}");
        assert!((error - solution.marginal_error()).abs() < 1e-11);
        assert!((cost - solution.cost()).abs() < 1e-10, "{cost} {}", solution.cost());
    });
}

#[test]
fn bounds_survive_an_independent_check() {
    for_seeds(|random| {
        let (plain, eps) = (awkward(random), power_of_ten(random, -5.0, -1.0));
        let solution = plain.problem().certify(eps, &Settings::default().max_iter(20_000)).unwrap();
        let (lower, upper) = (solution.lower().unwrap(), solution.upper().unwrap());
        let barred = plain.costs.iter().flatten().any(|&cost| cost >= 1e30);
        assert!(
            solution.report().converged() && upper - lower <= eps,
            "{:?} {eps} {}",
            solution.report(),
            plain.kind()
        );
        let [error, cost, _] = plain.audit(&solution);
        assert!(error < 1e-9 && cost <= upper + 1e-10, "{error} {cost} {upper}");
        if !barred {
            assert!(lower <= plain.dual_value(solution.potentials()) + 1e-13);
        }
    });
}

#[test]
fn bounds_hold_the_optimum_found_by_brute_force() {
    for_seeds(|random| {
        let (points, columns, barred) =
            (random.usize(1..6), random.usize(1..8), random.f64() - 0.5);
        let mut plain = Plain::random(random, &[points; 2], columns);
        plain.measures = vec![unit(vec![1.0; points]); 2];
        plain
            .costs
            .iter_mut()
            .flatten()
            .filter(|_| random.f64() < barred)
            .for_each(|cost| *cost = f64::INFINITY);
        let (exact, solution) = (
            plain.best_pairing(),
            plain.problem().certify(1e-3, &Settings::default().max_iter(20_000)).unwrap(),
        );
        if exact.is_finite() {
            assert!(solution.report().converged(), "{:?}", solution.report());
            assert!(
                solution.lower().unwrap() <= exact + 1e-15
                    && exact <= solution.upper().unwrap() + 1e-15
            );
        } else {
            assert_eq!(solution.report().status, Status::Infeasible);
        }
    });
}

#[test]
fn permuting_shifting_and_scaling_change_nothing() {
    for_seeds(|random| {
        let (plain, reg) = (ordinary(random), power_of_ten(random, -2.5, 0.0));
        let (scale, shift) = ([1e-12, 1.0, 1e12][random.usize(..3)], 2e3 * (random.f64() - 0.5));
        // Reversing a cost reverses both its rows and its columns.
        let mut moved = plain.clone();
        moved.costs.iter_mut().flatten().for_each(|cost| *cost = scale * (*cost + shift));
        for lists in [&mut moved.costs, &mut moved.measures] {
            lists.reverse();
            lists.iter_mut().for_each(|list| list.reverse());
        }
        moved.weights.reverse();
        let settings = Settings::default().tol(1e-9);
        let (first, second) = (
            plain.problem().solve(reg, &settings).unwrap(),
            moved.problem().solve(scale * reg, &settings).unwrap(),
        );
        assert!(first.report().converged() && second.report().converged(), "{:?}", second.report());
        let restored: Vec<f64> = second.barycenter().iter().rev().copied().collect();
        assert!(distance(first.barycenter(), &restored) < 1e-6);
        assert!((second.objective() / scale - shift - first.objective()).abs() < 1e-6);
    });
}

#[test]
fn grids_converge_plain_and_debiased() {
    for_seeds(|random| {
        let longest = [40, 9, 5][random.usize(..3)];
        let shape: Vec<usize> =
            (0..1 + 40 / longest / 4).map(|_| random.usize(1..longest)).collect();
        let (grid, count) = (Cost::from(Grid::new(&shape).unwrap()), random.usize(1..5));
        let Plain { mut measures, weights, .. } =
            Plain::random(random, &vec![grid.shape().0; count], 1);
        if random.bool() {
            measures.iter_mut().for_each(|measure| scatter(random, measure));
        }
        let reg = Barycenter::grid_reg(&shape) * power_of_ten(random, -2.0, 1.0);
        let problem = Barycenter::new(&measures, grid.clone()).unwrap().weights(&weights).unwrap();
        let problem = if random.bool() { problem.debias() } else { problem };
        let solution = problem.solve(reg, &Settings::default()).unwrap();
        assert!(
            solution.report().converged(),
            "{:?} {shape:?} {reg} {problem:?}",
            solution.report()
        );
        assert!(Plain::on(&measures, &grid, &weights).audit(&solution)[0] <= 1e-6);
    });
}
