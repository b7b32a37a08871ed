//! Putting a team's members in order, so that they can join their parts of a list.

use std::hash::{BuildHasher, DefaultHasher, Hasher, RandomState};
use std::ops::Range;

use super::Communicator;

/// Each half of a member's key has this many bits, so that the whole is exact in an `f64`.
const KEY_BITS: u32 = 26;

/// A member's place in a team.
#[derive(Clone, Copy)]
pub(crate) struct Seat {
    pub rank: usize,
    pub size: usize,
}

impl Seat {
    /// This member's part of `length` items that are dealt out evenly.
    pub fn part(self, length: usize) -> Range<usize> {
        length * self.rank / self.size..length * (self.rank + 1) / self.size
    }
}

impl Communicator<'_> {
    /// Puts the members in order. A [`Team`](super::Team) has no ranks, so it goes by a hash of
    /// their `data`, which makes a solve repeatable, and among equals by lot.
    pub fn seat(&self, data: &[f64]) -> Seat {
        let mut hasher = DefaultHasher::new();
        data.iter().take(256).for_each(|value| hasher.write_u64(value.to_bits()));
        let (size, half) = (self.sum([1.0])[0] as usize, |bits: u64| bits >> (64 - KEY_BITS));
        loop {
            let key =
                (half(hasher.finish()) << KEY_BITS | half(RandomState::new().hash_one(0))) as f64;
            let (mut rank, mut ceiling) = (0, f64::INFINITY);
            for _ in 0..size {
                [ceiling] = self.max([if key < ceiling { key } else { -1.0 }]);
                rank += usize::from(ceiling > key);
            }
            // Otherwise two have drawn the same lot.
            if ceiling >= 0.0 {
                return Seat { rank, size };
            }
        }
    }

    /// All members' values in the order of their seats, and where this member's lie.
    pub fn concatenate(&self, seat: Seat, own: &[f64]) -> (Vec<f64>, Range<usize>) {
        let lengths = self.widen(&[own.len() as f64], seat.rank, seat.size);
        let total = |lengths: &[f64]| lengths.iter().sum::<f64>() as usize;
        let first = total(&lengths[..seat.rank]);
        (self.widen(own, first, total(&lengths)), first..first + own.len())
    }

    /// The list of this `length` of which each member has a part. This one's begins at `first`.
    pub fn widen(&self, own: &[f64], first: usize, length: usize) -> Vec<f64> {
        let mut whole = vec![0.0; length];
        whole[first..][..own.len()].copy_from_slice(own);
        self.sum_all(&mut whole);
        whole
    }
}
