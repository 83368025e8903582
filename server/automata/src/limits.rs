//! Bounds on a program, and on a run of it. docs/automata.md lists them.

pub const SOURCE_BYTES: usize = 256 << 10;
/// Brackets, operators and states inside one another.
pub const DEPTH: usize = 100;
pub const VARIABLES: usize = 256;
/// The fields and elements of one type, at any depth.
pub const TYPE_PARTS: usize = 256;
/// The markers, actions and operators of a trigger, once its counted repetitions have been written out.
pub const NODES: usize = 100_000;
/// Of a trigger's automaton.
pub const STATES: usize = 10_000;
/// For building that automaton.
pub const BUILDING_STEPS: u64 = 5_000_000;

/// For one event or one timer.
pub const STEPS: u64 = 5_000_000;
/// What a trigger may emit for one event or one timer.
pub const OUTPUTS: usize = 10_000;
/// How many of one group's timers may fire in a row while no time passes.
pub const TIMERS_AT_ONE_TIME: u32 = 1000;
/// A monitor's live states, or a trigger's live groups.
pub const LIVE: usize = 100_000;
/// The bytes that all of those may take.
pub const MEMORY: u64 = 64 << 20;
