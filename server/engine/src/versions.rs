//! Named versions. Each has a snapshot of its own, so it outlives the history that it came from.

use barql::Value;
use compactor::{Time, Timestamp};
use serde::{Deserialize, Serialize};

use crate::names::VersionName;
use crate::problem::{Code, Problem};
use crate::storage::{self, Batch, Id, Records, Table};

#[derive(Clone, Serialize, Deserialize)]
pub struct Version {
    pub name: VersionName,
    pub t: Timestamp,
    /// When it was named.
    pub time: Time,
}

impl Version {
    pub fn all(records: &Records) -> storage::Result<Vec<Self>> {
        records.scan(Table::Versions, Id::all()).collect()
    }

    pub fn find(records: &Records, name: &VersionName) -> storage::Result<Option<Self>> {
        records.get(Table::Versions, &*name.0)
    }

    pub fn get(records: &Records, name: &VersionName) -> Result<Self, Problem> {
        let missing =
            || Problem::new(Code::NotFound, format!("{} has no version named {name}", records.document));
        Self::find(records, name)?.ok_or_else(missing)
    }

    pub fn state(&self, records: &Records) -> storage::Result<Value> {
        records.snapshot(Table::VersionSnapshots, &*self.name.0)
    }

    pub fn store(&self, state: &Value, batch: &mut Batch) {
        batch.put(Table::Versions, &*self.name.0, self);
        batch.put_snapshot(Table::VersionSnapshots, &*self.name.0, state);
    }

    pub fn remove(&self, batch: &mut Batch) {
        batch.remove(Table::Versions, &*self.name.0);
        batch.remove(Table::VersionSnapshots, &*self.name.0);
    }
}
