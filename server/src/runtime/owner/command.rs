//! What a document's task takes from its inbox.

use std::sync::Arc;

use barql::Program;
use engine::access::Pass;
use engine::automata::{Advance, Shift, Tally};
use engine::conditions::Conditions;
use engine::document::Proposal;
use engine::frames::{Acknowledgement, Open, ViewRequest};
use engine::names::Subscriber;
use engine::problem::Problem;
use engine::receipts::Ticket;
use engine::revision::Revision;
use tokio::sync::oneshot;

use super::{Hold, Owner, Reader};
use crate::runtime::budget::Credit;
use crate::system::threads::free;

/// A relay passes the first two on to the owner's node, and refuses the others.
pub enum Command {
    Frame(Subscriber, Frame),
    /// Answered once all that came before it has been.
    Settle(Reply<()>),
    Post(Post),
    Advance(Box<Advancing>),
    Request(Request),
    LetGo(LetGo),
}

/// What a subscriber has sent on its channel.
pub enum Frame {
    Open {
        open: Open,
        reader: Arc<Reader>,
        hold: Hold,
    },
    View {
        view: ViewRequest,
        reader: Arc<Reader>,
    },
    Submit {
        seq: u64,
        updates: Vec<Result<Program, Problem>>,
        seen: Acknowledgement,
        credit: Credit,
    },
    Acknowledge(Acknowledgement),
    /// As JSON. Nothing withdraws it.
    Presence(Option<Arc<str>>),
    Close {
        forget: bool,
    },
}

/// An update from outside any replica.
pub struct Post {
    pub(super) proposal: Box<Proposal>,
    pub(super) pass: Pass,
    pub(super) ticket: Option<Ticket>,
    pub(super) credit: Credit,
    pub(super) reply: Reply<Revision>,
}

/// An automaton's advance, whose updates may take more than one round.
pub struct Advancing {
    pub(super) shift: Shift,
    /// Until the document's host has taken it.
    pub(super) advance: Option<Advance>,
    pub(super) tally: Tally,
    pub(super) credit: Credit,
    pub(super) reply: Reply<Tally>,
}

/// Work for the owner, made in `requests`. If it cannot be run it is failed, which tells whoever asked.
pub struct Request {
    pub(super) stage: Stage,
    /// Whether it counts as a use of the document, which keeps that loaded.
    is_use: bool,
    work: Work,
}

type Work = Box<dyn FnOnce(Result<&mut Owner, &Problem>) + Send>;

/// When in its round a request runs.
#[derive(Clone, Copy)]
pub(super) enum Stage {
    /// In order with the updates.
    BeforeCommit,
    /// When all that the owner has is durable.
    AfterCommit,
}

/// Ends the owner, after the rest of its round.
pub struct LetGo {
    /// If it erases the document, on these.
    pub(super) erases: Option<Conditions>,
    /// A sole one, so a round has only one of these.
    pub(super) _hold: Hold,
    pub(super) reply: Reply<()>,
}

pub struct Reply<T>(oneshot::Sender<Result<T, Problem>>);

impl Command {
    pub fn fail(self, problem: &Problem) {
        match self {
            Self::Frame(_, Frame::Open { reader, .. } | Frame::View { reader, .. }) => {
                reader.close(Some(problem.clone()));
            }
            // Their channel has been closed, or is about to be.
            Self::Frame(_, frame) => frame.discard(),
            Self::Settle(reply) | Self::LetGo(LetGo { reply, .. }) => reply.refuse(problem),
            Self::Post(post) => post.reply.refuse(problem),
            Self::Advance(advancing) => advancing.reply.refuse(problem),
            Self::Request(request) => request.fail(problem),
        }
    }

    /// How many it has from a socket.
    pub(super) fn updates(&self) -> usize {
        if let Self::Frame(_, Frame::Submit { updates, .. }) = self { updates.len() } else { 0 }
    }

    pub(super) fn is_use(&self) -> bool {
        match self {
            Self::Request(request) => request.is_use,
            Self::Post(post) => !matches!(post.ticket, Some(Ticket::Migration(_))),
            Self::Advance(_) => false,
            _ => true,
        }
    }
}

impl Frame {
    pub fn discard(self) {
        if let Self::Submit { updates, credit, .. } = self {
            free(updates, credit.memory());
        }
    }
}

impl Request {
    pub(super) fn new<T: Send + 'static>(
        stage: Stage,
        reply: Reply<T>,
        work: impl FnOnce(&mut Owner, Reply<T>) + Send + 'static,
    ) -> Self {
        let work: Work = Box::new(|owner| match owner {
            Ok(owner) => work(owner, reply),
            Err(problem) => reply.refuse(problem),
        });
        Self { stage, is_use: true, work }
    }

    /// For work that nobody waits for.
    pub(super) fn unanswered(stage: Stage, work: impl FnOnce(&mut Owner) + Send + 'static) -> Self {
        let work: Work = Box::new(|owner| {
            if let Ok(owner) = owner {
                work(owner);
            }
        });
        Self { stage, is_use: true, work }
    }

    pub(super) fn not_a_use(self) -> Self {
        Self { is_use: false, ..self }
    }

    pub(super) fn run(self, owner: &mut Owner) {
        (self.work)(Ok(owner));
    }

    pub(super) fn fail(self, problem: &Problem) {
        (self.work)(Err(problem));
    }
}

impl<T> Reply<T> {
    /// With the answer that it will bring.
    pub(super) fn new() -> (Self, impl Future<Output = Result<T, Problem>>) {
        let (reply, answer) = oneshot::channel();
        (Self(reply), async { answer.await.unwrap_or_else(|_| Err(Problem::stopping())) })
    }

    /// Whoever asked may have stopped waiting.
    pub fn answer(self, answer: Result<T, Problem>) {
        drop(self.0.send(answer));
    }

    pub fn refuse(self, problem: &Problem) {
        self.answer(Err(problem.clone()));
    }
}
