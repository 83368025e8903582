//! A document at one durable moment, and every way of reading it. Reads block, so they run off the
//! owner's task.

mod past;

use std::ops::Deref;

use barql::{Program, Value};
use compactor::Timestamp;

pub use self::past::{Head, Past};
use crate::access::Mask;
use crate::archive::Size;
use crate::problem::Problem;
use crate::storage::{self, Table};

/// Entries that take more memory than this, and than the state does, are not gathered for a replay.
const MOST_MEMORY_TO_REPLAY: u64 = 32 << 20;

#[derive(Clone)]
pub struct Reading {
    pub(crate) past: Past,
    pub state: Value,
}

impl Deref for Reading {
    type Target = Past;

    fn deref(&self) -> &Past {
        &self.past
    }
}

/// What takes a replica to the head. It applies this all or nothing.
#[derive(Debug)]
pub enum CatchUp {
    Replay(Vec<Program>),
    Snapshot(Value),
}

impl Reading {
    /// A replay or a snapshot, whichever is safe and smaller. `since` is the replica's timestamp,
    /// if its state is one of this history.
    pub fn catch_up(&self, since: Option<Timestamp>, mask: Option<&Mask>) -> Result<CatchUp, Problem> {
        if let Some(mask) = mask {
            return self.masked_catch_up(since, mask);
        }
        let snapshot = || Ok(CatchUp::Snapshot(self.state.clone()));
        let may_replay = |&since: &Timestamp| {
            self.archive.is_recoverable(since) && self.least_log_bytes(since) <= self.state.size()
        };
        let Some(since) = since.filter(may_replay) else {
            return snapshot();
        };
        let mut updates = Vec::new();
        let mut bytes = 0;
        let mut memory = 0;
        for entry in self.log_entries(since) {
            let entry = entry?;
            bytes += Size::of(&entry).bytes;
            memory += entry.update.memory();
            if bytes > self.state.size() || memory > MOST_MEMORY_TO_REPLAY.max(self.state.memory()) {
                return snapshot();
            }
            updates.push(entry.update);
        }
        Ok(CatchUp::Replay(updates))
    }

    /// The log is of no use here. Which entries it has, and where its holes are, depends on concealed writes.
    fn masked_catch_up(&self, since: Option<Timestamp>, mask: &Mask) -> Result<CatchUp, Problem> {
        if since == Some(self.head.t) {
            return Ok(CatchUp::Replay(Vec::new()));
        }
        let concealed = mask.conceal(&self.state);
        let Some(since) = since.filter(|&since| self.check_retained(since).is_ok()) else {
            return Ok(CatchUp::Snapshot(concealed));
        };
        let effect = mask.effect(&self.state_at(since)?, &self.state);
        Ok(match effect.tree().len() as u64 > concealed.size() {
            true => CatchUp::Snapshot(concealed),
            false => CatchUp::Replay(vec![effect]),
        })
    }

    /// Whether a catch-up would read storage, and so needs a hold.
    pub fn catch_up_reads_storage(&self, since: Option<Timestamp>) -> bool {
        since.is_some_and(|since| since < self.archive.end())
    }

    /// The state after an entry, replayed from the nearest snapshot before it.
    pub fn state_at(&self, at: Timestamp) -> Result<Value, Problem> {
        self.check_reached(at)?;
        self.check_retained(at)?;
        let (start, mut state) = if at == self.head.t {
            (at, self.state.clone())
        } else if at >= self.archive.end() {
            (self.archive.end(), self.archive.end_state().clone())
        } else {
            let mark = self.last_mark(|mark| mark.t <= at)?;
            (mark.t, self.records.state(Table::HistorySnapshots, mark.t)?)
        };
        for entry in self.history(start)?.take((at.0 - start.0) as usize) {
            state = compactor::replay(state, [&entry?]).map_err(storage::Error::from)?;
        }
        Ok(state)
    }
}
