//! The owner's end of a link: one document's traffic with one other node. Each of that node's
//! subscribers is a subscriber here, and they share one outbox.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use axum::extract::ws::{Message, WebSocket, WebSocketUpgrade};
use barql::{Program, Value};
use futures_util::stream::{SplitSink, SplitStream};
use futures_util::{SinkExt, StreamExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

use super::wire::{self, BEAT, Guest, LONGEST_SILENCE, Notice, OpenedFrame, Request};
use super::{Cluster, peers};
use crate::access::Permit;
use crate::document::Subscriber;
use crate::json::json;
use crate::names::DocName;
use crate::outbox::{Multicast, Outbox, Outgoing};
use crate::owner::{Command, Reader};
use crate::problem::{Code, Problem};
use crate::protocol::{Channel, MOST_FRAME_BYTES, MOST_QUICK_BYTES, ViewRequest};
use crate::registry::{Handle, Place, Registry};

/// Each may be as large as the document.
const CATCH_UPS_AT_ONCE: usize = 16;

struct Link {
    registry: Arc<Registry>,
    document: Arc<Handle>,
    outbox: Outbox,
    /// Each with its turn, while its catch-up is on the way.
    subscribers: Mutex<HashMap<Channel, (Subscriber, Option<OwnedSemaphorePermit>)>>,
    turns: Arc<Semaphore>,
}

/// For a caller that has proved to be the node `from`.
pub async fn upgrade(
    (registry, cluster): (&Arc<Registry>, &Cluster),
    (version, from, name): (&str, String, DocName),
    upgrade: WebSocketUpgrade,
) -> Result<axum::response::Response, Problem> {
    if version != wire::VERSION {
        return Err(Problem::new(
            Code::Protocol,
            format!("this server's links are of version {}", wire::VERSION),
        ));
    }
    let (term, document) = (cluster.member().await?.term, registry.get(&name));
    let Place::Here = document.place().await? else { return Err(Problem::moved()) };
    let link = Link {
        registry: registry.clone(),
        document,
        outbox: Outbox::for_link(),
        subscribers: Mutex::default(),
        turns: Arc::new(Semaphore::new(CATCH_UPS_AT_ONCE)),
    };
    let upgrade = upgrade.read_buffer_size(4 << 10).max_message_size(usize::MAX).max_frame_size(usize::MAX);
    Ok(upgrade.on_upgrade(async move |socket| {
        let (sink, stream) = socket.split();
        let beat_until_the_document_goes = async {
            while timeout(BEAT, link.document.ended()).await.is_err() {
                link.outbox.push(Outgoing::Message(Message::Ping(Default::default())));
            }
            link.outbox.push(Outgoing::End);
            sleep(BEAT).await;
        };
        tokio::select! {
            _ = link.read(stream) => {}
            _ = link.write(sink) => {}
            () = beat_until_the_document_goes => {}
            () = peers::gone(&term, &from) => {}
        }
        let left = std::mem::take(&mut *link.subscribers());
        for (subscriber, _) in left.into_values() {
            link.document.send(Command::Close { subscriber, forget: false }).await;
        }
    }))
}

impl Link {
    async fn read(&self, mut stream: SplitStream<WebSocket>) -> Option<()> {
        let credit = Arc::new(Semaphore::new(MOST_FRAME_BYTES));
        loop {
            let Message::Text(text) = timeout(LONGEST_SILENCE, stream.next()).await.ok()??.ok()? else {
                continue;
            };
            let credit =
                credit.clone().acquire_many_owned(text.len().min(MOST_FRAME_BYTES) as u32).await.ok()?;
            if let Some(command) = self.command(serde_json::from_str(&text).ok()?, credit).await {
                self.document.send(command).await;
            }
        }
    }

    async fn command(&self, request: Request, credit: OwnedSemaphorePermit) -> Option<Command> {
        let subscriber_of = |channel| self.subscribers().get(&channel).map(|(subscriber, _)| *subscriber);
        Some(match request {
            Request::Open { channel, guest, open } => {
                let turn = self.turns.clone().acquire_owned().await.ok();
                let hold = self.document.hold().await;
                let (subscriber, reader) = self.admit(channel, guest, turn)?;
                Command::Open { subscriber, open, reader, hold }
            }
            Request::View { channel, guest, tree, epoch, t } => {
                let program = program(&tree).map_err(|problem| self.refuse(channel, problem)).ok()?;
                let (subscriber, reader) = self.admit(channel, guest, None)?;
                Command::View { subscriber, view: ViewRequest { program, epoch, t }, reader }
            }
            Request::Submit { channel, seq, trees, seen } => {
                let parse = || trees.into_iter().map(|tree| program(&tree?)).collect();
                let is_quick = credit.num_permits() <= MOST_QUICK_BYTES;
                let updates = if is_quick { parse() } else { spawn_blocking(parse).await.ok()? };
                Command::Submit { subscriber: subscriber_of(channel)?, seq, updates, seen, credit }
            }
            Request::Acknowledge { channel, seen } => {
                Command::Acknowledge { subscriber: subscriber_of(channel)?, seen }
            }
            Request::Presence { channel, state } => Command::Presence {
                subscriber: subscriber_of(channel)?,
                state: Value::from_json(&state).ok()?,
            },
            Request::Close { channel, forget } => {
                // It is forgotten last, so that it is still closed if the link ends half way.
                self.document.send(Command::Close { subscriber: subscriber_of(channel)?, forget }).await;
                self.subscribers().remove(&channel);
                return None;
            }
            Request::Settle => {
                drop(self.document.ask(Command::Settle).await);
                self.outbox.push_text(json(&Notice::Settled));
                return None;
            }
        })
    }

    fn admit(
        &self,
        channel: Channel,
        guest: Guest,
        turn: Option<OwnedSemaphorePermit>,
    ) -> Option<(Subscriber, Reader)> {
        let permit = match guest.role {
            Some(role) => self.registry.settings.roles.permit(&role, guest.user.unwrap_or_default()),
            None => Ok(Permit::unrestricted().for_user(guest.user)),
        };
        let permit = permit.map_err(|problem| self.refuse(channel, problem)).ok()?;
        let subscriber = Subscriber::fresh();
        self.subscribers().insert(channel, (subscriber, turn));
        Some((subscriber, Reader { outbox: self.outbox.clone(), channel, framing: guest.framing, permit }))
    }

    fn refuse(&self, channel: Channel, problem: Problem) {
        self.outbox.push(Outgoing::Closed { channel, problem: Some(problem) });
    }

    async fn write(&self, mut sink: SplitSink<WebSocket, Message>) -> Result<(), axum::Error> {
        while let Some(outgoing) = self.outbox.next().await {
            if let Some(message) = self.message(outgoing).await {
                sink.feed(message).await?;
            }
            if self.outbox.is_empty() {
                sink.flush().await?;
            }
        }
        sink.flush().await
    }

    async fn message(&self, outgoing: Outgoing) -> Option<Message> {
        let multicast = |multicast| Some(json(&Notice::Multicast(multicast)).into());
        let (channel, opened) = match outgoing {
            Outgoing::Message(message) => return Some(message),
            Outgoing::Multicast(many) => return multicast(many),
            Outgoing::Broadcast { channel, broadcast } => {
                return multicast(
                    Multicast { to: vec![(channel, channel)], outcomes: Vec::new(), broadcast }.into(),
                );
            }
            Outgoing::Opening { channel, frame, .. } => {
                (channel, frame.await.unwrap_or_else(|bug| Err(bug.into())).map_err(Problem::unless_moved))
            }
            Outgoing::Opened { channel, frame, .. } => (channel, Ok(frame)),
            Outgoing::Closed { channel, problem } => (channel, Err(problem)),
            Outgoing::End => return None,
        };
        self.subscribers().entry(channel).and_modify(|(_, turn)| *turn = None);
        Some(match opened {
            Ok(frame) => {
                let is_deflated = matches!(frame, Message::Binary(_));
                OpenedFrame { channel, is_deflated, frame: &frame.into_data() }.encode().into()
            }
            Err(problem) => json(&Notice::Closed { channel, problem }).into(),
        })
    }

    fn subscribers(&self) -> MutexGuard<'_, HashMap<Channel, (Subscriber, Option<OwnedSemaphorePermit>)>> {
        self.subscribers.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn program(tree: &str) -> Result<Program, Problem> {
    Ok(Program::from_tree(&Value::from_json(tree)?)?)
}
