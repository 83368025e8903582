//! The frames waiting for one socket: a client's, or the link to another node. Putting one in never
//! waits, so no reader can slow a document. A document that finds the outbox full closes its channel
//! instead, and the client catches up.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use axum::extract::ws::Message;
use tokio::sync::Notify;
use tokio::task::JoinHandle;

use crate::problem::Problem;
use crate::protocol::{Broadcast, Channel, Outcome};

/// An outbox takes a frame of any size while it holds less than this.
const FULL_AT_BYTES: usize = 4 << 20;
/// A link's is for all the clients of a node.
const LINK_FULL_AT_BYTES: usize = 64 << 20;
/// What a frame weighs besides its body.
const FRAME_BYTES: usize = 128;

pub enum Outgoing {
    /// A frame for the socket as a whole.
    Message(Message),
    /// The socket is to close once all before this is written.
    End,
    /// Its body is shared by all the document's readers until each frame is written.
    Broadcast {
        channel: Channel,
        broadcast: Broadcast,
    },
    /// The same, once for many channels of a link.
    Multicast(Box<Multicast>),
    /// A catch-up that is being built. The frames behind it wait their turn.
    Opening {
        channel: Channel,
        frame: JoinHandle<Result<Message, Problem>>,
        at_most_bytes: usize,
    },
    /// A catch-up that is ready.
    Opened {
        channel: Channel,
        frame: Message,
        bytes: usize,
    },
    Closed {
        channel: Channel,
        problem: Option<Problem>,
    },
}

#[derive(serde::Serialize, serde::Deserialize)]
pub struct Multicast {
    /// Runs of channels, as the first and the last of each.
    pub to: Vec<(Channel, Channel)>,
    /// What is for one of them alone, in the order of their numbers.
    pub outcomes: Vec<(Channel, Vec<Outcome>)>,
    pub broadcast: Broadcast,
}

#[derive(Clone)]
pub struct Outbox(Arc<Shared>);

#[derive(Default)]
struct Shared {
    is_link: bool,
    queue: Mutex<Queue>,
    filled: Notify,
    lightened: Notify,
}

#[derive(Default)]
struct Queue {
    frames: VecDeque<Outgoing>,
    /// Of the frames that wait. The one being written is not counted, however large it is.
    bytes: usize,
}

impl Outbox {
    pub fn for_client() -> Self {
        Self(Arc::default())
    }

    pub fn for_link() -> Self {
        Self(Arc::new(Shared { is_link: true, ..Shared::default() }))
    }

    /// What tells this outbox from others, if it is a link's.
    pub fn link_id(&self) -> Option<usize> {
        self.0.is_link.then(|| Arc::as_ptr(&self.0).addr())
    }

    pub fn push(&self, frame: Outgoing) {
        let mut queue = self.queue();
        queue.bytes += self.weight(&frame);
        queue.frames.push_back(frame);
        drop(queue);
        self.0.filled.notify_one();
    }

    pub fn push_text(&self, text: String) {
        self.push(Outgoing::Message(text.into()));
    }

    pub fn is_empty(&self) -> bool {
        self.queue().frames.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.queue().bytes >= self.capacity()
    }

    /// For the socket's reader, which takes no more requests while their answers pile up.
    pub async fn has_room(&self) {
        while self.is_full() {
            self.0.lightened.notified().await;
        }
    }

    /// For the socket's writer. There is none once it is to close.
    pub async fn next(&self) -> Option<Outgoing> {
        loop {
            match self.pop() {
                Some(Outgoing::End) => return None,
                Some(frame) => return Some(frame),
                None => self.0.filled.notified().await,
            }
        }
    }

    fn pop(&self) -> Option<Outgoing> {
        let mut queue = self.queue();
        let frame = queue.frames.pop_front()?;
        if queue.bytes >= self.capacity() {
            self.0.lightened.notify_one();
        }
        queue.bytes -= self.weight(&frame);
        if queue.frames.is_empty() {
            queue.frames.shrink_to(8);
        }
        Some(frame)
    }

    fn capacity(&self) -> usize {
        if self.0.is_link { LINK_FULL_AT_BYTES } else { FULL_AT_BYTES }
    }

    fn weight(&self, frame: &Outgoing) -> usize {
        let of = |broadcast: &Broadcast| {
            broadcast.body().map_or(0, |body| body.len()) + FRAME_BYTES * broadcast.outcomes().len()
        };
        FRAME_BYTES
            + match frame {
                Outgoing::Message(Message::Text(text)) => text.len(),
                Outgoing::Broadcast { broadcast, .. } => of(broadcast),
                Outgoing::Multicast(multicast) => {
                    of(&multicast.broadcast) + FRAME_BYTES * multicast.outcomes.len()
                }
                // A link bounds these by their number instead.
                Outgoing::Opening { .. } if self.0.is_link => 0,
                Outgoing::Opening { at_most_bytes: bytes, .. } | Outgoing::Opened { bytes, .. } => *bytes,
                Outgoing::Message(_) | Outgoing::End | Outgoing::Closed { .. } => 0,
            }
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.0.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
