//! The memory that a solve's kernels may store their entries in, and each kernel's share of it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::memory;

/// Bytes that are taken without a second thought, unless a budget is set.
pub(crate) const MODEST: f64 = 256.0 * 1048576.0;
/// Bytes for which asking the system would take longer than a small solve.
pub(crate) const TRIFLE: f64 = 8.0 * 1048576.0;
/// By default a solve takes this share of the process's limit. A team's members may be many to a
/// machine, and take less.
const FAIR_SHARE: f64 = 1.0 / 4.0;
const TEAM_SHARE: f64 = 1.0 / 16.0;
/// The limit that is assumed where the system does not say.
const USUAL_LIMIT: f64 = 8.0 * 1024.0 * 1048576.0;

#[derive(Clone, Default)]
pub(crate) struct Budget {
    /// In bytes, as the caller set it.
    setting: Option<f64>,
    team: bool,
    /// The entries of all kernels that have a claim.
    claimed: Arc<AtomicU64>,
}

/// A kernel's share of the budget, in proportion to its entries. It depends on which kernels there
/// are, and not on the order in which they ask, so it is the same on any number of threads.
pub(crate) struct Claim {
    budget: Budget,
    entries: u64,
}

impl Budget {
    pub fn new(setting: Option<f64>, team: bool) -> Self {
        Self { setting, team, claimed: Arc::default() }
    }

    pub fn claim(&self, entries: f64) -> Claim {
        // The cap keeps the total of any number of kernels in range.
        let entries = entries.clamp(1.0, 1e13) as u64;
        self.claimed.fetch_add(entries, Relaxed);
        Claim { budget: self.clone(), entries }
    }
}

impl Claim {
    /// How many of the `wanted` bytes the kernel may have, if it holds `held` of them already.
    /// A kernel that `mirrors` a stored cost at most doubles the caller's memory, so by default
    /// only the system limits it.
    pub fn grant(&self, wanted: f64, held: f64, mirrors: bool) -> f64 {
        let Budget { setting, team, claimed } = &self.budget;
        let share = self.entries as f64 / claimed.load(Relaxed) as f64;
        let allowed = match *setting {
            Some(bytes) => share * bytes,
            None if mirrors || wanted < TRIFLE => wanted,
            None => {
                let limit = Some(memory::limit()).filter(|limit| limit.is_finite());
                let fair =
                    limit.unwrap_or(USUAL_LIMIT) * if *team { TEAM_SHARE } else { FAIR_SHARE };
                (share * fair).max(MODEST.min(fair))
            }
        };
        let granted = wanted.min(allowed);
        // A fifth of what is free is left for the solver's vectors.
        if granted < TRIFLE || memory::fits(1.25 * (granted - held)) {
            return granted;
        }
        held + (memory::available().min(granted - held)) / 2.0
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.budget.claimed.fetch_sub(self.entries, Relaxed);
    }
}
