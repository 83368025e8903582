//! All of a document that is behind its tail: the replay log, the snapshots and the history.
//!
//! The archive changes only by a [`Job`], which runs off the write path and yields one atomic batch.
//! The replay log is a base snapshot and then segments. Replaying a segment from any timestamp in it
//! that is in no hole gives the true state at its end.

mod history;
mod job;
mod report;

use std::collections::BTreeMap;

use barql::{Meter, Value};
use compactor::{Entry, Time, Timestamp, Timestamps};
use serde::{Deserialize, Serialize};

pub use self::history::{History, Mark};
pub use self::job::{Finished, Fresh, Job};
pub use self::report::{Report, Size};
use crate::period::Period;
use crate::storage::{Id, Records, Result, Table};

const LEAST_ROOM_FOR_STATES: u64 = 16 << 20;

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
    /// The least steps of replay that a snapshot must spare, if they are its only reason.
    pub snapshot_work: u64,
}

impl Tuning {
    /// Whether a snapshot of a state of this size would cost less than the steps that it spares.
    fn is_worth_a_snapshot(&self, work: u64, size: u64) -> bool {
        work >= self.snapshot_work.max(16 * size)
    }
}

impl Default for Tuning {
    fn default() -> Self {
        Self { block_bytes: 32 << 10, mark_bytes: 256 << 10, snapshot_work: 1 << 22 }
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
    /// The steps that sequencing took for those bytes.
    #[serde(default)]
    work_since_snapshot: u64,
    pub history: History,
    receipts_swept: Time,
    /// States at the ends of segments, as far as they are known. They share most of their memory.
    #[serde(skip)]
    states: BTreeMap<Timestamp, Value>,
    /// The memory of one of them that was read from storage, and so shares nothing with the last.
    #[serde(skip)]
    read_apart: u64,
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
    /// Its entries are as they were written, and only a thorough job tries to merge it.
    #[serde(default)]
    left_out: bool,
    /// About how many steps it takes to replay.
    #[serde(default)]
    work: u64,
}

impl Archive {
    /// The record alone, without the state.
    pub fn read(records: &Records) -> Result<Self> {
        Ok(records.get(Table::Archive, Id::ONLY)?.unwrap_or_default())
    }

    /// Adds the state at its end to a record that has been read.
    pub(crate) fn load_state(&mut self, records: &Records) -> Result<()> {
        let mut state = records.state(Table::Snapshots, self.snapshot)?;
        for entry in self.log(records, self.snapshot) {
            state = compactor::replay(state, [&entry?])?;
        }
        self.states.insert(self.end(), state);
        Ok(())
    }

    /// About how many steps the entries after the snapshot take to read and replay.
    pub(crate) fn work_since_snapshot(&self) -> u64 {
        self.work_since_snapshot.max(self.bytes_since_snapshot)
    }

    /// About what its earlier states take that its last does not.
    pub(crate) fn memory(&self) -> u64 {
        let earlier = self.states.range(..self.end());
        self.read_apart + earlier.map(|(&at, state)| self.unshared_memory(at, state)).sum::<u64>()
    }

    fn unshared_memory(&self, at: Timestamp, state: &Value) -> u64 {
        let next = self.segments.get(self.segments.partition_point(|segment| segment.end <= at));
        next.map_or(0, |segment| Meter::memory_of(segment.work).min(state.memory()))
    }

    /// Keeps the latest states, as far as they take no more than the last does. The others can be replayed.
    fn forget_costly_states(&mut self) {
        let mut room = self.end_state().memory().max(LEAST_ROOM_FOR_STATES);
        let earliest_kept = self.states.iter().rev().map_while(|(&at, state)| {
            room = room.checked_sub(self.unshared_memory(at, state))?;
            Some(at)
        });
        if let Some(earliest_kept) = earliest_kept.last() {
            self.states.retain(|&at, _| at >= earliest_kept);
        }
        if self.states.len() == 1 {
            self.read_apart = 0;
        }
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

    /// Of the segments that lie wholly after a timestamp.
    pub(crate) fn least_bytes_after(&self, since: Timestamp) -> u64 {
        let is_after = |index: &usize| self.start_of(*index) >= since;
        (0..self.segments.len()).filter(is_after).map(|index| self.segments[index].size.bytes).sum()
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
            bytes += entry.bytes() + 1;
            bytes >= block_bytes
        });
        let block = entries.split_off(..fills.map_or(entries.len(), |last| last + 1))?;
        (!block.is_empty()).then_some((block, bytes))
    })
}
