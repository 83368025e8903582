//! What all the documents owe one webhook, read from storage. It is the same on every server of a cluster.

use std::time::Duration;

use compactor::Time;
use engine::names::DocName;
use engine::storage::{self, Storage, Table};
use engine::webhooks::{Debt, Debts, Failure};

use crate::settings::Webhook;

#[derive(Default)]
pub struct Backlog {
    pub count: u64,
    /// Some of the documents, those that have waited longest first.
    pub oldest: Vec<(DocName, Debt)>,
    /// The latest of those that have yet to be put right.
    pub failure: Option<(DocName, Failure)>,
}

impl Backlog {
    /// This blocks.
    pub fn read(storage: &dyn Storage, webhook: &Webhook, most_listed: usize) -> storage::Result<Self> {
        let mut backlog = Self::default();
        for record in storage::readable::<Debts>(storage, Table::Debts) {
            let (document, debts) = record?;
            if let Some(debt) = debts.get(&webhook.name).filter(|_| webhook.interest.covers(&document)) {
                backlog.add(document, debt.clone());
            }
            if backlog.oldest.len() > 2 * most_listed {
                backlog.keep_the_oldest(most_listed);
            }
        }
        backlog.keep_the_oldest(most_listed);
        Ok(backlog)
    }

    pub fn lag(&self, now: Time) -> Duration {
        self.oldest.first().map_or(Duration::ZERO, |(_, debt)| debt.since.age(now))
    }

    fn add(&mut self, document: DocName, debt: Debt) {
        let latest = self.failure.as_ref().map(|(_, failure)| failure.time);
        if let Some(failure) = debt.failure.as_ref().filter(|failure| Some(failure.time) > latest) {
            self.failure = Some((document.clone(), failure.clone()));
        }
        self.count += 1;
        self.oldest.push((document, debt));
    }

    fn keep_the_oldest(&mut self, count: usize) {
        self.oldest.sort_by_key(|(_, debt)| debt.since);
        self.oldest.truncate(count);
    }
}
