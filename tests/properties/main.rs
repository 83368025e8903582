//! Tests that cross the Rust crates. The seeded ones print the seed that fails.

mod analysis;
mod archive;
mod compaction;
mod cost;
mod golden;
mod language;
mod queries;
mod simulation;
mod text;
mod vectors;
