//! What replicas say of themselves, such as a cursor. It is never stored, and goes with its socket.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use barql::Value;
use tokio::time::Instant;

use crate::document::Subscriber;
use crate::names::ReplicaId;
use crate::protocol::json;

/// Changes go out together at most this often, and only the latest of each replica's.
const INTERVAL: Duration = Duration::from_millis(40);

#[derive(Default)]
pub(super) struct Presence {
    /// Each subscriber's replica, and its state as a peer in a frame if it has one.
    members: HashMap<Subscriber, (ReplicaId, Option<String>)>,
    changes: BTreeMap<ReplicaId, String>,
    last_sent: Option<Instant>,
}

impl Presence {
    pub fn join(&mut self, subscriber: Subscriber, replica: ReplicaId) {
        self.members.insert(subscriber, (replica, None));
    }

    pub fn set(&mut self, subscriber: Subscriber, state: &Value) {
        let Some((replica, held)) = self.members.get_mut(&subscriber) else { return };
        if held.is_some() || !state.is_null() {
            let peer = format!(r#"{{"replica":{},"state":{state}}}"#, json(replica));
            *held = (!state.is_null()).then(|| peer.clone());
            self.changes.insert(replica.clone(), peer);
        }
    }

    pub fn leave(&mut self, subscriber: Subscriber) {
        self.set(subscriber, &Value::Null);
        self.members.remove(&subscriber);
    }

    /// For a replica that has just opened the document.
    pub fn everyone(&self) -> Option<String> {
        let peers: Vec<&str> = self.members.values().filter_map(|(_, peer)| peer.as_deref()).collect();
        (!peers.is_empty()).then(|| peers.join(","))
    }

    /// When the changes that are waiting may go.
    pub fn deadline(&self) -> Option<Instant> {
        self.last_sent.map(|sent| sent + INTERVAL).filter(|_| !self.changes.is_empty())
    }

    pub fn take_changes(&mut self) -> Option<String> {
        let now = Instant::now();
        if self.changes.is_empty() || self.deadline().is_some_and(|deadline| now < deadline) {
            return None;
        }
        self.last_sent = Some(now);
        Some(std::mem::take(&mut self.changes).into_values().collect::<Vec<_>>().join(","))
    }
}
