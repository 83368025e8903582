//! Those who follow a document over sockets: replicas, their presence, and views.

use std::collections::HashMap;
use std::sync::Arc;

use barql::Value;
use tokio::time::Instant;

use super::Reader;
use super::mailing::Mailing;
use super::presence::Presence;
use super::views::{Change, Views};
use crate::clock::now;
use crate::document::{Delivery, Document, Subscriber};
use crate::metrics::Metrics;
use crate::names::ReplicaId;
use crate::outbox::Outgoing;
use crate::problem::Problem;
use crate::protocol::{Broadcast, ViewRequest};
use crate::registry::{Hold, Registry};

#[derive(Default)]
pub(super) struct Audience {
    readers: HashMap<Subscriber, Reader>,
    presence: Presence,
    views: Views,
    /// Those who have come during this round.
    opening: HashMap<Subscriber, Hold>,
    viewing: Vec<(Subscriber, ViewRequest)>,
    mailing: Mailing,
}

impl Audience {
    pub fn add_replica(&mut self, subscriber: Subscriber, replica: ReplicaId, reader: Reader, hold: Hold) {
        self.presence.join(subscriber, replica, reader.permit.user.clone());
        self.readers.insert(subscriber, reader);
        self.opening.insert(subscriber, hold);
    }

    pub fn add_viewer(&mut self, subscriber: Subscriber, view: ViewRequest, reader: Reader) {
        self.readers.insert(subscriber, reader);
        self.viewing.push((subscriber, view));
    }

    pub fn set_presence(&mut self, subscriber: Subscriber, state: &Value) {
        self.presence.set(subscriber, state);
    }

    pub fn remove(&mut self, document: &mut Document, subscriber: Subscriber, forget: bool) {
        document.close(subscriber, forget, now());
        self.presence.leave(subscriber);
        self.views.unsubscribe(subscriber);
        self.readers.remove(&subscriber);
    }

    pub fn close_all(&self, problem: Option<&Problem>) {
        self.readers.values().for_each(|reader| reader.close(problem.cloned()));
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.presence.deadline()
    }

    pub fn has_newcomers(&self) -> bool {
        !self.opening.is_empty() || !self.viewing.is_empty()
    }

    /// Whether telling them may take long. A view can be any expression.
    pub fn has_views(&self) -> bool {
        !self.views.is_empty() || !self.viewing.is_empty()
    }

    /// Ends the document's round, which is now durable, and tells everyone of it.
    pub fn tell(&mut self, document: &mut Document, registry: &Registry) {
        let metrics = &registry.metrics;
        let (entries, mut recipients) = (document.unconfirmed(), 0);
        for (subscriber, delivery) in document.deliveries() {
            recipients += usize::from(matches!(delivery, Delivery::Entries { .. }));
            self.deliver(document, subscriber, delivery, registry);
        }
        self.opening.clear();
        if entries > 0 {
            metrics.entries.inc_by(entries as u64);
            metrics.fan_out.observe(recipients as f64);
        }
        self.tell_viewers(document, entries > 0, metrics);
        // After the entries, so that a cursor never arrives before the text that it is in.
        if let Some(peers) = self.presence.take_changes().map(Arc::<str>::from) {
            for subscriber in self.presence.subscribers() {
                self.offer(document, subscriber, Broadcast::Presence { peers: peers.clone() }, metrics);
            }
        }
        std::mem::take(&mut self.mailing).send();
    }

    fn deliver(
        &mut self,
        document: &mut Document,
        subscriber: Subscriber,
        delivery: Delivery,
        registry: &Registry,
    ) {
        let is_news = !matches!(delivery, Delivery::Closed(_));
        if is_news && !self.keep_if_room(document, subscriber, &registry.metrics) {
            return;
        }
        let Some(reader) = self.readers.get(&subscriber) else { return };
        match delivery {
            Delivery::Opened { since, news } => {
                reader.catch_up(document.reading(), self.opening.remove(&subscriber), since, news, registry);
                if let Some(peers) = self.presence.everyone() {
                    let broadcast = Broadcast::Presence { peers: peers.into() };
                    reader.outbox.push(Outgoing::Broadcast { channel: reader.channel, broadcast });
                }
            }
            Delivery::Entries { trees, news } => self.mailing.add(reader, Broadcast::Entries { news, trees }),
            Delivery::Closed(problem) => {
                reader.close(problem);
                self.remove(document, subscriber, false);
            }
        }
    }

    fn tell_viewers(&mut self, document: &mut Document, has_changed: bool, metrics: &Metrics) {
        if !self.has_views() {
            return;
        }
        let (head, state) = (document.head(), document.state().clone());
        let changes =
            if has_changed && !self.views.is_empty() { self.views.advance(head, &state) } else { Vec::new() };
        metrics.view_updates.inc_by(changes.len() as u64);
        for (change, subscribers) in changes {
            for subscriber in subscribers {
                self.offer_value(document, subscriber, change.clone(), metrics);
            }
        }
        for (subscriber, ViewRequest { program, epoch, t }) in std::mem::take(&mut self.viewing) {
            if !self.keep_if_room(document, subscriber, metrics) {
                continue;
            }
            let lens = self.readers[&subscriber].permit.lens.clone();
            let seen =
                t.filter(|&t| epoch.is_some() && document.has_shown(epoch.as_ref(), t, lens.as_deref()));
            let change = self.views.subscribe(subscriber, (program, lens, seen), (head, &state));
            self.offer_value(document, subscriber, change, metrics);
        }
    }

    fn offer_value(
        &mut self,
        document: &mut Document,
        subscriber: Subscriber,
        change: Change,
        metrics: &Metrics,
    ) {
        let Some(reader) = self.readers.get(&subscriber) else { return };
        let news = document.news(reader.permit.lens.as_deref(), true);
        self.offer(document, subscriber, Broadcast::Value { news, change }, metrics);
    }

    fn offer(
        &mut self,
        document: &mut Document,
        subscriber: Subscriber,
        broadcast: Broadcast,
        metrics: &Metrics,
    ) {
        if self.keep_if_room(document, subscriber, metrics) {
            self.mailing.add(&self.readers[&subscriber], broadcast);
        }
    }

    /// Whether this is a reader with room for a frame. One that is too far behind is told to open the
    /// document again once it gets this far.
    fn keep_if_room(&mut self, document: &mut Document, subscriber: Subscriber, metrics: &Metrics) -> bool {
        let Some(reader) = self.readers.get(&subscriber) else { return false };
        let is_full = reader.outbox.is_full();
        if is_full {
            metrics.slow_readers.inc();
            reader.close(None);
            self.remove(document, subscriber, false);
        }
        !is_full
    }
}
