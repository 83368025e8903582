//! The engine on sled 0.34.7, which needs care to be durable:
//!
//! - `flush` does not fsync on Linux, so each commit also syncs sled's `db` file.
//! - Large values would not be synced at all, so records go in `chunks`.
//! - A batch can be read before it is synced, and after it has failed. Owners read only what they
//!   know to be committed; the list of documents waits for the commit; a failure stops all reads.
//!
//! Everything is in one tree. Small commits go by way of the `journal`.

mod chunks;
mod directory;
mod journal;
#[cfg(test)]
mod tests;

use std::ops::{Range, RangeInclusive};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use tokio::sync::SetOnce;

use self::chunks::{CHUNK, keys, next_record, prefix};
use self::directory::Directory;
use self::journal::Journal;
use super::{Batch, Error, Id, Result, Scan, Storage, Table};
use crate::names::DocName;

pub struct Sled {
    directory: Directory,
    /// Held for the whole of a write. `journal` is held only briefly, and never while this is taken.
    writing: Mutex<()>,
    journal: Mutex<Journal>,
    failure: SetOnce<Error>,
}

impl Sled {
    /// Opens a data directory, creating it if need be.
    pub fn open(directory: &Path) -> std::result::Result<Self, crate::Error> {
        Self::open_as(directory, true)
    }

    /// For a tool that commits nothing, and so leaves the format as it is.
    pub fn open_existing(directory: &Path) -> std::result::Result<Self, crate::Error> {
        Self::open_as(directory, false)
    }

    fn open_as(path: &Path, will_write: bool) -> std::result::Result<Self, crate::Error> {
        let unusable = |cause: String| crate::Error::Data { directory: path.to_owned(), cause };
        if !will_write && !path.join("format").exists() {
            return Err(unusable("it holds no laasie data".into()));
        }
        let directory = directory::open(path, will_write).map_err(|error| unusable(error.to_string()))?;
        let sled =
            Self { directory, writing: Mutex::default(), journal: Mutex::default(), failure: SetOnce::new() };
        sled.recover().map_err(|error| unusable(format!("its journal: {error}")))?;
        Ok(sled)
    }

    fn recover(&self) -> Result<()> {
        let mut chunks: Vec<_> =
            self.directory.db.range(journal::KEYS).collect::<sled::Result<_>>().map_err(Error::failed)?;
        let Some((last, _)) = chunks.last().cloned() else { return Ok(()) };
        // A record's first chunk is written last. Without it, the last commit was never confirmed.
        let last = &last[..last.len().saturating_sub(4)];
        if !chunks.iter().any(|(key, _)| *key == chunks::key(last, 0)) {
            chunks.retain(|(key, _)| !key.starts_with(last));
        }
        let mut chunks = chunks.into_iter().map(Ok);
        while let Some((key, record)) = next_record(&mut chunks)? {
            let mut journal = lock(&self.journal);
            let batches = journal::decode(&record).filter(|_| key == journal.next_key());
            journal.add(batches.ok_or_else(|| Error::Damaged("a record is missing or malformed".into()))?, 0);
        }
        self.write(|| self.file(&[]))
    }

    /// Returns once a write has failed. Only a new process can then open the data safely.
    pub async fn failed(&self) {
        self.failure.wait().await;
    }

    pub fn check(&self) -> Result<()> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }

    /// The records under a range of keys, each with its key less the chunk number.
    fn records(&self, keys: Range<Vec<u8>>) -> impl Iterator<Item = Result<(Vec<u8>, Vec<u8>)>> {
        let mut chunks = self.directory.db.range(keys).map(|chunk| chunk.map_err(Error::failed));
        std::iter::from_fn(move || self.check().and_then(|()| next_record(&mut chunks)).transpose())
    }

    /// After a failed write or sync, nothing says what the disk holds until sled recovers from it.
    fn write<T>(&self, write: impl FnOnce() -> sled::Result<T>) -> Result<T> {
        let _writing = lock(&self.writing);
        self.check()?;
        write().map_err(|error| {
            tracing::error!(%error, "nothing more will be confirmed until the disk takes writes again");
            drop(self.failure.set(Error::failed(&error)));
            Error::failed(error)
        })
    }

    fn add_to_journal(&self, batches: &[Batch], record: &[u8]) -> sled::Result<()> {
        let key = lock(&self.journal).next_key();
        // sled recovers its writes in their order, so the first chunk vouches for the rest.
        for (number, chunk) in chunks::framed(record)?.chunks(CHUNK).enumerate().rev() {
            self.directory.db.insert(chunks::key(&key, number), chunk)?;
        }
        self.sync()?;
        lock(&self.journal).add(batches.iter().cloned(), record.len());
        Ok(())
    }

    /// Empties the journal and makes these changes after its own, as one atomic write.
    fn file(&self, batches: &[Batch]) -> sled::Result<()> {
        let (db, mut changes) = (&self.directory.db, sled::Batch::default());
        // Readers must go on finding these in the journal until they can be read under their keys.
        let mut earlier = lock(&self.journal).batches.clone();
        for batch in batches {
            match earlier.get_mut(&batch.document) {
                Some(merged) => merged.append(batch.clone()),
                None => self.add_changes(batch, &mut changes)?,
            }
        }
        earlier.values().try_for_each(|batch| self.add_changes(batch, &mut changes))?;
        db.range(journal::KEYS).keys().try_for_each(|key| key.map(|key| changes.remove(key)))?;
        db.apply_batch(changes)?;
        self.sync()?;
        *lock(&self.journal) = Journal::default();
        Ok(())
    }

    fn file_if(&self, is_needed: impl Fn(&Journal) -> bool) -> Result<()> {
        let is_needed = || is_needed(&lock(&self.journal));
        if is_needed() { self.write(|| if is_needed() { self.file(&[]) } else { Ok(()) }) } else { Ok(()) }
    }

    fn add_changes(&self, batch: &Batch, changes: &mut sled::Batch) -> sled::Result<()> {
        let (db, document) = (&self.directory.db, &batch.document);
        for (table, ids) in &batch.removals {
            db.range(keys(document, *table, ids))
                .keys()
                .try_for_each(|key| key.map(|key| changes.remove(key)))?;
        }
        for ((table, id), record) in batch.latest_puts() {
            let (key, framed) = ([&prefix(document, table)[..], &id.0].concat(), chunks::framed(record)?);
            for (number, chunk) in framed.chunks(CHUNK).enumerate() {
                changes.insert(chunks::key(&key, number), chunk);
            }
            // What an earlier, longer record under this id leaves over.
            let mut surplus = framed.len().div_ceil(CHUNK);
            while db.contains_key(chunks::key(&key, surplus))? {
                changes.remove(chunks::key(&key, surplus));
                surplus += 1;
            }
        }
        Ok(())
    }

    fn sync(&self) -> sled::Result<()> {
        self.directory.db.flush()?;
        Ok(self.directory.file.sync_data()?)
    }
}

impl Storage for Sled {
    fn scan(&self, document: &DocName, table: Table, ids: RangeInclusive<Id>) -> Scan<'_> {
        if let Err(error) = self.file_if(|journal| journal.has_any(document, table, &ids)) {
            return Box::new(std::iter::once(Err(error)));
        }
        let skipped = prefix(document, table).len();
        let records = self.records(keys(document, table, &ids));
        Box::new(records.map(move |record| record.map(|(key, bytes)| (Id(key[skipped..].to_vec()), bytes))))
    }

    fn documents(&self, after: Option<&DocName>, limit: usize) -> Result<Vec<(DocName, Vec<u8>)>> {
        let table = Table::Head as u8;
        let start = keys(after.unwrap_or(&DocName::draft()), Table::Head, &Id::all()).end;
        self.file_if(|journal| !journal.is_empty())?;
        let _no_commit = lock(&self.writing);
        let heads = self.records(start..vec![table + 1]).take(limit).map(|record| {
            let (key, head) = record?;
            let name =
                Id(key[1..].to_vec()).to_name().ok_or_else(|| Error::Damaged("a document's name".into()))?;
            Ok((DocName(name.into()), head))
        });
        heads.collect()
    }

    fn commit(&self, batches: &[Batch]) -> Result<()> {
        self.write(|| match journal::encode(batches).filter(|_| !lock(&self.journal).is_full()) {
            Some(record) => self.add_to_journal(batches, &record),
            None => self.file(batches),
        })
    }

    fn tidy(&self) {
        // The next commit reports a failure.
        drop(self.file_if(Journal::is_full));
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
