//! One thread commits, as one write with one fsync, all the batches that came in during the last. Large
//! batches have a second, so that the others do not wait behind them.

use std::sync::{Weak, mpsc};
use std::thread::{self, Thread};

use engine::storage::{Batch, Error, Result, Storage};
use tokio::sync::oneshot;

struct Request {
    batch: Batch,
    reply: oneshot::Sender<Result<()>>,
}

pub struct Writer {
    small: Queue,
    large: Queue,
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
            small: Queue::start("laasie-writer", storage.clone(), usize::MAX)?,
            // Each is copied a few times on its way, so they go one by one.
            large: Queue::start("laasie-large", storage, 1)?,
        })
    }

    /// Returns once the batch would survive a power cut.
    pub async fn commit(&self, batch: Batch) -> Result<()> {
        let queue = if batch.is_large() { &self.large } else { &self.small };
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
    fn start(name: &str, storage: Weak<dyn Storage>, most_at_once: usize) -> std::io::Result<Self> {
        let (requests, waiting) = mpsc::channel::<Request>();
        let thread = thread::Builder::new()
            .name(name.into())
            .spawn(move || write(&storage, &waiting, most_at_once))?;
        Ok(Self { requests, thread: WakeOnDrop(thread.thread().clone()) })
    }
}

fn write(storage: &Weak<dyn Storage>, waiting: &mpsc::Receiver<Request>, most_at_once: usize) {
    loop {
        match waiting.try_recv() {
            Ok(first) => {
                let requests = [first].into_iter().chain(waiting.try_iter()).take(most_at_once);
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
