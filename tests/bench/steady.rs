//! Whether disk and memory level off when nothing is to be kept.

use std::time::Duration;

use fastrand::Rng;

use crate::a_move;
use crate::client::{Client, Place};
use crate::process::Server;

const PER_FRAME: u64 = 500;
const PER_SECOND: u64 = 20_000;
const READINGS: u64 = 6;

pub async fn steady(updates: u64) {
    println!("| Workload | Updates | Disk MB | Memory MB |\n|---|--:|--:|--:|");
    let mut rng = Rng::with_seed(1);
    run("moves", updates, |_| a_move(&mut rng, 1000)).await;
    // Each item is deleted a thousand items after it was made.
    run("create and delete", updates, |n| match n % 2 {
        0 => format!(r#"[":=",["items","i{}"],{{"n":{n}}}]"#, n / 2 + 1000),
        _ => format!(r#"["delete",["items","i{}"]]"#, n / 2),
    })
    .await;
}

async fn run(name: &str, updates: u64, mut update: impl FnMut(u64) -> String) {
    let server = Server::laasie(&[("LAASIE_RETENTION", "0"), ("LAASIE_HORIZON", "0")]);
    let mut client = Client::open(&server.address, Place::new("board", "writer")).await;
    let mut pace = tokio::time::interval(Duration::from_micros(1_000_000 * PER_FRAME / PER_SECOND));
    for reading in 1..=READINGS {
        while client.sent < updates * reading / READINGS {
            pace.tick().await;
            client.send(&(client.sent..client.sent + PER_FRAME).map(&mut update).collect::<Vec<_>>()).await;
            client.synced().await;
        }
        println!(
            "| {name} | {} | {:.1} | {:.1} |",
            client.sent,
            server.disk_megabytes(),
            server.resident_megabytes()
        );
    }
}
