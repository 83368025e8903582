//! Programs that watch a stream of events. This crate does no I/O and has no clock. It is a part of `laasie`, and
//! its interface changes with any release.
//!
//! A *trigger* is written in Norman Cohen's EventScript, and a *monitor* in Klaus Havelund's Daut. Either is loaded
//! as a [`Program`] and run by a [`Machine`], which takes events and times, gives events, and can be saved.
//!
//! ```
//! use laasie_automata::{Event, Language, Machine, Program};
//!
//! let source = "in {} Knock  out {} Gone  Knock() elapse[2 seconds]() { !>Gone({}); }";
//! let program = Program::load(Language::EventScript, source)?;
//! let mut out = Vec::new();
//! let mut machine = Machine::start(&program, 0, &mut out);
//! machine.take(&Event { time: 500, name: "Knock".into(), value: ().into() }, &mut out);
//! machine.advance(9000, &mut out);
//! assert_eq!((out[0].time, &*out[0].name), (2500, "Gone"));
//! # Ok::<(), laasie_automata::Remark>(())
//! ```

mod language;
pub mod limits;
mod machine;
mod monitor;
mod program;
mod slots;
mod syntax;
mod trigger;

use std::sync::Arc;

use serde::Serialize;

pub use self::language::Language;
pub use self::machine::Machine;
pub use self::program::Program;
pub use self::slots::Page;
pub use self::syntax::{Place, Remark};
pub use self::trigger::{EarlierWaits, Waits};

/// Milliseconds since 1970 began, in UTC.
pub type Time = i64;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Event {
    pub time: Time,
    pub name: Arc<str>,
    pub value: serde_json::Value,
}

/// A trigger's timer that has yet to fire.
#[derive(Clone, Debug, PartialEq)]
pub struct Timer {
    pub time: Time,
    /// The key of the group that has set it.
    pub group: Vec<serde_json::Value>,
    /// Of its `elapse` or `arrive`.
    pub place: Place,
}
