//! Empties the outboxes that documents have for one webhook, a message at a time.

use std::sync::Arc;
use std::time::Duration;

use engine::automata::Agenda;
use engine::names::DocName;
use engine::storage;
use tokio::time::Instant;

use super::sender::{LANES, Sender};
use crate::runtime::dispatcher::{Chore, MOST_RESTING, Outcome, Setback};
use crate::runtime::registry::Registry;
use crate::system::threads::unblock;

pub(super) struct Outboxes {
    registry: Arc<Registry>,
    sender: Arc<Sender>,
}

impl Outboxes {
    pub fn new(registry: Arc<Registry>, sender: Arc<Sender>) -> Self {
        Self { registry, sender }
    }
}

impl Chore for Outboxes {
    const MOST_AT_ONCE: usize = 4 * LANES;

    fn look(&self) -> storage::Result<Vec<(DocName, Duration)>> {
        let mut documents = Vec::new();
        let mut waiting = 0;
        for record in Agenda::all(&*self.registry.unfenced()) {
            let (document, agenda) = record?;
            if let Some(outbox) = agenda.outboxes.get(self.sender.name()) {
                waiting += outbox.waiting();
                documents.extend((documents.len() < MOST_RESTING).then_some((document, Duration::ZERO)));
            }
        }
        self.sender.metrics.waiting_outputs.set(waiting as i64);
        Ok(documents)
    }

    async fn run(self: Arc<Self>, name: &DocName) -> Outcome {
        if !self.registry.is_for_this_node(name).await? {
            return Ok(None);
        }
        let document = self.registry.get(name);
        let webhook = self.sender.name();
        let mut has_made_progress = false;
        loop {
            let _lane = self.sender.lane().await?;
            let Some((outbox, records)) = document.outbox(webhook).await? else { return Ok(None) };
            let last_failure = outbox.failure.clone();
            let own = webhook.clone();
            let Some(mail) = unblock(move || outbox.next_mail(&records, &own)).await? else {
                return Ok(None);
            };
            let outcome = self.sender.deliver(mail.message.clone(), name, last_failure.as_deref()).await?;
            let is_refused = outcome.is_err();
            document.note_delivery(webhook, mail, outcome).await?;
            if is_refused {
                return Err(Setback::Refused { has_made_progress });
            }
            has_made_progress = true;
        }
    }

    fn has_delivered_since(&self, instant: Instant) -> bool {
        self.sender.has_delivered_since(instant)
    }
}
