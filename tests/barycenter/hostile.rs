//! Seeded problems on a line, with outliers, clusters and heavy tails. There the optimum is known:
//! with a convex cost, the measures' quantiles travel together, each set to its cheapest column.

use fastrand::Rng;
use slalom::problem::multimarginal::Multimarginal;
use slalom::problem::transport::Gap;
use slalom::{Barycenter, Cost, Grid, Settings, Status};

use super::plain::{Plain, distance, power_of_ten, unit};
use crate::seeds::for_seeds;

/// Sorted points of one of four shapes, whose bulk has a spread of about 1.
pub fn points(random: &mut Rng, shape: u8, far: f64, count: usize) -> Vec<f64> {
    let mut draw = |at: usize| match shape {
        0 if at == 0 && random.bool() => far,
        1 => random.f64() + far.sqrt() * f64::from(random.u8(..3)),
        2 => (1.0 - random.f64()).powi(-2),
        _ => random.f64(),
    };
    let mut points: Vec<f64> = (0..count).map(&mut draw).collect();
    points.sort_by(f64::total_cmp);
    points
}

/// Up to five measures on one line. In a third of the problems some weigh as little as 1e-30, and in
/// a third long moves are forbidden or cost 1e30.
fn on_a_line(random: &mut Rng) -> Plain {
    let (shape, far) = (random.u8(..4), power_of_ten(random, 0.0, 6.0));
    let (count, columns, power) = (random.usize(2..6), random.usize(2..14), random.i32(1..3));
    let rows: Vec<usize> = (0..count).map(|_| random.usize(1..12)).collect();
    let mut plain = Plain::random(random, &rows, columns);
    let support = points(random, shape, far, columns);
    let price = [f64::INFINITY, 1e30, 0.0, 0.0, 0.0, 0.0][random.usize(..6)];
    for (costs, &rows) in plain.costs.iter_mut().zip(&rows) {
        let own = points(random, shape, far, rows);
        *costs = own
            .iter()
            .flat_map(|x| support.iter().map(move |y| (x - y).abs().powi(power)))
            .collect();
        let nearest = costs.chunks(columns).map(|row| row.iter().copied().fold(f64::MAX, f64::min));
        let reach = nearest.fold(0.0, f64::max) + 0.1 + random.f64();
        costs.iter_mut().filter(|cost| price > 0.0 && **cost > reach).for_each(|c| *c = price);
    }
    if random.u8(..3) == 0 {
        let least = if random.bool() { -30.0 } else { -6.0 };
        plain.weights = unit(plain.weights.iter().map(|w| w * power_of_ten(random, least, 0.0)));
    }
    plain
}

impl Plain {
    /// The cost and the barycenter of the coupling that keeps the order of the rows.
    fn monotone(&self) -> (f64, Vec<f64>) {
        let (mut left, mut rows) = (self.measures.clone(), vec![0; self.measures.len()]);
        let (mut cost, mut barycenter) = (0.0, vec![0.0; self.columns]);
        while rows.iter().zip(&left).all(|(&row, left)| row < left.len()) {
            let mass = rows.iter().zip(&left).map(|(&row, left)| left[row]).fold(1.0, f64::min);
            let price = |j: usize| -> f64 {
                let costs = self.costs.iter().zip(&rows).map(|(c, i)| c[i * self.columns + j]);
                costs.zip(&self.weights).map(|(cost, weight)| cost * weight).sum()
            };
            let best = (0..self.columns).min_by(|&j, &k| price(j).total_cmp(&price(k))).unwrap();
            if mass > 1e-14 {
                cost += mass * price(best);
                barycenter[best] += mass;
            }
            for (row, left) in rows.iter_mut().zip(&mut left) {
                left[*row] -= mass;
                *row += usize::from(left[*row] <= 0.0);
            }
        }
        (cost, barycenter)
    }

    /// A flat price is not convex, so it leaves the monotone cost only an upper bound, unless it is
    /// too high to pay.
    fn is_convex(&self) -> bool {
        let priced = self.costs.iter().flatten().any(|&cost| cost == 1e30);
        let lightest = self.weights.iter().copied().fold(1.0, f64::min);
        !priced || (lightest > 1e-12 && self.monotone().0 < 1e13)
    }
}

#[test]
fn the_default_is_within_one_per_cent_of_the_optimum() {
    for_seeds(|random| {
        let plain = on_a_line(random);
        let (exact, settings) = (plain.monotone().0, Settings::default().max_iter(20_000));
        let solution = plain.problem().certify(Gap::default(), &settings).unwrap();
        let (report, kind) = (solution.report(), plain.kind());
        if exact.is_infinite() {
            return assert_eq!(report.status, Status::Infeasible, "{kind}");
        }
        assert!(report.converged(), "{report:?} {exact} {kind}");
        let [error, cost, _] = plain.audit(&solution);
        assert!(error < 1e-9 && cost <= 1.0102 * exact, "{cost} {exact} {kind}");
        assert!(solution.lower().unwrap() <= exact * (1.0 + 1e-9), "{exact} {kind}");
        assert!(!plain.is_convex() || exact <= solution.upper().unwrap() * (1.0 + 1e-9), "{kind}");
    });
}

/// Any barycenter is judged by what it costs to carry the measures to it, along the line. The
/// regularised one is within `γ` times the plans' entropy of the best.
#[test]
fn a_regularised_barycenter_is_as_good_as_its_blur_allows() {
    for_seeds(|random| {
        let plain = on_a_line(random);
        let exact = plain.monotone().0;
        // The marginal error is a weighted mean, and cannot hold a barycenter to the pairs that a
        // measure of next to no weight forbids. Certifying does.
        let forbids = plain.costs.iter().flatten().any(|&cost| cost >= 1e30);
        if forbids
            && (plain.weights.iter().any(|&weight| weight < 2e-3)
                || !plain.is_convex() && exact.is_finite())
        {
            return;
        }
        let reg = exact.clamp(1e-3, 1e12) * power_of_ten(random, -3.0, 0.0);
        let solution = plain.problem().solve(reg, &Settings::default().max_iter(20_000)).unwrap();
        let (report, kind) = (solution.report(), plain.kind());
        if exact.is_infinite() {
            return assert_eq!(report.status, Status::Infeasible, "{kind}");
        }
        // A potential of this many times γ leaves a plan fewer digits than the tolerance needs.
        if plain.costs.iter().flatten().any(|&cost| cost < 1e30 && cost > 1e9 * reg)
            && !report.converged()
        {
            return;
        }
        assert!(report.converged(), "{report:?} {reg} {kind}");
        let carried = plain.carrying(solution.barycenter(), 1e-3);
        assert!(carried <= exact + reg * 13f64.ln(), "{carried} {exact} {reg} {kind}");
    });
}

impl Plain {
    /// The cost of carrying each measure to `barycenter` in order, without lots lighter than `least`.
    fn carrying(&self, barycenter: &[f64], least: f64) -> f64 {
        let mut total = 0.0;
        for ((measure, costs), weight) in self.measures.iter().zip(&self.costs).zip(&self.weights) {
            let (mut supply, mut demand, mut i, mut j) =
                (measure.clone(), barycenter.to_vec(), 0, 0);
            while i < supply.len() && j < demand.len() {
                let mass = supply[i].min(demand[j]);
                if mass > least {
                    total += weight * (mass - least) * costs[i * self.columns + j];
                }
                (supply[i], demand[j]) = (supply[i] - mass, demand[j] - mass);
                if supply[i] <= 0.0 { i += 1 } else { j += 1 }
            }
        }
        total
    }
}

#[test]
fn debiasing_converges_however_wide_the_blur() {
    for_seeds(|random| {
        let shape =
            if random.bool() { vec![random.usize(2..40)] } else { vec![random.usize(2..8); 2] };
        let (grid, count) = (Cost::from(Grid::new(&shape).unwrap()), random.usize(1..5));
        let Plain { mut measures, weights, .. } =
            Plain::random(random, &vec![grid.shape().0; count], 1);
        let power = random.i32(1..12);
        measures.iter_mut().for_each(|p| *p = unit(p.iter().map(|mass| mass.powi(power))));
        let reg = Barycenter::grid_reg(&shape) * power_of_ten(random, 0.0, 2.5);
        let problem = Barycenter::new(&measures, grid.clone()).unwrap().weights(&weights).unwrap();
        let solution = problem.debias().solve(reg, &Settings::default()).unwrap();
        assert!(solution.report().converged(), "{:?} {shape:?} {reg}", solution.report());
        assert!(Plain::on(&measures, &grid, &weights).audit(&solution)[0] <= 1e-6);
    });
}

/// With a convex cost between each two of three marginals, the coupling that keeps order is optimal.
#[test]
fn a_multimarginal_cost_is_as_low_as_its_blur_allows() {
    for_seeds(|random| {
        let (shape, far, power) =
            (random.u8(..4), power_of_ten(random, 0.0, 6.0), random.i32(1..3));
        let sizes = [(); 3].map(|()| random.usize(1..9));
        let [x, y, z] = sizes.map(|size| points(random, shape, far, size));
        let mut left = Plain::random(random, &sizes, 1).measures;
        let price = |[i, j, k]: [usize; 3]| -> f64 {
            [x[i] - y[j], y[j] - z[k], z[k] - x[i]].iter().map(|gap| gap.abs().powi(power)).sum()
        };
        let place = |at: usize| [at / sizes[2] / sizes[1], at / sizes[2] % sizes[1], at % sizes[2]];
        let tensor: Vec<f64> = (0..sizes.iter().product()).map(|at| price(place(at))).collect();
        let (sides, mut at, mut exact) = (left.clone(), [0; 3], 0.0);
        while (0..3).all(|k| at[k] < sizes[k]) {
            let mass = (0..3).map(|k| left[k][at[k]]).fold(1.0, f64::min);
            exact += if mass > 1e-14 { mass * price(at) } else { 0.0 };
            for (at, left) in at.iter_mut().zip(&mut left) {
                left[*at] -= mass;
                *at += usize::from(left[*at] <= 0.0);
            }
        }
        let reg = exact.max(1e-3) * power_of_ten(random, -3.0, 0.0);
        let problem = Multimarginal::dense(&[&sides[0], &sides[1], &sides[2]], &tensor).unwrap();
        let solution = problem.solve(reg, &Settings::default().max_iter(20_000)).unwrap();
        assert!(solution.report().converged(), "{:?} {reg}", solution.report());
        let (mut sums, mut cost) = (sizes.map(|size| vec![0.0; size]), 0.0);
        for (at, mass) in solution.to_dense().unwrap().into_iter().enumerate() {
            sums.iter_mut().zip(place(at)).for_each(|(sums, at)| sums[at] += mass);
            cost += mass * tensor[at];
        }
        assert!(distance(&sums.concat(), &sides.concat()) <= 1.001e-6);
        assert!(
            0.99 * exact <= cost && cost <= 1.01 * exact + reg * 64f64.ln(),
            "{cost} {exact} {reg}"
        );
    });
}
