//! A replica's end of a subscription, as the owner sees it.

use axum::extract::ws::Message;
use compactor::Timestamp;

use crate::outbox::{Outbox, Outgoing};
use crate::problem::Problem;
use crate::protocol::{self, Channel, News};
use crate::registry::Lease;
use crate::storage::deflate;
use crate::view::View;

/// Smaller frames gain too little to be worth a client's asynchronous inflating.
const DEFLATE_FROM_BYTES: usize = 1024;

pub struct Reader {
    pub outbox: Outbox,
    pub channel: Channel,
    pub deflate: bool,
}

impl Reader {
    /// Takes the catch-up's place in the outbox now, and builds it on another thread.
    pub(super) fn catch_up(&self, view: View, lease: Option<Lease>, since: Option<Timestamp>, news: News) {
        let (channel, may_deflate) = (self.channel, self.deflate);
        let at_most_bytes = if since == Some(news.t) { 0 } else { view.head.size as usize };
        let frame = tokio::task::spawn_blocking(move || {
            let catch_up = (view.catch_up(since), lease).0?;
            let json = protocol::opened(channel, &news, &catch_up);
            let should_deflate = may_deflate && json.len() >= DEFLATE_FROM_BYTES;
            Ok(if should_deflate { Message::from(deflate(&json, Vec::new())) } else { json.into() })
        });
        self.outbox.push(Outgoing::Opened { channel, frame, at_most_bytes });
    }

    pub(super) fn close(&self, problem: Option<Problem>) {
        self.outbox.push(Outgoing::Closed { channel: self.channel, problem });
    }
}
