//! What one user can do with a valid token. Each goes on until it is dropped.

use std::future::pending;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{LocalBoxFuture, join_all};
use serde_json::json;
use tokio::time::sleep;

use super::socket::Target;

type Attack = fn(Target) -> LocalBoxFuture<'static, ()>;

pub const ATTACKS: [(&str, Attack); 14] = [
    ("Does nothing", |_| pending().boxed_local()),
    ("Sends slow updates to 50 documents", |it| slow_updates(it).boxed_local()),
    ("Floods 200 documents with small updates", |it| small_updates(it).boxed_local()),
    ("Sends 16 MiB frames of dense updates", |it| dense_frames(it).boxed_local()),
    ("Replaces documents with 20 MB of random text", |it| large_puts(it).boxed_local()),
    ("Doubles documents up to the limit", |it| doubling(it).boxed_local()),
    ("Opens costly views, of the timed document too", |it| views(it).boxed_local()),
    ("Follows slow updates under a mask", |it| masked(it).boxed_local()),
    ("Asks for large snapshots, and reads none", |it| unread(it).boxed_local()),
    ("Leaves 500 frames half sent", |it| half_sent(it).boxed_local()),
    ("Writes to ever more documents over HTTP", |it| many_documents(it).boxed_local()),
    ("Crowds the timed document with replicas, refusals and presence", |it| crowd(it).boxed_local()),
    ("All of those at once, on other documents only", |it| all(Target { room: "room-elsewhere", ..it })),
    ("All of those at once, on the timed document too", all),
];

fn all(target: Target) -> LocalBoxFuture<'static, ()> {
    join_all(ATTACKS[..12].iter().map(|(_, attack)| attack(target.clone()))).map(drop).boxed_local()
}

/// Runs so many side by side, and starts each again when it ends.
async fn again_and_again(count: usize, run: impl AsyncFn(usize) -> Option<()>) {
    let keep_running = async |n| {
        loop {
            run(n).await;
            sleep(Duration::from_millis(10)).await;
        }
    };
    join_all((0..count).map(keep_running)).await;
}

fn repeated(update: &str, count: usize) -> String {
    vec![json!(update).to_string(); count].join(",")
}

/// An array of so many doublings of one element.
fn doubled(key: &str, element: &str, doublings: usize) -> String {
    format!("{key} := [{element}]{}", format!("; {key} ++= {key}").repeat(doublings))
}

async fn slow_updates(target: Target) {
    again_and_again(50, async |n| {
        let mut socket = target.socket(true).await?;
        let channel = socket.open(&format!("slow{n}")).await?;
        socket.update(channel, 1, &repeated(&doubled("a", "1", 16), 1)).await?;
        let updates = repeated(&"n := sum(map a using id + 1); ".repeat(30), 100);
        loop {
            socket.update(channel, 100, &updates).await?;
        }
    })
    .await;
}

async fn small_updates(target: Target) {
    again_and_again(200, async |n| {
        let mut socket = target.socket(true).await?;
        let channel = socket.open(&format!("small{n}")).await?;
        let count = [1, 150][n % 2];
        let updates = repeated("a.b.c += 1; d := a", count);
        loop {
            socket.update(channel, count as u64, &updates).await?;
        }
    })
    .await;
}

async fn dense_frames(target: Target) {
    // It makes a document that just fits.
    let updates = repeated(&format!("a := [{}b]", "[],".repeat(1_250_000)), 4);
    again_and_again(8, async |n| {
        let mut socket = target.socket(true).await?;
        let channel = socket.open(&format!("dense{n}")).await?;
        loop {
            socket.update(channel, 4, &updates).await?;
        }
    })
    .await;
}

async fn large_puts(target: Target) {
    let text: String = std::iter::repeat_with(fastrand::alphanumeric).take(20_000_000).collect();
    let body = json!({"text": text}).to_string();
    again_and_again(3, async |n| {
        target.request("PUT", &format!("large{n}"), body.as_bytes()).await.map(drop)
    })
    .await;
}

async fn doubling(target: Target) {
    // The last step makes each element a value of its own, so that nothing is shared.
    let update = doubled("a", "1", 18) + "; a := map a using [[id]]";
    again_and_again(4, async |_| {
        let mut socket = target.socket(true).await?;
        loop {
            let name = format!("doubled{}", fastrand::u8(..40));
            socket.open(&name).await?;
            target.post(&name, &update).await?;
        }
    })
    .await;
}

async fn views(target: Target) {
    again_and_again(8, async |n| {
        let mut socket = target.socket(true).await?;
        for _ in 0..1000 {
            let slow = format!(
                "[shapes.s1, {}]{}; map id using [[[id]]]",
                fastrand::u32(..),
                "; id ++ id".repeat(13)
            );
            let view = if n % 2 == 0 { format!("count({slow})") } else { slow };
            socket.view([target.room, "viewed"][n / 2 % 2], &view).await?;
        }
        sleep(Duration::from_secs(3)).await;
        Some(())
    })
    .await;
}

async fn masked(target: Target) {
    let items: serde_json::Map<_, _> =
        (0..30_000).map(|n| (format!("k{n}"), json!({"n": n, "secret": 1}))).collect();
    target.request("PUT", "masked", json!({"items": items}).to_string().as_bytes()).await;
    let follow = again_and_again(50, async |_| {
        let mut socket = target.masked().socket(true).await?;
        socket.open("masked").await?;
        socket.view("masked", &format!("sum(items.*.n) + {}", fastrand::u32(..))).await?;
        sleep(Duration::from_secs(3)).await;
        Some(())
    });
    let write = again_and_again(2, async |_| {
        target.post("masked", "items.*.n += 1; items.*.secret += 1").await.map(drop)
    });
    tokio::join!(follow, write);
}

async fn unread(target: Target) {
    target.post("unread", &format!(r#"s := "x"{}"#, "; s ++= s".repeat(24))).await;
    again_and_again(200, async |n| {
        let _held = match n % 2 {
            0 => (target.begin("GET", "unread", b"").await, None),
            _ => {
                let mut socket = target.socket(false).await?;
                for _ in 0..20 {
                    socket.open("unread").await?;
                }
                (None, Some(socket))
            }
        };
        sleep(Duration::from_secs(8)).await;
        Some(())
    })
    .await;
}

async fn half_sent(target: Target) {
    again_and_again(500, async |_| {
        let _held = target.half_sent_frame().await?;
        pending().await
    })
    .await;
}

async fn many_documents(target: Target) {
    let update = doubled("a", "1", 10);
    again_and_again(64, async |_| {
        for _ in 0..20 {
            target.post(&format!("many{}", fastrand::u64(..)), &update).await?;
        }
        Some(())
    })
    .await;
}

async fn crowd(target: Target) {
    let refused = vec!["1"; 4096].join(",");
    again_and_again(20, async |n| {
        let mut socket = target.socket(true).await?;
        for _ in 0..1000 {
            let channel = socket.open(target.room).await?;
            match n % 4 {
                0 => socket.update(channel, 4096, &refused).await?,
                1 => {
                    socket
                        .ask(json!({"type": "presence", "channel": channel, "state": "x".repeat(16_000)}))
                        .await?
                }
                _ => {}
            }
            if n % 4 != 3 {
                socket.close(channel).await?;
            }
        }
        sleep(Duration::from_secs(2)).await;
        Some(())
    })
    .await;
}
