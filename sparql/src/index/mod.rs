//! A run of one document's entries, in columns. It holds no triples: `dataset` makes those that a
//! query asks for. Entries are only ever added at the end, and adding one costs only its own size.

mod analysis;
mod columns;
mod dictionary;
mod paths;
mod touches;

use std::ops::Range;

use serde::{Deserialize, Serialize};

use self::analysis::{Analysis, Manner, Write};
pub(crate) use self::columns::Id;
use self::columns::{Column, Relation};
pub(crate) use self::dictionary::{Dictionary, TextColumn};
use self::paths::Paths;
use self::touches::Touches;
use crate::{Entry, Time, Timestamp};

#[derive(Default)]
pub struct Index {
    pub(crate) entries: Entries,
    pub(crate) updates: Updates,
    pub(crate) paths: Paths,
    pub(crate) touches: Touches,
    pub(crate) revocations: Revocations,
}

#[derive(Default)]
pub(crate) struct Entries {
    pub timestamps: Vec<Timestamp>,
    pub times: Vec<Time>,
    pub authors: TextColumn,
    pub barql: TextColumn,
    pub requires: Relation,
    /// How many point updates there are up to the end of each.
    ends: Vec<Id>,
}

#[derive(Default)]
pub(crate) struct Updates {
    pub entries: Vec<Id>,
    pub manners: Vec<Manner>,
    pub targets: Column,
    /// The operands that are strings, and all the others as JSON.
    pub strings: TextColumn,
    pub json: TextColumn,
    pub reads: Relation,
    pub computed_from: Relation,
}

/// Ranges in ascending order.
#[derive(Default, Serialize, Deserialize)]
pub struct Revocations {
    pub revoked: Vec<Range<Timestamp>>,
    pub dropped: Vec<Range<Timestamp>>,
}

impl Index {
    /// The entry's timestamp must be later than the last one's, and its time no earlier.
    pub fn push(&mut self, entry: &Entry) {
        let Analysis { required, writes } = Analysis::of(entry);
        let id = self.entries.count();
        for write in &writes {
            self.push_update(id, write);
        }
        self.entries.timestamps.push(entry.timestamp);
        self.entries.times.push(entry.time);
        self.entries.ends.push(self.updates.count());
        self.entries.authors.link(id, &entry.author);
        self.entries.barql.link(id, &entry.as_written().to_string());
        for path in &required {
            self.entries.requires.link(id, self.paths.find_or_add(path));
        }
        // They wait only now, since the point updates of one entry take effect at once.
        for update in self.entries.updates(id) {
            if let Some(target) = self.updates.targets.object(update) {
                self.touches.wait(&self.paths, update, target);
            }
        }
    }

    fn push_update(&mut self, entry: Id, write: &Write) {
        let id = self.updates.count();
        self.updates.entries.push(entry);
        self.updates.manners.push(write.manner);
        if let Some(value) = &write.value {
            match value.as_str() {
                Some(string) => self.updates.strings.link(id, string),
                None => self.updates.json.link(id, &value.to_string()),
            };
        }
        let target = self.paths.find_or_add(&write.target);
        self.updates.targets.link(id, target);
        self.touches.touch(&self.paths, id, target);
        for path in &write.reads {
            let read = if *path == write.target { target } else { self.paths.find_or_add(path) };
            self.updates.reads.link(id, read);
            if write.computed_from.contains(path) {
                self.updates.computed_from.link(id, read);
            }
            self.touches.touch(&self.paths, id, read);
        }
    }

    pub fn set_revocations(&mut self, revocations: Revocations) {
        self.revocations = revocations;
    }

    pub fn entry_count(&self) -> u64 {
        self.entries.count().into()
    }

    pub fn first_time(&self) -> Option<Time> {
        self.entries.times.first().copied()
    }

    /// About how many bytes it takes.
    pub fn memory(&self) -> u64 {
        let Revocations { revoked, dropped } = &self.revocations;
        let parts = [
            size_of::<Self>(),
            self.entries.memory(),
            self.updates.memory(),
            self.paths.memory(),
            self.touches.memory(),
            size_of_val(&**revoked) + size_of_val(&**dropped),
        ];
        parts.iter().sum::<usize>() as u64
    }
}

impl Entries {
    pub fn count(&self) -> Id {
        self.timestamps.len() as Id
    }

    pub fn find(&self, timestamp: Timestamp) -> Option<Id> {
        self.timestamps.binary_search(&timestamp).ok().map(|id| id as Id)
    }

    pub fn at(&self, time: Time) -> Range<Id> {
        self.times.partition_point(|&it| it < time) as Id..self.times.partition_point(|&it| it <= time) as Id
    }

    pub fn updates(&self, entry: Id) -> Range<Id> {
        entry.checked_sub(1).map_or(0, |before| self.ends[before as usize])..self.ends[entry as usize]
    }

    pub fn is_among(&self, entry: Id, ranges: &[Range<Timestamp>]) -> bool {
        let timestamp = self.timestamps[entry as usize];
        let candidate = ranges.get(ranges.partition_point(|range| range.end <= timestamp));
        candidate.is_some_and(|range| range.contains(&timestamp))
    }

    fn memory(&self) -> usize {
        let rows = self.timestamps.len() * (size_of::<Timestamp>() + size_of::<Time>() + size_of::<Id>());
        rows + self.authors.memory() + self.barql.memory() + self.requires.memory()
    }
}

impl Updates {
    pub fn count(&self) -> Id {
        self.entries.len() as Id
    }

    fn memory(&self) -> usize {
        let rows = self.entries.len() * (size_of::<Id>() + size_of::<Manner>());
        let operands = self.strings.memory() + self.json.memory();
        rows + operands + self.targets.memory() + self.reads.memory() + self.computed_from.memory()
    }
}
