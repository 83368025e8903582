//! How many events a millisecond a monitor and a trigger take, however much they have to remember.

use std::time::Instant;

use automata::{Event, Language, Machine, Program};
use serde_json::{Value as Json, json};

const EVENTS: usize = 2_000_000;
const RUNS: usize = 5;

/// A seat is taken by one user at a time, and is freed only by that user.
const MONITOR: &str = "monitor Seats {
    take(user, seat) -> Taken(user, seat)
    free(user, seat) :: !Taken(user, seat) -> error
    hot Taken(user, seat) { free(user, seat) -> ok  take(_, seat) -> error }
}";
const TRIGGER: &str = "in long take group(take), long free group(free)  out long Expired
    take() ( free() | elapse[10 minutes]() { !>Expired(group[0]); } )";

pub fn automata() {
    println!("| Live states or groups | Monitor, events a millisecond | Trigger, events a millisecond |");
    println!("|--:|--:|--:|");
    for live in [1, 5, 30, 100, 500, 5000, 50_000] {
        let monitor = rate(Language::Daut, MONITOR, &trace(live, |seat| json!([seat % 1000, seat])));
        let trigger = rate(Language::EventScript, TRIGGER, &trace(live, |seat| json!(seat)));
        println!("| {live} | {monitor:.0} | {trigger:.0} |");
    }
}

/// Once so many seats are taken, each that is freed is chosen at random, and a new one is taken in its place.
fn trace(live: usize, value: fn(usize) -> Json) -> Vec<Event> {
    let mut rng = fastrand::Rng::with_seed(0);
    let [take, free] = ["take", "free"].map(|name| {
        let name: std::sync::Arc<str> = name.into();
        move |seat: usize| Event { time: 0, name: name.clone(), value: value(seat) }
    });
    let mut taken: Vec<usize> = (0..live).collect();
    let mut events: Vec<Event> = (0..live).map(&take).collect();
    for seat in live..EVENTS / 2 {
        events.push(free(std::mem::replace(&mut taken[rng.usize(..live)], seat)));
        events.push(take(seat));
    }
    events.extend(taken.into_iter().map(free));
    events
}

/// The median of the runs.
fn rate(language: Language, source: &str, events: &[Event]) -> f64 {
    let program = Program::load(language, source).unwrap();
    let mut rates = [(); RUNS].map(|()| {
        let mut out = Vec::new();
        let mut machine = Machine::start(&program, 0, &mut out);
        let began = Instant::now();
        for event in events {
            machine.take(event, &mut out);
        }
        let rate = events.len() as f64 / began.elapsed().as_secs_f64() / 1000.0;
        assert!(out.is_empty() && machine.unfinished().is_empty() && machine.timers().len() == 0);
        rate
    });
    rates.sort_by(f64::total_cmp);
    rates[RUNS / 2]
}
