//! One document as a state machine, with no socket, disk or clock in it.
//!
//! Its driver works in rounds: make any number of calls, commit the batch from
//! [`Document::take_batch`], and only then act on [`Document::deliveries`] or show anyone a
//! [`Document::reading`]. If the commit fails, the driver drops the document and loads it again.

mod delivery;
mod epochs;
mod load;
mod replicas;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use barql::{Program, Value};
use compactor::{Entry, Time, Timestamp};
use imbl::Vector;

pub use self::delivery::Delivery;
use self::epochs::Epochs;
pub use self::replicas::ReplicaStatus;
use self::replicas::Replicas;
use crate::access::{Invariant, Permit};
use crate::archive::{Archive, Job, Policy};
use crate::frames::{Acknowledgement, Open};
use crate::names::{ReplicaId, Subscriber};
use crate::period::Period;
use crate::problem::{Code, Problem};
use crate::reading::{Head, Reading};
use crate::storage::{Batch, Id, Records, Table};

/// The most entries that one job in the background takes from the tail.
const MOST_PER_JOB: usize = 16_384;

pub struct Document {
    /// Handed on to readings and jobs. Nothing here reads through it once loaded.
    records: Records,
    head: Head,
    state: Value,
    archive: Arc<Archive>,
    /// The entries after the archive's end, as sequenced.
    tail: Vector<Entry>,
    tail_bytes: usize,
    invariants: Vec<Invariant>,
    epochs: Epochs,
    replicas: Replicas,
    subscriptions: BTreeMap<Subscriber, Subscription>,
    round: Round,
}

struct Subscription {
    replica: ReplicaId,
    permit: Permit,
    /// The number of the last update whose outcome it has been sent.
    reported: u64,
}

/// What has happened since the last deliveries.
#[derive(Default)]
struct Round {
    entries: Vec<Entry>,
    /// The state before the first of them.
    start: Value,
    savepoint: Option<Savepoint>,
    head_changed: bool,
    epoch_began: bool,
    /// With the timestamp to replay from, if the replica's state is one of this history.
    opened: BTreeMap<Subscriber, Option<Timestamp>>,
    have_outcomes: BTreeSet<Subscriber>,
    closed: Vec<(Subscriber, Option<Problem>)>,
}

/// Updates run in place, so that a round copies a path once and not for each of them. After a refusal
/// the head is made again from here.
#[derive(Default)]
struct Savepoint {
    state: Value,
    /// How many of the round's entries it has.
    entries: usize,
}

/// What the compactor has yet to take.
#[derive(Clone, Copy)]
pub struct Backlog {
    pub entries: usize,
    /// An estimate.
    pub bytes: usize,
}

fn run_again(state: Value, entries: &[Entry]) -> Value {
    compactor::replay(state, entries).expect("entries that have just applied apply again")
}

impl Document {
    pub fn with_invariants(self, invariants: Vec<Invariant>) -> Self {
        Self { invariants, ..self }
    }

    pub fn has_invariants(&self) -> bool {
        !self.invariants.is_empty()
    }

    pub fn open(&mut self, subscriber: Subscriber, open: &Open, permit: Permit, now: Time) {
        if self.replicas.is_anothers(&open.replica, permit.user.as_ref()) {
            let problem = Problem::new(Code::Forbidden, "this replica belongs to another user");
            return self.round.closed.push((subscriber, Some(problem)));
        }
        // The replica has given up on its old socket, where frames may still be waiting to be read.
        if let Some(old) = self.replicas.subscriber(&open.replica) {
            self.dismiss(old, Some(Problem::new(Code::Conflict, "this replica has been opened again")), now);
        }
        let is_ours = self.has_had(open.epoch.as_ref(), open.t);
        let at = if is_ours { open.t } else { self.head.t };
        let may_be_forgotten = is_ours && open.t < self.head.forgotten;
        self.replicas.connect(subscriber, open, permit.user.clone(), at, may_be_forgotten, now);
        let can_replay =
            !open.snapshot && self.has_shown(open.epoch.as_ref(), open.t, permit.mask.as_deref());
        self.round.opened.insert(subscriber, can_replay.then_some(open.t));
        self.subscriptions.insert(
            subscriber,
            Subscription { replica: open.replica.clone(), permit, reported: open.settled },
        );
    }

    /// Takes a replica's updates, numbered from `first`. Those that are already in are skipped.
    pub fn submit(
        &mut self,
        subscriber: Subscriber,
        first: u64,
        updates: Vec<Result<Program, Problem>>,
        now: Time,
    ) {
        let subscription = self.subscriptions.get(&subscriber);
        let Some((replica, permit)) = subscription.map(|s| (s.replica.clone(), s.permit.clone())) else {
            return;
        };
        let repeated = match self.replicas.count_repeated(&replica, first) {
            Ok(repeated) => repeated,
            Err(problem) => return self.dismiss(subscriber, Some(problem), now),
        };
        for update in updates.into_iter().skip(repeated) {
            let outcome = update.and_then(|update| self.sequence(update, &permit, &replica.0, now));
            self.replicas.record(&replica, outcome, now);
            self.round.have_outcomes.insert(subscriber);
        }
    }

    /// Runs an update on the head, and gives it the next timestamp unless it is refused. Its author is
    /// the permit's user, or `source` on a server that has no users.
    pub fn sequence(
        &mut self,
        update: Program,
        permit: &Permit,
        source: &Arc<str>,
        now: Time,
    ) -> Result<Timestamp, Problem> {
        let update = permit.check(update)?;
        self.begin_round();
        match Invariant::apply(&self.invariants, &update, std::mem::take(&mut self.state)) {
            Ok(state) => Ok(self.append(update, state, permit.user.as_ref().unwrap_or(source), now)),
            Err(refusal) => {
                let savepoint = self.round.savepoint.take().unwrap_or_default();
                self.state = run_again(savepoint.state, &self.round.entries[savepoint.entries..]);
                self.set_savepoint();
                Err(permit.discreet(&update, refusal))
            }
        }
    }

    /// Adds an entry whose result is known.
    pub fn append(&mut self, update: Program, state: Value, author: &Arc<str>, now: Time) -> Timestamp {
        self.begin_round();
        self.state = state;
        self.round.epoch_began |= self.epochs.begin_if_first_write(self.head.t);
        self.round.head_changed = true;
        let timestamp = self.head.t.next();
        let time = self.head.time.max(now);
        self.head = Head { t: timestamp, time, size: self.state.size(), ..self.head };
        self.round.entries.push(Entry { timestamp, time, author: author.clone(), update });
        timestamp
    }

    fn begin_round(&mut self) {
        if self.round.savepoint.is_none() {
            self.round.start = self.state.clone();
            self.set_savepoint();
        }
    }

    fn set_savepoint(&mut self) {
        self.round.savepoint =
            Some(Savepoint { state: self.state.clone(), entries: self.round.entries.len() });
    }

    pub fn acknowledge(&mut self, subscriber: Subscriber, mut seen: Acknowledgement) {
        if let Some(subscription) = self.subscriptions.get(&subscriber) {
            seen.t = seen.t.min(self.head.t);
            seen.settled = seen.settled.min(subscription.reported);
            self.replicas.acknowledge(&subscription.replica, seen);
        }
    }

    /// Ends a subscription. With `forget`, the replica has promised never to come back.
    pub fn close(&mut self, subscriber: Subscriber, forget: bool, now: Time) {
        if let Some(subscription) = self.subscriptions.remove(&subscriber) {
            self.replicas.disconnect(&subscription.replica, self.head.t, forget, now);
        }
    }

    fn dismiss(&mut self, subscriber: Subscriber, problem: Option<Problem>, now: Time) {
        self.close(subscriber, false, now);
        self.round.closed.push((subscriber, problem));
    }

    /// Everything that must be durable before this round's deliveries, as one atomic write.
    pub fn take_batch(&mut self) -> Batch {
        let mut batch = self.records.batch();
        batch.put_block(Table::Tail, &self.round.entries);
        if self.round.head_changed {
            batch.put(Table::Head, Id::ONLY, &self.head);
        }
        if self.round.epoch_began {
            self.epochs.store_latest(&mut batch);
        }
        // Merely opening a name that nobody has written leaves nothing behind.
        self.replicas.store_changes(&mut batch, self.head.t > Timestamp::ZERO);
        batch
    }

    pub fn replicas(&self) -> Vec<ReplicaStatus> {
        self.replicas.statuses().collect()
    }

    pub fn connected_replicas(&self) -> usize {
        self.subscriptions.len()
    }

    /// How many entries this round has.
    pub fn unconfirmed(&self) -> usize {
        self.round.entries.len()
    }

    pub fn head(&self) -> Timestamp {
        self.head.t
    }

    pub fn state(&self) -> &Value {
        &self.state
    }

    /// The entries after a timestamp that is not before the archive's end, this round's included.
    pub fn unarchived_after(&self, since: Timestamp) -> impl Iterator<Item = Entry> {
        self.tail.iter().chain(&self.round.entries).skip_while(move |entry| entry.timestamp <= since).cloned()
    }

    /// The document as of now. It holds until the next job is committed, or the document is erased.
    pub fn reading(&self) -> Reading {
        Reading {
            records: self.records.clone(),
            head: self.head.clone(),
            state: self.state.clone(),
            archive: self.archive.clone(),
            tail: self.tail.clone(),
            first_epoch: self.epochs.first().cloned(),
        }
    }

    pub fn backlog(&self) -> Backlog {
        Backlog { entries: self.tail.len(), bytes: if self.tail.is_empty() { 0 } else { self.tail_bytes } }
    }

    /// Whether something has outlived its retention or the horizon.
    pub fn has_expired_data(&self, policy: &Policy, now: Time) -> bool {
        self.archive.has_expired_data(policy, now)
    }

    /// Drops the records of replicas that have been away too long, and notes where the others are.
    pub fn tidy_replicas(&mut self, policy: &Policy, now: Time) {
        // Even with no horizon, a dropped socket must not leave an update's outcome unknown.
        let forgotten = self.replicas.expire(policy.horizon.max(Period::DAY), now);
        if forgotten > self.head.forgotten {
            self.head.forgotten = forgotten;
            self.round.head_changed = true;
        }
    }

    /// Work for the compactor. A thorough job takes the whole tail and merges all that it may.
    pub fn job(&self, policy: &Policy, thorough: bool, now: Time) -> Job {
        Job {
            records: self.records.clone(),
            archive: Archive::clone(&self.archive),
            fresh: self.tail.iter().take(if thorough { usize::MAX } else { MOST_PER_JOB }).cloned().collect(),
            protected: self.replicas.protected(self.head.t, policy.horizon, now),
            policy: policy.clone(),
            thorough,
            now,
        }
    }

    /// Takes in the outcome of a job, whose batch is now durable.
    pub fn archived(&mut self, archive: Archive) {
        let taken = (archive.end().0 - self.archive.end().0) as usize;
        self.tail_bytes -= self.tail_bytes * taken / self.tail.len().max(1);
        self.tail = self.tail.skip(taken);
        self.archive = Arc::new(archive);
    }
}
