//! What a loaded document is counted as: against the server, and against its last user while it is idle.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::runtime::budget::{Account, Held, Holding, Ledger, Posting};

/// What a document's task takes, whatever is in the document.
pub(super) const OVERHEAD: u64 = 20 << 10;
/// How long one that was in use when it was asked to unload is not asked again.
const SPARED_FOR: Duration = Duration::from_millis(100);

pub(super) struct Footprint {
    bytes: u64,
    posting: Posting,
    idle: Option<Holding>,
    spared_until: Option<Instant>,
}

impl Footprint {
    pub fn new(ledger: &Arc<Ledger>) -> Self {
        Self { bytes: OVERHEAD, posting: ledger.post(OVERHEAD), idle: None, spared_until: None }
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Returns whether it has changed by enough to be counted again.
    pub fn measure(&mut self, document_bytes: u64) -> bool {
        let bytes = OVERHEAD + document_bytes;
        let has_changed = bytes.abs_diff(self.bytes) > self.bytes / 16;
        if has_changed {
            self.bytes = bytes;
            self.posting.set(bytes);
        }
        has_changed
    }

    pub fn is_in_the_way(&self) -> bool {
        self.posting.is_in_the_way()
    }

    /// `user` was the last to ask for a document that nobody has open, or is nothing if anybody has.
    pub fn set_idle_for(&mut self, user: Option<Arc<Account>>) {
        let user = user.filter(|user| user.is_limited());
        self.idle.take_if(|idle| user.as_ref().is_none_or(|user| !Arc::ptr_eq(user, idle.account())));
        if let Some(user) = user {
            drop(self.idle.get_or_insert_with(|| user.holding(Held::Idle)).set(self.bytes));
        }
    }

    /// When it may be asked to unload again, if that is yet to come.
    pub fn spared_until(&self) -> Option<Instant> {
        self.spared_until.filter(|&until| until > Instant::now())
    }

    pub fn spare(&mut self) {
        self.spared_until = Some(Instant::now() + SPARED_FOR);
    }

    /// Returns when the document should be unloaded early, for its user's sake or for the server's.
    pub async fn is_wanted_back(&self, ledger: &Ledger) {
        if !self.is_one_too_many() {
            ledger.wants_back().await;
        }
    }

    /// Whether it is idle, and its last user has left enough others so.
    pub fn is_one_too_many(&self) -> bool {
        self.idle.as_ref().is_some_and(Holding::is_one_too_many)
    }
}
