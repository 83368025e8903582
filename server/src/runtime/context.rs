//! What all the tasks of one server share.

use tokio::sync::{Semaphore, watch};

use super::group_commit::GroupCommit;
use super::metrics::Metrics;
use crate::settings::Settings;

pub struct Context {
    pub settings: Settings,
    pub metrics: Metrics,
    /// Compaction leaves cores free for the write path.
    pub(super) compactors: Semaphore,
    /// Each holds a copy of its document, so a crowd that returns at once takes turns.
    pub(super) catch_ups: Semaphore,
    pub(super) group_commit: GroupCommit,
    phase: watch::Sender<Phase>,
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Phase {
    Serving,
    /// Nothing new is taken, and what was is finished.
    Draining,
    Stopped,
}

impl Context {
    pub fn new(settings: Settings) -> Self {
        Self {
            metrics: Metrics::new(settings.backup_dir.is_some()),
            settings,
            compactors: Semaphore::new(half_the_cores().max(2)),
            catch_ups: Semaphore::new(4 * half_the_cores().max(1)),
            group_commit: GroupCommit::default(),
            phase: watch::Sender::new(Phase::Serving),
        }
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
}

pub fn half_the_cores() -> usize {
    std::thread::available_parallelism().map_or(1, |cores| cores.get() / 2)
}
