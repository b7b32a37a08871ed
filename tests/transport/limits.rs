//! Limits on costs so slow that no pass can be waited for, and the count of passes.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use slalom::engine::Engine;
use slalom::kernel::{Marginals, RowMasses};
use slalom::problem::transport::{Batch, Gap};
use slalom::{Cost, Points, Settings, Status, Transport};

use super::*;

const LIMIT: Duration = Duration::from_millis(50);

#[test]
fn a_limit_holds_while_a_slow_cost_is_checked() {
    // One pass would read 1e12 entries.
    let (side, reads) = (1_000_000, AtomicUsize::new(0));
    let cost = Cost::from_fn(side, side, |i, j| {
        if j == 0 {
            reads.fetch_add(1, Relaxed);
        }
        (i as f64 - j as f64).abs()
    });
    let weights = vec![1.0; side];
    let problem = Transport::new(&weights, &weights, cost).unwrap();
    let solution = problem.solve(1.0, &Settings::default().time_limit(LIMIT)).unwrap();
    assert_eq!((solution.report().status, solution.mass()), (Status::TimeLimit, 0.0));
    assert!(solution.marginal_error() == 2.0 && reads.load(Relaxed) < side / 10);
}

#[test]
fn an_answer_that_there_is_no_time_to_measure_says_so() {
    let (rng, side, width) = (&mut Rng::with_seed(1), 150_000, 16);
    let [x, y] = [(); 2].map(|()| uniform(rng, side * width));
    let weights = vec![1.0 / side as f64; side];
    let points = Points::new(rows(&x, width), rows(&y, width)).unwrap();
    let problem = Transport::new(&weights, &weights, points).unwrap();
    let settings = Settings::default().time_limit(LIMIT);

    let solution = problem.solve(1e3, &settings).unwrap();
    assert_eq!((solution.report().status, solution.is_measured()), (Status::TimeLimit, false));
    // So large a γ leaves the independent plan, which pays 1/6 for each coordinate.
    assert_near(solution.cost(), 16.0 / 6.0, 0.2);
    assert_near(solution.plan().row(7).unwrap().iter().sum(), weights[7], 1e-15);

    let bounded = problem.certify(Gap::default(), &settings).unwrap();
    assert_eq!(bounded.report().status, Status::TimeLimit);
    assert!(bounded.lower().unwrap() < 1.0 && bounded.cost() <= bounded.upper().unwrap());
    assert_near(bounded.plan().row(7).unwrap().iter().sum(), weights[7], 1e-15);
}

#[test]
fn a_batch_that_is_out_of_time_starts_no_more_pairs() {
    let (rng, side) = (&mut Rng::with_seed(2), 1500);
    let (a, entries) = (weights(rng, side), uniform(rng, side * side));
    let batch = Batch::new(&vec![(&a[..], &a[..]); 3000], rows(&entries, side)).unwrap();
    let solutions = batch.solve(1e-3, &Settings::default().time_limit(LIMIT)).unwrap();
    let unstarted = solutions.iter().filter(|solution| solution.mass() == 0.0);
    assert!(unstarted.clone().all(|solution| solution.report().status == Status::TimeLimit));
    assert!(unstarted.count() > 1500);
}

#[test]
fn a_kernel_counts_each_trip_over_its_entries() {
    let reads = AtomicUsize::new(0);
    let cost = Cost::from_fn(30, 40, |i, j| {
        reads.fetch_add(1, Relaxed);
        (i * j % 7) as f64
    });
    let (engine, mut kernel) =
        (Engine::new(&Settings::default()).unwrap(), cost.kernel(1.0).unwrap());
    kernel.set_control(engine.control());
    reads.store(0, Relaxed);
    let (a, v, mut sums) = ([1.0 / 30.0; 30], [0.0; 40], Marginals::default());
    kernel.log_apply(&v, &mut [0.0; 30]).unwrap();
    kernel.log_apply_transpose(&[0.0; 30], &mut [0.0; 40]).unwrap();
    kernel.measure(&v, RowMasses::Fixed(&a)).unwrap();
    kernel.pass(&v, RowMasses::Fixed(&a), &v, &mut sums).unwrap();
    let passes = || engine.report(Status::Converged).passes as usize;
    assert_eq!(passes(), reads.load(Relaxed) / 1200);

    // From here on the entries come from memory.
    let before = passes();
    kernel.pass(&v, RowMasses::Fixed(&a), &v, &mut sums).unwrap();
    kernel.hessian().unwrap().gram(&v, &mut [0.0; 40]).unwrap();
    assert_eq!(passes(), before + 2);
}

#[test]
fn a_kernel_refuses_bad_input_and_stays_sound() {
    let mut kernel = Cost::from_fn(2, 2, |i, j| f64::from(i != j)).kernel(1.0).unwrap();
    let (zeros, half, mut sums) = ([0.0; 2], RowMasses::Fixed(&[0.5; 2]), Marginals::default());
    let tilted = |power, shift| RowMasses::Tilted { offsets: &[0.0; 2], power, shift };
    for masses in [RowMasses::Fixed(&[-1.0, 1.0]), tilted(2.0, 0.0), tilted(1.0, f64::NAN)] {
        assert_eq!(kernel.measure(&zeros, masses).unwrap_err().argument(), Some("masses"));
    }
    let error = kernel.pass(&[f64::NEG_INFINITY, 0.0], half, &zeros, &mut sums).unwrap_err();
    assert_eq!(error.argument(), Some("v"));
    kernel.pass(&zeros, half, &zeros, &mut sums).unwrap();
    assert_all_near(&sums.log_columns, &[0.5f64.ln(); 2], 1e-12);
    assert!(kernel.hessian().unwrap().gram(&[f64::NAN, 0.0], &mut [0.0; 2]).is_err());

    let empty = Cost::from_fn(2, 0, |_, _| 0.0).kernel(1.0).unwrap();
    assert_eq!(empty.measure(&[], half).unwrap().log_rows, [f64::NEG_INFINITY; 2]);
}
