//! Stands in for a document's owner on another node. It keeps no state of the document: if the link
//! breaks, its readers open the document again, as after any lost connection.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use engine::frames::{Channel, ViewRequest};
use engine::json::json;
use engine::names::Subscriber;
use engine::problem::Problem;
use futures_util::stream::{SplitSink, SplitStream};
use futures_util::{SinkExt, StreamExt};
use parking_lot::Mutex;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;

use super::wire::{Guest, LONGEST_SILENCE, Notice, OpenedFrame, Request, WirePass};
use crate::runtime::context::{Context, Phase};
use crate::runtime::metrics::{Metrics, Share};
use crate::runtime::outbox::{Multicast, Outgoing};
use crate::runtime::owner::{Command, Frame, Inbox, Reader, Reply};
use crate::system::threads::{block_if, free};

/// An open link keeps the document loaded at its owner.
const LONGEST_IDLE: Duration = Duration::from_secs(10);
/// A larger request is written out away from the threads that others share.
const MOST_QUICK_BYTES: usize = 256 << 10;

type Socket = WebSocketStream<TcpStream>;

#[derive(Default)]
struct Relay {
    channels: HashMap<Subscriber, Channel>,
    readers: BTreeMap<Channel, Arc<Reader>>,
    last_channel: Channel,
    settling: VecDeque<Reply<()>>,
}

pub async fn run(context: &Context, inbox: &mut Inbox, socket: Socket, owner_gone: impl Future<Output = ()>) {
    let _counted = Share::new(&context.metrics.relayed_documents, 1);
    let relay = Mutex::<Relay>::default();
    let (sink, stream) = socket.split();
    tokio::select! {
        _ = send(&relay, context, inbox, sink) => {}
        _ = receive(&relay, &context.metrics, stream) => {}
        () = owner_gone => {}
        () = context.reaches(Phase::Stopped) => {}
    }
    for reader in relay.lock().readers.values() {
        reader.close(None);
    }
}

async fn send(
    relay: &Mutex<Relay>,
    context: &Context,
    inbox: &mut Inbox,
    mut sink: SplitSink<Socket, Message>,
) -> Option<()> {
    let patience = context.settings.unload_after.clamp(Duration::from_secs(1), LONGEST_IDLE);
    loop {
        match timeout(patience, inbox.next()).await {
            Ok(command) => {
                let request = relay.lock().request(command?);
                if let Some(request) = request {
                    let text = block_if(request.bytes() > MOST_QUICK_BYTES, || json(&request));
                    sink.feed(text.into()).await.ok()?;
                }
                if inbox.is_empty() {
                    sink.flush().await.ok()?;
                }
            }
            Err(_) if inbox.unload() => return None,
            Err(_) => {}
        }
    }
}

async fn receive(relay: &Mutex<Relay>, metrics: &Metrics, mut stream: SplitStream<Socket>) -> Option<()> {
    loop {
        let message = timeout(LONGEST_SILENCE, stream.next()).await.ok()??.ok()?;
        metrics.relayed_bytes.inc_by(message.len() as u64);
        match message {
            Message::Text(notice) => relay.lock().notice(serde_json::from_str(&notice).ok()?),
            Message::Binary(bytes) => {
                let OpenedFrame { channel, is_deflated, frame } = OpenedFrame::decode(&bytes)?;
                let frame =
                    if is_deflated { frame.to_vec().into() } else { str::from_utf8(frame).ok()?.into() };
                relay.lock().offer(channel, |channel| Outgoing::Opened { channel, frame, place: None });
            }
            _ => {}
        }
    }
}

impl Relay {
    fn request(&mut self, command: Command) -> Option<Request> {
        match command {
            Command::Frame(subscriber, frame) => self.frame(subscriber, frame),
            Command::Settle(reply) => {
                self.settling.push_back(reply);
                Some(Request::Settle)
            }
            // These were routed before the document moved.
            Command::Post(_) | Command::Advance(_) | Command::Request(_) | Command::LetGo(_) => {
                command.fail(&Problem::moved());
                None
            }
        }
    }

    /// Nothing, if the subscriber has no channel.
    fn frame(&mut self, subscriber: Subscriber, frame: Frame) -> Option<Request> {
        let channel = self.channels.get(&subscriber).copied();
        Some(match frame {
            Frame::Open { open, reader, .. } => {
                let (channel, guest) = self.admit(subscriber, reader);
                Request::Open { channel, guest, open }
            }
            Frame::View { view: ViewRequest { program, epoch, t }, reader } => {
                let (channel, guest) = self.admit(subscriber, reader);
                Request::View { channel, guest, tree: program.tree().into(), epoch, t }
            }
            Frame::Submit { seq, updates, seen, credit } => {
                let trees = updates
                    .iter()
                    .map(|update| Ok(update.as_ref().map_err(Problem::clone)?.tree().into()))
                    .collect();
                free(updates, credit.memory());
                Request::Submit { channel: channel?, seq, trees, seen }
            }
            Frame::Acknowledge(seen) => Request::Acknowledge { channel: channel?, seen },
            Frame::Presence(state) => {
                Request::Presence { channel: channel?, state: state.as_deref().unwrap_or("null").into() }
            }
            Frame::Close { forget } => {
                self.channels.remove(&subscriber);
                self.readers.remove(&channel?);
                Request::Close { channel: channel?, forget }
            }
        })
    }

    fn admit(&mut self, subscriber: Subscriber, reader: Arc<Reader>) -> (Channel, Guest) {
        self.last_channel = self.last_channel.wrapping_add(1);
        let guest = Guest { pass: WirePass::new(&reader.pass), framing: reader.framing };
        self.channels.insert(subscriber, self.last_channel);
        self.readers.insert(self.last_channel, reader);
        (self.last_channel, guest)
    }

    fn notice(&mut self, notice: Notice) {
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
                    self.offer(channel, |channel| Outgoing::Broadcast { channel, broadcast });
                }
            }
            Notice::Closed { channel, problem } => self.close(channel, problem),
            Notice::Settled => {
                if let Some(reply) = self.settling.pop_front() {
                    reply.answer(Ok(()));
                }
            }
        }
    }

    /// `frame` is given the client's own number for the channel.
    fn offer(&mut self, channel: Channel, frame: impl FnOnce(Channel) -> Outgoing) {
        match self.readers.get(&channel) {
            Some(reader) if reader.keep_if_room() => reader.outbox.push(frame(reader.channel)),
            _ => drop(self.readers.remove(&channel)),
        }
    }

    /// The owner hears of it when the client's socket does, and sends [`Frame::Close`].
    fn close(&mut self, channel: Channel, problem: Option<Problem>) {
        if let Some(reader) = self.readers.remove(&channel) {
            reader.close(problem);
        }
    }
}
