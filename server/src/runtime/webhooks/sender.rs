//! The messages to one webhook, signed as the Standard Webhooks specification says.

use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use engine::names::DocName;
use engine::problem::Problem;
use engine::webhooks::Message;
use parking_lot::Mutex;
use ring::hmac;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout};

use super::backlog::{Backlog, Delay, WaitingOutputs};
use crate::runtime::dispatcher::Setback;
use crate::runtime::metrics::WebhookMetrics;
use crate::settings::Endpoint;
use crate::system::clock::now;
use crate::system::fetch;
use crate::system::threads::unblock;

/// The messages to one webhook that one server may have in hand.
pub(super) const LANES: usize = 16;
/// Whoever waits for a lane keeps a document loaded, so it does not wait for long.
const LONGEST_WAIT_FOR_A_LANE: Duration = Duration::from_secs(5);
const PATIENCE: Duration = Duration::from_secs(15);
/// Of an answer. A short one is read to its end, so that its connection can be used again.
const MOST_BYTES_READ: u64 = 16 << 10;
const MOST_CHARACTERS_QUOTED: usize = 200;

pub(super) struct Sender {
    metrics: WebhookMetrics,
    endpoint: Arc<Endpoint>,
    agent: ureq::Agent,
    lanes: Semaphore,
    last_delivery: Mutex<Option<Instant>>,
    delays: Mutex<Delays>,
}

/// As each was last found in storage.
#[derive(Default)]
struct Delays {
    of_changes: Delay,
    of_outputs: Delay,
}

impl Sender {
    /// This blocks.
    pub fn new(endpoint: Arc<Endpoint>, metrics: WebhookMetrics) -> Self {
        let config = fetch::config(&endpoint.url.to_string())
            .max_redirects(0)
            .max_idle_connections(LANES)
            .max_idle_connections_per_host(LANES)
            // Sooner than servers close theirs.
            .max_idle_age(Duration::from_secs(2))
            .timeout_global(Some(PATIENCE))
            .user_agent(concat!("laasie/", env!("CARGO_PKG_VERSION")));
        let agent = config.build().new_agent();
        Self {
            metrics,
            endpoint,
            agent,
            lanes: Semaphore::new(LANES),
            last_delivery: Mutex::default(),
            delays: Mutex::default(),
        }
    }

    pub fn show_changes(&self, backlog: &Backlog) {
        self.metrics.pending.set(backlog.count as i64);
        self.delays.lock().of_changes = backlog.delay.clone();
        self.show_the_delay();
    }

    pub fn show_outputs(&self, waiting: &WaitingOutputs) {
        self.metrics.waiting_outputs.set(waiting.count as i64);
        self.delays.lock().of_outputs = waiting.delay.clone();
        self.show_the_delay();
    }

    fn show_the_delay(&self) {
        let delays = self.delays.lock();
        let mut delay = delays.of_changes.clone();
        delay.add(&delays.of_outputs);
        self.metrics.lag.set(delay.lag(now()).as_secs_f64());
        self.metrics.last_error.set(delay.last_failed().map_or(0, |time| time.0 as i64 / 1000));
    }

    pub fn name(&self) -> &Arc<str> {
        &self.endpoint.name
    }

    pub fn has_delivered_since(&self, instant: Instant) -> bool {
        *self.last_delivery.lock() > Some(instant)
    }

    pub async fn lane(&self) -> Result<SemaphorePermit<'_>, Setback> {
        timeout(LONGEST_WAIT_FOR_A_LANE, self.lanes.acquire())
            .await
            .ok()
            .and_then(Result::ok)
            .ok_or(Setback::Unavailable)
    }

    /// Gives what the receiver made of it. A failure is logged unless it is the same as the document's last.
    pub async fn deliver(
        self: &Arc<Self>,
        message: Message,
        document: &DocName,
        last_failure: Option<&str>,
    ) -> Result<Result<(), String>, Problem> {
        let sender = self.clone();
        let outcome = unblock(move || Ok::<_, Problem>(sender.send(&message.id, &message.body))).await?;
        match &outcome {
            Ok(()) => {
                self.metrics.changes.inc_by(message.changes as u64);
                *self.last_delivery.lock() = Some(Instant::now());
            }
            Err(cause) => {
                self.metrics.failures.inc();
                if last_failure != Some(cause) {
                    tracing::warn!(webhook = &**self.name(), %document, cause, "a delivery has failed, and will be tried again");
                }
            }
        }
        Ok(outcome)
    }

    /// This blocks.
    fn send(&self, id: &str, body: &str) -> Result<(), String> {
        let timestamp = now().0 / 1000;
        let signatures: Vec<String> =
            self.endpoint.keys.iter().map(|key| signature(key, id, timestamp, body)).collect();
        let request = self
            .agent
            .post(&self.endpoint.url)
            .content_type("application/json")
            .header("webhook-id", id)
            .header("webhook-timestamp", timestamp)
            .header("webhook-signature", signatures.join(" "));
        let (head, answer) = request.send(body).map_err(described)?.into_parts();

        let mut said = Vec::new();
        drop(answer.into_reader().take(MOST_BYTES_READ).read_to_end(&mut said));
        let said: String =
            String::from_utf8_lossy(&said).trim().chars().take(MOST_CHARACTERS_QUOTED).collect();
        match head.status {
            status if status.is_success() => Ok(()),
            status if status.is_redirection() => {
                Err(format!("it answered {status}, and redirects are not followed"))
            }
            status if said.is_empty() => Err(format!("it answered {status}")),
            status => Err(format!("it answered {status}: {said}")),
        }
    }
}

fn described(error: ureq::Error) -> String {
    match error {
        ureq::Error::Timeout(_) => "it did not answer in time".into(),
        ureq::Error::Io(error) => format!("it cannot be reached: {error}"),
        other => format!("it cannot be reached: {other}"),
    }
}

fn signature(key: &[u8], id: &str, timestamp: u64, body: &str) -> String {
    let mut signed = hmac::Context::with_key(&hmac::Key::new(hmac::HMAC_SHA256, key));
    signed.update(format!("{id}.{timestamp}.").as_bytes());
    signed.update(body.as_bytes());
    format!("v1,{}", STANDARD.encode(signed.sign()))
}
