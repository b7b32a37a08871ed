//! The one rule by which a loop gives up: nothing has fallen for a long time.

/// An error below this share of the last milestone is progress.
const PROGRESS: f64 = 0.98;
/// Differences of a value below this share of its size are taken for rounding.
const VALUE_NOISE: f64 = 1e-14;

/// How far a computed value of this size may be from the true one.
pub(crate) fn noise(value: f64) -> f64 {
    VALUE_NOISE * value.abs()
}

/// Watches a loop's error, and its value if that is sure to fall while there is more to gain.
#[derive(Clone, Debug)]
pub(crate) struct Stall {
    rounds: u64,
    /// The error and the value at the last progress in each, and the round of the later.
    error: f64,
    value: f64,
    milestone: u64,
}

impl Default for Stall {
    fn default() -> Self {
        Self { rounds: 0, error: f64::INFINITY, value: f64::INFINITY, milestone: 0 }
    }
}

impl Stall {
    pub fn record(&mut self, error: f64, value: Option<f64>) {
        self.rounds += 1;
        if error < PROGRESS * self.error {
            (self.error, self.milestone) = (error, self.rounds);
        }
        if let Some(value) = value.filter(|&value| value + noise(value) < self.value) {
            (self.value, self.milestone) = (value, self.rounds);
        }
    }

    /// Rounds since the last progress.
    pub fn idle_rounds(&self) -> u64 {
        self.rounds - self.milestone
    }

    /// The idle rounds over those allowed, which are `patience`, or half of those before if that is
    /// more. Above 1, the loop has stalled.
    pub fn idleness(&self, patience: u64) -> f64 {
        self.idle_rounds() as f64 / patience.max(self.milestone / 2).max(1) as f64
    }
}
