//! The paper's weighted average of plans. It has no factored form, so it is stored whole.

use super::dual::Dual;
use super::instance::Instance;
use super::joint::Joint;
use crate::coupling::plan::write_rows;
use crate::engine::{Engine, Problem};
use crate::entropic::average::Average;
use crate::{Result, Status, check, simd};

/// Gives the averages' stopping error, when also shown the current `v`.
type Judge<'j> = &'j mut dyn FnMut(&[Average], &[f64]) -> f64;

struct Averaging<'j, 'i, 'a> {
    joint: Joint<'j, 'i, 'a>,
    averages: Vec<Average>,
    /// Each plan's row and column sums at the point that is to be added next.
    latest: Vec<[Vec<f64>; 2]>,
    begun: bool,
    judge: Judge<'j>,
}

/// Runs a primal-dual method from `v`, which it moves, and returns each measure's average.
pub(super) fn run(
    dual: &mut Dual<'_, '_>,
    v: &mut [f64],
    tol: f64,
    engine: &mut Engine<'_>,
    judge: Judge<'_>,
) -> Result<(Vec<Average>, Status)> {
    let (instance, width) = (dual.instance, dual.instance.width());
    let rows = || instance.measures.iter().map(|measure| measure.masses.len());
    // The averages, a rounded copy, and the best such copy as sparse matrices.
    instance.comm.all_ok(check::room(
        "the averaged plans",
        5.0 * rows().sum::<usize>() as f64 * width as f64,
        "use the default method, which stores none",
    ))?;
    let latest: Vec<_> = rows().map(|rows| [vec![0.0; rows], vec![0.0; width]]).collect();
    let empty = |[row_sums, column_sums]: [Vec<f64>; 2]| Average {
        entries: vec![0.0; row_sums.len() * width],
        row_sums,
        column_sums,
    };
    let (joint, averages) = (Joint::new(dual), latest.iter().cloned().map(empty).collect());
    let mut point = joint.extend(v);
    let mut problem = Averaging { joint, averages, latest, begun: false, judge };
    let status = engine.run(&mut problem, &mut point, tol)?;
    v.copy_from_slice(&point[..v.len()]);
    Ok((problem.averages, status))
}

impl Instance<'_, '_> {
    /// The mean of the averages' column sums, and their marginal error.
    pub fn compare(&self, averages: &[Average]) -> (Vec<f64>, f64) {
        let mean = self.mean_vector(averages.iter().map(|average| &average.column_sums[..]));
        let pairs = averages.iter().zip(&self.measures);
        let [error] = self.mean(pairs.map(|(plan, measure)| [plan.error(&measure.masses, &mean)]));
        (mean, error)
    }
}

impl Averaging<'_, '_, '_> {
    fn add(&mut self, point: &[f64], share: f64) {
        let Dual { instance, reg, .. } = *self.joint.dual;
        let blend = |means: &mut [f64], factor: f64, values: &[f64]| {
            means
                .iter_mut()
                .zip(values)
                .for_each(|(mean, x)| *mean += share * (factor * x - *mean));
        };
        for (at, v) in point.chunks(instance.width()).take(self.averages.len()).enumerate() {
            let (average, [rows, columns]) = (&mut self.averages[at], &self.latest[at]);
            let write = |row: usize, sum: f64, weights: &[f64], out: &mut [f64]| {
                blend(out, rows[row] / sum, weights)
            };
            write_rows(&instance.measures[at].cost, reg, v, 0, &mut average.entries, &write);
            blend(&mut average.row_sums, 1.0, rows);
            blend(&mut average.column_sums, 1.0, columns);
        }
    }
}

impl Problem for Averaging<'_, '_, '_> {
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
        for (sums, part) in self.latest.iter_mut().zip(&self.joint.dual.parts) {
            sums[0].copy_from_slice(&part.marginals.log_rows);
            sums[1].copy_from_slice(&part.marginals.log_columns);
            sums.iter_mut().for_each(|logs| simd::exp(logs));
        }
        // Until a step is taken, or if this point is optimal, the average is this one plan.
        if !self.begun || self.joint.error(point, gradient)? < 1e-14 {
            self.add(point, 1.0);
        }
        Ok((self.judge)(&self.averages, &point[..self.joint.dual.instance.size()]))
    }

    fn infeasible(&mut self, point: &[f64], gradient: &[f64]) -> Result<bool> {
        self.joint.infeasible(point, gradient)
    }

    fn accumulate(&mut self, point: &[f64], share: f64) -> Result<()> {
        self.begun = true;
        self.add(point, share);
        Ok(())
    }

    fn dot(&self, left: &[f64], right: &[f64]) -> f64 {
        self.joint.dot(left, right)
    }

    fn passes(&self) -> Option<u64> {
        self.joint.passes()
    }
}
