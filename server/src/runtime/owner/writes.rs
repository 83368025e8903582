//! Where and when updates run.
//!
//! Each is first tried here, on a thread that all documents share, with a small allowance. If that runs
//! out, the update and all that its user sends after it wait for one of that user's turns. Then the owner
//! moves to another thread for a slice of them. Other users' updates go on between the slices.

use std::collections::{HashMap, VecDeque};
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

use barql::Meter;
use compactor::Timestamp;
use engine::automata::Desk;
use engine::document::Submission;
use engine::names::Subscriber;
use engine::problem::{Code, Problem};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use super::command::{Advancing, Post};
use super::crowd::is_crowded;
use super::{Owner, Reply};
use crate::runtime::budget::{Account, Credit, Lane, Turn, price};
use crate::system::clock::now;
use crate::system::threads::block_if;

/// The steps that one frame or request may take on a shared thread, which is under a millisecond.
const QUICK: u64 = 8192;
/// A larger one is not even tried there, since just dropping it could take longer.
const MOST_QUICK_BYTES: usize = 32 << 10;
/// A slice ends with the update that takes it past this many.
const SLICE: u64 = 1 << 20;

pub(super) enum Write {
    Submit { subscriber: Subscriber, submission: Submission, credit: Credit },
    Post(Post),
    Advance(Box<Advancing>),
}

impl Write {
    fn credit(&self) -> &Credit {
        match self {
            Self::Submit { credit, .. } | Self::Post(Post { credit, .. }) => credit,
            Self::Advance(advancing) => &advancing.credit,
        }
    }

    fn account(&self) -> &Arc<Account> {
        &self.credit().account
    }
}

/// The writes that wait for a turn.
#[derive(Default)]
pub(super) struct Deferred {
    /// In the order in which they are offered a slice.
    queues: VecDeque<Queue>,
    subscribers: HashMap<Subscriber, Behind>,
    /// They are answered once there are no queues.
    pub settling: Vec<Reply<()>>,
}

struct Queue {
    account: Arc<Account>,
    writes: VecDeque<Write>,
    turn: Option<BoxFuture<'static, Turn>>,
}

/// What a subscriber has sent after updates that are waiting, and that must not overtake them.
#[derive(Default)]
pub(super) struct Behind {
    submissions: usize,
    pub presence: Option<Option<Arc<str>>>,
    /// With whether to forget the replica.
    pub close: Option<bool>,
}

impl Deferred {
    pub fn is_empty(&self) -> bool {
        self.queues.is_empty()
    }

    pub fn behind(&mut self, subscriber: Subscriber) -> Option<&mut Behind> {
        self.subscribers.get_mut(&subscriber)
    }

    fn position(&self, account: &Arc<Account>) -> Option<usize> {
        self.queues.iter().position(|queue| Arc::ptr_eq(&queue.account, account))
    }

    fn push(&mut self, write: Write) {
        if let Write::Submit { subscriber, .. } = &write {
            self.subscribers.entry(*subscriber).or_default().submissions += 1;
        }
        match self.position(write.account()) {
            Some(index) => self.queues[index].writes.push_back(write),
            None => {
                let account = write.account().clone();
                self.queues.push_back(Queue { account, writes: [write].into(), turn: None });
            }
        }
    }

    /// The first turn of any user who is not `held_back`. It is safe to cancel.
    pub async fn next_turn(&mut self, is_held_back: impl Fn(&Account) -> bool) -> Turn {
        poll_fn(|context| {
            for Queue { account, turn, .. } in &mut self.queues {
                if is_held_back(account) {
                    *turn = None;
                    continue;
                }
                let waiting = turn.get_or_insert_with(|| account.clone().turn(Lane::Writing).boxed());
                if let Poll::Ready(ready) = waiting.poll_unpin(context) {
                    *turn = None;
                    return Poll::Ready(ready);
                }
            }
            Poll::Pending
        })
        .await
    }

    /// Replicas send theirs again when they have opened the document again.
    pub fn abandon(&mut self, problem: &Problem) {
        for write in self.queues.drain(..).flat_map(|queue| queue.writes) {
            match write {
                Write::Submit { .. } => {}
                Write::Post(post) => post.reply.refuse(problem),
                Write::Advance(advancing) => advancing.reply.refuse(problem),
            }
        }
        for reply in self.settling.drain(..) {
            reply.refuse(problem);
        }
    }
}

impl Owner {
    /// Returns the steps that it took here.
    pub(super) fn take_write(&mut self, write: Write) -> u64 {
        let account = write.account().clone();
        let mut meter = Meter::allowing(QUICK);
        let must_wait = write.credit().bytes > MOST_QUICK_BYTES
            || account.has_overrun()
            // Or the jobs that this user cannot pay for would pile up until everyone had to wait.
            || (is_crowded(&self.context) && account.is_in_debt())
            || self.deferred.position(&account).is_some()
            || self.compaction.holds_back(&account, &self.document);
        let price = price::ROUND + price::to_store(write.credit().bytes as u64);
        let rest =
            if must_wait { Some(write) } else { account.quickly(|| self.write(write, &mut meter, QUICK)) };
        match rest {
            Some(rest) => self.deferred.push(rest),
            None => account.charge_quick(price),
        }
        meter.work().min(QUICK)
    }

    /// Runs some of a user's waiting writes. This takes long.
    pub(super) fn run_slice(&mut self, account: &Arc<Account>) {
        let Some(mut queue) = self.deferred.position(account).and_then(|at| self.deferred.queues.remove(at))
        else {
            return;
        };
        let mut meter = Meter::default();
        while meter.work() < SLICE
            && let Some(write) = queue.writes.pop_front()
        {
            // Frames with nothing in them must end a slice too.
            drop(meter.charge(QUICK / 8));
            let subscriber = match write {
                Write::Submit { subscriber, .. } => Some(subscriber),
                // A socket's documents are closed when they outgrow its user's budget. A request has none.
                Write::Post(post) if !account.may_load() && self.footprint.is_one_too_many() => {
                    post.reply.refuse(&account.out_of_memory());
                    continue;
                }
                Write::Post(_) | Write::Advance(_) => None,
            };
            match (self.write(write, &mut meter, SLICE), subscriber) {
                (Some(rest), _) => queue.writes.push_front(rest),
                (None, Some(subscriber)) => self.take_what_was_behind(subscriber),
                (None, None) => {}
            }
        }
        if !queue.writes.is_empty() {
            self.deferred.queues.push_back(queue);
        }
    }

    fn take_what_was_behind(&mut self, subscriber: Subscriber) {
        let Some(behind) = self.deferred.subscribers.get_mut(&subscriber) else { return };
        behind.submissions -= 1;
        if behind.submissions == 0
            && let Some(Behind { presence, close, .. }) = self.deferred.subscribers.remove(&subscriber)
        {
            if let Some(state) = presence {
                self.audience.set_presence(&mut self.document, subscriber, state);
            }
            if let Some(forget) = close {
                self.audience.remove(&mut self.document, subscriber, forget);
            }
        }
    }

    /// Gives back what is left of it when the meter is spent, or has counted `enough`.
    fn write(&mut self, write: Write, meter: &mut Meter, enough: u64) -> Option<Write> {
        let account = write.account().clone();
        let work_before = self.document.unconfirmed_work();
        let memory_before = self.document.state().memory();
        let rest = match write {
            Write::Submit { subscriber, mut submission, credit } => {
                self.document.submit(subscriber, &mut submission, now(), meter, enough);
                self.round.authors.push(subscriber);
                account.charge_quick(price::to_store_a_record(self.document.record_of(subscriber)));
                (!submission.updates.is_empty()).then_some(Write::Submit { subscriber, submission, credit })
            }
            Write::Post(post) => self.post(post, meter).map(Write::Post),
            Write::Advance(advancing) => self.advance(advancing, meter, enough).map(Write::Advance),
        };
        let growth = self.document.state().memory().saturating_sub(memory_before);
        self.compaction.note_author(&account, self.document.unconfirmed_work() - work_before, growth);
        rest
    }

    fn post(&mut self, post: Post, meter: &mut Meter) -> Option<Post> {
        let permit = self.document.permit_for(&post.pass);
        let answer = match self.earlier_answer(&post) {
            Some(answer) => answer,
            None => {
                let answer = match &permit {
                    Ok(permit) => self.document.post(&post.proposal, permit, now(), meter),
                    Err(problem) => Some(Err(problem.clone())),
                };
                let Some(answer) = answer else { return Some(post) };
                self.issue_receipt(&post, &answer);
                answer
            }
        };
        let mask = permit.ok().and_then(|permit| permit.mask);
        self.round
            .answer_once_durable(post.reply, answer.map(|t| self.document.revision_at(t, mask.as_deref())));
        None
    }

    fn advance(
        &mut self,
        mut advancing: Box<Advancing>,
        meter: &mut Meter,
        enough: u64,
    ) -> Option<Box<Advancing>> {
        let Self { host, document, round, .. } = self;
        let Advancing { shift, advance, tally, .. } = &mut *advancing;
        let mut desk = Desk { document, batch: &mut round.batch, tally };
        let taken = advance.take().map_or(Ok(()), |advance| host.take(shift, advance, &mut desk));
        if taken.is_ok() && !host.post(shift, &mut desk, now(), meter, enough) {
            return Some(advancing);
        }
        let Advancing { reply, tally, .. } = *advancing;
        round.answer_once_durable(reply, taken.map(|()| tally));
        None
    }

    fn earlier_answer(&self, post: &Post) -> Option<Result<Timestamp, Problem>> {
        let ticket = post.ticket.as_ref()?;
        let stored = block_if(true, || ticket.find(&self.records));
        let receipt = stored.map(|stored| self.round.receipts.get(ticket).cloned().or(stored)).transpose()?;
        Some(
            receipt.map_err(Problem::from).and_then(|it| it.answer_again(post.proposal.change.fingerprint())),
        )
    }

    /// A request that its role forbids, or whose headers' conditions do not hold, leaves nothing behind.
    fn issue_receipt(&mut self, post: &Post, answer: &Result<Timestamp, Problem>) {
        let is_turned_away =
            answer.as_ref().is_err_and(|it| it.code == Code::Forbidden || it.detail.is_of_a_header);
        if let Some(ticket) = post.ticket.as_ref().filter(|_| !is_turned_away) {
            let fingerprint = post.proposal.change.fingerprint();
            let receipt = ticket.issue(fingerprint, answer.clone(), now(), &mut self.round.batch);
            self.round.receipts.insert(ticket.clone(), receipt);
        }
    }
}
