//! One round's broadcasts. What goes to many readers behind one link crosses it once.

use std::collections::HashMap;
use std::sync::Arc;

use engine::frames::Broadcast;
use engine::names::Epoch;

use super::Reader;
use crate::runtime::outbox::{Multicast, Outbox, Outgoing};

#[derive(Default)]
pub(super) struct FanOut {
    /// In the order in which they are to arrive.
    multicasts: Vec<(Outbox, Multicast)>,
    indexes: HashMap<Group, usize>,
}

/// The readers who can share a multicast.
#[derive(PartialEq, Eq, Hash)]
struct Group {
    link: usize,
    /// The address of the shared body.
    body: usize,
    /// It differs between masks.
    epoch: Option<Epoch>,
}

impl FanOut {
    pub fn add(&mut self, reader: &Reader, mut broadcast: Broadcast) {
        let Reader { outbox, channel, .. } = reader;
        let Some((link, body)) = outbox.link_id().filter(|_| !reader.is_behind()).zip(broadcast.body())
        else {
            return reader.send_broadcast(broadcast);
        };
        let body = Arc::as_ptr(body).addr();
        let (epoch, outcomes) = match broadcast.news_mut() {
            Some(news) => (news.epoch.clone(), std::mem::take(&mut news.outcomes)),
            None => (None, Vec::new()),
        };
        let index = *self.indexes.entry(Group { link, body, epoch }).or_insert_with(|| {
            self.multicasts
                .push((outbox.clone(), Multicast { to: Vec::new(), outcomes: Vec::new(), broadcast }));
            self.multicasts.len() - 1
        });
        let multicast = &mut self.multicasts[index].1;
        match multicast.to.last_mut() {
            Some((_, last)) if *last + 1 == *channel => *last = *channel,
            _ => multicast.to.push((*channel, *channel)),
        }
        if !outcomes.is_empty() {
            multicast.outcomes.push((*channel, outcomes));
        }
    }

    pub fn send(self) {
        for (outbox, mut multicast) in self.multicasts {
            multicast.outcomes.sort_by_key(|(channel, _)| *channel);
            outbox.push(Outgoing::Multicast(multicast.into()));
        }
    }
}
