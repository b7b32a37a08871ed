//! Partial transport: against a plain simplex, plain projections, and its optimality conditions.

use slalom::problem::transport::{Gap, Solution};
use slalom::{Method, Metric, Status, Transport};

use super::case::Case;
use super::reference::marginals;
use super::*;

/// A problem with no forbidden pair whose totals may differ, and a mass for it.
fn random(rng: &mut Rng, most: usize, least: f64) -> (Case, f64) {
    let kind = pick(rng, &["dense", "ties", "wild", "points", "clusters", "grid"]);
    let shape = (rng.usize(1..=most), rng.usize(1..=most));
    let (mut case, total) = (Case::of_kind(rng, kind, shape, least), pick(rng, &[1.0, 0.3, 20.0]));
    case.b.iter_mut().for_each(|weight| *weight *= total);
    (case, total.min(1.0) * pick(rng, &[1e-6, 0.1, 0.5, 0.99, 1.0]))
}

/// Checks that the plan has the potentials' form and the mass, that it keeps to its limits, and that
/// only a point at its limit has less than its side's largest potential. Such a plan is optimal.
#[track_caller]
fn verify(case: &Case, mass: f64, solution: &Solution<'_>, tol: f64) {
    assert_eq!(solution.report().status, Status::Converged, "{case}, mass {mass}");
    let (plan, (f, g), m) =
        (solution.plan().to_dense().unwrap(), solution.potentials(), case.b.len());
    let entry = |(at, cost): (usize, &f64)| match case.a[at / m] * case.b[at % m] {
        0.0 => 0.0,
        prior => prior * ((f[at / m] + g[at % m] - cost) / case.reg).exp(),
    };
    let noise = 1e-12 + 1e-14 * case.size() / case.reg;
    assert_all_near(
        &plan,
        &case.entries.iter().enumerate().map(entry).collect::<Vec<_>>(),
        noise * mass,
    );
    assert_near(plan.iter().sum(), mass, noise * mass);
    let sums = marginals(&plan, &[case.a.len(), m]);
    for ((sums, limits), potential) in sums.iter().zip([&case.a, &case.b]).zip([f, g]) {
        let top = potential.iter().copied().fold(f64::MIN, f64::max);
        let points = sums.iter().zip(limits).zip(potential).filter(|point| *point.0.0 > 0.0);
        let miss = points
            .map(|((sum, limit), f)| (sum - limit.min(sum * ((top - f) / case.reg).exp())).abs());
        assert!(miss.sum::<f64>() <= (2.0 * tol + noise) * mass, "{case}, mass {mass}");
    }
    let scale = (case.size() + 100.0 * case.reg) * mass + 20.0 * case.reg;
    assert_near(solution.cost(), dot(&plan, &case.entries), noise * scale);
    assert_near(solution.objective(), case.objective(&plan), noise * scale);
}

#[test]
fn exact_costs_agree_with_a_plain_simplex() {
    for_seeds(|rng| {
        let mut case = Case::degenerate(rng);
        let mass = case.a.iter().sum::<f64>() * f64::from(rng.u8(1..=8)) / 8.0;
        case.b[0] += f64::from(rng.u8(..3));
        let solution = case.problem().partial(mass).unwrap().exact(&tol(1e-6)).unwrap();
        match tableau::least_cost(&case.a, &case.b, mass, &case.entries) {
            Some(least) => assert_near(case.verify_optimal(&solution, mass), least, 1e-12),
            None => {
                assert_eq!(solution.report().status, Status::Infeasible);
                let solution =
                    case.problem().partial(mass).unwrap().solve(0.5, &tol(1e-6)).unwrap();
                assert_eq!(solution.report().status, Status::Infeasible);
            }
        }
    });
}

#[test]
fn exact_and_certified_answers_are_proven() {
    for_seeds(|rng| {
        let most = if rng.u8(..16) == 0 { 600 } else { 20 };
        let (case, mass) = random(rng, most, 1.0);
        let problem = case.problem().partial(mass).unwrap();
        let least = case.verify_optimal(&problem.exact(&tol(1e-6)).unwrap(), mass);
        let eps = 0.01 * case.range() * mass;
        let bounded = problem.certify(eps, &tol(1e-6)).unwrap();
        let ((lower, upper), noise) =
            (case.verify_vertex(&bounded, mass), 1e-12 * case.size() * mass);
        assert!(bounded.report().converged() && upper - lower <= eps);
        assert!(lower <= least + noise && least <= upper + noise);
    });
}

#[test]
fn regularised_plans_meet_the_optimality_conditions() {
    for_seeds(|rng| {
        let (case, mass) = random(rng, 30, 1e-3);
        let solution = case.problem().partial(mass).unwrap().solve(case.reg, &tol(1e-7)).unwrap();
        verify(&case, mass, &solution, 1e-7);
    });
}

#[test]
fn every_method_agrees_with_plain_alternating_projections() {
    let (rng, mass) = (&mut Rng::with_seed(0), 0.6);
    let mut case = Case::dense(&weights(rng, 9), &weights(rng, 7), &uniform(rng, 63), 0.1);
    case.entries[..8].fill(f64::INFINITY);
    let (mut v, mut scale) = ([1.0; 7], 1.0);
    let kernel =
        |i: usize, j: usize| case.a[i] * case.b[j] * (-case.entries[7 * i + j] / case.reg).exp();
    let mut plan = Vec::new();
    for _ in 0..2000 {
        let u: [f64; 9] = std::array::from_fn(|i| {
            (case.a[i] / (0..7).map(|j| scale * kernel(i, j) * v[j]).sum::<f64>()).min(1.0)
        });
        v = std::array::from_fn(|j| {
            (case.b[j] / (0..9).map(|i| scale * kernel(i, j) * u[i]).sum::<f64>()).min(1.0)
        });
        plan = (0..63).map(|at| scale * u[at / 7] * kernel(at / 7, at % 7) * v[at % 7]).collect();
        scale *= mass / plan.iter().sum::<f64>();
    }
    for &method in Method::ALL {
        let solution = case
            .problem()
            .partial(mass)
            .unwrap()
            .solve(case.reg, &tol(1e-7).method(method))
            .unwrap();
        assert!(solution.report().converged(), "{method}");
        assert_all_near(&solution.plan().to_dense().unwrap(), &plan, 1e-6);
    }
}

#[test]
fn outliers_stay_where_they_are_on_any_number_of_threads() {
    let rng = &mut Rng::with_seed(1);
    let ([mut x, mut y], ones) = ([(); 2].map(|()| uniform(rng, 2 * 500)), [1.0; 500]);
    x[..100].iter_mut().for_each(|x| *x += 50.0);
    y[..100].iter_mut().for_each(|y| *y -= 50.0);
    let inliers =
        Case::clouds(&ones[50..], &ones[50..], [&x[100..], &y[100..]], Metric::SqEuclidean);
    let case = Case { reg: 0.01, ..Case::clouds(&ones, &ones, [&x, &y], Metric::SqEuclidean) };
    let (whole, part, settings) =
        (inliers.problem(), case.problem().partial(450.0).unwrap(), tol(1e-8));
    let least = whole.exact(&settings).unwrap().cost();
    assert_near(part.exact(&settings).unwrap().cost(), least, 1e-12 * least);
    assert_near(part.certify(Gap::default(), &settings).unwrap().cost(), least, 0.01 * least);
    let blurred = whole.solve(case.reg, &settings).unwrap().cost();
    assert_same_bits(|| {
        let solution = part.solve(case.reg, &tol(1e-8)).unwrap();
        assert_near(solution.cost(), blurred, 1e-6 * blurred);
        solution.potentials().1.to_vec()
    });
}

#[test]
fn a_warm_start_saves_passes_and_a_limit_leaves_the_mass_and_the_rows_right() {
    let rng = &mut Rng::with_seed(2);
    let case = Case::dense(&weights(rng, 60), &weights(rng, 50), &uniform(rng, 3000), 0.002);
    let solve = |settings| case.problem().partial(0.7).unwrap().solve(case.reg, &settings).unwrap();
    let cold = solve(tol(1e-8));
    let warm = solve(tol(1e-7).warm_start(cold.potentials().1));
    verify(&case, 0.7, &warm, 1e-7);
    assert!(3 * warm.report().passes < cold.report().passes);
    for (settings, status) in [
        (tol(1e-8).max_iter(2), Status::IterationLimit),
        (tol(1e-8).interrupt(|| true), Status::Interrupted),
    ] {
        let short = solve(settings);
        let sums = marginals(&short.plan().to_dense().unwrap(), &[60, 50]);
        let over = |sums: &[f64], limits: &[f64]| {
            sums.iter().zip(limits).map(|(s, l)| (s - l).max(0.0)).sum::<f64>()
        };
        assert_eq!(short.report().status, status);
        assert_near(sums[0].iter().sum(), 0.7, 1e-12);
        assert!(
            over(&sums[0], &case.a) < 1e-12
                && over(&sums[1], &case.b) <= 0.7 * short.marginal_error()
        );
    }
}

#[test]
fn weight_gradients_match_differences() {
    let rng = &mut Rng::with_seed(3);
    let (both, costs) = ([weights(rng, 6), weights(rng, 5)].concat(), uniform(rng, 30));
    for exact in [false, true] {
        let solve = |both: &[f64]| {
            let problem = Transport::new(&both[..6], &both[6..], rows(&costs, 5))
                .unwrap()
                .partial(0.6)
                .unwrap();
            let solution =
                if exact { problem.exact(&tol(1e-6)) } else { problem.solve(0.1, &tol(1e-11)) }
                    .unwrap();
            let (source, target) = solution.weight_gradients();
            (solution.objective(), [source, target].concat())
        };
        for (at, slope) in solve(&both).1.into_iter().enumerate() {
            let [less, more] = [-1e-5, 1e-5].map(|step| {
                let mut moved = both.clone();
                moved[at] += step;
                solve(&moved).0
            });
            assert_near(slope, (more - less) / 2e-5, 1e-5);
        }
    }
}

#[test]
fn bad_requests_are_refused() {
    let (half, costs, settings) = ([0.5; 2], [0.0, 1.0, 1.0, 0.0], tol(1e-6));
    let problem = || Transport::new(&half, &half, rows(&costs, 2)).unwrap();
    for mass in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        assert_eq!(problem().partial(mass).unwrap_err().argument(), Some("mass"));
    }
    let soft = problem().partial(0.5).unwrap().unbalanced(1.0, 1.0).unwrap();
    let heavy = problem().partial(1.1).unwrap();
    for refused in [
        heavy.exact(&settings),
        heavy.solve(0.1, &settings),
        heavy.certify(0.1, &settings),
        soft.solve(0.1, &settings),
    ] {
        assert_eq!(refused.unwrap_err().argument(), Some("mass"));
    }
    let refused = problem().partial(0.5).unwrap().divergence(0.1, &settings).unwrap_err();
    assert_eq!(refused.argument(), Some("divergence"));
}
