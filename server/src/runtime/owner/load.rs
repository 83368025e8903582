//! Bringing a document into memory, when the server has room for it and someone's budget pays.

use std::sync::Arc;
use std::time::Duration;

use engine::automata::Host;
use engine::document::{Document, Stored};
use engine::problem::Problem;
use tokio::time::{Instant, sleep, sleep_until};
use uuid::Uuid;

use super::{Creditors, Inbox};
use crate::runtime::budget::{Account, Lane, Turn, first_turn, price};
use crate::runtime::context::Context;
use crate::storage::Store;
use crate::system::clock::now;
use crate::system::threads::{timed, unblock};

/// How long callers wait for memory before they are told to try again.
const PATIENCE: Duration = Duration::from_secs(5);
const LOOK_AGAIN_AFTER: Duration = Duration::from_millis(50);
/// A guess at what a document and its tail take for each byte of its JSON, until it has been measured.
const MEMORY_PER_BYTE: u64 = 3;

pub(super) struct Loaded {
    pub document: Document,
    pub creditors: Creditors,
    pub host: Host,
    /// Who paid, if it took a turn.
    pub payer: Option<Arc<Account>>,
}

pub(super) enum Failure {
    Overloaded(Problem),
    Unreadable(Problem),
}

enum Begun {
    Loaded(Box<Document>),
    Costly(Box<Stored>),
}

pub(super) async fn load(context: &Context, store: &Store, inbox: &Inbox) -> Result<Loaded, Failure> {
    wait_for_room(context).await?;
    let records = store.records(&inbox.document);
    let run = store.run.clone();
    let finish = move |stored: Stored| stored.load(run, Uuid::new_v4().into(), now());

    let finish_at_once = finish.clone();
    let caller = inbox.callers.latest();
    let creditors = Creditors::of(&inbox.document, context);
    let automata = context.settings.automata.clone();
    let may_host =
        automata.iter().any(|it| it.covers(&inbox.document)) || !context.settings.endpoints.is_empty();
    let begin = move || {
        let (begun, time): (engine::storage::Result<_>, _) = timed(|| {
            let creditors = creditors.load(&records)?;
            let host = if may_host { Host::load(&automata, &records)? } else { Host::default() };
            let begun = match Stored::read(records)? {
                stored if stored.is_quick_to_load() => Begun::Loaded(finish_at_once(stored)?.into()),
                stored => Begun::Costly(stored.into()),
            };
            Ok((begun, creditors, host))
        });
        if let Some(caller) = caller {
            caller.charge_quick(price::LOAD);
            caller.charge_long(time);
        }
        begun
    };
    let (begun, creditors, host) = unblock(begin).await.map_err(Failure::Unreadable)?;
    match begun {
        Begun::Loaded(document) => Ok(Loaded { document: *document, creditors, host, payer: None }),
        Begun::Costly(stored) => {
            let turn = turn(inbox).await.map_err(Failure::Overloaded)?;
            // Counted before it is read, or all who wait for room would take the same room at once.
            wait_for_room(context).await?;
            let _reserved = context.accounts.ledger().post(MEMORY_PER_BYTE * stored.size());
            let payer = Some(turn.account.clone());
            let document = turn.run(move || Ok(finish(*stored)?)).await.flatten();
            Ok(Loaded { document: document.map_err(Failure::Unreadable)?, creditors, host, payer })
        }
    }
}

async fn wait_for_room(context: &Context) -> Result<(), Failure> {
    if context.accounts.ledger().room_to_load(PATIENCE).await {
        return Ok(());
    }
    context.metrics.overloads.inc();
    let message = "the server is short of memory, and cannot load another document; try again soon";
    Err(Failure::Overloaded(Problem::overloaded(message)))
}

/// The first turn of any caller who has room for another document.
async fn turn(inbox: &Inbox) -> Result<Turn, Problem> {
    let mut deadline = None;
    loop {
        let added = inbox.callers.added.notified();
        let callers = inbox.callers.all();
        let able: Vec<_> = callers.iter().filter(|caller| caller.may_load()).cloned().collect();
        if able.is_empty() {
            tokio::select! {
                () = added => continue,
                () = sleep(LOOK_AGAIN_AFTER) => continue,
                () = sleep_until(*deadline.get_or_insert(Instant::now() + PATIENCE)) => {
                    return Err(callers.last().map_or_else(Problem::moved, |caller| caller.out_of_memory()));
                }
            }
        }
        tokio::select! {
            turn = first_turn(able, Lane::Writing) => if turn.account.may_load() {
                return Ok(turn);
            },
            () = added => {}
        }
    }
}
