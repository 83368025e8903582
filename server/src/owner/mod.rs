//! The task that owns one loaded document, and orders its load, its writes and its unload.
//!
//! It works in rounds: take the commands that are waiting, commit what they changed, and only then
//! tell anyone anything. What arrives during one commit makes up the next, so a lone update waits
//! for no timer, and a crowd shares its fsyncs.

mod command;
mod compaction;
mod presence;
mod reader;

use std::collections::HashMap;
use std::pin::pin;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use barql::Program;
use compactor::Timestamp;
use tokio::sync::mpsc::Receiver;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep_until, timeout};

pub use self::command::{Command, Reply};
use self::compaction::Compaction;
use self::presence::Presence;
pub use self::reader::Reader;
use crate::archive::Finished;
use crate::document::{Delivery, Document, Subscriber};
use crate::names::{Epoch, IdempotencyKey, random_id};
use crate::outbox::Outgoing;
use crate::problem::{Code, Problem};
use crate::receipts::{self, Receipt};
use crate::registry::{Lease, Registry, now};
use crate::storage::{Batch, Records};

const MOST_COMMANDS_PER_ROUND: usize = 1024;
/// How often a document that is in use but quiet looks for expired data.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

/// The author of what is posted without a user.
static HTTP: LazyLock<Arc<str>> = LazyLock::new(|| "http".into());

pub async fn run(registry: Arc<Registry>, records: Records, mut inbox: Receiver<Command>) {
    loop {
        let (loading, run) = (records.clone(), registry.run.clone());
        let loaded =
            spawn_blocking(move || Ok(Document::load(loading, run, Epoch(random_id()), now())?)).await;
        let next = match loaded.unwrap_or_else(|bug| Err(bug.into())) {
            Ok(document) => Owner::new(&registry, &records, document).serve(&mut inbox).await,
            Err(problem) => refuse_all(&registry, &records, &mut inbox, problem).await,
        };
        if next == Next::End {
            return;
        }
    }
}

#[derive(PartialEq)]
enum Next {
    LoadAgain,
    End,
}

/// A document that cannot be read is an error to all who ask, and can still be erased.
async fn refuse_all(
    registry: &Registry,
    records: &Records,
    inbox: &mut Receiver<Command>,
    problem: Problem,
) -> Next {
    tracing::error!(document = %records.document, error = %problem, "cannot load");
    loop {
        match timeout(Duration::from_secs(1), inbox.recv()).await {
            Ok(Some(Command::Erase { lease: _lease, reply })) => {
                drop(reply.send(erase(registry, records).await));
                return Next::LoadAgain;
            }
            Ok(Some(command)) => command.fail(&problem),
            Ok(None) => return Next::End,
            Err(_) => {
                return if registry.unload(&records.document, inbox) { Next::End } else { Next::LoadAgain };
            }
        }
    }
}

async fn erase(registry: &Registry, records: &Records) -> Result<(), Problem> {
    let mut batch = records.batch();
    batch.remove_document();
    Ok(registry.writer.commit(batch).await?)
}

struct Owner<'a> {
    registry: &'a Arc<Registry>,
    records: &'a Records,
    document: Document,
    readers: HashMap<Subscriber, Reader>,
    presence: Presence,
    compaction: Compaction,
}

/// What a round's commands leave to be done once its batch is durable.
struct Round {
    /// What is committed along with the document's own batch.
    batch: Batch,
    receipts: HashMap<IdempotencyKey, Receipt>,
    opening: HashMap<Subscriber, Lease>,
    posted: Vec<(Reply<Timestamp>, Result<Timestamp, Problem>)>,
    deferred: Vec<Command>,
}

impl<'a> Owner<'a> {
    fn new(registry: &'a Arc<Registry>, records: &'a Records, document: Document) -> Self {
        let (readers, presence, compaction) = Default::default();
        Self { registry, records, document, readers, presence, compaction }
    }

    async fn serve(mut self, inbox: &mut Receiver<Command>) -> Next {
        let (name, unload_after) = (&self.records.document, self.registry.settings.unload_after);
        let mut stopping = pin!(self.registry.stopping());
        let mut last_used = Instant::now();
        loop {
            self.compaction.start_if_due(&mut self.document, name, self.registry);
            let sleep =
                unload_after.saturating_sub(last_used.elapsed()).clamp(Duration::from_secs(1), LONGEST_SLEEP);
            let deadlines = [self.compaction.deadline(), self.presence.deadline()];
            let wake = deadlines.into_iter().flatten().fold(Instant::now() + sleep, Instant::min);
            let mut commands = Vec::new();
            tokio::select! {
                _ = inbox.recv_many(&mut commands, MOST_COMMANDS_PER_ROUND) => last_used = Instant::now(),
                () = sleep_until(wake) => {}
                () = &mut stopping => return Next::End,
            }
            let is_idle = commands.is_empty() && last_used.elapsed() >= unload_after;
            match self.round(commands).await {
                Ok(None)
                    if is_idle
                        && self.compaction.deadline().is_none()
                        && self.registry.unload(name, inbox) =>
                {
                    return Next::End;
                }
                Ok(None) => {}
                Ok(Some(Erased)) => return self.abandon(None),
                Err(problem) => return self.abandon(Some(problem)),
            }
        }
    }

    /// Has every replica open the document again, which is then loaded afresh.
    fn abandon(self, problem: Option<Problem>) -> Next {
        self.readers.values().for_each(|reader| reader.close(problem.clone()));
        self.compaction
            .abandon(&problem.unwrap_or_else(|| Problem::new(Code::Conflict, "the document was erased")));
        Next::LoadAgain
    }

    async fn round(&mut self, commands: Vec<Command>) -> Result<Option<Erased>, Problem> {
        let mut round = Round {
            batch: self.records.batch(),
            receipts: HashMap::new(),
            opening: HashMap::new(),
            posted: Vec::new(),
            deferred: Vec::new(),
        };
        for command in commands {
            self.take(command, &mut round).await;
        }
        let Round { mut batch, mut opening, posted, deferred, .. } = round;
        batch.append(self.document.take_batch());
        if let Err(error) = self.registry.writer.commit(batch).await {
            let problem = Problem::from(error);
            posted.into_iter().for_each(|(reply, _)| drop(reply.send(Err(problem.clone()))));
            deferred.into_iter().for_each(|command| command.fail(&problem));
            return Err(problem);
        }

        for (subscriber, delivery) in self.document.deliveries() {
            self.deliver(subscriber, delivery, opening.remove(&subscriber));
        }
        // After the entries, so that a cursor never arrives before the text that it is in.
        self.share_presence();
        posted.into_iter().for_each(|(reply, answer)| drop(reply.send(answer)));
        self.answer(deferred).await
    }

    /// Does the part of a command that comes before the commit.
    async fn take(&mut self, mut command: Command, round: &mut Round) {
        match command {
            Command::Open { subscriber, open, reader, lease } => {
                self.document.open(subscriber, &open, now());
                self.presence.join(subscriber, open.replica);
                self.readers.insert(subscriber, reader);
                round.opening.insert(subscriber, lease);
            }
            Command::Submit { subscriber, seq, updates, seen } => {
                self.document.acknowledge(subscriber, seen);
                self.document.submit(subscriber, seq, updates, now());
            }
            Command::Acknowledge { subscriber, seen } => self.document.acknowledge(subscriber, seen),
            Command::Close { subscriber, forget } => {
                self.close(subscriber, forget);
            }
            Command::Presence { subscriber, state } => self.presence.set(subscriber, &state),
            Command::Post { update, key, reply } => {
                let answer = self.post(update, key, round).await;
                round.posted.push((reply, answer));
            }
            Command::Compact { thorough, reply } => self.compaction.ask(thorough, reply),
            // Planned on a document that has since been erased or loaded again.
            Command::Compacted { job, .. } if !self.compaction.is_running(job) => {}
            _ => {
                let brought = match &mut command {
                    Command::Store { batch, .. } => Some(batch),
                    Command::Compacted { outcome, .. } => {
                        (**outcome).as_mut().ok().map(|finished| &mut finished.batch)
                    }
                    _ => None,
                };
                round
                    .batch
                    .append(brought.map_or(self.records.batch(), |batch| {
                        std::mem::replace(batch, self.records.batch())
                    }));
                round.deferred.push(command);
            }
        }
    }

    async fn post(
        &mut self,
        update: Program,
        key: Option<IdempotencyKey>,
        round: &mut Round,
    ) -> Result<Timestamp, Problem> {
        let Some(key) = key else { return self.document.sequence(update, &HTTP, now()) };
        let (records, wanted) = (self.records.clone(), key.clone());
        let stored = spawn_blocking(move || Receipt::find(&records, &wanted)).await??;
        if let Some(receipt) = round.receipts.get(&key).or(stored.as_ref()) {
            return receipt.answer_again(&update);
        }
        let fingerprint = receipts::fingerprint(&update);
        let answer = self.document.sequence(update, &HTTP, now());
        let receipt = Receipt { key: key.clone(), fingerprint, answer: answer.clone(), time: now() };
        receipt.store(&mut round.batch);
        round.receipts.insert(key, receipt);
        answer
    }

    fn deliver(&mut self, subscriber: Subscriber, delivery: Delivery, lease: Option<Lease>) {
        let Some(reader) = self.readers.get(&subscriber) else { return };
        let channel = reader.channel;
        match delivery {
            Delivery::Opened { since, news } => {
                reader.catch_up(self.document.view(), lease, since, news);
                if let Some(peers) = self.presence.everyone() {
                    reader.outbox.push(Outgoing::Presence { channel, peers: peers.into() });
                }
            }
            Delivery::Entries { trees, news } => {
                self.offer(subscriber, Outgoing::Entries { channel, news, trees })
            }
            Delivery::Closed(problem) => {
                reader.close(problem);
                self.close(subscriber, false);
            }
        }
    }

    fn share_presence(&mut self) {
        let Some(peers) = self.presence.take_changes().map(Arc::<str>::from) else { return };
        let channels: Vec<_> =
            self.readers.iter().map(|(subscriber, reader)| (*subscriber, reader.channel)).collect();
        for (subscriber, channel) in channels {
            self.offer(subscriber, Outgoing::Presence { channel, peers: peers.clone() });
        }
    }

    /// A reader that is too far behind is told to open the document again once it gets this far.
    fn offer(&mut self, subscriber: Subscriber, frame: Outgoing) {
        match self.readers.get(&subscriber) {
            Some(reader) if reader.outbox.is_full() => {
                reader.close(None);
                self.close(subscriber, false);
            }
            Some(reader) => reader.outbox.push(frame),
            None => {}
        }
    }

    fn close(&mut self, subscriber: Subscriber, forget: bool) {
        self.document.close(subscriber, forget, now());
        self.presence.leave(subscriber);
        self.readers.remove(&subscriber);
    }

    /// Does the part of each command that comes after the commit.
    async fn answer(&mut self, commands: Vec<Command>) -> Result<Option<Erased>, Problem> {
        let mut erasure = None;
        for command in commands {
            match command {
                Command::View(reply) => drop(reply.send(Ok(self.document.view()))),
                Command::Plan(reply) => {
                    drop(reply.send(Ok(self.document.job(&self.registry.settings.policy, true, now()))))
                }
                Command::Reports(reply) => {
                    drop(reply.send(Ok(self.compaction.reports.iter().cloned().collect())))
                }
                Command::Store { reply, lease: _lease, .. } => drop(reply.send(Ok(()))),
                Command::Erase { lease, reply } => erasure = Some((lease, reply)),
                Command::Compacted { outcome, lease: _lease, .. } => {
                    let report = outcome.map(|Finished { archive, report, .. }| {
                        self.document.archived(archive);
                        report
                    });
                    self.compaction.finish(report, &self.records.document, self.registry);
                }
                _ => {}
            }
        }
        let Some((_lease, reply)) = erasure else { return Ok(None) };
        let outcome = erase(self.registry, self.records).await;
        drop(reply.send(outcome.clone()));
        outcome.map(|()| Some(Erased))
    }
}

struct Erased;
