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
