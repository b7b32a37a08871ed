//! Constrained problems against closed forms and plain implementations.

use fastrand::Rng;
use slalom::operator::LinearOperator;
use slalom::problem::constrained::*;
use slalom::{Method, Settings, Status};

use super::random::is_proof;
use super::support::*;
use super::synthetic;

pub fn solve(
    objective: impl Objective,
    a: impl LinearOperator,
    b: &[f64],
    blocks: Blocks,
    settings: &Settings<'_>,
) -> Solution {
    Constrained::new(objective, a, b).unwrap().blocks(blocks).solve(settings).unwrap()
}

fn tight() -> Settings<'static> {
    Settings::default().tol(1e-11)
}

/// The row sums and then the column sums of a table stored row by row.
pub fn margins(rows: usize, columns: usize) -> Dense {
    let sums = |i, cell| if i < rows { cell / columns == i } else { cell % columns == i - rows };
    Dense::from_fn(rows + columns, rows * columns, |i, cell| f64::from(sums(i, cell)))
}

#[test]
fn every_method_storage_and_partition_solves_the_optimality_conditions() {
    let random = &mut Rng::with_seed(1);
    let (a, b, prior) =
        (random_matrix(random, 6, 15), random_vector(random, 6), random_vector(random, 15));
    let root = random_matrix(random, 15, 30);
    let full = &root * root.transpose();
    let weights: Vec<f64> = full.diagonal().data.into();
    let diagonal = Quadratic::default().weights(&weights).prior(&prior);
    let objectives: [(&dyn Objective, Dense); 3] = [
        (&FullQuadratic::new(&full).unwrap().prior(&prior), full.clone()),
        (&diagonal, Dense::from_diagonal(&full.diagonal())),
        (
            &Foreign { inner: &diagonal, tells_curvature: false },
            Dense::from_diagonal(&full.diagonal()),
        ),
    ];
    for (objective, hessian) in objectives {
        // x = p − H⁻¹Aᵀλ, with A H⁻¹Aᵀλ = A p − b.
        let spread = hessian.clone().try_inverse().unwrap() * a.transpose();
        let multipliers = (&a * &spread).lu().solve(&(&a * column(&prior) - column(&b))).unwrap();
        let shift = spread * &multipliers;
        let partitions =
            [Blocks::Auto, Blocks::Count(6), Blocks::Labels(vec![9, 2, 9, 4, 2, 4]), Blocks::Parts];
        for (&method, blocks) in
            Method::ALL.iter().flat_map(|m| partitions.iter().map(move |b| (m, b)))
        {
            for storage in 0..STORAGES {
                let solution = solve(
                    objective,
                    stored(&a, storage),
                    &b,
                    blocks.clone(),
                    &tight().method(method),
                );
                assert!(
                    solution.report().converged(),
                    "{method} {blocks:?} {storage}: {:?}",
                    solution.report()
                );
                assert_close(solution.x(), (column(&prior) - &shift).as_slice(), 1e-9);
                assert_close(solution.multipliers(), multipliers.as_slice(), 1e-9);
                assert_close(
                    &[solution.objective()],
                    &[0.5 * shift.dot(&(&hessian * &shift))],
                    1e-9,
                );
                assert!(solution.gap().abs() < 1e-9 * solution.objective());
            }
        }
    }
}

#[test]
fn projection_onto_the_simplex_matches_sorting() {
    let point = random_vector(&mut Rng::with_seed(1), 500);
    let mut sorted = point.clone();
    sorted.sort_by(|a, b| b.total_cmp(a));
    let levels = (1..=500).map(|k| (sorted[..k].iter().sum::<f64>() - 1.0) / k as f64);
    let level = levels.fold(f64::NEG_INFINITY, f64::max);
    let expected: Vec<f64> = point.iter().map(|p| (p - level).max(0.0)).collect();
    let objective = Quadratic::default().prior(&point).lower(0.0);
    let solution = solve(objective, Dense::repeat(1, 500, 1.0), &[1.0], Blocks::Auto, &tight());
    assert_close(solution.x(), &expected, 1e-8);
}

#[test]
fn entropy_matches_proportional_fitting_and_keeps_zeros() {
    let (a, random) = (margins(5, 7), &mut Rng::with_seed(1));
    let prior: Vec<f64> =
        (0..35).map(|cell| if cell % 6 == 0 { 0.0 } else { random.f64() }).collect();
    // The last row of the table is empty, which no finite multiplier achieves.
    let table: Vec<f64> =
        (0..35).map(|cell| f64::from(cell < 28) * prior[cell] * (0.1 + random.f64())).collect();
    let (b, mut fitted) = (times(&a, &table), column(&prior));
    for i in (0..12).cycle().take(12_000) {
        let ratio = b[i] / a.row(i).tr_dot(&fitted).max(1e-300);
        (0..35).filter(|&cell| a[(i, cell)] > 0.0).for_each(|cell| fitted[cell] *= ratio);
    }
    for &method in Method::ALL {
        for blocks in [
            Blocks::Auto,
            Blocks::Count(3),
            Blocks::Labels((0..12).map(|i| usize::from(i < 5)).collect()),
        ] {
            let solution =
                solve(Entropy::default().prior(&prior), &a, &b, blocks, &tight().method(method));
            assert_close(solution.x(), fitted.as_slice(), 1e-8);
            assert!((0..35).all(|cell| table[cell] > 0.0 || solution.x()[cell] == 0.0));
        }
    }
}

#[test]
fn margins_with_different_totals_are_infeasible_unless_within_the_tolerance() {
    let (a, objective) = (margins(3, 4), Entropy::default());
    let targets = |excess: f64| [4.0, 5.0, 3.0 + excess, 1.0, 2.0, 4.0, 5.0];
    let opaque = Foreign { inner: &objective, tells_curvature: false };
    for (&method, storage) in Method::ALL.iter().flat_map(|method| [(method, 0), (method, 6)]) {
        for seen in [&objective as &dyn Objective, &opaque] {
            for blocks in [Blocks::Auto, Blocks::Count(2), Blocks::Count(7)] {
                let settings = Settings::default().method(method);
                let run =
                    |b: &[f64]| solve(seen, stored(&a, storage), b, blocks.clone(), &settings);
                let far = run(&targets(0.01));
                assert_eq!(far.report().status, Status::Infeasible, "{method} {blocks:?}");
                assert!(is_proof(&objective, &a, &targets(0.01), far.certificate().unwrap()));
                let near = run(&targets(1e-6));
                let met = near.report().converged() && near.gap().abs() < 1e-4;
                assert!(met, "{method} {storage} {blocks:?} {near:?}");
            }
        }
    }
}

/// `x₀ ≥ 1` and `xₖ₊₁ = 30 xₖ`: every feasible point is far away, which must not pass for a proof.
#[test]
fn a_distant_solution_is_not_called_infeasible() {
    let a = Dense::from_fn(4, 5, |i, j| 30.0 * f64::from(j == i) - f64::from(j == i + 1));
    let objective = Quadratic::default().lower(&[1.0, 0.0, 0.0, 0.0, 0.0]);
    let solution = solve(objective, a, &[0.0; 4], Blocks::Auto, &Settings::default().tol(1e-9));
    assert_close(solution.x(), &[1.0, 30.0, 900.0, 27e3, 81e4], 1e-7);
}

#[test]
fn the_answer_does_not_depend_on_units() {
    let random = &mut Rng::with_seed(1);
    let a = random_matrix(random, 8, 20);
    let b = times(&a, &random_vector(random, 20).iter().map(|x| x.abs()).collect::<Vec<_>>());
    let run = |rows: f64, unit: f64| {
        let b: Vec<f64> = b.iter().map(|b| b * rows * unit).collect();
        let objectives: [&dyn Objective; 2] =
            [&Entropy::default().prior(unit), &Quadratic::default().lower(0.0).upper(unit)];
        objectives.map(|f| column(solve(f, &a * rows, &b, Blocks::Auto, &tight()).x()) / unit)
    };
    for (rows, unit) in [(1e12, 1.0), (1e-12, 1.0), (1.0, 1e12), (1.0, 1e-12), (1e-30, 1e-30)] {
        let pairs = run(rows, unit).into_iter().zip(run(1.0, 1.0));
        pairs.for_each(|(scaled, plain)| assert_close(scaled.as_slice(), plain.as_slice(), 1e-8));
    }
}

#[test]
fn a_warm_start_resumes() {
    let (rays, labels) = synthetic::rays(16, 6);
    let b = times(
        &Dense::from_fn(rays.rows(), 256, |i, j| f64::from(rays.get(i, j).is_some())),
        &synthetic::phantom(16),
    );
    let run = |settings: &Settings<'_>| {
        solve(
            Entropy::default(),
            &rays,
            &b,
            Blocks::Labels(labels.iter().map(|l| 9 - l).collect()),
            settings,
        )
    };
    let first = run(&Settings::default().tol(1e-8));
    let again = run(&Settings::default().warm_start(first.multipliers()));
    assert!(
        first.report().iterations > 0 && again.report().iterations == 0,
        "{:?} {:?}",
        first.report(),
        again.report()
    );
    assert_close(again.x(), first.x(), 1e-9);
}

#[test]
fn solves_do_not_depend_on_the_threads() {
    let (rays, labels) = synthetic::rays(260, 3);
    let mut b = vec![0.0; rays.rows()];
    rays.apply(&synthetic::phantom(260), &mut b).unwrap();
    let objectives: [&dyn Objective; 2] = [&Entropy::default(), &Quadratic::default().lower(0.0)];
    for (objective, blocks) in objectives
        .into_iter()
        .flat_map(|f| [(f, Blocks::Count(1)), (f, Blocks::Labels(labels.clone()))])
    {
        assert_reproducible(|| {
            solve(objective, &rays, &b, blocks.clone(), &Settings::default().max_iter(3)).into_x()
        });
    }
}

#[test]
fn acceleration_needs_a_fifth_of_the_passes_on_tomography() {
    let (rays, labels) = synthetic::rays(24, 10);
    let mut b = vec![0.0; rays.rows()];
    rays.apply(&synthetic::phantom(24), &mut b).unwrap();
    let run = |settings: Settings<'_>| {
        *solve(Entropy::default(), &rays, &b, Blocks::Labels(labels.clone()), &settings).report()
    };
    let fast = run(Settings::default());
    let slow = run(Settings::default().method(Method::Am).max_iter(3 * fast.passes));
    assert!(
        fast.converged() && !slow.converged() && slow.passes > 5 * fast.passes,
        "{fast:?} {slow:?}"
    );
}
