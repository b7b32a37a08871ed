//! Least squares and factorization against dense formulas.

use fastrand::Rng;
use slalom::problem::constrained::Blocks;
use slalom::problem::factorization::Factorization;
use slalom::problem::least_squares::LeastSquares;
use slalom::{Method, Settings, Status};

use super::support::*;
use super::synthetic::play_counts;

#[test]
fn least_squares_solves_the_normal_equations() {
    let random = &mut Rng::with_seed(1);
    for (rows, ridge) in [(30, 0.0), (30, 0.7), (5, 0.7)] {
        let (a, b) = (random_matrix(random, rows, 9), random_vector(random, rows));
        let normal = a.transpose() * &a + Dense::identity(9, 9) * ridge;
        let x = normal.lu().solve(&(a.transpose() * column(&b))).unwrap();
        let value = 0.5 * ((&a * &x - column(&b)).norm_squared() + ridge * x.norm_squared());
        for (&method, storage) in
            Method::ALL.iter().flat_map(|m| (0..STORAGES).map(move |s| (m, s)))
        {
            for blocks in [Blocks::Auto, Blocks::Count(3)] {
                let problem =
                    LeastSquares::new(stored(&a, storage), &b).unwrap().ridge(ridge).blocks(blocks);
                let fit = problem.solve(&Settings::default().method(method).tol(1e-11)).unwrap();
                assert!(fit.report().converged(), "{method}: {:?}", fit.report());
                assert_close(fit.x(), x.as_slice(), 1e-9);
                assert_close(&[fit.objective()], &[value], 1e-12);
            }
        }
    }
}

#[test]
fn least_squares_takes_dependent_columns_and_refuses_bad_input() {
    let random = &mut Rng::with_seed(1);
    let (basis, b) = (random_matrix(random, 20, 3), random_vector(random, 20));
    let (a, q) = (&basis * random_matrix(random, 3, 8), basis.qr().q());
    let problem = || LeastSquares::new(&a, &b).unwrap();
    let fit = problem().solve(&Settings::default().tol(1e-10)).unwrap();
    assert_close(&times(&a, fit.x()), &times(&(&q * q.transpose()), &b), 1e-8);
    assert_eq!(
        problem().solve(&Settings::default().tol(0.0)).unwrap().report().status,
        Status::Stalled
    );
    assert!(problem().ridge(-1.0).solve(&Settings::default()).is_err());
    assert!(LeastSquares::new(&a, &b[1..]).is_err());
}

#[test]
fn factors_are_stationary_for_the_dense_loss() {
    let (counts, rank, confidence, ridge) = (play_counts(23, 90, 3, 200), 4, 0.5, 0.8);
    let plays = Dense::from_fn(23, 90, |u, i| counts.get(u, i).copied().unwrap_or(0.0));
    let (weights, liked) = (plays.map(|r| 1.0 + confidence * r), plays.map(|r| f64::from(r > 0.0)));
    let model =
        Factorization::new(counts.to_csc(), rank).unwrap().confidence(confidence).ridge(ridge);
    for method in [Method::Aam, Method::Am, Method::AamLineSearch] {
        let factors = model.solve(&Settings::default().method(method).tol(1e-5)).unwrap();
        let x = Dense::from_row_slice(23, rank, factors.users());
        let y = Dense::from_row_slice(90, rank, factors.items());
        let miss = &x * y.transpose() - &liked;
        let pull = weights.component_mul(&miss);
        let loss = pull.dot(&miss) + ridge * (x.norm_squared() + y.norm_squared());
        let gradient =
            (&pull * &y + &x * ridge).norm().hypot((pull.transpose() * &x + &y * ridge).norm());
        assert!(factors.report().converged(), "{method}: {:?}", factors.report());
        assert_close(&[factors.objective()], &[loss], 1e-12);
        assert_close(
            &[factors.report().error],
            &[gradient / weights.component_mul(&liked).norm()],
            1e-6,
        );
    }
}

#[test]
fn recommendations_follow_the_planted_genres() {
    let counts = play_counts(120, 120, 4, 15);
    let factors =
        Factorization::new(&counts, 4).unwrap().solve(&Settings::default().tol(1e-3)).unwrap();
    let mut hits = 0;
    for (user, played) in counts.outer_iterator().enumerate() {
        let (item, _) = factors.recommend(user, 1, played.indices()).unwrap()[0];
        assert!(played.get(item).is_none());
        hits += usize::from(item % 4 == user % 4);
    }
    assert!(hits >= 108, "{hits} of 120");
    assert!(factors.recommend(120, 1, &[]).is_err());
}

#[test]
fn factorization_refuses_bad_input_and_stalls_on_a_zero_tolerance() {
    let (counts, settings) = (play_counts(8, 6, 2, 3), Settings::default());
    for (factor, rank) in [(1.0, 0), (1.0, usize::MAX), (-1.0, 2), (f64::NAN, 2)] {
        assert!(Factorization::new(counts.map(|r| r * factor), rank).is_err());
    }
    let model = Factorization::new(&counts, 2).unwrap();
    assert!(model.clone().ridge(0.0).solve(&settings).is_err());
    assert!(model.clone().confidence(-1.0).solve(&settings).is_err());
    let report = *model.solve(&settings.clone().tol(0.0)).unwrap().report();
    assert!(report.status == Status::Stalled && report.iterations < 2000, "{report:?}");
    for shape in [(0, 0), (0, 3), (3, 4)] {
        let empty = Factorization::new(sprs::CsMat::<f64>::zero(shape), 2).unwrap();
        assert!(empty.solve(&settings).unwrap().objective() < 1e-10);
    }
}

#[test]
fn factors_do_not_depend_on_the_threads() {
    let model = Factorization::new(play_counts(700, 300, 4, 20), 8).unwrap();
    assert_reproducible(|| model.solve(&Settings::default().max_iter(4)).unwrap().point().to_vec());
}
