//! Running automata. Each has a dispatcher, whose `rota` says which documents have entries that it has not seen, or
//! timers that are nearly due. A `watcher` then runs it on one such document, until that is quiet again.

mod rota;
mod watcher;

use std::sync::Arc;

use futures_util::future::join_all;

use self::rota::Rota;
use super::dispatcher::dispatch;
use super::registry::Registry;

pub async fn keep_running(registry: &Arc<Registry>) {
    let context = &registry.context;
    let dispatchers = context.settings.automata.iter().map(|automaton| {
        for warning in automaton.warnings() {
            tracing::warn!(automaton = &*automaton.name, "{warning}");
        }
        dispatch(
            Rota::new(registry.clone(), automaton.clone()).into(),
            &context.automaton_bells[&automaton.name],
        )
    });
    join_all(dispatchers).await;
}
