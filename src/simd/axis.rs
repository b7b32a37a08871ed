//! The leaf of a grid kernel: `outᵢ = ln Σⱼ exp(inⱼ − energyᵢⱼ)` along one axis, for eight lines.
//!
//! The axis is cut into blocks. Each block of the input and each tile of the kernel is scaled to a
//! largest entry of 1, so a tile is a plain matrix product and only the scales are logarithms.
//! Tiles that cannot change a sum are skipped. A sum that underflows is redone term by term,
//! over the inputs that can matter.

use std::ops::Range;

use super::lanes::{LEAST_EXPONENT, Lanes, WIDTH};

type Line = [f64; WIDTH];

/// Stands for `ln 0` where two such are subtracted.
const VOID: f64 = -1e300;
/// A scaled sum above this has lost nothing to underflow.
const LEAST_SUM: f64 = 1e-280;
/// Tiles whose scale is within this of the largest are taken first, to size up the sums.
const NEAR: f64 = 12.0;
/// A tile this far below the least sum adds less than a rounding error.
const NEGLIGIBLE: f64 = 38.0;

/// One axis's factor of the kernel.
pub(crate) struct AxisKernel {
    outputs: usize,
    inputs: usize,
    block: usize,
    /// `C/γ`, output by input.
    energies: Vec<f64>,
    /// Each tile's least energy.
    floors: Vec<f64>,
    /// `exp(floor − energy)`: by tile, then by eight outputs, then by input.
    tiles: Vec<f64>,
}

/// Room for [`axis_pass`].
#[derive(Default)]
pub(crate) struct AxisScratch {
    logs: super::Aligned<f64>,
    scaled: super::Aligned<f64>,
    tops: Vec<Line>,
    sums: Vec<Line>,
}

impl AxisKernel {
    /// `block` is a multiple of eight. Any is correct; one too long for `γ` is slow.
    pub fn new(
        outputs: usize,
        inputs: usize,
        block: usize,
        energy: impl Fn(usize, usize) -> f64,
    ) -> Self {
        let mut energies = Vec::with_capacity(outputs * inputs);
        for i in 0..outputs {
            energies.extend((0..inputs).map(|j| energy(i, j)));
        }
        let across = inputs.div_ceil(block);
        let mut floors = Vec::new();
        let mut tiles = vec![f64::INFINITY; outputs.div_ceil(block) * across * block * block];
        for (number, tile) in tiles.chunks_exact_mut(block * block).enumerate() {
            let (top, left) = (number / across * block, number % across * block);
            for i in 0..block.min(outputs - top) {
                for j in 0..block.min(inputs - left) {
                    tile[(i / WIDTH * block + j) * WIDTH + i % WIDTH] =
                        energies[(top + i) * inputs + left + j];
                }
            }
            let floor = super::extremes(tile).0.min(-VOID);
            tile.iter_mut().for_each(|entry| *entry = floor - *entry);
            super::exp(tile);
            floors.push(floor);
        }
        Self { outputs, inputs, block, energies, floors, tiles }
    }

    pub fn outputs(&self) -> usize {
        self.outputs
    }

    pub fn inputs(&self) -> usize {
        self.inputs
    }

    /// One output's energies, for these inputs.
    #[inline(always)]
    fn row(&self, output: usize, inputs: &Range<usize>) -> &[f64] {
        &self.energies[output * self.inputs..][inputs.clone()]
    }
}

/// Entry `j` of line `c` is `input[j·stride + c]`. The results fill `out` line by line. With
/// `hard`, the maximum takes the place of the soft one.
#[inline(always)]
pub(super) fn axis_pass<L: Lanes>(
    kernel: &AxisKernel,
    input: &[f64],
    stride: usize,
    out: &mut [f64],
    hard: bool,
    scratch: &mut AxisScratch,
) {
    let AxisKernel { outputs, inputs, block, .. } = *kernel;
    let lines = out.len() / outputs;
    let logs = scratch.logs.resize(inputs * WIDTH).as_chunks_mut::<WIDTH>().0;
    for (j, line) in logs.iter_mut().enumerate() {
        let from = &input[j * stride..][..lines];
        *line =
            from.first_chunk().copied().unwrap_or(L::load_tail(from, f64::NEG_INFINITY).array());
    }
    let mut write = |i: usize, values: Line| {
        for (line, value) in values.into_iter().enumerate().take(lines) {
            out[line * outputs + i] = value;
        }
    };
    scratch.tops.clear();
    for logs in logs.chunks(block) {
        let mut top = L::splat(VOID);
        for line in logs {
            top = top.max(L::load(line));
        }
        scratch.tops.push(top.array());
    }
    if hard {
        for (band, first) in (0..outputs).step_by(block).enumerate() {
            let span = reach::<L>(kernel, logs, &scratch.tops, band, 0.0);
            for i in first..outputs.min(first + block) {
                write(i, largest::<L>(&logs[span.clone()], kernel.row(i, &span)).array());
            }
        }
        return;
    }

    let scaled = scratch.scaled.resize(inputs * WIDTH).as_chunks_mut::<WIDTH>().0;
    for ((logs, scaled), top) in logs.chunks(block).zip(scaled.chunks_mut(block)).zip(&scratch.tops)
    {
        for (line, scaled) in logs.iter().zip(scaled) {
            *scaled = L::load(line).sub(L::load(top)).exp(LEAST_EXPONENT).array();
        }
    }

    let across = scratch.tops.len();
    for (band, floors) in kernel.floors.chunks_exact(across).enumerate() {
        let count = block.min(outputs - band * block);
        let sums = &mut scratch.sums;
        sums.clear();
        sums.resize(count.next_multiple_of(WIDTH), [0.0; WIDTH]);
        let scale = largest::<L>(&scratch.tops, floors);
        // A line with no mass wants no tile.
        let (void, never) = (L::splat(VOID / 2.0), L::splat(f64::INFINITY));
        let near = scale.if_below(void, never, L::splat(-NEAR));
        let mut wanted = near;
        for first_round in [true, false] {
            for (at, (top, &floor)) in scratch.tops.iter().zip(floors).enumerate() {
                let level = L::load(top).sub(L::splat(floor)).sub(scale);
                if (near.below(level) != 0) == first_round && wanted.below(level) != 0 {
                    let tile =
                        &kernel.tiles[(band * across + at) * block * block..][..block * block];
                    let scaled = &scaled[at * block..inputs.min((at + 1) * block)];
                    add_tile::<L>(tile, block, scaled, level.exp(LEAST_EXPONENT), sums);
                }
            }
            if !first_round || across == 1 {
                break;
            }
            let mut least = never;
            for sum in &sums[..count] {
                least = least.min(L::load(sum));
            }
            wanted = scale.if_below(
                void,
                never,
                least.max(L::splat(LEAST_SUM)).ln().sub(L::splat(NEGLIGIBLE)),
            );
        }
        let (massive, mut span) = (void.below(scale), 0..0);
        for (i, sum) in (band * block..).zip(&sums[..count]) {
            let sum = L::load(sum);
            let value = if sum.below(L::splat(LEAST_SUM)) & massive == 0 {
                scale.if_below(void, L::splat(f64::NEG_INFINITY), sum.ln().add(scale))
            } else {
                if span.is_empty() {
                    span = reach::<L>(kernel, logs, &scratch.tops, band, NEGLIGIBLE);
                }
                log_sum::<L>(&logs[span.clone()], kernel.row(i, &span))
            };
            write(i, value.array());
        }
    }
}

/// The inputs whose terms may come within `margin` of the largest, for any output of a band.
#[inline(always)]
fn reach<L: Lanes>(
    kernel: &AxisKernel,
    logs: &[Line],
    tops: &[Line],
    band: usize,
    margin: f64,
) -> Range<usize> {
    let (block, floors) = (kernel.block, &kernel.floors[band * tops.len()..][..tops.len()]);
    let scale = largest::<L>(tops, floors);
    // The most promising tiles show how large each output's largest term is at least.
    let span = tiles_from::<L>(kernel, tops, floors, scale, scale);
    let mut least = scale;
    for i in band * block..kernel.outputs.min((band + 1) * block) {
        least = least.min(largest::<L>(&logs[span.clone()], kernel.row(i, &span)));
    }
    tiles_from::<L>(kernel, tops, floors, scale, least.sub(L::splat(margin)))
}

/// The inputs from the first tile to the last that may reach `level`, on a line that has mass.
#[inline(always)]
fn tiles_from<L: Lanes>(
    kernel: &AxisKernel,
    tops: &[Line],
    floors: &[f64],
    scale: L,
    level: L,
) -> Range<usize> {
    let (massive, mut span) = (L::splat(VOID / 2.0).below(scale), 0..0);
    for (at, (top, &floor)) in tops.iter().zip(floors).enumerate() {
        if !L::load(top).sub(L::splat(floor)).below(level) & massive != 0 {
            span = if span.is_empty() { at } else { span.start }..at + 1;
        }
    }
    span.start * kernel.block..kernel.inputs.min(span.end * kernel.block)
}

/// `sums += weight · tile · scaled`
#[inline(always)]
fn add_tile<L: Lanes>(tile: &[f64], block: usize, scaled: &[Line], weight: L, sums: &mut [Line]) {
    let panels = tile.as_chunks::<WIDTH>().0.chunks_exact(block);
    for (panel, sums) in panels.zip(sums.as_chunks_mut::<WIDTH>().0) {
        if L::ROOMY {
            add_panel::<L, WIDTH>(panel, 0, scaled, weight, sums);
        } else {
            add_panel::<L, 4>(panel, 0, scaled, weight, sums);
            add_panel::<L, 4>(panel, 4, scaled, weight, sums);
        }
    }
}

#[inline(always)]
fn add_panel<L: Lanes, const ROWS: usize>(
    panel: &[Line],
    first: usize,
    scaled: &[Line],
    weight: L,
    sums: &mut [Line; WIDTH],
) {
    let mut products = [L::splat(0.0); ROWS];
    for (entries, line) in panel.iter().zip(scaled) {
        let line = L::load(line);
        for row in 0..ROWS {
            products[row] = L::splat(entries[first + row]).mul_add(line, products[row]);
        }
    }
    for row in 0..ROWS {
        sums[first + row] = products[row].mul_add(weight, L::load(&sums[first + row])).array();
    }
}

/// `maxⱼ (logsⱼ − energiesⱼ)`
#[inline(always)]
fn largest<L: Lanes>(logs: &[Line], energies: &[f64]) -> L {
    let mut top = L::splat(f64::NEG_INFINITY);
    for (line, &energy) in logs.iter().zip(energies) {
        top = top.max(L::load(line).sub(L::splat(energy)));
    }
    top
}

/// `ln Σⱼ exp(logsⱼ − energiesⱼ)`, term by term.
#[inline(always)]
fn log_sum<L: Lanes>(logs: &[Line], energies: &[f64]) -> L {
    let (top, mut sum) = (largest::<L>(logs, energies).max(L::splat(VOID)), L::splat(0.0));
    for (line, &energy) in logs.iter().zip(energies) {
        let level = L::load(line).sub(L::splat(energy)).sub(top);
        if L::splat(-NEGLIGIBLE).below(level) != 0 {
            sum = sum.add(level.exp(LEAST_EXPONENT));
        }
    }
    sum.ln().add(top)
}
