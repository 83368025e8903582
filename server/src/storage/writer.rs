//! Group commit. One thread commits, as one write with one fsync, all that came in during the last.

use std::sync::{Arc, mpsc};
use std::thread;

use tokio::sync::oneshot;

use super::{Batch, Error, Result, Storage};

type Request = (Batch, oneshot::Sender<Result<()>>);

pub struct Writer {
    requests: mpsc::Sender<Request>,
}

impl Writer {
    /// The thread ends when the writer is dropped.
    pub fn start(storage: Arc<dyn Storage>) -> std::io::Result<Self> {
        let (requests, waiting) = mpsc::channel::<Request>();
        thread::Builder::new().name("laasie-writer".into()).spawn(move || {
            while let Ok(first) = waiting.recv() {
                let (batches, replies): (Vec<_>, Vec<_>) =
                    [first].into_iter().chain(waiting.try_iter()).unzip();
                let outcome = storage.commit(&batches);
                replies.into_iter().for_each(|reply| drop(reply.send(outcome.clone())));
            }
        })?;
        Ok(Self { requests })
    }

    /// Returns once the batch would survive a power cut.
    pub async fn commit(&self, batch: Batch) -> Result<()> {
        let (reply, outcome) = oneshot::channel();
        drop(self.requests.send((batch, reply)));
        outcome.await.unwrap_or_else(|_| Err(Error::failed("the writer has stopped")))
    }
}
