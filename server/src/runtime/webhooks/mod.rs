//! Delivering webhooks.
//!
//! A `courier` works through one document's history for the changes that a webhook wants, and `mail` empties a
//! document's outbox of its automata's outputs. Both hand their messages to the webhook's `sender`. All that must
//! survive is in the documents' debts and outboxes, so a server may stop, or lose a document, at any point.

mod backlog;
mod courier;
mod mail;
mod sender;

use std::sync::Arc;

use engine::problem::Problem;
use futures_util::future::join_all;

pub use self::backlog::{Backlog, WaitingOutputs};
use self::courier::Route;
use self::mail::Outboxes;
use self::sender::Sender;
use super::dispatcher::dispatch;
use super::registry::Registry;
use crate::settings::Endpoint;
use crate::system::threads::unblock;

pub async fn keep_delivering(registry: &Arc<Registry>) {
    join_all(registry.context.settings.endpoints.iter().map(|endpoint| deliver_to(registry, endpoint))).await;
}

async fn deliver_to(registry: &Arc<Registry>, endpoint: &Arc<Endpoint>) {
    let context = &registry.context;
    let name = &endpoint.name;
    let own = endpoint.clone();
    let metrics = context.metrics.of_webhook(name);
    let Ok(sender) = unblock(move || Ok::<_, Problem>(Arc::new(Sender::new(own, metrics)))).await else {
        return;
    };
    let outputs =
        dispatch(Outboxes::new(registry.clone(), sender.clone()).into(), &context.outbox_bells[name]);
    match context.settings.webhooks.iter().find(|webhook| webhook.name == *name) {
        Some(webhook) => {
            let route = Route::new(registry.clone(), webhook.clone(), sender);
            tokio::join!(outputs, dispatch(route.into(), &context.webhook_bells[name]));
        }
        None => outputs.await,
    }
}
