//! The compactor's invariant, on random logs that are compacted again and again as they grow.

use barql::Value;
use compactor::{Entry, Rule, Time, Timestamp, Timestamps, Window, plan, replay};
use laasie_tests::random::Random;
use laasie_tests::seeds::for_seeds;

#[test]
fn a_chain_of_plans_is_recoverable_from_every_timestamp_outside_its_holes() {
    let (mut rules, mut holes_made) = (std::collections::BTreeMap::<Rule, u32>::new(), 0);
    for_seeds(3000, |rng| {
        let mut random = Random::new(rng);
        let hot = [random.path(true), random.path(false), random.path(false)];
        let mut states = vec![if random.one_in(2) { random.document() } else { Value::empty() }];
        let (mut log, mut holes) = (Vec::new(), Timestamps::default());
        for _ in 0..3 {
            let taken = Timestamp(states.len() as u64 - 1);
            for _ in 0..10 {
                let update =
                    random.update_near(&hot, &states[states.len().saturating_sub(1 + states.len() % 3)]);
                if let Ok(state) = update.apply(states.last().unwrap()) {
                    log.push(Entry {
                        written: None,
                        timestamp: Timestamp(states.len() as u64),
                        time: Time(0),
                        author: "".into(),
                        update,
                    });
                    states.push(state);
                }
            }
            let all = || (0..states.len() as u64).map(Timestamp);
            let protected: Timestamps = all().filter(|_| random.one_in(8)).map(|t| t..t.next()).collect();
            let (start, state, resolve) = (Timestamp::ZERO, states[0].clone(), random.one_in(3));
            let shown = |log: &[Entry]| {
                log.iter().map(|e| format!("\n{} {}", e.timestamp, e.update)).collect::<String>()
            };
            let window =
                Window { start, state, entries: &log, taken, holes: &holes, protected: &protected, resolve };
            let plan =
                plan(&window).unwrap_or_else(|error| panic!("{error}, on {}:{}", states[0], shown(&log)));

            for t in all() {
                if plan.holes.contains(t) {
                    assert!(holes.contains(t) || !protected.contains(t), "a hole covers protected {t}");
                    holes_made += 1;
                    continue;
                }
                let replayed =
                    replay(states[t.0 as usize].clone(), plan.entries.iter().filter(|e| e.timestamp > t));
                assert_eq!(
                    replayed.ok().as_ref(),
                    states.last(),
                    "from {t}:{}\nbecame{}",
                    shown(&log),
                    shown(&plan.entries)
                );
            }
            plan.rewrites.iter().for_each(|rewrite| *rules.entry(rewrite.rule).or_default() += 1);
            (log, holes) = (plan.entries, plan.holes);
        }
    });
    assert!(
        rules.len() == 3 && rules.values().all(|&count| count > 1000) && holes_made > 1000,
        "{rules:?}, {holes_made}"
    );
}
