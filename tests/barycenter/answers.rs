//! Answers that are known by other means.

use slalom::{Barycenter, Cost, Grid, Matrix, Method, Metric, Points, Settings, Status};

use super::plain::{Plain, bell, distance, pictures, unit};

const WEIGHTS: [f64; 3] = [0.5, 0.2, 0.3];

fn tight() -> Settings<'static> {
    Settings::default().tol(1e-10)
}

#[test]
fn every_method_agrees_with_plain_projections_for_unequal_weights() {
    let plain = Plain::random(&mut fastrand::Rng::with_seed(1), &[7, 12, 3], 9);
    let expected = plain.projections(0.05, false);
    for &method in Method::ALL {
        let solution = plain.problem().solve(0.05, &tight().method(method)).unwrap();
        assert!(solution.report().converged(), "{method}");
        assert!(distance(solution.barycenter(), &expected) < 1e-8, "{method}");
        let [error, cost, negentropy] = plain.audit(&solution);
        assert!((solution.marginal_error() - error).abs() < 1e-13);
        assert!((solution.cost() - cost).abs() < 1e-12);
        assert!((solution.objective() - cost - 0.05 * negentropy).abs() < 1e-12);
        assert!(solution.gap().abs() < 1e-9);
    }
}

#[test]
fn the_papers_average_meets_the_tolerance() {
    let plain = Plain::random(&mut fastrand::Rng::with_seed(2), &[5, 6], 4);
    let settings = Settings::default().method(Method::AamLineSearch).average(true).tol(1e-4);
    let solution = plain.problem().solve(0.1, &settings).unwrap();
    let [error, cost, _] = plain.audit(&solution);
    assert!(solution.report().converged() && error <= 1e-4);
    assert!((solution.cost() - cost).abs() < 1e-12);
    assert!(distance(solution.barycenter(), &plain.projections(0.1, false)) < 1e-3);
}

#[test]
fn grids_and_points_agree_with_plain_projections() {
    let mut random = fastrand::Rng::with_seed(3);
    let coordinates: Vec<f64> = (0..2 * 41).map(|_| random.f64()).collect();
    let cloud = |from: usize, count| {
        Matrix::row_major(&coordinates[2 * from..][..2 * count], count, 2).unwrap()
    };
    let costs: [Cost<'_>; 4] = [
        Grid::new(&[2, 3, 4]).unwrap().into(),
        Grid::between(&[4, 6], &[5, 3]).unwrap().into(),
        Grid::new(&[4, 6]).unwrap().metric(Metric::Euclidean).unwrap().into(),
        Points::new(cloud(0, 24), cloud(24, 17)).unwrap().into(),
    ];
    let measures = Plain::random(&mut random, &[24; 3], 1).measures;
    for cost in costs {
        let expected = Plain::on(&measures, &cost, &WEIGHTS).projections(0.03, false);
        let problem = Barycenter::new(&measures, cost).unwrap().weights(&WEIGHTS).unwrap();
        assert!(distance(problem.solve(0.03, &tight()).unwrap().barycenter(), &expected) < 1e-8);
    }
}

/// At the smaller `γ` the matrix products underflow, and each measure gets its own kernel.
#[test]
fn a_shared_kernel_agrees_with_the_grids_at_any_reg() {
    let measures: Vec<_> = (0..12).map(|at| bell(300, 0.1 + 0.07 * f64::from(at), 0.05)).collect();
    let grid = Cost::from(Grid::new(&[300]).unwrap());
    let plain = Plain::on(&measures, &grid, &unit((1..=12).map(f64::from)));
    let factored = Barycenter::new(&measures, grid).unwrap().weights(&plain.weights).unwrap();
    for reg in [1e-2, 1e-3, 1e-4] {
        let [shared, expected] =
            [&plain.problem(), &factored].map(|problem| problem.solve(reg, &tight()).unwrap());
        assert!(plain.audit(&shared)[0] <= 1e-10, "{reg}");
        assert!(distance(shared.barycenter(), expected.barycenter()) < 1e-8, "{reg}");
    }
}

#[test]
fn one_measure_on_an_asymmetric_cost_is_spread_row_by_row() {
    let cost = Matrix::row_major(&[0.0, 1.0, 2.0, 3.0, 0.0, 5.0], 2, 3).unwrap();
    let solution = Barycenter::new(&[[3.0, 1.0]], cost).unwrap().solve(1.0, &tight()).unwrap();
    let [first, second] =
        [[0.0, 1.0, 2.0], [3.0, 0.0, 5.0]].map(|row| unit(row.map(|c: f64| (-c).exp())));
    let expected: Vec<f64> = first.iter().zip(second).map(|(x, y)| 0.75 * x + 0.25 * y).collect();
    assert!(distance(solution.barycenter(), &expected) < 1e-14);
    assert!((solution.barycenter().iter().sum::<f64>() - 1.0).abs() < 1e-14);
}

/// For equal widths `σ`, the variance is `σ² + γ/2`, and `σ²` once debiased (Janati et al., 2020).
#[test]
fn gaussians_give_the_mean_and_width_of_theory() {
    let (cells, width, reg) = (201, 0.04, 1e-3);
    let measures = [0.3, 0.5, 0.7].map(|mean| bell(cells, mean, width));
    let problem = Barycenter::new(&measures, Grid::new(&[cells]).unwrap()).unwrap();
    let problem = problem.weights(&WEIGHTS).unwrap();
    for (problem, variance) in
        [(problem.clone(), width * width + reg / 2.0), (problem.debias(), width * width)]
    {
        let solution = problem.solve(reg, &Settings::default().tol(1e-8)).unwrap();
        assert!(solution.report().converged());
        assert!(distance(solution.barycenter(), &bell(cells, 0.46, variance.sqrt())) < 1e-5);
    }
}

#[test]
fn debiasing_agrees_with_the_plain_fixed_point() {
    let measures = pictures(7);
    let plain = Plain::on(&measures, &Grid::new(&[7, 7]).unwrap().into(), &WEIGHTS);
    let expected = plain.projections(0.02, true);
    for method in [Method::Aam, Method::Am, Method::AamLineSearch] {
        let solution = plain
            .problem()
            .debias()
            .solve(0.02, &Settings::default().tol(1e-9).method(method))
            .unwrap();
        assert!(solution.report().converged(), "{method}");
        assert!(distance(solution.barycenter(), &expected) < 1e-6, "{method}");
    }
}

#[test]
fn debiased_copies_of_a_picture_give_that_picture() {
    let picture = pictures(20).remove(2);
    let problem = Barycenter::new(&[&picture, &picture], Grid::new(&[20, 20]).unwrap()).unwrap();
    let reg = Barycenter::grid_reg(&[20, 20]);
    let [blurred, sharp] = [problem.clone(), problem.debias()].map(|problem| {
        distance(problem.solve(reg, &Settings::default()).unwrap().barycenter(), &picture)
    });
    assert!(blurred > 0.3 && sharp < 0.01, "{blurred} {sharp}");
}

#[test]
fn debiasing_takes_points_of_any_dimension_and_a_cost_of_ones_own() {
    let mut random = fastrand::Rng::with_seed(7);
    let coordinates: Vec<f64> = (0..30 * 10).map(|_| 0.2 * random.f64()).collect();
    let cloud = |count: usize| Matrix::row_major(&coordinates[..30 * count], count, 30).unwrap();
    // The measure lies on six of the barycenter's ten points, so the cost is not square.
    let points = Points::new(cloud(6), cloud(10)).unwrap();
    let distance_of =
        |x: &[f64], y: &[f64]| x.iter().zip(y).map(|(x, y)| (x - y).abs()).sum::<f64>() / 10.0;
    let mut measure = unit((1..=6).map(f64::from));
    let problem =
        |cost: Cost<'static>| Barycenter::new(&[&measure, &measure], cost).unwrap().debias();
    let lopsided = problem(points.clone().with_cost(|x, y| x[0] - y[0]));
    assert_eq!(lopsided.solve(0.1, &tight()).unwrap_err().argument(), Some("debias"));
    let problems = [problem(points.clone().into()), problem(points.with_cost(distance_of))];
    measure.resize(10, 0.0);
    for problem in problems {
        let solution = problem.solve(0.1, &tight()).unwrap();
        assert!(solution.report().converged() && distance(solution.barycenter(), &measure) < 1e-3);
    }
}

/// Plain projections make one pass an iteration, and each kernel reads its own measure's pairs.
#[test]
fn passes_count_trips_over_all_measures() {
    for count in [2, 12] {
        let mut shifted = Plain::on(
            &vec![bell(30, 0.5, 0.2); count],
            &Grid::new(&[30]).unwrap().into(),
            &unit(vec![1.0; count]),
        );
        shifted.measures[0] = bell(30, 0.2, 0.1);
        let settings = Settings::default().method(Method::Am).tol(0.0).max_iter(7);
        let report = *shifted.problem().solve(0.1, &settings).unwrap().report();
        // One more finds the last error, and one measures the answer.
        assert_eq!((report.iterations, report.passes), (7, 9), "{count}");
    }
}

#[test]
fn certifying_takes_a_warm_start_under_every_method() {
    let plain = Plain::random(&mut fastrand::Rng::with_seed(8), &[9, 8], 7);
    let start = plain.problem().certify(1e-6, &Settings::default()).unwrap();
    for &method in Method::ALL {
        let settings = Settings::default().method(method).max_iter(0);
        let [cold, warm] =
            [settings.clone(), settings.warm_start(start.potentials())].map(|settings| {
                start.cost() - plain.problem().certify(1e-3, &settings).unwrap().lower().unwrap()
            });
        assert!(cold > 1e-4 && warm < 2e-6, "{method} {cold} {warm}");
    }
}

#[test]
fn a_measure_of_no_weight_changes_nothing() {
    let mut plain = Plain::random(&mut fastrand::Rng::with_seed(4), &[4, 6, 5], 5);
    plain.weights = vec![0.25, 0.0, 0.75];
    let solution = plain.problem().solve(0.05, &tight()).unwrap();
    assert!(distance(solution.barycenter(), &plain.projections(0.05, false)) < 1e-8);
    assert!(solution.plan(1).is_none() && solution.plan(2).is_some() && solution.plan(3).is_none());
}

#[test]
fn every_method_brackets_the_best_pairing() {
    let mut plain = Plain::random(&mut fastrand::Rng::with_seed(5), &[5, 5], 7);
    plain.measures = vec![vec![0.2; 5]; 2];
    let exact = plain.best_pairing();
    for &method in Method::ALL {
        let solution = plain.problem().certify(2e-3, &Settings::default().method(method)).unwrap();
        let (lower, upper) = (solution.lower().unwrap(), solution.upper().unwrap());
        assert!(solution.report().converged() && upper - lower <= 2e-3, "{method}");
        assert!(lower <= exact && exact <= upper, "{method}");
        assert!(plain.audit(&solution)[0] < 1e-12, "{method}");
    }
}

#[test]
fn forbidden_pairs_that_leave_no_barycenter_are_infeasible() {
    const NO: f64 = f64::INFINITY;
    // In the first, the measures share no column. In the second, they cannot agree on the masses.
    for measures in [[[1.0, 0.0], [0.0, 1.0]], [[0.5, 0.5], [0.4, 0.6]]] {
        let cost = Matrix::row_major(&[0.0, NO, NO, 1.0], 2, 2).unwrap();
        let problem = Barycenter::new(&measures, cost).unwrap();
        let settings = Settings::default();
        assert_eq!(problem.solve(0.1, &settings).unwrap().report().status, Status::Infeasible);
        assert_eq!(problem.certify(0.1, &settings).unwrap().report().status, Status::Infeasible);
    }
}

#[test]
fn huge_costs_are_paid_where_there_is_no_other_way() {
    let cost = Matrix::row_major(&[0.0, 1e9, 1e9, 1.0], 2, 2).unwrap();
    let problem = Barycenter::new(&[[0.5, 0.5], [0.4, 0.6]], cost).unwrap();
    let solution = problem.certify(1e3, &Settings::default()).unwrap();
    // A tenth of one measure must cross, and it is best to leave the second cell lighter.
    let exact = 0.5 * (0.1 * 1e9 + 0.5 + 0.5);
    assert!(solution.report().converged());
    assert!(solution.lower().unwrap() <= exact && exact <= solution.upper().unwrap());
}

#[test]
fn the_default_needs_eight_times_fewer_passes_than_projections() {
    let problem = Barycenter::new(&pictures(28), Grid::new(&[28, 28]).unwrap()).unwrap();
    let [fast, slow] = [Method::Aam, Method::Am]
        .map(|method| *problem.solve(5e-4, &Settings::default().method(method)).unwrap().report());
    assert!(
        fast.converged() && slow.converged() && 8 * fast.passes <= slow.passes,
        "{fast:?} {slow:?}"
    );
}

/// A product of Gaussians has the product of the barycenters. The grid is solved from coarse copies,
/// and one dense kernel of it would take 32 GiB.
#[test]
fn a_large_grid_gives_the_product_of_its_axes() {
    let (side, reg, settings) = (256, 2e-3, Settings::default().tol(1e-7));
    let outer = |x: &[f64], y: &[f64]| {
        x.iter().flat_map(|x| y.iter().map(move |y| x * y)).collect::<Vec<_>>()
    };
    let axes = [[(0.3, 0.05), (0.6, 0.1)], [(0.7, 0.08), (0.4, 0.04)]]
        .map(|axis| axis.map(|(mean, width)| bell(side, mean, width)));
    let solve = |measures: &[Vec<f64>], shape: &[usize]| {
        let problem = Barycenter::new(measures, Grid::new(shape).unwrap()).unwrap();
        problem.solve(reg, &settings).unwrap().barycenter().to_vec()
    };
    let whole = solve(&[0, 1].map(|l| outer(&axes[0][l], &axes[1][l])), &[side, side]);
    assert!(distance(&whole, &outer(&solve(&axes[0], &[side]), &solve(&axes[1], &[side]))) < 1e-5);
}
