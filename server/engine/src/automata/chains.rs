//! Finds automata that feed each other for ever.
//!
//! An update that answers a user's entry, or a timer, begins a *chain*. An update that answers an entry of a chain
//! joins that chain. Counting whole chains catches a loop that doubles as soon as one that does not. The counts are
//! not stored, since a loop that outlives a crash is soon caught again.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use compactor::Timestamp;

pub(super) const LONGEST: u32 = 256;
const MOST_REMEMBERED: usize = 1 << 17;

/// The length of the chain of each entry that an automaton may yet answer. A chain of one is left out.
#[derive(Default)]
pub(super) struct Chains(BTreeMap<Timestamp, Arc<AtomicU32>>);

impl Chains {
    pub fn has_room_after(&self, answered: Timestamp) -> bool {
        self.0.get(&answered).is_none_or(|length| length.load(Ordering::Relaxed) < LONGEST)
    }

    pub fn add(&mut self, answered: Timestamp, answer: Timestamp) {
        let length = self.0.entry(answered).or_insert_with(|| Arc::new(1.into())).clone();
        length.fetch_add(1, Ordering::Relaxed);
        self.0.insert(answer, length);
    }

    pub fn forget_before(&mut self, timestamp: Timestamp) {
        while self
            .0
            .first_key_value()
            .is_some_and(|(first, _)| *first < timestamp || self.0.len() > MOST_REMEMBERED)
        {
            self.0.pop_first();
        }
    }
}
