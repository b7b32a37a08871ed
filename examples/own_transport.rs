//! Annealed entropic transport, written from outside the crate, in a race with the built-in solver.
//!
//! With `Lᵢ = ln Σⱼ exp(vⱼ − Cᵢⱼ/γ)`, the dual is `⟨a, L⟩ − ⟨b, v⟩`. Its gradient is `s − b`, where
//! `s` holds the column sums of the plan with exact rows, and Sinkhorn's step is `ln(b/s)`.

use std::time::Instant;

use slalom::engine::{Engine, Problem};
use slalom::entropic::{Anneal, Annealer};
use slalom::kernel::{Kernel, Marginals, RowMasses};
use slalom::{Cost, Matrix, Points, Result, Settings, Status, Transport};

struct Dual<'a> {
    kernel: Kernel<'a>,
    a: &'a [f64],
    b: &'a [f64],
    log_b: Vec<f64>,
    /// The target potential `g = γ·(v − ln b)`, which carries over from one `γ` to the next.
    potential: Vec<f64>,
    /// The potential from which the last stage began.
    last: Option<Vec<f64>>,
    /// What the last pass found.
    sums: Marginals,
}

impl Dual<'_> {
    fn point(&self) -> Vec<f64> {
        self.potential.iter().zip(&self.log_b).map(|(g, log)| log + g / self.kernel.reg()).collect()
    }
}

impl Problem for Dual<'_> {
    fn blocks(&self) -> Vec<usize> {
        vec![self.b.len()]
    }

    fn evaluate(&mut self, v: &[f64], gradient: &mut [f64]) -> Result<f64> {
        self.kernel.pass(v, RowMasses::Fixed(self.a), &self.log_b, &mut self.sums)?;
        for (j, slope) in gradient.iter_mut().enumerate() {
            *slope = self.sums.log_columns[j].exp() - self.b[j];
        }
        Ok(self.dot(self.a, &self.sums.log_rows) - self.dot(self.b, v))
    }

    /// The value surely falls by `KL(b ‖ s)`, here in a form that keeps its digits near the answer.
    fn minimize_block(&mut self, _: usize, v: &mut [f64]) -> Result<Option<f64>> {
        let mut decrease = 0.0;
        for (j, v) in v.iter_mut().enumerate() {
            let step = self.log_b[j] - self.sums.log_columns[j];
            *v += step;
            decrease += self.b[j] * ((-step).exp_m1() + step);
        }
        Ok(Some(decrease))
    }

    fn error(&mut self, _: &[f64], gradient: &[f64]) -> Result<f64> {
        Ok(gradient.iter().map(|slope| slope.abs()).sum())
    }

    fn newton_cost(&mut self) -> Option<f64> {
        self.kernel.hessian().map(|hessian| hessian.newton_cost())
    }

    fn newton(
        &mut self,
        gradient: &[f64],
        damping: f64,
        direction: &mut [f64],
        _: &dyn Fn() -> bool,
    ) -> Result<bool> {
        let Some(mut hessian) = self.kernel.hessian() else { return Ok(false) };
        let sums = self.sums.log_columns.iter().zip(self.b);
        let diagonal: Vec<f64> = sums.map(|(log, b)| log.exp() + damping * b).collect();
        hessian.newton(&diagonal, 1.0, gradient, direction)
    }
}

impl Anneal for Dual<'_> {
    fn set_reg(&mut self, reg: f64, accuracy: f64) -> Result<()> {
        self.kernel.set_reg(reg, accuracy)
    }

    fn run(&mut self, tol: f64, engine: &mut Engine<'_>) -> Result<Status> {
        // The answer is nearly linear in γ, whose next fall is a third of the one before.
        if let Some(earlier) = self.last.replace(self.potential.clone()) {
            self.potential.iter_mut().zip(earlier).for_each(|(g, old)| *g += (*g - old) / 3.0);
        }
        let (mut v, reg) = (self.point(), self.kernel.reg());
        let status = engine.run(self, &mut v, tol)?;
        self.potential = v.iter().zip(&self.log_b).map(|(v, log)| reg * (v - log)).collect();
        Ok(status)
    }
}

/// The plan's cost for positive weights, and the passes that it took.
fn solve(a: &[f64], b: &[f64], cost: &Cost<'_>, reg: f64, tol: f64) -> Result<(f64, u64)> {
    let (mut engine, mut kernel) = (Engine::new(&Settings::default())?, cost.kernel(reg)?);
    kernel.set_control(engine.control());
    let (log_b, potential) = (b.iter().map(|b| b.ln()).collect(), vec![0.0; b.len()]);
    let mut dual = Dual { kernel, a, b, log_b, potential, last: None, sums: Marginals::default() };
    let status = Annealer::new(cost)?.cool(&mut dual, reg, 0.97 * tol, &mut engine)?;

    // The passes took short cuts, so only a fresh measurement can vouch for the answer.
    dual.kernel.set_reg(reg, 0.0)?;
    dual.kernel.set_control(&engine.control().for_measuring());
    let plan = dual.kernel.measure(&dual.point(), RowMasses::Fixed(a))?;
    let error: f64 = plan.sums.iter().zip(b).map(|(sum, b)| (sum - b).abs()).sum();
    assert!(error <= tol, "{status}, with a marginal error of {error:e}");
    let mean_costs = plan.mean_costs.expect("points have them");
    Ok((dual.dot(a, &mean_costs), engine.report(status).passes))
}

fn main() -> Result<()> {
    let (size, reg, tol, mut random) = (2000, 2e-4, 1e-6, fastrand::Rng::with_seed(1));
    let [x, y] =
        [1, 2].map(|power| Vec::from_iter((0..3 * size).map(|_| random.f64().powi(power))));
    let (x, y) = (Matrix::row_major(&x, size, 3)?, Matrix::row_major(&y, size, 3)?);
    let (cost, weights) = (Cost::from(Points::new(x, y)?), vec![1.0 / size as f64; size]);
    let built_in = || {
        let problem = Transport::new(&weights, &weights, cost.clone())?;
        let solution = problem.solve(reg, &Settings::default().tol(tol))?;
        Ok((solution.cost(), solution.report().passes))
    };
    // Handing out a pass is quickest from inside the pool.
    let own = || rayon::scope(|_| solve(&weights, &weights, &cost, reg, tol));

    let mut best = [(f64::INFINITY, (0.0, 0)); 2];
    for _ in 0..5 {
        for (best, solver) in best.iter_mut().zip([&built_in as &dyn Fn() -> Result<_>, &own]) {
            let (start, found) = (Instant::now(), solver()?);
            *best = (best.0.min(start.elapsed().as_secs_f64()), found);
        }
    }
    for (name, (seconds, (cost, passes))) in ["built-in", "own"].iter().zip(best) {
        println!("{name:>8}: cost {cost:.7} after {passes} passes, {seconds:.3} s");
    }
    assert!((best[0].1.0 - best[1].1.0).abs() < 3.0 * tol, "the two costs differ");
    println!("own time over built-in time: {:.2}", best[1].0 / best[0].0);
    Ok(())
}
