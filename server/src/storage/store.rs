//! A storage engine as the owners of documents use it.

use std::sync::Arc;

use engine::names::{DocName, RunId};
use engine::storage::{Batch, Records, Result, Storage};
use uuid::Uuid;

use super::Sled;
use super::postgres::Term;
use super::writer::{Pace, Writer};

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
        Ok(Self {
            writer: Writer::start(Arc::downgrade(&storage))?,
            storage,
            run: Uuid::new_v4().into(),
            term,
        })
    }

    pub fn records(&self, document: &DocName) -> Records {
        Records { storage: self.storage.clone(), document: document.clone() }
    }

    /// Returns once the batch would survive a power cut. That also shows that no other process had
    /// taken the document over, so even an empty batch is worth committing before state `is_shown`.
    pub async fn commit(&self, batch: Batch, is_shown: bool, pace: Pace) -> Result<()> {
        let is_needed = !batch.is_empty() || (is_shown && self.term.is_some());
        if is_needed { self.writer.commit(batch, pace).await } else { Ok(()) }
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
