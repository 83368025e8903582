//! The entries after the archive's end, as sequenced, with what they cost.
//!
//! Small entries wait here as the block of JSON that was stored for them, which takes a tenth of their memory. So
//! the tails of a thousand busy documents can each grow long enough to be worth a job.

use std::sync::Arc;

use compactor::{Entry, Timestamp};
use imbl::Vector;

use crate::storage::blocks;

/// One job in the background takes no more than this from the tail, but for its last stretch.
const MOST_PER_JOB: Backlog = Backlog { entries: 16_384, bytes: u64::MAX, work: 1 << 24, memory: 64 << 20 };
/// A larger entry may share its memory with the state, and would take long to read again.
const MOST_MEMORY_OF_A_SMALL_ENTRY: u64 = 2048;
const STRETCH_BYTES: u64 = 128;

/// Its clones share their entries.
#[derive(Clone, Default)]
pub struct Tail {
    stretches: Vector<Arc<Stretch>>,
    backlog: Backlog,
    memory: u64,
}

/// Entries that came together, as a round's do.
pub struct Stretch {
    last: Timestamp,
    backlog: Backlog,
    /// Of the trees that a replica would be sent.
    replay_bytes: u64,
    kept: Kept,
}

enum Kept {
    Encoded(Box<str>),
    Whole(Vec<Entry>),
}

/// What the compactor has yet to take.
#[derive(Clone, Copy, Default)]
pub struct Backlog {
    pub entries: usize,
    /// Of their trees.
    pub bytes: u64,
    /// The steps that sequencing them took.
    pub work: u64,
    /// What they take once they have been read.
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
}

impl Stretch {
    /// `block` gives the entries as [`blocks::encode`] does. There is no stretch of none.
    pub fn new(entries: &[Entry], work: u64, block: impl FnOnce() -> Box<str>) -> Option<Self> {
        let last = entries.last()?.timestamp;
        let mut backlog = Backlog { entries: entries.len(), work, ..Backlog::default() };
        let mut largest = 0;
        for entry in entries {
            let memory = entry.memory();
            largest = largest.max(memory);
            backlog.bytes += entry.bytes();
            backlog.memory += memory;
        }
        let is_small = largest <= MOST_MEMORY_OF_A_SMALL_ENTRY;
        Some(Self {
            last,
            backlog,
            replay_bytes: entries.iter().map(|entry| entry.update.tree().len() as u64).sum(),
            kept: if is_small { Kept::Encoded(block()) } else { Kept::Whole(entries.to_vec()) },
        })
    }

    pub fn of(entries: &[Entry], work: u64) -> Option<Self> {
        Self::new(entries, work, || blocks::encode(entries).into())
    }

    fn entries(&self) -> Vec<Entry> {
        match &self.kept {
            Kept::Encoded(block) => blocks::decode(block).expect("a block that was encoded here decodes"),
            Kept::Whole(entries) => entries.clone(),
        }
    }

    fn memory(&self) -> u64 {
        match &self.kept {
            Kept::Encoded(block) => STRETCH_BYTES + block.len() as u64,
            Kept::Whole(_) => STRETCH_BYTES + self.backlog.memory,
        }
    }
}

impl Tail {
    pub fn backlog(&self) -> Backlog {
        self.backlog
    }

    /// What it takes as it is kept.
    pub fn memory(&self) -> u64 {
        self.memory
    }

    pub fn last(&self) -> Option<Timestamp> {
        self.stretches.last().map(|stretch| stretch.last)
    }

    pub fn after(&self, since: Timestamp) -> impl Iterator<Item = Entry> + use<> {
        let later = self.stretches.skip(self.count_through(since));
        later
            .into_iter()
            .flat_map(|stretch| stretch.entries())
            .skip_while(move |entry| entry.timestamp <= since)
    }

    /// Of a replay of the stretches that lie wholly after a timestamp. Finding out decodes none of them.
    pub fn least_bytes_after(&self, since: Timestamp) -> u64 {
        let is_after = |stretch: &&Arc<Stretch>| stretch.last.0 >= since.0 + stretch.backlog.entries as u64;
        self.stretches.iter().rev().take_while(is_after).map(|stretch| stretch.replay_bytes).sum()
    }

    /// What one job in the background is to take.
    pub fn start(&self) -> Self {
        let mut start = Self::default();
        for stretch in &self.stretches {
            if start.backlog.reaches(MOST_PER_JOB) {
                break;
            }
            start.extend([stretch.clone()]);
        }
        start
    }

    /// Removes the stretches up to a timestamp, and gives what still holds them.
    pub fn remove_through(&mut self, timestamp: Timestamp) -> Self {
        let mut rest = Self::default();
        rest.extend(self.stretches.skip(self.count_through(timestamp)));
        std::mem::replace(self, rest)
    }

    /// How many stretches have nothing after a timestamp.
    fn count_through(&self, timestamp: Timestamp) -> usize {
        let found = self.stretches.binary_search_by_key(&timestamp, |stretch| stretch.last);
        found.map_or_else(|index| index, |index| index + 1)
    }
}

impl<S: Into<Arc<Stretch>>> Extend<S> for Tail {
    fn extend<I: IntoIterator<Item = S>>(&mut self, stretches: I) {
        for stretch in stretches {
            let stretch = stretch.into();
            self.backlog.entries += stretch.backlog.entries;
            self.backlog.bytes += stretch.backlog.bytes;
            self.backlog.work += stretch.backlog.work;
            self.backlog.memory += stretch.backlog.memory;
            self.memory += stretch.memory();
            self.stretches.push_back(stretch);
        }
    }
}
