//! Admins' SPARQL queries on long histories, cold and warm.

use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::client::{Client, Place};
use crate::process::{Server, token};

const ENVIRONMENT: [(&str, &str); 1] = [("LAASIE_SECRET", "a secret for the benchmark of SPARQL queries")];
const AUTHORS: usize = 20;
const PER_FRAME: u64 = 50;
const RUNS: usize = 5;

const QUERIES: [(&str, &str); 8] = [
    ("`hottest-paths.rq`", include_str!("../../sparql/queries/examples/hottest-paths.rq")),
    ("`who-wrote.rq`", include_str!("../../sparql/queries/examples/who-wrote.rq")),
    ("`conflicts.rq`", include_str!("../../sparql/queries/examples/conflicts.rq")),
    ("`high-prices.rq`", include_str!("../../sparql/queries/examples/high-prices.rq")),
    ("`touched-today.rq`", include_str!("../../sparql/queries/examples/touched-today.rq")),
    ("One timestamp", "SELECT * { ?entry la:timestamp 5555 ; ?property ?object }"),
    ("One author", "SELECT * { ?entry la:author 'http' ; la:timestamp ?t ; la:barql ?barql }"),
    ("One path", "SELECT * { ?entry la:composedOf/la:target/la:path 'cards.c7.price' ; la:author ?author }"),
];

/// Half are increments and half assignments, each to one of `cards` cards.
fn an_update(rng: &mut Rng, cards: u64) -> String {
    let card = rng.u64(..cards);
    match rng.bool() {
        true => format!(r#"["+=",["cards","c{card}","votes"],1]"#),
        false => format!(r#"[":=",["cards","c{card}","price"],{}]"#, rng.u32(..200)),
    }
}

pub async fn queries(cards: u64, sizes: &[u64]) {
    let server = Server::laasie(&ENVIRONMENT);
    let admin = token(&ENVIRONMENT, "admin", &[]);
    let mut columns = Vec::new();
    for &entries in sizes {
        let document = format!("d{entries}");
        fill(&server, &document, entries, cards).await;
        while server.metric_as("compaction_backlog", Some(&admin)) > 0.0 {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        let ask = |query: &str| {
            let started = Instant::now();
            match server.request("POST", &format!("/v1/docs/{document}/sparql"), Some(&admin), query) {
                refusal if refusal.starts_with(r#"{"error""#) => Err(refusal),
                _ => Ok(started.elapsed()),
            }
        };
        let shown = |time: Result<Duration, String>| time.map_or_else(|it| it, |it| format!("{it:.1?}"));
        server.kill_children();
        let mut column = vec![shown(ask("ASK {}"))];
        let after_indexing = server.children_megabytes("VmRSS:");
        for (_, query) in QUERIES {
            let mut times: Vec<_> = (0..RUNS).map(|_| ask(query)).collect();
            times.sort();
            column.push(shown(times.swap_remove(if times[RUNS - 1].is_err() { RUNS - 1 } else { RUNS / 2 })));
        }
        let megabytes =
            [after_indexing, server.children_megabytes("VmHWM:"), server.children_megabytes("VmRSS:")];
        column.extend(megabytes.map(|it| format!("{it:.0} MB")));
        columns.push(column);
    }
    let memory = ["Memory once indexed", "Memory at its peak", "Memory afterwards"];
    let labels = ["Cold: indexing"].into_iter().chain(QUERIES.map(|(name, _)| name)).chain(memory);
    println!("| Entries | {} |", sizes.iter().map(u64::to_string).collect::<Vec<_>>().join(" | "));
    for (row, label) in labels.enumerate() {
        println!("| {label} | {} |", columns.iter().map(|it| &*it[row]).collect::<Vec<_>>().join(" | "));
    }
}

/// The authors take turns. The first is the one that the examples ask about, and writes one frame in a hundred.
async fn fill(server: &Server, document: &str, entries: u64, cards: u64) {
    let mut clients = Vec::new();
    for author in 0..AUTHORS {
        let user = if author == 0 { "http".into() } else { format!("user-{author}") };
        let token = token(&ENVIRONMENT, &user, &["*=editor"]);
        clients.push(Client::open_as(&server.address, Place::new(document, author), Some(&token)).await);
    }
    let mut rng = Rng::with_seed(1);
    let frames: Vec<u64> = (0..entries / PER_FRAME).collect();
    for hundred in frames.chunks(100) {
        for frame in hundred {
            let author = if frame % 100 == 0 { 0 } else { rng.usize(1..AUTHORS) };
            let updates: Vec<String> = (0..PER_FRAME).map(|_| an_update(&mut rng, cards)).collect();
            clients[author].send(&updates).await;
        }
        for client in &mut clients {
            while client.place.t < (hundred[hundred.len() - 1] + 1) * PER_FRAME {
                client.receive().await;
            }
        }
    }
}
