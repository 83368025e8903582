//! The frame that takes a replica to the head when it opens a document.

use std::sync::Arc;

use axum::extract::ws::Message;
use compactor::Timestamp;
use engine::access::Mask;
use engine::frames::{self, Channel, News};
use engine::reading::{CatchUp, Reading};
use engine::storage::deflate;

use super::reader::Work;
use super::{Hold, Reader};
use crate::runtime::context::Context;
use crate::runtime::metrics::Metrics;
use crate::runtime::outbox::Outgoing;

/// Smaller frames gain too little to be worth a client's asynchronous inflating.
const DEFLATE_FROM_BYTES: usize = 1024;

/// How the client wants its catch-up. Behind a link, its channel has another number than the link's.
#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub struct Framing {
    pub channel: Channel,
    pub deflate: bool,
    /// A server of link 1 neither sends this nor heeds it.
    #[serde(default)]
    pub packed: bool,
}

impl Reader {
    /// Sends it at once if it is small, and otherwise in a turn of the reader's.
    pub(super) fn catch_up(
        self: &Arc<Self>,
        reading: Reading,
        hold: Option<Hold>,
        since: Option<Timestamp>,
        news: News,
        mask: Option<Arc<Mask>>,
        context: &Arc<Context>,
    ) {
        let channel = self.channel;
        let framing = self.framing;
        let hold = hold.filter(|_| reading.catch_up_reads_storage(since));
        let is_tiny = reading.head.size < DEFLATE_FROM_BYTES as u64 && mask.is_none();
        let is_quick = hold.is_none() && news.outcomes.len() < 64 && (since == Some(news.t) || is_tiny);
        let context = context.clone();
        let build = move || {
            let frame = framing.frame(&news, &reading.catch_up(since, mask.as_deref())?, &context.metrics);
            Ok(Outgoing::Opened { channel, frame, place: None })
        };
        if !is_quick {
            return self.send_later(Work { build: Box::new(build), hold, bytes: 0 });
        }
        match build() {
            Ok(frame) => self.send(frame),
            Err(problem) => self.close(Some(problem)),
        }
    }
}

impl Framing {
    fn frame(self, news: &News, catch_up: &CatchUp, metrics: &Metrics) -> Message {
        let json = frames::opened(self.channel, news, catch_up, self.packed);
        let deflated = (self.deflate && json.len() >= DEFLATE_FROM_BYTES).then(|| deflate(&json));
        let kind = [("kind", if matches!(catch_up, CatchUp::Replay(_)) { "replay" } else { "snapshot" })];
        metrics.catch_ups.get_or_create(&kind).inc();
        metrics
            .catch_up_bytes
            .get_or_create(&kind)
            .inc_by(deflated.as_ref().map_or(json.len(), Vec::len) as u64);
        deflated.map_or_else(|| json.into(), Message::from)
    }
}
