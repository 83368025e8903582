//! A replica's end of a subscription, as the owner sees it.

use std::sync::Arc;

use axum::extract::ws::Message;
use compactor::Timestamp;

use crate::access::Permit;
use crate::metrics::Metrics;
use crate::outbox::{Outbox, Outgoing};
use crate::problem::Problem;
use crate::protocol::{self, Channel, News};
use crate::reading::{CatchUp, Reading};
use crate::registry::Hold;
use crate::storage::deflate;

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
    /// Takes the catch-up's place in the outbox now, and builds it on another thread.
    pub(super) fn catch_up(
        &self,
        reading: Reading,
        hold: Option<Hold>,
        since: Option<Timestamp>,
        news: News,
        metrics: Arc<Metrics>,
    ) {
        let (Framing { channel, deflate: may_deflate }, lens) = (self.framing, self.permit.lens.clone());
        let at_most_bytes = if since == Some(news.t) { 0 } else { reading.head.size as usize };
        let frame = tokio::task::spawn_blocking(move || {
            let catch_up = (reading.catch_up(since, lens.as_deref()), hold).0?;
            let json = protocol::opened(channel, &news, &catch_up);
            let deflated =
                (may_deflate && json.len() >= DEFLATE_FROM_BYTES).then(|| deflate(&json, Vec::new()));
            let kind = [("kind", if matches!(catch_up, CatchUp::Replay(_)) { "replay" } else { "snapshot" })];
            metrics.catch_ups.get_or_create(&kind).inc();
            metrics
                .catch_up_bytes
                .get_or_create(&kind)
                .inc_by(deflated.as_ref().map_or(json.len(), Vec::len) as u64);
            Ok(deflated.map_or_else(|| json.into(), Message::from))
        });
        self.outbox.push(Outgoing::Opening { channel: self.channel, frame, at_most_bytes });
    }

    pub fn close(&self, problem: Option<Problem>) {
        let problem = problem.and_then(Problem::unless_moved);
        self.outbox.push(Outgoing::Closed { channel: self.channel, problem });
    }
}
