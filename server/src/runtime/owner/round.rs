//! One round of an owner: the part of each command before the commit, the commit, and the part after.

use std::collections::HashMap;

use barql::Program;
use engine::names::{IdempotencyKey, Subscriber};
use engine::problem::Problem;
use engine::receipts::Receipt;
use engine::storage::Batch;
use tokio::time::Instant;

use super::command::{LetGo, Request, Stage};
use super::{Command, Ending, Frame, Owner, Reply, erase};
use crate::system::clock::now;
use crate::system::threads::block_if;

/// It is told whether the commit succeeded.
type Answer = Box<dyn FnOnce(Result<(), &Problem>) + Send>;

/// What a round has gathered so far.
pub(super) struct Round {
    /// What is committed along with the document's own batch.
    pub batch: Batch,
    pub receipts: HashMap<IdempotencyKey, Receipt>,
    pub after_commit: Vec<Request>,
    answers: Vec<Answer>,
    let_go: Option<LetGo>,
    authors: Vec<Subscriber>,
}

impl Round {
    pub fn new(batch: Batch) -> Self {
        Self {
            batch,
            receipts: HashMap::new(),
            after_commit: Vec::new(),
            answers: Vec::new(),
            let_go: None,
            authors: Vec::new(),
        }
    }

    pub fn answer_once_durable<T: Send + 'static>(&mut self, reply: Reply<T>, answer: Result<T, Problem>) {
        self.answers.push(Box::new(|committed| reply.answer(committed.map_err(Problem::clone).and(answer))));
    }

    fn has_requests(&self) -> bool {
        !self.answers.is_empty() || !self.after_commit.is_empty() || self.let_go.is_some()
    }
}

impl Owner {
    pub(super) async fn run_round(&mut self, commands: Vec<Command>) -> Result<(), Ending> {
        for command in commands {
            self.take(command);
        }
        let is_shown = self.round.has_requests() || self.audience.has_newcomers();
        let next = Round::new(self.records.batch());
        let Round { batch, after_commit, answers, let_go, authors, .. } =
            std::mem::replace(&mut self.round, next);

        if let Err(problem) = self.commit(batch, is_shown).await {
            for answer in answers {
                answer(Err(&problem));
            }
            // These have done nothing yet, whatever became of the commit.
            let for_the_rest = if self.store.is_lost() { Problem::moved() } else { problem.clone() };
            for command in after_commit.into_iter().map(Command::Request).chain(let_go.map(Command::LetGo)) {
                command.fail(&for_the_rest);
            }
            return Err(Ending::Failed(problem));
        }

        block_if(self.audience.has_views(), || self.audience.tell(&mut self.document, &self.context));
        self.just_confirmed.note(&authors, Instant::now());
        for answer in answers {
            answer(Ok(()));
        }
        for request in after_commit {
            request.run(self);
        }
        match let_go {
            None => Ok(()),
            Some(LetGo { erases: true, reply, _hold }) => {
                let outcome = erase(&self.store, &self.records).await;
                reply.answer(outcome.clone());
                Err(outcome.map_or_else(Ending::Failed, |()| Ending::Erased))
            }
            Some(LetGo { erases: false, reply, _hold }) => {
                reply.answer(Ok(()));
                Err(Ending::Moved)
            }
        }
    }

    fn take(&mut self, command: Command) {
        match command {
            Command::Frame(subscriber, frame) => self.take_frame(subscriber, frame),
            Command::Settle(reply) => {
                let settle = Request::new(Stage::AfterCommit, reply, |_, reply| reply.answer(Ok(())));
                self.round.after_commit.push(settle);
            }
            Command::Request(request) => match request.stage {
                Stage::BeforeCommit => request.run(self),
                Stage::AfterCommit => self.round.after_commit.push(request),
            },
            Command::LetGo(let_go) => self.round.let_go = Some(let_go),
        }
    }

    fn take_frame(&mut self, subscriber: Subscriber, frame: Frame) {
        match frame {
            Frame::Open { open, reader, hold } => {
                self.document.open(subscriber, &open, reader.permit.clone(), now());
                self.audience.add_replica(subscriber, open.replica, reader, hold);
            }
            Frame::View { view, reader } => self.audience.add_viewer(subscriber, view, reader),
            Frame::Submit { seq, updates, seen, credit } => {
                self.document.acknowledge(subscriber, seen);
                self.round.authors.push(subscriber);
                let is_long =
                    self.document.has_invariants() || !updates.iter().flatten().all(Program::is_light);
                block_if(is_long, || self.document.submit(subscriber, seq, updates, now()));
                drop(credit);
            }
            Frame::Acknowledge(seen) => self.document.acknowledge(subscriber, seen),
            Frame::Presence(state) => self.audience.set_presence(subscriber, &state),
            Frame::Close { forget } => self.audience.remove(&mut self.document, subscriber, forget),
        }
    }

    async fn commit(&mut self, mut batch: Batch, is_shown: bool) -> Result<(), Problem> {
        batch.append(self.document.take_batch());
        let started = Instant::now();
        let is_empty = batch.is_empty();
        self.store.commit(batch, is_shown).await?;
        if !is_empty {
            self.context.metrics.commit_seconds.observe(started.elapsed().as_secs_f64());
        }
        Ok(())
    }
}
