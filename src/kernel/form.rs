//! The forms that a kernel takes, and the estimates of time by which it picks one.

use super::stored::{Layout, Stored};
use super::{Cost, Scan};
use crate::control::{Claim, MODEST, TRIFLE};
use crate::cost::kind::Factored;
use crate::simd::{self, SINGLE_FLOOR};

/// A core's nanoseconds in a pass: for a stored byte of a dense kernel, for a sparse entry, and for
/// an entry that is computed from near points, or from any other cost.
const BYTE_TIME: f64 = 0.07;
const SPARSE_TIME: f64 = 1.4;
const NEAR_TIME: f64 = 1.5;
const FAR_TIME: f64 = 3.0;
/// The same for each pair that matters to a lattice, which counts fewer than a tree computes.
const PAIR_TIME: f64 = 2.5;
/// A core's nanoseconds to store an entry, over the passes that a stage usually takes.
const STORING_TIME: f64 = 0.3;
/// Entries are stored as `f32` if sums need be no more accurate than this.
pub(super) const SINGLE_ACCURACY: f64 = 5e-9;
/// A large kernel is stored at once only if a pass gains this much, and this share of it fits.
const WORTH_STORING: f64 = 1.25;
const MOSTLY: f64 = 0.75;
/// After this many passes, a solve is long enough for a smaller share to pay. After as many at
/// one `γ`, it is slow enough for Newton steps, which need the entries.
const PATIENCE: u64 = 16;
/// Room for the error in an estimate of the entries that matter.
const HEADROOM: f64 = 1.3;

/// Where a pass gets its entries.
pub(super) enum Form {
    /// From small factors: those of a grid's axes, or of a low-rank kernel.
    Factored(Box<dyn Factored>),
    /// From memory, dense or truncated, with a potential absorbed. The first pass fills it. The rows
    /// that the budget leaves out are computed on the fly.
    Stored(Box<Stored>),
    /// From the lattice of midpoints between two clouds.
    Lattice,
    /// From the cost, because they would not fit or not pay.
    OnTheFly,
}

/// The passes that a kernel has made.
#[derive(Clone, Copy, Default)]
pub(super) struct Age {
    pub total: u64,
    pub at_this_reg: u64,
}

impl Age {
    /// Whether a form that was chosen for a short solve is to be chosen again.
    pub fn is_milestone(self) -> bool {
        self.total == PATIENCE || self.is_slow() && self.at_this_reg.is_power_of_two()
    }

    fn is_slow(self) -> bool {
        self.at_this_reg >= PATIENCE
    }
}

/// What to store.
#[derive(Clone, Copy)]
pub(super) struct Storage {
    pub layout: Layout,
    /// How many rows, from the first place on.
    pub rows: usize,
    /// About how many entries they have, and the bytes that those may take.
    pub entries: f64,
    pub bytes: f64,
}

/// What the choice of a form rests on.
pub(super) struct Choice<'c> {
    pub cost: &'c Cost<'c>,
    pub claim: &'c Claim,
    pub age: Age,
    pub accuracy: f64,
    /// The bytes that the kernel holds now.
    pub held: f64,
}

/// A core's nanoseconds for a product that is computed on the fly, if so many pairs matter.
pub(super) fn time_on_the_fly(pairs: f64) -> f64 {
    PAIR_TIME * pairs
}

/// The same for a pass over single entries, of which there are `all`, in the better of two forms.
pub(super) fn time_by_entries(
    all: f64,
    pairs: f64,
    accuracy: f64,
    fits: &dyn Fn(f64) -> bool,
) -> f64 {
    let size = if accuracy < SINGLE_ACCURACY { 8.0 } else { 4.0 };
    let dense =
        if fits(size * all) { (BYTE_TIME * size + STORING_TIME) * all } else { f64::INFINITY };
    dense.min(time_on_the_fly(pairs))
}

impl Choice<'_> {
    /// What to store when about `kept` entries are within the scan's cutoff, if anything.
    pub fn storage(&self, scan: &Scan<'_>, kept: f64) -> Option<Storage> {
        let (all, bias) = (self.cost.entries(), scan.bias.unwrap_or_default());
        let single = self.accuracy >= SINGLE_ACCURACY
            && scan.cutoff + simd::extremes(bias).1 < -SINGLE_FLOOR;
        let (layout, size) = if single { (Layout::Single, 4.0) } else { (Layout::Double, 8.0) };
        let near = self.cost.near_points().is_some();
        let fly = if near { NEAR_TIME * kept } else { FAR_TIME * all };
        let candidates = [
            (layout, all, size * all, BYTE_TIME * size * all),
            (Layout::Sparse, kept, HEADROOM * 12.0 * kept, SPARSE_TIME * kept),
        ];
        let offers = candidates.map(|(layout, entries, wanted, time)| {
            let share = if wanted > 0.0 { self.grant(wanted) / wanted } else { 1.0 };
            let (whole, gain) = (share >= 1.0, fly / (share * time + (1.0 - share) * fly));
            let pays = match gain >= WORTH_STORING {
                true => share >= MOSTLY || self.age.total >= PATIENCE,
                false => whole && (wanted <= HEADROOM * MODEST || self.age.is_slow()),
            };
            let rows = (share * self.cost.shape().0 as f64) as usize;
            let bytes = self.grant((2.0 * wanted).max(TRIFLE / 2.0));
            (pays && rows > 0)
                .then_some((gain, Storage { layout, rows, entries: share * entries, bytes }))
        });
        let best = offers.into_iter().flatten().reduce(|a, b| if a.0 > b.0 { a } else { b });
        best.map(|(_, storage)| storage)
    }

    pub fn grant(&self, wanted: f64) -> f64 {
        self.claim.grant(wanted, self.held, self.cost.kind().is_stored())
    }
}
