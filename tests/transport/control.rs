//! Warm starts, limits and hooks.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering};
use std::time::Duration;

use fastrand::Rng;
use slalom::{Cost, Method, Status, Transport};

use super::case::Case;
use super::*;

fn hard_case() -> Case {
    let rng = &mut Rng::with_seed(1);
    Case::dense(&weights(rng, 40), &weights(rng, 50), &uniform(rng, 2000), 1e-3)
}

#[test]
fn a_warm_start_at_the_answer_needs_no_iteration() {
    for case in [hard_case(), Case { penalties: [0.5, 0.1], ..hard_case() }] {
        let first = case.problem().solve(case.reg, &tol(1e-9)).unwrap();
        let (f, g) = first.potentials();
        for (start, &method) in [g.to_vec(), [f, g].concat()].iter().cycle().zip(Method::ALL) {
            let again = case
                .problem()
                .solve(case.reg, &tol(1e-6).method(method).warm_start(start))
                .unwrap();
            assert!(
                again.report().converged() && again.report().iterations == 0,
                "{:?}",
                again.report()
            );
        }
        let error = case.problem().solve(case.reg, &tol(1e-6).warm_start(f)).unwrap_err();
        assert_eq!(error.argument(), Some("warm_start"));
    }
}

#[test]
fn a_useless_warm_start_still_converges() {
    let case = hard_case();
    for size in [1.0, 1e3, 1e300] {
        let start: Vec<f64> =
            uniform(&mut Rng::with_seed(2), 50).iter().map(|x| size * x).collect();
        let solution =
            case.problem().solve(case.reg, &tol(1e-6).max_iter(5000).warm_start(&start)).unwrap();
        assert!(solution.report().converged(), "{size}: {:?}", solution.report());
        case.verify(&solution, 1e-6);
    }
}

#[test]
fn a_solve_that_is_cut_short_tells_the_truth_and_resumes() {
    let (case, polls) = (hard_case(), AtomicU32::new(0));
    let at_ten =
        |number: u64| if number < 10 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) };
    for (settings, status) in [
        (tol(1e-6).max_iter(10), Status::IterationLimit),
        (tol(1e-6).time_limit(Duration::ZERO), Status::TimeLimit),
        (tol(1e-6).observer(|iteration| at_ten(iteration.number)), Status::Interrupted),
        (tol(1e-6).interrupt(|| polls.fetch_add(1, Ordering::Relaxed) > 10), Status::Interrupted),
    ] {
        let solution = case.problem().solve(case.reg, &settings).unwrap();
        assert!(solution.report().status == status && solution.report().iterations <= 10);
        case.verify(&solution, 1e-6);
        let resumed =
            case.problem().solve(case.reg, &tol(1e-6).warm_start(solution.potentials().1));
        assert!(resumed.unwrap().report().converged());

        let bounded = case.problem().certify_by_cooling(1e-6, &settings).unwrap();
        assert_eq!(bounded.report().status, status);
        case.verify_bounds(&bounded);
    }
}

#[test]
fn an_interrupt_cuts_a_long_pass_short() {
    // Too large for the cost to be copied.
    const SIDE: usize = 4200;
    let (reads, pressed_at) = (AtomicUsize::new(0), SIDE * SIDE / 4);
    let cost = Cost::from_fn(SIDE, SIDE, |i, j| {
        if j % 100 == 0 {
            reads.fetch_add(100, Ordering::Relaxed);
        }
        (i as f64 - 0.5 * j as f64).abs()
    });
    let weights = vec![1.0; SIDE];
    let settings = tol(1e-9).interrupt(|| reads.load(Ordering::Relaxed) > pressed_at);
    let problem = Transport::new(&weights, &weights, cost).unwrap();
    reads.store(0, Ordering::Relaxed);
    let solution = problem.solve(1.0, &settings).unwrap();
    let later = (reads.load(Ordering::Relaxed) - pressed_at) as f64 / (SIDE * SIDE) as f64;
    assert!(later < 1.2, "{later} passes followed, and one measures the answer");
    assert_eq!(solution.report().status, Status::Interrupted);
}

#[test]
fn the_observer_sees_every_iteration_of_every_stage() {
    let (case, mut seen) = (hard_case(), Vec::new());
    let settings = tol(1e-6).observer(|iteration| {
        seen.push((iteration.stage, iteration.number, iteration.passes));
        ControlFlow::Continue(())
    });
    let report = *case.problem().solve(case.reg, &settings).unwrap().report();
    drop(settings);
    assert!(seen.windows(2).all(|pair| pair[0] <= pair[1] && pair[1].1 <= pair[0].1 + 1));
    let (stage, number, passes) = seen[seen.len() - 1];
    assert!(stage > 0 && number == report.iterations && passes <= report.passes);
}

#[test]
fn a_tolerance_beyond_floating_point_stalls_soon() {
    let easy = Case { reg: 0.05, ..hard_case() };
    for case in [easy.clone(), Case { penalties: [0.5, 0.1], ..easy }] {
        for &method in Method::ALL {
            let solution = case.problem().solve(case.reg, &tol(1e-30).method(method)).unwrap();
            let report = solution.report();
            assert!(
                report.status == Status::Stalled && report.error < 1e-11,
                "{method}: {report:?}"
            );
            assert!(report.iterations < 5000, "{method}: {report:?}");
        }
    }
    let case = hard_case();
    let report = *case.problem().certify(1e-300, &tol(1e-6)).unwrap().report();
    assert!(
        report.status == Status::Stalled && report.error < 1e-8 && report.iterations < 20_000,
        "{report:?}"
    );
    for &method in Method::ALL.iter().filter(|method| method.is_primal_dual()) {
        let solution = case.problem().certify(1e-300, &tol(1e-6).method(method)).unwrap();
        assert_eq!(solution.report().status, Status::Stalled, "{method}");
        case.verify_bounds(&solution);
    }
}
