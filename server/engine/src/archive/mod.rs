//! All of a document that is behind its tail: the replay log, the snapshots and the history.
//!
//! The archive changes only by a [`Job`], which runs off the write path and yields one atomic batch.
//! The replay log is a base snapshot and then segments. Replaying a segment from any timestamp in it
//! that is in no hole gives the true state at its end.

mod history;
mod job;
mod report;

use std::collections::BTreeMap;

use barql::Value;
use compactor::{Entry, Time, Timestamp, Timestamps};
use serde::{Deserialize, Serialize};

pub use self::history::{History, Mark};
pub use self::job::{Finished, Job};
pub use self::report::{Report, Size};
use crate::period::Period;
use crate::storage::{Id, Records, Result, Table};

#[derive(Clone, Debug)]
pub struct Policy {
    /// How long entries are kept as sequenced.
    pub retention: Period,
    /// How long an absent replica can count on a replay.
    pub horizon: Period,
    pub resolve: bool,
    pub tuning: Tuning,
}

/// Sizes that the simulation shrinks, so that short runs cross every boundary.
#[derive(Clone, Debug)]
pub struct Tuning {
    /// The bytes of trees at which a block is full.
    pub block_bytes: u64,
    /// The least bytes of trees between two snapshots of the history.
    pub mark_bytes: u64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self { block_bytes: 32 << 10, mark_bytes: 256 << 10 }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Archive {
    /// The checkpoint: the log can be replayed from here on.
    pub base: Timestamp,
    checkpointed: Time,
    pub segments: Vec<Segment>,
    pub holes: Timestamps,
    /// The snapshot that loading starts from: the base, or a later one that no hole may cover.
    pub snapshot: Timestamp,
    bytes_since_snapshot: u64,
    pub history: History,
    receipts_swept: Time,
    /// States at the ends of segments, as far as they are known. They share most of their memory.
    #[serde(skip)]
    states: BTreeMap<Timestamp, Value>,
}

/// The stretch of the log after the previous segment's end, or after the base.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Segment {
    pub end: Timestamp,
    first_time: Time,
    last_time: Time,
    pub size: Size,
    /// The ids of its blocks.
    blocks: Vec<Timestamp>,
    /// Its plan failed the check. Merging it again would fail again.
    sealed: bool,
}

impl Archive {
    /// The record alone, without the state.
    pub fn read(records: &Records) -> Result<Self> {
        Ok(records.get(Table::Archive, Id::ONLY)?.unwrap_or_default())
    }

    pub fn load(records: &Records) -> Result<Self> {
        let mut archive = Self::read(records)?;
        let log: Vec<Entry> = archive.log(records, archive.snapshot).collect::<Result<_>>()?;
        let state = compactor::replay(records.state(Table::Snapshots, archive.snapshot)?, &log)?;
        archive.states.insert(archive.end(), state);
        Ok(archive)
    }

    pub fn end(&self) -> Timestamp {
        self.start_of(self.segments.len())
    }

    pub fn end_state(&self) -> &Value {
        &self.states[&self.end()]
    }

    fn start_of(&self, segment: usize) -> Timestamp {
        self.segments[..segment].last().map_or(self.base, |previous| previous.end)
    }

    pub fn is_recoverable(&self, since: Timestamp) -> bool {
        since >= self.base && !self.holes.contains(since)
    }

    /// The log's entries after `since`.
    pub fn log<'a>(
        &self,
        records: &'a Records,
        since: Timestamp,
    ) -> impl Iterator<Item = Result<Entry>> + use<'a> {
        // Gaps are normal in a compacted log, so only the list of its blocks can show that one is lost.
        let ends = self.segments.iter().flat_map(|segment| &segment.blocks).filter(|&&end| end > since);
        let ends: Vec<Timestamp> = ends.copied().collect();
        records.listed_entries(Table::Log, ends, since)
    }

    pub fn log_size(&self) -> Size {
        self.segments.iter().map(|segment| segment.size).sum()
    }

    pub fn has_expired_data(&self, policy: &Policy, now: Time) -> bool {
        self.checkpoint_due(policy, now, false).is_some()
            || self.history.has_expired_data(policy.retention, now)
    }

    /// How many segments a checkpoint would replace. One writes the whole state, so unless `eager`
    /// it waits until it saves about as much, or until an hour has passed since the last.
    fn checkpoint_due(&self, policy: &Policy, now: Time, eager: bool) -> Option<usize> {
        let count =
            self.segments.partition_point(|segment| policy.horizon.has_passed(segment.last_time, now));
        let saved: u64 = self.segments[..count].iter().map(|segment| segment.size.bytes).sum();
        let pays = self.states.get(&self.end()).is_some_and(|state| 2 * saved >= state.size());
        let overdue = Period::HOUR.has_passed(self.checkpointed, now);
        (count > 0 && (eager || pays || overdue)).then_some(count)
    }
}

/// Cuts entries into blocks of about `block_bytes`. Each comes with its bytes of trees.
fn blocks(mut entries: &[Entry], block_bytes: u64) -> impl Iterator<Item = (&[Entry], u64)> {
    std::iter::from_fn(move || {
        let mut bytes = 0;
        let fills = entries.iter().position(|entry| {
            bytes += Size::of(entry).bytes;
            bytes >= block_bytes
        });
        let block = entries.split_off(..fills.map_or(entries.len(), |last| last + 1))?;
        (!block.is_empty()).then_some((block, bytes))
    })
}
