//! A chat under a rule and a live `last`, with few messages and with many.

use std::hint::black_box;
use std::sync::Arc;
use std::time::{Duration, Instant};

use barql::Program;
use compactor::Timestamp;
use engine::views::{Query, View};
use laasie_tests::driver::{Driver, default_policy, permit, rules};
use laasie_tests::random::parse;
use serde_json::json;

use crate::client::{Client, Place};
use crate::log::from_tree;
use crate::process::{Server, token};

const SIZES: [u64; 2] = [5000, 500_000];
const WRITES: u64 = 20_000;
const RUNS: usize = 5;
const PER_BATCH: u64 = 5000;
const PER_FRAME: usize = 10;

const PATH: &str = "messages.$message";
const ALLOW: &str = "($old == null or $old.by == $user) and ($new == null or $new.by == $user)";
const VALID: &str = "$new == null or count($new.text) <= 2000";
const LATEST: &str = "last(messages, 50, time)";

/// Keys are scattered, as random ids are.
fn key(number: u64) -> String {
    format!("m{:08x}", (number as u32).wrapping_mul(2_654_435_761))
}

fn filling(size: u64) -> impl Iterator<Item = Program> {
    (0..size).step_by(PER_BATCH as usize).map(|from| {
        let message = |n| format!(r#"{} := {{by := "kim", time := {n}, text := "Hello"}}"#, key(n));
        let messages: Vec<String> = (from..from + PER_BATCH).map(message).collect();
        parse(&format!("messages <<= {{{}}}", messages.join(", ")))
    })
}

/// Posts and deletions of the oldest message take turns, so the size holds.
fn writes(size: u64, run: usize) -> Vec<String> {
    let first = run as u64 * WRITES / 2;
    let pair = |oldest| {
        let newest = oldest + size;
        let post =
            format!(r#"messages.{} := {{by := $user, time := {newest}, text := "Hello"}}"#, key(newest));
        [parse(&post), parse(&format!("delete messages.{}", key(oldest)))]
    };
    (first..first + WRITES / 2).flat_map(pair).map(|update| update.tree().into()).collect()
}

fn median_micros_per_write(mut runs: Vec<Duration>) -> f64 {
    runs.sort_unstable();
    runs[RUNS / 2].as_secs_f64() * 1e6 / WRITES as f64
}

pub async fn chat() {
    println!("| µs for each write | {} messages | {} | Ratio |\n|---|--:|--:|--:|", SIZES[0], SIZES[1]);
    let row =
        |name: &str, [few, many]: [f64; 2]| println!("| {name} | {few:.1} | {many:.1} | {:.2} |", many / few);
    let costs = SIZES.map(in_memory);
    row("The write, under the rule", costs.each_ref().map(|cost| cost.write));
    row("Keeping the view current", costs.each_ref().map(|cost| cost.view));
    for (name, is_plain) in [("All of the server's CPU", false), ("The same with no rule and no view", true)]
    {
        row(name, [served(SIZES[0], is_plain).await, served(SIZES[1], is_plain).await]);
    }
}

struct Costs {
    write: f64,
    view: f64,
}

fn in_memory(size: u64) -> Costs {
    let mut driver = Driver::in_memory(default_policy());
    driver.write(filling(size));
    let rules = rules(json!({"rules": [{"path": PATH, "allow": ALLOW, "valid": VALID}]}));
    driver.document = driver.document.with_rules(rules, u64::MAX);
    let author: Arc<str> = "kim".into();
    let permit = permit(&author, json!({"write": ["id"]}));
    let mut view = View::new(Query::new(parse(LATEST), None), u64::MAX);
    view.advance(Timestamp::ZERO, &driver.document.reading().state);

    let mut writing = vec![Duration::ZERO; RUNS];
    let mut viewing = writing.clone();
    for run in 0..RUNS {
        for tree in writes(size, run) {
            let started = Instant::now();
            let t = driver.try_post(&from_tree(&tree), &permit, &author).unwrap();
            driver.commit();
            writing[run] += started.elapsed();
            let state = driver.document.reading().state;
            let started = Instant::now();
            black_box(view.advance(t, &state).map(|change| change().unwrap()));
            viewing[run] += started.elapsed();
        }
        driver.compact(false);
    }
    Costs { write: median_micros_per_write(writing), view: median_micros_per_write(viewing) }
}

async fn served(size: u64, is_plain: bool) -> f64 {
    let docs = if is_plain { "another" } else { "chat" };
    let rules = format!("[{{docs = '{docs}', path = '{PATH}', allow = '{ALLOW}', valid = '{VALID}'}}]");
    let environment =
        [("LAASIE_SECRET", "a secret for the benchmark of a chat's rules"), ("LAASIE_RULES", &rules)];
    let server = Server::laasie(&environment);
    let admin = token(&environment, "admin", &[]);
    let kim = token(&environment, "kim", &["*=editor"]);
    let mut client = Client::open_as(&server.address, Place::new("chat", "writer"), Some(&kim)).await;
    let rest = async || {
        while server.metric_as("compaction_backlog", Some(&admin)) > 0.0 {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    };
    for batch in filling(size) {
        client.send(&[batch.tree().into()]).await;
        client.synced().await;
    }
    if !is_plain {
        client.view(LATEST).await;
    }
    rest().await;

    // Compaction comes in lumps, so this is a mean.
    let before = server.cpu_seconds();
    for run in 0..RUNS {
        for frame in writes(size, run).chunks(PER_FRAME) {
            client.send(frame).await;
            client.synced().await;
        }
    }
    rest().await;
    (server.cpu_seconds() - before) * 1e6 / (RUNS as u64 * WRITES) as f64
}
