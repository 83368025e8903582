//! Tests that cross the Rust crates. The seeded ones print the seed that fails.

mod access;
mod analysis;
mod archive;
mod automata;
mod bounds;
mod compaction;
mod cost;
mod counters;
mod extended;
mod feed;
mod golden;
mod hidden;
mod index;
mod kept;
mod language;
mod members;
mod queries;
mod replicas;
mod revoke;
mod rules;
mod simulation;
mod text;
mod vectors;
mod views;
