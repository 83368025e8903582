//! When a document is compacted. One job runs at a time, away from the owner, and comes back as a
//! command; the owner goes on sequencing meanwhile.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::time::Instant;

use super::{Command, Reply};
use crate::archive::Report;
use crate::clock::now;
use crate::document::Document;
use crate::names::DocName;
use crate::problem::Problem;
use crate::registry::Registry;

/// The tail is compacted once it has this many entries, or this many bytes, …
const ENOUGH_ENTRIES: usize = 4096;
const ENOUGH_BYTES: usize = 1 << 20;
/// … or has stopped growing for this long, or has waited this long.
const QUIET: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(30);
/// When all the tails together have this many entries, a much shorter one is worth a job.
const CROWDED: i64 = 1 << 17;
const ENOUGH_IN_A_CROWD: usize = 128;
/// Past one of these, a document's writers wait for its job. That bounds the memory that tails take.
const MOST_ENTRIES: usize = 1 << 16;
const MOST_BYTES: usize = 128 << 20;
const MOST_IN_ALL: i64 = 1 << 18;
const AFTER_FAILURE: Duration = Duration::from_secs(30);
const REPORTS_KEPT: usize = 4;

#[derive(Default)]
pub(super) struct Compaction {
    running: Option<(u64, Vec<Reply<Report>>)>,
    /// Those who asked for the next job, and whether any asked for a thorough one.
    asked: (Vec<Reply<Report>>, bool),
    /// When the tail was first and last seen to grow, and its length then.
    growth: Option<(Instant, Instant, usize)>,
    failed: Option<Instant>,
    pub reports: VecDeque<Report>,
}

impl Compaction {
    pub fn ask(&mut self, thorough: bool, reply: Reply<Report>) {
        self.asked.0.push(reply);
        self.asked.1 |= thorough;
    }

    pub fn is_running(&self, job: u64) -> bool {
        self.running.as_ref().is_some_and(|(running, _)| *running == job)
    }

    /// Never without a job running, whose end wakes the owner to look again.
    pub fn is_overwhelmed(&self, document: &Document, registry: &Registry) -> bool {
        let ((entries, bytes), in_all) = (document.backlog(), registry.metrics.compaction_backlog.get());
        self.running.is_some()
            && (entries >= MOST_ENTRIES
                || bytes >= MOST_BYTES
                || (entries >= ENOUGH_IN_A_CROWD && in_all >= MOST_IN_ALL))
    }

    /// When the tail will be due, if it stays as it is.
    pub fn deadline(&self) -> Option<Instant> {
        let (first, last, _) = self.growth.filter(|_| self.running.is_none())?;
        let due = (first + LONGEST_WAIT).min(last + QUIET);
        Some(self.failed.map_or(due, |failed| due.max(failed + AFTER_FAILURE)))
    }

    /// Call between rounds, when all of the document is durable.
    pub fn start_if_due(&mut self, document: &mut Document, name: &DocName, registry: &Arc<Registry>) {
        let (instant, policy) = (Instant::now(), &registry.settings.policy);
        let (entries, bytes) = document.backlog();
        self.growth = match self.growth {
            _ if entries == 0 => None,
            Some((first, last, seen)) => Some((first, if entries > seen { instant } else { last }, entries)),
            None => Some((instant, instant, entries)),
        };
        let is_resting = self.failed.is_some_and(|failed| instant < failed + AFTER_FAILURE);
        let is_due = entries >= ENOUGH_ENTRIES
            || bytes >= ENOUGH_BYTES
            || (entries >= ENOUGH_IN_A_CROWD && registry.metrics.compaction_backlog.get() >= CROWDED)
            || self.deadline().is_some_and(|deadline| deadline <= instant)
            || document.has_expired_data(policy, now());
        if self.running.is_some() || (self.asked.0.is_empty() && (is_resting || !is_due)) {
            return;
        }

        static NEXT: AtomicU64 = AtomicU64::new(0);
        let (id, (replies, thorough)) =
            (NEXT.fetch_add(1, Ordering::Relaxed), std::mem::take(&mut self.asked));
        self.running = Some((id, replies));
        document.tidy_replicas(policy, now());
        let (job, handle, registry) =
            (document.job(policy, thorough, now()), registry.get(name), registry.clone());
        tokio::spawn(async move {
            let turn = registry.compactors.acquire().await;
            if handle.has_ended() {
                return;
            }
            let started = Instant::now();
            let outcome = tokio::task::spawn_blocking(move || Ok(job.run()?)).await;
            registry.metrics.compaction_seconds.observe(started.elapsed().as_secs_f64());
            drop(turn);
            let outcome = Box::new(outcome.unwrap_or_else(|bug| Err(bug.into())));
            handle.send(Command::Compacted { job: id, outcome, hold: handle.sole_hold().await }).await;
        });
    }

    /// Call once the job's batch is durable.
    pub fn finish(&mut self, outcome: Result<Report, Problem>, name: &DocName, registry: &Registry) {
        self.failed = outcome.is_err().then(Instant::now);
        self.growth = None;
        match &outcome {
            Err(error) => tracing::error!(document = %name, %error, "cannot compact"),
            Ok(report) => {
                if let Some(cause) = &report.dropped {
                    registry.metrics.dropped_plans.inc();
                    let message = "a bug in the compactor: its plan was dropped, and no data is lost";
                    tracing::error!(document = %name, cause, "{message}");
                }
                let (before, after) = (report.log_before.entries, report.log_after.entries);
                tracing::debug!(document = %name, t = report.t.0, before, after, "compacted");
                self.reports.push_back(report.clone());
                self.reports.drain(..self.reports.len().saturating_sub(REPORTS_KEPT));
            }
        }
        let replies = self.running.take().into_iter().flat_map(|(_, replies)| replies);
        replies.for_each(|reply| drop(reply.send(outcome.clone())));
    }

    pub fn abandon(self, problem: &Problem) {
        let replies = self.running.into_iter().flat_map(|(_, replies)| replies).chain(self.asked.0);
        replies.for_each(|reply| drop(reply.send(Err(problem.clone()))));
    }
}
