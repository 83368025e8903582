//! A socket's channels: its frames go to the owners of documents, as far as its token allows.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use axum::extract::ws::Message;
use barql::Value;
use compactor::Time;
use tokio::sync::{OwnedSemaphorePermit, watch};

use crate::access::{Identity, Permit};
use crate::document::Subscriber;
use crate::names::DocName;
use crate::outbox::{Outbox, Outgoing};
use crate::owner::{Command, Framing, Reader};
use crate::problem::{Code, Problem};
use crate::protocol::{self, Channel, ClientFrame, Wanted};
use crate::registry::{Handle, Registry};

pub struct Channels {
    pub registry: Arc<Registry>,
    pub outbox: Outbox,
    pub expires: watch::Sender<Option<Time>>,
    open: Mutex<HashMap<Channel, Opening>>,
}

#[derive(Clone)]
struct Opening {
    name: DocName,
    document: Arc<Handle>,
    subscriber: Subscriber,
    permit: Permit,
    /// Kept to be put back when a socket that fell silent is heard again.
    presence: Value,
}

/// What a client said of itself in its `hello`.
pub struct Greeting {
    deflate: bool,
    identity: Identity,
}

impl Channels {
    pub fn new(registry: Arc<Registry>, outbox: Outbox) -> Self {
        Self { registry, outbox, expires: watch::Sender::new(None), open: Mutex::default() }
    }

    /// An error ends the socket. `credit` is held until the frame's updates have been sequenced.
    pub async fn handle(
        &self,
        frame: ClientFrame,
        greeting: &mut Option<Greeting>,
        credit: OwnedSemaphorePermit,
    ) -> Result<(), Problem> {
        let misstep = |channel, message: &str| self.complain(channel, &Problem::new(Code::Protocol, message));
        match (frame, greeting.as_mut()) {
            (ClientFrame::Ping, _) => self.outbox.push_text(protocol::pong()),
            (ClientFrame::Hello { .. }, Some(_)) => misstep(None, "there has been a `hello` already"),
            (ClientFrame::Hello { version: protocol::VERSION, deflate, token }, None) => {
                let identity = self.registry.keys.identify(token.as_deref()).await?;
                self.expires.send_replace(identity.expires);
                *greeting = Some(Greeting { deflate, identity });
                self.outbox.push_text(protocol::welcome());
            }
            (ClientFrame::Hello { version, .. }, None) => {
                misstep(
                    None,
                    &format!(
                        "this server speaks version {} of the protocol, not {version}",
                        protocol::VERSION
                    ),
                );
            }
            (_, None) => misstep(None, "the first frame must be `hello`"),
            (ClientFrame::Token(token), Some(greeting)) => self.renew(&token, &mut greeting.identity).await?,
            (ClientFrame::Open { channel, .. }, _) if self.open().contains_key(&channel) => {
                misstep(Some(channel), "this channel is already open");
            }
            (ClientFrame::Open { channel, document }, Some(greeting)) => {
                if let Err(problem) = self.subscribe(channel, document, greeting).await {
                    self.outbox.push_text(protocol::closed(channel, Some(&problem)));
                }
            }
            (ClientFrame::Updates { channel, seq, updates, seen }, _) => {
                self.forward(channel, |subscriber| Command::Submit {
                    subscriber,
                    seq,
                    updates,
                    seen,
                    credit,
                })
                .await;
            }
            (ClientFrame::Ack { channel, seen }, _) => {
                self.forward(channel, |subscriber| Command::Acknowledge { subscriber, seen }).await;
            }
            (ClientFrame::Presence { channel, state: Err(problem) }, _) => {
                self.complain(Some(channel), &problem)
            }
            (ClientFrame::Presence { channel, state: Ok(state) }, _) => {
                self.open().entry(channel).and_modify(|opening| opening.presence = state.clone());
                self.forward(channel, |subscriber| Command::Presence { subscriber, state }).await;
            }
            (ClientFrame::Close { channel, forget }, _) => {
                self.forward(channel, |subscriber| Command::Close { subscriber, forget }).await;
                self.open().remove(&channel);
            }
        }
        Ok(())
    }

    async fn subscribe(
        &self,
        channel: Channel,
        asked: Result<(DocName, Wanted), Problem>,
        greeting: &Greeting,
    ) -> Result<(), Problem> {
        let ((name, wanted), settings) = (asked?, &self.registry.settings);
        let permit = greeting.identity.permit(&name, &settings.roles)?;
        if self.open().len() >= settings.channels_per_connection {
            let message = format!(
                "a connection may have {} documents and views open",
                settings.channels_per_connection
            );
            return Err(Problem::limit("channels_per_connection", message));
        }
        let (document, subscriber) = (self.registry.get(&name), Subscriber::fresh());
        let opening = Opening {
            name,
            document: document.clone(),
            subscriber,
            permit: permit.clone(),
            presence: Value::Null,
        };
        self.open().insert(channel, opening);
        let framing = Framing { channel, deflate: greeting.deflate };
        let reader = Reader { outbox: self.outbox.clone(), channel, framing, permit };
        let command = match wanted {
            Wanted::Replica(open) => Command::Open { subscriber, open, reader, hold: document.hold().await },
            Wanted::View(view) => Command::View { subscriber, view, reader },
        };
        document.send(command).await;
        Ok(())
    }

    /// A channel whose permit has changed is closed, and its client opens it again under the new one.
    async fn renew(&self, token: &str, identity: &mut Identity) -> Result<(), Problem> {
        let renewed = self.registry.keys.identify(Some(token)).await?;
        if renewed.user != identity.user {
            return Err(Problem::new(
                Code::Forbidden,
                "a socket's token cannot be replaced by another user's",
            ));
        }
        let is_stale = |opening: &Opening| {
            !renewed.permit(&opening.name, &self.registry.settings.roles).is_ok_and(|p| p == opening.permit)
        };
        let stale: Vec<Channel> = self
            .open()
            .iter()
            .filter(|(_, opening)| is_stale(opening))
            .map(|(channel, _)| *channel)
            .collect();
        for channel in stale {
            self.close(channel).await;
            self.outbox.push_text(protocol::closed(channel, None));
        }
        self.expires.send_replace(renewed.expires);
        *identity = renewed;
        Ok(())
    }

    async fn forward(&self, channel: Channel, command: impl FnOnce(Subscriber) -> Command) {
        let open = self.open().get(&channel).map(|opening| (opening.document.clone(), opening.subscriber));
        match open {
            Some((document, subscriber)) => document.send(command(subscriber)).await,
            None => self.complain(Some(channel), &Problem::new(Code::Protocol, "this channel is not open")),
        }
    }

    pub fn complain(&self, channel: Option<Channel>, problem: &Problem) {
        self.outbox.push_text(protocol::error(channel, problem));
    }

    pub async fn show_presence(&self, is_shown: bool) {
        for Opening { document, subscriber, presence, .. } in self.openings() {
            if !presence.is_null() {
                document
                    .send(Command::Presence {
                        subscriber,
                        state: if is_shown { presence } else { Value::Null },
                    })
                    .await;
            }
        }
    }

    /// Returns once the outcome of every update that has been passed on is in the outbox.
    pub async fn settle(&self) {
        for opening in self.openings() {
            drop(opening.document.ask(Command::Settle).await);
        }
    }

    /// The channel is forgotten last, so that it is still closed if this is cancelled half way.
    async fn close(&self, channel: Channel) {
        let open = self.open().get(&channel).cloned();
        if let Some(Opening { document, subscriber, .. }) = open {
            document.send(Command::Close { subscriber, forget: false }).await;
            self.open().remove(&channel);
        }
    }

    pub async fn close_all(&self) {
        let channels: Vec<Channel> = self.open().keys().copied().collect();
        for channel in channels {
            self.close(channel).await;
        }
    }

    /// Nothing, if the frame's channel has been closed while it waited.
    pub async fn message(&self, outgoing: Outgoing) -> Option<Message> {
        let (channel, made) = match outgoing {
            Outgoing::Message(message) => return Some(message),
            Outgoing::End | Outgoing::Multicast(_) => return None,
            Outgoing::Broadcast { channel, broadcast } => (channel, Ok(broadcast.frame(channel).into())),
            Outgoing::Opening { channel, frame, .. } => {
                (channel, frame.await.unwrap_or_else(|bug| Err(bug.into())).map_err(Problem::unless_moved))
            }
            Outgoing::Opened { channel, frame, .. } => (channel, Ok(frame)),
            Outgoing::Closed { channel, problem } => (channel, Err(problem)),
        };
        if !self.open().contains_key(&channel) {
            return None;
        }
        if made.is_err() {
            self.close(channel).await;
        }
        Some(made.unwrap_or_else(|problem| protocol::closed(channel, problem.as_ref()).into()))
    }

    fn openings(&self) -> Vec<Opening> {
        self.open().values().cloned().collect()
    }

    fn open(&self) -> MutexGuard<'_, HashMap<Channel, Opening>> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
