use laasie_tests::seeds::for_seeds;
use laasie_tests::simulation::{Tally, simulate};

#[test]
fn the_guarantees_hold_in_simulation() {
    let mut tally = Tally::new();
    for_seeds(2000, |rng| simulate(rng, &mut tally));
    let expected = [
        "advance from an old watch",
        "automaton's update",
        "automaton's update left for later",
        "checkpoint",
        "compose",
        "compose text",
        "crash",
        "cut in mid catch-up",
        "delete",
        "erase",
        "extended entry",
        "masked replay",
        "masked snapshot",
        "refusal",
        "replay",
        "replica before the checkpoint",
        "replica from another history",
        "replica in a hole",
        "resolve",
        "restore",
        "snapshot",
        "unknown outcome",
    ];
    for what in expected {
        assert!(tally.get(what) > Some(&0), "the simulation never met: {what}\n{tally:#?}");
    }
}
