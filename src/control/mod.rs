//! What spans a solve: how it ends, its clock and interrupt, its count of passes, its team of
//! processes, its memory, and the rule by which it gives up.

mod budget;
pub(crate) mod check;
mod handle;
pub mod memory;
mod seat;
mod stall;
mod status;
mod team;

pub(crate) use budget::{Budget, Claim, MODEST, TRIFLE};
pub use handle::Control;
pub(crate) use handle::Interrupt;
pub(crate) use seat::Seat;
pub(crate) use stall::{Stall, noise};
pub use status::Status;
pub(crate) use team::Communicator;
pub use team::Team;
