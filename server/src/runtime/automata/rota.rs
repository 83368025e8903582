//! The documents that one automaton has work in, read from storage. They are the same on every server of a cluster.

use std::collections::BinaryHeap;
use std::sync::Arc;
use std::time::Duration;

use engine::automata::{Agenda, Automaton, Residents};
use engine::names::DocName;
use engine::reading::Head;
use engine::selection::prefix_of;
use engine::storage::{self, Records};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::watcher::{Shared, watch};
use crate::runtime::dispatcher::{Chore, LONGEST_REST, MOST_RESTING, Outcome};
use crate::runtime::registry::Registry;
use crate::system::clock::now;

const SWEEP_EVERY: Duration = Duration::from_hours(1);

pub(super) struct Rota {
    registry: Arc<Registry>,
    shared: Arc<Shared>,
    next_sweep: Mutex<Instant>,
}

impl Rota {
    pub fn new(registry: Arc<Registry>, automaton: Arc<Automaton>) -> Self {
        Self {
            shared: Shared::new(automaton, &registry.context).into(),
            registry,
            next_sweep: Instant::now().into(),
        }
    }

    /// The documents that were written or imported while the settings had no such automaton, or another program.
    fn overlooked(&self) -> storage::Result<Vec<DocName>> {
        let automaton = &self.shared.automaton;
        let storage = self.registry.unfenced();
        let mut found = Vec::new();
        for document in storage::documents_starting_with(&*storage, prefix_of(&automaton.docs), None) {
            let (document, head) = document?;
            if !automaton.covers(&document) {
                continue;
            }
            let records = Records { storage: storage.clone(), document };
            match Head::decode(&head)
                .and_then(|head| Ok(Residents::read(&records)?.is_overlooked(automaton, head.t)))
            {
                Ok(true) => found.push(records.document),
                Ok(false) | Err(storage::Error::Damaged(_)) => {}
                Err(error) => return Err(error),
            }
            if found.len() == MOST_RESTING / 2 {
                return Ok(found);
            }
        }
        // One that is found here may yet be missed, if it changes hands.
        if found.is_empty() {
            *self.next_sweep.lock() = Instant::now() + SWEEP_EVERY;
        }
        Ok(found)
    }
}

impl Chore for Rota {
    const MOST_AT_ONCE: usize = 256;

    fn look(&self) -> storage::Result<Vec<(DocName, Duration)>> {
        let Shared { automaton, metrics, .. } = &*self.shared;
        let now = now();
        let mut soonest = BinaryHeap::new();
        let mut timers = 0;
        let mut stopped = 0;
        for record in Agenda::all(&*self.registry.unfenced()) {
            let (document, agenda) = record?;
            let Some(duty) = agenda.duties.get(&automaton.name).filter(|_| automaton.covers(&document))
            else {
                continue;
            };
            timers += duty.timers as i64;
            stopped += i64::from(duty.is_stopped);
            soonest.extend(
                duty.due.map(|due| (now.age(due), document)).filter(|(wait, _)| *wait <= LONGEST_REST),
            );
            if soonest.len() > MOST_RESTING {
                soonest.pop();
            }
        }
        metrics.timers.set(timers);
        metrics.stopped.set(stopped);

        let mut documents: Vec<_> = soonest.into_iter().map(|(wait, document)| (document, wait)).collect();
        if automaton.waits_for_key.is_none() && *self.next_sweep.lock() <= Instant::now() {
            documents.extend(self.overlooked()?.into_iter().map(|document| (document, Duration::ZERO)));
        }
        Ok(documents)
    }

    async fn run(self: Arc<Self>, name: &DocName) -> Outcome {
        if !self.registry.is_for_this_node(name).await? {
            return Ok(None);
        }
        Ok(watch(&self.shared, name, self.registry.get(name)).await?)
    }
}
