//! Exact transport: against brute force and a plain simplex, and by complementary slackness.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use slalom::coupling::exact::Simplex;
use slalom::engine::Engine;
use slalom::problem::transport::{Gap, Solution};
use slalom::{Cost, Metric, Points, Status, Transport};

use super::case::Case;
use super::reference::{distances, marginals};
use super::*;

impl Case {
    /// Checks that the plan is a forest that moves `mass` within the limits, that the potentials are
    /// feasible over all pairs, and that the bounds are those two's values. Returns the bounds.
    #[track_caller]
    pub fn verify_vertex(&self, solution: &Solution<'_>, mass: f64) -> (f64, f64) {
        let (n, m, (f, g)) = (self.a.len(), self.b.len(), solution.potentials());
        let (plan, mut roots) =
            (solution.plan().to_dense().unwrap(), (0..n + m).collect::<Vec<_>>());
        for (&share, (i, j)) in solution.plan().entries().unwrap() {
            let (one, other) = (roots[i], roots[n + j]);
            assert!(share > 0.0 && one != other, "{self}: the plan has a cycle");
            roots.iter_mut().filter(|root| **root == one).for_each(|root| *root = other);
        }
        let (sums, limits) = (marginals(&plan, &[n, m]).concat(), [&self.a[..], &self.b].concat());
        let excess: f64 = sums.iter().zip(limits).map(|(sum, limit)| (sum - limit).max(0.0)).sum();
        assert!(excess <= 1e-12 * mass, "{self}: {excess:e} too much");
        assert_near(plan.iter().sum(), mass, 1e-11 * mass);
        let largest = self.size();
        for (at, &cost) in self.entries.iter().enumerate() {
            let (f, g) = (f[at / m], g[at % m]);
            let rounding = 1e-13 * (f.abs() + g.abs() + largest);
            assert!(f + g <= cost + rounding, "{self}: {f:e} + {g:e} is above {cost:e}");
        }

        let (lower, upper) = (solution.lower().unwrap(), solution.upper().unwrap());
        let paid = dot(&plan, &self.entries.iter().map(|cost| cost.abs()).collect::<Vec<_>>());
        assert_near(upper, dot(&plan, &self.entries), 1e-12 * paid + 1e-15 * self.size());
        let (mut dual, mut size) = (0.0, paid);
        // No limit above the mass can bind, so the problem with such limits lowered is the same one.
        let limits =
            [&self.a, &self.b].map(|side| Vec::from_iter(side.iter().map(|w| w.min(2.0 * mass))));
        for (weights, potential) in [(&limits[0], f), (&limits[1], g)] {
            let held = || weights.iter().zip(potential).filter(|pair| *pair.0 > 0.0);
            let kept = weights.iter().sum::<f64>() - mass;
            let top = held().map(|pair| *pair.1).fold(f64::MIN, f64::max);
            dual += dot(weights, potential) - if kept > 1e-13 { kept * top } else { 0.0 };
            size += held().map(|(weight, f)| weight * f.abs()).sum::<f64>();
        }
        assert!(lower <= dual + 1e-13 * size, "{self}: {lower:e} is above the dual's {dual:e}");
        (lower, upper)
    }

    /// The same, with bounds that have met. Returns the least cost.
    #[track_caller]
    pub fn verify_optimal(&self, solution: &Solution<'_>, mass: f64) -> f64 {
        assert_eq!(solution.report().status, Status::Converged, "{self}");
        let ((lower, upper), (f, g), size) =
            (self.verify_vertex(solution, mass), solution.potentials(), self.size());
        for (_, (i, j)) in solution.plan().entries().unwrap() {
            assert_near(f[i] + g[j], self.entries[i * g.len() + j], 1e-12 * (f[i].abs() + size));
        }
        assert_near(lower, upper, 1e-9 * upper.abs() + 1e-13 * self.size() * mass);
        upper
    }

    #[track_caller]
    fn solve_exactly(&self) -> f64 {
        self.verify_optimal(&self.problem().exact(&tol(1e-6)).unwrap(), self.a.iter().sum())
    }

    /// Two clouds under a metric.
    pub fn clouds(a: &[f64], b: &[f64], [x, y]: [&[f64]; 2], metric: Metric) -> Self {
        let width = x.len() / a.len();
        let points = Points::new(rows(x, width), rows(y, width)).unwrap().metric(metric).unwrap();
        let case = Self::dense(a, b, &distances(metric, x, y, width), 1.0);
        Self { kind: "points", cost: Some(points.into()), ..case }
    }

    /// Whole weights and small whole costs, some of them forbidden, so that ties are everywhere.
    pub fn degenerate(rng: &mut Rng) -> Self {
        let (n, m, total) = (rng.usize(1..8), rng.usize(1..8), rng.usize(1..12));
        let [a, b] = [n, m].map(|count| {
            let mut weights = vec![0.0; count];
            (0..total).for_each(|_| weights[rng.usize(..count)] += 1.0);
            weights
        });
        let (most, barred) = (rng.i32(0..5), pick(rng, &[0.0, 0.0, 0.3]));
        let entry =
            |_| if rng.f64() < barred { f64::INFINITY } else { f64::from(rng.i32(-1..=most)) };
        Self::dense(&a, &b, &(0..n * m).map(entry).collect::<Vec<_>>(), 1.0)
    }
}

#[test]
fn a_matching_is_the_best_of_all_permutations() {
    fn best(costs: &[f64], n: usize, row: usize, taken: u32) -> f64 {
        let free = (0..n).filter(|column| taken >> column & 1 == 0);
        let totals = free.map(|j| costs[row * n + j] + best(costs, n, row + 1, taken | 1 << j));
        totals.reduce(f64::min).unwrap_or(0.0)
    }
    for_seeds(|rng| {
        let n = rng.usize(1..8);
        let (costs, weights) = (uniform(rng, n * n), vec![1.0 / n as f64; n]);
        let problem = Transport::new(&weights, &weights, rows(&costs, n)).unwrap();
        let columns = problem.exact(&tol(1e-6)).unwrap().plan().permutation().unwrap();
        let total: f64 = columns.iter().enumerate().map(|(i, j)| costs[i * n + j]).sum();
        assert_near(total, best(&costs, n, 0, 0), 1e-14);
    });
}

#[test]
fn degenerate_problems_agree_with_a_plain_simplex_and_have_whole_plans() {
    for_seeds(|rng| {
        let case = Case::degenerate(rng);
        let (solution, mass) = (case.problem().exact(&tol(1e-6)).unwrap(), case.a.iter().sum());
        match tableau::least_cost(&case.a, &case.b, mass, &case.entries) {
            Some(least) => {
                assert_eq!(case.verify_optimal(&solution, mass), least);
                assert!(solution.plan().to_dense().unwrap().iter().all(|mass| mass.fract() == 0.0));
            }
            None => assert_eq!(solution.report().status, Status::Infeasible),
        }
    });
}

#[test]
fn every_kind_of_cost_and_weight_gives_a_proven_vertex() {
    for_seeds(|rng| {
        let case = Case::random(rng, 12, 1.0);
        // A point that has only forbidden pairs makes a problem infeasible, however light it is.
        let (n, m) = (case.a.len(), case.b.len());
        let open =
            |i: usize, j: usize| case.a[i] * case.b[j] > 0.0 && case.entries[i * m + j].is_finite();
        let stranded = (0..n).any(|i| case.a[i] > 0.0 && !(0..m).any(|j| open(i, j)))
            || (0..m).any(|j| case.b[j] > 0.0 && !(0..n).any(|i| open(i, j)));
        match case.shortfall() + f64::from(stranded) {
            ..1e-15 => drop(case.solve_exactly()),
            1e-12.. if case.kind != "huge" => {
                assert_eq!(
                    case.problem().exact(&tol(1e-6)).unwrap().report().status,
                    Status::Infeasible
                );
            }
            _ => {}
        }
    });
}

#[test]
fn larger_problems_start_from_smaller_ones_and_are_proven() {
    let kinds =
        ["dense", "ties", "wild", "forbidden", "huge", "sparse", "points", "clusters", "grid"];
    for (seed, kind) in (0..).zip(kinds.repeat(2)) {
        let rng = &mut Rng::with_seed(seed);
        let shape = pick(rng, &[(500, 400), (300, 900), (20, 3000), (3000, 20)]);
        let mut case = Case::of_kind(rng, kind, shape, 1.0);
        if case.entries.iter().any(|&cost| cost > 1e29) {
            (case.a, case.b) = (weights(rng, shape.0), weights(rng, shape.1));
        }
        case.solve_exactly();
    }
}

#[test]
fn ties_everywhere_make_no_cycle() {
    let (n, ones) = (300, [1.0; 300]);
    let patterns: [fn(usize, usize) -> usize; 5] = [
        |_, _| 7,
        |i, j| i + j,
        |i, j| i * j % 3,
        |i, j| usize::from(i <= j),
        |i, j| (i ^ j).count_ones() as usize,
    ];
    for pattern in patterns {
        let entries: Vec<f64> = (0..n * n).map(|at| pattern(at / n, at % n) as f64).collect();
        let cost = Cost::from_fn(n, n, move |i, j| pattern(i, j) as f64);
        Case { cost: Some(cost), ..Case::dense(&ones, &ones, &entries, 1.0) }.solve_exactly();
    }
    for (seed, &metric) in (0..).zip(Metric::ALL) {
        let rng = &mut Rng::with_seed(seed);
        let [x, y] =
            [(); 2].map(|()| (0..3 * n).map(|_| f64::from(rng.u8(1..6))).collect::<Vec<_>>());
        let case = Case::clouds(&ones, &ones, [&x, &y], metric);
        let solution = case.problem().exact(&tol(1e-6)).unwrap();
        case.verify_optimal(&solution, n as f64);
        assert!(solution.plan().permutation().is_some());
    }
}

#[test]
fn a_far_pair_of_points_costs_the_others_no_digits() {
    for (dimension, far) in [(1, 1e9), (2, 1e4), (2, 1e9), (30, 1e7)] {
        let (rng, ones) = (&mut Rng::with_seed(3), [1.0; 400]);
        let [mut x, mut y] = [(); 2].map(|()| uniform(rng, 400 * dimension));
        let rest = Case::clouds(
            &ones[1..],
            &ones[1..],
            [&x[dimension..], &y[dimension..]],
            Metric::SqEuclidean,
        );
        let least = rest.solve_exactly();
        x[..dimension].fill(far);
        y[..dimension].fill(far);
        let case = Case::clouds(&ones, &ones, [&x, &y], Metric::SqEuclidean);
        let solution = case.problem().exact(&tol(1e-6)).unwrap();
        assert!(solution.report().converged());
        assert_near(solution.cost(), least, 1e-12 * least);
        assert_near(solution.lower().unwrap(), least, 1e-9 * least);
    }
}

#[test]
fn a_line_is_sorted_with_no_pass_whatever_is_asked() {
    for (seed, &metric) in (0..).zip(&Metric::ALL[..3]) {
        let rng = &mut Rng::with_seed(seed);
        let (x, y) = (uniform(rng, 300), uniform(rng, 200));
        let case = Case::clouds(&weights(rng, 300), &weights(rng, 200), [&x, &y], metric);
        let least = Case { cost: None, ..case.clone() }.solve_exactly();
        let (problem, settings) = (case.problem(), tol(1e-6));
        for solution in [problem.exact(&settings), problem.certify(Gap::default(), &settings)] {
            let solution = solution.unwrap();
            assert_near(case.verify_optimal(&solution, 1.0), least, 1e-14);
            assert_eq!(solution.report().passes, 0);
        }
    }
}

#[test]
fn bounds_come_from_a_coarse_copy_where_it_is_enough() {
    let rng = &mut Rng::with_seed(5);
    let (x, near) = (uniform(rng, 2 * 1500), uniform(rng, 2 * 1200));
    let far: Vec<f64> = near.iter().map(|y| 3.0 * y * y).collect();
    let [_, far] = [near, far].map(|y| {
        let case =
            Case::clouds(&weights(rng, 1500), &weights(rng, 1200), [&x, &y], Metric::SqEuclidean);
        let (least, solution) =
            (case.solve_exactly(), case.problem().certify(Gap::default(), &tol(1e-6)).unwrap());
        let (lower, upper) = case.verify_vertex(&solution, 1.0);
        assert!(solution.report().converged() && upper - lower <= 0.01 * upper);
        assert!(lower <= least * (1.0 + 1e-12) && least <= upper * (1.0 + 1e-12));
        upper / least - 1.0
    });
    assert!(far > 1e-6, "it went on to the optimum");
}

#[test]
fn cooling_hands_over_a_gap_that_would_take_it_long() {
    let rng = &mut Rng::with_seed(6);
    let case = Case::dense(&weights(rng, 400), &weights(rng, 400), &uniform(rng, 160_000), 1.0);
    let [wide, narrow] = [0.05, 1e-11].map(|eps| case.problem().certify(eps, &tol(1e-6)).unwrap());
    assert!(wide.report().converged() && wide.reg() > 0.0);
    assert!(narrow.report().converged() && narrow.reg() == 0.0 && narrow.report().passes < 300);
    let least = case.solve_exactly();
    assert_near(case.verify_vertex(&narrow, 1.0).1, least, 1e-11);
    for limit in [10, narrow.report().iterations - 2] {
        let short = case.problem().certify(1e-11, &tol(1e-6).max_iter(limit)).unwrap();
        let (lower, upper) = case.verify_bounds(&short);
        assert_eq!(
            (short.report().status, short.report().iterations),
            (Status::IterationLimit, limit)
        );
        assert!(lower <= least + 1e-15 && least <= upper + 1e-15);
    }
}

#[test]
fn a_slightly_moved_cloud_is_matched_in_few_passes() {
    for (strays, most_passes) in [(0, 2), (5, 12)] {
        let (rng, ones) = (&mut Rng::with_seed(7), [1.0; 600]);
        let x = uniform(rng, 3 * 600);
        let mut y: Vec<f64> = x.iter().map(|x| x + 1e-4 * rng.f64()).collect();
        y[3..][..3 * strays].fill(2.0);
        let case = Case::clouds(&ones, &ones, [&x, &y], Metric::SqEuclidean);
        let solution = case.problem().exact(&tol(1e-6)).unwrap();
        case.verify_optimal(&solution, 600.0);
        assert!(solution.report().passes <= most_passes, "{:?}", solution.report());
    }
}

#[test]
fn a_solve_that_is_cut_short_has_a_feasible_plan_and_true_bounds() {
    let rng = &mut Rng::with_seed(1);
    let (x, y) = (uniform(rng, 2 * 900), uniform(rng, 2 * 800));
    let case = Case::clouds(&weights(rng, 900), &weights(rng, 800), [&x, &y], Metric::SqEuclidean);
    let least = case.solve_exactly();
    let check = |settings: Settings<'_>, status: Status| {
        let solution = case.problem().exact(&settings).unwrap();
        let (lower, upper) = case.verify_vertex(&solution, 1.0);
        assert!(solution.report().status == status && lower <= least && least < upper);
    };
    check(tol(1e-6).max_iter(1), Status::IterationLimit);
    check(tol(1e-6).time_limit(std::time::Duration::from_nanos(1)), Status::TimeLimit);
    for polls in [0, 3, 10, 30] {
        let seen = AtomicUsize::new(0);
        check(tol(1e-6).interrupt(|| seen.fetch_add(1, Relaxed) >= polls), Status::Interrupted);
    }
}

#[test]
fn any_start_leads_to_the_same_cost_and_an_optimal_one_needs_one_round() {
    let rng = &mut Rng::with_seed(2);
    let (x, y, z) = (uniform(rng, 2 * 500), uniform(rng, 2 * 400), uniform(rng, 2 * 400));
    let (mut a, b) = (weights(rng, 500), weights(rng, 400));
    (a[0], a[7]) = (0.0, a[7] + a[0]);
    let cases = [(&b, &y), (&b, &z), (&weights(rng, 400), &y)]
        .map(|(b, y)| Case::clouds(&a, b, [&x, y], Metric::SqEuclidean));
    let solve = |case: &Case, start| {
        let (cost, mut engine) = (case.cost(), Engine::new(&Settings::default()).unwrap());
        let simplex = Simplex::new(&case.a, &case.b, &cost).unwrap();
        let simplex = Option::into_iter(start).fold(simplex, Simplex::start);
        (simplex.solve(&mut engine).unwrap(), engine.report(Status::Converged).iterations)
    };
    let (first, _) = solve(&cases[0], None);
    assert_eq!(solve(&cases[0], Some(&first)).1, 1);
    for case in &cases {
        let (warm, least) = (solve(case, Some(&first)).0, case.solve_exactly());
        assert_eq!(warm.status(), Status::Converged);
        assert_near(warm.cost(), least, 1e-12 * least);
        let wild: Vec<f64> = uniform(rng, 400).iter().map(|g| 1e12 * g).collect();
        case.verify_optimal(&case.problem().exact(&tol(1e-6).warm_start(&wild)).unwrap(), 1.0);
    }
}

#[test]
fn the_bits_do_not_depend_on_the_threads() {
    let rng = &mut Rng::with_seed(4);
    let (x, y, a) = (uniform(rng, 3 * 1500), uniform(rng, 3 * 1500), weights(rng, 1500));
    assert_same_bits(|| {
        let points = Points::new(rows(&x, 3), rows(&y, 3)).unwrap();
        let solution = Transport::new(&a, &a, points).unwrap().exact(&tol(1e-6)).unwrap();
        [solution.plan().entries().unwrap().data(), solution.potentials().0].concat()
    });
}

#[test]
fn bad_requests_are_refused() {
    let (half, costs) = ([0.5; 2], [0.0, 1.0, 1.0, 0.0]);
    let problem = || Transport::new(&half, &half, rows(&costs, 2)).unwrap();
    let blamed =
        |problem: Transport<'_>, settings| problem.exact(&settings).unwrap_err().argument();
    assert_eq!(blamed(problem().unbalanced(1.0, 1.0).unwrap(), tol(1e-6)), Some("unbalanced"));
    assert_eq!(blamed(problem(), tol(1e-6).warm_start(&[0.0; 3])), Some("warm_start"));
    let vast = Transport::new(&half, &half, rows(&[1e300, 2e300, 4e300, 3e300], 2)).unwrap();
    assert_eq!(blamed(vast, tol(1e-6)), Some("cost"));
    let uneven = Transport::new(&half, &[1.0; 2], rows(&costs, 2)).unwrap();
    assert!(matches!(uneven.exact(&tol(1e-6)), Err(slalom::Error::UnequalTotals { .. })));
}
