//! A window of entries in, a checked plan out. No I/O and no clock.
//!
//! **The invariant.** From every timestamp of the window that is in no hole, the plan's later
//! entries take the state as it was first sequenced to the state at the window's end.
//!
//! `take` turns entries into point updates and resolves the new ones, `rewrite` carries out what the
//! SPARQL queries select, and `check` replays the outcome. docs/compaction.md gives the rules.
//!
//! **The bound.** Replaying the window once is measured. Each other stage may cost a fixed multiple of that
//! and of the entries' bytes, and what would cost more is kept as written.
//!
//! This crate is a part of the `laasie` server, which pins its exact version. It is not an
//! interface for other programs.

mod check;
mod ranges;
mod resolve;
mod rewrite;
mod take;

use barql::{Meter, Value};
pub use ranges::Timestamps;
use serde::Serialize;
pub use sparql::{Entry, Stamp, Time, Timestamp};
use take::Taken;

/// A stretch of a document's log.
pub struct Window<'a> {
    /// The timestamp before the first entry's, or before the gap in front of it.
    pub start: Timestamp,
    /// The state at `start`.
    pub state: Value,
    pub entries: &'a [Entry],
    /// Entries up to here have been through the compactor before. Resolving one of those would count
    /// a `+=` twice if it was moved across it.
    pub taken: Timestamp,
    /// The holes that earlier plans left in the window.
    pub holes: &'a Timestamps,
    /// Where replicas may be, and so where no new hole may fall.
    pub protected: &'a Timestamps,
    /// Whether to replace computed writes by their results.
    pub resolve: bool,
}

/// What is to replace a window.
#[derive(Debug)]
pub struct Plan {
    pub entries: Vec<Entry>,
    /// The window's holes, old and new.
    pub holes: Timestamps,
    pub rewrites: Vec<Rewrite>,
    /// The state at the window's end.
    pub state: Value,
    /// About how many steps it takes to replay the entries.
    pub work: u64,
}

/// One thing that a plan did to one point update.
#[derive(Clone, Debug, PartialEq)]
pub struct Rewrite {
    pub rule: Rule,
    /// The entry that it was in.
    pub entry: Timestamp,
    pub target: barql::Path,
    /// The entry that overwrites it, or that it was folded into.
    pub other: Option<Timestamp>,
    /// The file in `sparql/queries` that chose it. Resolving needs no query.
    pub query: Option<&'static str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Rule {
    Resolve,
    Delete,
    Compose,
}

/// Why there is no plan. All but the last are bugs, in the compactor or in the log that it was given.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("entry {0} cannot be replayed: {1}")]
    Replay(Timestamp, barql::Error),
    #[error("a compaction query failed: {0}")]
    Query(#[from] sparql::Error),
    #[error("the rewritten log gives a wrong state when replayed from {0}")]
    Mismatch(Timestamp),
    #[error("the rewritten log would cost far more to replay than it does as written")]
    TooCostly,
}

/// Rewrites a window, and checks the result by replay.
pub fn plan(window: &Window) -> Result<Plan, Error> {
    let mut rewrites = Vec::new();
    let Taken { mut steps, state, replay } = take::take(window, &mut rewrites)?;
    rewrite::rewrite(window, &mut steps, &mut rewrites)?;
    let (entries, holes) = take::rebuild(window, &steps)?;
    let mut plan = Plan { entries, holes, rewrites, state, work: 0 };
    plan.work = check::check(window, &plan, &replay)?;
    Ok(plan)
}

/// The state after replaying `entries` on `state`.
pub fn replay<'a>(state: Value, entries: impl IntoIterator<Item = &'a Entry>) -> Result<Value, Error> {
    replay_metered(state, entries, &mut Meter::default())
}

pub fn replay_metered<'a>(
    state: Value,
    entries: impl IntoIterator<Item = &'a Entry>,
    meter: &mut Meter,
) -> Result<Value, Error> {
    entries.into_iter().try_fold(state, |state, entry| {
        entry.update.replay_metered(state, meter).map_err(|error| Error::Replay(entry.timestamp, error))
    })
}
