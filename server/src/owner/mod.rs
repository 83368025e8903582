//! The task that owns one loaded document, and orders its load, its writes and its unload.
//!
//! It works in rounds: take the commands that are waiting, commit what they changed, and only then
//! tell anyone anything. What arrives during one commit makes up the next, and on a busy server the
//! `timetable` has the rounds of all documents go together.

mod audience;
mod command;
mod compaction;
mod mailing;
mod presence;
mod reader;
mod round;
mod timetable;
mod views;

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep_until, timeout_at};

use self::audience::Audience;
pub use self::command::{Command, Reply};
use self::compaction::Compaction;
pub use self::reader::{Framing, Reader};
use self::timetable::JustConfirmed;
pub use self::timetable::Timetable;
#[cfg(feature = "internals")]
pub use self::views::Views;
use crate::clock::now;
use crate::document::Document;
use crate::metrics::Share;
use crate::names::{Epoch, random_id};
use crate::problem::{Code, Problem};
use crate::registry::{Inbox, Phase, Registry};
use crate::storage::{Records, Store};

/// How often a document that is in use but quiet looks for expired data.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

/// How long a document that cannot be read is left before another try.
const AFTER_A_FAILED_LOAD: Duration = Duration::from_secs(1);

/// Returns when the document is idle, has been handed over, or may have another owner.
pub async fn run(registry: &Arc<Registry>, store: &Store, inbox: &mut Inbox) {
    let _counted = Share::new(&registry.metrics.loaded_documents, 1);
    let (records, mut next) = (store.records(&inbox.document), Next::LoadAgain);
    while next == Next::LoadAgain && !store.is_lost() {
        let (loading, run) = (records.clone(), store.run.clone());
        let loaded = spawn_blocking(move || {
            Ok::<_, Problem>(Document::load(loading, run, Epoch(random_id()), now())?)
        })
        .await;
        next = match loaded.unwrap_or_else(|bug| Err(bug.into())) {
            Ok(document) => Owner::new(registry, store, &records, document).serve(inbox).await,
            Err(problem) if store.is_lost() || problem.detail.is_moved => Next::End,
            Err(problem) => refuse_all(registry, store, inbox, problem).await,
        };
        inbox.hold_back_writers(false);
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

/// A document that cannot be read is an error to all who ask, and can still be erased.
async fn refuse_all(registry: &Registry, store: &Store, inbox: &mut Inbox, problem: Problem) -> Next {
    tracing::error!(document = %inbox.document, error = %problem, "cannot load");
    let deadline = Instant::now() + AFTER_A_FAILED_LOAD;
    while let Ok(command) = timeout_at(deadline, inbox.next()).await {
        match command {
            Some(Command::Erase { hold: _hold, reply }) => {
                drop(reply.send(erase(store, &store.records(&inbox.document)).await));
                return Next::LoadAgain;
            }
            Some(command) => command.fail(&problem),
            None => return Next::End,
        }
    }
    if registry.unload(inbox) { Next::End } else { Next::LoadAgain }
}

async fn erase(store: &Store, records: &Records) -> Result<(), Problem> {
    let mut batch = records.batch();
    batch.remove_document();
    Ok(store.commit(batch, false).await?)
}

struct Owner<'a> {
    registry: &'a Arc<Registry>,
    store: &'a Store,
    records: &'a Records,
    document: Document,
    audience: Audience,
    compaction: Compaction,
    just_confirmed: JustConfirmed,
}

impl<'a> Owner<'a> {
    fn new(registry: &'a Arc<Registry>, store: &'a Store, records: &'a Records, document: Document) -> Self {
        let document = document.with_invariants(registry.settings.invariants.of(&records.document));
        Self {
            registry,
            store,
            records,
            document,
            audience: Audience::default(),
            compaction: Compaction::default(),
            just_confirmed: JustConfirmed::default(),
        }
    }

    async fn serve(mut self, inbox: &mut Inbox) -> Next {
        let (name, unload_after) = (&self.records.document, self.registry.settings.unload_after);
        let (mut stopped, mut lost) = (pin!(self.registry.reaches(Phase::Stopped)), pin!(self.store.lost()));
        let mut alarm = pin!(sleep_until(Instant::now()));
        let mut backlog = Share::new(&self.registry.metrics.compaction_backlog, 0);
        // An export is no use of a document, or a backup would fill memory with them all.
        let mut last_used: Option<Instant> = None;
        let until_idle = |last_used: Option<Instant>| {
            last_used.map_or(Duration::ZERO, |last_used| unload_after.saturating_sub(last_used.elapsed()))
        };
        loop {
            self.compaction.start_if_due(&mut self.document, name, self.registry);
            backlog.set(self.document.backlog().0);
            inbox.hold_back_writers(self.compaction.is_overwhelmed(&self.document, self.registry));
            let sleep = until_idle(last_used).clamp(Duration::from_secs(1), LONGEST_SLEEP);
            let deadlines = [self.compaction.deadline(), self.audience.deadline()];
            let wake = deadlines.into_iter().flatten().fold(Instant::now() + sleep, Instant::min);
            // Moving a timer later costs next to nothing, where making one takes the runtime's lock.
            alarm.as_mut().reset(wake);
            let mut commands = Vec::new();
            tokio::select! {
                biased;
                () = &mut stopped => return Next::End,
                () = &mut lost => return self.abandon(Ending::Moved),
                first = inbox.next() => {
                    commands.extend(first.into_iter().chain(inbox.waiting()));
                    if !matches!(commands[..], [Command::Export(_)]) {
                        last_used = Some(Instant::now());
                    }
                }
                () = &mut alarm => {}
            }
            self.wait_for_company(&mut commands, inbox).await;
            let is_idle = commands.is_empty()
                && until_idle(last_used).is_zero()
                && self.compaction.deadline().is_none();
            match self.round(commands).await {
                Ok(()) if is_idle && self.registry.unload(inbox) => return Next::End,
                Ok(()) => {}
                Err(ending) => return self.abandon(ending),
            }
        }
    }

    async fn wait_for_company(&self, commands: &mut Vec<Command>, inbox: &mut Inbox) {
        let (now, timetable, early) = (Instant::now(), &self.registry.timetable, commands.len());
        let frames =
            |commands: &[Command]| commands.iter().filter(|it| matches!(it, Command::Submit { .. })).count();
        if frames(commands) > 0
            && commands.iter().all(|command| self.just_confirmed.can_wait(command, now))
            && let Some(departure) = timetable.join(frames(commands), self.document.connected_replicas(), now)
        {
            sleep_until(departure).await;
            commands.extend(inbox.waiting());
            timetable.count_latecomers(frames(&commands[early..]));
        }
    }

    /// Has every replica open the document again, which is then loaded afresh, here or elsewhere.
    fn abandon(self, ending: Ending) -> Next {
        let (for_replicas, for_requests, next) = match ending {
            Ending::Erased => {
                (None, Problem::new(Code::Conflict, "the document was erased"), Next::LoadAgain)
            }
            Ending::Failed(problem) if !self.store.is_lost() => {
                (Some(problem.clone()), problem, Next::LoadAgain)
            }
            Ending::Failed(_) | Ending::Moved => (None, Problem::moved(), Next::End),
        };
        self.audience.close_all(for_replicas.as_ref());
        self.compaction.abandon(&for_requests);
        next
    }
}
