//! Confirmed updates a second, on sled beside the baseline, and on PostgreSQL.

use std::sync::mpsc;
use std::time::Duration;

use crate::client::{Client, Place};
use crate::load::Load;
use crate::process::{Postgres, Server};
use crate::runtime;

fn names(count: usize) -> Vec<String> {
    (0..count).map(|n| format!("d{n}")).collect()
}

/// `cases` numbers the rows to run, from 1. With none, all run.
pub fn on_sled(seconds: f64, cases: &[usize]) {
    println!(
        "| Documents × writers | Updates a frame | Seconds | Updates a second | Baseline's | CPU µs each | p99 ms | Backlog, most | Peak MB |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|--:|");
    let tenth = seconds / 10.0;
    let all = [
        (1, 4, 100, seconds),
        (1, 4, 100, tenth),
        (1000, 1, 25, seconds),
        (100, 1, 25, seconds),
        (1000, 1, 1, tenth),
    ];
    for (case, (documents, writers_each, updates_per_frame, seconds)) in (1..).zip(all) {
        if !cases.is_empty() && !cases.contains(&case) {
            continue;
        }
        let load = Load {
            documents: names(documents),
            writers_each,
            updates_per_frame,
            frames_in_flight: 2,
            seconds,
        };
        let server = Server::laasie(&[]);
        let (outcome, backlog) =
            with_largest_backlog(&server, || runtime().block_on(load.run(&server.address)));
        let (cpu, peak) = (server.cpu_seconds(), server.peak_megabytes());
        drop(server);
        let baseline =
            runtime().block_on(Load { seconds: seconds.min(tenth), ..load }.run(&Server::baseline().address));
        println!(
            "| {documents} × {writers_each} | {updates_per_frame} | {seconds} | {:.0} | {:.0} | {:.1} | {:.0} | {backlog} | {peak:.0} |",
            outcome.confirmed as f64 / outcome.seconds,
            baseline.confirmed as f64 / baseline.seconds,
            cpu * 1e6 / outcome.confirmed as f64,
            outcome.delays.milliseconds(99),
        );
    }
}

/// How long confirmations take while a thousand documents are written at a steady rate.
pub fn paced(seconds: f64, rates: &[f64]) {
    println!("| Updates a second | CPU µs each | p50 ms | p99 ms | Backlog, most | Peak MB |");
    println!("|--:|--:|--:|--:|--:|--:|");
    for &rate in rates {
        let load = Load {
            documents: names(1000),
            writers_each: 1,
            updates_per_frame: 25,
            frames_in_flight: 1,
            seconds,
        };
        let server = Server::laasie(&[]);
        let (outcome, backlog) =
            with_largest_backlog(&server, || runtime().block_on(load.run_at(Some(rate), &server.address)));
        println!(
            "| {:.0} | {:.1} | {:.1} | {:.0} | {backlog} | {:.0} |",
            outcome.confirmed as f64 / outcome.seconds,
            server.cpu_seconds() * 1e6 / outcome.confirmed as f64,
            outcome.delays.milliseconds(50),
            outcome.delays.milliseconds(99),
            server.peak_megabytes(),
        );
    }
}

fn with_largest_backlog<T>(server: &Server, work: impl FnOnce() -> T) -> (T, f64) {
    let (working, done) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        let watcher = scope.spawn(move || {
            let is_working =
                || done.recv_timeout(Duration::from_millis(200)) == Err(mpsc::RecvTimeoutError::Timeout);
            std::iter::from_fn(|| is_working().then(|| server.metric("compaction_backlog")))
                .fold(0.0, f64::max)
        });
        let outcome = (work(), drop(working)).0;
        (outcome, watcher.join().unwrap())
    })
}

pub fn on_postgres(seconds: f64) {
    println!(
        "| Documents × writers | Updates a frame | Way | Updates a second | p50 ms | p99 ms | CPU µs each: owner | Other node | PostgreSQL |"
    );
    println!("|---|--:|---|--:|--:|--:|--:|--:|--:|");
    for (documents, writers_each, updates_per_frame, frames_in_flight) in
        [(1, 1, 1, 1), (1, 4, 100, 2), (200, 1, 1, 1), (200, 1, 25, 2)]
    {
        for is_direct in [true, false] {
            let postgres = Postgres::start();
            let [owner, other] = [(); 2].map(|()| Server::laasie(&[("LAASIE_DATABASE_URL", &postgres.url)]));
            let cpu = || [owner.cpu_seconds(), other.cpu_seconds(), postgres.cpu_seconds()];
            let (outcome, before) = runtime().block_on(async {
                let documents = owned_by(&owner, &other, documents).await;
                let (load, before) =
                    (Load { documents, writers_each, updates_per_frame, frames_in_flight, seconds }, cpu());
                (load.run(if is_direct { &owner.address } else { &other.address }).await, before)
            });
            let each = cpu()
                .into_iter()
                .zip(before)
                .map(|(after, before)| (after - before) * 1e6 / outcome.confirmed as f64);
            println!(
                "| {documents} × {writers_each} | {updates_per_frame} | {} | {:.0} | {:.1} | {:.1} | {} |",
                if is_direct { "Direct" } else { "Through another" },
                outcome.confirmed as f64 / outcome.seconds,
                outcome.delays.milliseconds(50),
                outcome.delays.milliseconds(99),
                each.map(|micros| format!("{micros:.1}")).collect::<Vec<_>>().join(" | "),
            );
        }
    }
}

/// Tries names until enough have gone to `owner`.
async fn owned_by(owner: &Server, other: &Server, count: usize) -> Vec<String> {
    // Once it answers, it has joined.
    other.metric("connections");
    let mut found = Vec::new();
    for name in (0..).map(|n| format!("d{n}")) {
        let before = owner.metric("loaded_documents");
        Client::open(&owner.address, Place::new(&name, "scout")).await;
        found.extend((owner.metric("loaded_documents") > before).then_some(name));
        if found.len() == count {
            break;
        }
    }
    found
}
