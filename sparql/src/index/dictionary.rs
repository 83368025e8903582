//! Texts as numbers. Each distinct text is kept once, in one buffer with the others.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::columns::{Column, Id};

#[derive(Default)]
pub struct Dictionary {
    texts: Texts,
    ids: HashTable<Id>,
    hasher: RandomState,
}

#[derive(Default)]
struct Texts {
    joined: String,
    ends: Vec<usize>,
}

impl Texts {
    fn get(&self, id: Id) -> &str {
        let start = id.checked_sub(1).map_or(0, |before| self.ends[before as usize]);
        &self.joined[start..self.ends[id as usize]]
    }
}

impl Dictionary {
    pub fn count(&self) -> Id {
        self.texts.ends.len() as Id
    }

    pub fn text(&self, id: Id) -> &str {
        self.texts.get(id)
    }

    pub fn find(&self, text: &str) -> Option<Id> {
        self.ids.find(self.hasher.hash_one(text), |&id| self.text(id) == text).copied()
    }

    pub fn find_or_add(&mut self, text: &str) -> Id {
        self.find(text).unwrap_or_else(|| {
            let id = self.count();
            self.texts.joined.push_str(text);
            self.texts.ends.push(self.texts.joined.len());
            let hash = |&id: &Id| self.hasher.hash_one(self.texts.get(id));
            self.ids.insert_unique(hash(&id), id, hash);
            id
        })
    }

    pub fn memory(&self) -> usize {
        self.texts.joined.len() + size_of_val(&*self.texts.ends) + self.ids.allocation_size()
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
