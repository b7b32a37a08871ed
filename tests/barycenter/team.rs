//! Measures shared among a team of threads, and solves on several threads.

use std::ops::Range;
use std::sync::{Barrier, Mutex};

use slalom::engine::Team;
use slalom::{Barycenter, Error, Grid, Method, Settings, Status};

use super::plain::{Plain, bell, distance, pictures};

struct Member<'m> {
    rank: usize,
    posts: &'m Mutex<Vec<Vec<f64>>>,
    barrier: &'m Barrier,
}

impl Member<'_> {
    fn reduce(&self, values: &mut [f64], rule: fn(f64, f64) -> f64) {
        self.posts.lock().unwrap()[self.rank] = values.to_vec();
        self.barrier.wait();
        let posts = self.posts.lock().unwrap().clone();
        self.barrier.wait();
        assert!(posts.iter().all(|post| post.len() == values.len()), "the members are out of step");
        for (at, value) in values.iter_mut().enumerate() {
            *value = posts.iter().map(|post| post[at]).reduce(rule).unwrap();
        }
    }
}

impl Team for Member<'_> {
    fn sum(&self, values: &mut [f64]) {
        self.reduce(values, |left, right| left + right);
    }

    fn max(&self, values: &mut [f64]) {
        self.reduce(values, f64::max);
    }
}

/// Three measures among three members, the first of which has none.
const SHARES: [Range<usize>; 3] = [0..0, 0..2, 2..3];

fn on_team<T: Send>(work: impl Fn(&Member<'_>, Range<usize>) -> T + Sync) -> [T; 3] {
    let (posts, barrier, work) = (&Mutex::new(vec![Vec::new(); 3]), &Barrier::new(3), &work);
    std::thread::scope(|scope| {
        let spawn = |rank: usize| {
            scope.spawn(move || work(&Member { rank, posts, barrier }, SHARES[rank].clone()))
        };
        [0, 1, 2].map(spawn).map(|thread| thread.join().unwrap())
    })
}

#[test]
fn a_team_finds_what_one_process_finds() {
    let weights = [0.5, 0.2, 0.3];
    let cases = [
        (9, Method::Aam, false),
        (9, Method::Aam, true),
        (9, Method::AamLineSearch, false),
        (72, Method::Aam, false),
    ];
    for (side, method, debiased) in cases {
        let (measures, grid) = (pictures(side), Grid::new(&[side, side]).unwrap());
        let solve = |problem: Barycenter<'_>| {
            let problem = if debiased { problem.debias() } else { problem };
            let solution = problem.solve(0.02, &Settings::default().method(method)).unwrap();
            assert!(solution.report().converged());
            (solution.barycenter().to_vec(), solution.objective())
        };
        let alone =
            solve(Barycenter::new(&measures, grid.clone()).unwrap().weights(&weights).unwrap());
        let answers = on_team(|team, own| {
            let problem = Barycenter::shared(team, &measures[own.clone()], grid.clone()).unwrap();
            solve(problem.weights(&weights[own]).unwrap())
        });
        assert!(answers.iter().all(|answer| *answer == answers[0]));
        assert!(distance(&answers[0].0, &alone.0) < 1e-4 && (answers[0].1 - alone.1).abs() < 1e-6);
    }
}

#[test]
fn a_team_certifies_with_a_cost_for_each_measure() {
    let mut plain = Plain::random(&mut fastrand::Rng::with_seed(6), &[4, 7, 5], 6);
    plain.costs[2][3] = f64::INFINITY;
    let alone = plain.problem().certify(1e-6, &Settings::default()).unwrap();
    for method in [Method::Aam, Method::AamAdaptive] {
        let bounds = on_team(|team, own| {
            let costs = own.clone().map(|at| plain.matrix(at));
            let problem =
                Barycenter::shared_with_costs(team, &plain.measures[own.clone()], costs).unwrap();
            let problem = problem.weights(&plain.weights[own]).unwrap();
            let solution = problem.certify(1e-2, &Settings::default().method(method)).unwrap();
            (solution.lower().unwrap(), solution.upper().unwrap())
        });
        let (lower, upper) = bounds[0];
        assert!(bounds == [bounds[0]; 3] && upper - lower <= 1e-2);
        assert!(lower <= alone.upper().unwrap() && alone.lower().unwrap() <= upper);
    }
}

#[test]
fn one_members_interrupt_or_bad_input_ends_all() {
    let (mut measures, grid) = (pictures(9), Grid::new(&[9, 9]).unwrap());
    let statuses = on_team(|team, own| {
        let problem = Barycenter::shared(team, &measures[own], grid.clone()).unwrap();
        problem
            .solve(1e-3, &Settings::default().interrupt(|| team.rank == 0))
            .unwrap()
            .report()
            .status
    });
    assert_eq!(statuses, [Status::Interrupted; 3]);

    measures[2][0] = -1.0;
    let errors =
        on_team(|team, own| Barycenter::shared(team, &measures[own], grid.clone()).unwrap_err());
    assert!(matches!(errors, [Error::Elsewhere, Error::Elsewhere, Error::Invalid { .. }]));
}

#[test]
fn results_have_the_same_bits_on_any_number_of_threads() {
    let bells: Vec<_> = (1..9).map(|at| bell(400, 0.1 * f64::from(at), 0.1)).collect();
    let dense = Plain::on(&bells, &Grid::new(&[400]).unwrap().into(), &[0.125; 8]);
    let grid = Barycenter::new(&pictures(112), Grid::new(&[112, 112]).unwrap()).unwrap();
    for problem in [dense.problem(), grid] {
        let answers = [1, 2, 7].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            let solution =
                pool.install(|| problem.solve(5e-3, &Settings::default().tol(1e-4))).unwrap();
            (solution.potentials().to_vec(), solution.objective())
        });
        assert!(answers[0] == answers[1] && answers[0] == answers[2]);
    }
}
