//! The lattice against plain sums, where it is forced on clouds too small for it to pay.

use super::*;
use crate::cost::Points;
use crate::operator::Matrix;
use crate::simd::on_every_path;

const SHAPES: [&str; 5] = ["cube", "towns", "outlier", "ties", "thread"];

fn cloud(shape: &str, count: usize, dimension: usize, random: &mut fastrand::Rng) -> Vec<f64> {
    let towns: Vec<f64> = (0..3 * dimension).map(|_| 3.0 * random.f64()).collect();
    let mut points = Vec::new();
    for at in 0..count {
        let along = random.f64();
        points.extend((0..dimension).map(|axis| match shape {
            "towns" => towns[at % 3 * dimension + axis] + 0.2 * random.f64(),
            "outlier" if at == 0 => 40.0,
            "ties" => f64::from(random.u8(..4)) / 3.0,
            "thread" => along + 1e-3 * random.f64(),
            _ => random.f64(),
        }));
    }
    points
}

/// Each row's log sum and mean cost.
fn plain(x: &[f64], y: &[f64], dimension: usize, reg: f64, v: &[f64]) -> Vec<[f64; 2]> {
    let row = |x: &[f64]| {
        let cost = |y: &[f64]| x.iter().zip(y).map(|(x, y)| (x - y) * (x - y)).sum::<f64>();
        let terms = || y.chunks(dimension).map(cost).zip(v).map(|(cost, v)| (v - cost / reg, cost));
        let top = terms().fold(f64::MIN, |top, term| top.max(term.0));
        let sum: f64 = terms().map(|term| (term.0 - top).exp()).sum();
        [top + sum.ln(), terms().map(|term| (term.0 - top).exp() * term.1).sum::<f64>() / sum]
    };
    x.chunks(dimension).map(row).collect()
}

fn check(shape: &str, dimension: usize, reg: f64, accuracy: f64, seed: u64) {
    let random = &mut fastrand::Rng::with_seed(seed);
    let (rows, columns) = if dimension == 3 { (61, 83) } else { (301, 413) };
    let [x, y] = [rows, columns].map(|count| cloud(shape, count, dimension, random));
    let [left, right] =
        [&x, &y].map(|side| Matrix::row_major(side, side.len() / dimension, dimension).unwrap());
    let cost = Cost::from(Points::new(left, right).unwrap());
    // A steep slope, with noise, empty columns and nearly empty ones.
    let slope = [0.0, 0.6, -2.0][seed as usize % 3] / reg;
    let weight = |at: usize| [0.0, f64::NEG_INFINITY, 0.0, -70.0, 0.0][at % 5];
    let v: Vec<f64> = (0..columns)
        .map(|at| slope * y[at * dimension] + 3.0 * random.f64() + weight(at))
        .collect();

    let (mut logs, mut costs) = (vec![0.0; rows], vec![0.0; rows]);
    Product::plan(&cost, reg, accuracy, &v, &|_| f64::INFINITY).unwrap().run(&mut logs, &mut costs);
    for ((log, mean), [true_log, true_mean]) in
        logs.into_iter().zip(costs).zip(plain(&x, &y, dimension, reg, &v))
    {
        let rounding = 4e-15 * (true_log.abs() + (10.0 + true_mean) / reg);
        let case = format!("{shape} in {dimension} dimensions at {reg}, to {accuracy}");
        assert!((log - true_log).abs() <= accuracy + rounding, "{case}: {log} for {true_log}");
        let allowed = (accuracy + rounding) * (true_mean + 100.0 * reg + 10.0 * true_mean.sqrt());
        assert!((mean - true_mean).abs() <= allowed, "{case}: {mean} for {true_mean}");
    }
}

#[test]
fn every_row_has_the_accuracy_that_was_asked_for() {
    let mut seed = 0;
    for shape in SHAPES {
        for dimension in 1..=3 {
            for (reg, accuracy) in [(3.0, 1e-8), (5e-2, 1e-14), (4e-3, 1e-4), (5e-4, 1e-8)] {
                seed += 1;
                check(shape, dimension, reg, accuracy, seed);
            }
        }
    }
}

#[test]
fn on_every_instruction_set() {
    on_every_path(|| (1..=3).for_each(|dimension| check("towns", dimension, 2e-2, 1e-9, 1)));
}

#[test]
fn an_empty_or_immense_input_is_left_to_the_entries() {
    let points = Matrix::row_major(&[0.0, 1.0], 2, 1).unwrap();
    let cost = Cost::from(Points::new(points, points).unwrap());
    for v in [[f64::NEG_INFINITY; 2], [1e30, 0.0]] {
        assert!(Product::plan(&cost, 0.1, 1e-8, &v, &|_| f64::INFINITY).is_none());
    }
}
