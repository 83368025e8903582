//! What can be asked of a document's owner.

use barql::{Program, Value};
use compactor::Timestamp;
use tokio::sync::oneshot;

use super::Reader;
use crate::archive::{Finished, Job, Report};
use crate::document::Subscriber;
use crate::names::IdempotencyKey;
use crate::problem::Problem;
use crate::protocol::{Acknowledgement, Open};
use crate::registry::Lease;
use crate::storage::Batch;
use crate::view::View;

pub type Reply<T> = oneshot::Sender<Result<T, Problem>>;

pub enum Command {
    Open {
        subscriber: Subscriber,
        open: Open,
        reader: Reader,
        lease: Lease,
    },
    Submit {
        subscriber: Subscriber,
        seq: u64,
        updates: Vec<Result<Program, Problem>>,
        seen: Acknowledgement,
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
        key: Option<IdempotencyKey>,
        reply: Reply<Timestamp>,
    },
    View(Reply<View>),
    /// Commits records that the document itself does not use. The lease is a sole one.
    Store {
        batch: Batch,
        lease: Lease,
        reply: Reply<()>,
    },
    /// The lease is a sole one.
    Erase {
        lease: Lease,
        reply: Reply<()>,
    },
    Compact {
        thorough: bool,
        reply: Reply<Report>,
    },
    /// A thorough job, to be run and not committed.
    Plan(Reply<Job>),
    /// The latest compactions since the document was loaded, oldest first.
    Reports(Reply<Vec<Report>>),
    /// From the owner's own job. The lease is a sole one.
    Compacted {
        job: u64,
        outcome: Box<Result<Finished, Problem>>,
        lease: Lease,
    },
}

impl Command {
    pub fn fail(self, problem: &Problem) {
        fn refuse<T>(reply: Reply<T>, problem: &Problem) {
            drop(reply.send(Err(problem.clone())));
        }
        match self {
            Self::Open { reader, .. } => reader.close(Some(problem.clone())),
            Self::Post { reply, .. } => refuse(reply, problem),
            Self::View(reply) => refuse(reply, problem),
            Self::Store { reply, .. } | Self::Erase { reply, .. } => refuse(reply, problem),
            Self::Compact { reply, .. } => refuse(reply, problem),
            Self::Plan(reply) => refuse(reply, problem),
            Self::Reports(reply) => refuse(reply, problem),
            // Nobody waits for the others.
            _ => {}
        }
    }
}
