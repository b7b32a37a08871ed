//! The paper's weighted average of plans. It has no factored form, so it is stored whole.

use std::ops::Range;

use crate::control::Communicator;
use crate::cost::Cost;
use crate::coupling::plan::{PlanParts, from_rows, write_rows};
use crate::coupling::rounding::distance;
use crate::engine::{Engine, Problem};
use crate::kernel::Kernel;
use crate::{Result, Status, check};

/// At a marginal error this small, rounding stops the weights from growing.
const OPTIMAL: f64 = 1e-13;

/// A dual whose point stands for one or more plans.
pub(crate) trait Plans: Problem {
    /// The plans at the point evaluated last.
    fn plans(&self) -> Vec<Term<'_>>;
}

/// One plan of a [`Plans`].
pub(crate) struct Term<'t> {
    pub kernel: &'t Kernel<'t>,
    /// Where its `v` lies in the point.
    pub span: Range<usize>,
    /// The logarithms of its row sums and its column sums.
    pub log_sums: [&'t [f64]; 2],
}

/// A dense plan, row by row, and its marginals.
pub(crate) struct Average {
    pub entries: Vec<f64>,
    pub row_sums: Vec<f64>,
    pub column_sums: Vec<f64>,
}

impl Average {
    /// The L1 distance of the marginals from these.
    pub fn error(&self, source: &[f64], target: &[f64]) -> f64 {
        distance(source, self.row_sums.iter().copied())
            + distance(target, self.column_sums.iter().copied())
    }

    /// The positive entries as a plan, and its cost.
    pub fn plan(&self, cost: &Cost<'_>) -> (PlanParts, f64) {
        let (width, mut total) = (self.column_sums.len(), 0.0);
        let lists = self.entries.chunks_exact(width).enumerate().map(|(i, row)| {
            let list: Vec<_> = row.iter().copied().enumerate().filter(|at| at.1 > 0.0).collect();
            total += list.iter().map(|&(j, mass)| mass * cost.entry(i, j)).sum::<f64>();
            list
        });
        (PlanParts::explicit(from_rows(width, lists)), total)
    }
}

/// Gives the averages' stopping error, when also shown the current point.
type Judge<'j> = &'j mut dyn FnMut(&[Average], &[f64]) -> f64;

/// Runs a primal-dual method from `point`, which it moves, and returns each plan's average.
pub(crate) fn run(
    dual: &mut dyn Plans,
    point: &mut [f64],
    tol: f64,
    comm: Communicator<'_>,
    engine: &mut Engine<'_>,
    judge: Judge<'_>,
) -> Result<(Vec<Average>, Status)> {
    let shapes: Vec<_> = dual.plans().iter().map(|term| term.kernel.cost().shape()).collect();
    // The averages, a rounded copy, and the best such copy as sparse matrices.
    let room = 5.0 * shapes.iter().map(|shape| shape.0 as f64 * shape.1 as f64).sum::<f64>();
    let way_out = "use the default method, which stores none";
    comm.all_ok(check::room("the averaged plan", room, way_out))?;
    let empty = |&(rows, columns): &(usize, usize)| Average {
        entries: vec![0.0; rows * columns],
        row_sums: vec![0.0; rows],
        column_sums: vec![0.0; columns],
    };
    let averages = shapes.iter().map(empty).collect();
    let mut problem = Averaging { dual, averages, latest: Vec::new(), begun: false, judge };
    let status = engine.run(&mut problem, point, tol)?;
    Ok((problem.averages, status))
}

struct Averaging<'j> {
    dual: &'j mut dyn Plans,
    averages: Vec<Average>,
    /// Each plan's row and column sums at the point that is to be added next.
    latest: Vec<[Vec<f64>; 2]>,
    begun: bool,
    judge: Judge<'j>,
}

impl Averaging<'_> {
    fn add(&mut self, point: &[f64], share: f64) {
        let blend = |means: &mut [f64], factor: f64, values: &[f64]| {
            for (mean, x) in means.iter_mut().zip(values) {
                *mean += share * (factor * x - *mean);
            }
        };
        let plans = self.dual.plans().into_iter().zip(&self.latest);
        for ((Term { kernel, span, .. }, [rows, columns]), average) in plans.zip(&mut self.averages)
        {
            let write = |row: usize, sum: f64, weights: &[f64], out: &mut [f64]| {
                blend(out, rows[row] / sum, weights)
            };
            write_rows(kernel.cost(), kernel.reg(), &point[span], 0, &mut average.entries, &write);
            kernel.cost().control().count_passes(1.0);
            blend(&mut average.row_sums, 1.0, rows);
            blend(&mut average.column_sums, 1.0, columns);
        }
    }
}

impl Problem for Averaging<'_> {
    fn blocks(&self) -> Vec<usize> {
        self.dual.blocks()
    }

    fn evaluate(&mut self, point: &[f64], gradient: &mut [f64]) -> Result<f64> {
        self.dual.evaluate(point, gradient)
    }

    fn magnitude(&self, point: &[f64]) -> f64 {
        self.dual.magnitude(point)
    }

    fn minimize_block(&mut self, block: usize, point: &mut [f64]) -> Result<Option<f64>> {
        self.dual.minimize_block(block, point)
    }

    fn error(&mut self, point: &[f64], gradient: &[f64]) -> Result<f64> {
        let sums =
            |term: Term<'_>| term.log_sums.map(|logs| logs.iter().map(|x| x.exp()).collect());
        self.latest = self.dual.plans().into_iter().map(sums).collect();
        // Until a step is taken the average is this one plan. So it is at an optimal point, where
        // the steps to come would all add that plan, if rounding let them.
        if !self.begun || self.dual.error(point, gradient)? <= OPTIMAL {
            self.add(point, 1.0);
        }
        Ok((self.judge)(&self.averages, point))
    }

    fn infeasible(&mut self, point: &[f64], gradient: &[f64]) -> Result<bool> {
        self.dual.infeasible(point, gradient)
    }

    fn accumulate(&mut self, point: &[f64], share: f64) -> Result<()> {
        self.begun = true;
        self.add(point, share);
        Ok(())
    }

    fn dot(&self, left: &[f64], right: &[f64]) -> f64 {
        self.dual.dot(left, right)
    }
}
