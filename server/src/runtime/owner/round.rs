//! One round of an owner: the part of each command before the commit, the commit, and the part after.

use std::collections::HashMap;
use std::panic::resume_unwind;

use compactor::Timestamp;
use engine::automata::Call;
use engine::document::Submission;
use engine::names::Subscriber;
use engine::problem::Problem;
use engine::receipts::{Receipt, Ticket};
use engine::storage::Batch;
use futures_util::FutureExt;
use tokio::task::{spawn_blocking, yield_now};
use tokio::time::Instant;

use super::command::{LetGo, Request, Stage};
use super::writes::Write;
use super::{Command, Ending, Frame, Owner, Reply, erase};
use crate::runtime::budget::{Turn, price};
use crate::storage::Pace;

/// Other tasks get this thread whenever a round has taken this many steps on it.
const STEPS_BETWEEN_YIELDS: u64 = 1 << 14;
/// A round with more than this to store of replicas' records, or more readers, ends on another thread.
const MOST_QUICK_RECORD_BYTES: u64 = 128 << 10;
const MOST_QUICK_READERS: usize = 512;

/// It is told whether the commit succeeded.
type Answer = Box<dyn FnOnce(Result<(), &Problem>) + Send>;

/// What a round has gathered so far.
pub(super) struct Round {
    /// What is committed along with the document's own batch.
    pub batch: Batch,
    pub receipts: HashMap<Ticket, Receipt>,
    pub after_commit: Vec<Request>,
    pub authors: Vec<Subscriber>,
    answers: Vec<Answer>,
    let_go: Option<LetGo>,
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
    /// `turn` is for a slice of the writes that have had to wait.
    pub(super) async fn run_round(
        self: Box<Self>,
        commands: Vec<Command>,
        turn: Option<Turn>,
    ) -> (Box<Self>, Result<(), Ending>) {
        let (mut owner, is_heavy) = self.gather(commands, turn).await;
        let is_shown = owner.round.has_requests() || owner.audience.has_newcomers();
        let next = Round::new(owner.records.batch());
        let Round { batch, after_commit, answers, let_go, authors, .. } =
            std::mem::replace(&mut owner.round, next);

        if let Err(problem) = owner.commit(batch, is_shown).await {
            for answer in answers {
                answer(Err(&problem));
            }
            // These have done nothing yet, whatever became of the commit.
            let for_the_rest = if owner.store.is_lost() { Problem::moved() } else { problem.clone() };
            for command in after_commit.into_iter().map(Command::Request).chain(let_go.map(Command::LetGo)) {
                command.fail(&for_the_rest);
            }
            return (owner, Err(Ending::Failed(problem)));
        }

        let is_long = is_heavy || owner.document.connected_replicas() > MOST_QUICK_READERS;
        let mut owner = owner.aside_if(is_long, Self::tell).await;
        owner.just_confirmed.note(&authors, Instant::now());
        for answer in answers {
            answer(Ok(()));
        }
        for request in after_commit {
            request.run(&mut owner);
        }
        let outcome = owner.let_go(let_go).await;
        (owner, outcome)
    }

    /// All that comes before the commit. Returns whether there was much of it.
    async fn gather(mut self: Box<Self>, commands: Vec<Command>, turn: Option<Turn>) -> (Box<Self>, bool) {
        let mut steps = 0;
        for command in commands {
            steps += self.take(command);
            if steps >= STEPS_BETWEEN_YIELDS {
                steps = 0;
                yield_now().await;
            }
        }
        let is_heavy;
        let mut owner = match turn.or_else(|| self.next_turn().now_or_never()) {
            Some(turn) => {
                is_heavy = true;
                self.run_slice_aside(turn).await
            }
            None => {
                is_heavy = self.document.changed_records() > MOST_QUICK_RECORD_BYTES;
                self.aside_if(is_heavy, Self::seal).await
            }
        };
        if owner.deferred.is_empty() {
            for reply in std::mem::take(&mut owner.deferred.settling) {
                let settle = |owner: &mut Self, reply| owner.audience.settle(reply);
                owner.round.after_commit.push(Request::new(Stage::AfterCommit, reply, settle));
            }
        }
        (owner, is_heavy)
    }

    async fn run_slice_aside(mut self: Box<Self>, turn: Turn) -> Box<Self> {
        let account = turn.account.clone();
        let slice = turn.urgent_if(self.pace == Pace::Prompt).run(move || {
            self.run_slice(&account);
            account.charge_long(price::to_store(self.seal()));
            self
        });
        match slice.await {
            Ok(owner) => owner,
            Err(bug) => resume_unwind(Box::new(bug)),
        }
    }

    /// Does work here, or on another thread if it `is_long`.
    async fn aside_if<T: 'static>(mut self: Box<Self>, is_long: bool, work: fn(&mut Self) -> T) -> Box<Self> {
        if !is_long {
            work(&mut self);
            return self;
        }
        let aside = spawn_blocking(move || {
            work(&mut self);
            self
        });
        aside.await.unwrap_or_else(|bug| resume_unwind(Box::new(bug)))
    }

    /// Adds the document's own batch to the round's. Returns its bytes.
    fn seal(&mut self) -> u64 {
        let mut batch = self.document.take_batch();
        self.creditors.seal(&self.document, &mut batch);
        self.host.seal(&self.document, &mut batch);
        let bytes = batch.bytes();
        self.round.batch.append(batch);
        bytes
    }

    fn tell(&mut self) {
        self.audience.tell(&mut self.document, &self.context);
        self.creditors.tell(&self.records.document, &self.context);
        for call in self.host.take_calls() {
            let bell = match &call {
                Call::Automaton(name) => self.context.automaton_bells.get(name),
                Call::Webhook(name) => self.context.outbox_bells.get(name),
            };
            if let Some(bell) = bell {
                bell.ring(&self.records.document);
            }
        }
    }

    /// Returns the steps that it took.
    fn take(&mut self, command: Command) -> u64 {
        match command {
            Command::Frame(subscriber, frame) => return self.take_frame(subscriber, frame),
            Command::Post(post) => return self.take_write(Write::Post(post)),
            Command::Advance(advancing) => return self.take_write(Write::Advance(advancing)),
            Command::Settle(reply) => self.deferred.settling.push(reply),
            Command::Request(request) => match request.stage {
                Stage::BeforeCommit => request.run(self),
                Stage::AfterCommit => self.round.after_commit.push(request),
            },
            Command::LetGo(let_go) => {
                self.compaction.call_off(&mut self.document);
                self.round.let_go = Some(let_go);
            }
        }
        0
    }

    fn take_frame(&mut self, subscriber: Subscriber, frame: Frame) -> u64 {
        let Self { document, audience, deferred, .. } = self;
        match (frame, deferred.behind(subscriber)) {
            (Frame::Open { open, reader, hold }, _) => {
                audience.open(document, subscriber, &open, reader, hold)
            }
            (Frame::View { view, reader }, _) => audience.add_viewer(document, subscriber, view, reader),
            (Frame::Submit { seq, updates, seen, credit }, _) => {
                document.acknowledge(subscriber, seen);
                let submission = Submission { seq, updates: updates.into() };
                return self.take_write(Write::Submit { subscriber, submission, credit });
            }
            (Frame::Acknowledge(seen), _) => document.acknowledge(subscriber, seen),
            (Frame::Presence(state), Some(behind)) => behind.presence = Some(state),
            (Frame::Presence(state), None) => audience.set_presence(document, subscriber, state),
            (Frame::Close { forget }, Some(behind)) => behind.close = Some(forget),
            (Frame::Close { forget }, None) => audience.remove(document, subscriber, forget),
        }
        0
    }

    async fn commit(&mut self, batch: Batch, is_shown: bool) -> Result<(), Problem> {
        let started = Instant::now();
        let is_empty = batch.is_empty();
        self.store.commit(batch, is_shown, self.pace).await?;
        if !is_empty {
            self.context.metrics.commit_seconds.observe(started.elapsed().as_secs_f64());
        }
        Ok(())
    }

    async fn let_go(&mut self, let_go: Option<LetGo>) -> Result<(), Ending> {
        match let_go {
            None => Ok(()),
            Some(LetGo { erases: Some(conditions), reply, _hold }) => {
                if let Err(problem) = self.document.check(&conditions, None) {
                    reply.refuse(&problem);
                    return Ok(());
                }
                let was_written = self.document.head() > Timestamp::ZERO;
                let outcome = erase(
                    &self.context,
                    &self.store,
                    &self.records.document,
                    &mut self.creditors,
                    was_written,
                )
                .await;
                reply.answer(outcome.clone());
                Err(outcome.map_or_else(Ending::Failed, |()| Ending::Erased))
            }
            Some(LetGo { erases: None, reply, _hold }) => {
                reply.answer(Ok(()));
                Err(Ending::Moved)
            }
        }
    }
}
