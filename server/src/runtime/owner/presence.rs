//! What replicas say of themselves, such as a cursor. It is never stored, and goes with its socket.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use barql::Value;
use engine::json::{json, optional};
use engine::names::{ReplicaId, Subscriber};
use tokio::time::Instant;

/// Changes go out together at most this often, and only the latest of each replica's.
const INTERVAL: Duration = Duration::from_millis(40);

#[derive(Default)]
pub(super) struct Presence {
    members: BTreeMap<Subscriber, Member>,
    changes: BTreeMap<ReplicaId, String>,
    last_sent: Option<Instant>,
}

struct Member {
    replica: ReplicaId,
    user: Option<Arc<str>>,
    /// As a frame has it, if it has a state.
    peer: Option<String>,
}

impl Presence {
    pub fn join(&mut self, subscriber: Subscriber, replica: ReplicaId, user: Option<Arc<str>>) {
        self.members.insert(subscriber, Member { replica, user, peer: None });
    }

    pub fn subscribers(&self) -> Vec<Subscriber> {
        self.members.keys().copied().collect()
    }

    pub fn set(&mut self, subscriber: Subscriber, state: &Value) {
        let Some(Member { replica, user, peer: held }) = self.members.get_mut(&subscriber) else { return };
        if held.is_some() || !state.is_null() {
            let peer = format!(
                r#"{{"replica":{}{},"state":{state}}}"#,
                json(replica),
                optional("user", user.as_ref())
            );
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
        let peers: Vec<&str> = self.members.values().filter_map(|member| member.peer.as_deref()).collect();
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
