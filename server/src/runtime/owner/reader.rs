//! One subscription's end, as the owner sees it.
//!
//! Most frames go straight to its socket's outbox. One that takes work to build waits in the reader's own
//! queue for a turn of its user's, and later ones wait behind it. So neither the owner nor any other reader
//! waits for that work, or for that user's budget.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use barql::Program;
use engine::access::Pass;
use engine::frames::{Broadcast, Channel};
use engine::problem::Problem;
use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::timeout;

use super::{Framing, Hold};
use crate::runtime::budget::{Account, Held, Holding, Lane, Turn};
use crate::runtime::outbox::{Outbox, Outgoing};
use crate::system::threads::free;

/// What a subscription takes, in its socket and in its document.
const OVERHEAD: u64 = 2 << 10;
/// A queue takes anything while it keeps less than this in memory.
const FULL_AT_BYTES: u64 = 32 << 20;
/// Work that waits keeps an old state in memory, so it does not wait for long.
const PATIENCE: Duration = Duration::from_secs(5);

pub struct Reader {
    pub outbox: Outbox,
    /// Its number in the outbox.
    pub channel: Channel,
    pub framing: Framing,
    pub pass: Pass,
    pub account: Arc<Account>,
    queue: Mutex<Queue>,
    _held: Holding,
}

#[derive(Default)]
struct Queue {
    items: VecDeque<Item>,
    bytes: u64,
    /// Whether a task is working through them.
    is_busy: bool,
    is_closed: bool,
}

enum Item {
    Ready(Outgoing),
    Work(Work),
    /// It is dropped once all before it is in the outbox.
    Marker(#[expect(dead_code, reason = "it is only held")] Arc<dyn Send + Sync>),
}

/// A frame that has yet to be built.
pub(super) struct Work {
    pub build: Box<dyn FnOnce() -> Result<Outgoing, Problem> + Send>,
    /// What building it needs, if that reads storage.
    pub hold: Option<Hold>,
    /// What it keeps in memory.
    pub bytes: u64,
}

impl Reader {
    /// Fails if its user has no room for it, and for the `view` that it is to follow.
    pub fn new(
        outbox: Outbox,
        channel: Channel,
        framing: Framing,
        pass: Pass,
        account: Arc<Account>,
        view: Option<&Program>,
    ) -> Result<Arc<Self>, Problem> {
        let _held = account
            .hold(Held::Extra, OVERHEAD + pass.claims().memory() + view.map_or(0, memory_of_a_view))?;
        Ok(Arc::new(Self { outbox, channel, framing, pass, account, queue: Mutex::default(), _held }))
    }

    /// Returns whether it has room for another frame. One that is too far behind is closed, and its client opens
    /// the document again once it gets that far.
    pub fn keep_if_room(&self) -> bool {
        let is_full = self.outbox.is_full() || self.queue.lock().bytes >= FULL_AT_BYTES;
        if is_full {
            self.outbox.count_a_slow_reader();
            self.close(None);
        }
        !is_full
    }

    /// Whether frames for it must go through [`Reader::send`], and not straight to its outbox.
    pub(super) fn is_behind(&self) -> bool {
        let queue = self.queue.lock();
        queue.is_busy || queue.is_closed
    }

    pub(super) fn send(&self, frame: Outgoing) {
        let mut queue = self.queue.lock();
        match queue.is_busy {
            _ if queue.is_closed => {}
            true => queue.push(Item::Ready(frame)),
            false => self.outbox.push(frame),
        }
    }

    pub(super) fn send_broadcast(&self, broadcast: Broadcast) {
        self.send(Outgoing::Broadcast { channel: self.channel, broadcast });
    }

    /// `build` keeps `bytes` in memory until it has run.
    pub(super) fn broadcast_later(
        self: &Arc<Self>,
        bytes: u64,
        build: impl FnOnce() -> Broadcast + Send + 'static,
    ) {
        let channel = self.channel;
        let build = Box::new(move || Ok(Outgoing::Broadcast { channel, broadcast: build() }));
        self.send_later(Work { build, hold: None, bytes });
    }

    pub(super) fn send_later(self: &Arc<Self>, work: Work) {
        let mut queue = self.queue.lock();
        if !queue.is_closed {
            queue.push(Item::Work(work));
            if !std::mem::replace(&mut queue.is_busy, true) {
                tokio::spawn(self.clone().work_through());
            }
        }
    }

    /// Keeps `marker` until all that has been sent is in the outbox.
    pub(super) fn keep_until_sent(&self, marker: Arc<dyn Send + Sync>) {
        let mut queue = self.queue.lock();
        if queue.is_busy {
            queue.push(Item::Marker(marker));
        }
    }

    /// With no problem, its client opens the document again at once.
    pub fn close(&self, problem: Option<Problem>) {
        if self.cancel() {
            let problem = problem.and_then(Problem::unless_moved);
            self.outbox.push(Outgoing::Closed { channel: self.channel, problem });
        }
    }

    /// The same, after all that it has been sent.
    pub(super) fn close_in_turn(&self, problem: Option<Problem>) {
        self.send(Outgoing::Closed { channel: self.channel, problem });
    }

    /// Sends it nothing more. Returns whether it was open.
    pub(super) fn cancel(&self) -> bool {
        let mut queue = self.queue.lock();
        let before = std::mem::replace(&mut *queue, Queue { is_closed: true, ..Queue::default() });
        let was_open = !before.is_closed;
        free(before.items, if before.is_busy { u64::MAX } else { 0 });
        was_open
    }

    async fn work_through(self: Arc<Self>) {
        while let Some(work) = self.next_work() {
            match self.build(work).await {
                Ok(frame) => {
                    if !self.queue.lock().is_closed {
                        self.outbox.push(frame);
                    }
                }
                Err(problem) => self.close(Some(problem)),
            }
        }
    }

    /// Passes on what is ready, up to the next work.
    fn next_work(&self) -> Option<Work> {
        let mut queue = self.queue.lock();
        while let Some(item) = queue.items.pop_front() {
            queue.bytes -= item.bytes();
            match item {
                Item::Ready(frame) => self.outbox.push(frame),
                Item::Work(work) => return Some(work),
                Item::Marker(_) => {}
            }
        }
        queue.items = VecDeque::new();
        queue.is_busy = false;
        None
    }

    async fn build(&self, Work { build, mut hold, .. }: Work) -> Result<Outgoing, Problem> {
        let (turn, place) = match self.leave_to_build(&mut hold).await {
            Ok(leave) => leave,
            Err(problem) => {
                free(build, u64::MAX);
                return Err(problem);
            }
        };
        let built = turn.run(move || {
            let frame = build();
            drop(hold);
            frame
        });
        Ok(built.await??.with_place(place))
    }

    async fn leave_to_build(
        &self,
        hold: &mut Option<Hold>,
    ) -> Result<(Turn, Option<OwnedSemaphorePermit>), Problem> {
        let mut turn = self.account.clone().turn(Lane::Reading).boxed();
        let turn = match (&mut turn).now_or_never() {
            Some(turn) => turn,
            None => {
                // A job would wait for the hold, and other readers behind the job.
                let released = hold.take().map(Hold::release);
                let turn = timeout(PATIENCE, turn).await.map_err(|_| self.account.out_of_time())?;
                if let Some(released) = released {
                    *hold = Some(released.take_again().await.ok_or_else(Problem::moved)?);
                }
                turn
            }
        };
        let place = self.outbox.place_for_a_large_frame().await;
        let is_closed = self.queue.lock().is_closed;
        if is_closed || !self.keep_if_room() { Err(Problem::moved()) } else { Ok((turn, place)) }
    }
}

/// Before it has a value: its task, and its program along with what is worked out from that.
pub(super) fn memory_of_a_view(program: &Program) -> u64 {
    (4 << 10) + 4 * program.memory()
}

impl Queue {
    fn push(&mut self, item: Item) {
        self.bytes += item.bytes();
        self.items.push_back(item);
    }
}

impl Item {
    fn bytes(&self) -> u64 {
        match self {
            Self::Ready(frame) => frame.bytes() as u64,
            Self::Work(work) => 256 + work.bytes,
            Self::Marker(_) => 0,
        }
    }
}
