//! Where documents are kept: for each, a few tables of records in the order of their ids.
//! docs/storage.md gives the format.

mod batch;
pub mod blocks;
mod memory;
mod records;
mod table;

use std::ops::RangeInclusive;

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

    /// The names of the documents after `after` in code point order, each with its [`Table::Head`].
    fn documents(&self, after: Option<&DocName>, limit: usize) -> Result<Vec<(DocName, Vec<u8>)>>;

    /// Makes every change or none, and returns once that would survive a power cut. No two of the
    /// batches are for one document. Commits that race are made one after the other.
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
    documents_starting_with(storage, "")
}

/// The same for those whose names have a prefix.
pub fn documents_starting_with<'a>(
    storage: &'a dyn Storage,
    prefix: &'a str,
) -> impl Iterator<Item = Result<(DocName, Vec<u8>)>> {
    let shorter = prefix.char_indices().last().map_or("", |(last, _)| &prefix[..last]);
    let first = storage.documents(DocName::try_from(shorter.to_owned()).ok().as_ref(), 256);
    let pages = std::iter::successors(Some(first), |page| {
        page.as_ref().ok()?.last().map(|(last, _)| storage.documents(Some(last), 256))
    });
    let documents = pages.flat_map(each_of);
    documents
        .skip_while(move |document| document.as_ref().is_ok_and(|(name, _)| name.as_str() < prefix))
        .take_while(move |document| {
            document.as_ref().map_or(true, |(name, _)| name.as_str().starts_with(prefix))
        })
}

/// The items of a page, or else its error.
pub fn each_of<T>(page: Result<Vec<T>>) -> impl Iterator<Item = Result<T>> {
    let (items, error) = match page {
        Ok(items) => (items, None),
        Err(error) => (Vec::new(), Some(error)),
    };
    items.into_iter().map(Ok).chain(error.map(Err))
}
