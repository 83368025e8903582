//! What all the tasks of one server share.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use prometheus_client::metrics::gauge::Gauge;
use tokio::sync::{Notify, Semaphore, SetOnce, watch};

use super::budget::Accounts;
use super::doorbell::Doorbell;
use super::group_commit::{GroupCommit, Window};
use super::metrics::Metrics;
use crate::settings::Settings;

const SHORT_WINDOW: Window = Window { length: Duration::from_millis(2), enough: 64 };
const LONG_WINDOW: Window = Window { length: Duration::from_millis(5), enough: usize::MAX };

pub struct Context {
    pub settings: Settings,
    pub metrics: Metrics,
    pub accounts: Accounts,
    pub(super) compactors: Compactors,
    pub(super) group_commit: GroupCommit,
    /// For documents with many readers, where each round is dear.
    pub(super) wide_group_commit: GroupCommit,
    /// For the documents of users who are being held to their budgets, so that nobody else waits on their account.
    pub(super) slow_group_commit: GroupCommit,
    /// For changes and for outputs, by the webhook's name.
    pub(super) webhook_bells: Bells,
    pub(super) outbox_bells: Bells,
    pub(super) automaton_bells: Bells,
    pub(super) migration_bell: Doorbell,
    pub(super) users_are_indexed: SetOnce<()>,
    phase: watch::Sender<Phase>,
}

type Bells = HashMap<Arc<str>, Doorbell>;

/// Compaction leaves cores free for the write path.
pub(super) struct Compactors {
    /// Long jobs have threads of their own, so that they never keep short ones waiting.
    pub short: Semaphore,
    pub long: Semaphore,
    /// A job is marked as running before it has a thread. This many may wait so, since a crash blames them all.
    pub places: Arc<Semaphore>,
    /// Those that are marked.
    pub marked: Gauge,
    /// This many of those keep the threads busy.
    pub enough_at_once: i64,
    /// The memory that all the tails take, but for that of large entries.
    pub tails: Gauge,
    /// Rung when that has gone down, for the owners whose writers wait for it to.
    pub has_room: Notify,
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
        let metrics = Metrics::new(settings.backup_dir.is_some());
        let threads = half_the_cores().max(2);
        Self {
            // A catch-up holds a copy of its document, so a crowd that returns at once takes turns.
            accounts: Accounts::new(settings.budgets, &metrics, 4 * half_the_cores().max(1)),
            compactors: Compactors {
                short: Semaphore::new(threads),
                long: Semaphore::new(threads),
                places: Semaphore::new(16 * threads).into(),
                marked: Gauge::default(),
                enough_at_once: 4 * threads as i64,
                tails: Gauge::default(),
                has_room: Notify::new(),
            },
            webhook_bells: bells(settings.webhooks.iter().map(|it| &it.name)),
            outbox_bells: bells(settings.endpoints.iter().map(|it| &it.name)),
            automaton_bells: bells(settings.automata.iter().map(|it| &it.name)),
            migration_bell: Doorbell::default(),
            users_are_indexed: SetOnce::new(),
            metrics,
            settings,
            group_commit: GroupCommit::new(SHORT_WINDOW),
            wide_group_commit: GroupCommit::new(LONG_WINDOW),
            slow_group_commit: GroupCommit::new(LONG_WINDOW),
            phase: watch::Sender::new(Phase::Serving),
        }
    }

    /// Whether a stop now would be taken for a crash in the middle of a job.
    pub fn is_compacting(&self) -> bool {
        self.compactors.marked.get() > 0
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

fn bells<'a>(names: impl Iterator<Item = &'a Arc<str>>) -> Bells {
    names.map(|name| (name.clone(), Doorbell::default())).collect()
}

pub fn half_the_cores() -> usize {
    std::thread::available_parallelism().map_or(1, |cores| cores.get() / 2)
}
