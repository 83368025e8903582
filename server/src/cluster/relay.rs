//! Stands in for a document's owner on another node. It keeps no state of the document: if the link
//! breaks, its readers open the document again, as after any lost connection.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures_util::stream::{SplitSink, SplitStream};
use futures_util::{SinkExt, StreamExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;

use super::wire::{Guest, LONGEST_SILENCE, Notice, OpenedFrame, Request};
use crate::document::Subscriber;
use crate::json::json;
use crate::metrics::{Metrics, Share};
use crate::outbox::{Multicast, Outgoing};
use crate::owner::{Command, Reader, Reply};
use crate::problem::Problem;
use crate::protocol::{Channel, ViewRequest};
use crate::registry::{Inbox, Phase, Registry};

/// An open link keeps the document loaded at its owner.
const LONGEST_IDLE: Duration = Duration::from_secs(10);

type Socket = WebSocketStream<TcpStream>;

#[derive(Default)]
struct Relay {
    channels: HashMap<Subscriber, Channel>,
    readers: BTreeMap<Channel, Reader>,
    last_channel: Channel,
    settling: VecDeque<Reply<()>>,
}

pub async fn run(
    registry: &Arc<Registry>,
    inbox: &mut Inbox,
    socket: Socket,
    owner_gone: impl Future<Output = ()>,
) {
    let _counted = Share::new(&registry.metrics.relayed_documents, 1);
    let (relay, (sink, stream)) = (Mutex::<Relay>::default(), socket.split());
    tokio::select! {
        _ = send(&relay, registry, inbox, sink) => {}
        _ = receive(&relay, &registry.metrics, stream) => {}
        () = owner_gone => {}
        () = registry.reaches(Phase::Stopped) => {}
    }
    lock(&relay).readers.values().for_each(|reader| reader.close(None));
}

async fn send(
    relay: &Mutex<Relay>,
    registry: &Registry,
    inbox: &mut Inbox,
    mut sink: SplitSink<Socket, Message>,
) -> Option<()> {
    let patience = registry.settings.unload_after.clamp(Duration::from_secs(1), LONGEST_IDLE);
    loop {
        match timeout(patience, inbox.next()).await {
            Ok(command) => {
                let request = lock(relay).request(command?);
                if let Some(request) = request {
                    sink.feed(json(&request).into()).await.ok()?;
                }
                if inbox.is_empty() {
                    sink.flush().await.ok()?;
                }
            }
            Err(_) if registry.unload(inbox) => return None,
            Err(_) => {}
        }
    }
}

async fn receive(relay: &Mutex<Relay>, metrics: &Metrics, mut stream: SplitStream<Socket>) -> Option<()> {
    loop {
        let message = timeout(LONGEST_SILENCE, stream.next()).await.ok()??.ok()?;
        metrics.relayed_bytes.inc_by(message.len() as u64);
        match message {
            Message::Text(notice) => lock(relay).notice(serde_json::from_str(&notice).ok()?, metrics),
            Message::Binary(bytes) => {
                let OpenedFrame { channel, is_deflated, frame } = OpenedFrame::decode(&bytes)?;
                let (bytes, frame) = match is_deflated {
                    true => (frame.len(), frame.to_vec().into()),
                    false => (frame.len(), std::str::from_utf8(frame).ok()?.into()),
                };
                lock(relay).offer(channel, metrics, |channel| Outgoing::Opened { channel, frame, bytes });
            }
            _ => {}
        }
    }
}

impl Relay {
    fn request(&mut self, command: Command) -> Option<Request> {
        let channel_of = |subscriber| self.channels.get(&subscriber).copied();
        Some(match command {
            Command::Open { subscriber, open, reader, .. } => {
                let (channel, guest) = self.admit(subscriber, reader);
                Request::Open { channel, guest, open }
            }
            Command::View { subscriber, view: ViewRequest { program, epoch, t }, reader } => {
                let (channel, guest) = self.admit(subscriber, reader);
                Request::View { channel, guest, tree: program.tree().into(), epoch, t }
            }
            Command::Submit { subscriber, seq, updates, seen, .. } => {
                let trees = updates.into_iter().map(|update| Ok(update?.tree().into())).collect();
                Request::Submit { channel: channel_of(subscriber)?, seq, trees, seen }
            }
            Command::Acknowledge { subscriber, seen } => {
                Request::Acknowledge { channel: channel_of(subscriber)?, seen }
            }
            Command::Presence { subscriber, state } => {
                Request::Presence { channel: channel_of(subscriber)?, state: state.to_string() }
            }
            Command::Close { subscriber, forget } => {
                let channel = self.channels.remove(&subscriber)?;
                self.readers.remove(&channel);
                Request::Close { channel, forget }
            }
            Command::Settle(reply) => {
                self.settling.push_back(reply);
                Request::Settle
            }
            // From a request that was routed before the document moved.
            for_the_owner => {
                for_the_owner.fail(&Problem::moved());
                return None;
            }
        })
    }

    fn admit(&mut self, subscriber: Subscriber, reader: Reader) -> (Channel, Guest) {
        self.last_channel = self.last_channel.wrapping_add(1);
        let guest = Guest {
            user: reader.permit.user.clone(),
            role: reader.permit.role.clone(),
            framing: reader.framing,
        };
        self.channels.insert(subscriber, self.last_channel);
        self.readers.insert(self.last_channel, reader);
        (self.last_channel, guest)
    }

    fn notice(&mut self, notice: Notice, metrics: &Metrics) {
        match notice {
            Notice::Multicast(multicast) => {
                let Multicast { to, mut outcomes, broadcast } = *multicast;
                for channel in to.into_iter().flat_map(|(first, last)| first..=last) {
                    let mut broadcast = broadcast.clone();
                    if let Ok(own) = outcomes.binary_search_by_key(&channel, |(channel, _)| *channel)
                        && let Some(news) = broadcast.news_mut()
                    {
                        news.outcomes = std::mem::take(&mut outcomes[own].1);
                    }
                    self.offer(channel, metrics, |channel| Outgoing::Broadcast { channel, broadcast });
                }
            }
            Notice::Closed { channel, problem } => self.close(channel, problem),
            Notice::Settled => drop(self.settling.pop_front().map(|reply| reply.send(Ok(())))),
        }
    }

    /// `frame` is given the client's own number for the channel.
    fn offer(&mut self, channel: Channel, metrics: &Metrics, frame: impl FnOnce(Channel) -> Outgoing) {
        match self.readers.get(&channel) {
            Some(reader) if reader.outbox.is_full() => {
                metrics.slow_readers.inc();
                self.close(channel, None);
            }
            Some(reader) => reader.outbox.push(frame(reader.channel)),
            None => {}
        }
    }

    /// The owner hears of it when the client's socket does, and sends [`Command::Close`].
    fn close(&mut self, channel: Channel, problem: Option<Problem>) {
        self.readers.remove(&channel).into_iter().for_each(|reader| reader.close(problem.clone()));
    }
}

fn lock(relay: &Mutex<Relay>) -> MutexGuard<'_, Relay> {
    relay.lock().unwrap_or_else(PoisonError::into_inner)
}
