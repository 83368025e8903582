//! One user's time, in two buckets.
//!
//! *Quick* work runs on the threads that all documents share, so only a few milliseconds of it may come
//! at once, and the user's sockets and requests are paced to that. *Long* work runs on other threads, one
//! piece at a time in each of the user's lanes.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use engine::problem::Problem;
use prometheus_client::metrics::counter::Counter;
use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;

use super::bucket::Bucket;
use super::{Held, Holding, Ledger};
use crate::settings::Budgets;
use crate::system::threads::{block_if, timed};

/// How long a whole burst takes to pay off.
const QUICK_WINDOW: Duration = Duration::from_millis(20);
const LONG_WINDOW: Duration = Duration::from_secs(10);
/// The bytes of JSON that may wait to be sequenced. As programs, they may take thirty times that.
const CREDIT: u32 = 2 << 20;
const UPLOADS: usize = 4;
const BETWEEN_WARNINGS: Duration = Duration::from_secs(60);

pub(super) const OUT_OF_TIME: &str = "this user has had as much work done as the server's `user_cpu` allows";

/// What is charged for work that cannot be measured where it is done, in the kernel or in a library.
pub mod price {
    use std::time::Duration;

    pub const FRAME_IN: Duration = Duration::from_micros(20);
    pub const FRAME_OUT: Duration = Duration::from_micros(10);
    pub const CONNECTION: Duration = Duration::from_micros(100);
    /// Opening a channel, and closing it.
    pub const OPEN: Duration = Duration::from_micros(40);
    pub const REQUEST: Duration = Duration::from_micros(60);
    /// A write's share of its round's commit.
    pub const ROUND: Duration = Duration::from_micros(40);
    /// Handing work to another thread, and taking it back.
    pub const HAND_OFF: Duration = Duration::from_micros(20);
    /// Starting a document's task, and ending it.
    pub const LOAD: Duration = Duration::from_micros(100);

    pub fn to_copy(bytes: usize) -> Duration {
        Duration::from_nanos(2 * bytes as u64)
    }

    /// The disk is shared too, and an entry is written to it several times.
    pub fn to_store(bytes: u64) -> Duration {
        Duration::from_nanos(50 * bytes)
    }

    /// A replica's record is written whole whenever it changes, but only once. `memory` is what it takes.
    pub fn to_store_a_record(memory: u64) -> Duration {
        Duration::from_nanos(8 * memory)
    }

    /// Everyone in the document is sent it, whether they like it or not.
    pub fn to_show(bytes: usize) -> Duration {
        Duration::from_nanos(200 * bytes as u64)
    }
}

/// What the accounts of one server share.
pub(super) struct Shared {
    pub budgets: Budgets,
    pub ledger: Arc<Ledger>,
    pub reading_threads: Semaphore,
    pub overloads: Counter,
}

pub struct Account {
    /// Without one it has no budget.
    user: Option<Arc<str>>,
    pub(super) shared: Arc<Shared>,
    quick: Bucket,
    pub(super) long: Bucket,
    /// Those who wait for the quick bucket.
    queue: Mutex<()>,
    /// By [`Lane`](super::Lane).
    pub(super) lanes: [Arc<Semaphore>; 3],
    credit: Arc<Semaphore>,
    uploads: Arc<Semaphore>,
    /// By [`Held`](super::Held).
    pub(super) held: [AtomicU64; 4],
    pub(super) holdings_of_frames: AtomicU64,
    last_warning: parking_lot::Mutex<Option<Instant>>,
}

/// Held by updates until they have been sequenced.
pub struct Credit {
    pub account: Arc<Account>,
    /// Of their JSON.
    pub bytes: usize,
    _permit: Option<OwnedSemaphorePermit>,
    _held: Option<Holding>,
}

/// Held while something large is read in.
pub struct Upload {
    _permit: Option<OwnedSemaphorePermit>,
}

impl Account {
    pub(super) fn new(user: Option<Arc<str>>, shared: Arc<Shared>) -> Self {
        let cores = shared.budgets.user_cpu;
        Self {
            user,
            quick: Bucket::new(cores / 2.0, QUICK_WINDOW),
            long: Bucket::new(cores, LONG_WINDOW),
            queue: Mutex::default(),
            lanes: std::array::from_fn(|_| Semaphore::new(cores.ceil() as usize).into()),
            credit: Semaphore::new(CREDIT as usize).into(),
            uploads: Semaphore::new(UPLOADS).into(),
            held: Default::default(),
            holdings_of_frames: AtomicU64::default(),
            last_warning: Default::default(),
            shared,
        }
    }

    /// Whose budget it is, if it has one.
    pub fn user(&self) -> Option<&Arc<str>> {
        self.user.as_ref()
    }

    pub fn is_limited(&self) -> bool {
        self.user.is_some()
    }

    pub(super) fn owes_anything(&self) -> bool {
        let now = Instant::now();
        self.quick.spent(now) + self.long.spent(now) > 0.0
    }

    /// Logs why this user is being held back, unless it has done so lately.
    pub(super) fn warn(&self, cause: &str) {
        let mut last = self.last_warning.lock();
        if self.is_limited() && last.is_none_or(|last| last.elapsed() >= BETWEEN_WARNINGS) {
            *last = Some(Instant::now());
            tracing::warn!(user = self.user.as_deref(), cause, "a user is being held back");
        }
    }

    /// Waits until the user may have more quick work done, and charges for some.
    pub async fn pace(&self, price: Duration) {
        if self.is_limited() {
            let _first = self.queue.lock().await;
            self.quick.out_of_debt().await;
            self.charge_quick(price);
        }
    }

    /// Whether the user has spent half of either burst, and so is being held to their budget or soon will be.
    pub fn is_strained(&self) -> bool {
        let now = Instant::now();
        self.is_limited() && self.quick.spent(now).max(self.long.spent(now)) > 0.5
    }

    /// Whether more was let in than pacing knew of. Until that is paid off, even quick work goes as long work.
    pub fn has_overrun(&self) -> bool {
        self.is_limited() && self.quick.spent(Instant::now()) > 2.0
    }

    pub fn charge_quick(&self, time: Duration) {
        if self.is_limited() {
            self.quick.charge(time, Instant::now());
        }
    }

    pub fn charge_long(&self, time: Duration) {
        if self.is_limited() {
            self.long.charge(time, Instant::now());
        }
    }

    /// Does quick work here, and charges what it took.
    pub fn quickly<T>(&self, work: impl FnOnce() -> T) -> T {
        if !self.is_limited() {
            return work();
        }
        let (result, time) = timed(work);
        self.charge_quick(time);
        result
    }

    /// The same for each poll of a future.
    pub async fn measure<T>(&self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        poll_fn(|context| self.quickly(|| work.as_mut().poll(context))).await
    }

    /// For reading or writing a large frame, where each poll may copy megabytes. It is long work, but takes
    /// no turn, since the other end sets its pace.
    pub async fn transfer<T>(&self, transfer: impl Future<Output = T>) -> T {
        self.long.out_of_debt().await;
        let mut transfer = pin!(transfer);
        poll_fn(|context| {
            let (poll, time) = block_if(true, || timed(|| transfer.as_mut().poll(context)));
            self.charge_long(time + price::HAND_OFF);
            poll
        })
        .await
    }

    /// Waits until there is room for this many bytes of updates.
    pub async fn credit(self: &Arc<Self>, bytes: usize) -> Credit {
        let permit = self.credit.clone().acquire_many_owned(credit_for(bytes)).await;
        Credit { account: self.clone(), bytes, _permit: permit.ok(), _held: None }
    }

    /// For those who cannot wait, since other users' updates are behind these.
    pub fn credit_now(self: &Arc<Self>, bytes: usize) -> Result<Credit, Problem> {
        let held = self.hold(Held::Frames, memory_of_programs(bytes))?;
        Ok(Credit { account: self.clone(), bytes, _permit: None, _held: Some(held) })
    }

    pub fn is_in_debt(&self) -> bool {
        self.long.spent(Instant::now()) > 1.0
    }

    pub fn ledger(&self) -> &Arc<Ledger> {
        &self.shared.ledger
    }

    pub async fn upload(&self) -> Upload {
        Upload { _permit: self.uploads.clone().acquire_owned().await.ok() }
    }
}

impl Credit {
    /// Roughly what its updates take.
    pub fn memory(&self) -> u64 {
        memory_of_programs(self.bytes)
    }
}

fn memory_of_programs(json_bytes: usize) -> u64 {
    1024 + 16 * json_bytes as u64
}

/// The largest leave room for small ones beside them.
fn credit_for(bytes: usize) -> u32 {
    bytes.clamp(64, CREDIT as usize / 4 * 3) as u32
}
