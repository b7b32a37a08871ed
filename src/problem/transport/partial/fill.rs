//! Water-filling: scaling masses to a total of 1, with none above its cap.

/// The `μ` for which `Σ min(capsⱼ, exp(logsⱼ + μ)) = 1`, or the least that fills every cap if those
/// total no more. It takes linear time, by halving the list of the `μ` at which each cap is reached.
pub(super) fn level(logs: &[f64], caps: &Caps) -> f64 {
    let reached = caps.logs.iter().zip(logs).map(|(cap, log)| cap - log);
    let mut open: Vec<(f64, f64)> =
        reached.zip(caps.masses.iter().copied()).filter(|pair| pair.0.is_finite()).collect();
    let (mut open, mut least) = (&mut open[..], f64::NEG_INFINITY);
    // The total of the caps that are surely reached, and the log of what the others have at `μ = 0`.
    let (mut full, mut log_free) = (0.0, f64::NEG_INFINITY);
    while !open.is_empty() {
        let (below, &mut (level, cap), above) =
            open.select_nth_unstable_by(open.len() / 2, |a, b| a.0.total_cmp(&b.0));
        let filled: f64 = below.iter().map(|pair| pair.1).sum();
        let rising: f64 = above.iter().map(|(own, cap)| cap * (level - own).exp()).sum();
        let free = cap + rising + (level + log_free).exp();
        if full + filled + free > 1.0 {
            (log_free, open) = (free.ln() - level, below);
        } else {
            (full, least, open) = (full + filled + cap, level, above);
        }
    }
    least.max(if log_free.is_finite() { (1.0 - full).ln() - log_free } else { f64::MIN })
}

/// One side's weights, over the mass that is to move.
pub(super) struct Caps {
    pub masses: Vec<f64>,
    pub logs: Vec<f64>,
}

impl Caps {
    pub fn new(masses: Vec<f64>) -> Self {
        Self { logs: masses.iter().map(|mass| mass.ln()).collect(), masses }
    }

    /// Turns `logs` into those of the masses at their [`level`], which it returns.
    pub fn fill(&self, logs: &mut [f64]) -> f64 {
        let level = level(logs, self);
        logs.iter_mut().zip(&self.logs).for_each(|(log, cap)| *log = cap.min(*log + level));
        level
    }
}
