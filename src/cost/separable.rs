//! One side's grid, and the Kronecker-factored kernel between two.

use std::cell::RefCell;
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::cloud::Cloud;
use super::kind::Factored;
use crate::simd::{self, AxisKernel, AxisScratch, Norm, WIDTH};

/// Multiply-adds in an axis's product, below which it stays on one thread.
const PARALLEL_WORK: usize = 1 << 19;
/// The spread of `C/γ` within a far tile that the block length aims at. More makes longer, faster
/// blocks, and more sums that underflow and are redone.
const TILE_SPREAD: f64 = 600.0;

#[derive(PartialEq)]
pub(crate) struct Cells {
    /// The cells' positions along each axis. Cells are numbered with the last axis fastest.
    pub axes: Vec<Vec<f64>>,
    /// The cells in use, in rising order. `None` is all of them.
    pub kept: Option<Vec<u32>>,
}

impl Cells {
    pub fn cells(&self) -> usize {
        self.axes.iter().map(Vec::len).product()
    }

    pub fn len(&self) -> usize {
        self.kept.as_ref().map_or(self.cells(), Vec::len)
    }

    fn cell(&self, at: usize) -> usize {
        self.kept.as_ref().map_or(at, |kept| kept[at] as usize)
    }

    /// The widest step between neighbours.
    pub fn spacing(&self) -> f64 {
        self.axes.iter().filter_map(|axis| Some(axis.get(1)? - axis[0])).fold(0.0, f64::max)
    }

    pub fn pick(&self, chosen: &[u32]) -> Self {
        let kept = chosen.iter().map(|&at| self.cell(at as usize) as u32);
        let kept = (chosen.len() < self.cells()).then(|| kept.collect());
        Self { axes: self.axes.clone(), kept }
    }

    pub fn cloud(&self) -> Cloud {
        let mut coordinates = vec![0.0; self.len() * self.axes.len()];
        for (at, point) in coordinates.chunks_exact_mut(self.axes.len()).enumerate() {
            let mut rest = self.cell(at);
            for (x, axis) in point.iter_mut().zip(&self.axes).rev() {
                (*x, rest) = (axis[rest % axis.len()], rest / axis.len());
            }
        }
        Cloud::new(coordinates, self.axes.len())
    }

    /// Merges cells in pairs along every axis, and keeps those that have mass.
    pub fn merge(&self, weights: &[f64]) -> (Self, Vec<f64>) {
        let mean = |pair: &[f64]| pair.iter().sum::<f64>() / pair.len() as f64;
        let axes = self.axes.iter().map(|axis| axis.chunks(2).map(mean).collect()).collect();
        let merged = Self { axes, kept: None };
        let mut masses = vec![0.0; merged.cells()];
        for (at, weight) in weights.iter().enumerate() {
            let (mut rest, mut cell, mut stride) = (self.cell(at), 0, 1);
            for length in self.axes.iter().rev().map(Vec::len) {
                cell += rest % length / 2 * stride;
                (rest, stride) = (rest / length, stride * length.div_ceil(2));
            }
            masses[cell] += weight;
        }
        let kept: Vec<u32> =
            (0..masses.len() as u32).filter(|&at| masses[at as usize] > 0.0).collect();
        masses.retain(|&mass| mass > 0.0);
        (merged.pick(&kept), masses)
    }
}

/// `exp(−C/γ)` for a cost that is a sum over axes: one small kernel for each.
pub(crate) struct Kronecker {
    sides: [Arc<Cells>; 2],
    norm: Norm,
    reg: f64,
    /// The factors of `K` and of `Kᵀ`, each made on first use.
    factors: [OnceLock<Vec<AxisKernel>>; 2],
}

impl Kronecker {
    pub fn new(sides: [Arc<Cells>; 2], norm: Norm, reg: f64) -> Self {
        Self { sides, norm, reg, factors: Default::default() }
    }

    /// One axis's factor, whose energy is `energy(cost)`.
    fn factor(&self, transposed: bool, axis: usize, energy: impl Fn(f64) -> f64) -> AxisKernel {
        let (outputs, inputs) = self.ends(transposed);
        let (to, from) = (&outputs.axes[axis], &inputs.axes[axis]);
        let spread_per_cell = 2.0 * outputs.spacing().max(inputs.spacing()) / self.reg;
        let block =
            [32, 16].into_iter().find(|&block| block as f64 * spread_per_cell < TILE_SPREAD);
        let entry = |i: usize, j: usize| energy(self.norm.between(&to[i..=i], &from[j..=j]));
        AxisKernel::new(to.len(), from.len(), block.unwrap_or(WIDTH), entry)
    }

    fn factors(&self, transposed: bool) -> &[AxisKernel] {
        let transposed = transposed && self.sides[0].axes != self.sides[1].axes;
        self.factors[usize::from(transposed)].get_or_init(|| {
            let axes = 0..self.sides[0].axes.len();
            axes.map(|axis| self.factor(transposed, axis, |cost| cost / self.reg)).collect()
        })
    }

    fn ends(&self, transposed: bool) -> (&Cells, &Cells) {
        (&self.sides[usize::from(transposed)], &self.sides[usize::from(!transposed)])
    }

    /// `outᵢ = maxⱼ (vⱼ − Cᵢⱼ/γ)`
    pub fn max_plus(&self, v: &[f64], out: &mut [f64]) {
        apply(self.factors(false).iter(), self.ends(false), v, out, true, &mut Default::default());
    }
}

impl Factored for Kronecker {
    fn log_apply(&self, transposed: bool, v: &[f64], out: &mut [f64], work: &mut [Vec<f64>; 2]) {
        apply(self.factors(transposed).iter(), self.ends(transposed), v, out, false, work);
    }

    /// `K∘C` is a sum of Kronecker products, each with one factor weighted by its cost.
    fn mean_costs(&self, v: &[f64], log_rows: &[f64], out: &mut [f64]) -> bool {
        let (mut term, mut work) = (vec![0.0; out.len()], Default::default());
        out.fill(0.0);
        for axis in 0..self.sides[0].axes.len() {
            let weighted = self.factor(false, axis, |cost| cost / self.reg - cost.ln());
            let factors = self.factors(false).iter().enumerate();
            let factors = factors.map(|(at, plain)| if at == axis { &weighted } else { plain });
            apply(factors, self.ends(false), v, &mut term, false, &mut work);
            simd::axpy(-1.0, log_rows, &mut term);
            simd::exp(&mut term);
            simd::axpy(1.0, &term, out);
        }
        true
    }
}

/// Each factor contracts the first axis and makes its result the last, so that after all of them
/// the axes are back in order.
fn apply<'k>(
    factors: impl ExactSizeIterator<Item = &'k AxisKernel>,
    (outputs, inputs): (&Cells, &Cells),
    v: &[f64],
    out: &mut [f64],
    hard: bool,
    [from, to]: &mut [Vec<f64>; 2],
) {
    if let Some(kept) = &inputs.kept {
        from.clear();
        from.resize(inputs.cells(), f64::NEG_INFINITY);
        kept.iter().zip(v).for_each(|(&cell, &v)| from[cell as usize] = v);
    }
    let last = factors.len() - 1;
    for (axis, factor) in factors.enumerate() {
        let input = if axis == 0 && inputs.kept.is_none() { v } else { &from[..] };
        if axis == last && outputs.kept.is_none() {
            return contract(factor, input, out, hard);
        }
        to.resize(input.len() / factor.inputs() * factor.outputs(), 0.0);
        contract(factor, input, to, hard);
        std::mem::swap(from, to);
    }
    out.iter_mut().enumerate().for_each(|(at, out)| *out = from[outputs.cell(at)]);
}

fn contract(factor: &AxisKernel, input: &[f64], out: &mut [f64], hard: bool) {
    // Room only: nothing is carried from one call to the next.
    thread_local!(static SCRATCH: RefCell<AxisScratch> = RefCell::default());
    let (lines, strip) = (input.len() / factor.inputs(), WIDTH * factor.outputs());
    let work = |(at, out): (usize, &mut [f64])| {
        SCRATCH.with_borrow_mut(|scratch| {
            simd::axis_pass(factor, &input[at * WIDTH..], lines, out, hard, scratch)
        });
    };
    if out.len() * factor.inputs() < PARALLEL_WORK {
        out.chunks_mut(strip).enumerate().for_each(work);
    } else {
        out.par_chunks_mut(strip).enumerate().for_each(work);
    }
}
