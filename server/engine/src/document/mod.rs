//! One document as a state machine, with no socket, disk or clock in it.
//!
//! Its driver works in rounds: make any number of calls, commit the batch from
//! [`Document::take_batch`], and only then, with no call in between, act on [`Document::deliveries`] or show anyone a
//! [`Document::reading`]. If the commit fails, the driver drops the document and loads it again.

mod delivery;
mod load;
mod masked;
mod members;
mod post;
mod record;
mod replicas;
mod roster;
mod sequence;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use barql::{Keeps, Meter, Value};
use compactor::{Entry, Time, Timestamp};

pub use self::delivery::Delivery;
pub use self::load::Stored;
pub use self::masked::Effects;
use self::members::{Parting, Watch};
pub use self::post::{Proposal, Proposed};
pub use self::replicas::ReplicaStatus;
use self::replicas::{Dropped, Replicas};
use self::roster::Roster;
use self::sequence::Savepoint;
pub use self::sequence::Submission;
use crate::access::{Pass, Permit, Rules};
use crate::archive::{Archive, Fresh, Job, Policy};
use crate::epochs::Epochs;
use crate::frames::{Acknowledgement, Open};
use crate::names::{ReplicaId, RunId, Subscriber};
use crate::period::Period;
use crate::problem::{Code, Problem};
use crate::reading::{Head, Past, Reading};
use crate::storage::{Batch, Id, Records, Table, blocks};
pub use crate::tail::Backlog;
use crate::tail::{Stretch, Tail};

pub struct Document {
    /// Handed on to readings and jobs. Nothing here reads through it once loaded.
    records: Records,
    run: RunId,
    head: Head,
    state: Value,
    archive: Arc<Archive>,
    tail: Tail,
    /// An earlier run of the server began a job, which may be what brought it down.
    last_job_never_ended: bool,
    rules: Rules,
    watch: Watch,
    roster: Roster,
    /// The memory that the state may take.
    room: u64,
    epochs: Epochs,
    replicas: Replicas,
    subscriptions: BTreeMap<Subscriber, Subscription>,
    masked_subscriptions: usize,
    round: Round,
}

struct Subscription {
    replica: ReplicaId,
    permit: Permit,
    keeps: Keeps,
    /// Whether its role comes from the document, and so may change with any entry.
    is_member: bool,
    /// The number of the last update whose outcome it has been sent.
    reported: u64,
}

/// What has happened since the last deliveries.
#[derive(Default)]
struct Round {
    /// Those that nobody will need under a mask are gone once the round is sealed.
    entries: Vec<Entry>,
    sealed: Option<Sealed>,
    work: u64,
    /// If there is a masked replica, the state before each entry and after the last.
    states: Vec<Value>,
    savepoint: Option<Savepoint>,
    head_changed: bool,
    epoch_began: bool,
    /// With the timestamp to replay from, if the replica's state is one of this history.
    opened: BTreeMap<Subscriber, Option<Timestamp>>,
    have_outcomes: BTreeSet<Subscriber>,
    closed: Vec<(Subscriber, Option<Problem>)>,
    partings: BTreeMap<Subscriber, Parting>,
}

/// A round's entries in the forms that are wanted after its batch has been taken.
struct Sealed {
    count: usize,
    first_time: Time,
    trees: Arc<str>,
    stretch: Stretch,
}

impl Round {
    /// Gives the block of its entries, if it has any.
    fn seal(&mut self) -> Option<String> {
        let first_time = self.entries.first()?.time;
        let trees = trees_of(&self.entries);
        let block = blocks::encode_with(&self.entries, &trees);
        let stretch = Stretch::new(&self.entries, self.work, || block.as_str().into())?;
        self.sealed = Some(Sealed { count: self.entries.len(), first_time, trees, stretch });
        // These are still in the processor's cache, and will not be after the commit.
        self.savepoint = None;
        if self.states.is_empty() && self.partings.is_empty() {
            self.entries = Vec::new();
        }
        Some(block)
    }

    fn count(&self) -> usize {
        self.sealed.as_ref().map_or(self.entries.len(), |sealed| sealed.count)
    }
}

fn trees_of(entries: &[Entry]) -> Arc<str> {
    crate::json::trees(entries.iter().map(|entry| &entry.update)).into()
}

impl Document {
    /// No update may break the rules, or make the state take more than `room` bytes of memory.
    pub fn with_rules(self, rules: Rules, room: u64) -> Self {
        let watch = Watch::new(&rules.membership, &self.state);
        let roster = Roster::new(&rules.membership, &self.state);
        Self { watch, roster, rules, room, ..self }
    }

    /// Gives the id that the replica goes by. A refusal changes nothing.
    pub fn open(
        &mut self,
        subscriber: Subscriber,
        open: &Open,
        pass: &Pass,
        now: Time,
    ) -> Result<ReplicaId, Problem> {
        let permit = self.permit_for(pass)?;
        let is_ours = self.has_had(open.epoch.as_ref(), open.t);
        let open = &Open { replica: self.id_for(open, permit.user.as_ref(), is_ours)?, ..open.clone() };
        // The replica has given up on its old socket, where frames may still be waiting to be read.
        if let Some(old) = self.replicas.subscriber(&open.replica) {
            self.dismiss(old, Some(Problem::new(Code::Conflict, "this replica has been opened again")), now);
        }
        let at = if is_ours { open.t } else { self.head.t };
        let evicted = permit.user.as_ref().and_then(|user| self.head.evicted.get(user).copied());
        let may_be_forgotten = is_ours && open.t < self.head.forgotten.max(evicted.unwrap_or_default());
        self.replicas.connect(subscriber, open, permit.user.clone(), at, may_be_forgotten, now);
        let can_replay =
            !open.snapshot && self.has_shown(open.epoch.as_ref(), open.t, permit.mask.as_deref());
        self.round.opened.insert(subscriber, can_replay.then_some(open.t));
        self.masked_subscriptions += usize::from(permit.mask.is_some());
        let subscription = Subscription {
            replica: open.replica.clone(),
            permit,
            keeps: if open.appends { Keeps::Appends } else { Keeps::Nothing },
            is_member: pass.is_a_members(),
            reported: open.settled,
        };
        self.subscriptions.insert(subscriber, subscription);
        Ok(open.replica.clone())
    }

    /// An id belongs to the first user who opens it. But after an erase, a restore or a long absence that
    /// record is gone, and anyone who saw the id may have got there first. Its own user then has a
    /// record under another.
    fn id_for(&self, open: &Open, user: Option<&Arc<str>>, is_ours: bool) -> Result<ReplicaId, Problem> {
        let Some(user) = user else { return Ok(open.replica.clone()) };
        let holder = self.replicas.user_of(&open.replica);
        if holder == Some(user) {
            return Ok(open.replica.clone());
        }
        let other_id = open.replica.of(user);
        let may_have_lost_its_record = open.epoch.is_some() && (!is_ours || Some(open.t) <= self.head.lapsed);
        match (holder, self.replicas.user_of(&other_id)) {
            (_, Some(holder)) if holder == user => Ok(other_id),
            (None, _) => Ok(open.replica.clone()),
            (Some(_), None) if may_have_lost_its_record => Ok(other_id),
            _ => Err(Problem::new(Code::Forbidden, "this replica belongs to another user")),
        }
    }

    /// Call before others are shown the subscriber's replica, as they are in presence.
    pub fn show(&mut self, subscriber: Subscriber) {
        if let Some(subscription) = self.subscriptions.get(&subscriber) {
            self.replicas.show(&subscription.replica);
        }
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
            self.masked_subscriptions -= usize::from(subscription.permit.mask.is_some());
            self.replicas.disconnect(&subscription.replica, self.head.t, forget, now);
            self.note_dropped_replicas();
        }
    }

    fn dismiss(&mut self, subscriber: Subscriber, problem: Option<Problem>, now: Time) {
        self.close(subscriber, false, now);
        self.round.closed.push((subscriber, problem));
    }

    /// Everything that must be durable before this round's deliveries, as one atomic write.
    pub fn take_batch(&mut self) -> Batch {
        let mut batch = self.records.batch();
        if let Some(block) = self.round.seal() {
            // It is written while clients wait, so it is not deflated.
            batch.put_bytes(Table::Tail, self.head.t, block.into_bytes());
        }
        // A name that nobody has written has no head, and so is in no list.
        if self.head.t > Timestamp::ZERO {
            self.round.head_changed |=
                self.roster.store_changes(&self.state, &mut self.head.users, &mut batch);
            if self.round.head_changed {
                batch.put(Table::Head, Id::ONLY, &self.head);
            }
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
        self.round.count()
    }

    /// The time of this round's first entry, once its batch has been taken.
    pub fn first_unconfirmed_time(&self) -> Option<Time> {
        self.round.sealed.as_ref().map(|sealed| sealed.first_time)
    }

    /// How many steps this round's entries took.
    pub fn unconfirmed_work(&self) -> u64 {
        self.round.work
    }

    pub fn head(&self) -> Timestamp {
        self.head.t
    }

    /// Promises that no entry from now on will have an earlier time, whatever the clock does.
    pub fn raise_floor(&mut self, time: Time) {
        self.head.floor = self.head.floor.max(self.head.time).max(time);
    }

    /// Has that promise outlive this round's commit.
    pub fn store_floor(&mut self) {
        self.round.head_changed = true;
    }

    pub fn state(&self) -> &Value {
        &self.state
    }

    /// The entries after a timestamp that is not before the archive's end, this round's included until its batch is taken.
    pub fn unarchived_after(&self, since: Timestamp) -> impl Iterator<Item = Entry> {
        let unconfirmed = self.round.entries.iter().skip_while(move |entry| entry.timestamp <= since);
        self.tail.after(since).chain(unconfirmed.cloned())
    }

    /// The document as of now. It holds until the next job is committed, or the document is erased.
    pub fn reading(&self) -> Reading {
        let past = Past {
            records: self.records.clone(),
            head: self.head.clone(),
            archive: self.archive.clone(),
            tail: self.tail.clone(),
            epochs: self.epochs.clone(),
        };
        Reading { past, state: self.state.clone() }
    }

    pub fn backlog(&self) -> Backlog {
        self.tail.backlog()
    }

    pub fn memory_of_the_tail(&self) -> u64 {
        self.tail.memory()
    }

    /// About how many bytes of memory the document takes.
    pub fn memory(&self) -> u64 {
        let replaced = Meter::memory_of(self.tail.backlog().work).min(self.archive.end_state().memory());
        self.state.memory() + self.tail.memory() + replaced + self.archive.memory() + self.replicas.memory()
    }

    /// About how many bytes of replicas' and users' records this round has to store and to send.
    pub fn changed_records(&self) -> u64 {
        self.replicas.changed_memory() + self.roster.changed_bytes(&self.state, self.head.users)
    }

    /// The same for one subscriber, whose record is stored whole whenever it changes.
    pub fn record_of(&self, subscriber: Subscriber) -> u64 {
        self.subscriptions.get(&subscriber).map_or(0, |it| self.replicas.memory_of(&it.replica))
    }

    /// Whether something has outlived its retention or the horizon.
    pub fn has_expired_data(&self, policy: &Policy, now: Time) -> bool {
        self.archive.has_expired_data(policy, now)
    }

    /// Drops the records of replicas that have been away too long, and notes where the others are.
    pub fn tidy_replicas(&mut self, policy: &Policy, now: Time) {
        // Even with no horizon, a dropped socket must not leave an update's outcome unknown.
        self.replicas.expire(policy.horizon.max(Period::DAY), now);
        self.note_dropped_replicas();
    }

    fn note_dropped_replicas(&mut self) {
        for Dropped { evicted_from, wrote, left_at } in std::mem::take(&mut self.replicas.dropped) {
            let head = &mut self.head;
            let forgotten = match evicted_from {
                Some(user) => head.evicted.entry(user).or_default(),
                None => &mut head.forgotten,
            };
            *forgotten = wrote.max(*forgotten);
            head.evicted.retain(|_, evicted| *evicted > head.forgotten);
            head.lapsed = head.lapsed.max(left_at);
            self.round.head_changed = true;
        }
    }

    /// Work for the compactor. A thorough job takes the whole tail and merges all that it may.
    pub fn job(&self, policy: &Policy, thorough: bool, now: Time) -> Job {
        let tail = if thorough || self.last_job_never_ended { self.tail.clone() } else { self.tail.start() };
        let state = (tail.last() == self.tail.last()).then(|| self.state.clone());
        Job {
            records: self.records.clone(),
            archive: Archive::clone(&self.archive),
            fresh: Fresh { tail, state },
            protected: self.replicas.protected(self.head.t, policy.horizon, now),
            policy: policy.clone(),
            thorough,
            is_left_out: self.last_job_never_ended,
            now,
        }
    }

    /// Whether the next job will leave the tail as it was written.
    pub fn last_job_never_ended(&self) -> bool {
        self.last_job_never_ended
    }

    /// Notes in this round's batch whether a job is running. One must not start until that is durable.
    pub fn set_compacting(&mut self, is_running: bool) {
        self.head.compacting = is_running.then(|| self.run.clone());
        self.round.head_changed = true;
    }

    /// Takes in the outcome of a job, whose batch is now durable. Gives what that has replaced, which
    /// may take long to free.
    pub fn archived(&mut self, archive: Archive) -> impl Send + use<> {
        self.last_job_never_ended = false;
        let taken = self.tail.remove_through(archive.end());
        (taken, std::mem::replace(&mut self.archive, Arc::new(archive)))
    }
}
