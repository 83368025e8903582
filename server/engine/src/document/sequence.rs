//! Running updates on the head, and giving them timestamps.
//!
//! All of it is done under a meter. When that is spent, the update in hand has changed nothing and has
//! no outcome, so the driver can run it again with more to spend.

use std::collections::VecDeque;
use std::sync::Arc;

use barql::{Applied, Keeper, Meter, Program, Value};
use compactor::{Entry, Time, Timestamp};

use super::members::Reassigned;
use super::{Document, Subscription};
use crate::access::{Attempt, Permit};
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
        let subscription =
            self.subscriptions.get(&subscriber).filter(|_| !self.round.partings.contains_key(&subscriber));
        let Some(Subscription { replica, permit, keeps, .. }) = subscription else { return updates.clear() };
        let replica = replica.clone();
        let mut permit = permit.clone();
        let keeper = Keeper::new(*keeps, &replica.0);
        match self.replicas.count_repeated(&replica, *seq) {
            Ok(repeated) => *seq += updates.drain(..repeated.min(updates.len())).count() as u64,
            Err(problem) => {
                updates.clear();
                return self.dismiss(subscriber, Some(problem), now);
            }
        }
        while let Some(update) = updates.front() {
            let roles_before = self.roles_version();
            let outcome = match (permit.check_may_write(), update) {
                (Ok(()), Ok(update)) => self.sequence(update, &keeper, &permit, &replica.0, now, meter),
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
            if self.roles_version() != roles_before {
                // A replica that is closed sends the rest again, if it may still open the document.
                let Some(current) = self.permit_after_own_entry(subscriber) else { return updates.clear() };
                permit = current;
            }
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
        keeper: &Keeper,
        permit: &Permit,
        source: &Arc<str>,
        now: Time,
        meter: &mut Meter,
    ) -> Option<Result<Timestamp, Problem>> {
        let work_before = meter.work();
        meter.charge_json(update.tree().len() as u64).ok()?;
        // A document that is over the limit, because that was lowered, can still be kept and made smaller.
        *meter = meter.with_room(self.room.max(self.state.memory()));
        let stamp = self.head.next_stamp(permit.user.as_ref().unwrap_or(source), now);
        let attempt = Attempt { update, keeper, permit, stamp };
        let applied = permit.check_metered(update, meter).and_then(|()| self.apply(&attempt, meter));
        let Applied { state, effect, has_kept_texts } = match applied {
            Ok(applied) => applied,
            Err(refusal) => return (!meter.is_spent()).then_some(Err(refusal)),
        };
        let reassigned = self.reassigned_by(&state, meter);
        if meter.is_spent() {
            self.roll_back();
            return None;
        }
        let entry = stamp.entry(effect, (update.is_extended() || has_kept_texts).then(|| update.clone()));
        Some(Ok(self.push(entry, state, meter.work() - work_before, reassigned)))
    }

    /// On success the caller must put the state back.
    fn apply(&mut self, attempt: &Attempt, meter: &mut Meter) -> Result<Applied, Problem> {
        self.begin_round();
        let state = std::mem::take(&mut self.state);
        self.rules.apply(attempt, state, meter, &mut |_| ()).map_err(|refusal| {
            self.roll_back();
            attempt.permit.discreet(attempt.update, refusal, meter)
        })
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
        let reassigned = self.reassigned_by(&state, &mut Meter::default());
        self.push(self.head.next_stamp(author, now).entry(update, None), state, work, reassigned)
    }

    fn push(&mut self, entry: Entry, state: Value, work: u64, reassigned: Option<Reassigned>) -> Timestamp {
        self.begin_round();
        self.state = state;
        if let Some(reassigned) = reassigned {
            self.reassign(reassigned);
        }
        self.round.epoch_began |= self.epochs.begin_if_first_write(self.head.t);
        self.round.head_changed = true;
        self.head.t = entry.timestamp;
        self.head.time = entry.time;
        self.head.extended |= entry.as_written().is_extended();
        self.head.size = self.state.size();

        self.round.work += work;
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
