//! A pass over each kind of kernel, beside what the same machine does without slalom.
//!
//! A pass over a matrix or a grid is timed as one iteration of Sinkhorn's method, so it includes the
//! engine's vector work.

use std::hint::black_box;
use std::ops::ControlFlow;
use std::time::Duration;

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};
use rayon::prelude::*;
use slalom::engine::Engine;
use slalom::kernel::{Marginals, RowMasses};
use slalom::{Cost, Grid, Matrix, Method, Metric, Points, Settings, Transport};

fn random(seed: u64, length: usize) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..length).map(|_| random.f64()).collect()
}

fn pool(threads: usize) -> rayon::ThreadPool {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().expect("threads can start")
}

fn thread_counts() -> Vec<usize> {
    let mut counts = vec![1, rayon::current_num_threads()];
    counts.dedup();
    counts
}

/// The time of `count` passes, without set-up. `tol` decides the precision of a stored kernel.
fn passes(cost: &Cost<'_>, reg: f64, tol: f64, count: u64) -> Duration {
    let (rows, columns) = cost.shape();
    let (source, target) = (random(1, rows), random(2, columns));
    let problem = Transport::new(&source, &target, cost.clone()).expect("valid").normalize();
    let (mut seconds, mut timed, mut last) = (0.0, 0, None);
    while timed < count {
        let settings = Settings::default().method(Method::Am).tol(tol).observer(|iteration| {
            // Only the steps within the last stage count: a stage's first pass builds its kernel.
            let full_size = iteration.point.len() == columns && iteration.tol <= tol;
            if let Some((number, before)) = last.filter(|_| full_size)
                && iteration.number == number + 1
            {
                seconds += iteration.seconds - before;
                timed += 1;
            }
            last = full_size.then_some((iteration.number, iteration.seconds));
            if timed < count { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        problem.solve(reg, &settings).expect("solvable");
    }
    Duration::from_secs_f64(seconds)
}

/// Reads every entry once, by faer's vectorised inner product.
fn read(entries: &[f64]) -> f64 {
    entries.par_chunks(1 << 18).map(faer::ColRef::from_slice).map(|x| x.transpose() * x).sum()
}

/// `K x` and `Kᵀ y` by faer, with the rows shared among the threads.
fn two_products(bands: &[Mat<f64>], x: &Mat<f64>) -> Vec<Mat<f64>> {
    let products = |band: &Mat<f64>| {
        let (mut y, mut z) = (Mat::zeros(band.ncols(), 1), Mat::zeros(band.nrows(), 1));
        matmul(&mut y, Accum::Replace, band.transpose(), x, 1.0, Par::Seq);
        matmul(&mut z, Accum::Replace, band, &y, 1.0, Par::Seq);
        z
    };
    bands.par_iter().map(products).collect()
}

fn dense(criterion: &mut Criterion) {
    for side in [1024, 4096] {
        let mut group = criterion.benchmark_group(format!("dense {side}"));
        let entries: Vec<f64> = (0..side * side)
            .map(|at| ((at / side) as f64 - (at % side) as f64).abs() / side as f64)
            .collect();
        let cost = Cost::from(Matrix::row_major(&entries, side, side).expect("square"));
        for threads in thread_counts() {
            let pool = pool(threads);
            for (name, tol) in [("pass f64", 1e-10), ("pass f32", 1e-6)] {
                group.bench_function(BenchmarkId::new(name, threads), |bencher| {
                    bencher.iter_custom(|count| pool.install(|| passes(&cost, 0.02, tol, count)));
                });
            }
            group.bench_function(BenchmarkId::new("plain read", threads), |bencher| {
                bencher.iter(|| pool.install(|| read(black_box(&entries))));
            });
            let bands: Vec<_> = (0..threads)
                .map(|_| Mat::from_fn(side, side / threads, |i, j| entries[j * side + i]))
                .collect();
            let x = Mat::from_fn(side, 1, |i, _| entries[i]);
            group.bench_function(BenchmarkId::new("two faer products", threads), |bencher| {
                bencher.iter(|| pool.install(|| two_products(&bands, black_box(&x))));
            });
        }
    }
}

/// A kernel between two clouds that may store nothing, and its pass at a flat potential.
fn unstored_pass<'c>(points: Points, reg: f64, accuracy: f64) -> impl FnMut() + 'c {
    let mut kernel = Cost::from(points).kernel(reg).expect("a fit γ");
    let settings = Settings::default().memory(0);
    kernel.set_control(Engine::new(&settings).expect("valid").control());
    kernel.set_reg(reg, accuracy).expect("a fit accuracy");
    let (rows, columns) = kernel.cost().shape();
    let (masses, zeros) = (vec![1.0 / rows as f64; rows], vec![0.0; columns]);
    let mut sums = Marginals::default();
    move || kernel.pass(&zeros, RowMasses::Fixed(&masses), &zeros, &mut sums).expect("finite")
}

fn points(x: &[f64], y: &[f64], dimension: usize) -> Points {
    let [source, target] = [x, y].map(|cloud| {
        Matrix::row_major(cloud, cloud.len() / dimension, dimension).expect("whole points")
    });
    Points::new(source, target).expect("finite")
}

fn lattice(criterion: &mut Criterion) {
    for (dimension, count, reg) in
        [(2, 1_000_000, 1e-2), (2, 1_000_000, 1e-3), (2, 1_000_000, 1e-4), (3, 100_000, 1e-2)]
    {
        let (x, y) = (random(3, dimension * count), random(4, dimension * count));
        let mut pass = unstored_pass(points(&x, &y, dimension), reg, 1e-8);
        let name = format!("lattice/{count} points, {dimension} dimensions, {reg}");
        criterion.bench_function(&name, |bencher| bencher.iter(&mut pass));
    }
}

/// A pass under the cosine, and the bare `f32` product of the same shape, in bands that share a buffer.
fn many_dimensions(criterion: &mut Criterion) {
    const COUNT: usize = 10_000;
    const DIMENSION: usize = 100;
    const BAND: usize = 250;
    let [x, y] =
        [3, 4].map(|seed| Vec::from_iter(random(seed, DIMENSION * COUNT).iter().map(|x| x - 0.5)));
    let directions = points(&x, &y, DIMENSION).metric(Metric::Cosine).expect("none is zero");
    let mut group = criterion.benchmark_group("embeddings");
    for (name, accuracy) in [("pass f32", 1e-6), ("pass f64", 1e-12)] {
        let mut pass = unstored_pass(directions.clone(), 0.05, accuracy);
        group.bench_function(name, |bencher| bencher.iter(&mut pass));
    }
    let left = Mat::from_fn(COUNT, DIMENSION, |j, k| y[j * DIMENSION + k] as f32);
    let right = Mat::from_fn(DIMENSION, COUNT, |k, i| x[i * DIMENSION + k] as f32);
    let band = |out: &mut Mat<f32>, band: usize| {
        matmul(&mut *out, Accum::Replace, &left, right.subcols(band * BAND, BAND), 1.0, Par::Seq);
        black_box(out);
    };
    let bands = || (0..COUNT / BAND).into_par_iter().with_min_len(5);
    group.bench_function("faer's f32 product", |bencher| {
        bencher.iter(|| bands().for_each_init(|| Mat::zeros(COUNT, BAND), band));
    });
}

/// At this `γ` no entry can be skipped, and four dimensions have no lattice.
fn on_the_fly(criterion: &mut Criterion) {
    const COUNT: usize = 8448;
    const REG: f64 = 0.2;
    let (x, y) = (random(3, 4 * COUNT), random(4, 4 * COUNT));
    let mut pass = unstored_pass(points(&x, &y, 4), REG, 1e-12);
    let mut group = criterion.benchmark_group("points");
    group.throughput(Throughput::Elements((COUNT * COUNT) as u64));
    group.bench_function("pass", |bencher| bencher.iter(&mut pass));
    group.bench_function("scalar exp", |bencher| {
        let entry = |p: &[f64; 4], q: &[f64; 4]| {
            (-(0..4).map(|k| (p[k] - q[k]).powi(2)).sum::<f64>() / REG).exp()
        };
        let row = |p| y.as_chunks().0.iter().map(|q| entry(p, q)).sum::<f64>();
        bencher.iter(|| black_box(&x).as_chunks().0.par_iter().map(row).sum::<f64>());
    });
}

fn grid(criterion: &mut Criterion) {
    let cost = Cost::from(Grid::new(&[512, 512]).expect("a shape"));
    criterion.bench_function("grid 512/pass", |bencher| {
        bencher.iter_custom(|count| passes(&cost, 1e-3, 1e-10, count))
    });
}

criterion_group! {
    name = benches;
    config = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(100)).measurement_time(Duration::from_millis(500));
    targets = dense, lattice, many_dimensions, on_the_fly, grid
}
criterion_main!(benches);
