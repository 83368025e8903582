//! Group commit. One thread commits, as one write with one fsync, all that came in during the last.

use std::sync::{Arc, mpsc};
use std::thread;

use tokio::sync::{SetOnce, oneshot};

use super::{Batch, Error, Result, Storage};

type Request = (Batch, oneshot::Sender<Result<()>>);

pub struct Writer {
    requests: mpsc::Sender<Request>,
    failure: Arc<SetOnce<Error>>,
}

impl Writer {
    /// The thread ends when the writer is dropped.
    pub fn start(storage: Arc<dyn Storage>) -> std::io::Result<Self> {
        let (requests, waiting) = mpsc::channel::<Request>();
        let failure = Arc::new(SetOnce::new());
        let first_failure = failure.clone();
        thread::Builder::new().name("laasie-writer".into()).spawn(move || {
            while let Ok(first) = waiting.recv() {
                let (batches, replies): (Vec<_>, Vec<_>) =
                    [first].into_iter().chain(waiting.try_iter()).unzip();
                let outcome = storage.commit(&batches);
                if let Err(error) = &outcome
                    && first_failure.set(error.clone()).is_ok()
                {
                    tracing::error!(%error, "nothing more will be confirmed until the disk takes writes again");
                }
                replies.into_iter().for_each(|reply| drop(reply.send(outcome.clone())));
            }
        })?;
        Ok(Self { requests, failure })
    }

    /// Returns once the batch would survive a power cut.
    pub async fn commit(&self, batch: Batch) -> Result<()> {
        if batch.is_empty() {
            return Ok(());
        }
        let (reply, outcome) = oneshot::channel();
        drop(self.requests.send((batch, reply)));
        outcome.await.unwrap_or_else(|_| Err(Error::failed("the writer has stopped")))
    }

    pub async fn failed(&self) {
        self.failure.wait().await;
    }

    pub fn health(&self) -> Result<()> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }
}
