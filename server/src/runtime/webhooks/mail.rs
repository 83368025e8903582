//! Empties the outboxes that documents have for one webhook, a message at a time.

use std::sync::Arc;
use std::time::Duration;

use engine::automata::FailedTry;
use engine::names::DocName;
use engine::storage;
use tokio::time::Instant;

use super::backlog::WaitingOutputs;
use super::sender::{LANES, Sender};
use crate::runtime::dispatcher::{Chore, MOST_RESTING, Outcome, Setback};
use crate::runtime::registry::Registry;
use crate::system::clock::now;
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
        let waiting = WaitingOutputs::read(&*self.registry.unfenced(), self.sender.name(), MOST_RESTING)?;
        self.sender.show_outputs(&waiting);
        Ok(waiting.documents.into_iter().map(|document| (document, Duration::ZERO)).collect())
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
            let last_failure = outbox.failure.clone().map(|failure| failure.message);
            let own = webhook.clone();
            let Some(mail) = unblock(move || outbox.next_mail(&records, &own)).await? else {
                return Ok(None);
            };
            let outcome = self.sender.deliver(mail.message.clone(), name, last_failure.as_deref()).await?;
            let is_refused = outcome.is_err();
            let outcome = outcome.map_err(|message| FailedTry { time: now(), message });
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
