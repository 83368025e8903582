//! One user does their worst, while the users of another document are timed.

mod attacks;
mod socket;

use std::collections::VecDeque;
use std::time::Duration;

use fastrand::Rng;
use futures_util::future::join_all;
use tokio::time::{Instant, sleep, sleep_until};

use self::attacks::ATTACKS;
use self::socket::Target;
use crate::a_move;
use crate::client::{Client, Place};
use crate::load::Delays;
use crate::process::{Server, token};

const ENVIRONMENT: [(&str, &str); 3] = [
    ("LAASIE_SECRET", "a secret that is used only by the benchmarks"),
    ("LAASIE_MEMORY", "1GiB"),
    ("LAASIE_ROLES", r#"{staff = {hide = ["secret", "items.*.secret"]}}"#),
];
const WRITERS: u32 = 4;
const BETWEEN_UPDATES: Duration = Duration::from_millis(20);

pub async fn greedy(seconds: f64, rows: &[usize]) {
    println!("| The other user | Quiet p99 ms | p99 ms | Ratio | Slowest ms | Peak MB | Server's cores |");
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for (_, (name, attack)) in (1..).zip(ATTACKS).filter(|(row, _)| rows.is_empty() || rows.contains(row)) {
        let server = Server::laasie(&ENVIRONMENT);
        let quiet = room(&server.address, "quiet", seconds / 2.0).await;

        let token = token(&ENVIRONMENT, "eve", &["*=editor", "room-*=reader"]);
        let masked_token = crate::process::token(&ENVIRONMENT, "eve", &["*=staff"]);
        let end = Instant::now() + Duration::from_secs_f64(seconds);
        let target = Target { address: server.address.clone(), token, masked_token, room: "room-attacked" };
        let attacker = std::thread::spawn(move || {
            // It stands for other machines, so it gets only the time that the server and the room leave.
            rustix::process::nice(19).ok();
            crate::runtime().block_on(async { drop(tokio::time::timeout_at(end, attack(target)).await) });
        });
        let cpu_before = server.cpu_seconds();
        let attacked = room(&server.address, "attacked", seconds).await;
        let cores = (server.cpu_seconds() - cpu_before) / seconds;
        attacker.join().unwrap();

        let [quiet, p99, slowest] =
            [quiet.milliseconds(99), attacked.milliseconds(99), attacked.milliseconds(100)];
        let peak = server.peak_megabytes();
        println!(
            "| {name} | {quiet:.1} | {p99:.1} | {:.1} | {slowest:.0} | {peak:.0} | {cores:.2} |",
            p99 / quiet
        );
    }
}

/// Each writer is a user of their own.
async fn room(address: &str, name: &str, seconds: f64) -> Delays {
    let mut clients = Vec::new();
    for writer in 0..WRITERS {
        let token = token(&ENVIRONMENT, &format!("writer{writer}"), &["*=editor"]);
        clients
            .push(Client::open_as(address, Place::new(format!("room-{name}"), writer), Some(&token)).await);
    }
    sleep(BETWEEN_UPDATES).await;
    let start = Instant::now();
    let end = start + Duration::from_secs_f64(seconds);
    let writers =
        (0..).zip(clients).map(|(n, client)| write(client, start + BETWEEN_UPDATES * n / WRITERS, end));
    join_all(writers).await.into_iter().flatten().collect()
}

/// Updates go out on time whether or not the last has been confirmed, so a stall delays all that it covers.
async fn write(mut client: Client, mut due: Instant, end: Instant) -> Vec<Duration> {
    let mut rng = Rng::with_seed(0);
    let mut waiting = VecDeque::new();
    let mut delays = Vec::new();
    while due < end || !waiting.is_empty() {
        tokio::select! {
            () = sleep_until(due), if due < end => {
                waiting.push_back(Instant::now());
                client.send(&[a_move(&mut rng, 100)]).await;
                due += BETWEEN_UPDATES;
            }
            _ = client.receive() => {
                let confirmed = client.settled as usize - delays.len();
                delays.extend(waiting.drain(..confirmed).map(|sent| sent.elapsed()));
            }
        }
    }
    delays
}
