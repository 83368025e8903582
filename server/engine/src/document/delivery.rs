//! What each subscriber is to be told at the end of a round.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use barql::Value;
use compactor::{Entry, Timestamp};

use super::Document;
use crate::access::Mask;
use crate::frames::News;
use crate::names::{Epoch, Subscriber};
use crate::problem::Problem;

#[derive(Debug)]
pub enum Delivery {
    /// Bring the replica to the head with `Reading::catch_up`.
    Opened {
        since: Option<Timestamp>,
        news: News,
    },
    Entries {
        trees: Arc<str>,
        news: News,
    },
    Closed(Option<Problem>),
}

impl Document {
    /// Ends the round, whose batch is now durable.
    pub fn deliveries(&mut self) -> Vec<(Subscriber, Delivery)> {
        let round = std::mem::take(&mut self.round);
        let trees: Arc<str> = crate::json::trees(round.entries.iter().map(|entry| &entry.update)).into();
        let mut addressed: BTreeSet<Subscriber> =
            round.opened.keys().chain(&round.have_outcomes).copied().collect();
        if !round.entries.is_empty() {
            addressed = self.subscriptions.keys().copied().collect();
        }
        let mut states = None;
        let mut masked = HashMap::new();

        let closed =
            round.closed.into_iter().map(|(subscriber, problem)| (subscriber, Delivery::Closed(problem)));
        let mut deliveries: Vec<_> = closed.collect();
        for subscriber in addressed {
            let Some(mask) = self.subscriptions.get(&subscriber).map(|s| s.permit.mask.clone()) else {
                continue;
            };
            let opened = round.opened.get(&subscriber).copied();
            let mut news = self.news(mask.as_deref(), opened.is_some() || round.epoch_began);
            if let Some(subscription) = self.subscriptions.get_mut(&subscriber)
                && (opened.is_some() || round.have_outcomes.contains(&subscriber))
            {
                news.outcomes = self.replicas.report(&subscription.replica, &mut subscription.reported);
                news.seq = opened.map(|_| subscription.reported);
            }
            let delivery = match (opened, mask) {
                (Some(since), _) => Delivery::Opened { since, news },
                (None, None) => Delivery::Entries { trees: trees.clone(), news },
                (None, Some(mask)) => {
                    let states = states.get_or_insert_with(|| states_through(&round.start, &round.entries));
                    let steps = round.entries.iter().zip(states.windows(2));
                    let through = || {
                        steps
                            .map(|(entry, states)| mask.entry(&entry.update, &states[0], &states[1]))
                            .collect::<Vec<_>>()
                    };
                    let trees = masked
                        .entry(mask.fingerprint.clone())
                        .or_insert_with(|| Arc::from(crate::json::trees(&through())));
                    Delivery::Entries { trees: Arc::clone(trees), news }
                }
            };
            deliveries.push((subscriber, delivery));
        }
        self.tail_bytes += trees.len();
        self.tail.extend(round.entries);
        deliveries
    }

    /// The head, as a subscriber with this mask is told it.
    pub fn news(&self, mask: Option<&Mask>, with_epoch: bool) -> News {
        // What a masked replica holds depends on its mask too, so that is a part of its epoch.
        let epoch = self.epochs.latest().filter(|_| with_epoch).map(|epoch| match mask {
            Some(mask) => Epoch(format!("{}~{}", epoch.0, mask.fingerprint).into()),
            None => epoch.clone(),
        });
        News { t: self.head.t, epoch, outcomes: Vec::new(), seq: None, masked: mask.is_some() }
    }

    /// Whether an epoch that was given out, with a timestamp, names a state of this history.
    pub(super) fn has_had(&self, epoch: Option<&Epoch>, t: Timestamp) -> bool {
        let own = epoch.and_then(|epoch| epoch.0.split('~').next()).map(|own| Epoch(own.into()));
        self.epochs.contains(own.as_ref(), t, self.head.t)
    }

    /// And whether that state was shown under this mask.
    pub fn has_shown(&self, epoch: Option<&Epoch>, t: Timestamp, mask: Option<&Mask>) -> bool {
        let fingerprint = epoch.and_then(|epoch| epoch.0.split_once('~')).map(|(_, fingerprint)| fingerprint);
        self.has_had(epoch, t) && (t == Timestamp::ZERO || fingerprint == mask.map(|mask| &*mask.fingerprint))
    }
}

/// The state before each entry, and after the last.
fn states_through(start: &Value, entries: &[Entry]) -> Vec<Value> {
    let mut states = vec![start.clone()];
    for entry in entries {
        states.push(super::run_again(states[states.len() - 1].clone(), std::slice::from_ref(entry)));
    }
    states
}
