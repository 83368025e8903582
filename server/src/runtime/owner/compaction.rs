//! When a document is compacted. One job runs at a time, away from the owner, and comes back as a
//! request; the owner goes on sequencing meanwhile.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use engine::archive::{Finished, Job, Report};
use engine::document::{Backlog, Document};
use engine::names::DocName;
use engine::problem::Problem;
use tokio::time::Instant;

use super::command::{Request, Stage};
use super::{Command, Handle, Hold, Inbox, Owner, Reply};
use crate::runtime::context::Context;
use crate::system::clock::now;
use crate::system::threads::unblock;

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
    running: Option<Running>,
    asked: Asked,
    growth: Option<Growth>,
    failed: Option<Instant>,
    pub reports: VecDeque<Report>,
}

struct Running {
    job: u64,
    replies: Vec<Reply<Report>>,
}

/// Those who wait for the next job.
#[derive(Default)]
struct Asked {
    replies: Vec<Reply<Report>>,
    thorough: bool,
}

/// Of the tail, since the last job.
#[derive(Clone, Copy)]
struct Growth {
    first: Instant,
    last: Instant,
    entries: usize,
}

impl Compaction {
    pub fn ask(&mut self, thorough: bool, reply: Reply<Report>) {
        self.asked.replies.push(reply);
        self.asked.thorough |= thorough;
    }

    /// Never without a job running, whose end wakes the owner to look again.
    pub fn is_too_far_behind(&self, document: &Document, context: &Context) -> bool {
        let Backlog { entries, bytes } = document.backlog();
        let is_crowded =
            entries >= ENOUGH_IN_A_CROWD && context.metrics.compaction_backlog.get() >= MOST_IN_ALL;
        self.running.is_some() && (entries >= MOST_ENTRIES || bytes >= MOST_BYTES || is_crowded)
    }

    /// When the tail will be due, if it stays as it is.
    pub fn deadline(&self) -> Option<Instant> {
        let growth = self.growth.filter(|_| self.running.is_none())?;
        let due = (growth.first + LONGEST_WAIT).min(growth.last + QUIET);
        Some(self.failed.map_or(due, |failed| due.max(failed + AFTER_FAILURE)))
    }

    /// Call between rounds, when all of the document is durable.
    pub fn start_if_due(&mut self, document: &mut Document, inbox: &Inbox, context: &Arc<Context>) {
        let instant = Instant::now();
        self.note_growth(document.backlog().entries, instant);
        if self.running.is_some()
            || (self.asked.replies.is_empty() && !self.is_due(document, context, instant))
        {
            return;
        }
        let Some(handle) = inbox.handle() else { return };

        static NEXT: AtomicU64 = AtomicU64::new(0);
        let id = NEXT.fetch_add(1, Ordering::Relaxed);
        let Asked { replies, thorough } = std::mem::take(&mut self.asked);
        self.running = Some(Running { job: id, replies });
        let policy = &context.settings.policy;
        document.tidy_replicas(policy, now());
        tokio::spawn(run(id, document.job(policy, thorough, now()), handle, context.clone()));
    }

    fn note_growth(&mut self, entries: usize, instant: Instant) {
        self.growth = match self.growth {
            _ if entries == 0 => None,
            None => Some(Growth { first: instant, last: instant, entries }),
            Some(growth) if entries > growth.entries => Some(Growth { last: instant, entries, ..growth }),
            Some(growth) => Some(Growth { entries, ..growth }),
        };
    }

    fn is_due(&self, document: &Document, context: &Context, instant: Instant) -> bool {
        if self.failed.is_some_and(|failed| instant < failed + AFTER_FAILURE) {
            return false;
        }
        let Backlog { entries, bytes } = document.backlog();
        entries >= ENOUGH_ENTRIES
            || bytes >= ENOUGH_BYTES
            || (entries >= ENOUGH_IN_A_CROWD && context.metrics.compaction_backlog.get() >= CROWDED)
            || self.deadline().is_some_and(|deadline| deadline <= instant)
            || document.has_expired_data(&context.settings.policy, now())
    }

    /// Call once the job's batch is durable.
    fn finish(&mut self, outcome: Result<Report, Problem>, name: &DocName, context: &Context) {
        self.failed = outcome.is_err().then(Instant::now);
        self.growth = None;
        match &outcome {
            Err(error) => tracing::error!(document = %name, %error, "cannot compact"),
            Ok(report) => {
                if let Some(cause) = &report.dropped {
                    context.metrics.dropped_plans.inc();
                    let message = "a bug in the compactor: its plan was dropped, and no data is lost";
                    tracing::error!(document = %name, cause, "{message}");
                }
                let before = report.log_before.entries;
                let after = report.log_after.entries;
                tracing::debug!(document = %name, t = report.t.0, before, after, "compacted");
                self.reports.push_back(report.clone());
                self.reports.drain(..self.reports.len().saturating_sub(REPORTS_KEPT));
            }
        }
        for reply in self.running.take().into_iter().flat_map(|running| running.replies) {
            reply.answer(outcome.clone());
        }
    }

    pub fn abandon(self, problem: &Problem) {
        for reply in self.running.into_iter().flat_map(|running| running.replies).chain(self.asked.replies) {
            reply.refuse(problem);
        }
    }
}

async fn run(id: u64, job: Job, handle: Arc<Handle>, context: Arc<Context>) {
    let turn = context.compactors.acquire().await;
    if handle.has_ended() {
        return;
    }
    let started = Instant::now();
    let outcome = unblock(|| job.run()).await;
    context.metrics.compaction_seconds.observe(started.elapsed().as_secs_f64());
    drop(turn);

    let hold = handle.sole_hold().await;
    let commit = Request::unanswered(Stage::BeforeCommit, move |owner| commit(owner, id, outcome, hold));
    handle.send(Command::Request(commit)).await;
}

/// Adds the job's batch to the round, and takes in its archive once that is durable.
fn commit(owner: &mut Owner, id: u64, outcome: Result<Finished, Problem>, hold: Hold) {
    // It may have been planned on a document that has since been erased or loaded again.
    if owner.compaction.running.as_ref().is_none_or(|running| running.job != id) {
        return;
    }
    let outcome = outcome.map(|Finished { archive, batch, report }| {
        owner.round.batch.append(batch);
        (archive, report)
    });
    owner.round.after_commit.push(Request::unanswered(Stage::AfterCommit, move |owner| {
        let report = outcome.map(|(archive, report)| {
            owner.document.archived(archive);
            report
        });
        drop(hold);
        owner.compaction.finish(report, &owner.records.document, &owner.context);
    }));
}
