//! The two ends of the way to a document's task.

use std::sync::Arc;

use tokio::sync::{RwLock, SetOnce, mpsc, oneshot, watch};
use tokio::task::spawn_blocking;

use crate::names::DocName;
use crate::owner::{Command, Reply};
use crate::problem::Problem;
use crate::reading::Reading;
use crate::storage::postgres::Node;

/// Commands that may wait for one task before their senders have to.
const INBOX: usize = 256;

/// It is good for one stay of the document in one place. After that its commands fail as moved, so
/// nothing that was planned on one owner's state reaches another's.
pub struct Handle {
    /// Boxed, since a channel sets room aside for 32 at a time.
    commands: mpsc::Sender<Box<Command>>,
    place: Arc<SetOnce<Result<Place, Problem>>>,
    is_overwhelmed: watch::Receiver<bool>,
    archive_lock: Arc<RwLock<()>>,
    /// Each revocation must know of all before it.
    pub revoking: tokio::sync::Mutex<()>,
}

pub struct Inbox {
    pub document: DocName,
    commands: mpsc::Receiver<Box<Command>>,
    place: Arc<SetOnce<Result<Place, Problem>>>,
    is_overwhelmed: watch::Sender<bool>,
}

/// Where the document's owner is.
#[derive(Clone)]
pub enum Place {
    Here,
    There(Node),
}

/// Keeps a document loaded and its archive still. Readers share one; whoever changes the archive
/// has one alone. Sequencing takes none.
pub struct Hold {
    _guard: Box<dyn Send + Sync>,
    _handle: Arc<Handle>,
}

impl Handle {
    pub(super) fn new(document: DocName) -> (Arc<Self>, Inbox) {
        let ((commands, receiver), place) = (mpsc::channel(INBOX), Arc::new(SetOnce::new()));
        let inbox = Inbox {
            document,
            commands: receiver,
            place: place.clone(),
            is_overwhelmed: watch::Sender::default(),
        };
        let is_overwhelmed = inbox.is_overwhelmed.subscribe();
        (
            Arc::new(Self {
                commands,
                place,
                is_overwhelmed,
                archive_lock: Arc::default(),
                revoking: Default::default(),
            }),
            inbox,
        )
    }

    pub async fn place(&self) -> Result<Place, Problem> {
        self.place.wait().await.clone()
    }

    pub fn is_here(&self) -> bool {
        matches!(self.place.get(), Some(Ok(Place::Here)))
    }

    pub fn has_ended(&self) -> bool {
        self.commands.is_closed()
    }

    pub async fn ended(&self) {
        self.commands.closed().await;
    }

    /// Updates wait here while the compactor is too far behind, and so their socket is not read.
    pub async fn send(&self, command: Command) {
        if matches!(command, Command::Submit { .. } | Command::Post { .. }) && *self.is_overwhelmed.borrow() {
            drop(self.is_overwhelmed.clone().wait_for(|is_overwhelmed| !is_overwhelmed).await);
        }
        if let Err(mpsc::error::SendError(command)) = self.commands.send(command.into()).await {
            command.fail(&farewell(&self.place));
        }
    }

    pub async fn ask<T>(&self, command: impl FnOnce(Reply<T>) -> Command) -> Result<T, Problem> {
        let (reply, answer) = oneshot::channel();
        self.send(command(reply)).await;
        answer.await.unwrap_or_else(|_| Err(Problem::stopping()))
    }

    pub async fn hold(self: &Arc<Self>) -> Hold {
        Hold { _guard: Box::new(self.archive_lock.clone().read_owned().await), _handle: self.clone() }
    }

    pub async fn sole_hold(self: &Arc<Self>) -> Hold {
        Hold { _guard: Box::new(self.archive_lock.clone().write_owned().await), _handle: self.clone() }
    }

    /// Reads the document on a thread that may block.
    pub async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        read: impl FnOnce(&Reading) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let hold = self.hold().await;
        let reading = self.ask(Command::Read).await?;
        spawn_blocking(move || (read(&reading), hold).0).await?
    }
}

impl Inbox {
    /// It is safe to cancel.
    pub async fn next(&mut self) -> Option<Command> {
        self.commands.recv().await.map(|command| *command)
    }

    /// Those that have come already, up to a limit.
    pub fn waiting(&mut self) -> impl Iterator<Item = Command> {
        std::iter::from_fn(|| self.commands.try_recv().ok()).take(INBOX).map(|command| *command)
    }

    pub fn is_empty(&self) -> bool {
        self.commands.is_empty()
    }

    pub fn announce(&self, place: Place) {
        drop(self.place.set(Ok(place)));
    }

    pub fn hold_back_writers(&self, should: bool) {
        self.is_overwhelmed.send_if_modified(|does| std::mem::replace(does, should) != should);
    }

    /// Refuses what is waiting, and all that comes later. `outcome` says why the document had no place.
    pub(super) async fn close(&mut self, outcome: Result<(), Problem>) {
        self.commands.close();
        drop(self.place.set(Err(outcome.err().unwrap_or_else(Problem::moved))));
        while let Some(command) = self.commands.recv().await {
            command.fail(&farewell(&self.place));
        }
    }
}

impl Drop for Inbox {
    /// After a panic, nobody is left waiting for the place.
    fn drop(&mut self) {
        drop(self.place.set(Err(Problem::stopping())));
    }
}

fn farewell(place: &SetOnce<Result<Place, Problem>>) -> Problem {
    place.get().and_then(|place| place.clone().err()).unwrap_or_else(Problem::moved)
}
