//! One websocket's life: reading at a fair pace, writing from its outbox, noticing silence, and
//! ending when its token expires or the server stops. `channels` says what each frame does.

mod channels;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::ws::{CloseFrame, Message, Utf8Bytes, WebSocket, WebSocketUpgrade, close_code};
use compactor::Time;
use engine::frames::{self, ClientFrame, MOST_FRAME_BYTES, MOST_QUICK_BYTES};
use engine::problem::{Code, Problem};
use futures_util::stream::{FuturesUnordered, SplitStream};
use futures_util::{FutureExt, SinkExt, StreamExt};
use tokio::sync::{Semaphore, watch};
use tokio::time::{Instant, sleep_until, timeout};

use self::channels::Channels;
use super::http::Answer;
use crate::api::Api;
use crate::runtime::context::Phase;
use crate::runtime::metrics::Share;
use crate::runtime::outbox::Outbox;
use crate::system::clock::now;
use crate::system::threads::unblock;

const LONGEST_SILENCE: Duration = Duration::from_secs(120);
const LONGEST_WAIT_FOR_HELLO: Duration = Duration::from_secs(20);
/// Before a client has said who it is, only a frame of this size is parsed.
const MOST_HELLO_BYTES: usize = 64 << 10;
/// A client is asked for a fresh token this long before expiry, or half way there if that is later.
const RENEW_AHEAD: Duration = Duration::from_secs(60);

pub async fn upgrade(
    State(api): State<Arc<Api>>,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Answer {
    let upgrade =
        upgrade.map_err(|why| Problem::new(Code::Invalid, format!("this route takes a websocket: {why}")))?;
    // tungstenite's buffers default to 128 KiB each, for every socket.
    let upgrade = upgrade.read_buffer_size(4 << 10).write_buffer_size(16 << 10);
    Ok(upgrade.max_message_size(MOST_FRAME_BYTES).on_upgrade(|socket| serve(api, socket)))
}

async fn serve(api: Arc<Api>, socket: WebSocket) {
    let _counted = Share::new(&api.metrics().connections, 1);
    let (mut sink, stream) = socket.split();
    let channels = Channels::new(api.clone(), Outbox::for_client());
    let most = api.settings().connections;
    // A browser cannot see why an upgrade failed, so this refusal comes as a frame.
    let farewell = if api.metrics().connections.get() as usize > most {
        Some(Problem::limit("connections", format!("the server has its {most} connections; try again soon")))
    } else {
        // Unlike `select!`, this polls only the part that has been woken.
        let parts = [
            read_until_drained(&channels, stream).boxed(),
            channels.outbox.write_to(&mut sink, |outgoing| channels.encode(outgoing)).map(|_| None).boxed(),
            expiry(&channels, channels.expires.subscribe()).map(|()| Some(Problem::expired_token())).boxed(),
            api.registry.context.reaches(Phase::Stopped).map(|()| None).boxed(),
        ];
        FuturesUnordered::from_iter(parts).next().await.flatten()
    };
    channels.close_all().await;
    let goodbye = async {
        if let Some(problem) = farewell {
            sink.feed(frames::error(None, &problem).into()).await?;
        }
        sink.send(Message::Close(Some(CloseFrame { code: close_code::AWAY, reason: "".into() }))).await?;
        sink.close().await
    };
    drop(timeout(Duration::from_secs(1), goodbye).await);
}

/// When the server is stopping, what has been read is confirmed and written before the socket closes.
async fn read_until_drained(channels: &Channels, stream: SplitStream<WebSocket>) -> Option<Problem> {
    tokio::select! {
        farewell = read(channels, stream) => return farewell,
        () = channels.api.registry.context.reaches(Phase::Draining) => {}
    }
    channels.settle().await;
    channels.outbox.end();
    std::future::pending().await
}

/// Returns what to tell the client as its socket is closed.
async fn read(channels: &Channels, mut stream: SplitStream<WebSocket>) -> Option<Problem> {
    let settings = channels.api.settings();
    let patience = (settings.presence_timeout / 3).min(LONGEST_WAIT_FOR_HELLO);
    let began = Instant::now();
    let credit = Arc::new(Semaphore::new(MOST_FRAME_BYTES));
    let mut greeting = None;
    let mut silence = Duration::ZERO;
    let mut rate = RateLimit::new(settings.updates_per_second);
    while silence < LONGEST_SILENCE && (greeting.is_some() || began.elapsed() < LONGEST_WAIT_FOR_HELLO) {
        let next = async {
            channels.outbox.has_room().await;
            stream.next().await
        };
        let was_present = silence < settings.presence_timeout;
        let heard = timeout(patience, next).await;
        silence = if heard.is_ok() { Duration::ZERO } else { silence + patience };
        if was_present != (silence < settings.presence_timeout) {
            channels.show_presence(!was_present).await;
        }
        match heard {
            // Browsers answer a ping even in a tab whose timers are asleep.
            Err(_) => channels.outbox.push_ping(),
            Ok(Some(Ok(Message::Text(json)))) if greeting.is_none() && json.len() > MOST_HELLO_BYTES => {
                return Some(Problem::new(Code::Protocol, "the first frame must be `hello`"));
            }
            Ok(Some(Ok(Message::Text(json)))) => {
                let bytes = json.len();
                let held = credit.clone().acquire_many_owned(json.len() as u32).await.ok()?;
                let frame = decode(json).await;
                let updates =
                    if let Ok(ClientFrame::Updates { updates, .. }) = &frame { updates.len() } else { 1 };
                rate.admit(updates.max(1) + bytes / 1024).await;
                match frame {
                    Ok(frame) => {
                        if let Err(problem) = channels.handle(frame, &mut greeting, held).await {
                            return Some(problem);
                        }
                    }
                    Err(problem) => channels.complain(None, &problem),
                }
            }
            Ok(Some(Ok(Message::Binary(_)))) => {
                channels.complain(None, &Problem::new(Code::Protocol, "a client's frames are text"));
            }
            Ok(Some(Ok(Message::Ping(_) | Message::Pong(_)))) => rate.admit(1).await,
            Ok(Some(Err(error))) if error.to_string().contains("too long") => {
                return Some(Problem::limit(
                    "frame_size",
                    format!("a frame may have at most {MOST_FRAME_BYTES} bytes"),
                ));
            }
            Ok(_) => break,
        }
    }
    None
}

async fn decode(json: Utf8Bytes) -> Result<ClientFrame, Problem> {
    match json.len() {
        ..=MOST_QUICK_BYTES => ClientFrame::decode(&json),
        _ => unblock(move || ClientFrame::decode(&json)).await,
    }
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
