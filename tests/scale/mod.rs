//! Transport at sizes where coarse copies, skipping and Newton steps take part. Each plan is rebuilt
//! from its potentials in scalar arithmetic. Passes are counted; nothing is timed.

mod forms;

use rayon::prelude::*;
use slalom::coupling::exact::Simplex;
use slalom::engine::Engine;
use slalom::problem::transport::Solution;
use slalom::{Grid, Matrix, Method, Points, Settings, Status, Transport};

fn cloud(seed: u64, count: usize, dimension: usize, scale: f64) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..count * dimension).map(|_| scale * (random.f64() + random.f64()) / 2.0).collect()
}

fn normalized(weights: impl Iterator<Item = f64> + Clone) -> Vec<f64> {
    let total: f64 = weights.clone().sum();
    weights.map(|weight| weight / total).collect()
}

fn points(x: &[f64], y: &[f64], dimension: usize) -> Points {
    let [x, y] =
        [x, y].map(|side| Matrix::row_major(side, side.len() / dimension, dimension).unwrap());
    Points::new(x, y).unwrap()
}

/// Checks the reported error and cost against the plan `a⊗b·exp((f + g − C)/γ)`.
fn verify(solution: &Solution<'_>, [a, b]: [&[f64]; 2], [x, y]: [&[f64]; 2]) {
    let ((f, g), dimension) = (solution.potentials(), x.len() / a.len());
    let add_row = |(mut error, mut cost, mut columns): (f64, f64, Vec<f64>), i: usize| {
        let mut sum = 0.0;
        for (j, q) in y.chunks(dimension).enumerate() {
            let entry: f64 =
                q.iter().zip(&x[i * dimension..]).map(|(q, p)| (q - p) * (q - p)).sum();
            let exponent = (f[i] + g[j] - entry) / solution.reg();
            if exponent > -40.0 && a[i] * b[j] > 0.0 {
                let mass = a[i] * b[j] * exponent.exp();
                (sum, cost, columns[j]) = (sum + mass, cost + mass * entry, columns[j] + mass);
            }
        }
        error += (sum - a[i]).abs();
        (error, cost, columns)
    };
    let parts: Vec<_> =
        (0..a.len()).into_par_iter().fold(|| (0.0, 0.0, vec![0.0; b.len()]), add_row).collect();
    let column = |j: usize| (parts.iter().map(|part| part.2[j]).sum::<f64>() - b[j]).abs();
    let error =
        parts.iter().map(|part| part.0).sum::<f64>() + (0..b.len()).map(column).sum::<f64>();
    assert!(
        (error - solution.marginal_error()).abs() < 1e-9,
        "{error} for {}",
        solution.marginal_error()
    );
    assert!((parts.iter().map(|part| part.1).sum::<f64>() - solution.cost()).abs() < 1e-9);
}

#[test]
fn a_large_cloud_needs_few_steps_at_full_size() {
    let (x, y) = (cloud(1, 6100, 2, 1.0), cloud(2, 6500, 2, 0.7));
    let a = normalized((0..6100).map(|i| if i % 50 == 0 { 1e-30 } else { 1.0 }));
    let b = normalized((0..6500).map(|j| [1.0, 2.0, 1e-20, 0.5][j % 4]));
    let mut full_size = 0;
    let settings = Settings::default().observer(|iteration| {
        full_size += usize::from(iteration.point.len() == b.len());
        std::ops::ControlFlow::Continue(())
    });
    let solution =
        Transport::new(&a, &b, points(&x, &y, 2)).unwrap().solve(2e-3, &settings).unwrap();
    drop(settings);
    assert!(solution.report().converged() && full_size <= 15, "{full_size}");
    verify(&solution, [&a, &b], [&x, &y]);
}

#[test]
fn pictures_with_holes_converge_and_report_truly_when_stopped() {
    const SIDE: usize = 90;
    let cells: Vec<f64> = (0..SIDE * SIDE)
        .flat_map(|at| [at / SIDE, at % SIDE])
        .map(|at| at as f64 / (SIDE - 1) as f64)
        .collect();
    let picture = |hole: [f64; 2]| {
        normalized(cells.chunks(2).map(move |cell| {
            if (cell[0] - hole[0]).hypot(cell[1] - hole[1]) < 0.2 {
                0.0
            } else {
                0.1 + (cell[0] - hole[1]).abs()
            }
        }))
    };
    let (a, b) = (picture([0.3, 0.2]), picture([0.6, 0.8]));
    let problem = Transport::new(&a, &b, Grid::new(&[SIDE, SIDE]).unwrap()).unwrap();
    for (reg, limit, status) in [
        (1e-3, 500, Status::Converged),
        (2e-5, 2000, Status::Converged),
        (1e-3, 2, Status::IterationLimit),
    ] {
        let solution = problem.solve(reg, &Settings::default().max_iter(limit)).unwrap();
        assert_eq!(solution.report().status, status);
        verify(&solution, [&a, &b], [&cells, &cells]);
    }
}

#[test]
fn refinement_finishes_a_near_assignment_that_momentum_alone_does_not() {
    let (x, y, weights) = (cloud(3, 400, 40, 1.0), cloud(4, 400, 40, 1.0), vec![1.0 / 400.0; 400]);
    let problem = Transport::new(&weights, &weights, points(&x, &y, 40)).unwrap();
    let settings = Settings::default().tol(1e-9).max_iter(600);
    let solution = problem.solve(2e-3, &settings).unwrap();
    assert!(
        solution.report().converged() && solution.report().passes < 600,
        "{:?}",
        solution.report()
    );
    verify(&solution, [&weights, &weights], [&x, &y]);
    for slower in [settings.clone().refine(false), settings.method(Method::Am)] {
        assert_eq!(problem.solve(2e-3, &slower).unwrap().report().status, Status::IterationLimit);
    }
}

#[test]
fn a_cloud_of_repeated_points_has_the_cost_of_the_distinct_ones() {
    let (x, y) = (cloud(5, 13, 3, 1.0), cloud(6, 17, 3, 1.0));
    let cost = |copies: usize| {
        let (x, y, a, b) =
            (x.repeat(copies), y.repeat(copies), vec![1.0; 13 * copies], vec![1.0; 17 * copies]);
        let problem = Transport::new(&a, &b, points(&x, &y, 3)).unwrap().normalize();
        let solution = problem.solve(5e-3, &Settings::default().tol(1e-9)).unwrap();
        assert!(solution.report().converged());
        solution.cost()
    };
    assert!((cost(400) - cost(1)).abs() < 1e-8);
}

#[test]
fn large_clouds_find_a_planted_map() {
    // Each coordinate's map rises, so together they are the gradient of a convex function.
    let planted = |count: usize| {
        let x = cloud(7, count, 2, 1.0);
        let moved: Vec<f64> = x.iter().map(|x| x + 2.0 * x * x).collect();
        let cost: f64 = x.iter().zip(&moved).map(|(x, y)| (x - y) * (x - y)).sum();
        (
            points(&x, &moved.rchunks(2).flatten().copied().collect::<Vec<_>>(), 2),
            vec![1.0; count],
            cost,
        )
    };
    let (clouds, ones, least) = planted(10_000);
    let exact = Transport::new(&ones, &ones, clouds).unwrap().exact(&Settings::default()).unwrap();
    assert!(exact.report().converged() && (exact.cost() / least - 1.0).abs() < 1e-12);
    assert_eq!(exact.plan().permutation(), Some((0..10_000).rev().collect()));

    let (clouds, ones, least) = planted(100_000);
    let bounded = Transport::new(&ones, &ones, clouds)
        .unwrap()
        .certify(1e-2 * least, &Settings::default())
        .unwrap();
    assert!(bounded.report().converged() && bounded.report().passes < 10);
    assert!(bounded.lower() <= Some(least) && Some(least) <= bounded.upper());
}

#[test]
fn clouds_of_many_dimensions_that_are_not_stored_are_solved_in_few_passes() {
    let (x, y, ones) = (cloud(8, 2500, 32, 1.0), cloud(9, 2500, 32, 1.0), vec![1.0; 2500]);
    let (cost, mut engine) =
        (points(&x, &y, 32).into(), Engine::new(&Settings::default()).unwrap());
    let vertex = Simplex::new(&ones, &ones, &cost).unwrap().solve(&mut engine).unwrap();
    assert!(vertex.status() == Status::Converged && engine.report(vertex.status()).passes <= 12);
    let (f, g) = vertex.potentials();
    let reduced = |i: usize, j: usize| cost.get(i, j).unwrap() - f[i] - g[j];
    assert!((0..2500).into_par_iter().all(|i| (0..2500).all(|j| reduced(i, j) > -1e-12)));
    assert!(vertex.plan().iter().all(|(&mass, (i, j))| mass == 1.0 && reduced(i, j) < 1e-12));
}
