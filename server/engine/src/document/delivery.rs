//! What each subscriber is to be told at the end of a round.

use std::collections::BTreeSet;
use std::sync::Arc;

use compactor::Timestamp;

use super::masked::{Effects, Masking};
use super::members::Parting;
use super::{Document, Round, Subscription, trees_of};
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
        mask: Option<Arc<Mask>>,
    },
    Entries {
        trees: Arc<str>,
        news: News,
    },
    /// Entries, once their effects under a mask have been worked out.
    Effects {
        effects: Arc<Effects>,
        news: News,
    },
    Closed(Option<Problem>),
    /// The same, but only once it has been sent all that came before.
    Parted(Option<Problem>),
}

impl Document {
    /// Ends the round, whose batch is now durable.
    pub fn deliveries(&mut self) -> Vec<(Subscriber, Delivery)> {
        let mut round = std::mem::take(&mut self.round);
        let trees = round.sealed.as_ref().map_or_else(|| trees_of(&[]), |sealed| sealed.trees.clone());
        let mut addressed: BTreeSet<Subscriber> =
            round.opened.keys().chain(&round.have_outcomes).copied().collect();
        if round.sealed.is_some() {
            addressed = self.subscriptions.keys().copied().collect();
        }
        let mut masking = None;

        let closed =
            round.closed.drain(..).map(|(subscriber, problem)| (subscriber, Delivery::Closed(problem)));
        let mut deliveries: Vec<_> = closed.collect();
        for (subscriber, parting) in std::mem::take(&mut round.partings) {
            addressed.remove(&subscriber);
            let last = self.last_delivery(subscriber, &parting, &round);
            deliveries.extend(
                last.into_iter().chain([Delivery::Parted(parting.problem)]).map(|it| (subscriber, it)),
            );
        }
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
                (Some(since), mask) => Delivery::Opened { since, news, mask },
                (None, None) => Delivery::Entries { trees: trees.clone(), news },
                (None, Some(mask)) => {
                    let masking = masking.get_or_insert_with(|| {
                        Masking::new(&round.entries, std::mem::take(&mut round.states), round.work)
                    });
                    match masking.effects(&mask) {
                        Some(effects) => Delivery::Effects { effects, news },
                        None => Delivery::Entries { trees: trees.clone(), news },
                    }
                }
            };
            deliveries.push((subscriber, delivery));
        }
        self.tail.extend(round.sealed.map(|sealed| sealed.stretch));
        deliveries
    }

    /// The part of a round that came before a subscriber's role changed.
    fn last_delivery(
        &mut self,
        subscriber: Subscriber,
        parting: &Parting,
        round: &Round,
    ) -> Option<Delivery> {
        let entries =
            round.entries.get(..parting.entries).filter(|_| !round.opened.contains_key(&subscriber))?;
        let Subscription { replica, permit, reported, .. } = self.subscriptions.get_mut(&subscriber)?;
        let t = Timestamp(self.head.t.0 - (round.entries.len() - entries.len()) as u64);
        let epoch = self.epochs.latest().filter(|_| round.epoch_began && !entries.is_empty());
        let outcomes = self.replicas.report(replica, reported);
        let news = News { outcomes, ..News::at(t, epoch, permit.mask.as_deref()) };

        let effects = permit.mask.as_ref().and_then(|mask| {
            let states = round.states.iter().take(entries.len() + 1).cloned().collect();
            Masking::new(entries, states, round.work).effects(mask)
        });
        Some(match effects {
            Some(effects) => Delivery::Effects { effects, news },
            None => Delivery::Entries { trees: trees_of(entries), news },
        })
    }

    /// The head, as a subscriber with this mask is told it.
    fn news(&self, mask: Option<&Mask>, with_epoch: bool) -> News {
        News::at(self.head.t, self.epoch().filter(|_| with_epoch), mask)
    }

    pub fn epoch(&self) -> Option<&Epoch> {
        self.epochs.latest()
    }

    /// Whether an epoch that was given out, with a timestamp, names a state of this history.
    pub(super) fn has_had(&self, epoch: Option<&Epoch>, t: Timestamp) -> bool {
        self.epochs.contains(epoch.map(Epoch::unmasked).as_ref(), t, self.head.t)
    }

    /// And whether that state was shown under this mask.
    pub fn has_shown(&self, epoch: Option<&Epoch>, t: Timestamp, mask: Option<&Mask>) -> bool {
        let fingerprint = epoch.and_then(|epoch| epoch.0.split_once('~')).map(|(_, fingerprint)| fingerprint);
        self.has_had(epoch, t) && (t == Timestamp::ZERO || fingerprint == mask.map(|mask| &*mask.fingerprint))
    }
}
