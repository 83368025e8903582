//! What can be asked of a document's owner.

use std::sync::Arc;

use barql::{Program, Value};
use compactor::Timestamp;
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::Reader;
use crate::access::Permit;
use crate::archive::{Finished, Job, Report};
use crate::document::{Subscriber, Whereabouts};
use crate::names::IdempotencyKey;
use crate::problem::Problem;
use crate::protocol::{Acknowledgement, Open, ViewRequest};
use crate::reading::Reading;
use crate::registry::Hold;
use crate::revoke::Rerun;
use crate::storage::Batch;

pub type Reply<T> = oneshot::Sender<Result<T, Problem>>;

pub enum Command {
    Open {
        subscriber: Subscriber,
        open: Open,
        reader: Reader,
        hold: Hold,
    },
    Submit {
        subscriber: Subscriber,
        seq: u64,
        updates: Vec<Result<Program, Problem>>,
        seen: Acknowledgement,
        /// Bounds how much of one socket's updates can wait here.
        credit: OwnedSemaphorePermit,
    },
    View {
        subscriber: Subscriber,
        view: ViewRequest,
        reader: Reader,
    },
    Acknowledge {
        subscriber: Subscriber,
        seen: Acknowledgement,
    },
    Close {
        subscriber: Subscriber,
        forget: bool,
    },
    Presence {
        subscriber: Subscriber,
        state: Value,
    },
    /// An update from outside any replica.
    Post {
        update: Program,
        permit: Permit,
        key: Option<IdempotencyKey>,
        reply: Reply<Timestamp>,
    },
    /// Answered once all that came before it has been.
    Settle(Reply<()>),
    Read(Reply<Reading>),
    /// How many replicas are connected.
    Connected(Reply<usize>),
    /// The confirmed head, and the replicas that are known.
    Replicas(Reply<(Timestamp, Vec<Whereabouts>)>),
    /// Commits records that the document itself does not use. The hold is a sole one.
    Store {
        batch: Batch,
        hold: Hold,
        reply: Reply<Hold>,
    },
    /// The hold is a sole one.
    Erase {
        hold: Hold,
        reply: Reply<()>,
    },
    /// Ends the owner, so that another node can have the document. The hold is a sole one.
    HandOver {
        hold: Hold,
        reply: Reply<()>,
    },
    Compact {
        thorough: bool,
        reply: Reply<Report>,
    },
    /// Finishes a re-run, whose hold has kept the entries that it lacks in the tail.
    Revoke {
        rerun: Box<Rerun>,
        by: Arc<str>,
        hold: Hold,
        reply: Reply<(Rerun, Timestamp, Program)>,
    },
    /// The lines of an export for the tables that a hold does not keep still.
    Export(Reply<Vec<u8>>),
    /// A thorough job, to be run and not committed.
    Plan(Reply<Job>),
    /// The latest compactions since the document was loaded, oldest first.
    Reports(Reply<Vec<Report>>),
    /// From the owner's own job. The hold is a sole one.
    Compacted {
        job: u64,
        outcome: Box<Result<Finished, Problem>>,
        hold: Hold,
    },
}

impl Command {
    pub fn fail(self, problem: &Problem) {
        fn refuse<T>(reply: Reply<T>, problem: &Problem) {
            drop(reply.send(Err(problem.clone())));
        }
        match self {
            Self::Open { reader, .. } | Self::View { reader, .. } => reader.close(Some(problem.clone())),
            Self::Post { reply, .. } => refuse(reply, problem),
            Self::Read(reply) => refuse(reply, problem),
            Self::Replicas(reply) => refuse(reply, problem),
            Self::Store { reply, .. } => refuse(reply, problem),
            Self::Erase { reply, .. } | Self::HandOver { reply, .. } | Self::Settle(reply) => {
                refuse(reply, problem)
            }
            Self::Connected(reply) => refuse(reply, problem),
            Self::Revoke { reply, .. } => refuse(reply, problem),
            Self::Export(reply) => refuse(reply, problem),
            Self::Compact { reply, .. } => refuse(reply, problem),
            Self::Plan(reply) => refuse(reply, problem),
            Self::Reports(reply) => refuse(reply, problem),
            // Nobody waits for the others.
            _ => {}
        }
    }
}
