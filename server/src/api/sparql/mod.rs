//! Admins' SPARQL queries. Each takes a turn, and runs on a [`worker`] that keeps its indexes for the next.

mod cache;
mod pages;
mod request;
mod run;
mod sources;
mod worker;

use std::sync::Arc;
use std::time::Duration;

use engine::problem::{Code, Problem};
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use self::cache::Cache;
pub use self::request::{Documents, Part, Request, Results};
use self::run::Run;
use self::worker::{Failure, Worker};
pub use self::worker::{QUERY_WORKER, query_worker};
use crate::runtime::context::half_the_cores;
use crate::runtime::registry::Registry;

/// A worker that has had no query for this long gives its memory back.
const LONGEST_IDLE: Duration = Duration::from_mins(10);

pub struct Queries {
    registry: Arc<Registry>,
    turns: Arc<Semaphore>,
    /// The least recently used first.
    idle: Mutex<Vec<Cache>>,
}

impl Queries {
    pub fn new(registry: Arc<Registry>) -> Self {
        Self { registry, turns: Semaphore::new(half_the_cores().max(2)).into(), idle: Mutex::default() }
    }

    /// Dropping the future cancels the query.
    pub async fn ask(self: &Arc<Self>, request: Request) -> Result<Results, Problem> {
        let patience = self.registry.context.settings.sparql_deadline;
        let Ok(Ok(turn)) = timeout(patience, self.turns.clone().acquire_owned()).await else {
            return Err(Problem::limit("sparql_concurrency", "too many queries are running; try again soon"));
        };
        let (run, answer) = Run::new(self.registry.clone(), request);
        let queries = self.clone();
        // A task of its own keeps the turn until the worker has really stopped.
        tokio::spawn(async move {
            queries.see_through(run).await;
            drop(turn);
        });
        answer.await.unwrap_or_else(|_| Err(Problem::new(Code::Internal, "the query failed")))
    }

    pub async fn keep_retiring_workers(&self) {
        loop {
            sleep(LONGEST_IDLE / 10).await;
            self.idle.lock().retain(|cache| cache.used.is_some_and(|used| used.elapsed() < LONGEST_IDLE));
        }
    }

    async fn see_through(&self, mut run: Run) {
        let mut warm = self.take_warmest(&run);
        loop {
            let is_reused = warm.is_some();
            let mut cache = match warm.take().map_or_else(|| self.start_worker(), Ok) {
                Ok(cache) => cache,
                Err(problem) => return run.answer(Err(problem.into())),
            };
            let outcome = run.attempt(&mut cache).await;
            // A query must not fail for what earlier ones left, nor because an idle worker was killed.
            let deserves_a_new_worker = match outcome {
                Err(Failure::OutOfMemory) => cache.has_spare(),
                Err(Failure::Crashed(_)) => is_reused,
                _ => false,
            };
            if deserves_a_new_worker && run.is_awaited() {
                continue;
            }
            // It is put back first, so that the caller's next query finds it.
            if matches!(outcome, Ok(_) | Err(Failure::Refused(_))) && cache.tidy().await.is_ok() {
                self.put_back(cache);
            }
            return run.answer(outcome);
        }
    }

    fn start_worker(&self) -> Result<Cache, Problem> {
        let context = &self.registry.context;
        Ok(Cache::new(Worker::start(&context.settings)?, context.metrics.index_bytes.clone()))
    }

    /// The idle worker that has the most of what the query needs, and of equals the latest.
    fn take_warmest(&self, run: &Run) -> Option<Cache> {
        let mut idle = self.idle.lock();
        let warmest = (0..idle.len()).max_by_key(|&at| idle[at].memory_of(|key| run.wants(key)))?;
        Some(idle.remove(warmest))
    }

    fn put_back(&self, cache: Cache) {
        let mut idle = self.idle.lock();
        idle.push(cache);
        while idle.iter().map(Cache::memory).sum::<u64>() > self.registry.context.settings.sparql_memory {
            drop(idle.remove(0));
        }
    }
}
