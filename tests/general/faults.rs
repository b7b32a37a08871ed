//! Bad input, faulty plug-ins and limits: each ends in an error or a status that says so.

use std::sync::atomic::{AtomicUsize, Ordering};

use fastrand::Rng;
use slalom::operator::{LinearOperator, Matrix, MatrixFree};
use slalom::problem::constrained::*;
use slalom::{Error, Method, Result, Settings, Status};

use super::constrained::{margins, solve};
use super::support::*;

const B: [f64; 5] = [2.5, 3.5, 1.0, 2.0, 3.0];

#[test]
fn bad_input_names_its_argument() {
    let (a, plain) = (margins(2, 3), Quadratic::default);
    let blame = |objective: &dyn Objective,
                 a: &Dense,
                 b: &[f64],
                 blocks,
                 settings: Settings<'_>| {
        let problem = Constrained::new(objective, a, b);
        problem.and_then(|problem| problem.blocks(blocks).solve(&settings)).unwrap_err().argument()
    };
    let objectives: [(&dyn Objective, _); 9] = [
        (&plain().prior(&[0.0; 5]), "prior"),
        (&plain().prior(f64::NAN), "prior"),
        (&plain().weights(0.0), "weights"),
        (&plain().lower(f64::NAN), "lower"),
        (&plain().lower(2.0).upper(1.0), "lower"),
        (&plain().upper(&[1.0; 7]), "upper"),
        (&Entropy::default().prior(-1.0), "prior"),
        (&Entropy::default().upper(-1.0), "upper"),
        (&FullQuadratic::new(&Dense::identity(2, 2)).unwrap(), "hessian"),
    ];
    for (objective, argument) in objectives {
        assert_eq!(blame(objective, &a, &B, Blocks::Auto, Settings::default()), Some(argument));
    }
    for blocks in [Blocks::Count(0), Blocks::Count(6), Blocks::Labels(vec![0; 4])] {
        assert_eq!(blame(&plain(), &a, &B, blocks, Settings::default()), Some("blocks"));
    }
    for b in [&B[1..], &[f64::INFINITY; 5]] {
        assert_eq!(blame(&plain(), &a, b, Blocks::Auto, Settings::default()), Some("rhs"));
    }
    for factor in [f64::NAN, 1e200, 1e-200] {
        assert_eq!(
            blame(&plain(), &(&a * factor), &B, Blocks::Auto, Settings::default()),
            Some("matrix")
        );
    }
    let short = Settings::default().warm_start(&[0.0]);
    assert_eq!(blame(&plain(), &a, &B, Blocks::Auto, short), Some("warm_start"));
    for entries in [[1.0, 2.0, 2.0, 1.0], [1.0, 0.5, 0.0, 1.0], [f64::NAN; 4]] {
        assert!(FullQuadratic::new(Matrix::row_major(&entries, 2, 2).unwrap()).is_err());
    }
}

#[test]
fn empty_problems_have_answers() {
    let settings = Settings::default();
    for storage in 0..STORAGES {
        let free = solve(
            Entropy::default(),
            stored(&Dense::zeros(0, 3), storage),
            &[],
            Blocks::Auto,
            &settings,
        );
        assert!(free.report().converged() && free.x() == [1.0; 3]);
        for columns in [0, 3] {
            let a = stored(&Dense::zeros(2, columns), storage);
            let status = |b: &[f64]| {
                solve(Entropy::default(), &a, b, Blocks::Count(2), &settings).report().status
            };
            assert_eq!(
                [status(&[0.0, 0.0]), status(&[0.0, 1.0])],
                [Status::Converged, Status::Infeasible]
            );
        }
    }
}

/// Entropy, whose method number `method` goes wrong from call number `calls` on.
struct Failing {
    method: usize,
    calls: AtomicUsize,
    outcome: fn() -> Result<f64>,
}

impl Failing {
    fn spoil(&self, method: usize, result: &mut f64) -> Result<()> {
        let countdown = |calls: usize| calls.checked_sub(1);
        if method == self.method
            && self.calls.fetch_update(Ordering::Relaxed, Ordering::Relaxed, countdown).is_err()
        {
            *result = (self.outcome)()?;
        }
        Ok(())
    }
}

impl Objective for Failing {
    fn value(&self, x: &[f64]) -> Result<f64> {
        let mut value = Entropy::default().value(x)?;
        self.spoil(0, &mut value).map(|()| value)
    }
    fn minimize(&self, slopes: &[f64], x: &mut [f64]) -> Result<()> {
        Entropy::default().minimize(slopes, x)?;
        self.spoil(1, &mut x[0])
    }
    fn curvature(&self, _: &[f64], x: &[f64], out: &mut [f64]) -> Result<bool> {
        out.copy_from_slice(x);
        self.spoil(2, &mut out[0]).map(|()| true)
    }
}

#[test]
fn nan_or_an_error_from_a_plug_in_ends_the_solve_and_says_so() {
    let a = sparse(&margins(2, 3));
    let outcomes: [fn() -> Result<f64>; 2] =
        [|| Ok(f64::NAN), || Err(Error::Callback("unplugged".into()))];
    for (method, culprit) in
        ["value", "minimiser", "curvature", "operator", "operator"].into_iter().enumerate()
    {
        for (calls, outcome) in (0..3).flat_map(|calls| outcomes.map(|outcome| (calls, outcome))) {
            let failing = Failing { method, calls: calls.into(), outcome };
            let operator = MatrixFree::new(
                (5, 6),
                |x, out| a.apply(x, out).and_then(|()| failing.spoil(3, &mut out[0])),
                |y, out| a.apply_transpose(y, out).and_then(|()| failing.spoil(4, &mut out[0])),
            );
            let problem = Constrained::new(&failing, operator, &B).unwrap();
            let message = problem.solve(&Settings::default().tol(1e-12)).unwrap_err().to_string();
            let expected = if outcome().is_ok() { culprit } else { "unplugged" };
            assert!(message.contains(expected), "{culprit} after {calls}: {message}");
        }
    }
}

#[test]
fn a_tolerance_beyond_floating_point_stalls_soon() {
    let random = &mut Rng::with_seed(1);
    let a = random_matrix(random, 12, 40);
    let b = times(&a, &(0..40).map(|_| random.f64()).collect::<Vec<_>>());
    let objectives: [&dyn Objective; 3] =
        [&Entropy::default(), &Quadratic::default(), &Quadratic::default().lower(0.0)];
    for (objective, &method) in
        objectives.into_iter().flat_map(|f| Method::ALL.iter().map(move |m| (f, m)))
    {
        for blocks in [Blocks::Auto, Blocks::Count(3), Blocks::Count(12)] {
            let report =
                *solve(objective, &a, &b, blocks, &Settings::default().method(method).tol(0.0))
                    .report();
            assert!(
                report.status == Status::Stalled && report.error < 1e-13,
                "{method}: {report:?}"
            );
            assert!(
                report.iterations < if method == Method::Aam { 300 } else { 5000 },
                "{method}: {report:?}"
            );
        }
    }
}

#[test]
fn a_solve_cut_short_reports_the_true_residual() {
    let (a, prior) = (margins(2, 3), [5.0, 0.1, 1.0, 0.2, 3.0, 9.0]);

    for (settings, status) in [
        (Settings::default().max_iter(1), Status::IterationLimit),
        (Settings::default().time_limit(std::time::Duration::ZERO), Status::TimeLimit),
        (Settings::default().interrupt(|| true), Status::Interrupted),
    ] {
        let solution = solve(Entropy::default().prior(&prior), &a, &B, Blocks::Count(2), &settings);
        assert_eq!(solution.report().status, status);
        assert_close(
            &[solution.residual()],
            &[(&a * column(solution.x()) - column(&B)).norm() / column(&B).norm()],
            1e-12,
        );
    }
}
