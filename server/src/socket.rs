//! One websocket: its frames go to the owners of documents, and theirs come back through its outbox.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use axum::extract::State;
use axum::extract::ws::{CloseFrame, Message, WebSocket, WebSocketUpgrade, close_code};
use axum::response::Response;
use barql::Value;
use futures_util::stream::{SplitSink, SplitStream};
use futures_util::{SinkExt, StreamExt};
use tokio::time::timeout;

use crate::document::Subscriber;
use crate::outbox::{Drain, Outbox, Outgoing, outbox};
use crate::owner::{Command, Reader};
use crate::problem::{Code, Problem};
use crate::protocol::{self, Channel, ClientFrame};
use crate::registry::{Handle, Registry};

const LONGEST_SILENCE: Duration = Duration::from_secs(120);
/// Well over the largest update, so that one too large is refused rather than cut off.
const MOST_FRAME_BYTES: usize = 4 * protocol::MOST_UPDATE_BYTES;

pub async fn upgrade(State(registry): State<Arc<Registry>>, upgrade: WebSocketUpgrade) -> Response {
    // tungstenite's buffers default to 128 KiB each, for every socket.
    let upgrade = upgrade.read_buffer_size(4 << 10).write_buffer_size(16 << 10);
    upgrade.max_message_size(MOST_FRAME_BYTES).on_upgrade(|socket| serve(registry, socket))
}

async fn serve(registry: Arc<Registry>, socket: WebSocket) {
    let (mut sink, stream) = socket.split();
    let (outbox, drain) = outbox();
    let connection = Connection { registry, outbox, channels: Mutex::default() };
    tokio::select! {
        () = connection.read(stream) => {}
        _ = connection.write(&mut sink, drain) => {}
        () = connection.registry.stopping() => {}
    }
    let channels = std::mem::take(&mut *connection.channels());
    for Opening { document, subscriber, .. } in channels.into_values() {
        document.send(Command::Close { subscriber, forget: false }).await;
    }
    let goodbye = Message::Close(Some(CloseFrame { code: close_code::AWAY, reason: "".into() }));
    drop(timeout(Duration::from_secs(1), async { (sink.send(goodbye).await, sink.close().await) }).await);
}

type Channels = HashMap<Channel, Opening>;

#[derive(Clone)]
struct Opening {
    document: Arc<Handle>,
    subscriber: Subscriber,
    /// Kept to be put back when a socket that fell silent is heard again.
    presence: Value,
}

struct Connection {
    registry: Arc<Registry>,
    outbox: Outbox,
    channels: Mutex<Channels>,
}

/// What a client said of itself in its `hello`.
struct Greeting {
    deflate: bool,
}

impl Connection {
    async fn read(&self, mut stream: SplitStream<WebSocket>) {
        let presence_timeout = self.registry.settings.presence_timeout;
        let patience = (presence_timeout / 3).min(LONGEST_SILENCE / 3);
        let (mut greeting, mut silence) = (None, Duration::ZERO);
        while silence < LONGEST_SILENCE {
            let next = async {
                self.outbox.has_room().await;
                stream.next().await
            };
            let (was_present, heard) = (silence < presence_timeout, timeout(patience, next).await);
            silence = if heard.is_ok() { Duration::ZERO } else { silence + patience };
            if was_present != (silence < presence_timeout) {
                self.show_presence(!was_present).await;
            }
            match heard {
                // Browsers answer a ping even in a tab whose timers are asleep.
                Err(_) => self.outbox.push(Outgoing::Ping),
                Ok(Some(Ok(Message::Text(json)))) => match ClientFrame::decode(&json) {
                    Ok(frame) => self.handle(frame, &mut greeting).await,
                    Err(problem) => self.complain(None, problem),
                },
                Ok(Some(Ok(Message::Binary(_)))) => {
                    self.complain(None, Problem::new(Code::Protocol, "a client's frames are text"));
                }
                Ok(Some(Ok(Message::Ping(_) | Message::Pong(_)))) => {}
                Ok(_) => return,
            }
        }
    }

    async fn show_presence(&self, is_shown: bool) {
        let openings: Vec<Opening> =
            self.channels().values().filter(|o| !o.presence.is_null()).cloned().collect();
        for Opening { document, subscriber, presence } in openings {
            let state = if is_shown { presence } else { Value::Null };
            document.send(Command::Presence { subscriber, state }).await;
        }
    }

    async fn handle(&self, frame: ClientFrame, greeting: &mut Option<Greeting>) {
        let misstep = |channel, message: &str| self.complain(channel, Problem::new(Code::Protocol, message));
        match (frame, &*greeting) {
            (ClientFrame::Ping, _) => self.outbox.push(Outgoing::Text(protocol::pong())),
            (ClientFrame::Hello { version: protocol::VERSION, deflate }, _) => {
                *greeting = Some(Greeting { deflate });
                self.outbox.push(Outgoing::Text(protocol::welcome()));
            }
            (ClientFrame::Hello { version, .. }, _) => {
                misstep(
                    None,
                    &format!(
                        "this server speaks version {} of the protocol, not {version}",
                        protocol::VERSION
                    ),
                );
            }
            (_, None) => misstep(None, "the first frame must be `hello`"),
            (ClientFrame::Open { channel, .. }, _) if self.channels().contains_key(&channel) => {
                misstep(Some(channel), "this channel is already open");
            }
            (ClientFrame::Open { channel, document: Err(problem) }, _) => {
                self.outbox.push(Outgoing::Closed { channel, problem: Some(problem) });
            }
            (ClientFrame::Open { channel, document: Ok((name, open)) }, &Some(Greeting { deflate })) => {
                static NEXT: AtomicU64 = AtomicU64::new(0);
                let (document, subscriber) =
                    (self.registry.get(&name), Subscriber(NEXT.fetch_add(1, Ordering::Relaxed)));
                let opening = Opening { document: document.clone(), subscriber, presence: Value::Null };
                self.channels().insert(channel, opening);
                let reader = Reader { outbox: self.outbox.clone(), channel, deflate };
                document
                    .send(Command::Open { subscriber, open, reader, lease: document.lease().await })
                    .await;
            }
            (ClientFrame::Updates { channel, seq, updates, seen }, _) => {
                self.forward(channel, |subscriber| Command::Submit { subscriber, seq, updates, seen }).await;
            }
            (ClientFrame::Ack { channel, seen }, _) => {
                self.forward(channel, |subscriber| Command::Acknowledge { subscriber, seen }).await;
            }
            (ClientFrame::Presence { channel, state: Err(problem) }, _) => {
                self.complain(Some(channel), problem)
            }
            (ClientFrame::Presence { channel, state: Ok(state) }, _) => {
                self.channels().entry(channel).and_modify(|opening| opening.presence = state.clone());
                self.forward(channel, |subscriber| Command::Presence { subscriber, state }).await;
            }
            (ClientFrame::Close { channel, forget }, _) => {
                self.forward(channel, |subscriber| Command::Close { subscriber, forget }).await;
                self.channels().remove(&channel);
            }
        }
    }

    async fn forward(&self, channel: Channel, command: impl FnOnce(Subscriber) -> Command) {
        let open = self.channels().get(&channel).cloned();
        match open {
            Some(Opening { document, subscriber, .. }) => document.send(command(subscriber)).await,
            None => self.complain(Some(channel), Problem::new(Code::Protocol, "this channel is not open")),
        }
    }

    fn complain(&self, channel: Option<Channel>, problem: Problem) {
        self.outbox.push(Outgoing::Text(protocol::error(channel, &problem)));
    }

    async fn write(
        &self,
        sink: &mut SplitSink<WebSocket, Message>,
        mut drain: Drain,
    ) -> Result<(), axum::Error> {
        while let Some(outgoing) = drain.next().await {
            if let Some(message) = self.message(outgoing).await {
                sink.feed(message).await?;
            }
            if drain.is_empty() {
                sink.flush().await?;
            }
        }
        Ok(())
    }

    /// Nothing, if the frame's channel has been closed while it waited.
    async fn message(&self, outgoing: Outgoing) -> Option<Message> {
        let (channel, problem) = match outgoing {
            Outgoing::Text(text) => return Some(text.into()),
            Outgoing::Entries { channel, news, trees } => {
                return self
                    .channels()
                    .contains_key(&channel)
                    .then(|| protocol::entries(channel, &news, &trees).into());
            }
            Outgoing::Presence { channel, peers } => {
                return self
                    .channels()
                    .contains_key(&channel)
                    .then(|| protocol::presence(channel, &peers).into());
            }
            Outgoing::Ping => return Some(Message::Ping(Default::default())),
            Outgoing::Opened { channel, frame, .. } => {
                match frame.await.unwrap_or_else(|bug| Err(bug.into())) {
                    Ok(message) => return self.channels().contains_key(&channel).then_some(message),
                    Err(problem) => (channel, Some(problem)),
                }
            }
            Outgoing::Closed { channel, problem } => (channel, problem),
        };
        let open = self.channels().get(&channel).cloned();
        if let Some(Opening { document, subscriber, .. }) = open {
            document.send(Command::Close { subscriber, forget: false }).await;
            self.channels().remove(&channel);
        }
        Some(protocol::closed(channel, problem.as_ref()).into())
    }

    fn channels(&self) -> MutexGuard<'_, Channels> {
        self.channels.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
