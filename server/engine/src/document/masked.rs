//! A round's entries as each mask shows them. Working that out can take as long as the round did, so it
//! is left to whoever delivers them, unless all of them go as they are.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, OnceLock};

use barql::{Meter, Path, Value};
use compactor::Entry;

use crate::access::Mask;
use crate::json::trees;

/// The steps that a round may spend on finding the masks that let it through.
const QUICK: u64 = 1 << 14;

/// One round under one mask.
#[derive(Debug)]
pub struct Effects {
    round: Arc<Steps>,
    mask: Arc<Mask>,
    trees: OnceLock<Arc<str>>,
}

#[derive(Debug)]
struct Steps {
    entries: Vec<Entry>,
    /// Before each entry, and after the last.
    states: Vec<Value>,
    work: u64,
}

impl Effects {
    /// What to send, as a JSON array of trees. It is worked out once, for all who have the mask.
    pub fn work_out(&self) -> Arc<str> {
        let Steps { entries, states, .. } = &*self.round;
        let shown = entries.iter().zip(states.windows(2)).map(|(entry, states)| {
            let update = &entry.update;
            match !computes(entry) && self.mask.lets_through(&update.written(), &update.reads()) {
                true => update.clone(),
                false => self.mask.effect(&states[0], &states[1]),
            }
        });
        self.trees.get_or_init(|| trees(&shown.collect::<Vec<_>>()).into()).clone()
    }

    /// The most memory that keeping this can keep from being freed.
    pub fn memory(&self) -> u64 {
        Meter::memory_of(self.round.work)
    }
}

/// What it gives is known, so a masked replica is spared working that out, and is not shown how it was.
fn computes(entry: &Entry) -> bool {
    entry.written.is_some() || !entry.update.named().is_empty()
}

/// Finds each mask's [`Effects`] for one round.
pub(super) struct Masking {
    round: Arc<Steps>,
    /// All that the round writes, and all that it reads.
    written: BTreeSet<Path>,
    reads: BTreeSet<Path>,
    computes: bool,
    meter: Meter,
    by_mask: HashMap<String, Option<Arc<Effects>>>,
}

impl Masking {
    pub fn new(entries: &[Entry], states: Vec<Value>, work: u64) -> Self {
        let mut meter = Meter::allowing(QUICK);
        let mut written = BTreeSet::new();
        let mut reads = BTreeSet::new();
        let mut any_computes = false;
        for entry @ Entry { update, .. } in entries {
            if meter.charge_json(update.tree().len() as u64).is_err() {
                break;
            }
            written.extend(update.written_metered(&mut meter));
            reads.extend(update.reads());
            any_computes |= computes(entry);
        }
        Self {
            round: Steps { entries: entries.to_vec(), states, work }.into(),
            written,
            reads,
            computes: any_computes,
            meter,
            by_mask: HashMap::new(),
        }
    }

    /// Nothing, if the mask is seen at once to let the whole round through.
    pub fn effects(&mut self, mask: &Arc<Mask>) -> Option<Arc<Effects>> {
        if let Some(known) = self.by_mask.get(&mask.fingerprint) {
            return known.clone();
        }
        let is_clear = !self.computes
            && self.meter.charge((self.written.len() + self.reads.len()) as u64).is_ok()
            && mask.lets_through(&self.written, &self.reads);
        let effects = (!is_clear).then(|| {
            Arc::new(Effects { round: self.round.clone(), mask: mask.clone(), trees: OnceLock::new() })
        });
        self.by_mask.insert(mask.fingerprint.clone(), effects.clone());
        effects
    }
}
