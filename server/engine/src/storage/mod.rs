//! Where documents are kept: for each, a few tables of records in the order of their ids.
//! docs/storage.md gives the format.

mod batch;
pub mod blocks;
pub mod memberships;
mod memory;
mod records;
mod table;

use std::ops::RangeInclusive;

use serde::de::DeserializeOwned;

pub use self::batch::Batch;
pub use self::memory::Memory;
pub use self::records::{Records, deflate};
pub use self::table::{Id, Table};
use crate::names::DocName;
use crate::problem::{Code, Problem};

/// What a storage engine must do. Calls block.
pub trait Storage: Send + Sync {
    /// The records of a table whose ids are in a range, in order.
    fn scan(&self, document: &DocName, table: Table, ids: RangeInclusive<Id>) -> Scan<'_>;

    /// For a table of one record: the names after `after` that have it, in code point order, each with its record.
    fn documents(
        &self,
        table: Table,
        after: Option<&DocName>,
        limit: usize,
    ) -> Result<Vec<(DocName, Vec<u8>)>>;

    /// Makes every change or none, and returns once that would survive a power cut. No two of the
    /// batches are for one document. Commits that race are made one after the other. The changes
    /// include the [`memberships::mirror`] of the batches.
    fn commit(&self, batches: &[Batch]) -> Result<()>;
}

pub type Scan<'a> = Box<dyn Iterator<Item = Result<(Id, Vec<u8>)>> + 'a>;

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
    pub fn failed(cause: impl ToString) -> Self {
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

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        match error {
            Error::Deposed => Self::moved(),
            _ => Self::new(Code::Unavailable, error.to_string()),
        }
    }
}

/// Every document with its [`Table::Head`], read a page at a time.
pub fn all_documents(storage: &dyn Storage) -> impl Iterator<Item = Result<(DocName, Vec<u8>)>> {
    pages_after(storage, Table::Head, None)
}

/// The same for those whose names have a prefix, and come after a name.
pub fn documents_starting_with<'a>(
    storage: &'a dyn Storage,
    prefix: &'a str,
    after: Option<&DocName>,
) -> impl Iterator<Item = Result<(DocName, Vec<u8>)>> + use<'a> {
    pages_after(storage, Table::Head, just_before(prefix).max(after.cloned()))
        .skip_while(move |document| document.as_ref().is_ok_and(|(name, _)| name.as_str() < prefix))
        .take_while(move |document| {
            document.as_ref().map_or(true, |(name, _)| name.as_str().starts_with(prefix))
        })
}

/// Each name that has a record in a table of one record, with that record.
pub fn all_of<T: DeserializeOwned>(
    storage: &dyn Storage,
    table: Table,
) -> impl Iterator<Item = Result<(DocName, T)>> {
    pages_after(storage, table, None).map(move |record| {
        let (name, bytes) = record?;
        let record = records::decode(bytes).map_err(|what| records::damaged(&name, table, what))?;
        Ok((name, record))
    })
}

/// The same, less those that are damaged. One of those must not stop the work of the others, and loading it reports it.
pub fn readable<T: DeserializeOwned>(
    storage: &dyn Storage,
    table: Table,
) -> impl Iterator<Item = Result<(DocName, T)>> {
    all_of(storage, table).filter(|record| !matches!(record, Err(Error::Damaged(_))))
}

fn pages_after(
    storage: &dyn Storage,
    table: Table,
    mut after: Option<DocName>,
) -> impl Iterator<Item = Result<(DocName, Vec<u8>)>> {
    const PAGE: usize = 256;
    let mut has_more = true;
    let pages = std::iter::from_fn(move || {
        let page = has_more.then(|| storage.documents(table, after.as_ref(), PAGE))?;
        after = page.as_ref().ok().and_then(|page| page.get(PAGE - 1)).map(|(last, _)| last.clone());
        has_more = after.is_some();
        Some(page)
    });
    pages.flat_map(each_of)
}

/// A name before all that have the prefix, with hardly any in between.
fn just_before(prefix: &str) -> Option<DocName> {
    let mut name = prefix.to_owned();
    let last = name.pop()?;
    name.extend(('\0'..last).next_back().map(|previous| [previous, char::MAX]).into_iter().flatten());
    (!name.is_empty()).then(|| DocName(name.into()))
}

/// The items of a page, or else its error.
pub fn each_of<T>(page: Result<Vec<T>>) -> impl Iterator<Item = Result<T>> {
    let (items, error) = match page {
        Ok(items) => (items, None),
        Err(error) => (Vec::new(), Some(error)),
    };
    items.into_iter().map(Ok).chain(error.map(Err))
}
