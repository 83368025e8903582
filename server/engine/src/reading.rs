//! A document at one durable moment, and every way of reading it. Reads block, so they run off the
//! owner's task.

use std::collections::BTreeMap;
use std::sync::Arc;

use barql::{Program, Value};
use compactor::{Entry, Time, Timestamp};
use imbl::Vector;
use serde::{Deserialize, Serialize};

use crate::access::Mask;
use crate::archive::{Archive, Mark, Size};
use crate::names::{Epoch, RunId};
use crate::problem::{Code, Problem};
use crate::storage::{self, Id, Records, Table};

/// Entries that take more memory than this, and than the state does, are not gathered for a replay.
const MOST_MEMORY_TO_REPLAY: u64 = 32 << 20;

#[derive(Clone)]
pub struct Reading {
    pub records: Records,
    pub head: Head,
    pub state: Value,
    pub archive: Arc<Archive>,
    pub(crate) tail: Vector<Entry>,
    pub(crate) first_epoch: Option<Epoch>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Head {
    pub t: Timestamp,
    /// The last entry's. Times never go backwards, even if the clock does.
    pub time: Time,
    /// About how many bytes the state is as JSON.
    pub size: u64,
    /// The last timestamp written by a replica whose record has expired.
    pub(crate) forgotten: Timestamp,
    /// The same for each user whose records were dropped early, to keep within their share.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) evicted: BTreeMap<Arc<str>, Timestamp>,
    /// The latest timestamp that a replica may have, of those whose records have gone in either way.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) lapsed: Option<Timestamp>,
    /// The run of the server that has begun a job, and has yet to end it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) compacting: Option<RunId>,
}

impl Head {
    pub fn decode(record: &[u8]) -> storage::Result<Self> {
        serde_json::from_slice(record)
            .map_err(|error| storage::Error::Damaged(format!("a document's head: {error}")))
    }
}

/// What takes a replica to the head. It applies this all or nothing.
#[derive(Debug)]
pub enum CatchUp {
    Replay(Vec<Program>),
    Snapshot(Value),
}

impl Reading {
    /// Whether the document has been erased since an earlier reading.
    pub fn was_erased_since(&self, earlier: &Self) -> bool {
        self.first_epoch != earlier.first_epoch
    }

    /// A replay or a snapshot, whichever is safe and smaller. `since` is the replica's timestamp,
    /// if its state is one of this history.
    pub fn catch_up(&self, since: Option<Timestamp>, mask: Option<&Mask>) -> Result<CatchUp, Problem> {
        if let Some(mask) = mask {
            return self.masked_catch_up(since, mask);
        }
        let snapshot = || Ok(CatchUp::Snapshot(self.state.clone()));
        let Some(since) = since.filter(|&since| self.archive.is_recoverable(since)) else {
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

    /// The replay log after `since`.
    pub fn log(&self, since: Timestamp) -> Result<impl Iterator<Item = storage::Result<Entry>>, Problem> {
        self.check_reached(since)?;
        if !self.archive.is_recoverable(since) {
            let why = match since < self.archive.base {
                true => format!("it is before the checkpoint at {}", self.archive.base),
                false => "compaction has moved an update across it".to_owned(),
            };
            let message = format!("the log cannot be replayed from {since}: {why}; get the document instead");
            return Err(Problem::new(Code::Unrecoverable, message).with_earliest(self.archive.base));
        }
        Ok(self.log_entries(since))
    }

    /// The log's entries after `since`, whether or not they can be replayed from there.
    pub fn log_entries(&self, since: Timestamp) -> impl Iterator<Item = storage::Result<Entry>> {
        self.archive.log(&self.records, since).chain(self.tail_after(since))
    }

    /// The entries after `since`, as they were sequenced.
    pub fn history(&self, since: Timestamp) -> Result<impl Iterator<Item = storage::Result<Entry>>, Problem> {
        self.check_retained(since)?;
        let mut stored = self.records.entries(Table::History, since);
        let archived =
            (since.0..self.archive.end().0).map(move |before| match stored.next().transpose()? {
                Some(entry) if entry.timestamp.previous().0 == before => Ok(entry),
                _ => Err(self.records.damaged(Table::History, format!("entry {} is missing", before + 1))),
            });
        Ok(archived.chain(self.tail_after(since)))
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

    /// What the head was at a time.
    pub fn timestamp_at(&self, time: Time) -> Result<Timestamp, Problem> {
        let start = self.archive.history.start;
        if time >= self.head.time {
            return Ok(self.head.t);
        } else if time < start.time {
            return Err(self.expired());
        }
        let mut found = self.last_mark(|mark| mark.time <= time)?.t;
        for entry in self.history(found)? {
            match entry? {
                later if later.time > time => break,
                earlier => found = earlier.timestamp,
            }
        }
        Ok(found)
    }

    fn last_mark(&self, is_early_enough: impl Fn(&Mark) -> bool) -> storage::Result<Mark> {
        let start = self.archive.history.start;
        let marks = self.records.scan::<Mark>(Table::Marks, Id::after(start.t));
        marks.take_while(|mark| mark.as_ref().map_or(true, &is_early_enough)).try_fold(start, |_, mark| mark)
    }

    fn tail_after(&self, since: Timestamp) -> impl Iterator<Item = storage::Result<Entry>> {
        let skipped = since.0.saturating_sub(self.archive.end().0) as usize;
        self.tail.skip(skipped.min(self.tail.len())).into_iter().map(Ok)
    }

    fn check_reached(&self, timestamp: Timestamp) -> Result<(), Problem> {
        match timestamp <= self.head.t {
            true => Ok(()),
            false => Err(Problem::new(
                Code::Invalid,
                format!("{timestamp} is after the head, which is {}", self.head.t),
            )),
        }
    }

    fn check_retained(&self, timestamp: Timestamp) -> Result<(), Problem> {
        if timestamp < self.archive.history.start.t { Err(self.expired()) } else { Ok(()) }
    }

    fn expired(&self) -> Problem {
        let Mark { t, time } = self.archive.history.start;
        let message =
            format!("the history goes back only to the state at {t} ({time}), and the entries after it");
        Problem::new(Code::Expired, message).with_earliest(t)
    }
}
