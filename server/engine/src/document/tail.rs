//! The entries after the archive's end, as sequenced, with what each of them cost.

use std::collections::VecDeque;

use barql::Value;
use compactor::Entry;
use imbl::Vector;

use crate::archive::Fresh;

/// One job in the background takes no more than this from the tail, but for its last entry.
const MOST_PER_JOB: Backlog = Backlog { entries: 16_384, bytes: u64::MAX, work: 1 << 24, memory: 64 << 20 };

#[derive(Default)]
pub(super) struct Tail {
    pub entries: Vector<Entry>,
    costs: VecDeque<Cost>,
    backlog: Backlog,
}

#[derive(Clone, Copy)]
pub(super) struct Cost {
    /// The steps that sequencing it took.
    pub work: u64,
    pub memory: u64,
}

/// What the compactor has yet to take.
#[derive(Clone, Copy, Default)]
pub struct Backlog {
    pub entries: usize,
    /// Of their trees.
    pub bytes: u64,
    pub work: u64,
    pub memory: u64,
}

impl Backlog {
    /// Whether it has as much as `bound` of anything.
    pub fn reaches(&self, bound: Self) -> bool {
        self.entries >= bound.entries
            || self.bytes >= bound.bytes
            || self.work >= bound.work
            || self.memory >= bound.memory
    }

    fn add(&mut self, entry: &Entry, cost: Cost) {
        self.entries += 1;
        self.bytes += entry.bytes();
        self.work += cost.work;
        self.memory += cost.memory;
    }
}

impl Tail {
    pub fn backlog(&self) -> Backlog {
        self.backlog
    }

    pub fn push(&mut self, entry: Entry, cost: Cost) {
        self.backlog.add(&entry, cost);
        self.entries.push_back(entry);
        self.costs.push_back(cost);
    }

    /// What one job is to take. `head` is the state after the last entry.
    pub fn fresh(&self, whole: bool, head: &Value) -> Fresh {
        let mut taken = Backlog::default();
        let mut entries = Vec::new();
        for (entry, &cost) in self.entries.iter().zip(&self.costs) {
            if !whole && taken.reaches(MOST_PER_JOB) {
                return Fresh { entries, work: taken.work, state: None };
            }
            taken.add(entry, cost);
            entries.push(entry.clone());
        }
        Fresh { entries, work: taken.work, state: Some(head.clone()) }
    }

    /// Removes the first entries, and gives what still holds them.
    pub fn remove(&mut self, count: usize) -> Vector<Entry> {
        let rest = self.entries.skip(count);
        let before = std::mem::replace(&mut self.entries, rest);
        for (entry, cost) in before.iter().zip(self.costs.drain(..count)) {
            self.backlog.entries -= 1;
            self.backlog.bytes -= entry.bytes();
            self.backlog.work -= cost.work;
            self.backlog.memory -= cost.memory;
        }
        self.costs.shrink_to_fit();
        before
    }
}
