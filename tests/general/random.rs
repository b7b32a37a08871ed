//! Random problems whose feasibility is known by construction, with answers checked from scratch.
//!
//! `PROPTEST_CASES=10000 cargo test --release --test library general::random` makes it a long sweep.

use fastrand::Rng;

use slalom::problem::constrained::*;
use slalom::{Settings, Status};

use super::support::*;

use crate::seeds::for_seeds;

const TOL: f64 = 1e-9;

/// 10 to a random power of at most `digits` either way.
pub fn magnitude(random: &mut Rng, digits: f64) -> f64 {
    10_f64.powf(digits * uniform(random))
}

/// Rows of one of several textures. Some are empty, and some are sums of earlier ones.
pub fn matrix(random: &mut Rng, rows: usize, columns: usize) -> Dense {
    let (density, texture) = ([0.1, 0.3, 1.0][random.usize(..3)], random.u8(..4));
    let mut matrix = Dense::from_fn(rows, columns, |_, _| match texture {
        _ if random.f64() > density => 0.0,
        0 => f64::from(random.u8(..4).min(1)),
        1 => f64::from(random.i8(-3..=3)),
        2 => uniform(random),
        _ => magnitude(random, 1.5).copysign(uniform(random)),
    });
    for i in 1..rows {
        let sum = matrix.row(random.usize(..i)) + matrix.row(random.usize(..i));
        match random.u8(..16) {
            0 => matrix.row_mut(i).fill(0.0),
            1 | 2 => matrix.set_row(i, &sum),
            _ => {}
        }
    }
    matrix
}

/// Bounds around `x`, some absent and some touching it.
fn bounds(random: &mut Rng, x: &[f64], side: f64) -> Vec<f64> {
    let room =
        |random: &mut Rng| [0.0, random.f64(), f64::INFINITY, f64::INFINITY][random.usize(..4)];
    x.iter().map(|x| x + side * x.abs().max(0.1) * room(random)).collect()
}

/// An objective, and a point in its domain.
fn objective(random: &mut Rng, size: usize) -> (&'static str, Box<dyn Objective>, Vec<f64>) {
    let (digits, unit) = ([0.0, 2.0][random.usize(..2)], magnitude(random, 3.0));
    let mut positive =
        || (0..size).map(|_| (0.5 + random.f64()) * magnitude(random, digits)).collect();
    let [weights, mut prior, mut x]: [Vec<f64>; 3] = [positive(), positive(), positive()];
    let kind = random.u8(..7);
    for (x, prior) in x.iter_mut().zip(&mut prior) {
        match random.u8(..10) {
            0 => (*x, *prior) = (0.0, 0.0),
            1 => *x = 0.0,
            _ if kind < 4 => *x *= unit * uniform(random),
            _ => *x *= unit,
        }
    }
    let (lower, upper) = (bounds(random, &x, -1.0), bounds(random, &x, 1.0));
    let quadratic = Quadratic::default().weights(weights).prior(prior.clone());
    let (name, objective): (_, Box<dyn Objective>) = match kind {
        0 => ("quadratic", Box::new(quadratic)),
        1 | 2 => ("box", Box::new(quadratic.lower(lower).upper(upper))),
        3 => {
            let root = random_matrix(random, size, size);
            let hessian = &root * root.transpose() + Dense::identity(size, size) * 0.01;
            ("full", Box::new(FullQuadratic::new(&hessian).unwrap().prior(prior)))
        }
        4 | 5 => ("entropy", Box::new(Entropy::default().prior(prior))),
        _ => {
            ("bounded entropy", Box::new(Entropy::default().prior(prior).lower(lower).upper(upper)))
        }
    };
    (name, objective, x)
}

/// Replaces the last row with one that contradicts a combination of the others and the bounds.
fn contradict(
    random: &mut Rng,
    objective: &dyn Objective,
    a: &mut Dense,
    b: &mut [f64],
    x: &[f64],
) {
    let last = b.len() - 1;
    let y: Vec<f64> =
        (0..=last).map(|i| if i < last { f64::from(random.i8(-2..=2)) } else { 0.0 }).collect();
    let (combined, mut least) = (times(&a.transpose(), &y), 0.0);
    for (j, combined) in combined.iter().enumerate() {
        let ((lower, upper), tilt) = (objective.bounds(j), f64::from(random.i8(-1..=1)));
        let bound = if tilt > 0.0 { lower } else { upper };
        let (tilt, bound) = if bound.is_finite() { (tilt, bound) } else { (0.0, 0.0) };
        a[(last, j)] = tilt - combined;
        least += tilt * bound;
    }
    let margin = 1e-2 * magnitude(random, 2.0) * (column(b).norm() + column(x).norm() + 1.0);
    b[last] = least - column(&y).dot(&column(b)) - margin;
}

/// Whether `⟨Aᵀy, x⟩ > ⟨y, b⟩` throughout the bounds, as the documentation defines it.
pub fn is_proof(objective: &dyn Objective, a: &Dense, b: &[f64], y: &[f64]) -> bool {
    least_tilt(a, y, |j| objective.bounds(j)) > column(b).dot(&column(y))
}

/// Solves a random problem, and says what is wrong with the outcome.
fn judge(random: &mut Rng) -> Result<(), String> {
    let most = if random.u8(..8) == 0 { 60 } else { 15 };
    let (rows, columns) = (random.usize(1..most), random.usize(1..2 * most));
    let (mut a, (name, objective, inside)) =
        (matrix(random, rows, columns), objective(random, columns));
    let (mut b, feasible) = (times(&a, &inside), random.u8(..3) > 0);
    if !feasible {
        contradict(random, &objective, &mut a, &mut b, &inside);
    }
    let digits = [0.0, 2.0, 8.0][random.usize(..3)];
    for (mut row, b) in a.row_iter_mut().zip(&mut b) {
        let factor = magnitude(random, digits);
        row *= factor;
        *b *= factor;
    }
    let blocks = match random.u8(..5) {
        0 => Blocks::Count(random.usize(1..=rows)),
        1 => Blocks::Labels((0..rows).map(|_| random.usize(..4)).collect()),
        2 => Blocks::Parts,
        _ => Blocks::Auto,
    };
    let (storage, foreign) = (random.usize(..STORAGES), name != "full" && random.u8(..6) == 0);
    let seen = Foreign { inner: &objective, tells_curvature: true };
    let seen: &dyn Objective = if foreign { &seen } else { &objective };
    let case = format!(
        "{name} (foreign: {foreign}), {rows}×{columns} in storage {storage}, feasible: {feasible}, {blocks:?}"
    );
    let problem =
        Constrained::new(seen, stored(&a, storage), &b).map(|problem| problem.blocks(blocks));
    let solution = problem.and_then(|problem| problem.solve(&Settings::default().tol(TOL)));
    let solution = solution.map_err(|error| format!("{case}: {error}"))?;

    let minimiser = |multipliers: &[f64]| {
        let mut x = vec![0.0; columns];
        objective.minimize(&times(&a.transpose(), multipliers), &mut x).unwrap();
        column(&x)
    };
    let (x, start, b_column) = (column(solution.x()), minimiser(&vec![0.0; rows]), column(&b));
    let misses = &a * &x - &b_column;
    let sound = match solution.report().status {
        // A point that is feasible and minimises the Lagrangian is optimal.
        Status::Converged => {
            feasible
                && (0..rows)
                    .all(|i| misses[i].abs() <= 1.001 * TOL * row_size(&a, i, solution.x(), b[i]))
                && (minimiser(solution.multipliers()) - &x).norm()
                    <= 2e-5 * x.norm().max(start.norm())
        }
        Status::Infeasible => {
            !feasible && is_proof(&objective, &a, &b, solution.certificate().unwrap())
        }
        _ => false,
    };
    if sound { Ok(()) } else { Err(format!("{case}: {:?}", solution.report())) }
}

#[test]
fn ends_with_an_optimum_or_a_proof() {
    for_seeds(|random| judge(random).unwrap());
}
