//! The task that owns one loaded document, and orders its load, its writes and its unload.
//!
//! It works in rounds: take the commands that are waiting, commit what they changed, and only then
//! tell anyone anything. What arrives during one commit makes up the next. Others reach it through
//! a [`Handle`], with a subscriber's [`Frame`] or one of the `requests`.

mod audience;
mod authors;
mod callers;
mod catch_up;
mod command;
mod compaction;
mod creditors;
mod crowd;
mod fan_out;
mod footprint;
mod handle;
mod load;
mod presence;
mod reader;
mod requests;
mod round;
mod urgency;
mod users;
mod viewers;
mod writes;

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use compactor::Timestamp;
use engine::automata::Host;
use engine::document::Document;
use engine::names::DocName;
use engine::problem::{Code, Problem};
use engine::storage::Records;
use tokio::time::{Instant, sleep_until, timeout_at};

use self::audience::Audience;
pub use self::catch_up::Framing;
use self::command::LetGo;
pub use self::command::{Command, Frame, Reply};
use self::compaction::Compaction;
use self::creditors::Creditors;
use self::footprint::Footprint;
pub use self::handle::{Handle, Handles, Hold, Inbox, Place};
use self::load::{Failure, Loaded};
pub use self::reader::Reader;
pub use self::requests::Revoked;
use self::round::Round;
use self::urgency::JustConfirmed;
use self::writes::Deferred;
use super::budget::Turn;
use super::context::{Context, Phase};
use super::metrics::Share;
use crate::storage::{Pace, Store};
use crate::system::clock::now;
use crate::system::threads::free;

/// A document that is quiet looks for expired data, and at whether it is idle, within these bounds.
const SHORTEST_SLEEP: Duration = Duration::from_secs(1);
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

/// With this many replicas, a document waits longer for its group commit.
const MANY_REPLICAS: usize = 50;
/// A round with this many commands waits no longer.
const MOST_GATHERED: usize = 256;

/// How long a document that cannot be loaded is left before another try.
const AFTER_A_FAILED_LOAD: Duration = Duration::from_secs(1);

/// Returns when the document is idle, has been handed over, or may have another owner.
pub async fn run(context: &Arc<Context>, store: &Arc<Store>, inbox: &mut Inbox) {
    let _counted = Share::new(&context.metrics.loaded_documents, 1);
    let mut next = Next::LoadAgain;
    while next == Next::LoadAgain && !store.is_lost() {
        // Boxed, so that the task does not keep room for loading for as long as it lives.
        next = match Box::pin(Owner::load(context, store, inbox)).await {
            Ok(owner) => owner.serve(inbox).await,
            Err(Failure::Unreadable(problem)) if store.is_lost() || problem.detail.is_moved => Next::End,
            Err(Failure::Unreadable(problem)) => {
                tracing::error!(document = %inbox.document, error = %problem, "cannot load");
                refuse_all(context, store, inbox, problem).await
            }
            Err(Failure::Overloaded(problem)) => refuse_all(context, store, inbox, problem).await,
        };
        inbox.set_backpressure(false);
    }
}

#[derive(PartialEq)]
enum Next {
    LoadAgain,
    End,
}

/// Why an owner lets go of a document that is in use.
enum Ending {
    Erased,
    Moved,
    Failed(Problem),
}

/// A document that cannot be loaded is an error to all who ask, and can still be erased.
async fn refuse_all(context: &Context, store: &Store, inbox: &mut Inbox, problem: Problem) -> Next {
    let deadline = Instant::now() + AFTER_A_FAILED_LOAD;
    while let Ok(command) = timeout_at(deadline, inbox.next()).await {
        match command {
            Some(Command::LetGo(LetGo { erases: Some(conditions), reply, _hold }))
                if conditions.is_empty() =>
            {
                let mut creditors = Creditors::of(&inbox.document, context);
                reply.answer(erase(context, store, &inbox.document, &mut creditors, true).await);
                return Next::LoadAgain;
            }
            Some(command) => command.fail(&problem),
            None => return Next::End,
        }
    }
    if inbox.unload() { Next::End } else { Next::LoadAgain }
}

async fn erase(
    context: &Context,
    store: &Store,
    name: &DocName,
    creditors: &mut Creditors,
    was_written: bool,
) -> Result<(), Problem> {
    let mut batch = store.records(name).batch();
    batch.remove_document();
    creditors.erase(was_written, &mut batch);
    store.commit(batch, false, Pace::Prompt).await?;
    creditors.tell(name, context);
    Ok(())
}

struct Owner {
    context: Arc<Context>,
    store: Arc<Store>,
    records: Records,
    document: Document,
    round: Round,
    deferred: Deferred,
    audience: Audience,
    compaction: Compaction,
    creditors: Creditors,
    host: Host,
    just_confirmed: JustConfirmed,
    last_used: Option<Instant>,
    /// Of the round in hand.
    pace: Pace,
    /// After the document, so that it is counted until it has been freed.
    footprint: Footprint,
}

impl Owner {
    /// Boxed, since the task would otherwise keep room for it at each place that it is moved to.
    async fn load(context: &Arc<Context>, store: &Arc<Store>, inbox: &Inbox) -> Result<Box<Self>, Failure> {
        let footprint = Footprint::new(context.accounts.ledger());
        let Loaded { document, creditors, host, payer } = load::load(context, store, inbox).await?;
        let settings = &context.settings;
        let mut document =
            document.with_rules(settings.rulebook.of(&inbox.document), settings.budgets.document_memory());
        // Jobs do this for a document that has been written.
        if document.head() == Timestamp::ZERO {
            document.tidy_replicas(&settings.policy, now());
        }
        let records = store.records(&inbox.document);
        Ok(Box::new(Self {
            context: context.clone(),
            store: store.clone(),
            round: Round::new(records.batch()),
            deferred: Deferred::default(),
            audience: Audience::new(settings.budgets),
            compaction: Compaction::new(payer, &document),
            just_confirmed: JustConfirmed::default(),
            last_used: None,
            pace: Pace::Prompt,
            records,
            document,
            creditors,
            host,
            footprint,
        }))
    }

    async fn serve(mut self: Box<Self>, inbox: &mut Inbox) -> Next {
        let store = self.store.clone();
        let context = self.context.clone();
        let ledger = context.accounts.ledger();
        let mut lost = pin!(store.lost());
        let mut stopped = pin!(context.reaches(Phase::Stopped));
        let mut alarm = pin!(sleep_until(Instant::now()));
        let mut backlog = Share::new(&context.metrics.compaction_backlog, 0);
        let mut tail = crowd::Member::new(&context);
        loop {
            inbox.announce_head(self.document.head());
            backlog.set(self.document.backlog().entries);
            tail.measure(&self.document);
            self.compaction.advance(&mut self.document, inbox, &context);
            let room = context.compactors.has_room.notified();
            let needs_room = crowd::waits_for_room(&self.document, &context);
            inbox.set_backpressure(needs_room || self.compaction.is_too_far_behind(&self.document, &context));
            self.count_memory(inbox);
            // Moving a timer later costs next to nothing, where making one takes the runtime's lock.
            alarm.as_mut().reset(self.next_wake());

            let mut commands = Vec::new();
            let mut turn = None;
            let may_unload = self.audience.is_empty() && self.footprint.spared_until().is_none();
            let Self { document, deferred, compaction, footprint, .. } = &mut *self;
            let (job_may_start, holds_back) = compaction.watch(document);
            tokio::select! {
                biased;
                () = &mut stopped => return self.end(Next::End),
                () = &mut lost => return self.abandon(Ending::Moved),
                first = inbox.next() => commands.extend(first.into_iter().chain(inbox.waiting())),
                ready = deferred.next_turn(holds_back) => turn = Some(ready),
                () = footprint.is_wanted_back(ledger), if may_unload => {
                    if self.deferred.is_empty() && inbox.unload() {
                        context.metrics.early_unloads.inc();
                        return self.end(Next::End);
                    }
                    self.footprint.spare();
                    ledger.ask_another();
                }
                () = job_may_start => {}
                () = room, if needs_room => {}
                () = &mut alarm => {}
            }
            if turn.is_some() || commands.iter().any(Command::is_use) {
                self.last_used = Some(Instant::now());
            }
            self.pace = if inbox.callers.are_all_strained() { Pace::Slow } else { Pace::Prompt };
            self.wait_for_group_commit(&mut commands, inbox).await;
            self.compaction.mark_if_ready(&mut self.document);

            let is_idle = commands.is_empty() && self.until_idle().is_zero() && !self.has_work_to_come();
            let outcome;
            (self, outcome) = self.run_round(commands, turn).await;
            match outcome {
                Ok(()) if is_idle && inbox.unload() => return self.end(Next::End),
                Ok(()) => {}
                Err(ending) => return self.abandon(ending),
            }
        }
    }

    /// The first turn of a user whose writes are waiting.
    async fn next_turn(&mut self) -> Turn {
        let Self { document, deferred, compaction, .. } = self;
        deferred.next_turn(compaction.watch(document).1).await
    }

    fn count_memory(&mut self, inbox: &Inbox) {
        let before = self.footprint.bytes();
        if self.footprint.measure(self.document.memory() + self.compaction.memory()) {
            let bytes = self.footprint.bytes();
            let must_go = bytes > before && self.footprint.is_in_the_way();
            self.audience.count_memory(&mut self.document, bytes, must_go);
        }
        self.footprint.set_idle_for(self.audience.is_empty().then(|| inbox.callers.latest()).flatten());
    }

    fn has_work_to_come(&self) -> bool {
        !self.deferred.is_empty() || self.compaction.has_work_to_come()
    }

    fn until_idle(&self) -> Duration {
        let unload_after = self.context.settings.unload_after;
        self.last_used.map_or(Duration::ZERO, |last_used| unload_after.saturating_sub(last_used.elapsed()))
    }

    fn next_wake(&self) -> Instant {
        let at_the_latest = Instant::now() + self.until_idle().clamp(SHORTEST_SLEEP, LONGEST_SLEEP);
        let deadlines = [self.compaction.deadline(), self.audience.deadline(), self.footprint.spared_until()];
        deadlines.into_iter().flatten().fold(at_the_latest, Instant::min)
    }

    /// Adds to the round whatever comes meanwhile.
    async fn wait_for_group_commit(&mut self, commands: &mut Vec<Command>, inbox: &mut Inbox) {
        let group = match self.pace {
            Pace::Slow => &self.context.slow_group_commit,
            Pace::Prompt if self.document.connected_replicas() >= MANY_REPLICAS => {
                &self.context.wide_group_commit
            }
            Pace::Prompt => &self.context.group_commit,
        };
        let can_wait = |command: &Command| self.just_confirmed.can_wait(command, Instant::now());
        let updates = commands.iter().map(Command::updates).sum();
        if updates == 0 || !commands.iter().all(can_wait) {
            return;
        }
        let mut time_to_commit = pin!(group.wait(updates));
        while commands.len() < MOST_GATHERED {
            let command = tokio::select! {
                biased;
                () = &mut time_to_commit => break,
                Some(command) = inbox.next() => command,
            };
            let is_urgent = !can_wait(&command);
            if command.updates() > 0 {
                group.add(command.updates());
            }
            commands.push(command);
            if is_urgent {
                break;
            }
        }
        commands.extend(inbox.waiting());
    }

    /// Has every replica open the document again, which is then loaded afresh, here or elsewhere.
    fn abandon(mut self: Box<Self>, ending: Ending) -> Next {
        let (for_readers, for_requests, next) = match ending {
            Ending::Erased => {
                (None, Problem::new(Code::Conflict, "the document was erased"), Next::LoadAgain)
            }
            Ending::Failed(problem) if !self.store.is_lost() => {
                (Some(problem.clone()), problem, Next::LoadAgain)
            }
            Ending::Failed(_) | Ending::Moved => (None, Problem::moved(), Next::End),
        };
        self.audience.close_all(for_readers.as_ref());
        self.compaction.abandon(&for_requests);
        // These have done nothing.
        self.deferred.abandon(&Problem::moved());
        self.end(next)
    }

    fn end(mut self: Box<Self>, next: Next) -> Next {
        self.footprint.set_idle_for(None);
        let bytes = self.footprint.bytes();
        free(self, bytes);
        next
    }
}
