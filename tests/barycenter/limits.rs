//! Bad input, and solves that stop short.

use std::time::{Duration, Instant};

use slalom::{Barycenter, Cost, Grid, Matrix, Method, Result, Settings, Status};

use super::plain::{Plain, distance, pictures};

#[track_caller]
fn assert_blames<T: std::fmt::Debug>(result: Result<T>, argument: &str, words: &str) {
    let error = result.unwrap_err();
    assert_eq!(error.argument(), Some(argument), "{error}");
    assert!(error.to_string().contains(words), "{error}");
}

#[test]
fn bad_input_is_named() {
    let (grid, good) = (|| Grid::new(&[2]).unwrap(), [1.0, 2.0]);
    assert_blames(Barycenter::new(&[good; 0], grid()), "measures", "none");
    assert_blames(Barycenter::new(&[good, [1.0, -1.0]], grid()), "measures", "number 1");
    assert_blames(Barycenter::new(&[[0.0, 0.0]], grid()), "measures", "no mass");
    assert_blames(Barycenter::new(&[[f64::NAN, 1.0]], grid()), "measures", "NaN");
    assert_blames(Barycenter::new(&[[1.0; 3]], grid()), "measures", "2 rows");
    assert_blames(Barycenter::with_costs(&[good; 2], [grid()]), "costs", "1 entries");
    let wider = Grid::between(&[2], &[3]).unwrap();
    assert_blames(Barycenter::with_costs(&[good; 2], [grid(), wider]), "cost", "columns");
    let matrix =
        |entries: &'static [f64]| Matrix::row_major(entries, 2, entries.len() / 2).unwrap();
    assert_blames(Barycenter::new(&[good], matrix(&[0.0, f64::NAN])), "cost", "NaN");

    let (problem, settings) = (Barycenter::new(&[good; 2], grid()).unwrap(), Settings::default());
    assert_blames(problem.clone().weights(&[1.0]), "weights", "1 entries");
    assert_blames(problem.clone().weights(&[0.0, 0.0]), "weights", "no mass");
    assert_blames(problem.clone().weights(&[2.0, -1.0]), "weights", "negative");
    assert_blames(problem.solve(0.0, &settings), "reg", "positive");
    assert_blames(problem.certify(-1.0, &settings), "eps", "positive");
    assert_blames(problem.solve(1.0, &settings.clone().warm_start(&good)), "warm_start", "4 are");
    assert_blames(problem.debias().certify(0.1, &settings), "debias", "reg");
    let relaxed = Barycenter::new(&[good; 2], grid()).unwrap();
    assert_blames(relaxed.clone().unbalanced(1.0, 0.0), "unbalanced", "positive");
    let relaxed = relaxed.unbalanced(1.0, 1.0).unwrap();
    assert_blames(relaxed.certify(0.1, &settings), "unbalanced", "reg");
    assert_blames(relaxed.clone().debias().certify(0.1, &settings), "debias", "reg");
    assert_blames(relaxed.debias().solve(0.1, &settings), "debias", "balanced");
    let lopsided = Barycenter::new(&[good], matrix(&[0.0, 1.0, 2.0, 0.0])).unwrap();
    assert_blames(lopsided.debias().solve(1.0, &settings), "debias", "symmetric");
}

#[test]
fn a_solve_that_stops_short_reports_its_true_error_and_can_be_resumed() {
    let plain = Plain::on(&pictures(12), &Grid::new(&[12, 12]).unwrap().into(), &[0.5, 0.25, 0.25]);
    let limits = [
        (Settings::default().max_iter(3), Status::IterationLimit),
        (Settings::default().max_iter(30), Status::IterationLimit),
        (Settings::default().time_limit(Duration::ZERO), Status::TimeLimit),
        (Settings::default().interrupt(|| true), Status::Interrupted),
    ];
    for problem in [plain.problem(), plain.problem().debias()] {
        let whole = problem.solve(2e-3, &Settings::default()).unwrap();
        for (settings, status) in &limits {
            let short = problem.solve(2e-3, settings).unwrap();
            assert_eq!(short.report().status, *status);
            assert!((short.marginal_error() - plain.audit(&short)[0]).abs() < 1e-12);
            let resumed =
                problem.solve(2e-3, &Settings::default().warm_start(short.potentials())).unwrap();
            assert!(distance(resumed.barycenter(), whole.barycenter()) < 1e-4);
        }
        let again =
            problem.solve(2e-3, &Settings::default().warm_start(whole.potentials())).unwrap();
        assert!(again.report().converged() && again.report().iterations == 0);
    }
    for (settings, status) in &limits {
        let short = plain.problem().certify(1e-7, settings).unwrap();
        assert_eq!(short.report().status, *status);
        let [error, cost, _] = plain.audit(&short);
        assert!(error < 1e-12 && cost <= short.upper().unwrap() + 1e-15);
    }
}

/// One pass over this cost takes minutes, so a solve that waits for any cannot end in time.
#[test]
fn a_limit_ends_a_solve_that_has_no_time_for_one_pass() {
    let cost = Cost::from_fn(200_000, 200_000, |i, j| (i as f64 - j as f64).abs());
    let measures = [vec![1.0; 200_000], (0..200_000).map(f64::from).collect()];
    let (began, settings) =
        (Instant::now(), Settings::default().time_limit(Duration::from_millis(10)));
    let problem = Barycenter::new(&measures, cost).unwrap();
    for solution in [problem.solve(1.0, &settings), problem.certify(1.0, &settings)] {
        let solution = solution.unwrap();
        assert!(solution.report().status == Status::TimeLimit && !solution.is_measured());
    }
    assert!(began.elapsed() < Duration::from_secs(30));
}

#[test]
fn a_tolerance_beyond_floating_point_stalls_soon() {
    let problem = Barycenter::new(&pictures(8), Grid::new(&[8, 8]).unwrap()).unwrap();
    for method in [Method::Aam, Method::AamLineSearch] {
        let solution = problem.certify(1e-300, &Settings::default().method(method)).unwrap();
        assert_eq!(solution.report().status, Status::Stalled, "{method}");
        assert!(solution.report().error < 0.02 * solution.cost(), "{:?}", solution.report());
    }
    for problem in [problem.clone(), problem.debias()] {
        let report = *problem.solve(0.01, &Settings::default().tol(0.0)).unwrap().report();
        assert_eq!(report.status, Status::Stalled);
        assert!(report.error < 1e-12 && report.iterations < 5000, "{report:?}");
    }
}
