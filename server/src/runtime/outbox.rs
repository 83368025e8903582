//! The frames waiting for one socket: a client's, or the link to another node. Putting one in never
//! waits, so no reader can slow a document. A document that finds the outbox full closes its channel
//! instead, and the client catches up.

use std::collections::VecDeque;
use std::sync::Arc;

use axum::extract::ws::{Message, WebSocket};
use engine::frames::{Broadcast, Channel, Outcome};
use engine::problem::Problem;
use futures_util::SinkExt;
use futures_util::stream::SplitSink;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::task::JoinHandle;

use crate::system::threads::bug;

/// An outbox takes a frame of any size while it holds less than this.
const FULL_AT_BYTES: usize = 4 << 20;
/// A link's is for all the clients of a node.
const LINK_FULL_AT_BYTES: usize = 64 << 20;
/// What a frame weighs besides its body.
const FRAME_BYTES: usize = 128;

pub enum Outgoing {
    /// A frame for the socket as a whole.
    Message(Message),
    /// Its body is shared by all the document's readers until each frame is written.
    Broadcast { channel: Channel, broadcast: Broadcast },
    /// The same, once for many channels of a link.
    Multicast(Box<Multicast>),
    /// A catch-up.
    Opened { channel: Channel, frame: Message, bytes: usize },
    /// With no problem, the client is to open the document again.
    Closed { channel: Channel, problem: Option<Problem> },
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
    items: VecDeque<Queued>,
    /// Of the frames that wait. The one being written is not counted, however large it is.
    bytes: usize,
}

enum Queued {
    Ready(Outgoing),
    /// A catch-up that is being built. The frames behind it wait their turn.
    Building {
        channel: Channel,
        frame: JoinHandle<Result<Message, Problem>>,
        at_most_bytes: usize,
    },
    End,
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
        self.enqueue(Queued::Ready(frame));
    }

    pub fn push_text(&self, text: String) {
        self.push(Outgoing::Message(text.into()));
    }

    pub fn push_ping(&self) {
        self.push(Outgoing::Message(Message::Ping(Default::default())));
    }

    /// Keeps a place for a catch-up that is not ready yet.
    pub fn push_when_built(
        &self,
        channel: Channel,
        frame: JoinHandle<Result<Message, Problem>>,
        at_most_bytes: usize,
    ) {
        self.enqueue(Queued::Building { channel, frame, at_most_bytes });
    }

    /// Has [`Self::write_to`] return once all before this is in the sink, which its caller then flushes.
    pub fn end(&self) {
        self.enqueue(Queued::End);
    }

    pub fn is_full(&self) -> bool {
        self.0.queue.lock().bytes >= self.capacity()
    }

    /// For the socket's reader, which takes no more requests while their answers pile up.
    pub async fn has_room(&self) {
        while self.is_full() {
            self.0.lightened.notified().await;
        }
    }

    /// Writes each frame as `encode` has it, unless that gives nothing.
    pub async fn write_to<F: Future<Output = Option<Message>>>(
        &self,
        sink: &mut SplitSink<WebSocket, Message>,
        encode: impl Fn(Outgoing) -> F,
    ) -> Result<(), axum::Error> {
        while let Some(outgoing) = self.next().await {
            if let Some(message) = encode(outgoing).await {
                sink.feed(message).await?;
            }
            if self.0.queue.lock().items.is_empty() {
                sink.flush().await?;
            }
        }
        Ok(())
    }

    async fn next(&self) -> Option<Outgoing> {
        loop {
            match self.pop() {
                None => self.0.filled.notified().await,
                Some(Queued::End) => return None,
                Some(Queued::Ready(frame)) => return Some(frame),
                Some(Queued::Building { channel, frame, at_most_bytes }) => {
                    return Some(match frame.await.map_err(bug).flatten() {
                        Ok(frame) => Outgoing::Opened { channel, frame, bytes: at_most_bytes },
                        Err(problem) => Outgoing::Closed { channel, problem: problem.unless_moved() },
                    });
                }
            }
        }
    }

    fn enqueue(&self, item: Queued) {
        let mut queue = self.0.queue.lock();
        queue.bytes += self.weight(&item);
        queue.items.push_back(item);
        drop(queue);
        self.0.filled.notify_one();
    }

    fn pop(&self) -> Option<Queued> {
        let mut queue = self.0.queue.lock();
        let item = queue.items.pop_front()?;
        if queue.bytes >= self.capacity() {
            self.0.lightened.notify_one();
        }
        queue.bytes -= self.weight(&item);
        if queue.items.is_empty() {
            queue.items.shrink_to(8);
        }
        Some(item)
    }

    fn capacity(&self) -> usize {
        if self.0.is_link { LINK_FULL_AT_BYTES } else { FULL_AT_BYTES }
    }

    fn weight(&self, item: &Queued) -> usize {
        let body = match item {
            Queued::Ready(frame) => frame.body_bytes(),
            // A link bounds these by their number instead.
            Queued::Building { .. } if self.0.is_link => 0,
            Queued::Building { at_most_bytes, .. } => *at_most_bytes,
            Queued::End => 0,
        };
        FRAME_BYTES + body
    }
}

impl Outgoing {
    fn body_bytes(&self) -> usize {
        let of = |broadcast: &Broadcast| {
            broadcast.body().map_or(0, |body| body.len()) + FRAME_BYTES * broadcast.outcomes().len()
        };
        match self {
            Self::Message(Message::Text(text)) => text.len(),
            Self::Broadcast { broadcast, .. } => of(broadcast),
            Self::Multicast(multicast) => of(&multicast.broadcast) + FRAME_BYTES * multicast.outcomes.len(),
            Self::Opened { bytes, .. } => *bytes,
            Self::Message(_) | Self::Closed { .. } => 0,
        }
    }
}
