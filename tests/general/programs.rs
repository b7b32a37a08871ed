//! Everyday problems with inequalities and merely convex objectives, against plain methods.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use fastrand::Rng;
use slalom::operator::{LinearOperator, MatrixFree};
use slalom::problem::constrained::*;
use slalom::{Method, Settings, Status};
use sprs::{CsMat, TriMat};

use super::constrained::margins;
use super::support::*;

const INF: f64 = f64::INFINITY;

fn solved(problem: Constrained<'_>) -> Solution {
    let solution = problem.solve(&Settings::default()).unwrap();
    assert!(solution.report().converged(), "{:?}", solution.report());
    solution
}

/// One row for each run of neighbours, with these coefficients.
fn differences(size: usize, stencil: &[f64]) -> CsMat<f64> {
    let mut entries = TriMat::new((size + 1 - stencil.len(), size));
    for i in 0..entries.rows() {
        stencil.iter().enumerate().for_each(|(k, &a)| entries.add_triplet(i, i + k, a));
    }
    entries.to_csr()
}

fn noisy(size: usize, noise: f64, curve: fn(f64) -> f64) -> Vec<f64> {
    let random = &mut Rng::with_seed(1);
    (0..size).map(|k| curve(k as f64 / size as f64) + noise * uniform(random)).collect()
}

#[test]
fn isotonic_regression_pools_adjacent_violators() {
    let data = noisy(30_000, 0.5, |t| t);
    let mut pools: Vec<(f64, usize)> = Vec::new();
    for &value in &data {
        let mut pool = (value, 1);
        while let Some(last) = pools.pop_if(|last| last.0 / last.1 as f64 > pool.0 / pool.1 as f64)
        {
            pool = (pool.0 + last.0, pool.1 + last.1);
        }
        pools.push(pool);
    }
    let expected: Vec<f64> =
        pools.iter().flat_map(|&(sum, count)| vec![sum / count as f64; count]).collect();
    let rising = Constrained::between(
        Quadratic::default().prior(&data),
        differences(30_000, &[-1.0, 1.0]),
        0.0,
        INF,
    );
    assert_close(solved(rising.unwrap()).x(), &expected, 1e-5);
}

/// The rows are met to nine digits by the data themselves, so only the gap can tell.
#[test]
fn the_convex_fit_to_concave_data_is_a_line() {
    let size = 30_000;
    let data = noisy(size, 0.0, f64::sqrt);
    let time = column(&noisy(size, 0.0, |t| t));
    let time = time.add_scalar(-time.mean()).normalize();
    let line = (&time * time.dot(&column(&data))).add_scalar(column(&data).mean());
    let bent = Constrained::between(
        Quadratic::default().prior(&data),
        differences(size, &[1.0, -2.0, 1.0]),
        0.0,
        INF,
    );
    assert_close(solved(bent.unwrap()).x(), line.as_slice(), 1e-3);
}

/// `xᵢ + t = bᵢ`, where `t` is in every row: the least norm has `t = Σb/(m + 1)`.
#[test]
fn a_dense_column_is_factored_sparsely() {
    let (m, b) = (20_000, noisy(20_000, 1.0, |t| t));
    let mut entries = TriMat::new((m, m + 1));
    (0..m).for_each(|i| [i, m].into_iter().for_each(|j| entries.add_triplet(i, j, 1.0)));
    let a: CsMat<f64> = entries.to_csr();
    let objectives: [&dyn Objective; 2] =
        [&Quadratic::default(), &Convex::quadratic(CsMat::<f64>::eye(m + 1)).unwrap()];
    for objective in objectives {
        let solution = solved(Constrained::new(objective, &a, &b).unwrap());
        assert_close(&solution.x()[m..], &[b.iter().sum::<f64>() / (m + 1) as f64], 1e-6);
        assert!(solution.report().iterations < 10, "{:?}", solution.report());
    }
}

#[test]
fn basis_pursuit_finds_the_planted_vector_by_formula_and_by_proximal_map() {
    let a = random_matrix(&mut Rng::with_seed(1), 40, 100);
    let planted: Vec<f64> =
        (0..100).map(|j| if j % 20 == 3 { f64::from(j) / 50.0 - 1.0 } else { 0.0 }).collect();
    let shrink = |point: &[f64], step: f64, x: &mut [f64]| {
        x.iter_mut().zip(point).for_each(|(x, p)| *x = p - p.clamp(-step, step));
        Ok(())
    };
    let (b, own) = (times(&a, &planted), Proximal::new(|x| Ok(column(x).lp_norm(1)), shrink));
    for storage in [2, 6] {
        for objective in [&Convex::l1() as &dyn Objective, &own] {
            assert_close(
                solved(Constrained::new(objective, stored(&a, storage), &b).unwrap()).x(),
                &planted,
                1e-5,
            );
        }
    }
}

#[test]
fn an_objective_of_ones_own_takes_bands_and_soft_rows() {
    let (a, entropy) = (margins(3, 4), Entropy::default());
    let (low, high) = ([7.0, 1.0, 2.0, 1.0, 1.0, 5.0, 1.0], [8.0, 2.0, 9.0, 2.0, 9.0, 6.0, 2.0]);
    let soft = [0.0, 0.0, 0.0, 0.5, 0.0, 0.1, 0.0];
    let pose = |objective| Constrained::between(objective, &a, &low, &high).unwrap().soft(&soft);
    let expected = solved(pose(&entropy as &dyn Objective));
    let foreign = [true, false].map(|tells_curvature| Foreign { inner: &entropy, tells_curvature });
    for objective in &foreign {
        assert_close(solved(pose(objective)).x(), expected.x(), 1e-4);
    }
}

/// `exp(−cost/weight)` is far outside floating point, both ways.
#[test]
fn a_linear_term_in_an_entropy_stays_in_the_log_domain() {
    let (a, b) = (margins(6, 6), [1.0; 12]);
    for offset in [3.0, -3.0] {
        let costs: Vec<f64> =
            (0..36).map(|cell| offset + f64::from(cell / 6 - cell % 6).powi(2)).collect();
        let objective = Entropy::default().weights(1e-3);
        for problem in [
            Constrained::new(&objective, &a, &b),
            Constrained::between(&objective, &a, 1.0 - 1e-9, 1.0),
        ] {
            let identity = Dense::identity(6, 6);
            assert_close(solved(problem.unwrap().linear(&costs)).x(), identity.as_slice(), 1e-5);
        }
    }
}

#[test]
fn a_multiplier_is_how_fast_the_optimum_falls_and_a_resumed_solve_is_short() {
    let (a, random) = (sparse(&margins(12, 15)), &mut Rng::with_seed(1));
    let costs: Vec<f64> = (0..180).map(|_| 1.0 + random.f64()).collect();
    let low: Vec<f64> = (0..27).map(|i| if i < 12 { -INF } else { 1.0 + random.f64() }).collect();
    let high: Vec<f64> = (0..27).map(|i| if i < 12 { 2.0 + random.f64() } else { INF }).collect();
    let pose = |change: f64| {
        let low: Vec<f64> = low.iter().map(|low| low + change).collect();
        Constrained::between(Convex::linear().lower(0.0), &a, low, &high).unwrap().linear(&costs)
    };
    let first = solved(pose(0.0));
    let second = solved(pose(1e-3).resume(&first));
    let fall = 1e-3 * first.multipliers()[12..].iter().sum::<f64>();
    assert_close(&[first.objective() - second.objective()], &[fall], 1e-3);
    assert!(second.reused_analysis() && !first.reused_analysis());
    assert!(2 * second.report().iterations < first.report().iterations, "{:?}", second.report());
    assert_eq!(solved(pose(0.0).resume(&first)).report().iterations, 0);
}

/// On a line, the sorted matching is optimal for a convex cost. Most other pairs are priced out.
#[test]
fn prohibitive_prices_and_distant_bounds_loosen_nothing() {
    let (a, random) = (sparse(&margins(30, 30)), &mut Rng::with_seed(1));
    let cost = |cell: i32| (f64::from(cell / 30 - cell % 30) + 0.3).powi(2);
    for (price, share, upper) in
        [(1e12, 0.7, INF), (1e30, 0.05, INF), (1e20, 0.9, INF), (1e3, 0.1, 1e12)]
    {
        let costs: Vec<f64> = (0..900)
            .map(|cell| if cell % 31 > 0 && random.f64() < share { price } else { cost(cell) })
            .collect();
        let problem =
            Constrained::new(Convex::linear().lower(0.0).upper(upper), &a, &[1.0; 60]).unwrap();
        assert_close(&[solved(problem.linear(&costs)).objective()], &[30.0 * 0.09], 1e-5);
    }
}

/// Ten questions of ten answers. The answers to the seventh add up to a tenth too much.
#[test]
fn a_conflict_between_two_questions_names_no_others() {
    let (random, mut entries) = (&mut Rng::with_seed(1), TriMat::new((100, 1000)));
    (0..10_000).for_each(|k| entries.add_triplet(k % 10 * 10 + random.usize(..10), k / 10, 1.0));
    let totals = |share: f64| -> Vec<f64> {
        (0..100).map(|i| share * if i / 10 == 6 { 110.0 } else { 100.0 }).collect()
    };
    let problem = Constrained::between(
        Entropy::default(),
        entries.to_csr::<usize>(),
        totals(0.99),
        totals(1.01),
    );
    let solution = problem.unwrap().solve(&Settings::default()).unwrap();
    assert!(
        solution.conflict().len() <= 20 && solution.conflict().contains(&60),
        "{:?}",
        solution.conflict()
    );
}

#[test]
fn two_rows_in_conflict_are_picked_from_many() {
    let table = margins(20, 30);
    let a = Dense::from_fn(51, 600, |i, j| if i < 50 { table[(i, j)] } else { f64::from(j < 10) });
    let b: Vec<f64> = (0..51)
        .map(|i| {
            if i < 20 {
                30.0
            } else if i < 50 {
                20.0
            } else {
                31.0
            }
        })
        .collect();
    for objective in [&Entropy::default() as &dyn Objective, &Convex::l1().lower(0.0)] {
        let solution = Constrained::new(objective, sparse(&a), &b)
            .unwrap()
            .solve(&Settings::default())
            .unwrap();
        assert_eq!(
            (solution.report().status, solution.conflict()),
            (Status::Infeasible, &[0, 50][..])
        );
    }
}

#[test]
fn rounding_in_the_data_is_no_proof() {
    let a = Dense::from_row_slice(2, 3, &[1.0, 1.0, 0.0, 0.0, 1.0, 1.0]);
    let table = margins(2, 2);
    for objective in [&Quadratic::default().lower(0.0) as &dyn Objective, &Convex::l1().lower(0.0)]
    {
        assert_close(
            solved(Constrained::new(objective, &a, &[-5e-17, 1.0]).unwrap()).x(),
            &[0.0, 0.0, 1.0],
            1e-6,
        );
        solved(Constrained::new(objective, &table, &[1.0, 2.0, 1.5, 1.5 + 1e-7]).unwrap());
    }
}

#[test]
fn an_answer_of_zero_converges() {
    let (a, prior) = (random_matrix(&mut Rng::with_seed(1), 5, 5), [0.3, 1.0, 2.0, 0.7, 1.1]);
    let objectives: [&dyn Objective; 3] =
        [&Quadratic::default().prior(&prior), &Entropy::default(), &Convex::l1().prior(&prior)];
    for objective in objectives {
        assert_eq!(solved(Constrained::new(objective, &a, &[0.0; 5]).unwrap()).x(), [0.0; 5]);
    }
}

#[test]
fn what_is_not_convex_is_refused() {
    for entries in [[1.0, 1.001, 1.001, 1.0], [0.0, 1.0, 1.0, 5.0], [1.0, 0.0, 0.0, -1e-9]] {
        let objective = Convex::quadratic(Dense::from_row_slice(2, 2, &entries)).unwrap();
        let problem = Constrained::new(objective, Dense::repeat(1, 2, 1.0), &[1.0]).unwrap();
        assert!(problem.solve(&Settings::default()).unwrap_err().to_string().contains("convex"));
    }
}

#[test]
fn passes_are_those_that_the_operator_saw() {
    let (a, products, b) = (sparse(&margins(20, 20)), AtomicU64::new(0), [3.0; 40]);
    let count = || _ = products.fetch_add(1, Relaxed);
    let counting = MatrixFree::new(
        (40, 400),
        |x, out| a.apply(x, out).map(|()| count()),
        |y, out| a.apply_transpose(y, out).map(|()| count()),
    );
    let prior = noisy(400, 0.5, |t| 1.0 + t);
    for objective in
        [&Entropy::default().prior(&prior) as &dyn Objective, &Convex::l1().prior(&prior)]
    {
        for (method, blocks) in [(Method::Aam, 1), (Method::Aam, 2), (Method::Agd, 2)] {
            let problem =
                Constrained::new(objective, counting, &b).unwrap().blocks(Blocks::Count(blocks));
            let passes =
                problem.solve(&Settings::default().method(method)).unwrap().report().passes;
            assert_eq!(passes, products.swap(0, Relaxed).div_ceil(2));
        }
    }
}

#[test]
fn a_limit_holds_while_a_slow_operator_is_surveyed() {
    let slow = |_: &[f64], _: &mut [f64]| {
        std::thread::sleep(Duration::from_millis(200));
        Ok(())
    };
    let problem =
        Constrained::new(Entropy::default(), MatrixFree::new((2, 2), slow, slow), &[1.0; 2])
            .unwrap();
    let began = Instant::now();
    let solution = problem.solve(&Settings::default().time_limit(Duration::ZERO)).unwrap();
    assert!(began.elapsed() < Duration::from_secs(2));
    assert_eq!((solution.report().status, solution.row_error()), (Status::TimeLimit, INF));
}

#[test]
fn proximal_steps_do_not_depend_on_the_threads() {
    let (data, a) = (noisy(40_000, 0.5, |t| t), differences(40_000, &[-1.0, 1.0]));
    assert_reproducible(|| {
        let problem = Constrained::between(Convex::l1().prior(&data), &a, 0.0, INF).unwrap();
        problem.solve(&Settings::default().max_iter(4)).unwrap().into_x()
    });
}
