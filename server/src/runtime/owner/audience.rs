//! Those who follow a document over sockets: replicas, their presence, and views.

use std::collections::HashMap;
use std::sync::Arc;

use engine::access::Mask;
use engine::document::{Delivery, Document};
use engine::frames::{Broadcast, Open, ViewRequest};
use engine::names::Subscriber;
use engine::problem::Problem;
use tokio::time::Instant;

use super::fan_out::FanOut;
use super::presence::Presence;
use super::users::{Follows, Users};
use super::viewers::Viewers;
use super::{Hold, Reader, Reply};
use crate::runtime::budget::price;
use crate::runtime::context::Context;
use crate::settings::Budgets;
use crate::system::clock::now;

pub(super) struct Audience {
    readers: HashMap<Subscriber, (Arc<Reader>, Follows)>,
    users: Users,
    presence: Presence,
    viewers: Viewers,
    /// Those who have come during this round.
    opening: HashMap<Subscriber, Hold>,
    viewing: Vec<(Subscriber, ViewRequest, Option<Arc<Mask>>)>,
    /// The mask of each view of a member, as of a version of the roles. The document sees to their replicas.
    members_views: HashMap<Subscriber, Option<Arc<Mask>>>,
    roles_version: u64,
    /// They are closed after the round's last frame.
    parted: Vec<(Arc<Reader>, Option<Problem>)>,
    fan_out: FanOut,
}

/// Answers when it is dropped.
struct Settled(Option<Reply<()>>);

impl Drop for Settled {
    fn drop(&mut self) {
        if let Some(reply) = self.0.take() {
            reply.answer(Ok(()));
        }
    }
}

impl Audience {
    pub fn new(budgets: Budgets) -> Self {
        Self {
            readers: HashMap::new(),
            users: Users::new(budgets),
            presence: Presence::default(),
            viewers: Viewers::default(),
            opening: HashMap::new(),
            viewing: Vec::new(),
            members_views: HashMap::new(),
            roles_version: 0,
            parted: Vec::new(),
            fan_out: FanOut::default(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.readers.is_empty()
    }

    /// A replica that is refused is told so, and changes nothing.
    pub fn open(
        &mut self,
        document: &mut Document,
        subscriber: Subscriber,
        open: &Open,
        reader: Arc<Reader>,
        hold: Hold,
    ) {
        // A stranger is not told that the document is too large for them.
        let permit = document.permit_for(&reader.pass);
        if let Err(problem) = permit.and_then(|_| self.users.add(&reader.account, Follows::Replica)) {
            return reader.close(Some(problem));
        }
        match document.open(subscriber, open, &reader.pass, now()) {
            Ok(replica) => {
                // Its record is stored as it comes and as it goes.
                reader.account.charge_quick(2 * price::to_store_a_record(document.record_of(subscriber)));
                self.presence.join(subscriber, replica, &reader);
                self.readers.insert(subscriber, (reader, Follows::Replica));
                self.opening.insert(subscriber, hold);
            }
            Err(problem) => {
                self.users.remove(&reader.account, Follows::Replica);
                reader.close(Some(problem));
            }
        }
    }

    pub fn add_viewer(
        &mut self,
        document: &Document,
        subscriber: Subscriber,
        view: ViewRequest,
        reader: Arc<Reader>,
    ) {
        let permit = document.permit_for(&reader.pass);
        let mask =
            match permit.and_then(|it| self.users.add(&reader.account, Follows::View).map(|()| it.mask)) {
                Ok(mask) => mask,
                Err(problem) => return reader.close(Some(problem)),
            };
        if reader.pass.is_a_members() {
            self.members_views.insert(subscriber, mask.clone());
        }
        self.readers.insert(subscriber, (reader, Follows::View));
        self.viewing.push((subscriber, view, mask));
    }

    pub fn set_presence(&mut self, document: &mut Document, subscriber: Subscriber, state: Option<Arc<str>>) {
        if state.is_some() {
            document.show(subscriber);
        }
        self.presence.set(subscriber, state.as_deref());
    }

    pub fn remove(&mut self, document: &mut Document, subscriber: Subscriber, forget: bool) {
        if let Some(reader) = self.take_out(document, subscriber, forget) {
            reader.cancel();
        }
    }

    fn take_out(
        &mut self,
        document: &mut Document,
        subscriber: Subscriber,
        forget: bool,
    ) -> Option<Arc<Reader>> {
        let (reader, follows) = self.readers.remove(&subscriber)?;
        self.users.remove(&reader.account, follows);
        match follows {
            Follows::Replica => {
                document.close(subscriber, forget, now());
                self.presence.leave(subscriber);
            }
            Follows::View => {
                self.viewers.leave(subscriber);
                self.members_views.remove(&subscriber);
            }
        }
        Some(reader)
    }

    fn dismiss(&mut self, document: &mut Document, subscriber: Subscriber, problem: Option<Problem>) {
        if let Some((reader, _)) = self.readers.get(&subscriber) {
            reader.close(problem);
        }
        self.remove(document, subscriber, false);
    }

    pub fn close_all(&self, problem: Option<&Problem>) {
        for (reader, _) in self.readers.values() {
            reader.close(problem.cloned());
        }
    }

    /// Counts the document against its users, and closes it for those who have no room for it. If it
    /// `must_go` for the server's sake, that is all but admins.
    pub fn count_memory(&mut self, document: &mut Document, bytes: u64, must_go: bool) {
        let over_budget = self.users.resize(bytes);
        if over_budget.is_empty() && !must_go {
            return;
        }
        let dismissed = self.readers.iter().filter_map(|(&subscriber, (reader, _))| {
            let account = &reader.account;
            let problem = over_budget.get(account.user()?).cloned();
            Some((subscriber, problem.or_else(|| must_go.then(|| account.server_is_full()))?))
        });
        for (subscriber, problem) in dismissed.collect::<Vec<_>>() {
            self.dismiss(document, subscriber, Some(problem));
        }
    }

    /// Answers once all that has been told is in the outboxes.
    pub fn settle(&self, reply: Reply<()>) {
        let settled = Arc::new(Settled(Some(reply)));
        for (reader, _) in self.readers.values() {
            reader.keep_until_sent(settled.clone());
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.presence.deadline()
    }

    pub fn has_newcomers(&self) -> bool {
        !self.opening.is_empty() || !self.viewing.is_empty()
    }

    /// Ends the document's round, which is now durable, and tells everyone of it.
    pub fn tell(&mut self, document: &mut Document, context: &Arc<Context>) {
        let metrics = &context.metrics;
        let entries = document.unconfirmed();
        let mut recipients = 0;
        for (subscriber, delivery) in document.deliveries() {
            recipients +=
                usize::from(matches!(delivery, Delivery::Entries { .. } | Delivery::Effects { .. }));
            self.deliver(document, subscriber, delivery, context);
        }
        self.opening.clear();
        self.close_outdated_views(document);
        if entries > 0 {
            metrics.entries.inc_by(entries as u64);
            metrics.fan_out.observe(recipients as f64);
            self.viewers.advance(document);
        }
        for (subscriber, view, mask) in std::mem::take(&mut self.viewing) {
            if self.keep_if_room(document, subscriber) {
                let reader = self.readers[&subscriber].0.clone();
                self.viewers.join(subscriber, view, reader, mask, document, context);
            }
        }
        // After the entries, so that a cursor never arrives before the text that it is in.
        if let Some(peers) = self.presence.take_changes().map(Arc::<str>::from) {
            for subscriber in self.presence.subscribers() {
                if self.keep_if_room(document, subscriber) {
                    self.fan_out
                        .add(&self.readers[&subscriber].0, Broadcast::Presence { peers: peers.clone() });
                }
            }
        }
        std::mem::take(&mut self.fan_out).send();
        for (reader, problem) in self.parted.drain(..) {
            reader.close_in_turn(problem);
        }
    }

    /// Closes the views of members who may now see otherwise, before any view is given the new state.
    fn close_outdated_views(&mut self, document: &mut Document) {
        if std::mem::replace(&mut self.roles_version, document.roles_version()) == self.roles_version {
            return;
        }
        let outdated = self.members_views.iter().filter_map(|(subscriber, mask)| {
            match document.permit_for(&self.readers[subscriber].0.pass) {
                Ok(permit) if permit.mask == *mask => None,
                outcome => Some((*subscriber, outcome.err())),
            }
        });
        for (subscriber, problem) in outdated.collect::<Vec<_>>() {
            self.dismiss(document, subscriber, problem);
        }
    }

    fn deliver(
        &mut self,
        document: &mut Document,
        subscriber: Subscriber,
        delivery: Delivery,
        context: &Arc<Context>,
    ) {
        let is_a_frame = !matches!(delivery, Delivery::Closed(_) | Delivery::Parted(_));
        if is_a_frame && !self.keep_if_room(document, subscriber) {
            return;
        }
        let Some((reader, _)) = self.readers.get(&subscriber) else { return };
        match delivery {
            Delivery::Opened { since, news, mask } => {
                let hold = self.opening.remove(&subscriber);
                reader.catch_up(document.reading(), hold, since, news, mask, context);
                if let Some(peers) = self.presence.everyone() {
                    reader.send_broadcast(Broadcast::Presence { peers });
                }
            }
            Delivery::Entries { trees, news } => self.fan_out.add(reader, Broadcast::Entries { news, trees }),
            Delivery::Effects { effects, news } => reader.broadcast_later(effects.memory(), move || {
                Broadcast::Entries { news, trees: effects.work_out() }
            }),
            Delivery::Closed(problem) => self.dismiss(document, subscriber, problem),
            Delivery::Parted(problem) => {
                let reader = self.take_out(document, subscriber, false);
                self.parted.extend(reader.map(|reader| (reader, problem)));
            }
        }
    }

    /// Returns whether this is a reader with room for a frame, and removes one that has none.
    fn keep_if_room(&mut self, document: &mut Document, subscriber: Subscriber) -> bool {
        let has_room = self.readers.get(&subscriber).is_some_and(|(reader, _)| reader.keep_if_room());
        if !has_room {
            self.remove(document, subscriber, false);
        }
        has_room
    }
}
