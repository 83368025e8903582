//! Reading a socket's messages. A large one is let in only once its user has room for another upload, so
//! a thousand sockets cannot each hold most of one.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

use axum::extract::ws::{Message, WebSocket};
use engine::frames::MOST_FRAME_BYTES;
use engine::problem::Problem;
use futures_util::StreamExt;
use futures_util::stream::SplitStream;

use super::buffers::Buffer;
use crate::runtime::budget::{Account, Upload, price};
use crate::system::valve::Valve;

/// What any socket may send as one message. Before `hello`, that is all.
const MOST_SMALL_BYTES: usize = 64 << 10;
/// For the headers of a message's fragments.
const SLACK_BYTES: usize = 1 << 20;
/// Of a ping or a pong from a client.
const HEADER_BYTES: usize = 6;

pub(super) struct Intake {
    stream: SplitStream<WebSocket>,
    valve: Valve,
    /// While a large message is on its way.
    upload: Option<Upload>,
    buffer: Buffer,
}

pub(super) enum Heard {
    Message { message: Message, upload: Option<Upload> },
    End,
}

enum Read {
    Message(Option<Result<Message, axum::Error>>),
    Shut,
}

impl Intake {
    pub fn new(stream: SplitStream<WebSocket>, valve: Valve) -> Self {
        valve.allow(MOST_SMALL_BYTES + HEADER_BYTES + 8);
        Self { stream, valve, upload: None, buffer: Buffer::default() }
    }

    /// How many more bytes it would let in. That changes whenever any come.
    pub fn allowance(&self) -> usize {
        self.valve.left()
    }

    /// An error ends the socket. It is safe to cancel.
    pub async fn next(&mut self, account: Option<&Arc<Account>>) -> Result<Heard, Problem> {
        loop {
            let read = match account.filter(|_| self.upload.is_some()) {
                Some(account) => Box::pin(account.transfer(self.read())).await,
                None => self.read().await,
            };
            match (read, account) {
                (Read::Message(Some(Ok(Message::Close(_)))), _) => return Ok(Heard::End),
                (Read::Message(Some(Ok(message))), _) => return self.take(message, account),
                (Read::Message(Some(Err(error))), _) if error.to_string().contains("too long") => {
                    return Err(if account.is_some() { frame_too_large() } else { hello_too_large() });
                }
                (Read::Message(_), _) => return Ok(Heard::End),
                (Read::Shut, None) => return Err(hello_too_large()),
                (Read::Shut, Some(_)) if self.upload.is_some() => return Err(frame_too_large()),
                (Read::Shut, Some(account)) => {
                    self.upload = Some(account.upload().await);
                    self.valve.allow(MOST_FRAME_BYTES + SLACK_BYTES);
                }
            }
        }
    }

    async fn read(&mut self) -> Read {
        poll_fn(|context| match self.stream.poll_next_unpin(context) {
            Poll::Pending if self.valve.is_shut() => Poll::Ready(Read::Shut),
            poll => poll.map(Read::Message),
        })
        .await
    }

    fn take(&mut self, message: Message, account: Option<&Arc<Account>>) -> Result<Heard, Problem> {
        let bytes = match &message {
            Message::Text(text) => text.len(),
            Message::Binary(bytes) => bytes.len(),
            // These may come between the fragments of a message, which is still being gathered.
            Message::Ping(bytes) | Message::Pong(bytes) => {
                self.valve.allow_more(HEADER_BYTES + bytes.len());
                return Ok(Heard::Message { message, upload: None });
            }
            Message::Close(_) => 0,
        };
        // What it took on the wire, if it came in many fragments.
        let sent = MOST_SMALL_BYTES.saturating_sub(self.valve.left());
        self.valve.allow(MOST_SMALL_BYTES + HEADER_BYTES + 8);
        match account {
            None if bytes > MOST_SMALL_BYTES => return Err(hello_too_large()),
            None => {}
            Some(account) => {
                account.charge_quick(
                    price::to_copy(sent) + price::to_copy(10 * sent.saturating_sub(bytes + 4096)),
                );
                self.buffer.grow_to(bytes, account)?;
            }
        }
        Ok(Heard::Message { message, upload: self.upload.take() })
    }

    /// Returns when the client hangs up, if it was in the middle of sending.
    pub async fn discard_the_rest(&mut self) {
        if self.valve.is_shut() || self.upload.is_some() {
            self.valve.discard();
            self.stream.next().await;
        }
    }
}

pub(super) fn frame_too_large() -> Problem {
    Problem::limit("frame_size", format!("a frame may have at most {MOST_FRAME_BYTES} bytes"))
}

fn hello_too_large() -> Problem {
    let message = format!(
        "the token is too large: the first frame must be `hello`, and may have at most {MOST_SMALL_BYTES} bytes"
    );
    Problem::limit("token_size", message)
}
