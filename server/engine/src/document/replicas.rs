//! What a document remembers of each replica: its last number, which makes updates apply exactly
//! once; the outcomes that it has yet to see; and where it may be, which compaction protects.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use compactor::{Time, Timestamp, Timestamps};
use serde::{Deserialize, Serialize};

use crate::frames::{Acknowledgement, Open, Outcome};
use crate::names::{ReplicaId, Subscriber};
use crate::period::Period;
use crate::problem::{Code, Problem};
use crate::storage::{Batch, Id, Records, Result, Table};

/// A client that never acknowledges must not grow its record for ever.
const MOST_UNSEEN_OUTCOMES: usize = 4096;
/// Numbers must survive a JavaScript client, and adding to them must not overflow.
const LAST_NUMBER: u64 = 1 << 53;

#[derive(Serialize, Deserialize)]
struct Record {
    id: ReplicaId,
    /// The first user to open it. Nobody else may.
    #[serde(skip_serializing_if = "Option::is_none")]
    user: Option<Arc<str>>,
    /// The number of its last update that was applied or refused.
    seq: u64,
    unseen: Vec<Outcome>,
    /// The timestamp of its last update that was applied.
    wrote: Timestamp,
    confirmed: Timestamp,
    /// The head when it left. While it is connected it may be anywhere up to the head.
    left_at: Option<Timestamp>,
    seen: Time,
    #[serde(skip)]
    subscriber: Option<Subscriber>,
}

/// What an admin is told of a replica.
pub struct ReplicaStatus {
    pub id: ReplicaId,
    pub user: Option<Arc<str>>,
    pub is_connected: bool,
    pub confirmed: Timestamp,
    pub seen: Time,
}

pub(super) struct Replicas {
    records: BTreeMap<ReplicaId, Record>,
    changed: BTreeSet<ReplicaId>,
}

impl Replicas {
    pub fn load(records: &Records, head: Timestamp, now: Time) -> Result<Self> {
        let mut replicas = Self { records: BTreeMap::new(), changed: BTreeSet::new() };
        for record in records.scan::<Record>(Table::Replicas, Id::all()) {
            let record = record?;
            let id = record.id.clone();
            let was_connected = record.left_at.is_none();
            replicas.records.insert(id.clone(), record);
            if was_connected {
                replicas.disconnect(&id, head, false, now);
            }
        }
        Ok(replicas)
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

    pub fn is_anothers(&self, id: &ReplicaId, user: Option<&Arc<str>>) -> bool {
        self.records
            .get(id)
            .and_then(|record| record.user.as_ref())
            .zip(user)
            .is_some_and(|(owner, user)| owner != user)
    }

    /// `may_be_forgotten` says that a record which has expired wrote something after the replica's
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
        let settled = open.settled.min(LAST_NUMBER);
        let sent = open.sent.min(LAST_NUMBER);
        let record = self.records.entry(open.replica.clone()).or_insert_with(|| {
            let unknown = (may_be_forgotten && sent > settled).then(|| {
                let message =
                    "this update was sent too long ago for the server to know whether it was applied";
                Outcome {
                    seq: settled + 1,
                    count: sent - settled,
                    t: None,
                    error: Some(Problem::new(Code::Unknown, message)),
                }
            });
            Record {
                id: open.replica.clone(),
                user: None,
                seq: if unknown.is_some() { sent } else { settled },
                unseen: unknown.into_iter().collect(),
                wrote: Timestamp::ZERO,
                confirmed: at,
                left_at: None,
                seen: now,
                subscriber: None,
            }
        });
        record.user = record.user.take().or(user);
        // A record that is behind its replica was restored from a backup. The numbering goes on.
        record.seq = record.seq.max(settled);
        record.unseen = after(&record.unseen, settled);
        record.confirmed = at;
        record.left_at = None;
        record.seen = now;
        record.subscriber = Some(subscriber);
        self.changed.insert(open.replica.clone());
    }

    pub fn disconnect(&mut self, id: &ReplicaId, head: Timestamp, forget: bool, now: Time) {
        if forget {
            self.records.remove(id);
        } else if let Some(record) = self.records.get_mut(id) {
            record.left_at = Some(head);
            record.seen = now;
            record.subscriber = None;
        }
        self.changed.insert(id.clone());
    }

    /// How many of the updates numbered from `first` are already in.
    pub fn count_repeated(&self, id: &ReplicaId, first: u64) -> std::result::Result<usize, Problem> {
        let record = self.records.get(id);
        let next = record.map_or(0, |record| record.seq) + 1;
        if record.is_some_and(|record| record.unseen.len() > MOST_UNSEEN_OUTCOMES) {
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

    /// Notes what became of the replica's next update.
    pub fn record(&mut self, id: &ReplicaId, outcome: std::result::Result<Timestamp, Problem>, now: Time) {
        let Some(record) = self.records.get_mut(id) else { return };
        record.seq += 1;
        record.seen = now;
        let t = outcome.as_ref().ok().copied();
        let error = outcome.err();
        record.wrote = t.unwrap_or(record.wrote);
        match record.unseen.last_mut() {
            Some(run) if run.t.is_some_and(|first| t == Some(Timestamp(first.0 + run.count))) => {
                run.count += 1
            }
            _ => record.unseen.push(Outcome { seq: record.seq, count: 1, t, error }),
        }
        if !self.changed.contains(id) {
            self.changed.insert(id.clone());
        }
    }

    /// The outcomes after number `reported`, which moves on past them.
    pub fn report(&self, id: &ReplicaId, reported: &mut u64) -> Vec<Outcome> {
        self.records
            .get(id)
            .map_or_else(Vec::new, |record| after(&record.unseen, std::mem::replace(reported, record.seq)))
    }

    /// Not worth a write of its own: a stale record only protects more than it needs to.
    pub fn acknowledge(&mut self, id: &ReplicaId, seen: Acknowledgement) {
        if let Some(record) = self.records.get_mut(id) {
            record.confirmed = record.confirmed.max(seen.t);
            record.unseen = after(&record.unseen, seen.settled);
        }
    }

    /// Returns the last timestamp that any dropped record wrote.
    pub fn expire(&mut self, kept: Period, now: Time) -> Timestamp {
        let has_expired = |record: &Record| record.left_at.is_some() && kept.has_passed(record.seen, now);
        let mut forgotten = Timestamp::ZERO;
        for (id, record) in self.records.extract_if(.., |_, record| has_expired(record)) {
            self.changed.insert(id);
            forgotten = forgotten.max(record.wrote);
        }
        forgotten
    }

    /// For each replica seen within the horizon, from what it confirmed to what it was sent.
    pub fn protected(&self, head: Timestamp, horizon: Period, now: Time) -> Timestamps {
        let recent =
            self.records.values().filter(|r| r.left_at.is_none() || !horizon.has_passed(r.seen, now));
        recent.map(|record| record.confirmed..record.left_at.unwrap_or(head).next()).collect()
    }

    pub fn store_changes(&mut self, batch: &mut Batch, readers_too: bool) {
        for id in std::mem::take(&mut self.changed) {
            match self.records.get(&id) {
                Some(record) if readers_too || record.seq > 0 => batch.put(Table::Replicas, &*id.0, record),
                Some(record) if record.subscriber.is_some() => drop(self.changed.insert(id)),
                // Nothing is lost with it, and nothing would ever expire it.
                Some(_) => drop(self.records.remove(&id)),
                None => batch.remove(Table::Replicas, &*id.0),
            }
        }
    }
}

/// The part of `outcomes` that is about updates after number `seq`.
fn after(outcomes: &[Outcome], seq: u64) -> Vec<Outcome> {
    let clipped = outcomes.iter().filter(|run| run.seq + run.count - 1 > seq).map(|run| {
        let cut = (seq + 1).saturating_sub(run.seq);
        Outcome {
            seq: run.seq + cut,
            count: run.count - cut,
            t: run.t.map(|t| Timestamp(t.0 + cut)),
            error: run.error.clone(),
        }
    });
    clipped.collect()
}
