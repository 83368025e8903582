//! A worker in a process of its own, which is another copy of this binary.

use std::io;
use std::path::Path;
use std::pin::pin;
use std::process::Stdio;
use std::sync::mpsc;
use std::time::Duration;

use sparql::Cancellation;
use tokio::io::{AsyncReadExt, BufReader, BufWriter};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};
use tokio::time::{sleep, timeout};

use super::failure::Failure;
use super::message::Message;
use super::orders::Indexes;
use crate::system::memory::ResidentMemory;

/// The subcommand that calls [`query_worker`].
pub const QUERY_WORKER: &str = "sparql-worker";
/// A process can take about ten megabytes more in this time.
const MEASURE_EVERY: Duration = Duration::from_millis(5);

/// Dropping it kills the process.
pub struct Process {
    child: Child,
    input: BufWriter<ChildStdin>,
    output: BufReader<ChildStdout>,
    memory: ResidentMemory,
    most_memory: u64,
}

impl Process {
    pub fn start(binary: &Path, most_memory: u64) -> io::Result<Self> {
        let mut command = Command::new(binary);
        command.arg(QUERY_WORKER).env_clear().kill_on_drop(true);
        // Otherwise what one query has freed would stay with the process for as long as it is idle.
        command.env("MIMALLOC_PURGE_DELAY", "0");
        // Without it, a process on Windows may fail to load the system's libraries.
        command.envs(std::env::var_os("SystemRoot").map(|root| ("SystemRoot", root)));
        let mut child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
        let (Some(input), Some(output), Some(id)) = (child.stdin.take(), child.stdout.take(), child.id())
        else {
            return Err(io::ErrorKind::BrokenPipe.into());
        };
        let memory = ResidentMemory::of(id);
        Ok(Self { child, input: BufWriter::new(input), output: BufReader::new(output), memory, most_memory })
    }

    /// Once `stop` is ready the order is cancelled, and has `grace` to end.
    pub async fn exchange(
        &mut self,
        order: Message,
        stop: impl Future<Output = ()>,
        grace: Duration,
    ) -> Result<Message, Failure> {
        let conversation = async {
            let mut stop = pin!(stop);
            tokio::select! {
                biased;
                sent = order.send(&mut self.input) => sent?,
                () = &mut stop => return Ok(None),
            }
            let mut answer = pin!(Message::receive(&mut self.output));
            tokio::select! {
                answer = &mut answer => return answer.map(Some),
                () = stop => Message::default().send(&mut self.input).await?,
            }
            timeout(grace, answer).await.ok().transpose()
        };
        let overgrown = async {
            loop {
                sleep(MEASURE_EVERY).await;
                if self.memory.measure() > self.most_memory {
                    break;
                }
            }
        };
        let outcome = tokio::select! {
            outcome = conversation => outcome,
            () = overgrown => return Err(Failure::OutOfMemory),
        };
        match outcome {
            Ok(answer) => answer.ok_or(Failure::Stuck),
            Err(_) => Err(self.cause_of_death().await),
        }
    }

    async fn cause_of_death(&mut self) -> Failure {
        drop(self.child.start_kill());
        let mut complaint = String::new();
        if let Some(mut errors) = self.child.stderr.take() {
            drop(errors.read_to_string(&mut complaint).await);
        }
        if complaint.contains("overflowed its stack") {
            Failure::TooDeep
        } else if complaint.contains("memory allocation") {
            Failure::OutOfMemory
        } else {
            let status = self.child.wait().await.map_or_else(|error| error.to_string(), |it| it.to_string());
            Failure::Crashed(format!("{status}. {complaint}"))
        }
    }
}

/// Carries out the orders on standard input. The process ends when that does, so it cannot outlive its server.
pub fn query_worker() -> io::Result<()> {
    make_expendable();
    let (sender, orders) = mpsc::channel();
    std::thread::Builder::new().spawn(move || {
        let mut input = io::stdin().lock();
        let mut current = Cancellation::default();
        while let Ok(message) = Message::read(&mut input) {
            if message.is_cancellation() {
                current.cancel();
            } else {
                current = Cancellation::default();
                drop(sender.send((message, current.clone())));
            }
        }
        std::process::exit(0);
    })?;
    let mut indexes = Indexes::default();
    let mut output = io::BufWriter::new(io::stdout().lock());
    for (order, cancellation) in orders {
        indexes.carry_out(order, &cancellation).write(&mut output)?;
    }
    Ok(())
}

/// If the machine runs out of memory, it should end this process and not the server. No core is dumped.
fn make_expendable() {
    #[cfg(target_os = "linux")]
    drop(std::fs::write("/proc/self/oom_score_adj", "1000"));
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, setrlimit};
        let _ = setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) });
    }
}
