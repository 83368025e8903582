//! Tests that cross the Rust crates. The seeded ones print the seed that fails.

mod access;
mod analysis;
mod archive;
mod compaction;
mod cost;
mod golden;
mod language;
mod queries;
mod revoke;
mod simulation;
mod text;
mod vectors;
mod views;
