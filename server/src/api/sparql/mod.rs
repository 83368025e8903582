//! Runs an admin's SPARQL query where it can be stopped.
//!
//! Oxigraph has no memory limit, and sees a cancellation only when it reads its store, which a cross
//! product does not. So the binary runs each query in a process of its own. A program that embeds
//! the library has no such process to start, and gets a thread that is asked to stop.

mod accept;

use std::io::{self, BufRead, Write};
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use compactor::Entry;
use engine::json::json;
use engine::problem::{Code, Problem};
use engine::storage::blocks;
use serde::{Deserialize, Serialize};
use sparql::{AdminQuery, Cancellation};
use tokio::io::AsyncWriteExt;
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use self::accept::negotiate;
use crate::system::threads::bug;

/// The subcommand that calls [`query_worker`].
pub const QUERY_WORKER: &str = "sparql-worker";
pub const NARROW: &str = "narrow it with `from` and `to`, or query the replay log with `log=compacted`";
/// The parser and the planner recurse. Only the pages that are touched cost memory.
const STACK_BYTES: usize = 1 << 30;

#[derive(Serialize, Deserialize)]
pub struct Query {
    pub text: String,
    pub accept: String,
    pub deadline: Duration,
    pub memory_bytes: u64,
}

/// A media type and a body.
pub type QueryResult = Result<(String, Vec<u8>), Problem>;

impl Query {
    /// Dropping the future kills the process.
    pub async fn in_process_of(self, worker: &Path, entries: Vec<Entry>) -> QueryResult {
        let header = json(&self);
        let memory_bytes = self.memory_bytes;
        let input = tokio::task::spawn_blocking(move || format!("{header}\n{}\n", blocks::encode(&entries)))
            .await
            .map_err(bug)?;
        let mut command = tokio::process::Command::new(worker);
        command.arg(QUERY_WORKER).env_clear().kill_on_drop(true);
        // The memory limit counts what the allocator has reserved, which by default comes a gigabyte at a time.
        command.env("MIMALLOC_ARENA_RESERVE", "32MiB");
        // Without it, a process on Windows may fail to load the system's libraries.
        command.envs(std::env::var_os("SystemRoot").map(|root| ("SystemRoot", root)));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().map_err(cannot_run)?;
        if let Some(mut stdin) = child.stdin.take() {
            // If the worker has died, what it printed says why.
            drop(stdin.write_all(input.as_bytes()).await);
        }
        let output = child.wait_with_output().await.map_err(cannot_run)?;
        let mut parts = output.stdout.splitn(2, |byte| *byte == b'\n');
        let verdict =
            parts.next().and_then(|line| serde_json::from_slice::<Result<String, Problem>>(line).ok());
        let complaint = String::from_utf8_lossy(&output.stderr);
        match verdict {
            Some(verdict) if output.status.success() => {
                Ok((verdict?, parts.next().unwrap_or_default().to_vec()))
            }
            _ if complaint.contains("overflowed its stack") => {
                Err(Problem::limit("sparql_depth", "the query is nested too deeply"))
            }
            _ if complaint.contains("memory allocation") => Err(Problem::limit(
                "sparql_memory",
                format!("the query needs over {memory_bytes} bytes; {NARROW}"),
            )),
            _ => Err(Problem::new(
                Code::Internal,
                format!("the query failed ({}): {complaint}", output.status),
            )),
        }
    }

    /// Dropping the future cancels the query. `turn` is held until the thread has really ended.
    pub async fn in_thread(self, entries: Vec<Entry>, turn: OwnedSemaphorePermit) -> QueryResult {
        let cancellation = Cancellation::default();
        let _cancel_when_dropped = CancelOnDrop(cancellation.clone());
        let (reply, result) = oneshot::channel();
        let thread = std::thread::Builder::new().name("laasie-sparql".into()).stack_size(STACK_BYTES);
        let run = move || {
            drop(reply.send(self.run(&entries, cancellation)));
            drop(turn);
        };
        thread.spawn(run).map_err(cannot_run)?;
        result.await.unwrap_or_else(|_| Err(Problem::new(Code::Internal, "the query failed")))
    }

    fn run(&self, entries: &[Entry], cancellation: Cancellation) -> QueryResult {
        let query = AdminQuery::parse(&self.text, cancellation).map_err(problem)?;
        let offered = query.media_types();
        let media_type = negotiate(&self.accept, offered).ok_or_else(|| {
            Problem::new(Code::NotAcceptable, format!("this result can be given as {}", offered.join(", ")))
        })?;
        Ok((media_type.to_owned(), query.run(entries, media_type).map_err(problem)?))
    }
}

/// Reads a query and its entries, a line each. Writes a line with the media type or the problem,
/// and then the result.
pub fn query_worker() -> io::Result<()> {
    let mut lines = io::stdin().lock().lines();
    let mut line = || lines.next().unwrap_or_else(|| Err(io::ErrorKind::UnexpectedEof.into()));
    let query: Query = serde_json::from_str(&line()?)?;
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, setrlimit};
        // The limit on time matters only if the server is killed before it can kill this.
        let seconds = query.deadline.as_secs().saturating_add(2);
        for (resource, most) in
            [(Resource::Data, query.memory_bytes), (Resource::Cpu, seconds), (Resource::Core, 0)]
        {
            // This fails only where the limit is lower already, or not supported.
            let _ = setrlimit(resource, Rlimit { current: Some(most), maximum: Some(most) });
        }
    }
    let entries = blocks::decode(&line()?).map_err(io::Error::other)?;
    let result = query.run(&entries, Cancellation::default());
    let mut stdout = io::stdout().lock();
    writeln!(stdout, "{}", json(&result.as_ref().map(|(media_type, _)| media_type)))?;
    stdout.write_all(&result.unwrap_or_default().1)?;
    stdout.flush()
}

fn cannot_run(error: io::Error) -> Problem {
    Problem::new(Code::Unavailable, format!("cannot run the query: {error}"))
}

fn problem(error: sparql::Error) -> Problem {
    match error {
        sparql::Error::Syntax(message) => {
            // The parser says "error at 1:8: expected …".
            let position =
                message.strip_prefix("error at ").map(|rest| rest.split(':').map(|n| n.parse().ok()));
            let mut position = position.into_iter().flatten();
            let mut problem = Problem::new(Code::Syntax, message.clone());
            problem.detail.line = position.next().flatten();
            problem.detail.column = position.next().flatten();
            problem
        }
        sparql::Error::GraphTooLarge(_) => Problem::limit("sparql_triples", format!("{error}; {NARROW}")),
        sparql::Error::ResultTooLarge(_) => {
            Problem::limit("sparql_result_size", format!("{error}; add a LIMIT"))
        }
        sparql::Error::Evaluation(_) | sparql::Error::Cancelled => {
            Problem::new(Code::Invalid, error.to_string())
        }
    }
}

struct CancelOnDrop(Cancellation);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}
