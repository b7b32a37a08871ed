//! Sums over a measure's weights.

use crate::cost::Cost;
use crate::simd::{self, bulk};

/// A smaller share of the mass is lost in any sum, and its reciprocal may overflow.
pub(crate) const LEAST_SHARE: f64 = 1e-290;
/// Totals this close, relatively, are taken to be equal.
const SAME_TOTAL: f64 = 1e-6;
/// A sample of a cost's rows reads about this many entries, in this many rows at most.
const SAMPLE_ENTRIES: usize = 1 << 21;
const SAMPLE_ROWS: usize = 64;

pub(crate) fn logs(values: &[f64]) -> Vec<f64> {
    let mut logs = values.to_vec();
    simd::ln(&mut logs);
    logs
}

/// The places below `count` to `keep`.
pub(crate) fn places(count: usize, keep: impl Fn(usize) -> bool) -> Vec<u32> {
    (0..count as u32).filter(|&at| keep(at as usize)).collect()
}

/// `ln Σⱼ weightⱼ·exp((potentialⱼ − Cᵢⱼ)/γ)` for each row, or NaN if there is no time for that.
pub(crate) fn log_sums(cost: &Cost<'_>, reg: f64, weights: &[f64], potential: &[f64]) -> Vec<f64> {
    let (mut v, mut out) = (logs(weights), vec![0.0; cost.shape().0]);
    simd::axpy(1.0 / reg, potential, &mut v);
    let outcome = cost.kernel(reg).and_then(|kernel| kernel.log_apply(&v, &mut out));
    outcome.unwrap_or_else(|_| out.fill(f64::NAN));
    out
}

pub(crate) fn same_total(one: f64, other: f64) -> bool {
    (one - other).abs() <= SAME_TOTAL * one.max(other)
}

/// `Σ x ln x`
pub(crate) fn negentropy(masses: &[f64]) -> f64 {
    masses.iter().filter(|&&mass| mass > 0.0).map(|mass| mass * mass.ln()).sum()
}

/// `KL(sums ‖ wanted)` times the `penalty`, and nothing for a side that is exact.
pub(crate) fn penalized(penalty: f64, sums: &[f64], wanted: &[f64]) -> f64 {
    let terms = sums.iter().zip(wanted).map(|(&p, &q)| divergence(p, q));
    if penalty.is_finite() { penalty * terms.sum::<f64>() } else { 0.0 }
}

/// `KL(p ‖ q)` for one entry.
fn divergence(p: f64, q: f64) -> f64 {
    let excess = (p - q) / q;
    match p {
        0.0 => q,
        _ if excess.abs() < 1e-4 => {
            q * excess * excess * (0.5 - excess * (1.0 / 6.0 - excess / 12.0))
        }
        _ => p * (p.ln() - q.max(f64::MIN_POSITIVE).ln()) - p + q,
    }
}

/// `Σ weightⱼ·(exp(xⱼ) − 1 − xⱼ)` for `x = factor·ratios`, with all its digits when `x` is small.
/// `direct(j)` is `weightⱼ·(exp(xⱼ) − 1)`.
pub(crate) fn excess(
    weights: &[f64],
    ratios: &[f64],
    factor: f64,
    direct: impl Fn(usize) -> f64 + Sync,
) -> f64 {
    bulk::sum_chunks(weights.len(), |span| {
        let term = |((at, weight), ratio): ((usize, &f64), &f64)| match factor * ratio {
            x if x.abs() < 1e-3 => weight * x * x * (0.5 + x * (1.0 / 6.0 + x * (1.0 / 24.0))),
            x => direct(at) - weight * x,
        };
        span.clone().zip(&weights[span.clone()]).zip(&ratios[span]).map(term).sum()
    })
}

/// Writes the gradient of an entropic dual, `exp(log_sums) − weights`.
pub(crate) fn misses(log_sums: &[f64], weights: &[f64], out: &mut [f64]) {
    bulk::for_chunks(out, |span, out| {
        out.copy_from_slice(&log_sums[span.clone()]);
        simd::exp(out);
        simd::axpy(-1.0, &weights[span], out);
    });
}

/// Moves one marginal's `scales` so that its sums become its `weights`, where those are positive.
/// Returns the step, and by how much it lowers the dual: `KL(weights ‖ sums)`.
pub(crate) fn rescale(
    weights: &[f64],
    log_weights: &[f64],
    log_sums: &[f64],
    scales: &mut [f64],
) -> (Vec<f64>, f64) {
    let ratio = |(log, sum): (&f64, &f64)| if log.is_finite() { log - sum } else { 0.0 };
    let step: Vec<f64> = log_weights.iter().zip(log_sums).map(ratio).collect();
    simd::axpy(1.0, &step, scales);
    let decrease = excess(weights, &step, -1.0, |at| log_sums[at].exp() - weights[at]);
    (step, decrease)
}

/// `Σ weightⱼ·|xⱼ|`, the size of the terms that cancel in a dual's value.
pub(crate) fn magnitude(weights: &[f64], x: &[f64]) -> f64 {
    weights.iter().zip(x).map(|(weight, x)| weight * x.abs()).sum()
}

/// The curvature for a Newton step on a marginal's `sum`, which is `exp(log_ratio)` times too small.
/// It is the sum itself, unless that is far below what is `wanted`: then the step would be immense,
/// and this is the slope of the secant.
pub fn secant_curvature(sum: f64, wanted: f64, log_ratio: f64) -> f64 {
    if log_ratio > 1e-2 { sum.max((wanted - sum) / log_ratio) } else { sum }
}

/// A few rows of a cost with this many `columns`, at evenly spaced quantiles of their `weights`.
/// Each comes with the share of the mass that it stands for.
pub(crate) fn sample_rows(weights: &[f64], columns: usize) -> Vec<(usize, f64)> {
    let count = (SAMPLE_ENTRIES / columns.max(1)).clamp(4, SAMPLE_ROWS) as f64;
    let (total, mut sum, mut drawn) = (weights.iter().sum::<f64>(), 0.0, 0.0);
    let draw = |(row, weight): (usize, &f64)| {
        sum += weight;
        let draws = (sum / total * count).round() - drawn;
        drawn += draws;
        (draws > 0.0).then_some((row, draws / count))
    };
    weights.iter().enumerate().filter_map(draw).collect()
}
