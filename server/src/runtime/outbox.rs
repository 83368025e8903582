//! The frames waiting for one socket: a client's, or the link to another node. Putting one in never
//! waits, so no reader can slow a document. A document that finds the outbox full closes its channel
//! instead, and the client catches up.

use std::collections::VecDeque;
use std::sync::Arc;

use axum::extract::ws::Message;
use engine::frames::{Broadcast, Channel, Outcome};
use engine::problem::Problem;
use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

use super::budget::Holding;
use super::metrics::Metrics;

/// An outbox takes a frame of any size while it holds less than this.
const FULL_AT_BYTES: usize = 4 << 20;
/// A link's is for all the clients of a node.
const LINK_FULL_AT_BYTES: usize = 64 << 20;
/// Each may be as large as the document.
const LINK_CATCH_UPS: usize = 16;
/// What waits is counted against its user in steps of this.
const COUNTED_BYTES: usize = 16 << 10;
/// What a frame weighs besides its body.
const FRAME_BYTES: usize = 192;

pub enum Outgoing {
    /// A frame for the socket as a whole.
    Message(Message),
    /// Its body is shared by all the document's readers until each frame is written.
    Broadcast { channel: Channel, broadcast: Broadcast },
    /// The same, once for many channels of a link.
    Multicast(Box<Multicast>),
    /// A catch-up. On a link it has one of a few places, and weighs nothing.
    Opened { channel: Channel, frame: Message, place: Option<OwnedSemaphorePermit> },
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
    /// Only a link has these.
    places: Option<Arc<Semaphore>>,
    queue: Mutex<Queue>,
    filled: Notify,
    lightened: Notify,
    slow_readers: Counter,
}

#[derive(Default)]
struct Queue {
    /// Nothing marks the end.
    items: VecDeque<Option<Outgoing>>,
    /// Of the frames that wait. The one being written is not counted, however large it is.
    bytes: usize,
    holding: Option<Holding>,
}

impl Outbox {
    pub fn for_client(metrics: &Metrics) -> Self {
        Self(Arc::new(Shared { slow_readers: metrics.slow_readers.clone(), ..Shared::default() }))
    }

    pub fn for_link(metrics: &Metrics) -> Self {
        let places = Some(Semaphore::new(LINK_CATCH_UPS).into());
        Self(Arc::new(Shared { places, slow_readers: metrics.slow_readers.clone(), ..Shared::default() }))
    }

    /// From now on what waits here counts against a user, and it is full early while they are over budget.
    pub fn count_in(&self, holding: Holding) {
        self.0.queue.lock().holding = Some(holding);
    }

    /// What tells this outbox from others, if it is a link's.
    pub fn link_id(&self) -> Option<usize> {
        self.0.places.is_some().then(|| Arc::as_ptr(&self.0).addr())
    }

    pub fn push(&self, frame: Outgoing) {
        let mut queue = self.0.queue.lock();
        let bytes = queue.bytes + frame.weight();
        queue.set_bytes(bytes);
        queue.items.push_back(Some(frame));
        drop(queue);
        self.0.filled.notify_one();
    }

    pub fn push_text(&self, text: String) {
        self.push(Outgoing::Message(text.into()));
    }

    pub fn push_ping(&self) {
        self.push(Outgoing::Message(Message::Ping(Default::default())));
    }

    /// Has [`Self::next`] give nothing once it has given all before this.
    pub fn end(&self) {
        self.0.queue.lock().items.push_back(None);
        self.0.filled.notify_one();
    }

    pub fn is_empty(&self) -> bool {
        self.0.queue.lock().items.is_empty()
    }

    pub fn is_full(&self) -> bool {
        let queue = self.0.queue.lock();
        let is_over_budget = || queue.holding.as_ref().is_some_and(|held| held.account().is_over_budget());
        let capacity = if self.0.places.is_some() { LINK_FULL_AT_BYTES } else { FULL_AT_BYTES };
        queue.bytes >= capacity || (queue.bytes >= COUNTED_BYTES && is_over_budget())
    }

    pub fn count_a_slow_reader(&self) {
        self.0.slow_readers.inc();
    }

    /// For the socket's reader, which takes no more requests while their answers pile up.
    pub async fn has_room(&self) {
        while self.is_full() {
            self.0.lightened.notified().await;
        }
    }

    /// On a link, waits until few enough are on their way.
    pub async fn place_for_a_large_frame(&self) -> Option<OwnedSemaphorePermit> {
        self.0.places.clone()?.acquire_owned().await.ok()
    }

    pub async fn next(&self) -> Option<Outgoing> {
        loop {
            match self.pop() {
                Some(item) => return item,
                None => self.0.filled.notified().await,
            }
        }
    }

    fn pop(&self) -> Option<Option<Outgoing>> {
        let mut queue = self.0.queue.lock();
        let item = queue.items.pop_front()?;
        if queue.bytes >= COUNTED_BYTES {
            self.0.lightened.notify_one();
        }
        let bytes = queue.bytes - item.as_ref().map_or(0, Outgoing::weight);
        queue.set_bytes(bytes);
        if queue.items.is_empty() {
            queue.items.shrink_to(8);
        }
        Some(item)
    }

    /// For a socket that has ended. Its documents may take a moment to let go of it.
    pub fn clear(&self) {
        *self.0.queue.lock() = Queue::default();
        if let Some(places) = &self.0.places {
            places.close();
        }
    }
}

impl Queue {
    fn set_bytes(&mut self, bytes: usize) {
        let before = std::mem::replace(&mut self.bytes, bytes);
        if let Some(holding) =
            self.holding.as_mut().filter(|_| bytes / COUNTED_BYTES != before / COUNTED_BYTES)
        {
            drop(holding.set(bytes as u64));
        }
    }
}

impl Outgoing {
    pub fn with_place(mut self, given: Option<OwnedSemaphorePermit>) -> Self {
        if let Self::Opened { place, .. } = &mut self {
            *place = given;
        }
        self
    }

    /// Unless it is for the socket as a whole.
    pub fn channel(&self) -> Option<Channel> {
        match self {
            Self::Broadcast { channel, .. } | Self::Opened { channel, .. } | Self::Closed { channel, .. } => {
                Some(*channel)
            }
            Self::Message(_) | Self::Multicast(_) => None,
        }
    }

    fn weight(&self) -> usize {
        if matches!(self, Self::Opened { place: Some(_), .. }) { FRAME_BYTES } else { self.bytes() }
    }

    /// About how many it keeps in memory.
    pub fn bytes(&self) -> usize {
        let of = |broadcast: &Broadcast| {
            broadcast.body().map_or(0, |body| body.len()) + FRAME_BYTES * broadcast.outcomes().len()
        };
        let body = match self {
            Self::Message(frame) | Self::Opened { frame, .. } => bytes_of(frame),
            Self::Broadcast { broadcast, .. } => of(broadcast),
            Self::Multicast(multicast) => of(&multicast.broadcast) + FRAME_BYTES * multicast.outcomes.len(),
            Self::Closed { .. } => 0,
        };
        FRAME_BYTES + body
    }
}

fn bytes_of(message: &Message) -> usize {
    match message {
        Message::Text(text) => text.len(),
        Message::Binary(bytes) => bytes.len(),
        _ => 0,
    }
}
