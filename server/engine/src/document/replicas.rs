//! What a document remembers of each replica: its last number, which makes updates apply exactly
//! once; the outcomes that it has yet to see; and where it may be, which compaction protects.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use compactor::{Time, Timestamp, Timestamps};

use super::record::Record;
use crate::frames::{Acknowledgement, Open, Outcome};
use crate::names::{ReplicaId, Subscriber};
use crate::period::Period;
use crate::problem::{Code, Problem};
use crate::storage::{Batch, Id, Records, Result, Table};

/// A client that never acknowledges must not grow its record for ever.
const MOST_UNSEEN_OUTCOMES: usize = 4096;
/// What the records of one user's absent replicas may take in one document. That is about 8,000 of them.
const MOST_ABSENT_PER_USER: u64 = 4 << 20;

/// What an admin is told of a replica.
pub struct ReplicaStatus {
    pub id: ReplicaId,
    pub user: Option<Arc<str>>,
    pub is_connected: bool,
    pub confirmed: Timestamp,
    pub seen: Time,
}

/// A record that has gone, though its replica may come back.
pub(super) struct Dropped {
    /// Whose it was, if it went before its time to keep that user within their share.
    pub evicted_from: Option<Arc<str>>,
    pub wrote: Timestamp,
    pub left_at: Option<Timestamp>,
}

#[derive(Default)]
pub(super) struct Replicas {
    records: BTreeMap<ReplicaId, Record>,
    changed: BTreeSet<ReplicaId>,
    /// Of all the records, and of each user's absent ones.
    memory: u64,
    absent: HashMap<Arc<str>, u64>,
    pub dropped: Vec<Dropped>,
}

impl Replicas {
    pub fn load(records: &Records, head: Timestamp, now: Time) -> Result<Self> {
        let mut replicas = Self::default();
        for record in records.scan::<Record>(Table::Replicas, Id::all()) {
            let mut record = record?.loaded();
            if record.left_at.is_none() {
                record.leave(head, now);
                replicas.changed.insert(record.id.clone());
            }
            replicas.insert(record);
        }
        Ok(replicas)
    }

    pub fn memory(&self) -> u64 {
        self.memory
    }

    pub fn memory_of(&self, id: &ReplicaId) -> u64 {
        self.records.get(id).map_or(0, Record::memory)
    }

    /// Of the records that are yet to be stored.
    pub fn changed_memory(&self) -> u64 {
        self.changed.iter().map(|id| self.memory_of(id)).sum()
    }

    pub fn subscriber(&self, id: &ReplicaId) -> Option<Subscriber> {
        self.records.get(id)?.subscriber
    }

    pub fn statuses(&self) -> impl Iterator<Item = ReplicaStatus> {
        self.records.values().map(|record| ReplicaStatus {
            id: record.id.clone(),
            user: record.user.clone(),
            is_connected: record.subscriber.is_some(),
            confirmed: record.confirmed,
            seen: record.seen,
        })
    }

    pub fn user_of(&self, id: &ReplicaId) -> Option<&Arc<str>> {
        self.records.get(id)?.user.as_ref()
    }

    /// `may_be_forgotten` says that a record which has gone wrote something after the replica's
    /// timestamp. Otherwise a missing record means that none of the replica's updates is in.
    pub fn connect(
        &mut self,
        subscriber: Subscriber,
        open: &Open,
        user: Option<Arc<str>>,
        at: Timestamp,
        may_be_forgotten: bool,
        now: Time,
    ) {
        let mut record = self.remove(&open.replica).unwrap_or_else(|| Record::new(open, may_be_forgotten));
        record.user = record.user.take().or(user);
        record.arrive(subscriber, open.settled, at, now);
        self.insert(record);
        self.changed.insert(open.replica.clone());
    }

    pub fn disconnect(&mut self, id: &ReplicaId, head: Timestamp, forget: bool, now: Time) {
        if let Some(mut record) = self.remove(id).filter(|_| !forget) {
            record.leave(head, now);
            self.insert(record);
        }
        self.changed.insert(id.clone());
    }

    fn insert(&mut self, record: Record) {
        let id = record.id.clone();
        let memory = record.memory();
        let absent_user = record.absent_user().cloned();
        self.memory += memory;
        self.records.insert(id.clone(), record);
        if let Some(user) = absent_user {
            let absent = self.absent.entry(user.clone()).or_default();
            *absent += memory;
            if *absent > MOST_ABSENT_PER_USER {
                self.evict(&user, &id);
            }
        }
    }

    fn remove(&mut self, id: &ReplicaId) -> Option<Record> {
        let record = self.records.remove(id)?;
        self.memory -= record.memory();
        if let Some(user) = record.absent_user()
            && let Some(absent) = self.absent.get_mut(user)
        {
            *absent -= record.memory();
            if *absent == 0 {
                self.absent.remove(user);
            }
        }
        Some(record)
    }

    /// Makes room among a user's absent records. Those that never wrote go first, since nothing is lost
    /// with them, and then the oldest.
    fn evict(&mut self, user: &Arc<str>, spared: &ReplicaId) {
        let candidates =
            self.records.values().filter(|it| it.absent_user() == Some(user) && it.id != *spared);
        let mut candidates: Vec<_> =
            candidates.map(|it| (it.wrote > Timestamp::ZERO, it.seen, it.id.clone())).collect();
        candidates.sort_unstable();
        for (.., id) in candidates {
            if self.absent.get(user).is_none_or(|&absent| absent <= MOST_ABSENT_PER_USER / 4 * 3) {
                break;
            }
            self.drop_record(id, Some(user));
        }
    }

    fn drop_record(&mut self, id: ReplicaId, evicted_from: Option<&Arc<str>>) {
        if let Some(Record { wrote, left_at, .. }) = self.remove(&id) {
            self.dropped.push(Dropped { evicted_from: evicted_from.cloned(), wrote, left_at });
            self.changed.insert(id);
        }
    }

    /// How many of the updates numbered from `first` are already in.
    pub fn count_repeated(&self, id: &ReplicaId, first: u64) -> std::result::Result<usize, Problem> {
        let record = self.records.get(id);
        let next = record.map_or(0, |record| record.seq) + 1;
        if record.is_some_and(|record| record.unseen().len() > MOST_UNSEEN_OUTCOMES) {
            let message = format!("over {MOST_UNSEEN_OUTCOMES} outcomes await an `ack` with `settled`");
            return Err(Problem::new(Code::Protocol, message));
        }
        match next.checked_sub(first) {
            Some(repeated) if first > 0 => Ok(usize::try_from(repeated).unwrap_or(usize::MAX)),
            _ => Err(Problem::new(
                Code::Protocol,
                format!("the next update must be number {next}, not {first}"),
            )),
        }
    }

    /// Notes what became of a connected replica's next update.
    pub fn record(&mut self, id: &ReplicaId, outcome: std::result::Result<Timestamp, Problem>, now: Time) {
        self.change(id, |record| record.add(outcome, now));
        if !self.changed.contains(id) {
            self.changed.insert(id.clone());
        }
    }

    /// The outcomes after number `reported`, which moves on past them.
    pub fn report(&self, id: &ReplicaId, reported: &mut u64) -> Vec<Outcome> {
        let Some(record) = self.records.get(id) else { return Vec::new() };
        record.outcomes_after(std::mem::replace(reported, record.seq))
    }

    /// Not worth a write of its own: a stale record only protects more than it needs to.
    pub fn acknowledge(&mut self, id: &ReplicaId, seen: Acknowledgement) {
        self.change(id, |record| {
            record.confirmed = record.confirmed.max(seen.t);
            record.settle(seen.settled);
        });
    }

    /// Others are about to be shown a connected replica's id, so from now on it must stay its user's.
    pub fn show(&mut self, id: &ReplicaId) {
        self.change(id, |record| record.must_be_stored |= record.user.is_some());
    }

    fn change(&mut self, connected: &ReplicaId, change: impl FnOnce(&mut Record)) {
        if let Some(record) = self.records.get_mut(connected) {
            self.memory -= record.memory();
            change(record);
            self.memory += record.memory();
        }
    }

    pub fn expire(&mut self, kept: Period, now: Time) {
        let expired =
            self.records.values().filter(|it| it.left_at.is_some() && kept.has_passed(it.seen, now));
        for id in expired.map(|record| record.id.clone()).collect::<Vec<_>>() {
            self.drop_record(id, None);
        }
    }

    /// For each replica seen within the horizon, from what it confirmed to what it was sent.
    pub fn protected(&self, head: Timestamp, horizon: Period, now: Time) -> Timestamps {
        let recent =
            self.records.values().filter(|r| r.left_at.is_none() || !horizon.has_passed(r.seen, now));
        recent.map(|record| record.confirmed..record.left_at.unwrap_or(head).next()).collect()
    }

    pub fn store_changes(&mut self, batch: &mut Batch, readers_too: bool) {
        let mut puts = Batch::new(batch.document.clone());
        for id in std::mem::take(&mut self.changed) {
            match self.records.get(&id) {
                Some(record) if readers_too || record.must_be_stored => {
                    puts.put(Table::Replicas, &*id.0, record)
                }
                Some(record) if record.subscriber.is_some() => drop(self.changed.insert(id)),
                // Nothing is lost with it, and nothing would ever expire it.
                Some(_) => drop(self.remove(&id)),
                None => batch.remove(Table::Replicas, &*id.0),
            }
        }
        batch.append(puts);
    }
}
