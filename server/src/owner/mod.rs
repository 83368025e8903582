//! The task that owns one loaded document, and orders its load, its writes and its unload.
//!
//! It works in rounds: take the commands that are waiting, commit what they changed, and only then
//! tell anyone anything. What arrives during one commit makes up the next, so a lone update waits
//! for no timer, and a crowd shares its fsyncs.

mod audience;
mod command;
mod compaction;
mod presence;
mod reader;
mod round;
mod views;

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc::Receiver;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep_until, timeout};

use self::audience::Audience;
pub use self::command::{Command, Reply};
use self::compaction::Compaction;
pub use self::reader::Reader;
use self::round::Erased;
#[cfg(feature = "internals")]
pub use self::views::Views;
use crate::document::Document;
use crate::metrics::Share;
use crate::names::{Epoch, random_id};
use crate::problem::{Code, Problem};
use crate::registry::{Phase, Registry, now};
use crate::storage::Records;

const MOST_COMMANDS_PER_ROUND: usize = 1024;
/// How often a document that is in use but quiet looks for expired data.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

pub async fn run(registry: Arc<Registry>, records: Records, mut inbox: Receiver<Command>) {
    let _counted = Share::new(&registry.metrics.loaded_documents, 1);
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
    audience: Audience,
    compaction: Compaction,
}

impl<'a> Owner<'a> {
    fn new(registry: &'a Arc<Registry>, records: &'a Records, document: Document) -> Self {
        let document = document.with_invariants(registry.settings.invariants.of(&records.document));
        Self { registry, records, document, audience: Audience::default(), compaction: Compaction::default() }
    }

    async fn serve(mut self, inbox: &mut Receiver<Command>) -> Next {
        let (name, unload_after) = (&self.records.document, self.registry.settings.unload_after);
        let mut stopped = pin!(self.registry.reaches(Phase::Stopped));
        let (mut last_used, mut backlog) =
            (Instant::now(), Share::new(&self.registry.metrics.compaction_backlog, 0));
        loop {
            self.compaction.start_if_due(&mut self.document, name, self.registry);
            backlog.set(self.document.backlog().0);
            let sleep =
                unload_after.saturating_sub(last_used.elapsed()).clamp(Duration::from_secs(1), LONGEST_SLEEP);
            let deadlines = [self.compaction.deadline(), self.audience.deadline()];
            let wake = deadlines.into_iter().flatten().fold(Instant::now() + sleep, Instant::min);
            let mut commands = Vec::new();
            tokio::select! {
                _ = inbox.recv_many(&mut commands, MOST_COMMANDS_PER_ROUND) => last_used = Instant::now(),
                () = sleep_until(wake) => {}
                () = &mut stopped => return Next::End,
            }
            let is_idle = commands.is_empty()
                && last_used.elapsed() >= unload_after
                && self.compaction.deadline().is_none();
            match self.round(commands).await {
                Ok(None) if is_idle && self.registry.unload(name, inbox) => return Next::End,
                Ok(None) => {}
                Ok(Some(Erased)) => return self.abandon(None),
                Err(problem) => return self.abandon(Some(problem)),
            }
        }
    }

    /// Has every replica open the document again, which is then loaded afresh.
    fn abandon(self, problem: Option<Problem>) -> Next {
        self.audience.close_all(problem.as_ref());
        self.compaction
            .abandon(&problem.unwrap_or_else(|| Problem::new(Code::Conflict, "the document was erased")));
        Next::LoadAgain
    }
}
