//! One pass over a document's archive: the tail goes into the history and, compacted, into the
//! replay log; then what is past the horizon or the retention goes.

use barql::Value;
use compactor::{Entry, Plan, Time, Timestamp, Timestamps, Window};

use super::history::Appended;
use super::{Archive, Policy, Report, Segment, Size, blocks};
use crate::period::Period;
use crate::receipts;
use crate::storage::{Batch, Id, Records, Result, Table};
use crate::tail::{Backlog, Tail};

/// A job with this many fresh entries is for a document that is being written hard.
const BUSY: usize = 2048;
/// The most steps that a merge may take to get back to the state that it starts from.
const MOST_WORK_TO_GO_BACK: u64 = 1 << 25;
/// A timestamp that passes pays for this many steps of a merge.
const STEPS_PER_TIMESTAMP: u64 = 256;

const BROUGHT_DOWN: &str = "the last compaction never ended, and may have brought its server down";

/// The start of the tail.
pub struct Fresh {
    pub(crate) tail: Tail,
    /// The head, if it reaches that.
    pub(crate) state: Option<Value>,
}

impl Fresh {
    fn work(&self) -> u64 {
        self.tail.backlog().work
    }

    fn is_busy(&self) -> bool {
        self.tail.backlog().entries >= BUSY
    }
}

/// Entries as the log has them.
fn effects(entries: &[Entry]) -> impl Iterator<Item = Entry> {
    entries.iter().map(|entry| Entry { written: None, ..entry.clone() })
}

pub struct Job {
    pub(crate) records: Records,
    pub(crate) archive: Archive,
    pub(crate) fresh: Fresh,
    pub(crate) protected: Timestamps,
    pub(crate) policy: Policy,
    pub(crate) thorough: bool,
    /// The last job may have brought the process down, so this one does as little as it can.
    pub(crate) is_left_out: bool,
    pub(crate) now: Time,
}

/// Nothing has changed until the batch is committed.
pub struct Finished {
    pub archive: Archive,
    pub batch: Batch,
    pub report: Report,
}

impl Job {
    /// Roughly how many steps it will take, from what its entries were measured to.
    pub fn work(&self) -> u64 {
        let first = self.first_to_merge();
        let merged = self.archive.segments[first..].iter().map(|segment| segment.work + segment.size.bytes);
        let may_write_the_state =
            self.is_snapshot_due() || self.archive.has_expired_data(&self.policy, self.now);
        let state = if may_write_the_state { self.end_size() } else { 0 };
        self.fresh.work() + merged.sum::<u64>() + self.work_to_go_back(first) + state
    }

    pub fn run(mut self) -> Result<Finished> {
        let mut batch = self.records.batch();
        let taken = self.archive.end();
        let taken_state = self.archive.end_state().clone();
        let entries: Vec<Entry> = self.fresh.tail.after(taken).collect();
        let fresh_size: Size = entries.iter().map(Size::of).sum();
        let end = self.end();
        let mut report = Report::default();
        report.since = taken;
        report.t = end;
        report.log_before = [self.archive.log_size(), fresh_size].into_iter().sum();

        let snapshot_due = self.is_snapshot_due();
        self.archive.bytes_since_snapshot += fresh_size.bytes;
        self.archive.work_since_snapshot += self.fresh.work();
        if self.is_left_out {
            report.left_out = Some(BROUGHT_DOWN.into());
            self.keep_as_written(&entries, &mut batch, |segment| segment.left_out = true)?;
        } else {
            self.compact(&entries, snapshot_due, &mut batch, &mut report)?;
            if snapshot_due {
                self.set_snapshot(end, &mut batch);
            }
            self.checkpoint(&mut batch, &mut report)?;
        }

        let Self { records, mut archive, fresh, policy, now, .. } = self;
        let end_state = archive.end_state().clone();
        let appended = Appended { since: taken, before: taken_state, entries: &entries, after: &end_state };
        archive.history.append(&records, &mut batch, appended, &policy)?;
        archive.history.add_work(fresh.work(), &end_state, &policy, &mut batch);
        archive.history.expire(&records, &mut batch, &end_state, policy.retention, now)?;
        archive.forget_costly_states();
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

    fn end(&self) -> Timestamp {
        self.fresh.tail.last().unwrap_or(self.archive.end())
    }

    fn end_size(&self) -> u64 {
        self.fresh.state.as_ref().unwrap_or(self.archive.end_state()).size()
    }

    /// Snapshots take at most twice the bytes of the entries that they spare a load from replaying, and a quarter
    /// while the document is busy, unless those are slow to replay.
    fn is_snapshot_due(&self) -> bool {
        let Backlog { entries, bytes, .. } = self.fresh.tail.backlog();
        let bytes = self.archive.bytes_since_snapshot + bytes + entries as u64;
        let worth = if self.fresh.is_busy() { bytes / 4 } else { 2 * bytes };
        let work = self.archive.work_since_snapshot + self.fresh.work();
        self.thorough
            || worth >= self.end_size()
            || self.policy.tuning.is_worth_a_snapshot(work, self.end_size())
    }

    /// Rewrites the fresh entries, along with the segments that are due for a merge, as one segment.
    fn compact(
        &mut self,
        fresh: &[Entry],
        snapshot_due: bool,
        batch: &mut Batch,
        report: &mut Report,
    ) -> Result<()> {
        let first = self.first_to_merge();
        let start = self.archive.start_of(first);
        let end = self.end();
        if start == end {
            return Ok(());
        }
        let mut entries: Vec<Entry> = self.archive.log(&self.records, start).collect::<Result<_>>()?;
        entries.extend(effects(fresh));
        let loads_from = (!snapshot_due).then(|| self.archive.snapshot..self.archive.snapshot.next());
        let protected = self.protected.ranges().chain(loads_from).collect::<Timestamps>().within(start..end);
        let compacted = self.archive.segments.iter().rposition(|segment| !segment.left_out);
        let window = Window {
            start,
            state: self.state_at_start_of(first)?,
            entries: &entries,
            taken: self.archive.start_of(compacted.map_or(0, |last| last + 1)),
            holes: &self.archive.holes.within(start..end),
            protected: &protected,
            resolve: self.policy.resolve,
        };
        match compactor::plan(&window) {
            Ok(Plan { entries: kept, holes, rewrites, state, work }) => {
                self.archive.holes = self.archive.holes.ranges().chain(holes.ranges()).collect();
                self.replace_segments(first, fresh, &kept, state, work, batch);
                report.since = start;
                report.protected = protected;
                report.holes = holes;
                report.note(&entries, &kept, rewrites);
                Ok(())
            }
            Err(reason @ compactor::Error::TooCostly) => {
                report.left_out = Some(reason.to_string());
                self.keep_as_written(fresh, batch, |segment| segment.sealed = true)
            }
            Err(bug) => {
                report.dropped = Some(bug.to_string());
                self.keep_as_written(fresh, batch, |segment| segment.sealed = true)
            }
        }
    }

    /// The entries move to the log as they are, so that the tail cannot grow without end.
    fn keep_as_written(
        &mut self,
        fresh: &[Entry],
        batch: &mut Batch,
        close: impl FnOnce(&mut Segment),
    ) -> Result<()> {
        let entries: Vec<Entry> = effects(fresh).collect();
        let state = match self.fresh.state.clone() {
            Some(head) => head,
            None => compactor::replay(self.archive.end_state().clone(), &entries)?,
        };
        self.replace_segments(self.archive.segments.len(), fresh, &entries, state, self.fresh.work(), batch);
        match self.archive.segments.last_mut() {
            Some(last) if entries.is_empty() => last.sealed = true,
            Some(last) => close(last),
            None => {}
        }
        Ok(())
    }

    /// The oldest segment that enough timestamps have passed by to pay for reading it again. That
    /// makes tiers: each new entry pays a constant share of one merge in each.
    fn first_to_merge(&self) -> usize {
        let segments = &self.archive.segments;
        // A segment that kept growing would never be wholly past the horizon.
        let is_closed = |s: &Segment| {
            s.sealed
                || (s.left_out && !self.thorough)
                || self.policy.horizon.divided_by(2).has_passed(s.first_time, self.now)
        };
        let first_open = segments.iter().rposition(is_closed).map_or(0, |closed| closed + 1);
        if self.thorough {
            return first_open;
        }
        // A long entry may be thousands of composed edits. Those can wait while the tail is long.
        let is_thrifty = |s: &Segment| self.fresh.is_busy() && s.size.bytes > 1024 * s.size.entries;
        let mut first = segments.len();
        let mut work = 0;
        for (index, s) in segments.iter().enumerate().skip(first_open).rev() {
            work += s.work;
            let for_reading = s.size.entries.max(s.size.bytes / if is_thrifty(s) { 4 } else { 64 });
            let price = for_reading.max(work / STEPS_PER_TIMESTAMP).max(1);
            if 2 * (self.end().0 - s.end.0) >= price && self.work_to_go_back(index) <= MOST_WORK_TO_GO_BACK {
                first = index;
            }
        }
        first
    }

    /// What [`Self::state_at_start_of`] would take.
    fn work_to_go_back(&self, segment: usize) -> u64 {
        let known = self.archive.states.range(..=self.archive.start_of(segment)).next_back();
        let is_after_known = |s: &&Segment| known.is_none_or(|(&known, _)| s.end > known);
        let replayed = self.archive.segments[..segment].iter().rev().take_while(is_after_known);
        let base =
            if known.is_none() && self.archive.base > Timestamp::ZERO { self.end_size() / 4 } else { 0 };
        base + replayed.map(|s| s.work + s.size.bytes / 4).sum::<u64>()
    }

    /// Puts one segment in the place of the fresh entries and the segments from `first` on.
    fn replace_segments(
        &mut self,
        first: usize,
        fresh: &[Entry],
        entries: &[Entry],
        state: Value,
        work: u64,
        batch: &mut Batch,
    ) {
        let start = self.archive.start_of(first);
        let merged = self.archive.segments.split_off(first);
        let first_time = merged.first().map(|it| it.first_time).or(fresh.first().map(|it| it.time));
        let last_fresh = fresh.last().map(|entry| (entry.timestamp, entry.time));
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
        let segment =
            Segment { end, first_time, last_time, size, blocks: ids, sealed: false, left_out: false, work };
        self.archive.segments.push(segment);
        self.archive.states.retain(|&known, _| known <= start);
        // The head is the same value, and is in memory anyway.
        self.archive.states.insert(end, self.fresh.state.clone().unwrap_or(state));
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
        self.archive.work_since_snapshot = 0;
    }

    /// After a load only the last state is known, and the others are replayed when first wanted.
    fn state_at_start_of(&mut self, segment: usize) -> Result<Value> {
        let wanted = self.archive.start_of(segment);
        let (known, mut state) = match self.archive.states.range(..=wanted).next_back() {
            Some((&known, state)) => (known, state.clone()),
            None => {
                let base = self.records.state(Table::Snapshots, self.archive.base)?;
                self.archive.read_apart = base.memory();
                (self.archive.base, base)
            }
        };
        self.archive.states.insert(known, state.clone());
        let mut log = self.archive.log(&self.records, known);
        let replayed = self.archive.segments[..segment].iter().filter(|s| s.end > known);
        for (end, count) in replayed.map(|s| (s.end, s.size.entries)).collect::<Vec<_>>() {
            for entry in log.by_ref().take(count as usize) {
                state = compactor::replay(state, [&entry?])?;
            }
            self.archive.states.entry(end).or_insert_with(|| state.clone());
            self.archive.forget_costly_states();
        }
        Ok(state)
    }
}
