//! The engine on sled 0.34.7, behind a write-ahead `journal`.
//!
//! A commit is durable once it is in the journal, and is read from memory until a thread has filed it
//! into sled's `tree` along with many others. One that is large, or that the journal has no room for, goes
//! through its overflow and is filed at once.
//! After each filing, `progress` notes how far sled has got, and `recovery` holds sled to that.
//!
//! After a failed write nothing says what the disk holds, so every later read and write fails too.

mod changes;
mod chunks;
mod contents;
mod directory;
mod format_2;
mod journal;
mod progress;
mod recovery;
#[cfg(test)]
mod tests;
mod tree;

use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use engine::names::DocName;
use engine::storage::{Batch, Error, Id, Result, Scan, Storage, Table, memberships};
use parking_lot::Mutex;
use tokio::sync::SetOnce;

use self::changes::{Change, Changes};
use self::contents::Contents;
use self::directory::Directory;
use self::journal::{Journal, Overflow};
use self::progress::{Progress, ProgressFile};
use self::recovery::{Recovered, recover};
use self::tree::{Filing, Tally, catching_panics};
use crate::system::files;

/// On a quiet server, so that the room of what was erased is freed.
const FILE_AT_LEAST_EVERY: Duration = Duration::from_secs(10);
/// A record that is written again meanwhile is filed only once.
const FILE_AT_RECORDS: usize = 4096;

pub struct Sled {
    shared: Arc<Shared>,
    filer: Option<Filer>,
}

struct Filer {
    wake: mpsc::SyncSender<()>,
    thread: JoinHandle<()>,
}

/// The locks are taken in the order of the fields.
struct Shared {
    /// Held for the whole of a filing.
    progress: Mutex<ProgressFile>,
    /// Held for the whole of a commit to the journal.
    journal: Mutex<Journal>,
    contents: Contents,
    failure: SetOnce<Error>,
}

impl Sled {
    /// Opens a data directory, creating it or bringing it to this format if need be.
    pub fn open(path: &Path) -> std::result::Result<Self, crate::error::Error> {
        let shared = Arc::new(Shared::open(path).map_err(|error| unusable(path, error))?);
        let (wake, woken) = mpsc::sync_channel(1);
        let filing = shared.clone();
        let thread = thread::Builder::new().name("laasie-filer".into()).spawn(move || {
            while woken.recv_timeout(FILE_AT_LEAST_EVERY) != Err(RecvTimeoutError::Disconnected) {
                // The next commit reports a failure.
                drop(filing.file_the_journal());
            }
        })?;
        Ok(Self { shared, filer: Some(Filer { wake, thread }) })
    }

    /// For a tool that commits nothing, and so leaves the format as it is.
    pub fn open_to_read(path: &Path) -> std::result::Result<impl Storage + use<>, crate::error::Error> {
        let open = || {
            if !path.join("format").exists() && !path.join("sled").exists() {
                return Err(Error::failed("it holds no laasie data"));
            }
            let directory = Directory::lock(path).map_err(Error::failed)?;
            let Recovered { tree, unfiled, .. } = recover(&directory)?;
            Ok(Contents::new(directory, tree, unfiled))
        };
        open().map_err(|error| unusable(path, error))
    }

    /// Files everything, and notes the state of sled's files. If they are found so at the next start,
    /// that need not read them all. Nothing that was confirmed depends on this.
    pub fn checkpoint(&self) {
        drop(self.shared.file_the_journal().and_then(|()| self.shared.note_an_orderly_stop()));
    }

    /// Returns once a write has failed. Only a new process can then open the data safely.
    pub async fn failed(&self) {
        self.shared.failure.wait().await;
    }

    pub fn check(&self) -> Result<()> {
        self.shared.check()
    }
}

impl Shared {
    fn open(path: &Path) -> Result<Self> {
        files::create_directory(path).map_err(Error::failed)?;
        let mut directory = Directory::lock(path).map_err(Error::failed)?;
        let Recovered { tree, digest, unfiled, last } = recover(&directory)?;
        // A number of its own, which may be that of a commit that was torn.
        let filed = last + 1;
        // An older format's journal is inside sled, and goes in the same batch.
        let is_current = directory.format == Some(directory::FORMAT);
        let filing = if is_current { Filing::InParts } else { Filing::AtOnce };
        catching_panics(|| tree.file(&unfiled, Tally { digest, ..tree.tally()? }, filed, filing))?;
        Overflow::remove(path);

        let journal = Journal::open(path, filed).map_err(Error::failed)?;
        let progress =
            ProgressFile::create(path, Progress { filed, left_as: None }).map_err(Error::failed)?;
        directory.mark_as_current().map_err(Error::failed)?;
        Ok(Self {
            progress: Mutex::new(progress),
            journal: Mutex::new(journal),
            contents: Contents::new(directory, tree, Changes::default()),
            failure: SetOnce::new(),
        })
    }

    fn check(&self) -> Result<()> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }

    /// Call with a lock held, so that whoever has it next sees a failure.
    fn write<T>(&self, write: impl FnOnce() -> Result<T>) -> Result<T> {
        self.check()?;
        catching_panics(write).inspect_err(|error| {
            tracing::error!(%error, "nothing more will be confirmed until the disk takes writes again");
            drop(self.failure.set(error.clone()));
        })
    }

    /// Commits carry on meanwhile, in the journal's other half.
    fn file_the_journal(&self) -> Result<()> {
        let mut progress = self.progress.lock();
        let mut journal = self.journal.lock();
        if self.contents.unfiled.lock().fresh.is_empty() {
            return self.check();
        }
        self.write(|| journal.switch_halves().map_err(Error::failed))?;
        let changes = self.take_unfiled();
        let last = journal.last;
        drop(journal);
        self.write(|| self.file(&changes, last, &mut progress))
    }

    /// Commits by way of the overflow, and files that along with all that came before it. Other commits
    /// carry on meanwhile.
    fn commit_large(&self, commit: Vec<Change>) -> Result<()> {
        let mut progress = self.progress.lock();
        let directory = &self.contents.directory.path;
        let overflow = self.write(|| Overflow::write(directory, &commit).map_err(Error::failed))?;

        let mut journal = self.journal.lock();
        self.write(|| {
            journal.switch_halves().and_then(|()| journal.append_overflow(&overflow)).map_err(Error::failed)
        })?;
        self.contents.unfiled.lock().fresh.extend(commit);
        let changes = self.take_unfiled();
        let last = journal.last;
        drop(journal);

        self.write(|| self.file(&changes, last, &mut progress))?;
        Overflow::remove(directory);
        Ok(())
    }

    /// Call with the journal's lock held, once it has switched halves.
    fn take_unfiled(&self) -> Arc<Changes> {
        let mut unfiled = self.contents.unfiled.lock();
        unfiled.filing = Arc::new(std::mem::take(&mut unfiled.fresh));
        unfiled.filing.clone()
    }

    fn file(&self, changes: &Changes, filed: u64, progress: &mut ProgressFile) -> Result<()> {
        let tree = &self.contents.tree;
        tree.file(changes, tree.tally()?, filed, Filing::InParts)?;
        self.contents.unfiled.lock().filing = Arc::default();
        progress.write(Progress { filed, left_as: None }).map_err(Error::failed)
    }

    fn note_an_orderly_stop(&self) -> Result<()> {
        let mut progress = self.progress.lock();
        let tree = &self.contents.tree;
        self.write(|| {
            let left_as = progress::fingerprint(&tree.home).ok();
            progress.write(Progress { filed: tree.tally()?.filed, left_as }).map_err(Error::failed)
        })
    }
}

impl Storage for Sled {
    fn scan(&self, document: &DocName, table: Table, ids: RangeInclusive<Id>) -> Scan<'_> {
        match self.check() {
            Ok(()) => self.shared.contents.scan(document, table, ids),
            Err(failure) => Box::new(std::iter::once(Err(failure))),
        }
    }

    fn documents(
        &self,
        table: Table,
        after: Option<&DocName>,
        limit: usize,
    ) -> Result<Vec<(DocName, Vec<u8>)>> {
        // Or a head could be read from sled while it is only half there.
        let _no_commit = self.shared.journal.lock();
        self.check()?;
        self.shared.contents.documents(table, after, limit)
    }

    fn commit(&self, batches: &[Batch]) -> Result<()> {
        let mut commit = Change::all_of(batches);
        commit.extend(Change::all_of(&memberships::mirror(self, batches)?));
        if commit.is_empty() {
            return self.check();
        }
        let mut journal = self.shared.journal.lock();
        if batches.iter().any(Batch::is_large) || !journal.has_room_for(&commit) {
            drop(journal);
            return self.shared.commit_large(commit);
        }
        self.shared.write(|| journal.append(&commit).map_err(Error::failed))?;
        let mut unfiled = self.shared.contents.unfiled.lock();
        unfiled.fresh.extend(commit);
        let is_due = journal.is_worth_filing() || unfiled.fresh.puts().len() >= FILE_AT_RECORDS;
        drop(unfiled);
        if is_due && let Some(filer) = &self.filer {
            // This fails if it has been woken already.
            let _ = filer.wake.try_send(());
        }
        Ok(())
    }
}

impl Drop for Sled {
    fn drop(&mut self) {
        if let Some(Filer { wake, thread }) = self.filer.take() {
            drop(wake);
            drop(thread.join());
        }
        self.checkpoint();
    }
}

fn unusable(path: &Path, error: Error) -> crate::error::Error {
    let cause = match error {
        Error::Damaged(what) => format!(
            "it is damaged: {what}. Keep it, and restore a backup with `laasie import --data NEW_DIRECTORY \
             FILE`. If there is none, see \"A damaged directory\" in docs/operations.md"
        ),
        other => other.cause(),
    };
    crate::error::Error::Data { directory: path.to_owned(), cause }
}
