//! Gromov-Wasserstein, against its definition summed over all four indices.

use std::time::Duration;

use fastrand::Rng;
use nalgebra::DMatrix;
use slalom::problem::gromov::{Gromov, Linearization, Solution, Space};
use slalom::{Matrix, Metric, Settings, Status};

fn rows(entries: &[f64], count: usize) -> Matrix<'_> {
    Matrix::row_major(entries, count, entries.len() / count).unwrap()
}

fn draw(random: &mut Rng, count: usize) -> Vec<f64> {
    (0..count).map(|_| random.f64()).collect()
}

/// The squared distances from `count` points to `others`, which have the same dimension.
fn squares(points: &[f64], count: usize, others: &[f64]) -> Vec<f64> {
    let dimension = points.len() / count;
    let apart = |x: &[f64], y: &[f64]| x.iter().zip(y).map(|(x, y)| (x - y).powi(2)).sum();
    points
        .chunks(dimension)
        .flat_map(|x| others.chunks(dimension).map(move |y| apart(x, y)))
        .collect()
}

/// A problem as plain matrices.
struct Plain {
    weights: [Vec<f64>; 2],
    distances: [Vec<f64>; 2],
    cost: Vec<f64>,
    alpha: f64,
}

impl Plain {
    /// Checks the numbers, and that `γ·ln(P/a⊗b)` plus the gradient is a sum of terms in one index.
    fn verify(&self, solution: &Solution) {
        let ([a, b], [near, far]) = (&self.weights, &self.distances);
        let ((n, m), plan) = ((a.len(), b.len()), solution.plan().to_dense().unwrap());
        let (reg, pairs) = (solution.reg(), || (0..n * m).map(|at| (at / m, at % m)));
        let miss = |(i, j): (usize, usize), (k, l): (usize, usize)| {
            (near[i * n + k] - far[j * m + l]).powi(2)
        };
        let (mut loss, mut entropy, mut potentials) = (0.0, 0.0, vec![f64::NAN; n * m]);
        for (at, (i, j)) in pairs().enumerate().filter(|&(at, _)| plan[at] > 1e-200) {
            let both = pairs()
                .zip(&plan)
                .map(|(other, mass)| mass * (miss((i, j), other) + miss(other, (i, j))));
            let (gradient, linear) =
                (self.alpha * both.sum::<f64>(), (1.0 - self.alpha) * self.cost[at]);
            let log = (plan[at] / (a[i] * b[j])).ln();
            loss += plan[at] * (gradient / 2.0 + linear);
            entropy += plan[at] * log;
            potentials[at] = log + (gradient + linear) / reg;
        }
        assert!(solution.report().converged(), "{:?}", solution.report());
        assert!((loss - solution.loss()).abs() < 1e-8, "{loss} is not {}", solution.loss());
        assert!((loss + reg * entropy - solution.objective()).abs() < 1e-8);
        let row_error: f64 =
            plan.chunks(m).zip(a).map(|(row, a)| (row.iter().sum::<f64>() - a).abs()).sum();
        let column = |j: usize| (plan[j..].iter().step_by(m).sum::<f64>() - b[j]).abs();
        assert!(row_error + (0..m).map(column).sum::<f64>() <= 1.01e-9);
        let at = |i: usize, j: usize| potentials[i * m + j];
        let twists =
            pairs().map(|(i, j)| at(i, j) - at(i, 1) - at(1, j) + at(1, 1)).filter(|x| !x.is_nan());
        assert!(twists.map(f64::abs).reduce(f64::max).unwrap() < 1e-6);
        // The first steps' marginals are right to 1e-3.
        assert!(solution.objectives().windows(2).all(|pair| pair[1] <= pair[0] + 2e-3 * reg));
    }
}

/// Clouds, stored distances of low and of full rank, and directed graphs, with each kind of feature.
#[test]
fn every_form_finds_a_stationary_plan_and_never_raises_the_objective() {
    for seed in 0..96 {
        let random = &mut Rng::with_seed(seed);
        let counts = [random.usize(3..30), random.usize(3..30)];
        let kinds = [seed % 4, seed / 4 % 4];
        let clouds = counts.map(|count| {
            let dimension = random.usize(1..5);
            draw(random, count * dimension)
        });
        let distances = [0, 1].map(|side| {
            let squares = squares(&clouds[side], counts[side], &clouds[side]).into_iter();
            match kinds[side] {
                0 | 1 => squares.collect::<Vec<_>>(),
                2 => squares.map(f64::sqrt).collect(),
                _ => squares.map(|_| f64::from(random.bool())).collect(),
            }
        });
        let weights = counts.map(|count| {
            let mut weights: Vec<_> = draw(random, count).iter().map(|x| x + 0.2).collect();
            weights[0] *= f64::from(random.bool());
            weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect::<Vec<_>>()
        });
        let [source, target] = [0, 1].map(|side| match kinds[side] {
            0 => Space::points(rows(&clouds[side], counts[side])),
            _ => Space::distances(rows(&distances[side], counts[side])),
        });
        let [x, y] = counts.map(|count| draw(random, 2 * count));
        let (cost, alpha) =
            (squares(&x, counts[0], &y), if seed < 32 { 1.0 } else { random.f64() });
        let problem = Gromov::new(&weights[0], &weights[1], source, target);
        let problem = problem.and_then(|problem| match seed / 32 {
            0 => Ok(problem),
            1 => problem.fused(rows(&cost, counts[0]), alpha),
            _ => problem.fused_points(rows(&x, counts[0]), rows(&y, counts[1]), alpha),
        });
        let solution = problem.unwrap().solve(0.01, &Settings::default().tol(1e-9)).unwrap();
        eprintln!("seed {seed}");
        Plain { weights, distances, cost, alpha }.verify(&solution);
    }
}

/// A lopsided cloud in the plane, and the same turned into space, moved and shuffled.
fn twins(count: usize) -> (Vec<f64>, Vec<f64>, Vec<usize>) {
    let (mut random, mut order) = (Rng::with_seed(1), Vec::from_iter(0..count));
    let x: Vec<_> =
        (0..count).flat_map(|_| [2.0 * random.f64().powi(2), random.f64().powi(3)]).collect();
    random.shuffle(&mut order);
    let turned = |&at: &usize| {
        let (u, v) = (x[2 * at], x[2 * at + 1]);
        [1e3 + 0.6 * v, 0.8 * u - 0.48 * v, -0.6 * u - 0.64 * v]
    };
    (x.clone(), order.iter().flat_map(turned).collect(), order)
}

fn between<'a>(x: &'a [f64], y: &'a [f64], metric: Metric) -> Gromov<'a> {
    let (count, space) =
        (x.len() / 2, |points| Space::measured(rows(points, x.len() / 2), metric).unwrap());
    Gromov::new(&vec![1.0; count], &vec![3.0; count], space(x), space(y)).unwrap()
}

#[test]
fn a_turned_and_shuffled_cloud_is_matched_with_itself() {
    let (x, y, order) = twins(40);
    for metric in [Metric::default(), Metric::Euclidean] {
        let solution = between(&x, &y, metric).solve(1e-6, &Settings::default()).unwrap();
        assert!(solution.report().converged() && solution.loss() < 1e-5, "{solution:?}");
        for (twin, &point) in order.iter().enumerate() {
            assert!(solution.plan().row(point).unwrap()[twin] > 0.5 / 40.0);
        }
    }
}

#[test]
fn threads_change_no_bit_and_a_warm_start_saves_the_steps() {
    let (x, y, _) = twins(420);
    for metric in [Metric::default(), Metric::Euclidean] {
        let problem = between(&x, &y, metric);
        let [one, three] = [1, 3].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| problem.solve(None, &Settings::default()).unwrap())
        });
        let entries = one.plan().to_dense().unwrap();
        assert!(one.report().converged() && entries == three.plan().to_dense().unwrap());
        let by_entries = problem.solve(None, &Settings::default().warm_start(&entries));
        let by_plan = problem.start(one.plan()).unwrap().solve(None, &Settings::default());
        for again in [by_entries.unwrap(), by_plan.unwrap()] {
            assert!((again.loss() / one.loss() - 1.0).abs() < 1e-5);
            assert!(again.steps() < one.steps());
        }
    }
}

#[test]
fn a_limit_leaves_a_plan_and_its_true_loss() {
    let (x, y, _) = twins(20);
    let (problem, distances) = (between(&x, &y, Metric::default()), squares(&x, 20, &x));
    let stopped = problem.solve(0.01, &Settings::default().time_limit(Duration::ZERO)).unwrap();
    let misses = distances.iter().flat_map(|a| distances.iter().map(move |b| (a - b).powi(2)));
    assert_eq!(stopped.report().status, Status::TimeLimit);
    assert!((stopped.loss() - misses.sum::<f64>() / 20f64.powi(4)).abs() < 1e-10);
    assert!(stopped.plan().to_dense().unwrap().iter().all(|mass| (mass - 0.0025).abs() < 1e-15));

    let whole = problem.solve(0.01, &Settings::default()).unwrap();
    let short =
        problem.solve(0.01, &Settings::default().max_iter(whole.report().iterations / 2)).unwrap();
    assert!(short.report().status == Status::IterationLimit && short.report().error > 1e-6);
    assert!(short.objective() < stopped.objective());
}

#[test]
fn bad_input_is_named_and_the_smallest_problems_are_solved() {
    let (two, square, settings) = ([1.0; 2], [0.0, 1.0, 1.0, 0.0], Settings::default());
    let space = || Space::distances(rows(&square, 2));
    let with = |other| Gromov::new(&two, &two, space(), other);
    let infinite = [0.0, f64::INFINITY, 1.0, 0.0];
    for (problem, argument) in [
        (with(Space::distances(rows(&square[..2], 2))), "target_space"),
        (with(Space::points(rows(&square, 4))), "target"),
        (with(Space::points(rows(&infinite, 2))), "target_space"),
        (Gromov::new(&[1.0, -1.0], &two, space(), space()), "source"),
        (with(space()).unwrap().fused(rows(&square, 1), 0.5), "cost"),
        (with(space()).unwrap().fused(rows(&infinite, 2), 0.5), "cost"),
        (with(space()).unwrap().fused(rows(&square, 2), f64::NAN), "alpha"),
        (
            with(space()).unwrap().fused_points(rows(&two, 2), rows(&square, 2), 0.5),
            "target_features",
        ),
    ] {
        let error = problem.and_then(|problem| problem.solve(0.1, &settings)).unwrap_err();
        assert_eq!(error.argument(), Some(argument));
    }
    assert_eq!(with(space()).unwrap().solve(0.0, &settings).unwrap_err().argument(), Some("reg"));
    let lone = Gromov::new(&two, &[1.0], space(), Space::points(rows(&[7.0], 1))).unwrap();
    let solution = lone.solve(None, &settings).unwrap();
    assert!(solution.report().converged() && (solution.loss() - 0.5).abs() < 1e-12);
}

/// These are large enough to be approximated. At the smaller `γ` that helps less, or not at all.
#[test]
fn large_matrices_are_measured_exactly() {
    let (count, random) = (260, &mut Rng::with_seed(4));
    // Only the loosest tolerance lets single precision serve to the end.
    for (reg, skew, tol) in
        [(2e-3, 0.0, 1e-8), (2e-3, 0.3, 1e-8), (2e-5, 0.0, 1e-8), (5e-3, 0.0, 1e-6)]
    {
        let [near, far] = [2, 3].map(|dimension| {
            let x: Vec<_> = draw(random, count * dimension).iter().map(|x| x * x).collect();
            let matrix = DMatrix::from_vec(count, count, squares(&x, count, &x)).map(f64::sqrt);
            matrix.map_with_location(|i, k, apart| {
                apart * (1.0 + skew * x[i * dimension]) + skew * x[k * dimension]
            })
        });
        let (weights, spaces) =
            (vec![1.0; count], [&near, &far].map(|side| Space::distances(Matrix::from(side))));
        let [source, target] = spaces;
        let solution = Gromov::new(&weights, &weights, source, target)
            .unwrap()
            .solve(reg, &Settings::default().tol(tol))
            .unwrap();
        let plan = DMatrix::from_row_slice(count, count, &solution.plan().to_dense().unwrap());
        let gradient = -2.0 * (&near * &plan * far.transpose() + near.transpose() * &plan * &far);
        let loss =
            near.map(|x| x * x).mean() + far.map(|x| x * x).mean() + gradient.dot(&plan) / 2.0;
        assert!(solution.report().converged() && (loss - solution.loss()).abs() < tol);
        let entropy: f64 =
            plan.iter().filter(|&&p| p > 0.0).map(|p| p * (p * (count * count) as f64).ln()).sum();
        assert!((loss + reg * entropy - solution.objective()).abs() < tol);
        assert!(solution.objectives().windows(2).all(|pair| pair[1] <= pair[0] + 2e-3 * reg));

        let Linearization::Dense(cost) = solution.linearization() else { panic!("it is factored") };
        let residual = gradient - DMatrix::from_row_slice(count, count, cost);
        let (by_row, by_column, mean) =
            (residual.column_mean(), residual.row_mean(), residual.mean());
        let centred = residual.map_with_location(|i, j, x| x - by_row[i] - by_column[j] + mean);
        // The marginal error adds to it, times the distances' margins.
        assert!(
            centred.norm() / count as f64 / reg < 10.0 * tol,
            "{}",
            centred.norm() / count as f64 / reg
        );
    }
}

/// Equal points make a matrix's columns dependent, which must not pass for a low rank.
#[test]
fn repeated_points_take_no_more_exact_gradients() {
    let gradients = |repeats: bool, seed| {
        let (count, random) = (280, &mut Rng::with_seed(seed));
        let [near, far] = [2.0, 3.0].map(|power| {
            let mut x: Vec<_> = draw(random, 3 * count).iter().map(|x| x.powf(power)).collect();
            if repeats {
                x.copy_within(..3, 3 * 5);
            }
            DMatrix::from_vec(count, count, squares(&x, count, &x)).map(f64::sqrt)
        });
        let [source, target] = [&near, &far].map(|side| Space::distances(Matrix::from(side)));
        let problem = Gromov::new(&[1.0; 280], &[1.0; 280], source, target).unwrap();
        let solution = problem.solve(5e-3, &Settings::default().tol(1e-10)).unwrap();
        assert!(solution.report().converged());
        solution.objectives().len()
    };
    // One solve's count is a matter of chance, by one or two.
    let total = |repeats| (0..6).map(|seed| gradients(repeats, seed)).sum::<usize>() as f64;
    assert!(total(true) <= 1.1 * total(false));
}
