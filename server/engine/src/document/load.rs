//! From records to a document: the latest snapshot, the log after it, and the tail.

use std::collections::BTreeMap;
use std::sync::Arc;

use compactor::{Entry, Time};

use super::{Document, Epochs, Replicas, Round};
use crate::archive::Archive;
use crate::names::{Epoch, RunId};
use crate::reading::Head;
use crate::storage::{Id, Records, Result, Table};

impl Document {
    /// `unused` becomes the document's epoch if `run` writes it for the first time.
    pub fn load(records: Records, run: RunId, unused: Epoch, now: Time) -> Result<Self> {
        let head: Head = records.get(Table::Head, Id::ONLY)?.unwrap_or_default();
        let archive = Archive::load(&records)?;
        let tail: Vec<Entry> = records.entries(Table::Tail, archive.end()).collect::<Result<_>>()?;
        let expected = (archive.end().0..head.t.0).map(|before| before + 1);
        if archive.end() > head.t || !tail.iter().map(|entry| entry.timestamp.0).eq(expected) {
            return Err(
                records.damaged(Table::Tail, format!("it does not run from {} to {}", archive.end(), head.t))
            );
        }
        Ok(Self {
            state: compactor::replay(archive.end_state().clone(), &tail)?,
            epochs: Epochs::load(&records, run, unused)?,
            replicas: Replicas::load(&records, head.t, now)?,
            archive: Arc::new(archive),
            tail: tail.into(),
            tail_bytes: 0,
            invariants: Vec::new(),
            subscriptions: BTreeMap::new(),
            round: Round::default(),
            head,
            records,
        })
    }
}
