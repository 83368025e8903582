//! What the tests and benchmarks share.

pub mod driver;
pub mod fuzz;
pub mod random;
pub mod seeds;
pub mod simulation;
pub mod stages;
