//! The owner's end of a link: one document's traffic with one other node. Each of that node's
//! subscribers is a subscriber here, and they share one outbox.

use std::collections::HashMap;
use std::future::ready;
use std::sync::Arc;

use axum::extract::ws::{Message, WebSocket};
use barql::{Program, Value};
use engine::access::Permit;
use engine::frames::{Channel, MOST_FRAME_BYTES, MOST_QUICK_BYTES, ViewRequest};
use engine::json::json;
use engine::names::Subscriber;
use engine::problem::Problem;
use futures_util::stream::{SplitSink, SplitStream};
use futures_util::{SinkExt, StreamExt};
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

use super::peers;
use super::wire::{BEAT, Guest, LONGEST_SILENCE, Notice, OpenedFrame, Request};
use crate::runtime::context::Context;
use crate::runtime::outbox::{Multicast, Outbox, Outgoing};
use crate::runtime::owner::{Frame, Handle, Reader};
use crate::storage::postgres::Term;

/// Each may be as large as the document.
const CATCH_UPS_AT_ONCE: usize = 16;

pub struct Link {
    context: Arc<Context>,
    document: Arc<Handle>,
    outbox: Outbox,
    guests: Mutex<HashMap<Channel, Admitted>>,
    turns: Arc<Semaphore>,
}

struct Admitted {
    subscriber: Subscriber,
    /// Held while its catch-up is on the way.
    turn: Option<OwnedSemaphorePermit>,
}

impl Link {
    /// The document must be owned here.
    pub fn new(context: Arc<Context>, document: Arc<Handle>) -> Self {
        Self {
            context,
            document,
            outbox: Outbox::for_link(),
            guests: Mutex::default(),
            turns: Arc::new(Semaphore::new(CATCH_UPS_AT_ONCE)),
        }
    }

    /// For a caller that has proved to be the node `from`.
    pub async fn serve(self, socket: WebSocket, term: Arc<Term>, from: String) {
        let (sink, stream) = socket.split();
        tokio::select! {
            _ = self.read(stream) => {}
            _ = self.write(sink) => {}
            () = self.ping_until_the_document_goes() => {}
            () = peers::gone(&term, &from) => {}
        }
        let left = std::mem::take(&mut *self.guests.lock());
        for Admitted { subscriber, .. } in left.into_values() {
            self.document.send_frame(subscriber, Frame::Close { forget: false }).await;
        }
    }

    async fn ping_until_the_document_goes(&self) {
        while timeout(BEAT, self.document.ended()).await.is_err() {
            self.outbox.push_ping();
        }
        self.outbox.end();
        sleep(BEAT).await;
    }

    async fn write(&self, mut sink: SplitSink<WebSocket, Message>) -> Result<(), axum::Error> {
        self.outbox.write_to(&mut sink, |outgoing| ready(Some(self.encode(outgoing)))).await?;
        sink.flush().await
    }

    async fn read(&self, mut stream: SplitStream<WebSocket>) -> Option<()> {
        let credit = Arc::new(Semaphore::new(MOST_FRAME_BYTES));
        loop {
            let Message::Text(text) = timeout(LONGEST_SILENCE, stream.next()).await.ok()??.ok()? else {
                continue;
            };
            let credit =
                credit.clone().acquire_many_owned(text.len().min(MOST_FRAME_BYTES) as u32).await.ok()?;
            self.take(serde_json::from_str(&text).ok()?, credit).await;
        }
    }

    /// Gives nothing if it dropped the request, as it does one for a channel that is not open.
    async fn take(&self, request: Request, credit: OwnedSemaphorePermit) -> Option<()> {
        match request {
            Request::Open { channel, guest, open } => {
                let turn = self.turns.clone().acquire_owned().await.ok();
                let hold = self.document.hold().await;
                let reader = self.admit(channel, guest, turn)?;
                self.pass_on(channel, Frame::Open { open, reader, hold }).await
            }
            Request::View { channel, guest, tree, epoch, t } => {
                let program = self.or_refuse(channel, program(&tree))?;
                let reader = self.admit(channel, guest, None)?;
                self.pass_on(channel, Frame::View { view: ViewRequest { program, epoch, t }, reader }).await
            }
            Request::Submit { channel, seq, trees, seen } => {
                let parse = || trees.into_iter().map(|tree| program(&tree?)).collect();
                let is_quick = credit.num_permits() <= MOST_QUICK_BYTES;
                let updates = if is_quick { parse() } else { spawn_blocking(parse).await.ok()? };
                self.pass_on(channel, Frame::Submit { seq, updates, seen, credit }).await
            }
            Request::Acknowledge { channel, seen } => self.pass_on(channel, Frame::Acknowledge(seen)).await,
            Request::Presence { channel, state } => {
                self.pass_on(channel, Frame::Presence(Value::from_json(&state).ok()?)).await
            }
            Request::Close { channel, forget } => {
                // It is forgotten last, so that it is still closed if the link ends half way.
                self.pass_on(channel, Frame::Close { forget }).await?;
                self.guests.lock().remove(&channel).map(drop)
            }
            Request::Settle => {
                drop(self.document.settle().await);
                self.outbox.push_text(json(&Notice::Settled));
                Some(())
            }
        }
    }

    async fn pass_on(&self, channel: Channel, frame: Frame) -> Option<()> {
        let subscriber = self.guests.lock().get(&channel)?.subscriber;
        self.document.send_frame(subscriber, frame).await;
        Some(())
    }

    fn admit(&self, channel: Channel, guest: Guest, turn: Option<OwnedSemaphorePermit>) -> Option<Reader> {
        let permit = match guest.role {
            Some(role) => self.context.settings.roles.permit(&role, guest.user.unwrap_or_default()),
            None => Ok(Permit::unrestricted().for_user(guest.user)),
        };
        let permit = self.or_refuse(channel, permit)?;
        self.guests.lock().insert(channel, Admitted { subscriber: Subscriber::fresh(), turn });
        Some(Reader { outbox: self.outbox.clone(), channel, framing: guest.framing, permit })
    }

    fn or_refuse<T>(&self, channel: Channel, outcome: Result<T, Problem>) -> Option<T> {
        outcome.map_err(|problem| self.outbox.push(Outgoing::Closed { channel, problem: Some(problem) })).ok()
    }

    fn encode(&self, outgoing: Outgoing) -> Message {
        let notice = match outgoing {
            Outgoing::Message(message) => return message,
            Outgoing::Opened { channel, frame, .. } => {
                self.end_turn(channel);
                let is_deflated = matches!(frame, Message::Binary(_));
                return OpenedFrame { channel, is_deflated, frame: &frame.into_data() }.encode().into();
            }
            Outgoing::Closed { channel, problem } => {
                self.end_turn(channel);
                Notice::Closed { channel, problem }
            }
            Outgoing::Multicast(multicast) => Notice::Multicast(multicast),
            Outgoing::Broadcast { channel, broadcast } => Notice::Multicast(
                Multicast { to: vec![(channel, channel)], outcomes: Vec::new(), broadcast }.into(),
            ),
        };
        json(&notice).into()
    }

    fn end_turn(&self, channel: Channel) {
        if let Some(guest) = self.guests.lock().get_mut(&channel) {
            guest.turn = None;
        }
    }
}

fn program(tree: &str) -> Result<Program, Problem> {
    Ok(Program::from_tree(&Value::from_json(tree)?)?)
}
