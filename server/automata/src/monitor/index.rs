//! Live states by the values of some of their parameters. Adding, finding and removing one take constant time.

use std::collections::hash_map::Entry;
use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::HashMap;
use foldhash::quality::RandomState;
use smallvec::SmallVec;

use super::atom::Atom;

/// It keeps only the hashes of keys, so what it finds must be checked.
#[derive(Default)]
pub(super) struct Index {
    hasher: RandomState,
    buckets: HashMap<u64, SmallVec<[usize; 2]>>,
    /// Where each slot is in its bucket. Most are first, and those are left out.
    positions: HashMap<usize, usize>,
}

impl Index {
    fn hash<'a>(&self, key: impl Iterator<Item = &'a Atom>) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        for atom in key {
            atom.hash(&mut hasher);
        }
        hasher.finish()
    }

    pub fn find<'a>(&self, key: impl Iterator<Item = &'a Atom>) -> &[usize] {
        self.buckets.get(&self.hash(key)).map_or(&[], |bucket| bucket)
    }

    pub fn add<'a>(&mut self, key: impl Iterator<Item = &'a Atom>, slot: usize) {
        let hash = self.hash(key);
        let bucket = self.buckets.entry(hash).or_default();
        if !bucket.is_empty() {
            self.positions.insert(slot, bucket.len());
        }
        bucket.push(slot);
    }

    pub fn remove<'a>(&mut self, key: impl Iterator<Item = &'a Atom>, slot: usize) {
        let hash = self.hash(key);
        let Entry::Occupied(mut bucket) = self.buckets.entry(hash) else { return };
        if bucket.get().len() == 1 {
            bucket.remove();
            return;
        }
        let position = self.positions.remove(&slot).unwrap_or(0);
        bucket.get_mut().swap_remove(position);
        match bucket.get().get(position) {
            Some(moved) if position == 0 => self.positions.remove(moved),
            Some(moved) => self.positions.insert(*moved, position),
            None => None,
        };
    }
}
