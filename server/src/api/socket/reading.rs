//! Reading a socket at a fair pace, and noticing when it has fallen silent.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use axum::extract::ws::{Message, Utf8Bytes};
use engine::frames::{self, ClientFrame, MOST_QUICK_BYTES, MOST_UPDATE_BYTES};
use engine::problem::{Code, Problem};
use tokio::time::{Instant, sleep_until, timeout};

use super::channels::{Channels, Greeting};
use super::intake::{Heard, Intake};
use super::parts::Arrival;
use crate::runtime::budget::{Account, Lane, price};
use crate::runtime::context::Phase;

const LONGEST_SILENCE: Duration = Duration::from_secs(120);
const LONGEST_WAIT_FOR_HELLO: Duration = Duration::from_secs(20);

/// When the server is stopping, what has been read is confirmed and written before the socket closes.
pub(super) async fn read_until_drained(channels: &Channels, intake: &mut Intake) -> Option<Problem> {
    let rate = RateLimit::new(channels.api.settings().updates_per_second);
    let mut reading = Reading { channels, greeting: None, rate, arrival: None };
    tokio::select! {
        farewell = reading.read(intake) => return farewell.err(),
        () = channels.api.registry.context.reaches(Phase::Draining) => {}
    }
    channels.settle().await;
    channels.outbox.end();
    std::future::pending().await
}

struct Reading<'a> {
    channels: &'a Channels,
    greeting: Option<Greeting>,
    rate: RateLimit,
    arrival: Option<Box<Arrival>>,
}

impl Reading<'_> {
    /// An error is what to tell the client as its socket is closed.
    async fn read(&mut self, intake: &mut Intake) -> Result<(), Problem> {
        let channels = self.channels;
        let presence_timeout = channels.api.settings().presence_timeout;
        let patience = (presence_timeout / 3).min(LONGEST_WAIT_FOR_HELLO);
        let began = Instant::now();
        let mut silence = Duration::ZERO;
        while silence < LONGEST_SILENCE
            && (self.greeting.is_some() || began.elapsed() < LONGEST_WAIT_FOR_HELLO)
        {
            let allowance = intake.allowance();
            let parts_sent = channels.parts_sent.load(Relaxed);
            let next = async {
                channels.outbox.has_room().await;
                intake.next(channels.account()).await
            };
            let heard = timeout(patience, next).await;
            let is_arriving = intake.allowance() != allowance;
            // A full outbox stops the reading, so then it is the writing that shows the client to be there.
            let is_leaving = channels.parts_sent.load(Relaxed) != parts_sent && channels.outbox.is_full();

            let was_present = silence < presence_timeout;
            silence =
                if heard.is_ok() || is_arriving || is_leaving { Duration::ZERO } else { silence + patience };
            if was_present != (silence < presence_timeout) {
                channels.show_presence(!was_present).await;
            }
            match heard {
                Ok(heard) => match heard? {
                    Heard::Message { message, upload: _upload } => self.take_message(message).await?,
                    Heard::End => break,
                },
                // The client's own ping is stuck behind what it is sending.
                Err(_) if is_arriving => channels.outbox.push_text(frames::pong()),
                // Browsers answer a ping even in a tab whose timers are asleep.
                Err(_) => channels.outbox.push_ping(),
            }
        }
        Ok(())
    }

    async fn take_message(&mut self, message: Message) -> Result<(), Problem> {
        let channels = self.channels;
        if let Some(account) = channels.account() {
            account.pace(price::FRAME_IN).await;
        }
        match (message, self.arrival.as_mut().zip(channels.account())) {
            (Message::Text(json), _) => return self.take_frame(json).await,
            (Message::Binary(part), Some((arrival, account))) => {
                channels.outbox.push_text(frames::progress(arrival.add(&part, account)?));
                if let Some(arrival) = self.arrival.take_if(|arrival| arrival.is_whole()) {
                    let (json, _counted) = arrival.finish()?;
                    // Boxed, here and below, so that the task does not keep room for this twice.
                    return Box::pin(self.take_frame(json)).await;
                }
            }
            (Message::Binary(_), None) => {
                let message = "a client's frames are text, unless they follow `parts`";
                channels.complain(None, &Problem::new(Code::Protocol, message));
            }
            _ => {}
        }
        self.rate.admit(1).await;
        Ok(())
    }

    async fn take_frame(&mut self, json: Utf8Bytes) -> Result<(), Problem> {
        let Some(account) = self.channels.account().filter(|_| json.len() > MOST_UPDATE_BYTES) else {
            return self.act_on(json).await;
        };
        for smaller in Box::pin(split(json, account)).await? {
            Box::pin(self.act_on(smaller)).await?;
        }
        Ok(())
    }

    async fn act_on(&mut self, json: Utf8Bytes) -> Result<(), Problem> {
        let channels = self.channels;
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
        self.rate.admit(updates.max(1) + bytes / 1024).await;
        match frame {
            Ok(ClientFrame::Parts { bytes }) if self.greeting.is_some() && self.arrival.is_none() => {
                self.arrival = Some(Arrival::new(bytes)?.into());
            }
            Ok(frame) => return channels.handle(frame, &mut self.greeting, bytes, credit).await,
            Err(problem) => channels.complain(None, &problem),
        }
        Ok(())
    }
}

async fn split(json: Utf8Bytes, account: &Arc<Account>) -> Result<Vec<Utf8Bytes>, Problem> {
    let split = move || match ClientFrame::split(&json) {
        Some(parts) => Ok(parts.into_iter().map(Utf8Bytes::from).collect()),
        None => Ok(vec![json]),
    };
    account.run(Lane::Writing, split).await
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
