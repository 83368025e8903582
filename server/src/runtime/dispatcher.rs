//! When each document is tried, for one chore, such as a webhook or an automaton.
//!
//! A document with new work is tried at once. One whose try has failed rests for ever longer, and keeps only its
//! name in memory. While a receiver fails for all, documents are tried again one at a time, so that it does not
//! have them all loaded over and over.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use engine::names::DocName;
use engine::problem::Problem;
use engine::storage;
use futures_util::FutureExt;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until};

use super::doorbell::Doorbell;
use crate::system::threads::unblock;

/// Storage is looked through this often, or less if that would take over a twentieth of the time.
const LOOK_EVERY: Duration = Duration::from_secs(2);
/// The others, and those that are due later than this, are found again in storage.
pub const MOST_RESTING: usize = 1 << 13;
pub const LONGEST_REST: Duration = Duration::from_secs(60);
const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const LONGEST_BACKOFF: Duration = Duration::from_secs(30);
/// After this many failures in a row, the receiver counts as down.
const FAILURES_OF_AN_OUTAGE: u32 = 4;

/// Work that documents list in storage. All that must survive is there, so a try may end at any point.
pub trait Chore: Send + Sync + 'static {
    /// Of the documents that have rested, how many may be starting at once.
    const MOST_AT_ONCE: usize;

    /// The documents that have work, each with how long it is until that is due. This blocks.
    fn look(&self) -> storage::Result<Vec<(DocName, Duration)>>;

    /// Returns once the document has no work that is due, or is another server's to see to.
    fn run(self: Arc<Self>, document: &DocName) -> impl Future<Output = Outcome> + Send;

    /// For a chore that can be [`Setback::Refused`].
    fn has_delivered_since(&self, _: Instant) -> bool {
        true
    }
}

/// On success, how long it is until the document has work again, if that is known.
pub type Outcome = Result<Option<Duration>, Setback>;

pub enum Setback {
    /// By the receiver.
    Refused { has_made_progress: bool },
    /// The document, or something else that the try needs, cannot be had now.
    Unavailable,
}

struct Dispatcher<C> {
    chore: Arc<C>,
    tries: JoinSet<(DocName, Outcome)>,
    running: HashMap<DocName, Running>,
    resting: HashMap<DocName, Resting>,
    /// The same, by when they are due.
    queue: BTreeSet<(Instant, DocName)>,
    outage: Outage,
}

struct Running {
    began: Instant,
    failures: u32,
    has_rested: bool,
    /// Its document has new work, which it may have missed.
    is_wanted_again: bool,
}

struct Resting {
    until: Instant,
    failures: u32,
}

/// The failures since the last delivery. Tries that were under way together count as one.
struct Outage {
    failures: u32,
    last_failure: Instant,
}

impl From<Problem> for Setback {
    fn from(error: Problem) -> Self {
        tracing::debug!(%error, "a document's chore cannot be done now");
        Self::Unavailable
    }
}

pub async fn dispatch<C: Chore>(chore: Arc<C>, bell: &Doorbell) {
    let mut dispatcher = Dispatcher {
        chore: chore.clone(),
        tries: JoinSet::new(),
        running: HashMap::new(),
        resting: HashMap::new(),
        queue: BTreeSet::new(),
        outage: Outage { failures: 0, last_failure: Instant::now() },
    };
    let mut looking = look(&chore, Duration::ZERO).boxed();
    loop {
        let next_due = dispatcher.start_those_due();
        tokio::select! {
            documents = bell.answer() => dispatcher.take_new_work(documents),
            Some(Ok((document, outcome))) = dispatcher.tries.join_next() => dispatcher.finish(document, outcome),
            (documents, took) = &mut looking => {
                dispatcher.take_old_work(documents);
                looking = look(&chore, (20 * took).clamp(LOOK_EVERY, LONGEST_REST / 2)).boxed();
            }
            () = sleep_until(next_due) => {}
        }
    }
}

/// Gives the documents that storage lists, and how long it took to find them.
async fn look(chore: &Arc<impl Chore>, after: Duration) -> (Vec<(DocName, Duration)>, Duration) {
    sleep(after).await;
    let began = Instant::now();
    let chore = chore.clone();
    let documents = unblock(move || chore.look()).await.unwrap_or_else(|error| {
        tracing::debug!(%error, "cannot look for documents that have chores");
        Vec::new()
    });
    (documents, began.elapsed())
}

impl<C: Chore> Dispatcher<C> {
    fn take_new_work(&mut self, documents: impl IntoIterator<Item = DocName>) {
        for document in documents {
            self.wake(&document);
            match self.running.get_mut(&document) {
                Some(running) => running.is_wanted_again = true,
                None => self.start(document, 0, false),
            }
        }
    }

    fn take_old_work(&mut self, documents: Vec<(DocName, Duration)>) {
        let now = Instant::now();
        for (document, wait) in documents {
            let until = now + wait;
            let is_sooner = self.resting.get(&document).is_none_or(|it| it.failures == 0 && until < it.until);
            if is_sooner && !self.running.contains_key(&document) {
                self.wake(&document);
                self.rest(document, Resting { until, failures: 0 });
            }
        }
    }

    /// Gives when to call it again, if nothing happens before.
    fn start_those_due(&mut self) -> Instant {
        let now = Instant::now();
        if self.chore.has_delivered_since(self.outage.last_failure) {
            self.outage.failures = 0;
        }
        let (most, not_before) = match self.outage.failures {
            _ if self.resting.is_empty() => return now + LOOK_EVERY,
            failures @ FAILURES_OF_AN_OUTAGE.. => (1, self.outage.last_failure + backoff(failures)),
            _ => (C::MOST_AT_ONCE, now),
        };
        // A try that has got under way may go on for as long as its document is written.
        let is_starting = |it: &&Running| it.has_rested && now < it.began + LOOK_EVERY;
        let mut room = most.saturating_sub(self.running.values().filter(is_starting).count());
        while room > 0
            && let Some((until, document)) = self.queue.first().cloned()
        {
            let due = until.max(not_before);
            if due > now {
                return due;
            }
            let failures = self.wake(&document).map_or(0, |resting| resting.failures);
            self.start(document, failures, true);
            room -= 1;
        }
        now + LOOK_EVERY
    }

    fn start(&mut self, document: DocName, failures: u32, has_rested: bool) {
        let running = Running { began: Instant::now(), failures, has_rested, is_wanted_again: false };
        self.running.insert(document.clone(), running);
        let chore = self.chore.clone();
        self.tries.spawn(async move {
            let outcome = chore.run(&document).await;
            (document, outcome)
        });
    }

    fn finish(&mut self, document: DocName, outcome: Outcome) {
        let Some(running) = self.running.remove(&document) else { return };
        let now = Instant::now();
        if matches!(outcome, Err(Setback::Refused { .. })) && running.began >= self.outage.last_failure {
            self.outage = Outage { failures: self.outage.failures + 1, last_failure: now };
        }
        let failures = match outcome {
            _ if running.is_wanted_again => return self.start(document, 0, false),
            Ok(Some(wait)) if wait <= LONGEST_REST => {
                return self.rest(document, Resting { until: now + wait, failures: 0 });
            }
            Ok(_) => return,
            Err(Setback::Refused { has_made_progress: true }) => 1,
            Err(Setback::Refused { .. } | Setback::Unavailable) => running.failures + 1,
        };
        self.rest(document, Resting { until: now + backoff(failures), failures });
    }

    /// If there are too many, the one that is due last is forgotten.
    fn rest(&mut self, document: DocName, resting: Resting) {
        self.queue.insert((resting.until, document.clone()));
        self.resting.insert(document, resting);
        if self.resting.len() > MOST_RESTING
            && let Some((_, last)) = self.queue.pop_last()
        {
            self.resting.remove(&last);
        }
    }

    fn wake(&mut self, document: &DocName) -> Option<Resting> {
        let resting = self.resting.remove(document)?;
        self.queue.remove(&(resting.until, document.clone()));
        Some(resting)
    }
}

fn backoff(failures: u32) -> Duration {
    FIRST_BACKOFF.saturating_mul(2_u32.saturating_pow(failures.saturating_sub(1))).min(LONGEST_BACKOFF)
}
