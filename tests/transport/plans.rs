//! Every view of a plan agrees with its dense form.

use slalom::operator::LinearOperator;
use slalom::problem::transport::Plan;
use slalom::{Error, Method, Points, Transport};

use super::case::Case;
use super::*;

#[test]
fn all_views_agree() {
    for_seeds(|rng| {
        let case = Case::random(rng, 12, 1e-3);
        let settings =
            tol(1e-6).method(pick(rng, &[Method::Aam, Method::AamAdaptive])).max_iter(30);
        let solution = match rng.usize(..3) {
            0 => case.problem().certify(0.05 * case.range(), &settings),
            _ => case.problem().solve(case.reg, &settings),
        };
        let (solution, (n, m)) = (solution.unwrap(), (case.a.len(), case.b.len()));
        if case.kind == "huge" && case.shortfall() > 0.0 {
            return;
        }
        let (plan, dense) = (solution.plan(), solution.plan().to_dense().unwrap());
        let by_rows: Vec<f64> = (0..n).flat_map(|row| plan.row(row).unwrap()).collect();
        assert_all_near(&by_rows, &dense, 1e-15);
        let rebuilt = Plan::from_parts(case.cost(), plan.parts().clone()).unwrap();
        assert_all_near(&rebuilt.to_dense().unwrap(), &dense, 1e-10);

        let [x, y] = [m, n].map(|count| (0..count).map(|_| rng.f64() - 0.5).collect::<Vec<_>>());
        let (mut forward, mut back) = (vec![f64::NAN; n], vec![f64::NAN; m]);
        plan.apply(&x, &mut forward).unwrap();
        plan.apply_transpose(&y, &mut back).unwrap();
        let expected_back: Vec<f64> =
            (0..m).map(|j| (0..n).map(|i| y[i] * dense[i * m + j]).sum()).collect();
        assert_all_near(
            &forward,
            &dense.chunks(m).map(|row| dot(row, &x)).collect::<Vec<_>>(),
            1e-10,
        );
        assert_all_near(&back, &expected_back, 1e-10);

        let share = pick(rng, &[0.0, 1e-9, 0.0123]);
        let sparse = plan.to_sparse(share).unwrap();
        for (at, &mass) in dense.iter().enumerate() {
            let row_mass: f64 = dense[at / m * m..][..m].iter().sum();
            let expected = if mass > share * row_mass { mass } else { 0.0 };
            assert_near(*sparse.get(at / m, at % m).unwrap_or(&0.0), expected, 1e-10 * row_mass);
        }
        assert!(
            plan.row(n).is_err()
                && plan.apply(&x[1..], &mut forward).is_err()
                && plan.to_sparse(1.0).is_err()
        );
    });
}

#[test]
fn a_plan_too_large_to_store_is_refused() {
    let (x, ones) = ((0..1 << 21).map(f64::from).collect::<Vec<_>>(), vec![1.0; 1 << 21]);
    let points = Points::new(rows(&x, 1), rows(&x, 1)).unwrap();
    let plan = Plan::from_parts(points.clone(), Default::default()).unwrap();
    assert!(matches!(plan.to_dense(), Err(Error::TooLarge { .. })));
    let averaged = tol(1e-6).method(Method::Agd).average(true);
    let outcome = Transport::new(&ones, &ones, points).unwrap().solve(1.0, &averaged);
    assert!(matches!(outcome, Err(Error::TooLarge { .. })));
}

/// Dense kernels in both precisions, a truncated one, none at all, and a row without weight.
#[test]
fn an_estimate_has_the_plan_and_the_value_of_its_own_potentials() {
    let (count, random) = (300, &mut fastrand::Rng::with_seed(2));
    let [x, y] = [(); 2].map(|()| Vec::from_iter((0..2 * count).map(|_| random.f64())));
    let cost =
        |i: usize, j: usize| (x[2 * i] - y[2 * j]).powi(2) + (x[2 * i + 1] - y[2 * j + 1]).powi(2);
    let clouds = [&x, &y].map(|side| Matrix::row_major(side, count, 2).unwrap());
    let cases = [
        (0.05, 1e-4, u64::MAX, 1.0),
        (0.05, 1e-9, u64::MAX, 1.0),
        (1e-4, 1e-6, u64::MAX, 1.0),
        (0.05, 1e-6, 0, 1.0),
        (0.05, 1e-6, u64::MAX, 0.0),
    ];
    for (reg, tol, memory, first) in cases {
        let (mut a, mut b) = (vec![1.0; count], vec![1.0; count]);
        (a[0], b[1]) = (first, first);
        let pair = slalom::entropic::Pair::new(&a, &b, Points::new(clouds[0], clouds[1]).unwrap());
        let mut engine = slalom::engine::Engine::new(&Settings::default().memory(memory)).unwrap();
        let found = pair.unwrap().estimate(reg, tol, None, &mut engine).unwrap();
        assert!(found.report().converged() && !found.is_measured());

        let ((f, g), plan) = (found.potentials(), found.plan().to_dense().unwrap());
        let (mut apart, mut sums, mut paid) = (0.0, vec![0.0; count], 0.0);
        for (at, mass) in plan.iter().enumerate() {
            let (i, j) = (at / count, at % count);
            apart += (mass - a[i] * b[j] * ((f[i] + g[j] - cost(i, j)) / reg).exp()).abs();
            (sums[j], paid) = (sums[j] + mass, paid + mass * cost(i, j));
        }
        let error: f64 = sums.iter().zip(&b).map(|(sum, b)| (sum - b).abs()).sum();
        let allowed = tol * count as f64;
        assert!(apart <= 0.1 * allowed && error <= 1.1 * allowed, "{reg} {tol}: {apart} {error}");
        assert!((paid - found.cost()).abs() <= 0.1 * allowed);
    }
}
