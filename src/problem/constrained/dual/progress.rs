//! When to look for a proof of infeasibility.
//!
//! The engine takes a falling value for progress, but the dual of an infeasible problem falls for
//! ever. So the stall rule is applied here to the error alone.

use crate::control::Stall;

/// Each look comes this many times later than the one before, so all of them cost little.
const SPACING: f64 = 1.2;

#[derive(Default)]
pub(super) struct Progress {
    /// Errors seen in this stage, and the least norm.
    pub probes: u64,
    least: Option<f64>,
    pub stall: Stall,
    /// The probe and the least norm at the last look.
    looked: Option<(u64, f64)>,
}

impl Progress {
    /// Takes in an error and the norm of the gradient. Returns whether it is time for a look: the norm
    /// has not halved since the last, at least `interval` probes ago.
    pub fn record(&mut self, error: f64, norm: f64, interval: u64) -> bool {
        self.probes += 1;
        // A relative error stays near 1 while a far start comes closer, and a norm ignores small rows.
        self.stall.record((norm * error).sqrt(), None);
        let least = *self.least.insert(self.least.map_or(norm, |least| least.min(norm)));
        let (probe, before) = *self.looked.get_or_insert((self.probes, least));
        if self.probes < (probe + interval).max((SPACING * probe as f64) as u64) {
            return false;
        }
        self.looked = Some((self.probes, least));
        least > before / 2.0
    }
}
