//! The document and the compactor in memory, with no sockets.

use std::hint::black_box;
use std::sync::Arc;
use std::time::{Duration, Instant};

use barql::{Program, Value};
use compactor::Timestamp;
use engine::archive::Policy;
use engine::storage::Table;
use engine::views::{Query, View};
use fastrand::Rng;
use laasie_tests::driver::{Driver, default_policy};
use laasie_tests::random::parse;

use crate::a_move;

const KEYS: u64 = 1000;

type Workload = fn(&mut Rng) -> String;

pub fn from_tree(tree: &str) -> Program {
    Program::from_tree(&Value::from_json(tree).unwrap()).unwrap()
}

fn median_of(runs: usize, mut work: impl FnMut()) -> Duration {
    let time = |_| {
        let started = Instant::now();
        work();
        started.elapsed()
    };
    let mut times: Vec<Duration> = (0..runs).map(time).collect();
    times.sort_unstable();
    times[runs / 2]
}

pub fn log() {
    let moves: Workload = |rng| a_move(rng, KEYS);
    let increments: Workload = |rng| format!(r#"["+=",["votes","v{}"],1]"#, rng.u64(..KEYS));
    println!(
        "| Workload | Updates | Log entries, most | Log bytes | History bytes per entry | Compaction µs per entry | Load ms | `?at=` ms |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|");
    run("moves", moves, 5000);
    for (name, workload) in [("moves", moves), ("increments", increments)] {
        [100_000, 1_000_000].into_iter().for_each(|updates| run(name, workload, updates));
    }
}

fn run(name: &str, workload: Workload, updates: u64) {
    let mut driver = Driver::in_memory(default_policy());
    let mut rng = Rng::with_seed(1);
    let authors: Vec<Arc<str>> =
        (0..20).map(|_| (0..16).map(|_| rng.alphanumeric()).collect::<String>().into()).collect();
    let (mut compacting, mut most_entries) = (Duration::ZERO, 0);
    for count in 1..=updates {
        driver.now.0 += rng.u64(..50);
        driver.post(&authors[rng.usize(..authors.len())], from_tree(&workload(&mut rng)));
        if count % 4096 == 0 || count == updates {
            driver.commit();
            compacting += median_of(1, || drop(driver.compact(false)));
            most_entries = most_entries.max(driver.document.reading().archive.log_size().entries);
        }
    }
    let load = median_of(21, || driver.reload());
    let reading = driver.document.reading();
    let travel = median_of(21, || drop(reading.state_at(Timestamp(rng.u64(..updates))).unwrap()));
    let history = driver.stored_bytes(&[Table::History, Table::Marks, Table::HistorySnapshots]);
    println!(
        "| {name} | {updates} | {most_entries} | {} | {:.1} | {:.1} | {:.2} | {:.1} |",
        reading.archive.log_size().bytes,
        history as f64 / updates as f64,
        compacting.as_secs_f64() * 1e6 / updates as f64,
        load.as_secs_f64() * 1e3,
        travel.as_secs_f64() * 1e3,
    );
}

/// A hundred replicas each visit once and stay away, at even intervals.
pub fn resolve() {
    let increments: Workload = |rng| format!("votes.v{} += 1", rng.u64(..KEYS));
    let toggles: Workload = |rng| format!("done.d{0} := not done.d{0}", rng.u64(..KEYS));
    println!(
        "| Workload | Updates | Resolve | Log entries | Log bytes | Compaction µs per entry |\n|---|--:|---|--:|--:|--:|"
    );
    for (name, workload) in [("increments", increments), ("toggles", toggles)] {
        for (updates, resolve) in [(20_000, true), (20_000, false), (200_000, true), (200_000, false)] {
            let (mut driver, mut rng) =
                (Driver::in_memory(Policy { resolve, ..default_policy() }), Rng::with_seed(1));
            let (author, mut compacting) = ("writer".into(), Duration::ZERO);
            for count in 1..=updates {
                driver.post(&author, parse(&workload(&mut rng)));
                if count % (updates / 100) == 0 {
                    driver.commit();
                    driver.visit(&count.to_string());
                }
                if count % 4096 == 0 || count == updates {
                    driver.commit();
                    compacting += median_of(1, || drop(driver.compact(count == updates)));
                }
            }
            let (log, micros) = (
                driver.document.reading().archive.log_size(),
                compacting.as_secs_f64() * 1e6 / updates as f64,
            );
            let resolve = if resolve { "on" } else { "off" };
            println!("| {name} | {updates} | {resolve} | {} | {} | {micros:.1} |", log.entries, log.bytes);
        }
    }
}

pub fn update() {
    println!("| Shapes | ns per update |\n|--:|--:|");
    for shapes in [1000, 1_000_000] {
        let members: Vec<String> = (0..shapes).map(|n| format!(r#""s{n}":{{"x":0,"y":0}}"#)).collect();
        let mut board = Value::from_json(&format!(r#"{{"shapes":{{{}}}}}"#, members.join(","))).unwrap();
        let updates: Vec<Program> =
            (0..100_000).map(|n| parse(&format!("shapes.s{}.x += 1", n * 7919_u64 % shapes))).collect();
        let time = median_of(5, || {
            updates.iter().for_each(|update| board = black_box(update.apply(&board).unwrap()))
        });
        println!("| {shapes} | {} |", time.as_nanos() / updates.len() as u128);
    }
}

pub fn view() {
    println!(
        "| View | Size | µs per update to keep it current | µs to evaluate it afresh |\n|---|--:|--:|--:|"
    );
    for count in [1000, 100_000] {
        let members: Vec<String> = (0..count).map(|n| format!(r#""m{n}":{{"read":false}}"#)).collect();
        let state = Value::from_json(&format!(r#"{{"messages":{{{}}}}}"#, members.join(","))).unwrap();
        follow("count(filter messages using not read)", count, state, |n| {
            let flag = format!("messages.m{}.read", n * 7919 % count);
            format!("{flag} := not {flag}")
        });
    }
    for count in [5000, 500_000] {
        let typed = format!(r#"body ~= [["a", 0, "{}"]]"#, "x".repeat(count as usize));
        let state = parse(&typed).apply(&Value::empty()).unwrap();
        follow("body", count, state, |n| format!(r#"body ~= [["b", {n}, "y", "a", {}]]"#, n * 7919 % count));
    }
}

fn follow(expression: &str, size: u64, mut state: Value, update: impl Fn(u64) -> String) {
    let query = Query::new(parse(expression), None);
    let afresh = median_of(5, || drop(black_box(query.answer(&state, u64::MAX).unwrap().to_tree())));
    let mut view = View::new(query, u64::MAX);
    view.advance(Timestamp::ZERO, &state);
    let updates = 2000;
    let mut spent = Duration::ZERO;
    for n in 0..updates {
        state = parse(&update(n)).apply(&state).unwrap();
        spent += median_of(1, || drop(black_box(view.advance(Timestamp(n + 1), &state).unwrap()().unwrap())));
    }
    let micros = |time: Duration| time.as_secs_f64() * 1e6;
    println!("| `{expression}` | {size} | {:.1} | {:.0} |", micros(spent) / updates as f64, micros(afresh));
}
