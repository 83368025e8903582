//! One round of an owner: the part of each command before the commit, the commit, and the part after.

use std::collections::HashMap;
use std::sync::Arc;

use barql::Program;
use compactor::Timestamp;
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::task::{block_in_place, spawn_blocking};
use tokio::time::Instant;

use super::{Command, Ending, Owner, Reply, erase};
use crate::access::Permit;
use crate::archive::Finished;
use crate::clock::now;
use crate::document::Subscriber;
use crate::names::IdempotencyKey;
use crate::problem::Problem;
use crate::receipts::{self, Receipt};
use crate::revoke::Rerun;
use crate::storage::{Batch, Table};
use crate::transfer;

type Answer = Box<dyn FnOnce(Result<(), &Problem>) + Send>;

struct Round {
    /// What is committed along with the document's own batch.
    batch: Batch,
    receipts: HashMap<IdempotencyKey, Receipt>,
    /// Known already, and given only once the commit has succeeded.
    answers: Vec<Answer>,
    deferred: Vec<Command>,
    authors: Vec<Subscriber>,
}

impl Round {
    fn answer<T: Send + 'static>(&mut self, reply: Reply<T>, answer: Result<T, Problem>) {
        self.answers
            .push(Box::new(|committed| drop(reply.send(committed.map_err(Clone::clone).and(answer)))));
    }
}

/// Runs work that may be long without holding up the other tasks of this thread.
fn aside_if<T>(is_long: bool, work: impl FnOnce() -> T) -> T {
    if is_long && Handle::current().runtime_flavor() == RuntimeFlavor::MultiThread {
        block_in_place(work)
    } else {
        work()
    }
}

impl Owner<'_> {
    pub(super) async fn round(&mut self, commands: Vec<Command>) -> Result<(), Ending> {
        let mut round = Round {
            batch: self.records.batch(),
            receipts: HashMap::new(),
            answers: Vec::new(),
            deferred: Vec::new(),
            authors: Vec::new(),
        };
        for command in commands {
            self.take(command, &mut round).await;
        }
        let Round { mut batch, answers, deferred, authors, .. } = round;
        batch.append(self.document.take_batch());
        let (started, is_empty) = (Instant::now(), batch.is_empty());
        let is_shown = !answers.is_empty() || !deferred.is_empty() || self.audience.has_newcomers();
        if let Err(problem) = self.store.commit(batch, is_shown).await.map_err(Problem::from) {
            answers.into_iter().for_each(|answer| answer(Err(&problem)));
            // These have done nothing yet, whatever became of the commit.
            let for_the_rest = if self.store.is_lost() { Problem::moved() } else { problem.clone() };
            deferred.into_iter().for_each(|command| command.fail(&for_the_rest));
            return Err(Ending::Failed(problem));
        }
        if !is_empty {
            self.registry.metrics.commit_seconds.observe(started.elapsed().as_secs_f64());
        }
        aside_if(self.audience.has_views(), || self.audience.tell(&mut self.document, self.registry));
        self.just_confirmed.note(&authors, Instant::now());
        answers.into_iter().for_each(|answer| answer(Ok(())));
        self.finish(deferred).await
    }

    async fn take(&mut self, command: Command, round: &mut Round) {
        match command {
            Command::Open { subscriber, open, reader, hold } => {
                self.document.open(subscriber, &open, reader.permit.clone(), now());
                self.audience.add_replica(subscriber, open.replica, reader, hold);
            }
            Command::View { subscriber, view, reader } => self.audience.add_viewer(subscriber, view, reader),
            Command::Submit { subscriber, seq, updates, seen, credit: _credit } => {
                self.document.acknowledge(subscriber, seen);
                round.authors.push(subscriber);
                let is_long =
                    self.document.has_invariants() || !updates.iter().flatten().all(Program::is_light);
                aside_if(is_long, || self.document.submit(subscriber, seq, updates, now()));
            }
            Command::Acknowledge { subscriber, seen } => self.document.acknowledge(subscriber, seen),
            Command::Close { subscriber, forget } => {
                self.audience.remove(&mut self.document, subscriber, forget)
            }
            Command::Presence { subscriber, state } => self.audience.set_presence(subscriber, &state),
            Command::Post { update, permit, key, reply } => {
                let answer = self.post(update, &permit, key, round).await;
                round.answer(reply, answer);
            }
            Command::Revoke { rerun, by, hold: _hold, reply } => {
                let answer = aside_if(true, || self.revoke(*rerun, by, &mut round.batch));
                round.answer(reply, answer);
            }
            Command::Store { batch, hold, reply } => {
                round.batch.append(batch);
                round.answer(reply, Ok(hold));
            }
            Command::Compact { thorough, reply } => self.compaction.ask(thorough, reply),
            // Planned on a document that has since been erased or loaded again.
            Command::Compacted { job, .. } if !self.compaction.is_running(job) => {}
            Command::Compacted { job, mut outcome, hold } => {
                if let Ok(Finished { batch, .. }) = &mut *outcome {
                    round.batch.append(std::mem::replace(batch, self.records.batch()));
                }
                round.deferred.push(Command::Compacted { job, outcome, hold });
            }
            reads => round.deferred.push(reads),
        }
    }

    async fn post(
        &mut self,
        update: Program,
        permit: &Permit,
        key: Option<IdempotencyKey>,
        round: &mut Round,
    ) -> Result<Timestamp, Problem> {
        if let Some(key) = &key {
            let (records, wanted) = (self.records.clone(), key.clone());
            let stored = spawn_blocking(move || Receipt::find(&records, &wanted)).await??;
            if let Some(receipt) = round.receipts.get(key).or(stored.as_ref()) {
                return receipt.answer_again(&update);
            }
        }
        let (fingerprint, is_long) =
            (receipts::fingerprint(&update), self.document.has_invariants() || !update.is_light());
        let answer = aside_if(is_long, || self.document.sequence(update, permit, &"http".into(), now()));
        if let Some(key) = key {
            let receipt = Receipt { key: key.clone(), fingerprint, answer: answer.clone(), time: now() };
            receipt.store(&mut round.batch);
            round.receipts.insert(key, receipt);
        }
        answer
    }

    /// Runs the few entries that have come since the re-run last looked, and sequences its difference.
    fn revoke(
        &mut self,
        mut rerun: Rerun,
        by: Arc<str>,
        batch: &mut Batch,
    ) -> Result<(Rerun, Timestamp, Program), Problem> {
        self.document.unarchived_after(rerun.reached).for_each(|entry| rerun.run(entry));
        let difference = rerun.difference(self.document.state())?;
        let t = self.document.append(difference.clone(), rerun.state.clone(), &by, now());
        batch.put(Table::Revocations, t, &rerun.record(t, by, now()));
        Ok((rerun, t, difference))
    }

    async fn finish(&mut self, commands: Vec<Command>) -> Result<(), Ending> {
        let mut last = None;
        for command in commands {
            match command {
                Command::Settle(reply) => drop(reply.send(Ok(()))),
                Command::Connected(reply) => drop(reply.send(Ok(self.document.connected_replicas()))),
                Command::Read(reply) => drop(reply.send(Ok(self.document.reading()))),
                Command::Plan(reply) => {
                    drop(reply.send(Ok(self.document.job(&self.registry.settings.policy, true, now()))))
                }
                Command::Replicas(reply) => {
                    drop(reply.send(Ok((self.document.head(), self.document.replicas()))))
                }
                Command::Reports(reply) => {
                    drop(reply.send(Ok(self.compaction.reports.iter().cloned().collect())))
                }
                Command::Export(reply) => {
                    let (mut lines, live) =
                        (Vec::new(), Table::ALL.into_iter().filter(|table| table.changes_without_a_hold()));
                    let written = aside_if(true, || transfer::write_tables(self.records, live, &mut lines));
                    drop(reply.send(written.map(|()| lines)));
                }
                // Each has a sole hold, so a round has only one.
                ending @ (Command::Erase { .. } | Command::HandOver { .. }) => last = Some(ending),
                Command::Compacted { outcome, hold: _hold, .. } => {
                    let report = outcome.map(|Finished { archive, report, .. }| {
                        self.document.archived(archive);
                        report
                    });
                    self.compaction.finish(report, &self.records.document, self.registry);
                }
                _ => {}
            }
        }
        match last {
            Some(Command::Erase { hold: _hold, reply }) => {
                let outcome = erase(self.store, self.records).await;
                drop(reply.send(outcome.clone()));
                Err(outcome.map_or_else(Ending::Failed, |()| Ending::Erased))
            }
            Some(Command::HandOver { hold: _hold, reply }) => {
                drop(reply.send(Ok(())));
                Err(Ending::Moved)
            }
            _ => Ok(()),
        }
    }
}
