//! The sparse Hessian of an entropic dual, and Newton directions by conjugate gradients with a sparsified Cholesky factor.
//!
//! The Hessian `diag(s) − Pᵀ·diag(1/r)·P` is the Schur complement of `[[diag(r), P], [Pᵀ, diag(s)]]`.
//! Keeping only the strongest entries of `P` there leaves a positive definite matrix that factors
//! cheaply, and that near an assignment is almost the whole truth.

use super::form::Form;
use super::stored::Stored;
use super::{Cost, Kernel};
use crate::cost::scan::for_each;
use crate::operator::cholesky::Cholesky;
use crate::operator::conjugate;
use crate::{Result, check};

/// Entries kept at first for each row and column, and the limits as that adapts.
const FIRST_DENSITY: f64 = 2.5;
const DENSITIES: (f64, f64) = (0.75, 12.0);
/// A factorisation may take this many flops for each row and column, whatever a pass costs.
const FLOPS_A_NODE: f64 = 2e4;
/// Conjugate gradients stop at this share of the first residual, or after this many products.
const FORCING: f64 = 0.2;
const MOST_PRODUCTS: u64 = 40;
/// A factor that needed no more products than this is used again.
const FEW_PRODUCTS: u64 = 8;
/// Entries below this share of their row never enter the factor.
const LEAST_SHARE: f64 = 1e-9;
/// From this much work in a pass, so many parts of a kernel are searched for entries at once.
const PARALLEL_WORK: f64 = 1e6;
const PARTS_AT_ONCE: usize = 4;
/// In units of a sparse entry's time in a pass: the rest of an iteration, and ordering and
/// factoring, for each row and column.
const ITERATION_TIME: f64 = 40.0;
const FACTOR_TIME: f64 = 3000.0;

/// The second derivatives at the plan `P` of a kernel's last pass, from [`Kernel::hessian`].
///
/// With the row sums `r` and the column sums `s`, the Hessian of `⟨r, L⟩` in `v` is `diag(s) − G`,
/// where `G = Pᵀ·diag(1/r)·P`. A plan with tilted masses is first scaled to a total of 1.
pub struct Hessian<'k> {
    plan: &'k mut Stored,
    newton: &'k mut Newton,
    cost: &'k Cost<'k>,
}

impl Kernel<'_> {
    /// The Hessian at the last pass, if that pass had its entries in memory. Where it had not, a
    /// Newton step would not pay.
    pub fn hessian(&mut self) -> Option<Hessian<'_>> {
        let plan = match &mut self.form {
            Form::Stored(plan) if plan.is_whole(&self.cost) => Some(plan),
            _ => None,
        };
        // Every member of a team must take the same route.
        let plan = self.cost.if_all_have(plan)?;
        plan.normalize();
        Some(Hessian { plan, newton: &mut self.newton, cost: &self.cost })
    }
}

impl Hessian<'_> {
    /// Writes `G·x`.
    pub fn gram(&mut self, x: &[f64], out: &mut [f64]) -> Result<()> {
        let columns = self.cost.shape().1;
        check::product((columns, columns), false, x, out)?;
        self.plan.gram(x, out);
        self.cost.control().count_passes(1.0);
        self.cost.comm().sum_all(out);
        Ok(())
    }

    /// Shows the row, the column and the mass of each entry of `P` that is above `share` of its row.
    /// A large kernel leaves some out once the solve is to stop.
    pub fn entries(&self, share: f64, mut visit: impl FnMut(usize, usize, f64)) {
        self.cost.control().count_passes(1.0);
        for part in (0..self.plan.parts()).take_while(|_| self.cost.finished().is_ok()) {
            self.plan.entries(part, share, &mut |row, column, mass| {
                visit(row, column, mass);
                share
            });
        }
    }

    /// What a [`newton`](Self::newton) step is expected to take, in passes. It is the answer to
    /// [`Problem::newton_cost`](crate::engine::Problem::newton_cost).
    pub fn newton_cost(&self) -> f64 {
        let nodes = (self.cost.shape().0 + self.cost.shape().1) as f64;
        let price = if self.cost.comm().is_serial() { FACTOR_TIME } else { f64::INFINITY };
        6.0 + price * nodes / (self.plan.work() + ITERATION_TIME * nodes)
    }

    /// Roughly solves `(diag(diagonal) − coupling·G)·direction = −gradient`, and returns whether it
    /// could. For balanced transport, `coupling` is 1 and `diagonal` is `s` plus some damping.
    pub fn newton(
        &mut self,
        diagonal: &[f64],
        coupling: f64,
        gradient: &[f64],
        direction: &mut [f64],
    ) -> Result<bool> {
        let (columns, control) = (self.cost.shape().1, self.cost.control());
        check::length("diagonal", columns, diagonal.len())?;
        check::length("gradient", columns, gradient.len())?;
        check::length("direction", columns, direction.len())?;
        check::finite("gradient", gradient)?;
        if !self.cost.comm().is_serial() {
            return Ok(false);
        }
        let rows = &self.plan.row_sums();
        let system = System { plan: self.plan, rows, diagonal, coupling };
        // Choosing the entries of a new factor is a pass too.
        control.count_passes(f64::from(self.newton.factor.is_none()));
        let products = self.newton.solve(system, gradient, direction, &|| control.is_stopped());
        control.count_passes(products.unwrap_or(0) as f64);
        Ok(products.is_some())
    }
}

debug_fields!(Hessian<'_>, |it| cost: it.cost);

/// `diag(diagonal) − coupling·Pᵀ·diag(1/rows)·P`
struct System<'h> {
    plan: &'h mut Stored,
    rows: &'h [f64],
    diagonal: &'h [f64],
    coupling: f64,
}

struct Entry {
    row: u32,
    column: u32,
    mass: f64,
    /// Its share of its row or of its column, whichever is larger.
    strength: f64,
}

pub(super) struct Newton {
    density: f64,
    entries: Vec<Entry>,
    /// The last factor, for as long as it keeps the products few.
    factor: Option<Cholesky>,
}

impl Default for Newton {
    fn default() -> Self {
        Self { density: FIRST_DENSITY, entries: Vec::new(), factor: None }
    }
}

impl Newton {
    /// Drops the factor, which belongs to another `γ`.
    pub fn forget(&mut self) {
        self.factor = None;
    }

    /// Writes the direction, and returns how many products with the Hessian it took.
    fn solve(
        &mut self,
        hessian: System<'_>,
        gradient: &[f64],
        direction: &mut [f64],
        stop: &dyn Fn() -> bool,
    ) -> Option<u64> {
        let fresh = self.factor.is_none();
        let mut factor = self.factor.take().or_else(|| self.refactor(&hessian, stop))?;
        let rows = hessian.rows.len();
        let mut padded = vec![0.0; rows + gradient.len()];
        let precondition = &mut |x: &[f64], out: &mut [f64]| {
            padded[..rows].fill(0.0);
            padded[rows..].copy_from_slice(x);
            factor.solve(&mut padded);
            out.copy_from_slice(&padded[rows..]);
        };
        let product = &mut |x: &[f64], out: &mut [f64]| {
            hessian.plan.gram(x, out);
            for ((out, x), diagonal) in out.iter_mut().zip(x).zip(hessian.diagonal) {
                *out = diagonal * x - hessian.coupling * *out;
            }
        };
        let (residual, more) =
            (gradient.iter().map(|g| -g).collect(), |done| done < MOST_PRODUCTS && !stop());
        let products = conjugate::solve(product, precondition, residual, direction, FORCING, &more);
        let few = products <= FEW_PRODUCTS;
        if fresh && !few && factor.flops() < self.affordable(&hessian) / 4.0 {
            self.density = (1.4 * self.density).min(DENSITIES.1);
        }
        self.factor = few.then_some(factor);
        Some(products)
    }

    fn affordable(&self, hessian: &System<'_>) -> f64 {
        let nodes = (hessian.rows.len() + hessian.diagonal.len()) as f64;
        // The cap keeps one factorisation short enough for a time limit to be kept.
        (FLOPS_A_NODE * nodes + 100.0 * hessian.plan.work()).min(4e9)
    }

    /// Factors the block matrix of as many of the strongest entries as is affordable.
    fn refactor(&mut self, hessian: &System<'_>, stop: &dyn Fn() -> bool) -> Option<Cholesky> {
        let (rows, columns) = (hessian.rows.len(), hessian.diagonal.len());
        let wanted = |density: f64| (density * (rows + columns) as f64) as usize;
        self.entries = strongest(hessian, wanted(self.density), stop);
        while !stop() {
            keep_strongest(&mut self.entries, wanted(self.density));
            self.entries.sort_unstable_by_key(|entry| (entry.column, entry.row));
            let (mut starts, mut places): (Vec<usize>, Vec<usize>) =
                ((0..=rows).collect(), (0..rows).collect());
            let mut values: Vec<f64> =
                hessian.rows.iter().map(|mass| mass.max(1e-300) / hessian.coupling).collect();
            let mut entries = self.entries.iter().peekable();
            for (column, &diagonal) in hessian.diagonal.iter().enumerate() {
                while let Some(entry) = entries.next_if(|entry| entry.column as usize == column) {
                    places.push(entry.row as usize);
                    values.push(entry.mass);
                }
                places.push(rows + column);
                values.push(diagonal);
                starts.push(places.len());
            }
            let mut factor = Cholesky::analyze(starts, places).ok()?;
            if factor.flops() <= self.affordable(hessian) {
                return factor.factor(&values).ok().map(|()| factor);
            }
            if self.density <= DENSITIES.0 {
                break;
            }
            self.density = (0.75 * self.density).max(DENSITIES.0);
        }
        None
    }
}

/// Entries among which are the `count` strongest. Parts are searched a few at a time, each for
/// entries stronger than the weakest that those before have left in.
fn strongest(hessian: &System<'_>, count: usize, stop: &dyn Fn() -> bool) -> Vec<Entry> {
    let (mut entries, mut weakest, parts) = (Vec::new(), 0.0, hessian.plan.parts());
    let width = if hessian.plan.work() < PARALLEL_WORK { 1 } else { PARTS_AT_ONCE };
    for first in (0..parts).step_by(width).take_while(|_| !stop()) {
        let mut found: Vec<_> =
            (first..parts.min(first + width)).map(|at| (at, Vec::new())).collect();
        for_each(&mut found, |(part, found)| {
            let mut least = weakest;
            hessian.plan.entries(*part, LEAST_SHARE.max(least / 4.0), &mut |row, column, mass| {
                let strength = mass / hessian.rows[row].min(hessian.diagonal[column]);
                if strength > least {
                    found.push(Entry { row: row as u32, column: column as u32, mass, strength });
                    if found.len() > 3 * count {
                        least = keep_strongest(found, count);
                    }
                }
                LEAST_SHARE.max(least / 4.0)
            });
        });
        entries.extend(found.into_iter().flat_map(|(_, found)| found));
        if entries.len() > 2 * count {
            weakest = keep_strongest(&mut entries, count);
        }
    }
    entries
}

/// Keeps the `count` strongest, and returns the strength of the first that is dropped.
fn keep_strongest(entries: &mut Vec<Entry>, count: usize) -> f64 {
    if entries.len() <= count {
        return 0.0;
    }
    let dropped =
        entries.select_nth_unstable_by(count, |a, b| b.strength.total_cmp(&a.strength)).1.strength;
    entries.truncate(count);
    dropped
}
