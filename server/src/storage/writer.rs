//! One thread commits, as one write with one fsync, all the batches that came in during the last. Large
//! batches have a second, so that the others do not wait behind them. So have those that are in no hurry,
//! which would otherwise fill the journal while a large one is being filed.

use std::sync::{Weak, mpsc};
use std::thread::{self, Thread};

use engine::storage::{Batch, Error, Result, Storage};
use tokio::sync::oneshot;

struct Request {
    batch: Batch,
    reply: oneshot::Sender<Result<()>>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Pace {
    Prompt,
    /// Nobody is waiting for it but users who are being held to their budgets.
    Slow,
}

pub struct Writer {
    prompt: Queue,
    slow: Queue,
}

struct Queue {
    requests: mpsc::Sender<Request>,
    /// After `requests`, so that the thread wakes to find them at an end.
    thread: WakeOnDrop,
}

struct WakeOnDrop(Thread);

impl Drop for WakeOnDrop {
    fn drop(&mut self) {
        self.0.unpark();
    }
}

impl Writer {
    /// The threads end a little after the writer is dropped, and do not keep the storage open until then.
    pub fn start(storage: Weak<dyn Storage>) -> std::io::Result<Self> {
        Ok(Self {
            prompt: Queue::start("laasie-writer", storage.clone())?,
            slow: Queue::start("laasie-writer-2", storage)?,
        })
    }

    /// Returns once the batch would survive a power cut.
    pub async fn commit(&self, batch: Batch, pace: Pace) -> Result<()> {
        let queue = if batch.is_large() || pace == Pace::Slow { &self.slow } else { &self.prompt };
        let (reply, outcome) = oneshot::channel();
        drop(queue.requests.send(Request { batch, reply }));
        // Owners that are ready to run add theirs before the thread is woken.
        let wake = WakeOnDrop(queue.thread.0.clone());
        tokio::task::yield_now().await;
        drop(wake);
        outcome.await.unwrap_or_else(|_| Err(Error::failed("the writer has stopped")))
    }
}

impl Queue {
    fn start(name: &str, storage: Weak<dyn Storage>) -> std::io::Result<Self> {
        let (requests, waiting) = mpsc::channel::<Request>();
        let thread = thread::Builder::new().name(name.into()).spawn(move || write(&storage, &waiting))?;
        Ok(Self { requests, thread: WakeOnDrop(thread.thread().clone()) })
    }
}

fn write(storage: &Weak<dyn Storage>, waiting: &mpsc::Receiver<Request>) {
    loop {
        match waiting.try_recv() {
            Ok(first) => {
                // A large batch is copied a few times on its way, so a commit ends with one.
                let next =
                    |last: &Request| (!last.batch.is_large()).then(|| waiting.try_recv().ok()).flatten();
                let requests = std::iter::successors(Some(first), next);
                let (batches, replies): (Vec<_>, Vec<_>) = requests.map(|it| (it.batch, it.reply)).unzip();
                let Some(outcome) = storage.upgrade().map(|storage| storage.commit(&batches)) else { return };
                for reply in replies {
                    drop(reply.send(outcome.clone()));
                }
            }
            Err(mpsc::TryRecvError::Empty) => thread::park(),
            Err(mpsc::TryRecvError::Disconnected) => return,
        }
    }
}
