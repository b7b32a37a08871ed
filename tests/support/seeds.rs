//! Seeded properties. `PROPTEST_CASES` sets how many seeds each one sees, and `SEED` runs one alone.

use std::panic::{AssertUnwindSafe, catch_unwind};

use fastrand::Rng;

/// Checks a property for every seed, and names all that fail.
pub fn for_seeds(property: impl Fn(&mut Rng)) {
    let seeds = match std::env::var("SEED") {
        Ok(seed) => vec![seed.parse().unwrap()],
        Err(_) => (0..u64::from(proptest::test_runner::Config::default().cases)).collect(),
    };
    let fails = |&seed: &u64| {
        let outcome = catch_unwind(AssertUnwindSafe(|| property(&mut Rng::with_seed(seed))));
        outcome.inspect_err(|_| eprintln!("with SEED={seed}")).is_err()
    };
    let failed: Vec<u64> = seeds.into_iter().filter(fails).collect();
    assert!(failed.is_empty(), "{} seeds failed: {failed:?}", failed.len());
}
