//! The frames waiting for one socket. Putting one in never waits, so no reader can slow a document.
//! A document that finds the outbox full closes its channel instead, and the client catches up.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axum::extract::ws::Message;
use tokio::sync::{Notify, mpsc};
use tokio::task::JoinHandle;

use crate::problem::Problem;
use crate::protocol::{Channel, News};

/// An outbox takes a frame of any size while it holds less than this.
const FULL_AT_BYTES: usize = 4 << 20;
/// What a frame weighs besides its body.
const FRAME_BYTES: usize = 128;

pub enum Outgoing {
    Text(String),
    Ping,
    /// The socket is to close once all before this is written.
    End,
    Value {
        channel: Channel,
        news: News,
        change: Result<Arc<str>, Problem>,
    },
    /// The trees are shared by all the document's readers until each frame is written.
    Entries {
        channel: Channel,
        news: News,
        trees: Arc<str>,
    },
    Presence {
        channel: Channel,
        peers: Arc<str>,
    },
    /// A catch-up that is being built. The frames behind it wait their turn.
    Opened {
        channel: Channel,
        frame: JoinHandle<Result<Message, Problem>>,
        at_most_bytes: usize,
    },
    Closed {
        channel: Channel,
        problem: Option<Problem>,
    },
}

impl Outgoing {
    fn weight(&self) -> usize {
        FRAME_BYTES
            + match self {
                Self::Text(text) => text.len(),
                Self::Entries { news, trees, .. } => trees.len() + FRAME_BYTES * news.outcomes.len(),
                Self::Presence { peers, .. } => peers.len(),
                Self::Opened { at_most_bytes, .. } => *at_most_bytes,
                Self::Value { change, .. } => change.as_ref().map_or(FRAME_BYTES, |tree| tree.len()),
                Self::Ping | Self::End | Self::Closed { .. } => 0,
            }
    }
}

#[derive(Default)]
struct Load {
    /// Of the frames that wait. The one being written is not counted, however large it is.
    bytes: AtomicUsize,
    lightened: Notify,
}

#[derive(Clone)]
pub struct Outbox {
    frames: mpsc::UnboundedSender<Outgoing>,
    load: Arc<Load>,
}

pub struct Drain {
    frames: mpsc::UnboundedReceiver<Outgoing>,
    load: Arc<Load>,
}

pub fn outbox() -> (Outbox, Drain) {
    let (sender, receiver) = mpsc::unbounded_channel();
    let load = Arc::new(Load::default());
    (Outbox { frames: sender, load: load.clone() }, Drain { frames: receiver, load })
}

impl Outbox {
    pub fn push(&self, frame: Outgoing) {
        self.load.bytes.fetch_add(frame.weight(), Ordering::Relaxed);
        drop(self.frames.send(frame));
    }

    pub fn is_full(&self) -> bool {
        self.load.bytes.load(Ordering::Relaxed) >= FULL_AT_BYTES
    }

    /// For the socket's reader, which takes no more requests while their answers pile up.
    pub async fn has_room(&self) {
        while self.is_full() {
            self.load.lightened.notified().await;
        }
    }
}

impl Drain {
    pub async fn next(&mut self) -> Option<Outgoing> {
        let frame = self.frames.recv().await?;
        if self.load.bytes.fetch_sub(frame.weight(), Ordering::Relaxed) >= FULL_AT_BYTES {
            self.load.lightened.notify_one();
        }
        Some(frame)
    }

    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }
}
