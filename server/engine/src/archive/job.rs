//! One pass over a document's archive: the tail goes into the history and, compacted, into the
//! replay log; then what is past the horizon or the retention goes.

use barql::Value;
use compactor::{Entry, Plan, Time, Timestamp, Timestamps, Window};

use super::{Archive, Policy, Report, Segment, Size, blocks};
use crate::period::Period;
use crate::receipts;
use crate::storage::{Batch, Id, Records, Result, Table};

/// A job with this many fresh entries is for a document that is being written hard.
const BUSY: usize = 2048;

pub struct Job {
    pub(crate) records: Records,
    pub(crate) archive: Archive,
    /// The start of the tail.
    pub(crate) fresh: Vec<Entry>,
    pub(crate) protected: Timestamps,
    pub(crate) policy: Policy,
    pub(crate) thorough: bool,
    pub(crate) now: Time,
}

/// Nothing has changed until the batch is committed.
pub struct Finished {
    pub archive: Archive,
    pub batch: Batch,
    pub report: Report,
}

impl Job {
    pub fn run(mut self) -> Result<Finished> {
        let mut batch = self.records.batch();
        let taken = self.archive.end();
        let taken_state = self.archive.end_state().clone();
        let fresh_size: Size = self.fresh.iter().map(Size::of).sum();
        let end = self.fresh.last().map_or(taken, |entry| entry.timestamp);
        let mut report = Report::default();
        report.since = taken;
        report.t = end;
        report.log_before = [self.archive.log_size(), fresh_size].into_iter().sum();

        // Snapshots take at most twice the bytes of the entries that they spare a load from replaying.
        self.archive.bytes_since_snapshot += fresh_size.bytes;
        let snapshot_due = self.thorough || 2 * self.archive.bytes_since_snapshot >= taken_state.size();
        self.compact(end, snapshot_due, &mut batch, &mut report)?;
        if snapshot_due {
            self.set_snapshot(end, &mut batch);
        }
        self.checkpoint(&mut batch, &mut report)?;

        let Self { records, mut archive, fresh, policy, now, .. } = self;
        archive.history.append(&records, &mut batch, taken, taken_state, &fresh, &policy)?;
        let end_state = archive.end_state().clone();
        archive.history.expire(&records, &mut batch, &end_state, policy.retention, now)?;
        if Period::HOUR.has_passed(archive.receipts_swept, now) {
            receipts::expire(&records, &mut batch, now)?;
            archive.receipts_swept = now;
        }
        if end > Timestamp::ZERO {
            batch.remove_range(Table::Revocations, Id::through(archive.history.start.t));
            batch.remove_range(Table::Tail, Id::through(end));
            batch.put(Table::Archive, Id::ONLY, &archive);
        }
        report.log_after = archive.log_size();
        Ok(Finished { archive, batch, report })
    }

    /// Rewrites the fresh entries, along with the segments that are due for a merge, as one segment.
    fn compact(
        &mut self,
        end: Timestamp,
        snapshot_due: bool,
        batch: &mut Batch,
        report: &mut Report,
    ) -> Result<()> {
        let first = self.first_to_merge(end);
        let start = self.archive.start_of(first);
        if start == end {
            return Ok(());
        }
        let mut entries: Vec<Entry> = self.archive.log(&self.records, start).collect::<Result<_>>()?;
        entries.extend_from_slice(&self.fresh);
        let loads_from = (!snapshot_due).then(|| self.archive.snapshot..self.archive.snapshot.next());
        let protected = self.protected.ranges().chain(loads_from).collect::<Timestamps>().within(start..end);
        let window = Window {
            start,
            state: self.state_at_start_of(first)?,
            entries: &entries,
            taken: self.archive.end(),
            holes: &self.archive.holes.within(start..end),
            protected: &protected,
            resolve: self.policy.resolve,
        };
        match compactor::plan(&window) {
            Ok(Plan { entries: kept, holes, rewrites, state }) => {
                self.archive.holes = self.archive.holes.ranges().chain(holes.ranges()).collect();
                self.replace_segments(first, &kept, state, batch);
                report.since = start;
                report.protected = protected;
                report.holes = holes;
                report.note(&entries, &kept, rewrites);
            }
            // The entries move to the log as they are, so that the tail cannot grow without end.
            Err(bug) => {
                report.dropped = Some(bug.to_string());
                let fresh = self.fresh.clone();
                let state = compactor::replay(self.archive.end_state().clone(), &fresh)?;
                self.replace_segments(self.archive.segments.len(), &fresh, state, batch);
                if let Some(last) = self.archive.segments.last_mut() {
                    last.sealed = true;
                }
            }
        }
        Ok(())
    }

    /// The oldest segment that enough timestamps have passed by to pay for reading it again. That
    /// makes tiers: each new entry pays a constant share of one merge in each.
    fn first_to_merge(&self, end: Timestamp) -> usize {
        let segments = &self.archive.segments;
        // A segment that kept growing would never be wholly past the horizon.
        let is_closed =
            |s: &Segment| s.sealed || self.policy.horizon.divided_by(2).has_passed(s.first_time, self.now);
        let first_open = segments.iter().rposition(is_closed).map_or(0, |closed| closed + 1);
        // A long entry may be thousands of composed edits. Those can wait while the tail is long.
        let is_thrifty = |s: &Segment| self.fresh.len() >= BUSY && s.size.bytes > 1024 * s.size.entries;
        let is_paid_for = |s: &Segment| {
            let price = s.size.entries.max(s.size.bytes / if is_thrifty(s) { 4 } else { 64 });
            self.thorough || 2 * (end.0 - s.end.0) >= price.max(1)
        };
        (first_open..segments.len()).find(|&index| is_paid_for(&segments[index])).unwrap_or(segments.len())
    }

    /// Puts one segment in the place of the fresh entries and the segments from `first` on.
    fn replace_segments(&mut self, first: usize, entries: &[Entry], state: Value, batch: &mut Batch) {
        let start = self.archive.start_of(first);
        let merged = self.archive.segments.split_off(first);
        let first_time = merged.first().map(|it| it.first_time).or(self.fresh.first().map(|it| it.time));
        let last_fresh = self.fresh.last().map(|entry| (entry.timestamp, entry.time));
        let last = last_fresh.or(merged.last().map(|segment| (segment.end, segment.last_time)));
        let (Some(first_time), Some((end, last_time))) = (first_time, last) else { return };

        batch.remove_range(Table::Log, Id::after(start));
        let mut size = Size { entries: entries.len() as u64, bytes: 0 };
        let mut ids = Vec::new();
        for (block, bytes) in blocks(entries, self.policy.tuning.block_bytes) {
            batch.put_block(Table::Log, block);
            size.bytes += bytes;
            ids.extend(block.last().map(|last| last.timestamp));
        }
        self.archive.segments.push(Segment { end, first_time, last_time, size, blocks: ids, sealed: false });
        self.archive.states.retain(|&known, _| known <= start);
        self.archive.states.insert(end, state);
    }

    /// Makes the oldest segments, once they are past the horizon, into the base snapshot.
    fn checkpoint(&mut self, batch: &mut Batch, report: &mut Report) -> Result<()> {
        let Some(count) = self.archive.checkpoint_due(&self.policy, self.now, self.thorough) else {
            return Ok(());
        };
        let base = self.archive.start_of(count);
        let state = self.state_at_start_of(count)?;
        let archive = &mut self.archive;
        batch.remove_range(Table::Log, Id::through(base));
        batch.remove_range(Table::Snapshots, Id::through(base));
        batch.put_snapshot(Table::Snapshots, base, &state);
        archive.segments.drain(..count);
        archive.states.retain(|&known, _| known >= base);
        archive.holes = archive.holes.within(base..Timestamp(u64::MAX));
        archive.base = base;
        archive.checkpointed = self.now;
        archive.snapshot = archive.snapshot.max(base);
        report.checkpoint = Some(base);
        Ok(())
    }

    fn set_snapshot(&mut self, end: Timestamp, batch: &mut Batch) {
        if self.archive.snapshot < end {
            batch.remove_range(Table::Snapshots, Id::after(self.archive.base));
            batch.put_snapshot(Table::Snapshots, end, self.archive.end_state());
        }
        self.archive.snapshot = end;
        self.archive.bytes_since_snapshot = 0;
    }

    /// After a load only the last state is known, and the others are replayed when first wanted.
    fn state_at_start_of(&mut self, segment: usize) -> Result<Value> {
        let wanted = self.archive.start_of(segment);
        let (known, mut state) = match self.archive.states.range(..=wanted).next_back() {
            Some((&known, state)) => (known, state.clone()),
            None => (self.archive.base, self.records.state(Table::Snapshots, self.archive.base)?),
        };
        self.archive.states.insert(known, state.clone());
        let mut log = self.archive.log(&self.records, known);
        for Segment { end, size, .. } in self.archive.segments[..segment].iter().filter(|s| s.end > known) {
            let entries: Vec<Entry> = log.by_ref().take(size.entries as usize).collect::<Result<_>>()?;
            state = compactor::replay(state, &entries)?;
            self.archive.states.insert(*end, state.clone());
        }
        Ok(state)
    }
}
