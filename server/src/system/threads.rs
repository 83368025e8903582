//! Doing work that blocks, or takes long, without holding up other tasks.

use engine::problem::{Code, Problem};
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::task::{JoinError, block_in_place, spawn_blocking};

/// Runs work on another thread. It finishes even if the caller stops waiting.
pub async fn unblock<T, E>(work: impl FnOnce() -> Result<T, E> + Send + 'static) -> Result<T, Problem>
where
    T: Send + 'static,
    E: Into<Problem> + Send + 'static,
{
    spawn_blocking(work).await.map_err(bug)?.map_err(Into::into)
}

/// Runs work here. If it `is_long`, this thread's other tasks move to another meanwhile.
pub fn block_if<T>(is_long: bool, work: impl FnOnce() -> T) -> T {
    if is_long && Handle::current().runtime_flavor() == RuntimeFlavor::MultiThread {
        block_in_place(work)
    } else {
        work()
    }
}

/// For a task that has panicked.
pub fn bug(error: JoinError) -> Problem {
    Problem::new(Code::Internal, format!("a bug in the server: {error}"))
}
