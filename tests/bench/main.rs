//! Benchmarks. docs/benchmarks.md gives their method and their latest figures.

mod automata;
mod baseline;
mod chat;
mod client;
mod crowd;
mod greedy;
mod load;
mod log;
mod process;
mod queries;
mod steady;
mod throughput;
mod webhooks;

use clap::Parser;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// As in the server.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
enum Benchmark {
    /// Confirmed updates a second, beside a server that only fsyncs and relays
    Throughput {
        #[arg(long, default_value_t = 60.0)]
        seconds: f64,
        /// The rows to run, from 1 [default: all]
        rows: Vec<usize>,
    },
    /// Latency over a thousand documents, at steady rates
    Paced {
        #[arg(long, default_value_t = 60.0)]
        seconds: f64,
        /// In updates a second
        #[arg(default_values_t = [90_000.0])]
        rates: Vec<f64>,
    },
    /// Throughput and latency on PostgreSQL, direct and through another node
    Cluster {
        #[arg(long, default_value_t = 10.0)]
        seconds: f64,
    },
    /// What a webhook costs writers, when its receiver takes every change and when it is down
    Webhooks {
        #[arg(long, default_value_t = 4.0)]
        seconds: f64,
        #[arg(long, default_value_t = 9)]
        runs: usize,
    },
    /// Events a millisecond for a monitor and for a trigger, with few live states and with many
    Automata,
    /// Memory for 10,000 connections, and what it takes when all return at once; and a tenth as many
    Connections {
        /// On two nodes that share a PostgreSQL
        #[arg(long)]
        cluster: bool,
    },
    /// A thousand readers of one document; and a tenth as many
    Readers,
    /// A document's latency, and the server's memory, while another user does their worst
    Greedy {
        #[arg(long, default_value_t = 20.0)]
        seconds: f64,
        /// The rows to run, from 1 [default: all]
        rows: Vec<usize>,
    },
    /// What compaction leaves and costs, with resolve on and off
    Resolve,
    #[command(hide = true)]
    Baseline { directory: std::path::PathBuf },
    /// What a million updates leave, and cost to compact and to load; and a tenth as many
    Log,
    /// What one update costs in documents of different sizes
    Update,
    /// What keeping a view current costs, on a small input and on a large one
    View,
    /// What a write under a rule, and a live `last`, cost in a short chat and in a long one
    Chat,
    /// SPARQL queries on long histories, cold and warm
    Sparql {
        /// How many cards the entries write to
        #[arg(long, default_value_t = 1000)]
        cards: u64,
        #[arg(default_values_t = [10_000, 100_000, 1_000_000])]
        entries: Vec<u64>,
    },
    /// Disk and memory of the real server over time, with retention and horizon at 0
    Steady {
        #[arg(long, default_value_t = 1_200_000)]
        updates: u64,
    },
}

fn main() {
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).ok();
    match Benchmark::parse() {
        Benchmark::Throughput { seconds, rows } => throughput::on_sled(seconds, &rows),
        Benchmark::Paced { seconds, rates } => throughput::paced(seconds, &rates),
        Benchmark::Cluster { seconds } => throughput::on_postgres(seconds),
        Benchmark::Webhooks { seconds, runs } => webhooks::webhooks(seconds, runs),
        Benchmark::Automata => automata::automata(),
        Benchmark::Connections { cluster } => runtime().block_on(crowd::connections(cluster)),
        Benchmark::Readers => runtime().block_on(crowd::readers()),
        Benchmark::Greedy { seconds, rows } => runtime().block_on(greedy::greedy(seconds, &rows)),
        Benchmark::Resolve => log::resolve(),
        Benchmark::Baseline { directory } => runtime().block_on(baseline::serve(&directory)),
        Benchmark::Log => log::log(),
        Benchmark::Update => log::update(),
        Benchmark::View => log::view(),
        Benchmark::Chat => runtime().block_on(chat::chat()),
        Benchmark::Sparql { cards, entries } => runtime().block_on(queries::queries(cards, &entries)),
        Benchmark::Steady { updates } => runtime().block_on(steady::steady(updates)),
    }
}

fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap()
}

/// A shape moves to a place on a screen.
fn a_move(rng: &mut fastrand::Rng, keys: u64) -> String {
    format!(r#"[":=",["shapes","s{}"],{{"x":{},"y":{}}}]"#, rng.u64(..keys), rng.u32(..1920), rng.u32(..1080))
}
