//! The Sinkhorn divergence: regularised transport, less what each measure costs against itself.

use super::mirror::Mirror;
use super::{Plan, PlanParts, Solution, Transport, symmetric};
use crate::cost::{Cost, EXACT};
use crate::coupling::chain_rule::ChainRule;
use crate::engine::Engine;
use crate::entropic::Pair;
use crate::entropic::pair::instance::Instance;
use crate::entropic::pair::regularized;
use crate::{Error, Report, Result, Settings, Status, simd};

/// If the measures' own potentials leave less than this error between them, the solve starts there.
const NEARLY_EQUAL: f64 = 0.05;

/// The answer of [`Transport::divergence`].
#[derive(Clone, Debug)]
pub struct Divergence<'a> {
    value: f64,
    solution: Solution<'a>,
    /// From the source to itself, and from the target to itself: the plan, and both weights' slopes.
    own: [(PlanParts, [Vec<f64>; 2]); 2],
    /// In a team, how those two problems were shared.
    mirrors: Option<[Mirror; 2]>,
    report: Report,
}

impl<'a> Divergence<'a> {
    /// `objective(a, b) − ½·objective(a, a) − ½·objective(b, b) + (γ/2)·(Σa − Σb)²`
    ///
    /// It is taken from the three dual values, whose errors are of second order in the tolerance.
    pub fn value(&self) -> f64 {
        self.value
    }

    /// The solution from the source to the target.
    pub fn solution(&self) -> &Solution<'a> {
        &self.solution
    }

    /// The report over all three solves. It has converged if each has, and has their largest error.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The divergence's gradients with respect to the source and the target weights. See
    /// [`Solution::weight_gradients`].
    pub fn weight_gradients(&self) -> (Vec<f64>, Vec<f64>) {
        let mut gradients = self.solution.weight_slopes();
        let totals = self.solution.problem.wanted_totals();
        for (side, (gradient, own)) in gradients.iter_mut().zip(&self.own).enumerate() {
            own.1.iter().for_each(|slopes| simd::axpy(-0.5, slopes, gradient));
            let imbalance = self.solution.reg * (totals[side] - totals[1 - side]);
            gradient.iter_mut().for_each(|slope| *slope += imbalance);
        }
        self.solution.problem.through_normalization(gradients)
    }

    /// The divergence's gradients with respect to the source and the target points. See
    /// [`Solution::point_gradients`].
    pub fn point_gradients(&self) -> Result<(Vec<f64>, Vec<f64>)> {
        let (geometry, plans) = (self.solution.problem.geometry()?, self.own_plans()?);
        let mut gradients = ChainRule::new(&geometry, [0, 1])?.by_plan(&self.solution.plan)?;
        let comm = self.solution.problem.comm;
        comm.sum_all(&mut gradients[1]);
        for (side, gradient) in gradients.iter_mut().enumerate() {
            let own = match self.mirrors.as_ref().map(|mirrors| &mirrors[side]) {
                Some(mirror) => {
                    let mut own =
                        ChainRule::new(&mirror.geometry(), [0, 1])?.by_plan(&plans[side])?;
                    comm.sum_all(&mut own[1]);
                    mirror.align(side, comm, own)
                }
                None => ChainRule::new(&geometry, [side; 2])?.by_plan(&plans[side])?,
            };
            own.iter().for_each(|own| simd::axpy(-0.5, own, gradient));
        }
        Ok(gradients.into())
    }

    /// The divergence's gradient with respect to the entries of a square cost on one support that
    /// both measures share, row by row.
    pub fn matrix_gradient(&self) -> Result<Vec<f64>> {
        if self.solution.problem.given.self_costs().is_some() {
            return Err(Error::invalid("cost", "each side has a cost of its own against itself"));
        }
        let mut gradient = self.solution.matrix_gradient()?;
        for plan in self.own_plans()? {
            simd::axpy(-0.5, &plan.to_dense()?, &mut gradient);
        }
        Ok(gradient)
    }

    fn own_plans(&self) -> Result<[Plan<'_>; 2]> {
        let [source, target] = self.solution.problem.own_costs(self.mirrors.as_ref())?;
        let plan = |side: usize, cost| Plan::new(cost, self.own[side].0.clone());
        Ok([plan(0, source), plan(1, target)])
    }
}

impl<'a> Transport<'a> {
    /// The Sinkhorn divergence at `γ = reg`, which is zero between a measure and itself.
    ///
    /// It needs each side's cost against itself. Points, grids and low-rank kernels (`U·Uᵀ` and
    /// `V·Vᵀ`) have those. Any other cost must be square, and is taken as that of one support which
    /// both measures share. A warm start is for the solve from the source to the target.
    ///
    /// ```
    /// use slalom::{Matrix, Points, Settings, Transport};
    ///
    /// // A cloud against a copy that is moved by 0.5.
    /// let x = Matrix::row_major(&[0.0, 1.0], 2, 1)?;
    /// let y = Matrix::row_major(&[0.5, 1.5], 2, 1)?;
    /// let problem = Transport::new(&[0.5, 0.5], &[0.5, 0.5], Points::new(x, y)?)?;
    /// let divergence = problem.divergence(1.0, &Settings::default())?;
    /// assert!((divergence.value() - 0.25).abs() < 1e-9);
    /// # Ok::<(), slalom::Error>(())
    /// ```
    pub fn divergence(&self, reg: f64, settings: &Settings<'_>) -> Result<Divergence<'a>> {
        self.pair.divergence(reg, &mut Engine::shared(settings, self.pair.comm)?)
    }
}

impl<'a> Pair<'a> {
    fn divergence(&self, reg: f64, engine: &mut Engine<'_>) -> Result<Divergence<'a>> {
        if self.mass.is_some() {
            return Err(Error::invalid("divergence", "is not defined for a part of the mass"));
        }
        let mirrors = (!self.comm.is_serial()).then(|| Mirror::of(self)).transpose()?;
        let mirror = |side: usize| mirrors.as_ref().map(|mirrors| &mirrors[side]);
        let [source_cost, target_cost] = self.own_costs(mirrors.as_ref())?;
        // Under a positive semidefinite kernel the divergence is never negative (Feydy et al., 2019;
        // Séjourné et al., 2019). Those of all four metrics are.
        let definite = (self.given.points().is_some() || self.given.native_reg() == Some(reg))
            && self.penalties[0] == self.penalties[1];
        crate::check::positive("reg", reg)?;
        self.check_totals()?;
        let own = [
            self.against_itself(0, source_cost, mirror(0), reg, definite, engine)?,
            self.against_itself(1, target_cost, mirror(1), reg, definite, engine)?,
        ];
        let solution = self.run(reg, engine, |instance, engine| {
            self.comm.all_ok(self.cost.check_reg(reg))?;
            let mut warm = instance.warm_start(engine.warm_start())?;
            if definite && warm.is_none() {
                warm = nearby_start(&instance, &own, reg, engine);
            }
            regularized::solve(instance, reg, engine.tol(), warm, engine)
        })?;

        let all = [&own[0], &own[1], &solution];
        let [source, target, between] = all.map(|solution| solution.objective - solution.gap);
        let totals = self.wanted_totals();
        let value =
            between - source / 2.0 - target / 2.0 + reg / 2.0 * (totals[0] - totals[1]).powi(2);
        if !value.is_finite() {
            return Err(Error::NotFinite { what: "the divergence" });
        }
        let statuses = all.iter().map(|solution| solution.report.status);
        let status = statuses.fold(Status::Converged, Status::worse);
        let error = all.iter().map(|solution| solution.report.error).fold(0.0, f64::max);
        let report = engine.report(status).with_error(error);
        let value = if definite { value.max(0.0) } else { value };
        let own = [0, 1].map(|side| {
            let mut slopes = own[side].weight_slopes();
            if let Some(mirror) = mirror(side) {
                slopes = mirror.align(side, self.comm, slopes);
            }
            (own[side].plan.parts.clone(), slopes)
        });
        Ok(Divergence { value, solution, own, mirrors: mirrors.clone(), report })
    }

    fn own_costs(&self, mirrors: Option<&[Mirror; 2]>) -> Result<[Cost<'_>; 2]> {
        if let Some([source, target]) = mirrors {
            return Ok([source.cost()?, target.cost()?]);
        }
        let (rows, columns) = self.cost.shape();
        let common = || (rows == columns).then(|| [self.cost.clone(), self.cost.clone()]);
        self.given.self_costs().or_else(common).ok_or_else(|| {
            let needs = "a divergence needs points, a grid, or a square cost on one common support";
            Error::invalid("cost", format!("{needs}, not {rows} rows and {columns} columns"))
        })
    }

    /// Solves from one side's measure to itself.
    fn against_itself<'s>(
        &'s self,
        side: usize,
        cost: Cost<'s>,
        mirror: Option<&'s Mirror>,
        reg: f64,
        definite: bool,
        engine: &mut Engine<'_>,
    ) -> Result<Solution<'s>> {
        let weights = mirror.map_or([self.source, self.target][side], |mirror| &mirror.weights);
        let rows = mirror.map_or(0..weights.len(), |mirror| mirror.rows.clone());
        let problem = Pair {
            source: &weights[rows.clone()],
            target: weights,
            cost: cost.cached(),
            given: cost,
            totals: [self.totals[side]; 2],
            rescaled: Some(self.wanted_totals()[side]),
            ..*self
        };
        problem.run(reg, engine, |instance, engine| {
            self.comm.all_ok(problem.cost.check_reg(reg))?;
            let first = instance.support[1].partition_point(|&at| (at as usize) < rows.start);
            let plain = !instance.extent.has_forbidden() && !instance.level.target.is_empty();
            let alike = mirror.is_some() || instance.support[0] == instance.support[1];
            let potential = || symmetric::potential(&instance.level, first, reg, engine);
            let warm = (definite && plain && alike).then(potential).transpose()?;
            regularized::solve(instance, reg, engine.tol(), warm, engine)
        })
    }
}

/// The target's own potential, if together with the source's it nearly solves the problem between.
fn nearby_start(
    instance: &Instance<'_>,
    own: &[Solution<'_>; 2],
    reg: f64,
    engine: &Engine<'_>,
) -> Option<Vec<f64>> {
    let level = &instance.level;
    if instance.extent.has_forbidden() || level.target.is_empty() {
        return None;
    }
    let [f, g] = [0, 1].map(|side| instance.gather(side, &own[side].potentials[side]));
    let mut logs = vec![0.0; f.len()];
    let mut kernel = level.cost.kernel(reg).ok()?.keep_factors();
    kernel.set_control(engine.control());
    kernel.set_reg(reg, EXACT.sqrt()).ok()?;
    kernel.log_apply(&level.to_point(&g, reg), &mut logs).ok()?;
    // The logarithms of the row sums over their targets, which would all be the same.
    simd::axpy(1.0 / reg + 1.0 / level.penalties[0], &f, &mut logs);
    let [mean] = level.comm.sum([simd::dot(&level.source, &logs)]);
    let error: f64 = logs.iter().zip(&level.source).map(|(log, a)| a * (log - mean).abs()).sum();
    (level.comm.sum([error])[0] < NEARLY_EQUAL).then_some(g)
}
