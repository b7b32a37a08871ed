//! Every kind of kernel, on every path that the CPU has, against a plain log-sum-exp.

use super::*;
use crate::operator::Matrix;
use crate::simd::on_every_path;

fn random(seed: u64, length: usize, scale: f64) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..length).map(|_| scale * random.f64()).collect()
}

fn plain_log_sum(terms: impl Iterator<Item = f64> + Clone) -> f64 {
    let top = terms.clone().fold(f64::MIN, f64::max);
    top + terms.map(|term| (term - top).exp()).sum::<f64>().ln()
}

#[track_caller]
fn assert_logs(found: &[f64], expected: &[f64], scale: f64) {
    for (found, expected) in found.iter().zip(expected) {
        let close = found == expected || (found - expected).abs() < 1e-12 * scale;
        assert!(close, "{found} for {expected}");
    }
}

/// Checks the products, the passes as `v` drifts, and the c-transform, at large and small `γ`.
fn check(cost: Cost<'_>, entry: impl Fn(usize, usize) -> f64 + Sync, regs: &[f64]) {
    let (rows, columns) = cost.shape();
    on_every_path(|| {
        for &reg in regs {
            let (mut kernel, scale) = (cost.kernel(reg).unwrap(), 10.0 + 10.0 / reg);
            let masses: Vec<f64> =
                (0..rows).map(|i| [1.0, 0.0, 1e-30, 0.3][i % 4] / rows as f64).collect();
            let mut v = random(1, columns, 0.1 / reg);
            let mut found = Marginals::default();
            for drift in [0.0, 1.0, 2000.0] {
                crate::simd::axpy(1.0, &random(2, columns, drift), &mut v);
                let exponent = |i: usize, j: usize| v[j] - entry(i, j) / reg;
                let log_row = |i| plain_log_sum((0..columns).map(|j| exponent(i, j)));
                let log_rows: Vec<f64> = (0..rows).map(log_row).collect();
                let u: Vec<f64> =
                    masses.iter().zip(&log_rows).map(|(mass, log)| mass.ln() - log).collect();
                let log_column = |j| plain_log_sum((0..rows).map(|i| u[i] + exponent(i, j)));
                let log_columns: Vec<f64> = (0..columns).map(log_column).collect();

                let log_target = vec![0.0; columns];
                kernel.pass(&v, RowMasses::Fixed(&masses), &log_target, &mut found).unwrap();
                assert_logs(&found.log_rows, &log_rows, scale + drift);
                let pairs = || found.log_columns.iter().zip(&log_columns);
                assert!(pairs().all(|(found, log)| found == log || (found - log).abs() < 0.7));
                let error: f64 = pairs().map(|(found, log)| (found.exp() - log.exp()).abs()).sum();
                assert!(error < 1e-12 * (scale + drift));

                kernel.log_apply(&v, &mut found.log_rows).unwrap();
                assert_logs(&found.log_rows, &log_rows, scale + drift);
                kernel.log_apply_transpose(&u, &mut found.log_columns).unwrap();
                crate::simd::axpy(1.0, &v, &mut found.log_columns);
                assert_logs(&found.log_columns, &log_columns, scale + drift);
            }
        }
        let g = random(3, columns, 0.2);
        let least =
            |i: usize| (0..columns).map(|j| entry(i, j) - g[j]).fold(f64::INFINITY, f64::min);
        assert_logs(&cost.transform(&g), &(0..rows).map(least).collect::<Vec<_>>(), 10.0);
    });
}

const REGS: [f64; 4] = [1.0, 1e-2, 3e-4, 1e-6];

#[test]
fn dense_costs_in_either_order_and_precision() {
    for (rows, columns) in [(1, 1), (1, 9), (7, 1), (33, 31), (301, 257)] {
        let entries: Vec<f32> =
            random(4, rows * columns, 2.0).iter().map(|&cost| cost as f32 - 1.0).collect();
        let wide: Vec<f64> = entries.iter().map(|&cost| cost.into()).collect();
        let by_rows = Matrix::row_major(&wide, rows, columns).unwrap();
        check(by_rows.into(), |i, j| wide[i * columns + j], &REGS);
        let by_columns = Matrix::column_major(&entries, rows, columns).unwrap();
        check(by_columns.into(), |i, j| wide[j * rows + i], &REGS[1..3]);
    }
}

#[test]
fn points_under_every_metric() {
    for (rows, columns, dimension) in [(203, 131, 2), (70, 99, 5), (17, 23, 11), (19, 13, 41)] {
        let (x, y) = (random(5, rows * dimension, 1.0), random(6, columns * dimension, 1.0));
        let source = Matrix::row_major(&x, rows, dimension).unwrap();
        let target = Matrix::row_major(&y, columns, dimension).unwrap();
        let points = Points::new(source, target).unwrap();
        for &metric in Metric::ALL {
            let entry = |i: usize, j: usize| {
                let sum = |rule: fn(f64, f64) -> f64| {
                    (0..dimension)
                        .map(|k| rule(x[i * dimension + k], y[j * dimension + k]))
                        .sum::<f64>()
                };
                match metric {
                    Metric::SqEuclidean => sum(|x, y| (x - y).powi(2)),
                    Metric::Euclidean => sum(|x, y| (x - y).powi(2)).sqrt(),
                    Metric::Cityblock => sum(|x, y| (x - y).abs()),
                    Metric::GreatCircle => unreachable!("it is not for every dimension"),
                    Metric::Cosine => {
                        1.0 - sum(|x, y| x * y) / (sum(|x, _| x * x) * sum(|_, y| y * y)).sqrt()
                    }
                }
            };
            check(points.clone().metric(metric).unwrap().into(), entry, &REGS);
        }
    }
}

#[test]
fn grids_of_any_dimension() {
    let shapes: [(&[usize], &[usize]); 5] = [
        (&[77], &[77]),
        (&[1, 9], &[1, 9]),
        (&[37, 5], &[37, 5]),
        (&[3, 41], &[9, 10]),
        (&[4, 3, 5], &[4, 3, 5]),
    ];
    for (source, target) in shapes {
        let position = |shape: &[usize], cell: usize, axis: usize| {
            let stride: usize = shape[axis + 1..].iter().product();
            (cell / stride % shape[axis]) as f64 / (shape.iter().max().unwrap() - 1) as f64
        };
        let gaps = |i, j| {
            (0..source.len()).map(move |axis| position(source, i, axis) - position(target, j, axis))
        };
        let grid = Grid::between(source, target).unwrap();
        let cost = Cost::from(grid.clone());
        check(cost.clone(), |i, j| gaps(i, j).map(|gap| gap * gap).sum(), &REGS);
        let cityblock = grid.metric(Metric::Cityblock).unwrap();
        check(cityblock.into(), |i, j| gaps(i, j).map(f64::abs).sum(), &REGS);
        let odd = |count: usize| (1..count as u32).step_by(2).collect::<Vec<_>>();
        let subset = cost.subset(&odd(cost.shape().0), &odd(cost.shape().1));
        check(subset, |i, j| gaps(2 * i + 1, 2 * j + 1).map(|gap| gap * gap).sum(), &REGS[1..3]);
    }
}

#[test]
fn sparse_and_low_rank_costs() {
    let entry = |i: usize, j: usize| {
        if (i + j).is_multiple_of(3) { (i as f64 - j as f64).sin() } else { f64::INFINITY }
    };
    let mut triplets = sprs::TriMat::new((29, 43));
    for (i, j) in
        (0..29 * 43).map(|at| (at / 43, at % 43)).filter(|&(i, j)| entry(i, j).is_finite())
    {
        triplets.add_triplet(i, j, entry(i, j));
    }
    check(Cost::sparse(triplets.to_csc::<usize>().view()).unwrap(), entry, &REGS);
    check(Cost::from_fn(29, 43, entry), entry, &REGS);

    let (left, right) = (random(7, 301 * 3, 1.0), random(8, 13 * 3, 1.0));
    let factor = |entries, rows| Matrix::row_major(entries, rows, 3).unwrap();
    let kernel = LowRank::new(factor(&left, 301), factor(&right, 13), 0.1);
    let entry = |i: usize, j: usize| {
        -0.1 * (0..3).map(|k| left[3 * i + k] * right[3 * j + k]).sum::<f64>().ln()
    };
    check(kernel.unwrap().into(), entry, &[0.1, 0.01]);
}

#[test]
fn huge_entries_are_no_part_of_the_range() {
    let range = |entries: [f64; 4]| {
        Cost::from(Matrix::row_major(&entries, 2, 2).unwrap()).extent().unwrap().range
    };
    assert_eq!(range([0.0, 1e30, 2.0, 0.0]), 2.0);
    assert_eq!(range([0.0, 1e30, 1e30, 0.0]), 0.0);
    assert_eq!(range([0.0, 2e12, 2e12, 0.0]), 2e12);
    assert_eq!(range([0.0, 1e-17, 1.0, 0.5]), 1.0);
}
