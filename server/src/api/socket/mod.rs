//! One websocket's life: `reading` it, writing from its outbox, and ending when its token expires or the
//! server stops. `channels` says what each frame does.

mod buffers;
mod channels;
mod intake;
mod parts;
mod reading;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::ws::{CloseFrame, Message, WebSocket, WebSocketUpgrade, close_code};
use axum::extract::{ConnectInfo, State};
use compactor::Time;
use engine::frames::{self, MOST_FRAME_BYTES};
use engine::problem::{Code, Problem};
use futures_util::stream::{FuturesUnordered, SplitSink};
use futures_util::{FutureExt, SinkExt, StreamExt};
use tokio::sync::watch;
use tokio::time::timeout;

use self::buffers::Buffer;
use self::channels::Channels;
use self::intake::Intake;
use self::parts::{MOST_WHOLE_BYTES, parts_of};
use self::reading::read_until_drained;
use super::http::Answer;
use crate::api::Api;
use crate::runtime::budget::price;
use crate::runtime::context::Phase;
use crate::runtime::metrics::Share;
use crate::runtime::outbox::Outbox;
use crate::system::clock::now;
use crate::system::valve::Valve;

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
        let channel = outgoing.channel();
        let is_in_parts = bytes > MOST_WHOLE_BYTES && channels.takes_parts.load(Relaxed);
        let send = async {
            match channels.encode(outgoing).await {
                Some(frame) if is_in_parts => {
                    Box::pin(feed_parts(channels, sink, parts_of(frame, channel))).await?
                }
                Some(frame) => sink.feed(frame).await?,
                None => {}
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
        // Parts leave no large buffer behind, so their frame counts only while it is being written.
        let mut passing = Buffer::default();
        if let Err(problem) = if is_in_parts { &mut passing } else { &mut buffer }.grow_to(bytes, account) {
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

async fn feed_parts(
    channels: &Channels,
    sink: &mut Sink,
    parts: impl Iterator<Item = Message>,
) -> Result<(), axum::Error> {
    for part in parts {
        sink.feed(part).await?;
        channels.parts_sent.fetch_add(1, Relaxed);
    }
    Ok(())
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
