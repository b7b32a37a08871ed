//! Rows shared among a team, here of threads.

use std::ops::{ControlFlow, Range};
use std::sync::Mutex;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use fastrand::Rng;
use slalom::engine::Team;
use slalom::{Error, Matrix, Method, Metric, Points, Status, Transport};

use super::case::{Case, EXACT};
use super::*;

/// Sends its values to every member, and combines everyone's in the order of their ranks.
struct Member {
    outboxes: Vec<Sender<Vec<f64>>>,
    inboxes: Mutex<Vec<Receiver<Vec<f64>>>>,
}

impl Member {
    fn reduce(&self, values: &mut [f64], start: f64, combine: fn(f64, f64) -> f64) {
        self.outboxes.iter().for_each(|outbox| outbox.send(values.to_vec()).unwrap());
        values.fill(start);
        for inbox in &*self.inboxes.lock().unwrap() {
            let theirs = inbox.recv_timeout(Duration::from_secs(60)).expect("a member is missing");
            assert_eq!(theirs.len(), values.len(), "the members are out of step");
            values
                .iter_mut()
                .zip(theirs)
                .for_each(|(value, theirs)| *value = combine(*value, theirs));
        }
    }
}

impl Team for Member {
    fn sum(&self, values: &mut [f64]) {
        self.reduce(values, 0.0, |sum, value| sum + value);
    }

    fn max(&self, values: &mut [f64]) {
        self.reduce(values, f64::NEG_INFINITY, f64::max);
    }
}

/// Runs `work` on one thread for each range of rows between the `cuts`.
fn together<T: Send>(cuts: &[usize], work: impl Fn(&Member, Range<usize>) -> T + Sync) -> Vec<T> {
    let size = cuts.len() - 1;
    let mut outboxes = vec![Vec::new(); size];
    let mut inboxes: Vec<Vec<_>> = (0..size).map(|_| Vec::new()).collect();
    for pair in 0..size * size {
        let (outbox, inbox) = channel();
        outboxes[pair / size].push(outbox);
        inboxes[pair % size].push(inbox);
    }
    std::thread::scope(|scope| {
        let start = |((outboxes, inboxes), cut): ((_, _), &[usize])| {
            let (member, own, work) =
                (Member { outboxes, inboxes: Mutex::new(inboxes) }, cut[0]..cut[1], &work);
            scope.spawn(move || work(&member, own))
        };
        let threads: Vec<_> =
            outboxes.into_iter().zip(inboxes).zip(cuts.windows(2)).map(start).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

fn share<'a>(case: &'a Case, team: &'a Member, own: Range<usize>) -> slalom::Result<Transport<'a>> {
    let width = case.b.len();
    let cost =
        Matrix::row_major(&case.entries[own.start * width..own.end * width], own.len(), width)?;
    Transport::shared(team, &case.a[own], &case.b, cost)?
        .unbalanced(case.penalties[0], case.penalties[1])
}

#[test]
fn a_team_finds_what_one_process_finds() {
    let rng = &mut Rng::with_seed(1);
    // The second member has no rows, and the third no mass.
    let a = normalized([weights(rng, 6), vec![0.0; 2], weights(rng, 4)].concat());
    let mut b = weights(rng, 9);
    b[1] += std::mem::take(&mut b[0]);
    let balanced =
        Case::dense(&a, &b, &uniform(rng, 108).iter().map(|x| x + 0.5).collect::<Vec<_>>(), 0.05);
    for penalties in [EXACT, [0.5, 2.0], [f64::INFINITY, 1.0], [1.0, f64::INFINITY]] {
        let case = Case { penalties, ..balanced.clone() };
        let (expected, alone) =
            (case.reference(), case.problem().solve(case.reg, &tol(1e-10)).unwrap());
        for &method in Method::ALL {
            let plans = together(&[0, 6, 6, 8, 12], |team, own| {
                let solution = share(&case, team, own)
                    .unwrap()
                    .solve(case.reg, &tol(1e-9).method(method))
                    .unwrap();
                assert!(solution.report().converged());
                assert_near(solution.objective(), case.objective(&expected), 1e-8);
                assert_near(solution.cost(), dot(&expected, &case.entries), 1e-8);
                assert_all_near(solution.potentials().1, alone.potentials().1, 1e-6);
                solution.plan().to_dense().unwrap()
            });
            assert_all_near(&plans.concat(), &expected, 1e-7);
        }
    }
    let exact = balanced.problem().certify(1e-7, &tol(1e-6)).unwrap().cost();
    let plans = together(&[0, 6, 6, 8, 12], |team, own| {
        let solution = share(&balanced, team, own).unwrap().certify(1e-3, &tol(1e-6)).unwrap();
        assert!(solution.report().converged() && solution.lower().unwrap() <= exact);
        assert_near(solution.upper().unwrap(), exact, 1e-3);
        solution.plan().to_dense().unwrap()
    });
    assert_all_near(
        &reference::marginals(&plans.concat(), &[12, 9]).concat(),
        &[a, b].concat(),
        1e-12,
    );
}

#[test]
fn a_team_shares_large_clouds() {
    let rng = &mut Rng::with_seed(2);
    let (a, x, y) = (weights(rng, 2600), uniform(rng, 5200), uniform(rng, 5200));
    let points = |own: Range<usize>| {
        Points::new(rows(&x[2 * own.start..2 * own.end], 2), rows(&y, 2)).unwrap()
    };
    let alone = Transport::new(&a, &a, points(0..2600)).unwrap().solve(2e-3, &tol(1e-7)).unwrap();
    together(&[0, 0, 1000, 2600], |team, own| {
        let problem = Transport::shared(team, &a[own.clone()], &a, points(own)).unwrap();
        let solution = problem.solve(2e-3, &tol(1e-7)).unwrap();
        assert_near(solution.cost(), alone.cost(), 1e-8);
        assert_all_near(
            &solution.point_gradients().unwrap().1,
            &alone.point_gradients().unwrap().1,
            1e-5,
        );
    });
}

#[test]
fn a_team_shares_a_lattice() {
    let rng = &mut Rng::with_seed(4);
    let (a, x, y) = (weights(rng, 6000), uniform(rng, 12_000), uniform(rng, 12_000));
    let points = |own: Range<usize>| {
        Points::new(rows(&x[2 * own.start..2 * own.end], 2), rows(&y, 2)).unwrap()
    };
    for penalty in [f64::INFINITY, 0.3] {
        let solve = |problem: slalom::Result<Transport<'_>>| {
            let problem = problem.unwrap().unbalanced(penalty, penalty).unwrap();
            let solution = problem.solve(5e-3, &tol(1e-8)).unwrap();
            assert!(solution.report().converged());
            (solution.cost(), solution.potentials().0.to_vec())
        };
        let alone = solve(Transport::new(&a, &a, points(0..6000)));
        together(&[0, 0, 2500, 6000], |team, own| {
            let found = solve(Transport::shared(team, &a[own.clone()], &a, points(own.clone())));
            assert_near(found.0, alone.0, 1e-9);
            assert_all_near(&found.1, &alone.1[own], 1e-5);
        });
    }
}

#[test]
fn a_team_finds_the_divergence_and_its_gradients() {
    let rng = &mut Rng::with_seed(5);
    let (mut a, b, x, y) = (weights(rng, 30), weights(rng, 17), uniform(rng, 90), uniform(rng, 51));
    a[4] += std::mem::take(&mut a[3]);
    for (metric, penalty) in [(Metric::SqEuclidean, f64::INFINITY), (Metric::Cosine, 0.4)] {
        let points = |own: Range<usize>| {
            let points = Points::new(rows(&x[3 * own.start..3 * own.end], 3), rows(&y, 3));
            points.unwrap().metric(metric).unwrap()
        };
        let solve = |problem: slalom::Result<Transport<'_>>| {
            let problem = problem.unwrap().normalize().unbalanced(penalty, penalty).unwrap();
            let found = problem.divergence(0.05, &tol(1e-11)).unwrap();
            assert!(found.report().converged());
            (found.value(), found.weight_gradients(), found.point_gradients().unwrap())
        };
        let alone = solve(Transport::new(&a, &b, points(0..30)));
        together(&[0, 0, 0, 11, 30], |team, own| {
            let found = solve(Transport::shared(team, &a[own.clone()], &b, points(own.clone())));
            assert_near(found.0, alone.0, 1e-10);
            assert_all_near(&found.1.0, &alone.1.0[own.clone()], 1e-8);
            assert_all_near(&found.1.1, &alone.1.1, 1e-8);
            assert_all_near(&found.2.0, &alone.2.0[3 * own.start..3 * own.end], 1e-8);
            assert_all_near(&found.2.1, &alone.2.1, 1e-8);
        });
    }
}

#[test]
fn a_team_avoids_forbidden_pairs_or_proves_that_it_cannot() {
    let mut outcomes = [0, 0];
    for seed in 0..40 {
        let rng = &mut Rng::with_seed(seed);
        let price = if seed % 8 == 0 { 1e30 } else { f64::INFINITY };
        let density = if price < f64::INFINITY { 0.1 } else { 0.6 };
        let entry = |_| if rng.f64() < density { price } else { rng.f64() };
        let entries: Vec<f64> = (0..108).map(entry).collect();
        let mut case = Case::dense(&weights(rng, 12), &weights(rng, 9), &entries, 0.05);
        case.penalties = [EXACT, EXACT, [0.5, 2.0], [f64::INFINITY, 1.0]][seed as usize % 4];
        let alone = case.problem().solve(case.reg, &tol(1e-9)).unwrap();
        let plans = together(&[0, 5, 5, 12], |team, own| {
            let settings = tol(1e-9).max_iter(5000);
            let solution = share(&case, team, own).unwrap().solve(case.reg, &settings).unwrap();
            assert_eq!(solution.report().status, alone.report().status, "{seed}");
            solution.plan().to_dense().unwrap()
        });
        assert_all_near(&plans.concat(), &alone.plan().to_dense().unwrap(), 1e-7);
        outcomes[usize::from(alone.report().converged())] += 1;
    }
    assert!(outcomes[0] >= 3 && outcomes[1] >= 20, "{outcomes:?}");
}

#[test]
fn one_member_stops_or_fails_for_all() {
    let rng = &mut Rng::with_seed(3);
    let mut case = Case::dense(&weights(rng, 12), &weights(rng, 9), &uniform(rng, 108), 1e-4);
    let reports = together(&[0, 5, 12], |team, own| {
        let last = if own.start == 0 { 3 } else { u64::MAX };
        let settings = tol(1e-9).observer(|seen| {
            if seen.number < last { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        let report = *share(&case, team, own).unwrap().solve(case.reg, &settings).unwrap().report();
        (report.status, report.iterations, report.error)
    });
    assert!(reports[0] == reports[1] && reports[0].0 == Status::Interrupted, "{reports:?}");

    case.entries[100] = f64::NAN;
    let errors = together(&[0, 5, 12], |team, own| share(&case, team, own).unwrap_err());
    assert!(matches!(errors[0], Error::Elsewhere) && errors[1].argument() == Some("cost"));
}
