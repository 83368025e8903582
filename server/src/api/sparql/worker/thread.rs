//! A worker for a program that embeds the library, and so has no binary to start. It cannot be killed,
//! and only its indexes' memory is known.

use std::pin::pin;

use sparql::Cancellation;
use tokio::sync::oneshot;

use super::failure::Failure;
use super::message::Message;
use super::orders::Indexes;

/// The parser and the planner recurse. Only the pages that are touched cost memory.
const STACK_BYTES: usize = 1 << 30;

/// Once `stop` is ready the order is cancelled, but this returns only when its thread has really ended.
pub async fn exchange(
    indexes: &mut Indexes,
    order: Message,
    stop: impl Future<Output = ()>,
) -> Result<Message, Failure> {
    let cancellation = CancelOnDrop(Cancellation::default());
    let (sender, receiver) = oneshot::channel();
    let mut lent = std::mem::take(indexes);
    let watched = cancellation.0.clone();
    let work = move || {
        let answer = lent.carry_out(order, &watched);
        drop(sender.send((lent, answer)));
    };
    let thread = std::thread::Builder::new().name("laasie-sparql".into()).stack_size(STACK_BYTES);
    thread.spawn(work).map_err(|error| Failure::Crashed(error.to_string()))?;

    let mut receiver = pin!(receiver);
    let outcome = tokio::select! {
        outcome = &mut receiver => outcome,
        () = stop => {
            drop(cancellation);
            receiver.await
        }
    };
    let (returned, answer) = outcome.map_err(|_| Failure::Crashed("its thread panicked".into()))?;
    *indexes = returned;
    Ok(answer)
}

struct CancelOnDrop(Cancellation);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}
