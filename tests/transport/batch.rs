//! Many pairs of marginals on one cost.

use fastrand::Rng;
use slalom::problem::transport::Batch;
use slalom::{Points, Status, Transport};

use super::case::{Case, hard_weights};
use super::*;

fn slices(pairs: &[[Vec<f64>; 2]]) -> Vec<(&[f64], &[f64])> {
    pairs.iter().map(|[a, b]| (&a[..], &b[..])).collect()
}

#[test]
fn a_batch_equals_its_separate_solves() {
    for_seeds(|rng| {
        let (kind, size) = (
            pick(rng, &["dense", "ties", "points", "grid", "low-rank"]),
            (rng.usize(1..30), rng.usize(1..30)),
        );
        let case = Case::of_kind(rng, kind, size, 1e-3);
        let case = if rng.bool() { case.unbalance(rng) } else { case };
        let pairs =
            [(); 5].map(|()| [case.a.len(), case.b.len()].map(|count| hard_weights(rng, count)));
        let batch = Batch::new(&slices(&pairs), case.cost())
            .unwrap()
            .unbalanced(case.penalties[0], case.penalties[1]);
        let solutions = batch.unwrap().solve(case.reg, &tol(1e-9)).unwrap();
        assert_eq!(solutions.len(), pairs.len());
        for ([a, b], solution) in pairs.iter().cloned().zip(&solutions) {
            let case = Case { a, b, ..case.clone() };
            assert!(solution.report().converged(), "{case}: {:?}", solution.report());
            let alone =
                case.problem().solve(case.reg, &tol(1e-9)).unwrap().plan().to_dense().unwrap();
            assert_all_near(&case.verify(solution, 1e-9), &alone, 1e-6 * solution.mass().max(1.0));
        }
    });
}

#[test]
fn each_pair_has_its_own_status() {
    let pairs = [[[1.0, 0.0], [0.0, 2.0]], [[0.0, 3.0], [1.0, 0.0]], [[0.6, 0.4], [0.3, 0.7]]]
        .map(|pair| pair.map(Vec::from));
    let batch = Batch::new(&slices(&pairs), rows(&[0.0, 1.0, f64::INFINITY, 0.0], 2)).unwrap();
    let message = batch.solve(0.1, &tol(1e-9)).unwrap_err().to_string();
    assert!(message.contains("pair 0") && message.contains("normalize"), "{message}");
    let solutions = batch.normalize().solve(0.1, &tol(1e-9).max_iter(0)).unwrap();
    let statuses: Vec<Status> = solutions.iter().map(|solution| solution.report().status).collect();
    assert_eq!(statuses, [Status::Converged, Status::Infeasible, Status::IterationLimit]);
    assert!(Batch::new(&[], rows(&[0.0], 1)).unwrap().solve(0.1, &tol(1e-6)).unwrap().is_empty());
}

#[test]
fn results_have_the_same_bits_on_any_number_of_threads() {
    let rng = &mut Rng::with_seed(1);
    let (x, y) = (uniform(rng, 4000), uniform(rng, 3000));
    let points = Points::new(rows(&x, 10), rows(&y, 10)).unwrap();
    let pairs = [(); 9].map(|()| [weights(rng, 400), weights(rng, 300)]);
    let batch = Batch::new(&slices(&pairs), points.clone()).unwrap();
    let last =
        || batch.solve(0.05, &tol(1e-8)).unwrap().pop().unwrap().point_gradients().unwrap().0;
    assert_same_bits(last);
    let alone = Transport::new(&pairs[8][0], &pairs[8][1], points).unwrap().solve(0.05, &tol(1e-8));
    assert_all_near(&last(), &alone.unwrap().point_gradients().unwrap().0, 1e-6);
}

#[test]
fn a_table_on_a_line_holds_the_distances_between_sorted_points() {
    let rng = &mut fastrand::Rng::with_seed(5);
    let mut clouds: Vec<Vec<f64>> = (0..6).map(|_| uniform(rng, 9)).collect();
    let measure = |i: usize, j: usize, settings: &Settings<'_>| {
        let points = slalom::Points::new(rows(&clouds[i], 1), rows(&clouds[j], 1))?;
        let cost = points.metric(slalom::Metric::Euclidean)?;
        let solution = slalom::Transport::new(&[1.0; 9], &[1.0; 9], cost)?.exact(settings)?;
        Ok((solution.cost(), *solution.report()))
    };
    let tables = [true, false].map(|symmetric| {
        slalom::problem::transport::pairwise(6, symmetric, 81, &tol(1e-9), measure).unwrap()
    });
    clouds.iter_mut().for_each(|cloud| cloud.sort_by(f64::total_cmp));
    let expected: Vec<f64> = (0..36).map(|at| distance(&clouds[at / 6], &clouds[at % 6])).collect();
    for (table, report) in tables {
        assert!(report.converged());
        assert_all_near(&table, &expected, 1e-12);
    }
}
