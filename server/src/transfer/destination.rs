//! Where an import writes: a directory that it has to itself, or a database whose servers may be running.

use std::sync::Arc;

use crate::names::DocName;
use crate::problem::{Code, Problem};
use crate::storage::postgres::{Database, FEWEST_CONNECTIONS, Holder, Lease, Term};
use crate::storage::{Memory, Records, Sled, Storage};
use crate::{Error, Settings};

pub(super) struct Destination {
    storage: Arc<dyn Storage>,
    shared: Option<(Arc<Database>, Arc<Term>)>,
}

/// Keeps servers away from one document.
pub(super) struct Reservation(Option<(Arc<Database>, Lease)>);

impl Destination {
    pub fn open(settings: &Settings) -> Result<Self, Error> {
        let Some(url) = &settings.database_url else {
            return Ok(Self { storage: Arc::new(Sled::open(&settings.data)?), shared: None });
        };
        let database = Database::open(url, FEWEST_CONNECTIONS)?;
        let term = database.wait(Term::begin(database.clone(), None, None));
        let term = term.map_err(|error| url.unusable(error.cause()))?;
        Ok(Self { storage: term.clone(), shared: Some((database, term)) })
    }

    pub fn in_memory() -> Self {
        Self { storage: Arc::new(Memory::default()), shared: None }
    }

    pub fn reserve(&self, document: DocName) -> Result<(Records, Reservation), Problem> {
        let records = Records { storage: self.storage.clone(), document: document.clone() };
        let Some((database, term)) = self.shared.clone() else { return Ok((records, Reservation(None))) };
        let conflict = match database.wait(async move { term.holder(&document, true).await })? {
            Some(Holder::Caller(lease)) => return Ok((records, Reservation(Some((database, lease))))),
            _ if records.document == DocName::draft() => {
                "another import is running, or was until a few seconds ago".into()
            }
            _ => format!(
                "a server has {} loaded; stop the servers, or wait until it is idle",
                records.document
            ),
        };
        Err(Problem::new(Code::Conflict, conflict))
    }
}

impl Drop for Destination {
    fn drop(&mut self) {
        if let Some((database, term)) = self.shared.take() {
            drop(database.wait(async move { term.end().await }));
        }
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        if let Some((database, lease)) = self.0.take() {
            drop(database.wait(lease.release()));
        }
    }
}
