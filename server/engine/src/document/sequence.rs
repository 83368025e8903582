//! Running updates on the head, and giving them timestamps.
//!
//! All of it is done under a meter. When that is spent, the update in hand has changed nothing and has
//! no outcome, so the driver can run it again with more to spend.

use std::collections::VecDeque;
use std::sync::Arc;

use barql::{Meter, Program, Value};
use compactor::{Entry, Time, Timestamp};

use super::{Cost, Document};
use crate::access::{Invariant, Permit};
use crate::names::Subscriber;
use crate::problem::Problem;

/// A refusal runs no more than this many steps of earlier entries again.
const MOST_AFTER_A_SAVEPOINT: u64 = 4096;

/// A replica's updates, of which those that have an outcome are taken off the front.
pub struct Submission {
    /// The number of the first.
    pub seq: u64,
    pub updates: VecDeque<Result<Program, Problem>>,
}

/// Updates run in place, so that a round copies a path once and not for each of them. After a refusal
/// the head is made again from here.
#[derive(Default)]
pub(super) struct Savepoint {
    state: Value,
    /// How many of the round's entries it has, and their work.
    entries: usize,
    work: u64,
}

impl Document {
    /// Takes a replica's updates, and skips those that are already in. It leaves the rest in
    /// `submission` once the meter is spent, or has counted `enough`.
    pub fn submit(
        &mut self,
        subscriber: Subscriber,
        submission: &mut Submission,
        now: Time,
        meter: &mut Meter,
        enough: u64,
    ) {
        let Submission { seq, updates } = submission;
        let subscription = self.subscriptions.get(&subscriber);
        let Some((replica, permit)) = subscription.map(|s| (s.replica.clone(), s.permit.clone())) else {
            return updates.clear();
        };
        match self.replicas.count_repeated(&replica, *seq) {
            Ok(repeated) => *seq += updates.drain(..repeated.min(updates.len())).count() as u64,
            Err(problem) => {
                updates.clear();
                return self.dismiss(subscriber, Some(problem), now);
            }
        }
        while let Some(update) = updates.front() {
            let outcome = match (permit.check_may_write(), update) {
                (Ok(()), Ok(update)) => self.sequence(update, &permit, &replica.0, now, meter),
                (Ok(()), Err(problem)) => Some(Err(problem.clone())),
                (Err(problem), _) => Some(Err(problem)),
            };
            let Some(outcome) = outcome else { return };
            // An outcome is stored and sent.
            let memory_before = self.replicas.memory();
            self.replicas.record(&replica, outcome, now);
            drop(meter.charge_json(4 + self.replicas.memory() - memory_before));
            self.round.have_outcomes.insert(subscriber);
            updates.pop_front();
            *seq += 1;
            if meter.is_spent() || meter.work() >= enough {
                return;
            }
        }
    }

    /// Runs an update on the head, and gives it the next timestamp unless it is refused. Its author is
    /// the permit's user, or `source` on a server that has no users. Gives nothing if the meter is spent.
    pub fn sequence(
        &mut self,
        update: &Program,
        permit: &Permit,
        source: &Arc<str>,
        now: Time,
        meter: &mut Meter,
    ) -> Option<Result<Timestamp, Problem>> {
        let work_before = meter.work();
        meter.charge_json(update.tree().len() as u64).ok()?;
        // A document that is over the limit, because that was lowered, can still be kept and made smaller.
        *meter = meter.with_room(self.room.max(self.state.memory()));
        let outcome = permit.check_metered(update, meter).and_then(|()| self.apply(update, permit, meter));
        match outcome {
            Ok(state) if !meter.is_spent() => {
                let author = permit.user.as_ref().unwrap_or(source);
                Some(Ok(self.append(update.clone(), state, author, now, meter.work() - work_before)))
            }
            Ok(_) => {
                self.roll_back();
                None
            }
            Err(refusal) => (!meter.is_spent()).then_some(Err(refusal)),
        }
    }

    /// On success the caller must put the state back.
    fn apply(&mut self, update: &Program, permit: &Permit, meter: &mut Meter) -> Result<Value, Problem> {
        self.begin_round();
        Invariant::apply(&self.invariants, update, std::mem::take(&mut self.state), meter).map_err(
            |refusal| {
                self.roll_back();
                permit.discreet(update, refusal, meter)
            },
        )
    }

    /// Adds an entry whose result is known, and which takes `work` to run.
    pub fn append(
        &mut self,
        update: Program,
        state: Value,
        author: &Arc<str>,
        now: Time,
        work: u64,
    ) -> Timestamp {
        self.begin_round();
        self.state = state;
        self.round.epoch_began |= self.epochs.begin_if_first_write(self.head.t);
        self.round.head_changed = true;
        self.head.t = self.head.t.next();
        self.head.time = self.head.time.max(now);
        self.head.size = self.state.size();

        self.round.work += work;
        self.round.costs.push(Cost { work, memory: update.memory() });
        let entry = Entry { timestamp: self.head.t, time: self.head.time, author: author.clone(), update };
        self.round.entries.push(entry);
        if !self.round.states.is_empty() {
            self.round.states.push(self.state.clone());
        }
        if self.round.savepoint.as_ref().is_some_and(|it| self.round.work - it.work > MOST_AFTER_A_SAVEPOINT)
        {
            self.set_savepoint();
        }
        self.head.t
    }

    fn begin_round(&mut self) {
        if self.round.savepoint.is_none() {
            if self.masked_subscriptions > 0 {
                self.round.states.push(self.state.clone());
            }
            self.set_savepoint();
        }
    }

    fn set_savepoint(&mut self) {
        let Self { round, state, .. } = self;
        round.savepoint =
            Some(Savepoint { state: state.clone(), entries: round.entries.len(), work: round.work });
    }

    fn roll_back(&mut self) {
        let Savepoint { state, entries, .. } = self.round.savepoint.take().unwrap_or_default();
        self.state = compactor::replay(state, &self.round.entries[entries..])
            .expect("entries that have just applied apply again");
        self.set_savepoint();
    }
}
