//! Commits as changes to sled's keys, and many of them merged into one.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use engine::storage::Batch;
use rangemap::RangeSet;

use super::chunks::{self, Key};

pub enum Change {
    Remove(Range<Key>),
    Put(Key, Arc<[u8]>),
}

impl Change {
    /// In the order in which they apply.
    pub fn all_of(batches: &[Batch]) -> Vec<Self> {
        let mut changes = Vec::new();
        for Batch { document, removals, puts } in batches {
            for (table, ids) in removals {
                changes.push(Self::Remove(chunks::keys(document, *table, ids)));
            }
            for (table, id, record) in puts {
                changes.push(Self::Put(chunks::record_key(document, *table, id), record[..].into()));
            }
        }
        changes
    }
}

/// The net effect of some changes: first the removals, and then the puts.
#[derive(Clone, Default)]
pub struct Changes {
    removed: RangeSet<Key>,
    puts: BTreeMap<Key, Arc<[u8]>>,
}

impl Changes {
    pub fn is_empty(&self) -> bool {
        self.removed.is_empty() && self.puts.is_empty()
    }

    pub fn puts(&self) -> &BTreeMap<Key, Arc<[u8]>> {
        &self.puts
    }

    /// The keys under which whatever was stored before no longer counts.
    pub fn overwritten(&self) -> RangeSet<Key> {
        let mut overwritten = self.removed.clone();
        overwritten.extend(self.puts.keys().map(|key| chunks::of_record(key)));
        overwritten
    }

    /// The changes that bear on a range of keys, which must not be empty.
    pub fn within(&self, keys: &Range<Key>) -> impl Iterator<Item = Change> {
        let removals = self.removed.overlapping(keys).cloned().map(Change::Remove);
        let puts = self.puts.range(keys.clone());
        removals.chain(puts.map(|(key, record)| Change::Put(key.clone(), record.clone())))
    }
}

impl Extend<Change> for Changes {
    fn extend<I: IntoIterator<Item = Change>>(&mut self, later: I) {
        for change in later {
            match change {
                Change::Remove(keys) if keys.is_empty() => {}
                Change::Remove(keys) => {
                    self.puts.extract_if(keys.clone(), |_, _| true).for_each(drop);
                    self.removed.insert(keys);
                }
                Change::Put(key, record) => {
                    self.puts.insert(key, record);
                }
            }
        }
    }
}
