//! The part of a history or a log that a request asks for.

use compactor::{Entry, Timestamp};
use engine::problem::Problem;
use engine::reading::Past;
use engine::storage;

use super::extract::{Parameters, invalid};

/// `from` and `to`, both included. Either may be left open.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Range {
    from: Option<Timestamp>,
    to: Timestamp,
}

impl Range {
    pub fn of(parameters: &Parameters) -> Result<Self, Problem> {
        Self::new(parameters.timestamp("from")?, parameters.timestamp("to")?)
    }

    pub fn new(from: Option<Timestamp>, to: Option<Timestamp>) -> Result<Self, Problem> {
        let to = to.unwrap_or(Timestamp(u64::MAX));
        if from > Some(to) { Err(invalid("`from` is after `to`")) } else { Ok(Self { from, to }) }
    }

    /// The timestamps before the first entry of the history in range, and of the last.
    pub fn bounds(self, past: &Past) -> (Timestamp, Timestamp) {
        let to = self.to.min(past.head.t);
        (self.from.map_or(past.archive.history.start.t, Timestamp::previous).min(to), to)
    }

    pub fn history(self, past: &Past) -> Result<impl Iterator<Item = storage::Result<Entry>>, Problem> {
        let (since, to) = self.bounds(past);
        Ok(past.history(since)?.take((to.0 - since.0) as usize))
    }

    pub fn log(self, past: &Past) -> impl Iterator<Item = storage::Result<Entry>> {
        let entries = past.log_entries(self.from.unwrap_or_default().previous());
        entries.take_while(move |entry| !entry.as_ref().is_ok_and(|entry| entry.timestamp > self.to))
    }
}
