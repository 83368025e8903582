//! Runs a property on many seeds, and names the one that fails.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use fastrand::Rng;

/// `LAASIE_SEED=n` runs that seed alone. `LAASIE_SEED_FACTOR=n` runs n times as many.
pub fn for_seeds(count: u64, property: impl FnMut(&mut Rng)) {
    let variable = |name| std::env::var(name).ok().map(|value| value.parse::<u64>().expect(name));
    match variable("LAASIE_SEED") {
        Some(seed) => for_each_seed(seed..seed + 1, property),
        None => for_each_seed(0..count * variable("LAASIE_SEED_FACTOR").unwrap_or(1), property),
    }
}

pub fn for_each_seed(seeds: Range<u64>, mut property: impl FnMut(&mut Rng)) {
    for seed in seeds {
        let outcome = catch_unwind(AssertUnwindSafe(|| property(&mut Rng::with_seed(seed))));
        assert!(outcome.is_ok(), "failed on seed {seed}; run it alone with LAASIE_SEED={seed}");
    }
}
