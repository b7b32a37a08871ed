//! What must hold for every problem.

use fastrand::Rng;
use slalom::problem::transport::Gap;
use slalom::{Cost, Method, Settings, Status, Transport};

use super::case::{Case, EXACT};
use super::reference::least_cost;
use super::*;

/// Solves, and expects convergence unless forbidden pairs leave no plan.
fn assert_solved(case: &Case, tolerance: f64, settings: Settings<'_>) {
    let outcome = case.problem().solve(case.reg, &settings.tol(tolerance));
    let stranded = |side: usize| {
        let ([own, other], width) = ([[&case.a, &case.b], [&case.b, &case.a]][side], case.b.len());
        let entry = |at: usize, k: usize| case.entries[[at * width + k, k * width + at][side]];
        let cut_off = |at: usize| (0..other.len()).all(|k| other[k] == 0.0 || entry(at, k) > 1e29);
        case.penalties[side].is_infinite() && (0..own.len()).any(|at| own[at] > 0.0 && cut_off(at))
    };
    let shortfall = match case.penalties {
        _ if stranded(0) || stranded(1) => 1.0,
        EXACT => case.shortfall(),
        _ => 0.0,
    };
    let solution = outcome.unwrap_or_else(|error| panic!("{case}: {error}"));
    let report = solution.report();
    if shortfall <= 1e-15 {
        assert!(report.converged(), "{case}: {report:?}");
    } else if case.kind == "huge" {
        // Costs of 1e30 must be paid, and beside them floating point resolves no other.
        let sums = reference::marginals(
            &solution.plan().to_dense().unwrap(),
            &[case.a.len(), case.b.len()],
        );
        let error = distance(&sums.concat(), &[&case.a[..], &case.b].concat());
        return assert!(!report.converged() || case.penalties != EXACT || error <= tolerance);
    } else if shortfall > tolerance {
        return assert_eq!(report.status, Status::Infeasible, "{case}");
    }
    if report.status != Status::Infeasible {
        case.verify(&solution, tolerance);
    }
}

/// Small problems of every kind, and now and then one large enough for the sparse and parallel paths.
fn any_case(rng: &mut Rng) -> Case {
    if rng.usize(..8) > 0 {
        return Case::random(rng, 10, 1e-6);
    }
    let kind = pick(rng, &["dense", "ties", "wild", "points", "clusters", "grid", "low-rank"]);
    let size = (rng.usize(1..300), rng.usize(1..300));
    Case::of_kind(rng, kind, size, 1e-6)
}

#[test]
fn balanced_problems_converge_and_survive_a_check() {
    for_seeds(|rng| {
        assert_solved(
            &any_case(rng),
            pick(rng, &[1e-3, 1e-6, 1e-7]),
            Settings::default().max_iter(20_000),
        );
    });
}

#[test]
fn unbalanced_problems_converge_and_survive_a_check() {
    for_seeds(|rng| {
        let case = any_case(rng).unbalance(rng);
        assert_solved(&case, pick(rng, &[1e-3, 1e-6, 1e-7]), Settings::default().max_iter(20_000));
    });
}

#[test]
fn every_method_reports_the_truth_wherever_it_stops() {
    for_seeds(|rng| {
        let case = Case::random(rng, 8, 1e-4);
        let case = if rng.bool() { case.unbalance(rng) } else { case };
        let settings =
            tol(1e-6).method(pick(rng, Method::ALL)).max_iter(pick(rng, &[0, 1, 7, 2000]));
        let solution = case
            .problem()
            .solve(case.reg, &settings)
            .unwrap_or_else(|error| panic!("{case}: {error}"));
        if solution.report().status != Status::Infeasible && case.kind != "huge" {
            case.verify(&solution, 1e-6);
        }
    });
}

#[test]
fn bounds_hold_the_exact_optimum() {
    for_seeds(|rng| {
        let mut case = Case::random(rng, 8, 1.0);
        let [mut supply, mut demand] = [case.a.len(), case.b.len()].map(|count| vec![0; count]);
        for _ in 0..rng.usize(1..40) {
            supply[rng.usize(..case.a.len())] += 1;
            demand[rng.usize(..case.b.len())] += 1;
        }
        [case.a, case.b] =
            [&supply, &demand].map(|units| units.iter().map(|&unit| f64::from(unit)).collect());
        let mass: f64 = case.a.iter().sum();
        let method = if rng.usize(..4) == 0 { pick(rng, Method::ALL) } else { Method::Aam };
        let share = if method == Method::Aam { pick(rng, &[1e-2, 1e-4, 1e-6]) } else { 3e-2 };
        let (eps, limit) = (share * case.range() * mass, pick(rng, &[3, 200_000, 200_000]));
        for certify in [Transport::certify, Transport::certify_by_cooling] {
            let solution =
                certify(&case.problem(), eps, &Settings::default().method(method).max_iter(limit))
                    .unwrap();
            let report = solution.report();
            match least_cost(&supply, &demand, &case.entries) {
                Some(exact) => {
                    assert!(
                        report.converged() || limit == 3,
                        "{case}, {method}, {share}: {report:?}"
                    );
                    let (lower, upper) = case.verify_bounds(&solution);
                    let noise = 1e-13 * case.size() * mass;
                    assert!(
                        lower <= exact + noise && exact <= upper + noise,
                        "{case}: {lower} {exact} {upper}"
                    );
                    assert!(!report.converged() || upper - lower <= eps);
                }
                None if case.kind == "huge" => assert!(solution.upper().unwrap() >= 0.999e30),
                None => assert_eq!(report.status, Status::Infeasible),
            }
        }
    });
}

#[test]
fn bounds_close_for_any_weights() {
    for_seeds(|rng| {
        let case = any_case(rng);
        if case.shortfall() > 0.0 {
            return;
        }
        let gap = pick(rng, &[Gap::default(), Gap::Absolute(1e-4 * case.range())]);
        for certify in [Transport::certify, Transport::certify_by_cooling] {
            let solution =
                certify(&case.problem(), gap, &Settings::default().max_iter(20_000)).unwrap();
            // A point that has only forbidden pairs makes a problem infeasible, however light it is.
            if solution.report().status != Status::Infeasible
                || case.entries.iter().all(|c| c.is_finite())
            {
                assert!(solution.report().converged(), "{case}, {gap:?}: {:?}", solution.report());
                case.verify_bounds(&solution);
            }
        }
    });
}

#[test]
fn plans_do_not_depend_on_order_shifts_or_units() {
    for_seeds(|rng| {
        let (kind, (n, m)) =
            (pick(rng, &["ties", "wild", "points", "grid"]), (rng.usize(1..12), rng.usize(1..12)));
        let case = Case::of_kind(rng, kind, (n, m), 1e-3);
        let case = if rng.bool() { case.unbalance(rng) } else { case };
        let solve = |case: &Case| {
            let solution = case.problem().solve(case.reg, &tol(1e-10)).unwrap();
            assert!(solution.report().converged(), "{case}: {:?}", solution.report());
            solution.plan().to_dense().unwrap()
        };
        let plan = solve(&case);

        let [down, across] = [case.a.len(), case.b.len()].map(|count| {
            let mut order: Vec<usize> = (0..count).collect();
            rng.shuffle(&mut order);
            order
        });
        let places: Vec<(usize, usize)> =
            down.iter().flat_map(|&i| across.iter().map(move |&j| (i, j))).collect();
        let unit = pick(rng, &[1e-12, 1.0, 1e12]);
        // A shift along a row or a column is free where that side is exact.
        let [row_shifts, column_shifts] =
            [(0, down.len()), (1, across.len())].map(|(side, count)| {
                let reach =
                    if case.penalties[side].is_infinite() { 10.0 * case.range() } else { 0.0 };
                (0..count).map(|_| reach * (rng.f64() - 0.7)).collect::<Vec<_>>()
            });
        let entry = |&(i, j): &(usize, usize)| {
            unit * (case.entries[i * across.len() + j] + row_shifts[i] + column_shifts[j])
        };
        let changed = Case {
            a: down.iter().map(|&i| case.a[i]).collect(),
            b: across.iter().map(|&j| case.b[j]).collect(),
            entries: places.iter().map(entry).collect(),
            cost: None,
            reg: unit * case.reg,
            penalties: case.penalties.map(|penalty| unit * penalty),
            ..case
        };
        let expected: Vec<f64> = places.iter().map(|&(i, j)| plan[i * across.len() + j]).collect();
        assert_all_near(&solve(&changed), &expected, 1e-6 * plan.iter().sum::<f64>().max(1.0));
    });
}

#[test]
fn results_have_the_same_bits_on_any_number_of_threads() {
    let rng = &mut Rng::with_seed(1);
    for (kind, least) in [
        ("dense", 1e-2),
        ("ties", 1e-3),
        ("points", 1e-4),
        ("clusters", 1e-4),
        ("grid", 1e-3),
        ("sparse", 1e-2),
    ] {
        let mut case = Case::of_kind(rng, kind, (640, 600), 1.0);
        (case.a, case.b) = (weights(rng, case.a.len()), weights(rng, case.b.len()));
        case.reg *= least;
        let soft = case.clone().unbalance(rng);
        assert_same_bits(|| {
            let solutions = [
                case.problem().solve(case.reg, &tol(1e-6)),
                soft.problem().solve(case.reg, &tol(1e-6)),
                case.problem().certify(1e-2 * case.range(), &tol(1e-6)),
            ];
            let numbers = solutions.map(Result::unwrap).map(|solution| {
                let (f, g) = solution.potentials();
                [f, g, &[solution.cost(), solution.objective(), solution.marginal_error()]].concat()
            });
            numbers.concat()
        });
    }
}

/// Ordinary numbers, and at this rate extreme or invalid ones.
pub fn strange(rng: &mut Rng, count: usize, rate: f64) -> Vec<f64> {
    let odd = [
        0.0,
        -0.0,
        -1.0,
        5e-324,
        1e-300,
        1e-150,
        1e-30,
        1e30,
        1e150,
        1e300,
        -1e300,
        f64::MAX,
        f64::MIN,
        f64::INFINITY,
        f64::NEG_INFINITY,
        f64::NAN,
    ];
    (0..count).map(|_| if rng.f64() < rate { pick(rng, &odd) } else { rng.f64() }).collect()
}

#[test]
fn any_input_gets_an_error_or_an_answer_without_nan() {
    for_seeds(|rng| {
        for _ in 0..8 {
            let (n, m, rate) = (rng.usize(0..5), rng.usize(0..5), pick(rng, &[0.05, 0.2, 0.5]));
            let [a, b, entries, numbers, start, x, y] =
                [n, m, n * m, 4, m, 2 * n, 2 * m].map(|count| strange(rng, count, rate));
            let mut settings = tol(pick(rng, &[1e-6, 1e-6, 0.0, numbers[3]]))
                .method(pick(rng, Method::ALL))
                .max_iter(300);
            settings = settings.average(rng.usize(..8) == 0);
            settings = if rng.usize(..4) == 0 { settings.warm_start(&start) } else { settings };
            let mut attempt = || -> slalom::Result<()> {
                let cost: Cost<'_> = match rng.usize(..4) {
                    0 => slalom::Points::new(rows(&x, 2), rows(&y, 2))?
                        .metric(pick(rng, slalom::Metric::ALL))?
                        .into(),
                    1 => slalom::kernel::LowRank::new(rows(&x, 2), rows(&y, 2), numbers[0])?.into(),
                    _ => slalom::Matrix::row_major(&entries, n, m)?.into(),
                };
                let problem = Transport::new(&a, &b, cost)?;
                let problem = if rng.bool() {
                    problem.normalize()
                } else {
                    problem.unbalanced(numbers[1], numbers[2])?
                };
                let solution = match rng.usize(..3) {
                    0 => problem.certify(numbers[0], &settings)?,
                    1 => problem.solve(numbers[0], &settings)?,
                    _ => {
                        let divergence = problem.divergence(numbers[0], &settings)?;
                        assert!(!divergence.value().is_nan(), "a NaN divergence");
                        divergence.solution().clone()
                    }
                };
                let (f, g) = solution.potentials();
                let scalars = [
                    solution.cost(),
                    solution.objective(),
                    solution.gap(),
                    solution.mass(),
                    solution.marginal_error(),
                ];
                let all = [&scalars[..], f, g, &solution.plan().to_dense()?].concat();
                assert!(
                    !all.iter().any(|number| number.is_nan()),
                    "{all:?} from {a:?} {b:?} {entries:?} {numbers:?}"
                );
                solution.plan().to_sparse(0.0)?;
                solution.weight_gradients();
                solution.point_gradients().map(drop)
            };
            attempt().err().inspect(|error| assert!(!error.to_string().is_empty()));
        }
    });
}
