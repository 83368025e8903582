//! The live parts of a machine, in numbered slots, and which pages of slots have yet to be saved.
//!
//! Which slot a part gets is not the same after a restore, so no output may depend on it.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::limits;

const SLOTS_PER_PAGE: usize = 32;

/// A piece of a saved machine. It replaces the last one with its number, or removes that if it has no text.
#[derive(Clone, Debug, PartialEq)]
pub struct Page {
    pub number: usize,
    pub text: Option<String>,
}

pub(crate) trait Part: Serialize + DeserializeOwned {
    /// About how many bytes it takes. This must not change while it is in a slot.
    fn memory(&self) -> u64;
}

pub(crate) struct Slots<T> {
    pages: Vec<Box<[Option<T>; SLOTS_PER_PAGE]>>,
    has_changed: Vec<bool>,
    free: Vec<usize>,
    memory: u64,
}

impl<T: Part> Slots<T> {
    pub fn new() -> Self {
        Self { pages: Vec::new(), has_changed: Vec::new(), free: Vec::new(), memory: 0 }
    }

    pub fn len(&self) -> usize {
        self.pages.len() * SLOTS_PER_PAGE - self.free.len()
    }

    pub fn memory(&self) -> u64 {
        self.memory
    }

    /// Fails with the limit that one more part would pass.
    pub fn check_room(&self, part: &T, parts: &str) -> Result<(), String> {
        if self.len() >= limits::LIVE {
            Err(format!("there may be at most {} live {parts}", limits::LIVE))
        } else if self.memory + part.memory() > limits::MEMORY {
            Err(format!("the live {parts} may take at most {} MiB", limits::MEMORY >> 20))
        } else {
            Ok(())
        }
    }

    pub fn insert(&mut self, part: T) -> usize {
        let slot = loop {
            match self.free.pop() {
                Some(slot) => break slot,
                None => self.add_page(),
            }
        };
        self.memory += part.memory();
        self.has_changed[slot / SLOTS_PER_PAGE] = true;
        self.pages[slot / SLOTS_PER_PAGE][slot % SLOTS_PER_PAGE] = Some(part);
        slot
    }

    fn add_page(&mut self) {
        let first = self.pages.len() * SLOTS_PER_PAGE;
        self.free.extend((first..first + SLOTS_PER_PAGE).rev());
        self.pages.push(Box::new(std::array::from_fn(|_| None)));
        self.has_changed.push(false);
    }

    pub fn remove(&mut self, slot: usize) -> Option<T> {
        let part = self.pages[slot / SLOTS_PER_PAGE][slot % SLOTS_PER_PAGE].take()?;
        self.has_changed[slot / SLOTS_PER_PAGE] = true;
        self.memory -= part.memory();
        self.free.push(slot);
        Some(part)
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, &T)> {
        let all = self.pages.iter().flat_map(|page| page.iter()).enumerate();
        all.filter_map(|(slot, part)| Some((slot, part.as_ref()?)))
    }

    /// Pages are numbered from 1.
    pub fn save(&mut self) -> Vec<Page> {
        let mut saved = Vec::new();
        for (index, page) in self.pages.iter().enumerate() {
            if std::mem::take(&mut self.has_changed[index]) {
                let parts: Vec<&T> = page.iter().flatten().collect();
                let text = serde_json::to_string(&parts).ok().filter(|_| !parts.is_empty());
                saved.push(Page { number: index + 1, text });
            }
        }
        saved
    }

    /// Each part goes back on its page.
    pub fn restore(pages: &[(usize, String)]) -> Option<Self> {
        let mut slots = Self::new();
        for (number, text) in pages {
            let index = number.checked_sub(1).filter(|index| *index <= limits::LIVE / SLOTS_PER_PAGE)?;
            while slots.pages.len() <= index {
                slots.add_page();
            }
            let parts: Vec<T> = serde_json::from_str(text).ok()?;
            for (position, part) in parts.into_iter().enumerate() {
                slots.memory = slots.memory.checked_add(part.memory())?;
                *slots.pages[index].get_mut(position)? = Some(part);
            }
        }
        let Self { pages, free, .. } = &mut slots;
        free.retain(|slot| pages[slot / SLOTS_PER_PAGE][slot % SLOTS_PER_PAGE].is_none());
        Some(slots)
    }
}

impl<T> std::ops::Index<usize> for Slots<T> {
    type Output = T;

    fn index(&self, slot: usize) -> &T {
        let part = self.pages[slot / SLOTS_PER_PAGE][slot % SLOTS_PER_PAGE].as_ref();
        part.expect("a slot leaves every index when it is emptied")
    }
}
