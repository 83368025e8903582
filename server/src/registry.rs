//! The loaded documents, and what their owners share. A document is loaded when it is first asked
//! for, and can be unloaded only while nobody holds its handle, so it never has two owners.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use compactor::Time;
use tokio::sync::{RwLock, Semaphore, mpsc, oneshot, watch};
use tokio::task::spawn_blocking;

use crate::Settings;
use crate::access::Keys;
use crate::archive::Archive;
use crate::document::Head;
use crate::metrics::Metrics;
use crate::names::{DocName, RunId, random_id};
use crate::owner::{self, Command, Reply};
use crate::problem::Problem;
use crate::reading::Reading;
use crate::storage::{self, Records, Storage, Writer};

/// Commands that may wait for one owner before their senders have to.
const INBOX: usize = 256;
const SWEEP_EVERY: Duration = Duration::from_secs(60 * 60);

pub struct Registry {
    pub settings: Settings,
    pub storage: Arc<dyn Storage>,
    pub writer: Writer,
    pub run: RunId,
    /// Compaction leaves cores free for the write path.
    pub compactors: Semaphore,
    pub queries: Arc<Semaphore>,
    pub keys: Keys,
    pub metrics: Arc<Metrics>,
    phase: watch::Sender<Phase>,
    loaded: Mutex<HashMap<DocName, Arc<Handle>>>,
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Phase {
    Serving,
    /// Nothing new is taken, and what was is finished.
    Draining,
    Stopped,
}

/// The way to a document's owner.
pub struct Handle {
    commands: mpsc::Sender<Command>,
    archive_lock: Arc<RwLock<()>>,
    /// Each revocation must know of all before it.
    pub revoking: tokio::sync::Mutex<()>,
}

/// Keeps a document loaded and its archive still. Readers share one; whoever changes the archive
/// has one alone. Sequencing takes none, so neither ever holds up a write.
pub struct Lease {
    _guard: Box<dyn Send + Sync>,
    _handle: Arc<Handle>,
}

pub fn now() -> Time {
    Time(SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64))
}

impl Registry {
    pub fn new(settings: Settings, keys: Keys, storage: Arc<dyn Storage>) -> std::io::Result<Self> {
        let half_the_cores = std::thread::available_parallelism().map_or(1, |cores| cores.get() / 2);
        Ok(Self {
            settings,
            writer: Writer::start(storage.clone())?,
            storage,
            run: RunId(random_id()),
            compactors: Semaphore::new(half_the_cores.max(2)),
            queries: Arc::new(Semaphore::new(half_the_cores.max(2))),
            keys,
            metrics: Arc::default(),
            phase: watch::Sender::new(Phase::Serving),
            loaded: Mutex::default(),
        })
    }

    pub fn get(self: &Arc<Self>, name: &DocName) -> Arc<Handle> {
        let mut loaded = self.loaded();
        // An owner that has panicked leaves a dead handle.
        if let Some(handle) = loaded.get(name).filter(|handle| !handle.commands.is_closed()) {
            return handle.clone();
        }
        let (commands, inbox) = mpsc::channel(INBOX);
        let handle =
            Arc::new(Handle { commands, archive_lock: Arc::default(), revoking: Default::default() });
        tokio::spawn(owner::run(self.clone(), self.records(name), inbox));
        loaded.insert(name.clone(), handle.clone());
        handle
    }

    pub fn if_loaded(&self, name: &DocName) -> Option<Arc<Handle>> {
        self.loaded().get(name).cloned()
    }

    /// For an owner that wants to end. Returns whether it may.
    pub fn unload(&self, name: &DocName, inbox: &mpsc::Receiver<Command>) -> bool {
        let mut loaded = self.loaded();
        let is_unused =
            loaded.get(name).is_none_or(|handle| Arc::strong_count(handle) == 1) && inbox.is_empty();
        if is_unused {
            loaded.remove(name);
        }
        is_unused
    }

    pub fn records(&self, name: &DocName) -> Records {
        Records { storage: self.storage.clone(), document: name.clone() }
    }

    pub fn enter(&self, phase: Phase) {
        self.phase.send_replace(phase);
    }

    pub fn is_serving(&self) -> bool {
        *self.phase.borrow() == Phase::Serving
    }

    pub fn reaches(&self, wanted: Phase) -> impl Future<Output = ()> + use<> {
        let mut phase = self.phase.subscribe();
        async move { drop(phase.wait_for(|phase| *phase >= wanted).await) }
    }

    /// Retention holds for documents that nobody opens too: this loads those that have work waiting.
    pub async fn sweep(self: Arc<Self>) {
        loop {
            let registry = self.clone();
            match spawn_blocking(move || registry.overdue()).await.unwrap_or_else(|_| Ok(Vec::new())) {
                Ok(names) => {
                    for name in names {
                        drop(self.get(&name).ask(|reply| Command::Compact { thorough: false, reply }).await);
                    }
                }
                Err(error) => tracing::error!(%error, "cannot look for expired data"),
            }
            tokio::time::sleep(SWEEP_EVERY).await;
        }
    }

    fn overdue(&self) -> storage::Result<Vec<DocName>> {
        let mut overdue = Vec::new();
        for document in storage::all_documents(&*self.storage) {
            let (name, head) = document?;
            // A loaded document looks after itself, and its records may be changing.
            if self.loaded().contains_key(&name) {
                continue;
            }
            let is_overdue = Head::decode(&head).and_then(|head| {
                let archive = Archive::read(&self.records(&name))?;
                Ok(head.t > archive.end() || archive.has_expired_data(&self.settings.policy, now()))
            });
            // Loading a damaged one reports it.
            if is_overdue.unwrap_or(true) {
                overdue.push(name);
            }
        }
        Ok(overdue)
    }

    fn loaded(&self) -> MutexGuard<'_, HashMap<DocName, Arc<Handle>>> {
        self.loaded.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Handle {
    pub async fn send(&self, command: Command) {
        if let Err(mpsc::error::SendError(command)) = self.commands.send(command).await {
            command.fail(&Problem::stopping());
        }
    }

    pub async fn ask<T>(&self, command: impl FnOnce(Reply<T>) -> Command) -> Result<T, Problem> {
        let (reply, answer) = oneshot::channel();
        self.send(command(reply)).await;
        answer.await.unwrap_or_else(|_| Err(Problem::stopping()))
    }

    pub async fn lease(self: &Arc<Self>) -> Lease {
        Lease { _guard: Box::new(self.archive_lock.clone().read_owned().await), _handle: self.clone() }
    }

    pub async fn sole_lease(self: &Arc<Self>) -> Lease {
        Lease { _guard: Box::new(self.archive_lock.clone().write_owned().await), _handle: self.clone() }
    }

    /// Reads the document on a thread that may block.
    pub async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        read: impl FnOnce(&Reading) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let lease = self.lease().await;
        let reading = self.ask(Command::Read).await?;
        spawn_blocking(move || (read(&reading), lease).0).await?
    }
}
