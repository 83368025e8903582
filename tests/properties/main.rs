//! Tests that cross the Rust crates. The seeded ones print the seed that fails.

mod access;
mod analysis;
mod archive;
mod bounds;
mod compaction;
mod cost;
mod counters;
mod golden;
mod hidden;
mod index;
mod language;
mod queries;
mod replicas;
mod revoke;
mod simulation;
mod text;
mod vectors;
mod views;
