//! An engine as the owners of documents use it.

use std::sync::Arc;

use super::postgres::{Database, Term};
use super::writer::Writer;
use super::{Batch, Records, Result, Sled, Storage};
use crate::Settings;
use crate::names::{DocName, RunId, random_id};

pub struct Store {
    pub storage: Arc<dyn Storage>,
    /// A new one for each term too, since a database that has failed over may have gone back in time.
    pub run: RunId,
    writer: Writer,
    term: Option<Arc<Term>>,
}

impl Store {
    pub fn exclusive(sled: Arc<Sled>) -> std::io::Result<Self> {
        Self::new(sled, None)
    }

    pub fn shared(term: Arc<Term>) -> std::io::Result<Self> {
        Self::new(term.clone(), Some(term))
    }

    fn new(storage: Arc<dyn Storage>, term: Option<Arc<Term>>) -> std::io::Result<Self> {
        Ok(Self { writer: Writer::start(storage.clone())?, storage, run: RunId(random_id()), term })
    }

    pub fn records(&self, document: &DocName) -> Records {
        Records { storage: self.storage.clone(), document: document.clone() }
    }

    /// Returns once the batch would survive a power cut. That also shows that no other process had
    /// taken the document over, so even an empty batch is worth committing before state `is_shown`.
    pub async fn commit(&self, batch: Batch, is_shown: bool) -> Result<()> {
        let is_needed = !batch.is_empty() || (is_shown && self.term.is_some());
        if is_needed { self.writer.commit(batch).await } else { Ok(()) }
    }

    /// Returns once other processes may take the documents over.
    pub async fn lost(&self) {
        match &self.term {
            Some(term) => drop(term.over().await),
            None => std::future::pending().await,
        }
    }

    pub fn is_lost(&self) -> bool {
        self.term.as_ref().is_some_and(|term| term.is_over())
    }
}

/// All the documents, standing still: a database as of now, or a directory that no server is using.
pub fn open_to_read(settings: &Settings) -> std::result::Result<Arc<dyn Storage>, crate::Error> {
    Ok(match &settings.database_url {
        Some(url) => Arc::new(Database::open_to_read(url)?),
        None => Arc::new(Sled::open_to_read(&settings.data)?),
    })
}
