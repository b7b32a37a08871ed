//! What every entropic problem shares.

pub(crate) mod schedule;
