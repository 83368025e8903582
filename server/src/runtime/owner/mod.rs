//! The task that owns one loaded document, and orders its load, its writes and its unload.
//!
//! It works in rounds: take the commands that are waiting, commit what they changed, and only then
//! tell anyone anything. What arrives during one commit makes up the next. Others reach it through
//! a [`Handle`], with a subscriber's [`Frame`] or one of the `requests`.

mod audience;
mod command;
mod compaction;
mod fan_out;
mod handle;
mod presence;
mod reader;
mod requests;
mod round;
mod urgency;

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use engine::document::Document;
use engine::problem::{Code, Problem};
use engine::storage::Records;
use tokio::time::{Instant, sleep_until, timeout_at};
use uuid::Uuid;

use self::audience::Audience;
use self::command::LetGo;
pub use self::command::{Command, Frame, Reply};
use self::compaction::Compaction;
pub use self::handle::{Handle, Handles, Hold, Inbox, Place};
pub use self::reader::{Framing, Reader};
pub use self::requests::Revoked;
use self::round::Round;
use self::urgency::JustConfirmed;
use super::context::{Context, Phase};
use super::metrics::Share;
use crate::storage::Store;
use crate::system::clock::now;
use crate::system::threads::unblock;

/// A document that is quiet looks for expired data, and at whether it is idle, within these bounds.
const SHORTEST_SLEEP: Duration = Duration::from_secs(1);
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

/// How long a document that cannot be read is left before another try.
const AFTER_A_FAILED_LOAD: Duration = Duration::from_secs(1);

/// Returns when the document is idle, has been handed over, or may have another owner.
pub async fn run(context: &Arc<Context>, store: &Arc<Store>, inbox: &mut Inbox) {
    let _counted = Share::new(&context.metrics.loaded_documents, 1);
    let mut next = Next::LoadAgain;
    while next == Next::LoadAgain && !store.is_lost() {
        next = match Owner::load(context, store, store.records(&inbox.document)).await {
            Ok(owner) => owner.serve(inbox).await,
            Err(problem) if store.is_lost() || problem.detail.is_moved => Next::End,
            Err(problem) => refuse_all(store, inbox, problem).await,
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

/// A document that cannot be read is an error to all who ask, and can still be erased.
async fn refuse_all(store: &Store, inbox: &mut Inbox, problem: Problem) -> Next {
    tracing::error!(document = %inbox.document, error = %problem, "cannot load");
    let deadline = Instant::now() + AFTER_A_FAILED_LOAD;
    while let Ok(command) = timeout_at(deadline, inbox.next()).await {
        match command {
            Some(Command::LetGo(LetGo { erases: true, reply, _hold })) => {
                reply.answer(erase(store, &store.records(&inbox.document)).await);
                return Next::LoadAgain;
            }
            Some(command) => command.fail(&problem),
            None => return Next::End,
        }
    }
    if inbox.unload() { Next::End } else { Next::LoadAgain }
}

async fn erase(store: &Store, records: &Records) -> Result<(), Problem> {
    let mut batch = records.batch();
    batch.remove_document();
    Ok(store.commit(batch, false).await?)
}

struct Owner {
    context: Arc<Context>,
    store: Arc<Store>,
    records: Records,
    document: Document,
    round: Round,
    audience: Audience,
    compaction: Compaction,
    just_confirmed: JustConfirmed,
    last_used: Option<Instant>,
}

impl Owner {
    /// Boxed, since the task would otherwise keep room for it at each place that it is moved to.
    async fn load(
        context: &Arc<Context>,
        store: &Arc<Store>,
        records: Records,
    ) -> Result<Box<Self>, Problem> {
        let loading = records.clone();
        let run = store.run.clone();
        let document = unblock(move || Document::load(loading, run, Uuid::new_v4().into(), now())).await?;
        Ok(Box::new(Self {
            context: context.clone(),
            store: store.clone(),
            document: document.with_invariants(context.settings.invariants.of(&records.document)),
            round: Round::new(records.batch()),
            records,
            audience: Audience::default(),
            compaction: Compaction::default(),
            just_confirmed: JustConfirmed::default(),
            last_used: None,
        }))
    }

    async fn serve(mut self: Box<Self>, inbox: &mut Inbox) -> Next {
        let store = self.store.clone();
        let mut lost = pin!(store.lost());
        let mut stopped = pin!(self.context.reaches(Phase::Stopped));
        let mut alarm = pin!(sleep_until(Instant::now()));
        let mut backlog = Share::new(&self.context.metrics.compaction_backlog, 0);
        loop {
            self.compaction.start_if_due(&mut self.document, inbox, &self.context);
            backlog.set(self.document.backlog().entries);
            inbox.set_backpressure(self.compaction.is_too_far_behind(&self.document, &self.context));
            // Moving a timer later costs next to nothing, where making one takes the runtime's lock.
            alarm.as_mut().reset(self.next_wake());

            let mut commands = Vec::new();
            tokio::select! {
                biased;
                () = &mut stopped => return Next::End,
                () = &mut lost => return self.abandon(Ending::Moved),
                first = inbox.next() => commands.extend(first.into_iter().chain(inbox.waiting())),
                () = &mut alarm => {}
            }
            if commands.iter().any(Command::is_use) {
                self.last_used = Some(Instant::now());
            }
            self.wait_for_group_commit(&mut commands, inbox).await;

            let is_idle =
                commands.is_empty() && self.until_idle().is_zero() && self.compaction.deadline().is_none();
            match self.run_round(commands).await {
                Ok(()) if is_idle && inbox.unload() => return Next::End,
                Ok(()) => {}
                Err(ending) => return self.abandon(ending),
            }
        }
    }

    fn until_idle(&self) -> Duration {
        let unload_after = self.context.settings.unload_after;
        self.last_used.map_or(Duration::ZERO, |last_used| unload_after.saturating_sub(last_used.elapsed()))
    }

    fn next_wake(&self) -> Instant {
        let at_the_latest = Instant::now() + self.until_idle().clamp(SHORTEST_SLEEP, LONGEST_SLEEP);
        let deadlines = [self.compaction.deadline(), self.audience.deadline()];
        deadlines.into_iter().flatten().fold(at_the_latest, Instant::min)
    }

    /// Adds to the round whatever comes meanwhile.
    async fn wait_for_group_commit(&mut self, commands: &mut Vec<Command>, inbox: &mut Inbox) {
        let submits = |commands: &[Command]| commands.iter().filter(|command| command.is_submit()).count();
        let group = &self.context.group_commit;
        let now = Instant::now();
        let frames = submits(commands);
        if frames > 0
            && commands.iter().all(|command| self.just_confirmed.can_wait(command, now))
            && let Some(commit_at) = group.join(frames, self.document.connected_replicas(), now)
        {
            sleep_until(commit_at).await;
            commands.extend(inbox.waiting());
            group.add(submits(commands) - frames);
        }
    }

    /// Has every replica open the document again, which is then loaded afresh, here or elsewhere.
    fn abandon(self, ending: Ending) -> Next {
        match ending {
            Ending::Erased => {
                self.audience.close_all(None);
                self.compaction.abandon(&Problem::new(Code::Conflict, "the document was erased"));
                Next::LoadAgain
            }
            Ending::Failed(problem) if !self.store.is_lost() => {
                self.audience.close_all(Some(&problem));
                self.compaction.abandon(&problem);
                Next::LoadAgain
            }
            Ending::Failed(_) | Ending::Moved => {
                self.audience.close_all(None);
                self.compaction.abandon(&Problem::moved());
                Next::End
            }
        }
    }
}
