//! Random problems of every kind, and an independent check of an answer.

use fastrand::Rng;
use slalom::kernel::LowRank;
use slalom::problem::transport::Solution;
use slalom::{Cost, Grid, Metric, Points, Transport};

use super::reference::{self, cells, distances, marginals};
use super::{assert_all_near, assert_near, distance, dot, normalized, pick, rows, uniform};

pub const EXACT: [f64; 2] = [f64::INFINITY; 2];

/// A problem, with its cost also written out entry by entry.
#[derive(Clone)]
pub struct Case {
    pub kind: &'static str,
    pub a: Vec<f64>,
    pub b: Vec<f64>,
    pub entries: Vec<f64>,
    /// The cost in its own form, unless it is just the entries.
    pub cost: Option<Cost<'static>>,
    pub reg: f64,
    pub penalties: [f64; 2],
}

/// Weights that total 1: equal, uneven, partly zero, or spread over thirty decades.
pub fn hard_weights(rng: &mut Rng, count: usize) -> Vec<f64> {
    let kind = rng.usize(..4);
    let mut weights: Vec<f64> = (0..count)
        .map(|_| match kind {
            0 => 1.0,
            1 => rng.f64(),
            2 => (rng.f64() - 0.4).max(0.0),
            _ => 1e-30f64.powf(rng.f64().powi(2)),
        })
        .collect();
    weights[rng.usize(..count)] = 1.0;
    normalized(weights)
}

/// The finite entries, as a sparse cost.
pub fn sparse(entries: &[f64], width: usize) -> Cost<'static> {
    let mut matrix = sprs::TriMat::new((entries.len() / width, width));
    for (at, &cost) in entries.iter().enumerate().filter(|entry| entry.1.is_finite()) {
        matrix.add_triplet(at / width, at % width, cost);
    }
    Cost::sparse(matrix.to_csc::<usize>().view()).unwrap()
}

impl Case {
    pub fn dense(a: &[f64], b: &[f64], entries: &[f64], reg: f64) -> Self {
        let (a, b, entries) = (a.to_vec(), b.to_vec(), entries.to_vec());
        Self { kind: "dense", a, b, entries, cost: None, reg, penalties: EXACT }
    }

    /// A balanced problem with up to `most` points a side, and `γ` down to `least` of the range.
    pub fn random(rng: &mut Rng, most: usize, least: f64) -> Self {
        let kinds = [
            "dense",
            "ties",
            "wild",
            "forbidden",
            "huge",
            "sparse",
            "points",
            "clusters",
            "grid",
            "low-rank",
        ];
        let (kind, size) = (pick(rng, &kinds), (rng.usize(1..=most), rng.usize(1..=most)));
        Self::of_kind(rng, kind, size, least)
    }

    pub fn of_kind(
        rng: &mut Rng,
        kind: &'static str,
        (mut n, mut m): (usize, usize),
        least: f64,
    ) -> Self {
        let (mut entries, mut cost, mut reg) = (uniform(rng, n * m), None, None);
        match kind {
            "dense" => {
                let (scale, shift) =
                    (pick(rng, &[1.0, 1e-9, 1e9]), pick(rng, &[0.0, -0.5, -3.0, 100.0]));
                entries.iter_mut().for_each(|entry| *entry = scale * (*entry + shift));
            }
            "ties" => entries.iter_mut().for_each(|entry| *entry = (3.0 * *entry).floor()),
            "wild" => entries.iter_mut().for_each(|entry| *entry = 1e-9f64.powf(*entry)),
            "forbidden" | "huge" | "sparse" => {
                let (share, bar) =
                    (0.6 * rng.f64(), if kind == "huge" { 1e30 } else { f64::INFINITY });
                entries.iter_mut().filter(|_| rng.f64() < share).for_each(|entry| *entry = bar);
                cost = (kind == "sparse").then(|| sparse(&entries, m));
            }
            "points" | "clusters" => {
                let (width, metric) = (pick(rng, &[1, 2, 3, 10, 30]), pick(rng, Metric::ALL));
                let metric = if width == 1 { Metric::SqEuclidean } else { metric };
                let apart = if kind == "clusters" { 30.0 } else { 0.0 };
                let [x, y] = [n, m].map(|count| {
                    let centre = |at: usize| apart * (at / width % 3) as f64;
                    (0..count * width).map(|at| centre(at) + rng.f64()).collect::<Vec<_>>()
                });
                entries = distances(metric, &x, &y, width);
                let points = Points::new(rows(&x, width), rows(&y, width)).unwrap();
                cost = Some(points.metric(metric).unwrap().into());
            }
            "grid" => {
                let (axes, metric) = (rng.usize(1..=3), pick(rng, &Metric::ALL[..3]));
                let [x, y] = [n, m].map(|count| {
                    let side = (count as f64).powf(1.0 / axes as f64).ceil() as usize;
                    (0..axes).map(|_| rng.usize(side.div_ceil(2)..=side)).collect::<Vec<_>>()
                });
                (n, m) = (x.iter().product(), y.iter().product());
                entries = distances(metric, &cells(&x), &cells(&y), axes);
                cost = Some(Grid::between(&x, &y).unwrap().metric(metric).unwrap().into());
            }
            _ => {
                let (rank, power, own) = (rng.usize(1..5), pick(rng, &[1, 8]), 0.3);
                let [u, v] = [n, m].map(|count| {
                    (0..count * rank).map(|_| rng.f64().powi(power)).collect::<Vec<_>>()
                });
                let pairs = u.chunks(rank).flat_map(|u| v.chunks(rank).map(move |v| dot(u, v)));
                entries = pairs.map(|product| -own * product.ln()).collect();
                cost = Some(LowRank::new(rows(&u, rank), rows(&v, rank), own).unwrap().into());
                reg = (rng.f64() < 0.7).then_some(own);
            }
        }
        let (a, b) = (hard_weights(rng, n), hard_weights(rng, m));
        let case = Self { kind, a, b, entries, cost, reg: 0.0, penalties: EXACT };
        Self { reg: reg.unwrap_or(case.range() * least.powf(rng.f64())), ..case }
    }

    /// Gives the sides penalties near the cost's size, of which one may be infinite, and other totals.
    pub fn unbalance(mut self, rng: &mut Rng) -> Self {
        // A negative cost pays for mass, which then grows as exp(−C/ρ).
        let gain = -self.entries.iter().copied().fold(0.0, f64::min);
        self.penalties =
            [(); 2].map(|()| self.range() * 1e-5f64.powf(rng.f64() - 0.6) + gain / 2.0);
        match rng.usize(..4) {
            side @ (0 | 1) => self.penalties[side] = f64::INFINITY,
            2 => self.penalties[1] = self.penalties[0],
            _ => {}
        }
        for side in [&mut self.a, &mut self.b] {
            let total = pick(rng, &[1.0, 0.3, 20.0]);
            side.iter_mut().for_each(|weight| *weight *= total);
        }
        self
    }

    fn ordinary(&self) -> impl Iterator<Item = f64> {
        self.entries.iter().copied().filter(|&entry| entry < 1e29)
    }

    /// The largest of the ordinary entries, in magnitude.
    pub fn size(&self) -> f64 {
        self.ordinary().map(f64::abs).fold(0.0, f64::max)
    }

    /// The spread of the ordinary entries, or a stand-in if they have none.
    pub fn range(&self) -> f64 {
        let range =
            self.ordinary().fold(f64::MIN, f64::max) - self.ordinary().fold(f64::MAX, f64::min);
        if range > 0.0 {
            range
        } else if self.size() > 0.0 {
            self.size()
        } else {
            1.0
        }
    }

    pub fn cost(&self) -> Cost<'_> {
        self.cost.clone().unwrap_or_else(|| rows(&self.entries, self.b.len()).into())
    }

    pub fn problem(&self) -> Transport<'_> {
        let problem = Transport::new(&self.a, &self.b, self.cost()).unwrap();
        problem.unbalanced(self.penalties[0], self.penalties[1]).unwrap()
    }

    pub fn reference(&self) -> Vec<f64> {
        reference::sinkhorn(&self.a, &self.b, &self.entries, self.reg, self.penalties)
    }

    pub fn objective(&self, plan: &[f64]) -> f64 {
        reference::objective(plan, &[&self.a, &self.b], &self.entries, self.reg, &self.penalties)
    }

    /// The most mass that one set of rows has beyond what the columns that it can reach will take.
    pub fn shortfall(&self) -> f64 {
        let (n, m) = (self.a.len(), self.b.len());
        let excess = |set: usize| {
            let members = || (0..n).filter(move |i| set >> i & 1 == 1);
            let reached = (0..m).filter(|j| members().any(|i| self.entries[i * m + j] < 1e29));
            members().map(|i| self.a[i]).sum::<f64>() - reached.map(|j| self.b[j]).sum::<f64>()
        };
        if self.entries.iter().all(|&entry| entry < 1e29) {
            return 0.0;
        }
        // A very light column is lost in those sums.
        let cut_off =
            (0..m).filter(|j| (0..n).all(|i| self.a[i] == 0.0 || self.entries[i * m + j] > 1e29));
        (0..1 << n).map(excess).fold(cut_off.map(|j| self.b[j]).sum(), f64::max)
    }

    /// Checks every number of a regularised answer on its dense plan. A plan of the potentials'
    /// form that has the marginals which they call for is optimal, so this needs no other solver.
    #[track_caller]
    pub fn verify(&self, solution: &Solution<'_>, tol: f64) -> Vec<f64> {
        let (plan, (f, g), width) =
            (solution.plan().to_dense().unwrap(), solution.potentials(), self.b.len());
        let (mass, inputs) =
            (plan.iter().sum::<f64>(), self.a.iter().chain(&self.b).sum::<f64>() / 2.0);
        let held = f.iter().zip(&self.a).chain(g.iter().zip(&self.b)).filter(|pair| *pair.1 > 0.0);
        let size = held.map(|(f, _)| f.abs()).filter(|&f| f < 1e20).fold(self.size(), f64::max);
        // The digits of an exponent that rounding leaves.
        let noise = 1e-12 + 4e-15 * size / self.reg;
        let from_potentials = self.entries.iter().enumerate().map(|(at, cost)| {
            let (i, j) = (at / width, at % width);
            let prior = self.a[i] * self.b[j];
            if prior > 0.0 && *cost < 1e29 {
                prior * ((f[i] + g[j] - cost) / self.reg).exp()
            } else {
                0.0
            }
        });
        assert_all_near(&plan, &from_potentials.collect::<Vec<_>>(), noise * mass + 1e-280);

        let (sums, mut error) = (marginals(&plan, &[self.a.len(), width]), 0.0);
        for (side, (weights, potential)) in [(&self.a, f), (&self.b, g)].into_iter().enumerate() {
            let other = [&self.b, &self.a][side];
            let wanted = |(at, (weight, f)): (usize, (&f64, &f64))| {
                let entry = |k: usize| self.entries[[at * width + k, k * width + at][side]];
                let isolated = (0..other.len()).all(|k| other[k] == 0.0 || entry(k) > 1e29);
                let soft = self.penalties[side].is_finite();
                if *weight == 0.0 || isolated && soft {
                    0.0
                } else {
                    weight * (-f / self.penalties[side]).exp()
                }
            };
            let wanted: Vec<f64> = weights.iter().zip(potential).enumerate().map(wanted).collect();
            error += distance(&sums[side], &wanted) / inputs;
        }
        let slack = noise * (mass / inputs).max(1.0);
        assert_near(solution.marginal_error(), error, slack);
        assert!(!solution.report().converged() || error <= tol + slack, "the error is {error:e}");
        assert_near(solution.mass(), mass, noise * mass + 1e-280);
        assert_near(solution.cost(), dot(&plan, &self.entries), noise * size * mass + 1e-280);
        let soft: f64 = self.penalties.iter().filter(|penalty| penalty.is_finite()).sum();
        let scale = (size + soft + self.reg * (inputs + 100.0)) * (mass + inputs);
        assert_near(solution.objective(), self.objective(&plan), noise * scale);
        plan
    }

    /// Checks a certified answer: a feasible plan at the upper bound, and a feasible dual at the lower.
    #[track_caller]
    pub fn verify_bounds(&self, solution: &Solution<'_>) -> (f64, f64) {
        let (plan, (f, g), width) =
            (solution.plan().to_dense().unwrap(), solution.potentials(), self.b.len());
        let (lower, upper) = (solution.lower().unwrap(), solution.upper().unwrap());
        let (sums, mass) = (marginals(&plan, &[self.a.len(), width]), self.a.iter().sum::<f64>());
        let blur = if solution.reg() > 0.0 { self.size() / solution.reg() } else { 0.0 };
        let noise = 1e-11 + 4e-15 * blur;
        assert!(plan.iter().all(|&mass| mass >= 0.0));
        assert_all_near(&sums.concat(), &[&self.a[..], &self.b].concat(), noise * mass);
        assert_near(dot(&plan, &self.entries), upper, noise * self.size() * mass);
        // The upper bound allows for moving what rounding has left misplaced.
        let allowance = 1e-11 + 2.0 * solution.marginal_error();
        assert!(solution.cost() <= upper + 1e-14 * self.size() * mass);
        assert_near(solution.cost(), upper, allowance * self.size() * mass);
        let size =
            f.iter().chain(g).map(|f| f.abs()).filter(|&f| f < 1e20).fold(self.size(), f64::max);
        for (at, cost) in self.entries.iter().enumerate() {
            let (i, j) = (at / width, at % width);
            assert!(
                self.a[i] * self.b[j] == 0.0 || f[i] + g[j] <= cost + 1e-12 * size.max(cost.abs())
            );
        }
        assert_near(dot(&self.a, f) + dot(&self.b, g), lower, 1e-11 * size * mass);
        (lower, upper)
    }
}

impl std::fmt::Display for Case {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (shape, range) = ((self.a.len(), self.b.len()), self.range());
        let (reg, [source, target]) = (self.reg / range, self.penalties.map(|rho| rho / range));
        write!(
            formatter,
            "{} {shape:?}, γ {reg:.1e} and ρ {source:.1e}, {target:.1e} of the range",
            self.kind
        )
    }
}
