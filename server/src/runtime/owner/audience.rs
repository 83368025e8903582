//! Those who follow a document over sockets: replicas, their presence, and views.

use std::collections::HashMap;
use std::sync::Arc;

use barql::Value;
use engine::document::{Delivery, Document};
use engine::frames::{Broadcast, ViewRequest};
use engine::names::{ReplicaId, Subscriber};
use engine::problem::Problem;
use engine::views::{Change, Views};
use tokio::time::Instant;

use super::fan_out::FanOut;
use super::presence::Presence;
use super::{Hold, Reader};
use crate::runtime::context::Context;
use crate::runtime::metrics::Metrics;
use crate::runtime::outbox::Outgoing;
use crate::system::clock::now;

#[derive(Default)]
pub(super) struct Audience {
    readers: HashMap<Subscriber, Reader>,
    presence: Presence,
    views: Views,
    /// Those who have come during this round.
    opening: HashMap<Subscriber, Hold>,
    viewing: Vec<(Subscriber, ViewRequest)>,
    fan_out: FanOut,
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
        for reader in self.readers.values() {
            reader.close(problem.cloned());
        }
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
    pub fn tell(&mut self, document: &mut Document, context: &Arc<Context>) {
        let metrics = &context.metrics;
        let entries = document.unconfirmed();
        let mut recipients = 0;
        for (subscriber, delivery) in document.deliveries() {
            recipients += usize::from(matches!(delivery, Delivery::Entries { .. }));
            self.deliver(document, subscriber, delivery, context);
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
        std::mem::take(&mut self.fan_out).send();
    }

    fn deliver(
        &mut self,
        document: &mut Document,
        subscriber: Subscriber,
        delivery: Delivery,
        context: &Arc<Context>,
    ) {
        let is_news = !matches!(delivery, Delivery::Closed(_));
        if is_news && !self.keep_if_room(document, subscriber, &context.metrics) {
            return;
        }
        let Some(reader) = self.readers.get(&subscriber) else { return };
        match delivery {
            Delivery::Opened { since, news } => {
                reader.catch_up(document.reading(), self.opening.remove(&subscriber), since, news, context);
                if let Some(peers) = self.presence.everyone() {
                    let broadcast = Broadcast::Presence { peers: peers.into() };
                    reader.outbox.push(Outgoing::Broadcast { channel: reader.channel, broadcast });
                }
            }
            Delivery::Entries { trees, news } => self.fan_out.add(reader, Broadcast::Entries { news, trees }),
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
        let head = document.head();
        let state = document.state().clone();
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
            let mask = self.readers[&subscriber].permit.mask.clone();
            let seen =
                t.filter(|&t| epoch.is_some() && document.has_shown(epoch.as_ref(), t, mask.as_deref()));
            let change = self.views.subscribe(subscriber, program, mask, seen, head, &state);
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
        let news = document.news(reader.permit.mask.as_deref(), true);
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
            self.fan_out.add(&self.readers[&subscriber], broadcast);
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
