//! Where documents are kept: for each, a few tables of records in the order of their ids.
//! docs/storage.md gives the format.

pub mod blocks;
mod memory;
pub mod postgres;
mod records;
mod sled;
mod store;
#[cfg(test)]
mod suite;
mod writer;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use compactor::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

pub use self::memory::Memory;
pub use self::records::{Records, deflate};
pub use self::sled::Sled;
pub use self::store::{Store, open_to_read};
use crate::names::DocName;

/// What an engine must do. Calls block.
pub trait Storage: Send + Sync {
    /// The records of a table whose ids are in a range, in order.
    fn scan(&self, document: &DocName, table: Table, ids: RangeInclusive<Id>) -> Scan<'_>;

    /// The names of the documents after `after` in code point order, each with its [`Table::Head`].
    fn documents(&self, after: Option<&DocName>, limit: usize) -> Result<Vec<(DocName, Vec<u8>)>>;

    /// Makes every change or none, and returns once that would survive a power cut. No two of the
    /// batches are for one document. Commits that race are made one after the other.
    fn commit(&self, batches: &[Batch]) -> Result<()>;
}

pub type Scan<'a> = Box<dyn Iterator<Item = Result<(Id, Vec<u8>)>> + 'a>;

/// The numbers are part of the format on disk, and the names of the format of an export.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Table {
    Head = 1,
    Epochs = 2,
    Replicas = 3,
    Receipts = 4,
    Tail = 5,
    Archive = 6,
    Log = 7,
    Snapshots = 8,
    History = 9,
    Marks = 10,
    HistorySnapshots = 11,
    Versions = 12,
    VersionSnapshots = 13,
    Revocations = 14,
}

impl Table {
    pub const ALL: [Self; 14] = [
        Self::Head,
        Self::Epochs,
        Self::Replicas,
        Self::Receipts,
        Self::Tail,
        Self::Archive,
        Self::Log,
        Self::Snapshots,
        Self::History,
        Self::Marks,
        Self::HistorySnapshots,
        Self::Versions,
        Self::VersionSnapshots,
        Self::Revocations,
    ];

    /// Whether sequencing writes it. The others change only under a sole hold.
    pub fn changes_without_a_hold(self) -> bool {
        matches!(
            self,
            Self::Head | Self::Epochs | Self::Replicas | Self::Receipts | Self::Tail | Self::Revocations
        )
    }

    fn has_one_record(self) -> bool {
        matches!(self, Self::Head | Self::Archive)
    }

    fn is_by_name(self) -> bool {
        matches!(self, Self::Replicas | Self::Receipts | Self::Versions | Self::VersionSnapshots)
    }
}

/// A record's id. Within a table none is a prefix of another, so an engine may append to one.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id(Vec<u8>);

impl Id {
    /// The id in a table that has one record.
    pub const ONLY: Self = Self(Vec::new());

    pub fn all() -> RangeInclusive<Self> {
        Self::ONLY..=Self(vec![0xFF; 8])
    }

    pub fn after(timestamp: Timestamp) -> RangeInclusive<Self> {
        timestamp.next().into()..=Timestamp(u64::MAX).into()
    }

    pub fn through(timestamp: Timestamp) -> RangeInclusive<Self> {
        Timestamp::ZERO.into()..=timestamp.into()
    }

    /// Null, a name or a timestamp.
    pub fn to_json(&self, table: Table) -> Json {
        match table.is_by_name() {
            true => self.to_name().into(),
            false => self.0.as_slice().try_into().ok().map(u64::from_be_bytes).into(),
        }
    }

    pub fn from_json(table: Table, json: &Json) -> Option<Self> {
        match table {
            _ if table.has_one_record() => json.as_null().map(|()| Self::ONLY),
            _ if table.is_by_name() => json.as_str().filter(|name| name.len() <= 256).map(Self::from),
            _ => json.as_u64().map(|timestamp| Timestamp(timestamp).into()),
        }
    }

    fn to_name(&self) -> Option<String> {
        let (_, shifted) = self.0.split_last()?;
        String::from_utf8(shifted.iter().map(|byte| byte.wrapping_sub(1)).collect()).ok()
    }
}

impl From<Timestamp> for Id {
    fn from(timestamp: Timestamp) -> Self {
        Self(timestamp.0.to_be_bytes().into())
    }
}

impl From<&str> for Id {
    /// UTF-8 has no byte 0xFF, so adding one keeps the order and frees zero to end the name.
    fn from(name: &str) -> Self {
        Self(name.bytes().map(|byte| byte + 1).chain([0]).collect())
    }
}

/// Changes to one document. Its removals apply before its puts.
#[derive(Clone, Debug)]
pub struct Batch {
    document: DocName,
    removals: Vec<(Table, RangeInclusive<Id>)>,
    puts: Vec<(Table, Id, Vec<u8>)>,
}

impl Batch {
    pub fn new(document: DocName) -> Self {
        Self { document, removals: Vec::new(), puts: Vec::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.removals.is_empty() && self.puts.is_empty()
    }

    pub fn put_bytes(&mut self, table: Table, id: impl Into<Id>, bytes: Vec<u8>) {
        self.puts.push((table, id.into(), bytes));
    }

    pub fn remove_range(&mut self, table: Table, ids: RangeInclusive<Id>) {
        self.puts.retain(|(put_table, id, _)| *put_table != table || !ids.contains(id));
        self.removals.push((table, ids));
    }

    pub fn remove(&mut self, table: Table, id: impl Into<Id>) {
        let id = id.into();
        self.remove_range(table, id.clone()..=id);
    }

    pub fn remove_document(&mut self) {
        Table::ALL.into_iter().for_each(|table| self.remove_range(table, Id::all()));
    }

    /// Of two puts under one id, the later counts.
    fn latest_puts(&self) -> BTreeMap<(Table, &Id), &Vec<u8>> {
        self.puts.iter().map(|(table, id, record)| ((*table, id), record)).collect()
    }

    pub fn append(&mut self, later: Self) {
        later.removals.into_iter().for_each(|(table, ids)| self.remove_range(table, ids));
        self.puts.extend(later.puts);
    }
}

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("storage has failed: {0}")]
    Failed(String),
    #[error("stored data is damaged: {0}")]
    Damaged(String),
    #[error("the database cannot be reached: {0}")]
    Unreachable(String),
    /// The only error after which a commit may have been made, on an engine that can still be read.
    #[error("the database stopped answering, so this write may or may not have been made: {0}")]
    Uncertain(String),
    #[error("this server's lease has ended")]
    Deposed,
}

impl Error {
    fn failed(cause: impl ToString) -> Self {
        Self::Failed(cause.to_string())
    }

    /// For a message that says itself what failed.
    pub fn cause(self) -> String {
        match self {
            Self::Failed(cause) | Self::Unreachable(cause) => cause,
            other => other.to_string(),
        }
    }
}

impl From<compactor::Error> for Error {
    fn from(error: compactor::Error) -> Self {
        Self::Damaged(error.to_string())
    }
}

/// Every document with its [`Table::Head`], read a page at a time.
pub fn all_documents(storage: &dyn Storage) -> impl Iterator<Item = Result<(DocName, Vec<u8>)>> {
    let first = storage.documents(None, 256);
    let pages = std::iter::successors(Some(first), |page| {
        page.as_ref().ok()?.last().map(|(last, _)| storage.documents(Some(last), 256))
    });
    pages.flat_map(each_of)
}

/// The items of a page, or else its error.
fn each_of<T>(page: Result<Vec<T>>) -> impl Iterator<Item = Result<T>> {
    let (items, error) = page.map_or_else(|error| (Vec::new(), Some(error)), |items| (items, None));
    items.into_iter().map(Ok).chain(error.map(Err))
}
