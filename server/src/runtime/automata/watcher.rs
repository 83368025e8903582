//! Runs one automaton on one document, until it has seen every entry and has no timer that is nearly due.

use std::sync::Arc;
use std::time::Duration;

use compactor::{Time, Timestamp};
use engine::automata::{Automaton, Shift, Tally, Watch};
use engine::names::DocName;
use engine::problem::Problem;
use prometheus_client::metrics::gauge::Gauge;
use tokio::sync::{Semaphore, watch};
use tokio::time::{Instant, sleep_until, timeout};

use crate::runtime::budget::Account;
use crate::runtime::context::{Context, half_the_cores};
use crate::runtime::metrics::{AutomatonMetrics, Share};
use crate::runtime::owner::Handle;
use crate::system::clock::now;
use crate::system::threads::{bug, free, spawn_humbly, unblock};

/// A watcher ends once its document has been quiet for this long, or for longer if its state is slow to load. With
/// no outputs it stores its progress no more often, since each time takes a commit that writers may have to wait for.
const LINGER: Duration = Duration::from_secs(1);
const LONGEST_LINGER: Duration = Duration::from_secs(30);
/// A document that is being written is looked at no more often than this, and less often if many are.
const SHORTEST_LAP: Duration = Duration::from_millis(20);
const LAP_PER_WATCHER: Duration = Duration::from_millis(2);

/// What the watchers of one automaton share.
pub(super) struct Shared {
    pub automaton: Arc<Automaton>,
    pub metrics: AutomatonMetrics,
    account: Arc<Account>,
    watchers: Gauge,
    threads: Semaphore,
}

struct Watcher<'a> {
    shared: &'a Shared,
    name: &'a DocName,
    document: Arc<Handle>,
    head: watch::Receiver<Timestamp>,
    shift: Shift,
    linger: Duration,
    /// Of the last entry that it knows of.
    last_written: Time,
    last_stored: Option<Instant>,
    has_warned: bool,
}

impl Shared {
    pub fn new(automaton: Arc<Automaton>, context: &Context) -> Self {
        Self {
            metrics: context.metrics.of_automaton(&automaton.name),
            account: context.accounts.unlimited(),
            watchers: Gauge::default(),
            threads: Semaphore::new(half_the_cores().max(1)),
            automaton,
        }
    }
}

/// Gives how long it is until its next timer.
pub(super) async fn watch(
    shared: &Shared,
    name: &DocName,
    document: Arc<Handle>,
) -> Result<Option<Duration>, Problem> {
    let _counted = Share::new(&shared.watchers, 1);
    let mut head = document.head();
    let hold = document.hold().await;
    head.mark_unchanged();
    let automaton = shared.automaton.clone();
    let Some((shift, progress, reading)) = document.begin_shift(&automaton.name).await? else {
        return Ok(None);
    };
    let last_written = reading.head.time;
    let begin = move || {
        let began = Instant::now();
        hold.during(|| Watch::begin(automaton, progress, &reading)).map(|watch| (watch, began.elapsed()))
    };
    let (watch, took) = unblock(begin).await?;
    let linger = (20 * took).clamp(LINGER, LONGEST_LINGER);
    Watcher {
        shared,
        name,
        document,
        head,
        shift,
        linger,
        last_written,
        last_stored: None,
        has_warned: false,
    }
    .run(watch)
    .await
}

impl Watcher<'_> {
    async fn run(mut self, mut watch: Watch) -> Result<Option<Duration>, Problem> {
        let mut memory = self.shared.account.ledger().post(0);
        loop {
            let began = Instant::now();
            watch = self.aside(watch, Watch::step).await?.0;
            memory.set(watch.memory());
            let is_idle = watch.has_caught_up() && !watch.has_outputs();
            if watch.has_outputs() || self.last_stored.is_none_or(|last| last.elapsed() >= LINGER) {
                watch = self.store(watch, false).await?;
            }
            if is_idle && !self.wait_for_work(&watch, began).await {
                watch = self.store(watch, true).await?;
                let next_timer = watch.next_timer();
                let bytes = watch.memory();
                free(watch, bytes);
                return Ok(next_timer.map(|time| now().age(time)));
            }

            let hold = self.document.hold().await;
            self.head.mark_unchanged();
            let Some(reading) = self.document.reading_for(&self.shift).await? else { return Ok(None) };
            self.last_written = reading.head.time;
            watch = unblock(move || hold.during(|| watch.fetch(&reading)).map(|()| watch)).await?;
        }
    }

    /// The work gives way to writers, and is done without a hold.
    async fn aside<T: Send + 'static>(
        &self,
        mut watch: Watch,
        work: impl FnOnce(&mut Watch) -> Result<T, Problem> + Send + 'static,
    ) -> Result<(Watch, T), Problem> {
        let _thread = self.shared.threads.acquire().await;
        spawn_humbly(move || work(&mut watch).map(|result| (watch, result))).await.map_err(bug)?
    }

    /// Returns false if the document has stayed quiet, and no timer is near.
    async fn wait_for_work(&mut self, watch: &Watch, lap_began: Instant) -> bool {
        let until_timer = watch.next_timer().map(|time| now().age(time)).filter(|wait| *wait <= self.linger);
        let until_quiet = self.linger.saturating_sub(self.last_written.age(now()));
        let is_written = timeout(until_timer.unwrap_or(until_quiet), self.head.changed()).await.is_ok();
        if is_written {
            let lap = self.shared.watchers.get() as u32 * LAP_PER_WATCHER;
            sleep_until(lap_began + lap.clamp(SHORTEST_LAP, LINGER)).await;
        }
        is_written || until_timer.is_some()
    }

    async fn store(&mut self, watch: Watch, may_rest: bool) -> Result<Watch, Problem> {
        let Shared { automaton, metrics, account, .. } = self.shared;
        let (watch, advance) = self.aside(watch, move |watch| Ok(watch.advance(may_rest))).await?;
        let credit = account.credit(advance.bytes()).await;
        let Tally { updates, refusals, violations, errors, stopped } =
            self.document.advance(self.shift.clone(), advance, credit).await?;
        self.last_stored = Some(Instant::now());
        metrics.updates.inc_by(updates);
        metrics.refusals.inc_by(refusals);
        metrics.violations.inc_by(violations);
        metrics.errors.inc_by(errors);
        if errors > 0 && !std::mem::replace(&mut self.has_warned, true) {
            let message = "an automaton has recorded an error, which the console shows";
            tracing::warn!(automaton = &*automaton.name, document = %self.name, "{message}");
        }
        if let Some(cause) = stopped {
            tracing::error!(automaton = &*automaton.name, document = %self.name, cause, "an automaton has been stopped");
        }
        Ok(watch)
    }
}
