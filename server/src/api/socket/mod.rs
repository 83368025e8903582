//! One websocket's life: reading at a fair pace, writing from its outbox, noticing silence, and
//! ending when its token expires or the server stops. `channels` says what each frame does.

mod buffers;
mod channels;
mod intake;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::ws::{CloseFrame, Message, Utf8Bytes, WebSocket, WebSocketUpgrade, close_code};
use axum::extract::{ConnectInfo, State};
use compactor::Time;
use engine::frames::{self, ClientFrame, MOST_FRAME_BYTES, MOST_QUICK_BYTES, MOST_UPDATE_BYTES};
use engine::problem::{Code, Problem};
use futures_util::stream::{FuturesUnordered, SplitSink};
use futures_util::{FutureExt, SinkExt, StreamExt};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until, timeout};

use self::buffers::Buffer;
use self::channels::{Channels, Greeting};
use self::intake::{Heard, Intake};
use super::http::Answer;
use crate::api::Api;
use crate::runtime::budget::{Account, Lane, price};
use crate::runtime::context::Phase;
use crate::runtime::metrics::Share;
use crate::runtime::outbox::Outbox;
use crate::system::clock::now;
use crate::system::valve::Valve;

const LONGEST_SILENCE: Duration = Duration::from_secs(120);
const LONGEST_WAIT_FOR_HELLO: Duration = Duration::from_secs(20);
/// A client is asked for a fresh token this long before expiry, or half way there if that is later.
const RENEW_AHEAD: Duration = Duration::from_secs(60);
/// A larger frame is written away from the threads that other sockets use.
const MOST_QUICK_BYTES_OUT: usize = 256 << 10;

type Sink = SplitSink<WebSocket, Message>;

pub async fn upgrade(
    State(api): State<Arc<Api>>,
    ConnectInfo(valve): ConnectInfo<Valve>,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Answer {
    let upgrade =
        upgrade.map_err(|why| Problem::new(Code::Invalid, format!("this route takes a websocket: {why}")))?;
    // tungstenite's buffers default to 128 KiB each, for every socket.
    let upgrade = upgrade.read_buffer_size(4 << 10).write_buffer_size(16 << 10);
    Ok(upgrade.max_message_size(MOST_FRAME_BYTES).on_upgrade(|socket| serve(api, socket, valve)))
}

async fn serve(api: Arc<Api>, socket: WebSocket, valve: Valve) {
    let _counted = Share::new(&api.metrics().connections, 1);
    let (mut sink, stream) = socket.split();
    let mut intake = Intake::new(stream, valve);
    let channels = Channels::new(api.clone(), Outbox::for_client(api.metrics()));
    let most = api.settings().connections;
    // A browser cannot see why an upgrade failed, so this refusal comes as a frame.
    let farewell = if api.metrics().connections.get() as usize > most {
        Some(Problem::limit("connections", format!("the server has its {most} connections; try again soon")))
    } else {
        // Unlike `select!`, this polls only the part that has been woken.
        let parts = [
            read_until_drained(&channels, &mut intake).boxed(),
            write(&channels, &mut sink).boxed(),
            expiry(&channels, channels.expires.subscribe()).map(|()| Some(Problem::expired_token())).boxed(),
            api.registry.context.reaches(Phase::Stopped).map(|()| None).boxed(),
        ];
        FuturesUnordered::from_iter(parts).next().await.flatten()
    };
    channels.close_all().await;
    channels.outbox.clear();
    let goodbye = async {
        let has_a_reason = farewell.is_some();
        if let Some(problem) = farewell {
            sink.feed(frames::error(None, &problem).into()).await?;
        }
        sink.send(Message::Close(Some(CloseFrame { code: close_code::AWAY, reason: "".into() }))).await?;
        if has_a_reason {
            intake.discard_the_rest().await;
        }
        sink.close().await
    };
    drop(timeout(Duration::from_secs(1), goodbye).await);
}

/// Returns what to tell the client as its socket is closed.
async fn write(channels: &Channels, sink: &mut Sink) -> Option<Problem> {
    let mut buffer = Buffer::default();
    while let Some(outgoing) = channels.outbox.next().await {
        let bytes = outgoing.bytes();
        let send = async {
            if let Some(message) = channels.encode(outgoing).await {
                sink.feed(message).await?;
            }
            if bytes > MOST_QUICK_BYTES_OUT || channels.outbox.is_empty() {
                sink.flush().await
            } else {
                Ok(())
            }
        };
        let Some(account) = channels.account() else {
            send.await.ok()?;
            continue;
        };
        if let Err(problem) = buffer.grow_to(bytes, account) {
            return Some(problem);
        }
        if bytes > MOST_QUICK_BYTES_OUT {
            account.transfer(send).await.ok()?;
        } else {
            account.pace(price::FRAME_OUT + price::to_copy(bytes)).await;
            send.await.ok()?;
        }
    }
    None
}

/// When the server is stopping, what has been read is confirmed and written before the socket closes.
async fn read_until_drained(channels: &Channels, intake: &mut Intake) -> Option<Problem> {
    tokio::select! {
        farewell = read(channels, intake) => return farewell.err(),
        () = channels.api.registry.context.reaches(Phase::Draining) => {}
    }
    channels.settle().await;
    channels.outbox.end();
    std::future::pending().await
}

/// An error is what to tell the client as its socket is closed.
async fn read(channels: &Channels, intake: &mut Intake) -> Result<(), Problem> {
    let settings = channels.api.settings();
    let patience = (settings.presence_timeout / 3).min(LONGEST_WAIT_FOR_HELLO);
    let began = Instant::now();
    let mut greeting = None;
    let mut silence = Duration::ZERO;
    let mut rate = RateLimit::new(settings.updates_per_second);
    while silence < LONGEST_SILENCE && (greeting.is_some() || began.elapsed() < LONGEST_WAIT_FOR_HELLO) {
        let next = async {
            channels.outbox.has_room().await;
            intake.next(channels.account()).await
        };
        let was_present = silence < settings.presence_timeout;
        let heard = timeout(patience, next).await;
        silence = if heard.is_ok() { Duration::ZERO } else { silence + patience };
        if was_present != (silence < settings.presence_timeout) {
            channels.show_presence(!was_present).await;
        }
        // Browsers answer a ping even in a tab whose timers are asleep.
        let Ok(heard) = heard else {
            channels.outbox.push_ping();
            continue;
        };
        let (message, _upload) = match heard? {
            Heard::Message { message, upload } => (message, upload),
            Heard::End => break,
        };
        if let Some(account) = channels.account() {
            account.pace(price::FRAME_IN).await;
        }
        match (message, channels.account()) {
            (Message::Text(json), Some(account)) if json.len() > MOST_UPDATE_BYTES => {
                // Boxed, so that the task does not keep room for this twice.
                for part in Box::pin(split(json, account)).await? {
                    Box::pin(take(channels, part, &mut greeting, &mut rate)).await?;
                }
            }
            (Message::Text(json), _) => take(channels, json, &mut greeting, &mut rate).await?,
            (Message::Binary(_), _) => {
                channels.complain(None, &Problem::new(Code::Protocol, "a client's frames are text"));
            }
            _ => rate.admit(1).await,
        }
    }
    Ok(())
}

async fn split(json: Utf8Bytes, account: &Arc<Account>) -> Result<Vec<Utf8Bytes>, Problem> {
    let split = move || match ClientFrame::split(&json) {
        Some(parts) => Ok(parts.into_iter().map(Utf8Bytes::from).collect()),
        None => Ok(vec![json]),
    };
    account.run(Lane::Writing, split).await
}

/// Parses a frame and acts on it.
async fn take(
    channels: &Channels,
    json: Utf8Bytes,
    greeting: &mut Option<Greeting>,
    rate: &mut RateLimit,
) -> Result<(), Problem> {
    let bytes = json.len();
    let mut credit = None;
    let frame = match channels.account() {
        None => ClientFrame::decode_greeting(&json),
        Some(account) if bytes <= MOST_QUICK_BYTES => account.quickly(|| ClientFrame::decode(&json)),
        Some(account) => {
            credit = Some(account.credit(bytes).await);
            Box::pin(account.run(Lane::Writing, move || ClientFrame::decode(&json))).await
        }
    };
    let updates = if let Ok(ClientFrame::Updates { updates, .. }) = &frame { updates.len() } else { 1 };
    rate.admit(updates.max(1) + bytes / 1024).await;
    match frame {
        Ok(frame) => return channels.handle(frame, greeting, bytes, credit).await,
        Err(problem) => channels.complain(None, &problem),
    }
    Ok(())
}

/// Slows a socket to its rate, after a second's worth at once. Nothing is refused for it.
struct RateLimit {
    each: Duration,
    paid_until: Instant,
}

impl RateLimit {
    const BURST: Duration = Duration::from_secs(1);

    fn new(per_second: u32) -> Self {
        Self { each: Duration::from_secs(1) / per_second, paid_until: Instant::now() }
    }

    async fn admit(&mut self, cost: usize) {
        let now = Instant::now();
        self.paid_until = self.paid_until.max(now) + self.each * cost as u32;
        if self.paid_until > now + Self::BURST {
            sleep_until(self.paid_until - Self::BURST).await;
        }
    }
}

/// Returns once the socket's token has expired. Before that it asks for another, ever more often.
async fn expiry(channels: &Channels, mut expires: watch::Receiver<Option<Time>>) {
    loop {
        let left = expires.borrow_and_update().map_or(Duration::MAX, |expires| now().age(expires));
        if left.is_zero() {
            return;
        }
        let is_too_late_to_ask = left < Duration::from_millis(200);
        let wait = if is_too_late_to_ask { left } else { left - RENEW_AHEAD.min(left / 2) };
        if timeout(wait, expires.changed()).await.is_err() && !is_too_late_to_ask {
            channels.outbox.push_text(frames::expiring());
        }
    }
}
