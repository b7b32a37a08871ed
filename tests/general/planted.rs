//! Hostile problems of every kind, built round a known optimum and judged in the user's terms.
//!
//! A point and its multipliers are drawn first, and then data for which they meet the optimality
//! conditions. Rows are scaled by up to 1e±8, and so are the variables' unit and the prior.

use fastrand::Rng;
use slalom::problem::constrained::*;
use slalom::{Settings, Status};

use super::random::{magnitude, matrix};
use super::support::*;
use crate::seeds::for_seeds;

const INF: f64 = f64::INFINITY;

pub struct Planted {
    kind: &'static str,
    pub a: Dense,
    pub rows: [Vec<f64>; 2],
    bounds: [Vec<f64>; 2],
    soft: Vec<f64>,
    prior: Vec<f64>,
    weights: Vec<f64>,
    hessian: Dense,
    pub linear: Vec<f64>,
    pub x: Vec<f64>,
}

/// Bounds round `at`, and a multiplier that they allow: positive on the upper one.
fn sides(random: &mut Rng, at: f64, room: f64, fixed: bool) -> (f64, f64, f64) {
    let [below, above] =
        [(); 2].map(|()| if random.bool() { INF } else { room * (0.1 + random.f64()) });
    let pull = 0.1 + random.f64();
    match random.u8(..8) {
        _ if fixed => (at, at, uniform(random)),
        0 | 1 => (at, at + above, -pull),
        2 | 3 => (at - below, at, pull),
        4 => (at, at + above, 0.0),
        _ => (at - below, at + above, 0.0),
    }
}

impl Planted {
    pub fn new(random: &mut Rng, kind: &'static str) -> Self {
        let (m, n, entropy) = (random.usize(1..14), random.usize(1..24), kind == "entropy");
        let mut a = matrix(random, m, n);
        let [unit, price, far] = [8.0, 4.0, 8.0]
            .map(|digits| if random.bool() { 1.0 } else { magnitude(random, digits) });
        let draw = |random: &mut Rng| {
            unit * if entropy { magnitude(random, 1.0) } else { uniform(random) }
        };
        let x: Vec<f64> = (0..n).map(|_| draw(random)).collect();
        let prior: Vec<f64> = match kind {
            "linear" => vec![0.0; n],
            "entropy" => (0..n).map(|_| far * draw(random)).collect(),
            _ => x.iter().map(|&x| if random.u8(..3) == 0 { x } else { draw(random) }).collect(),
        };
        let curvature = if matches!(kind, "quadratic" | "hessian") { price / unit } else { price };
        let weights: Vec<f64> = (0..n).map(|_| curvature * magnitude(random, 0.5)).collect();
        let rank = random.usize(1..=n);
        let root = random_matrix(random, n, rank);
        let hessian = &root * root.transpose() * curvature;

        let (equations, softens) = (random.u8(..3) == 0, random.u8(..4) == 0);
        let (mut rows, mut soft, mut multipliers) = ([vec![], vec![]], vec![], vec![]);
        let digits = [0.0, 2.0, 8.0][random.usize(..3)];
        for i in 0..m {
            let factor = magnitude(random, digits);
            a.row_mut(i).scale_mut(factor);
            let (ax, fixed) = (a.row(i).tr_dot(&column(&x)), equations || random.u8(..4) == 0);
            let (lower, upper, pull) = sides(random, ax, factor * unit, fixed);
            let s = if softens && random.bool() {
                factor * (unit / price).sqrt() * random.f64()
            } else {
                0.0
            };
            let y = pull * price / factor;
            rows[0].push(lower - s * s * y);
            rows[1].push(upper - s * s * y);
            soft.push(s);
            multipliers.push(y);
        }
        let mut linear: Vec<f64> = times(&-a.transpose(), &multipliers);
        let (coupled, bounded) =
            (&hessian * (column(&x) - column(&prior)), !entropy || random.bool());
        let mut bounds = [vec![], vec![]];
        for j in 0..n {
            let fixed = random.u8(..20) == 0;
            let (lower, upper, pull) =
                if bounded { sides(random, x[j], unit, fixed) } else { (-INF, INF, 0.0) };
            linear[j] -= pull * price
                + match kind {
                    "quadratic" => weights[j] * (x[j] - prior[j]),
                    "entropy" => weights[j] * (x[j] / prior[j]).ln(),
                    "hessian" => coupled[j],
                    "l1" if x[j] == prior[j] => weights[j] * uniform(random),
                    "l1" => weights[j].copysign(x[j] - prior[j]),
                    _ => 0.0,
                };
            bounds[0].push(lower);
            bounds[1].push(upper);
        }
        Self { kind, a, rows, bounds, soft, prior, weights, hessian, linear, x }
    }

    pub fn problem(&self, storage: usize) -> Constrained<'_> {
        let mut named = Named::default();
        (named.lower, named.upper) =
            (Some((&self.bounds[0]).into()), Some((&self.bounds[1]).into()));
        named.prior = (self.kind != "linear").then(|| (&self.prior).into());
        match self.kind {
            "linear" => {}
            "hessian" => named.hessian = Some(Box::new(&self.hessian)),
            _ => named.weights = Some((&self.weights).into()),
        }
        let objective = named.objective(&self.kind.replace("hessian", "quadratic")).unwrap();
        let problem =
            Constrained::between(objective, stored(&self.a, storage), &self.rows[0], &self.rows[1]);
        problem.unwrap().linear(&self.linear).soft(&self.soft)
    }

    /// The objective at `x`, and the size of its terms.
    fn value(&self, x: &[f64]) -> (f64, f64) {
        let offsets = column(x) - column(&self.prior);
        let coupled = &self.hessian * &offsets;
        let own = (0..x.len()).map(|j| match self.kind {
            "quadratic" => self.weights[j] * offsets[j].powi(2) / 2.0,
            "entropy" => {
                self.weights[j] * (x[j] * (x[j].max(1e-300) / self.prior[j]).ln() - offsets[j])
            }
            "hessian" => coupled[j] * offsets[j] / 2.0,
            "l1" => self.weights[j] * offsets[j].abs(),
            _ => 0.0,
        });
        let misses = self.misses(x).into_iter().zip(&self.soft).filter(|(_, s)| **s > 0.0);
        let terms = own
            .chain(misses.map(|(miss, s)| (miss / s).powi(2) / 2.0))
            .chain(self.linear.iter().zip(x).map(|(c, x)| c * x));
        terms.fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()))
    }

    fn misses(&self, x: &[f64]) -> Vec<f64> {
        let product = times(&self.a, x).into_iter().enumerate();
        product.map(|(i, ax)| ax - ax.clamp(self.rows[0][i], self.rows[1][i])).collect()
    }

    /// Asserts that the answer keeps its bounds, meets each hard row, and has the optimal value.
    #[track_caller]
    pub fn judge(&self, solution: &Solution) {
        let (x, case) =
            (solution.x(), format!("{} {:?}: {:?}", self.kind, self.a.shape(), solution.report()));
        assert!(solution.report().converged(), "{case}");
        assert!(
            (0..x.len()).all(|j| (self.bounds[0][j]..=self.bounds[1][j]).contains(&x[j])),
            "{case}"
        );
        for (i, miss) in
            self.misses(x).into_iter().enumerate().filter(|(i, _)| self.soft[*i] == 0.0)
        {
            let b = self.a.row(i).tr_dot(&column(x)) - miss;
            assert!(miss.abs() <= 1.001e-6 * row_size(&self.a, i, x, b), "row {i} of {case}");
        }
        let ((found, size), (optimum, planted_size)) = (self.value(x), self.value(&self.x));
        let offsets = (column(x) - column(&self.prior)).abs();
        let products =
            f64::from(self.kind == "hessian") * offsets.dot(&(self.hessian.abs() * &offsets));
        assert!(
            (found - solution.objective()).abs() <= 1e-12 * size + 1e-15 * products,
            "{found} is not the value of {case}"
        );
        let error = (found - optimum).abs() - 1e-5 * optimum.abs();
        assert!(
            error
                <= 1e-8
                    * planted_size.max(self.weights[0] * self.x[0].abs()).min(planted_size + size),
            "{found} is not {optimum}: {case}"
        );
    }
}

fn solved(random: &mut Rng, kind: &'static str) -> (Planted, Solution) {
    let planted = Planted::new(random, kind);
    let blocks =
        if random.u8(..4) == 0 { Blocks::Count(planted.a.nrows().min(3)) } else { Blocks::Auto };
    let problem = planted.problem(random.usize(..STORAGES)).blocks(blocks);
    let solution = problem.solve(&Settings::default()).unwrap();
    drop(problem);
    (planted, solution)
}

fn finds_the_optimum(kind: &'static str) {
    for_seeds(|random| {
        let (planted, solution) = solved(random, kind);
        planted.judge(&solution);
    });
}

/// In these, `x` can drift along a flat ray until the objective is all rounding.
#[test]
fn a_point_that_has_run_away_is_not_called_converged() {
    for (seed, kind) in [(18_414, "hessian"), (18_444, "l1"), (39_248, "l1")] {
        let (planted, solution) = solved(&mut Rng::with_seed(seed), kind);
        match solution.report().status {
            Status::Converged => planted.judge(&solution),
            status => assert_eq!(status, Status::Stalled),
        }
    }
}

#[test]
fn linear_programs() {
    finds_the_optimum("linear");
}

#[test]
fn absolute_values() {
    finds_the_optimum("l1");
}

#[test]
fn weighted_squares() {
    finds_the_optimum("quadratic");
}

#[test]
fn singular_hessians() {
    finds_the_optimum("hessian");
}

#[test]
fn entropies() {
    finds_the_optimum("entropy");
}

fn any_kind(random: &mut Rng) -> &'static str {
    ["linear", "l1", "quadratic", "hessian", "entropy"][random.usize(..5)]
}

/// A copy of one row in other units, with a bound that contradicts it.
fn proves_a_contradiction(random: &mut Rng) {
    let kind = any_kind(random);
    let mut planted = Planted::new(random, kind);
    let (m, factor) = (planted.a.nrows(), magnitude(random, 8.0));
    let (i, x) = (random.usize(..m), column(&planted.x));
    let (row, ax) = (planted.a.row(i).into_owned(), planted.a.row(i).tr_dot(&x));
    let step = magnitude(random, 1.0) * 0.1 * (row.norm() * x.norm()).max(f64::MIN_POSITIVE.sqrt());
    // From 1e19 on, a bound stands for none.
    let factor = factor.min(1e18 / (ax.abs() + step));
    planted.a = planted.a.insert_row(m, 0.0);
    planted.a.set_row(m, &(row * factor));
    (planted.rows[0][i], planted.rows[1][i], planted.soft[i]) = (-INF, ax, 0.0);
    planted.rows[0].push(factor * (ax + step));
    planted.rows[1].push(INF);
    planted.soft.push(0.0);
    let solution = planted.problem(random.usize(..STORAGES)).solve(&Settings::default()).unwrap();
    assert_eq!(solution.report().status, Status::Infeasible, "{kind}: {:?}", solution.report());

    let y = solution.certificate().unwrap();
    let floor = |j: usize| planted.bounds[0][j].max(if kind == "entropy" { 0.0 } else { -INF });
    let least = least_tilt(&planted.a, y, |j| (floor(j), planted.bounds[1][j]));
    let used = || (0..=m).filter(|&i| y[i] != 0.0);
    assert!(least > used().map(|i| y[i] * planted.rows[usize::from(y[i] > 0.0)][i]).sum::<f64>());
    assert!(
        used().eq(solution.conflict().iter().copied()) && used().all(|i| planted.soft[i] == 0.0)
    );
    // All the other rows can be met.
    assert!(solution.conflict().contains(&m));
}

#[test]
fn a_contradiction_is_proven_and_named() {
    for_seeds(proves_a_contradiction);
}

/// In these, `x` can go so far along a ray that costs nothing that both rows are met to the tolerance.
#[test]
fn a_far_point_excuses_no_contradiction() {
    for seed in [5933, 8024, 17_957] {
        proves_a_contradiction(&mut Rng::with_seed(seed));
    }
}

/// A soft row without entries asks for 235, where `x` is below 1e-3.
#[test]
fn an_empty_row_does_not_loosen_the_gap() {
    let (planted, solution) = solved(&mut Rng::with_seed(15_820), "hessian");
    planted.judge(&solution);
}

/// One more variable, which pays and only loosens the rows.
#[test]
fn endless_descent_is_proven() {
    for_seeds(|random| {
        let kind = ["linear", "hessian"][random.usize(..2)];
        let mut planted = Planted::new(random, kind);
        let (m, n) = planted.a.shape();
        let looser = |i: usize| f64::from(planted.rows[1][i] == INF) * planted.a.row(i).amax();
        let entries: Vec<f64> = (0..m).map(looser).collect();
        planted.a = planted.a.insert_column(n, 0.0);
        planted.a.set_column(n, &column(&entries));
        planted.hessian = planted.hessian.resize(n + 1, n + 1, 0.0);
        planted.linear.push(-column(&planted.linear).amax().max(1e-4) * magnitude(random, 1.0));
        planted.prior.push(0.0);
        planted.bounds[0].push(0.0);
        planted.bounds[1].push(INF);
        let solution =
            planted.problem(random.usize(..STORAGES)).solve(&Settings::default()).unwrap();
        assert_eq!(solution.report().status, Status::Unbounded, "{kind}: {:?}", solution.report());

        let d = column(solution.certificate().unwrap());
        let keeps = |step: f64, size: f64, [lower, upper]: [f64; 2]| {
            step.abs() <= 2e-11 * size || if step > 0.0 { upper == INF } else { lower == -INF }
        };
        let (steps, sizes) = (&planted.a * &d, planted.a.abs() * d.abs());
        assert!((0..m).all(|i| keeps(
            steps[i],
            sizes[i],
            [planted.rows[0][i], planted.rows[1][i]]
        )));
        assert!((0..=n).all(|j| keeps(d[j], 0.0, [planted.bounds[0][j], planted.bounds[1][j]])));
        assert!(
            kind == "linear"
                || (&planted.hessian * &d).norm()
                    <= 2e-11 * (planted.hessian.abs() * d.abs()).norm()
        );
        assert!(d.dot(&column(&planted.linear)) < 0.0 && solution.row_error() <= 1e-6);
    });
}

/// From the answer of a problem whose costs were other ones, by a little or by a lot.
#[test]
fn any_warm_start_leads_to_the_optimum() {
    for_seeds(|random| {
        let kind = any_kind(random);
        let planted = Planted::new(random, kind);
        let change = 0.01 * magnitude(random, 2.0);
        let other: Vec<f64> =
            planted.linear.iter().map(|c| c * (1.0 + change * uniform(random))).collect();
        let earlier = planted.problem(0).linear(&other).solve(&Settings::default()).unwrap();
        planted.judge(&planted.problem(0).resume(&earlier).solve(&Settings::default()).unwrap());
    });
}
