//! Barycenters whose points move, against closed forms and the conditions of a stationary point.

use std::ops::ControlFlow;
use std::time::Duration;

use fastrand::Rng;
use slalom::problem::free_support::Solution;
use slalom::{FreeSupport, Matrix, Method, Points, Result, Settings, Status, Transport};

use super::hostile::points;
use super::plain::{distance, power_of_ten, unit};
use crate::seeds::for_seeds;

fn table(coordinates: &[f64], dimension: usize) -> Matrix<'_> {
    Matrix::row_major(coordinates, coordinates.len() / dimension, dimension).unwrap()
}

fn problem(clouds: &[Vec<f64>], dimension: usize) -> FreeSupport {
    FreeSupport::new(clouds.iter().map(|cloud| table(cloud, dimension))).unwrap()
}

fn uniform(random: &mut Rng, sizes: &[usize], dimension: usize) -> Vec<Vec<f64>> {
    sizes.iter().map(|size| (0..size * dimension).map(|_| random.f64()).collect()).collect()
}

fn solve(problem: &FreeSupport, reg: Option<f64>, settings: &Settings<'_>) -> Result<Solution> {
    reg.map_or_else(|| problem.exact(settings), |reg| problem.solve(reg, settings))
}

#[test]
fn the_barycenter_of_shuffled_translates_is_the_mean_translate() {
    let mut random = Rng::with_seed(1);
    let shape = uniform(&mut random, &[60], 2).remove(0);
    let moved =
        |by: [f64; 2]| shape.chunks(2).map(|x| [x[0] + by[0], x[1] + by[1]]).collect::<Vec<_>>();
    let mut clouds = [[0.0, 8.0], [4e3, 0.0], [-2e3, 4.0]].map(moved);
    clouds[1..].iter_mut().for_each(|cloud| random.shuffle(cloud));
    let problem =
        problem(&clouds.map(|cloud| cloud.concat()), 2).weights(&[2.0, 1.0, 1.0]).unwrap();
    let solution = problem.exact(&Settings::default()).unwrap();
    assert!(solution.report().converged());
    assert!(distance(solution.points(), &moved([500.0, 5.0]).concat()) < 1e-10);
    let spread =
        0.5 * (500f64.powi(2) + 9.0) + 0.25 * (3500f64.powi(2) + 25.0 + 2500f64.powi(2) + 1.0);
    assert!((solution.cost() - spread).abs() < 1e-6);
}

/// On a line the problem is convex in the sorted points, and the answer is the mean of the quantiles.
#[test]
fn on_a_line_outliers_and_clusters_give_the_mean_quantiles() {
    for_seeds(|random| {
        let (shape, far, size) =
            (random.u8(..4), power_of_ten(random, 0.0, 6.0), random.usize(1..30));
        let scale = power_of_ten(random, -8.0, 8.0);
        let mut draw = |_| points(random, shape, far, size).iter().map(|x| scale * x).collect();
        let mut clouds: Vec<Vec<f64>> = (0..3).map(&mut draw).collect();
        let weights = unit((0..3).map(|_| 0.01 + random.f64()));
        let mean =
            |at: usize| clouds.iter().zip(&weights).map(|(cloud, w)| w * cloud[at]).sum::<f64>();
        let expected: Vec<f64> = (0..size).map(mean).collect();
        clouds.iter_mut().for_each(|cloud| random.shuffle(cloud));
        let solution =
            problem(&clouds, 1).weights(&weights).unwrap().exact(&Settings::default()).unwrap();
        let mut found = solution.points().to_vec();
        found.sort_by(f64::total_cmp);
        let agree = |(y, mean): (&f64, &f64)| (y - mean).abs() < 1e-12 * (mean + scale * far);
        assert!(
            solution.report().converged() && found.iter().zip(&expected).all(agree),
            "{found:?}"
        );
    });
}

/// Each plan is checked against a cold solve, and each point against the mass that the plans bring.
#[test]
fn the_objective_never_rises_on_the_way_to_a_stationary_point() {
    for_seeds(|random| {
        let (dimension, size) = ([1, 2, 3, 12][random.usize(..4)], random.usize(1..12));
        let sizes: Vec<usize> = (0..random.usize(1..4)).map(|_| random.usize(1..20)).collect();
        let (mut clouds, ties) = (uniform(random, &sizes, dimension), random.u8(..4) == 0);
        clouds.iter_mut().flatten().filter(|_| ties).for_each(|x| *x = (2.0 * *x).round());
        clouds[0].iter_mut().for_each(|x| *x += 3.0);
        let mut masses = |size: usize| {
            unit((0..size).map(|at| if at % 5 == 4 { 0.0 } else { 0.1 + random.f64() }))
        };
        let (each, support): (Vec<_>, _) =
            (sizes.iter().map(|&size| masses(size)).collect(), masses(size));
        let problem = problem(&clouds, dimension)
            .masses(&each)
            .unwrap()
            .size(size)
            .unwrap()
            .support_masses(&support);
        let (reg, mut values) =
            (random.bool().then(|| power_of_ten(random, -2.0, 0.0)), Vec::new());
        let settings = Settings::default().tol(1e-8).observer(|iteration| {
            values.push(iteration.value);
            ControlFlow::Continue(())
        });
        let solution = solve(&problem, reg, &settings).unwrap();
        drop(settings);
        assert!(solution.report().converged(), "{:?} {reg:?}", solution.report());
        // A regularised value is known to the marginal error times the costs.
        let slack = if reg.is_some() { 1e-5 } else { 1e-12 };
        assert!(values.windows(2).all(|pair| pair[1] <= pair[0] + slack), "{values:?}");

        let (y, share) = (solution.points(), 1.0 / clouds.len() as f64);
        let (mut objective, mut slopes) = (0.0, vec![0.0; y.len()]);
        for (l, (x, a)) in clouds.iter().zip(&each).enumerate() {
            let cost = Points::new(table(x, dimension), table(y, dimension)).unwrap();
            let (cold, tight) =
                (Transport::new(a, &support, cost).unwrap(), Settings::default().tol(1e-9));
            objective += share
                * reg
                    .map_or_else(|| cold.exact(&tight), |reg| cold.solve(reg, &tight))
                    .unwrap()
                    .objective();
            for (at, mass) in solution.plan(l).unwrap().to_dense().unwrap().into_iter().enumerate()
            {
                let (i, j) = (at / size * dimension, at % size * dimension);
                (0..dimension).for_each(|k| slopes[j + k] += share * mass * (x[i + k] - y[j + k]));
            }
        }
        assert!((objective - solution.objective()).abs() < 1e-7, "{objective} {solution:?}");
        assert!(slopes.iter().all(|slope| slope.abs() < 5e-4), "{slopes:?}");
    });
}

#[test]
fn equal_starting_points_part_under_regularised_plans() {
    let problem = problem(&[vec![-1.0, 1.0]], 1).start(table(&[5.0, 5.0], 1)).unwrap();
    let solution = problem.solve(0.1, &Settings::default()).unwrap();
    assert!(solution.report().converged() && solution.cost() < 1e-6);
}

#[test]
fn a_solve_obeys_limits_resumes_and_has_the_same_bits_on_any_threads() {
    let clouds = uniform(&mut Rng::with_seed(2), &[300, 200, 250], 2);
    let problem = problem(&clouds, 2).size(70).unwrap();
    for reg in [None, Some(3e-3)] {
        let whole = [1, 3].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| solve(&problem, reg, &Settings::default()).unwrap())
        });
        assert!(whole[0].report().converged() && whole[0].points() == whole[1].points());
        let again =
            solve(&problem, reg, &Settings::default().warm_start(whole[0].points())).unwrap();
        assert!(
            again.report().converged() && again.report().iterations <= 3,
            "{:?}",
            again.report()
        );
        let limits = [
            (Settings::default().max_iter(2).method(Method::Am), Status::IterationLimit),
            (Settings::default().time_limit(Duration::ZERO), Status::TimeLimit),
            (Settings::default().observer(|_| ControlFlow::Break(())), Status::Interrupted),
        ];
        for (settings, status) in limits {
            let short = solve(&problem, reg, &settings).unwrap();
            assert_eq!((short.report().status, short.points().len()), (status, 140));
            assert!(short.objective() > whole[0].objective());
        }
    }
}

#[test]
fn bad_clouds_are_named() {
    let good = || problem(&[vec![0.0; 4], vec![1.0; 6]], 2);
    let faults = [
        (FreeSupport::new(Vec::<slalom::Matrix<'_>>::new()), "clouds: there are none"),
        (
            FreeSupport::new([table(&[0.0], 1), table(&[], 1)]),
            "number 1 (from 0), there are no points",
        ),
        (FreeSupport::new([table(&[0.0], 1), table(&[0.0; 2], 2)]), "has 2 coordinates"),
        (FreeSupport::new([table(&[0.0, f64::NAN], 1)]), "point 1 (from 0) is NaN"),
        (good().masses(&[[1.0; 2]; 2]), "masses: in number 1"),
        (good().weights(&[1.0, -1.0]), "weights: entry 1 is negative"),
        (good().size(0), "size"),
        (good().size(usize::MAX), "memory"),
        (good().start(table(&[0.0], 1)), "start"),
    ];
    for (outcome, words) in faults {
        let message = outcome.unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
    let settings = Settings::default();
    assert_eq!(good().solve(0.0, &settings).unwrap_err().argument(), Some("reg"));
    assert_eq!(
        good().support_masses(&[1.0]).exact(&settings).unwrap_err().argument(),
        Some("support_masses")
    );
    assert_eq!(
        good().exact(&settings.warm_start(&[0.0])).unwrap_err().argument(),
        Some("warm_start")
    );
}
