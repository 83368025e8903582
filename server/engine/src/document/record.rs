//! One replica's record.

use std::collections::VecDeque;
use std::sync::Arc;

use compactor::{Time, Timestamp};
use serde::{Deserialize, Serialize};

use crate::frames::{Open, Outcome};
use crate::names::{ReplicaId, Subscriber};
use crate::problem::{Code, Problem};

/// Numbers must survive a JavaScript client, and adding to them must not overflow.
const LAST_NUMBER: u64 = 1 << 53;
/// About what a record takes in memory, less its outcomes.
const MEMORY: u64 = 512;

#[derive(Serialize, Deserialize)]
pub(super) struct Record {
    pub id: ReplicaId,
    /// The first user to open it. Nobody else may.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user: Option<Arc<str>>,
    /// The number of its last update that was applied or refused.
    pub seq: u64,
    unseen: VecDeque<Outcome>,
    /// The timestamp of its last update that was applied.
    pub wrote: Timestamp,
    pub confirmed: Timestamp,
    /// The head when it left. While it is connected it may be anywhere up to the head.
    pub left_at: Option<Timestamp>,
    pub seen: Time,
    #[serde(skip)]
    pub subscriber: Option<Subscriber>,
    /// Even if the document has never been written.
    #[serde(skip)]
    pub must_be_stored: bool,
    #[serde(skip)]
    unseen_memory: u64,
}

impl Record {
    /// With `may_be_forgotten`, nobody knows what became of the updates that the replica has sent.
    pub fn new(open: &Open, may_be_forgotten: bool) -> Self {
        let settled = open.settled.min(LAST_NUMBER);
        let sent = open.sent.min(LAST_NUMBER);
        let mut record = Self {
            id: open.replica.clone(),
            user: None,
            seq: settled,
            unseen: VecDeque::new(),
            wrote: Timestamp::ZERO,
            confirmed: Timestamp::ZERO,
            left_at: None,
            seen: Time::default(),
            subscriber: None,
            must_be_stored: settled > 0,
            unseen_memory: 0,
        };
        if may_be_forgotten && sent > settled {
            let message = "this update was sent too long ago for the server to know whether it was applied";
            let error = Some(Problem::new(Code::Unknown, message));
            record.push(Outcome { seq: settled + 1, count: sent - settled, t: None, error });
            record.seq = sent;
        }
        record
    }

    /// Fills in what is not stored.
    pub fn loaded(self) -> Self {
        Self { unseen_memory: self.unseen.iter().map(memory_of).sum(), must_be_stored: true, ..self }
    }

    pub fn memory(&self) -> u64 {
        MEMORY + self.unseen_memory
    }

    pub fn absent_user(&self) -> Option<&Arc<str>> {
        self.user.as_ref().filter(|_| self.subscriber.is_none())
    }

    pub fn arrive(&mut self, subscriber: Subscriber, settled: u64, at: Timestamp, now: Time) {
        // A record that is behind its replica was restored from a backup. The numbering goes on.
        self.seq = self.seq.max(settled.min(LAST_NUMBER));
        self.settle(settled);
        self.confirmed = at;
        self.left_at = None;
        self.seen = now;
        self.subscriber = Some(subscriber);
    }

    pub fn leave(&mut self, head: Timestamp, now: Time) {
        self.left_at = Some(head);
        self.seen = now;
        self.subscriber = None;
        self.unseen.shrink_to_fit();
    }

    pub fn unseen(&self) -> &VecDeque<Outcome> {
        &self.unseen
    }

    /// Notes what became of its next update.
    pub fn add(&mut self, outcome: Result<Timestamp, Problem>, now: Time) {
        self.seq += 1;
        self.seen = now;
        let t = outcome.as_ref().ok().copied();
        self.wrote = t.unwrap_or(self.wrote);
        // A role that may only read would otherwise store one for each byte or two that it sends.
        let is_forbidden_again = |run: &Outcome| {
            run.error
                .as_ref()
                .is_some_and(|last| last.code == Code::Forbidden && outcome.as_ref().err() == Some(last))
        };
        match self.unseen.back_mut() {
            Some(run) if is_forbidden_again(run) => run.count += 1,
            Some(run) if run.t.is_some_and(|first| t == Some(Timestamp(first.0 + run.count))) => {
                run.count += 1
            }
            _ => self.push(Outcome { seq: self.seq, count: 1, t, error: outcome.err() }),
        }
    }

    fn push(&mut self, outcome: Outcome) {
        self.must_be_stored = true;
        self.unseen_memory += memory_of(&outcome);
        self.unseen.push_back(outcome);
    }

    /// Drops the outcomes of the updates up to number `settled`.
    pub fn settle(&mut self, settled: u64) {
        while let Some(run) = self.unseen.pop_front_if(|run| last_of(run) <= settled) {
            self.unseen_memory -= memory_of(&run);
        }
        if let Some(run) = self.unseen.front_mut() {
            clip(run, settled);
        }
    }

    /// The outcomes of the updates after number `seq`.
    pub fn outcomes_after(&self, seq: u64) -> Vec<Outcome> {
        let first = self.unseen.partition_point(|run| last_of(run) <= seq);
        let mut outcomes: Vec<Outcome> = self.unseen.range(first..).cloned().collect();
        if let Some(run) = outcomes.first_mut() {
            clip(run, seq);
        }
        outcomes
    }
}

fn memory_of(outcome: &Outcome) -> u64 {
    size_of::<Outcome>() as u64 + outcome.error.as_ref().map_or(0, Problem::size)
}

fn last_of(run: &Outcome) -> u64 {
    run.seq + run.count - 1
}

/// Leaves the part of a run that is about updates after number `seq`. There must be some.
fn clip(run: &mut Outcome, seq: u64) {
    let cut = (seq + 1).saturating_sub(run.seq);
    run.seq += cut;
    run.count -= cut;
    run.t = run.t.map(|t| Timestamp(t.0 + cut));
}
