//! What replicas say of themselves, such as a cursor. It is never stored, and goes with its socket.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use engine::json::{json, optional};
use engine::names::{ReplicaId, Subscriber};
use tokio::time::Instant;

use super::Reader;

/// Changes go out together at most this often, and only the latest of each replica's.
const INTERVAL: Duration = Duration::from_millis(40);
/// Everyone who opens the document is sent all of it, so one user's replicas may show only this much.
const MOST_BYTES_PER_USER: usize = 256 << 10;

#[derive(Default)]
pub(super) struct Presence {
    members: BTreeMap<Subscriber, Member>,
    bytes_by_user: HashMap<Arc<str>, usize>,
    /// All that the members show, until that changes.
    everyone: Option<Arc<str>>,
    changes: BTreeMap<ReplicaId, String>,
    last_sent: Option<Instant>,
}

struct Member {
    replica: ReplicaId,
    user: Option<Arc<str>>,
    is_limited: bool,
    /// As a frame has it, if it has a state.
    peer: Option<String>,
}

impl Member {
    fn peer(&self, state: &str) -> String {
        let user = optional("user", self.user.as_ref());
        format!(r#"{{"replica":{}{user},"state":{state}}}"#, json(&self.replica))
    }
}

impl Presence {
    pub fn join(&mut self, subscriber: Subscriber, replica: ReplicaId, reader: &Reader) {
        let user = reader.pass.user().cloned();
        self.members.insert(
            subscriber,
            Member { replica, user, is_limited: reader.account.is_limited(), peer: None },
        );
    }

    pub fn subscribers(&self) -> Vec<Subscriber> {
        self.members.keys().copied().collect()
    }

    /// `state` is JSON. One that would take its user past their share is not shown.
    pub fn set(&mut self, subscriber: Subscriber, state: Option<&str>) {
        let Some(member) = self.members.get_mut(&subscriber) else { return };
        let before = member.peer.take();
        member.peer = state.map(|state| member.peer(state));
        if let Some(user) = member.user.as_ref().filter(|_| member.is_limited) {
            let others =
                self.bytes_by_user.remove(user).unwrap_or(0) - before.as_ref().map_or(0, String::len);
            member.peer.take_if(|peer| others + peer.len() > MOST_BYTES_PER_USER);
            let bytes = others + member.peer.as_ref().map_or(0, String::len);
            self.bytes_by_user.extend((bytes > 0).then(|| (user.clone(), bytes)));
        }
        if before.is_some() || member.peer.is_some() {
            self.everyone = None;
            self.changes
                .insert(member.replica.clone(), member.peer.clone().unwrap_or_else(|| member.peer("null")));
        }
    }

    pub fn leave(&mut self, subscriber: Subscriber) {
        self.set(subscriber, None);
        self.members.remove(&subscriber);
    }

    /// For a replica that has just opened the document.
    pub fn everyone(&mut self) -> Option<Arc<str>> {
        let peers = || self.members.values().filter_map(|member| member.peer.as_deref()).collect::<Vec<_>>();
        Some(self.everyone.get_or_insert_with(|| peers().join(",").into()).clone())
            .filter(|all| !all.is_empty())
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
