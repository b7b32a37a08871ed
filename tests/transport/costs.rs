//! Every kind of cost and every method, against a plain Sinkhorn iteration.

use fastrand::Rng;
use slalom::{Cost, Grid, Matrix, Method, Metric, Points, Transport};

use super::case::{Case, EXACT};
use super::reference::{cells, distances, least_cost, marginals};
use super::*;

fn moderate(rng: &mut Rng, kind: &'static str) -> Case {
    let case = Case::of_kind(rng, kind, (13, 17), 1.0);
    let reg = if kind == "low-rank" { 0.3 } else { 0.05 * case.range() };
    Case { a: weights(rng, case.a.len()), b: weights(rng, case.b.len()), reg, ..case }
}

#[test]
fn every_kind_and_method_matches_sinkhorn() {
    let rng = &mut Rng::with_seed(1);
    for kind in ["ties", "forbidden", "huge", "sparse", "points", "grid", "low-rank"] {
        let balanced = moderate(rng, kind);
        let range = balanced.range();
        for penalties in
            [EXACT, [range, 0.3 * range], [f64::INFINITY, range], [range, f64::INFINITY]]
        {
            let case = Case { penalties, ..balanced.clone() };
            let expected = case.reference();
            for &method in Method::ALL {
                let solution = case.problem().solve(case.reg, &tol(1e-9).method(method)).unwrap();
                assert!(solution.report().converged(), "{case}, {method}: {:?}", solution.report());
                assert_all_near(&case.verify(&solution, 1e-9), &expected, 1e-7);
                assert_near(
                    solution.objective() - solution.gap(),
                    case.objective(&expected),
                    1e-11 * range,
                );
            }
        }
    }
}

#[test]
fn a_matrix_may_be_held_in_any_way() {
    let rng = &mut Rng::with_seed(2);
    let singles: Vec<f32> = (0..35).map(|_| rng.f32()).collect();
    let entries: Vec<f64> = singles.iter().copied().map(f64::from).collect();
    let case = Case::dense(&weights(rng, 5), &weights(rng, 7), &entries, 0.05);
    let entry = |i: usize, j: usize| entries[i * 7 + j];
    let (faer, nalgebra) =
        (faer::Mat::from_fn(5, 7, entry), nalgebra::DMatrix::from_fn(5, 7, entry));
    let single = Matrix::row_major(&singles, 5, 7).unwrap();
    for cost in [single.into(), (&faer).into(), (&nalgebra).into(), Cost::from_fn(5, 7, entry)] {
        let solution =
            Transport::new(&case.a, &case.b, cost).unwrap().solve(0.05, &tol(1e-10)).unwrap();
        assert_all_near(&case.verify(&solution, 1e-10), &case.reference(), 1e-8);
    }
}

#[test]
fn large_clouds_and_grids_survive_a_check() {
    // Large enough to start from a coarser copy, and to keep only the entries that matter.
    let rng = &mut Rng::with_seed(3);
    let (x, y, lattice) = (uniform(rng, 5200), uniform(rng, 5200), cells(&[52, 50]));
    let points = Points::new(rows(&x, 2), rows(&y, 2)).unwrap();
    for (cost, entries, penalties) in [
        (Cost::from(points), distances(Metric::SqEuclidean, &x, &y, 2), EXACT),
        (
            Grid::new(&[52, 50]).unwrap().into(),
            distances(Metric::SqEuclidean, &lattice, &lattice, 2),
            [0.1, 0.2],
        ),
    ] {
        let (a, b) = (weights(rng, 2600), weights(rng, 2600));
        let case = Case { kind: "large", a, b, entries, cost: Some(cost), reg: 2e-4, penalties };
        let solution = case.problem().solve(case.reg, &tol(1e-6)).unwrap();
        assert!(solution.report().converged());
        case.verify(&solution, 1e-6);
    }
}

#[test]
fn the_averaged_plan_tends_to_the_optimum() {
    let rng = &mut Rng::with_seed(4);
    for kind in ["ties", "sparse", "points"] {
        let case = moderate(rng, kind);
        for &method in Method::ALL {
            let outcome = case.problem().solve(case.reg, &tol(1e-4).method(method).average(true));
            if !method.is_primal_dual() {
                assert_eq!(outcome.unwrap_err().argument(), Some("average"));
                continue;
            }
            let solution = outcome.unwrap();
            let plan = solution.plan().to_dense().unwrap();
            let error =
                distance(&marginals(&plan, &[13, 17]).concat(), &[&case.a[..], &case.b].concat());
            assert!(
                solution.report().converged() && error <= 1e-4,
                "{case}, {method}: {:?}",
                solution.report()
            );
            assert_near(solution.marginal_error(), error, 1e-12);
            assert_near(solution.objective(), case.objective(&plan), 1e-12 * case.range());
            assert_all_near(&plan, &case.reference(), 1e-2);
        }
    }
}

#[test]
fn every_method_certifies_an_assignment() {
    let case = Case::dense(&[1.0; 9], &[1.0; 9], &uniform(&mut Rng::with_seed(5), 81), 1.0);
    let exact = least_cost(&[1; 9], &[1; 9], &case.entries).unwrap();
    for &method in Method::ALL {
        let solution = case.problem().certify_by_cooling(0.02, &tol(1e-6).method(method)).unwrap();
        let (lower, upper) = case.verify_bounds(&solution);
        assert!(
            solution.report().converged()
                && lower <= exact
                && exact <= upper
                && upper - lower <= 0.02
        );
        // Algorithm 3 rounds the averaged plan, which has no factored form.
        assert_eq!(solution.plan().parts().entries.is_some(), method.is_primal_dual());
    }
}
