//! Problems written out in full, and checks that share no code with the library.

use slalom::problem::barycenter::Solution;
use slalom::{Barycenter, Cost, Matrix};

/// Measures, dense costs (row by row) and weights. Measures and weights total 1.
#[derive(Clone, Debug)]
pub struct Plain {
    pub measures: Vec<Vec<f64>>,
    pub costs: Vec<Vec<f64>>,
    pub weights: Vec<f64>,
    pub columns: usize,
}

pub fn unit(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let values: Vec<f64> = values.into_iter().collect();
    let total: f64 = values.iter().sum();
    values.iter().map(|value| value / total).collect()
}

pub fn power_of_ten(random: &mut fastrand::Rng, least: f64, most: f64) -> f64 {
    10f64.powf(least + (most - least) * random.f64())
}

pub fn distance(left: &[f64], right: &[f64]) -> f64 {
    assert_eq!(left.len(), right.len());
    left.iter().zip(right).map(|(left, right)| (left - right).abs()).sum()
}

/// A Gaussian on `cells` cells from 0 to 1.
pub fn bell(cells: usize, mean: f64, width: f64) -> Vec<f64> {
    unit(
        (0..cells)
            .map(|at| (-0.5 * ((at as f64 / (cells - 1) as f64 - mean) / width).powi(2)).exp()),
    )
}

/// Three pictures with empty cells: a disc, a bar and a frame.
pub fn pictures(side: usize) -> Vec<Vec<f64>> {
    let shapes: [fn(f64, f64) -> bool; 3] = [
        |x, y| (x - 0.3).hypot(y - 0.35) < 0.22,
        |x, y| (x - y).abs() < 0.1 && (0.2..0.9).contains(&x),
        |x, y| (0.25..0.36).contains(&(x - 0.55).abs().max((y - 0.5).abs())),
    ];
    let at = |index: usize| index as f64 / (side - 1) as f64;
    let draw = |inside: fn(f64, f64) -> bool| {
        unit((0..side * side).map(|cell| f64::from(inside(at(cell % side), at(cell / side)))))
    };
    shapes.map(draw).to_vec()
}

pub fn log_sum(terms: impl Iterator<Item = f64> + Clone) -> f64 {
    let top = terms.clone().fold(f64::MIN, f64::max);
    top + terms.map(|term| (term - top).exp()).sum::<f64>().ln()
}

impl Plain {
    /// Costs from 0 to 1, one for each of the given numbers of rows. A fifth of the cells are empty.
    pub fn random(random: &mut fastrand::Rng, rows: &[usize], columns: usize) -> Self {
        let mut masses =
            |count: usize| {
                let sure = random.usize(..count);
                unit((0..count).map(|at| {
                    if at == sure || random.f64() > 0.2 { 0.05 + random.f64() } else { 0.0 }
                }))
            };
        let measures = rows.iter().map(|&rows| masses(rows)).collect();
        let weights = unit(rows.iter().map(|_| 0.1 + random.f64()));
        let costs = rows.iter().map(|rows| (0..rows * columns).map(|_| random.f64()).collect());
        Self { measures, costs: costs.collect(), weights, columns }
    }

    /// The same problem as measures on one cost of any kind.
    pub fn on(measures: &[Vec<f64>], cost: &Cost<'_>, weights: &[f64]) -> Self {
        let (rows, columns) = cost.shape();
        let entries = (0..rows * columns).map(|at| cost.get(at / columns, at % columns).unwrap());
        let costs = vec![entries.collect(); measures.len()];
        Self { measures: measures.to_vec(), costs, weights: weights.to_vec(), columns }
    }

    /// What makes it hard, for a failure's message.
    pub fn kind(&self) -> String {
        let least =
            |values: &[f64]| values.iter().copied().filter(|&x| x > 0.0).fold(1.0, f64::min);
        let (weight, mass) = (least(&self.weights), least(&self.measures.concat()));
        let cost = self.costs.concat().into_iter().fold(f64::MIN, f64::max);
        format!(
            "{} measures, weight {weight:.0e}, mass {mass:.0e}, cost {cost:.0e}",
            self.weights.len()
        )
    }

    pub fn matrix(&self, at: usize) -> Matrix<'_> {
        Matrix::row_major(&self.costs[at], self.measures[at].len(), self.columns).unwrap()
    }

    /// With one cost if all are the same.
    pub fn problem(&self) -> Barycenter<'_> {
        let problem = if self.costs.iter().all(|cost| *cost == self.costs[0]) {
            Barycenter::new(&self.measures, self.matrix(0))
        } else {
            Barycenter::with_costs(&self.measures, (0..self.costs.len()).map(|at| self.matrix(at)))
        };
        problem.unwrap().weights(&self.weights).unwrap()
    }

    /// Iterative Bregman projections in the log domain, with Janati's update of `d` if `debias`.
    pub fn projections(&self, reg: f64, debiased: bool) -> Vec<f64> {
        let (width, mut last) = (self.columns, vec![0.0; self.columns]);
        let (mut v, mut log_d) = (vec![last.clone(); self.costs.len()], last.clone());
        for _ in 0..100_000 {
            let soft =
                |costs: &[f64], v: &[f64]| log_sum(costs.iter().zip(v).map(|(c, v)| v - c / reg));
            let mut log_q = log_d.clone();
            for (l, v) in v.iter_mut().enumerate() {
                let rows = self.costs[l].chunks(width);
                let u: Vec<f64> = rows
                    .clone()
                    .zip(&self.measures[l])
                    .map(|(row, p)| p.ln() - soft(row, v))
                    .collect();
                for j in 0..width {
                    v[j] = -log_sum(rows.clone().zip(&u).map(|(row, u)| u - row[j] / reg));
                    log_q[j] -= self.weights[l] * v[j];
                }
            }
            v.iter_mut().for_each(|v| v.iter_mut().zip(&log_q).for_each(|(v, q)| *v += q));
            if debiased {
                let rows = self.costs[0].chunks(width).enumerate();
                log_d =
                    rows.map(|(j, row)| (log_d[j] + log_q[j] - soft(row, &log_d)) / 2.0).collect();
            }
            let q: Vec<f64> = log_q.iter().map(|log| log.exp()).collect();
            if distance(&q, &last) < 1e-12 {
                return q;
            }
            last = q;
        }
        panic!("the reference did not converge");
    }

    /// The marginal error, the cost and `Σ wₗ Pₗ ln Pₗ` of a solution's dense plans.
    pub fn audit(&self, solution: &Solution<'_>) -> [f64; 3] {
        let mut totals = [0.0; 3];
        for (l, &weight) in self.weights.iter().enumerate().filter(|pair| *pair.1 > 0.0) {
            let plan = solution.plan(l).unwrap().to_dense().unwrap();
            assert!(plan.iter().all(|&mass| mass >= 0.0));
            let rows: Vec<f64> = plan.chunks(self.columns).map(|row| row.iter().sum()).collect();
            let column = |j: usize| plan.iter().skip(j).step_by(self.columns).sum();
            let columns: Vec<f64> = (0..self.columns).map(column).collect();
            totals[0] += weight
                * (distance(&rows, &self.measures[l]) + distance(&columns, solution.barycenter()));
            for (mass, cost) in plan.iter().zip(&self.costs[l]).filter(|pair| *pair.0 > 0.0) {
                totals[1] += weight * mass * cost;
                totals[2] += weight * mass * mass.ln();
            }
        }
        totals
    }

    /// `Σ wₗ ⟨pₗ, minⱼ (Cₗᵢⱼ − gₗⱼ)⟩ + minⱼ Σ wₗ gₗⱼ`, a lower bound for any potentials.
    pub fn dual_value(&self, potentials: &[f64]) -> f64 {
        let (mut value, mut mean) = (0.0, vec![0.0; self.columns]);
        for (l, g) in potentials.chunks(self.columns).enumerate() {
            for (row, mass) in self.costs[l].chunks(self.columns).zip(&self.measures[l]) {
                let least = row.iter().zip(g).map(|(cost, g)| cost - g).fold(f64::MAX, f64::min);
                value += self.weights[l] * mass * least;
            }
            mean.iter_mut().zip(g).for_each(|(mean, g)| *mean += self.weights[l] * g);
        }
        value + mean.into_iter().fold(f64::MAX, f64::min)
    }

    /// The least cost for two even measures of one size: the best pairing of their points, each
    /// pair meeting in its cheapest column. It is infinite if there is none.
    pub fn best_pairing(&self) -> f64 {
        fn best(first: usize, free: &[usize], price: &dyn Fn(usize, usize) -> f64) -> f64 {
            let with = |&second: &usize| {
                let rest: Vec<usize> = free.iter().copied().filter(|&at| at != second).collect();
                price(first, second) + best(first + 1, &rest, price)
            };
            free.iter().map(with).reduce(f64::min).unwrap_or(0.0)
        }
        let (width, points) = (self.columns, self.measures[0].len());
        let term = |l: usize, i: usize, j: usize| self.weights[l] * self.costs[l][i * width + j];
        let price =
            |i, k| (0..width).map(|j| term(0, i, j) + term(1, k, j)).fold(f64::INFINITY, f64::min);
        best(0, &(0..points).collect::<Vec<_>>(), &price) / points as f64
    }
}
