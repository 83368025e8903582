//! A socket's channels: its frames go to the owners of documents, as far as its token allows.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::ws::Message;
use barql::Value;
use compactor::Time;
use engine::access::{Identity, Permit};
use engine::frames::{self, Channel, ClientFrame, Wanted};
use engine::names::{DocName, Subscriber};
use engine::problem::{Code, Problem};
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, watch};

use crate::api::Api;
use crate::runtime::outbox::{Outbox, Outgoing};
use crate::runtime::owner::{Frame, Framing, Handle, Reader};

pub struct Channels {
    pub api: Arc<Api>,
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
    pub fn new(api: Arc<Api>, outbox: Outbox) -> Self {
        Self { api, outbox, expires: watch::Sender::new(None), open: Mutex::default() }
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
            (ClientFrame::Ping, _) => self.outbox.push_text(frames::pong()),
            (ClientFrame::Hello { .. }, Some(_)) => misstep(None, "there has been a `hello` already"),
            (ClientFrame::Hello { version: frames::VERSION, deflate, token }, None) => {
                let identity = self.api.keys.identify(token.as_deref()).await?;
                self.expires.send_replace(identity.expires);
                *greeting = Some(Greeting { deflate, identity });
                self.outbox.push_text(frames::welcome());
            }
            (ClientFrame::Hello { version, .. }, None) => {
                misstep(
                    None,
                    &format!("this server speaks version {} of the protocol, not {version}", frames::VERSION),
                );
            }
            (_, None) => misstep(None, "the first frame must be `hello`"),
            (ClientFrame::Token(token), Some(greeting)) => self.renew(&token, &mut greeting.identity).await?,
            (ClientFrame::Open { channel, .. }, _) if self.open.lock().contains_key(&channel) => {
                misstep(Some(channel), "this channel is already open");
            }
            (ClientFrame::Open { channel, document }, Some(greeting)) => {
                if let Err(problem) = self.subscribe(channel, document, greeting).await {
                    self.outbox.push_text(frames::closed(channel, Some(&problem)));
                }
            }
            (ClientFrame::Updates { channel, seq, updates, seen }, _) => {
                self.forward(channel, Frame::Submit { seq, updates, seen, credit }).await;
            }
            (ClientFrame::Ack { channel, seen }, _) => self.forward(channel, Frame::Acknowledge(seen)).await,
            (ClientFrame::Presence { channel, state: Err(problem) }, _) => {
                self.complain(Some(channel), &problem)
            }
            (ClientFrame::Presence { channel, state: Ok(state) }, _) => {
                self.open.lock().entry(channel).and_modify(|opening| opening.presence = state.clone());
                self.forward(channel, Frame::Presence(state)).await;
            }
            (ClientFrame::Close { channel, forget }, _) => {
                self.forward(channel, Frame::Close { forget }).await;
                self.open.lock().remove(&channel);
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
        let (name, wanted) = asked?;
        let settings = self.api.settings();
        let permit = greeting.identity.permit(&name, &settings.roles)?;
        if self.open.lock().len() >= settings.channels_per_connection {
            let message = format!(
                "a connection may have {} documents and views open",
                settings.channels_per_connection
            );
            return Err(Problem::limit("channels_per_connection", message));
        }
        let document = self.api.registry.get(&name);
        let subscriber = Subscriber::fresh();
        let opening = Opening {
            name,
            document: document.clone(),
            subscriber,
            permit: permit.clone(),
            presence: Value::Null,
        };
        self.open.lock().insert(channel, opening);
        let framing = Framing { channel, deflate: greeting.deflate };
        let reader = Reader { outbox: self.outbox.clone(), channel, framing, permit };
        let frame = match wanted {
            Wanted::Replica(open) => Frame::Open { open, reader, hold: document.hold().await },
            Wanted::View(view) => Frame::View { view, reader },
        };
        document.send_frame(subscriber, frame).await;
        Ok(())
    }

    /// A channel whose permit has changed is closed, and its client opens it again under the new one.
    async fn renew(&self, token: &str, identity: &mut Identity) -> Result<(), Problem> {
        let renewed = self.api.keys.identify(Some(token)).await?;
        if renewed.user != identity.user {
            return Err(Problem::new(
                Code::Forbidden,
                "a socket's token cannot be replaced by another user's",
            ));
        }
        let is_stale = |opening: &Opening| {
            !renewed.permit(&opening.name, &self.api.settings().roles).is_ok_and(|p| p == opening.permit)
        };
        let stale: Vec<Channel> = self
            .open
            .lock()
            .iter()
            .filter(|(_, opening)| is_stale(opening))
            .map(|(channel, _)| *channel)
            .collect();
        for channel in stale {
            self.close(channel).await;
            self.outbox.push_text(frames::closed(channel, None));
        }
        self.expires.send_replace(renewed.expires);
        *identity = renewed;
        Ok(())
    }

    async fn forward(&self, channel: Channel, frame: Frame) {
        let open =
            self.open.lock().get(&channel).map(|opening| (opening.document.clone(), opening.subscriber));
        match open {
            Some((document, subscriber)) => document.send_frame(subscriber, frame).await,
            None => self.complain(Some(channel), &Problem::new(Code::Protocol, "this channel is not open")),
        }
    }

    pub fn complain(&self, channel: Option<Channel>, problem: &Problem) {
        self.outbox.push_text(frames::error(channel, problem));
    }

    pub async fn show_presence(&self, is_shown: bool) {
        for Opening { document, subscriber, presence, .. } in self.openings() {
            if !presence.is_null() {
                let state = if is_shown { presence } else { Value::Null };
                document.send_frame(subscriber, Frame::Presence(state)).await;
            }
        }
    }

    /// Returns once the outcome of every update that has been passed on is in the outbox.
    pub async fn settle(&self) {
        for opening in self.openings() {
            drop(opening.document.settle().await);
        }
    }

    /// The channel is forgotten last, so that it is still closed if this is cancelled half way.
    async fn close(&self, channel: Channel) {
        let open = self.open.lock().get(&channel).cloned();
        if let Some(Opening { document, subscriber, .. }) = open {
            document.send_frame(subscriber, Frame::Close { forget: false }).await;
            self.open.lock().remove(&channel);
        }
    }

    pub async fn close_all(&self) {
        let channels: Vec<Channel> = self.open.lock().keys().copied().collect();
        for channel in channels {
            self.close(channel).await;
        }
    }

    /// Nothing, if the frame's channel has been closed while it waited.
    pub async fn encode(&self, outgoing: Outgoing) -> Option<Message> {
        let is_open = |channel| self.open.lock().contains_key(&channel);
        match outgoing {
            Outgoing::Message(message) => Some(message),
            Outgoing::Broadcast { channel, broadcast } => {
                is_open(channel).then(|| broadcast.frame(channel).into())
            }
            Outgoing::Opened { channel, frame, .. } => is_open(channel).then_some(frame),
            Outgoing::Closed { channel, problem } if is_open(channel) => {
                self.close(channel).await;
                Some(frames::closed(channel, problem.as_ref()).into())
            }
            // Only a link is sent multicasts.
            Outgoing::Closed { .. } | Outgoing::Multicast(_) => None,
        }
    }

    fn openings(&self) -> Vec<Opening> {
        self.open.lock().values().cloned().collect()
    }
}
