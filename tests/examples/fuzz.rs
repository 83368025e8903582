//! libFuzzer on the target that `TARGET` names. `tests/fuzz` builds and runs it.

#![no_main]

use std::sync::LazyLock;

use laasie_tests::fuzz;

static NAME: LazyLock<String> = LazyLock::new(|| std::env::var("TARGET").expect("TARGET"));

fn seed_the_corpus() {
    let (corpus, mut rng) = (std::env::var("CORPUS").expect("CORPUS"), fastrand::Rng::with_seed(0));
    (0..300)
        .for_each(|n| std::fs::write(format!("{corpus}/seed{n}"), fuzz::example(&NAME, &mut rng)).unwrap());
}

libfuzzer_sys::fuzz_target!(init: seed_the_corpus(), |text: &str| fuzz::target(&NAME)(text));
