//! The lattice, the tiled product and the memory budget, against plain sums.

use slalom::kernel::{Cost, Marginals, RowMasses};
use slalom::operator::LinearOperator;

use super::*;

/// Round towns in a square of this `side`, whose masses are drawn anew for each `seed`.
fn towns(map: u64, seed: u64, count: usize, side: f64) -> Vec<f64> {
    let (centres, mut random) = (cloud(map, 9, 2, 2.0 * side), fastrand::Rng::with_seed(seed));
    let point = |_| {
        let (town, angle) = (random.usize(..9), std::f64::consts::TAU * random.f64());
        let radius = random.f64().sqrt();
        [centres[2 * town] + radius * angle.cos(), centres[2 * town + 1] + radius * angle.sin()]
    };
    (0..count).flat_map(point).collect()
}

fn square(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).map(|(x, y)| (x - y) * (x - y)).sum()
}

/// One row or column of the plan between equal weights, from the point's own potential and the other side's.
fn line(point: &[f64], own: f64, others: &[f64], theirs: &[f64], reg: f64) -> Vec<f64> {
    let entry = |(other, g): (&[f64], f64)| {
        ((own + g - square(point, other)) / reg).exp() / theirs.len() as f64
    };
    others.chunks(point.len()).zip(theirs.iter().copied()).map(entry).collect()
}

#[test]
fn large_clouds_have_true_marginals_gradients_and_maps() {
    const COUNT: usize = 30_000;
    let weights = vec![1.0 / COUNT as f64; COUNT];
    let (x, y, reg) = (towns(1, 2, COUNT, 20.0), cloud(3, COUNT, 2, 30.0), 2.0);
    let problem = Transport::new(&weights, &weights, points(&x, &y, 2)).unwrap();
    let solution = problem.solve(reg, &Settings::default().tol(1e-8)).unwrap();
    assert!(solution.report().converged());
    let ((f, g), gradients) = (solution.potentials(), solution.point_gradients().unwrap());
    let map = solution.plan().map(Matrix::row_major(&x, COUNT, 2).unwrap()).unwrap();
    let mut missed = 0.0;
    for at in (0..COUNT).step_by(600) {
        let sides = [(&x, f, &y, g, &gradients.0), (&y, g, &x, f, &gradients.1)];
        for (side, (near, own, far, theirs, gradient)) in sides.into_iter().enumerate() {
            let point = &near[2 * at..][..2];
            let shares = line(point, own[at], far, theirs, reg);
            let total: f64 = shares.iter().sum();
            missed += (total - 1.0).abs() * 600.0 / COUNT as f64;
            for axis in 0..2 {
                let moment: f64 = shares.iter().zip(far.chunks(2)).map(|(p, y)| p * y[axis]).sum();
                let slope = 2.0 * (total * point[axis] - moment);
                assert!((COUNT as f64 * gradient[2 * at + axis] - slope).abs() < 1e-8);
                assert!(side == 1 || (map[2 * at + axis] - moment).abs() < 1e-8);
            }
        }
    }
    assert!(missed < 3e-8, "{missed}");
}

#[test]
fn the_lattice_has_the_same_bits_on_any_number_of_threads() {
    let (x, y, weights) = (cloud(1, 9000, 2, 1.0), cloud(2, 9000, 2, 0.7), vec![1.0; 9000]);
    let on = |threads: usize| {
        let problem = Transport::new(&weights, &weights, points(&x, &y, 2)).unwrap();
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let solution = pool.install(|| problem.solve(1e-3, &Settings::default())).unwrap();
        (solution.potentials().1.to_vec(), solution.cost())
    };
    assert!(on(1) == on(3));
}

#[test]
fn soft_marginals_on_the_lattice_are_those_that_the_potentials_call_for() {
    let (x, y, weights) = (cloud(1, 8000, 1, 1.0), cloud(2, 8000, 1, 3.0), vec![1.0 / 8e3; 8000]);
    let problem = Transport::new(&weights, &weights, points(&x, &y, 1)).unwrap();
    let solution =
        problem.unbalanced(0.5, 0.1).unwrap().solve(5e-3, &Settings::default().tol(1e-10));
    let solution = solution.unwrap();
    let (f, g) = solution.potentials();
    for at in (0..8000).step_by(200) {
        let row: f64 = line(&x[at..=at], f[at], &y, g, 5e-3).iter().sum();
        let column: f64 = line(&y[at..=at], g[at], &x, f, 5e-3).iter().sum();
        assert!((row - (-f[at] / 0.5).exp()).abs() < 1e-8);
        assert!((column - (-g[at] / 0.1).exp()).abs() < 1e-7);
    }
}

/// In 40 dimensions the passes go by `f32` tiles, by `f64` tiles, and through the screen.
#[test]
fn any_budget_gives_the_answer_and_too_small_a_one_no_newton_steps() {
    let weights = normalized((0..700).map(|at| [1.0, 3.0, 1e-12][at % 3]));
    for (dimension, reg, tol) in
        [(40, 0.1, 1e-4), (40, 0.05, 1e-9), (40, 4e-3, 1e-3), (3, 4e-3, 1e-6)]
    {
        let (x, y) = (cloud(3, 700, dimension, 1.0), cloud(4, 700, dimension, 1.0));
        let cost = Cost::from(points(&x, &y, dimension));
        for (bytes, whole) in [(0, false), (100_000, false), (1_800_000, false), (1 << 30, true)] {
            let settings = Settings::default().memory(bytes).tol(tol);
            let problem = Transport::new(&weights, &weights, cost.clone()).unwrap();
            let solution = problem.solve(reg, &settings).unwrap();
            assert!(solution.report().converged());
            verify(&solution, [&weights, &weights], [&x, &y]);

            // A problem stores so small a cost; a kernel works from the points.
            let engine = slalom::engine::Engine::new(&settings).unwrap();
            let mut kernel = cost.kernel(reg).unwrap();
            kernel.set_control(engine.control());
            kernel.set_reg(reg, tol / 100.0).unwrap();
            check_passes(&mut kernel, &solution, &weights, tol / 10.0);
            assert!(reg < 0.05 || kernel.hessian().is_some() == whole);
        }
    }
}

/// Makes enough passes at the solution's potential for a part of the kernel to be stored, and checks
/// each against the plan's own sums.
fn check_passes(
    kernel: &mut slalom::kernel::Kernel<'_>,
    solution: &Solution<'_>,
    a: &[f64],
    within: f64,
) {
    let (plan, mut found) = (solution.plan().to_dense().unwrap(), Marginals::default());
    let (v, (rows, columns)) = (&solution.plan().parts().log_scales, kernel.shape());
    let sums: Vec<f64> = (0..columns).map(|j| plan[j..].iter().step_by(columns).sum()).collect();
    let logs: Vec<f64> = sums.iter().map(|sum| sum.ln()).collect();
    for _ in 0..18 {
        kernel.pass(v, RowMasses::Fixed(a), &logs, &mut found).unwrap();
        let pairs = || found.log_columns.iter().zip(&sums);
        assert!(pairs().map(|(log, sum)| (log.exp() - sum).abs()).sum::<f64>() < within);
        assert!(pairs().all(|(log, sum)| (log - sum.ln()).abs() < 0.7));
        let f = solution.potentials().0;
        assert!(
            (0..rows).all(|i| (found.log_rows[i] + f[i] / solution.reg()).abs() < 3.0 * within)
        );
    }
}

#[test]
fn mass_crosses_wide_gaps_in_few_passes() {
    for seed in 0..6 {
        let [x, y] = [1, 2].map(|side| towns(seed, 10 * seed + side, 450, 500.0));
        let weights = vec![1.0 / 450.0; 450];
        let problem = Transport::new(&weights, &weights, points(&x, &y, 2)).unwrap();
        let report = *problem.solve(0.3, &Settings::default().max_iter(2000)).unwrap().report();
        assert!(report.converged() && report.passes < 1500, "{seed}: {report:?}");
    }
}
