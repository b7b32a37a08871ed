//! What every entropic problem shares.
//!
//! | to | use |
//! |---|---|
//! | reach a small `γ` with a dual of your own | [`Anneal`] and an [`Annealer`] |
//! | solve between two marginals, warm, as one step of a larger solve | [`Pair`] |

pub(crate) mod anneal;
pub(crate) mod average;
pub(crate) mod bounds;
pub(crate) mod certify;
pub(crate) mod pair;
pub(crate) mod weights;

pub use anneal::{Anneal, Annealer};
pub use bounds::Gap;
pub use pair::{Pair, Solution};
pub use weights::secant_curvature;

use crate::cost::Cost;
use crate::operator::PARALLEL_ENTRIES;

/// Moves work on a large cost onto the pool, where handing out a pass costs far less than from
/// outside.
pub(crate) fn on_pool<T: Send>(cost: &Cost<'_>, work: impl FnOnce() -> T + Send) -> T {
    if cost.entries() < PARALLEL_ENTRIES as f64 { work() } else { rayon::scope(|_| work()) }
}
