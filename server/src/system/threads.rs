//! Doing work that blocks, or takes long, without holding up other tasks.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::{LazyLock, mpsc};
use std::time::Duration;

use engine::problem::{Code, Problem};
use tokio::runtime::{Builder, Handle, Runtime, RuntimeFlavor};
use tokio::task::{JoinError, JoinHandle, block_in_place, spawn_blocking};

/// Less memory than this is freed where it stands.
const QUICK_TO_FREE: u64 = 1 << 20;
/// The allocator gives back what a thread has built, and others have freed, only when that thread works again or ends.
const IDLE_FOR: Duration = Duration::from_millis(10);

/// Runs work on another thread. It finishes even if the caller stops waiting.
pub async fn unblock<T, E>(work: impl FnOnce() -> Result<T, E> + Send + 'static) -> Result<T, Problem>
where
    T: Send + 'static,
    E: Into<Problem> + Send + 'static,
{
    spawn_blocking(work).await.map_err(bug)?.map_err(Into::into)
}

/// Starts work on a thread that gives way to the others whenever they want its core.
pub fn spawn_humbly<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    // A thread cannot get its priority back, so these have a pool of their own.
    static POOL: LazyLock<Option<Runtime>> = LazyLock::new(|| {
        let mut pool = Builder::new_current_thread();
        pool.thread_name("laasie-humble").on_thread_start(give_way).thread_keep_alive(IDLE_FOR).build().ok()
    });
    let Some(pool) = &*POOL else { return spawn_blocking(work) };
    let runtime = Handle::current();
    pool.spawn_blocking(move || {
        let _entered = runtime.enter();
        work()
    })
}

/// Elsewhere a priority is the whole process's.
fn give_way() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(15);
}

/// Runs work here. If it `is_long`, this thread's other tasks move to another meanwhile.
pub fn block_if<T>(is_long: bool, work: impl FnOnce() -> T) -> T {
    if is_long && Handle::current().runtime_flavor() == RuntimeFlavor::MultiThread {
        block_in_place(work)
    } else {
        work()
    }
}

/// Drops something that may be the last to hold this many bytes of memory.
pub fn free(garbage: impl Send + 'static, bytes: u64) {
    // One thread does it all, since a thousand things may go at once.
    static FREER: LazyLock<mpsc::Sender<Box<dyn Send>>> = LazyLock::new(|| {
        let (sender, garbage) = mpsc::channel();
        // Without the thread, sending fails, and drops each where it stands.
        drop(
            std::thread::Builder::new()
                .name("laasie-freer".into())
                .spawn(move || garbage.into_iter().for_each(drop)),
        );
        sender
    });
    if bytes >= QUICK_TO_FREE {
        drop(FREER.send(Box::new(garbage)));
    }
}

/// The work's result, and the time that this thread's core spent on it. Being kept waiting does not count.
pub fn timed<T>(work: impl FnOnce() -> T) -> (T, Duration) {
    let before = thread_time();
    let result = work();
    (result, thread_time().saturating_sub(before))
}

/// The same for a future.
pub async fn timed_polls<T>(work: impl Future<Output = T>) -> (T, Duration) {
    let mut work = pin!(work);
    let mut total = Duration::ZERO;
    poll_fn(|context| {
        let (poll, time) = timed(|| work.as_mut().poll(context));
        total += time;
        poll.map(|result| (result, total))
    })
    .await
}

#[cfg(any(target_os = "linux", target_os = "macos"))]
fn thread_time() -> Duration {
    rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}

#[cfg(not(any(target_os = "linux", target_os = "macos")))]
fn thread_time() -> Duration {
    static START: LazyLock<std::time::Instant> = LazyLock::new(std::time::Instant::now);
    START.elapsed()
}

/// For a task that has panicked.
pub fn bug(error: JoinError) -> Problem {
    Problem::new(Code::Internal, format!("a bug in the server: {error}"))
}
