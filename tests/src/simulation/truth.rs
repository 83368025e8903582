//! The document's history as it was made durable, and what a reading must show of it.

use barql::Value;
use compactor::{Entry, Time, Timestamp, replay};
use engine::archive::Policy;
use engine::reading::Reading;
use engine::storage::{Id, Table};

use crate::random::as_asked;

#[derive(Clone)]
pub struct Truth {
    pub entries: Vec<Entry>,
    /// By timestamp.
    states: Vec<Value>,
}

impl Default for Truth {
    fn default() -> Self {
        Self { entries: Vec::new(), states: vec![Value::empty()] }
    }
}

impl Truth {
    pub fn head(&self) -> Timestamp {
        Timestamp(self.entries.len() as u64)
    }

    pub fn state(&self, at: Timestamp) -> &Value {
        self.states.get(at.0 as usize).unwrap_or_else(|| panic!("{at} was shown before it was durable"))
    }

    pub fn entry(&self, at: Timestamp) -> &Entry {
        &self.entries[at.0 as usize - 1]
    }

    /// Takes in what a commit added. Intent is kept if each entry passes here, `require` and all.
    pub fn extend(&mut self, reading: &Reading) {
        for entry in reading.history(self.head()).unwrap().map(Result::unwrap) {
            assert_eq!(entry.timestamp, self.head().next());
            self.states.push(
                as_asked(&entry).apply(self.state(self.head())).expect("an entry should have been refused"),
            );
            self.entries.push(entry);
        }
        self.check_head(reading);
    }

    pub fn check_head(&self, reading: &Reading) {
        assert_eq!((reading.head.t, &reading.state), (self.head(), self.state(self.head())));
    }

    /// The invariant, from every timestamp.
    pub fn check_log(&self, reading: &Reading) {
        let base = reading.archive.base;
        let log: Vec<Entry> = reading.log(base).expect("the base is in a hole").map(Result::unwrap).collect();
        for t in (base.0..=self.head().0).map(Timestamp).filter(|&t| reading.archive.is_recoverable(t)) {
            let replayed = replay(self.state(t).clone(), log.iter().filter(|entry| entry.timestamp > t));
            assert_eq!(replayed.unwrap(), reading.state, "replaying from {t}");
        }
        assert_eq!(&reading.records.state(Table::Snapshots, base).unwrap(), self.state(base));
        assert!(
            reading.records.storage.scan(&reading.records.document, Table::Snapshots, Id::all()).count() <= 2
        );
        let stored = reading.records.entries(Table::Log, Timestamp::ZERO).map(Result::unwrap);
        let stored = stored.inspect(|entry| assert_eq!(entry.written, None)).count() as u64;
        assert_eq!(stored, reading.archive.log_size().entries, "the log has blocks that nothing lists");
    }

    /// Nothing went before its time. `now` is the latest that the clock has shown.
    pub fn check_retention(&self, reading: &Reading, policy: &Policy, now: Time) {
        for (kept_after, period) in
            [(reading.archive.base, policy.horizon), (reading.archive.history.start.t, policy.retention)]
        {
            assert!(kept_after == Timestamp::ZERO || period.has_passed(self.entry(kept_after).time, now));
        }
    }

    pub fn check_history(&self, reading: &Reading) {
        let start = reading.archive.history.start.t;
        let history: Vec<Entry> = reading.history(start).unwrap().map(Result::unwrap).collect();
        assert_eq!(history, self.entries[start.0 as usize..]);
        let stored = reading.records.entries(Table::History, Timestamp::ZERO).count() as u64;
        assert_eq!(stored, reading.archive.end().0 - start.0, "expired history is still stored");
        for t in (start.0..=self.head().0).step_by(7).map(Timestamp) {
            assert_eq!(&reading.state_at(t).unwrap(), self.state(t), "the state at {t}");
        }
        for entry in history.iter().step_by(11) {
            let last_by_then = self.entries.partition_point(|other| other.time <= entry.time) as u64;
            assert_eq!(reading.timestamp_at(entry.time).unwrap(), Timestamp(last_by_then));
        }
    }
}
