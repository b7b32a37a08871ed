//! Small problems whose answer has a closed form, and input that is refused.

use slalom::problem::transport::Gap;
use slalom::{Error, Method, Status, Transport};

use super::case::Case;
use super::*;

const NO: f64 = f64::INFINITY;
const HALVES: [f64; 2] = [0.5, 0.5];

/// The plan between halves when a swap costs `γ` more than staying.
fn two_by_two() -> [f64; 4] {
    let stay = 0.5 / (1.0 + (-1.0f64).exp());
    [stay, 0.5 - stay, 0.5 - stay, stay]
}

#[track_caller]
fn assert_plan(case: &Case, expected: &[f64]) {
    for &method in Method::ALL {
        let solution = case.problem().solve(case.reg, &tol(1e-8).method(method)).unwrap();
        assert!(solution.report().converged(), "{method}: {:?}", solution.report());
        assert_all_near(
            &case.verify(&solution, 1e-8),
            expected,
            1e-6 * expected.iter().sum::<f64>(),
        );
    }
}

#[test]
fn two_points_in_any_unit_and_with_any_shift() {
    for (unit, shift) in
        [(1.0, 0.0), (1.0, -1000.0), (1e12, 0.0), (1e-12, 0.0), (1e-200, 3.0), (1e200, -3.0)]
    {
        let entries = [0.0, 1.0, 1.0, 0.0].map(|entry| unit * (entry + shift));
        assert_plan(&Case::dense(&HALVES, &HALVES, &entries, unit), &two_by_two());
    }
}

#[test]
fn counts_scale_the_plan() {
    let case = Case::dense(&[40.0; 2], &[40.0; 2], &[0.0, 1.0, 1.0, 0.0], 1.0);
    assert_plan(&case, &two_by_two().map(|mass| 80.0 * mass));
}

#[test]
fn one_row_or_column_leaves_no_choice() {
    let (spread, entries) = ([0.2, 0.1, 0.7], [1.0, 7.0, 3.0]);
    assert_plan(&Case::dense(&[1.0], &[1.0], &[0.0], 0.1), &[1.0]);
    assert_plan(&Case::dense(&[1.0], &spread, &entries, 1e-3), &spread);
    assert_plan(&Case::dense(&spread, &[1.0], &entries, 1e-3), &spread);
}

#[test]
fn points_without_weight_get_no_mass() {
    let case = Case::dense(
        &[0.5, 0.0, 0.5],
        &[0.0, 0.5, 0.5],
        &[-9.0, 0.0, 1.0, -9.0, -9.0, -9.0, NO, 1.0, 0.0],
        1.0,
    );
    let [stay, swap, ..] = two_by_two();
    assert_plan(&case, &[0.0, stay, swap, 0.0, 0.0, 0.0, 0.0, swap, stay]);
}

#[test]
fn forbidden_pairs_get_no_mass() {
    for bar in [NO, 1e30, f64::MAX] {
        let case = Case::dense(&[0.7, 0.3], &[0.4, 0.6], &[0.0, 2.0, bar, 1.0], 0.5);
        assert_plan(&case, &[0.4, 0.3, 0.0, 0.3]);
        for &method in Method::ALL {
            let solution = case.problem().certify(1e-3, &tol(1e-6).method(method)).unwrap();
            let (lower, upper) = case.verify_bounds(&solution);
            assert!(
                solution.report().converged()
                    && lower <= 0.9
                    && 0.9 <= upper + 1e-15
                    && upper - lower <= 1e-3
            );
        }
    }
}

#[test]
fn forbidden_pairs_can_leave_no_plan() {
    let case = Case::dense(&[0.3, 0.7], &[0.4, 0.6], &[0.0, 2.0, NO, 1.0], 0.5);
    let stranded =
        Case { penalties: [NO, 1.0], ..Case::dense(&HALVES, &HALVES, &[0.0, 1.0, NO, NO], 0.5) };
    for solution in [
        case.problem().solve(0.5, &tol(1e-6)),
        case.problem().certify(0.1, &tol(1e-6)),
        stranded.problem().solve(0.5, &tol(1e-6)),
    ] {
        assert_eq!(solution.unwrap().report().status, Status::Infeasible);
    }
}

#[test]
fn constant_and_negative_costs_are_certified() {
    for (entries, exact) in [([2.0; 4], 2.0), ([0.0; 4], 0.0), ([-700.0, 5.0, 0.0, -100.0], -400.0)]
    {
        let case = Case::dense(&HALVES, &HALVES, &entries, 1.0);
        for &method in Method::ALL {
            let solution =
                case.problem().certify(Gap::default(), &tol(1e-6).method(method)).unwrap();
            let (lower, upper) = case.verify_bounds(&solution);
            assert!(solution.report().converged() && lower <= exact && exact <= upper);
            assert!(upper - lower <= 0.01 * upper.abs());
        }
    }
}

#[test]
fn totals_must_agree_unless_told_otherwise() {
    let cost = rows(&[2.0], 1);
    let rounded = Transport::new(&[100.0], &[100.00005], cost).unwrap();
    assert_near(rounded.solve(1.0, &tol(1e-9)).unwrap().cost(), 200.0, 1e-12);
    let apart = Transport::new(&[100.0], &[101.0], cost).unwrap();
    let error = apart.solve(1.0, &tol(1e-9)).unwrap_err();
    assert!(matches!(error, Error::UnequalTotals { source_total: 100.0, target_total: 101.0, .. }));
    assert_near(apart.normalize().solve(1.0, &tol(1e-9)).unwrap().cost(), 2.0, 1e-12);
}

#[test]
fn one_unbalanced_pair_has_a_closed_form() {
    for (a, b, cost, reg, [source, target]) in [
        (2.0f64, 5.0f64, 0.0, 1.0, [1.0, 1.0]),
        (1.0, 1.0, 900.0, 0.05, [1.0, 50.0]),
        (1.0, 2.0, 1e30, 0.1, [1.0, 3.0]),
        (1e-20, 1e9, -3.0, 1e-4, [2.0, 0.1]),
    ] {
        // c + γ·ln(p/ab) + ρ₁·ln(p/a) + ρ₂·ln(p/b) = 0
        let log =
            ((reg + source) * a.ln() + (reg + target) * b.ln() - cost) / (reg + source + target);
        assert_plan(
            &Case { penalties: [source, target], ..Case::dense(&[a], &[b], &[cost], reg) },
            &[log.exp()],
        );
    }
}

#[test]
fn bad_input_is_named() {
    let fault = |a: &[f64], entries: &[f64], reg: f64| {
        let problem = Transport::new(a, &HALVES, rows(entries, 2));
        let error =
            problem.and_then(|problem| problem.solve(reg, &tol(1e-6)).map(drop)).unwrap_err();
        error.to_string()
    };
    assert!(fault(&[1.5, -0.5], &[0.0; 4], 1.0).contains("source: entry 1 is negative"));
    assert!(fault(&[0.0, 0.0], &[0.0; 4], 1.0).contains("no mass"));
    assert!(fault(&[f64::NAN, 1.0], &[0.0; 4], 1.0).contains("NaN"));
    assert!(fault(&HALVES, &[0.0, 0.0, f64::NAN, 0.0], 1.0).contains("row 1, column 0"));
    assert!(fault(&HALVES, &[0.0, -NO, 0.0, 0.0], 1.0).contains("-inf"));
    assert!(fault(&HALVES, &[0.0; 6], 1.0).contains("3 rows"));
    for reg in [0.0, -1.0, f64::NAN, NO] {
        assert!(fault(&HALVES, &[0.0; 4], reg).starts_with("reg"));
    }
    let problem = Transport::new(&HALVES, &HALVES, rows(&[0.0; 4], 2)).unwrap();
    assert_eq!(problem.certify(0.0, &tol(1e-6)).unwrap_err().argument(), Some("eps"));
    assert!(problem.clone().unbalanced(0.0, 1.0).is_err());
    assert!(problem.unbalanced(1.0, 1.0).unwrap().certify(0.1, &tol(1e-6)).is_err());
}
