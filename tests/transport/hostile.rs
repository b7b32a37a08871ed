//! Outliers, clusters, heavy tails and odd units, judged against an optimum found by enumeration.

use fastrand::Rng;
use slalom::problem::transport::{Batch, Gap};
use slalom::{Cost, Metric, Points, Settings, Transport};

use super::reference::{distances, marginals};
use super::*;

/// Two clouds in the plane, each of whose points has a mass of 1.
fn clouds(rng: &mut Rng, count: usize) -> [Vec<f64>; 2] {
    let towns: Vec<f64> = uniform(rng, 6).iter().map(|x| 1e4 * x).collect();
    let kind = pick(rng, &["uniform", "towns", "heavy-tail", "jitter", "same", "ties"]);
    let draw = |rng: &mut Rng| -> Vec<f64> {
        let coordinate = |at: usize| match kind {
            "towns" => towns[at % 6] + rng.f64(),
            "heavy-tail" => (1.0 - rng.f64()).powi(-3),
            "ties" => f64::from(rng.u8(..3)),
            _ => rng.f64(),
        };
        (0..2 * count).map(coordinate).collect()
    };
    let (mut x, mut y) = (draw(rng), draw(rng));
    if let "jitter" | "same" = kind {
        y = x.iter().map(|x| x + if kind == "same" { 0.0 } else { 1e-3 * rng.f64() }).collect();
    }
    // An outlier on one side sets the optimum. One on both sides is beside the point.
    let far = 10f64.powi(rng.i32(2..=6));
    match rng.usize(..3) {
        0 => x[0] = far,
        1 => (x[0], y[0]) = (far, far),
        _ => {}
    }
    let unit = 10f64.powi(rng.i32(-4..=4));
    [x, y].map(|cloud| cloud.iter().map(|x| unit * x).collect())
}

/// The least cost of an assignment, over all sets of columns that the first rows may take.
fn least_assignment(entries: &[f64], count: usize) -> f64 {
    let mut least = vec![0.0f64; 1 << count];
    for set in 1..least.len() {
        let row = &entries[(set.count_ones() as usize - 1) * count..];
        let last = (0..count).filter(|column| set >> column & 1 == 1);
        least[set] = last.map(|at| least[set ^ (1 << at)] + row[at]).fold(f64::INFINITY, f64::min);
    }
    least[least.len() - 1]
}

/// The clouds' cost as points, or as a matrix in which some pairs may have a prohibitive price.
fn any_cost<'a>(rng: &mut Rng, [x, y]: &[Vec<f64>; 2], entries: &'a mut Vec<f64>) -> Cost<'a> {
    let (metric, count) = (pick(rng, &[Metric::SqEuclidean, Metric::Euclidean]), x.len() / 2);
    *entries = distances(metric, x, y, 2);
    if rng.bool() {
        return Points::new(rows(x, 2), rows(y, 2)).unwrap().metric(metric).unwrap().into();
    }
    let (price, rate) =
        (entries[entries.len() - 1] * 10f64.powi(rng.i32(3..10)), pick(rng, &[0.0, 0.1, 0.9]));
    for (at, entry) in entries.iter_mut().enumerate() {
        if at % (count + 1) != 0 && rng.f64() < rate {
            *entry = entry.max(price);
        }
    }
    rows(entries, count).into()
}

#[test]
fn the_default_is_within_one_per_cent_of_the_optimum() {
    for_seeds(|rng| {
        let count = rng.usize(2..=10);
        let (clouds, mut entries) = (clouds(rng, count), Vec::new());
        let mass = 10f64.powi(rng.i32(-8..=8));
        let weights = vec![mass; count];
        let problem = Transport::new(&weights, &weights, any_cost(rng, &clouds, &mut entries));
        let solution = problem.unwrap().certify(Gap::default(), &Settings::default()).unwrap();
        let (report, plan) = (*solution.report(), solution.plan().to_dense().unwrap());
        let (lower, upper) = (solution.lower().unwrap(), solution.upper().unwrap());
        drop(solution);

        let (optimum, paid) = (mass * least_assignment(&entries, count), dot(&plan, &entries));
        assert!(report.converged(), "{lower} {optimum} {upper}: {report:?}");
        assert!(lower <= optimum * (1.0 + 1e-9) && optimum <= upper * (1.0 + 1e-9));
        let least_step =
            entries.iter().filter(|&&cost| cost > 0.0).fold(f64::MAX, |a, &b| b.min(a));
        let most = if optimum > 0.0 { optimum / 0.99 } else { 1e-2 * mass * least_step };
        assert!(paid <= most, "{paid} against {optimum}");
        for sum in marginals(&plan, &[count, count]).concat() {
            assert_near(sum / mass, 1.0, 1e-9);
        }
    });
}

#[test]
fn a_regularised_plan_meets_its_marginals_beside_any_outlier() {
    for_seeds(|rng| {
        let count = rng.usize(2..=24);
        let ([x, y], mass) = (clouds(rng, count), 10f64.powi(rng.i32(-8..=8)));
        let mut entries = distances(Metric::Euclidean, &x, &y, 2);
        entries.sort_by(f64::total_cmp);
        let reg = pick(rng, &[1e-2, 1e-1])
            * entries[entries.len() / 2].max(1e-4 * entries[entries.len() - 1]);
        let [a, b] = [(); 2].map(|()| Vec::from_iter(weights(rng, count).iter().map(|w| mass * w)));
        let cost =
            Points::new(rows(&x, 2), rows(&y, 2)).unwrap().metric(Metric::Euclidean).unwrap();
        let Ok(solutions) = Batch::new(&[(&a, &b), (&b, &a)], cost).unwrap().solve(reg, &tol(1e-6))
        else {
            return assert_eq!(reg, 0.0);
        };
        for (solution, wanted) in
            solutions.iter().zip([[&a[..], &b].concat(), [&b[..], &a].concat()])
        {
            assert!(solution.report().converged(), "{:?}", solution.report());
            let sums = marginals(&solution.plan().to_dense().unwrap(), &[count, count]);
            assert_all_near(&sums.concat(), &wanted, 1.01e-6 * mass);
        }
    });
}

#[test]
fn a_heavy_point_that_moves_nothing_excuses_no_error() {
    let rng = &mut Rng::with_seed(1);
    let (mut a, b, mut entries) = (weights(rng, 6), weights(rng, 7), uniform(rng, 42));
    a[0] = 1e9;
    entries[..7].fill(1e3);
    let problem = Transport::new(&a, &b, rows(&entries, 7)).unwrap().unbalanced(1.0, 1.0).unwrap();
    let expected = reference::sinkhorn(&a, &b, &entries, 0.02, [1.0; 2]);
    for limit in [0, 1, 2, 1000] {
        let solution = problem.solve(0.02, &tol(1e-6).max_iter(limit)).unwrap();
        let miss = distance(&solution.plan().to_dense().unwrap(), &expected);
        assert_eq!(solution.report().converged(), miss < 1e-4, "{limit} iterations: {miss:e}");
    }
}
