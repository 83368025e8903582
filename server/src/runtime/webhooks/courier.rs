//! Works through what one document owes one webhook, a message at a time, for as long as all goes well.

use std::sync::Arc;
use std::time::Duration;

use engine::names::DocName;
use engine::problem::Problem;
use engine::storage;
use engine::webhooks::{Debt, Errand, Message, Step};
use prometheus_client::metrics::gauge::Gauge;
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::backlog::Backlog;
use super::sender::{LANES, Sender};
use crate::runtime::context::half_the_cores;
use crate::runtime::dispatcher::{Chore, MOST_RESTING, Outcome, Setback};
use crate::runtime::metrics::Share;
use crate::runtime::owner::Handle;
use crate::runtime::registry::Registry;
use crate::settings::Webhook;
use crate::system::clock::now;
use crate::system::threads::{bug, spawn_humbly, unblock};

/// A debt is settled once its document has been quiet for this long. Progress is stored as often, since each time
/// takes a commit that writers may have to wait for.
const LINGER: Duration = Duration::from_secs(1);
/// A document that is being written is looked at no more often than this, and less often if many are.
const SHORTEST_LAP: Duration = Duration::from_millis(50);
const LAP_PER_COURIER: Duration = Duration::from_millis(5);
/// While a document is being written, a courier that is behind rests this many times as long as it has replayed.
const REST_PER_WORK: u32 = 5;

/// What the couriers of one webhook share.
pub(super) struct Route {
    registry: Arc<Registry>,
    webhook: Arc<Webhook>,
    sender: Arc<Sender>,
    couriers: Gauge,
    threads: Semaphore,
}

struct Courier {
    route: Arc<Route>,
    document: Arc<Handle>,
    last_stored: Instant,
    has_made_progress: bool,
}

impl Route {
    pub fn new(registry: Arc<Registry>, webhook: Arc<Webhook>, sender: Arc<Sender>) -> Self {
        Self {
            registry,
            webhook,
            sender,
            couriers: Gauge::default(),
            threads: Semaphore::new(half_the_cores().max(1)),
        }
    }
}

impl Chore for Route {
    const MOST_AT_ONCE: usize = 4 * LANES;

    fn look(&self) -> storage::Result<Vec<(DocName, Duration)>> {
        let backlog = Backlog::read(&*self.registry.unfenced(), &self.webhook, MOST_RESTING)?;
        self.sender.show_changes(&backlog);
        Ok(backlog.oldest.into_iter().map(|(document, _)| (document, Duration::ZERO)).collect())
    }

    async fn run(self: Arc<Self>, name: &DocName) -> Outcome {
        if self.registry.is_for_this_node(name).await? {
            let document = self.registry.get(name);
            Courier { route: self, document, last_stored: Instant::now(), has_made_progress: false }
                .run()
                .await?;
        }
        Ok(None)
    }

    fn has_delivered_since(&self, instant: Instant) -> bool {
        self.sender.has_delivered_since(instant)
    }
}

impl Courier {
    async fn run(mut self) -> Result<(), Setback> {
        let route = self.route.clone();
        let _counted = Share::new(&route.couriers, 1);
        let mut head = self.document.head();
        let mut last: Option<Errand> = None;
        loop {
            let began = Instant::now();
            let Ok(lane) = route.sender.lane().await else {
                if let Some(errand) = last {
                    self.store(errand.debt(), false).await?;
                }
                return Err(Setback::Unavailable);
            };
            head.mark_unchanged();
            let set_out = Instant::now();
            let Some((mut errand, step)) = self.advance(last.take()).await? else { return Ok(()) };
            let worked = set_out.elapsed();
            if let Step::Send(message) = &step {
                self.send(&mut errand, message.clone()).await?;
            }
            if self.last_stored.elapsed() >= LINGER {
                self.store(errand.debt(), false).await?;
            }
            drop(lane);

            if let Step::Wait(wait) = step {
                drop(timeout(wait, head.changed()).await);
            } else if errand.is_at_the_head() && timeout(LINGER, head.changed()).await.is_err() {
                self.store(errand.debt(), true).await?;
                last = Some(errand);
                continue;
            }
            if errand.is_at_the_head() {
                let couriers = route.couriers.get() as u32;
                sleep_until(began + (couriers * LAP_PER_COURIER).clamp(SHORTEST_LAP, LINGER)).await;
            } else if head.has_changed().unwrap_or(false) {
                sleep((REST_PER_WORK * worked).min(LINGER)).await;
            }
            last = Some(errand);
        }
    }

    /// Nothing, if there is no debt. The replay gives way to writers, so it is done without a hold.
    async fn advance(&self, last: Option<Errand>) -> Result<Option<(Errand, Step)>, Problem> {
        let route = self.route.clone();
        let hold = self.document.hold().await;
        let Some((debt, reading)) = self.document.debt_to(&route.webhook.name).await? else {
            return Ok(None);
        };
        let webhook = route.webhook.clone();
        let fetch = move || hold.during(|| Errand::fetch(last, debt, &reading, &webhook.interest, now()));
        let mut errand = unblock(fetch).await?;

        let _thread = self.route.threads.acquire().await;
        let replay = move || errand.step(&route.webhook.interest, now()).map(|step| Some((errand, step)));
        spawn_humbly(replay).await.map_err(bug)?
    }

    async fn send(&mut self, errand: &mut Errand, message: Message) -> Result<(), Setback> {
        let Debt { failure, erased, .. } = errand.debt();
        let last_failure = failure.as_ref().map(|failure| &*failure.message);
        match self.route.sender.deliver(message, errand.document(), last_failure).await? {
            Ok(()) => {
                // A first message is noted at once, and so are an erase and the end of a failure.
                let is_news = !self.has_made_progress || failure.is_some() || erased.is_some();
                errand.delivered();
                self.has_made_progress = true;
                if is_news {
                    self.store(errand.debt(), false).await?;
                }
                Ok(())
            }
            Err(cause) => {
                errand.failed(cause, now());
                self.store(errand.debt(), false).await?;
                Err(Setback::Refused { has_made_progress: self.has_made_progress })
            }
        }
    }

    async fn store(&mut self, debt: Debt, may_settle: bool) -> Result<(), Problem> {
        self.last_stored = Instant::now();
        self.document.note_progress(&self.route.webhook.name, debt, may_settle).await
    }
}
