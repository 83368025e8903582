//! When a document is compacted. One job runs at a time, away from the owner, and comes back as a
//! request; the owner goes on sequencing meanwhile.
//!
//! A job that is due waits for a turn of whoever made most of the tail. A round then notes in storage that
//! it is running, so that if it brings the process down, the next run knows to leave it out.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::Poll;
use std::time::Duration;

use engine::archive::{Finished, Job, Report};
use engine::document::{Backlog, Document};
use engine::names::DocName;
use engine::problem::Problem;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::Instant;

use super::authors::Authors;
use super::command::{Request, Stage};
use super::{Command, Handle, Hold, Inbox, Owner, Reply, crowd};
use crate::runtime::budget::{Account, Lane, Turn, price};
use crate::runtime::context::{Context, Phase};
use crate::runtime::metrics::Share;
use crate::system::clock::now;
use crate::system::threads::free;

/// The tail is compacted once it has this much of anything, …
const ENOUGH: Backlog = Backlog { entries: 4096, bytes: 1 << 20, work: 1 << 23, memory: 16 << 20 };
/// … or has stopped growing for this long, or has waited this long.
const QUIET: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(30);
/// Past this, those who made much of the tail wait for its job.
const MUCH: Backlog = Backlog { entries: usize::MAX, bytes: u64::MAX, work: 1 << 25, memory: 64 << 20 };
/// Past one of these, all of a document's writers wait. That bounds what a tail takes, and what loading it does.
const TOO_MUCH: Backlog = Backlog { entries: 1 << 16, bytes: 128 << 20, work: 1 << 28, memory: u64::MAX };
/// A job of more steps than this leaves the short ones their threads.
const MOST_WORK_OF_A_SHORT_JOB: u64 = 1 << 22;
const AFTER_FAILURE: Duration = Duration::from_secs(30);
const REPORTS_KEPT: usize = 4;
/// Of a job that nobody asked for, since every document that is loaded has its reports.
const REASONS_KEPT: usize = 50;

#[derive(Default)]
pub(super) struct Compaction {
    progress: Progress,
    authors: Authors,
    asked: Asked,
    growth: Option<Growth>,
    failed: Option<Instant>,
    reports: VecDeque<Report>,
    reports_memory: u64,
}

#[derive(Default)]
enum Progress {
    #[default]
    Idle,
    Waiting {
        leave: BoxFuture<'static, Leave>,
        is_in_turn: bool,
    },
    Ready(Leave),
    /// The round in hand notes that it is running.
    Marked(Leave),
    Running {
        job: u64,
        replies: Vec<Reply<Report>>,
    },
}

/// What a job needs to start.
struct Leave {
    turn: Turn,
    place: Option<OwnedSemaphorePermit>,
    counted: Share,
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
    /// Whoever paid for loading the document pays for the tail that it came with.
    pub fn new(payer: Option<Arc<Account>>, document: &Document) -> Self {
        let mut compaction = Self::default();
        if let Some(payer) = payer {
            compaction.note_author(&payer, document.backlog().work, 0);
        }
        compaction
    }

    pub fn ask(&mut self, thorough: bool, reply: Reply<Report>) {
        self.asked.replies.push(reply);
        self.asked.thorough |= thorough;
    }

    pub fn note_author(&mut self, account: &Arc<Account>, work: u64, growth: u64) {
        self.authors.add(account, work, growth);
    }

    /// The latest since the document was loaded, oldest first.
    pub fn reports(&self) -> Vec<Report> {
        self.reports.iter().cloned().collect()
    }

    pub fn memory(&self) -> u64 {
        self.reports_memory
    }

    pub fn has_work_to_come(&self) -> bool {
        self.has_a_job() || self.deadline().is_some()
    }

    fn has_a_job(&self) -> bool {
        !matches!(self.progress, Progress::Idle)
    }

    /// Nobody waits for this without a job, since the job's end is what wakes the owner to look again.
    pub fn is_too_far_behind(&self, document: &Document, context: &Context) -> bool {
        self.has_a_job() && is_too_much(document.backlog(), context)
    }

    /// Whether this user's writes must wait for the job.
    pub fn holds_back(&self, account: &Account, document: &Document) -> bool {
        let backlog = document.backlog();
        self.has_a_job() && backlog.reaches(MUCH) && self.authors.has_made_much_of(account, backlog.work)
    }

    /// What returns once a job may start, and [`Compaction::holds_back`] for use meanwhile.
    pub fn watch(&mut self, document: &Document) -> (impl Future<Output = ()>, impl Fn(&Account) -> bool) {
        let backlog = Some(document.backlog()).filter(|backlog| self.has_a_job() && backlog.reaches(MUCH));
        let Self { progress, authors, .. } = self;
        let holds_back =
            move |account: &Account| backlog.is_some_and(|it| authors.has_made_much_of(account, it.work));
        (progress.ready(), holds_back)
    }

    /// When the tail will be due, if it stays as it is.
    pub fn deadline(&self) -> Option<Instant> {
        let growth = self.growth.filter(|_| !self.has_a_job())?;
        let due = (growth.first + LONGEST_WAIT).min(growth.last + QUIET);
        Some(self.failed.map_or(due, |failed| due.max(failed + AFTER_FAILURE)))
    }

    /// Call between rounds, when all of the document is durable.
    pub fn advance(&mut self, document: &mut Document, inbox: &Inbox, context: &Arc<Context>) {
        let instant = Instant::now();
        self.note_growth(document.backlog().entries, instant);
        // One user's debt must not keep an admin waiting, nor the document's other writers.
        let is_shared = || self.authors.payer().is_none_or(|payer| inbox.callers.has_any_but(payer));
        let holds_up_writers =
            is_too_much(document.backlog(), context) || crowd::waits_for_room(document, context);
        let is_urgent = !self.asked.replies.is_empty() || (holds_up_writers && is_shared());
        self.progress = match std::mem::take(&mut self.progress) {
            Progress::Idle if !self.asked.replies.is_empty() || self.is_due(document, context, instant) => {
                self.wait(!is_urgent, document, context)
            }
            Progress::Waiting { is_in_turn: true, .. } if is_urgent => self.wait(false, document, context),
            Progress::Marked(leave) => self.start(leave, document, inbox, context),
            unchanged => unchanged,
        };
    }

    fn wait(&self, is_in_turn: bool, document: &Document, context: &Arc<Context>) -> Progress {
        let payer = self.authors.payer().filter(|payer| payer.is_limited() && self.asked.replies.is_empty());
        let is_in_turn = is_in_turn && payer.is_some();
        let payer = payer.cloned().unwrap_or_else(|| context.accounts.unlimited());
        // Work takes a few times the memory of what it is done on, so one user has one such piece at a time.
        let is_large = document.memory() > context.settings.budgets.user_memory() / 2;
        let lane = if is_large { Lane::Writing } else { Lane::Compacting };
        let context = context.clone();
        let leave = async move {
            let turn = if is_in_turn { payer.turn(lane).await } else { payer.out_of_turn(lane) };
            let place = context.compactors.places.clone().acquire_owned().await.ok();
            Leave { turn, place, counted: Share::new(&context.compactors.marked, 1) }
        };
        Progress::Waiting { leave: leave.boxed(), is_in_turn }
    }

    /// Call before a round.
    pub fn mark_if_ready(&mut self, document: &mut Document) {
        self.progress.ready().now_or_never();
        self.progress = match std::mem::take(&mut self.progress) {
            Progress::Ready(leave) => {
                document.set_compacting(true);
                Progress::Marked(leave)
            }
            unchanged => unchanged,
        };
    }

    /// For the last round of an owner that is letting go. Its job will come to nothing.
    pub fn call_off(&mut self, document: &mut Document) {
        if matches!(self.progress, Progress::Marked(_) | Progress::Running { .. }) {
            document.set_compacting(false);
        }
    }

    fn start(
        &mut self,
        leave: Leave,
        document: &mut Document,
        inbox: &Inbox,
        context: &Arc<Context>,
    ) -> Progress {
        let Some(handle) = inbox.handle() else { return Progress::Idle };
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let id = NEXT.fetch_add(1, Ordering::Relaxed);
        let Asked { replies, thorough } = std::mem::take(&mut self.asked);
        let policy = &context.settings.policy;
        document.tidy_replicas(policy, now());
        let job = document.job(policy, thorough, now());
        tokio::spawn(run(id, job, leave, !replies.is_empty(), handle, context.clone()));
        Progress::Running { job: id, replies }
    }

    fn note_growth(&mut self, entries: usize, instant: Instant) {
        self.growth = match self.growth {
            _ if entries == 0 => None,
            None => Some(Growth { first: instant, last: instant, entries }),
            Some(growth) if entries > growth.entries => Some(Growth { last: instant, entries, ..growth }),
            Some(growth) => Some(Growth { entries, ..growth }),
        };
    }

    fn is_due(&mut self, document: &Document, context: &Context, instant: Instant) -> bool {
        if !context.is_serving() {
            self.growth = None;
            return false;
        }
        if self.failed.is_some_and(|failed| instant < failed + AFTER_FAILURE) {
            return false;
        }
        let backlog = document.backlog();
        backlog.reaches(ENOUGH)
            || crowd::is_next(document, context)
            || self.deadline().is_some_and(|deadline| deadline <= instant)
            || document.has_expired_data(&context.settings.policy, now())
            || document.last_job_never_ended()
    }

    /// Call once the job's batch is durable.
    fn finish(&mut self, outcome: Result<Report, Problem>, name: &DocName, context: &Context) {
        self.failed = outcome.is_err().then(Instant::now);
        self.growth = None;
        match &outcome {
            Err(_) if !context.is_serving() => {}
            Err(error) => tracing::error!(document = %name, %error, "cannot compact"),
            Ok(report) => {
                log(report, name, context);
                let is_asked =
                    matches!(&self.progress, Progress::Running { replies, .. } if !replies.is_empty());
                self.reports.push_back(if is_asked { report.clone() } else { report.abridged(REASONS_KEPT) });
                self.reports.drain(..self.reports.len().saturating_sub(REPORTS_KEPT));
                self.reports_memory = self.reports.iter().map(Report::memory).sum();
            }
        }
        for reply in self.take_replies() {
            reply.answer(outcome.clone());
        }
    }

    fn take_replies(&mut self) -> Vec<Reply<Report>> {
        match std::mem::take(&mut self.progress) {
            Progress::Running { replies, .. } => replies,
            _ => Vec::new(),
        }
    }

    pub fn abandon(&mut self, problem: &Problem) {
        for reply in self.take_replies().into_iter().chain(self.asked.replies.drain(..)) {
            reply.refuse(problem);
        }
    }
}

impl Progress {
    /// Returns once it is ready. It is safe to cancel.
    async fn ready(&mut self) {
        poll_fn(|context| {
            let Self::Waiting { leave, .. } = self else { return Poll::Pending };
            leave.poll_unpin(context).map(|leave| *self = Self::Ready(leave))
        })
        .await;
    }
}

fn is_too_much(backlog: Backlog, context: &Context) -> bool {
    let most_memory = context.settings.budgets.document_memory().max(2 * MUCH.memory);
    backlog.reaches(Backlog { memory: most_memory, ..TOO_MUCH })
}

fn log(report: &Report, name: &DocName, context: &Context) {
    if let Some(cause) = &report.dropped {
        context.metrics.dropped_plans.inc();
        let message = "a bug in the compactor: its plan was dropped, and no data is lost";
        tracing::error!(document = %name, cause, "{message}");
    }
    if let Some(cause) = &report.left_out {
        context.metrics.left_out_jobs.inc();
        let message =
            "a compaction was left out: its entries are kept as they were written, and no data is lost";
        tracing::warn!(document = %name, cause, "{message}");
    }
    let before = report.log_before.entries;
    let after = report.log_after.entries;
    tracing::debug!(document = %name, t = report.t.0, before, after, "compacted");
}

async fn run(id: u64, job: Job, leave: Leave, is_asked: bool, handle: Arc<Handle>, context: Arc<Context>) {
    let Leave { turn, mut place, counted } = leave;
    let compactors = &context.compactors;
    let is_long = job.work() > MOST_WORK_OF_A_SHORT_JOB;
    place.take_if(|_| is_long);
    let work = async {
        let _thread = if is_long { &compactors.long } else { &compactors.short }.acquire().await;
        drop(place);
        if handle.has_ended() {
            return Err(Problem::moved());
        }
        let started = Instant::now();
        let payer = turn.account.clone();
        let finished = turn.run(|| job.run()).await??;
        payer.charge_long(price::to_store(finished.batch.bytes()));
        context.metrics.compaction_seconds.observe(started.elapsed().as_secs_f64());
        Ok(finished)
    };
    let outcome = tokio::select! {
        outcome = work => outcome,
        // So that an orderly stop is not taken for a crash.
        () = context.reaches(Phase::Draining), if !is_asked => Err(Problem::stopping()),
    };

    let hold = handle.sole_hold().await;
    let commit = move |owner: &mut Owner| commit(owner, id, outcome, hold, counted);
    handle.send(Command::Request(Request::unanswered(Stage::BeforeCommit, commit))).await;
}

/// Adds the job's batch to the round, and takes in its archive once that is durable.
fn commit(owner: &mut Owner, id: u64, outcome: Result<Finished, Problem>, hold: Hold, counted: Share) {
    // It may have been planned on a document that has since been erased or loaded again.
    if !matches!(owner.compaction.progress, Progress::Running { job, .. } if job == id) {
        return;
    }
    owner.document.set_compacting(false);
    let outcome = outcome.map(|Finished { archive, batch, report }| {
        owner.round.batch.append(batch);
        (archive, report)
    });
    owner.round.after_commit.push(Request::unanswered(Stage::AfterCommit, move |owner| {
        let report = outcome.map(|(archive, report)| {
            let before = owner.document.backlog().work;
            free(owner.document.archived(archive), owner.footprint.bytes());
            owner.compaction.authors.shrink(before, owner.document.backlog().work);
            report
        });
        drop((hold, counted));
        owner.compaction.finish(report, &owner.records.document, &owner.context);
    }));
}
