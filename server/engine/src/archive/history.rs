//! The history: entries as sequenced, in deflated blocks, for the retention period.
//!
//! Every so often a *mark* ends a block and has a snapshot. Time travel starts from the nearest one,
//! and the history expires a mark at a time, so it always begins with a state to replay from.

use barql::Value;
use compactor::{Entry, Time, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Policy, blocks};
use crate::period::Period;
use crate::storage::{Batch, Id, Records, Result, Table};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Mark {
    pub t: Timestamp,
    /// The time of the entry at `t`.
    pub time: Time,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct History {
    /// The earliest state that can be shown. The entries after it are kept. It has no snapshot
    /// while there are none, since it is then the archive's end.
    pub start: Mark,
    end: Mark,
    /// The oldest mark after the start, which is the next to expire.
    next_mark: Option<Mark>,
    /// The time of the first entry after the latest mark, and the bytes of all those entries.
    unmarked: Option<(Time, u64)>,
    /// The steps that sequencing took for those entries.
    #[serde(default)]
    unmarked_work: u64,
    /// The last block has room, and holds the entries after this. It is written again with the next.
    open_block: Option<Timestamp>,
    /// Those made by the job in hand, which a scan would not find.
    #[serde(skip)]
    uncommitted_marks: Vec<Mark>,
}

/// The entries that follow the archive's old end, with the states on either side of them.
pub(super) struct Appended<'a> {
    pub since: Timestamp,
    pub before: Value,
    pub entries: &'a [Entry],
    pub after: &'a Value,
}

impl History {
    pub(super) fn append(
        &mut self,
        records: &Records,
        batch: &mut Batch,
        Appended { since: mut replayed, before: mut state, entries: fresh, after }: Appended,
        policy: &Policy,
    ) -> Result<()> {
        let Some(last) = fresh.last() else { return Ok(()) };
        self.end = Mark { t: last.timestamp, time: last.time };
        if policy.retention == Period::ZERO {
            return Ok(());
        }
        if self.start.t == replayed && replayed > Timestamp::ZERO {
            batch.put_snapshot(Table::HistorySnapshots, replayed, &state);
        }
        let mut entries = Vec::new();
        if let Some(since) = self.open_block {
            entries = records.entries(Table::History, since).collect::<Result<_>>()?;
            batch.remove_range(Table::History, Id::after(since));
        }
        entries.extend_from_slice(fresh);

        let first_fresh = replayed.next();
        let blocks: Vec<_> = blocks(&entries, policy.tuning.block_bytes).collect();
        let mut bytes_left: u64 = blocks.iter().map(|(_, bytes)| bytes).sum();
        for (block, bytes) in blocks {
            bytes_left -= bytes;
            let first = &block[0];
            let last = &block[block.len() - 1];
            batch.put_block(Table::History, block);
            // Filling the rest would not pay for decoding the block again.
            let is_full = 4 * bytes >= policy.tuning.block_bytes;
            self.open_block = (!is_full).then_some(first.timestamp.previous());
            // A block is counted once, when it is full.
            let (_, unmarked_bytes) = self.unmarked.get_or_insert((first.time, 0));
            *unmarked_bytes += if is_full { bytes } else { 0 };
            // Snapshots stay a small part of the history, and a replay from one a small multiple of it.
            let spacing = policy.tuning.mark_bytes.max(4 * state.size());
            if *unmarked_bytes < spacing || last.timestamp < replayed {
                continue;
            }
            // A mark that is near the end waits for it, since the state there takes no replay.
            if bytes_left == 0 {
                self.mark(self.end, after, batch);
            } else if bytes_left >= spacing {
                let index = |timestamp: Timestamp| (timestamp.next().0 - first_fresh.0) as usize;
                state = compactor::replay(state, &fresh[index(replayed)..index(last.timestamp)])?;
                replayed = last.timestamp;
                self.mark(Mark { t: last.timestamp, time: last.time }, &state, batch);
            }
        }
        Ok(())
    }

    /// A few bytes of entries can take minutes to replay, so the end is marked after enough work too.
    pub(super) fn add_work(&mut self, work: u64, end_state: &Value, policy: &Policy, batch: &mut Batch) {
        if self.unmarked.is_some() {
            self.unmarked_work += work;
            if policy.tuning.is_worth_a_snapshot(self.unmarked_work, end_state.size()) {
                self.mark(self.end, end_state, batch);
            }
        }
    }

    fn mark(&mut self, mark: Mark, state: &Value, batch: &mut Batch) {
        batch.put(Table::Marks, mark.t, &mark);
        batch.put_snapshot(Table::HistorySnapshots, mark.t, state);
        self.next_mark.get_or_insert(mark);
        self.uncommitted_marks.push(mark);
        self.unmarked = None;
        self.unmarked_work = 0;
        self.open_block = None;
    }

    pub(super) fn has_expired_data(&self, retention: Period, now: Time) -> bool {
        self.is_all_expired(retention, now)
            || self.is_overdue_for_a_mark(retention, now)
            || self.next_mark.is_some_and(|mark| retention.has_passed(mark.time, now))
    }

    fn is_all_expired(&self, retention: Period, now: Time) -> bool {
        self.start.t < self.end.t && retention.has_passed(self.end.time, now)
    }

    /// A quiet document gets marks by time, so that nothing outlives its retention by much.
    fn is_overdue_for_a_mark(&self, retention: Period, now: Time) -> bool {
        self.unmarked.is_some_and(|(since, _)| retention.divided_by(8).has_passed(since, now))
    }

    /// Drops what is past the retention. `end_state` is the state after the last entry appended.
    pub(super) fn expire(
        &mut self,
        records: &Records,
        batch: &mut Batch,
        end_state: &Value,
        retention: Period,
        now: Time,
    ) -> Result<()> {
        if self.is_all_expired(retention, now) {
            for table in [Table::History, Table::Marks, Table::HistorySnapshots] {
                batch.remove_range(table, Id::all());
            }
            *self = Self { start: self.end, end: self.end, ..Self::default() };
            return Ok(());
        }
        if self.is_overdue_for_a_mark(retention, now) {
            self.mark(self.end, end_state, batch);
        }
        if self.next_mark.is_some_and(|mark| retention.has_passed(mark.time, now)) {
            let mut marks: Vec<Mark> =
                records.scan(Table::Marks, Id::after(self.start.t)).collect::<Result<_>>()?;
            marks.extend(&self.uncommitted_marks);
            let expired = marks.partition_point(|mark| retention.has_passed(mark.time, now));
            self.start = marks[..expired].last().copied().unwrap_or(self.start);
            self.next_mark = marks.get(expired).copied();
            batch.remove_range(Table::History, Id::through(self.start.t));
            batch.remove_range(Table::Marks, Id::through(self.start.t));
            batch.remove_range(Table::HistorySnapshots, Id::through(self.start.t.previous()));
        }
        self.uncommitted_marks.clear();
        Ok(())
    }
}
