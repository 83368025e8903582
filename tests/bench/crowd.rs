//! Many connections: what they cost at rest, as readers, and when all of them return at once.

use std::time::Duration;

use fastrand::Rng;
use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use tokio::time::{Instant, interval, sleep};

use crate::a_move;
use crate::client::{Client, Place};
use crate::load::Delays;
use crate::process::{Postgres, Server};

/// With `on_postgres`, two nodes own the documents and the clients are all on one. Figures are for both.
pub async fn connections(on_postgres: bool) {
    println!(
        "| Connections | Documents | KB each | All return at once: seconds | CPU µs each |\n|--:|--:|--:|--:|--:|"
    );
    for (count, each) in [(1000, 10), (10_000, 10), (1000, 1), (10_000, 1)] {
        let postgres = on_postgres.then(Postgres::start);
        let url = postgres.as_ref().map_or("", |postgres| &postgres.url);
        let servers = Vec::from_iter(
            (0..=usize::from(on_postgres)).map(|_| Server::laasie(&[("LAASIE_DATABASE_URL", url)])),
        );
        let (address, sum) =
            (&servers[0].address, |figure: fn(&Server) -> f64| servers.iter().map(figure).sum::<f64>());
        // What the first document and the first compaction cost is no connection's.
        write(&mut Client::open(address, Place::new("first", "first")).await, 100, 100).await;
        sleep(Duration::from_secs(2)).await;
        let before = sum(Server::resident_megabytes);

        let open = async |n: usize| {
            let mut client = Client::open(address, Place::new(n / each, n)).await;
            write(&mut client, 1, 10).await;
            client
        };
        let clients: Vec<Client> = stream::iter(0..count).map(open).buffer_unordered(50).collect().await;
        while servers.iter().any(|server| server.metric("compaction_backlog") > 0.0) {
            sleep(Duration::from_millis(200)).await;
        }
        let kilobytes = (sum(Server::resident_megabytes) - before) * 1e3 / count as f64;

        let places = leave(clients, &servers[0]).await;
        let (cpu, started) = (sum(Server::cpu_seconds), Instant::now());
        let _returned = open_at_once(address, places).await;
        let (seconds, micros) =
            (started.elapsed().as_secs_f64(), (sum(Server::cpu_seconds) - cpu) * 1e6 / count as f64);
        println!("| {count} | {} | {kilobytes:.1} | {seconds:.2} | {micros:.0} |", count / each);
    }
}

pub async fn readers() {
    println!(
        "| Readers | CPU µs a delivery | p50 ms | p99 ms | Return at once: seconds | Bytes each | Join at once: seconds | Bytes each | Peak MB |"
    );
    println!("|--:|--:|--:|--:|--:|--:|--:|--:|--:|");
    for count in [100, 1000] {
        let server = Server::laasie(&[]);
        let mut writer = Client::open(&server.address, Place::new("board", "writer")).await;
        write(&mut writer, 4000, 2000).await;

        let started = Instant::now();
        let clients =
            open_at_once(&server.address, (0..count).map(|n| Place::new("board", n)).collect()).await;
        let join = format!("{:.2} | {}", started.elapsed().as_secs_f64(), clients[0].catch_up_bytes);

        let cpu = server.cpu_seconds();
        let (clients, delays) = follow(&mut writer, clients).await;
        let micros = (server.cpu_seconds() - cpu) * 1e6 / (count * UPDATES) as f64;

        let places = leave(clients, &server).await;
        write(&mut writer, 4000, 100).await;
        sleep(Duration::from_secs(2)).await;
        let started = Instant::now();
        let clients = open_at_once(&server.address, places).await;
        println!(
            "| {count} | {micros:.1} | {:.1} | {:.1} | {:.2} | {} | {join} | {:.0} |",
            delays.milliseconds(50),
            delays.milliseconds(99),
            started.elapsed().as_secs_f64(),
            clients[0].catch_up_bytes,
            server.peak_megabytes(),
        );
    }
}

const UPDATES: usize = 200;
const BETWEEN_UPDATES: Duration = Duration::from_millis(50);

/// Each delay is from when an update was due until one reader had it.
async fn follow(writer: &mut Client, readers: Vec<Client>) -> (Vec<Client>, Delays) {
    let (head, started) = (writer.place.t, Instant::now());
    let read = |mut reader: Client| async move {
        let mut delays = Vec::new();
        for n in 0..UPDATES as u32 {
            while reader.place.t <= head + u64::from(n) {
                reader.receive().await;
            }
            delays.push((started + BETWEEN_UPDATES * n).elapsed());
        }
        (reader, delays)
    };
    let readers: Vec<_> = readers.into_iter().map(|reader| tokio::spawn(read(reader))).collect();
    let (mut pace, mut rng) = (interval(BETWEEN_UPDATES), Rng::with_seed(1));
    for _ in 0..UPDATES {
        pace.tick().await;
        writer.send(&[a_move(&mut rng, 100)]).await;
    }
    writer.synced().await;
    let (readers, delays): (Vec<_>, Vec<_>) = join_all(readers).await.into_iter().map(Result::unwrap).unzip();
    (readers, delays.into_iter().flatten().collect())
}

async fn write(client: &mut Client, moves: usize, shapes: u64) {
    let mut rng = Rng::with_seed(client.place.t);
    client.send(&Vec::from_iter((0..moves).map(|_| a_move(&mut rng, shapes)))).await;
    client.synced().await;
}

async fn leave(clients: Vec<Client>, server: &Server) -> Vec<Place> {
    let places = clients.into_iter().map(|client| client.place).collect();
    while server.metric("connections") > 1.0 {
        sleep(Duration::from_millis(50)).await;
    }
    places
}

async fn open_at_once(address: &str, places: Vec<Place>) -> Vec<Client> {
    join_all(places.into_iter().map(|place| Client::open(address, place))).await
}
