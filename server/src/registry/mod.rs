//! The documents in use, and what their tasks share. A document gets a task when it is first asked
//! for, and an idle task ends only while nobody holds its handle, so a document never has two.

mod handle;
mod sweep;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::{Semaphore, watch};

pub use self::handle::{Handle, Hold, Inbox, Place};
use crate::access::Keys;
use crate::cluster::{self, Cluster};
use crate::metrics::Metrics;
use crate::names::DocName;
use crate::owner::Timetable;
use crate::problem::Problem;
use crate::storage::{Sled, Store};
use crate::{Settings, owner};

pub struct Registry {
    pub settings: Settings,
    pub backend: Backend,
    /// Compaction leaves cores free for the write path.
    pub compactors: Semaphore,
    pub queries: Arc<Semaphore>,
    /// Each holds a copy of its document, so a crowd that returns at once takes turns.
    pub catch_ups: Arc<Semaphore>,
    pub timetable: Timetable,
    pub keys: Keys,
    pub metrics: Arc<Metrics>,
    phase: watch::Sender<Phase>,
    tasks: Mutex<HashMap<DocName, Arc<Handle>>>,
}

pub enum Backend {
    Alone(Arc<Sled>, Arc<Store>),
    Cluster(Box<Cluster>),
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Phase {
    Serving,
    /// Nothing new is taken, and what was is finished.
    Draining,
    Stopped,
}

impl Registry {
    pub fn new(settings: Settings, keys: Keys, backend: Backend) -> Self {
        let half_the_cores = std::thread::available_parallelism().map_or(1, |cores| cores.get() / 2);
        Self {
            metrics: Arc::new(Metrics::new(settings.backup_dir.is_some())),
            settings,
            backend,
            compactors: Semaphore::new(half_the_cores.max(2)),
            queries: Arc::new(Semaphore::new(half_the_cores.max(2))),
            catch_ups: Arc::new(Semaphore::new(4 * half_the_cores.max(1))),
            timetable: Timetable::default(),
            keys,
            phase: watch::Sender::new(Phase::Serving),
            tasks: Mutex::default(),
        }
    }

    pub fn get(self: &Arc<Self>, name: &DocName) -> Arc<Handle> {
        let mut tasks = self.tasks();
        if let Some(handle) = tasks.get(name).filter(|handle| !handle.has_ended()) {
            return handle.clone();
        }
        let (handle, inbox) = Handle::new(name.clone());
        tokio::spawn(self.clone().run(inbox));
        tasks.insert(name.clone(), handle.clone());
        handle
    }

    async fn run(self: Arc<Self>, mut inbox: Inbox) {
        let outcome = match &self.backend {
            Backend::Alone(_, store) => {
                inbox.announce(Place::Here);
                owner::run(&self, store, &mut inbox).await;
                Ok(())
            }
            Backend::Cluster(cluster) => Box::pin(cluster::tend(cluster, &self, &mut inbox)).await,
        };
        inbox.close(outcome).await;
        let mut tasks = self.tasks();
        if tasks.get(&inbox.document).is_some_and(|handle| handle.has_ended()) {
            tasks.remove(&inbox.document);
        }
    }

    pub fn if_owned(&self, name: &DocName) -> Option<Arc<Handle>> {
        self.tasks().get(name).filter(|handle| handle.is_here()).cloned()
    }

    /// For a task that wants to end. Returns whether it may.
    pub fn unload(&self, inbox: &Inbox) -> bool {
        let mut tasks = self.tasks();
        let is_unused = tasks.get(&inbox.document).is_none_or(|handle| Arc::strong_count(handle) == 1)
            && inbox.is_empty();
        if is_unused {
            tasks.remove(&inbox.document);
        }
        is_unused
    }

    pub fn cluster(&self) -> Option<&Cluster> {
        match &self.backend {
            Backend::Alone(..) => None,
            Backend::Cluster(cluster) => Some(cluster),
        }
    }

    pub async fn store(&self) -> Result<Arc<Store>, Problem> {
        match &self.backend {
            Backend::Alone(_, store) => Ok(store.clone()),
            Backend::Cluster(cluster) => Ok(cluster.member().await?.store),
        }
    }

    /// Whether a write to a new document would succeed now.
    pub async fn readiness(&self) -> Result<(), Problem> {
        match &self.backend {
            Backend::Alone(sled, _) => sled.check()?,
            Backend::Cluster(cluster) => cluster.readiness().await?,
        }
        if self.is_serving() { Ok(()) } else { Err(Problem::stopping()) }
    }

    pub fn enter(&self, phase: Phase) {
        self.phase.send_replace(phase);
    }

    fn is_serving(&self) -> bool {
        *self.phase.borrow() == Phase::Serving
    }

    pub fn reaches(&self, wanted: Phase) -> impl Future<Output = ()> + use<> {
        let mut phase = self.phase.subscribe();
        async move { drop(phase.wait_for(|phase| *phase >= wanted).await) }
    }

    fn tasks(&self) -> MutexGuard<'_, HashMap<DocName, Arc<Handle>>> {
        self.tasks.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
