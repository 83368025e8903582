//! Texts as numbers. Each distinct text is kept once, in one buffer with the others.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::columns::{Column, Id};

#[derive(Default)]
pub struct Dictionary {
    joined: String,
    ends: Vec<usize>,
    slots: HashTable<Slot>,
    hasher: RandomState,
}

/// With half of a text's hash at hand, the table grows without reading any text again.
#[derive(Clone, Copy)]
struct Slot {
    id: Id,
    half_hash: u32,
}

/// The table looks at both ends of a hash.
fn doubled(half_hash: u32) -> u64 {
    u64::from(half_hash) << 32 | u64::from(half_hash)
}

impl Dictionary {
    pub fn count(&self) -> Id {
        self.ends.len() as Id
    }

    pub fn text(&self, id: Id) -> &str {
        let start = id.checked_sub(1).map_or(0, |before| self.ends[before as usize]);
        &self.joined[start..self.ends[id as usize]]
    }

    pub fn find(&self, text: &str) -> Option<Id> {
        self.find_hashed(text, self.hasher.hash_one(text) as u32)
    }

    pub fn find_or_add(&mut self, text: &str) -> Id {
        let half_hash = self.hasher.hash_one(text) as u32;
        self.find_hashed(text, half_hash).unwrap_or_else(|| {
            let id = self.count();
            self.joined.push_str(text);
            self.ends.push(self.joined.len());
            self.slots
                .insert_unique(doubled(half_hash), Slot { id, half_hash }, |slot| doubled(slot.half_hash));
            id
        })
    }

    fn find_hashed(&self, text: &str, half_hash: u32) -> Option<Id> {
        let holds_it = |slot: &Slot| slot.half_hash == half_hash && self.text(slot.id) == text;
        self.slots.find(doubled(half_hash), holds_it).map(|slot| slot.id)
    }

    pub fn memory(&self) -> usize {
        self.joined.len() + size_of_val(&*self.ends) + self.slots.allocation_size()
    }
}

/// Gives each subject at most one text.
#[derive(Default)]
pub struct TextColumn {
    pub dictionary: Dictionary,
    column: Column,
}

impl TextColumn {
    /// Returns the text's id.
    pub fn link(&mut self, subject: Id, text: &str) -> Id {
        let id = self.dictionary.find_or_add(text);
        self.column.link(subject, id);
        id
    }

    pub fn object(&self, subject: Id) -> Option<Id> {
        self.column.object(subject)
    }

    pub fn subjects(&self, text: &str) -> impl Iterator<Item = Id> + use<'_> {
        self.dictionary.find(text).into_iter().flat_map(|id| self.column.subjects(id))
    }

    pub fn memory(&self) -> usize {
        self.dictionary.memory() + self.column.memory()
    }
}
