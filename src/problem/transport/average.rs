//! The paper's weighted average of plans. It has no factored form, so it is stored whole.

use super::instance::Level;
use super::joint::Joint;
use crate::coupling::plan::write_rows;
use crate::engine::{Engine, Problem};
use crate::{Error, Result, Status, check, simd};

/// At a marginal error this small, rounding stops the weights from growing.
const OPTIMAL: f64 = 1e-13;

/// A dense plan, row by row, and its marginals.
pub(crate) struct Average {
    pub entries: Vec<f64>,
    pub row_sums: Vec<f64>,
    pub column_sums: Vec<f64>,
}

impl Average {
    /// The L1 distance of the marginals from these.
    pub fn error(&self, source: &[f64], target: &[f64]) -> f64 {
        let pairs = self.row_sums.iter().zip(source).chain(self.column_sums.iter().zip(target));
        pairs.map(|(sum, weight)| (sum - weight).abs()).sum()
    }
}

/// Gives an average's stopping error, when also shown the current `v`.
type Judge<'j> = &'j mut dyn FnMut(&Average, &[f64]) -> f64;

struct Averaging<'j, 'a> {
    joint: Joint<'j, 'a>,
    level: &'j Level<'a>,
    reg: f64,
    average: Average,
    /// The row sums and the gradient at the point that is to be added next.
    latest: Option<(Vec<f64>, Vec<f64>)>,
    begun: bool,
    judge: Judge<'j>,
}

/// Runs a primal-dual method from `v`, and returns the average and the last `v`.
pub(super) fn run(
    level: &Level<'_>,
    reg: f64,
    v: &[f64],
    tol: f64,
    engine: &mut Engine<'_>,
    judge: Judge<'_>,
) -> Result<(Average, Vec<f64>, Status)> {
    if !level.is_balanced() || !level.comm.is_serial() {
        return Err(Error::invalid(
            "method",
            "the paper's averaged plan needs a balanced problem in one process",
        ));
    }
    let (rows, columns) = level.cost.shape();
    // The average, a rounded copy, and the best such copy as a sparse matrix.
    check::room(
        "the averaged plan",
        5.0 * rows as f64 * columns as f64,
        "use the default method, which stores none",
    )?;
    let mut kernel = level.cost.kernel(reg)?;
    kernel.set_control(&engine.control().with_grace(std::time::Duration::MAX));
    let joint = Joint::new(&mut kernel, &level.source, &level.target);
    let average = Average {
        entries: vec![0.0; rows * columns],
        row_sums: vec![0.0; rows],
        column_sums: vec![0.0; columns],
    };
    let mut problem = Averaging { joint, level, reg, average, latest: None, begun: false, judge };
    let mut point = [&vec![0.0; rows], v].concat();
    let status = engine.run(&mut problem, &mut point, tol)?;
    Ok((problem.average, point.split_off(rows), status))
}

impl Averaging<'_, '_> {
    fn add(&mut self, point: &[f64], share: f64) {
        let (Some((row_sums, gradient)), average) = (&self.latest, &mut self.average) else {
            return;
        };
        let (rows, target) = (row_sums.len(), &self.level.target);
        write_rows(
            &self.level.cost,
            self.reg,
            &point[rows..],
            0,
            &mut average.entries,
            &|row, sum, weights, out| {
                let factor = share * row_sums[row] / sum;
                out.iter_mut()
                    .zip(weights)
                    .for_each(|(out, weight)| *out += factor * weight - share * *out);
            },
        );
        average
            .row_sums
            .iter_mut()
            .zip(row_sums)
            .for_each(|(mean, sum)| *mean += share * (sum - *mean));
        for ((mean, excess), weight) in
            average.column_sums.iter_mut().zip(&gradient[rows..]).zip(target)
        {
            *mean += share * (excess + weight - *mean);
        }
    }
}

impl Problem for Averaging<'_, '_> {
    fn blocks(&self) -> Vec<usize> {
        self.joint.blocks()
    }

    fn evaluate(&mut self, point: &[f64], gradient: &mut [f64]) -> Result<f64> {
        self.joint.evaluate(point, gradient)
    }

    fn minimize_block(&mut self, block: usize, point: &mut [f64]) -> Result<Option<f64>> {
        self.joint.minimize_block(block, point)
    }

    fn error(&mut self, point: &[f64], gradient: &[f64]) -> Result<f64> {
        self.latest = Some((self.joint.row_sums(), gradient.to_vec()));
        // Until a step is taken the average is this one plan. So it is at an optimal point, where
        // the steps to come would all add that plan, if rounding let them.
        if !self.begun || simd::absolute_sum(gradient) <= OPTIMAL {
            self.add(point, 1.0);
        }
        Ok((self.judge)(&self.average, &point[self.level.source.len()..]))
    }

    fn accumulate(&mut self, point: &[f64], share: f64) -> Result<()> {
        self.begun = true;
        self.add(point, share);
        Ok(())
    }
}
