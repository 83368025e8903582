//! After a restore from backup, or an erase, timestamp 40 is another 40. So each run of the server
//! writes a document under an epoch of its own, and a state is named by an epoch and a timestamp.

use std::sync::Arc;

use compactor::Timestamp;
use serde::{Deserialize, Serialize};

use crate::names::{Epoch, RunId};
use crate::storage::{Batch, Id, Records, Result, Table};

#[derive(Clone, Serialize, Deserialize)]
struct Record {
    epoch: Epoch,
    run: RunId,
    /// The epoch's entries are those after this, up to the next epoch's.
    after: Timestamp,
}

#[derive(Clone)]
pub(crate) struct Epochs {
    all: Arc<Vec<Record>>,
    /// What to begin at the next write, if this run has not written yet.
    upcoming: Option<(RunId, Epoch)>,
}

impl Epochs {
    /// For one who will not write.
    pub fn read(records: &Records) -> Result<Self> {
        let all: Vec<Record> = records.scan(Table::Epochs, Id::all()).collect::<Result<_>>()?;
        Ok(Self { all: all.into(), upcoming: None })
    }

    pub fn load(records: &Records, run: RunId, unused: Epoch) -> Result<Self> {
        let Self { all, .. } = Self::read(records)?;
        let has_written = all.last().is_some_and(|last| last.run == run);
        Ok(Self { all, upcoming: (!has_written).then_some((run, unused)) })
    }

    /// Returns whether an epoch began.
    pub fn begin_if_first_write(&mut self, after: Timestamp) -> bool {
        let Some((run, epoch)) = self.upcoming.take() else { return false };
        Arc::make_mut(&mut self.all).push(Record { epoch, run, after });
        true
    }

    pub fn store_latest(&self, batch: &mut Batch) {
        if let Some(latest) = self.all.last() {
            batch.put(Table::Epochs, latest.after, latest);
        }
    }

    pub fn first(&self) -> Option<&Epoch> {
        self.all.first().map(|first| &first.epoch)
    }

    pub fn latest(&self) -> Option<&Epoch> {
        self.all.last().map(|latest| &latest.epoch)
    }

    /// The one in which an entry was written.
    pub fn at(&self, timestamp: Timestamp) -> Option<&Epoch> {
        let began_before = &self.all[..self.all.partition_point(|record| record.after < timestamp)];
        began_before.last().map(|record| &record.epoch)
    }

    /// Whether the pair names a state of this history. Every history starts from `{}` at 0.
    pub fn contains(&self, epoch: Option<&Epoch>, timestamp: Timestamp, head: Timestamp) -> bool {
        timestamp <= head && self.at(timestamp).is_none_or(|own| Some(own) == epoch)
    }
}
