//! The memory that the server holds in documents, views and sockets, by their own estimates.
//!
//! Idle documents are unloaded from half of the budget on, and no more are loaded from three quarters.
//! From seven eighths, nothing new is let in, and a large document that grows is closed for its users. The
//! rest is for work in progress, which is bounded by taking turns.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use prometheus_client::metrics::gauge::Gauge;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

pub struct Ledger {
    budget: u64,
    total: Gauge,
    postings: AtomicU64,
    /// Idle documents wait here, the least recently used first.
    short: Notify,
    freed: Notify,
}

/// One holder's part of the total, which is taken away again when it is dropped.
pub struct Posting {
    ledger: Arc<Ledger>,
    bytes: u64,
}

impl Ledger {
    pub(super) fn new(budget: u64, total: Gauge) -> Self {
        Self { budget, total, postings: AtomicU64::default(), short: Notify::new(), freed: Notify::new() }
    }

    pub fn post(self: &Arc<Self>, bytes: u64) -> Posting {
        self.postings.fetch_add(1, Relaxed);
        let mut posting = Posting { ledger: self.clone(), bytes: 0 };
        posting.set(bytes);
        posting
    }

    fn total(&self) -> u64 {
        self.total.get() as u64
    }

    fn is_short(&self) -> bool {
        self.total() > self.budget / 2
    }

    pub(super) fn has_room_for(&self, bytes: u64) -> bool {
        self.total() + bytes <= self.budget / 8 * 7
    }

    /// Returns when it is the caller's turn to unload. It must then do so, or [`Ledger::ask_another`].
    pub async fn wants_back(&self) {
        loop {
            self.short.notified().await;
            if self.is_short() {
                return;
            }
        }
    }

    pub fn ask_another(&self) {
        if self.is_short() {
            self.short.notify_one();
        }
    }

    /// Returns whether there is room to load a document, once there is or its patience is at an end.
    pub async fn room_to_load(&self, patience: Duration) -> bool {
        let deadline = Instant::now() + patience;
        loop {
            let freed = self.freed.notified();
            if self.total() <= self.budget / 4 * 3 {
                return true;
            }
            if timeout_at(deadline, freed).await.is_err() {
                return false;
            }
        }
    }
}

impl Posting {
    /// Whether the server is full, and this is at least as large as the average holder.
    pub fn is_in_the_way(&self) -> bool {
        let Self { ledger, bytes } = self;
        !ledger.has_room_for(0) && bytes.saturating_mul(ledger.postings.load(Relaxed)) >= ledger.total()
    }

    pub fn set(&mut self, bytes: u64) {
        let before = std::mem::replace(&mut self.bytes, bytes);
        if bytes == before {
            return;
        }
        self.ledger.total.inc_by(bytes as i64 - before as i64);
        self.ledger.ask_another();
        if bytes < before {
            self.ledger.freed.notify_waiters();
        }
    }
}

impl Drop for Posting {
    fn drop(&mut self) {
        self.set(0);
        self.ledger.postings.fetch_sub(1, Relaxed);
    }
}
