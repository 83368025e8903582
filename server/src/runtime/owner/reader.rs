//! A replica's end of a subscription, as the owner sees it.

use std::sync::Arc;

use axum::extract::ws::Message;
use compactor::Timestamp;
use engine::access::Permit;
use engine::frames::{self, Channel, News};
use engine::problem::Problem;
use engine::reading::{CatchUp, Reading};
use engine::storage::deflate;

use super::Hold;
use crate::runtime::context::Context;
use crate::runtime::metrics::Metrics;
use crate::runtime::outbox::{Outbox, Outgoing};
use crate::system::threads::unblock;

/// Smaller frames gain too little to be worth a client's asynchronous inflating.
const DEFLATE_FROM_BYTES: usize = 1024;

pub struct Reader {
    pub outbox: Outbox,
    /// Its number in the outbox.
    pub channel: Channel,
    pub framing: Framing,
    pub permit: Permit,
}

/// How the client wants its catch-up. Behind a link, its channel has another number than the link's.
#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub struct Framing {
    pub channel: Channel,
    pub deflate: bool,
}

impl Reader {
    /// Takes the catch-up's place in the outbox now, and builds it on another thread unless it is small.
    pub(super) fn catch_up(
        &self,
        reading: Reading,
        hold: Option<Hold>,
        since: Option<Timestamp>,
        news: News,
        context: &Arc<Context>,
    ) {
        let channel = self.channel;
        let framing = self.framing;
        let mask = self.permit.mask.clone();
        let at_most_bytes = if since == Some(news.t) { 0 } else { reading.head.size as usize };
        let needs_no_storage = since.is_none_or(|since| since >= reading.archive.end());
        let is_small = needs_no_storage && at_most_bytes < DEFLATE_FROM_BYTES && mask.is_none();
        let shared = context.clone();
        let build = move || {
            let catch_up = reading.catch_up(since, mask.as_deref());
            drop(hold);
            Ok::<_, Problem>(framing.frame(&news, &catch_up?, &shared.metrics))
        };
        if is_small {
            self.outbox.push(match build() {
                Ok(frame) => Outgoing::Opened { channel, frame, bytes: at_most_bytes },
                Err(problem) => Outgoing::Closed { channel, problem: Some(problem) },
            });
            return;
        }
        let context = context.clone();
        let frame = tokio::spawn(async move {
            let _turn = context.catch_ups.acquire().await;
            unblock(build).await
        });
        self.outbox.push_when_built(channel, frame, at_most_bytes);
    }

    pub fn close(&self, problem: Option<Problem>) {
        let problem = problem.and_then(Problem::unless_moved);
        self.outbox.push(Outgoing::Closed { channel: self.channel, problem });
    }
}

impl Framing {
    fn frame(self, news: &News, catch_up: &CatchUp, metrics: &Metrics) -> Message {
        let json = frames::opened(self.channel, news, catch_up);
        let deflated = (self.deflate && json.len() >= DEFLATE_FROM_BYTES).then(|| deflate(&json, Vec::new()));
        let kind = [("kind", if matches!(catch_up, CatchUp::Replay(_)) { "replay" } else { "snapshot" })];
        metrics.catch_ups.get_or_create(&kind).inc();
        metrics
            .catch_up_bytes
            .get_or_create(&kind)
            .inc_by(deflated.as_ref().map_or(json.len(), Vec::len) as u64);
        deflated.map_or_else(|| json.into(), Message::from)
    }
}
