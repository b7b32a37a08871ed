//! The Sinkhorn divergence.

use fastrand::Rng;
use slalom::kernel::LowRank;
use slalom::{Cost, Grid, Method, Metric, Points, Status, Transport};

use super::case::{Case, EXACT, hard_weights, sparse};
use super::reference::{cells, distances};
use super::*;

/// The definition, from three plain solves with the costs `ab`, `aa` and `bb`.
fn expected(a: &[f64], b: &[f64], costs: [&[f64]; 3], reg: f64, penalties: [f64; 2]) -> f64 {
    let [between, source, target] =
        [(a, b, costs[0]), (a, a, costs[1]), (b, b, costs[2])].map(|(a, b, cost)| {
            let case = Case { penalties, ..Case::dense(a, b, cost, reg) };
            case.objective(&case.reference())
        });
    between - (source + target) / 2.0
        + reg / 2.0 * (a.iter().sum::<f64>() - b.iter().sum::<f64>()).powi(2)
}

/// Compares with the definition: balanced with every method, and unbalanced with other totals.
fn assert_matches(rng: &mut Rng, cost: Cost<'_>, costs: [&[f64]; 3], reg: f64) {
    let (mut a, b) = (weights(rng, cost.shape().0), weights(rng, cost.shape().1));
    a[1] += std::mem::take(&mut a[0]);
    let problem = Transport::new(&a, &b, cost.clone()).unwrap();
    let balanced = expected(&a, &b, costs, reg, EXACT);
    for &method in Method::ALL {
        let divergence = problem.divergence(reg, &tol(1e-6).method(method)).unwrap();
        assert!(divergence.report().converged(), "{method}: {:?}", divergence.report());
        assert_near(divergence.value(), balanced, 1e-9);
        Case::dense(&a, &b, costs[0], reg).verify(divergence.solution(), 1e-6);
    }
    let heavy: Vec<f64> = b.iter().map(|weight| 2.5 * weight).collect();
    for penalties in [[0.7, 0.7], [0.3, 2.0], [f64::INFINITY, 1.0]] {
        let problem = Transport::new(&a, &heavy, cost.clone())
            .unwrap()
            .unbalanced(penalties[0], penalties[1]);
        let divergence = problem.unwrap().divergence(reg, &tol(1e-6)).unwrap();
        assert_near(divergence.value(), expected(&a, &heavy, costs, reg, penalties), 1e-9);
    }
}

#[test]
fn points_match_the_definition() {
    let rng = &mut Rng::with_seed(1);
    // Equal counts in many dimensions: the cost is stored and square, but no common support.
    for (width, counts) in [(2, [7, 9]), (12, [6, 6])] {
        let [x, y] = counts.map(|count| uniform(rng, count * width));
        let points = Points::new(rows(&x, width), rows(&y, width)).unwrap();
        for &metric in Metric::ALL {
            let costs = [(&x, &y), (&x, &x), (&y, &y)].map(|(x, y)| distances(metric, x, y, width));
            let (costs, reg) = (costs.each_ref().map(Vec::as_slice), 0.1 * width as f64);
            assert_matches(rng, points.clone().metric(metric).unwrap().into(), costs, reg);
            let own = points.clone().with_cost(move |x, y| reference::metric(metric, x, y));
            assert_matches(rng, own, costs, reg);
        }
    }
}

#[test]
fn grids_match_the_definition() {
    let (x, y) = (cells(&[3, 4]), cells(&[5, 2]));
    let costs =
        [(&x, &y), (&x, &x), (&y, &y)].map(|(x, y)| distances(Metric::SqEuclidean, x, y, 2));
    let grid = Grid::between(&[3, 4], &[5, 2]).unwrap();
    assert_matches(&mut Rng::with_seed(2), grid.into(), costs.each_ref().map(Vec::as_slice), 0.1);
}

#[test]
fn low_rank_kernels_match_the_definition() {
    let rng = &mut Rng::with_seed(3);
    let (u, v) = (uniform(rng, 18), uniform(rng, 24));
    let costs = [(&u, &v), (&u, &u), (&v, &v)].map(|(u, v)| {
        u.chunks(3)
            .flat_map(|u| v.chunks(3).map(move |v| -0.2 * dot(u, v).ln()))
            .collect::<Vec<_>>()
    });
    let kernel = LowRank::new(rows(&u, 3), rows(&v, 3), 0.2).unwrap();
    assert_matches(rng, kernel.into(), costs.each_ref().map(Vec::as_slice), 0.2);
}

#[test]
fn a_square_cost_is_one_common_support() {
    let rng = &mut Rng::with_seed(4);
    let mut entries = uniform(rng, 64);
    assert_matches(rng, rows(&entries, 8).into(), [&entries; 3], 0.2);
    (entries[11], entries[42]) = (f64::INFINITY, f64::INFINITY);
    assert_matches(rng, sparse(&entries, 8), [&entries; 3], 0.2);

    let oblong = Transport::new(&[1.0], &[0.5, 0.5], rows(&[0.0, 1.0], 2)).unwrap();
    assert!(oblong.divergence(0.1, &tol(1e-6)).unwrap_err().to_string().contains("square"));
}

#[test]
fn a_slightly_moved_cloud_is_as_far_as_its_shift() {
    // For the squared distance, the divergence from a translate is the squared shift at any γ.
    let rng = &mut Rng::with_seed(5);
    let (a, x) = (weights(rng, 300), uniform(rng, 600));
    for (reg, shift) in [(1e-1, 1e-3), (1e-2, 1e-5), (1e-3, 1e-5), (1e-5, 1e-5), (1e-3, 0.0)] {
        let y: Vec<f64> = x.iter().map(|x| x + shift).collect();
        let problem =
            Transport::new(&a, &a, Points::new(rows(&x, 2), rows(&y, 2)).unwrap()).unwrap();
        let divergence = problem.divergence(reg, &tol(1e-7)).unwrap();
        assert!(divergence.report().converged() && divergence.value() >= 0.0);
        assert_near(divergence.value(), 2.0 * shift * shift, 1e-12);
    }
}

#[test]
fn nearly_equal_histograms_are_not_negative() {
    let (rng, x) = (&mut Rng::with_seed(6), cells(&[40]));
    let (a, entries) = (weights(rng, 40), distances(Metric::SqEuclidean, &x, &x, 1));
    let b = normalized(a.iter().map(|weight| weight * (1.0 + 1e-4 * rng.f64())).collect());
    let problem = Transport::new(&a, &b, rows(&entries, 40)).unwrap();
    assert!(problem.divergence(1e-2, &tol(1e-6)).unwrap().value() > 0.0);
}

#[test]
fn the_report_covers_all_three_solves() {
    let rng = &mut Rng::with_seed(7);
    let (a, x) = (weights(rng, 30), uniform(rng, 30));
    // From many points to one there is nothing to solve, but among the many there is.
    let problem =
        Transport::new(&a, &[1.0], Points::new(rows(&x, 1), rows(&[0.5], 1)).unwrap()).unwrap();
    let divergence = problem.divergence(0.01, &tol(1e-9).max_iter(1)).unwrap();
    assert!(divergence.solution().report().converged() && divergence.report().error > 1e-9);
    assert_eq!(divergence.report().status, Status::IterationLimit);
}

/// Solves random clouds whose weights may span thirty decades, with `γ` changed by this share.
fn random_divergence(rng: &mut Rng, change: f64) -> slalom::Report {
    let (width, counts) = (rng.usize(1..4), [rng.usize(1..30), rng.usize(1..30)]);
    let ([a, b], [x, y]) =
        (counts.map(|n| hard_weights(rng, n)), counts.map(|n| uniform(rng, n * width)));
    let (reg, penalty) = (1e-5f64.powf(rng.f64()), pick(rng, &[f64::INFINITY, 10.0, 0.01]));
    let points =
        Points::new(rows(&x, width), rows(&y, width)).unwrap().metric(pick(rng, &Metric::ALL[..3]));
    let problem =
        Transport::new(&a, &b, points.unwrap()).unwrap().unbalanced(penalty, penalty).unwrap();
    let divergence = problem.divergence(reg * (1.0 + change), &tol(1e-6).max_iter(20_000)).unwrap();
    assert!(
        divergence.report().converged() && divergence.value() > 0.0,
        "{:?}",
        divergence.report()
    );
    *divergence.report()
}

#[test]
fn random_clouds_converge() {
    for_seeds(|rng| {
        random_divergence(rng, 0.0);
    });
}

#[test]
fn weightless_columns_do_not_derail_newton_steps() {
    // Whether a step throws such a column out depends on rounding, so try many nearby problems.
    let solve = |at| random_divergence(&mut Rng::with_seed(1090), 1e-6 * f64::from(at)).iterations;
    let most = (0..300).map(solve).max();
    assert!(most < Some(1000), "{most:?} iterations");
}
