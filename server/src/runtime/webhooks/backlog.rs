//! What all the documents owe one webhook, read from storage. It is the same on every server of a cluster.

use std::time::Duration;

use compactor::Time;
use engine::automata::Agenda;
use engine::names::DocName;
use engine::storage::{self, Storage, Table};
use engine::webhooks::{Debt, Debts};

use crate::settings::Webhook;

/// The changes that it is owed.
#[derive(Default)]
pub struct Backlog {
    pub count: u64,
    /// Some of the documents, those that have waited longest first.
    pub oldest: Vec<(DocName, Debt)>,
    pub delay: Delay,
}

/// The outputs of automata that it is owed.
#[derive(Default)]
pub struct WaitingOutputs {
    pub count: u64,
    /// Some of those that have any.
    pub documents: Vec<DocName>,
    pub delay: Delay,
}

#[derive(Clone, Default)]
pub struct Delay {
    /// When the oldest of what is owed began to wait.
    since: Option<Time>,
    /// The latest of those that have yet to be put right.
    pub failure: Option<FailedDelivery>,
}

#[derive(Clone)]
pub struct FailedDelivery {
    pub document: DocName,
    pub time: Time,
    pub message: String,
}

impl Backlog {
    /// This blocks.
    pub fn read(storage: &dyn Storage, webhook: &Webhook, most_listed: usize) -> storage::Result<Self> {
        let mut backlog = Self::default();
        for record in storage::readable::<Debts>(storage, Table::Debts) {
            let (document, debts) = record?;
            if let Some(debt) = debts.get(&webhook.name).filter(|_| webhook.interest.covers(&document)) {
                let failure = debt.failure.as_ref().map(|failure| (failure.time, &*failure.message));
                backlog.delay.add(&Delay::of(&document, debt.since, failure));
                backlog.count += 1;
                backlog.oldest.push((document, debt.clone()));
            }
            if backlog.oldest.len() > 2 * most_listed {
                backlog.keep_the_oldest(most_listed);
            }
        }
        backlog.keep_the_oldest(most_listed);
        Ok(backlog)
    }

    fn keep_the_oldest(&mut self, count: usize) {
        self.oldest.sort_by_key(|(_, debt)| debt.since);
        self.oldest.truncate(count);
    }
}

impl WaitingOutputs {
    /// This blocks.
    pub fn read(storage: &dyn Storage, webhook: &str, most_listed: usize) -> storage::Result<Self> {
        let mut waiting = Self::default();
        for record in Agenda::all(storage) {
            let (document, agenda) = record?;
            let Some(outbox) = agenda.outboxes.get(webhook) else { continue };
            let failure = outbox.failure.as_ref().map(|failure| (failure.time, &*failure.message));
            waiting.delay.add(&Delay::of(&document, outbox.since, failure));
            waiting.count += outbox.waiting();
            if waiting.documents.len() < most_listed {
                waiting.documents.push(document);
            }
        }
        Ok(waiting)
    }
}

impl Delay {
    fn of(document: &DocName, since: Time, failure: Option<(Time, &str)>) -> Self {
        let failure = failure.map(|(time, message)| FailedDelivery {
            document: document.clone(),
            time,
            message: message.into(),
        });
        Self { since: Some(since), failure }
    }

    pub fn add(&mut self, other: &Self) {
        self.since = self.since.into_iter().chain(other.since).min();
        if other.last_failed() > self.last_failed() {
            self.failure = other.failure.clone();
        }
    }

    pub fn lag(&self, now: Time) -> Duration {
        self.since.map_or(Duration::ZERO, |since| since.age(now))
    }

    pub fn last_failed(&self) -> Option<Time> {
        self.failure.as_ref().map(|failure| failure.time)
    }
}
