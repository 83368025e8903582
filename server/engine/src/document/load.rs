//! From records to a document: the latest snapshot, the log after it, and the tail.

use std::collections::BTreeMap;
use std::sync::Arc;

use barql::Meter;
use compactor::Time;

use super::{Document, Replicas, Roster, Round, Watch};
use crate::access::Rules;
use crate::archive::Archive;
use crate::epochs::Epochs;
use crate::names::{Epoch, RunId};
use crate::reading::Head;
use crate::storage::{Id, Records, Result, Table};
use crate::tail::{Stretch, Tail};

/// A load of up to this many steps is not worth taking turns for.
const QUICK: u64 = 1 << 16;

/// The two small records of a document, which say what loading the rest would cost.
pub struct Stored {
    records: Records,
    head: Head,
    archive: Archive,
}

impl Stored {
    pub fn read(records: Records) -> Result<Self> {
        let head = records.get(Table::Head, Id::ONLY)?.unwrap_or_default();
        Ok(Self { head, archive: Archive::read(&records)?, records })
    }

    /// Nothing says what a tail costs but running it.
    pub fn is_quick_to_load(&self) -> bool {
        self.head.t == self.archive.end() && self.head.size + self.archive.work_since_snapshot() <= QUICK
    }

    /// The bytes of its state as JSON.
    pub fn size(&self) -> u64 {
        self.head.size
    }

    /// `unused` becomes the document's epoch if `run` writes it for the first time.
    pub fn load(self, run: RunId, unused: Epoch, now: Time) -> Result<Document> {
        let Self { records, mut head, mut archive } = self;
        archive.load_state(&records)?;

        let broken =
            || records.damaged(Table::Tail, format!("it does not run from {} to {}", archive.end(), head.t));
        let mut state = archive.end_state().clone();
        let mut tail = Tail::default();
        let mut reached = archive.end();
        for entries in records.rounds(reached) {
            let entries = entries?;
            let mut meter = Meter::default();
            for entry in &entries {
                reached = reached.next();
                if entry.timestamp != reached {
                    return Err(broken());
                }
                meter.charge_json(entry.bytes()).map_err(|_| broken())?;
                state = compactor::replay_metered(state, [entry], &mut meter)?;
            }
            tail.extend(Stretch::of(&entries, meter.work()));
        }
        if reached != head.t {
            return Err(broken());
        }

        // This run's own job ended with its owner, and the process lives.
        head.compacting.take_if(|compacting| *compacting == run);
        let mut document = Document {
            epochs: Epochs::load(&records, run.clone(), unused)?,
            replicas: Replicas::load(&records, head.t, now)?,
            archive: Arc::new(archive),
            rules: Rules::default(),
            watch: Watch::default(),
            roster: Roster::default(),
            room: u64::MAX,
            subscriptions: BTreeMap::new(),
            masked_subscriptions: 0,
            round: Round::default(),
            last_job_never_ended: head.compacting.is_some(),
            run,
            state,
            tail,
            head,
            records,
        };
        document.note_dropped_replicas();
        Ok(document)
    }
}

impl Document {
    pub fn load(records: Records, run: RunId, unused: Epoch, now: Time) -> Result<Self> {
        Stored::read(records)?.load(run, unused, now)
    }
}
