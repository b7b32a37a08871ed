//! Transport and its relatives, against closed forms, plain implementations and theorems.

mod batch;
mod case;
mod control;
mod costs;
mod divergence;
mod edges;
mod exact;
mod gradients;
mod hostile;
mod limits;
mod maps;
mod multimarginal;
mod partial;
mod plans;
mod properties;
mod reference;
mod tableau;
mod team;
mod tensors;

use crate::seeds::for_seeds;
use fastrand::Rng;
use slalom::{Matrix, Settings};

#[track_caller]
fn assert_near(found: f64, expected: f64, within: f64) {
    assert!(
        (found - expected).abs() <= within,
        "{found:e} is not within {within:e} of {expected:e}"
    );
}

#[track_caller]
fn assert_all_near(found: &[f64], expected: &[f64], within: f64) {
    let apart = distance(found, expected);
    assert!(apart <= within, "the L1 distance is {apart:e}, above {within:e}");
}

#[track_caller]
fn distance(left: &[f64], right: &[f64]) -> f64 {
    assert_eq!(left.len(), right.len());
    left.iter().zip(right).map(|(left, right)| (left - right).abs()).sum()
}

fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).filter(|pair| *pair.0 != 0.0).map(|(left, right)| left * right).sum()
}

fn tol<'a>(tol: f64) -> Settings<'a> {
    Settings::default().tol(tol)
}

/// Views `entries` as rows of this width.
fn rows(entries: &[f64], width: usize) -> Matrix<'_> {
    Matrix::row_major(entries, entries.len() / width, width).unwrap()
}

fn uniform(rng: &mut Rng, count: usize) -> Vec<f64> {
    (0..count).map(|_| rng.f64()).collect()
}

fn normalized(weights: Vec<f64>) -> Vec<f64> {
    let total: f64 = weights.iter().sum();
    weights.into_iter().map(|weight| weight / total).collect()
}

/// Uneven positive weights that total 1.
fn weights(rng: &mut Rng, count: usize) -> Vec<f64> {
    normalized((0..count).map(|_| 0.1 + rng.f64()).collect())
}

fn pick<T: Copy>(rng: &mut Rng, options: &[T]) -> T {
    options[rng.usize(..options.len())]
}

/// Asserts that `work` gives the same bits on 1, 2 and 7 threads.
fn assert_same_bits(work: impl Fn() -> Vec<f64> + Sync) {
    let [one, two, seven] = [1, 2, 7].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(&work).into_iter().map(f64::to_bits).collect::<Vec<_>>()
    });
    assert!(one == two && one == seven, "the result depends on the number of threads");
}
