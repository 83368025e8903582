//! Benchmarks. docs/benchmarks.md gives their method and their latest figures.

mod client;
mod log;
mod process;
mod steady;

use clap::Parser;

/// As in the server.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
enum Benchmark {
    /// What a million updates leave, and cost to compact and to load; and a tenth as many
    Log,
    /// What one update costs in documents of different sizes
    Update,
    /// What keeping a count view current costs, with few members and with many
    View,
    /// Disk and memory of the real server over time, with retention and horizon at 0
    Steady {
        #[arg(long, default_value_t = 1_200_000)]
        updates: u64,
    },
}

fn main() {
    match Benchmark::parse() {
        Benchmark::Log => log::log(),
        Benchmark::Update => log::update(),
        Benchmark::View => log::view(),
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
