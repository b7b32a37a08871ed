//! Collaborative filtering from implicit feedback: a non-convex problem in two blocks.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};
use rayon::prelude::*;

use crate::engine::{Control, Engine, Problem};
use crate::operator::compressed::{Compressed, compress, line};
use crate::operator::{Counted, LinearOperator, PARALLEL_ENTRIES, norm, probe};
use crate::{Error, Report, Result, Settings, check, simd};

/// The tasks that one side's rows are cut into. It is fixed, so that sums have the same bits on any
/// number of threads.
const TASKS: usize = 64;
/// Stored entries whose factors are gathered for one matrix product.
const TILE: usize = 64;

/// `min Σ cᵤᵢ (pᵤᵢ − ⟨xᵤ, yᵢ⟩)² + ridge·(Σ‖xᵤ‖² + Σ‖yᵢ‖²)` over user and item factors, the model
/// of Hu, Koren and Volinsky.
///
/// The sum is over all pairs. From counts `rᵤᵢ ≥ 0`, the preference `pᵤᵢ` is 1 if `rᵤᵢ > 0` and
/// otherwise 0, and the confidence is `cᵤᵢ = 1 + confidence·rᵤᵢ`. A step still takes time linear in
/// the stored counts. The answer is a stationary point, which depends on the seed.
///
/// ```
/// use slalom::{Settings, problem::factorization::Factorization};
///
/// // Users 0 and 1 like items 0 and 1; user 2 has seen only item 0; user 3 likes item 2.
/// let (users, items) = (vec![0, 0, 1, 1, 2, 3], vec![0, 1, 0, 1, 0, 2]);
/// let counts: sprs::CsMat<f64> =
///     sprs::TriMat::from_triplets((4, 3), users, items, vec![1.0; 6]).to_csr();
/// let factors = Factorization::new(&counts, 2)?.solve(&Settings::default())?;
/// assert_eq!(factors.recommend(2, 1, &[0])?[0].0, 1);
/// # Ok::<(), slalom::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Factorization {
    /// The counts by user and by item.
    counts: [Compressed; 2],
    rank: usize,
    confidence: f64,
    ridge: f64,
    seed: u64,
}

impl Factorization {
    /// `counts` has a row for each user and a column for each item, and is usually a sprs matrix.
    pub fn new(counts: impl LinearOperator, rank: usize) -> Result<Self> {
        let (users, items) = counts.shape();
        if rank == 0 {
            return Err(Error::invalid("rank", "must be at least 1"));
        }
        let size = (users as f64 + items as f64 + (TASKS * TILE) as f64) * rank as f64;
        let numbers = 10.0 * size + TASKS as f64 * (rank as f64).powi(2);
        check::room("the factors", numbers, "lower the rank")?;
        let by_user = compress(&counts)?
            .ok_or_else(|| Error::invalid("counts", "must have stored entries"))?;
        if let Some((count, (u, i))) = by_user.iter().find(|(r, _)| !(**r > 0.0 && r.is_finite())) {
            return Err(Error::invalid("counts", format!("user {u} has {count} for item {i}")));
        }
        let by_item = by_user.to_other_storage();
        Ok(Self { counts: [by_user, by_item], rank, confidence: 10.0, ridge: 1.0, seed: 0 })
    }

    /// The confidence that each count adds. Default: 10.
    pub fn confidence(self, confidence: f64) -> Self {
        Self { confidence, ..self }
    }

    /// The weight of the factors' squared norms, above 0. Default: 1.
    pub fn ridge(self, ridge: f64) -> Self {
        Self { ridge, ..self }
    }

    /// The seed of the starting factors. Default: 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Solves until the gradient's norm, over `2‖c∘p‖`, is within the tolerance. A warm start is an
    /// earlier solution's [`point`](Solution::point).
    pub fn solve(&self, settings: &Settings<'_>) -> Result<Solution> {
        let mut engine = Engine::new(settings)?;
        check::positive("ridge", self.ridge)?;
        if self.confidence != 0.0 {
            check::positive("confidence", self.confidence)?;
        }
        let mut loss = Loss::new(self, &engine.control().for_counting());
        let (size, spread) = (loss.blocks().iter().sum(), (self.rank as f64).sqrt().recip());
        let mut point = match engine.warm_start() {
            Some(start) => start.to_vec(),
            None => probe(self.seed).take(size).map(|z| spread * z).collect(),
        };
        check::length("warm_start", size, point.len())?;
        check::finite("warm_start", &point)?;
        let status = engine.run(&mut loss, &mut point, engine.tol())?;
        let objective = loss.evaluate(&point, &mut vec![0.0; size])?;
        let (users, rank) = (self.counts[0].rows(), self.rank);
        Ok(Solution { point, users, rank, objective, report: engine.report(status) })
    }
}

/// User and item factors.
#[derive(Clone, Debug)]
pub struct Solution {
    point: Vec<f64>,
    users: usize,
    rank: usize,
    objective: f64,
    report: Report,
}

impl Solution {
    /// The users' factors, `rank` numbers for one after another.
    pub fn users(&self) -> &[f64] {
        &self.point[..self.users * self.rank]
    }

    /// The items' factors, laid out likewise.
    pub fn items(&self) -> &[f64] {
        &self.point[self.users * self.rank..]
    }

    /// The users' factors followed by the items', as a warm start takes them.
    pub fn point(&self) -> &[f64] {
        &self.point
    }

    /// The `count` items with the highest scores `⟨xᵤ, yᵢ⟩` for `user`, best first, with those
    /// scores. Items in `seen` are left out.
    pub fn recommend(
        &self,
        user: usize,
        count: usize,
        seen: &[usize],
    ) -> Result<Vec<(usize, f64)>> {
        let unknown = || Error::invalid("user", format!("{user} is not among the {}", self.users));
        let taste = self.users().chunks(self.rank).nth(user).ok_or_else(unknown)?;
        let scores = self.items().chunks(self.rank).map(|item| Some(simd::dot(taste, item)));
        let mut scores: Vec<_> = scores.collect();
        for &item in seen {
            scores.get_mut(item).map(Option::take);
        }
        let mut ranked: Vec<_> =
            (0..).zip(scores).filter_map(|(item, score)| Some((item, score?))).collect();
        ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
        ranked.truncate(count);
        Ok(ranked)
    }

    /// The loss.
    pub fn objective(&self) -> f64 {
        self.objective
    }

    /// How the solve ended, and what it cost.
    pub fn report(&self) -> &Report {
        &self.report
    }
}

/// One task's scratch space, and its share of a sum.
struct Task {
    matrix: Mat<f64>,
    tile: Mat<f64>,
    vector: Vec<f64>,
    room: MemBuffer,
    sum: f64,
}

struct Loss<'a> {
    model: &'a Factorization,
    /// Each side's copy of the counts is half of the operator.
    counts: [Counted<'a, &'a Compressed>; 2],
    /// `YᵀY + ridge·I` for the side that is held fixed: what the pairs without a count come to.
    background: Mat<f64>,
    tasks: Vec<Task>,
    scale: f64,
}

impl<'a> Loss<'a> {
    fn new(model: &'a Factorization, control: &Control<'a>) -> Self {
        let (rank, square) = (model.rank, || Mat::zeros(model.rank, model.rank));
        let room =
            llt::factor::cholesky_in_place_scratch::<f64>(rank, Par::Seq, Default::default());
        let task = |_| Task {
            matrix: square(),
            tile: Mat::zeros(rank, TILE),
            vector: vec![0.0; rank],
            room: MemBuffer::new(room),
            sum: 0.0,
        };
        let weights: Vec<f64> =
            model.counts[0].data().iter().map(|r| 1.0 + model.confidence * r).collect();
        let scale = (2.0 * norm(&weights)).max(1.0);
        let counts = model.counts.each_ref().map(|side| Counted::new(side, &control.part(0.5)));
        Self { model, counts, background: square(), tasks: (0..TASKS).map(task).collect(), scale }
    }

    /// Calls `work(task, background, row, out)` for each row of one side, with `fixed` the other
    /// side's factors and `out` this row's part of `outputs`. Returns the sum of the results.
    fn for_rows(
        &mut self,
        fixed: &[f64],
        outputs: &mut [f64],
        work: impl Fn(&mut Task, &Mat<f64>, usize, &mut [f64]) -> f64 + Sync,
    ) -> f64 {
        let rank = self.model.rank;
        let factors = MatRef::from_column_major_slice(fixed, rank, fixed.len() / rank);
        matmul(&mut self.background, Accum::Replace, factors, factors.transpose(), 1.0, Par::Seq);
        (0..rank).for_each(|k| self.background[(k, k)] += self.model.ridge);

        let rows = (outputs.len() / rank).div_ceil(TASKS).max(1);
        let run = |(index, (task, outputs)): (usize, (&mut Task, &mut [f64]))| {
            let outputs = (index * rows..).zip(outputs.chunks_mut(rank));
            task.sum = outputs.map(|(row, out)| work(task, &self.background, row, out)).sum();
        };
        self.tasks.iter_mut().for_each(|task| task.sum = 0.0);
        if self.model.counts[0].nnz() * rank < PARALLEL_ENTRIES {
            self.tasks.iter_mut().zip(outputs.chunks_mut(rows * rank)).enumerate().for_each(run);
        } else {
            let outputs = outputs.par_chunks_mut(rows * rank);
            self.tasks.par_iter_mut().zip(outputs).enumerate().for_each(run);
        }
        self.tasks.iter().map(|task| task.sum).sum()
    }
}

impl Problem for Loss<'_> {
    fn blocks(&self) -> Vec<usize> {
        self.model.counts.iter().map(|side| side.outer_dims() * self.model.rank).collect()
    }

    fn evaluate(&mut self, point: &[f64], gradient: &mut [f64]) -> Result<f64> {
        let Factorization { rank, confidence, ridge, .. } = self.model;
        let counts = [*self.counts[0].sweep()?, *self.counts[1].sweep()?];
        let (users, items) = point.split_at(counts[0].rows() * rank);
        let (user_gradient, item_gradient) = gradient.split_at_mut(users.len());
        let mut side = |counts: &Compressed, own: &[f64], fixed: &[f64], gradient: &mut [f64]| {
            self.for_rows(fixed, gradient, |_, background, row, out| {
                let x = &own[row * rank..][..*rank];
                out.iter_mut()
                    .enumerate()
                    .for_each(|(k, out)| *out = simd::dot(background.col_as_slice(k), x));
                let mut value = simd::dot(out, x);
                let (others, counts) = line(counts, row);
                for (&other, count) in others.iter().zip(counts) {
                    // This pair has c(1 − s)² in place of the background's s².
                    let y = &fixed[other as usize * rank..][..*rank];
                    let (score, weight) = (simd::dot(x, y), 1.0 + confidence * count);
                    value += weight * (1.0 - score).powi(2) - score * score;
                    simd::axpy(weight * (score - 1.0) - score, y, out);
                }
                out.iter_mut().for_each(|out| *out *= 2.0);
                value
            })
        };
        side(counts[1], items, users, item_gradient);
        Ok(side(counts[0], users, items, user_gradient) + ridge * simd::dot(items, items))
    }

    fn minimize_block(&mut self, block: usize, point: &mut [f64]) -> Result<Option<f64>> {
        let Factorization { counts, rank, confidence, .. } = self.model;
        let (users, items) = point.split_at_mut(counts[0].rows() * rank);
        let counts = *self.counts[block].sweep()?;
        let (own, fixed) = if block == 0 { (users, &*items) } else { (items, &*users) };
        Ok(Some(self.for_rows(fixed, own, |task, background, row, x| {
            // H = YᵀY + ridge·I + Σ (c − 1) y yᵀ, and the minimiser solves H x = Σ c y.
            let Task { matrix, tile, vector, .. } = task;
            matrix.copy_from(background);
            vector.fill(0.0);
            let (others, counts) = line(counts, row);
            for (others, counts) in others.chunks(TILE).zip(counts.chunks(TILE)) {
                for (k, (&other, count)) in others.iter().zip(counts).enumerate() {
                    let (y, root) =
                        (&fixed[other as usize * rank..][..*rank], (confidence * count).sqrt());
                    simd::axpy(1.0 + confidence * count, y, vector);
                    tile.col_as_slice_mut(k).iter_mut().zip(y).for_each(|(out, y)| *out = root * y);
                }
                let tile = tile.as_ref().subcols(0, others.len());
                matmul(&mut *matrix, Accum::Add, tile, tile.transpose(), 1.0, Par::Seq);
            }
            descend(task, x)
        })))
    }

    fn error(&mut self, _point: &[f64], gradient: &[f64]) -> Result<f64> {
        Ok(norm(gradient) / self.scale)
    }
}

/// Moves `x` to the minimiser of `xᵀHx − 2⟨rhs, x⟩`, with both from the task, and returns the
/// decrease `‖LᵀΔx‖²`. If the ridge is lost in rounding and `H` cannot be factored, `x` stays.
fn descend(task: &mut Task, x: &mut [f64]) -> f64 {
    let (Task { matrix: hessian, vector: rhs, room, .. }, rank) = (task, x.len());

    let (stack, (guard, tuning)) = (MemStack::new(room), Default::default());
    if llt::factor::cholesky_in_place(hessian.as_mut(), guard, Par::Seq, stack, tuning).is_err() {
        return 0.0;
    }
    let column = MatMut::from_column_major_slice_mut(rhs, rank, 1);
    llt::solve::solve_in_place(hessian.as_ref(), column, Par::Seq, stack);
    for (x, new) in x.iter_mut().zip(&mut *rhs) {
        (*x, *new) = (*new, *new - *x);
    }
    (0..rank).map(|k| simd::dot(&hessian.col_as_slice(k)[k..], &rhs[k..]).powi(2)).sum()
}
